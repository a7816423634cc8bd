# How a built model was run, so that a changed model can be run in the same way.

# `steps`, which is NULL if none were taken; the `direction`; whether to `normalise` and to `keep_kernels`; the `starts`
# of the populations; the parameter set of each step (`kernel_seq`) and their `law`; the `env_seq` that was drawn from
# the environment's `constants`; and the `random_seed` from which kernels and environments drew, if they did.
recorded_run <- function(ipm) {
  kind <- model_kind(check_format(ipm))
  record <- list(
    keep_kernels = kind$rebuilds && is.matrix(ipm$sub_kernels[[1L]]), law = attr(ipm, "environment_law"),
    env_seq = ipm$env_seq, constants = environment_constants(ipm$proto_ipm)
  )
  if (is.list(ipm$pop_state)) {
    layout <- model_layout(ipm)
    record$steps <- nrow(step_rates(ipm))
    record$starts <- lapply(layout$vectors, population_at, ipm = ipm, column = 1L)
    record$kernel_seq <- if (kind$is_stochastic && any(nzchar(layout$levels))) layout$levels[step_levels(ipm, layout)]
  }
  c(record, attr(ipm, "run") %||% migrated_run(ipm))
}

population_at <- function(ipm, vectors, column) {
  unlist(lapply(ipm$pop_state[vectors], function(state) state[, column]), use.names = FALSE)
}

# The sum over these `vectors` of `pop_state`, at the start and after each step. Those under way are left out.
population_totals <- function(vectors, ipm) {
  layout <- model_layout(ipm)
  waiting <- unlist(lapply(layout$vectors, `[`, !is_counted(layout)))
  Reduce(`+`, lapply(ipm$pop_state[setdiff(vectors, waiting)], colSums))
}

# Format 1 and ipmr did not record the direction or the scaling, so the result itself must show them.
migrated_run <- function(ipm) {
  if (!is.list(ipm$pop_state)) {
    return(list(direction = "right", normalise = TRUE))
  }
  layout <- model_layout(ipm)
  totals <- population_totals(layout$vectors[[1L]], ipm)
  ends <- lapply(1:2, population_at, ipm = ipm, vectors = layout$vectors[[1L]])
  explains_first_step <- function(side) {
    level <- if (model_kind(ipm)$is_stochastic) step_levels(ipm, layout)[1L] else 1L
    operators <- if (model_kind(ipm)$rebuilds) step_operators(ipm, layout, 1L, level) else ipm_operators(ipm, layout)
    after <- project_sequence(operators, side, if (model_kind(ipm)$rebuilds) 1L else level, ends[[1L]])
    isTRUE(all.equal(after, ends[[2L]] / sum(ends[[2L]])))
  }
  is_left <- tryCatch(!explains_first_step("right") && explains_first_step("left"), ipmrs_error = function(error) FALSE)
  list(direction = if (is_left) "left" else "right", normalise = isTRUE(all(abs(totals - 1) < 1e-9)))
}

# Evaluates `code`, from the recorded `random_seed` if there is one. If it draws, the run keeps the seed it began with.
with_recorded_draws <- function(run, random_seed, code) {
  if (!is.null(random_seed)) {
    assign(".Random.seed", random_seed, globalenv())
  } else if (run$kind$is_stochastic && is.null(globalenv()$.Random.seed)) {
    set.seed(NULL)
  }
  before <- globalenv()$.Random.seed
  force(code)
  run$random_seed <- if (!identical(before, globalenv()$.Random.seed)) before
  code
}
