# Takes a simulation through the engine, a wave of replicates at a time. The caller must restore R's seed.

# `numbers` are the consecutive replicates to run. `job$replicates` sets the size of a block.
run_simulation <- function(proto, job, caller, numbers = seq_len(job$replicates)) {
  run <- new_run(proto, model_kind(proto), caller)
  on.exit(close_session(run$session))
  pace <- start_simulation(run, job)
  if (pace$r_draws || pace$calls_r) {
    # R's own draws for a replicate depend on its number alone, as the engine's do.
    set.seed(pace$key)
    run$seeds <- draw_seeds(max(numbers))
  }
  new_columns <- function(...) matrix(NA_real_, job$steps + 1L, length(numbers))
  output <- list(log_size = new_columns(), records = lapply(job$record$exprs, new_columns))
  progress <- new_progress(as.double(job$steps) * length(numbers), "Simulating")
  size <- wave_size(pace, job$steps)
  for (column in seq(1L, length(numbers), by = size)) {
    wave <- numbers[seq(column, min(column + size - 1L, length(numbers)))]
    draws <- lapply(if (pace$r_draws || pace$calls_r) wave, draw_replicate, run = run, steps = job$steps)
    session_wave(run$session, wave[1L], length(wave), if (pace$r_draws) draws)
    run_wave(run, output, column, draws, function(steps) progress((column - 1) * job$steps + steps))
  }
  check_inlined(run)
  list(log_size = output$log_size, record = output$records)
}

# The `key` of the random streams, the `block_size`, and whether the engine `calls_r` or `r_draws` the environment.
start_simulation <- function(run, job) {
  set.seed(job$seed)
  key <- sample.int(.Machine$integer.max - 1L, 1L)
  open_run(run, simulation_spec(run$proto, run$kind, job))
  ready <- prepare_simulation(run, job)
  pace <- session_simulate(
    run$session, ready$start, job$steps, key, job$replicates,
    run$spec$simulated$added_states, run$spec$simulated$life_cycle, ready$sequence, ready$markov
  )
  pace$r_draws <- pace$r_draws && length(run$spec$simulated$environment) > 0L
  c(pace, list(key = key))
}

# Compiles the model, and builds its kernels once, so that all that is constant is ready for the threads.
prepare_simulation <- function(run, job) {
  simulated <- run$spec$simulated
  adopt_functions(run, names_in(simulated$environment))
  draws <- if (length(simulated$environment) > 0L) evaluate_draws(simulated$environment, 1L, run$main_env)
  if (!is.null(job$environment)) {
    check_schedule(run$spec, draws[[1L]], is.function(job$environment))
  }
  compile_run(run, draws[[1L]])
  is_newborn <- is_newborn_start(job$from, run$layout)
  start <- if (is_newborn) rep(1, sum(run$layout$states$cells)) else read_from(job$from, run$proto, run$layout)
  run$step_values <- function(step) moment_values(run, list(time = 1L, step = 1L, population = start), draws)
  kernels <- build_kernels(run, draws, start, step = 1L)
  c(
    list(start = if (is_newborn) simulated_newborn(run, kernels) else start),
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

run_wave <- function(run, matrices, column, draws, progress) {
  run$scope <- answer <- NULL
  repeat {
    output <- session_advance_wave(run$session, matrices$log_size, matrices$records, column, answer)
    add_warnings(run, output$warnings)
    progress(output$steps)
    if (output$is_done) {
      return(invisible())
    }
    answer <- if (!is.null(output$need)) answer_need(run, output$need, draws[[1L]])
  }
}

answer_need <- function(run, need, draws) {
  if (is.null(need$call)) {
    return(evaluate_extra(run, need$extra, moment_values(run, need, draws)))
  }
  run$step_values <- function(step) moment_values(run, need, draws)
  answer_call(run, need$call, need$step)
}

# What R code sees at one moment of a replicate. After the last step, the environment is NA.
moment_values <- function(run, need, draws) {
  layout <- run$layout
  states <- unname(split(need$population, rep(seq_along(layout$states$cells), layout$states$cells)))
  names <- c(layout$states$name, unlist(layout$populations))
  drawn <- if (length(draws) > 0L) bound_values(draws[[min(need$step, length(draws))]])
  if (need$step > length(draws)) {
    drawn <- lapply(drawn, function(value) if (is.atomic(value)) value[rep(NA_integer_, length(value))] else value)
  }
  c(drawn, list(t = need$time), stats::setNames(rep_len(states, length(names)), paste0("n_", names, "_t")))
}

evaluate_extra <- function(run, position, values) {
  simulated <- run$spec$simulated
  extra <- simulated$extras[[position]]
  argument <- if (position <= length(simulated$added_states)) "add" else "record"
  place <- paste0("`", names(simulated$extras)[position], "` in `", argument, "`")
  env <- bind_values(new.env(parent = extras_environment(run)), values)
  value <- with_place(eval(extra$expr, env), place, unknown = function() unknown_names(list(extra$expr), env))
  if (!(is.numeric(value) || is.logical(value)) || !length(value) %in% c(1L, extra$length)) {
    abort_ipm(
      c(
        "{place} must give one number{if (extra$length > 1L) ', or one for each cell'}.",
        i = "It gives {length(value)} value{?s} of type {typeof(value)}."
      ),
      class = "wrong_length"
    )
  }
  rep_len(as.double(value), extra$length)
}

extras_environment <- function(run) {
  if (is.null(run$extras_env)) {
    points <- do.call(c, c(list(list()), lapply(names(run$layout$meshes), state_coordinates, layout = run$layout)))
    meshes <- stats::setNames(rep(points, 3L), paste0(names(points), rep(c("", "_1", "_2"), each = length(points))))
    data <- run$spec$simulated$data
    run$extras_env <- bind_values(new.env(parent = run$main_env), c(meshes, data))
  }
  run$extras_env
}

# One newborn of the stable population of the first step's kernels, averaged over the parameter sets.
simulated_newborn <- function(run, kernels) {
  layout <- run$layout
  is_reproduction <- life_cycle(run$proto, "`from = \"newborn\"`", layout)$is_reproduction
  links <- joined_links(layout$links)
  operators <- list(
    kernels = stats::setNames(kernels, layout$kernels$name), cells = layout$states$cells, links = list(links)
  )
  stable <- dominant_pairs(operators, "right")$vectors[[1L]]
  operators$links <- list(lapply(links, `[`, is_reproduction[links$kernel]))
  newborn <- project_sequence(operators, "right", 1L, stable)
  if (anyNA(newborn)) {
    abort_ipm(c("The model makes no newborns.", i = "Give another start in {.arg from}."), class = "bad_start")
  }
  newborn
}

# In chunks, of its replicates or of the rows of its `values` ----------------------------------------------------------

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
