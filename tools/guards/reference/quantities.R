# The quantities of a deterministic, density-independent model, each read from the package's analysis of it.

# Places ---------------------------------------------------------------------------------------------------------------

# The package's name for a state, which includes any age.
state_name <- function(state, age) {
  paste(c(state, age), collapse = "_")
}

mesh_points <- function(ipm) {
  int_mesh(ipm, full_mesh = FALSE)$z_1
}

# Makes a quantity of `vectors(ipm)`, a list by state such as `right_ev()` gives.
by_state <- function(vectors, suffix) {
  function(ipm, cell = 1L, state = "z", age = NULL) {
    vectors(ipm)[[paste0(state_name(state, age), suffix)]][cell]
  }
}

# `analysis(from)` gives a table by size, or one row for a cohort.
read_life <- function(analysis, column, cell, state, age, newborn) {
  if (newborn) {
    return(analysis("newborn")[[column]])
  }
  table <- analysis(NULL)
  table[[column]][table$state == state_name(state, age)][cell]
}

by_size <- function(analysis, column) {
  function(ipm, cell = 1L, state = "z", age = NULL, newborn = FALSE) {
    read_life(function(from) analysis(ipm, from), column, cell, state, age, newborn)
  }
}

# An end of a transition is a cell, an age and a cell as in "4/70", or a discrete state.
is_at <- function(end, states, sizes, mesh) {
  if (!grepl("^[0-9]", end)) {
    return(states == end)
  }
  numbers <- as.integer(strsplit(as.character(end), "/")[[1L]])
  states == state_name("z", utils::head(numbers, -1L)) & sizes %in% mesh[utils::tail(numbers, 1L)]
}

# One transition of a set of surfaces, in each sub-kernel that has it.
read_transition <- function(surfaces, ipm, to, from) {
  entries <- as.data.frame(surfaces)
  mesh <- mesh_points(ipm)
  is_wanted <- is_at(from, entries$state, entries$z, mesh) & is_at(to, entries$next_state, entries$next_z, mesh)
  stopifnot("no sub-kernel has this transition" = any(is_wanted))
  entries[[ncol(entries)]][is_wanted]
}

# Long-run growth ------------------------------------------------------------------------------------------------------

weighted_covariance <- function(x, y, weights) {
  stats::weighted.mean((x - stats::weighted.mean(x, weights)) * (y - stats::weighted.mean(y, weights)), weights)
}

# The stable structure over size, summed over any ages and without the discrete states.
stable_sizes <- function(ipm) {
  w <- right_ev(ipm)
  Reduce(`+`, w[startsWith(names(w), "z_")])
}

# The package scales v to sum to one, and the reference so that its product with w is one.
reproductive_values <- function(ipm) {
  v <- left_ev(ipm)
  lapply(v, `/`, sum(unlist(v) * unlist(right_ev(ipm))))
}

# The rows of a summary of elasticities that belong to the P kernels, or to the F kernels.
kernel_total <- function(elasticities, kernel, column = "elasticity") {
  totals <- summary(elasticities)
  sum(totals[[column]][startsWith(totals$kernel, kernel)])
}

growth_quantities <- list(
  lambda = function(ipm) lambda(ipm),
  stable_w = by_state(right_ev, "_w"),
  stable_share = function(ipm, age) sum(right_ev(ipm)[[paste0(state_name("z", age), "_w")]]),
  stable_mean = function(ipm) stats::weighted.mean(mesh_points(ipm), stable_sizes(ipm)),
  stable_sd = function(ipm) sqrt(weighted_covariance(mesh_points(ipm), mesh_points(ipm), stable_sizes(ipm))),
  repro_value = by_state(reproductive_values, "_v"),
  damping_ratio = function(ipm) damping_ratio(ipm),
  R0 = function(ipm) net_reproductive_rate(ipm),
  gen_time_R0 = function(ipm) generation_length(ipm, "r0"),
  gen_time_parents = function(ipm) generation_length(ipm, "parents"),
  gen_time_cohort = function(ipm) generation_length(ipm, "cohort")
)

# Individual lives -----------------------------------------------------------------------------------------------------

by_age <- function(column) {
  function(ipm, age) {
    table <- life_table(ipm)
    table[[column]][table$age == age]
  }
}

passage <- function(column) {
  function(ipm, threshold, cell = 1L, state = "z", age = NULL) {
    read_life(function(from) passage_time(ipm, threshold, from), column, cell, state, age, newborn = FALSE)
  }
}

with_breeding_law <- function(ipm, law) {
  reproduction <- grep("^F", names(kernel_formulae(ipm)), value = TRUE)
  define_life_cycle(ipm, reproduction, law, breeding = if (law == "fatal") "flowering")
}

life_quantities <- list(
  life_mean = by_size(life_expectancy, "mean"),
  life_var = by_size(life_expectancy, "variance"),
  lx = by_age("lx"),
  mx = by_age("mx"),
  passage_prob = passage("probability"),
  passage_mean = passage("mean"),
  passage_var = passage("variance"),
  lro_mean = by_size(lifetime_reproduction, "mean"),
  lro_var = function(ipm, law, cell = 1L, state = "z", age = NULL, newborn = FALSE) {
    by_size(lifetime_reproduction, "variance")(with_breeding_law(ipm, law), cell, state, age, newborn)
  }
)

# Perturbation ---------------------------------------------------------------------------------------------------------

# Sub-kernels that share a transition have the same sensitivity there, and their elasticities add.
transition_sensitivity <- function(scale) {
  function(ipm, to, from) mean(read_transition(kernel_sensitivity(ipm, scale), ipm, to, from))
}

transition_elasticity <- function(scale) {
  function(ipm, to, from) sum(read_transition(kernel_elasticity(ipm, scale), ipm, to, from))
}

by_parameter <- function(column) {
  function(ipm, par) parameter_sensitivity(ipm, parameters = par)[[column]]
}

perturbation_quantities <- list(
  sens_cell = transition_sensitivity("entry"),
  sens_density = transition_sensitivity("density"),
  elas_cell = transition_elasticity("entry"),
  elas_density = transition_elasticity("density"),
  elas_sum = function(ipm, kernel) kernel_total(kernel_elasticity(ipm), kernel),
  sens_par = by_parameter("sensitivity"),
  elas_par = by_parameter("elasticity")
)

# Transients and eviction ----------------------------------------------------------------------------------------------

starting_population <- function(ipm, start) {
  stopifnot(start == "uniform")
  rep(1, length(unlist(right_ev(ipm))))
}

# `columns` names the index's column for each bound. From one start the two are equal.
transient_index <- function(columns) {
  function(ipm, bound = "upper", start = NULL) {
    transient_indices(ipm, from = if (!is.null(start)) starting_population(ipm, start))[[columns[[bound]]]]
  }
}

# The total at each step, from the start on. `...` go to `make_ipm()`.
projected_totals <- function(model, steps, ...) {
  states <- make_ipm(as_proto_ipm(model), iterations = steps, normalize_pop_size = FALSE, ...)$pop_state
  Reduce(`+`, lapply(states[startsWith(names(states), "n_")], colSums))
}

# Every model is written with a uniform start.
population_size <- function(model, t, start = "uniform", ...) {
  stopifnot(start == "uniform")
  projected_totals(model, t, ...)[t + 1L]
}

survival_rates <- function(ipm, evict) {
  model <- update(ipm, evict_fun = eviction_treatment(evict))
  vital_rate_funs(make_ipm(model, iterate = FALSE, return_all_envs = TRUE))$P
}

# No analysis gives this by size, but it is the mass that the treatment "tails" puts back.
evicted_share <- function(ipm) {
  width <- int_mesh(ipm, full_mesh = FALSE)$d_z
  colSums(survival_rates(ipm, "tails")$next_size - width * survival_rates(ipm, "none")$next_size)
}

transient_quantities <- list(
  reactivity = transient_index(c(upper = "reactivity", lower = "attenuation")),
  inertia = transient_index(c(upper = "inertia", lower = "inertia_lower")),
  keyfitz_delta = function(ipm, start) transient_indices(ipm, starting_population(ipm, start))$keyfitz_delta,
  pop_size = population_size,
  evict_prob = function(ipm, cell) evicted_share(ipm)[cell],
  evict_stable = function(ipm) sum(right_ev(ipm)$z_w * survival_rates(ipm, "none")$s[1L, ] * evicted_share(ipm))
)

linear_quantities <- c(growth_quantities, life_quantities, perturbation_quantities, transient_quantities)
