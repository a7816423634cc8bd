# Finds what ties a model to its own mesh. R would recycle such values on another mesh without a word.

# The `reason` and the `advice`, or NULL.
tied_to_mesh <- function(built) {
  cells <- lengths(lapply(built$layout$meshes, `[[`, "points"))
  hidden <- mesh_names(built$layout)
  for (kernel in seq_along(built$envs)) {
    code <- built$code[[kernel]]
    reason <- kernel_tie(built$envs[[kernel]], code, c(cells, outer(cells, cells)), hidden)
    if (!is.null(reason)) {
      return(list(reason = reason, advice = "Write that term as a function of size."))
    }
    density <- names_in_calls(as.call(c(quote(list), code)), function(call) counting_call(call, names(cells)))
    if (length(density) > 0L) {
      reason <- sprintf("`%s()` makes size a count", density[1L])
      return(list(reason = reason, advice = "Keep one cell for each whole size, which is exact."))
    }
  }
}

counting_call <- function(call, traits) {
  is_count <- rlang::is_call(call, c("dpois", "dnbinom", "dbinom", "dgeom")) && length(call) > 1L
  if (is_count && any(all.vars(call[[2L]]) %in% paste0(traits, "_2"))) rlang::call_name(call)
}

kernel_tie <- function(env, code, cells, hidden) {
  functions <- reachable_functions(unlist(lapply(code, all.names)), env)
  values <- data_of(code, env, c(names(code), hidden))
  for (own in functions) {
    values <- c(values, data_of(list(body(own)), environment(own), c(names(formals(own)), hidden)))
  }
  fits_mesh <- function(value) (is.numeric(value) || is.logical(value)) && any(c(length(value), dim(value)) %in% cells)
  vectors <- names(Filter(fits_mesh, values))
  if (length(vectors) > 0L) {
    return(sprintf("`%s` has a value for each cell of this mesh", vectors[1L]))
  }
  counts <- names(Filter(function(value) is_number(value) && value %in% cells, values))
  shaping <- unlist(lapply(c(code, lapply(functions, body)), shaping_call, cells, counts))
  if (length(shaping) > 0L) sprintf("`%s()` is given the number of cells of this mesh", shaping[1L])
}

mesh_names <- function(layout) {
  traits <- unique(layout$states$trait_name)
  ends <- paste0(rep(traits, each = 2L), c("_1", "_2"))
  populations <- paste0("n_", unlist(layout$populations), "_t")
  c(ends, paste0("n_", ends), paste0("d_", traits), paste0(".d_", traits), populations)
}

data_of <- function(code, env, hidden) {
  names <- setdiff(as.character(unlist(lapply(code, all.vars))), c(hidden, "...", ""))
  with_leaves(mget(names, env, ifnotfound = list(NULL), inherits = TRUE))
}

# The name of a call in `expr` that lays values out by one of `cells`, or by a parameter that equals one.
shaping_call <- function(expr, cells, counts) {
  if (!is.call(expr)) {
    return(NULL)
  }
  operands <- as.list(expr)[-1L]
  operands <- operands[!vapply(operands, rlang::is_missing, NA)]
  is_count <- function(x) (is_number(x) && x %in% cells) || (is.symbol(x) && as.character(x) %in% counts)
  shapers <- c("matrix", "array", "rep", "rep_len", "seq", "seq_len", ":", "diag", "numeric", "[")
  if (is.symbol(expr[[1L]]) && as.character(expr[[1L]]) %in% shapers && any(vapply(operands, is_count, NA))) {
    return(as.character(expr[[1L]]))
  }
  unlist(lapply(operands, shaping_call, cells, counts))
}
