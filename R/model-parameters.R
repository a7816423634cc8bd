#' Get or change a model's parameters
#'
#' `parameters()` lists what the kernels' `data_list`s hold. Where a name occurs twice, the first is shown. The
#' elements of a plain list count as parameters of their own.
#'
#' The replacement gives each value to every kernel, or to [define_env_state()] if only that holds the name.
#' One number can be named as in [sweep_parameters()]: `b[2]` for an element, or `P:sd` for that of one kernel alone.
#' Parameters that are not named keep their values. A new name that no expression uses gives a warning.
#'
#' @param object A `proto_ipm`. To read from, the result of [make_ipm()] will do too.
#' @param ... Passed to methods.
#' @param value A named list or vector of new values.
#' @returns A named list of class `ipmr_parameters`. The replacement gives the `proto_ipm`, ready for [make_ipm()].
#' @examples
#' model <- example_proto_ipm()
#' parameters(model)
#' parameters(model) <- list(s_int = -0.2)
#' lambda(make_ipm(model))
#' @export
parameters <- function(object) {
  UseMethod("parameters", dispatched(object, "parameters"))
}

#' @export
parameters.proto_ipm <- function(object) {
  data <- lapply(get_column(object, "params"), `[[`, "params")
  proto_part(list_leaves(lapply(unname(data), as.list)), object, c("ipmr_parameters", "numeric"))
}

#' @export
parameters.default <- function(object) {
  parameters(definition_of(object))
}

is_plain_list <- function(value) {
  is.list(value) && !is.object(value) && !isTRUE(attr(value, "flat_protect"))
}

# A list without names has no elements that an expression could name, so it stays whole.
list_leaves <- function(lists) {
  values <- do.call(c, lists)
  is_nested <- vapply(values, function(value) is_plain_list(value) && !is.null(names(value)), NA)
  if (!any(is_nested)) {
    return(as.list(values))
  }
  list_leaves(lapply(seq_along(values), function(i) {
    # In a model, a name at the top hides the same name further down.
    if (is_nested[i]) values[[i]][!names(values[[i]]) %in% names(values)[!is_nested]] else values[i]
  }))
}

#' @rdname parameters
#' @export
`parameters<-` <- function(object, ..., value) {
  UseMethod("parameters<-", dispatched(object, "parameters<-"))
}

#' @export
`parameters<-.proto_ipm` <- function(object, ..., value) {
  value <- check_new_parameters(value)
  object <- without_replaced_fits(object, value)
  params <- get_column(object, "params")
  is_held <- FALSE
  for (kernel in params) {
    is_held <- is_held | match(names(value), names(kernel$params), 0L) > 0L
  }
  shared <- names(environment_constants(object))
  if (!all(is_held) || any(match(shared, names(value), 0L) > 0L)) {
    elsewhere <- set_other_parameters(object, value, is_held)
    object <- elsewhere$proto
    params <- get_column(object, "params")
    value <- value[elsewhere$for_kernels]
  }
  for (k in if (length(value) > 0L) seq_along(params)) {
    data <- params[[k]]$params
    is_kept <- match(names(data), names(value), 0L) == 0L
    params[[k]]$params <- c(if (length(is_kept) > 0L) data[is_kept] else data, value)
  }
  set_column(object, "params", params)
}

#' @export
`parameters<-.default` <- function(object, ..., value) {
  check_proto(object)
}

check_new_parameters <- function(value) {
  if (!is.list(required(value)) || is.object(value)) {
    is_values <- is.atomic(value) || inherits(value, c("ipmr_parameters", "data.frame"))
    value <- if (is_values) lapply(value, identity)
  }
  if (is.null(value) || !is_fully_named(value)) {
    abort_ipm("The new {.arg value} must be a list in which every parameter has a name.", class = "bad_argument")
  }
  # The generic `anyDuplicated()` costs as much as the rest of the change.
  if (any(match(names(value), names(value)) != seq_along(value))) {
    check_distinct_names(value, "The list of new parameters")
  }
  if (anyNA(value)) {
    check_data_list(value, "the model")
  }
  value
}

# Sets the parameters that are not at the top of a kernel's `data_list`, and says which the kernels should get.
set_other_parameters <- function(proto, value, is_held) {
  names <- names(value)
  state <- shared_value(proto, "env_state")
  is_shared <- match(names, names(state$constants), 0L) > 0L
  if (any(is_shared)) {
    state$constants[names[is_shared]] <- value[is_shared]
  }
  is_part <- !is_held & !is_shared & names_one_number(value, proto)
  is_new <- !is_held & !is_shared & !is_part
  if (any(is_new)) {
    params <- get_column(proto, "params")
    is_nested <- is_new & names %in% unlist(lapply(params, function(kernel) names(with_leaves(kernel$params))))
    is_shared <- is_shared | (is_new & names %in% c(names(with_leaves(state$constants)), environment_names(proto)))
    warn_unused_parameters(names[is_new & !is_nested & !is_shared], proto)
    for (k in seq_along(params)) {
      params[[k]]$params <- set_leaves(params[[k]]$params, value[is_nested])
    }
    proto <- set_column(proto, "params", params)
    state$constants <- set_shared_leaves(state$constants, value[is_new & is_shared])
    is_held <- is_held | (is_nested & is_shared)
    is_shared <- is_shared | is_nested
  }
  if (any(is_shared) && !is.null(state$env_quos)) {
    proto <- fill_column(proto, "env_state", state)
  }
  if (any(is_part)) {
    proto <- with_parameters(proto, unlist(lapply(value[is_part], unname)))
  }
  list(proto = proto, for_kernels = (is_held | !is_shared) & !is_part)
}

# Whether each value is a number with a name such as `b[2]` or `P:sd`, which the table of parameters knows.
names_one_number <- function(value, proto) {
  is_in_table <- function(name) {
    rows <- function() parameter_rows(name, model_parameters(proto, name))
    tryCatch(is.list(rows()), ipmrs_unknown_parameter = function(error) FALSE)
  }
  is_part <- grepl("[[$:]", names(value)) & vapply(value, is_number, NA)
  replace(is_part, is_part, vapply(names(value)[is_part], is_in_table, NA))
}

# The model with these objects in place of those of the same names. For single numbers, see `with_parameters()`.
with_objects <- function(proto, objects) {
  with_parameter_lists(proto, lapply(parameter_lists(proto), set_leaves, objects))
}

# The same for one list of data, and the plain lists inside it.
set_leaves <- function(data, objects) {
  is_named <- seq_along(data) %in% which(names(data) %in% names(objects))
  for (i in which(!is_named & vapply(data, is_plain_list, NA))) {
    data[[i]] <- set_leaves(data[[i]], objects)
  }
  if (any(is_named)) replace(data, is_named, objects[names(data)[is_named]]) else data
}

set_shared_leaves <- function(constants, values) {
  if (length(values) == 0L) {
    return(constants)
  }
  c(set_leaves(constants, values), values[!names(values) %in% names(with_leaves(constants))])
}

# The names that the environment's expressions read, and do not draw themselves.
environment_names <- function(proto) {
  exprs <- written_environment(proto)
  setdiff(code_names(exprs)$variables, names(exprs))
}

warn_unused_parameters <- function(names, proto) {
  # The compiler takes `byr` for `b1` only where there is a `b1`.
  defined <- lapply(parameter_lists(proto), c, as.list(stats::setNames(nm = names)))
  unused <- if (length(names) > 0L) setdiff(names, names_used(with_parameter_lists(proto, defined)))
  if (length(unused) > 0L) {
    known <- c(names(parameters(proto)), names(environment_constants(proto)))
    warn_ipm(
      c("No kernel or environment uses the parameter{?s} {.var {unused}}.", suggestion(unused, known)),
      class = "unused_parameter"
    )
  }
}
