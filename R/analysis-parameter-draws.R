#' Draw parameters from their sampling distribution
#'
#' Draws sets of parameters that are plausible given the data. Pass them to [sweep_parameters()] or
#' [simulate()][simulate.proto_ipm], to see how the uncertainty of the vital rates carries into a result.
#'
#' @section Method:
#' The estimates \eqn{\hat\theta}{theta_hat} of each fitted regression are drawn together. They are its coefficients,
#' the random effects of its observed groups, and its residual standard deviation if a vital rate calls [sigma()]. A
#' Bayesian fit gives its own posterior draws, in a random order. For any other fit, with the covariance matrix \eqn{V},
#' \deqn{\theta \sim N(\hat\theta, V).}{theta ~ Normal(theta_hat, V).}
#' A parameter whose standard error you give is drawn from a normal distribution too. [predict_rate()] lists the kinds
#' of fit that can be used.
#'
#' @section Assumptions:
#' Different regressions are taken to be independent. A parameter that has no known variance is held fixed, and a
#' message names it. A normal draw can put a standard deviation or a probability outside its range. If that happens,
#' write the parameter on the log or logit scale. Normal draws also take the variances of random effects as known, which
#' [confint()][confint.ipmr_ipm] allows for in its limits.
#'
#' @inheritParams sweep_parameters
#' @param n The number of draws.
#' @param se Named standard errors, such as `c(g_sd = 0.02)`. They replace any that the model has; 0 holds a parameter
#'   fixed. A name that several kernels hold gets one draw for all of them, and `P:g_sd` is that of kernel `P` alone.
#' @param vcov A covariance matrix whose row names are parameters, or a named list of them: for coefficients that were
#'   copied from a fit into `data_list` as plain numbers.
#' @returns A data frame with a row for each draw, for [sweep_parameters()] or [simulate()][simulate.proto_ipm]. Its
#'   attribute `fixed` names what was held fixed.
#' @references
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#'
#' Henderson, C. R. (1975) Best linear unbiased estimation and prediction under a selection model. *Biometrics* 31,
#' 423-447.
#' @seealso [intervals]
#' @examples
#' model <- example_proto_ipm()
#' draws <- parameter_draws(model, 500, se = c(s_int = 0.1, g_int = 0.05, f_int = 0.2), seed = 1)
#' plot(sweep_parameters(model, draws))
#' @export
parameter_draws <- function(model, n = 1000, se = NULL, vcov = NULL, seed = NULL) {
  check_count(n, "n", most = job_limits$rows)
  draw_parameters(parameter_uncertainty(as_proto_ipm(model), se, vcov), n, job_seed(seed))
}

# More draws begin with the same ones.
draw_parameters <- function(uncertainty, n, seed) {
  root <- uncertainty$root
  check_memory(16 * n * nrow(root), "The draws", "Lower {.arg n}.")
  draws <- matrix(0, n, nrow(root), dimnames = list(NULL, rownames(root)))
  # `rnorm()` cannot be interrupted, so it draws a block at a time.
  block <- ceiling(2e6 / ncol(root))
  with_seed(seed, for (first in seq(1, n, by = block)) {
    check_interrupt()
    rows <- first:min(first + block - 1, n)
    draws[rows, ] <- t(uncertainty$means + root %*% matrix(stats::rnorm(length(rows) * ncol(root)), ncol(root)))
  })
  for (k in seq_along(uncertainty$posteriors)) {
    deviations <- uncertainty$posteriors[[k]]
    rows <- with_seed(with_seed(seed, draw_seeds(k)[k]), posterior_rows(deviations, n))
    draws[, colnames(deviations)] <- deviations[rows, ] + rep(uncertainty$means[colnames(deviations)], each = n)
  }
  structure(as.data.frame(draws), fixed = uncertainty$fixed)
}

# Without weights, no draw is used twice before all have been used.
posterior_rows <- function(draws, n) {
  weights <- attr(draws, "weights")
  if (is.null(weights)) rep_len(sample.int(nrow(draws)), n) else sample.int(nrow(draws), n, TRUE, weights)
}
