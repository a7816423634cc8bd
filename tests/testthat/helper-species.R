# Communities, and the plain matrices that they are checked against.

species_mesh <- -4 + (seq_len(30) - 0.5) / 3

species_values <- list(s_A = 0.5, s_B = -0.3, f_A = 0.9, f_B = 1.6, a_A = 1, b_A = 0.4, a_B = 0.5, b_B = 1, year = 0)

# Two species that are the levels of `sp`. `kernels` are quoted.
indexed_community <- function(kernels, type, values = species_values, sets = list(), start = "n_z_sp") {
  model <- do.call(init_ipm, as.list(c("simple", type)))
  for (name in names(kernels)) {
    model <- define_kernel(
      model, name, !!kernels[[name]], "CC", data_list = values, states = list("z"),
      uses_par_sets = TRUE, par_set_indices = c(list(sp = c("A", "B")), sets)
    )
  }
  each <- function(value) rep(value, length(kernels))
  model %>%
    define_impl(make_impl_args_list(names(kernels), each("midpoint"), each("z"), each("z"))) %>%
    define_domains(z = c(-4, 6, 30)) %>%
    define_pop_state(pop_vectors = stats::setNames(list(rep(1, 30)), start))
}

competing_kernels <- list(
  P_sp = quote(plogis(s_sp + year + 0.3 * z_1) * dnorm(z_2, 0.8 + 0.6 * z_1, 0.6)),
  F_sp = quote(f_sp * exp(-0.01 * (a_sp * sum(n_z_A_t) + b_sp * sum(n_z_B_t))) * dnorm(z_2, 0, 0.7))
)

competitors <- function(type = c("dd", "det"), values = species_values) {
  define_species(indexed_community(competing_kernels, type, values), "sp")
}

competitors_by_year <- function() {
  kernels <- list(
    P_sp_yr = do.call(substitute, list(competing_kernels$P_sp, list(year = quote(y_yr)))), F_sp = competing_kernels$F_sp
  )
  values <- c(species_values, y_1 = -0.8, y_2 = 0.8)
  define_species(indexed_community(kernels, c("dd", "stoch", "kern"), values, list(yr = 1:2)), "sp")
}

plain_survival <- function(intercept, z = species_mesh) {
  outer(z, z, function(to, from) plogis(intercept + 0.3 * from) * dnorm(to, 0.8 + 0.6 * from, 0.6)) * (z[2] - z[1])
}

plain_births <- function(seeds, z = species_mesh) {
  matrix(seeds * dnorm(z, 0, 0.7) * (z[2] - z[1]), length(z), length(z))
}

plain_radius <- function(kernel) {
  max(Mod(eigen(kernel, only.values = TRUE)$values))
}

# The crowding at which each competitor just replaces itself, from its R0.
carrying_capacities <- function(values = species_values) {
  lifetime <- function(s) sum(solve(diag(30) - plain_survival(s), plain_births(1)[, 1]))
  100 * log(c(values$f_A * lifetime(values$s_A), values$f_B * lifetime(values$s_B)))
}

competition_matrix <- function(values = species_values) {
  with(values, rbind(c(a_A, b_A), c(a_B, b_B)))
}

# A step of the competitors, who have a column each. Only those that are `present` crowd.
competitors_step <- function(n, year = 0, present = c(1, 1), values = species_values) {
  seeds <- c(values$f_A, values$f_B) * exp(-0.01 * competition_matrix(values) %*% (present * colSums(n)))
  survivors <- cbind(plain_survival(values$s_A + year) %*% n[, 1], plain_survival(values$s_B + year) %*% n[, 2])
  survivors + outer(plain_births(1)[, 1], drop(seeds) * colSums(n))
}

# A model of discrete states. Each of the quoted `flows` is named as `from_to`.
compartments <- function(flows, values, start, type = c("dd", "det")) {
  ends <- strsplit(names(flows), "_")
  model <- do.call(init_ipm, as.list(c("general", type)))
  for (name in names(flows)) {
    model <- define_kernel(model, name, !!flows[[name]], "DD", data_list = values, states = list(names(start)))
  }
  rules <- rep("midpoint", length(flows))
  model %>%
    define_impl(make_impl_args_list(names(flows), rules, vapply(ends, `[`, "", 1L), vapply(ends, `[`, "", 2L))) %>%
    define_pop_state(pop_vectors = stats::setNames(as.list(start), paste0("n_", names(start)))) %>%
    define_species(as.list(stats::setNames(nm = names(start))))
}
