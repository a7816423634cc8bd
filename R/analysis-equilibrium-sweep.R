# Sweeps the size at equilibrium in the engine.

# What `sweep_in_engine()` gives, with a row for each parameter set of each species.
equilibrium_sweep <- function(job, rows) {
  start <- function(run, values) {
    decline_unless(run$kind$is_density_dependent && !run$kind$is_stochastic)
    decline_unless(length(written_environment(run$proto)) == 0L)
    population <- equilibrium_start(run$proto, run$layout)
    compile_run(run)
    session_sweep_sizes(run$session, values, population, sized_cells(run$layout, species_names(run$proto)))
  }
  sweep_in_engine(job, rows, start, session_advance_sizes)
}
