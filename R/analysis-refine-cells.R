# Solves a model on ever finer meshes, to find the limit of its growth rate.
#
# The meshes are not nested. Halved cells would keep a jump in a vital rate at the same edge time after time, and the
# rates would agree without being right.

ladder_ratio <- 1.5

# What the searches over meshes and domains need to know about the model as it is.
survey_model <- function(trials) {
  own <- solve_trial(trials, trials$domains)
  uncorrected <- without_corrections(trials$proto)
  plain <- trial_kernels(trials, trials$domains, uncorrected, keep_envs = TRUE)
  plain$code <- lapply(plain$envs, rate_code)
  terms <- trials$same_draws(suppressWarnings(explain_ipm(trials$proto)))
  list(
    own = own, fit = mesh_fit(own), uncorrected = uncorrected, plain = plain, tie = tied_to_mesh(plain),
    jumps = rate_jumps(plain), points_in_r = sum(terms$points_in_r[terms$points_in_r > max(own$layout$states$cells)])
  )
}

without_corrections <- function(proto) {
  corrected <- kernel_names(proto)[get_column(proto, "evict")]
  change_evictions(proto, stats::setNames(vector("list", length(corrected)), corrected))
}

domain_cells <- function(domains) {
  vapply(domains, `[`, 0, 3L)
}

# A cost for solving on `domains`, in stored numbers, from the `fit` of the mesh `known`.
trial_cost <- function(trials, survey, domains, fit = survey$fit, known = trials$domains) {
  growth <- function(from) max(domain_cells(domains) / domain_cells(from))^2
  builds <- if (trials$kind$draws_environment && !trials$kind$is_density_dependent) max(trials$steps / 20, 1) else 1
  (fit$entries * growth(known) + 4 * survey$points_in_r * growth(trials$domains)) * builds
}

# The number of cells in a panel of each trait's mesh, which is the least by which it can grow.
panel_cells <- function(trials) {
  kernels <- trials$layout$kernels
  has_panels <- kernel_rules(trials$proto)[kernels$definition] == "gauss_legendre"
  ifelse(names(trials$domains) %in% kernels$end[has_panels], attr(trials$proto, "nodes") %||% 8, 1)
}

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

add_rung <- function(ladder, domains, rates, at = length(ladder$domains)) {
  ladder$domains <- append(ladder$domains, list(domains), at)
  ladder$rates <- append(ladder$rates, list(rates), at)
  ladder
}

# Climbs until `is_enough(ladder)`, or until a mesh would cost more than `budget`. The ladder has the `domains` and the
# `rates` of each rung, the position of the model's `own`, the `limit` and its `doubt` for each set, the first domains
# that `resolved` the densities, whether it `is_settled`, and any `failure`.
climb_meshes <- function(trials, survey, is_enough, budget, window) {
  ladder <- list(domains = list(trials$domains), rates = list(survey$own$rates), own = 1L, is_settled = FALSE)
  domains <- trials$domains
  fit <- survey$fit
  repeat {
    ladder$resolved <- ladder$resolved %||% if (fit$is_resolved) domains
    ladder$is_resolved <- fit$is_resolved
    ladder <- judge_ladder(ladder, trials, survey, is_enough, window)
    finer <- scaled_domains(trials, survey, domains, ladder_ratio)
    cost <- max(trial_cost(trials, survey, finer, fit, domains), 100 * domain_cells(finer))
    if (ladder$is_settled || cost > budget) {
      break
    }
    trial <- attempt_trial(trials, finer)
    if (!is.null(trial$failure)) {
      ladder$failure <- trial$failure
      return(ladder)
    }
    domains <- finer
    fit <- mesh_fit(trial)
    ladder <- add_rung(ladder, domains, trial$rates)
  }
  if (ladder$is_settled) {
    return(ladder)
  }
  judge_ladder(with_coarser(ladder, trials, survey, window), trials, survey, is_enough, window)
}

# A model that is too large to refine shows its convergence on the way up to its own mesh.
with_coarser <- function(ladder, trials, survey, window) {
  for (i in seq_len(max(window + 2L - length(ladder$rates), 0L))) {
    coarser <- scaled_domains(trials, survey, ladder$domains[[1L]], 1 / ladder_ratio^1.25)
    trial <- if (all(domain_cells(coarser) < domain_cells(ladder$domains[[1L]]))) attempt_trial(trials, coarser)
    if (is.null(trial$rates)) {
      break
    }
    ladder <- add_rung(ladder, coarser, trial$rates, at = 0L)
    ladder$own <- ladder$own + 1L
  }
  ladder
}

# The doubt is how much the estimate of the limit has moved over the last `window` rungs.
judge_ladder <- function(ladder, trials, survey, is_enough, window) {
  cells <- vapply(ladder$domains, function(domains) sum(domain_cells(domains)), 0)
  last <- length(cells)
  estimates <- apply(do.call(rbind, ladder$rates), 2L, function(rates) {
    limits <- vapply(seq(max(last - window + 1L, 1L), last), function(k) extrapolate(cells[1:k], rates[1:k]), 0)
    c(limits[length(limits)], if (last < window) Inf else diff(range(limits)))
  })
  ladder$limit <- estimates[1L, ]
  # While growth stays inside one cell, the rate can stand still far from its limit.
  ladder$doubt <- estimates[2L, ] + if (ladder$is_resolved) 0 else Inf
  if (is_enough(ladder)) {
    ladder$doubt <- ladder$doubt + jump_doubt(trials, survey, ladder$domains[[last]], ladder$rates[[last]])
    ladder$is_settled <- is_enough(ladder)
  }
  ladder
}

# Richardson's extrapolation, at the order that the last three rates show. Without one, the last rate.
extrapolate <- function(cells, rates) {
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

# Every rung may miss a jump by the same small distance. A mesh that misses it by far shows what that costs.
jump_doubt <- function(trials, survey, domains, rates) {
  offset <- function(domains) max(mapply(jump_offsets, domain_cells(domains) / panel_cells(trials), survey$jumps))
  if (offset(domains) < 1e-11) {
    return(0)
  }
  worst <- scaled_domains(trials, survey, domains, 0.8, which.max)
  abs((attempt_trial(trials, worst)$rates %||% Inf) - rates) * offset(domains) / offset(worst)
}

# The first rung, from the model's own, that is within `tol` of the limit along with all the finer ones. NA if none is.
first_rung_within <- function(ladder, tol) {
  is_within <- vapply(ladder$rates, function(rates) all(abs(rates - ladder$limit) + ladder$doubt <= tol), NA)
  which(rev(cumprod(rev(is_within))) == 1 & seq_along(is_within) >= ladder$own)[1L]
}
