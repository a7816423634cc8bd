# Sweeps the size at equilibrium in the engine.

equilibrium_sweep <- function(job, rows) {
  NULL
}
