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
  job$template <- if (inherits(model, "ipmr_ipm") && length(given) == 0L) build_template(model)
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
  is_free <- function(map) is_frequency_dependent(map, equilibrium_start(map, job$proto, NULL))
  if (is_asked && (kind$is_stochastic || !isTRUE(catch_error(with_population_map(job$proto, is_free))))) {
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
  metrics <- metric_list(metrics)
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
    return(rebuild_like(job$template, proto, attr(job$template, "keeps_kernels")))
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
  simulation <- if (any(job$on_simulation)) new_simulation(run_simulation(proto, job$simulation, globalenv()), job$seed)
  set.seed(job$seed)
  ipm <- if (!all(job$on_simulation)) build_row(job, proto)
  Map(function(metric, source, on_simulation) {
    if (on_simulation && source == "log_lambda") {
      return(as.vector(lambda(simulation, burn_in = job$burn_in)))
    }
    metric(if (on_simulation) simulation else ipm)
  }, job$metrics, job$sources, job$on_simulation)
}

# The `frames` of a chunk's metrics, and a reason for each of its rows.
sweep_chunk <- function(items, rows, job) {
  reasons <- missing_value_reasons(rows)
  waiting <- which(is.na(reasons))
  solved <- if (isTRUE(job$is_compiled) && length(waiting) > 0L) engine_sweep(job, table_rows(rows, waiting))
  frames <- NULL
  if (!is.null(solved)) {
    reasons[waiting] <- solved$reasons
    is_solved <- !is.na(solved$values[, 1L])
    frames <- list(eigenvalue_frames(job, items[waiting[is_solved]], solved$values[is_solved, , drop = FALSE]))
    waiting <- waiting[!is_solved & is.na(solved$reasons)]
  }
  looped <- attempt_each(waiting, function(row) {
    metric_frames(model_metrics(job, row_model(job, rows, row)), items[row])
  })
  reasons[waiting] <- looped$reasons
  list(frames = stack_metrics(c(frames, looped$values), names(job$metrics)), reasons = reasons)
}

metric_frames <- function(values, row) {
  Map(function(value, name) {
    parts <- metric_parts(value, name)
    c(list(row = rep(row, length(parts$values[[1L]]))), parts)
  }, values, names(values))
}

eigenvalue_frames <- function(job, rows, values) {
  levels <- model_layout(job$proto)$levels
  Map(function(name, source) {
    columns <- lapply(seq_along(levels), function(level) values[, level])
    columns <- if (source == "lambda") columns else lapply(columns, log)
    names(columns) <- if (length(levels) == 1L) name else paste0(name, "_", levels)
    list(row = rows, keys = list(), values = columns)
  }, names(job$metrics), job$sources)
}

# The engine is asked with the first and last rows.
can_compile_sweep <- function(job, rows) {
  complete <- which(is.na(missing_value_reasons(rows)))
  is_plain <- is_eigenvalue_only(job) && length(job$objects) == 0L && length(complete) > 0L
  is_plain && !is.null(engine_sweep(job, table_rows(rows, unique(range(complete)))))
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
  job$is_compiled <- with_own_stream(can_compile_sweep(job, rows))
  least <- if (job$is_compiled) 5000L else 1L
  chunks <- map_chunks(rows, sweep_chunk, job, job$seed, checkpoint, "Sweeping", least)
  frames <- stack_metrics(lapply(chunks, `[[`, "frames"), names(job$metrics))
  if (job$is_compiled) {
    warn_of_extremes(job, rows, frames[[1L]])
  }
  list(frames = frames, reasons = unlist(lapply(chunks, `[[`, "reasons")), is_compiled = job$is_compiled)
}

# The engine gives no warnings, so the plain loop builds the rows that most likely have any.
warn_of_extremes <- function(job, rows, frame) {
  if (length(frame$row) > 0L) {
    extremes <- c(which.min(do.call(pmin, unname(frame$values))), which.max(do.call(pmax, unname(frame$values))))
    rows <- table_rows(rows, unique(c(range(frame$row), frame$row[extremes])))
    job$is_compiled <- FALSE
    chunk <- list(items = seq_len(nrow(rows)), rows = rows, work = sweep_chunk, data = job)
    repeat_conditions(with_own_stream(run_chunk(chunk))$conditions)
  }
}
