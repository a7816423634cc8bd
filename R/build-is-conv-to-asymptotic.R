#' Has the growth rate settled?
#'
#' Says whether a projection was run for long enough that its growth from step to step has stopped changing. It compares
#' the growth in the last two steps. For a stochastic model it compares the last two running means of the log growth
#' rate. [lambda()], [right_ev()] and [left_ev()] of a deterministic, density-independent model do not depend on this:
#' they are always converged.
#'
#' @param ipm The result of [make_ipm()].
#' @param tolerance The largest difference that counts as settled.
#' @param burn_in For a stochastic model, the share of the steps to leave out.
#' @returns A named logical, with an element for each parameter set of a deterministic model.
#' @examples
#' is_conv_to_asymptotic(make_ipm(example_proto_ipm(), iterations = 100))
#' @export
is_conv_to_asymptotic <- function(ipm, tolerance, burn_in) {
  UseMethod("is_conv_to_asymptotic", dispatched(ipm, "is_conv_to_asymptotic"))
}

#' @rdname is_conv_to_asymptotic
#' @export
is_conv_to_asymptotic.ipmr_ipm <- function(ipm, tolerance = 1e-6, burn_in = 0.1) {
  if (!is_number(tolerance) || tolerance < 0) {
    abort_ipm("{.arg tolerance} must be a number, and not a negative one.", class = "bad_argument")
  }
  is_stochastic <- model_kind(ipm)$is_stochastic
  if (anyNA(step_rates(ipm))) {
    abort_ipm(
      c(
        "Some steps have no growth rate, because the population died out or grew past the largest number.",
        i = "Lower {.arg iterations}. If the population grew too large, set {.code normalize_pop_size = TRUE}."
      ),
      class = "undefined_growth"
    )
  }
  apply(step_rates(ipm), 2L, function(rates) {
    if (is_stochastic) {
      logs <- log(after_burn_in(rates, burn_in))
      rates <- cumsum(logs) / seq_along(logs)
    }
    isTRUE(abs(diff(utils::tail(rates, 2L))) <= tolerance)
  })
}

#' @export
is_conv_to_asymptotic.default <- function(ipm, tolerance, burn_in) {
  abort_not_built(ipm, "is_conv_to_asymptotic")
}
