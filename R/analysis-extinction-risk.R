#' The risk of falling below a threshold
#'
#' Given a simulation, this estimates the risk of quasi-extinction: the probability that the population has fallen below
#' a threshold by each time, whether or not it then recovered. Given a model, it computes the exact probability that no
#' individual is left.
#'
#' @section The risk from a simulation:
#' With \eqn{N_s} the population after \eqn{s} steps, the risk of falling below \eqn{x} by time \eqn{t} is
#' \deqn{\Pr\left(\min_{s \le t} N_s < x\right),}{Pr(N[s] < x for some s <= t),}
#' and is estimated by the share of the replicates that did so. If the simulation had `values` with a `.log_weight`, the
#' replicates are weighted by it.
#'
#' The risk includes only the sources of chance that the simulation had. Use `demographic = TRUE` for the chance fates
#' of individuals, a stochastic model for good and bad years, and `values` for uncertainty in the parameters. A risk
#' that leaves any of them out can be far too low.
#'
#' @section The exact risk:
#' This assumes a constant environment and no density dependence. Individuals are then independent, and the population
#' is a branching process. Let \eqn{G} be the probability generating function of what one individual leaves after a
#' step, itself included, as [define_life_cycle()] describes it. The probability that it has no living descendants, and
#' is itself dead, after \eqn{t} steps is \eqn{q_t = G(q_{t - 1})}, where \eqn{q_0 = 0}. A starting population \eqn{n}
#' has then died out with the probability \eqn{\prod_z q_t(z)^{n(z)}}. If the start has fractions of individuals, the
#' result is the mean over all the ways in which [simulate()][simulate.proto_ipm] would round them.
#'
#' @param simulation The result of [simulate()][simulate.proto_ipm], or for the exact risk a model.
#' @param threshold A number of individuals, or of whatever `of` records. With `demographic = TRUE`, 1 gives the chance
#'   of having died out.
#' @param of The name of a recorded quantity. By default, the total size.
#' @param level The confidence level of the interval (Wilson 1927). It covers only the error that comes from having a
#'   limited number of replicates, and of rows of `values`.
#' @param from,iterations For the exact risk: the start in individuals, as in [life_expectancy()], by default the
#'   model's own; and the number of steps. The name of a cohort or a state is one individual.
#' @returns A data frame with `time`, from 0, and `probability`. That of a simulation also has `lower` and `upper`, and
#'   that of a model has a column for any parameter sets. It has a `plot()` method.
#' @references
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#'
#' Morris, W. F. and Doak, D. F. (2002) *Quantitative Conservation Biology: Theory and Practice of Population Viability
#' Analysis*. Sinauer.
#'
#' Wilson, E. B. (1927) Probable inference, the law of succession, and statistical inference. *Journal of the American
#' Statistical Association* 22, 209-212.
#' @examples
#' model <- example_proto_ipm()
#' runs <- simulate(model, 200, seed = 1, iterations = 60, from = rep(0.2, 100), demographic = TRUE)
#' risk <- extinction_risk(runs, threshold = 1)
#' tail(risk, 3)
#' plot(risk)
#' plot(extinction_risk(make_ipm(model), from = rep(0.2, 100), iterations = 60))
#' @export
extinction_risk <- function(simulation, threshold, of = NULL, level = 0.95, from = NULL, iterations = 100) {
  if (inherits(required(simulation), c("ipmr_ipm", "proto_ipm"))) {
    return(exact_extinction(simulation, from, iterations, if (!missing(threshold)) threshold, of))
  }
  warn_idle(c("from"[!is.null(from)], "iterations"[!missing(iterations)]), "on a simulation that has been run")
  if (missing(threshold) || !is_number(threshold) || (is.null(of) && threshold <= 0)) {
    abort_ipm("{.arg threshold} must be a number, and for the total size a positive one.", class = "bad_argument")
  }
  warn_uncounted(simulation, of)
  parts <- if (is.null(of)) species_simulations(simulation)
  if (is.null(parts)) {
    return(simulated_risk(simulation, threshold, of, level))
  }
  stacked_tables(lapply(parts, simulated_risk, threshold, NULL, level))
}

warn_uncounted <- function(simulation, of) {
  if (is.null(of) && isTRUE(attr(simulation, "has_delays"))) {
    warn_ipm(
      c(
        "Those that a delay holds are not counted, so a population that falls below {.arg threshold} may come back.",
        i = "This risk is higher than that of dying out. To count them, write the wait as states of the model, or give
             {.fn extinction_risk} the model itself."
      ),
      class = "uncounted_arrivals"
    )
  }
}

simulated_risk <- function(simulation, threshold, of, level) {
  values <- simulated_values(simulation, of)
  below <- which(values < if (is.null(of)) log(threshold) else threshold) - 1
  first <- below[!duplicated(below %/% nrow(values))]
  shares <- fallen_shares(first, nrow(values), replicate_weights(simulation), simulation$row)
  probability <- shares$probability
  limits <- wilson_interval(probability, shares$count, level)
  # A few falls say little of how alike a row's replicates are, and rows that were not drawn may all fall.
  unseen <- wilson_interval(0, shares$least, level)$upper
  limits <- list(lower = pmin(limits$lower, 1 - unseen), upper = pmax(limits$upper, unseen))
  risk <- data.frame(time = seq_len(nrow(values)) - 1L, probability, limits)
  structure(risk, class = c("ipmrs_risk", "data.frame"), threshold = threshold, of = of, ipmrs_format = format_version)
}

wilson_interval <- function(share, count, level) {
  spread <- stats::qnorm(interval_tails(level)[2L])^2 / count
  half <- sqrt(spread * (share * (1 - share) + spread / 4))
  bound <- function(sign) (share + spread / 2 + sign * half) / (1 + spread)
  list(lower = pmax(pmin(bound(-1), share), 0), upper = pmin(pmax(bound(1), share), 1))
}

# The `probability` of having fallen by each time, and the `count` of independent replicates that would give it the same
# variance. Those that share a row of parameters are alike, so together they count for less, and at `least` as one.
# `first` are the positions, from zero, of the first falls below.
fallen_shares <- function(first, times, weights, rows) {
  groups <- length(unique(rows))
  row <- if (groups < 2L) rep(1L, length(weights)) else match(rows, unique(rows))
  cells <- first %% times + times * (row[first %/% times + 1] - 1)
  shares <- apply(matrix(tabulate(cells + 1, times * max(row)), times), 2L, cumsum) / (length(row) / max(row))
  if (groups < 2L) {
    return(list(probability = c(shares), count = length(weights), least = length(weights)))
  }
  own <- as.vector(rowsum(weights, row))
  probability <- colSums(own * t(shares)) / sum(own)
  least <- 1 / sum(own^2)
  variance <- colSums((own * t(shares - probability))^2) * least / max(least - 1, 1e-9)
  count <- pmin(pmax(probability * (1 - probability) / variance, least), 1 / sum(weights^2))
  # Where all replicates agree, nothing shows that those of a row are independent.
  list(probability = probability, count = ifelse(probability %in% 0:1, least, count), least = least)
}
