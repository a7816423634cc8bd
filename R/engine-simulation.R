# One function for each command in src/rust/src/simulation.rs.

# Begins a simulation, after a build. Gives the `block_size`, and whether it `calls_r` or `r_draws` the environment.
session_simulate <- function(session, start, steps, key, replicates, added_states = NULL, life_cycle = NULL,
                             sequence = NULL, markov = NULL) {
  resume(session, "simulation.start", list(
    start = start, steps = steps, key = key, replicates = replicates, added_states = added_states,
    life_cycle = life_cycle, sequence = sequence, markov = markov
  ))
}

# Begins `count` replicates from the number `first`, with the `draws` of each if R makes them.
session_wave <- function(session, first, count, draws = NULL) {
  resume(session, "simulation.wave", list(first = first, count = count, draws = draws))
}

# Fills `log_size` and the `records` in place, from `column` on. Gives `is_done`, the `steps` taken and any `need`.
session_advance_wave <- function(session, log_size, records, column, answer = NULL) {
  resume(session, "simulation.advance", list(log_size = log_size, records = records, column = column, answer = answer))
}
