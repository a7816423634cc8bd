# The lives of individuals in a parameter-resampled model. The steps of its run stand for all years, each drawn with the
# same chance and independently of the last.

# A correlation between neighbouring steps of so many standard errors comes by chance in one run of 15,000.
most_correlation <- 4

with_run_steps <- function(chain, kernel_seq) {
  if (!is.null(kernel_seq)) {
    abort_ipm(
      c(
        "A parameter-resampled model is followed through the steps of its own run, so it takes no {.arg kernel_seq}.",
        i = "Give the sequence to {.fn make_ipm}."
      ),
      class = "bad_sequence"
    )
  }
  chain$path <- with_steps(chain[c("ipm", "kind", "layout")], repeatable = FALSE)
  chain$operators <- chain$path$operators
  chain$labels <- ""
  warn_dependent_steps(chain$operators, if (has_lags(chain$ipm$proto_ipm)) 50L else 1L)
  chain
}

# Steps are compared up to the `farthest` distance apart.
warn_dependent_steps <- function(operators, farthest) {
  steps <- length(operators$links)
  typical <- catch_error(sequence_paths(mean_operators(operators, 1 / steps)))
  if (is.null(typical) || steps < 3L) {
    return()
  }
  noise <- sequence_flows(operators, seq_len(steps), rep(typical$w, steps), rep(typical$v, steps)) - 1
  at_distance <- function(distance) sum(utils::tail(noise, -distance) * utils::head(noise, -distance)) / sum(noise^2)
  correlations <- if (stats::sd(noise) > 1e-9) vapply(seq_len(farthest), at_distance, 0) else 0
  correlation <- correlations[which.max(abs(correlations))]
  if (abs(correlation) * sqrt(steps) > most_correlation) {
    warn_ipm(
      c(
        "The result is that of independent years, but growth in one step of the run has a correlation of
         {signif(correlation, 2)} with that in a later one.",
        i = "Write the environments as parameter sets with a transition matrix, or follow a cohort with {.fn simulate}."
      ),
      class = "dependent_steps"
    )
  }
}

# What `analyse_lives()` takes, for some of the steps.
of_steps <- function(chain, steps) {
  count <- length(chain$layout$kernels$name)
  links <- chain$operators$links[steps]
  used <- unique(unlist(lapply(links, `[[`, "kernel")))
  own <- (used - 1L) %% count + 1L
  operators <- chain$operators
  operators$kernels <- operators$kernels[used]
  positions <- match(seq_along(chain$operators$kernels), used)
  operators$links <- lapply(links, function(links) replace(links, "kernel", list(positions[links$kernel])))
  cycle <- list(
    is_reproduction = chain$cycle$is_reproduction[own], habits = lapply(chain$cycle$habits, `[`, own),
    years = list(shares = rep(1 / length(steps), length(steps)), are_steps = TRUE)
  )
  list(operators = operators, cycle = cycle, named = lapply(chain$named, `[`, used))
}

# The standard error of each of the `columns`, from the same analysis of batches of steps. NA if some batch fails.
step_errors <- function(chain, analysis, columns) {
  steps <- seq_along(chain$operators$links)
  batches <- lapply(split(steps, batches_of(length(steps))), function(own) {
    found <- catch_error(analyse_lives(of_steps(chain, own), analysis))
    if (length(found$columns) == length(columns)) found$columns
  })
  lapply(seq_along(columns), function(column) {
    rows <- length(columns[[column]])
    # A distribution may end sooner in one batch than in the whole.
    padded <- function(batch) if (is.null(batch)) rep(NA_real_, rows) else c(batch[[column]], numeric(rows))[1:rows]
    values <- matrix(vapply(batches, padded, numeric(rows)), rows)
    with_missing(sqrt(rowSums((values - rowMeans(values))^2) / (ncol(values) - 1) / ncol(values)))
  })
}
