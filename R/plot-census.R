#' Print or plot a census fit
#'
#' The plot has a panel for each regression, with a curve for each parameter set and other covariates at their means.
#' Candidates that were not chosen are dashed. Chances are shown as the means of groups of similar size, and a size that
#' does not depend on the parent's as a histogram.
#'
#' @param x The result of [fit_vital_rates()].
#' @param ... Not used.
#' @returns `x`, invisibly.
#' @examples
#' census <- read_census(system.file("extdata", "simulated-census.csv", package = "ipmrs"))
#' plot(fit_vital_rates(census, candidates(surv ~ 1, surv ~ size), sizeNext ~ size))
#' @export
plot.ipmrs_vital_rates <- function(x, ...) {
  design <- census_design(x)
  sets <- covariate_setting(design)$sets
  shown <- Filter(function(rate) rate$kind == "regression" && any(rate$rows), design$rates)
  if (length(shown) == 0L) {
    abort_ipm("No rate was fitted to the census, so there is nothing to plot.", class = "bad_argument")
  }
  saved <- graphics::par(mfrow = rev(grDevices::n2mfrow(length(shown))), mar = c(4, 4, 2.5, 1), mgp = c(2.4, 0.8, 0))
  on.exit(graphics::par(saved))
  for (rate in shown) {
    data <- repeated_rows(design$census, rate$rows, round(design$number))
    has_size <- "size" %in% c(rate$option$columns, all.vars(rate$option$formula)) || !rate$is_size && !anyNA(data$size)
    if (has_size) plot_rate_by_size(rate, data, sets) else plot_rate_alone(rate, data, sets)
  }
  invisible(x)
}

#' @rdname plot.ipmrs_vital_rates
#' @export
print.ipmrs_vital_rates <- function(x, ...) {
  check_format(x)
  writeLines(cli::pluralize("Vital rates from a census of {nrow(attr(x, 'design')$census)} row{?s}"))
  writeLines(aligned_lines(x$table))
  if (!is.null(x$candidates)) {
    writeLines(c("", "Candidates", aligned_lines(x$candidates)))
  }
  invisible(x)
}

aligned_lines <- function(table) {
  columns <- Map(table, names(table), f = function(values, name) {
    text <- if (is.numeric(values)) format(round(values, 1L), scientific = FALSE) else as.character(values)
    format(c(name, replace(text, is.na(values), "")), justify = if (is.numeric(values)) "right" else "left")
  })
  trimws(paste(" ", do.call(paste, c(unname(columns), sep = "  "))), "right")
}

plot_rate_by_size <- function(rate, data, sets) {
  seen <- if (rate$is_size) data$sizeNext else observed_response(rate$option$formula, data)
  points <- list(x = data$size, y = seen %||% rep(NA_real_, nrow(data)))
  is_chance <- !rate$is_size && all(seen %in% c(0, 1))
  if (is_chance) {
    group <- ceiling(rank(data$size) / nrow(data) * min(15, ceiling(sqrt(nrow(data)))))
    points <- lapply(points, tapply, group, mean)
  }
  sizes <- seq(min(data$size), max(data$size), length.out = 100L)
  curves <- rate_curves(rate, sizes, sets)
  graphics::plot(
    points,
    xlim = range(sizes), ylim = range(points$y, curves, if (is_chance) 0:1, finite = TRUE),
    pch = 16, col = grDevices::gray(0.2, if (is_chance) 0.9 else 0.3), cex = if (is_chance) 1 else 0.7,
    xlab = "size", ylab = deparse1(rate$option$scale$original), main = rate$name
  )
  for (rival in rate$rivals) {
    rival <- with_spread(c(rate[c("name", "kind", "is_size")], rival))
    graphics::matlines(sizes, rate_curves(rival, sizes, typical_set(rival, data, sets)), lty = 2L, col = accent_colour)
  }
  graphics::matlines(sizes, curves, lty = 1L, lwd = if (ncol(curves) > 1L) 1 else 2, col = group_colours(1L))
}

# A rival may have covariates that the chosen model lacks.
typical_set <- function(rate, data, sets) {
  groups <- group_columns(rate$option, rate$model, data)
  set <- sets[1L, , drop = FALSE]
  for (name in setdiff(rate$option$columns, c("size", names(sets)))) {
    set[[name]] <- if (name %in% groups) data[[name]][1L] else mean(data[[name]])
  }
  set
}

own_sets <- function(rate, sets) {
  own <- sets[intersect(names(sets), rate$option$columns)]
  utils::head(if (ncol(own) > 0L) unique(own) else data.frame(row.names = 1L), 30L)
}

# A column for each parameter set.
rate_curves <- function(rate, sizes, sets) {
  sets <- own_sets(rate, sets)
  vapply(seq_len(nrow(sets)), FUN.VALUE = sizes, function(set) {
    data <- data.frame(c(list(size = sizes), sets[set, , drop = FALSE]), check.names = FALSE)
    values <- if (rate$is_size) size_summary(rate, data)$middle else rate_values(list(rate), data)[[rate$name]]
    rep_len(as.vector(values), length(sizes))
  })
}

plot_rate_alone <- function(rate, data, sets) {
  if (!rate$is_size) {
    graphics::barplot(table(observed_response(rate$option$formula, data)), main = rate$name, ylab = "individuals")
    return()
  }
  bars <- graphics::hist(data$sizeNext, plot = FALSE)
  sizes <- seq(min(bars$breaks), max(bars$breaks), length.out = 200L)
  sets <- own_sets(rate, sets)
  curves <- vapply(seq_len(nrow(sets)), FUN.VALUE = sizes, function(set) {
    values <- rate_values(list(rate), sets[set, , drop = FALSE])
    values$z_2 <- sizes
    suppressWarnings(as.vector(values[[rate$name]]))
  })
  graphics::plot(
    bars,
    freq = FALSE, ylim = range(0, bars$density, curves, finite = TRUE), col = "gray85", border = "white",
    xlab = "sizeNext", ylab = "density", main = rate$name
  )
  graphics::matlines(sizes, curves, lty = 1L, lwd = if (ncol(curves) > 1L) 1 else 2, col = group_colours(1L))
}
