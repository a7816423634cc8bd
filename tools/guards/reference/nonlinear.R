# Models that depend on density or frequency: ricker, soay_dd, two_sex, and the evolution of oenothera.

density_dependent <- c("simple", "dd", "det")

equilibrium_mean_size <- function(model, state = "z") {
  equilibrium <- find_equilibrium(model)
  sizes <- int_mesh(equilibrium$ipm, full_mesh = FALSE)[[paste0(state, "_1")]]
  stats::weighted.mean(sizes, equilibrium$pop_state[[paste0("n_", state)]])
}

# A vital rate that is the same at every size.
rate_at_equilibrium <- function(equilibrium, kernel, rate) {
  vital_rate_funs(make_ipm(as_proto_ipm(equilibrium$ipm), return_all_envs = TRUE))[[kernel]][[rate]][1L]
}

equilibrium_quantities <- list(
  equilibrium_size = function(model) find_equilibrium(model)$size,
  equilibrium_mean = function(model) equilibrium_mean_size(model),
  jacobian_radius = function(model) find_equilibrium(model)$radius,
  pop_size = population_size
)

# ricker ---------------------------------------------------------------------------------------------------------------

write_ricker <- function(settings) {
  crowded <- with_rates(box1_kernels$F, recruits = exp(b0 + b1 * z_1) * phi * exp(-sum(n_z_t) / 1000))
  write_model(list(P = box1_kernels$P, F = crowded), settings, density_dependent, total = 100)
}

register("ricker", c(box1_settings, phi = 3), write_ricker, c(
  equilibrium_quantities,
  cycle_size = function(model, phase) {
    totals <- utils::tail(projected_totals(model, 2000), 2L)
    c(low = min(totals), high = max(totals))[[phase]]
  },
  stability_limit = function(model) {
    find_threshold(model, "phi", c(3, 100), metric = function(ipm) find_equilibrium(ipm)$radius, target = 1)
  }
))

# soay_dd --------------------------------------------------------------------------------------------------------------

write_soay_dd <- function(settings) {
  kernels <- lapply(soay_kernels, with_rates, s = plogis(s0 - 0.002 * sum(n_z_t) + s1 * z_1))
  kernels$P <- with_rates(kernels$P, next_size = dnorm(z_2, g0 - 0.00004 * sum(n_z_t) + g1 * z_1, g_sd))
  write_model(kernels, settings, density_dependent, total = settings$m)
}

register(
  "soay_dd", utils::modifyList(soay_settings, list(s0 = -8.65, g0 = 1.43)), write_soay_dd, equilibrium_quantities
)

# two_sex --------------------------------------------------------------------------------------------------------------

write_two_sex <- function(settings) {
  births <- function(to) {
    sub_kernel(
      mated * lambs * dnorm(!!as.name(paste0(to, "_2")), c0 + c1 * female_1, c_sd) * !!as.name(paste0("d_", to)),
      pregnancy = plogis(f0 + f1 * female_1), rutting = plogis(-12 + 4 * male_1),
      lambs = plogis(s0 + s1 * female_1) * pregnancy * 0.5 * plogis(r0),
      rams = sum(rutting * n_male_t), mated = rams / (rams + 0.1 * sum(pregnancy * n_female_t)),
      from = "female", to = to
    )
  }
  kernels <- list(
    P_female = sub_kernel(
      plogis(s0 + s1 * female_1) * dnorm(female_2, g0 + g1 * female_1, g_sd) * d_female,
      from = "female", to = "female"
    ),
    P_male = sub_kernel(
      plogis(s0_male + s1 * male_1) * dnorm(male_2, g0_male + g1 * male_1, g_sd) * d_male,
      from = "male", to = "male"
    ),
    F_female = births("female"),
    F_male = births("male")
  )
  domain <- c(settings$L, settings$U, settings$m)
  write_model(kernels, settings, c("general", "dd", "det"), domains = list(female = domain, male = domain))
}

register("two_sex", c(soay_settings, s0_male = -10.25, g0_male = 1.46), write_two_sex, list(
  lambda = function(model) lambda(find_equilibrium(model)),
  mated_fraction = function(model) rate_at_equilibrium(find_equilibrium(model), "F_female", "mated"),
  stable_share = function(model, sex) sum(find_equilibrium(model)$pop_state[[paste0("n_", sex)]]),
  stable_mean = function(model, sex) equilibrium_mean_size(model, sex),
  pop_size = population_size,
  sens_par = function(model, par) parameter_sensitivity(find_equilibrium(model), parameters = par)$sensitivity
))

# The evolution of oenothera -------------------------------------------------------------------------------------------

# Crowding acts on establishment alone: all seeds compete for a fixed number of places, whose value does not matter.
write_crowded_oenothera <- function(settings) {
  kernels <- oenothera_kernels
  kernels$F <- with_rates(kernels$F, establishment = 100 / sum(seeds * n_z_t))
  write_model(kernels, settings, density_dependent)
}

register("oenothera", oenothera_settings, write_crowded_oenothera, list(
  invasion_lambda = function(model, resident, mutant) invasion_fitness(model, "f0", resident, mutant)$lambda
))

evolve_oenothera <- function(settings) {
  strategy <- find_ess(write_crowded_oenothera(settings), "f0", c(-30, -18))
  settings$f0 <- unname(strategy$value)
  list(
    strategy = strategy, uncrowded = make_ipm(write_oenothera(settings)),
    equilibrium = find_equilibrium(write_crowded_oenothera(settings))
  )
}

register("oenothera", oenothera_settings, evolve_oenothera, list(
  ess = function(evolved) evolved$strategy$value,
  ess_published = function(evolved) evolved$strategy$value,
  ess_R0 = function(evolved) net_reproductive_rate(evolved$uncrowded),
  ess_p_r = function(evolved) rate_at_equilibrium(evolved$equilibrium, "F", "establishment"),
  # The package's curvature is that of log lambda. Where lambda is 1 and level, that of log R0 is a generation of it.
  ess_curvature = function(evolved) evolved$strategy$curvature * generation_length(evolved$equilibrium$ipm, "cohort")
))
