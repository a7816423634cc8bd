#' Plot the table that an analysis gives
#'
#' Tables by size are drawn as curves, with a point for each discrete stage and a colour for each age, parameter set or
#' environment. Life tables and luck are drawn by age, transients and risks through time, the distribution of lifetime
#' reproduction by number, and the rest as bars. Thin lines reach two standard errors to each side. Sensitivities in
#' uneven cells are scaled to a cell of the mean width.
#'
#' These tables are data frames, so they can go straight to ggplot2. A long one prints only some of its rows, and
#' `as.data.frame()` gives a plain one.
#'
#' @param x The table.
#' @param columns The names of the columns to draw, each in a panel. By default the main ones.
#' @param most The most bars to draw. The longest are kept.
#' @param ... Arguments of [graphics::plot.default()], such as `main`, `xlab` or `log`.
#' @returns `x`, invisibly.
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' plot(life_expectancy(ipm), "mean", xlab = "Log diameter")
#' plot(parameter_sensitivity(ipm), "sensitivity")
#' @export
plot.ipmrs_table <- function(x, columns = NULL, most = 20, ...) {
  check_format(x)
  labels <- intersect(c("parameter", "term", "kernel"), names(x))
  shown <- with_bar_labels(x)
  columns <- plotted_columns(x, columns, if (length(labels) > 0L) c("elasticity", "contribution") else "log_lambda")
  most <- check_count(most, "most")
  in_panels(columns, function(column) draw_bars(shown, column, labels[1L], most, ...))
  invisible(x)
}

# A covariance has one bar for its two rows. The mean and the variation of a term have a thin bar each.
with_bar_labels <- function(x) {
  if (all(c("term", "with", "contribution") %in% names(x))) {
    pairs <- ifelse(x$term == x$with, x$term, paste(pmin(x$term, x$with), "with", pmax(x$term, x$with)))
    groups <- group_numbers(list(pairs, row_groups(x)))
    labels <- lapply(c(c(x)[names(x) == "species"], list(term = pairs)), `[`, unique(groups))
    return(new_table(c(labels, list(contribution = c(rowsum(x$contribution, groups)))), "ltre", names(labels)))
  }
  if (all(c("term", "part") %in% names(x))) {
    x$part <- trimws(paste(table_sets(x), x$part))
    x$species <- NULL
    attr(x, "sets") <- "part"
  }
  x
}

#' @rdname plot.ipmrs_table
#' @export
plot.ipmrs_by_size <- function(x, columns = NULL, ...) {
  check_format(x)
  usual <- c("probability", "mean", "variance", "sensitivity", "elasticity")
  columns <- plotted_columns(x, columns, usual, c("state", "z"))
  shown <- without_waiting(x)
  if (any(grepl(":", unique(x$state), fixed = TRUE))) {
    plot_trait_table(shown, columns, ...)
  } else {
    in_panels(columns, function(column) draw_by_size(shown, column, ...))
  }
  invisible(x)
}

# A curve for each step of a delay would hide the others. A table of nothing else is drawn as it is.
without_waiting <- function(table) {
  if (any(table[["wait"]] == 0L)) table[table$wait == 0L, ] else table
}

#' @rdname plot.ipmrs_table
#' @export
plot.ipmrs_life_table <- function(x, columns = NULL, ...) {
  check_format(x)
  titles <- c(lx = "Survivorship, lx", mx = "Fertility, mx")
  sets <- table_sets(x)
  in_panels(plotted_columns(x, columns, names(titles), "age"), function(column) {
    labels <- list(xlab = "Age", ylab = if (column %in% names(titles)) titles[[column]] else column)
    draw_curves(x$age, x[[column]], sets, sets, sets_title(x), labels, ..., type = if (nrow(x) <= 60L) "o" else "l")
  })
  invisible(x)
}

#' @rdname plot.ipmrs_table
#' @export
plot.ipmrs_transients <- function(x, ...) {
  check_format(x)
  envelopes <- attr(x, "envelopes")
  if (is.null(envelopes)) {
    return(plot.ipmrs_table(x, ...))
  }
  envelopes <- envelopes[if (length(envelopes) > 1L) levels(table_sets(x)) else 1L]
  sizes <- unlist(envelopes, use.names = FALSE)
  steps <- nrow(envelopes[[1L]])
  sets <- factor(rep(names(envelopes), each = 2L * steps), names(envelopes))
  labels <- list(xlab = "Time", ylab = "Size, relative to a stable population", log = "y")
  # A start that leaves no descendants is off a log scale.
  sizes[sizes < 1e-6] <- NA
  curves <- (seq_along(sizes) - 1L) %/% steps
  draw_curves(rep_len(seq_len(steps) - 1L, length(sizes)), sizes, curves, sets, sets_title(x), labels, ..., level = 1)
  invisible(x)
}

plotted_columns <- function(x, columns, usual, needed = NULL) {
  numeric <- setdiff(names(x)[vapply(x, is.numeric, NA)], attr(x, "keys"))
  columns <- columns %||% if (any(usual %in% numeric)) intersect(usual, numeric) else numeric
  if (nrow(x) == 0L || length(columns) == 0L || !all(columns %in% numeric) || !all(needed %in% names(x))) {
    abort_ipm(
      c("There is nothing of that name to draw.", i = "The table has {nrow(x)} row{?s} of {.var {numeric}}."),
      class = "bad_argument"
    )
  }
  columns
}

table_sets <- function(x) {
  in_order(row_groups(x))
}

sets_title <- function(x) {
  toString(intersect(c("species", attr(x, "sets")), names(x)))
}

draw_by_size <- function(x, column, ...) {
  x <- with_even_cells(x, intersect(paste0(column, c("", "_se")), names(x)))
  is_stage <- is.na(x$z)
  stages <- in_order(x$state[is_stage])
  sizes <- if (all(is_stage)) c(0, 1) else range(x$z[!is_stage])
  places <- sizes[1L] - diff(sizes) * 0.09 * rev(seq_len(nlevels(stages)))
  keys <- setdiff(attr(x, "keys") %||% "state", "z")
  varying <- Filter(function(name) length(unique(x[[name]][!is_stage])) > 1L, keys)
  ends_states <- any(c("age", "patch", "species") %in% varying)
  shown <- c(intersect("age", varying), setdiff(varying, c("age", if (ends_states) "state")))
  labels <- if (length(shown) > 0L) do.call(paste, unname(c(x)[shown])) else character(nrow(x))
  groups <- in_order(labels)
  defaults <- list(xlab = "Size", ylab = capitalised(column), main = attr(x, "title"), xaxt = "n")
  errors <- 2 * x[[paste0(column, "_se")]]
  defaults$ylim <- if (length(errors) > 0L) range(0, x[[column]] - errors, x[[column]] + errors, finite = TRUE)
  positions <- replace(x$z, is_stage, places[stages])
  draw_curves(positions, x[[column]], paste(labels, x$state), groups, paste(shown, collapse = ", "), defaults, ...)
  if (length(errors) > 0L) {
    graphics::segments(positions, x[[column]] - errors, y1 = x[[column]] + errors, col = "#00000055")
  }
  draw_size_axis(1L, if (!all(is_stage)) sizes)
  graphics::axis(1L, places, levels(stages), las = 2L, cex.axis = 0.8, gap.axis = -1)
}

# Amounts in uneven cells would show as notches, so each is scaled to a cell of the mean width. A table of amounts has
# its `uneven` meshes as an attribute.
with_even_cells <- function(x, columns) {
  for (mesh in attr(x, "uneven")) {
    cell <- match(x$z, mesh$points)
    x[columns] <- lapply(c(x)[columns], `*`, ifelse(is.na(cell), 1, even_scale(mesh)[cell]))
  }
  x
}

# A row for each label, the longest first. Several sets have a thin bar each.
draw_bars <- function(x, column, label, most, ...) {
  sets <- if (is.na(label)) in_order(character(nrow(x))) else table_sets(x)
  labels <- if (is.na(label)) table_sets(x) else in_order(x[[label]])
  values <- x[[column]]
  longest <- tapply(abs(values), labels, function(own) max(own, 0, na.rm = TRUE))
  shown <- rev(utils::head(if (is.na(label)) seq_along(longest) else order(-longest), most))
  before <- graphics::par(mar = replace(graphics::par("mar"), 2L, label_margin(levels(labels)[shown])))
  on.exit(graphics::par(before))
  rows <- match(as.integer(labels), shown) + 0.4 - 0.8 * (as.integer(sets) - 0.5) / nlevels(sets)
  errors <- 2 * (x[["se"]] %||% 0) * if (column == "elasticity") abs(x[["value"]] %||% 1) else 1
  ends <- c(values - errors, values, values + errors)[!is.na(rows)]
  defaults <- list(xlab = capitalised(column), ylab = "", yaxt = "n", main = attr(x, "title"))
  open_frame(c(0, ends[is.finite(ends)]), c(0.5, length(shown) + 0.5), defaults, ...)
  colours <- if (nlevels(sets) > 1L) group_colours(nlevels(sets))[sets] else group_colours(2L)[1L + (values < 0)]
  graphics::rect(0, rows - 0.4 / nlevels(sets), values, rows + 0.4 / nlevels(sets), col = colours, border = NA)
  if (!is.null(x[["se"]])) {
    graphics::segments(values - errors, rows, values + errors)
  }
  graphics::abline(v = 0, col = "grey40")
  graphics::axis(2L, seq_along(shown), levels(labels)[shown], las = 1L, tick = FALSE, cex.axis = 0.85, gap.axis = -1)
  draw_group_legend(sets, sets_title(x))
}

# In lines.
label_margin <- function(labels) {
  min(max(graphics::strwidth(labels, "inches", cex = 0.85)) + 0.35, graphics::par("fin")[1L] / 2) / graphics::par("csi")
}
