# The error that a metric has from resting on one finite run: the luck of its years, and what is left of its start.

# A metric that is no mean over steps is measured in this many other runs.
other_runs <- 20L

# The `se` of each number of the `estimate`, with its degrees of `freedom`, or NULL if nothing is left to chance. They
# were measured on `ipm`, or without one as `model_metrics()` does it.
run_error <- function(job, estimate, ipm = NULL) {
  is_simulated <- is.null(ipm) && any(job$on_simulation)
  if (!model_kind(job$proto)$is_stochastic && !is_simulated) {
    return(NULL)
  }
  is_growth <- names(estimate) %in% names(job$metrics)[job$sources == "log_lambda"]
  errors <- list(se = numeric(length(estimate)), freedom = rep(other_runs - 1, length(estimate)))
  if (!all(is_growth)) {
    errors$se <- spread_between_runs(job, estimate, ipm)
  }
  if (any(is_growth & is.finite(estimate))) {
    own <- if (is_simulated) {
      outcome <- run_simulation(job$proto, job$simulation, globalenv())
      simulation <- new_simulation(outcome, job$proto, job$seed, job$simulation)
      simulated_growth_error(simulation, job$burn_in)
    } else {
      built_growth_error(ipm)
    }
    warn_long_spells(own)
    errors$se[is_growth] <- sqrt(own$se^2 + own$transient^2)
    errors$freedom[is_growth] <- own$freedom
  }
  errors
}

spread_between_runs <- function(job, estimate, ipm) {
  record <- if (!is.null(ipm)) recorded_run(ipm)
  measure <- function(seed) {
    set.seed(seed)
    if (!is.null(record)) {
      return(measure_metrics(job$metrics, rebuild_like(other_years(record), job$proto)))
    }
    job$seed <- job$simulation$seed <- seed
    metric_numbers(model_metrics(job, job$proto))
  }
  values <- vapply(with_seed(job$seed, draw_seeds(other_runs)), FUN.VALUE = estimate, function(seed) {
    check_interrupt()
    c(catch_error(with_own_stream(suppressMessages(suppressWarnings(measure(seed))))), numeric())[names(estimate)]
  })
  apply(matrix(values, length(estimate)), 1L, stats::sd, na.rm = TRUE)
}

# The record of a run like this one. A sequence that was given stands for its own law, so stretches of it are drawn.
other_years <- function(record) {
  steps <- length(record$kernel_seq)
  if (steps > 0L) {
    stretch <- ceiling(sqrt(steps))
    drawn <- outer(seq_len(stretch), sample.int(steps, stretch, replace = TRUE), "+") %% steps + 1L
    record$kernel_seq <- record$law %||% record$kernel_seq[drawn[seq_len(steps)]]
  }
  record[c("random_seed", "env_seq")] <- NULL
  record
}
