#' @rdname trait_moments
#' @export
plot.ipmrs_trait_moments <- function(x, ...) {
  check_format(x)
  plotted_columns(x, "mean", NULL, c("time", "variance"))
  keys <- intersect(setdiff(attr(x, "keys"), "time"), names(x))
  groups <- in_order(if (length(keys) > 0L) do.call(paste, unclass(x)[keys]) else character(nrow(x)))
  in_panels(c("mean", "variance"), function(moment) {
    labels <- list(xlab = "Time", ylab = paste(capitalised(moment), "of", attr(x, "trait") %||% "the trait"))
    draw_curves(x$time, x[[moment]], groups, groups, paste(keys, collapse = ", "), labels, ...)
  })
  invisible(x)
}
