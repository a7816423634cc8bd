#' Confidence intervals for the growth rate and other metrics
#'
#' Gives a confidence interval for the growth rate, or for any other result of a model, from the sampling errors of its
#' parameters. [intervals] explains what each kind of interval means, and which to report.
#'
#' @section Method:
#' Let \eqn{V} be the covariance matrix of the parameters. It comes from the fitted regressions, and from any `se` or
#' `vcov` that you give. Let \eqn{g} be the vector of a metric's sensitivities to those parameters. The delta method
#' gives the metric the standard error
#' \deqn{\sqrt{g' V g}.}{sqrt(g' V g).}
#' The other two methods compute the metric many times, for drawn parameters or for resampled data, and take quantiles
#' of the results. For a stochastic metric, every method adds the error that comes from having only one finite run.
#'
#' @section Assumptions:
#' All methods assume that the life cycle and the form of each regression are right. The delta method and the draws also
#' trust each regression's standard errors, and take different regressions to be independent. The bootstrap assumes that
#' the individuals or groups that it resamples are independent. A parameter that has no known variance is held fixed,
#' which makes the interval too narrow. A message names every such parameter.
#'
#' @inheritParams parameter_draws
#' @inheritParams sweep_parameters
#' @param object The result of [make_ipm()] or [fit_vital_rates()], or a `proto_ipm`.
#' @param parm The metrics, as for [sweep_parameters()].
#' @param level The confidence level.
#' @param method
#'   * `"delta"`: the estimate plus and minus a multiple of its standard error, from [parameter_sensitivity()]. It is
#'     quick, and takes the metric to be linear in the parameters. A threshold, such as `legal` in `z_1 > legal`, and
#'     the chance of a discrete draw have no derivative. Their slope is taken across 1.7 standard errors on each side,
#'     with a warning that this is rough.
#'   * `"draws"`: quantiles of the metric over `n` rows of [parameter_draws()].
#'   * `"bootstrap"`: for a model fitted to a census, quantiles over `n` resamples of it, each fitted anew on
#'     your `future` plan.
#' @param n The number of draws or resamples.
#' @param resample For the bootstrap, the columns of the census whose groups are drawn whole, or `"id"` for individuals.
#'   A group that is drawn twice counts as two. Crossed groups are each drawn. Of nested ones the outermost is drawn,
#'   with all that it holds. By default: each factor whose effect is zero or drawn, and the sets of a stochastic model;
#'   otherwise individuals.
#' @param ... For `"draws"`, passed to [sweep_parameters()]. `"delta"` takes only `iterations` and, for a stochastic
#'   model, `kernel_seq`.
#' @returns A matrix with a row for each number that the metrics give, and the limits as columns. Its attributes are:
#'   * `estimate`, and the `se` that the parameters or the resamples give it, for each row.
#'   * `run_se`: for a stochastic metric, the error of the run. The limits include it.
#'   * `df`: the degrees of freedom of `se`, where that rests on the variance between a few groups.
#'   * `variance`: a data frame of each `source`, a fit or a parameter, with the `variance` that it gives each `metric`
#'     and its `share`, largest first. For draws, these come from a linear regression of the metric on them.
#'   * `fixed`: every source of error that is left out.
#'   * `draws`: the metrics of each draw or resample. One that failed is NA, and is left out with a warning.
#'
#'   `plot()` shows the distribution of one metric with its interval, or the shares of its variance.
#' @references
#' Efron, B. and Tibshirani, R. J. (1993) *An Introduction to the Bootstrap*. Chapman and Hall.
#'
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' errors <- c(s_int = 0.1, g_int = 0.05, f_int = 0.2)
#' confint(ipm, se = errors)
#' plot(confint(ipm, method = "draws", se = errors, seed = 1))
#' @importFrom stats confint
#' @rawNamespace S3method(confint, proto_ipm, confint.ipmr_ipm)
#' @export
confint.ipmr_ipm <- function(object, parm = "lambda", level = 0.95, method = "delta", n = 1000, ..., se = NULL,
                             vcov = NULL, seed = NULL, checkpoint = NULL, resample = NULL) {
  tails <- interval_tails(level)
  if (identical(method, "delta")) {
    warn_idle(c("n"[!missing(n)], "checkpoint"[!is.null(checkpoint)]), "on the delta method. Name another `method`")
  }
  check_count(n, "n", least = 2, most = job_limits$resamples)
  if (check_choice(method, c("delta", "draws", "bootstrap"), "method") == "bootstrap") {
    if (!is.null(se) || !is.null(vcov)) {
      abort_ipm(
        c("The bootstrap takes no {.arg se} or {.arg vcov}.", i = "Use {.code method = \"draws\"}."),
        class = "bad_argument"
      )
    }
    spread <- bootstrap_spread(object, parm, n, seed, checkpoint, resample, ...)
    return(structure(new_interval(spread, tails, method), indices = index_table(object)))
  }
  warn_idle("resample"[!is.null(resample)], "without the bootstrap")
  proto <- with_callers_functions(object, list(), parent.frame())
  uncertainty <- parameter_uncertainty(proto, se, vcov)
  sweep <- list(proto = proto, table = model_parameters(proto), numbers = names(uncertainty$means), objects = NULL)
  job <- new_sweep_job(sweep, object, parm, job_seed(seed, checkpoint), ...)
  spread <- with_own_stream(if (method == "delta") {
    delta_spread(job, object, uncertainty)
  } else {
    drawn_spread(job, object, uncertainty, n, checkpoint)
  })
  spread$variance <- variance_parts(spread$slopes, uncertainty, names(spread$estimate))
  spread$correction <- small_sample_correction(spread$slopes, uncertainty)
  structure(new_interval(c(spread, uncertainty["fixed"]), tails, method), indices = index_table(object))
}

#' @export
confint.ipmrs_vital_rates <- function(object, parm = "lambda", level = 0.95, ...) {
  confint(as_proto_ipm(object), parm, level, ...)
}

bootstrap_spread <- function(model, metrics, n, seed, checkpoint, resample, ...) {
  seed <- job_seed(seed, checkpoint)
  draws <- bootstrap_metrics(model, metrics, n, ..., resample = resample, seed = seed, checkpoint = checkpoint)
  ipm <- if (inherits(model, "ipmr_ipm")) model else make_ipm(model)
  job <- list(proto = as_proto_ipm(model), seed = seed)
  job[c("metrics", "sources")] <- sweep_metrics(metrics, job$proto, model_kind(ipm))
  estimate <- measure_metrics(job$metrics, ipm)
  scheme <- attr(draws, "scheme")
  list(
    estimate = estimate, draws = matching_draws(draws, estimate), run = with_own_stream(run_error(job, estimate, ipm)),
    correction = resampling_correction(scheme), fixed = attr(draws, "fixed"),
    resample = if (length(scheme$groups) > 0L) scheme$groups
  )
}
