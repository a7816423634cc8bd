#' Net reproductive rate and generation length
#'
#' Write the kernel as `P + F`, survival plus reproduction (see [define_life_cycle()]), and let `N` be the inverse of
#' `I - P`. The net reproductive rate R0 is the dominant eigenvalue of `F N`: the growth in one generation.
#'
#' @section Markov environments:
#' A kernel-resampled model is analysed by the compound kernel of size and environment, with the transition matrix or
#' the equal chances that it was built with. `kernel_seq` gives others, also to the parameter sets of a deterministic
#' model. Results are expectations over all futures, so R0 exceeds one when the *mean* population grows, which it can do
#' while the stochastic growth rate is negative. Newborns are those of that mean population; any other `from` meets each
#' environment with its long-run chance. Where years are independent, the same results come from the mean kernel, at a
#' cost in proportion to the number of parameter sets.
#'
#' @section Immortal individuals:
#' If some individuals never die, or are expected to live for more than a million steps, there is an error that names
#' the sizes at which survival reaches one. For R0 and for a cohort, only the sizes that offspring or the cohort can
#' reach count. Mass that is evicted from the domain counts as dead, or as never born.
#'
#' @param ipm The result of [make_ipm()].
#' @param kernel_seq A transition matrix between the parameter sets, as in [make_ipm()], or `"internal"` for equal
#'   chances.
#' @param method
#'   * `"r0"`: the time in which the population grows by R0, `log(R0) / log(lambda)`.
#'   * `"parents"`: the mean age of parents in the stable population, with offspring weighted by reproductive value.
#'   * `"cohort"`: the mean age of a cohort of newborns when their own offspring are first counted.
#' @returns A number, or one for each parameter set of a deterministic model.
#' @seealso [life_expectancy()], [life_table()]
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' net_reproductive_rate(ipm)
#' generation_length(ipm, "parents")
#' @export
net_reproductive_rate <- function(ipm, kernel_seq = NULL) {
  chains <- markov_chains(ipm, "net_reproductive_rate", kernel_seq)
  by_set(lapply(chains, function(chain) chain_r0(chain)))
}

#' @rdname net_reproductive_rate
#' @export
generation_length <- function(ipm, method = "r0", kernel_seq = NULL) {
  check_choice(method, c("r0", "parents", "cohort"), "method")
  by_set(lapply(markov_chains(ipm, "generation_length", kernel_seq), chain_generation, method))
}

chain_generation <- function(chain, method) {
  stable <- stable_births(chain)
  if (stable$renewal < 1e-12) {
    # Cells that no newborn reaches may outlast the rest, and so hold the stable population.
    newborn <- step_forward(chain, "reproduction", rep(1, length(stable$w)))
    kept <- as.double(reached_cells(chain, newborn))
    stable <- tryCatch(stable_births(chain, kept), ipmrs_dies_out = function(error) stable)
  }
  if (stable$renewal < 1e-12) {
    chain_r0(chain)
    abort_ipm(
      c(
        "The stable population is not renewed by births, so it has no generations.",
        i = "Check that offspring can become parents, and check {.fn define_life_cycle}."
      ),
      class = "no_generations"
    )
  }
  if (method == "cohort") {
    visits <- chain_visits(chain, "right", stable$newborn, 2L)
    fertility <- mean_over_years(chain, step_backward(chain, "reproduction"))
    return(sum(fertility * visits[[2L]]) / sum(fertility * visits[[1L]]))
  }
  # At a growth rate of one the first definition is 0 / 0, and the second is its limit.
  if (method == "parents" || abs(stable$growth - 1) < 1e-8) {
    return(1 / stable$renewal)
  }
  log(chain_r0(chain)) / log(stable$growth)
}

# The stable population with its `newborn`, and their share of its reproductive value (`renewal`), which has no units.
stable_births <- function(chain, kept = NULL) {
  stable <- stable_population(chain, kept)
  newborn <- step_forward(chain, "reproduction", stable$w)
  c(stable, list(newborn = newborn, renewal = sum(stable$v * newborn)))
}

#' The rest of an individual's life
#'
#' The mean and the variance, for an individual of each size, of
#' * `life_expectancy()`: the number of censuses at which it is alive, counting the present one.
#' * `lifetime_reproduction()`: the number of offspring that it will still have. The variance depends on the law of
#'   [define_life_cycle()]. Under `"poisson"`, breeding is taken to be independent of survival, and under `"bernoulli"`
#'   to be confined to survivors as far as their number allows.
#' * `passage_time()`: the number of steps until it first reaches a size or a stage, given that it does.
#'
#' @inheritParams net_reproductive_rate
#' @inheritSection net_reproductive_rate Markov environments
#' @inheritSection net_reproductive_rate Immortal individuals
#' @param from A cohort: `"newborn"`, for the offspring of the stable population; the name of a state, for equal
#'   numbers in its cells; a number for each cell, or a list of them by state; or observed sizes. As many sizes as
#'   there are cells would be read as counts, so `list(sizes = )` is the sure way to give sizes.
#' @param threshold A size, which every cell whose midpoint is at least that has reached; sizes named by their states,
#'   such as `c(height = 3)`; or the names of states. A size with no name applies to every continuous state, with a
#'   warning if there are several.
#' @returns A table by size: `state`, `z`, and any `age`, parameter set or environment, with `mean` and `variance`. With
#'   `from` there is one row for the cohort, whose variance includes that between its members. `passage_time()` adds the
#'   `probability` of ever arriving. Its times are zero for those that have arrived, and NA for those that cannot.
#' @seealso [life_table()], [plot.ipmrs_table()]
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' plot(life_expectancy(ipm))
#' lifetime_reproduction(ipm, from = "newborn")
#' passage_time(ipm, threshold = 3, from = "newborn")
#' @export
life_expectancy <- function(ipm, from = NULL, kernel_seq = NULL) {
  moments_table(markov_chains(ipm, "life_expectancy", kernel_seq), from, "Life expectancy", function(chain) {
    ones <- rep(1, length(chain$cells$z))
    moments <- lifetime_moments(chain, mean = ones, square = ones, of_survivors = ones)
    check_survival(chain)
    moments
  })
}

#' @rdname life_expectancy
#' @export
lifetime_reproduction <- function(ipm, from = NULL, kernel_seq = NULL) {
  chains <- markov_chains(ipm, "lifetime_reproduction", kernel_seq)
  rate <- breeding_rate(chains[[1L]])
  moments_table(chains, from, "Lifetime reproduction", function(chain) {
    law <- breeding_law(chain, rate)
    lifetime_moments(chain, law$mean, law$square, law$of_survivors)
  })
}

#' @rdname life_expectancy
#' @export
passage_time <- function(ipm, threshold, from = NULL, kernel_seq = NULL) {
  chains <- markov_chains(ipm, "passage_time", kernel_seq)
  has_arrived <- arrived_cells(if (!missing(threshold)) threshold, chains[[1L]]$layout)
  moments_table(chains, from, paste("Passage to", paste(threshold, collapse = " or ")), function(chain) {
    check_survival(chain)
    is_there <- rep(as.double(has_arrived), length(chain$levels))
    arrivals <- step_backward(chain, "survival", is_there) * (1 - is_there)
    sums <- lifetime_sums(chain, arrivals, count = 3L, kept = 1 - is_there)
    list(probability = sums[[1L]] + is_there, first = sums[[2L]], second = 2 * sums[[3L]] - sums[[2L]])
  })
}

arrived_cells <- function(threshold, layout) {
  # `quantile()` gives a number a name like "75%".
  is_named <- is_fully_named(threshold) && !any(endsWith(c(names(threshold), ""), "%"))
  has_arrived <- if (is.character(threshold)) {
    cells_of_states(threshold, layout)
  } else if (is_number(threshold) && !is_named) {
    warn_mixed_scales(layout, "{.arg threshold} applies to each.", "Name its state, as in {.code c({states[1]} = 3)}.")
    cells_of_size(threshold, "", layout)
  } else if (is.numeric(threshold) && is_named) {
    Reduce(`|`, Map(cells_of_size, threshold, names(threshold), list(layout)))
  } else {
    abort_ipm("{.arg threshold} must be a size, sizes named by state, or the names of states.", class = "bad_argument")
  }
  if (!any(has_arrived)) {
    abort_ipm(
      c("No cell of the mesh reaches {threshold}.", i = "Give a size inside the domain."),
      class = "bad_argument"
    )
  }
  has_arrived
}

cells_of_states <- function(names, layout) {
  states <- layout$states
  check_known_names(names, unique(c(states$trait_name, states$name)), "state")
  rep(states$name %in% names | states$trait_name %in% names, states$cells)
}

# The cells of at least this size, in the state or the trait of this `name`, or in any if that is empty.
cells_of_size <- function(size, name, layout) {
  cells <- cell_columns(layout)
  if (name %in% joint_trait_names(layout)) {
    return((cells[[name]] >= size) %in% TRUE)
  }
  if (!name %in% setdiff(layout$states$trait_name, joint_states(layout))) {
    check_single_traits(layout, "A threshold of size alone", "Name its trait, as in {.code c(x = 4)}.")
  }
  (cells$z >= size) %in% TRUE & if (nzchar(name)) cells_of_states(name, layout) else TRUE
}

# Each continuous state may have its own unit.
warn_mixed_scales <- function(layout, effect, advice) {
  states <- setdiff(names(layout$meshes), joint_states(layout))
  if (length(states) > 1L) {
    warn_ipm(
      c(paste("The sizes of the states {.var {states}} need not be on one scale, but", effect), i = advice),
      class = "mixed_scales"
    )
  }
}

# `moments(chain)` gives the `first` and the `second` for each cell, and the `probability` of any event that they are
# confined to.
moments_table <- function(chains, from, title, moments) {
  chains <- with_survival(chains)
  parts <- lapply(if (is.null(from)) chains else with_cohorts(chains, from), function(chain) {
    found <- moments(chain)
    if (!is.null(from)) {
      found <- lapply(found, function(moment) sum(mean_over_years(chain, moment) * chain$cohort))
    }
    given <- if (is.null(found$probability)) 1 else ifelse(found$probability > 1e-250, found$probability, NA)
    mean <- found$first / given
    variance <- found$second / given - mean^2
    # Rounding can take a variance of zero below it.
    variance[which(variance < 0 & variance > -1e-9 * mean^2)] <- 0
    c(if (is.null(from)) chain$cells, found[names(found) == "probability"], list(mean = mean, variance = variance))
  })
  keys <- if (is.null(from)) names(chains[[1L]]$cells) else character()
  stacked_table(parts, chains[[1L]]$ipm, if (is.null(from)) "by_size" else "cohort", keys, title = title)
}

#' Survivorship, fertility and first reproduction by age
#'
#' Follows a cohort, which has age 0 at its first census.
#'
#' An individual first reproduces at the first census after which it breeds. The chance of that is the `breeding` rate
#' of [define_life_cycle()] or, without one, the chance of any offspring under the law. If that rate includes survival,
#' as `"s * flowering"` does where `s` is a factor of a survival kernel too, only survivors breed.
#'
#' @inheritParams life_expectancy
#' @inheritSection net_reproductive_rate Markov environments
#' @param max_age The last age.
#' @returns A data frame, with a column for the parameter set if the model is deterministic and has them.
#'   * `life_table()`: `age`; `lx`, the share of the cohort that is alive; and `mx`, the offspring that each of those
#'     will have at the next census, or zero if none is alive.
#'   * `first_reproduction()`: the `probability` of ever breeding, and among those that do, the mean `age` and `size`
#'     at the first time. Discrete stages have no part in the size. Continuous states may differ in their units, so
#'     each of several has a column such as `size_height`, and `size` is NA if more than one of them breeds.
#' @seealso [life_expectancy()], [plot.ipmrs_table()]
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' plot(life_table(ipm, max_age = 15))
#' first_reproduction(ipm)
#' @export
life_table <- function(ipm, max_age = 50, from = "newborn", kernel_seq = NULL) {
  ages <- seq(0L, check_count(max_age, "max_age", least = 0, most = 1e6))
  chains <- with_survival(markov_chains(ipm, "life_table", kernel_seq))
  parts <- lapply(with_cohorts(chains, from), function(chain) {
    check_survival(chain)
    fertility <- mean_over_years(chain, step_backward(chain, "reproduction"))
    found <- cohort_schedule(chain_parts(chain, "survival"), fertility, chain$cohort, length(ages))
    c(list(age = ages), found)
  })
  stacked_table(parts, ipm, "life_table", "age")
}

#' @rdname life_table
#' @export
first_reproduction <- function(ipm, from = "newborn", kernel_seq = NULL) {
  chains <- with_survival(markov_chains(ipm, "first_reproduction", kernel_seq))
  rate <- breeding_rate(chains[[1L]])
  parts <- lapply(with_cohorts(chains, from), function(chain) {
    law <- breeding_law(chain, rate)
    visits <- chain_visits(chain, "right", chain$cohort, 2L, law$barren)
    chance <- mean_over_years(chain, law$chance)
    breeders <- chance * visits[[1L]]
    per <- function(total, count) if (count > 0) total / count else NA_real_
    c(
      list(probability = sum(breeders), age = per(sum(chance * visits[[2L]]), sum(breeders)) - 1),
      lapply(size_columns(chain$layout, breeders), function(sizes) {
        per(sum(breeders * sizes, na.rm = TRUE), sum(breeders[!is.na(sizes)]))
      })
    )
  })
  stacked_table(parts, ipm, "cohort", character(), title = "First reproduction")
}

# The size in each cell that `counts` has, on each scale, or NA. `size` is NA throughout if those counted are in several
# states, which then have a column each.
size_columns <- function(layout, counts) {
  cells <- lapply(cell_columns(layout), rep_len, length(counts))
  traits <- rep_len(rep(layout$states$trait_name, layout$states$cells), length(counts))
  states <- setdiff(names(layout$meshes), joint_states(layout))
  own_sizes <- lapply(states, function(state) replace(cells$z, traits != state, NA))
  names(own_sizes) <- sprintf("size_%s", states)
  is_mixed <- sum(states %in% traits[counts > 0]) > 1L
  if (is_mixed) {
    warn_mixed_scales(layout, "several breed, so {.field size} is NA.", "Each has its own column.")
  }
  size <- list(size = if (is_mixed) cells$z * NA else cells$z)
  c(size, if (length(states) > 1L) own_sizes, cells[joint_trait_names(layout)])
}
