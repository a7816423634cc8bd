# Derivatives of a built model's own run, from the adjoint of its step.

# As `exact_gradient()`, for the `totals` of each population at some `times`, or for the log growth in some `batches` of
# steps. Parameters that move the environment's draws are `differenced`. `record` is like `recorded_run()`.
run_gradient <- function(ipm, record, table, rows, times = NULL, batches = NULL) {
  proto <- ipm$proto_ipm
  opened <- list(kind = model_kind(ipm), commonly = record$commonly)
  spec <- with_parameter_vector(model_spec(proto, opened$kind), proto, table, rows)
  with_reopened(opened, proto, spec, function(run) {
    redraw <- environment_redraws(run, seq_len(record$steps), record$random_seed)
    draws <- redraw(proto)
    with_recorded_draws(run, record$random_seed, {
      compile_run(run, draws[[1L]])
      if (!run$kind$rebuilds) build_kernels(run)
    })
    drawn <- if (!is.null(draws)) environment_rows(table, rows)
    slopes <- lapply(drawn, draw_slopes, run, table, redraw, session_slots(run$session, draws))
    sequence <- if (run$kind$is_stochastic) step_levels(ipm, run$layout)[seq_len(record$steps)]
    found <- session_start_adjoint(
      run$session, unlist(record$starts), record$steps, record$direction, sequence, draws, slopes, times, batches
    )
    count <- if (is.null(times)) max(batches) else length(times) * length(record$starts)
    found$labels <- c(spec$parameters$rows, drawn)
    found$inexact <- c(found$labels[found$inexact], if (found$r_reads_environment) drawn)
    found$differenced <- drawn[!vapply(slopes, function(own) all(own %in% 0), NA)]
    found$jumps <- session_jumps(run$session, run$kind$is_stochastic)
    found <- c(found, if (!found$r_reads_population) go_back_over_run(run, draws))
    c(found, list(slopes = row_slopes(found, count, rows)))
  })
}

go_back_over_run <- function(run, draws) {
  run$step_values <- function(step) c(list(t = step), bound_values(draws[[step]]))
  output <- session_advance_adjoint(run$session)
  while (!is.null(output$call)) {
    output <- session_advance_adjoint(run$session, answer_call(run, output$call, output$step))
  }
  output
}

# A function that gives a changed model's environments at these `times`, always from the same random numbers. It gives
# NULL if there is no environment.
environment_redraws <- function(run, times, random_seed = NULL) {
  series <- new_environment_draws(run, length(times), keep_all = FALSE)
  random_seed <- random_seed %||% globalenv()$.Random.seed
  function(proto) {
    if (!is.null(series)) {
      constants <- bind_values(new.env(parent = run$main_env), with_leaves(environment_constants(proto)))
      with_recorded_draws(run, random_seed, evaluate_draws(series$exprs, times, constants))
    }
  }
}

# Those of the `rows` that the environment's `data_list` holds.
environment_rows <- function(table, rows) {
  places <- attr(table, "places")
  intersect(rows, places$row[vapply(places$holders, function(own) length(places$holder_names) %in% own, NA)])
}

# R draws the environment, so its values are differenced. No kernel is built for that.
draw_slopes <- function(row, run, table, redraw, base) {
  at <- function(step) session_slots(run$session, redraw(with_moved(run$proto, table, row, step)))
  finite_slope(at, base, table$value[row])
}

# The model's run for so many `steps`, from its own start and without scaling.
unscaled_run <- function(ipm, steps) {
  record <- recorded_run(ipm)
  if (model_kind(ipm)$is_stochastic && steps > nrow(step_rates(ipm))) {
    abort_ipm(
      c(
        "The model was run through only {record$steps} environment{?s}, so {.arg time} cannot be {steps}.",
        i = "Build it with more {.arg iterations}."
      ),
      class = "bad_argument"
    )
  }
  if (is.null(record$starts) || record$normalise) {
    check_iterate(TRUE, ipm$proto_ipm, model_kind(ipm))
    defined <- with_own_stream(start_vectors(ipm$proto_ipm, model_layout(ipm)))
    # A start that was drawn at random and then scaled has lost its size, and stays as it was recorded.
    own <- function(defined, scaled) {
      if (anyNA(scaled) || isTRUE(all.equal(defined / sum(defined), scaled))) defined else scaled
    }
    record$starts <- Map(own, defined, record$starts %||% NA)
  }
  record$kernel_seq <- record$kernel_seq[seq_len(steps)]
  record$env_seq <- if (is.data.frame(record$env_seq)) record$env_seq[seq_len(steps), , drop = FALSE]
  record$commonly <- if (model_kind(ipm)$is_stochastic) common_random_numbers() else with_own_stream
  replace(record, c("steps", "normalise", "keep_kernels"), list(steps, FALSE, FALSE))
}
