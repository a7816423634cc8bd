# The parameters whose effect a derivative misses, since they act by jumps: thresholds of size, which move no cell of
# the mesh until they cross one, and those that decide a discrete draw, which stays as it is until it flips.

# A table of sensitivities with NA for those parameters. `jumps` is what `session_jumps()` gave for these `rows`, with
# the `labels` of its positions, if that is at hand.
without_jumps <- function(found, model, table, rows, jumps = NULL, labels = NULL) {
  proto <- as_proto_ipm(model)
  kind <- model_kind(proto)
  if (length(rows) == 0L) {
    return(found)
  }
  if (is.null(jumps) || any(jumps$runs_r_code, jumps$follows_population, kind$rebuilds & kind$is_stochastic)) {
    spec <- with_parameter_vector(model_spec(proto, kind), proto, table, rows)
    # A correction for eviction has comparisons of its own, which make no jump.
    spec <- without_evictions(spec, proto)
    labels <- spec$parameters$rows
    opened <- list(kind = kind, commonly = common_random_numbers())
    is_flat <- !table$parameter[rows] %in% found$parameter[!found$sensitivity %in% c(0, NA)]
    jumps <- with_reopened(opened, proto, spec, function(run) run_jumps(run, model, table, rows, rows[is_flat]))
  }
  compared <- if (jumps$runs_r_code) rows else intersect(rows, labels[jumps$compared])
  thresholds <- moved_switches(proto, stats::setNames(table$value[compared], table$parameter[compared]), "jumps")
  names <- table$parameter[rows]
  names <- names[names %in% thresholds | rows %in% c(labels[jumps$by_chance], jumps$drawing)]
  warn_jumps(names, jumps$follows_population)
  if (length(names) > 0L) {
    is_jumping <- found$parameter %in% names
    found[is_jumping, intersect(c("sensitivity", "elasticity", "se"), names(found))] <- NA_real_
    found$method[is_jumping] <- "difference"
  }
  found
}

warn_jumps <- function(names, follows_population) {
  if (length(names) > 0L) {
    warn_ipm(
      c(
        "The sensitivity to {.var {names}} is given as NA, since a derivative would miss the jumps that {?it makes/they
         make}.",
        i = "This happens with a threshold, and with the probability of a random event. Compare values that are well
             apart, with {.fn sweep_parameters}, or write the threshold as a steep {.fn plogis}."
      ),
      class = c("jumping_parameter", "no_derivative"), parameters = names
    )
  }
  if (follows_population) {
    warn_ipm(
      c(
        "A threshold in the kernels depends on the population. The sensitivities leave out the jumps that it makes.",
        i = "Write it as a steep {.fn plogis}, or compare values that are well apart with {.fn sweep_parameters}."
      ),
      class = "moving_threshold"
    )
  }
}

# The names of those `values` that move a comparison or a rounding: `"any"`, or one that `"jumps"` at some size.
moved_switches <- function(proto, values, which) {
  if (length(values) == 0L) {
    return(NULL)
  }
  commonly <- common_random_numbers()
  switches_of <- function(proto) commonly(with_inspection(proto, session_switches, spec_with_environment(proto)))
  switches <- switches_of(proto)
  watched <- if (which == "jumps") switches$jumps else seq_along(switches$fingerprints)
  # A parameter can reach a threshold through anything that R computes, so this moves them to see, by bisection.
  moving <- function(names) {
    steps <- 1e-6 * (abs(values[names]) + 1e-3) * (2 + sin(seq_along(names)))
    moved <- function(sign) catch_error(switches_of(with_parameters(proto, values[names] + sign * steps)))
    if (identical((moved(1) %||% moved(-1))$fingerprints[watched], switches$fingerprints[watched])) {
      return(NULL)
    }
    if (length(names) == 1L) names else unlist(lapply(split(names, seq_along(names) %% 2L), moving))
  }
  if (length(watched) > 0L) moving(names(values))
}

# The compiler inspects only kernels, so the first is given the expressions that draw the environment.
spec_with_environment <- function(proto) {
  spec <- model_spec(proto, model_kind(proto))
  spec$kernels[[1L]]$formula <- as.call(c(quote(`{`), unname(environment_exprs(proto)), spec$kernels[[1L]]$formula))
  spec
}

# What `session_jumps()` gives, and the rows that make random draws jump (`drawing`). R's code may draw in any way, so
# this moves each parameter and watches. Of those that kernels draw with, only the `flat` ones are tried.
run_jumps <- function(run, model, table, rows, flat) {
  record <- if (inherits(model, "ipmr_ipm")) recorded_run(model)
  redraw <- environment_redraws(run, as.integer(seq(1, record$steps %||% 1, length.out = 200L)))
  draws <- redraw(run$proto)
  is_random <- !is.null(run$random_seed)
  compile_run(run, draws[[1L]])
  jumps <- session_jumps(run$session, run$kind$is_stochastic)
  moves_draws <- function(row) {
    moved <- function(step) redraw(with_moved(run$proto, table, row, step))
    draws_jump(moved, draws, table$value[row], jumps$paths, is_random)
  }
  moves_kernels <- function(row) {
    at <- function(step) {
      rebuilt <- rebuild_like(record, with_moved(run$proto, table, row, step))
      if (run$kind$rebuilds) step_rates(rebuilt) else vapply(rebuilt$sub_kernels, sum, 0)
    }
    has_jump(at, at(0), wide_steps(table$value[row]))
  }
  jumps$drawing <- c(
    if (!is.null(draws)) Filter(moves_draws, environment_rows(table, rows)),
    if (run$is_impure && !is.null(record$random_seed)) Filter(moves_kernels, flat)
  )
  jumps
}

# Whether `moved(step)` jumps away from the `draws`, or moves a value that a kernel compares, at one of some `paths`.
draws_jump <- function(moved, draws, value, paths, is_random) {
  base <- matrix(draw_numbers(draws), ncol = length(draws))
  spreads <- apply(base, 1L, stats::sd)
  spreads[!is.finite(spreads) | spreads == 0] <- 1
  tiny <- 1e-7 * max(abs(value), 0.01)
  near <- catch_error(moved(tiny)) %||% draws
  at <- function(step) draw_numbers(moved(step)) / spreads
  speed <- if (length(draw_numbers(near)) == length(base)) sqrt(rowMeans((draw_numbers(near) - base)^2)) / tiny
  speed <- max(speed / spreads, 0, na.rm = TRUE)
  if (speed == 0) {
    return(has_jump(at, c(base) / spreads, wide_steps(value)))
  }
  compared <- function(draws) lapply(paths, function(path) lapply(draws, Reduce, f = `[[`, x = path))
  # A step that moves the draws by half their spread takes some of them over any threshold that matters.
  !identical(compared(near), compared(draws)) || (is_random && has_jump(at, c(base) / spreads, c(0.5, -0.5) / speed))
}

# Every value in some draws as a number. Different texts get different ones.
draw_numbers <- function(draws) {
  numbers <- unlist(draws, use.names = FALSE)
  if (is.numeric(numbers) || is.logical(numbers)) {
    return(numbers)
  }
  code <- function(text) sum(utf8ToInt(text) * sqrt(seq_along(utf8ToInt(text))))
  as_numbers <- function(values) if (is.character(values)) vapply(values, code, 0) else if (is.atomic(values)) c(values)
  as.double(unlist(rapply(draws, function(values) as_numbers(unclass(values)), how = "list")))
}

# Ever wider moves of a parameter. One that may be a chance also goes most of the way to each end.
wide_steps <- function(value) {
  c(c(0.1, -0.1, 1, -1, 10, -10) * max(abs(value), 0.01), if (value >= 0 && value <= 1) c(0.001, 0.999) - value)
}

# Whether `at(step)`, which is `base` at zero, has a jump before one of these `steps`. A change that is continuous
# shrinks as its interval is halved, and a jump does not.
has_jump <- function(at, base, steps) {
  tried <- function(step) {
    check_interrupt()
    value <- catch_error(at(step))
    if (length(value) == length(base)) value else base * NA
  }
  gap <- function(one, other) max(abs(one - other)[is.finite(one - other)], 0)
  persists <- function(step) {
    ends <- c(0, step)
    values <- list(base, tried(step))
    least <- max(1e-3 * gap(base, values[[2L]]), 1e-9 * gap(base, 0))
    for (halving in 1:30) {
      middle <- if (gap(values[[1L]], values[[2L]]) > least) tried(mean(ends))
      if (is.null(middle) || gap(middle, (values[[1L]] + values[[2L]]) / 2) <= 1e-3 * least) {
        return(FALSE)
      }
      dropped <- if (gap(values[[1L]], middle) >= gap(middle, values[[2L]])) 2L else 1L
      ends[dropped] <- mean(ends)
      values[[dropped]] <- middle
    }
    TRUE
  }
  !is.null(Find(persists, steps))
}
