# Solves a model on ever wider domains, with cells of the same width.

# `added` is a matrix of panels, with the rows "lower" and "upper" and a column for each trait.
widened_domains <- function(trials, added) {
  Map(trials$domains, panel_cells(trials), seq_along(trials$domains), f = function(domain, unit, trait) {
    cells <- unname(added[, trait]) * unit
    c(domain[1:2] + c(-1, 1) * cells * diff(domain[1:2]) / domain[3L], domain[3L] + sum(cells))
  })
}

# Unequal panels would all move as the domain grew, and the error of the mesh would pass for eviction.
in_whole_panels <- function(trials) {
  trials$domains <- Map(trials$domains, panel_cells(trials), f = function(domain, unit) {
    c(domain[1:2], unit * ceiling(domain[3L] / unit))
  })
  trials
}

# The refinement has the panels `added`, the `domains` and the `rates` of each level, and the `limit` for each set.
# `closed` says why a side goes no further, or is NA.
widen_domains <- function(trials, survey, tol, budget) {
  panels <- rep(domain_cells(trials$domains) / panel_cells(trials), each = 2L)
  added <- matrix(0, 2L, length(trials$domains), dimnames = list(c("lower", "upper"), names(trials$domains)))
  rates <- solve_trial(trials, trials$domains)$rates
  refinement <- list(domains = list(trials$domains), rates = list(rates), added = list(added))
  refinement$closed <- array(NA_character_, dim(added), dimnames(added))
  for (share in 2^(-3:3)) {
    wanted <- ifelse(is.na(refinement$closed), pmax(ceiling(share * panels), added + 1), added)
    if (share > 0.25 && trial_cost(trials, survey, widened_domains(trials, wanted)) > budget) {
      break
    }
    refinement <- widen_once(refinement, trials, added, wanted)
    added <- refinement$added[[length(refinement$added)]]
    is_open <- is.na(refinement$closed)
    refinement$has_converged <- !any(is_open) || (share > 0.125 && has_levelled(refinement$rates, tol))
    # While individuals still reach a bound, a threshold may lie beyond it.
    if (all(refinement$has_converged, refinement$piles[is_open] < 1e-3)) {
      break
    }
  }
  refinement$limit <- refinement$rates[[length(refinement$rates)]]
  refinement
}

has_levelled <- function(rates, tol) {
  last <- rates[[length(rates)]]
  change <- abs(last - rates[[max(length(rates) - 1L, 1L)]])
  all(change <= pmax(pmin(0.05 * abs(last - rates[[1L]]), tol), 1e-10))
}

widen_once <- function(refinement, trials, added, wanted) {
  trial <- attempt_trial(trials, widened_domains(trials, wanted))
  if (!is.null(trial$failure)) {
    for (side in which(wanted > added)) {
      reach <- furthest_reach(trials, added, side, wanted[side])
      added[side] <- reach$panels
      refinement$closed[side] <- reach$failure
    }
    wanted <- added
    trial <- attempt_trial(trials, widened_domains(trials, wanted))
  }
  refinement$piles <- Reduce(pmax, lapply(trial$stable, end_densities, layout = trial$layout))
  refinement$added <- c(refinement$added, list(wanted))
  add_level(refinement, widened_domains(trials, wanted), trial$rates)
}

# By bisection, the most `panels` up to `wanted` that one side can take, and the `failure` beyond them.
furthest_reach <- function(trials, added, side, wanted) {
  reach <- list(panels = added[side], failure = NA_character_)
  too_many <- wanted + 1
  while (too_many - reach$panels > 1) {
    added[side] <- wanted
    failure <- attempt_trial(trials, widened_domains(trials, added))$failure
    if (is.null(failure)) {
      reach$panels <- wanted
    } else {
      too_many <- wanted
      reach$failure <- failure
    }
    wanted <- (reach$panels + too_many) %/% 2
  }
  reach
}

# The panels to add to come within `tol` of the limit: the first level that does, less the sides that it can do without.
least_widening <- function(refinement, trials, tol) {
  is_within <- function(rates) length(rates) > 0L && all(abs(rates - refinement$limit) <= tol)
  added <- refinement$added[[Position(is_within, refinement$rates)]]
  for (side in which(added > 0)) {
    fewer <- replace(added, side, 0)
    if (is_within(attempt_trial(trials, widened_domains(trials, fewer))$rates)) {
      added <- fewer
    }
  }
  added
}
