# What a model's expressions read, as the compiler finds it.

# A list of columns, with a row for each name that a term of a sub-kernel reads: the position of the `kernel` in the
# layout, the `term`, the name as it is `written`, the `name` once its indices have their levels, and its `kind`:
# "rate", "data", "shared", "mesh", "population", "time", "index", "function", "quoted" or "unknown".
model_reads <- function(proto, spec = without_build_warnings(model_spec(proto, model_kind(proto)))) {
  checked(.Call(wrap__find_reads, spec))
}

# Every name that the kernels or the environment use. The model need not be finished, since where a kernel starts and
# ends has no bearing on its names.
names_used <- function(proto) {
  kernels <- kernel_names(proto)
  unplaced <- set_column(proto, "int_rule", rep("midpoint", length(kernels)))
  unplaced <- fill_column(fill_column(unplaced, "pop_state", NA), "domain", list(.z = c(0, 1, 2), .z = c(0, 1, 2)))
  unplaced <- set_column(unplaced, "params", lapply(get_column(proto, "params"), replace, "family", "CC"))
  attr(unplaced, "patches") <- attr(unplaced, "species") <- NULL
  reads <- if (length(kernels) > 0L) model_reads(unplaced)
  exprs <- environment_exprs(proto)
  union(reads$name[reads$kind != "rate"], setdiff(names_in(exprs), names(exprs)))
}

# The `proto_ipm` with `usr_funs` and the functions that it needs from `caller`. It is for a model that is built many
# times over, far from where the user called, or on a worker. A function may be passed on, as to `sapply()`.
with_callers_functions <- function(model, usr_funs, caller) {
  proto <- add_functions(as_proto_ipm(model), check_functions(usr_funs))
  reads <- model_reads(proto)
  used <- union(reads$name[!reads$kind %in% c("rate", "data", "mesh")], names_in(environment_exprs(proto)))
  taken <- c(names(stored_functions(proto)), names(environment_constants(proto)))
  add_functions(proto, capture_functions(used, taken, caller))
}

# The functions that the kernels call, themselves or through the user's own. It needs no finished model.
functions_called <- function(proto) {
  functions <- Filter(is.function, c(stored_functions(proto), do.call(c, parameter_lists(proto))))
  code <- c(unlist(kernel_exprs(proto), use.names = FALSE), lapply(functions, body))
  called <- code_names(code)$functions
  # A call such as `stats::sigma()` has no free name.
  qualified <- function(call) if (rlang::is_call(call, "::")) as.character(call[[3L]])
  c(called, if ("::" %in% called) unlist(lapply(code, names_in_calls, qualified)))
}
