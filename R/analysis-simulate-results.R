# The log of the size, or a recorded quantity as it is.
simulated_values <- function(simulation, of, can_be_vector = FALSE) {
  if (!inherits(simulation, "ipmrs_simulation")) {
    abort_ipm("{.arg simulation} must be the result of {.fn simulate}.", class = "bad_argument")
  }
  check_format(simulation)
  if (is.null(of)) {
    return(simulation$log_size)
  }
  records <- c(simulation$record, simulation[["species_size"]])
  if (!check_string(of, "of") %in% names(records)) {
    abort_ipm(
      c(
        "The simulation did not record {.var {of}}.", suggestion(of, names(records)),
        i = "Name it in {.arg record}."
      ),
      class = "unknown_name"
    )
  }
  values <- records[[of]]
  if (!can_be_vector && !is.matrix(values)) {
    abort_ipm(
      c(
        "The record {.var {of}} has {dim(values)[3]} numbers at each step, where one is needed.",
        i = "Record the element that you need, or a {.fn sum}."
      ),
      class = "wrong_length"
    )
  }
  values
}

#' The results of a simulation
#'
#' `lambda()` gives the log of the stochastic growth rate, which is the mean of
#' \eqn{\log(N_{t + 1} / N_t)}{log(N[t + 1] / N[t])} over the replicates and over the steps after the burn-in, where
#' \eqn{N_t} is the total population. `plot()` shows the median of its replicates, bands that hold 50% and 90% of them,
#' and a few of the replicates themselves. For a record that is a vector, it shows the mean of each element at each
#' time, in colour.
#'
#' @param ipm,x The result of [simulate()][simulate.proto_ipm].
#' @param burn_in The share of the steps to leave out.
#' @param of The name of a recorded quantity, or of a species. By default, the total size, on a log scale.
#' @param paths How many replicates to draw.
#' @param row.names,optional Not used.
#' @param ... For `plot()`, passed to [graphics::plot.default()].
#' @returns `lambda()` gives a number with the attribute `se`, its standard error: between replicates, or for a single
#'   one, between stretches of its steps, or else between the rows of `values`.
#'   It is `-Inf`, with a warning, if any replicate died out. It also warns if growth still differs between the halves
#'   of the run, or if a single run is too short to hold many spells of good and bad years. Rows of `values` count by
#'   their `.log_weight`, if they have one, here and in the plots. `as.data.frame()` gives a row for each replicate and
#'   time. A record that is a vector has a column for each element, as `sizes_1`.
#'   After [define_species()], `lambda()` and `plot()` are by species, and the table has their sizes, as `size_A`.
#' @references
#' Tuljapurkar, S. (1990) *Population Dynamics in Variable Environments*. Springer.
#' @examples
#' weather <- function(t, previous) list(f_int = rnorm(1, -1.6, 0.5))
#' runs <- simulate(example_proto_ipm(), 50, seed = 1, environment = weather)
#' lambda(runs)
#' plot(runs)
#' @name simulation
#' @export
lambda.ipmrs_simulation <- function(ipm, burn_in = 0.1, ...) {
  warn_unused(...names(), "lambda", "burn_in")
  if (!is.null(check_format(ipm)[["species_size"]])) {
    return(species_growth(ipm, function(own) lambda(own, burn_in)))
  }
  rate <- simulated_growth(ipm, burn_in)
  if (!is.finite(rate)) {
    return(structure(rate, se = NA_real_))
  }
  error <- simulated_growth_error(ipm, burn_in)
  warn_long_spells(error)
  if (error$transient > 0) {
    warn_ipm(
      c(
        "The growth rate has not settled: it changes by {signif(error$transient, 2)} between the halves of the run.",
        i = "Its standard error leaves that out. Raise {.arg iterations} or {.arg burn_in}."
      ),
      class = "not_converged"
    )
  }
  structure(rate, se = error$se)
}

simulated_growth <- function(simulation, burn_in) {
  if (!is.null(simulation[["species_size"]])) {
    return(c(species_growth(simulation, function(own) simulated_growth(own, burn_in))))
  }
  sizes <- simulated_values(simulation, NULL)
  last <- nrow(sizes)
  kept <- after_burn_in(seq_len(last - 1L), burn_in)
  extinct <- sum(sizes[kept[1L], ] == -Inf | sizes[last, ] == -Inf)
  if (extinct > 0L) {
    warn_ipm(
      c(
        "{extinct} of {ncol(sizes)} replicate{?s} died out, so the mean log growth rate is -Inf.",
        i = "See {.fn extinction_risk}."
      ),
      class = "extinct_replicates"
    )
    return(-Inf)
  }
  replicate_mean((sizes[last, ] - sizes[kept[1L], ]) / length(kept), simulation)$mean
}

# The replicates that stand for a simulation where all must count alike, as in quantiles.
even_replicates <- function(simulation) {
  resampled_by_weight(replicate_weights(simulation))
}

#' @rdname simulation
#' @export
print.ipmrs_simulation <- function(x, ...) {
  sizes <- simulated_values(x, NULL)[, even_replicates(x), drop = FALSE]
  ends <- stats::quantile(sizes[nrow(sizes), ], c(0.5, 0.05, 0.95), names = FALSE, type = 1L)
  extinct <- sum(sizes[nrow(sizes), ] == -Inf)
  of_total <- replace(x, "species_size", NULL)
  medians <- vapply(x[["species_size"]], function(own) stats::median(own[nrow(own), even_replicates(x)]), 0)
  rate <- if (all(is.finite(x$log_size[c(1L, nrow(sizes)), ]))) suppressWarnings(lambda(of_total))
  writeLines(c(
    cli::pluralize("A simulation of {ncol(sizes)} replicate{?s} over {nrow(sizes) - 1L} step{?s}."),
    if (!is.null(x$row)) cli::pluralize("They are of {length(unique(x$row))} row{?s} of parameters."),
    do.call(sprintf, as.list(c("Final size: median %s, and 90%% between %s and %s.", size_labels(ends)))),
    sprintf("  %s: median %.4g", names(medians), medians),
    if (extinct > 0L) sprintf("Died out: %d (%.3g%%).", extinct, 100 * extinct / ncol(sizes)),
    if (!is.null(rate)) sprintf("Mean log growth rate: %.4g (standard error %.2g).", rate, attr(rate, "se")),
    if (length(x$record) > 0L) paste0("Recorded: ", paste(names(x$record), collapse = ", "), ".")
  ))
  invisible(x)
}

# Sizes from their logs, also beyond what a double holds.
size_labels <- function(logs) {
  tens <- logs / log(10)
  ifelse(
    abs(tens) < 300 | tens == -Inf, sprintf("%.4g", exp(logs)),
    sprintf("%.3ge%+.0f", 10^(tens - floor(tens)), floor(tens))
  )
}

#' @rdname simulation
#' @export
as.data.frame.ipmrs_simulation <- function(x, row.names = NULL, optional = FALSE, ...) {
  sizes <- simulated_values(x, NULL)
  check_memory(8 * (4 * length(sizes) + sum(lengths(x$record))), "The table", "Read the simulation's arrays instead.")
  rows <- if (!is.null(x$row)) list(row = x$row[col(sizes)])
  columns <- list(replicate = c(col(sizes)), time = c(row(sizes)) - 1L, log_size = c(sizes))
  record_columns <- function(values, name) {
    elements <- seq_len(length(values) / length(sizes))
    names(elements) <- if (is.matrix(values)) name else paste0(name, "_", elements)
    lapply(elements, function(element) values[(element - 1) * length(sizes) + seq_along(sizes)])
  }
  species <- stats::setNames(lapply(x[["species_size"]], c), sprintf("size_%s", names(x[["species_size"]])))
  columns <- c(rows, columns, species, do.call(c, unname(Map(record_columns, x$record, names(x$record)))))
  new_data_frame(stats::setNames(columns, make.unique(names(columns), "_")))
}
