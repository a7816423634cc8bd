# An objective is an environment that holds a fit to counts while it is open in the engine. It has the `problem`,
# whether it `is_compiled`, the `units` of the inputs, and the `start`. The caller should close `objective$run$session`.

open_objective <- function(problem, units = problem$inputs$scale) {
  objective <- list2env(list(problem = problem, units = units, start = problem$inputs$value), parent = emptyenv())
  check_terms(problem)
  with_own_stream({
    set.seed(1L)
    seed <- globalenv()$.Random.seed
    objective$run <- open_compiled_run(problem)
    if (!identical(seed, globalenv()$.Random.seed)) {
      check_known_environment(objective$run, problem$steps)
    }
    objective$is_compiled <- can_stay_compiled(objective)
    projection <- first_projection(objective)
    objective$start <- with_guessed_sizes(objective, projection)
  })
  session_likelihood(objective$run$session, likelihood_spec(problem), asks_r = !objective$is_compiled)
  objective
}

# Gives `work(objective)` for a problem whose warnings the user has seen.
with_objective <- function(problem, units, work) {
  objective <- suppressMessages(without_build_warnings(open_objective(replace(problem, "is_checked", TRUE), units)))
  on.exit(close_session(objective$run$session))
  work(objective)
}

check_terms <- function(problem) {
  if (length(problem$detection) + length(problem$priors) > 0L && is.null(problem$is_checked)) {
    values <- evaluate_terms(problem, model_at(problem, problem$inputs$value), problem$inputs$value)
    is_bad <- !vapply(values[length(problem$detection) + seq_along(problem$priors)], is.finite, NA)
    if (any(is_bad)) {
      abort_ipm(
        c(
          "The prior of {.var {names(problem$priors)[is_bad][1]}} is not a positive density at the starting value.",
          i = "Give another in {.arg start}, with {.arg lower} and {.arg upper} for a prior that has ends."
        ),
        class = "bad_prior"
      )
    }
  }
}

# The environment has drawn random numbers. That is no fault if `environment` replaced all that the kernels read.
check_known_environment <- function(run, steps) {
  read <- unique(model_reads(spec = run$spec)$name)
  seen <- function(draws) lapply(read, function(name) lapply(lapply(draws, bound_values), `[[`, name))
  again <- evaluate_draws(run$exprs, seq_len(steps), run$main_env)
  random <- read[!mapply(identical, seen(run$draws), seen(again))]
  if (length(random) > 0L) {
    abort_ipm(
      c(
        "The model draws {.var {random}} at random, but the counted population went through one particular series of
         years.",
        i = "Give that series in {.arg environment}. If it was not measured, give zeros there, and use {.arg vary}."
      ),
      class = "bad_environment"
    )
  }
}

can_stay_compiled <- function(objective) {
  problem <- objective$problem
  outline <- objective$run$outline
  needs_r <- problem$study$shape == "equilibrium" &&
    (outline$calls_r || is_frequency_dependent(with_even_start(model_at(problem, objective$start), problem$layout)))
  if (!outline$is_exact || needs_r || !outline$may_miss) {
    return(outline$is_exact && !needs_r)
  }
  # R code may reach a parameter without naming it, so the two ways must agree somewhere else too.
  agrees <- function(share) {
    values <- objective$start + share * objective$units * (1 + seq_along(objective$start) %% 7L / 7)
    both <- catch_error(without_build_warnings(list(
      project_run(objective$run, problem, values)$values, rebuilt_projection(problem, values)$values
    )))
    if (!is.null(both)) isTRUE(all.equal(both[[1L]], both[[2L]], tolerance = 1e-11))
  }
  agrees(1e-3) %||% agrees(-1e-3) %||% FALSE
}

first_projection <- function(objective) {
  seed <- globalenv()$.Random.seed
  projection <- project_counts(objective, objective$start)
  if (!identical(seed, globalenv()$.Random.seed)) {
    abort_ipm(
      c(
        "The kernels draw random numbers, so the model has no single likelihood for the counts.",
        i = "Move the draws out of them. For years that were not seen, use {.arg vary}."
      ),
      class = "not_reproducible"
    )
  }
  projection
}

# Each size begins where it gives the first counts of its population.
with_guessed_sizes <- function(objective, projection) {
  problem <- objective$problem
  values <- objective$start
  sizes <- which(problem$inputs$kind == "size")
  for (input in if (problem$family != "multinomial") problem$guessed) {
    rows <- first_counts(problem$surveys, problem$populations$population == match(input, sizes))
    ratio <- sum(problem$surveys$count[rows]) / sum(projection$values[rows])
    values[input] <- values[input] * if (is.finite(ratio) && ratio > 0) ratio else 1
  }
  pmin(pmax(values, problem$inputs$lower), problem$inputs$upper)
}

likelihood_spec <- function(problem) {
  kind <- problem$inputs$kind
  list(
    family = problem$family, counts = replace(problem$surveys$count, !problem$surveys$is_used, NA),
    groups = problem$surveys$survey, dispersion = match("dispersion", kind), normal = problem$normal,
    deviations = unname(Map(list, sd = which(kind == "sd"), inputs = deviation_inputs(problem))),
    counted_inputs = which(!kind %in% c("dispersion", "sd")), prior_inputs = problem$prior_inputs
  )
}

# As `engine_count_projection()`.
project_counts <- function(objective, values) {
  if (objective$is_compiled) {
    return(project_run(objective$run, objective$problem, values))
  }
  objective$table <- objective[["table"]] %||% model_parameters(objective$problem$proto, objective$problem$estimated)
  without_build_warnings(rebuilt_projection(objective$problem, values, objective$table))
}

# NULL where the model has no value.
try_projection <- function(objective, values) {
  tryCatch(suppressWarnings(project_counts(objective, values)), ipmrs_error = function(error) {
    if (inherits(error, "ipmrs_internal")) stop(error)
  })
}

# A command of `engine_count_solution()`. Where R's values are differenced, the gradient has only the inputs `moving`.
solve_counts <- function(objective, command, values, wanted, ..., moving = wanted, progress = NULL) {
  inputs <- objective$problem$inputs
  units <- replace(objective$units, inputs$is_log, values[inputs$is_log])
  request <- list(inputs = values, units = units, wanted = wanted, ...)
  if (!objective$is_compiled) {
    idle <- setdiff(which(inputs$kind %in% c("dispersion", "sd")), objective$problem$prior_inputs)
    request$moving <- setdiff(c(moving, which(inputs$kind == "deviation")), idle)
  }
  values_at <- function(values) try_projection(objective, values)$values
  engine_count_solution(objective$run$session, command, request, values_at, progress)
}

# Says why the likelihood has no value where a search would begin.
abort_no_likelihood <- function(objective, values) {
  surveys <- objective$problem$surveys
  expected <- project_counts(objective, values)$values[seq_along(surveys$count)]
  advice <- "Give other values in {.arg start}, or check {.arg from} and {.arg detection}."
  check_count_rows(
    !is.finite(expected), "is expected to be {expected[row]} at the starting values.", advice, "bad_start"
  )
  check_count_rows(
    surveys$is_used & surveys$count > 0 & expected < 1e-290,
    "has the count {surveys$count[row]}, where the model expects none at the starting values.", advice, "bad_start"
  )
  abort_ipm(c("The likelihood or its gradient is not finite at the starting values.", i = advice), class = "bad_start")
}
