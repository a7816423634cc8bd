# The growth rate over a fixed cycle, and the small-noise approximation to the stochastic one.

# With `type` "all", the growth in each phase.
cycle_growth <- function(ipm, cycle, type, log) {
  type <- check_choice(type %||% "asymptotic", c("asymptotic", "all"), "type_lambda")
  growth <- tryCatch(path_of_steps(ipm, "lambda", cycle)$growth, ipmrs_dies_out = function(error) {
    if (type == "all") stop(error) else 0
  })
  logs <- if (type == "all") stats::setNames(base::log(growth), cycle) else c(lambda = sum(base::log(growth)))
  if (check_flag(log %||% FALSE, "log")) logs else exp(logs)
}

# The structure, or the reproductive value, just before each phase.
cycle_vectors <- function(ipm, cycle, side) {
  path <- path_of_steps(ipm, paste0(side, "_ev"), cycle)
  vectors <- if (side == "right") path$w else path$v[, c(length(cycle), seq_len(length(cycle) - 1L)), drop = FALSE]
  vectors <- matrix(vectors / rep(colSums(vectors), each = nrow(vectors)), nrow(vectors), dimnames = list(NULL, cycle))
  layout <- path$layout
  layout$populations <- list(layout$states$name)
  by_state(list(vectors), layout, if (side == "right") "w" else "v")
}

# The Markov chain of the parameter sets, from `kernel_seq` or from how the model was built: the long-run `shares` of
# the sets and, unless years are independent, the `chances` of each after each. NULL for a fixed sequence.
environment_chain <- function(ipm, layout, kernel_seq = NULL) {
  law <- kernel_seq %||% attr(ipm, "environment_law") %||% if (isFALSE(attr(ipm, "iterated"))) "internal"
  if (is_markov(law)) {
    chances <- markov_matrix(law, layout$levels)
    if (all(chances == chances[, 1L])) {
      return(list(shares = chances[, 1L]))
    }
    list(shares = stationary_distribution(chances), chances = chances)
  } else if (identical(law, "internal")) {
    list(shares = rep(1 / length(layout$levels), length(layout$levels)))
  } else if (!is.null(law)) {
    abort_ipm("Here {.arg kernel_seq} must be a transition matrix, or {.val internal}.", class = "bad_sequence")
  }
}

# The mean of the projections, each with its share.
mean_operators <- function(operators, shares) {
  replace(operators, "links", list(list(summed_links(operators$links, shares))))
}

# The compound projection of size and environment: individuals move by this year's kernels, and then the year changes.
compound_operators <- function(operators, chances) {
  moves <- which(chances > 0, arr.ind = TRUE)
  before <- (moves - 1L) * length(operators$cells)
  operators$links <- list(summed_links(operators$links[moves[, 2L]], chances[moves], before[, 2L], before[, 1L]))
  operators$cells <- rep(operators$cells, nrow(chances))
  operators
}

# To second order, the log growth rate is that of the mean population, less half the variance of log size per step.
small_noise_growth <- function(ipm) {
  path <- list(ipm = ipm, kind = check_linear(ipm, "lambda"), layout = model_layout(ipm))
  chain <- if (!path$kind$rebuilds) environment_chain(ipm, path$layout)
  if (is.null(chain)) {
    path <- with_steps(path, repeatable = FALSE)
    operators <- path$operators
    shares <- tabulate(path$sequence, length(operators$links)) / length(path$sequence)
  } else {
    operators <- ipm_operators(ipm, path$layout)
    shares <- chain$shares / sum(chain$shares)
  }
  mean <- sequence_paths(mean_operators(operators, shares))
  each <- lapply(mean[c("w", "v")], rep, length(shares))
  noise <- sequence_flows(operators, seq_along(shares), each$w, each$v) - 1
  if (is.null(chain$chances)) {
    return(log(mean$growth) - sum(shares * noise^2) / 2)
  }
  mean_growth <- dominant_pairs(compound_operators(operators, chain$chances), "right")$values
  log(mean_growth) - long_run_variance(noise, chain$chances, shares) / 2
}

# The variance per step of a long sum of `noise`, which has mean zero, along a Markov chain.
long_run_variance <- function(noise, chances, shares) {
  system <- t(diag(length(noise)) - chances + shares)
  if (rcond(system) < 1e-12) {
    abort_ipm(
      c(
        "Some environments can never follow others, so there is no single growth rate.",
        i = "Check {.arg kernel_seq}."
      ),
      class = "bad_sequence"
    )
  }
  sum(shares * noise * (2 * solve(system, noise) - noise))
}
