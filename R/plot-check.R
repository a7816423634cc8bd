#' Plot the checks of a model
#'
#' Draws six panels: the fitted survival against the kernel's column sums; the share of each column that leaves the
#' domain, before any correction; the narrowest density against its cells; the stable distribution; and the growth rate
#' against the number of cells and against the width of the domain. In the last two, the filled point is the model, and
#' the dashed line is the limit.
#'
#' @param x The result of [check_ipm()].
#' @param state The continuous state to show. By default the first.
#' @param set For a deterministic model with parameter sets, the label of one. By default the first.
#' @param ... Not used.
#' @returns `x`, invisibly.
#' @examples
#' plot(check_ipm(update(example_proto_ipm(), domains = list(z = c(-2, 4, 8)))))
#' @export
plot.ipmrs_check <- function(x, state = NULL, set = NULL, ...) {
  check_format(x)
  sets <- attr(x, "curves")
  traits <- sets[[if (is.null(set)) 1L else check_choice(level_labels(set), names(sets), "set")]]
  if (length(traits) == 0L) {
    abort_ipm("The plot needs the whole result of {.fn check_ipm}, for a continuous state.", class = "bad_argument")
  }
  state <- check_choice(state %||% names(traits)[1L], names(traits), "state")
  curves <- traits[[state]]
  before <- graphics::par(c("mfrow", "cex", "mex", "mar", "mgp"))
  on.exit(graphics::par(before))
  graphics::par(mfrow = c(2L, 3L), mar = c(3.6, 3.6, 2.4, 0.8), mgp = c(2.3, 0.7, 0))
  draw_survival_check(curves, state)
  draw_evicted_check(curves, state)
  draw_density_check(curves$density, curves$edges, state)
  graphics::plot(
    curves$points, curves$stable,
    type = "l", lwd = 2, ylim = range(0, curves$stable), xlab = state, ylab = "Density", main = "Stable distribution"
  )
  draw_refinement(curves$mesh, "Cells", "Finer meshes", log = "x")
  draw_refinement(curves$domain, paste("Width of the domain of", state), "Wider domains", log = "")
  invisible(x)
}

draw_nothing <- function(title, reason) {
  graphics::plot.new()
  graphics::title(title)
  graphics::text(0.5, 0.5, reason, col = "grey40")
}

draw_survival_check <- function(curves, state) {
  survival <- curves$survival
  if (is.null(survival)) {
    return(draw_nothing("Survival", "No survival kernel\nis known"))
  }
  graphics::plot(
    curves$points, survival$sums,
    pch = 16L, cex = 0.8, col = accent_colour, ylim = c(0, 1.25 * max(1, unlist(survival))), xlab = state,
    ylab = "Survival", main = "Survival"
  )
  graphics::abline(h = 1, lty = 3L, col = "grey50")
  graphics::lines(curves$points, survival$fitted, lwd = 1.5)
  graphics::legend(
    "topleft", c("Fitted", "Column sums"),
    lty = c(1L, NA), pch = c(NA, 16L), col = c("black", accent_colour), bty = "n", inset = c(0.03, 0)
  )
}

draw_evicted_check <- function(curves, state) {
  if (length(curves$evicted) == 0L || length(curves$domain$x) == 0L) {
    return(draw_nothing("Eviction", "Not checked"))
  }
  shares <- vapply(curves$evicted, `[[`, curves$points, "share")
  colours <- group_colours(ncol(shares))
  graphics::matplot(
    curves$points, shares,
    type = "l", lty = 1L, lwd = 2, col = colours, ylim = c(0, max(shares, 0.01)), xlab = state,
    ylab = "Share that leaves the domain", main = "Eviction"
  )
  graphics::legend("top", vapply(curves$evicted, `[[`, "", "kernel"), col = colours, lwd = 2, bty = "n")
}

draw_density_check <- function(density, edges, state) {
  if (is.null(density)) {
    return(draw_nothing("Density", "No kernel leads\nto this state"))
  }
  graphics::plot(
    NA,
    xlim = density$mean + c(-1, 1) * max(4 * density$sd, 1.5 * max(diff(edges))),
    ylim = range(0, density$cells, density$curve$y), xlab = paste("Next", state), ylab = "Density",
    main = sprintf("%s from %s", density$kernel, density$from)
  )
  graphics::rect(edges[-length(edges)], 0, edges[-1L], density$cells, col = "grey88", border = "grey60")
  graphics::lines(density$curve, lwd = 1.5)
}

draw_refinement <- function(refinement, label, title, log) {
  if (length(refinement$x) < 2L) {
    return(draw_nothing(title, "Not checked"))
  }
  # Rounding must not look like a trend.
  limits <- range(refinement$rates, refinement$limit + c(-1e-4, 1e-4))
  graphics::plot(
    refinement$x, refinement$rates,
    type = "b", log = log, ylim = limits, xlab = label, ylab = expression(lambda), main = title
  )
  graphics::abline(h = refinement$limit, lty = 2L, col = "grey50")
  own <- refinement$own
  graphics::points(refinement$x[own], refinement$rates[own], pch = 16L, cex = 1.4, col = accent_colour)
}
