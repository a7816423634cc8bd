# One function for each command in src/rust/src/simulation.rs.
#
# `settings` are the `start`, the `steps`, the `key` of the random streams and the number of `replicates`; and perhaps
# the `added_states`, a `life_cycle`, a `sequence` or a `markov` chain, and a `schedule` of the free parameters. With
# `rare`, the log size is that of the cells that it keeps rare: see simulate/rare.rs.

# After compiling. Gives the `lengths` of the extras, which are zero where R evaluates them; the holders of the
# `readings` in each parameter set; whether the model `is_settable` at each step; and whether the `engine_draws`.
session_simulation_outline <- function(session) {
  resume(session, "simulation.outline", NULL)
}

# Begins a simulation, after a build. Gives the `block_size`, and whether it `calls_r` or `r_draws` the environment.
session_simulate <- function(session, settings) {
  resume(session, "simulation.start", settings)
}

# Begins `count` replicates from the number `first`, with the `draws` of each if R makes them.
session_wave <- function(session, first, count, draws = NULL) {
  resume(session, "simulation.wave", list(first = first, count = count, draws = draws))
}

# Fills `log_size` and the `records` in place, from `column` on. Gives `is_done`, the `steps` taken and any `need`.
session_advance_wave <- function(session, log_size, records, column, answer = NULL) {
  resume(session, "simulation.advance", list(log_size = log_size, records = records, column = column, answer = answer))
}

# As `session_sweep()`, with a simulation for each row. It gives each replicate's log growth rate after `burn_in` steps,
# or else all that is kept of the replicates, which are numbered from each row's `firsts`.
session_sweep_simulation <- function(session, values, settings, first_draws, draws = NULL, burn_in = NULL,
                                     firsts = NULL) {
  own <- list(values = values, first_draws = first_draws, draws = draws, burn_in = burn_in, firsts = firsts)
  resume(session, "simulation.start_sweep", c(settings, own))
}

# As `session_advance_sweep()`.
session_advance_simulations <- function(session, answer = NULL) {
  resume(session, "simulation.advance_sweep", list(answer = answer))
}
