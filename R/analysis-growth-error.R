# The error of a mean growth rate, from the steps and replicates of its own run.

# A growth rate that is off by less than this is as good as exact.
negligible_growth <- 1e-4

# The `se` of the mean of a series, its `freedom`, and whether the series `is_short` beside the spells in which it runs
# high or low. Their length is the `spell` that is known of the environment, or what an autoregression finds.
series_error <- function(series, spell = NULL) {
  steps <- length(series)
  ends <- unique(round(seq(0, steps, length.out = ceiling(sqrt(steps)) + 1L)))
  batches <- diff(c(0, cumsum(series))[ends + 1L]) / diff(ends)
  error <- list(se = stats::sd(batches) / sqrt(length(batches)), freedom = max(length(batches) - 1, 1))
  memory <- max(if (isTRUE(error$se > negligible_growth)) steps_per_independent_one(series), 2 * spell - 1, 1)
  if (memory > sqrt(steps) / 3) {
    error$se <- max(error$se, sqrt(stats::var(series) * memory / steps))
    error$freedom <- min(error$freedom, max(steps / memory / 2, 1))
  }
  c(error, list(is_short = memory > max(4, steps / 20), steps = steps, memory = memory))
}

# The `se` for a series that came from the years of a built model.
error_in_run <- function(series, ipm) {
  error <- series_error(series, spell_length(attr(ipm, "environment_law")))
  warn_long_spells(error)
  error$se
}

# The weighted Birkhoff average of a deterministic series, which does not depend on the phase at which a cycle is cut
# off.
birkhoff_mean <- function(series) {
  along <- seq_along(series) / (length(series) + 1)
  weights <- exp(-1 / (along * (1 - along)))
  if (all(is.finite(series))) sum(series * weights) / sum(weights) else mean(series)
}

# The integrated autocorrelation time.
steps_per_independent_one <- function(series) {
  if (length(series) >= 10L) {
    fit <- stats::ar(series, order.max = min(length(series) %/% 10L, 20L))
    fit$var.pred / (1 - sum(fit$ar))^2 / stats::var(series)
  }
}

# How many steps a Markov chain of environments takes to forget where it was. NULL for any other `kernel_seq`.
spell_length <- function(kernel_seq) {
  if (is_markov(kernel_seq) && nrow(kernel_seq) > 1L) {
    chances <- markov_matrix(kernel_seq, rownames(kernel_seq) %||% colnames(kernel_seq) %||% seq_len(nrow(kernel_seq)))
    1 / max(1 - sort(Re(eigen(chances, only.values = TRUE)$values), decreasing = TRUE)[2L], 1e-9)
  }
}

warn_long_spells <- function(error) {
  if (isTRUE(error$is_short)) {
    warn_ipm(
      c(
        "Growth is correlated over about {signif(error$memory, 2)} steps, so {error$steps} steps are too short a run to
         estimate its error.",
        i = "Raise {.arg iterations}, or simulate more replicates."
      ),
      class = "short_run"
    )
  }
}

# The `transient` is how far the rate moves if the same years begin where they ended.
built_growth_error <- function(ipm) {
  rates <- function(ipm) log(after_burn_in(step_rates(ipm)[, 1L], formals(lambda.ipmr_ipm)$burn_in))
  record <- replace(recorded_run(ipm), "keep_kernels", FALSE)
  record$starts <- lapply(model_layout(ipm)$vectors, population_at, ipm = ipm, column = record$steps + 1L)
  settled <- catch_error(mean(rates(suppressWarnings(rebuild_like(record, ipm$proto_ipm)))))
  transient <- if (isTRUE(is.finite(settled))) abs(settled - mean(rates(ipm))) else 0
  c(series_error(rates(ipm), spell_length(record$law)), transient = transient)
}

# Replicates that share a row of parameters count as one. The `transient` is the change in growth between the two halves
# of the run, if chance does not explain it.
simulated_growth_error <- function(simulation, burn_in) {
  sizes <- simulation$log_size
  times <- c(after_burn_in(seq_len(nrow(sizes) - 1L), burn_in), nrow(sizes))
  growth <- function(from, to) (sizes[to, ] - sizes[from, ]) / (to - from)
  ends <- times[c(1L, (length(times) + 1L) %/% 2L, length(times))]
  change <- growth(ends[2L], ends[3L]) - growth(ends[1L], ends[2L])
  if (ncol(sizes) == 1L) {
    error <- series_error(diff(sizes[times, 1L]), attr(simulation, "spell"))
    change <- list(mean = change, se = 2 * error$se, freedom = error$freedom)
  } else {
    error <- replicate_mean(growth(ends[1L], ends[3L]), simulation)
    change <- replicate_mean(change, simulation)
  }
  is_moving <- abs(change$mean) > max(stats::qt(0.9995, change$freedom) * change$se, negligible_growth)
  c(error[setdiff(names(error), "mean")], transient = if (isTRUE(is_moving)) abs(change$mean) else 0)
}

# The `mean` of a value of each replicate, by their weights, with its `se` and the `freedom` of that.
replicate_mean <- function(values, simulation) {
  weights <- replicate_weights(simulation)
  units <- if (length(unique(simulation$row)) > 1L) simulation$row else seq_along(values)
  mean <- if (all(weights == weights[1L])) mean(values) else sum(weights * values)
  count <- 1 / sum(rowsum(weights, units)^2)
  spread <- sum(rowsum(weights * (values - mean), units)^2) * count / (count - 1)
  list(mean = mean, se = sqrt(spread), freedom = max(count - 1, 1))
}

# They sum to one. Draws from posterior may have weights.
replicate_weights <- function(simulation) {
  draw_weights(simulation$values[[".log_weight"]][simulation$row] %||% numeric(ncol(simulation$log_size)))
}

draw_weights <- function(logs) {
  if (!is.numeric(logs) || anyNA(logs) || !is.finite(max(logs))) {
    abort_ipm("{.field .log_weight} must be numbers, none missing and not all of them -Inf.", class = "bad_values")
  }
  weights <- exp(logs - max(logs))
  weights / sum(weights)
}

# As many positions as there are `weights`, each about as often as its weight says.
resampled_by_weight <- function(weights) {
  findInterval((seq_along(weights) - 0.5) / length(weights), cumsum(weights)) + 1L
}
