# Plots of a simulation, and of the risk of extinction in one.

#' @rdname simulation
#' @export
plot.ipmrs_simulation <- function(x, of = NULL, paths = 10, ...) {
  parts <- if (is.null(of)) species_simulations(check_format(x))
  if (!is.null(parts)) {
    draw <- function(name) do.call(plot, utils::modifyList(list(parts[[name]], paths = paths, ylab = name), list(...)))
    in_species_panels(names(parts), draw)
    return(invisible(x))
  }
  values <- simulated_values(x, of, can_be_vector = TRUE) / if (is.null(of)) log(10) else 1
  if (!is.matrix(values)) {
    plot_elements(values[, even_replicates(x), , drop = FALSE], of, ...)
    return(invisible(x))
  }
  values <- values[, even_replicates(x), drop = FALSE]
  time <- seq_len(nrow(values)) - 1L
  bands <- apply(values, 1L, stats::quantile, c(0.05, 0.25, 0.5, 0.75, 0.95), na.rm = TRUE, names = FALSE, type = 1L)
  shown <- values[, seq_len(min(check_count(paths, "paths", least = 0), ncol(values))), drop = FALSE]
  finite <- Filter(is.finite, c(bands, shown))
  limits <- if (length(finite) > 0L) range(finite) else c(0, 1)
  open_frame(
    time, limits, list(xlab = "Time", ylab = of %||% "Population size", yaxt = if (is.null(of)) "n" else "s"), ...
  )
  if (is.null(of)) {
    size_axis(limits)
  }
  # A replicate that has died out leaves by the bottom.
  floored <- function(heights) pmax(heights, 2 * graphics::par("usr")[3L] - limits[2L])
  draw_band(time, floored(bands[1L, ]), floored(bands[5L, ]), fan_colours[["outer"]])
  draw_band(time, floored(bands[2L, ]), floored(bands[4L, ]), fan_colours[["inner"]])
  graphics::matlines(time, floored(shown), lty = 1L, lwd = 0.5, col = "grey40")
  graphics::lines(time, floored(bands[3L, ]), lwd = 2.5, col = fan_colours[["line"]])
  legend_above(c("median", "50%", "90%"), col = fan_colours, lwd = c(2.5, 8, 8), seg.len = 1.2)
  graphics::box()
  invisible(x)
}

# Many species take several pages.
in_species_panels <- function(species, draw) {
  in_panels(species, draw, grDevices::n2mfrow(min(length(species), 6L), asp = 2))
}

# The mean over the replicates of each element of a record, at each time.
plot_elements <- function(values, name, ...) {
  means <- apply(values, 3L, function(element) rowMeans(element, na.rm = TRUE))
  means[!is.finite(means)] <- NA
  limits <- range(0, means, if (all(means %in% c(0, NA))) 1, na.rm = TRUE)
  time <- seq_len(nrow(means)) - 1L
  elements <- seq_len(ncol(means))
  colours <- grDevices::hcl.colors(64L)
  before <- graphics::par(mar = pmax(graphics::par("mar"), c(0, 0, 0, 6)))
  on.exit(graphics::par(before))
  frame <- list(xlab = "Time", ylab = paste("Element of", name), xaxs = "i", yaxs = "i")
  open_frame(cell_edges(time), cell_edges(elements), frame, ...)
  is_raster <- can_raster(time, elements) && !graphics::par("xlog") && !graphics::par("ylog")
  graphics::image(time, elements, means, zlim = limits, col = colours, add = TRUE, useRaster = is_raster)
  draw_colour_scale(limits, colours, "Mean")
  graphics::box()
}

# `limits` are powers of ten.
size_axis <- function(limits) {
  is_narrow <- diff(limits) < 6 && all(abs(limits) < 300)
  shown <- graphics::par("usr")[3:4]
  ticks <- if (is_narrow) log10(grDevices::axisTicks(shown, log = TRUE)) else unique(round(pretty(limits)))
  graphics::axis(2L, ticks, if (is_narrow) size_labels(ticks * log(10)) else sprintf("1e%+.0f", ticks))
}

#' @rdname extinction_risk
#' @param x The result of `extinction_risk()`.
#' @param ... Passed to [graphics::plot.default()].
#' @export
plot.ipmrs_risk <- function(x, ...) {
  check_format(x)
  label <- paste("Chance that", attr(x, "of") %||% "size", "has been below", attr(x, "threshold") %||% "the threshold")
  in_species_panels(unique(row_groups(x)), function(species) {
    own <- x[row_groups(x) == species, ]
    open_frame(own$time, c(0, x$upper), list(xlab = "Time", ylab = label, main = species), ...)
    draw_band(own$time, own$lower, own$upper, fan_colours[["outer"]])
    graphics::lines(own$time, own$probability, lwd = 2.5, col = fan_colours[["line"]])
  })
  invisible(x)
}
