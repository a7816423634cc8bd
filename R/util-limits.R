# Refuses what is too large, before any work is done. The package's help page states each limit, and those of a model
# come from the engine.

file_limits <- list(census_bytes = 1e9, padrino_bytes = 1e8, columns = 20000L)

most_list_depth <- 100L

job_limits <- list(
  values = 1e8, rows = 1e8, resamples = 1e7, repeated_steps = 1e7, trait_values = 1e7, simulated_values = 1e9,
  matrix_entries = 25000^2, panels = 1000, interactions = 5000
)

# `what` is finished text that begins the message, and `advice` says what to change.
check_limit <- function(count, limit, what, unit, advice, ...) {
  if (count > limit) {
    abort_ipm(
      c("{what} {in_full(count)} {unit}, and the limit is {in_full(limit)}.", i = advice),
      class = "too_large", ...
    )
  }
}

# A sequence such as `1:1e9` takes no room until its values are read, so this comes first.
check_length <- function(values, name) {
  check_limit(length(required(values)), job_limits$values, paste0("`", name, "` has"), "values", "Give fewer.")
  values
}

# R's own functions on code recurse without looking at the stack, so this comes before any of them.
# The formula of a kernel has no name among `exprs`.
check_nesting <- function(exprs, kernel = NULL) {
  # A quosure is one call deeper than what the user wrote. Unwrapping costs time, so it waits until one is too deep.
  unwrapped <- function(expr) if (rlang::is_quosure(expr)) rlang::quo_get_expr(expr) else expr
  position <- if (!is.null(first_too_deep(exprs))) first_too_deep(lapply(exprs, unwrapped))
  if (!is.null(position)) {
    abort_nesting(
      "is nested more than {engine$limits$nesting} deep.", names(exprs)[position], kernel,
      "Write a long sum with vectors, as in {.code sum(b * x)}, or as a loop in a function."
    )
  }
  exprs
}

abort_nesting <- function(fault, term, kernel, advice) {
  term <- if (isTRUE(nzchar(term))) term
  subject <- if (!is.null(term)) "{.var {term}}" else if (is.null(kernel)) "An expression" else "The formula"
  abort_ipm(
    c(paste(c(subject, if (!is.null(kernel)) "of kernel {.var {kernel}}", fault), collapse = " "), i = advice),
    class = "too_large", kernel = kernel, term = term
  )
}

# Only the lengths are read, since `1:1e9` takes no room until its values are.
check_set_count <- function(indices, kernel = NULL, ages = NULL) {
  counts <- lengths(indices)[names(indices) != "drop_levels"]
  check_limit(
    prod(counts) * max(1, sum(lengths(ages))), engine$limits$kernels,
    if (is.null(kernel)) "The model's indices give" else paste0("Kernel `", kernel, "` expands to"), "sub-kernels",
    "Use fewer levels in {.arg par_set_indices} or {.arg age_indices}.",
    kernel = kernel
  )
}

# For work on full matrices with these numbers of `entries`, which holds each of them so many times over.
check_dense <- function(entries, copies, what, advice) {
  check_limit(max(0, entries), job_limits$matrix_entries, paste(what, "would have"), "entries in one matrix", advice)
  check_memory(8 * copies * sum(as.double(entries)), what, advice)
}

# `advice` names the argument to change. A small request is not worth the files that must be read, and what R has not
# yet collected counts as used.
check_memory <- function(bytes, what, advice) {
  if (bytes > 1e7 && bytes > available_memory() && bytes > available_memory(collect = TRUE)) {
    abort_ipm(
      c("{what} would take {gigabytes(bytes)} GB, but only {gigabytes(available_memory())} GB is free.", i = advice),
      class = "too_large"
    )
  }
}

# Only Linux says what is free. Elsewhere the bound is R's own limit, or what no machine has.
available_memory <- function(collect = FALSE) {
  if (collect) {
    gc()
  }
  min(free_bytes(), mem.maxVSize() * 2^20, 4e12)
}
