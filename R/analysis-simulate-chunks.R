# A simulation in chunks: of its replicates, or of the rows of its `values`. These set R's seed.

simulate_in_chunks <- function(proto, job, caller, checkpoint) {
  data <- list(proto = with_callers_functions(proto, list(), caller), job = job)
  run <- new_run(data$proto, model_kind(proto), globalenv())
  on.exit(close_session(run$session))
  # The chunks give the same messages and warnings again.
  block_size <- suppressMessages(suppressWarnings(start_simulation(run, job)))$block_size
  replicates <- list2DF(nrow = job$replicates)
  chunks <- map_chunks(replicates, simulate_replicates, data, job$seed, checkpoint, "Simulating", unit = block_size)
  join_simulations(chunks)
}

simulate_replicates <- function(items, rows, data) {
  run_simulation(data$proto, data$job, globalenv(), items)
}

join_simulations <- function(parts) {
  names <- names(parts[[1L]]$record)
  join_record <- function(name) do.call(cbind, lapply(parts, function(part) part$record[[name]]))
  list(
    log_size = do.call(cbind, lapply(parts, `[[`, "log_size")),
    record = stats::setNames(lapply(names, join_record), names)
  )
}

# The replicates are numbered on from row to row. If rows shared their years, few replicates of many rows would miss
# the risk that comes from the environment.
simulate_rows <- function(sweep, job, caller, checkpoint) {
  proto <- with_callers_functions(sweep$proto, list(), caller)
  data <- c(sweep[c("table", "numbers", "objects")], list(proto = proto, job = job))
  rows <- join_attempts(map_chunks(sweep$rows, simulate_row_chunk, data, job$seed, checkpoint, "Simulating"))
  is_done <- is.na(rows$reasons)
  if (!any(is_done)) {
    abort_ipm(c("Every row of {.arg values} failed.", i = "The first: {rows$reasons[1]}"), class = "failed_rows")
  }
  warn_failures(rows$reasons, "rows of `values`", "have no replicates")
  values <- with_reasons(sweep$values, rows$reasons)
  c(join_simulations(rows$values[is_done]), list(values = values, row = rep(which(is_done), each = job$replicates)))
}

simulate_row_chunk <- function(items, rows, data) {
  reasons <- missing_value_reasons(rows)
  attempts <- attempt_each(seq_along(items), function(row) {
    numbers <- (items[row] - 1L) * data$job$replicates + seq_len(data$job$replicates)
    if (is.na(reasons[row])) run_simulation(row_model(data, rows, row), data$job, globalenv(), numbers)
  })
  list(values = attempts$values, reasons = ifelse(is.na(reasons), attempts$reasons, reasons))
}
