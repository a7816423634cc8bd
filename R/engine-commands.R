# One function for each command of a session, which holds one model on its way through the engine. The other side is
# `run()` in src/rust/src/commands.rs.

engine_options <- function() {
  list(threads = thread_count(), instruction_set = instruction_set())
}

thread_count <- function() {
  threads <- getOption("ipmrs.threads")
  if (!is.null(threads)) {
    return(check_count(threads, "options(ipmrs.threads)", most = 1024))
  }
  # `R CMD check` allows two.
  if (engine$cores > 2L && nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))) 2L else engine$cores
}

instruction_set <- function() {
  name <- getOption("ipmrs.instruction_set")
  if (!is.null(name)) check_choice(name, engine$instruction_sets, "options(ipmrs.instruction_set)")
}

new_session <- function() {
  checked(.Call(wrap__new_session))
}

resume <- function(session, command, input = NULL, options = NULL) {
  checked(.Call(wrap__resume_session, session, command, input, options))
}

# `spec` is what `model_spec()` gives.
open_session <- function(session, spec) {
  resume(session, "open", spec, engine_options())
}

close_session <- function(session) {
  resume(session, "close")
}

# The `layout`, and the variables of the `mesh` that R code sees.
session_layout <- function(session) {
  resume(session, "layout")
}

# Gives `questions` for R, or else the `assumptions` that R must confirm, with `is_impure`, `bytes` and `warnings`.
session_compile <- function(session, environment = NULL, answers = NULL, masked = NULL) {
  resume(session, "compile", list(environment = environment, answers = answers, masked = masked))
}

# The columns of `explain_ipm()`.
session_explain <- function(session) {
  resume(session, "explain")
}

# The `code` from which R evaluates any term of a sub-kernel, and the variables of its own `grid`.
session_bindings <- function(session, kernel) {
  resume(session, "bindings", kernel)
}

# Gives the `kernels` with their `warnings`, or a `call` whose `answer` it needs first.
session_build <- function(session, draws = NULL, population = NULL, answer = NULL) {
  resume(session, "build", list(draws = draws, population = population, answer = answer))
}

# Matrices for `session_advance()` to fill in place.
session_history <- function(session, steps, populations, rates_in_a_row) {
  resume(session, "history", list(steps = steps, populations = populations, rates_in_a_row = rates_in_a_row))
}

# Begins a projection. `sequence` holds the position of each step's parameter set.
session_start <- function(session, starts, steps, direction, normalise, keep_kernels, sequence = NULL) {
  resume(session, "start", list(
    starts = starts, steps = steps, direction = direction, normalise = normalise, keep_kernels = keep_kernels,
    sequence = sequence
  ))
}

# Projects until it is done, or its time is up, or it needs `draws` or the `answer` to a call. The `status` says which.
session_advance <- function(session, history, draws = NULL, answer = NULL) {
  resume(session, "advance", list(history = history, draws = draws, answer = answer))
}

# Begins a simulation, after a build. Gives the `block_size`, and whether it `calls_r` or `r_draws` the environment.
session_simulate <- function(session, start, steps, key, replicates, added_states = NULL, life_cycle = NULL,
                             sequence = NULL, markov = NULL) {
  resume(session, "simulate", list(
    start = start, steps = steps, key = key, replicates = replicates, added_states = added_states,
    life_cycle = life_cycle, sequence = sequence, markov = markov
  ))
}

# Begins `count` replicates from the number `first`, with the `draws` of each if R makes them.
session_wave <- function(session, first, count, draws = NULL) {
  resume(session, "wave", list(first = first, count = count, draws = draws))
}

# Fills `log_size` and the `records` in place, from `column` on. Gives `is_done`, the `steps` taken and any `need`.
session_advance_wave <- function(session, log_size, records, column, answer = NULL) {
  resume(session, "advance_wave", list(log_size = log_size, records = records, column = column, answer = answer))
}

# Begins a sweep, after compiling. `values` has the free parameters of each row in a column. FALSE if the compiled model
# would not follow them.
session_sweep <- function(session, values) {
  resume(session, "sweep", values)
}

# Gives a `call` or nothing until it is done. Then it gives the eigenvalues as `values`, and the rows that `failed` with
# their `classes` and `messages`.
session_advance_sweep <- function(session, answer = NULL) {
  resume(session, "advance_sweep", list(answer = answer))
}

# For each of the `slots`, the sum of `v' K w` over its `visits` in `totals`, its `gradient` by the parameter vector,
# and the `adjoints` of some `terms`. Also the positions that are `inexact`, and whether the model `runs_r_code`.
session_differentiate <- function(session, visits, slots, v, w, terms = NULL) {
  resume(session, "differentiate", list(visits = visits, slots = slots, v = v, w = w, terms = terms))
}
