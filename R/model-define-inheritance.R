#' Let a trait evolve
#'
#' Makes a trait a breeding value, which is inherited by the infinitesimal model. Survivors keep theirs. An offspring's
#' is normal around the mean of its two parents', with the segregation variance. The kernels say nothing of the trait's
#' next value: they may read `g_1`, but not `g_2`, and `d_g` may be written or left out.
#'
#' A parent with the value \eqn{g} has offspring whose values \eqn{g'} have the density
#' \deqn{\int \phi\left(g'; \frac{g + h}{2}, V\right) p(h) \, dh,}{integral of dnorm(g', (g + h) / 2, sqrt(V)) p(h) dh,}
#' where \eqn{p} is the distribution of the mates. Without selection the mean stays, and the variance of the trait
#' tends to \eqn{2V}. So \eqn{V} is half the additive genetic variance. The mates are convolved once a step, which
#' costs the square of the trait's cells.
#'
#' The trait may be a state's only one, or one of [several][several_traits], as in `"z:g"`. The kernels that reproduce
#' are known by their names, or from [define_life_cycle()]. Mating is at random within a patch, among all the ages and
#' stages that kernels join. So competing species mate apart, and the susceptible mate with the infected. There is no
#' inbreeding, drift or mutation, and the mates do not change the number of offspring. If every weight as a mate is
#' zero, all individuals count equally.
#'
#' The model depends on the frequencies of the trait, so it becomes density-dependent if it was not. It then keeps its
#' size in [make_ipm()], unless `normalize_pop_size = TRUE`. Where there are indices, a kernel that reproduces is there
#' once for each parameter set, as `F_2004`.
#'
#' @section The mesh:
#' No individuals are lost at the bounds of the trait. Offspring that would fall beyond them are shared among the cells
#' within, with a warning if they are more than one in a thousand in any step. A mesh that is too coarse for the
#' segregation variance also loses none, and warns. Under the rules `"cdf"` and `"b2b"`, inheritance is still between
#' the midpoints, since whole cells would add variance in every generation.
#'
#' The rule `"gauss_legendre"`, [invasion_fitness()], [find_ess()], and [ltre()] by anything but kernels, are not built
#' for such a model.
#'
#' @param model A `proto_ipm` with all its kernels and domains, or the result of [make_ipm()].
#' @param trait The name of the trait. Where stages have their own names for it, give all of them. They need one domain.
#' @param variance The segregation variance. A number becomes the parameter `segregation_variance`, which sweeps,
#'   sensitivities and fits can reach. Or the name of a parameter that the model has, which may have an index.
#' @param mates The name of a vital rate of the traits now, by which mates are drawn. It may be in any kernel, and
#'   states that have no such kernel provide no mates. By default the weight is fecundity, the number of offspring.
#' @param clones The names of any kernels of reproduction whose offspring have their one parent's value.
#' @returns A `proto_ipm`.
#' @references Bulmer, M. G. (1971) The effect of selection on genetic variability. *The American Naturalist* 105,
#'   201-211.
#'
#'   Barton, N. H., Etheridge, A. M. and Véber, A. (2017) The infinitesimal model: definition, derivation, and
#'   implications. *Theoretical Population Biology* 118, 50-73.
#' @seealso [trait_moments()]
#' @examples
#' # Survival is best at a breeding value of 2, and the population starts around 0.
#' model <- init_ipm("simple", "di", "det") %>%
#'   define_kernel("P", 0.6 * exp(-(g_1 - 2)^2 / 8), "CC", states = list("g")) %>%
#'   define_kernel("F", 0.5, "CC", states = list("g")) %>%
#'   define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), rep("g", 2), rep("g", 2))) %>%
#'   define_domains(g = c(-4, 6, 100)) %>%
#'   define_pop_state(n_g = 10 * dnorm(seq(-3.95, 5.95, 0.1), 0, 0.7)) %>%
#'   define_inheritance("g", variance = 0.25)
#' ipm <- make_ipm(model, iterations = 60)
#' plot(trait_moments(ipm))
#' parameter_sensitivity(ipm, time = 60)
#' @export
define_inheritance <- function(model, trait, variance, mates = NULL, clones = NULL) {
  proto <- as_proto_ipm(model)
  layout <- model_layout(proto)
  if (!is.character(required(trait)) || length(trait) == 0L) {
    abort_ipm("{.arg trait} must be the name of a trait.", class = "bad_argument")
  }
  check_known_names(trait, names(trait_meshes(layout)), "trait")
  check_one_breeding_value(trait, layout)
  if (!is.null(mates)) {
    check_known_names(check_string(mates, "mates"), unlist(rate_names(proto), use.names = FALSE), "vital rate")
  }
  check_known_names(if (!is.null(clones)) check_strings(clones, "clones"), kernel_names(proto), "kernel")
  if (!is.character(required(variance))) {
    proto <- with_segregation_variance(proto, variance)
    variance <- "segregation_variance"
  }
  attr(proto, "implemented") <- NULL
  attr(proto, "inheritance") <- list(
    trait = unique(trait), variance = check_string(variance, "variance"), mates = mates, clones = clones
  )
  is_kind <- oldClass(proto) == model_kind(proto)$name
  oldClass(proto)[is_kind] <- sub("_di_", "_dd_", oldClass(proto)[is_kind], fixed = TRUE)
  if (is.null(clones) && "C" %in% bare_kernel_names(proto)) {
    inform_ipm(
      c("The offspring of kernel {.var C} have two parents.", i = "If they are clones, name it in {.arg clones}."),
      class = "sexual_clones"
    )
  }
  proto
}

check_one_breeding_value <- function(trait, layout) {
  for (state in joint_states(layout)) {
    if (sum(names(state_traits(layout, state)) %in% trait) > 1L) {
      abort_ipm(
        c("Inheritance of several traits of the state {.var {state}} is not built.", i = "Name one of them."),
        class = "not_built"
      )
    }
  }
}

rate_names <- function(proto) {
  lapply(get_column(proto, "params"), function(params) names(params$vr_text))
}

# Every kernel gets it, since a life cycle may yet say which of them reproduce.
with_segregation_variance <- function(proto, variance) {
  if (!is_number(variance) || !is.finite(variance) || variance <= 0) {
    abort_ipm("{.arg variance} must be a positive number, or the name of a parameter.", class = "bad_argument")
  }
  params <- lapply(get_column(proto, "params"), function(own) {
    own$params <- replace(as.list(own$params), "segregation_variance", as.double(variance))
    own
  })
  set_column(proto, "params", params)
}

# For each kernel as it was written, whether its offspring have two parents. All are taken to if the life cycle is not
# known, which only a build needs.
is_sexual <- function(proto, purpose = NULL) {
  kernels <- kernel_names(proto)
  is_named <- all(bare_kernel_names(proto) %in% c("P", "F", "C"))
  cycle <- attr(proto, "life_cycle") %||%
    if (is_named || !is.null(purpose)) life_cycle_by_names(proto, kernels, purpose) else list(reproduction = kernels)
  kernels %in% setdiff(cycle$reproduction, attr(proto, "inheritance")$clones)
}

# The mates differ among patches and parameter sets, so the `kernels` of an outline that mate get every index.
with_mating_indices <- function(kernels, proto) {
  indices <- if (!is.null(attr(proto, "inheritance"))) model_indices(proto)
  indices <- indices[!names(indices) %in% c("drop_levels", season_index(proto))]
  for (k in if (length(indices) > 0L) which(is_sexual(proto))) {
    own <- kernels[[k]]
    lacking <- Filter(function(index) bare_names(own$name, index) == own$name, names(indices))
    if (length(own$dropped) > 0L) {
      sets <- all_assignments(indices)
      labels <- vapply(sets, function(set) paste(set[names(own$indices)], collapse = "_"), "")
      own$dropped <- union(own$dropped, names(sets)[labels %in% own$dropped])
    }
    kept <- setdiff(names(own$indices), lacking)
    own$indices <- replace(indices, kept, own$indices[kept])
    own$name <- paste(c(own$name, lacking), collapse = "_")
    kernels[[k]] <- own
  }
  kernels
}

# The description of a model with what the engine needs for inheritance. The variance and the weight of a mate become
# hidden vital rates, so that they are expanded, read and differentiated like any other.
with_inheritance <- function(spec, proto) {
  inheritance <- attr(proto, "inheritance")
  if (is.null(inheritance)) {
    return(spec)
  }
  is_sexual <- is_sexual(proto, "Inheritance")
  has_mates <- vapply(rate_names(proto), function(names) any(names %in% inheritance$mates), NA)
  for (k in seq_along(spec$kernels)) {
    hidden <- c(.segregation = if (is_sexual[k]) inheritance$variance, .mates = if (has_mates[k]) inheritance$mates)
    spec$kernels[[k]]$rates <- c(spec$kernels[[k]]$rates, lapply(hidden, as.name))
  }
  spec$inheritance <- list(traits = inheritance$trait, is_sexual = as.list(is_sexual))
  spec
}

describe_inheritance <- function(proto) {
  inheritance <- attr(proto, "inheritance")
  if (!is.null(inheritance)) {
    sprintf(
      "%s: a breeding value with the variance %s, and mates by %s",
      toString(inheritance$trait), inheritance$variance, inheritance$mates %||% "fecundity"
    )
  }
}
