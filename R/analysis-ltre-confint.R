#' Confidence intervals for the contributions of an LTRE
#'
#' Gives an interval for each contribution of [ltre()], which shows whether the data are enough to say that a vital rate
#' explains part of a difference.
#'
#' A comparison within one model, whether between its parameter sets or of random design, can use any method of
#' [confint()][confint.ipmr_ipm], and has that method's assumptions. A comparison of several models is repeated for `n`
#' rows of [parameter_draws()] from each, and the limits are quantiles of the results.
#'
#' A regression or a parameter that has the same estimate in two models is assumed to be one shared estimate, and is
#' drawn once for both. The others are assumed to be independent. A stochastic comparison goes through the same years in
#' every draw, and its limits include the error of that run.
#'
#' @param object The result of [ltre()]. By `"entry"`, the intervals are those of its `summary()`.
#' @param parm The terms or kernels to give intervals for. By default all.
#' @param level The confidence level.
#' @param ... `method`, `n`, `se`, `vcov` and `seed`, as in [confint.ipmr_ipm()]. For several models the method is
#'   `"draws"`, `n` is 400 by default, and `se` and `vcov` apply to each.
#' @returns A matrix with a row for each contribution, as from [confint.ipmr_ipm()].
#' @references
#' Caswell, H. (2001) *Matrix Population Models: Construction, Analysis, and Interpretation*, second edition. Sinauer.
#' @examples
#' grazed <- example_proto_ipm()
#' parameters(grazed) <- list(g_int = 0.8)
#' effects <- ltre(make_ipm(grazed), make_ipm(example_proto_ipm()))
#' confint(effects, se = c(g_int = 0.03, f_int = 0.1), n = 40, seed = 1)
#' @rawNamespace S3method(confint, ipmrs_surfaces, confint.ipmrs_ltre)
#' @export
confint.ipmrs_ltre <- function(object, parm = NULL, level = 0.95, ...) {
  inputs <- attr(check_format(object), "inputs") %||% abort_ipm(
    c("{.fn confint} needs a result that holds its models.", i = "Give it the result of a new call to {.fn ltre}."),
    class = "bad_argument"
  )
  rows <- ltre_rows(object)
  terms <- rows[[intersect(c("term", "kernel"), names(rows))[1L]]]
  if (length(terms) == 0L) {
    abort_ipm("The comparison has no contributions.", class = "bad_argument")
  }
  check_known_names(parm, terms, "term in this comparison named")
  is_wanted <- terms %in% (parm %||% terms)
  labels <- row_labels(rows)[is_wanted]
  # A term that a draw leaves out contributes nothing there.
  measure <- function(ipms) {
    found <- ltre_rows(suppressMessages(without_build_warnings(repeated_ltre(inputs, ipms))))
    stats::setNames(c(found$contribution, 0)[match(labels, row_labels(found), nrow(found) + 1L)], labels)
  }
  if (length(inputs$models) > 1L) {
    return(models_interval(inputs$models, measure, rows[["se"]][is_wanted], level, ...))
  }
  model <- inputs$models[[1L]]
  metric <- function(ipm) new_data_frame(list(term = labels, contribution = unname(measure(list(ipm)))))
  stats::confint(rebuild_like(model$record, model$proto), metric, level, ...)
}

ltre_rows <- function(result) {
  if (is.data.frame(result)) result else summary(result)
}

row_labels <- function(rows) {
  key_labels(c(rows)[attr(rows, "keys")])
}

# What is needed to make a comparison again: its `models` without their kernels, the reference last, and the
# `arguments`.
ltre_inputs <- function(ipm, reference, arguments) {
  is_list <- is_model_list(ipm)
  models <- c(if (is_list) ipm else list(ipm), if (inherits(reference, "ipmr_ipm")) list(reference))
  list(
    models = lapply(models, function(own) list(proto = own$proto_ipm, record = recorded_run(own))), is_list = is_list,
    label = if (!inherits(reference, "ipmr_ipm")) reference, arguments = arguments
  )
}

repeated_ltre <- function(inputs, ipms) {
  has_reference <- is.null(inputs$label) && inputs$arguments$design == "fixed"
  compared <- if (has_reference) ipms[-length(ipms)] else ipms
  reference <- if (has_reference) ipms[[length(ipms)]] else inputs$label
  do.call(compare_models_by, c(list(if (inputs$is_list) compared else compared[[1L]], reference), inputs$arguments))
}

models_interval <- function(models, measure, run_errors, level, method = "draws", n = 400, se = NULL, vcov = NULL,
                            seed = NULL, ...) {
  warn_unused(...names(), "confint", names(formals()))
  tails <- interval_tails(level)
  if (!identical(method, "draws")) {
    abort_ipm(
      c(
        "A comparison of several models takes only {.code method = \"draws\"}.",
        i = "For another method, write them as the parameter sets of one model."
      ),
      class = "bad_argument"
    )
  }
  n <- check_count(n, "n", least = 2, most = job_limits$resamples)
  seeds <- with_seed(job_seed(seed), draw_seeds(length(models)))
  draws <- joint_draws(lapply(models, `[[`, "proto"), n, se, vcov, seeds)
  at <- function(row) {
    measure(Map(models, draws, f = function(model, own) {
      changed <- if (row > 0L && !is.null(own)) with_parameters(model$proto, stats::setNames(own[row, ], colnames(own)))
      rebuild_like(model$record, changed %||% model$proto)
    }))
  }
  estimate <- at(0L)
  names(estimate) <- sprintf("contribution[%s]", names(estimate))
  found <- attempt_each(seq_len(n), at)
  warn_failures(found$reasons, "draws", "are left out, which may bias the interval")
  values <- matrix(NA_real_, n, length(estimate), dimnames = list(NULL, names(estimate)))
  values[is.na(found$reasons), ] <- do.call(rbind, found$values[is.na(found$reasons)])
  run <- if (!is.null(run_errors)) list(se = run_errors, freedom = ltre_batches - 1)
  fixed <- unique(unlist(Map(models, draws, f = function(model, own) {
    setdiff(model_parameters(model$proto)$parameter, colnames(own))
  })))
  new_interval(list(estimate = estimate, draws = values, fixed = fixed, run = run), tails, "draws")
}

# A matrix of draws for each model, or NULL for one with nothing to draw.
joint_draws <- function(protos, n, se, vcov, seeds) {
  draw <- function(proto, seed) as.matrix(parameter_draws(proto, n, se = se, vcov = vcov, seed = seed))
  draws <- Map(protos, seeds, f = function(proto, seed) {
    catch_error(draw(proto, seed), function(error) if (!inherits(error, "ipmrs_no_variance")) stop(error))
  })
  if (all(lengths(draws) == 0L)) {
    draw(protos[[1L]], seeds[1L])
  }
  estimates <- Map(protos, draws, f = function(proto, own) {
    table <- model_parameters(proto, colnames(own))
    stats::setNames(table$value[match(colnames(own), table$parameter)], colnames(own))
  })
  for (later in seq_along(draws)[-1L]) {
    for (earlier in seq_len(later - 1L)) {
      common <- intersect(names(estimates[[later]]), names(estimates[[earlier]]))
      shifts <- estimates[[later]][common] - estimates[[earlier]][common]
      # A fit with one coefficient changed by hand is still the same fit. Zero may be the estimate of anything.
      is_same <- shifts == 0 & (estimates[[later]][common] != 0 | common == parameter_owners(common))
      shared <- common[parameter_owners(common) %in% parameter_owners(common)[is_same %in% TRUE]]
      if (length(shared) > 0L) {
        draws[[later]][, shared] <- draws[[earlier]][, shared] + rep(shifts[shared], each = n)
      }
    }
  }
  draws
}
