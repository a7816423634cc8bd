# A `proto_ipm` stores its expressions as text, as ipmr does.

# rlang's own function recurses in R, where a sum of a few hundred terms fills the stack.
without_quosures <- function(expr) {
  if (rlang::is_quosure(expr)) {
    expr <- rlang::quo_get_expr(expr)
  }
  if (is.call(expr) && "~" %in% all.names(expr)) rlang::quo_squash(expr) else expr
}

# A number gets 17 digits only where 15 would change it.
expression_text <- function(expr) {
  check_nesting(list(expr))
  expr <- without_quosures(expr)
  write <- function(control) {
    paste(deparse(expr, width.cutoff = 500L, backtick = TRUE, control = control), collapse = "\n")
  }
  exact <- write(exact_deparsing)
  if (!grepl("[0-9]{8}", exact, perl = TRUE)) {
    return(exact)
  }
  short <- write(setdiff(exact_deparsing, "digits17"))
  if (isTRUE(catch_error(identical(str2lang(short), str2lang(exact))))) short else exact
}

# A list of the same for several quosures. Writing them as one block is quicker, where each is a plain line of it.
expression_texts <- function(quosures) {
  block <- as.call(c(quote(`{`), lapply(quosures, rlang::quo_get_expr)))
  lines <- deparse(block, width.cutoff = 500L, backtick = TRUE, control = exact_deparsing)
  if (length(lines) != length(quosures) + 2L || any(grepl("~|[0-9]{8}", lines, perl = TRUE))) {
    return(unname(lapply(quosures, expression_text)))
  }
  as.list(substring(lines[-c(1L, length(lines))], 5L))
}

exact_deparsing <- c("keepNA", "keepInteger", "niceNames", "showAttributes", "digits17")

# The formula of a kernel, and then its vital rates.
parse_kernel <- function(params, kernel) {
  texts <- c(list(params$formula), params$vr_text)
  parse_text <- function(text) str2lang(paste(text, collapse = "\n"))
  exprs <- explain_error(lapply(texts, parse_text), function(error) {
    is_unreadable <- function(text) is.null(catch_error(list(parse_text(text))))
    abort_unreadable(error, kernel, names(texts)[Position(is_unreadable, texts)])
  })
  check_nesting(exprs, kernel)
}

abort_unreadable <- function(error, kernel, term) {
  if (grepl("contextstack|out of memory while parsing", conditionMessage(error))) {
    abort_nesting("is nested deeper than R's parser can read.", term, kernel, "Split it into several vital rates.")
  }
  abort_ipm(
    c(
      "An expression of kernel {.var {kernel}} cannot be read.",
      i = "Pass objects through {.arg data_list}, and keep {.code !!} for numbers, strings and code."
    ),
    class = "bad_expression", kernel = kernel, term = if (isTRUE(nzchar(term))) term, parent = error
  )
}

kernel_exprs <- function(proto) {
  kernels <- kernel_names(proto)
  stats::setNames(Map(parse_kernel, get_column(proto, "params"), kernels), kernels)
}
