#' The value that a term had in an earlier step
#'
#' In a vital rate, `lagged(x, steps)` is the value that `x` had so many steps ago. Before the start of a run, it is the
#' value at the start:
#' \deqn{\mathrm{lagged}(x, k)(t) = x(\max(t - k, 1)).}{lagged(x, k) at t = x at max(t - k, 1).}
#' `x` may be anything that changes from step to step: the population or a sum over it, a value of the environment, or
#' a vital rate.
#'
#' Sensitivities follow a lag back through time. At an equilibrium a lagged term has its present value, so a lag does
#' not move the equilibrium, but [find_equilibrium()] counts it in the stability.
#'
#' @section Limits:
#' The engine keeps the past, so `lagged()` cannot be used where R evaluates the code: outside a kernel, in what
#' [simulate.proto_ipm()] adds or records, or inside a call that [explain_ipm()] says is left to R. To give a lagged
#' value to such a call, make it a vital rate of its own, and wrap the call in [by_size()].
#'
#' These are not built, and say so: a lag of a term that varies with both sizes; a lag of a parameter that differs
#' among the sets of a kernel-resampled model; [simulate_census()]; and forecasts from [fit_ipm()].
#'
#' @param x A term of the kernel.
#' @param steps A whole number of steps.
#' @returns The earlier value of `x`.
#' @seealso [define_delay()] for individuals that arrive late, `vignette("interactions")`
#' @examples
#' # Recruitment feels the crowding of three years ago, and the population overshoots.
#' model <- init_ipm("simple", "dd", "det") %>%
#'   define_kernel(
#'     "P", plogis(0.3 * z_1) * dnorm(z_2, 1 + 0.6 * z_1, 0.6), "CC", states = list("z")
#'   ) %>%
#'   define_kernel(
#'     "F", 3 * exp(-0.01 * lagged(sum(n_z_t), 3)) * dnorm(z_2, 0, 0.7), "CC", states = list("z")
#'   ) %>%
#'   define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), c("z", "z"), c("z", "z"))) %>%
#'   define_domains(z = c(-3.5, 7, 50)) %>%
#'   define_pop_state(n_z = rep(4, 50))
#' plot(
#'   colSums(make_ipm(model, iterations = 80)$pop_state$n_z), type = "l", xlab = "Year", ylab = "Size"
#' )
#' find_equilibrium(model)
#' @export
lagged <- function(x, steps) {
  abort_ipm(
    c(
      "{.fn lagged} works only in a vital rate that the engine computes, and here R was asked for its value.",
      i = "Make the lagged term a vital rate of its own, and wrap in {.fn by_size} any call that {.fn explain_ipm} says
           is left to R."
    ),
    class = "lag_in_r"
  )
}

has_lags <- function(proto) {
  own <- c(names(stored_functions(proto)), unlist(lapply(parameter_lists(proto), names)))
  "lagged" %in% setdiff(functions_called(proto), own)
}

# `what` takes a model on from a population alone.
check_no_lags <- function(proto, what, instead) {
  if (has_lags(proto)) {
    abort_not_built_for(what, "`lagged()` terms", instead)
  }
}
