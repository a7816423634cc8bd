# A `proto_ipm` is a data frame with a row for each kernel as it was written, in the layout that ipmr saves.
# The functions here read and change it as a plain list, since the data frame methods would cost more than a build.

proto_columns <- c(
  "id", "kernel_id", "domain", "state_var", "int_rule", "evict", "evict_fun", "pop_state", "env_state",
  "uses_par_sets", "par_set_indices", "uses_age", "age_indices", "params", "usr_funs"
)

as_is <- function(items) {
  class(items) <- "AsIs"
  items
}

set_column <- function(proto, name, value) {
  class <- oldClass(proto)
  proto <- unclass(proto)
  proto[[name]] <- if (is.list(value)) as_is(value) else value
  oldClass(proto) <- class
  proto
}

get_column <- function(proto, name) {
  unclass(.subset2(proto, name))
}

# Gives every kernel the same value in a list column.
fill_column <- function(proto, name, value) {
  set_column(proto, name, rep(list(value), length(.subset2(proto, "kernel_id"))))
}

# What `fill_column()` stored. A kernel that was added later holds NA.
shared_value <- function(proto, name) {
  for (value in .subset2(proto, name)) {
    if (is.list(value)) {
      return(value)
    }
  }
  NULL
}

append_row <- function(proto, row) {
  kept <- attributes(proto)
  columns <- unclass(proto)
  for (name in proto_columns) {
    values <- c(unclass(columns[[name]]), row[[name]])
    oldClass(values) <- if (is.list(values)) "AsIs"
    columns[[name]] <- values
  }
  kept$names <- names(columns)
  kept$row.names <- columns$kernel_id
  attributes(columns) <- kept
  columns
}

model_kinds <- local({
  grid <- expand.grid(
    structure = c("simple", "general"), density = c("di", "dd"), environment = c("det", "stoch_kern", "stoch_param"),
    stringsAsFactors = FALSE
  )
  kinds <- .mapply(function(structure, density, environment) {
    list(
      name = paste(structure, density, environment, sep = "_"),
      is_general = structure == "general",
      is_density_dependent = density == "dd",
      is_stochastic = environment != "det",
      draws_environment = environment == "stoch_param",
      rebuilds = density == "dd" || environment == "stoch_param"
    )
  }, grid, NULL)
  names <- vapply(kinds, `[[`, "", "name")
  stats::setNames(c(kinds, kinds), c(names, paste0(names, "_ipm")))
})

# The facts that the class of a `proto_ipm` or of a built model stands for.
model_kind <- function(model) {
  for (class in oldClass(model)) {
    if (!is.null(model_kinds[[class]])) {
      return(model_kinds[[class]])
    }
  }
  abort_ipm("The model must come from {.fn init_ipm} or {.fn make_ipm}.", class = "bad_argument")
}

#' Get a model's definition
#'
#' Gives the `proto_ipm` of a model, whether it was built or saved by ipmrs or by ipmr.
#'
#' @param x A `proto_ipm`, or the result of [make_ipm()].
#' @param ... Passed to methods.
#' @returns A `proto_ipm`.
#' @examples
#' as_proto_ipm(make_ipm(example_proto_ipm()))
#' @export
as_proto_ipm <- function(x, ...) {
  UseMethod("as_proto_ipm", dispatched(x, "as_proto_ipm"))
}

#' @export
as_proto_ipm.proto_ipm <- function(x, ...) {
  check_format(x)
  attr(x, "ipmrs_format") <- format_version
  x
}

#' @export
as_proto_ipm.ipmr_ipm <- function(x, ...) {
  as_proto_ipm(x$proto_ipm)
}

#' @export
as_proto_ipm.default <- function(x, ...) {
  name <- argument_name(x)
  abort_ipm(
    c("{.arg {name}} is of class {.cls {class(x)}}, which is not a model.", i = "Begin one with {.fn init_ipm}."),
    class = "bad_argument"
  )
}

# The name of each kernel as it was written, with its indices.
kernel_names <- function(proto) {
  .subset2(proto, "kernel_id")
}

# NA until `define_impl()`. Rpadrino may place a kernel and name no rule, where ipmr takes its only one.
kernel_rules <- function(proto) {
  rules <- .subset2(proto, "int_rule")
  for (k in which(is.na(rules))) {
    if (length(names(.subset2(.subset2(proto, "domain"), k))) == 2L) rules[k] <- "midpoint"
  }
  rules
}

has_start <- function(proto) {
  !is.null(shared_value(proto, "pop_state"))
}

check_implemented <- function(proto) {
  kernels <- .subset2(proto, "kernel_id")
  if (length(kernels) == 0L) {
    abort_ipm(c("The model has no kernels.", i = "Add one with {.fn define_kernel}."), class = "no_kernels")
  }
  missing <- kernels[is.na(kernel_rules(proto))]
  if (length(missing) > 0L) {
    abort_ipm(
      c(
        "Kernel {.var {missing[1]}} has no start and end state yet.",
        i = "Call {.fn define_impl} after the last kernel."
      ),
      class = "missing_impl", kernel = missing[1]
    )
  }
}

check_rule <- function(rule, kernel) {
  if (!rule %in% integration_rules) {
    abort_ipm(
      c(
        "Kernel {.var {kernel}} has the unknown integration rule {.val {rule}}.",
        i = "Use {.val {integration_rules}}."
      ),
      class = "unknown_rule", kernel = kernel
    )
  }
}

integration_rules <- c("midpoint", "cdf", "b2b", "gauss_legendre")

# What `define_pop_state()` was given, named by state. NULL if it was not called.
written_starts <- function(proto) {
  starts <- shared_value(proto, "pop_state")
  if (!is.null(starts)) stats::setNames(starts, substring(names(starts), nchar("pop_state_") + 1L))
}

with_starts <- function(proto, starts) {
  fill_column(proto, "pop_state", stats::setNames(starts, paste0("pop_state_", names(starts))))
}

# A table of some of the columns keeps the class, but is no longer a model.
has_all_columns <- function(proto) {
  all(proto_columns %in% names(proto))
}

with_source <- function(proto, id, citation, remark) {
  attr(proto, "citation") <- citation
  attr(proto, "remark") <- remark
  set_column(proto, "id", rep(id, length(kernel_names(proto))))
}

# The parts of a model that its columns do not hold, and that no `define_*()` verb can give it: where it came from, the
# census and the errors of its estimates, a population that is held, and a life cycle that was read from a census.
undefinable_parts <- function(proto) {
  cycle <- attr(proto, "life_cycle")
  is_from_census <- isTRUE(cycle$is_rough) || (!is.null(cycle) && length(cycle$reproduction) == 0L)
  parts <- c("citation", "remark", "standard_errors", "estimates", "census_design", "held_population")
  parts <- c(parts, "life_cycle"[is_from_census])
  attributes(proto)[intersect(parts, names(attributes(proto)))]
}

# The code by which a script takes something from the `model` that was printed.
stored_at <- function(part, which = NULL) {
  switch(part,
    data = bquote(model$params[[.(which + 0)]]$params),
    start = bquote(model$pop_state[[1]][[.(paste0("pop_state_", which))]]),
    constants = quote(model$env_state[[1]]$constants),
    functions = quote(model$usr_funs[[1]])
  )
}
