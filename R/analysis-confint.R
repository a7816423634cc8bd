#' Confidence intervals for the growth rate and other metrics
#'
#' Carries the uncertainty of a model's parameters into its metrics. The variances are those of [parameter_draws()]: the
#' fitted models' own, and any that you add. A message names the parameters that have none. They are held fixed, which
#' makes the interval too narrow by whatever they would add.
#'
#' @inheritParams parameter_draws
#' @inheritParams sweep_parameters
#' @param object The result of [make_ipm()] or [fit_vital_rates()], or a `proto_ipm`.
#' @param parm The metrics, as for [sweep_parameters()].
#' @param level The confidence level.
#' @param method
#'   * `"delta"`: the estimate plus and minus a multiple of its standard error, from [parameter_sensitivity()]. It is
#'     quick, and takes the metric to be linear in the parameters.
#'   * `"draws"`: quantiles of the metric over `n` rows of [parameter_draws()].
#'   * `"bootstrap"`: for a model fitted to a census, quantiles over `n` resamples of individuals, each fitted anew.
#' @param n The number of draws or resamples.
#' @param ... For `"draws"`, passed to [sweep_parameters()]. `"delta"` takes only `iterations` and, for a stochastic
#'   model, `kernel_seq`.
#' @returns A matrix with a row for each number that the metrics give, and the limits as columns. Its attributes are:
#'   * `estimate` and `se`, for each row.
#'   * `variance`: a data frame of each `source`, a fit or a parameter, with the `variance` that it gives each `metric`
#'     and its `share`, largest first. For draws, these come from a linear regression of the metric on them.
#'   * `fixed`: the parameters that were held fixed.
#'   * `draws`: the metrics of each draw or resample. One that failed is NA, and is left out with a warning.
#'
#'   `plot()` shows the distribution of one metric with its interval, or the shares of its variance.
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' errors <- c(s_int = 0.1, g_int = 0.05, f_int = 0.2)
#' confint(ipm, se = errors)
#' plot(confint(ipm, method = "draws", se = errors, seed = 1))
#' @importFrom stats confint
#' @rawNamespace S3method(confint, proto_ipm, confint.ipmr_ipm)
#' @export
confint.ipmr_ipm <- function(object, parm = "lambda", level = 0.95, method = "delta", n = 1000, ..., se = NULL,
                             vcov = NULL, seed = NULL, checkpoint = NULL) {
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
    return(new_interval(bootstrap_spread(object, parm, n, seed, checkpoint, ...), tails, method))
  }
  proto <- with_callers_functions(object, list(), parent.frame())
  uncertainty <- parameter_uncertainty(proto, se, vcov)
  sweep <- list(proto = proto, table = model_parameters(proto), numbers = names(uncertainty$means), objects = NULL)
  job <- new_sweep_job(sweep, object, parm, job_seed(seed, checkpoint), ...)
  spread <- with_own_stream(if (method == "delta") {
    delta_spread(job, object, uncertainty)
  } else {
    drawn_spread(job, uncertainty, n, checkpoint)
  })
  spread$variance <- variance_parts(spread$slopes, uncertainty, names(spread$estimate))
  new_interval(c(spread, uncertainty["fixed"]), tails, method)
}

#' @export
confint.ipmrs_vital_rates <- function(object, parm = "lambda", level = 0.95, ...) {
  confint(as_proto_ipm(object), parm, level, ...)
}

#' @export
confint.ipmrs_equilibrium <- function(object, parm, level = 0.95, ...) {
  check_format(object)
  abort_ipm(
    c(
      "{.fn confint} needs the model, and the equilibrium as a metric.",
      i = "Use {.code confint(model, function(ipm) find_equilibrium(ipm)$size)}."
    ),
    class = "bad_argument"
  )
}

# A spread is the `estimate` of each number; its `se` or its `draws`; and its `slopes`, with a row for each parameter.
delta_spread <- function(job, model, uncertainty) {
  if (!all(job$given %in% c("iterations", if (model_kind(job$proto)$is_stochastic) "kernel_seq"))) {
    abort_ipm(
      c("The delta method takes no arguments of a simulation.", i = "Use {.code method = \"draws\"}."),
      class = "bad_argument"
    )
  }
  set.seed(job$seed)
  ipm <- if (is.null(job$template)) build_row(job, job$proto) else model
  slopes <- Map(function(metric, source) {
    found <- parameter_sensitivity(ipm, if (source == "metric") metric else source, job$numbers)
    matrix(found$sensitivity, length(job$numbers))[match(job$numbers, found$parameter), , drop = FALSE]
  }, job$metrics, job$sources)
  slopes <- do.call(cbind, slopes)
  warn_thresholds(job$numbers[rowSums(slopes != 0) %in% 0], job$proto)
  estimate <- measure_metrics(job$metrics, ipm)
  list(estimate = estimate, se = sqrt(colSums(crossprod(uncertainty$root, slopes)^2)), slopes = slopes)
}

# A threshold of size moves no cell of the mesh until it crosses one, so its derivative is zero.
warn_thresholds <- function(flat, proto) {
  in_comparison <- function(call) if (rlang::is_call(call, c("<", "<=", ">", ">="))) all.vars(call)
  thresholds <- intersect(flat, names_in_calls(model_code(proto), in_comparison))
  if (length(thresholds) > 0L) {
    warn_ipm(
      c(
        "The delta method misses the uncertainty of the threshold{?s} {.var {thresholds}}.",
        i = "Use {.code method = \"draws\"}."
      ),
      class = "flat_parameter"
    )
  }
}

drawn_spread <- function(job, uncertainty, n, checkpoint) {
  check_memory(8 * n * (16 + 6 * length(job$numbers)), "The draws", "Lower {.arg n}.")
  warn_regulated_growth(job)
  estimate <- metric_numbers(suppressMessages(without_build_warnings(model_metrics(job, job$proto))))
  rows <- draw_parameters(uncertainty, n, job$seed)
  outcome <- run_sweep_job(job, rows, checkpoint)
  warn_failures(outcome$reasons, "draws", "are left out, which may bias the interval")
  draws <- matching_draws(sweep_matrix(outcome$frames, n), estimate)
  list(estimate = estimate, draws = draws, slopes = regression_slopes(as.matrix(rows), draws))
}

bootstrap_spread <- function(model, metrics, n, seed, checkpoint, ...) {
  draws <- bootstrap_metrics(model, metrics, n, ..., seed = job_seed(seed, checkpoint), checkpoint = checkpoint)
  ipm <- if (inherits(model, "ipmr_ipm")) model else make_ipm(model)
  estimate <- measure_metrics(as_metrics(metrics, model), ipm)
  list(estimate = estimate, draws = matching_draws(draws, estimate))
}

matching_draws <- function(draws, estimate) {
  draws <- draws[, match(names(estimate), colnames(draws)), drop = FALSE]
  colnames(draws) <- names(estimate)
  draws
}

# NA where there are too few draws to tell.
regression_slopes <- function(parameters, draws) {
  slopes <- vapply(seq_len(ncol(draws)), function(column) {
    is_kept <- is.finite(draws[, column])
    if (sum(is_kept) <= 2L * ncol(parameters) + 1L) {
      return(rep(NA_real_, ncol(parameters)))
    }
    centred <- scale(parameters[is_kept, , drop = FALSE], scale = FALSE)
    found <- stats::lm.fit(cbind(1, centred), draws[is_kept, column])$coefficients[-1L]
    # Of two parameters that always move together, the first takes the slope of both.
    replace(found, is.na(found), 0)
  }, numeric(ncol(parameters)))
  matrix(slopes, ncol(parameters))
}

variance_parts <- function(slopes, uncertainty, metrics) {
  parts <- rowsum(crossprod(uncertainty$root, slopes)^2, uncertainty$sources, reorder = FALSE)
  table <- data.frame(
    metric = metrics[col(parts)], source = rownames(parts)[row(parts)],
    variance = c(parts), share = c(parts) / colSums(parts)[col(parts)]
  )
  table_rows(table, order(c(col(parts)), -table$variance))
}

new_interval <- function(spread, tails, method) {
  if (is.null(spread$draws)) {
    limits <- spread$estimate + outer(spread$se, stats::qnorm(tails))
  } else {
    limits <- t(apply(spread$draws, 2L, stats::quantile, tails, na.rm = TRUE, names = FALSE))
    spread$se <- apply(spread$draws, 2L, stats::sd, na.rm = TRUE)
  }
  names <- names(spread$estimate)
  dimnames(limits) <- list(names, paste(format(100 * tails, trim = TRUE, scientific = FALSE, digits = 3L), "%"))
  structure(
    limits,
    class = c("ipmrs_interval", "matrix", "array"), ipmrs_format = format_version, method = method,
    estimate = spread$estimate, se = stats::setNames(spread$se, names),
    variance = spread$variance, fixed = spread$fixed, draws = spread$draws
  )
}

#' @rdname confint.ipmr_ipm
#' @param x The result of `confint()`.
#' @export
print.ipmrs_interval <- function(x, ...) {
  check_format(x)
  print(cbind(x[, , drop = FALSE], estimate = attr(x, "estimate"), se = attr(x, "se")), digits = 4L)
  parts <- attr(x, "variance")
  parts <- utils::head(parts[parts$metric == rownames(x)[1L] & is.finite(parts$share), ], 5L)
  count <- sum(!is.na(attr(x, "draws")[, 1L]))
  writeLines(strwrap(exdent = 2L, c(
    switch(attr(x, "method"),
      delta = "By the delta method.",
      draws = sprintf("From %d draws of the parameters.", count),
      bootstrap = sprintf("From %d resamples of the census.", count)
    ),
    if (NROW(parts) > 0L) {
      sprintf("Variance of %s: %s.", rownames(x)[1L], toString(sprintf("%s %.1f%%", parts$source, 100 * parts$share)))
    },
    if (length(attr(x, "fixed")) > 0L) cli::pluralize("{length(attr(x, 'fixed'))} parameter{?s} held fixed.")
  )))
  invisible(x)
}
