# Reads the rows of a sweep as people hold them, and matches their columns to a model.

# Columns that say which draw a row is.
draw_labels <- c(".chain", ".iteration", ".draw", ".log_weight", "lp__")

# A list of the `proto` with any new covariates; its parameter `table`; the `values` as a data frame; the names of the
# columns that set `numbers`, and of those that set whole `objects`; and the `rows`, which have those columns alone.
read_sweep <- function(proto, values, mapping = NULL, keep = NULL) {
  is_selective <- inherits(values, "draws") && !is.null(mapping)
  values <- with_mapping(as_sweep_table(values), mapping)
  check_columns_exist(keep, names(values), "keep")
  names <- setdiff(names(values), c(keep, draw_labels))
  if (is_selective) {
    names <- intersect(names, names(mapping))
    values <- values[names(values) %in% c(names, keep, draw_labels)]
  }
  if (length(names) == 0L) {
    abort_ipm("{.arg values} has no column that sets a parameter.", class = "bad_values")
  }
  is_number <- vapply(values[names], function(column) is.numeric(column) || all(is.na(column)), NA)
  proto <- with_covariates(proto, values[names])
  sweep <- list(
    proto = proto, table = model_parameters(proto, names), values = values,
    numbers = names[is_number], objects = names[!is_number], rows = new_data_frame(c(values)[names])
  )
  check_swept_numbers(sweep)
  check_swept_objects(sweep)
  warn_stale_spreads(proto, sweep$objects, sweep$numbers)
  sweep
}

as_sweep_table <- function(values) {
  if (inherits(values, "draws")) {
    need_package("posterior", "Reading posterior draws")
    values <- as.data.frame(posterior::as_draws_df(values))
  } else if (is.matrix(values) && !is.null(colnames(values))) {
    values <- as.data.frame(unclass(values)[, , drop = FALSE])
  }
  if (!is.list(values) || length(values) == 0L || !is_fully_named(values) || !has_equal_columns(values)) {
    abort_ipm(
      c(
        "{.arg values} must be a table with named columns, and at least one row.",
        i = "Give a data frame, a matrix, or draws from posterior. {.fn expand.grid} makes every combination."
      ),
      class = "bad_values"
    )
  }
  rows <- length(values[[1L]])
  check_limit(rows, job_limits$rows, "`values` has", "rows", "Sweep them in parts.")
  check_memory(8 * rows * (8 + 2 * length(values)), "The sweep", "Give fewer rows in {.arg values}.")
  new_data_frame(check_distinct_names(lapply(values, identity), "`values`"))
}

has_equal_columns <- function(columns) {
  is_flat <- vapply(columns, function(column) length(dim(column)) < 2L, NA)
  all(is_flat) && all(lengths(columns) == length(columns[[1L]])) && length(columns[[1L]]) > 0L
}

# One column may set several parameters.
with_mapping <- function(values, mapping) {
  if (is.null(mapping)) {
    return(values)
  }
  mapping <- unlist(mapping)
  if (!is.character(mapping) || !is_fully_named(mapping)) {
    abort_ipm("{.arg mapping} must be named text, as in {.code c(s_int = \"b_Intercept\")}.", class = "bad_argument")
  }
  check_columns_exist(mapping, names(values), "mapping")
  columns <- c(stats::setNames(c(values)[mapping], names(mapping)), c(values)[!names(values) %in% mapping])
  new_data_frame(check_distinct_names(columns, "`values`, after `mapping`,"))
}

check_columns_exist <- function(names, columns, argument) {
  unknown <- setdiff(names, columns)
  if (length(unknown) > 0L) {
    abort_ipm(
      c("{.arg {argument}} names {.var {unknown}}, which the table does not have.", suggestion(unknown, columns)),
      class = "unknown_column"
    )
  }
}

# A covariate is a name that the expressions use, and that the model's data lack or hold as NA.
with_covariates <- function(proto, columns) {
  lists <- parameter_lists(proto)
  held <- do.call(c, lapply(lists, with_leaves))
  lacking <- names(columns)[!names(columns) %in% names(held)[!is.na(held)]]
  for (name in if (length(lacking) > 0L) intersect(lacking, free_variables(proto))) {
    # The model holds a value only so that the name is defined. Every row replaces it.
    example <- if (is.numeric(columns[[name]])) 0 else columns[[name]][[1L]]
    own <- held[names(held) == name]
    if (length(own) == 0L) {
      proto <- with_parameter_lists(proto, lapply(parameter_lists(proto), `[[<-`, name, example))
    } else if (all(vapply(own, function(value) is.atomic(value) && length(value) == 1L && is.na(value), NA))) {
      proto <- with_objects(proto, stats::setNames(list(example), name))
    }
  }
  proto
}

# The variables of a model's expressions that only data can define, but for those with an index.
free_variables <- function(proto) {
  reads <- model_reads(proto)
  is_free <- reads$kind %in% c("data", "shared", "unknown") & reads$name == reads$written
  setdiff(c(reads$name[is_free], setdiff(environment_names(proto), "t")), names(written_environment(proto)))
}

check_swept_numbers <- function(sweep) {
  rows <- parameter_rows(sweep$numbers, sweep$table)
  if (anyDuplicated(unlist(rows))) {
    parameter <- sweep$table$parameter[unlist(rows)[anyDuplicated(unlist(rows))]]
    abort_ipm("More than one column of {.arg values} sets {.var {parameter}}.", class = "duplicate_name")
  }
}

check_swept_objects <- function(sweep) {
  held <- do.call(c, lapply(parameter_lists(sweep$proto), with_leaves))
  for (name in sweep$objects) {
    if (!name %in% names(held)) {
      abort_ipm(
        c(
          "The model has no parameter {.var {name}}.", suggestion(name, names(held)),
          i = "If the column only labels the rows, name it in {.arg keep}."
        ),
        class = "unknown_parameter"
      )
    }
    if (is.numeric(held[[name]]) && (is.character(sweep$rows[[name]]) || is.factor(sweep$rows[[name]]))) {
      abort_ipm("The column {.var {name}} holds text, but that parameter is a number.", class = "bad_values")
    }
  }
}

# The model of one row. Objects go in first, so that a number can set a coefficient of a refitted model.
row_model <- function(sweep, rows, row) {
  numbers <- vapply(c(rows)[sweep$numbers], function(column) as.double(column[row]), 0)
  if (length(sweep$objects) == 0L) {
    return(with_parameters(sweep$proto, numbers, sweep$table))
  }
  cell <- function(column) if (is.factor(column)) as.character(column[row]) else column[[row]]
  proto <- with_objects(sweep$proto, lapply(c(rows)[sweep$objects], cell))
  if (length(numbers) > 0L) with_parameters(proto, numbers) else proto
}

# For each row, NA or the reason why it cannot be run.
missing_value_reasons <- function(rows) {
  reasons <- rep(NA_character_, nrow(rows))
  for (name in rev(names(rows))) {
    column <- rows[[name]]
    is_missing <- is.na(column) | if (is.list(column)) vapply(column, is.null, NA) else FALSE
    reasons[is_missing] <- paste0("`", name, "` is missing.")
  }
  reasons
}
