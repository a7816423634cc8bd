# Sweeps a metric in the engine, which compiles the model once, with the swept parameters free.

# A matrix of `values` with a row for each of `rows`; whether each `is_solved`; the `reasons` of those that failed; and
# the rows that are solved, but for which R would have `warned`. A row that is neither solved nor failed is left to R.
# NULL if every row is, which any of the functions may also ask for with `decline_unless()`.
#
# `start(run, values)` is given the open run, and the free parameters of each row in a column. It compiles the model,
# begins the sweep, and says whether that could be done. `advance` is as `session_advance_sweep()`.
sweep_in_engine <- function(job, rows, start, advance, spec = model_spec(job$proto, model_kind(job$proto))) {
  run <- new_run(job$proto, model_kind(job$proto), globalenv())
  on.exit(close_session(run$session))
  # The loop in R reports a model's own errors, row by row.
  pass_other_errors <- function(error) {
    if (!inherits(error, c("ipmrs_declined", "ipmrs_error")) || inherits(error, "ipmrs_internal")) stop(error)
  }
  # A built model has given its warnings already.
  quietly <- if (isTRUE(job$is_built)) without_build_warnings else identity
  output <- catch_error(quietly(run_sweep(run, job, rows, start, advance, spec)), pass_other_errors)
  if (!is.null(output)) {
    # The engine computes both branches of an `if`, so a bad index may be one that R never reaches.
    is_sure <- !output$classes %in% c("bad_index", "declined")
    list(
      values = matrix(output$values, nrow(rows), byrow = TRUE),
      is_solved = replace(rep(TRUE, nrow(rows)), output$failed, FALSE),
      reasons = replace(rep(NA_character_, nrow(rows)), output$failed[is_sure], output$messages[is_sure]),
      warned = unique(output$warned)
    )
  }
}

run_sweep <- function(run, job, rows, start, advance, spec) {
  swept <- parameter_rows(job$numbers, job$table)
  spec <- with_parameter_vector(spec, run$proto, job$table, unlist(swept), unlist(swept))
  columns <- rep(job$numbers, lengths(swept))[match(spec$parameters$rows[spec$parameters$free], unlist(swept))]
  open_run(run, spec)
  decline_unless(start(run, do.call(rbind, lapply(unname(c(rows)[columns]), as.double))))
  # A chunk is a step in the progress of the whole.
  progress <- if (isTRUE(job$is_whole)) new_progress(nrow(rows), "Sweeping") else identity
  answer <- NULL
  repeat {
    check_interrupt()
    output <- advance(run$session, answer)
    if (!is.null(output$values)) {
      check_inlined(run)
      add_warnings(run, output$warnings)
      return(output)
    }
    progress(output$done)
    answer <- if (!is.null(output$call)) answer_call(run, output$call, 0L)
    # An infinite prediction is held in the offset, where it would not follow the sign of a coefficient.
    decline_unless(all(is.finite(answer)))
  }
}

# The dominant eigenvalues, with a column for each parameter set.
engine_sweep <- function(job, rows) {
  start <- function(run, values) {
    compile_run(run)
    session_sweep(run$session, values)
  }
  sweep_in_engine(job, rows, start, session_advance_sweep)
}
