# Fits the regressions of a census, and chooses between them.

# Settles a regression's `rows`, its `option` and its `model`. The `rivals` are the other options, with their models.
choose_model <- function(rate, census, number, members = census) {
  if (rate$kind != "regression") {
    return(rate)
  }
  rate <- with_complete_rows(rate, census, number)
  data <- repeated_rows(census, rate$rows, number)
  if (is_unvarying(rate, data)) {
    value <- observed_response(rate$options[[1L]]$formula, data)[1L]
    inform_ipm("{.var {rate$name}} is {value} for every individual, so it is a constant.", class = "constant_rate")
    return(c(list(kind = "number", value = value), rate[c("name", "rows", "individuals", "incomplete")]))
  }
  rate <- with_empty_levels(rate, census, members)
  if (!is.null(rate$empty)) {
    data <- repeated_rows(census, rate$rows, number)
  }
  options <- unlist(lapply(rate$options, options_by_family, rate, data), recursive = FALSE)
  models <- lapply(options, function(option) option$model %||% fit_option(option, rate$name, data))
  best <- 1L
  if (length(options) > 1L) {
    rate$comparison <- compare_models(options, models, rate$name, data)
    best <- which(rate$comparison$chosen)
    rate$rivals <- Map(function(option, model) list(option = option, model = model), options, models)[-best]
  }
  rate$options <- NULL
  rate$option <- options[[best]]
  rate$model <- models[[best]]
  rate$is_chance <- NULL
  check_row_by_row(rate, data)
  if (!is_formula_option(rate$option)) {
    rate$individuals <- catch_error(stats::nobs(rate$model)) %||% NA
    rate$incomplete <- NA
  }
  rate
}

# `predict()` works out a term such as `size - mean(size)` afresh from the mesh, which gives another model in silence.
check_row_by_row <- function(rate, data) {
  predicted <- function(rows) {
    catch_error(suppressWarnings(if (is_read(rate$model, "link")) {
      predict_rate(rate$model, data[rows, , drop = FALSE], "link", allow.new.levels = TRUE)
    } else {
      as.vector(stats::predict(rate$model, data[rows, , drop = FALSE]))
    }))
  }
  rows <- unique(round(seq(1, nrow(data), length.out = 50L)))
  together <- predicted(rows)
  for (part in list(1L, length(rows), seq_len(length(rows) %/% 2L))) {
    apart <- predicted(rows[part])
    if (length(apart) > 0L && length(together) > 0L && !isTRUE(all.equal(apart, together[part], 1e-7))) {
      abort_ipm(
        c(
          "In {.var {rate$name}}, {.code {option_label(rate$option)}} predicts each row from the other rows too.",
          i = "Write a number in place of a summary such as {.code mean(size)}, or use {.fn scale}."
        ),
        class = "bad_formula"
      )
    }
  }
}

with_complete_rows <- function(rate, census, number) {
  used <- unlist(lapply(rate$options, function(option) c(all.vars(option$formula), option$columns)))
  eligible <- rate$rows & number > 0
  rate$rows <- eligible & stats::complete.cases(census[intersect(c(used, all.vars(rate$variance)), names(census))])
  rate$individuals <- sum(number[rate$rows])
  rate$incomplete <- sum(number[eligible]) - rate$individuals
  for (option in Filter(is_formula_option, rate$options)) {
    check_fit_rows(option, rate, census)
  }
  rate
}

check_fit_rows <- function(option, rate, census) {
  if (rate$individuals < 2L - is_recruitment(rate)) {
    abort_ipm(
      c(
        "{.var {rate$name}} has {cli::no(rate$individuals)} complete row{?s} for {.code {option_label(option)}}.",
        i = "Check the columns that it uses, or give it as numbers."
      ),
      class = "too_few_rows"
    )
  }
  # R's functions would drop the rows where a logarithm is NaN, with hardly a word.
  data <- census[rate$rows, , drop = FALSE]
  for (term in unlist(lapply(c(list(option$formula), option$shape), transformed_terms))) {
    wrong <- which(!is.finite(suppressWarnings(eval(term, data, environment(option$formula)))))
    if (length(wrong) > 0L) {
      abort_ipm(
        c(
          "In {.var {rate$name}}, {.code {deparse1(term)}} is not finite in {length(wrong)} row{?s} of the census. The
           first is row {which(rate$rows)[wrong[1]]}.",
          i = "Use another scale, or take those rows out."
        ),
        class = "bad_formula"
      )
    }
  }
}

transformed_terms <- function(expr) {
  if (rlang::is_call(expr, c("log", "log10", "log1p", "log2", "sqrt", "/"))) {
    return(list(expr))
  }
  if (is.call(expr) && !rlang::is_call(expr, c("|", "||"))) unlist(lapply(as.list(expr)[-1L], transformed_terms))
}

repeated_rows <- function(census, rows, number) {
  individuals <- sum(as.double(number[rows]))
  advice <- "Check the column {.field number}, or fit the model yourself, with weights."
  check_limit(individuals, job_limits$rows, "A regression would have", "individuals", advice)
  check_memory(8 * individuals * (16 + length(census)), "A row for each individual", advice)
  census[rep(which(rows), number[rows]), , drop = FALSE]
}

is_unvarying <- function(rate, data) {
  first <- rate$options[[1L]]
  is_step <- !rate$is_size && !is_recruitment(rate)
  is_step && is_formula_option(first) && length(unique(observed_response(first$formula, data))) == 1L
}

# Families -------------------------------------------------------------------------------------------------------------

options_by_family <- function(option, rate, data) {
  if (!is_formula_option(option)) {
    family <- fit_family(option$model)
    option$family <- c(family_synonyms, stats::setNames(nm = family))[[family]]
    return(list(check_family(option, rate)))
  }
  response <- eval(option$formula[[2L]], data, environment(option$formula))
  if (!is.numeric(response) && !is.logical(response)) {
    abort_ipm("The response of {.var {rate$name}} must be numbers, but it is text.", class = "bad_formula")
  }
  is_normal <- rate$is_size || option$scale$is_transformed
  lapply(rate$families %||% if (is_normal) "gaussian" else response_family(response), function(family) {
    least <- as.double(startsWith(family, "truncated"))
    if (family %in% names(count_bases) && any(response != round(response) | response < least)) {
      count <- if (least > 0) "a count above zero" else "a count"
      abort_ipm("{.var {rate$name}} cannot be {.val {family}}: its response is not {count}.", class = "bad_family")
    }
    with_fitter(check_family(c(option, list(family = family, variance = rate$variance)), rate), rate)
  })
}

check_shape_is_used <- function(rate) {
  families <- rate$families %||% if (rate$is_size) "gaussian"
  known <- unlist(shape_parts[families])
  unused <- setdiff(names(rate$shape), if (rate$is_size) known else intersect(known, "zero"))
  if (length(unused) > 0L) {
    owners <- names(Filter(function(parts) unused[1L] %in% parts, shape_parts))
    abort_ipm(
      c(
        "{.var {rate$name}} has no part {.field {unused[1]}} for {.arg shape} to describe.",
        i = "It needs a {.arg family} of {.or {.val {owners}}}."
      ),
      class = "bad_family"
    )
  }
}

response_family <- function(response) {
  if (is.matrix(response) || all(response %in% c(0, 1))) {
    "binomial"
  } else if (all(response == round(response))) {
    "poisson"
  } else if (all(response <= 1)) {
    "quasibinomial"
  } else if (all(response > 0)) {
    "Gamma"
  } else {
    "quasipoisson"
  }
}

check_family <- function(option, rate) {
  shaped <- names(shaped_distributions)
  allowed <- if (!is.null(option$variance)) {
    "gaussian"
  } else if (option$scale$is_transformed) {
    c("gaussian", if (rate$is_size) shaped)
  } else if (rate$is_size) {
    is_whole <- identical(option$scale$variable, quote(z_2)) && !is_read(option$model, "zero")
    c("gaussian", shaped, "Gamma", if (is_whole) c("poisson", "negbin", "truncated_poisson", "truncated_negbin"))
  } else if (option$family %in% c("skew_normal", "shash", "t"[is_formula_option(option)])) {
    setdiff(census_families, shaped)
  }
  if (!is.null(allowed) && !option$family %in% allowed) {
    abort_ipm(
      "{.var {rate$name}} cannot be {.val {option$family}} as {.code {option_label(option)}}. Use {.val {allowed}}.",
      class = "bad_family"
    )
  }
  option
}

# Fitting --------------------------------------------------------------------------------------------------------------

# `start` has further arguments for the call.
fit_option <- function(option, name, data, start = list()) {
  check_interrupt()
  formula <- option$formula
  call <- as.call(c(as.list(fitting_call(option, name)), start))
  groups <- c(option$groups, unlist(lapply(c(list(formula), option$shape), smooth_groups)))
  labels <- union(groups, names(Filter(is.character, data[option$columns])))
  data <- data[intersect(names(data), c(all.vars(formula), option$columns, all.vars(option$variance)))]
  data[labels] <- lapply(data[labels], factor)
  # glmmTMB looks for R's own functions where it is called.
  scope <- if (identical(environment(formula), baseenv())) asNamespace("stats") else environment(formula)
  home <- list2env(list(census = data), parent = scope)
  withCallingHandlers(
    explain_error(eval(call, home), function(error) {
      abort_ipm("{.var {name}} could not be fitted as {.code {option_label(option)}}.", "failed_fit", parent = error)
    }),
    warning = function(warning) {
      warn_ipm("In fitting {.var {name}}: {conditionMessage(warning)}", class = "doubtful_fit")
      invokeRestart("muffleWarning")
    }
  )
}
