# Intervals from the profile likelihood.

# A row of two limits for each of some `wanted` inputs.
profile_intervals <- function(fit, wanted, level) {
  state <- attr(fit, "state")
  progress <- new_progress(length(wanted), "Profiling")
  lowest <- state$height
  quantile <- interval_quantiles(state, interval_tails(level)[2L])
  limits <- with_objective(state$problem, state$units, function(objective) {
    vapply(seq_along(wanted), function(i) {
      progress(i - 1L)
      ends <- lapply(c(-1, 1), profile_limit, objective, state, wanted[i], quantile)
      lowest <<- min(lowest, vapply(ends, `[[`, 0, "lowest"))
      vapply(ends, `[[`, 0, "limit")
    }, numeric(2L))
  })
  if (lowest < state$height - 0.01) {
    warn_ipm(
      c(
        "A profile found a log-likelihood that is {in_brief(state$height - lowest)} higher than the fit's.",
        i = "Fit again with more {.arg starts}, since the present estimates are not the best ones."
      ),
      class = "better_optimum"
    )
  }
  t(limits)
}

# Walks to one `side` in lengthening steps until the root of the deviance passes `quantile`, and then finds where it
# did. Gives that `limit`, or the input's bound if it never does, and the `lowest` height that it met.
profile_limit <- function(side, objective, state, input, quantile) {
  inputs <- objective$problem$inputs
  is_log <- inputs$is_log[input]
  bound <- if (side < 0) "lower" else "upper"
  free <- setdiff(which(inputs$is_free), input)
  path <- list(list(at = to_working(state$values[input], is_log), values = state$values, height = state$height))
  # A profile holds the counts that are a start fixed, so their error widens it as it widens the standard error.
  errors <- sqrt(c(sum(state$root[input, ]^2), sum(state$root[input, seq_len(state$rank)]^2)))
  quantile <- quantile * max(errors[1L] / errors[2L], 1, na.rm = TRUE)
  excess <- function(at) {
    found <- profile_point(objective, path, input, free, at)
    path <<- c(path, if (!is.null(found)) list(list(at = at, values = found$values, height = found$height)))
    min(sqrt(2 * max((found$height %||% Inf) - state$height, 0)), 10 * quantile) - quantile
  }
  unit <- working_units(objective, input)
  step <- if (errors[1L] > 0 && !input %in% state$unknown) min(errors[1L], unit) else unit / 2
  end <- to_working(search_bounds(inputs)[[bound]][input], is_log)
  root <- first_crossing(excess, c(path[[1L]]$at, -quantile), side * step, end)
  list(
    limit = if (is.null(root)) inputs[[bound]][input] else from_working(root, is_log),
    lowest = min(vapply(path, `[[`, 0, "height"))
  )
}

# Where `excess` first becomes positive between an `inner` place, which is given with its value, and the `end`. NULL if
# it never does.
first_crossing <- function(excess, inner, step, end) {
  for (stride in step * 1.5^(0:19)) {
    if (inner[1L] == end) {
      break
    }
    at <- if (step < 0) max(inner[1L] + stride, end) else min(inner[1L] + stride, end)
    outer <- c(at, excess(at))
    if (outer[2L] > 0) {
      ends <- if (step < 0) rbind(outer, inner) else rbind(inner, outer)
      tolerance <- 1e-4 * abs(stride)
      return(stats::uniroot(excess, ends[, 1L], f.lower = ends[1L, 2L], f.upper = ends[2L, 2L], tol = tolerance)$root)
    }
    inner <- outer
  }
}

# The best fit with one input held `at` a working value. It begins on the line through the two nearest points of the
# `path`, or else at the nearest.
profile_point <- function(objective, path, input, free, at) {
  inputs <- objective$problem$inputs
  near <- path[order(abs(vapply(path, `[[`, 0, "at") - at))]
  working <- lapply(near[seq_len(min(length(near), 2L))], function(point) to_working(point$values, inputs$is_log))
  starts <- working[1L]
  if (length(working) == 2L && near[[1L]]$at != near[[2L]]$at) {
    share <- (at - near[[1L]]$at) / (near[[2L]]$at - near[[1L]]$at)
    starts <- c(list(working[[1L]] + share * (working[[2L]] - working[[1L]])), starts)
  }
  bounds <- search_bounds(inputs)
  for (start in starts) {
    values <- pmin(pmax(from_working(replace(start, input, at), inputs$is_log), bounds$lower), bounds$upper)
    found <- descend(objective, values, free)
    if (!is.null(found)) {
      return(found)
    }
  }
}
