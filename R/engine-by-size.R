#' Call a costly function on the mesh points only
#'
#' In a vital rate, `by_size(f(z_1))` says that `f` works on each size alone. R then calls it on the mesh points, and
#' only when what it reads has changed. Otherwise a function that the compiler does not know gets a size for every entry
#' of the kernel, at every build.
#'
#' The code may read sizes, other vital rates, parameters and the environment. It must give one number for each size,
#' and draw no random numbers. Code that reads the whole population vector is evaluated on the whole grid as usual.
#'
#' @param x An expression.
#' @returns The value of `x`.
#' @seealso [explain_ipm()]
#' @examples
#' # A season of daily growth, from one size at a time.
#' season <- function(start, rate) Reduce(function(size, day) size + rate * (3 - size), 1:100, start)
#' model <- example_proto_ipm()
#' vital_rate_exprs(model, "P", "g") <- new_fun_form(
#'   dnorm(z_2, by_size(sapply(z_1, season, 0.004)), g_sd)
#' )
#' lambda(make_ipm(model))
#' @export
by_size <- function(x) {
  required(x)
}

# A function of the columns that `code` reads. `kinds` says whether each `is_single` in the model, and `is_flag`. The
# engine stacks the rows of many steps, so `code` is evaluated apart for each value of those that are single.
by_size_function <- function(code, kinds, fixed, run) {
  adopt_functions(run, setdiff(code_names(list(code))$functions, names(fixed)))
  env <- bind_values(list2env(grid_functions, parent = run$main_env), fixed)
  is_single <- vapply(kinds, `[[`, NA, "is_single")
  is_flag <- vapply(kinds, `[[`, NA, "is_flag")
  is_checked <- FALSE
  function(...) {
    columns <- stats::setNames(list(...), names(kinds))
    columns[is_flag] <- lapply(columns[is_flag], as.logical)
    at <- function(rows) {
      eval(code, c(lapply(columns[is_single], `[`, rows[1L]), lapply(columns[!is_single], `[`, rows)), env)
    }
    values <- numeric(max(1L, lengths(columns)))
    groups <- split(seq_along(values), if (any(is_single)) group_numbers(columns[is_single]) else 1L)
    for (rows in groups) {
      values[rows] <- each_size_alone(at, rows, is_checked)
      is_checked <<- TRUE
    }
    values
  }
}

# Unless it `is_checked`, the last row is also tried alone.
each_size_alone <- function(at, rows, is_checked) {
  seed <- globalenv()$.Random.seed
  values <- at(rows)
  is_right <- (is.numeric(values) || is.logical(values)) && length(values) == length(rows) &&
    (is_checked || isTRUE(all.equal(as.double(at(rows[length(rows)])), as.double(values[length(rows)]), 1e-6)))
  if (!is_right || !identical(seed, globalenv()$.Random.seed)) {
    abort_ipm(
      c(
        "The code in {.fn by_size} must give a number for each size, from that size alone and without random draws.",
        i = "Move sums over sizes and random draws out of {.fn by_size}."
      ),
      class = "not_by_size"
    )
  }
  values
}
