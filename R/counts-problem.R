# Checks the arguments of a fit to counts, and describes it as plain data, which can be saved or sent to a worker.

survey_families <- c("poisson", "negbin", "multinomial", "lognormal")

# `detection` and `prior` are quosures, and `given` has the other arguments of `fit_ipm()` by name.
count_problem <- function(proto, counts, given, detection, prior, is_sampled = FALSE) {
  family <- check_choice(given$family, survey_families, "family")
  surveys <- read_counts(counts, family)
  steps <- max(surveys$time)
  # `by` may name the column too, so it stays.
  renamed <- with_index_columns(counts, proto)
  counts[names(renamed)] <- renamed
  detection <- captured_detection(detection)
  prior <- captured_expressions(prior, "prior")
  bounds <- Map(check_named_numbers, given[c("start", "lower", "upper")], c("start", "lower", "upper"))
  proto <- with_new_parameters(proto, bounds$start, detection)
  layout <- model_layout(proto)
  columns <- with_index_columns(environment_columns(given$environment, steps), proto)
  populations <- count_populations(counts, proto, layout, given$by, given$kernel_seq, columns, steps)
  cells <- sum(layout$states$cells) * length(populations$label)
  check_memory(32 * (steps + 1) * cells, "The populations", "Use fewer steps.")
  binned <- count_bins(counts, proto, layout, populations$slot[populations$population])
  surveys$survey <- group_numbers(list(populations$population, surveys$time, counts[["visit"]] %||% surveys$time))
  check_overlap(replace(surveys$survey, is.na(surveys$count), NA), binned)
  starts <- count_starts(given$from, proto, layout, populations, surveys, binned, family)
  roles <- parameter_roles(proto, given$estimate, given$vary, columns[!names(columns) %in% populations$stepwise])
  inputs <- count_inputs(roles$table, roles$estimated, roles$varied, family, starts$parts, surveys, steps)
  inputs <- with_free_starts(with_bounds(inputs, bounds$start, bounds$lower, bounds$upper), proto, family, is_sampled)
  detected <- detection_terms(detection$exprs, proto, layout, populations)
  priors <- prior_terms(prior$exprs, inputs, family, is_sampled)
  read <- names_in(c(lapply(detected$terms, `[[`, "expr"), priors))
  check_steady_detection(detected$terms, c(names(roles$varied), names(columns)))
  variables <- c(detection$variables, prior$variables)
  list(
    proto = proto, layout = layout, family = family, steps = steps, inputs = inputs, populations = populations,
    surveys = c(surveys, binned[c("lower", "upper")], list(is_used = !is.na(replace(surveys$count, starts$used, NA)))),
    estimated = names(roles$estimated), varied = names(roles$varied), scheduled = roles$scheduled, drawn = roles$drawn,
    detection = detected$terms, priors = priors, prior_inputs = which(input_alias(seq_along(inputs$name)) %in% read),
    variables = variables[names(variables) %in% setdiff(read, roles$table$label)],
    normal = normal_prior(proto, roles$table, roles$estimated, names(prior$exprs)),
    guessed = which(inputs$kind == "size" & inputs$is_free & !inputs$name %in% names(bounds$start)),
    has_own_start = is.null(given$from),
    study = count_study(steps, surveys, binned, populations, starts, inputs, detected, length(priors))
  )
}

environment_columns <- function(environment, steps) {
  if (is.null(environment)) {
    return(list())
  }
  table <- if (is.matrix(environment) || is.list(environment)) as.data.frame(environment, optional = TRUE)
  if (length(table) == 0L || !is_fully_named(table) || nrow(table) < steps) {
    abort_ipm(
      c(
        "{.arg environment} must be a data frame with named columns, and a row for each of the {steps} step{?s}.",
        i = "Its first row is the step from time 0 to time 1."
      ),
      class = "bad_environment"
    )
  }
  table <- table[seq_len(steps), , drop = FALSE]
  for (name in names(table)[vapply(table, anyNA, NA)]) {
    abort_ipm(
      c(
        "Row {which(!stats::complete.cases(table[name]))[1]} of {.arg environment} has no {.field {name}}.",
        i = "The model takes every step, also those without a count."
      ),
      class = "bad_environment"
    )
  }
  as.list(table)
}

# The parameter `table`; the rows that are `estimated` and `varied`; the columns that are `scheduled` values of
# parameters; and the other columns, which stand for what the model would have `drawn`.
parameter_roles <- function(proto, estimate, vary, columns) {
  estimate <- check_parameter_names(estimate, "estimate")
  vary <- check_parameter_names(vary, "vary")
  table <- model_parameters(proto, c(estimate, vary, names(columns)))
  roles <- list(
    table = table, estimated = named_rows(estimate, table, "estimate"), varied = named_rows(vary, table, "vary")
  )
  exprs <- environment_exprs(proto)
  is_parameter <- function(name, column) {
    is_known <- is_part(name) || name %in% c(table$parameter, table$label)
    is_known && is.numeric(column) && is.null(dim(column)) && !name %in% c(names(exprs), names_in(exprs))
  }
  is_scheduled <- as.logical(unlist(Map(is_parameter, names(columns), columns)))
  set <- unlist(parameter_rows(names(columns)[is_scheduled | names(columns) %in% table$label], table))
  both <- table$parameter[intersect(set, unlist(roles$estimated))]
  if (length(both) > 0L) {
    abort_ipm(
      c(
        "{.arg environment} sets {.var {both}} at every step, so {?it/they} cannot be estimated.",
        i = "Write the rate with a covariate and its coefficient, and estimate the coefficient."
      ),
      class = "bad_environment"
    )
  }
  c(roles, list(scheduled = lapply(columns[is_scheduled], as.double), drawn = columns[!is_scheduled]))
}

# Shares say nothing of the size of a population that has no crowding. The sampler draws the starting counts too.
with_free_starts <- function(inputs, proto, family, is_sampled) {
  if (family == "multinomial" && !model_kind(proto)$is_density_dependent) {
    is_size <- inputs$kind == "size"
    inputs$is_free[is_size] <- FALSE
    inputs$kind[is_size] <- "count"
    inputs$is_exact <- is_size
  }
  inputs$is_exact <- inputs[["is_exact"]] %||% logical(length(inputs$kind))
  is_drawn <- is_sampled & noisy_counts(inputs)
  inputs$is_free[is_drawn] <- inputs$is_log[is_drawn] <- TRUE
  if (!any(inputs$is_free)) {
    abort_ipm("There is nothing to estimate. Name some parameters in {.arg estimate}.", class = "bad_argument")
  }
  inputs
}

# The counts that are a start, and that have an error.
noisy_counts <- function(inputs) {
  inputs$kind == "count" & inputs$value > 0 & !inputs$is_exact
}

check_steady_detection <- function(terms, stepwise) {
  read <- intersect(code_names(lapply(terms, `[[`, "expr"))$variables, stepwise)
  if (length(read) > 0L) {
    abort_ipm(
      c(
        "{.arg detection} reads {.var {read}}, which changes from step to step.",
        i = "Give what differs between surveys in the column {.field effort} of {.arg counts}."
      ),
      class = "bad_detection"
    )
  }
}

# What the engine is told, as `Study` in src/rust/core/src/counts/study.rs describes it.
count_study <- function(steps, surveys, binned, populations, starts, inputs, detected, prior_terms) {
  parts <- Map(function(part, input) c(part, input = input), starts$parts, which(inputs$kind %in% c("size", "count")))
  series <- lapply(seq_along(populations$levels), function(series) {
    own <- which(populations$series == series)
    list(
      levels = populations$levels[[series]], start = unlist(starts$known[own]),
      parts = Filter(function(part) part$population %in% own, parts), detection = unlist(detected$positions[own])
    )
  })
  list(
    steps = steps, series = series, bins = binned$bins, shape = starts$shape,
    surveys = list(
      series = populations$series[populations$population], time = surveys$time,
      bin = binned$bin, effort = surveys$effort
    ),
    detection_terms = length(detected$terms), prior_terms = prior_terms
  )
}

# The positions among the inputs of the deviations of each parameter that varies.
deviation_inputs <- function(problem) {
  positions <- which(problem$inputs$kind == "deviation")
  stats::setNames(split(positions, rep(seq_along(problem$varied), each = problem$steps)), problem$varied)
}

# The model with these values of the inputs.
model_at <- function(problem, values, table = model_parameters(problem$proto, problem$estimated)) {
  with_parameters(problem$proto, stats::setNames(values[seq_along(problem$estimated)], problem$estimated), table)
}

# The values in that model of the parameters that vary.
varied_means <- function(problem, proto) {
  table <- model_parameters(proto, problem$varied)
  stats::setNames(table$value[vapply(parameter_rows(problem$varied, table), `[`, 0L, 1L)], problem$varied)
}

# The `columns` of an environment, with some `deviations` added to the parameters that vary about their `means`.
with_deviations <- function(columns, means, deviations) {
  for (name in names(means)) {
    columns[[name]] <- (columns[[name]] %||% means[[name]]) + deviations[[name]]
  }
  columns
}
