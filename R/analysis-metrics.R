# A metric is the name of an analysis, or a `function(ipm)` that gives a number, a named vector or a table.

# The analyses that need no argument but the model.
kernel_metrics <- c(
  "lambda", "log_lambda", "damping_ratio", "transient_indices", "net_reproductive_rate", "generation_length",
  "life_expectancy", "lifetime_reproduction", "life_table", "first_reproduction"
)
named_metrics <- c(kernel_metrics, "equilibrium", "invasion_growth")

# A named list of functions, from a name, a function, or a vector or list of them. A stochastic model has only the log
# of its growth rate, so its "lambda" is "log_lambda".
as_metrics <- function(metrics, model) {
  metrics <- check_metrics(metrics)
  own <- vapply(metrics, metric_name, "", model_kind(model), USE.NAMES = FALSE)
  given <- names(metrics) %||% character(length(metrics))
  functions <- Map(function(metric, name) if (is.function(metric)) metric else metric_function(name), metrics, own)
  stats::setNames(functions, make.unique(ifelse(nzchar(given), given, own), "_"))
}

metric_list <- function(metrics) {
  if (is.function(metrics)) list(metrics) else as.list(metrics)
}

# Whether there is one metric, the analysis of one of these `names`, however it is labelled or wrapped.
is_metric <- function(metrics, names) {
  metrics <- metric_list(metrics)
  length(metrics) == 1L && rlang::is_string(metrics[[1L]], names)
}

check_metrics <- function(metrics) {
  listed <- if (is.function(metrics) || is.character(metrics) || is.list(metrics)) metric_list(metrics)
  unknown <- Filter(function(metric) !is.function(metric) && !rlang::is_string(metric, named_metrics), listed)
  if (length(listed) == 0L || length(unknown) > 0L) {
    name <- argument_name(metrics)
    abort_ipm(
      c(
        "{.arg {name}} must be a function of the built model, or one of {.or {.val {named_metrics}}}.",
        suggestion(unlist(unknown), named_metrics)
      ),
      class = "bad_metric"
    )
  }
  listed
}

metric_name <- function(metric, kind) {
  if (is.function(metric)) "metric" else if (metric == "lambda" && kind$is_stochastic) "log_lambda" else metric
}

metric_function <- function(name) {
  switch(name,
    lambda = function(ipm) growth_rate(ipm, log = FALSE),
    log_lambda = log_growth_metric,
    equilibrium = equilibrium_metric,
    invasion_growth = invasion_growth_metric,
    get(name, topenv(), mode = "function")
  )
}

log_growth_metric <- function(ipm) {
  growth_rate(ipm, log = TRUE)
}

# One number, or one for each parameter set of a deterministic model, named by the set. Each species has its own.
growth_rate <- function(ipm, log) {
  kind <- model_kind(ipm)
  is_last <- kind$is_density_dependent && !kind$is_stochastic
  rates <- if (is_last) lambda(ipm, type_lambda = "last", log = log) else lambda(ipm, log = log)
  stats::setNames(as.vector(rates), if (length(rates) > 1L) result_labels(ipm))
}

result_labels <- function(model) {
  species_labels(species_names(model), if (!model_kind(model)$is_stochastic) model_layout(model)$levels)
}

# What a metric gave, as two lists of columns of equal length: the `keys` that tell the rows apart, and the `values`. A
# vector is one row. Our own tables name their keys. In others, text is a key, and so are size, age and time.
metric_parts <- function(value, name) {
  if (is.data.frame(value)) {
    is_index <- !vapply(value, is.numeric, NA) | (nrow(value) > 1L & names(value) %in% c("z", "age", "time"))
    is_key <- names(value) %in% (attr(value, "keys") %||% names(value)[is_index])
    parts <- list(keys = c(value)[is_key], values = c(value)[!is_key])
  } else if (is.numeric(value) || is.logical(value)) {
    labels <- if (length(value) == 1L) name else make.unique(paste0(name, "_", element_names(value)), "_")
    parts <- list(keys = list(), values = stats::setNames(as.list(as.double(value)), labels[seq_along(value)]))
  } else {
    parts <- NULL
  }
  if (length(parts$values) == 0L) {
    abort_ipm(
      "The metric {.var {name}} gave {.cls {class(value)}}, where a number, a vector or a table of them is needed.",
      class = "bad_metric"
    )
  }
  parts
}

element_names <- function(values) {
  names <- names(values) %||% character(length(values))
  ifelse(nzchar(names), names, seq_along(values))
}

# The same as one named vector, with names like `lambda` and `lx[3]`.
metric_vector <- function(value, name) {
  parts <- metric_parts(value, name)
  rows <- length(parts$values[[1L]])
  labels <- key_labels(parts$keys) %||% if (rows > 1L) seq_len(rows)
  names <- rep(names(parts$values), each = rows)
  stats::setNames(as.double(unlist(parts$values)), if (is.null(labels)) names else paste0(names, "[", labels, "]"))
}

key_labels <- function(keys) {
  keys <- lapply(unname(keys), function(key) if (is.double(key)) signif(key, 6L) else key)
  if (length(keys) > 0L) do.call(paste, c(keys, sep = ", "))
}

# The values of several metrics for one model, named as `sweep_matrix()` names its columns, so each name is distinct.
metric_numbers <- function(values) {
  numbers <- sweep_matrix(metric_frames(values, 1L), 1L)
  stats::setNames(numbers[1L, ], colnames(numbers))
}

measure_metrics <- function(metrics, ipm) {
  metric_numbers(lapply(metrics, function(metric) metric(ipm)))
}
