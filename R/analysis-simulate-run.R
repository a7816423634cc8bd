# Takes a simulation through the engine, a wave of replicates at a time. The caller must restore R's seed.

# `numbers` are the consecutive replicates to run. `job$replicates` sets the size of a block.
run_simulation <- function(proto, job, caller, numbers = seq_len(job$replicates)) {
  run <- new_run(proto, model_kind(proto), caller)
  on.exit(close_session(run$session))
  take_replicates(run, job, start_simulation(run, job), numbers)
}

take_replicates <- function(run, job, pace, numbers) {
  if (pace$r_draws || pace$calls_r) {
    # R's own draws for a replicate depend on its number alone, as the engine's do.
    set.seed(pace$key)
    run$seeds <- draw_seeds(max(numbers))
  }
  lengths <- record_lengths(run, job)
  check_simulation_size(job, sum(pmax(lengths, 1L)))
  run$log_size <- new_record(job, length(numbers), 1L)
  run$records <- lapply(lengths, function(length) if (length > 0L) new_record(job, length(numbers), length))
  progress <- new_progress(as.double(job$steps) * length(numbers), "Simulating")
  size <- wave_size(pace, job$steps)
  for (column in seq(1L, length(numbers), by = size)) {
    wave <- numbers[seq(column, min(column + size - 1L, length(numbers)))]
    draws <- lapply(if (pace$r_draws || pace$calls_r) wave, draw_replicate, run = run, steps = job$steps)
    session_wave(run$session, wave[1L], length(wave), if (pace$r_draws) draws)
    run_wave(run, job, column, draws, function(steps) progress((column - 1) * job$steps + steps))
  }
  check_inlined(run)
  list(log_size = run$log_size, record = run$records)
}

# `recorded` is how many numbers a step records. Chunks are held beside the whole, which makes two `copies`.
check_simulation_size <- function(job, recorded = length(job$record$exprs)) {
  values <- (job$steps + 1) * job$replicates * (1 + recorded) * (job[["rows"]] %||% 1)
  advice <- "Lower {.arg nsim} or {.arg iterations}, or put less in {.arg record}."
  check_limit(values, job_limits$simulated_values, "The simulation would keep", "numbers", advice)
  check_memory(8 * (job$copies %||% 1) * values, "The size of every replicate at every step", advice)
}

# Zero for a record that R evaluates, whose first value will tell.
record_lengths <- function(run, job) {
  lengths <- run$outline$lengths[length(job$add$exprs) + seq_along(job$record$exprs)]
  stats::setNames(lengths, names(job$record$exprs))
}

# By time and replicate, and for a vector also by element.
new_record <- function(job, replicates, length, values = NA_real_) {
  array(values, c(job$steps + 1L, replicates, if (length > 1L) length))
}

# The `key` of the random streams, the `block_size`, and whether the engine `calls_r` or `r_draws` the environment.
start_simulation <- function(run, job) {
  key <- simulation_key(job$seed)
  draws <- compile_with_schedule(run, job)
  if (is.null(draws)) {
    open_run(run, simulation_spec(run$proto, run$kind, job))
    draws <- compile_simulation(run, job)
  }
  is_newborn <- is_newborn_start(job$from, run$layout)
  start <- if (is_newborn) rep(1, sum(run$layout$states$cells)) else read_from(job$from, run$proto, run$layout)
  # One build readies all that is constant for the threads.
  run$step_values <- function(step) moment_values(run, list(time = 1L, step = 1L, population = start), draws)
  kernels <- build_kernels(run, draws, start, step = 1L)
  begin_replicates(run, job, key, if (is_newborn) simulated_newborn(run, kernels) else start)
}

# A run that has been built may begin again and again.
begin_replicates <- function(run, job, key, start) {
  pace <- session_simulate(run$session, simulation_settings(run, job, key, start))
  pace$r_draws <- pace$r_draws && length(run$spec$simulated$environment) > 0L
  c(pace, list(key = key))
}

simulation_key <- function(seed) {
  set.seed(seed)
  sample.int(.Machine$integer.max - 1L, 1L)
}

# Gives a list of the first draw of the environment, if there is one.
compile_simulation <- function(run, job) {
  exprs <- run$spec$simulated$environment
  adopt_functions(run, names_in(exprs))
  draws <- if (length(exprs) > 0L) evaluate_draws(exprs, 1L, run$main_env)
  if (!is.null(job$environment)) {
    check_schedule(run$spec, draws[[1L]], is.function(job$environment))
  }
  compile_run(run, draws[[1L]])
  run$outline <- session_simulation_outline(run$session)
  as.list(draws)
}

# The same, for a table that sets elements or coefficients through the parameter vector. NULL where that cannot be done.
compile_with_schedule <- function(run, job) {
  parts <- scheduled_parts(run$proto, run$kind, job)
  if (length(parts) == 0L) {
    return(NULL)
  }
  others <- as.data.frame(job$environment, optional = TRUE)
  others[names(parts)] <- NULL
  job["environment"] <- list(if (length(others) > 0L) others)
  attempt <- function() {
    open_run(run, scheduled_spec(run$proto, run$kind, job, parts))
    draws <- compile_simulation(run, job)
    if (run$outline$is_settable) draws
  }
  # The other way reports the model's own errors.
  kept <- with_kept_conditions(tryCatch(attempt(), ipmrs_error = function(error) NULL))
  if (is.null(kept$value)) run$warned <- run$found <- NULL else repeat_conditions(kept$conditions)
  kept$value
}

simulation_settings <- function(run, job, key, start) {
  c(
    list(start = start, steps = job$steps, key = key, replicates = job$replicates, rare = job[["rare"]]),
    run$spec$simulated[intersect(c("added_states", "life_cycle", "schedule"), names(run$spec$simulated))],
    simulated_sequence(job$kernel_seq, run$layout$levels, job$steps, run$kind)
  )
}

# A wave is whole blocks. Draws that R holds for a whole wave limit its size.
wave_size <- function(pace, steps) {
  if (pace$calls_r) {
    return(1L)
  }
  blocks <- if (pace$r_draws) ceiling(20000 / steps / pace$block_size) else 32L * thread_count()
  pace$block_size * blocks
}

draw_replicate <- function(number, run, steps) {
  set.seed(run$seeds[number])
  exprs <- run$spec$simulated$environment
  if (length(exprs) > 0L) evaluate_draws(exprs, seq_len(steps), run$main_env)
}

run_wave <- function(run, job, column, draws, progress) {
  # Kernels that are built once keep their random draws, which records may read.
  run$scope <- if (!run$spec$rebuilds) run$scope
  answer <- NULL
  repeat {
    output <- session_advance_wave(run$session, run$log_size, run$records, column, answer)
    add_warnings(run, output$warnings)
    progress(output$steps)
    if (output$is_done) {
      return(invisible())
    }
    answer <- if (!is.null(output$need)) answer_need(run, job, output$need, draws[[1L]])
  }
}

answer_need <- function(run, job, need, draws) {
  if (!is.null(need$call)) {
    run$step_values <- function(step) moment_values(run, need, draws)
    return(answer_call(run, need$call, need$step))
  }
  record <- need$extra - length(job$add$exprs)
  if (record < 1L) {
    return(evaluate_extra(run, need, draws, run$spec$simulated$extras[[need$extra]]$length))
  }
  counts <- lengths(run$records) / length(run$log_size)
  values <- evaluate_extra(run, need, draws, if (counts[record] > 0) counts[[record]])
  if (counts[record] == 0) {
    check_simulation_size(job, sum(pmax(counts, 1)) + length(values) - 1)
    run$records[[record]] <- new_record(job, ncol(run$log_size), length(values))
  }
  values
}

# One newborn of the stable population of the first step's kernels, averaged over the parameter sets.
simulated_newborn <- function(run, kernels) {
  layout <- run$layout
  is_reproduction <- life_cycle(run$proto, "`from = \"newborn\"`", layout)$is_reproduction
  operators <- list(
    kernels = stats::setNames(kernels, layout$kernels$name), cells = layout$states$cells, links = layout$links
  )
  years <- list(shares = rep(1 / length(layout$links), length(layout$links)))
  chain <- list(operators = operators, cycle = list(is_reproduction = is_reproduction, years = years))
  cohort <- list(name = "cohort", start = "newborn")
  found <- tryCatch(analyse_lives(chain, cohort), ipmrs_dies_out = function(error) NULL)
  newborn <- unlist(found$columns)
  if (is.null(newborn)) {
    abort_ipm(c("The model makes no newborns.", i = "Give another start in {.arg from}."), class = "bad_start")
  }
  newborn
}

# In chunks of its replicates ------------------------------------------------------------------------------------------

simulate_in_chunks <- function(proto, job, caller, checkpoint) {
  data <- list(proto = with_callers_functions(proto, list(), caller), job = job)
  run <- new_run(data$proto, model_kind(proto), globalenv())
  on.exit(close_session(run$session))
  # The chunks give the same messages and warnings again.
  block_size <- suppressMessages(suppressWarnings(start_simulation(run, job)))$block_size
  replicates <- new_data_frame(list(), job$replicates)
  chunks <- map_chunks(replicates, simulate_replicates, data, job$seed, checkpoint, "Simulating", unit = block_size)
  join_simulations(chunks)
}

simulate_replicates <- function(items, rows, data) {
  run_simulation(data$proto, data$job, globalenv(), items)
}

join_simulations <- function(parts) {
  names <- names(parts[[1L]]$record)
  join <- function(name) join_record(lapply(parts, function(part) part$record[[name]]), name)
  list(log_size = do.call(cbind, lapply(parts, `[[`, "log_size")), record = stats::setNames(lapply(names, join), names))
}

join_record <- function(parts, name) {
  counts <- unique(vapply(parts, function(part) dim(part)[3L], 0L))
  if (length(counts) > 1L) {
    abort_ipm("{.var {name}} in {.arg record} must have the same length in every replicate.", class = "wrong_length")
  }
  if (is.na(counts)) {
    return(do.call(cbind, parts))
  }
  by_element <- do.call(rbind, lapply(parts, matrix, ncol = counts))
  dim(by_element) <- c(nrow(parts[[1L]]), nrow(by_element) / nrow(parts[[1L]]), counts)
  by_element
}
