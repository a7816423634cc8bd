#' Plot kernels
#'
#' Draws a kernel as its matrix is written: the size now runs to the right, and the next size runs down. A simple model
#' gives a plot of each sub-kernel. A general model gives a plot of each matrix of [make_iter_kernel()].
#'
#' Where a model's cells are uneven, each row is scaled to a cell of the mean width, so that the colours follow the
#' density. A matrix on its own is drawn as it is.
#'
#' @param x,y A kernel or the result of [make_ipm()], as `x`. Or, with that as `A` or `ipm`, the mesh points of its
#'   columns and its rows. By default a simple model is drawn on its mesh, and anything else by cell number.
#' @param A,ipm The kernel or the model, if it is not `x`.
#' @param mega_mat The blocks of the matrix, as in [make_iter_kernel()]. By default they follow the model.
#' @param col The colours, from low to high.
#' @param bw Whether to use greys instead.
#' @param do_contour,do_legend Whether to add contour lines, and a scale of the colours.
#' @param contour_cex The size of the contours' labels.
#' @param exponent A power to raise the entries to. A small one shows survival beside a much larger fecundity.
#' @param n_row,n_col The rows and columns of plots on a page.
#' @param ... Arguments of [graphics::image()], such as `main` and `xlab`.
#' @returns The kernel or the model, invisibly.
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' plot(ipm, n_col = 2, do_legend = TRUE)
#' plot(make_iter_kernel(ipm)$mega_matrix, do_contour = TRUE)
#' @export
plot.ipmr_matrix <- function(x = NULL, y = NULL, A,
                             col = grDevices::rainbow(100, start = 0.67, end = 0), bw = FALSE, do_contour = FALSE,
                             do_legend = FALSE, contour_cex = 1, ...) {
  kernel <- if (missing(A) || is.null(A)) x else A
  if (!is.matrix(kernel)) {
    abort_ipm(
      c("There is no kernel to plot.", i = "Build the model with {.code return_sub_kernels = TRUE}."),
      class = "missing_kernels"
    )
  }
  style <- kernel_style(col, bw, do_contour, do_legend, 1, contour_cex = contour_cex, ...)
  draw_kernel(kernel, if (!is.matrix(x)) x, y, style)
  invisible(kernel)
}

#' @rdname plot.ipmr_matrix
#' @rawNamespace S3method(plot, simple_di_det_ipm, plot.ipmr_ipm)
#' @rawNamespace S3method(plot, simple_di_stoch_kern_ipm, plot.ipmr_ipm)
#' @rawNamespace S3method(plot, simple_di_stoch_param_ipm, plot.ipmr_ipm)
#' @export
plot.ipmr_ipm <- function(x = NULL, y = NULL, ipm = NULL, col = grDevices::rainbow(100, start = 0.67, end = 0),
                          bw = FALSE, do_contour = FALSE, do_legend = FALSE, exponent = 1, n_row = 1, n_col = 1, ...,
                          mega_mat = NA_character_) {
  style <- kernel_style(col, bw, do_contour, do_legend, exponent, ...)
  draw_model(ipm %||% x, if (!is.list(x)) x, y, rlang::enquo(mega_mat), style, n_row, n_col)
}

#' @rdname plot.ipmr_matrix
#' @export
plot.general_di_det_ipm <- function(x = NULL, y = NULL, ipm = NULL, mega_mat = NA_character_,
                                    col = grDevices::rainbow(100, start = 0.67, end = 0), bw = FALSE,
                                    do_contour = FALSE, do_legend = FALSE, exponent = 1, n_row = 1, n_col = 1, ...) {
  style <- kernel_style(col, bw, do_contour, do_legend, exponent, ...)
  draw_model(ipm %||% x, if (!is.list(x)) x, y, rlang::enquo(mega_mat), style, n_row, n_col)
}

kernel_style <- function(col, bw, do_contour, do_legend, exponent, ..., contour_cex = 1, name_ps = NULL,
                         f_forms = NULL) {
  if (!is_number(exponent) || exponent <= 0) {
    abort_ipm("{.arg exponent} must be a positive number.", class = "bad_argument")
  }
  options <- list(...)
  known <- c(names(formals(graphics::image.default)), names(formals(graphics::plot.default)), names(graphics::par()))
  warn_unused(setdiff(names(options), known), "plot", known)
  list(
    col = if (check_flag(bw, "bw")) grDevices::grey(seq(1, 0.25, length.out = 200L)) else col,
    has_contours = check_flag(do_contour, "do_contour"), has_legend = check_flag(do_legend, "do_legend"),
    exponent = exponent, contour_cex = contour_cex, name_ps = name_ps, f_forms = f_forms,
    options = options[names(options) %in% known]
  )
}

draw_model <- function(ipm, x, y, mega_mat, style, n_row, n_col) {
  check_format(ipm)
  panels <- mapply(check_count, list(n_row, n_col), c("n_row", "n_col"), most = job_limits$panels)
  is_whole <- model_kind(ipm)$is_general || !is.null(read_blocks(mega_mat, ipm))
  shown <- with_even_rows(ipm)
  kernels <- if (is_whole) whole_kernels(shown, mega_mat, style$name_ps, style$f_forms) else held_kernels(shown)
  meshes <- if (!is_whole) model_layout(ipm)$meshes
  mesh <- if (length(meshes) == 1L && is.null(meshes[[1L]]$traits)) meshes[[1L]]$points
  style$options <- utils::modifyList(uneven_axes(meshes, c(x, y)), style$options)
  in_panels(names(kernels), shape = panels, function(name) {
    title <- if (is_whole) sub("^mega_matrix", "K", name) else name
    draw_kernel(kernels[[name]], x %||% mesh, y %||% mesh, style, title, if (!is.null(mesh)) names(meshes))
  })
  invisible(ipm)
}

# The edges of uneven cells are not halfway between their points.
uneven_axes <- function(meshes, given) {
  if (length(meshes) != 1L || !is.null(given) || !is_uneven(meshes[[1L]])) {
    return(list())
  }
  edges <- meshes[[1L]]$edges
  list(x = edges, y = edges, ylim = rev(range(edges)))
}

# An entry is a density times the width of its row, so uneven rows would show as stripes.
with_even_rows <- function(ipm) {
  layout <- model_layout(ipm)
  meshes <- layout$meshes[rep_len(layout$kernels$end, length(ipm$sub_kernels))]
  for (k in which(vapply(meshes, is_uneven, NA) & vapply(ipm$sub_kernels, is.matrix, NA))) {
    check_matrix_memory(sqrt(length(ipm$sub_kernels[[k]])))
    ipm$sub_kernels[[k]][] <- bare_matrix(ipm$sub_kernels[[k]]) * even_scale(meshes[[k]])
  }
  ipm
}

draw_kernel <- function(kernel, x, y, style, title = NULL, trait = NULL) {
  check_dense(length(kernel), 6, "The plot", "Plot the model on a coarser mesh, from {.fn update}.")
  values <- t(bare_matrix(kernel))^style$exponent
  units <- trait %||% ifelse(c(is.null(x), is.null(y)), "Cell", "Size")
  labels <- paste(units, c("at t", "at t + 1"))
  x <- axis_points(x, nrow(values), "x")
  y <- axis_points(y, ncol(values), "y")
  if (style$has_legend) {
    before <- graphics::par(mar = pmax(graphics::par("mar"), c(0, 0, 0, 5.5)))
    on.exit(graphics::par(before))
  }
  defaults <- list(
    x = cell_edges(x), y = cell_edges(y), z = values, ylim = rev(range(cell_edges(y))), col = style$col,
    zlim = range(values, 0, finite = TRUE), xlab = labels[1L], ylab = labels[2L], useRaster = can_raster(x, y),
    main = if (style$exponent == 1) title else paste0(title, "^", format(style$exponent))
  )
  if (all(defaults$zlim == 0)) {
    defaults$zlim <- c(0, 1)
  }
  arguments <- utils::modifyList(defaults, style$options)
  do.call(graphics::image, arguments, quote = TRUE)
  graphics::box()
  if (style$has_contours && min(dim(values)) > 1L && diff(range(values, finite = TRUE)) > 0) {
    graphics::contour(x, y, values, nlevels = 5L, labcex = 0.6 * style$contour_cex, add = TRUE)
  }
  if (style$has_legend) {
    draw_colour_scale(arguments$zlim, style$col)
  }
}

axis_points <- function(points, cells, name) {
  if (!is.null(points) && (!is.numeric(points) || length(points) != cells || !isTRUE(all(diff(points) > 0)))) {
    abort_ipm("{.arg {name}} must be {cells} rising mesh point{?s}.", class = "bad_argument")
  }
  points %||% seq_len(cells)
}
