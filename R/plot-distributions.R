# Pictures of a metric's uncertainty, for sweeps and intervals.

plot_spread <- function(values, metric, tails, ...) {
  marks <- stats::quantile(values, c(tails, 0.5), na.rm = TRUE)
  plot_distribution(values, marks[1:2], marks[3L], metric, ...)
}

plot_distribution <- function(values, limits, centre, metric, ...) {
  check_plottable(values, metric)
  values <- values[is.finite(values)]
  bars <- graphics::hist(values, breaks = min(max(sqrt(length(values)), 5), 60), plot = FALSE)
  heights <- c(0, 1.12 * max(bars$density))
  open_frame(c(bars$breaks, centre[is.finite(centre)]), heights, list(xlab = axis_label(metric), ylab = "Density"), ...)
  edges <- bars$breaks
  graphics::rect(edges[-length(edges)], 0, edges[-1L], bars$density, col = fan_colours[["inner"]], border = "white")
  draw_interval(limits, centre, heights[2L], metric)
}

plot_normal_interval <- function(estimate, se, limits, metric, ...) {
  check_plottable(se + estimate, metric)
  if (se == 0) {
    abort_ipm("{.var {metric}} has no error to plot. Name another row in {.arg metric}.", class = "bad_plot")
  }
  values <- estimate + se * seq(-4, 4, 0.05)
  density <- stats::dnorm(values, estimate, se)
  open_frame(values, c(0, 1.12 * density), list(xlab = axis_label(metric), ylab = "Density"), ...)
  draw_band(values, 0 * density, density, fan_colours[["inner"]])
  draw_interval(limits, estimate, 1.12 * max(density), metric)
}

draw_interval <- function(limits, centre, height, metric) {
  graphics::abline(v = neutral_level(metric), lty = 2L)
  graphics::segments(limits[1L], 0.97 * height, limits[2L], lwd = 2.5, col = fan_colours[["line"]])
  graphics::points(centre, 0.97 * height, pch = 19L, col = fan_colours[["line"]])
  label <- sprintf("%.4g (%.4g to %.4g)", centre, limits[1L], limits[2L])
  graphics::mtext(label, line = 0.3, cex = graphics::par("cex"))
}

plot_variance_shares <- function(parts, metric, ...) {
  parts <- utils::head(parts[parts$metric == metric, ], 15L)
  check_plottable(parts$share, "The share of the variance")
  heights <- rev(seq_len(nrow(parts)))
  labels <- list(xlab = paste("Share of the variance of", metric), ylab = "", yaxt = "n")
  open_frame(0:1, c(0.5, nrow(parts) + 0.5), labels, ...)
  graphics::rect(0, heights - 0.35, parts$share, heights + 0.35, col = fan_colours[["inner"]], border = NA)
  graphics::text(0, heights, sprintf("%s  %.1f%%", parts$source, 100 * parts$share), pos = 4L)
}

#' @rdname confint.ipmr_ipm
#' @param metric The name of the row to show. By default, the first.
#' @param type `"distribution"` or `"variance"`.
#' @export
plot.ipmrs_interval <- function(x, metric = NULL, type = "distribution", ...) {
  check_format(x)
  metric <- check_choice(metric %||% rownames(x)[1L], rownames(x), "metric")
  position <- match(metric, rownames(x))
  estimate <- attr(x, "estimate")[[position]]
  if (check_choice(type, c("distribution", "variance"), "type") == "variance") {
    plot_variance_shares(attr(x, "variance"), metric, ...)
  } else if (is.null(attr(x, "draws"))) {
    plot_normal_interval(estimate, attr(x, "se")[[position]], x[position, ], metric, ...)
  } else {
    plot_distribution(attr(x, "draws")[, position], x[position, ], estimate, metric, ...)
  }
  invisible(x)
}
