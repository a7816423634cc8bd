# Searches for the least negative log-likelihood of counts, by Fisher scoring within the trust region of `nlminb()`.
# Spreads and sizes are searched on the log scale.

# The engine's evaluation, with its `slopes` and its `curvature` for the `free` inputs on their working scale. A
# sampler's mode is that of the density on the working scale, so that no spread has its mode at zero.
evaluate_working <- function(objective, values, free, detail) {
  found <- solve_counts(objective, "evaluate", values, free, detail = detail)
  if (is.null(found)) {
    return(NULL)
  }
  inputs <- objective$problem$inputs
  is_log <- inputs$is_log[free]
  tilt <- isTRUE(objective$problem$is_sampled)
  found$values <- replace(values, inputs$kind == "deviation", found$deviations)
  found$height <- found$value - tilt * sum(log(values[free][is_log]))
  if (length(found$information) > 0L) {
    scales <- working_slopes(values[free], is_log)
    found$slopes <- found$gradient[free] * scales - tilt * is_log
    found$curvature <- found$information * tcrossprod(scales)
  }
  found
}

# A parameter's unit becomes the change in it that alters the expected counts by a factor of e, on the whole.
rescale_units <- function(objective, found, free) {
  is_own <- objective$problem$inputs$kind[free] == "parameter"
  units <- pmin(sqrt(found$weight / diag(found$curvature)), pmax(abs(found$values[free]), 1), na.rm = TRUE)
  objective$units[free[is_own & units > 0]] <- units[is_own & units > 0]
}

working_units <- function(objective, free) {
  replace(objective$units[free], objective$problem$inputs$is_log[free], 1)
}

# The best evaluation that a search from these `values` meets, and whether it `has_converged` there. NULL if the start
# has none. With `is_exact`, the search takes the Hessian in place of the information. It ends early once it
# `has_arrived()`.
descend <- function(objective, values, free, is_exact = FALSE, has_arrived = function(found) FALSE) {
  first <- evaluate_working(objective, values, free, if (length(free) > 0L) "information" else "value")
  if (is.null(first) || length(free) == 0L) {
    return(if (!is.null(first)) c(first, has_converged = TRUE))
  }
  search <- new_search(objective, first, free, has_arrived)
  bounds <- lapply(search_bounds(objective$problem$inputs), function(bound) to_working(bound[free], search$is_log))
  curvature <- function(at) {
    found <- accepted_point(search, at)
    (if (is_exact) working_hessian(objective, found, free)$hessian) %||% found$curvature
  }
  has_converged <- withRestarts(end_search = identity, {
    outcome <- stats::nlminb(
      search$at, function(at) trial_height(search, at), function(at) accepted_point(search, at)$slopes, curvature,
      scale = 1 / working_units(objective, free), lower = bounds$lower, upper = bounds$upper,
      control = list(iter.max = 300L, eval.max = 600L)
    )
    accepted_point(search, outcome$par)
    outcome$convergence == 0L || grepl("singular", outcome$message, fixed = TRUE)
  })
  c(search$best, has_converged = has_converged)
}

# An environment with the `best` evaluation so far, and the last that was `found`, with the working values it was `at`.
new_search <- function(objective, first, free, has_arrived) {
  is_log <- objective$problem$inputs$is_log[free]
  list2env(parent = emptyenv(), list(
    objective = objective, free = free, is_log = is_log, has_arrived = has_arrived,
    best = first, found = first, at = to_working(first$values[free], is_log)
  ))
}

search_point <- function(search, at, detail) {
  if (any(at != search$at) || (detail == "information" && is.null(search$found$slopes))) {
    check_interrupt()
    values <- replace(search$best$values, search$free, from_working(at, search$is_log))
    search$found <- evaluate_working(search$objective, values, search$free, detail)
    # `nlminb()` overwrites the vector that it passes.
    search$at <- at + 0
  }
  search$found
}

trial_height <- function(search, at) {
  # With deviations, the value costs nearly as much as all the rest.
  detail <- if (length(search$best$deviations) > 0L) "information" else "value"
  (if (!anyNA(at)) search_point(search, at, detail)$height) %||% Inf
}

# `nlminb()` cannot go on from a point that has a value and no gradient, so the search ends there.
accepted_point <- function(search, at) {
  found <- search_point(search, at, "information")
  if (isTRUE(found$height <= search$best$height)) {
    search$best <- found
  }
  if (is.null(found) || search$has_arrived(search$best)) invokeRestart("end_search", !is.null(found)) else found
}

# The columns of the Hessian for the free inputs, at an evaluation that has their information. The rows that are right
# are theirs and those `held`. NULL if the likelihood ends on both sides of some input.
natural_hessian <- function(objective, found, free, held = integer()) {
  scales <- working_slopes(found$values[free], objective$problem$inputs$is_log[free])
  steps <- scales * pmin(5e-3 / sqrt(abs(diag(found$curvature))), 1e-2 * working_units(objective, free))
  columns <- solve_counts(objective, "hessian", found$values, free, steps = steps, moving = c(free, held))
  if (!is.null(columns)) {
    columns <- matrix(columns, ncol = length(free))
    columns[free, ] <- (columns[free, ] + t(columns[free, ])) / 2
    columns
  }
}

# The same on the working scale: the `hessian` of the free inputs, and their `cross` terms with those held.
working_hessian <- function(objective, found, free, held = integer()) {
  is_log <- objective$problem$inputs$is_log[free]
  scales <- working_slopes(found$values[free], is_log)
  columns <- natural_hessian(objective, found, free, held)
  if (!is.null(columns)) {
    bend <- diag(found$gradient[free] * scales * is_log, length(free))
    list(
      hessian = columns[free, , drop = FALSE] * tcrossprod(scales) + bend,
      cross = scales * t(columns[held, , drop = FALSE])
    )
  }
}

# Whether an evaluation is within three standard errors of an optimum, or else within twenty and with the height and the
# slope of the optimum's quadratic approximation. A search from there would only find that optimum again.
is_in_basin <- function(found, optimum, free, is_log) {
  gap <- to_working(found$values[free], is_log) - to_working(optimum$values[free], is_log)
  squared <- sum(gap * (optimum$curvature %*% gap))
  rises <- c(2 * (found$height - optimum$height), sum(gap * found$slopes))
  squared < 9 || (squared < 400 && all(abs(rises / squared - 1) < 0.1))
}

# The distinct optima that some `starts` lead to, the best first. Each has the number of `starts` that ended there.
find_optima <- function(objective, starts, seed) {
  problem <- objective$problem
  free <- which(problem$inputs$is_free)
  progress <- new_progress(starts, "Fitting")
  progress(0L)
  begun <- evaluate_working(objective, objective$start, free, "information")
  rescale_units(objective, begun %||% abort_no_likelihood(objective, objective$start), free)
  first <- descend(objective, objective$start, free) %||% abort_no_likelihood(objective, objective$start)
  search <- list(start = objective$start, units = objective$units, first = first)
  shifts <- with_seed(seed, matrix(stats::rnorm(length(free) * (starts - 1L)), length(free)))
  others <- if (has_workers() && starts > 1L) {
    data <- list(problem = problem, search = search, shifts = shifts)
    do.call(c, map_chunks(new_data_frame(list(), starts - 1L), descend_on_worker, data, seed, name = "Fitting"))
  } else {
    lapply(seq_len(starts - 1L), function(other) {
      progress(other)
      descend_from_elsewhere(objective, search, shifts[, other])
    })
  }
  distinct_optima(c(list(first), Filter(length, others)), free, problem$inputs$is_log[free])
}

descend_on_worker <- function(items, rows, data) {
  with_objective(data$problem, data$search$units, function(objective) {
    lapply(items, function(other) descend_from_elsewhere(objective, data$search, data$shifts[, other]))
  })
}

# Another start lies some standard normal `shifts` from the user's, or nearer if the model has no value there.
descend_from_elsewhere <- function(objective, search, shifts) {
  inputs <- objective$problem$inputs
  free <- which(inputs$is_free)
  is_log <- inputs$is_log[free]
  units <- working_units(objective, free)
  start <- to_working(search$start[free], is_log)
  spreads <- ifelse(is_log, 0.5, pmin(pmax(abs(start) / 4, units / 2), 2 * units))
  bounds <- search_bounds(inputs)
  has_arrived <- function(found) found$height >= search$first$height && is_in_basin(found, search$first, free, is_log)
  for (share in 0.5^(0:7)) {
    moved <- from_working(start + share * spreads * shifts, is_log)
    values <- replace(search$start, free, pmin(pmax(moved, bounds$lower[free]), bounds$upper[free]))
    found <- descend(objective, values, free, has_arrived = has_arrived)
    if (!is.null(found)) {
      return(found)
    }
  }
}

distinct_optima <- function(ends, free, is_log) {
  optima <- list()
  for (end in ends[order(vapply(ends, `[[`, 0, "height"))]) {
    same <- Position(function(optimum) is_in_basin(end, optimum, free, is_log), optima)
    if (!is.na(same)) {
      optima[[same]]$starts <- optima[[same]]$starts + 1L
    } else if (end$has_converged || length(optima) == 0L) {
      optima <- c(optima, list(c(end, starts = 1L)))
    }
  }
  optima
}

# An evaluation with each spread at its limit that does no worse there, and those `limited` inputs.
at_limits <- function(objective, found, free) {
  inputs <- objective$problem$inputs
  bounds <- search_bounds(inputs)
  limited <- integer()
  is_theta <- inputs$kind == "dispersion" & objective$problem$family == "negbin"
  for (input in intersect(free, which((inputs$kind == "sd" & inputs$lower == 0) | (is_theta & inputs$upper == Inf)))) {
    values <- replace(found$values, input, if (is_theta[input]) bounds$upper[input] else bounds$lower[input])
    there <- evaluate_working(objective, values, free, "value")
    if (isTRUE(there$height < found$height + 1e-4)) {
      found <- there
      limited <- c(limited, input)
    }
  }
  list(values = found$values, limited = limited)
}
