# Projects a model to its expected counts, in one of two ways. A compiled model reads the inputs as parameters, and has
# exact derivatives. Where R must see an input or the population, the model is compiled anew for each set of inputs.

# An open run whose environment has these `columns`. `adjust(spec)` adds to the model's description.
open_count_run <- function(problem, proto, columns, steps, adjust = identity) {
  run <- new_run(proto, model_kind(proto), globalenv())
  is_open <- FALSE
  on.exit(if (!is_open) close_session(run$session))
  job <- list(environment = if (length(columns) > 0L) columns, steps = steps, demographic = FALSE)
  job$follows_all_sets <- is_joint(problem$populations)
  scheduled <- simulation_spec(proto, run$kind, job)
  spec <- scheduled[names(scheduled) != "simulated"]
  spec$observed <- list(has_one_population = !is_joint(problem$populations))
  open_run(run, adjust(spec))
  run$exprs <- scheduled$simulated$environment
  adopt_functions(run, names_in(run$exprs))
  run$draws <- if (length(run$exprs) > 0L) evaluate_draws(run$exprs, seq_len(steps), run$main_env)
  if (length(columns) > 0L && is.null(problem$is_checked)) {
    check_schedule(scheduled, run$draws[[1L]], is_function = FALSE)
  }
  compile_run(run, run$draws[[1L]])
  is_open <- TRUE
  run
}

project_run <- function(run, problem, values) {
  engine_count_projection(run, values, function(step, population) {
    if (!is_joint(problem$populations)) {
      return(moment_values(run, list(step = step, time = step, population = population), run$draws))
    }
    states <- population_states(population, run$layout)
    c(bound_values(run$draws[[step]]), list(t = step), stats::setNames(states, paste0(names(states), "_t")))
  })
}

# A run whose parameter vector takes the inputs. Its `outline` says whether it `is_exact`, and whether it `may_miss` an
# input that R reads in a way that the compiler cannot see.
open_compiled_run <- function(problem) {
  aliases <- input_alias(problem$prior_inputs)
  values <- stats::setNames(problem$inputs$value[problem$prior_inputs], aliases)
  proto <- with_further_data(problem$proto, as.list(values))
  roles <- list(input = c(problem$estimated, aliases), schedule = names(problem$scheduled), deviations = problem$varied)
  table <- model_parameters(proto, unlist(roles))
  rows <- lapply(roles, parameter_rows, table)
  run <- open_count_run(problem, proto, problem$drawn, problem$steps, function(spec) {
    spec <- with_parameter_vector(spec, proto, table, unlist(rows), unlist(rows))
    spec$parameters$stepwise <- which(spec$parameters$rows %in% unlist(rows[-1L]))
    spec$rebuilds <- spec$rebuilds || length(spec$parameters$stepwise) > 0L
    terms <- c(lapply(problem$detection, `[[`, "expr"), problem$priors)
    spec$observed[c("terms", "data")] <- list(terms, if (length(terms) > 0L) term_data(proto, problem$variables))
    spec
  })
  sources <- list(
    input = c(seq_along(problem$estimated), problem$prior_inputs), schedule = problem$scheduled,
    deviations = lapply(deviation_inputs(problem), `[`, 1L)
  )
  vector <- run$spec$parameters
  settings <- lapply(vector$rows[vector$free], function(row) {
    Map(function(own, source) unlist(source[vapply(own, function(rows) row %in% rows, NA)]), rows, sources)
  })
  session_study(run$session, c(problem$study, list(settings = settings, draws = run$draws)))
  outline <- session_count_outline(run$session)
  outline$is_exact <- outline$has_terms && !(outline$r_reads_population && run$kind$is_density_dependent) &&
    !any(vector$rows[outline$inexact] %in% unlist(rows[-2L])) && !any(outline$fixed %in% vector$free)
  is_drawn_from <- length(run$exprs) > 0L && length(environment_rows(table, unlist(rows))) > 0L
  outline$may_miss <- outline$runs_r_code || is_drawn_from
  run$outline <- outline
  run
}

# As `engine_count_projection()`, from a model that is compiled for these values alone.
rebuilt_projection <- function(problem, values, table = model_parameters(problem$proto, problem$estimated)) {
  proto <- model_at(problem, values, table)
  study <- c(problem$study, list(terms = evaluate_terms(problem, proto, values)))
  deviations <- lapply(deviation_inputs(problem), function(inputs) values[inputs])
  stepwise <- with_deviations(problem$scheduled, if (length(deviations) > 0L) varied_means(problem, proto), deviations)
  project <- function(study, columns) {
    run <- with_own_stream(open_count_run(replace(problem, "is_checked", TRUE), proto, columns, study$steps))
    on.exit(close_session(run$session))
    session_study(run$session, c(study, list(draws = run$draws)))
    project_run(run, problem, values)
  }
  if (study$shape == "equilibrium") {
    study <- with_shapes(study, equilibrium_starts(problem, proto), problem$layout)
  } else if (study$shape == "stable" && length(stepwise) > 0L) {
    starts <- project(replace(study, c("steps", "surveys"), list(1L, NULL)), problem$drawn)$first
    study <- with_shapes(study, starts, problem$layout)
  }
  project(study, c(problem$drawn, stepwise))
}

equilibrium_starts <- function(problem, proto) {
  size <- sum(problem$layout$states$cells)
  found <- solve_equilibrium(with_even_start(proto, problem$layout), "population")$living
  lapply(problem$populations$levels, function(levels) {
    if (is.null(levels)) found else found[(levels[1L] - 1L) * size + seq_len(size)]
  })
}

with_even_start <- function(proto, layout) {
  with_population(proto, rep(1, sum(layout$states$cells) * length(layout$populations)), layout)
}

# The model whose start is this `population`, which has those of all the layout's populations end to end.
with_population <- function(proto, population, layout) {
  cells <- layout$states$cells
  states <- rep(seq_along(cells), length(layout$populations))
  vectors <- stats::setNames(split(population, rep(seq_along(states), cells[states])), unlist(layout$populations))
  written <- model_outline(proto)$states
  if (length(written) == 0L) {
    return(with_starts(proto, vectors))
  }
  # A state that was written with an index or an age stands for several vectors.
  groups <- unname(split(vectors, factor(layout$states$definition[states], seq_along(written))))
  with_starts(proto, stats::setNames(lapply(groups, function(own) if (length(own) == 1L) own[[1L]] else own), written))
}

# The study in which each part of a start is spread as it is in one of these `starts`, which are by series.
with_shapes <- function(study, starts, layout) {
  study$series <- Map(study$series, starts, f = function(series, start) {
    series$parts <- lapply(series$parts, function(part) {
      counts <- start[part$first + seq_along(part$weights) - 1L]
      size <- sum(counts[is_counted_cell(layout)])
      if (!isTRUE(size > 0)) {
        abort_ipm(
          c(
            "At these values of the parameters, the only equilibrium is extinction.",
            i = "Give other values in {.arg start}, or another {.arg from}."
          ),
          class = "bad_start"
        )
      }
      replace(part, "weights", list(counts / size))
    })
    series
  })
  replace(study, "shape", "given")
}
