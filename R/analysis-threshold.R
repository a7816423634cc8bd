#' The value of a parameter at which a metric meets a target
#'
#' Finds the value of a parameter at which \eqn{\lambda} is 1, such as the largest sustainable harvest, or the
#' temperature at the edge of a species' range. In general, it solves \eqn{m(\theta) = target} for any metric \eqn{m} of
#' a parameter \eqn{\theta}, while all other parameters stay fixed.
#'
#' The metric must be above the target at one end of `interval` and below it at the other. If it crosses the target more
#' than once, Brent's method finds only one of the crossings, so first plot a [sweep_parameters()] over the interval.
#'
#' A stochastic model is run with the same random numbers at each value. The answer carries the error of that one
#' simulation, which more `iterations` or a larger `nsim` make smaller.
#'
#' @inheritParams sweep_parameters
#' @param parameter The name of a parameter, a coefficient or a covariate, as for a column in [sweep_parameters()].
#' @param interval The two values between which to look.
#' @param metric The name of an analysis, or a `function(ipm)` that gives a number.
#' @param target The value to meet. For `"lambda"` it is never a logarithm, also in a stochastic model. For
#'   `"log_lambda"` the default is 0.
#' @returns The value. If the metric gives several numbers, as for parameter sets, a named value for each; one that does
#'   not cross the target is then NA, with a warning.
#' @references
#' Brent, R. P. (1973) *Algorithms for Minimization without Derivatives*. Prentice-Hall.
#' @examples
#' find_threshold(example_proto_ipm(), "f_int", c(-4, 0))
#' @export
find_threshold <- function(model, parameter, interval, metric = "lambda", target = 1, ..., seed = NULL,
                           usr_funs = list()) {
  check_string(parameter, "parameter")
  interval <- check_interval(interval)
  proto <- with_callers_functions(model, usr_funs, parent.frame())
  sweep <- read_sweep(proto, stats::setNames(list(interval), parameter))
  job <- new_sweep_job(sweep, model, metric, job_seed(seed), ...)
  with_own_stream(warn_regulated_growth(job))
  target <- threshold_target(job, metric, if (!missing(target) || !is_metric(metric, "log_lambda")) target)
  gaps <- function(value) threshold_metric(job, value) - target
  # The model's own warnings come once.
  ends <- list(gaps(interval[1L]), suppressMessages(without_build_warnings(gaps(interval[2L]))))
  crosses <- check_crossing(ends, target, parameter)
  job$kept <- new.env(parent = emptyenv())
  on.exit(if (!is.null(job$kept$run)) close_session(job$kept$run$session))
  measure <- function(value) compiled_metric(job, value, length(crosses)) %||% threshold_metric(job, value)
  solve <- function(position) {
    at_ends <- c(ends[[1L]][[position]], ends[[2L]][[position]])
    find_crossing(function(value) measure(value)[[position]] - target, interval, at_ends)
  }
  roots <- replace(rep(NA_real_, length(crosses)), crosses, vapply(which(crosses), solve, 0))
  if (length(roots) > 1L) stats::setNames(roots, names(ends[[1L]])) else roots
}

threshold_target <- function(job, metric, target) {
  if (length(job$metrics) != 1L) {
    abort_ipm("{.arg metric} must be one metric.", class = "bad_metric")
  }
  is_logged <- job$sources == "log_lambda" && is_metric(metric, "lambda")
  target <- target %||% 0
  if (!is_number(target) || !is.finite(target) || (is_logged && target <= 0)) {
    abort_ipm("{.arg target} must be a finite number, and for a growth rate a positive one.", class = "bad_argument")
  }
  if (is_logged) log(target) else target
}

# The same `count` numbers as `threshold_metric()`, from a model that is compiled once. NULL leaves the value to that.
compiled_metric <- function(job, value, count) {
  if (is.null(job$kept$has_declined)) {
    solved <- with_own_stream(solve_in_engine(job, new_data_frame(stats::setNames(list(value), job$numbers))))
    job$kept$has_declined <- if (is.null(solved)) TRUE
    if (length(solved$values) == count && !anyNA(solved$values)) solved$values[, 1L]
  }
}

threshold_metric <- function(job, value) {
  proto <- with_parameters(job$proto, stats::setNames(value, job$numbers), job$table)
  fail <- function(error) {
    abort_ipm(
      c("The metric has no value where {.var {job$numbers}} is {signif(value, 6)}.", i = "Narrow {.arg interval}."),
      class = "no_threshold", parent = error
    )
  }
  result <- explain_error(with_own_stream(model_metrics(job, proto)), fail)
  numbers <- metric_vector(result[[1L]], names(result))
  if (anyNA(numbers)) fail(NULL) else numbers
}

check_crossing <- function(ends, target, parameter) {
  crosses <- sign(ends[[1L]]) * sign(ends[[2L]]) <= 0
  if (!all(crosses)) {
    first <- which(!crosses)[1L]
    values <- signif(c(ends[[1L]][[first]], ends[[2L]][[first]]) + target, 6L)
    signal <- if (any(crosses)) warn_ipm else abort_ipm
    signal(
      c(
        "{.var {names(crosses)[first]}} is {values[1]} and {values[2]} at the ends of {.arg interval}.",
        i = "Choose values of {.var {parameter}} that put it on either side of {signif(target, 6)}."
      ),
      class = "no_threshold"
    )
  }
  crosses
}

find_crossing <- function(gap, interval, ends) {
  # A population that dies out has an infinite gap, which the solver cannot take.
  bounded <- function(gaps) pmin(pmax(gaps, -1e100), 1e100)
  solved <- suppressMessages(without_build_warnings(stats::uniroot(
    function(value) bounded(gap(value)), interval,
    f.lower = bounded(ends[1L]), f.upper = bounded(ends[2L]), tol = 1e-13 * diff(interval)
  )))
  if (abs(solved$f.root) > 1e-6 * min(max(abs(ends)), 1e3)) {
    warn_ipm(
      "The metric jumps past the target at {signif(solved$root, 6)}, and misses it by {signif(abs(solved$f.root), 2)}.",
      class = "threshold_jump"
    )
  }
  solved$root
}
