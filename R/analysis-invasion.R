# A rare mutant lives in the environment that a resident makes, and does not change it. The resident's population is
# found first: its equilibrium if that is stable, and otherwise a long run. The mutant's model then reads it.

# All that does not depend on the values of the trait. The caller must close the session of `run`, which is new.
new_invasion <- function(run, trait, caller, settings) {
  proto <- run$proto
  kind <- run$kind
  if (!kind$is_density_dependent) {
    abort_wrong_model(
      caller, "a density-independent model, in which the resident has no effect on a mutant",
      "Let a vital rate read {.code n_z_t}, or see {.fn sweep_parameters} for the growth rate against the trait."
    )
  }
  without_build_warnings(open_run(run))
  layout <- run$layout
  if (!has_species(proto) && any(session_components(run$session) > 1L)) {
    abort_ipm(
      c(
        "The model has several species, and {.fn {caller}} must know whose mutant it follows.",
        i = "Declare them with {.fn define_species}."
      ),
      class = c("undeclared_species", "wrong_model")
    )
  }
  table <- model_parameters(proto, check_string(trait, "trait"))
  rows <- parameter_rows(trait, table)[[1L]]
  with_trait <- function(value) with_parameters(proto, stats::setNames(value, trait), table)
  invasion <- list(
    kind = kind, layout = layout, trait = trait, with_trait = with_trait,
    sets = if (kind$is_stochastic) "" else layout$levels, is_constant = !kind$is_stochastic && !depends_on_time(proto),
    value = table$value[rows[1L]]
  )
  invasion <- c(invasion, run_settings(settings, kind, layout))
  invasion$draws <- invasion_draws(invasion, proto)
  invasion <- c(invasion, trait_carriers(invasion, proto, with_trait(2 * max(abs(table$value[rows])) + 1)))
  invasion$species <- mutating_species(invasion, proto, settings$species, caller)
  is_compilable <- invasion$is_constant && is.null(invasion$species)
  if (is_compilable && isTRUE(catch_error(compile_traits(invasion, run, table, rows)))) {
    return(c(invasion, list(run = run, start = suppressWarnings(equilibrium_start(proto, layout)))))
  }
  check_mutant(invasion, proto)
  invasion
}

# Compiles one model for all residents and mutants. FALSE if it would not follow their traits.
compile_traits <- function(invasion, run, table, rows) {
  spec <- with_parameter_vector(run$spec, run$proto, table, rows, rows)
  with_own_stream(suppressMessages(suppressWarnings({
    open_run(run, mutant_spec(spec, resident_data(invasion, run$proto)))
    session_free_resident(run$session)
    compile_run(run)
  })))
  session_follows_traits(run$session)
}

# Every run meets the same years.
run_settings <- function(settings, kind, layout) {
  steps <- check_count(settings$iterations, "iterations", least = 100, most = job_limits$repeated_steps)
  seeds <- with_seed(job_seed(settings$seed %||% if (!kind$is_stochastic) 1L), draw_seeds(3L))
  commonly <- function(code, stream = 0L) with_seed(seeds[stream + 1L], code)
  if (!is.null(settings$kernel_seq) && (!kind$is_stochastic || identical(layout$levels, ""))) {
    abort_ipm("{.arg kernel_seq} needs a stochastic model with parameter sets.", class = "bad_argument")
  }
  law <- settings$kernel_seq %||% "internal"
  sequence <- if (kind$is_stochastic) commonly(choose_sequence(law, layout$levels, steps), 1L)
  dropped <- min(round(steps * check_share(settings$burn_in, "burn_in")), steps - 20L)
  list(
    steps = steps, kept = seq(dropped + 1L, steps), labels = sequence$labels[seq_len(steps)], commonly = commonly,
    spell = spell_length(law)
  )
}

# The named values of each step. The attribute `stream` is where R's generator stood afterwards.
invasion_draws <- function(invasion, proto) {
  if (length(environment_exprs(proto)) == 0L) {
    return(NULL)
  }
  run <- new_run(proto, invasion$kind, globalenv())
  on.exit(close_session(run$session))
  open_run(run)
  invasion$commonly(stream = 2L, {
    draws <- lapply(draw_steps(new_environment_draws(run, invasion$steps, FALSE), invasion$steps), bound_values)
    structure(lapply(draws, function(draw) draw[!duplicated(names(draw))]), stream = get(".Random.seed", globalenv()))
  })
}

quiet_spec <- function(proto) {
  without_build_warnings(model_spec(proto, model_kind(proto)))
}

# The names of the `carriers` of the trait in each list of data, which are those that differ in a `changed` model. If
# the environment has it, then any draw may, and `drawn` names the resident's copy of each.
trait_carriers <- function(invasion, proto, changed) {
  differing <- function(own, other) names(own)[!as.logical(Map(identical, own, other))]
  carriers <- Map(differing, visible_data(quiet_spec(proto)), visible_data(quiet_spec(changed)))
  drawn <- if (length(carriers[[length(carriers)]]) > 0L) names(invasion$draws[[1L]])
  list(carriers = carriers, drawn = if (!is.null(drawn)) stats::setNames(paste("resident's", drawn), drawn))
}

resident_data <- function(invasion, proto) {
  Map(`[`, visible_data(quiet_spec(proto)), invasion$carriers)
}

resident_draw <- function(invasion, draw) {
  if (!is.null(invasion$drawn)) stats::setNames(draw[names(invasion$drawn)], invasion$drawn)
}

# The compiler refuses a model in which resident and mutant cannot be told apart. It is asked before any search.
check_mutant <- function(invasion, proto) {
  spec <- mutant_spec(quiet_spec(proto), resident_data(invasion, proto), invasion$drawn)
  draw <- invasion$draws[[1L]]
  with_reopened(invasion, proto, spec, function(run) compile_run(run, c(draw, resident_draw(invasion, draw))))
}

# The draws of the model with some value of the trait.
draws_of <- function(invasion, proto) {
  if (is.null(invasion$drawn)) {
    return(invasion$draws)
  }
  draws <- invasion_draws(invasion, proto)
  if (!identical(attr(draws, "stream"), attr(invasion$draws, "stream"))) {
    abort_ipm(
      c(
        "The trait changes how many random numbers the environment uses, so a mutant would meet other years.",
        i = "Draw something that is free of the trait, such as {.code u = runif(1)}, and compute the rest from that."
      ),
      class = "not_reproducible"
    )
  }
  draws
}

# The resident with this `value` of the trait: whether each set `persists`, its `log_rates`, and its `population` at
# equilibrium or else its `states` and `draws` at each step.
new_resident <- function(invasion, value) {
  found <- if (!is.null(invasion$run)) {
    engine_equilibrium(invasion$run, invasion$start, "stability", resident = value)
  } else if (invasion$is_constant) {
    without_build_warnings(solve_equilibrium(invasion$with_trait(value), "stability"))
  }
  resident <- if (!is.null(found) && isTRUE(all(is_stable_equilibrium(found)))) {
    resting_resident(invasion, found)
  } else {
    resident_run(invasion, invasion$with_trait(value))
  }
  resident$value <- value
  if (!is_compiled_resident(invasion, resident)) {
    resident$data <- resident_data(invasion, invasion$with_trait(value))
  }
  if (any(resident$persists)) {
    own <- mutant_log_rates(invasion, resident, value)
    if (!isTRUE(all(abs(own - (resident$log_rates %||% own))[, resident$persists] < 1e-8))) {
      abort_unlike_resident()
    }
    resident$log_rates <- own
  }
  resident
}

# Where only shares matter, the rate of the whole says nothing of one species', which is then not known.
resting_resident <- function(invasion, found) {
  resident <- list(population = found$by_season, persists = found$is_alive, log_rates = t(log(found$rates)))
  if (!is.null(invasion$species)) {
    resident$persists <- unname(species_sizes(found$living, invasion$layout, invasion$species) > 0)
    resident$log_rates <- if (!found$is_scaled || !any(resident$persists)) t(numeric(length(resident$persists)))
  }
  resident
}

is_compiled_resident <- function(invasion, resident) {
  !is.null(invasion$run) && !is.null(resident$population)
}

abort_unlike_resident <- function() {
  abort_ipm(
    c(
      "A mutant with the resident's own trait does not grow as the resident does.",
      i = "Move any random draws out of the kernels, into {.fn define_env_state}."
    ),
    class = "not_reproducible"
  )
}

resident_run <- function(invasion, proto) {
  check_no_seasons(
    proto, "Invasion where the resident does not rest at an equilibrium",
    "Add the mutant as a rare species, and use {.fn invasion_growth}."
  )
  draws <- draws_of(invasion, proto)
  if (!is.null(draws)) {
    proto <- with_given_environment(proto, function(step) draws[[step]])
  }
  resident <- variant_run(invasion, proto, quiet_spec(proto), normalise = FALSE)
  names(resident$states) <- paste0("n_", unlist(invasion$layout$populations), "_t")
  if (!is.null(invasion$species)) {
    resident$log_rates <- species_log_rates(resident$states, invasion$layout, invasion$species)
  }
  # A run never quite reaches zero. One that ends this far below its peak is on its way.
  persists <- apply(resident$log_rates, 2L, function(rates) isTRUE(sum(rates) - max(0, cumsum(rates)) > log(1e-12)))
  c(resident, list(draws = draws, persists = persists))
}

# A row for each step, or one for an equilibrium, and a column for each parameter set.
mutant_log_rates <- function(invasion, resident, value) {
  if (is_compiled_resident(invasion, resident)) {
    return(t(log(session_mutants(invasion$run$session, resident$population, resident$value, value))))
  }
  proto <- invasion$with_trait(value)
  if (!is.null(invasion$species)) {
    proto <- only_species(proto, invasion$species)
  }
  mutant <- function(proto) mutant_spec(quiet_spec(proto), resident$data, invasion$drawn)
  if (!is.null(resident$population)) {
    held <- held_at(proto, resident$population, invasion$layout)
    return(t(log(variant_lambdas(held, mutant(held), invasion$layout$levels))))
  }
  draws <- draws_of(invasion, proto)
  proto <- with_given_environment(proto, function(step) {
    copies <- resident_draw(invasion, resident$draws[[step]])
    c(lapply(resident$states, function(state) state[, step]), draws[[step]], copies)
  })
  variant_run(invasion, proto, held_spec(mutant(proto), invasion$layout), normalise = TRUE)$log_rates
}

# The long-run mean of each column.
long_run_mean <- function(invasion, by_step) {
  if (nrow(by_step) == 1L) {
    return(as.vector(by_step))
  }
  unname(apply(by_step[invasion$kept, , drop = FALSE], 2L, if (invasion$kind$is_stochastic) mean else birkhoff_mean))
}

# The standard error of that mean, or zero for a deterministic run.
long_run_error <- function(invasion, by_step) {
  if (!invasion$kind$is_stochastic) {
    return(numeric(ncol(by_step)))
  }
  series_error(by_step[invasion$kept, 1L], invasion$spell)$se
}

# The columns of `invasion_fitness()` for one resident, with a row for each mutant and, within it, each parameter set.
fitness_columns <- function(invasion, resident, mutants) {
  parts <- lapply(mutants, function(value) {
    rates <- if (any(resident$persists)) mutant_log_rates(invasion, resident, value) else resident$log_rates * NA
    rates[, !resident$persists] <- NA
    gains <- rates - resident$log_rates
    cbind(long_run_mean(invasion, rates), long_run_mean(invasion, gains), long_run_error(invasion, gains))
  })
  values <- do.call(rbind, parts)
  sets <- length(invasion$sets)
  list(
    set = rep(invasion$sets, length(mutants)), resident = rep(resident$value, nrow(values)),
    mutant = rep(mutants, each = sets), log_lambda = values[, 1L], fitness = values[, 2L], se = values[, 3L]
  )
}

fitness_table <- function(invasion, parts, proto) {
  columns <- do.call(Map, c(list(c), parts))
  if (!invasion$kind$is_stochastic) {
    columns <- c(columns[c("set", "resident", "mutant")], list(lambda = exp(columns$log_lambda)), columns["fitness"])
  }
  of_set <- function(set) lapply(columns[-1L], `[`, columns$set == set)
  by_sets <- lapply(stats::setNames(nm = invasion$sets), of_set)
  table <- stacked_table(by_sets, list(proto_ipm = proto), "invasion", c("resident", "mutant"), trait = invasion$trait)
  if (is.null(invasion$species)) table else stacked_tables(stats::setNames(list(table), invasion$species))
}
