#' Equilibrium of a density-dependent model
#'
#' Finds the population that one step leaves unchanged, stable or not, and says whether it is stable. For a model that
#' depends on frequencies alone, such as one with two sexes and a mating function, it finds the stable structure and
#' the growth rate.
#'
#' @section Method:
#' With \eqn{K(n)} the kernel when the population is \eqn{n}, an equilibrium \eqn{\hat n}{n*} solves
#' \deqn{\hat n = K(\hat n) \, \hat n.}{n* = K(n*) n*.}
#' It is locally stable if every eigenvalue of \eqn{J}, the Jacobian of \eqn{K(n) n} at \eqn{\hat n}{n*}, has a modulus
#' below one. Its sensitivity to a parameter \eqn{\theta} is
#' \eqn{(I - J)^{-1} (\partial K / \partial \theta) \hat n}{(I - J)^(-1) (dK / d theta) n*}.
#'
#' The model is first projected for some steps. Newton's method starts from there, and solves the equation to about
#' twelve digits. Total population sizes from 1e-9 to 1e15 are then searched for other equilibria.
#'
#' * If there are several, as with an Allee effect, the largest is reported, unless `from` is given.
#' * If the one that is found is unstable and lacks a state, such as hosts without their parasite, the one that the
#'   projection leads to is reported instead.
#' * If the only equilibrium is extinction, the size is zero, and there is a warning.
#'
#' Each parameter set has its own equilibrium. Sets that depend on one another's populations, and species within one
#' model, are solved together. For species, the equilibrium that a projection leads to is taken if none of them could
#' invade it, or grow at a larger size. If the search finds an unstable equilibrium and a projection settles on another,
#' that other is reported. There may be further equilibria, which you can look for with `from`.
#'
#' @section Assumptions:
#' The environment is constant. Stability is local, so it says nothing of what follows a large disturbance. The search
#' follows one structure for each total size, and can miss an equilibrium where the growth rate is above one only in a
#' narrow range of sizes. It stops early if the population is in decline and crowding is too strong for any structure to
#' settle.
#'
#' @section Analyses at the equilibrium:
#' `$ipm` is the density-independent model in which `n_z_t` is held at the equilibrium. Give it to
#' [life_expectancy()], [kernel_elasticity()] or any other analysis.
#'
#' [parameter_sensitivity()] of the whole result allows for the way in which the equilibrium moves with each parameter.
#' Its metric is then the equilibrium size, or the growth rate of a frequency-dependent model, unless you give another,
#' which is applied to `$ipm`.
#'
#' @param model A deterministic, density-dependent `proto_ipm`, or the result of [make_ipm()].
#' @param from A population, as in [simulate.proto_ipm()], but not `"newborn"`. The search begins with its structure,
#'   and the equilibrium nearest to it in size is taken. A species, state or patch that it leaves empty, and that
#'   nothing else feeds, stays empty. The equilibrium is then unstable if a few arrivals there would increase.
#' @param usr_funs Functions that the expressions call, as in [make_ipm()].
#' @returns A list of class `ipmrs_equilibrium`. Its numbers have an element for each parameter set.
#'   * `pop_state`: a vector for each state. For a frequency-dependent model these sum to one.
#'   * `size`: their total, or `NA` for a frequency-dependent model.
#'   * `species_size`: after [define_species()], the size of each species.
#'   * `lambda`: the growth rate there. It is one, except at extinction and for a frequency-dependent model.
#'   * `stable`: whether the population, or for a frequency-dependent model its structure, returns after a small
#'     disturbance.
#'   * `radius`, `eigenvalue`: the largest modulus among the eigenvalues of the Jacobian, and that eigenvalue. The
#'     equilibrium is stable if `radius` is below one. A negative or complex eigenvalue means oscillations.
#'   * `sizes`: the sizes of all the equilibria that were found, other than extinction. With parameter sets, a list.
#'   * `frequency_dependent`: `TRUE` if the kernels depend on the shares of the population, and not on its size.
#'   * `ipm`: the kernels at the equilibrium, as a built model.
#'
#'   `plot()` draws the structure, and the growth rate against total size with the equilibria marked.
#' @references
#' Caswell, H. (2019) *Sensitivity Analysis: Matrix Methods in Demography and Ecology*. Springer.
#'
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#' @seealso [invasion_fitness()], `vignette("density-evolution-space")`
#' @examples
#' # Crowding lowers the number of recruits.
#' crowded <- init_ipm("simple", "dd", "det") %>%
#'   define_kernel(
#'     "P", plogis(-0.5 + 0.7 * z_1) * dnorm(z_2, 1 + 0.65 * z_1, 0.6), "CC", states = list("z")
#'   ) %>%
#'   define_kernel(
#'     "F", seeds * exp(0.4 * z_1 - crowding * sum(n_z_t)) * dnorm(z_2, 0, 0.7), "CC",
#'     data_list = list(seeds = 0.8, crowding = 0.002), states = list("z")
#'   ) %>%
#'   define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), c("z", "z"), c("z", "z"))) %>%
#'   define_domains(z = c(-3.5, 7, 60)) %>%
#'   define_pop_state(n_z = rep(1, 60))
#' equilibrium <- find_equilibrium(crowded)
#' equilibrium
#' plot(equilibrium)
#' generation_length(equilibrium$ipm)
#' parameter_sensitivity(equilibrium)
#'
#' # Two sexes: births need mates, and males survive less well.
#' add <- function(model, name, formula) {
#'   define_kernel(
#'     model, name, !!formula, "CC", states = list(c("f", "m")), data_list = list(male_cost = 0.6),
#'     mated = sum(n_m_t) / (sum(n_m_t) + 0.2 * sum(n_f_t))
#'   )
#' }
#' sexes <- init_ipm("general", "dd", "det") %>%
#'   add("P_f", quote(plogis(f_1) * dnorm(f_2, 1 + 0.6 * f_1, 0.4) * d_f)) %>%
#'   add("P_m", quote(plogis(m_1 - male_cost) * dnorm(m_2, 1.3 + 0.6 * m_1, 0.4) * d_m)) %>%
#'   add("F_f", quote(mated * 0.4 * plogis(f_1 - 1) * dnorm(f_2, 0.5, 0.4) * d_f)) %>%
#'   add("F_m", quote(mated * 0.4 * plogis(f_1 - 1) * dnorm(m_2, 0.5, 0.4) * d_m)) %>%
#'   define_impl(make_impl_args_list(
#'     c("P_f", "P_m", "F_f", "F_m"), rep("midpoint", 4), c("f", "m", "f", "f"), c("f", "m", "f", "m")
#'   )) %>%
#'   define_domains(f = c(-1.5, 6, 40), m = c(-1.5, 6, 40)) %>%
#'   define_pop_state(n_f = rep(1, 40), n_m = rep(1, 40))
#' structure <- find_equilibrium(sexes)
#' structure
#' sum(structure$pop_state$n_m)
#' plot(structure)
#' @export
find_equilibrium <- function(model, from = NULL, usr_funs = list()) {
  proto <- with_callers_functions(model, usr_funs, parent.frame())
  check_autonomous(proto)
  found <- solve_equilibrium(proto, "profiles", from)
  equilibrium <- new_equilibrium(proto, found)
  is_extinct <- equilibrium$size %in% 0 & (is.null(from) || any(found$start > 0))
  if (any(is_extinct)) {
    sets <- names(equilibrium$size)[is_extinct]
    warn_ipm(
      c(
        "Extinction is the only equilibrium: the population shrinks at every size.",
        i = if (length(sets) > 0L) "That is so for {.val {sets}}."
      ),
      class = "extinction"
    )
  }
  if (anyNA(equilibrium$stable)) {
    warn_ipm(
      c("The stability of the equilibrium is not known.", i = "See whether a run of {.fn make_ipm} settles there."),
      class = "unknown_stability"
    )
  }
  equilibrium
}

check_autonomous <- function(proto) {
  kind <- model_kind(proto)
  if (!kind$is_density_dependent) {
    abort_wrong_model(
      "find_equilibrium", "a density-independent model, which grows or shrinks for ever",
      "See {.fn lambda} and {.fn right_ev}, or begin the model with {.code di_dd = \"dd\"}."
    )
  }
  if (kind$is_stochastic || depends_on_time(proto)) {
    abort_wrong_model(
      "find_equilibrium", "a model whose kernels change with time or by chance",
      "Hold the environment constant, or use {.fn simulate}."
    )
  }
}

depends_on_time <- function(proto) {
  length(environment_exprs(proto)) > 0L || "time" %in% model_reads(proto)$kind
}

# What `engine_equilibrium()` gives, with the `layout` and the `start`.
solve_equilibrium <- function(proto, detail, from = NULL, moved = NULL) {
  run <- new_run(proto, model_kind(proto), globalenv())
  on.exit(close_session(run$session))
  open_run(run)
  with_own_stream(suppressWarnings({
    start <- moved$population %||% equilibrium_start(proto, run$layout, from)
    compile_run(run)
    c(engine_equilibrium(run, start, detail, !is.null(from), moved), list(layout = run$layout, start = start))
  }))
}

# The populations of all parameter sets, end to end.
equilibrium_start <- function(proto, layout, from = NULL) {
  if (is_newborn_start(from, layout)) {
    abort_ipm("{.arg from} must be a whole population here, not {.val newborn}.", class = "bad_start")
  }
  start <- if (is.null(from)) unlist(start_vectors(proto, layout)) else read_from(from, proto, layout)
  rep_len(start, sum(layout$states$cells) * length(layout$populations))
}

is_frequency_dependent <- function(proto) {
  solve_equilibrium(proto, detail = NULL)$is_scaled
}

# NA where it is not known.
is_stable_equilibrium <- function(found) {
  Mod(complex(real = found$real, imaginary = found$imaginary)) < 1 - 1e-8
}

new_equilibrium <- function(proto, found) {
  levels <- found$layout$levels
  totals <- by_set(found$sizes, found$layout$levels)
  eigenvalues <- replace(complex(real = found$real, imaginary = found$imaginary), is.na(found$real), NA)
  # With several species, the search of each was among the others as they then were.
  profiles <- if (!anyDuplicated(found$sets)) found$profiles
  sizes <- lapply(seq_along(levels), function(set) if (length(profiles) > 0L) profiles[[set]]$equilibria else numeric())
  equilibrium <- list(
    pop_state = population_states(found$living, found$layout),
    size = if (found$is_scaled) totals * NA else totals,
    lambda = by_set(found$rates, levels),
    stable = by_set(is_stable_equilibrium(found), levels),
    radius = by_set(Mod(eigenvalues), levels),
    eigenvalue = by_set(eigenvalues, levels),
    sizes = if (identical(levels, "")) sizes[[1L]] else stats::setNames(sizes, levels),
    frequency_dependent = found$is_scaled,
    ipm = held_model(proto, found)
  )
  equilibrium$species_size <- if (has_species(proto)) equilibrium_sizes(proto, found) * if (found$is_scaled) NA else 1
  structure(
    equilibrium,
    class = "ipmrs_equilibrium", proto_ipm = proto, profiles = lapply(profiles, `[`, c("size", "log_rate")),
    state = found[c("population", "is_alive", "is_scaled")], ipmrs_format = format_version
  )
}

held_model <- function(proto, found) {
  make_ipm(held_at(proto, found$by_season, found$layout), iterate = FALSE)
}

#' @export
lambda.ipmrs_equilibrium <- function(ipm, log = FALSE, ...) {
  check_format(ipm)
  if (check_flag(log, "log")) base::log(ipm$lambda) else ipm$lambda
}

#' @export
print.ipmrs_equilibrium <- function(x, ...) {
  check_format(x)
  number <- function(values) vapply(values, format, "", digits = 6L)
  found <- if (x$frequency_dependent) {
    paste("Frequency-dependent, with growth rate", number(x$lambda))
  } else {
    # A population that `from` left empty may have other equilibria.
    is_doomed <- x$size == 0 & x$lambda <= 1 & lengths(if (is.list(x$sizes)) x$sizes else list(x$sizes)) == 0L
    ifelse(is_doomed, "Extinction is the only equilibrium", paste("Equilibrium of size", number(x$size)))
  }
  verdict <- ifelse(is.na(x$stable), "stability unknown", ifelse(x$stable, "stable", "unstable"))
  manner <- ifelse((abs(Arg(x$eigenvalue)) > 1e-6) %in% TRUE, ", oscillating", "")
  sets <- if (!is.null(names(x$size))) paste0(names(x$size), ": ")
  sizes <- vapply(if (is.list(x$sizes)) x$sizes else list(x$sizes), function(all) {
    if (length(all) > 1L) paste0("\n  There are equilibria of sizes ", paste(number(all), collapse = ", "), ".") else ""
  }, "")
  writeLines(paste0(sets, found, ": ", verdict, manner, " (Jacobian radius ", signif(x$radius, 4L), ").", sizes))
  if (!x$frequency_dependent) {
    writeLines(sprintf("  %s: %s", names(x$species_size), number(x$species_size)))
  }
  invisible(x)
}

# The metric "equilibrium". The model need not be built.
equilibrium_metric <- function(ipm) {
  proto <- as_proto_ipm(ipm)
  check_autonomous(proto)
  found <- solve_equilibrium(proto, "population")
  if (found$is_scaled) {
    abort_wrong_model("equilibrium", "a frequency-dependent model, which has no size", "See {.fn find_equilibrium}.")
  }
  equilibrium_sizes(proto, found)
}

# A size for each parameter set, and for each species if there are any.
equilibrium_sizes <- function(proto, found) {
  if (has_species(proto)) {
    species_sizes(found$living, found$layout, species_names(proto))
  } else {
    by_set(found$sizes, found$layout$levels)
  }
}
