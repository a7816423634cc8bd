# Reads and rewrites a model's expressions, as syntax trees.

kernel_exprs <- function(proto) {
  kernels <- kernel_names(proto)
  stats::setNames(Map(parse_kernel, get_column(proto, "params"), kernels), kernels)
}

# Every expression of a model, as one call.
model_code <- function(proto) {
  as.call(c(quote(list), unlist(unname(kernel_exprs(proto))), environment_exprs(proto)))
}

rate_names <- function(proto) {
  unlist(lapply(get_column(proto, "params"), function(params) names(params$vr_text)))
}

# The `proto_ipm` with `usr_funs` and the functions that it needs from `caller`. It is for a model that is built many
# times over, far from where the user called, or on a worker. A function may be passed on, as to `sapply()`.
with_callers_functions <- function(model, usr_funs, caller) {
  proto <- add_functions(as_proto_ipm(model), check_functions(usr_funs))
  code <- model_code(proto)
  lists <- lapply(parameter_lists(proto), names)
  used <- union(called_names(code), setdiff(all.names(code), c(rate_names(proto), unlist(lists))))
  taken <- c(names(stored_functions(proto)), lists[[length(lists)]])
  add_functions(proto, capture_functions(used, taken, caller))
}

# The names that `pick` finds in `code` and in each call inside it.
names_in_calls <- function(code, pick) {
  if (!is.call(code)) {
    return(character())
  }
  code <- unclass(code)
  parts <- as.list(code)
  unique(c(pick(code), unlist(lapply(parts[vapply(parts, is.call, NA)], names_in_calls, pick), use.names = FALSE)))
}

# The names that stand more often than they stand as variables. Walking the calls in R could fill its stack.
called_names <- function(expr) {
  names <- all.names(expr, unique = TRUE)
  count <- function(found) tabulate(match(found, names), length(names))
  names[count(all.names(expr)) > count(all.vars(expr, unique = FALSE))]
}

# Unlike `all.vars()`, it leaves out the `b` of `a$b`, a function's own arguments, and what is quoted.
variables_read <- function(code) {
  if (!is.call(code)) {
    return(if (is.name(code)) as.character(code))
  }
  if (rlang::is_call(code, c("~", "quote", "::", ":::"))) {
    return(NULL)
  }
  if (rlang::is_call(code, "function")) {
    return(setdiff(variables_read(code[[3L]]), names(code[[2L]])))
  }
  operands <- as.list(code)[if (rlang::is_call(code, c("$", "@"))) 2L else -1L]
  unique(as.character(unlist(lapply(operands, variables_read))))
}

# Unlike substitute(), this leaves the names of functions alone.
replace_variables <- function(expr, values) {
  if (is.call(expr)) {
    expr[-1L] <- lapply(as.list(expr)[-1L], replace_variables, values)
  } else if (is.name(expr) && as.character(expr) %in% names(values)) {
    return(values[[as.character(expr)]])
  }
  expr
}

# `expr` with `change(name)` in place of each variable, and the levels of `set` in its strings and element names.
map_variables <- function(expr, change, set = NULL) {
  if (is.character(expr)) {
    return(replace_indices(expr, set))
  }
  if (!is.call(expr) || rlang::is_call(expr, c("::", "~", "function"))) {
    return(if (is.name(expr) && nzchar(expr)) change(as.character(expr)) else expr)
  }
  if (rlang::is_call(expr, c("$", "@"))) {
    element <- as.name(replace_indices(as.character(expr[[3L]]), set))
    return(as.call(list(expr[[1L]], map_variables(expr[[2L]], change, set), element)))
  }
  as.call(c(expr[[1L]], lapply(as.list(expr)[-1L], map_variables, change, set)))
}

symbols <- function(names) {
  lapply(unname(names), as.name)
}

# The names that these vital rates read, directly or through others.
names_behind <- function(names, rates) {
  more <- union(names, unlist(lapply(rates[intersect(names, names(rates))], all.vars)))
  if (length(more) == length(names)) names else names_behind(more, rates)
}

# NULL unless the statement assigns to a plain name.
assigned_name <- function(statement) {
  if (rlang::is_call(statement, c("<-", "=")) && is.name(statement[[2L]])) as.character(statement[[2L]])
}
