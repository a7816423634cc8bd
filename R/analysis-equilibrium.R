#' Equilibrium of a density-dependent model
#'
#' Finds the population that one step leaves unchanged, stable or not, and says whether it is stable. For a model that
#' depends on frequencies alone, such as one with two sexes and a mating function, it finds the stable structure and
#' the growth rate.
#'
#' Total sizes from 1e-9 to 1e15 are searched for a growth rate of one, and Newton's method then solves for size and
#' structure to about twelve digits. Of several equilibria, as an Allee effect gives, the largest is taken, unless
#' `from` is given. Where there is none but extinction, the size is zero, with a warning. The search follows one
#' structure for each size, and can miss an equilibrium on a narrow peak of the growth rate. It ends early where the
#' population is in decline and crowding is too sharp for any structure to settle.
#'
#' Each parameter set has its own equilibrium. Sets that read one another's populations, and species within one model,
#' are solved together; these may have other equilibria than the one that is found.
#'
#' @section Analyses at the equilibrium:
#' `$ipm` is the density-independent model in which `n_z_t` is held at the equilibrium. Give it to
#' [life_expectancy()], [kernel_elasticity()] or any other analysis.
#'
#' [parameter_sensitivity()] of the whole result lets the equilibrium move. Its metric is then the equilibrium size,
#' or the growth rate of a frequency-dependent model, unless you give another, which is applied to `$ipm`.
#'
#' @param model A deterministic, density-dependent `proto_ipm`, or the result of [make_ipm()].
#' @param from A population, as in [simulate.proto_ipm()], but not `"newborn"`. The search begins with its structure,
#'   and the equilibrium nearest to it in size is taken.
#' @param usr_funs Functions that the expressions call, as in [make_ipm()].
#' @returns A list of class `ipmrs_equilibrium`. Its numbers have an element for each parameter set.
#'   * `pop_state`: a vector for each state. For a frequency-dependent model these sum to one.
#'   * `size`: their total, or `NA` for a frequency-dependent model.
#'   * `lambda`: the growth rate there. It is one, except at extinction and for a frequency-dependent model.
#'   * `stable`: whether the population, or for a frequency-dependent model its structure, returns after a small
#'     disturbance.
#'   * `radius`, `eigenvalue`: the largest modulus among the eigenvalues of the Jacobian, and that eigenvalue. The
#'     equilibrium is stable if `radius` is below one. A negative or complex eigenvalue means oscillations.
#'   * `sizes`: the sizes of all the equilibria that were found, but for extinction. With parameter sets, a list.
#'   * `frequency_dependent`: `TRUE` if the kernels depend on the shares of the population, and not on its size.
#'   * `ipm`: the kernels at the equilibrium, as a built model.
#'
#'   `plot()` draws the structure, and the growth rate against total size with the equilibria marked.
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
  equilibrium <- solve_equilibrium(proto, from)
  is_extinct <- equilibrium$size %in% 0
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

solve_equilibrium <- function(proto, from = NULL) {
  found <- with_own_stream(with_population_map(proto, function(map) {
    start <- equilibrium_start(map, proto, from)
    is_scaled <- is_frequency_dependent(map, start)
    near <- if (!is.null(from)) component_sizes(map, start)
    state <- separate_equilibria(proto, map, start, is_scaled, near) %||% joint_equilibrium(map, start, is_scaled, near)
    described_state(map, c(state, is_scaled = is_scaled))
  }))
  new_equilibrium(proto, found)
}

# The `population`, whether each component `is_alive`, their `searches`, and the leading `eigenvalues` of the sets.
joint_equilibrium <- function(map, start, is_scaled, near) {
  state <- if (is_scaled) search_structure(map, start) else search_equilibrium(map, start, near)
  c(state, list(eigenvalues = set_eigenvalues(map, described_state(map, c(state, is_scaled = is_scaled)))))
}

# The same from each parameter set alone, so that the search in one does not build the kernels of all. NULL unless the
# sets alone step as the whole model does, both from the start and from what they find.
separate_equilibria <- function(proto, map, start, is_scaled, near) {
  levels <- map$layout$levels
  if (length(levels) == 1L) {
    return(NULL)
  }
  spec <- model_spec(proto, model_kind(proto))
  sets <- all_assignments(set_indices(proto))[levels]
  after_start <- split(map$step(start)$after, map$sets)
  starts <- split(start, map$sets)
  nears <- if (!is.null(near)) split(near, component_sets(map$components))
  states <- vector("list", length(sets))
  for (set in seq_along(sets)) {
    solve_alone <- function(own) {
      if (identical(own$layout$levels, levels[set]) && is_near(own$step(starts[[set]])$after, after_start[[set]])) {
        state <- joint_equilibrium(own, starts[[set]], is_scaled, nears[[set]])
        c(state, list(after = own$step(state$population)$after))
      }
    }
    # A kernel that reads another set's population cannot be built alone.
    state <- catch_error(with_population_map(proto, solve_alone, one_set_spec(spec, sets[[set]])))
    if (is.null(state)) {
      return(NULL)
    }
    states[[set]] <- state
  }
  state <- do.call(Map, c(list(c), states))
  is_same <- mapply(is_near, split(tried_step(map, state$population), map$sets), split(state$after, map$sets))
  if (all(is_same)) state[names(state) != "after"]
}

# An empty component starts with one individual, spread evenly.
equilibrium_start <- function(map, proto, from) {
  if (is_newborn_start(from, map$layout)) {
    abort_ipm("{.arg from} must be a whole population here, not {.val newborn}.", class = "bad_start")
  }
  start <- if (is.null(from)) unlist(start_vectors(proto, map$layout)) else read_from(from, proto, map$layout)
  start <- rep_len(start, length(map$sets))
  for (component in map$components[component_sizes(map, start) == 0]) {
    start[component$cells] <- 1 / length(component$cells)
  }
  if (!identical(map$step(start)$after, map$step(start)$after)) {
    abort_ipm(
      c("The kernels differ from one build to the next.", i = "Move random draws out of them, into the data."),
      class = "not_reproducible"
    )
  }
  start
}

# Adds what is needed once the map is closed.
described_state <- function(map, state) {
  rates <- component_pairs(map, state$population, seq_along(map$components))$rates
  c(state, map[c("layout", "components")], list(rates = rates))
}

component_sets <- function(components) {
  vapply(components, `[[`, 0L, "set")
}

# For each parameter set. What is extinct is disturbed by a few arrivals, which grow at their own rate.
set_eigenvalues <- function(map, state) {
  values <- complex(length(map$layout$levels))
  for (sets in independent_sets(map, state$population)) {
    is_own <- component_sets(map$components) %in% sets
    living <- which(is_own & state$is_alive)
    own <- c(
      if (length(living) > 0L) jacobian_eigenvalue(map, state$population, living, state$is_scaled),
      state$rates[is_own & !state$is_alive]
    )
    values[sets] <- own[order(-Mod(own), na.last = FALSE)[1L]]
  }
  values
}

new_equilibrium <- function(proto, found) {
  levels <- found$layout$levels
  sets <- component_sets(found$components)
  dead <- unlist(lapply(found$components[!found$is_alive], `[[`, "cells"))
  population <- replace(found$population, dead, 0)
  totals <- colSums(matrix(population, ncol = length(levels)))
  # With several species, the search of each was among the others as they then were.
  searches <- if (!anyDuplicated(sets)) found$searches
  sizes <- stats::setNames(lapply(seq_along(levels), function(set) searches[[set]]$sizes %||% numeric()), levels)
  equilibrium <- list(
    pop_state = population_states(population, found$layout),
    size = by_set(if (found$is_scaled) totals * NA else totals, levels),
    lambda = by_set(as.vector(tapply(found$rates, sets, max)), levels),
    stable = by_set(Mod(found$eigenvalues) < 1 - 1e-8, levels),
    radius = by_set(Mod(found$eigenvalues), levels),
    eigenvalue = by_set(found$eigenvalues, levels),
    sizes = if (identical(levels, "")) sizes[[1L]] else sizes,
    frequency_dependent = found$is_scaled,
    ipm = held_model(proto, found)
  )
  structure(
    equilibrium,
    class = "ipmrs_equilibrium", proto_ipm = proto, profiles = lapply(searches, `[[`, "profile"),
    state = found[c("population", "is_alive", "is_scaled")], ipmrs_format = format_version
  )
}

held_model <- function(proto, found) {
  make_ipm(held_at(proto, found$population, found$layout), iterate = FALSE)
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
    ifelse(x$size == 0, "Extinction is the only equilibrium", paste("Equilibrium of size", number(x$size)))
  }
  verdict <- ifelse(is.na(x$stable), "stability unknown", ifelse(x$stable, "stable", "unstable"))
  manner <- ifelse((abs(Arg(x$eigenvalue)) > 1e-6) %in% TRUE, ", oscillating", "")
  sets <- if (!is.null(names(x$size))) paste0(names(x$size), ": ")
  sizes <- vapply(if (is.list(x$sizes)) x$sizes else list(x$sizes), function(all) {
    if (length(all) > 1L) paste0("\n  There are equilibria of sizes ", paste(number(all), collapse = ", "), ".") else ""
  }, "")
  writeLines(paste0(sets, found, ": ", verdict, manner, " (Jacobian radius ", signif(x$radius, 4L), ").", sizes))
  invisible(x)
}

# The metric "equilibrium".
equilibrium_metric <- function(ipm) {
  find_equilibrium(ipm)$size
}
