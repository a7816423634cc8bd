# Sweeps the growth rate of a run in the engine.

simulated_sweep <- function(job, rows) {
  NULL
}
