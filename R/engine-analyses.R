# One function for each analysis of operators, which are what `ipm_operators()` gives. The other side is
# src/rust/src/analyses.rs. A `side` is "right" or "left".

analyse_operators <- function(command, operators, ...) {
  checked(.Call(wrap__analyse, command, operators, list(...), engine_options()))
}

# The dominant `values` and `vectors` of each projection.
dominant_pairs <- function(operators, side) {
  checked(.Call(wrap__dominant_pairs, operators, side, engine_options()))
}

# `histories` has the matrices of each population's states, if it has been projected.
dominant_values <- function(operators, histories) {
  checked(.Call(wrap__dominant_values, operators, histories, engine_options()))$values
}

# The vectors after each step of `sequence`, end to end, each scaled to sum to one.
project_sequence <- function(operators, side, sequence, start) {
  checked(.Call(wrap__project_sequence, operators, side, sequence, start, engine_options()))$vectors
}

# `w`, `v` and the `growth` in each step of some `sequences`, end to end: from `start`, or without one as cycles.
sequence_paths <- function(operators, sequences = list(1L), start = NULL) {
  analyse_operators("paths", operators, sequences = sequences, start = start)
}

# `v' A w` in each step of `sequence`. With a `side`, its terms by cell: those of the source, if it is "left".
sequence_flows <- function(operators, sequence, w, v, side = NULL) {
  analyse_operators("flows", operators, sequence = sequence, w = w, v = v, side = side)$flows
}

# From `w` before and `v` after each step of `sequence`, those before and after each of its seasons.
season_vectors <- function(operators, sequence, w, v) {
  analyse_operators("seasons", operators, sequence = sequence, w = w, v = v)
}

# For each of the `slots`, the `wanted` sums over its `visits`, among "sensitivity", "elasticity" and "kernel".
visit_surfaces <- function(operators, visits, slots, v, w, wanted) {
  analyse_operators("surfaces", operators, visits = visits, slots = slots, v = v, w = w, wanted = wanted)$surfaces
}

# About how many numbers a step of every projection reads.
held_entries <- function(operators) {
  analyse_operators("held", operators)$entries
}

damping_ratios <- function(operators) {
  analyse_operators("damping", operators)$ratios
}

# The value in each column of some sub-kernels whose rows are all alike.
kernel_column_values <- function(kernels) {
  analyse_operators("columns", list(kernels = kernels))$columns
}

# The `columns` of an `analysis` of lives, in which the parameter sets follow one another with their numbers of `rows`,
# and its `faults`. The analysis has a `name`; a `start`, which is NULL for each cell, the name of a cohort, or counts;
# and any settings of its own. The `chain` has `operators`; a life `cycle`, perhaps with the `years` that join the sets
# into one; and what `session_named_rates()` gives, as `named`.
analyse_lives <- function(chain, analysis) {
  analyse_operators("lives", chain$operators, analysis = analysis, cycle = chain$cycle, named = chain$named)
}
