# The bootstrap of a model from a census. It swaps refitted values into the model as it now is, so a new mesh, and any
# parameter that the user has set, stay as they are. Each rate keeps the formula and family that were chosen.

# A matrix with a row for each resample and a column for each number that the metrics give.
bootstrap_metrics <- function(model, metrics, n, ..., seed = job_seed(NULL), checkpoint = NULL) {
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
  attr(proto, "census_design") <- NULL
  ipm <- if (inherits(model, "ipmr_ipm")) model else without_build_warnings(make_ipm(proto))
  design$rates <- lapply(design$rates, mark_refittable, design)
  job <- list(
    proto = proto, run = recorded_run(ipm), design = design, units = resampling_units(design),
    metrics = as_metrics(metrics, proto), places = estimated_places(proto, design$rates)
  )
  results <- map_items(n, bootstrap_once, job, seed, checkpoint, "Resampling")
  if (!anyNA(results$reasons)) {
    abort_ipm(c("Every resample failed.", i = "The first: {results$reasons[1]}"), class = "failed_rows")
  }
  warn_failures(results$reasons, "resamples", "are left out")
  names <- names(results$values[[which(is.na(results$reasons))[1L]]])
  rows <- lapply(results$values, function(values) unname(c(values, numeric())[names]))
  matrix(unlist(rows), n, byrow = TRUE, dimnames = list(NULL, names))
}

# Every resample goes through the same years as the built model, so its interval leaves out the luck of that sequence.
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
  design <- job$design
  number <- resampled_numbers(job$units)
  rates <- without_build_warnings(lapply(design$rates, refit_rate, design$census, number))
  values <- rate_parameters(estimate_rates(rates, design$census, number))
  refitted <- function(data, places) if (length(places) > 0L) replace(data, places, values[places]) else data
  lists <- Map(refitted, parameter_lists(job$proto), job$places)
  measure_metrics(job$metrics, rebuild_like(job$run, with_parameter_lists(job$proto, lists)))
}

# An individual's rows are drawn together. A row that stands for several individuals is drawn for each of them.
resampling_units <- function(design) {
  id <- optional_column(design$census, "id")
  is_alone <- is.na(id) | design$number != 1
  first <- ifelse(is_alone, seq_along(id), match(replace(id, is_alone, NA), replace(id, is_alone, NA)))
  list(of_row = match(first, unique(first)), individuals = design$number[unique(first)])
}

resampled_numbers <- function(units) {
  stats::rmultinom(1L, round(sum(units$individuals)), units$individuals)[units$of_row]
}

refit_rate <- function(rate, census, number) {
  if (isTRUE(rate$is_refittable)) {
    data <- repeated_rows(census, rate$rows, number)
    is_ours <- is_formula_option(rate$option)
    rate$model <- if (is_ours) fit_option(rate$option, rate$name, data) else refit_own_model(rate, data)
  }
  rate
}

refit_own_model <- function(rate, data) {
  call <- stats::getCall(rate$option$model)
  formula <- rate$option$formula
  call[[2L]] <- formula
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
    estimates <- function(model) coefficient_access(model)$get(model)
    rate$is_refittable <- is_formula_option(rate$option) || isTRUE(catch_error({
      again <- suppressWarnings(refit_own_model(rate, repeated_rows(design$census, rate$rows, design$number)))
      length(estimates(again)) > 0L && isTRUE(all.equal(estimates(again), estimates(rate$model), tolerance = 1e-6))
    }))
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

# For each kernel and then the environment, the parameters that still have the values that the census gave.
estimated_places <- function(proto, rates) {
  original <- rate_parameters(Filter(function(rate) rate$kind != "number", rates))
  if (length(original) == 0L) {
    abort_ipm("No rate was estimated from the census, so there is nothing to resample.", class = "no_census")
  }
  lists <- lapply(parameter_lists(proto), as.list)
  places <- lapply(lists, function(data) names(original)[mapply(identical, original, data[names(original)])])
  changed <- intersect(names(original), unlist(Map(setdiff, lapply(lists, names), places)))
  if (length(changed) > 0L) {
    warn_ipm("{.var {changed}} {?was/were} set after the fit, and {?is/are} held fixed.", class = "held_fixed")
  }
  places
}
