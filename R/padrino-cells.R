# The cells of PADRINO's tables are someone else's text. Every cell that holds code is parsed here and nowhere else.
#
# A row is a list of its cells, with its `ipm_id`, `table` and `row`, so that any error can say where it is.

padrino_functions <- c(
  "(", "+", "-", "*", "/", "^", "%%", "%/%", "%*%", "<", "<=", ">", ">=", "==", "!=", "!", "&", "|", "&&", "||", "%in%",
  "[", ":", "if", "ifelse", "xor", "any", "all", "is.na", "is.nan", "is.finite", "is.infinite",
  "abs", "sign", "sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "floor", "ceiling", "trunc", "round",
  "signif", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
  "gamma", "lgamma", "digamma", "trigamma", "beta", "lbeta", "choose", "lchoose", "factorial", "lfactorial",
  "sum", "prod", "mean", "min", "max", "pmin", "pmax", "cumsum", "cumprod", "length", "as.numeric", "as.integer",
  "c", "rep", "seq", "seq_len", "rev", "matrix", "cbind", "t", "kronecker", "rowSums", "colSums",
  outer(c("d", "p", "q"), c(
    "norm", "lnorm", "logis", "exp", "unif", "beta", "binom", "cauchy", "chisq", "f", "gamma", "geom", "hyper",
    "nbinom", "pois", "t", "weibull"
  ), paste0)
)

padrino_function_set <- list2env(as.list(stats::setNames(nm = padrino_functions)), parent = emptyenv())

# Published models are far inside these.
padrino_limits <- list(characters = 1e5, depth = 100L, constant = 1e6, vector = 1e7, levels = 1e4)

abort_row <- function(row, problem, class, advice = NULL, .envir = parent.frame()) {
  problem <- cli::format_inline(problem, .envir = .envir)
  abort_ipm(
    c(paste(row_place(row), "{problem}"), i = advice),
    class = class, ipm_id = row$ipm_id, table = row$table, row = row$row, problem = problem
  )
}

warn_row <- function(row, problem, class, .envir = parent.frame()) {
  problem <- cli::format_inline(problem, .envir = .envir)
  warn_ipm(paste(row_place(row), "{problem}"), class = class, ipm_id = row$ipm_id, table = row$table, row = row$row)
}

# A template, which needs `row` in scope.
row_place <- function(row) {
  paste0("Model {.val {row$ipm_id}}, {row$table}", if (!is.null(row$row)) " row {row$row}", ":")
}

cell_text <- function(row, column) {
  if (is.na(row[[column]])) {
    abort_row(row, "{.field {column}} is empty.", "bad_cell")
  }
  row[[column]]
}

cell_name <- function(row, column, name = cell_text(row, column)) {
  if (!grepl("^\\pL[\\pL0-9._]*$", name, perl = TRUE)) {
    abort_row(row, "{.val {name}} in {.field {column}} is not a name.", "bad_cell", "Use letters, digits, `.` and `_`.")
  }
  name
}

cell_number <- function(row, column) {
  number <- suppressWarnings(as.numeric(cell_text(row, column)))
  if (!is.finite(number)) {
    abort_row(
      row, "{.field {column}} is {.val {row[[column]]}}, which is not a finite number.", "bad_cell",
      "Write numbers with a decimal point, and no other marks."
    )
  }
  number
}

# An empty flag is not set.
cell_flag <- function(row, column) {
  text <- toupper(row[[column]])
  if (!text %in% c("TRUE", "T", "1", "FALSE", "F", "0", NA)) {
    abort_row(row, "{.field {column}} is {.val {row[[column]]}}, but must be TRUE or FALSE.", "bad_cell")
  }
  text %in% c("TRUE", "T", "1")
}

cell_choice <- function(row, column, choices) {
  position <- match(tolower(row[[column]]), tolower(choices))
  if (is.na(position)) {
    choices <- choices[!is.na(choices)]
    abort_row(row, "{.field {column}} is {.val {row[[column]]}}, but must be {.or {.val {choices}}}.", "bad_cell")
  }
  choices[position]
}

cell_list <- function(row, column) {
  if (is.na(row[[column]])) character() else strsplit(row[[column]], "[;,\\s]+", perl = TRUE)[[1L]]
}

# The two sides of `name = expression`, as text. The left is NA if there is none.
cell_sides <- function(row, column) {
  text <- cell_text(row, column)
  left <- attr(regexpr("^[^=<>!()'\"]*=(?!=)", text, perl = TRUE), "match.length")
  if (left < 0L) {
    return(c(NA, text))
  }
  c(trim_cells(substr(text, 1L, left - 1L)), substr(text, left + 1L, nchar(text)))
}

# The expression in a cell, once it is known to call nothing but `padrino_functions` and those in `also`.
cell_expression <- function(row, column, text = cell_text(row, column), also = NULL, strings = FALSE) {
  if (nchar(text, "bytes") > padrino_limits$characters) {
    abort_row(row, "{.field {column}} has over {in_full(padrino_limits$characters)} bytes.", "too_large", "Split it.")
  }
  exprs <- tryCatch(catch_error(parse(text = text, keep.source = FALSE)), warning = function(warning) NULL)
  for (expr in exprs) {
    refused <- unique(refused_parts(expr, also, strings, row))
    if (length(refused) > 0L) {
      abort_row(
        row, "{.field {column}} uses {.code {refused}}, which {?is/are} not allowed.", "forbidden_call",
        "See {.code ?read_padrino} for the functions that a table may call."
      )
    }
  }
  if (length(exprs) != 1L) {
    abort_row(row, "{.code {strtrim(row[[column]], 200L)}} is not one R expression.", "bad_expression")
  }
  exprs[[1L]]
}

refused_parts <- function(expr, also, strings, row, depth = 1L) {
  if (!is.call(expr)) {
    return(if (is.character(expr) && !strings) encodeString(expr, quote = "'"))
  }
  if (depth > padrino_limits$depth) {
    abort_row(row, "the expression is nested more than {padrino_limits$depth} deep.", "too_large", "Split it.")
  }
  name <- if (is.name(expr[[1L]])) as.character(expr[[1L]]) else ""
  refused <- refused_call(expr, name, also)
  may_be_text <- any(strings, name == c("==", "!="))
  for (position in seq_along(expr)[-1L]) {
    if (!is.name(expr[[position]])) {
      refused <- c(refused, refused_parts(expr[[position]], also, may_be_text, row, depth + 1L))
    }
  }
  refused
}

refused_call <- function(expr, name, also) {
  if (!nzchar(name)) {
    strtrim(deparse(expr[[1L]], nlines = 1L), 60L)
  } else if (is.null(padrino_function_set[[name]]) && !name %in% also) {
    if (grepl("^[[:alpha:].]", name)) paste0(name, "()") else name
  } else if (name == "kronecker" && (length(expr) != 3L || !all(names(expr) %in% c("", "X", "Y")))) {
    # Its third argument is a function to call. No other allowed function has such an argument.
    "kronecker(FUN = )"
  } else if (name == "!" && rlang::is_call(expr[[length(expr)]], "!")) {
    # rlang would take what follows from the session.
    "!!"
  }
}

# The value of a cell that holds a constant, such as a range. It can see `values`, and nothing of the session.
cell_constant <- function(row, column, values = list()) {
  expr <- cell_expression(row, column, also = "sig_mat", strings = TRUE)
  constant_value(expr, values, row, padrino_limits$constant)
}

padrino_constants <- list(pi = pi, T = TRUE, F = FALSE)

# Evaluates one call at a time, so that the size of each result is known before it is made.
constant_value <- function(expr, values, row, limit) {
  spend <- function(count) {
    limit <<- limit - count
    if (!isTRUE(limit >= 0)) {
      abort_row(row, "{.code {strtrim(deparse(expr, nlines = 1L), 60L)}} makes too many values.", "too_large")
    }
  }
  fail <- function(condition) abort_row(row, "the cell has no value: {conditionMessage(condition)}", "bad_cell")
  evaluate <- function(part) {
    if (is.name(part)) {
      name <- as.character(part)
      return(c(values, padrino_constants)[[name]] %||% abort_row(row, "{.var {name}} is not defined.", "unknown_name"))
    }
    if (!is.call(part)) {
      return(part)
    }
    name <- as.character(part[[1L]])
    arguments <- lapply(as.list(part)[-1L], evaluate)
    apply_to_arguments <- function(fun) tryCatch(catch_error(do.call(fun, arguments), fail), warning = fail)
    size <- if (name %in% names(result_sizes)) apply_to_arguments(result_sizes[[name]]) else sum(lengths(arguments))
    spend(size)
    apply_to_arguments(if (name == "sig_mat") square_by_row else get(name, asNamespace("stats"), mode = "function"))
  }
  evaluate(expr)
}

square_by_row <- function(...) {
  values <- c(...)
  stopifnot("`sig_mat()` needs a square number of values." = sqrt(length(values)) %% 1 == 0)
  matrix(values, sqrt(length(values)), byrow = TRUE)
}

# For each function that can give more values than it is given, a bound on how many.
result_sizes <- list(
  ":" = function(from, to) abs(to[1L] - from[1L]) + 1,
  seq = function(from = 1, to = 1, by = 1, length.out = NULL) {
    max(length(from), length.out[1L] %||% (abs((to[1L] - from[1L]) / by[1L]) + 1))
  },
  seq_len = function(length.out) abs(length.out[1L]),
  rep = function(x, times = 1, length.out = 0, each = 1) {
    max(abs(length.out), abs(each[1L]) * sum(abs(times)) * if (length(times) == 1L) length(x) else 1)
  },
  matrix = function(data = NA, nrow = 1, ncol = 1, byrow = FALSE) length(data) + abs(as.double(nrow[1L]) * ncol[1L]),
  cbind = function(...) as.double(max(lengths(list(...)))) * ...length(),
  kronecker = function(X, Y) as.double(length(X)) * length(Y),
  "%*%" = function(x, y) as.double(length(x)) * length(y),
  "[" = function(x, ...) max(length(x), prod(lengths(list(...))))
)

# A kernel's expressions are evaluated only when it is built, but a vector of constant size can be refused now.
check_constant_sizes <- function(expr, values, row) {
  if (!is.call(expr) || !any(all.names(expr) %in% names(result_sizes))) {
    return(invisible())
  }
  # Branches and indices have arguments that cannot be evaluated on their own.
  strict <- setdiff(padrino_functions, c("if", "ifelse", "["))
  if (all(all.vars(expr) %in% names(values)) && all(called_names(expr) %in% strict)) {
    constant_value(expr, values, row, padrino_limits$vector)
  } else {
    lapply(Filter(is.call, as.list(expr)[-1L]), check_constant_sizes, values, row)
  }
}
