# One function for each command in src/rust/src/equilibrium.rs.

# Finds an equilibrium of a compiled run. `detail` is "population", "rates", "stability" or "profiles", each of which
# includes those before it, or NULL to ask only whether the model `is_scaled`. `moved` is the state of an equilibrium
# to follow, and `resident` the trait of a model that `session_free_resident()` has prepared.
engine_equilibrium <- function(run, start, detail, takes_nearest = FALSE, moved = NULL, resident = NULL) {
  output <- resume(run$session, "equilibrium.start", list(
    start = as.double(start), detail = detail, takes_nearest = takes_nearest, moved = moved, resident = resident
  ))
  run$scope <- NULL
  run$step_values <- function(step) {
    states <- population_states(output$population, run$layout)
    c(list(t = 1L), stats::setNames(states, paste0(names(states), "_t")))
  }
  while (!is.null(output$call)) {
    # A term must have a value at the start. Elsewhere, as at a great size, it may rightly have none.
    fail <- function(error) if (output$build == 1L) stop(error)
    answer <- tryCatch(answer_call(run, output$call, output$build), ipmrs_error = fail)
    output <- resume(run$session, "equilibrium.answer", answer)
  }
  check_inlined(run)
  replace(output, "is_alive", list(output$is_alive == 1L))
}

# For each parameter set in turn, the derivatives of its size by the parameter vector, or those of its growth rate if
# the equilibrium's `state` is scaled. One that is not exact is NaN, and NULL says that none is. With the cells of
# some `species`, they are those of each one's size in turn.
session_equilibrium_gradients <- function(session, state, species = NULL) {
  resume(session, "equilibrium.gradients", c(state, list(species = species)))
}

# For each parameter set, the number of life cycles that exchange no individuals.
session_components <- function(session) {
  resume(session, "equilibrium.components")
}

# Before a mutant's model is compiled, gives the resident a free copy of each free parameter.
session_free_resident <- function(session) {
  resume(session, "equilibrium.free_resident")
}

# Whether the compiled model follows both copies without R.
session_follows_traits <- function(session) {
  resume(session, "equilibrium.follows_traits")
}

# The growth rates of the first mutant in each parameter set, then those of the next.
session_mutants <- function(session, population, resident, mutants) {
  resume(session, "equilibrium.mutants", list(population = population, resident = resident, mutants = mutants))
}

# As `session_sweep()`, for the size at equilibrium.
session_sweep_sizes <- function(session, values, start, species = NULL) {
  resume(session, "equilibrium.sweep", list(values = values, start = as.double(start), species = species))
}

session_advance_sizes <- function(session, answer = NULL) {
  resume(session, "equilibrium.advance", list(answer = answer))
}
