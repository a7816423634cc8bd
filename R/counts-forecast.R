#' Forecast from a fit to counts
#'
#' Projects the fitted population on from the last time in the counts. Each replicate has its own draw of the
#' parameters, of the start and of the past deviations, and so its own population at that time. It then meets new
#' deviations of the parameters in `vary`. The draws are the sampler's, or else from the normal approximation within the
#' bounds. Where parameters trade off along a curve, that approximation gives forecasts that are too wide, and sampling
#' is better.
#'
#' The forecast is of the whole population, whatever share of it is counted. Time 0 of the result is the last time in
#' the counts, and a model that reads `t` goes on counting from there. Several populations meet the same years.
#'
#' @param object The result of [fit_ipm()].
#' @param population The labels of the populations to forecast. By default all of them. The size of several is their
#'   total, and each one's own is recorded under its label.
#' @param environment As in [simulate()][simulate.proto_ipm], for the steps to come. Without it, parameters have the
#'   model's own values, and the model draws its own environment.
#' @param kernel_seq As in [simulate()][simulate.proto_ipm], for the indices that were given by step.
#' @param add,record As in [simulate()][simulate.proto_ipm], for one population.
#' @inheritParams simulate.proto_ipm
#' @returns A [simulation], whose `values` are the parameters of each replicate.
#' @examples
#' counts <- data.frame(time = 1:6, count = c(131, 140, 139, 155, 151, 160))
#' fit <- fit_ipm(example_proto_ipm(), counts, "f_int")
#' forecast <- simulate(fit, 50, seed = 1, iterations = 20, demographic = FALSE)
#' forecast
#' plot(forecast)
#' @export
simulate.ipmrs_fit <- function(object, nsim = 200, seed = NULL, iterations = 20, ..., population = NULL,
                               environment = NULL, kernel_seq = NULL, add = NULL, record = NULL, demographic = FALSE) {
  state <- fit_state(object)
  warn_unused(...names(), "simulate", names(formals()))
  problem <- state$problem
  check_no_lags(problem$proto, "A forecast", "Simulate {.code as_proto_ipm(fit)} from a start of your own.")
  seed <- job_seed(seed)
  job <- simulation_job(nsim, seed, iterations, NULL, kernel_seq, environment, {{ add }}, {{ record }}, demographic)
  chosen <- forecast_populations(problem, population, job)
  job <- if (length(chosen) == 1L) with_species_sizes(job, problem$proto) else job
  check_simulation_size(job, length(chosen) + length(job$record$exprs))
  inform_of_forecast(state, job)
  draws <- with_seed(seed, draw_inputs(object, job$replicates))
  lasts <- with_objective(problem, state$units, function(objective) {
    apply(cbind(state$values, draws), 2L, function(values) try_projection(objective, values)$last, simplify = FALSE)
  })
  data <- list(
    problem = problem, job = job, chosen = chosen, draws = draws, lasts = lasts[-1L],
    table = model_parameters(problem$proto, problem$estimated),
    has_time = reads_time(problem$proto)
  )
  # The fitted model's own errors and warnings come as they are, and not as those of a replicate.
  with_seed(seed, forecast_at(state$values, lasts[[1L]], data))
  outcome <- without_build_warnings(map_items(job$replicates, forecast_replicate, data, seed, name = "Forecasting"))
  is_done <- is.na(outcome$reasons)
  check_some_succeeded(outcome$reasons, "draw of the parameters")
  warn_failures(outcome$reasons, "draws of the parameters", "are left out, which may bias the forecast")
  shown <- named_inputs(problem$inputs)
  values <- new_data_frame(stats::setNames(lapply(shown, function(input) draws[input, ]), problem$inputs$name[shown]))
  joined <- join_simulations(outcome$values[is_done])
  joined[c("values", "row")] <- list(with_reasons(values, outcome$reasons), which(is_done))
  new_simulation(joined, problem$proto, seed, job)
}

forecast_populations <- function(problem, population, job) {
  labels <- problem$populations$label
  if (is_joint(problem$populations)) {
    abort_ipm(
      c(
        "A forecast of parameter sets that read one another's populations is not built.",
        i = "Project {.code as_proto_ipm(fit)} with {.fn make_ipm}, or fit it again after {.fn define_species}."
      ),
      class = "wrong_model"
    )
  }
  check_known_names(level_labels(population), labels, "population")
  chosen <- if (is.null(population)) seq_along(labels) else match(unique(level_labels(population)), labels)
  if (length(chosen) == 0L || (length(chosen) > 1L && length(c(job$add$exprs, job$record$exprs)) > 0L)) {
    abort_ipm(
      c("{.arg add} and {.arg record} are for one population.", i = "Give {.arg population} one of {.val {labels}}."),
      class = "bad_argument"
    )
  }
  chosen
}

inform_of_forecast <- function(state, job) {
  problem <- state$problem
  if (is.null(state$draws) && length(state$unknown) > 0L) {
    warn_ipm(
      "The counts do not determine {.var {problem$inputs$name[state$unknown]}}, so the forecast may be too narrow.",
      class = "confounded"
    )
  }
  if (any(problem$inputs$is_exact)) {
    inform_ipm("Proportions do not show the population's size, so only its changes are forecast.", "relative_size")
  }
  if (is.null(job$environment) && length(problem$scheduled) > 0L) {
    inform_ipm(
      "Without {.arg environment}, {.var {names(problem$scheduled)}} stay{?s/} at the model's value.", "own_environment"
    )
  }
  if (length(problem$populations$stepwise) == 0L) {
    warn_idle("kernel_seq"[!is.null(job$kernel_seq)], "where no index was given by step")
  }
}

reads_time <- function(proto) {
  "time" %in% model_reads(proto)$kind || "t" %in% code_names(environment_exprs(proto))$variables
}

forecast_replicate <- function(item, data) {
  if (is.null(data$lasts[[item]])) {
    abort_ipm("The model has no value at this draw.", class = "bad_draw")
  }
  forecast_at(data$draws[, item], data$lasts[[item]], data)
}

# One replicate, from these `values` of the inputs and the `last` population of each series.
forecast_at <- function(values, last, data) {
  problem <- data$problem
  populations <- problem$populations
  layout <- problem$layout
  proto <- model_at(problem, values, data$table)
  job <- replace(data$job, c("replicates", "seed"), list(1L, draw_seeds(1L)))
  indices <- without_dropped(set_indices(proto))
  by_step <- if (length(populations$stepwise) > 0L) {
    sequence_levels(job$kernel_seq %||% "internal", indices[populations$stepwise], job$steps)
  }
  job["environment"] <- list(forecast_environment(job, proto, values, data))
  runs <- lapply(data$chosen, function(population) {
    job$from <- split(last[[population]], rep(layout$states$name, layout$states$cells))
    labels <- rep_len(step_labels(names(indices), populations$assignment[[population]], by_step), job$steps)
    run_simulation(proto, replace(job, "kernel_seq", list(if (length(indices) > 0L) labels)), globalenv())
  })
  if (length(runs) == 1L) {
    return(runs[[1L]])
  }
  logs <- lapply(runs, `[[`, "log_size")
  largest <- do.call(pmax, c(logs, -.Machine$double.xmax))
  total <- largest + log(Reduce(`+`, lapply(logs, function(own) exp(own - largest))))
  list(log_size = total, record = stats::setNames(lapply(logs, exp), populations$label[data$chosen]))
}

# The user's environment, with new deviations, and with `t` counted on from the last survey.
forecast_environment <- function(job, proto, values, data) {
  problem <- data$problem
  means <- if (length(problem$varied) > 0L) varied_means(problem, proto)
  spreads <- stats::setNames(values[problem$inputs$kind == "sd"], problem$varied)
  deviations <- lapply(spreads, stats::rnorm, n = job$steps, mean = 0)
  given <- job$environment
  if (is.function(given)) {
    return(function(t, previous) {
      own <- with_deviations(as.list(given(t, previous)), means, lapply(deviations, `[`, t))
      c(own, if (data$has_time) list(t = problem$steps + t))
    })
  }
  columns <- with_deviations(environment_columns(given, job$steps), means, deviations)
  columns <- c(columns, if (data$has_time) list(t = problem$steps + seq_len(job$steps)))
  if (length(columns) > 0L) columns
}
