# The Markov chain that an individual follows, either in one parameter set, or through size and environment
# together. It has `operators` with one projection, the `levels` that it passes through and their `shares` of the time,
# the `cells` that describe its states, the model's life `cycle` if that was asked for, and perhaps a `cohort`.
#
# Where years are independent, an individual's size says nothing about the year that it is about to meet. A population
# is then counted by size alone, and `operators` is the mean kernel. What lies ahead of an individual still depends on
# the present year, and takes one step by that year's own kernels, which are in `by_year`.

# A list of chains, named by parameter set.
markov_chains <- function(ipm, caller, kernel_seq = NULL, needs_cycle = TRUE) {
  kind <- check_linear(ipm, caller)
  if (kind$rebuilds) {
    abort_wrong_model(
      caller, "a parameter-resampled model, which has no fixed set of kernels",
      "Write the environments as parameter sets, or follow a cohort with {.fn simulate}."
    )
  }
  layout <- model_layout(ipm)
  chain <- list(ipm = ipm, layout = layout, cells = cell_columns(layout), shares = 1)
  chain$operators <- ipm_operators(ipm, layout)
  chain$cycle <- if (needs_cycle) life_cycle(ipm, paste0("`", caller, "()`"), layout)
  if (!is.null(kernel_seq) || (kind$is_stochastic && length(layout$levels) > 1L)) {
    return(stats::setNames(list(with_changing_years(chain, kernel_seq, caller)), ""))
  }
  lapply(stats::setNames(seq_along(layout$levels), layout$levels), function(level) {
    chain$operators$links <- layout$links[level]
    c(chain, list(levels = level))
  })
}

with_changing_years <- function(chain, kernel_seq, caller) {
  labels <- chain$layout$levels
  if (identical(labels, "")) {
    abort_ipm("{.arg kernel_seq} needs a model with parameter sets.", class = "bad_sequence")
  }
  years <- environment_chain(chain$ipm, chain$layout, kernel_seq)
  if (is.null(years)) {
    abort_ipm(
      c(
        "{.fn {caller}} must know how environments follow one another, but the model was run on a fixed sequence.",
        i = "Give {.arg kernel_seq} as a transition matrix, or as {.val internal} for equal chances."
      ),
      class = "bad_sequence"
    )
  }
  environment <- stats::setNames(list(rep(labels, each = length(chain$cells$z))), set_heading(chain$ipm))
  chain$cells <- c(environment, lapply(chain$cells, rep, length(labels)))
  chain$shares <- years$shares
  chain$levels <- seq_along(labels)
  if (is.null(years$chances)) {
    chain$by_year <- block_diagonal_operators(chain$operators)
    chain$operators <- mean_operators(chain$operators, years$shares)
  } else {
    chain$operators <- compound_operators(chain$operators, years$chances)
  }
  chain
}

has_independent_years <- function(chain) {
  !is.null(chain$by_year)
}

# From a value for each cell of the chain, one for each cell in which its population is counted.
mean_over_years <- function(chain, values) {
  if (has_independent_years(chain)) drop(matrix(values, ncol = length(chain$shares)) %*% chain$shares) else values
}

# A projection for each of the `parts`, which are "survival", "reproduction" or "both".
chain_parts <- function(chain, parts, operators = chain$operators) {
  links <- operators$links[[1L]]
  is_reproduction <- chain$cycle$is_reproduction[links$kernel]
  select <- function(part) {
    if (part == "both") links else lapply(links, `[`, is_reproduction == (part == "reproduction"))
  }
  select_operators(operators, lapply(parts, select))
}

# What one part of the chain makes of a population in one step.
step_forward <- function(chain, part, population) {
  projection_powers(chain_parts(chain, part), "right", population)[[1L]]
}

# From each cell, the total worth of what one part gives in one step. `values` are for the cells of the population.
step_backward <- function(chain, part, values = 1) {
  operators <- chain_parts(chain, part, chain$by_year %||% chain$operators)
  values <- rep_len(values, sum(operators$cells))
  projection_powers(operators, "left", values)[[1L]]
}

# The stable structure `w`, the reproductive value `v` and the `growth` rate.
stable_population <- function(chain, kept = NULL) {
  sequence_paths(chain_parts(chain, "both"), kept = kept)
}

# For an analysis that needs every life to end. `kept` is the share in each cell that is followed any further.
with_mortal_lives <- function(chain, analysis, kept = NULL) {
  withCallingHandlers(analysis, ipmrs_immortal = function(error) abort_immortal(chain, kept %||% 1))
}

chain_r0 <- function(chain) {
  with_mortal_lives(chain, generation_growth(chain_parts(chain, c("survival", "reproduction"))))
}

# The fundamental matrix applied to `start` once, and so on up to `count` times.
chain_visits <- function(chain, side, start, count = 1L, kept = NULL) {
  is_thinned <- !is.null(kept) && has_independent_years(chain)
  operators <- if (is_thinned) thinned_mean_survival(chain, kept) else chain_parts(chain, "survival")
  with_mortal_lives(
    chain, fundamental_powers(operators, side, start, count, if (!is_thinned) kept, chain$cohort), kept
  )
}

# The share that is kept may differ between years, so each year's kernels are thinned before the mean is taken.
thinned_mean_survival <- function(chain, kept) {
  operators <- chain_parts(chain, "survival")
  yearly <- chain_parts(chain, "survival", chain$by_year)
  links <- yearly$links[[1L]]
  by_state <- split(kept, rep(seq_along(yearly$cells), yearly$cells))
  operators$kernels <- Map(list, kernel = yearly$kernels[links$kernel], kept = by_state[links$from])
  operators$links[[1L]]$kernel <- seq_along(links$kernel)
  operators
}

abort_immortal <- function(chain, kept) {
  survival <- step_backward(chain, "survival") * kept
  is_immortal <- survival >= min(1 - 1e-6, max(survival))
  is_reached <- faults_reached(chain, is_immortal)
  places <- describe_cells(chain, if (any(is_reached)) is_reached else is_immortal)
  abort_ipm(
    c(
      "Some individuals never die: survival is 1 or more in {places}.",
      i = "Let survival level off below 1, check that the mesh is fine enough for the growth density, and check that
           {.fn define_life_cycle} names every kernel that makes new individuals."
    ),
    class = "immortal"
  )
}

# From each cell, the sum of `values` over the censuses after this one, where years are independent. With the mean
# kernel's fundamental matrix `N`, that is `P' N' mean(values)` for each year's own `P`.
later_sum <- function(chain, values, kept = NULL) {
  start <- mean_over_years(chain, values)
  sums <- chain_visits(chain, "left", start, kept = kept)[[1L]]
  step_backward(chain, "survival", sums) * (kept %||% 1)
}

# `N' values`, and so on up to the power `count` of `N'`, where `N` is the fundamental matrix of the chain.
lifetime_sums <- function(chain, values, count, kept) {
  if (!has_independent_years(chain)) {
    return(chain_visits(chain, "left", values, count, kept))
  }
  add_later <- function(sums, power) sums + later_sum(chain, sums, kept)
  Reduce(add_later, seq_len(count), values, accumulate = TRUE)[-1L]
}

# The `first` and the `second` moment of the rewards over the rest of a life. One step's reward has this `mean`, this
# mean `square`, and the mean `of_survivors` among those that survive the step.
lifetime_moments <- function(chain, mean, square, of_survivors) {
  if (!has_independent_years(chain)) {
    operators <- chain_parts(chain, "survival")
    return(with_mortal_lives(chain, reward_moments(operators, mean, square, of_survivors, chain$cohort)))
  }
  later <- later_sum(chain, mean)
  step <- square + 2 * of_survivors * later
  list(first = mean + later, second = step + later_sum(chain, step))
}

# Whether any of a population, or its survivors, is ever in each cell in which it is counted.
reached_cells <- function(chain, population) {
  cells_reached(chain_parts(chain, "survival"), population)
}

# A fault in cells that the cohort never reaches has no bearing on its life.
faults_reached <- function(chain, is_fault) {
  if (is.null(chain$cohort) || !any(is_fault)) is_fault else is_fault & reached_cells(chain, chain$cohort)
}

describe_cells <- function(chain, is_chosen) {
  states <- chain$cells$state[is_chosen]
  sizes <- split(chain$cells$z[is_chosen], factor(states, unique(states)))
  describe <- function(z) {
    if (anyNA(z)) "" else paste(" at size", paste(unique(signif(range(z), 4L)), collapse = " to "))
  }
  places <- paste0("`", names(sizes), "`", vapply(sizes, describe, ""))
  if (length(chain$levels) == 1L && length(chain$layout$levels) > 1L) {
    places <- paste(places, "of set", chain$layout$levels[chain$levels])
  }
  places
}

# Gives each chain its chance of `survival` from each cell. One call of the engine serves all the parameter sets.
with_survival <- function(chains) {
  whole <- chains[[1L]]
  if (length(chains) > 1L) {
    whole$operators <- block_diagonal_operators(replace(whole$operators, "links", list(whole$layout$links)))
  }
  survival <- matrix(step_backward(whole, "survival"), ncol = length(chains))
  Map(function(chain, set) c(chain, list(survival = survival[, set])), chains, seq_along(chains))
}

# Quantities that are chances or variances rest on survival's being a chance.
check_survival <- function(chain) {
  survival <- chain$survival
  is_over <- faults_reached(chain, survival > 1.001)
  if (any(is_over)) {
    warn_ipm(
      c(
        "Survival is as high as {signif(max(survival[is_over]), 4)}, in {describe_cells(chain, is_over)}.",
        i = "Such a kernel does not describe single lives. Refine the mesh, check that {.code d_z} multiplies exactly
             the kernels that end in a continuous state, and check {.fn define_life_cycle}."
      ),
      class = "survival_above_one"
    )
  }
}

# Gives each chain `from` as its `cohort`, in shares of one individual.
with_cohorts <- function(chains, from) {
  first <- chains[[1L]]
  start <- if (!is_newborn_start(from, first$layout)) read_from(from, first$ipm$proto_ipm, first$layout)
  lapply(chains, function(chain) c(chain, list(cohort = chain_cohort(chain, start))))
}

# Without a `start`, the newborns. In a Markov environment a start is spread over the long-run shares of the years.
chain_cohort <- function(chain, start) {
  cohort <- if (is.null(start)) {
    step_forward(chain, "reproduction", stable_population(chain)$w)
  } else if (has_independent_years(chain)) {
    start
  } else {
    start * rep(chain$shares, each = length(start))
  }
  if (sum(cohort) == 0) {
    labels <- chain$layout$levels
    set <- if (length(labels) > length(chain$levels)) paste(" in set", labels[chain$levels]) else ""
    problem <- if (is.null(start)) "No offspring are born{set}." else "{.arg from} holds no individuals."
    abort_ipm(c(problem, i = "Give another start as {.arg from}, such as some sizes."), class = "bad_start")
  }
  cohort / sum(cohort)
}
