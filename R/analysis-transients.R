#' Transient dynamics
#'
#' A population that is not at its stable structure, for example after a harvest or a reintroduction, grows for a time
#' faster or more slowly than \eqn{\lambda}. `damping_ratio()` measures how quickly that difference fades, and
#' `transient_indices()` measures how large it is.
#'
#' @section Method:
#' Let the kernel \eqn{K} have the dominant eigenvalue \eqn{\lambda}, the stable structure \eqn{w} and the reproductive
#' value \eqn{v}, and let \eqn{\lambda_2} be the eigenvalue with the next largest modulus. Scale \eqn{w} and the
#' starting population \eqn{n} so that each sums to one.
#'
#' * The damping ratio is \eqn{\lambda / |\lambda_2|}. The larger it is, the sooner the structure becomes stable.
#' * Reactivity, or first-step attenuation, is \eqn{\sum_i (K n)_i / \lambda}{sum(K n) / lambda}. This is the total
#'   after one step, relative to that of a stable population which began with the same total.
#' * Inertia is the same ratio in the long run, \eqn{v' n / v' w}.
#' * Keyfitz's delta is \eqn{\sum_i |n_i - w_i| / 2}{sum(abs(n - w)) / 2}.
#'
#' The second eigenvalue can be very sensitive to rounding, so `damping_ratio()` finds it both from the kernel and from
#' its transpose. If the two differ, as they can in a model with hundreds of ages, there is an error of class
#' `ipmrs_not_converged`. A model in which many ages have much the same survival also takes longer.
#'
#' @section Assumptions:
#' The model must be deterministic and density-independent. Without `from`, the indices are those of the most extreme
#' starts, in which every individual is in one cell. That is often a cell at the very end of the domain, where no real
#' individual is. So these bounds depend on the domain that you chose, and an observed population is a better start.
#'
#' @inheritParams life_expectancy
#' @param from A starting population, as in [life_expectancy()]. Without one, the indices are their bounds over all
#'   starts, which are reached by populations in a single cell.
#' @param iterations How many steps [plot()] shows.
#' @returns `damping_ratio()` gives the growth rate over the second largest modulus among the eigenvalues, for each
#'   parameter set. It is one for a strictly periodic life cycle.
#'
#'   `transient_indices()` gives a data frame with a row for each parameter set:
#'   * `reactivity`, `attenuation`: the largest and the smallest relative size after one step. From one start they are
#'     the same number, which goes by the first name if it is above one.
#'   * `inertia`, `inertia_lower`: the largest and the smallest relative size in the long run.
#'   * `keyfitz_delta`: the share of the population that would have to move to make it stable.
#' @references
#' Caswell, H. (2001) *Matrix Population Models: Construction, Analysis, and Interpretation*, second edition. Sinauer.
#'
#' Stott, I., Townley, S. and Hodgson, D. J. (2011) A framework for studying transient dynamics of population projection
#' matrix models. *Ecology Letters* 14, 959-970.
#' @seealso [plot.ipmrs_table()]
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' damping_ratio(ipm)
#' transient_indices(ipm, from = "newborn")
#' plot(transient_indices(ipm))
#' @export
damping_ratio <- function(ipm) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  check_constant(ipm, "damping_ratio")
  layout <- model_layout(ipm)
  by_set(damping_ratios(ipm_operators(ipm, layout)), layout$levels)
}

#' @rdname damping_ratio
#' @export
transient_indices <- function(ipm, from = NULL, iterations = 25) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  check_constant(ipm, "transient_indices")
  steps <- check_count(iterations, "iterations", most = 1e4)
  chain <- markov_chain(ipm, "transient_indices", needs_cycle = is_cohort_name(from, model_layout(ipm)))
  columns <- follow_lives(chain, from, steps = steps)
  names(columns) <- c("reactivity", "attenuation", "inertia", "inertia_lower", "keyfitz_delta", "lower", "upper")
  sets <- rep(seq_along(chain$labels), each = steps + 1L)
  envelopes <- Map(cbind, split(columns$lower, sets), split(columns$upper, sets), deparse.level = 0L)
  chain_table(chain, NULL, columns[1:5], "transients", envelopes = stats::setNames(envelopes, chain$labels))
}
