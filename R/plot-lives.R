# The plots of chance in lives.

#' @rdname plot.ipmrs_table
#' @export
plot.ipmrs_offspring <- function(x, ...) {
  check_format(x)
  plotted_columns(x, "probability", NULL, "offspring")
  sets <- table_sets(x)
  # Most individuals often leave none, and a few leave very many, so the chances are on a log scale.
  is_shown <- x$probability >= 1e-6 * max(x$probability)
  labels <- list(xlab = "Offspring in a life", ylab = "Probability", log = "y")
  type <- if (max(x$offspring[is_shown]) <= 60L) "o" else "l"
  sets <- sets[is_shown]
  draw_curves(x$offspring[is_shown], x$probability[is_shown], sets, sets, sets_title(x), labels, ..., type = type)
  invisible(x)
}

#' @rdname plot.ipmrs_table
#' @export
plot.ipmrs_extinction <- function(x, ...) {
  check_format(x)
  plotted_columns(x, "probability", NULL, "time")
  sets <- table_sets(x)
  labels <- list(xlab = "Time", ylab = "Probability of extinction")
  draw_curves(x$time, x$probability, sets, sets, sets_title(x), labels, ...)
  invisible(x)
}

#' @rdname plot.ipmrs_table
#' @export
plot.ipmrs_luck <- function(x, ...) {
  check_format(x)
  plotted_columns(x, "variance", NULL, c("age", "source"))
  sets <- table_sets(x)
  shown <- utils::head(levels(sets), 4L)
  in_panels(shown, function(set) draw_luck(x[sets == set, ], set, ...), grDevices::n2mfrow(length(shown), asp = 2))
  invisible(x)
}

# Each source is named in the key with its share of the whole. Old ages that add little are left out.
draw_luck <- function(luck, set, ...) {
  sources <- in_order(luck$source)
  shares <- tapply(luck$variance, sources, sum) / max(sum(luck$variance), 1e-300)
  is_shown <- luck$age <= max(luck$age[luck$variance >= 0.002 * max(luck$variance)], 1L)
  labels <- list(xlab = "Age", ylab = "Variance of lifetime reproduction", main = set)
  open_frame(luck$age[is_shown], c(0, luck$variance), labels, ...)
  colours <- group_colours(nlevels(sources))
  for (rows in split(which(is_shown), sources[is_shown], drop = TRUE)) {
    type <- if (length(rows) <= 60L) "o" else "l"
    colour <- colours[sources[rows[1L]]]
    graphics::lines(luck$age[rows], luck$variance[rows], type, lwd = 2, pch = 20L, cex = 1 + (length(rows) == 1L),
                    col = colour)
  }
  names <- sprintf("%s, %.0f%%", sub("_", " ", levels(sources)), 100 * shares)
  graphics::legend("topright", names, col = colours, pch = 15L, pt.cex = 1.2, cex = 0.8, bty = "n")
}
