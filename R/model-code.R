# Reads and rewrites a model's expressions, as syntax trees.

# Every expression of a model, as one call.
model_code <- function(proto) {
  as.call(c(quote(list), unlist(unname(kernel_exprs(proto))), environment_exprs(proto)))
}

rate_names <- function(proto) {
  unlist(lapply(get_column(proto, "params"), function(params) names(params$vr_text)))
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

# The names that these vital rates read, directly or through others.
names_behind <- function(names, rates) {
  more <- union(names, unlist(lapply(rates[intersect(names, names(rates))], all.vars)))
  if (length(more) == length(names)) names else names_behind(more, rates)
}

# NULL unless the statement assigns to a plain name.
assigned_name <- function(statement) {
  if (rlang::is_call(statement, c("<-", "=")) && is.name(statement[[2L]])) as.character(statement[[2L]])
}
