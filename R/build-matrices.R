# Lets a kernel pass for a matrix in S4 code, such as popdemo's projections and the conversions of Matrix.
#' @importFrom methods setOldClass
methods::setOldClass(c("ipmr_matrix", "matrix"))

#' Multiply by a kernel, or raise it to a power
#'
#' `right_mult()` projects a population through one step of a kernel, and `left_mult()` does the same with its
#' transpose. The `y`-th power of a kernel projects through `y` steps.
#'
#' @param kernel A matrix.
#' @param vectr A vector, or a matrix of them.
#' @param family,start_end Not used.
#' @param x A square matrix.
#' @param y The power, zero or more. A fraction is rounded down.
#' @returns A plain matrix: `kernel %*% vectr` from `right_mult()`, `t(kernel) %*% vectr` from `left_mult()`, and the
#'   product of `y` copies of `x` from `x %^% y` and `mat_power()`.
#' @examples
#' survival <- make_ipm(example_proto_ipm())$sub_kernels$P
#' sum(right_mult(survival %^% 5, rep(0.01, 100)))
#' @export
right_mult <- function(kernel, vectr, family = NULL, start_end = NULL) {
  check_product(kernel, vectr, NCOL)
  kernel %*% vectr
}

#' @rdname right_mult
#' @export
left_mult <- function(kernel, vectr) {
  check_product(kernel, vectr, NROW)
  crossprod(kernel, vectr)
}

check_product <- function(kernel, vectr, count_cells) {
  cells <- count_cells(required(kernel))
  is_given <- is.numeric(kernel) && length(kernel) > 0L && is.numeric(required(vectr))
  if (!is_given || (is.matrix(kernel) && cells > 1L && NROW(vectr) != cells)) {
    abort_ipm(
      "{.arg kernel} must be a numeric matrix, and {.arg vectr} must have its {cells} cell{?s}.",
      class = "bad_matrix"
    )
  }
}

#' @rdname right_mult
#' @export
mat_power <- function(x, y) {
  if (!is.matrix(required(x)) || !is.numeric(x) || nrow(x) != ncol(x)) {
    abort_ipm("{.arg x} must be a square numeric matrix.", class = "bad_matrix")
  }
  power <- check_count(if (is_number(required(y))) floor(y), "y", least = 0)
  check_matrix_memory(nrow(x))
  square <- bare_matrix(x) * 1
  product <- NULL
  while (power > 0L) {
    check_interrupt()
    if (power %% 2L == 1L) {
      product <- if (is.null(product)) square else product %*% square
    }
    power <- power %/% 2L
    if (power > 0L) {
      square <- square %*% square
    }
  }
  product %||% diag(nrow(x))
}

#' @rdname right_mult
#' @export
`%^%` <- mat_power

#' Convert kernels to plain matrices
#'
#' Takes the class off a sub-kernel, so that it prints and plots as any other matrix does. For the whole kernel of a
#' model, use [make_iter_kernel()].
#'
#' @param x A sub-kernel, or the result of [make_ipm()].
#' @param ... Not used.
#' @returns A matrix without the class `ipmr_matrix`, or for a model a list with one for each sub-kernel.
#' @examples
#' str(as.matrix(make_ipm(example_proto_ipm())))
#' @export
as.matrix.ipmr_matrix <- function(x, ...) {
  if (is.matrix(x)) bare_matrix(x) else as.matrix(unclass(x))
}

#' @rdname as.matrix.ipmr_matrix
#' @export
as.matrix.ipmr_ipm <- function(x, ...) {
  lapply(held_kernels(x), bare_matrix)
}

# All the sub-kernels of a result, for a caller that will read them.
held_kernels <- function(ipm) {
  kernels <- check_format(ipm)$sub_kernels
  if (is.null(names(kernels))) {
    stored_kernels(ipm, model_layout(ipm)$kernels$name)
  }
  check_memory(8 * sum(as.double(lengths(kernels))), "The sub-kernels", "Use a coarser mesh, or fewer steps.")
  kernels
}

#' Convert a kernel to a long table
#'
#' Gives the entries of a kernel with one in each row, which is the form that ggplot2 needs for a heat map.
#'
#' @param ipm A matrix, or the result of [make_ipm()].
#' @inheritParams make_iter_kernel
#' @returns A data frame with a row for each entry: its column `t`, which varies fastest, its row `t_1`, and its
#'   `value`. A model gives a list with one for each matrix of [make_iter_kernel()].
#' @examples
#' head(ipm_to_df(make_ipm(example_proto_ipm()))$mega_matrix)
#' @export
ipm_to_df <- function(ipm, ...) {
  UseMethod("ipm_to_df", dispatched(ipm, "ipm_to_df"))
}

#' @rdname ipm_to_df
#' @export
ipm_to_df.array <- function(ipm, ...) {
  if (!is.matrix(ipm) || !is.numeric(ipm)) {
    abort_ipm("{.fn ipm_to_df} needs a numeric matrix, or a model.", class = "bad_matrix")
  }
  check_dense(length(ipm), 4, "The table", "Use a coarser mesh.")
  new_data_frame(list(
    t = rep(seq_len(ncol(ipm)), times = nrow(ipm)), t_1 = rep(seq_len(nrow(ipm)), each = ncol(ipm)),
    value = as.double(t(ipm))
  ))
}

#' @rdname ipm_to_df
#' @export
ipm_to_df.default <- function(ipm, ..., mega_mat, name_ps = NULL, f_forms = NULL) {
  if (is.array(ipm)) {
    return(ipm_to_df.array(ipm))
  }
  lapply(whole_kernels(ipm, given_blocks(rlang::enquo(mega_mat), ...), name_ps, f_forms), ipm_to_df.array)
}
