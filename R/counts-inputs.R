# The inputs of a fit to counts, which are all the numbers that it can move.
#
# They are a list of columns: the `name`; the `kind`; the starting `value`; the `lower` and `upper` bounds; whether it
# `is_free`; whether it `is_log`, and so is searched on the log scale; and the `scale` of a change that matters. The
# kinds come in this order: a "parameter" of the model, the "dispersion" of the counts, the "sd" of yearly deviations,
# the "size" of a start or a "count" that is part of one, and each "deviation".

# The `proto_ipm` with those parameters in `start` that it lacks and that `detection` reads.
with_new_parameters <- function(proto, start, detection) {
  new <- intersect(names(start), names_in(detection$exprs))
  new <- if (length(new) > 0L) setdiff(new, model_parameters(proto)$label)
  with_further_data(proto, as.list(start[new]))
}

with_further_data <- function(proto, values) {
  if (length(values) == 0L) {
    return(proto)
  }
  with_parameter_lists(proto, lapply(parameter_lists(proto), function(data) c(as.list(data), values)))
}

check_parameter_names <- function(names, argument) {
  if (!is.null(names) && (!is.character(names) || anyNA(names))) {
    abort_ipm("{.arg {argument}} must be the names of parameters.", class = "bad_argument")
  }
  unique(names)
}

# The rows of the table that each name sets. The name of a vector, a list or a fit stands for each of its numbers.
named_rows <- function(names, table, argument) {
  owners <- parameter_owners(table$label)
  is_whole <- names %in% owners & !names %in% c(table$parameter, table$label)
  parts <- function(name, is_whole) if (is_whole) table$parameter[owners == name] else name
  names <- unique(unlist(Map(parts, names, is_whole)))
  rows <- stats::setNames(parameter_rows(names, table), names)
  repeated <- unlist(rows)[duplicated(unlist(rows))]
  if (length(repeated) > 0L) {
    abort_ipm("{.arg {argument}} names {.var {table$parameter[repeated[1]]}} twice.", class = "duplicate_name")
  }
  rows
}

count_inputs <- function(table, estimated, varied, family, parts, surveys, steps) {
  first_values <- function(rows) table$value[vapply(rows, `[`, 0L, 1L)]
  size_of <- function(values) replace(abs(values), values == 0, 1)
  field <- function(name, type) vapply(parts, `[[`, type, name)
  dispersion <- switch(family, negbin = c(theta = 10), lognormal = c(sigma = 0.5))
  scales <- size_of(first_values(varied))
  names <- list(
    parameter = names(estimated), dispersion = names(dispersion), sd = sprintf("sd(%s)", names(varied)),
    part = field("name", ""), deviation = sprintf("deviation(%s)[%d]", rep(names(varied), each = steps), seq_len(steps))
  )
  kind <- rep(names(names), lengths(names))
  kind[kind == "part"] <- field("kind", "")
  name <- unlist(names, use.names = FALSE)
  is_taken <- kind != "parameter" & name %in% table$label
  value <- c(
    first_values(estimated), unname(dispersion), 0.2 * scales, field("value", 0), numeric(length(names$deviation))
  )
  is_log <- kind %in% c("dispersion", "sd", "size")
  scale <- replace(size_of(value), kind == "deviation", rep(scales, each = steps))
  # The likelihood is flat beyond these, where the counts are as good as Poisson, or as good as without deviations.
  scale[kind == "dispersion" & family == "negbin"] <- max(surveys$count, 100, na.rm = TRUE)
  list(
    name = replace(name, is_taken, paste0("count_", name[is_taken])), kind = kind, value = value, scale = scale,
    lower = ifelse(is_log | kind == "count", 0, -Inf), upper = rep(Inf, length(kind)),
    is_free = !kind %in% c("count", "deviation"), is_log = is_log
  )
}

# The inputs that users see and can name.
named_inputs <- function(inputs) {
  which(!inputs$kind %in% c("count", "deviation"))
}

check_named_numbers <- function(values, argument) {
  values <- unlist(values)
  if (length(values) > 0L && (!is.numeric(values) || anyNA(values) || !is_fully_named(values))) {
    abort_ipm("{.arg {argument}} must be named numbers, such as {.code c(g_sd = 0.1)}.", class = "bad_argument")
  }
  check_distinct_names(values, paste0("`", argument, "`"))
}

input_positions <- function(names, inputs, argument) {
  known <- inputs$name[named_inputs(inputs)]
  unknown <- setdiff(names, known)
  if (length(unknown) > 0L) {
    abort_ipm(
      c(
        "{.arg {argument}} names {.var {unknown}}, which {?is/are} not estimated.", suggestion(unknown, known),
        i = "The estimates are {.var {known}}."
      ),
      class = "unknown_parameter"
    )
  }
  match(names, inputs$name)
}

# A start outside its bounds is moved to the nearer one, and equal bounds hold an input fixed.
with_bounds <- function(inputs, start, lower, upper) {
  given <- list(value = start, lower = lower, upper = upper)
  arguments <- c(value = "start", lower = "lower", upper = "upper")
  for (column in names(given)) {
    inputs[[column]][input_positions(names(given[[column]]), inputs, arguments[[column]])] <- as.double(given[[column]])
  }
  inputs$lower[inputs$is_log] <- pmax(inputs$lower[inputs$is_log], 0)
  inputs$value <- pmin(pmax(inputs$value, inputs$lower), inputs$upper)
  is_bad <- inputs$lower > inputs$upper | !is.finite(inputs$value) | (inputs$is_log & inputs$value <= 0)
  if (any(is_bad)) {
    abort_ipm(
      c(
        "{.var {inputs$name[is_bad][1]}} has no starting value within its bounds.",
        i = "{.arg lower} must not exceed {.arg upper}, and a size or a spread must be positive."
      ),
      class = "bad_argument"
    )
  }
  is_moved <- inputs$kind == "parameter" & inputs$value != 0
  inputs$scale[is_moved] <- abs(inputs$value[is_moved])
  replace(inputs, "is_free", list(inputs$is_free & inputs$lower < inputs$upper))
}

# The bounds of a search, which for a spread stop short of where it no longer matters.
search_bounds <- function(inputs) {
  is_spread <- inputs$kind %in% c("dispersion", "sd")
  list(
    lower = ifelse(is_spread, pmax(inputs$lower, pmin(1e-4 * pmin(inputs$scale, 1), inputs$value)), inputs$lower),
    upper = ifelse(is_spread, pmin(inputs$upper, pmax(1e4 * inputs$scale, inputs$value)), inputs$upper)
  )
}

# From the inputs' own scale to that of a search, and back.
to_working <- function(values, is_log) {
  replace(values, is_log, log(values[is_log]))
}

from_working <- function(values, is_log) {
  replace(values, is_log, exp(values[is_log]))
}

# The derivative of each value by its working value.
working_slopes <- function(values, is_log) {
  replace(values, !is_log, 1)
}
