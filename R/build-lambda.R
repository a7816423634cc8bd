#' Population growth rate
#'
#' Gives the factor by which the population is multiplied in each step, in the long run. The population grows if this is
#' above one, and declines if it is below.
#'
#' @section Method:
#' For a deterministic, density-independent model with the kernel \eqn{K}, the growth rate \eqn{\lambda} is the dominant
#' eigenvalue, so that \eqn{K w = \lambda w}, where \eqn{w} is the stable structure. It does not depend on how many
#' steps were run.
#'
#' For a stochastic model, let \eqn{N_t} be the total population after \eqn{t} steps. The log of the stochastic growth
#' rate is estimated by the mean over the \eqn{T} steps that follow the burn-in:
#' \deqn{\log \lambda_s = \frac{1}{T} \sum_t \log \frac{N_{t + 1}}{N_t}.}{log(lambda_s) = mean of log(N[t + 1] / N[t]).}
#' Where years are independent, the small-noise approximation of Tuljapurkar (1990) is
#' \deqn{\log \lambda_s \approx \log \lambda - \frac{Var(v' K_t w)}{2 \lambda^2},}{log(lambda_s) ~ log(lambda) - Var(v'
#' K_t w) / (2 lambda^2),}
#' where \eqn{K_t} is the kernel of one year, and \eqn{\lambda}, \eqn{w} and the reproductive value \eqn{v} are those of
#' the mean kernel, with \eqn{v' w = 1}.
#'
#' @section Assumptions:
#' The dominant eigenvalue describes a population whose vital rates stay as they are, and whose structure has had time
#' to become stable. [transient_indices()] describes what happens before then. A stochastic growth rate is an estimate
#' from one random run, so build the model with thousands of `iterations`.
#'
#' @section Accuracy:
#' A kernel has no negative entries, so its dominant eigenvalue lies between the least and the greatest growth of any
#' cell of a positive vector (the Collatz-Wielandt bounds). The solver goes on until these bounds agree to about twelve
#' digits, whatever the units of each stage. The eigenvectors and R0 are checked in the same way. If no method gets
#' there, the error has the class `ipmrs_not_converged`. The error that comes from the mesh is another matter, which
#' [check_ipm()] estimates.
#'
#' @param ipm The result of [make_ipm()], or a square matrix with no negative entries.
#' @param type_lambda
#'   * `"asymptotic"`: the dominant eigenvalue. The default for a deterministic, density-independent model.
#'   * `"last"`: the growth in the last step. It warns if a model that should settle has not. The default for a
#'     general, deterministic, density-dependent model.
#'   * `"all"`: the growth in each step. The default for a simple, deterministic, density-dependent model.
#'   * `"stochastic"`: the mean over steps. The default for a stochastic model.
#'   * `"small_noise"`: Tuljapurkar's approximation to the stochastic rate, which is good while years differ little. It
#'     uses the Markov matrix or the equal chances that the model was built with. The years of a fixed sequence, or of a
#'     parameter-resampled run, are taken as independent.
#' @param cycle The labels of parameter sets that follow one another for ever, such as seasons or the years between
#'   fires. The result is the growth over one whole cycle, or with `type_lambda = "all"` that in each of its phases.
#' @param log Whether to give the logarithm. For `"stochastic"` the default is `TRUE`, with a message, and `FALSE` gives
#'   the geometric mean.
#' @param burn_in The share of the steps to leave out of the mean.
#' @param ... Passed to methods.
#' @returns A number, or one for each parameter set of a deterministic model. For `"all"`, a matrix with a row a step.
#' @references
#' Caswell, H. (2001) *Matrix Population Models: Construction, Analysis, and Interpretation*, second edition. Sinauer.
#'
#' Easterling, M. R., Ellner, S. P. and Dixon, P. M. (2000) Size-specific sensitivity: applying a new structured
#' population model. *Ecology* 81, 694-708.
#'
#' Tuljapurkar, S. (1990) *Population Dynamics in Variable Environments*. Springer.
#' @examples
#' ipm <- make_ipm(example_proto_ipm(), iterations = 10)
#' lambda(ipm)
#' lambda(ipm, type_lambda = "all")
#' @export
lambda <- function(ipm, ...) {
  if (is_built_community(dispatched(ipm, "lambda"))) species_lambda(ipm, ...) else UseMethod("lambda")
}

#' @rdname lambda
#' @rawNamespace S3method(lambda, general_di_det_ipm, lambda.simple_di_det_ipm)
#' @rawNamespace S3method(lambda, simple_dd_det_ipm, lambda.simple_di_det_ipm)
#' @rawNamespace S3method(lambda, general_dd_det_ipm, lambda.simple_di_det_ipm)
#' @export
lambda.simple_di_det_ipm <- function(ipm, type_lambda = NULL, log = FALSE, ..., cycle = NULL) {
  warn_misspelt(...names(), "lambda", names(formals()))
  if (!is.null(cycle)) {
    return(cycle_growth(ipm, cycle, type_lambda, log))
  }
  kind <- model_kind(ipm)
  types <- if (kind$is_density_dependent) c("last", "all") else c("asymptotic", "last", "all")
  type <- type_lambda %||% if (kind$name == "simple_dd_det") "all" else types[1L]
  check_choice(type, types, "type_lambda")
  rates <- if (type == "asymptotic") eigenvalues(ipm, kind) else rates_of_type(ipm, type)
  if (type == "last" && !kind$is_density_dependent) {
    warn_unsettled(ipm)
  }
  if (check_flag(log %||% FALSE, "log")) base::log(rates) else rates
}

#' @rdname lambda
#' @export
lambda.ipmr_ipm <- function(ipm, type_lambda = "stochastic", burn_in = 0.1, log = NULL, ..., cycle = NULL) {
  warn_misspelt(...names(), "lambda", names(formals()))
  if (!is.null(cycle)) {
    return(cycle_growth(ipm, cycle, if (!missing(type_lambda)) type_lambda, log))
  }
  if (check_choice(type_lambda, c("stochastic", "small_noise", "last", "all"), "type_lambda") %in% c("last", "all")) {
    rates <- rates_of_type(ipm, type_lambda)
    return(if (check_flag(log %||% FALSE, "log")) base::log(rates) else rates)
  }
  observed <- function() mean(base::log(after_burn_in(step_rates(ipm)[, 1L], burn_in)))
  rate <- c(lambda = if (type_lambda == "small_noise") small_noise_growth(ipm) else observed())
  if (is.null(log)) {
    inform_plainly("This is the log of the growth rate. Set `log = FALSE` for the rate itself.", "log_lambda")
  }
  if (check_flag(log %||% TRUE, "log")) rate else exp(rate)
}

#' @export
lambda.matrix <- function(ipm, log = FALSE, ...) {
  if (!is.numeric(ipm) || nrow(ipm) != ncol(ipm) || length(ipm) == 0L) {
    abort_ipm("{.fn lambda} needs a square numeric matrix.", class = "bad_matrix")
  }
  rate <- dominant_pairs(matrix_operators(ipm, "ipm"), "right")$values
  if (check_flag(log, "log")) base::log(rate) else rate
}

#' @export
lambda.ipmr_matrix <- function(ipm, ...) {
  lambda.matrix(if (is.matrix(ipm)) ipm else matrix(numeric(), 0L, 0L), ...)
}

#' @export
lambda.default <- function(ipm, ...) {
  abort_not_built(ipm, "lambda")
}

eigenvalues <- function(ipm, kind) {
  layout <- model_layout(ipm)
  states <- .subset2(ipm, "pop_state")
  histories <- if (is.list(states)) lapply(layout$vectors, function(names) states[names])
  values <- dominant_values(ipm_operators(ipm, layout), histories)
  names(values) <- lambda_names(layout, kind)
  values
}

rates_of_type <- function(ipm, type) {
  rates <- step_rates(ipm)
  if (type == "all") rates else rates[nrow(rates), ]
}

after_burn_in <- function(rates, burn_in) {
  dropped <- min(round(length(rates) * check_share(burn_in, "burn_in")), length(rates) - 1L)
  rates[seq(dropped + 1L, length(rates))]
}

warn_unsettled <- function(ipm) {
  rates <- step_rates(ipm)
  last <- nrow(rates)
  if (last == 1L || any(abs(rates[last, ] / rates[last - 1L, ] - 1) > 1e-6, na.rm = TRUE)) {
    warn_plainly(
      sprintf("The growth rate has not settled by step %d.", last),
      "Leave out `type_lambda` for the dominant eigenvalue, or raise `iterations`.",
      class = "not_converged"
    )
  }
}
