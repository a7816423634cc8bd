# Sweeps the dominant eigenvalue in the engine, which compiles the model once, with the swept parameters free.

# A matrix of `values` with a column for each parameter set, and the `reasons` of the rows that have none. A row that
# has neither is left to R. NULL if every row is.
engine_sweep <- function(sweep, rows) {
  run <- new_run(sweep$proto, model_kind(sweep$proto), globalenv())
  on.exit(close_session(run$session))
  # The loop in R reports a model's own errors, row by row.
  pass_other_errors <- function(error) {
    if (!inherits(error, c("ipmrs_declined", "ipmrs_error")) || inherits(error, "ipmrs_internal")) stop(error)
  }
  output <- catch_error(without_build_warnings(run_sweep(run, sweep, rows)), pass_other_errors)
  if (!is.null(output)) {
    # The engine computes both branches of an `if`, so a bad index may be one that R never reaches.
    is_sure <- output$classes != "bad_index"
    list(
      values = matrix(output$values, nrow(rows), byrow = TRUE),
      reasons = replace(rep(NA_character_, nrow(rows)), output$failed[is_sure], output$messages[is_sure])
    )
  }
}

run_sweep <- function(run, sweep, rows) {
  swept <- parameter_rows(sweep$numbers, sweep$table)
  spec <- with_parameter_vector(model_spec(run$proto, run$kind), run$proto, sweep$table, unlist(swept), unlist(swept))
  columns <- rep(sweep$numbers, lengths(swept))[match(spec$parameters$rows[spec$parameters$free], unlist(swept))]
  open_run(run, spec)
  compile_run(run)
  decline_unless(session_sweep(run$session, do.call(rbind, lapply(unname(c(rows)[columns]), as.double))))
  answer <- NULL
  repeat {
    check_interrupt()
    output <- session_advance_sweep(run$session, answer)
    if (!is.null(output$values)) {
      check_inlined(run)
      return(output)
    }
    answer <- if (!is.null(output$call)) answer_call(run, output$call, 0L)
    # An infinite prediction is held in the offset, where it would not follow the sign of a coefficient.
    decline_unless(all(is.finite(answer)))
  }
}
