# Intervals by the delta method and from draws of the parameters. `confint()` itself can also resample a census.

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
  warn_thresholds(job$proto, uncertainty$means, is_flat = rowSums(slopes != 0) %in% 0)
  estimate <- measure_metrics(job$metrics, ipm)
  list(estimate = estimate, se = sqrt(colSums(crossprod(uncertainty$root, slopes)^2)), slopes = slopes)
}

# A threshold of size moves no cell of the mesh until it crosses one, so a derivative misses all that it does there.
# A parameter that `is_flat`, with a derivative of zero, counts in any comparison or rounding.
warn_thresholds <- function(proto, values, is_flat) {
  commonly <- common_random_numbers()
  switches_of <- function(proto) commonly(with_inspection(proto, session_switches, spec_with_environment(proto)))
  switches <- switches_of(proto)
  # A parameter can reach a threshold through anything that R computes, so this moves them to see, by bisection.
  moving <- function(names, watched) {
    if (length(names) == 0L || length(watched) == 0L) {
      return(NULL)
    }
    moved <- with_parameters(proto, values[names] + 1e-6 * (abs(values[names]) + 1e-3) * (2 + sin(seq_along(names))))
    if (identical(switches_of(moved)$fingerprints[watched], switches$fingerprints[watched])) {
      return(NULL)
    }
    if (length(names) == 1L) names else unlist(lapply(split(names, seq_along(names) %% 2L), moving, watched))
  }
  flat <- moving(names(values)[is_flat], seq_along(switches$fingerprints))
  thresholds <- intersect(names(values), c(flat, moving(names(values)[!is_flat], switches$jumps)))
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

# The compiler inspects only kernels, so the first is given the expressions that draw the environment.
spec_with_environment <- function(proto) {
  spec <- model_spec(proto, model_kind(proto))
  spec$kernels[[1L]]$formula <- as.call(c(quote(`{`), unname(environment_exprs(proto)), spec$kernels[[1L]]$formula))
  spec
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
