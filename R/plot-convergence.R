#' Plot how the growth rate settles
#'
#' Plots the growth in each step, with a line for each parameter set. For a stochastic model it plots the running mean
#' of the log growth rate after the burn-in.
#'
#' @param ipm The result of [make_ipm()].
#' @param iterations The steps to show. By default, all.
#' @param log Whether to show the logarithm. By default, only for a stochastic model.
#' @param show_stable Whether to mark the rate at which the population neither grows nor shrinks.
#' @param burn_in For a stochastic model, the share of the steps to leave out.
#' @param ... Arguments of [graphics::matplot()], such as `main` and `col`.
#' @returns `ipm`, invisibly.
#' @seealso [is_conv_to_asymptotic()]
#' @examples
#' conv_plot(make_ipm(example_proto_ipm()), iterations = 1:20)
#' @export
conv_plot <- function(ipm, iterations, log, show_stable, burn_in, ...) {
  UseMethod("conv_plot", dispatched(ipm, "conv_plot"))
}

#' @rdname conv_plot
#' @export
conv_plot.ipmr_ipm <- function(ipm, iterations = NULL, log = NULL, show_stable = TRUE, burn_in = 0.1, ...) {
  is_stochastic <- model_kind(ipm)$is_stochastic
  is_log <- check_flag(log %||% is_stochastic, "log")
  series <- convergence_series(ipm, iterations, burn_in)
  rates <- if (is_log) series$logs else exp(series$logs)
  stable <- if (check_flag(show_stable, "show_stable")) as.numeric(!is_log)
  defaults <- list(
    x = series$steps, y = rates, type = if (nrow(rates) == 1L) "p" else "l", lty = 1L, pch = 1L, xlab = "Step",
    ylab = paste0(if (is_stochastic) "Running mean of ", if (is_log) "log(lambda)" else "lambda"),
    col = if (ncol(rates) == 1L) "black" else grDevices::hcl.colors(ncol(rates), "Dark 3"),
    ylim = range(rates, stable, if (!any(is.finite(rates))) 0, finite = TRUE)
  )
  arguments <- utils::modifyList(defaults, list(...))
  do.call(graphics::matplot, arguments, quote = TRUE)
  graphics::abline(h = stable, lty = 2L, col = "grey40")
  if (ncol(rates) %in% 2:12) {
    labels <- sub("^lambda_", "", colnames(rates))
    graphics::legend("topright", labels, col = arguments$col, lty = arguments$lty, bty = "n")
  }
  invisible(ipm)
}

#' @export
conv_plot.default <- function(ipm, ...) {
  abort_not_built(ipm, "conv_plot")
}

# The `steps` to show, and the `logs` of their growth rates with a column for each population.
convergence_series <- function(ipm, iterations, burn_in) {
  logs <- log(if (has_species(ipm)) lambda(ipm, type_lambda = "all") else step_rates(ipm))
  steps <- seq_len(nrow(logs))
  if (model_kind(ipm)$is_stochastic) {
    steps <- after_burn_in(steps, burn_in)
    logs[steps, ] <- cumsum(logs[steps, ]) / seq_along(steps)
  }
  shown <- intersect(steps, check_length(iterations, "iterations") %||% steps)
  if (length(shown) == 0L || is.list(iterations)) {
    abort_ipm("{.arg iterations} must include some of the steps {min(steps)} to {max(steps)}.", class = "bad_argument")
  }
  list(steps = shown, logs = logs[shown, , drop = FALSE])
}
