# The bootstrap of a model from a census. It swaps refitted values into the model as it now is, so a new mesh, and any
# parameter that the user has set, stay as they are. Each rate keeps the formula and family that were chosen.

# A matrix with a row for each resample and a column for each number that the metrics give. Its attribute `scheme` says
# what was resampled, and `fixed` what was not.
bootstrap_metrics <- function(model, metrics, n, ..., resample = NULL, seed = job_seed(NULL), checkpoint = NULL) {
  warn_unused(...names(), "confint", character())
  proto <- as_proto_ipm(model)
  design <- attr(proto, "census_design")
  if (is.null(design)) {
    abort_ipm(
      c("The bootstrap needs a model from {.fn fit_vital_rates}.", i = "Use {.code method = \"draws\"}."),
      class = "no_census"
    )
  }
  check_resampled_run(model)
  check_memory(400 * n, "The resamples", "Lower {.arg n}.")
  check_limit(
    round(sum(design$number)), .Machine$integer.max, "The column `number` adds up to", "individuals to resample",
    "Use {.code method = \"draws\"}."
  )
  design$given <- design$given %||% typical_groups_of_format_1(proto)
  setting <- setting_of_model(design)
  scheme <- resampling_scheme(design, setting, model_kind(proto)$is_stochastic, resample)
  inform_resampled(scheme, is.null(resample))
  attr(proto, "census_design") <- NULL
  ipm <- if (inherits(model, "ipmr_ipm")) model else without_build_warnings(make_ipm(proto))
  design$rates <- lapply(design$rates, mark_refittable, design)
  job <- list(
    proto = proto, run = recorded_run(ipm), design = design, setting = setting, scheme = scheme,
    metrics = as_metrics(metrics, proto), places = estimated_places(proto, census_estimates(design, setting, scheme))
  )
  results <- map_items(n, bootstrap_once, job, seed, checkpoint, "Resampling")
  check_some_succeeded(results$reasons, "resample")
  warn_failures(results$reasons, "resamples", "are left out")
  names <- names(results$values[[which(is.na(results$reasons))[1L]]])
  rows <- lapply(results$values, function(values) unname(c(values, numeric())[names]))
  draws <- matrix(unlist(rows), n, byrow = TRUE, dimnames = list(NULL, names))
  structure(draws, scheme = scheme, fixed = c(unresampled(job), design$unmeasured, scheme$unmeasured))
}

# Format 1 did not keep the choices of `as_proto_ipm()`. A typical group shows by its label in the calls to `predict()`.
typical_groups_of_format_1 <- function(proto) {
  typical <- function(call) names(Filter(function(part) identical(part, unseen_groups[["typical"]]), as.list(call)))
  groups <- unique(unlist(lapply(unlist(kernel_exprs(proto)), names_in_calls, typical)))
  stats::setNames(rep(list(unseen_groups[["typical"]]), length(groups)), groups)
}

setting_of_model <- function(design) {
  unseen <- groups_labelled(design$given, names(unseen_groups))
  random <- lapply(design$given[unseen], function(label) names(which(unseen_groups == label)))
  covariate_setting(design, design$given[setdiff(names(design$given), unseen)], random)
}

inform_resampled <- function(scheme, is_default) {
  if (is_default) {
    units <- if (length(scheme$groups) > 0L) "whole groups of {.field {scheme$groups}}" else "individuals"
    inform_ipm(paste0("Resampling ", units, ". Choose others with {.arg resample}."), class = "resampled_unit")
  }
  if (length(scheme$unmeasured) > 0L) {
    warn_ipm("The interval leaves out {scheme$unmeasured}, so it may be too narrow.", class = "held_fixed")
  }
}

# The data of the model that no resample changes.
unresampled <- function(job) {
  rates <- Filter(function(rate) isFALSE(rate$is_refittable), job$design$rates)
  held <- unique(unlist(lapply(parameter_lists(job$proto), names)))
  union(setdiff(held, unlist(job$places)), names(rate_parameters(rates)))
}

# Every resample goes through the same years as the built model, whose own error is then added to the interval.
check_resampled_run <- function(model) {
  if (model_kind(model)$is_stochastic && (inherits(model, "proto_ipm") || nrow(step_rates(model)) < 200L)) {
    signal <- if (inherits(model, "proto_ipm")) abort_ipm else warn_ipm
    signal(
      c(
        "The bootstrap of a stochastic model repeats one run, which must be long.",
        i = "Pass the result of {.fn make_ipm}, with thousands of {.arg iterations}."
      ),
      class = "short_run"
    )
  }
}

bootstrap_once <- function(item, job) {
  design <- resampled_design(job$design, job$scheme)
  rates <- without_build_warnings(lapply(design$rates, refit_rate, design$census, design$number))
  design$rates <- estimate_rates(rates, design$census, design$number)
  values <- census_estimates(design, job$setting, job$scheme)
  refitted <- function(data, places) if (length(places) > 0L) replace(data, places, values[places]) else data
  lists <- Map(refitted, parameter_lists(job$proto), job$places)
  measure_metrics(job$metrics, rebuild_like(job$run, with_parameter_lists(job$proto, lists)))
}

# The data of the model that a census gives. A covariate that a set decides goes with the group that was drawn for it.
census_estimates <- function(design, setting, scheme) {
  drawn <- drawn_effects(design$rates, setting$given, isTRUE(design$correlated))
  values <- c(rate_parameters(Filter(function(rate) rate$kind != "number", design$rates)), drawn$data)
  if (any(scheme$groups %in% names(setting$levels))) {
    sets <- setting$sets[names(setting$levels)]
    for (name in setdiff(setting$used, c(setting$groups, names(setting$given)))) {
      own <- rep_len(covariate_values(design$census, name, sets), nrow(sets))
      values[paste0(name, "_", set_labels(sets))] <- as.list(own)
    }
  }
  values
}

# The estimates are no start for a resample that has lost a level, or that lies far from them.
refit_rate <- function(rate, census, number) {
  # `estimate_rates()` fits the recruits, once it has the steps before them.
  if (isTRUE(rate$is_refittable) && !is_recruitment(rate)) {
    data <- repeated_rows(census, rate$rows, number)
    refit <- function(start) {
      suppressMessages(if (is_formula_option(rate$option)) {
        fit_option(rate$option, rate$name, data, start)
      } else {
        refit_own_model(rate, data, start)
      })
    }
    started <- if (length(rate$start) > 0L) tryCatch(catch_error(refit(rate$start)), warning = function(warning) NULL)
    rate$model <- started %||% refit(list())
  }
  rate
}

refit_own_model <- function(rate, data, start = list()) {
  call <- stats::getCall(rate$option$model)
  call[names(start)] <- start
  formula <- rate$option$formula
  # mgcv may have a formula for each predictor.
  call[[2L]] <- if (inherits(rate$model, "gam")) rate$option$model$formula else formula
  call$data <- quote(census)
  labels <- intersect(factor_columns(rate$option$model), names(data))
  data[labels] <- lapply(data[labels], factor)
  # These record the call of a method, or of a function whose package need not be attached.
  home <- switch(class(rate$option$model)[1L], lme = , gls = "nlme", negbin = "MASS", gam = , bam = "mgcv")
  if (!is.null(home) && is.name(call[[1L]])) {
    call[[1L]] <- call(":::", as.name(home), call[[1L]])
  }
  eval(call, list(census = data), environment(formula))
}

# The user's own model is resampled only if its rows of the census give it back. It may rest on other data.
mark_refittable <- function(rate, design) {
  rate$rivals <- NULL
  if (rate$kind == "regression") {
    rate$is_refittable <- is_formula_option(rate$option) || is_fitted_again(rate, design)
    rate$start <- catch_error(ask_reader(rate$model, "restart"))
    if (!rate$is_refittable) {
      warn_ipm(
        c(
          "The model for {.var {rate$name}} cannot be fitted again from the census, so it is held fixed.",
          i = "The interval leaves out its uncertainty. Give its formula instead, or use {.code method = \"draws\"}."
        ),
        class = "held_fixed"
      )
    }
  }
  rate
}

# A posterior is not sampled again for each resample.
is_fitted_again <- function(rate, design) {
  !isTRUE(fit_reader(rate$model)$is_bayesian) && isTRUE(catch_error({
    data <- repeated_rows(design$census, rate$rows, design$number)
    again <- unname(fit_parameters(suppressMessages(suppressWarnings(refit_own_model(rate, data)))))
    length(again) > 0L && isTRUE(all.equal(again, unname(fit_parameters(rate$model)), tolerance = 1e-5))
  }))
}

# For each kernel and then the environment, the parameters that still have the `original` values from the census.
estimated_places <- function(proto, original) {
  if (length(original) == 0L) {
    abort_ipm("No rate was estimated from the census, so there is nothing to resample.", class = "no_census")
  }
  lists <- lapply(parameter_lists(proto), as.list)
  places <- lapply(lists, function(data) names(original)[as.logical(Map(identical, original, data[names(original)]))])
  if (length(unlist(places)) == 0L) {
    abort_ipm(
      c("Every rate was set after the census was fitted, so none can be resampled.", i = "Use another {.arg method}."),
      class = "no_census"
    )
  }
  changed <- intersect(names(original), unlist(Map(setdiff, lapply(lists, names), places)))
  if (length(changed) > 0L) {
    warn_ipm("{.var {changed}} {?was/were} set after the fit, and {?is/are} held fixed.", class = "held_fixed")
  }
  places
}
