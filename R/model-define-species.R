#' Say which species live together in a model
#'
#' Declares the species of one community. They are projected together, through the same years, and each may read the
#' others' populations. Every analysis is then by species, and [invasion_growth()] tells whether they coexist.
#'
#' Species with one life cycle can be the levels of an index. Each state is then there once for each species, as `z_A`
#' and `z_B`. A kernel reads its own species as `n_z_sp_t`, and any species by its level, as `n_z_B_t`. A starting
#' vector `n_z_sp` serves for all, and `n_z_A` for one. Any other index still gives parameter sets, or the patches of
#' [define_patches()]; `n_z_B_site_t` is then species `B` in a kernel's own site, with the indices in the order that
#' [define_pop_state()] has them.
#'
#' Species with different life cycles or meshes are states of a general model, and `species` lists those of each. A
#' state that is left out, such as a seed bank, belongs to the species that kernels link it with.
#'
#' @section Results by species:
#' An analysis of kernels takes each species' own kernels in turn, so each species' elasticities sum to 1. Tables have
#' a column `species`. Numbers are named by species, and by species and parameter set as `A_2004`. For a
#' density-dependent model, analyse `find_equilibrium(model)$ipm`, in which all populations are held. Its results leave
#' out how the others would respond to a change; [parameter_sensitivity()] of the equilibrium itself includes that.
#'
#' A start in `from` is shared out among the species, and those that it leaves empty have no rows. `"newborn"`, or a
#' vector of observed sizes, is a cohort of each.
#'
#' [find_equilibrium()] and [simulate()][simulate.proto_ipm] give a `species_size` beside the total. The counts of
#' [fit_ipm()] may have a column `species`. A metric that is a function gets the whole community, and
#' `parameter_sensitivity(time = )` is of its total size.
#'
#' @section Kernels between species:
#' A kernel may move individuals from one species to another, as infection does if the susceptible and the infected are
#' declared as species. Projections, equilibria and [invasion_growth()] include such kernels. An analysis of one
#' species' own kernels counts those that leave as dead and ignores those that arrive, and warns that it does. For whole
#' lives, analyse the model without `define_species()`.
#'
#' @param model A `proto_ipm` with all its kernels, or the result of [make_ipm()].
#' @param species The name of an index in `par_set_indices`, or a list that gives each species' name the names of its
#'   states, as in [define_impl()]. `NULL` takes an earlier declaration back.
#' @returns A `proto_ipm`.
#' @references Adler, P. B., Ellner, S. P. and Levine, J. M. (2010) Coexistence of perennial plants: an embarrassment of
#'   niches. *Ecology Letters* 13, 1019-1029.
#' @examples
#' # Recruits of each grass are crowded by both, but more by their own kind.
#' add <- function(model, name, formula) {
#'   define_kernel(
#'     model, name, !!formula, "CC", states = list("z"),
#'     data_list = list(s_A = 0.5, s_B = -0.3, f_A = 0.9, f_B = 1.6,
#'                      a_A = 1, b_A = 0.4, a_B = 0.5, b_B = 1),
#'     uses_par_sets = TRUE, par_set_indices = list(sp = c("A", "B"))
#'   )
#' }
#' grasses <- init_ipm("simple", "dd", "det") %>%
#'   add("P_sp", quote(plogis(s_sp + 0.3 * z_1) * dnorm(z_2, 0.8 + 0.6 * z_1, 0.6))) %>%
#'   add("F_sp", quote(
#'     f_sp * exp(-0.01 * (a_sp * sum(n_z_A_t) + b_sp * sum(n_z_B_t))) * dnorm(z_2, 0, 0.7)
#'   )) %>%
#'   define_impl(make_impl_args_list(
#'     c("P_sp", "F_sp"), rep("midpoint", 2), c("z", "z"), c("z", "z")
#'   )) %>%
#'   define_domains(z = c(-4, 6, 50)) %>%
#'   define_pop_state(n_z_sp = rep(0.1, 50)) %>%
#'   define_species("sp")
#' invasion_growth(grasses)
#' equilibrium <- find_equilibrium(grasses)
#' equilibrium
#' life_expectancy(equilibrium$ipm, "newborn")
#' summary(kernel_elasticity(equilibrium$ipm))
#' plot(simulate(grasses, iterations = 60))
#' @export
define_species <- function(model, species) {
  proto <- as_proto_ipm(model)
  if (missing(species) || !(is.null(species) || is.list(species) || rlang::is_string(species))) {
    abort_ipm(
      c(
        "{.arg species} must be the name of an index, or a named list of each species' states.",
        i = "For example, {.code \"sp\"} or {.code list(oak = c(\"dbh\", \"acorn\"), fern = \"frond\")}."
      ),
      class = "bad_species"
    )
  }
  attr(proto, "implemented") <- NULL
  attr(proto, "species") <- NULL
  if (!is.null(species)) {
    attr(proto, "species") <- if (is.list(species)) listed_species(species, proto) else indexed_species(species, proto)
  }
  proto
}

indexed_species <- function(index, proto) {
  indices <- model_indices(proto)
  check_known_names(index, setdiff(names(indices), "drop_levels"), "index")
  if (!index %in% names(set_indices(proto))) {
    abort_ipm(
      c("{.var {index}} cannot be the species, since it has another role.", i = "Give the species their own index."),
      class = "bad_species"
    )
  }
  list(index = index, levels = indices[[index]])
}

# Each species gets the names of its traits, which stand for all their ages, sets and patches.
listed_species <- function(species, proto) {
  check_distinct_names(check_named(species, "`species`"), "`species`")
  is_names <- vapply(species, function(own) is.character(own) && length(own) > 0L && !anyNA(own), NA)
  if (length(species) == 0L || !all(is_names)) {
    abort_ipm("{.arg species} must give each species the names of its states.", class = "bad_species")
  }
  known <- unique(model_layout(proto)$states$trait_name)
  traits <- lapply(species, function(names) {
    bare <- unique(ifelse(names %in% known, names, bare_names(names, c(index_names(proto), "max_age", "age"))))
    check_known_names(bare, known, "state")
    unname(bare)
  })
  shared <- unlist(traits, use.names = FALSE)[duplicated(unlist(traits))]
  if (length(shared) > 0L) {
    abort_ipm("State {.var {shared[1]}} is given to more than one species.", class = "bad_species")
  }
  declared <- list(states = traits, levels = names(traits))
  # The engine refuses a state whose species the links do not tell.
  model_layout(structure(proto, species = declared))
  declared
}

# What `define_species()` was given.
species_argument <- function(proto) {
  species_index(proto) %||% declared_species(proto)[["states"]]
}

describe_species <- function(proto) {
  species <- species_argument(proto)
  if (is.list(species)) {
    sprintf("%s: %s", names(species), vapply(species, toString, ""))
  } else if (!is.null(species)) {
    sprintf("%s: %s", species, toString(species_names(proto), 70L))
  }
}
