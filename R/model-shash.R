#' The sinh-arcsinh (SHASH) distribution
#'
#' A family for skewed and heavy-tailed sizes. If \eqn{z} is `(x - location) / scale`, then
#' \eqn{\sinh(\delta \, \mathrm{asinh}(z) - \epsilon)}{sinh(tail * asinh(z) - skew)} is standard normal, where
#' \eqn{\epsilon}{skew} is the skew and \eqn{\delta}{tail} the tail. The defaults give the standard normal.
#'
#' In a vital rate these functions are compiled, with exact derivatives, and `truncated_distributions("shash", )` and
#' every integration rule know them. The same holds for the skew-normal as `sn::dsn()` and `sn::psn()`, and for
#' Student's t as `dt((z_2 - mean) / scale, df) / scale`.
#'
#' A fit of `mgcv::shash()` has `tail = exp(phi)` and `scale = sigma * tail`.
#'
#' @param x,q Sizes.
#' @param location,scale The location, and the scale, which must be positive.
#' @param skew Positive for a long upper tail, and negative for a long lower one.
#' @param tail Below 1 for tails that are heavier than the normal's, and above 1 for lighter ones.
#' @returns The density, or the chance of a size up to `q`.
#' @references
#' Jones, M. C. and Pewsey, A. (2009) Sinh-arcsinh distributions. *Biometrika* 96, 761-780.
#'
#' Miller, T. E. X. and Ellner, S. P. (2025) My, how you've grown: a practical guide to modeling size transitions for
#' integral projection model (IPM) applications. *Ecology* 106, e70088.
#' @examples
#' curve(dshash(x, skew = -0.5, tail = 0.8), -8, 4)
#' model <- example_proto_ipm()
#' vital_rate_exprs(model, "P", "g") <- new_fun_form(
#'   dshash(z_2, g_int + g_slope * z_1, g_sd, skew = -0.1)
#' )
#' lambda(make_ipm(model))
#' @export
dshash <- function(x, location = 0, scale = 1, skew = 0, tail = 1) {
  check_numbers_given(x = required(x), location = location, scale = scale, skew = skew, tail = tail)
  z <- (x - location) / positive_or_nan(scale)
  angle <- positive_or_nan(tail) * asinh(z) - skew
  height <- stats::dnorm(sinh(angle))
  ifelse(height > 0, tail * cosh(angle) * height / (scale * sqrt(1 + z^2)), height)
}

#' @rdname dshash
#' @export
pshash <- function(q, location = 0, scale = 1, skew = 0, tail = 1) {
  check_numbers_given(q = required(q), location = location, scale = scale, skew = skew, tail = tail)
  stats::pnorm(sinh(positive_or_nan(tail) * asinh((q - location) / positive_or_nan(scale)) - skew))
}

check_numbers_given <- function(...) {
  is_numeric <- vapply(list(...), function(values) is.numeric(values) || is.logical(values), NA)
  if (!all(is_numeric)) {
    abort_ipm("{.arg {names(which(!is_numeric))}} must be numeric.", class = "bad_argument")
  }
}

positive_or_nan <- function(values) {
  replace(values, which(values <= 0), NaN)
}
