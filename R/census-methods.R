#' Coefficients, predictions and residuals of a census fit
#'
#' `coef()` and `vcov()` give all that was estimated, under the names that the model's parameters have, such as
#' `survival_mod[size]` and `growth_sd`. The effects of observed groups are among them. Different rates are taken as
#' independent. [tidy()], `summary()` and `as.data.frame()` give the same as a table.
#'
#' `predict()` gives each vital rate for each row. For a probability or a count, that is its mean. For a size, it is the
#' mean of the response, or the median of a SHASH distribution, transformed back to the scale of size.
#'
#' `residuals()` gives quantile residuals by default (Dunn and Smyth 1996): \eqn{\Phi^{-1}(F(y))}{qnorm(F(y))}, where
#' \eqn{F} is the fitted distribution function. They are standard normal if the model is right, whatever its family. For
#' a binary or count response they are randomised, in the same way at each call. A rate that has only a mean, such as a
#' quasi-Poisson one, has none.
#'
#' @param object The result of [fit_vital_rates()].
#' @param newdata A data frame with `size` and the covariates. By default the census, where a rate is NA in the rows
#'   that it was not fitted to.
#' @param typical The names of grouping factors whose effects are zero. `newdata` need not have them.
#' @param type `"quantile"`, or `"response"` for the observed value less the predicted one.
#' @param ... Not used.
#' @returns A named vector, a matrix, or a data frame with a column for each rate.
#' @references
#' Dunn, P. K. and Smyth, G. K. (1996) Randomized quantile residuals. *Journal of Computational and Graphical
#' Statistics* 5, 236-244.
#' @examples
#' census <- read_census(system.file("extdata", "simulated-census.csv", package = "ipmrs"))
#' fit <- fit_vital_rates(
#'   census, surv ~ size, sizeNext ~ size, list(fec0 ~ size, fec1 ~ size, est = "observed")
#' )
#' coef(fit)
#' predict(fit, data.frame(size = 1:3))
#' qqnorm(residuals(fit)$growth)
#' @name vital_rates_methods
#' @importFrom stats coef vcov residuals
NULL

#' @rdname vital_rates_methods
#' @export
coef.ipmrs_vital_rates <- function(object, ...) {
  table <- estimates_table(census_design(object))
  stats::setNames(table$estimate, table$parameter)
}

#' @rdname vital_rates_methods
#' @export
vcov.ipmrs_vital_rates <- function(object, ...) {
  design <- census_design(object)
  table <- estimates_table(design)
  covariance <- diag(table$std.error^2, nrow(table))
  dimnames(covariance) <- list(table$parameter, table$parameter)
  for (rate in Filter(function(rate) rate$kind == "regression", design$rates)) {
    own <- which(table$rate == rate$name & table$kind %in% c("fixed", "group"))
    covariance[own, own] <- catch_error(fit_covariance(rate$model)) %||% NA
  }
  for (shares in share_covariances(design, stats::setNames(table$std.error, table$parameter))) {
    covariance[rownames(shares), rownames(shares)] <- shares
  }
  covariance
}

# A row for each number that was estimated. Its `kind` is "fixed", "group", "spread" or "counted".
estimates_table <- function(design) {
  stacked_rows(lapply(unname(design$rates), function(rate) {
    numbers <- if (rate$kind == "regression") fit_estimates(rate$model)
    numbers$parameter <- sprintf("%s_mod[%s]", rate$name, numbers$term)
    plain <- if (rate$kind %in% c("share", "observed")) c(rate = rate$value) else c(rate$spread, numeric())
    names <- if (rate$kind == "regression") sprintf("%s_%s", rate$name, names(plain)) else rep(rate$name, length(plain))
    plain <- list(
      term = as.character(names(plain)), estimate = unname(plain), std.error = unname(c(rate$errors, numeric())[names]),
      kind = rep(if (rate$kind == "regression") "spread" else "counted", length(plain)), parameter = names
    )
    table <- stacked_rows(list(new_data_frame(numbers), new_data_frame(plain)))
    new_data_frame(c(list(rate = rep(rate$name, nrow(table))), table))
  }))
}

#' @rdname vital_rates_methods
#' @export
predict.ipmrs_vital_rates <- function(object, newdata = NULL, typical = NULL, ...) {
  warn_unused(...names(), "predict", names(formals()))
  design <- census_design(object)
  check_known_names(
    typical, Filter(function(name) is_only_random(name, design$rates), names(design$census)), "random effect"
  )
  rates <- Filter(function(rate) rate$kind != "number", design$rates)
  if (is.null(newdata)) {
    return(by_fitted_row(design, rates, function(rate, rows) predicted_rate(rate, design, rows, typical)))
  }
  if (!is.data.frame(newdata)) {
    abort_ipm("{.arg newdata} must be a data frame.", class = "bad_argument")
  }
  needed <- unlist(lapply(rates, function(rate) c(rate$columns, rate$option$columns)))
  source_columns(intersect(setdiff(c("size", needed), typical), names(design$census)), names(newdata))
  new_data_frame(lapply(rates, predicted_rate, design, newdata, typical), nrow(newdata))
}

#' @importFrom stats fitted
#' @export
fitted.ipmrs_vital_rates <- function(object, ...) {
  predict.ipmrs_vital_rates(object, ...)
}

#' @export
summary.ipmrs_vital_rates <- function(object, ...) {
  tidy.ipmrs_vital_rates(object, ...)
}

#' @export
as.data.frame.ipmrs_vital_rates <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint: object_name_linter.
  tidy.ipmrs_vital_rates(x, ...)
}

predicted_rate <- function(rate, design, rows, typical = NULL) {
  if (isTRUE(rate$is_size)) {
    return(size_summary(rate, rows, typical)$middle)
  }
  rate_of(as.name(rate$name), design, rows, typical)
}

# A column for each rate, with `of(rate, rows)` in the rows of the census that it rests on.
by_fitted_row <- function(design, rates, of) {
  new_data_frame(rows = nrow(design$census), lapply(rates, function(rate) {
    at <- which(rate$rows %||% (!is.na(design$census$size)))
    values <- if (length(at) > 0L) of(rate, design$census[at, , drop = FALSE]) else NA
    replace(rep(NA_real_, nrow(design$census)), at, values)
  }))
}

# The regressions whose rows are individuals.
individual_regressions <- function(design) {
  Filter(function(rate) rate$kind == "regression" && !is_recruitment(rate) && any(rate$rows), design$rates)
}

#' @rdname vital_rates_methods
#' @export
residuals.ipmrs_vital_rates <- function(object, type = "quantile", ...) {
  warn_unused(...names(), "residuals", names(formals()))
  design <- census_design(object)
  is_quantile <- check_choice(type, c("quantile", "response"), "type") == "quantile"
  with_seed(1L, by_fitted_row(design, individual_regressions(design), function(rate, rows) {
    seen <- if (rate$is_size) rows$sizeNext else observed_response(rate$option$formula, rows) %||% NA
    if (is_quantile) quantile_residuals(rate, rows, seen) else seen - predicted_rate(rate, design, rows)
  }))
}

quantile_residuals <- function(rate, rows, seen) {
  law <- response_law(rate)
  if (is.null(law)) {
    return(NA)
  }
  values <- rate_values(list(rate), rows)
  seen <- if (rate$is_size) for_rows(law_scale(rate)$response, values, rows) else seen
  below <- for_rows(law$cdf, values, rows, .y = seen)
  if (isTRUE(law$is_whole)) {
    below <- below - stats::runif(nrow(rows)) * (below - pmax(for_rows(law$cdf, values, rows, .y = seen - 1), 0))
  }
  stats::qnorm(below)
}

#' @rdname tidy
#' @method tidy ipmrs_vital_rates
#' @export
tidy.ipmrs_vital_rates <- function(x, conf.level = 0.95, groups = FALSE, ...) { # nolint: object_name_linter.
  design <- census_design(x)
  table <- estimates_table(design)
  table <- table[check_flag(groups, "groups") | table$kind != "group", c(
    "rate", "term", "kind", "estimate", "std.error"
  )]
  spreads <- lapply(Filter(function(rate) rate$kind == "regression", unname(design$rates)), function(rate) {
    own <- effect_spreads(rate$model)[c("term", "estimate")]
    new_data_frame(c(own, lapply(list(rate = rate$name, kind = "random"), rep, length(own$term))))
  })
  table <- stacked_rows(c(list(table), spreads))
  limits <- lapply(stats::qnorm(interval_tails(conf.level)), function(z) table$estimate + z * table$std.error)
  table[c("conf.low", "conf.high", "n")] <- c(limits, list(x$table$n[match(table$rate, x$table$rate)]))
  table_rows(table, order(match(table$rate, names(design$rates))))
}
