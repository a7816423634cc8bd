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

# A spread is the `estimate` of each number; its `se` or its `draws`; its `slopes`, with a row for each parameter; and
# the error of its `run`.
delta_spread <- function(job, model, uncertainty) {
  if (!all(job$given %in% c("iterations", if (model_kind(job$proto)$is_stochastic) "kernel_seq"))) {
    abort_ipm(
      c("The delta method cannot be used with the arguments of a simulation.", i = "Use {.code method = \"draws\"}."),
      class = "bad_argument"
    )
  }
  set.seed(job$seed)
  ipm <- if (is.null(job$template)) build_row(job, job$proto) else model
  jumping <- NULL
  note <- function(warning) {
    jumping <<- union(jumping, warning$parameters)
    invokeRestart("muffleWarning")
  }
  slopes <- Map(function(metric, source) {
    # The slopes must be in the order of the metric's numbers, which those of a table by species are not.
    is_whole <- source == "metric" || (has_species(ipm) && !source %in% c("lambda", "log_lambda", "equilibrium"))
    found <- withCallingHandlers(
      parameter_sensitivity(ipm, if (is_whole) metric else source, job$numbers),
      ipmrs_jumping_parameter = note
    )
    matrix(found$sensitivity, length(job$numbers))[match(job$numbers, found$parameter), , drop = FALSE]
  }, job$metrics, job$sources)
  slopes <- do.call(cbind, slopes)
  flat <- moved_switches(job$proto, uncertainty$means[rowSums(slopes != 0) %in% 0], "any")
  warn_thresholds(intersect(job$numbers, c(jumping, flat)))
  estimate <- measure_metrics(job$metrics, ipm)
  for (i in which(job$numbers %in% jumping)) {
    slopes[i, ] <- chord_slopes(ipm, job$metrics, uncertainty$means[i], sqrt(sum(uncertainty$root[i, ]^2)), estimate)
  }
  se <- sqrt(colSums(crossprod(uncertainty$root, slopes)^2))
  list(estimate = estimate, se = se, slopes = slopes, run = run_error(job, estimate, ipm))
}

# For a parameter that acts by jumps, the slope across its own uncertainty. The two ends are the outer nodes of the
# three-point Gauss-Hermite rule. One at which the model fails is brought nearer, and at last to the estimate.
chord_slopes <- function(ipm, metrics, value, se, estimate) {
  commonly <- common_random_numbers()
  end <- function(reach) {
    for (step in reach / c(1, 2, 4)) {
      found <- catch_error(suppressMessages(suppressWarnings(
        commonly(measure_metrics(metrics, rebuild_like(ipm, with_parameters(ipm, value + step))))
      )))
      if (identical(is.na(found), is.na(estimate))) {
        return(list(step = step, numbers = found))
      }
    }
    list(step = 0, numbers = estimate)
  }
  ends <- lapply(c(-1, 1) * sqrt(3) * se, end)
  width <- ends[[2L]]$step - ends[[1L]]$step
  (ends[[2L]]$numbers - ends[[1L]]$numbers) / if (width > 0) width else Inf
}

# A parameter with a derivative of zero counts in any comparison or rounding, since a draw of it may cross that.
warn_thresholds <- function(names) {
  if (length(names) > 0L) {
    warn_ipm(
      c(
        "The delta method may miss some of the uncertainty of {.var {names}}, which {?acts/act} by jumps.",
        i = "Use {.code method = \"draws\"}."
      ),
      class = "flat_parameter"
    )
  }
}

drawn_spread <- function(job, model, uncertainty, n, checkpoint) {
  check_memory(8 * n * (16 + 6 * length(job$numbers)), "The draws", "Lower {.arg n}.")
  warn_regulated_growth(job)
  estimate <- metric_numbers(suppressMessages(without_build_warnings(model_metrics(job, job$proto))))
  rows <- draw_parameters(uncertainty, n, job$seed)
  outcome <- run_sweep_job(job, rows, checkpoint)
  warn_failures(outcome$reasons, "draws", "are left out, which may bias the interval")
  draws <- matching_draws(sweep_matrix(outcome$frames, n), estimate)
  run <- run_error(job, estimate, if (!is.null(job$template)) model)
  list(estimate = estimate, draws = draws, slopes = regression_slopes(as.matrix(rows), draws), run = run)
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

# For each number, the degrees of `freedom` of its variance, by Satterthwaite (1946), and the `inflation` that undoes
# the bias of maximum likelihood. Without slopes, the term with the fewest groups is taken to give all the variance.
small_sample_correction <- function(slopes, uncertainty) {
  total <- colSums(crossprod(uncertainty$root, slopes)^2)
  rownames(slopes) <- names(uncertainty$means)
  inverse_freedom <- bias <- numeric(ncol(slopes))
  for (term in uncertainty$variances) {
    share <- colSums((term$share %*% slopes[colnames(term$share), , drop = FALSE])^2) / total
    share[total %in% 0] <- 0
    of_groups <- pmax(inverse_freedom, 1 / max(term$levels - 1, 1))
    inverse_freedom <- ifelse(is.na(share), of_groups, inverse_freedom + share^2 / term$freedom)
    bias <- bias + ifelse(is.na(share), 0, share * term$bias)
  }
  list(freedom = pmax(1 / inverse_freedom, 1), inflation = 1 + bias)
}
