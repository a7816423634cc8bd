#' Use a fit to counts
#'
#' The estimates of [fit_ipm()], their intervals, the fitted counts, and the fitted model.
#'
#' `coef()` and `vcov()` are on the parameters' own scale. After sampling, they are the posterior mean and covariance,
#' and intervals are quantiles of the draws. A parameter that the counts do not determine has an infinite variance.
#'
#' A Wald interval is the estimate plus or minus a multiple of its standard error, on the log scale for a size or a
#' spread, and cut at the bounds. A profile interval holds the values at which the log-likelihood, at its best in all
#' other parameters, is within half a chi-squared quantile of its peak. It is the better one near a bound, and where
#' parameters trade off. Where `theta` or `sigma` is estimated from \eqn{n} counts with \eqn{p} other parameters, both
#' kinds take Student's quantile on \eqn{n - p} degrees of freedom, times \eqn{\sqrt{n / (n - p)}}, in place of the
#' normal one.
#'
#' `logLik()` is that of the counts, with its constants and without any prior, at the mode. With `vary`, it is the
#' Laplace approximation. Pearson residuals are divided by the family's standard deviation, and for `"lognormal"` are on
#' the log scale.
#'
#' `as_proto_ipm()` gives the model at the estimates, with their covariance or their draws, so that
#' [confint()][confint.ipmr_ipm] and [parameter_draws()] carry the uncertainty of the fit. Its start is the fitted one
#' at time 0, where each parameter set has one population. It is the model of a typical year: the deviations of `vary`
#' are in the forecasts of [simulate()][simulate.ipmrs_fit] alone.
#'
#' `plot()` shows the counts against the fit, summed by time and by bin. The line is the fitted count, the inner band
#' its 95% interval, and the outer band holds 95% of the counts that the fit expects.
#'
#' @param object,x The result of [fit_ipm()].
#' @param parm The names or positions of some estimates. By default, all.
#' @param level The level of the intervals.
#' @param method `"wald"` or `"profile"`, for a fit that was not sampled. A spread whose estimate is at its limit always
#'   gets a profile.
#' @param type `"pearson"`, or `"response"` for the count less the fitted count.
#' @param row.names,optional Not used.
#' @param ... For `plot()`, passed to [graphics::plot.default()].
#' @returns `confint()` gives a matrix with a row for each estimate. `fitted()` and `residuals()` give a number for each
#'   row of the counts. `as.data.frame()` gives the table of estimates, with the `lower` and `upper` ends of 95% Wald or
#'   posterior intervals. `posterior::as_draws_df()` gives the sampler's draws, deviations included, or else 4,000 draws
#'   from the normal approximation.
#' @examples
#' counts <- data.frame(time = 1:6, count = c(131, 140, 139, 155, 151, 160))
#' fit <- fit_ipm(example_proto_ipm(), counts, "f_int")
#' confint(fit)
#' AIC(fit)
#' confint(make_ipm(as_proto_ipm(fit)))
#' @name ipmrs_fit
#' @export
coef.ipmrs_fit <- function(object, ...) {
  stats::setNames(check_format(object)$estimates$estimate, object$estimates$parameter)
}

fit_state <- function(fit) {
  attr(check_format(fit), "state")
}

# Of all the inputs, on their own scale.
input_covariance <- function(state) {
  if (!is.null(state$draws)) {
    return(stats::cov(t(state$draws)))
  }
  covariance <- tcrossprod(state$root * working_slopes(state$values, state$problem$inputs$is_log))
  unknown <- c(state$unknown, state$limited)
  covariance[unknown, ] <- covariance[, unknown] <- NA
  covariance[cbind(state$unknown, state$unknown)] <- Inf
  covariance
}

#' @rdname ipmrs_fit
#' @importFrom stats coef vcov logLik fitted residuals nobs
#' @export
vcov.ipmrs_fit <- function(object, ...) {
  state <- fit_state(object)
  shown <- named_inputs(state$problem$inputs)
  structure(input_covariance(state)[shown, shown, drop = FALSE], dimnames = rep(list(object$estimates$parameter), 2L))
}

#' @rdname ipmrs_fit
#' @export
logLik.ipmrs_fit <- function(object, ...) {
  state <- fit_state(object)
  inputs <- state$problem$inputs
  structure(state$log_likelihood, df = sum(inputs$is_free[named_inputs(inputs)]), nobs = nobs(object), class = "logLik")
}

#' @rdname ipmrs_fit
#' @export
nobs.ipmrs_fit <- function(object, ...) {
  sum(fit_state(object)$problem$surveys$is_used)
}

#' @rdname ipmrs_fit
#' @export
confint.ipmrs_fit <- function(object, parm, level = 0.95, method = "wald", ...) {
  state <- fit_state(object)
  warn_unused(...names(), "confint", names(formals()))
  inputs <- state$problem$inputs
  tails <- interval_tails(level)
  names <- object$estimates$parameter
  names <- if (missing(parm)) names else if (is.numeric(parm)) names[parm] else parm
  wanted <- input_positions(names, inputs, "parm")
  is_profiled <- check_choice(method, c("wald", "profile"), "method") == "profile"
  if (is_profiled && !is.null(state$draws)) {
    abort_ipm("A sampled fit has the quantiles of its draws as intervals. Leave out {.arg method}.", "bad_argument")
  }
  limits <- plain_intervals(state, wanted, tails)
  is_profiled <- inputs$is_free[wanted] & (is_profiled | wanted %in% state$limited)
  if (any(is_profiled)) {
    limits[is_profiled, ] <- profile_intervals(object, wanted[is_profiled], level)
  }
  structure(limits, dimnames = list(names, tail_labels(tails)))
}

# Quantiles of the draws, or Wald intervals.
plain_intervals <- function(state, wanted, tails) {
  if (!is.null(state$draws)) {
    return(t(apply(state$draws[wanted, , drop = FALSE], 1L, stats::quantile, tails, names = FALSE)))
  }
  inputs <- state$problem$inputs
  errors <- replace(replace(sqrt(rowSums(state$root^2)), state$unknown, Inf), state$limited, NA)
  ends <- vapply(interval_quantiles(state, tails), function(quantile) {
    from_working(to_working(state$values, inputs$is_log) + quantile * errors, inputs$is_log)
  }, errors)
  pmin(pmax(matrix(ends, ncol = 2L), inputs$lower), inputs$upper)[wanted, , drop = FALSE]
}

#' @rdname ipmrs_fit
#' @export
fitted.ipmrs_fit <- function(object, ...) {
  check_format(object)$counts$fitted
}

# The expected count of each row. Shares are scaled to the total of their survey.
fitted_counts <- function(projection, problem) {
  surveys <- problem$surveys
  expected <- projection$values[seq_along(surveys$count)]
  if (problem$family != "multinomial") {
    return(expected)
  }
  totals <- function(values) stats::ave(replace(values, is.na(surveys$count), 0), surveys$survey, FUN = sum)
  replace(expected * totals(surveys$count) / totals(expected), totals(expected) == 0, 0)
}

# A matrix with a column of expected counts for each of `n` draws. Normal draws go through the first derivatives of the
# logs, since a straight line leaves a curved ridge of the likelihood.
expected_draws <- function(fit, n, objective) {
  state <- attr(fit, "state")
  expected <- function(values) {
    projection <- try_projection(objective, values)
    if (!is.null(projection)) fitted_counts(projection, state$problem)
  }
  if (!is.null(state$draws)) {
    return(do.call(cbind, apply(draw_inputs(fit, n), 2L, expected, simplify = FALSE)))
  }
  is_log <- state$problem$inputs$is_log
  here <- expected(state$values)
  slopes <- vapply(seq_len(ncol(state$root)), function(column) {
    at <- function(step) expected(from_working(to_working(state$values, is_log) + step * state$root[, column], is_log))
    ((at(1e-5) %||% here) - (at(-1e-5) %||% here)) / 2e-5 / replace(here, here == 0, 1)
  }, here)
  here * exp(matrix(slopes, length(here)) %*% matrix(stats::rnorm(ncol(state$root) * n), ncol = n))
}

fit_dispersion <- function(fit) {
  fit$estimates$estimate[match("dispersion", attr(fit, "state")$problem$inputs$kind)]
}

#' @rdname ipmrs_fit
#' @export
residuals.ipmrs_fit <- function(object, type = "pearson", ...) {
  problem <- fit_state(object)$problem
  count <- problem$surveys$count
  expected <- fitted(object)
  if (check_choice(type, c("pearson", "response"), "type") == "response") {
    return(count - expected)
  }
  if (problem$family == "lognormal") {
    return(log(count / expected) / fit_dispersion(object))
  }
  variance <- expected + if (problem$family == "negbin") expected^2 / fit_dispersion(object) else 0
  ifelse(count == expected, 0, (count - expected) / sqrt(variance))
}

#' @rdname ipmrs_fit
#' @export
as.data.frame.ipmrs_fit <- function(x, row.names = NULL, optional = FALSE, ...) {
  state <- fit_state(x)
  limits <- plain_intervals(state, named_inputs(state$problem$inputs), c(0.025, 0.975))
  new_data_frame(append(as.list(x$estimates), list(lower = limits[, 1L], upper = limits[, 2L]), 3L))
}

#' @export
summary.ipmrs_fit <- function(object, ...) {
  as.data.frame(object)
}

#' @rdname tidy
#' @method tidy ipmrs_fit
#' @export
tidy.ipmrs_fit <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  state <- fit_state(x)
  limits <- plain_intervals(state, named_inputs(state$problem$inputs), interval_tails(conf.level))
  new_data_frame(list(
    term = x$estimates$parameter, estimate = x$estimates$estimate, std.error = x$estimates$se,
    conf.low = limits[, 1L], conf.high = limits[, 2L]
  ))
}

#' @rdname ipmrs_fit
#' @export
as_proto_ipm.ipmrs_fit <- function(x, ...) {
  state <- fit_state(x)
  problem <- state$problem
  own <- seq_along(problem$estimated)
  proto <- with_fitted_start(model_at(problem, x$estimates$estimate), state)
  known <- setdiff(own, if (is.null(state$draws)) state$unknown)
  if (length(known) < length(own)) {
    warn_ipm(
      c(
        "The counts do not determine {.var {problem$estimated[!own %in% known]}}, so the model holds {?it/them} fixed.",
        i = "Its intervals will be too narrow. Fit again with fewer parameters, or with a {.arg prior}."
      ),
      class = "confounded"
    )
  }
  if (length(problem$varied) > 0L) {
    inform_ipm(
      "This is the model of a typical year. {.code simulate(fit)} also draws {.var {problem$varied}}.", "typical_year"
    )
  }
  if (length(known) > 0L) {
    names <- problem$estimated[known]
    draws <- if (!is.null(state$draws)) structure(t(state$draws[known, , drop = FALSE]), dimnames = list(NULL, names))
    own <- list(covariance = vcov(x)[known, known, drop = FALSE], draws = draws)
    sources <- c(attr(proto, "estimates"), list(counts = own))
    attr(proto, "estimates") <- stats::setNames(sources, make.unique(names(sources), "_"))
  }
  proto
}

# The fitted start takes the place of the model's own, if each of its populations was fitted once.
with_fitted_start <- function(proto, state) {
  problem <- state$problem
  populations <- problem$populations
  sets <- length(problem$layout$populations)
  if (problem$has_own_start) {
    return(proto)
  }
  starts <- if (length(populations$label) == 1L) {
    rep(state$first, sets)
  } else if (length(populations$label) == sets && length(populations$stepwise) == 0L) {
    levels <- vapply(seq_len(sets), first_level, 0L, populations = populations)
    if (is_joint(populations)) state$first else if (!anyDuplicated(levels)) state$first[order(levels)]
  }
  if (is.null(starts)) proto else with_population(proto, unlist(starts), problem$layout)
}

#' @rdname ipmrs_fit
#' @exportS3Method posterior::as_draws_df
as_draws_df.ipmrs_fit <- function(x, ...) {
  state <- fit_state(x)
  inputs <- state$problem$inputs
  draws <- state$draws %||% with_seed(1L, draw_inputs(x, 4000L))
  shown <- which(inputs$kind != "count")
  shape <- c(ncol(draws) / (state$chains %||% 1L), state$chains %||% 1L, length(shown))
  posterior::as_draws_df(array(t(draws[shown, , drop = FALSE]), shape, list(NULL, NULL, inputs$name[shown])))
}

#' @rdname ipmrs_fit
#' @exportS3Method posterior::as_draws
as_draws.ipmrs_fit <- function(x, ...) {
  as_draws_df.ipmrs_fit(x)
}
