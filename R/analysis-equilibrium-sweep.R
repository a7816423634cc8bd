# Sweeps the size at equilibrium in the engine.

# What `sweep_in_engine()` gives, with a column for each parameter set.
equilibrium_sweep <- function(job, rows) {
  start <- function(run, values) {
    check_autonomous(run$proto)
    population <- equilibrium_start(run$proto, run$layout)
    compile_run(run)
    session_sweep_sizes(run$session, values, population)
  }
  sweep_in_engine(job, rows, start, session_advance_sizes)
}
