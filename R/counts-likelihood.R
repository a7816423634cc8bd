#' The likelihood of counts, for an optimiser of your own
#'
#' Gives the function that [fit_ipm()] minimises, and its exact gradient, in the form that TMB gives them.
#'
#' The value is the negative log-likelihood, with its constants, minus the log of any priors. With `vary` it is the
#' Laplace approximation. Where the model has no value, as where a kernel is not finite or a spread is not positive, it
#' is `Inf`, and the gradient is NaN. Bounds only move the start: it is for the optimiser to keep them.
#'
#' The functions hold the compiled model, which cannot be saved. Another process compiles it again when it first calls
#' them.
#'
#' @inheritParams fit_ipm
#' @returns A list of `par`, the named starting values on their own scale; `fn(par)`, the value; `gr(par)`, its
#'   gradient; `he(par)`, its Hessian, from differences of the gradient; and the bounds `lower` and `upper`.
#' @examples
#' counts <- data.frame(time = 1:6, count = c(131, 140, 139, 155, 151, 160))
#' likelihood <- count_likelihood(example_proto_ipm(), counts, c("s_int", "f_int"))
#' likelihood$fn(likelihood$par)
#' with(likelihood, nlminb(par, fn, gr, he))$par
#' @export
count_likelihood <- function(model, counts, estimate, family = "poisson", ..., detection = NULL, from = NULL,
                             environment = NULL, kernel_seq = NULL, by = NULL, prior = NULL, vary = NULL, start = NULL,
                             lower = NULL, upper = NULL, usr_funs = list()) {
  further <- ...names() %||% character(...length())
  of_search <- further %in% names(formals(fit_ipm))
  is_missing <- c(missing(model), missing(counts), missing(estimate))
  check_count_call("count_likelihood", is_missing, further[!of_search], sum(!of_search), names(formals()))
  warn_idle(further[of_search], "without a search")
  proto <- with_callers_functions(model, usr_funs, parent.frame())
  problem <- count_problem(proto, counts, mget(problem_arguments), rlang::enquo(detection), rlang::enquo(prior))
  objective <- open_objective(problem)
  inform_of_objective(objective)
  likelihood_functions(objective)
}

likelihood_functions <- function(objective) {
  inputs <- objective$problem$inputs
  free <- which(inputs$is_free)
  names <- inputs$name[free]
  values <- objective$start
  process <- Sys.getpid()
  evaluate <- function(par, detail) {
    if (!is.numeric(par) || length(par) != length(free)) {
      abort_ipm("{.arg par} must have a number for each of {.var {names}}.", class = "bad_argument")
    }
    if (process != Sys.getpid()) {
      objective <<- suppressMessages(without_build_warnings(open_objective(objective$problem)))
      process <<- Sys.getpid()
    }
    is_shuffled <- !identical(names(par), names) && setequal(names(par), names)
    moved <- replace(values, free, if (is_shuffled) par[names] else par)
    found <- if (all(is.finite(par)) && all(moved[inputs$is_log] > 0)) evaluate_working(objective, moved, free, detail)
    # The next search for the deviations begins at their last mode.
    values <<- found$values %||% values
    found
  }
  start <- stats::setNames(values[free], names)
  list(
    par = start,
    fn = function(par = start) evaluate(par, "value")$value %||% Inf,
    gr = function(par = start) stats::setNames(evaluate(par, "gradient")$gradient[free] %||% (start * NaN), names),
    he = function(par = start) {
      found <- evaluate(par, "information")
      hessian <- if (!is.null(found)) natural_hessian(objective, found, free)
      matrix(hessian[free, ] %||% NaN, length(free), length(free), dimnames = list(names, names))
    },
    lower = stats::setNames(inputs$lower[free], names), upper = stats::setNames(inputs$upper[free], names)
  )
}
