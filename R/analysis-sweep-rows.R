# Works out the metrics of a sweep's rows.
#
# A frame is one metric's results: the `row` that each line belongs to, and lists of columns of `keys` and `values`.

# What `read_sweep()` gives, but for the rows, with the `metrics` and how each row's model is built or simulated.
new_sweep_job <- function(sweep, model, metrics, seed, ...) {
  given <- check_sweep_arguments(...names(), ...length())
  job <- sweep[c("proto", "table", "numbers", "objects")]
  job$table <- table_for_names(job$table, job$numbers, job$proto)
  kind <- model_kind(job$proto)
  has_own_process <- any(given %in% c("nsim", "from", "environment", "add", "record", "demographic"))
  # A stochastic model that is already built goes through the same steps again, unless the user asks for others.
  job$template <- if (inherits(model, "ipmr_ipm") && length(given) == 0L) recorded_run(model)
  job$is_built <- inherits(model, "ipmr_ipm")
  kind$is_stochastic <- kind$is_stochastic || has_own_process || "kernel_seq" %in% given
  job[c("metrics", "sources")] <- sweep_metrics(metrics, job$proto, kind)
  is_simulated <- kind$is_stochastic && is.null(job$template)
  job$on_simulation <- is_simulated & (job$sources == "log_lambda" | (job$sources == "metric" & has_own_process))
  if (has_own_process && !any(job$on_simulation)) {
    abort_ipm(
      c("No metric uses the simulation that {.arg {given}} ask{?s/} for.", i = "Add {.val log_lambda}, or a function."),
      class = "bad_argument"
    )
  }
  job <- c(job, sweep_settings(model, seed, ...), list(seed = seed, given = given))
  job$simulation <- with_species_sizes(job$simulation, job$proto)
  if (!is_eigenvalue_only(job)) {
    check_simulation_size(job$simulation)
  }
  report_unused_settings(job, model)
  job
}

report_unused_settings <- function(job, model) {
  is_idle <- c(
    burn_in = !any(job$on_simulation & job$sources == "log_lambda"),
    kernel_seq = !any(job$on_simulation, model_kind(job$proto)$is_stochastic)
  )
  warn_idle(intersect(job$given, names(which(is_idle))), "on these metrics")
  warn_overridden(c(job$numbers, job$objects), job$simulation)
  if (is.null(job$template)) {
    inform_unused_years(model, job$simulation$kernel_seq)
  }
}

# Crowding brings growth to one wherever the population persists, so a run shows only how far it still had to go. A
# start that the user gives may be that of a rare population.
warn_regulated_growth <- function(job) {
  kind <- model_kind(job$proto)
  is_asked <- kind$is_density_dependent && any(job$sources %in% c("lambda", "log_lambda")) && !"from" %in% job$given
  if (is_asked && (kind$is_stochastic || !isTRUE(catch_error(is_frequency_dependent(job$proto))))) {
    warn_ipm(
      c(
        "Crowding takes the growth rate to 1 wherever the population persists, so this result depends on the run.",
        i = "For growth when rare, build the model without crowding. For size, put {.fn find_equilibrium} in a metric."
      ),
      class = "regulated_growth"
    )
  }
}

check_sweep_arguments <- function(names, count) {
  known <- c(setdiff(names(formals(simulation_job)), "seed"), "burn_in")
  unknown <- setdiff(names %||% character(count), known)
  if (length(unknown) > 0L) {
    abort_ipm(
      c("Further arguments must be named, and among {.arg {known}}.", suggestion(unknown, known)),
      class = "bad_argument"
    )
  }
  as.character(names)
}

# The named functions, and for each the name of its analysis, or "metric".
sweep_metrics <- function(metrics, proto, kind) {
  metrics <- check_metrics(metrics)
  sources <- vapply(metrics, metric_name, "", kind, USE.NAMES = FALSE)
  metrics[sources != "metric"] <- sources[sources != "metric"]
  list(as_metrics(metrics, proto), sources)
}

sweep_settings <- function(model, seed, ..., kernel_seq = NULL, burn_in = 0.1) {
  law <- attr(model, "environment_law")
  simulation <- simulation_job(seed = seed, kernel_seq = kernel_seq %||% if (is_markov(law)) law, ...)
  list(simulation = simulation, burn_in = check_share(burn_in, "burn_in"))
}

is_growth_only <- function(job) {
  all(job$sources %in% c("lambda", "log_lambda"))
}

is_eigenvalue_only <- function(job) {
  kind <- model_kind(job$proto)
  is_growth_only(job) && !kind$rebuilds && !kind$is_stochastic && !any(job$on_simulation)
}

build_row <- function(job, proto) {
  if (!is.null(job$template) && !is_eigenvalue_only(job)) {
    return(rebuild_like(job$template, proto))
  }
  can_iterate <- model_kind(proto)$rebuilds || has_start(proto)
  build <- function() {
    make_ipm(
      proto,
      iterate = can_iterate && !is_eigenvalue_only(job),
      iterations = if ("iterations" %in% job$given) job$simulation$steps else formals(make_ipm.proto_ipm)$iterations,
      kernel_seq = job$simulation$kernel_seq, return_sub_kernels = !is_growth_only(job)
    )
  }
  if (job$is_built) without_build_warnings(build()) else build()
}

# The value of each metric for one model. Every model meets the same random numbers. It sets R's seed.
model_metrics <- function(job, proto) {
  simulation <- if (any(job$on_simulation)) {
    new_simulation(run_simulation(proto, job$simulation, globalenv()), proto, job$seed)
  }
  set.seed(job$seed)
  ipm <- if (!all(job$on_simulation | job$sources == "equilibrium")) build_row(job, proto)
  Map(function(metric, source, on_simulation) {
    if (on_simulation && source == "log_lambda") {
      return(simulated_growth(simulation, job$burn_in))
    }
    metric(if (on_simulation) simulation else ipm %||% proto)
  }, job$metrics, job$sources, job$on_simulation)
}

# What `sweep_in_engine()` gives, by the route that serves the job's metrics, or NULL. Unless it has `parts`, the
# `values` have a row for each parameter set. Those of a run are the log of its growth rate.
solve_in_engine <- function(job, rows) {
  if (length(job$objects) > 0L || nrow(rows) == 0L) {
    NULL
  } else if (all(job$sources == "equilibrium")) {
    equilibrium_sweep(job, rows)
  } else if (!has_species(job$proto)) {
    solve_one_species(job, rows)
  }
}

solve_one_species <- function(job, rows) {
  is_recorded <- model_kind(job$proto)$is_stochastic && !is.null(job$template)
  if (is_growth_only(job) && (all(job$on_simulation) || is_recorded)) {
    simulated_sweep(job, rows)
  } else if (is_eigenvalue_only(job)) {
    engine_sweep(job, rows)
  } else if (is_constant_life(job)) {
    # A run that is kept open has been checked against its sample.
    sample <- if (is.null(job$kept$run)) sample_row(job, rows) else list()
    if (!is.null(sample)) engine_sweep(job, rows, sample)
  }
}

# The growth rate of a stochastic model needs a run, but its life histories do not.
is_constant_life <- function(job) {
  kind <- model_kind(job$proto)
  others <- c("metric", "equilibrium", if (kind$is_stochastic) "log_lambda")
  !kind$rebuilds && !any(job$on_simulation) && !any(job$sources %in% others)
}

# The first `row` that R can measure. It shows the form of each metric's `parts`, the `layout`, and the life `cycle`.
sample_row <- function(job, rows) {
  measure <- function(row) {
    ipm <- build_row(job, row_model(job, rows, row))
    parts <- Map(function(metric, name) metric_parts(metric(ipm), name), job$metrics, names(job$metrics))
    needs_cycle <- !all(job$sources %in% c("lambda", "log_lambda", "damping_ratio", "transient_indices"))
    chain <- markov_chain(ipm, "sweep_parameters", needs_cycle = needs_cycle)
    chain <- if (any(breeding_metrics %in% job$sources)) without_build_warnings(with_breeding(chain)) else chain
    list(row = row, parts = parts, layout = chain$layout, cycle = chain$cycle)
  }
  for (row in seq_len(nrow(rows))) {
    check_interrupt()
    sample <- catch_error(measure(row))
    if (!is.null(sample)) {
      return(sample)
    }
  }
}

# The `frames` of the rows that the engine solves, a reason for each row, and which are `left` to R. Or NULL.
engine_chunk <- function(items, rows, job) {
  reasons <- missing_value_reasons(rows)
  given <- which(is.na(reasons))
  solved <- solve_in_engine(job, if (length(given) < nrow(rows)) table_rows(rows, given) else rows)
  if (!is.null(solved)) {
    reasons[given] <- solved$reasons
    is_solved <- solved$is_solved
    values <- if (all(is_solved)) solved$values else solved$values[, is_solved, drop = FALSE]
    frames <- if (any(is_solved)) solved_frames(job, items[given[is_solved]], values, solved$parts)
    attempt_each(given[solved$warned], function(row) model_metrics(job, row_model(job, rows, row)))
    list(frames = frames, reasons = reasons, left = given[!is_solved & is.na(solved$reasons)])
  }
}

# The `frames` of a chunk's metrics, and a reason for each of its rows.
sweep_chunk <- function(items, rows, job) {
  solved <- if (isTRUE(job$is_compiled)) engine_chunk(items, rows, job)
  reasons <- solved$reasons %||% missing_value_reasons(rows)
  left <- solved$left %||% which(is.na(reasons))
  looped <- attempt_each(left, function(row) metric_frames(model_metrics(job, row_model(job, rows, row)), items[row]))
  reasons[left] <- looped$reasons
  list(frames = stack_metrics(c(list(solved$frames), looped$values), names(job$metrics)), reasons = reasons)
}

metric_frames <- function(values, row) {
  Map(function(value, name) {
    parts <- metric_parts(value, name)
    c(list(row = rep(row, length(parts$values[[1L]]))), parts)
  }, values, names(values))
}

solved_frames <- function(job, rows, values, parts) {
  parts <- parts %||% set_parts(job, nrow(values))
  used <- 0L
  take <- function(sample) {
    positions <- (used + seq_along(sample) - 1L) %% nrow(values) + 1L
    used <<- used + length(sample)
    with_missing(`dim<-`(values[positions, , drop = FALSE], NULL))
  }
  lapply(parts, function(own) {
    lines <- length(own$values[[1L]])
    list(row = rep(rows, each = lines), keys = lapply(own$keys, rep, length(rows)), values = lapply(own$values, take))
  })
}

# The form of metrics that are a number for each parameter set. Metrics that are all alike may share their numbers.
set_parts <- function(job, count) {
  count <- if (is_eigenvalue_only(job)) count / length(job$metrics) else count
  numbers <- stats::setNames(numeric(count), if (count > 1L) result_labels(job$proto))
  Map(metric_parts, lapply(job$metrics, function(metric) numbers), names(job$metrics))
}

# One frame for each metric, from several lists of them.
stack_metrics <- function(parts, names) {
  lapply(stats::setNames(names, names), function(name) stack_frames(lapply(parts, `[[`, name)))
}

# A column that a frame lacks is NA there.
stack_frames <- function(frames) {
  frames <- frames[vapply(frames, function(frame) length(frame$row) > 0L, NA)]
  stack <- function(part) {
    names <- unique(unlist(lapply(frames, function(frame) names(frame[[part]]))))
    column <- function(frame, name) as.vector(frame[[part]][[name]] %||% rep(NA, length(frame$row)))
    lapply(stats::setNames(names, names), function(name) unlist(lapply(frames, column, name), use.names = FALSE))
  }
  list(row = as.integer(unlist(lapply(frames, `[[`, "row"))), keys = stack("keys"), values = stack("values"))
}

# The `frames` and `reasons` of all rows, and whether the sweep `is_compiled`.
run_sweep_job <- function(job, rows, checkpoint) {
  is_chunked <- has_workers() || !is.null(checkpoint)
  kept <- with_kept_conditions(if (is_chunked) sweep_in_chunks(job, rows, checkpoint) else sweep_whole(job, rows))
  repeat_conditions(kept$conditions)
  kept$value
}

# The engine is first asked with the first and last rows.
sweep_in_chunks <- function(job, rows, checkpoint) {
  complete <- which(is.na(missing_value_reasons(rows)))
  ends <- table_rows(rows, unique(c(utils::head(complete, 1L), utils::tail(complete, 1L))))
  job$is_compiled <- !is.null(with_own_stream(solve_in_engine(job, ends)))
  c(map_rows(job, rows, checkpoint), job["is_compiled"])
}

# The engine takes all the rows at once, and R loops over any that it leaves.
sweep_whole <- function(job, rows) {
  solved <- with_own_stream(engine_chunk(seq_len(nrow(rows)), rows, c(job, is_whole = TRUE)))
  if (is.null(solved)) {
    return(c(map_rows(job, rows), is_compiled = FALSE))
  }
  if (length(solved$left) > 0L || is.null(solved$frames)) {
    looped <- map_rows(job, table_rows(rows, solved$left))
    frames <- lapply(looped$frames, function(frame) replace(frame, "row", list(solved$left[frame$row])))
    solved$frames <- stack_metrics(list(solved$frames, frames), names(job$metrics))
    solved$reasons[solved$left] <- looped$reasons
  }
  c(solved[c("frames", "reasons")], is_compiled = TRUE)
}

map_rows <- function(job, rows, checkpoint = NULL) {
  # Each chunk compiles the model. A row of any other metric may be slow enough to be worth saving alone.
  compiled_least <- if (is_eigenvalue_only(job)) 5000L else if (is.null(checkpoint)) 200L else 1L
  least <- if (isTRUE(job$is_compiled)) compiled_least else 1L
  chunks <- map_chunks(rows, sweep_chunk, job, job$seed, checkpoint, "Sweeping", least)
  frames <- stack_metrics(lapply(chunks, `[[`, "frames"), names(job$metrics))
  list(frames = frames, reasons = as.character(unlist(lapply(chunks, `[[`, "reasons"))))
}
