# One function for each analysis of operators, which are what `ipm_operators()` gives. The other side is
# src/rust/src/analyses.rs. A `side` is "right" or "left". `kept` is the share in each cell that the first projection
# passes on. With a `cohort`, a result need hold only in the cells that it can reach.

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

# A list of `start` after one step of the first projection, after two, and so on up to `count`.
projection_powers <- function(operators, side, start, count = 1L) {
  analyse_operators("powers", operators, side = side, start = start, count = count)$powers
}

# `w`, `v` and the `growth` in each step of some `sequences`, end to end: from `start`, or without one as cycles.
sequence_paths <- function(operators, sequences = list(1L), start = NULL, kept = NULL) {
  analyse_operators("paths", operators, sequences = sequences, start = start, kept = kept)
}

# `v' A w` in each step of `sequence`. With a `side`, its terms by cell: those of the source, if it is "left".
sequence_flows <- function(operators, sequence, w, v, side = NULL) {
  analyse_operators("flows", operators, sequence = sequence, w = w, v = v, side = side)$flows
}

# For each of the `slots`, the `wanted` sums over its `visits`, among "sensitivity", "elasticity" and "kernel".
visit_surfaces <- function(operators, visits, slots, v, w, wanted) {
  analyse_operators("surfaces", operators, visits = visits, slots = slots, v = v, w = w, wanted = wanted)$surfaces
}

damping_ratios <- function(operators) {
  analyse_operators("damping", operators)$ratios
}

# The first projection is survival, and the second reproduction.
generation_growth <- function(operators) {
  analyse_operators("r0", operators)$rate
}

# `lx` and `mx` at so many `ages`. Here and below, the first projection is survival.
cohort_schedule <- function(operators, fertility, cohort, ages) {
  analyse_operators("life_table", operators, fertility = fertility, cohort = cohort, ages = ages)
}

# As `projection_powers()`, for the fundamental matrix.
fundamental_powers <- function(operators, side, start, count = 1L, kept = NULL, cohort = NULL) {
  analyse_operators(
    "lifetimes", operators, side = side, start = start, count = count, kept = kept, cohort = cohort
  )$powers
}

# The `first` and the `second` moment of the rewards over the rest of a life.
reward_moments <- function(operators, mean, square, of_survivors, cohort = NULL) {
  analyse_operators("moments", operators, mean = mean, square = square, of_survivors = of_survivors, cohort = cohort)
}

# Whether any of `cohort`, or its survivors, is ever in each cell.
cells_reached <- function(operators, cohort) {
  analyse_operators("reached", operators, cohort = cohort)$is_reached > 0
}
