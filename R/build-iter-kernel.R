#' Assemble the whole kernel
#'
#' Puts a model's sub-kernels together into one matrix. Without further arguments, its blocks follow the model: the
#' states come in the order of [define_pop_state()], and the ages of a state from youngest to oldest.
#'
#' The result can be passed to packages for matrix population models, such as popbio, popdemo and Rage. See
#' `vignette("ipmpack")`.
#'
#' @param ipm The result of [make_ipm()]. A density-dependent or parameter-resampled model must have been built with
#'   `return_sub_kernels = TRUE`.
#' @param ... Passed to methods.
#' @param mega_mat The blocks row by row, such as `c(stay, enter, leave, P + F)`, or the same as text. `0` is a block of
#'   zeros and `I` an identity matrix. Names may have indices, as in `P_yr`.
#' @param name_ps,f_forms For a model of age and size, the kernels that move survivors to the next age and those that
#'   make newborns, as text and without `_age`: for example `"P"` and `"F + C"`.
#' @returns A list with the matrix `mega_matrix`, or one for each parameter set, named like `mega_matrix_2004`. A model
#'   that builds its kernels at each step gives the matrix that each step used, named like `mega_matrix_it_1`. Those
#'   of `make_iter_kernel()` have the class `ipmr_matrix`, which can be plotted; those of `format_mega_kernel()` are
#'   plain.
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' kernel <- make_iter_kernel(ipm)$mega_matrix
#' lambda(kernel)
#' dim(format_mega_kernel(ipm, mega_mat = c(P, F, I, 0))$mega_matrix)
#' @export
make_iter_kernel <- function(ipm, ..., name_ps, f_forms) {
  UseMethod("make_iter_kernel", dispatched(ipm, "make_iter_kernel"))
}

#' @rdname make_iter_kernel
#' @export
make_iter_kernel.ipmr_ipm <- function(ipm, ..., mega_mat = NULL, name_ps = NULL, f_forms = NULL) {
  lapply(whole_kernels(ipm, given_blocks(rlang::enquo(mega_mat), ...), name_ps, f_forms), as_ipmr_matrix)
}

#' @export
make_iter_kernel.default <- function(ipm, ...) {
  abort_not_built(ipm, "make_iter_kernel")
}

#' @rdname make_iter_kernel
#' @export
format_mega_kernel <- function(ipm, ...) {
  UseMethod("format_mega_kernel", dispatched(ipm, "format_mega_kernel"))
}

#' @rdname make_iter_kernel
#' @export
format_mega_kernel.default <- function(ipm, mega_mat, ...) {
  whole_kernels(ipm, rlang::enquo(mega_mat))
}

#' @rdname make_iter_kernel
#' @export
format_mega_kernel.age_x_size_ipm <- function(ipm, name_ps, f_forms, ...) {
  whole_kernels(ipm, rlang::enquos(...)[["mega_mat"]], if (!missing(name_ps)) name_ps, if (!missing(f_forms)) f_forms)
}

# `mega_mat` comes after the dots, where it lands if it is given by position.
given_blocks <- function(mega_mat, ...) {
  dots <- rlang::enquos(...)
  unnamed <- dots[!nzchar(names(dots))]
  is_absent <- rlang::quo_is_null(mega_mat) || rlang::quo_is_missing(mega_mat)
  if (length(unnamed) > 0L && is_absent) unnamed[[1L]] else mega_mat
}

# The list that the exported functions give. `mega_mat` is a quosure, or NULL.
whole_kernels <- function(ipm, mega_mat = NULL, name_ps = NULL, f_forms = NULL) {
  if (!is.list(ipm) || !is.list(ipm[["sub_kernels"]])) {
    abort_not_built(ipm, "format_mega_kernel")
  }
  blocks <- if (inherits(ipm, "age_x_size_ipm") && !is.null(c(name_ps, f_forms))) {
    age_blocks(ipm, name_ps, f_forms)
  } else {
    read_blocks(mega_mat, ipm)
  }
  if (!is.null(blocks)) {
    return(block_kernels(ipm, blocks))
  }
  layout <- model_layout(ipm)
  projections <- held_projections(ipm, layout)
  check_matrix_memory(sum(layout$states$cells), length(projections))
  lapply(projections, function(projection) assemble_kernel(ipm, projection$set, projection$step, layout))
}

# The whole matrices that a result holds, by name: each has its parameter `set`, and its `step` or NULL.
held_projections <- function(ipm, layout) {
  kind <- model_kind(ipm)
  sets <- seq_along(layout$levels)
  names <- mega_names(layout$levels)
  if (!kind$rebuilds) {
    return(stats::setNames(lapply(sets, function(set) list(set = set)), names))
  }
  steps <- seq_len(nrow(step_rates(ipm)))
  if (kind$is_stochastic) {
    sets <- step_levels(ipm, layout)
    names <- "mega_matrix"
  } else {
    steps <- rep(steps, each = length(sets))
  }
  stats::setNames(.mapply(list, list(set = sets, step = steps), NULL), paste0(names, "_it_", steps))
}

mega_names <- function(labels) {
  paste0("mega_matrix", ifelse(nzchar(labels), "_", ""), labels)
}

# The whole kernel of one parameter set as a plain matrix, with its cells in the order of `layout$states`. `set` is a
# position in `layout$levels`. A model that builds its kernels at each step also needs the `step`.
assemble_kernel <- function(ipm, set = 1L, step = NULL, layout = model_layout(ipm)) {
  seasons <- lapply(seasonal_links(layout$links[set]), summed_kernels, ipm, step, layout)
  Reduce(function(earlier, later) later %*% earlier, seasons)
}

summed_kernels <- function(links, ipm, step, layout) {
  names <- layout$kernels$name[links$kernel]
  kernels <- stored_kernels(ipm, if (is.null(step)) names else step_kernel_names(names, step, model_kind(ipm)))
  size <- sum(layout$states$cells)
  check_matrix_memory(size)
  whole <- matrix(0, size, size)
  for (link in seq_along(kernels)) {
    rows <- state_cells(layout, links$to[link])
    cols <- state_cells(layout, links$from[link])
    # R cannot be interrupted while it copies, so a large kernel goes in a million entries at a time.
    width <- ceiling(1e6 / length(rows))
    for (first in seq.int(1, length(cols), width)) {
      check_interrupt()
      own <- first:min(first + width - 1, length(cols))
      entries <- if (length(own) == length(cols)) kernels[[link]] else kernels[[link]][, own]
      whole[rows, cols[own]] <- whole[rows, cols[own]] + entries
    }
  }
  whole
}

# Reading the sub-kernels and adding them up takes about three more matrices.
check_matrix_memory <- function(size, count = 1L) {
  check_dense(
    round(as.double(size)^2), count + 3, if (count == 1L) "The whole kernel" else "The whole kernels",
    "Use a coarser mesh. {.fn lambda} and the eigenvectors do not need this matrix."
  )
}

as_ipmr_matrix <- function(matrix) {
  class(matrix) <- c("ipmr_matrix", "matrix", "array")
  matrix
}

bare_matrix <- function(matrix) {
  attributes(matrix) <- list(dim = dim(matrix), dimnames = dimnames(matrix))
  matrix
}
