#' Make a starting vector from observed sizes
#'
#' Smooths the sizes with a Gaussian kernel, of the bandwidth that [stats::bw.nrd0()] gives, and evaluates it at the
#' midpoints of a mesh from `min(trait_values) * pad_low` to `max(trait_values) * pad_high`.
#'
#' @param trait_values The observed sizes.
#' @param n_mesh The number of cells.
#' @param pad_low,pad_high What to multiply the smallest and the largest size by, such as 0.8 and 1.2. For a negative
#'   size, the factor that widens the mesh is on the other side of one. `NULL` leaves the bound at the size.
#' @param normalize Whether to scale the vector to sum to one. Otherwise it holds the share of the smoothed
#'   distribution that is in each cell.
#' @param na.rm Whether to drop missing sizes. If `FALSE` and there are some, the result is `NA`, with a warning.
#' @returns A list with the vector and the midpoints, named like `n_size` and `midpoints_size` after the argument.
#' @examples
#' height <- trees$Height
#' start <- discretize_pop_vector(height, 50, pad_low = 0.8, pad_high = 1.2)
#' plot(start$midpoints_height, start$n_height, type = "l")
#' @export
discretize_pop_vector <- function(trait_values, n_mesh, pad_low = NULL, pad_high = NULL, normalize = TRUE,
                                  na.rm = TRUE) {
  names <- paste0(c("n_", "midpoints_"), deparse(substitute(trait_values), width.cutoff = 500L, nlines = 1L))
  check_length(trait_values, "trait_values")
  if (!check_flag(na.rm, "na.rm") && anyNA(trait_values)) {
    warn_ipm(
      c("{.arg trait_values} holds NA, so the result is NA.", i = "Set {.code na.rm = TRUE}."),
      class = "missing_values"
    )
    return(stats::setNames(list(NA_real_, NA_real_), names))
  }
  sizes <- trait_values[!is.na(trait_values)]
  if (!is.numeric(sizes) || length(sizes) < 2L || !all(is.finite(sizes))) {
    abort_ipm("{.arg trait_values} must hold at least two sizes, all of them finite.", class = "bad_argument")
  }
  edges <- padded_edges(range(sizes), pad_low %||% 1, pad_high %||% 1, check_count(n_mesh, "n_mesh", most = 1e7))
  points <- (edges[-1L] + edges[-length(edges)]) / 2
  bandwidth <- stats::bw.nrd0(sizes)
  shares <- vapply(points, function(point) mean(stats::dnorm(point, sizes, bandwidth)), 0) * (edges[2L] - edges[1L])
  stats::setNames(list(if (check_flag(normalize, "normalize")) shares / sum(shares) else shares, points), names)
}

padded_edges <- function(range, pad_low, pad_high, cells) {
  bounds <- if (is_number(pad_low) && is_number(pad_high)) range * c(pad_low, pad_high)
  if (is.null(bounds) || !all(is.finite(bounds)) || bounds[1L] >= bounds[2L]) {
    abort_ipm(
      "{.arg pad_low} and {.arg pad_high} must be numbers that leave the lower bound below the upper.",
      class = "bad_argument"
    )
  }
  seq(bounds[1L], bounds[2L], length.out = cells + 1L)
}
