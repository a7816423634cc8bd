#' Find a mesh that is fine enough
#'
#' Chooses the number of cells for you. The model is solved on finer and finer meshes, until its growth rate settles at
#' a limit \eqn{\lambda_\infty}{L}. The result is the coarsest of those meshes for which
#' \eqn{|\lambda - \lambda_\infty|}{abs(lambda - L)} is at most `tol`.
#'
#' Only the growth rate is tested, and another result, such as a passage time, may need more cells. The bounds of the
#' domains stay as they are, so use [check_ipm()] to see whether they are wide enough.
#'
#' If a state has several traits, its number of cells is the product of theirs. So a trait is given more cells only
#' while its error matters beside those of the others.
#'
#' Where a comparison such as `z_1 > 10`, or a rounding, makes a vital rate jump, the number of cells is chosen to put
#' an edge at the jump, so a mesh with a few more cells may be worse. If the growth rate does not settle before the
#' kernels take about half a gigabyte, `refine_mesh()` stops with an error that gives the tolerance it can meet.
#'
#' @inheritParams check_ipm
#' @inheritSection check_ipm Which growth rate
#' @param tol The largest error in the growth rate to allow.
#' @returns The `proto_ipm` on that mesh, with its starting vectors rebinned as by [update.proto_ipm()]. A model that is
#'   fine enough keeps its mesh.
#' @references
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#'
#' Zuidema, Jongejans, Chien, During and Schieving (2010) Integral projection models for trees: a new parameterization
#' method and a validation of model output. *Journal of Ecology* 98, 345-355.
#' @examples
#' coarse <- update(example_proto_ipm(), domains = list(z = c(-3.5, 7, 6)))
#' lambda(make_ipm(refine_mesh(coarse)))
#' @export
refine_mesh <- function(model, tol = 1e-6, iterations = NULL, kernel_seq = NULL) {
  check_tolerance(tol)
  trials <- new_trials(model, iterations, kernel_seq)
  if (length(trials$domains) == 0L) {
    return(update(trials$proto))
  }
  survey <- survey_model(trials)
  if (!is.null(survey$tie)) {
    abort_ipm(
      c("The mesh cannot be changed, since {survey$tie$reason}.", i = survey$tie$advice),
      class = "fixed_mesh"
    )
  }
  is_enough <- function(refinement) {
    all(refinement$error_estimate <= tol / 4) && !is.na(first_level_within(refinement, tol))
  }
  refinement <- refine_cells(trials, survey, is_enough, budget = 6e7, window = 4L)
  if (!refinement$has_converged) {
    abort_unconverged_mesh(refinement, tol)
  }
  level <- first_level_within(refinement, tol)
  update(trials$proto, domains = if (level != refinement$own) refinement$domains[[level]])
}

abort_unconverged_mesh <- function(refinement, tol) {
  last <- length(refinement$rates)
  cells <- max(domain_cells(refinement$domains[[last]]))
  if (!is.null(refinement$failure)) {
    abort_ipm(
      c("The model cannot be built on more than {cells} cells.", x = "{refinement$failure}"),
      class = "fixed_mesh"
    )
  }
  reached <- max(4 * refinement$error_estimate, largest_error(refinement$rates[[last]], refinement))
  abort_ipm(
    c(
      "The growth rate has not settled to within {tol} at {cells} cells, and a finer mesh would be too large.",
      i = if (reached < 0.1) "A {.arg tol} of about {signif(1.5 * reached, 1)} can be met.",
      i = "A rate that jumps, or a density that is very narrow or has a sharp edge, converges slowly. Try another
           {.arg int_rule}.",
      i = if (reached >= 0.1 && refinement$is_resolved) "Check that each density is multiplied by the cell width once."
    ),
    class = "not_converged"
  )
}

# The meshes are not nested. Halved cells would keep a jump in a vital rate at the same edge time after time, and the
# rates would agree without being right.
refinement_ratio <- 1.5

# How far the worst of the `jumps` is from an edge, as a share of the domain, for each number of `panels`.
jump_offsets <- function(panels, jumps) {
  places <- outer(panels, jumps)
  if (length(jumps) == 0L) numeric(length(panels)) else apply(abs(places - round(places)), 1L, max) / panels
}

# About `factor` times as many cells, with edges as near to the jumps as can be, or as far for `pick = which.max`.
scaled_domains <- function(trials, survey, domains, factor, pick = which.min) {
  Map(domains, panel_cells(trials), survey$jumps, f = function(domain, unit, jumps) {
    least <- max(ceiling(domain[3L] / unit * factor) + 1, 2)
    panels <- least + 0:min(least %/% 4, 2000)
    c(domain[1:2], unit * panels[pick(round(jump_offsets(panels, jumps), 11L))])
  })
}

# Adds finer meshes until `is_enough(refinement)`, or until one would cost more than `budget`. The refinement also has
# the position of the model's `own` level, the `limit` and its `error_estimate` for each set, the first domains that
# `resolved` the densities, whether it `has_converged`, and any `failure`.
refine_cells <- function(trials, survey, is_enough, budget, window) {
  refinement <- list(domains = list(trials$domains), rates = list(survey$own$rates), own = 1L, has_converged = FALSE)
  domains <- trials$domains
  fit <- survey$fit
  repeat {
    refinement$resolved <- refinement$resolved %||% if (fit$is_resolved) domains
    refinement$is_resolved <- fit$is_resolved
    refinement <- estimate_limit(refinement, trials, survey, is_enough, window)
    finer <- scaled_domains(trials, survey, domains, refinement_ratio)
    resting <- if (fit$is_resolved) resting_traits(refinement)
    finer[resting] <- domains[resting]
    cost <- max(trial_cost(trials, survey, finer, fit, domains), 100 * domain_cells(finer))
    if (refinement$has_converged || cost > budget) {
      break
    }
    trial <- attempt_trial(trials, finer)
    if (!is.null(trial$failure)) {
      refinement$failure <- trial$failure
      return(refinement)
    }
    refinement$effects <- trait_effects(trials, refinement$effects, domains, finer, trial$rates)
    domains <- finer
    fit <- mesh_fit(trial, survey$exact)
    refinement <- add_level(refinement, domains, trial$rates)
  }
  if (refinement$has_converged) {
    return(refinement)
  }
  estimate_limit(with_coarser(refinement, trials, survey, window), trials, survey, is_enough, window)
}

# Where a state has several traits, how much the last refinement of each trait alone changed the growth rate.
trait_effects <- function(trials, effects, domains, finer, rates) {
  if (length(joint_states(trials$layout)) == 0L) {
    return(NULL)
  }
  vapply(names(domains), FUN.VALUE = 0, function(trait) {
    if (identical(domains[[trait]], finer[[trait]])) {
      return(effects[[trait]])
    }
    max(abs((attempt_trial(trials, replace(finer, trait, domains[trait]))$rates %||% Inf) - rates))
  })
}

resting_traits <- function(refinement) {
  names(which(c(none = FALSE, refinement$effects < 0.01 * max(refinement$effects, 0))))
}

# A model that is too large to refine shows its convergence on the way up to its own mesh.
with_coarser <- function(refinement, trials, survey, window) {
  for (i in seq_len(max(window + 2L - length(refinement$rates), 0L))) {
    coarser <- scaled_domains(trials, survey, refinement$domains[[1L]], 1 / refinement_ratio^1.25)
    trial <- if (all(domain_cells(coarser) < domain_cells(refinement$domains[[1L]]))) attempt_trial(trials, coarser)
    if (is.null(trial$rates)) {
      break
    }
    refinement <- add_level(refinement, coarser, trial$rates, at = 0L)
    refinement$own <- refinement$own + 1L
  }
  refinement
}

# The error estimate is how much the extrapolated limit has moved over the last `window` levels.
estimate_limit <- function(refinement, trials, survey, is_enough, window) {
  leading <- if (is.null(refinement$effects)) TRUE else which.max(refinement$effects)
  cells <- vapply(refinement$domains, function(domains) sum(domain_cells(domains)[leading]), 0)
  last <- length(cells)
  estimates <- apply(do.call(rbind, refinement$rates), 2L, function(rates) {
    limits <- vapply(seq(max(last - window + 1L, 1L), last), function(k) richardson_limit(cells[1:k], rates[1:k]), 0)
    c(limits[length(limits)], if (last < window) Inf else diff(range(limits)))
  })
  refinement$limit <- estimates[1L, ]
  # While growth stays inside one cell, the rate can stand still far from its limit.
  of_resting <- sum(refinement$effects[resting_traits(refinement)])
  refinement$error_estimate <- estimates[2L, ] + of_resting + if (refinement$is_resolved) 0 else Inf
  if (is_enough(refinement)) {
    of_jumps <- jump_error(trials, survey, refinement$domains[[last]], refinement$rates[[last]])
    refinement$error_estimate <- refinement$error_estimate + of_jumps
    refinement$has_converged <- is_enough(refinement)
  }
  refinement
}

# Richardson extrapolation to cells of no width. The order of convergence is estimated from the last three rates, and
# if they show none, the limit is the last rate.
richardson_limit <- function(cells, rates) {
  last <- rates[length(rates)]
  if (length(rates) < 3L) {
    return(last)
  }
  widths <- cells[length(cells)] / utils::tail(cells, 3L)
  steps <- diff(utils::tail(rates, 3L))
  misfit <- function(order) -diff(log(-diff(widths^order))) - log(max(steps[1L] / steps[2L], 0))
  if (!isTRUE(misfit(0.5) < 0 && misfit(12) > 0)) {
    return(last)
  }
  last + steps[2L] / (widths[2L]^stats::uniroot(misfit, c(0.5, 12), tol = 1e-10)$root - 1)
}

# Every level may miss a jump by the same small distance. A mesh that misses it by far shows what that costs.
jump_error <- function(trials, survey, domains, rates) {
  offset <- function(domains) max(mapply(jump_offsets, domain_cells(domains) / panel_cells(trials), survey$jumps))
  if (offset(domains) < 1e-11) {
    return(0)
  }
  worst <- scaled_domains(trials, survey, domains, 0.8, which.max)
  abs((attempt_trial(trials, worst)$rates %||% Inf) - rates) * offset(domains) / offset(worst)
}

# The first level, from the model's own, that is within `tol` of the limit along with all the finer ones. NA if none is.
first_level_within <- function(refinement, tol) {
  is_within <- vapply(refinement$rates, largest_error, 0, refinement) <= tol
  which(rev(cumprod(rev(is_within))) == 1 & seq_along(is_within) >= refinement$own)[1L]
}

# How far from the true limit these `rates` may be, in the worst set.
largest_error <- function(rates, refinement) {
  max(abs(rates - refinement$limit) + refinement$error_estimate)
}
