# Published models with constant rates: box1, soay, soay_age, oenothera, spread and actaea.

register_linear <- function(model, settings, write, quantities = list()) {
  register(model, settings, function(settings) make_ipm(write(settings)), c(linear_quantities, quantities))
}

survival_and_growth <- sub_kernel(
  s * next_size,
  s = plogis(s0 + s1 * z_1), next_size = dnorm(z_2, g0 + g1 * z_1, g_sd)
)

# box1 -----------------------------------------------------------------------------------------------------------------

box1_settings <- c(
  mesh_settings(-2.65, 4.5, 250),
  s0 = -0.65, s1 = 0.75, g0 = 0.96, g1 = 0.66, g_sd = 0.67, c0 = -0.08, c_sd = 0.76, b0 = -1, b1 = 0.3
)

box1_kernels <- list(
  P = survival_and_growth,
  F = sub_kernel(recruits * next_size, recruits = exp(b0 + b1 * z_1), next_size = dnorm(z_2, c0, c_sd))
)

register_linear(
  "box1", box1_settings, function(settings) write_model(box1_kernels, settings),
  list(lambda_published = linear_quantities$lambda)
)

# soay -----------------------------------------------------------------------------------------------------------------

soay_settings <- c(
  mesh_settings(1.6, 3.7, 100),
  s0 = -9.65, s1 = 3.77, g0 = 1.41, g1 = 0.557, g_sd = 0.0799, f0 = -7.23, f1 = 2.6, r0 = 1.93,
  c0 = 0.362, c1 = 0.709, c_sd = 0.159
)

soay_kernels <- list(
  P = survival_and_growth,
  F = sub_kernel(
    s * lambs * next_size,
    s = plogis(s0 + s1 * z_1), lambs = plogis(f0 + f1 * z_1) * 0.5 * plogis(r0),
    next_size = dnorm(z_2, c0 + c1 * z_1, c_sd)
  )
)

register_linear("soay", soay_settings, function(settings) write_model(soay_kernels, settings))

# soay_age -------------------------------------------------------------------------------------------------------------

soay_age_parameters <- list(
  s0 = -17, s1 = 6.68, s_a = -0.334, g0 = 1.27, g1 = 0.612, g_a = -0.00724, g_sd = 0.0787,
  f0 = -7.88, f1 = 3.11, f_a = -0.078, r0 = 1.11, r_a = 0.184, c0 = 0.362, c1 = 0.709, c_sd = 0.159
)

register_linear("soay_age", soay_age_parameters, function(settings) {
  ages <- list(age = 0:20, max_age = 21)
  init_ipm("general", "di", "det", uses_age = TRUE) %>%
    define_kernel(
      name = "P_age", formula = s_age * growth_age * d_z, family = "CC",
      s_age = plogis(s0 + s1 * z_1 + s_a * age),
      growth_age = dnorm(z_2, g0 + g1 * z_1 + g_a * age, g_sd),
      data_list = settings, states = list("z"), age_indices = ages
    ) %>%
    define_kernel(
      name = "F_age", formula = (age > 0) * s_age * lambs_age * dnorm(z_2, c0 + c1 * z_1, c_sd) * d_z, family = "CC",
      s_age = plogis(s0 + s1 * z_1 + s_a * age),
      lambs_age = plogis(f0 + f1 * z_1 + f_a * age) * 0.5 * plogis(r0 + r_a * age),
      data_list = settings, states = list("z"), age_indices = ages
    ) %>%
    define_impl(make_impl_args_list(c("P_age", "F_age"), rep("midpoint", 2), rep("z_age", 2), c("z_age", "z_0"))) %>%
    define_domains(z = c(1.6, 3.7, 100)) %>%
    define_pop_state(n_z_age = rep(1 / 2200, 100))
})

# oenothera and its spread ---------------------------------------------------------------------------------------------

oenothera_settings <- c(
  mesh_settings(-2.65, 4.5, 250),
  s0 = -0.65, s1 = 0.75, f0 = -18, f1 = 6.9, g0 = 0.96, g1 = 0.59, g_sd = 0.67, c0 = -0.08, c_sd = 0.76,
  b0 = 1, b1 = 2.2, p_r = 0.007
)

oenothera_kernels <- list(
  P = with_rates(survival_and_growth, s = (1 - flowering) * plogis(s0 + s1 * z_1), flowering = plogis(f0 + f1 * z_1)),
  F = sub_kernel(
    seeds * establishment * next_size,
    flowering = plogis(f0 + f1 * z_1), seeds = flowering * exp(b0 + b1 * z_1), establishment = p_r,
    next_size = dnorm(z_2, c0, c_sd)
  )
)

write_oenothera <- function(settings) {
  write_model(oenothera_kernels, settings)
}

first_flowering <- function(column) {
  function(ipm, newborn) first_reproduction(with_breeding_law(ipm, "fatal"), from = "newborn")[[column]]
}

register_linear("oenothera", oenothera_settings, write_oenothera, list(
  flower_prob = first_flowering("probability"),
  flower_age = first_flowering("age"),
  flower_size = first_flowering("size")
))

register("spread", oenothera_settings, function(settings) make_ipm(write_oenothera(settings)), list(
  spread_speed = function(ipm, dispersal) spread_speed(ipm, list(F = dispersal)),
  spread_shape = function(ipm, dispersal) attr(spread_speed(ipm, list(F = dispersal)), "shape"),
  spread_elas = function(ipm, dispersal) {
    parameter_sensitivity(ipm, function(ipm) spread_speed(ipm, list(F = dispersal)), "p_r")$elasticity
  }
))

# actaea ---------------------------------------------------------------------------------------------------------------

actaea_settings <- c(
  mesh_settings(-3, 19, 220),
  s0 = -1.39, s1 = 0.49, g0 = 2.13, g1 = 0.71, g_K = 0.013, g_sd = sqrt(1.25), f0 = -9.9, f1 = 1.18, b0 = 0.31,
  b1 = 0.28, n_eaten = 0.39, n_intact = 9.26, p_pred = 0.2, p_est = 0.0062, s_sdl = 0.24, c0 = 3.08, c_sd = 1.45,
  K = 30, succession = list(NULL)
)

build_actaea <- function(settings) {
  along_succession <- quote(1.72 * exp(3.01 - 0.53 * plogis(0.09 * succession - 5)))
  potassium <- if (is.null(settings$succession)) quote(K) else along_succession
  kernels <- list(
    P = sub_kernel(
      s * next_size * d_z,
      s = plogis(s0 + s1 * z_1), soil_K = !!potassium, next_size = dnorm(z_2, g0 + g1 * z_1 + g_K * soil_K, g_sd)
    ),
    P_germination = sub_kernel(p_est, from = "seed", to = "seedling"),
    P_seedling = sub_kernel(s_sdl * next_size * d_z, next_size = dnorm(z_2, c0, c_sd), from = "seedling"),
    F = sub_kernel(
      plogis(f0 + f1 * z_1) * exp(b0 + b1 * z_1) * (n_eaten * p_pred + n_intact * (1 - p_pred)),
      to = "seed"
    )
  )
  make_ipm(write_model(kernels, settings, c("general", "di", "det")), return_all_envs = TRUE)
}

register("actaea", actaea_settings, build_actaea, c(
  linear_quantities,
  soil_K = function(ipm) vital_rate_funs(ipm)$P$soil_K[1L]
))

build_actaea_pair <- function(settings) {
  list(
    a = build_actaea(utils::modifyList(settings, list(K = 9, p_pred = 0.2))),
    b = build_actaea(utils::modifyList(settings, list(K = 30, p_pred = 0.5)))
  )
}

register("actaea", actaea_settings, build_actaea_pair, list(
  ltre_diff = function(pair) attr(ltre(pair$b, pair$a), "difference"),
  ltre_cell = function(pair, to, from) sum(read_transition(ltre(pair$b, pair$a, by = "entry"), pair$a, to, from)),
  ltre_kernel = function(pair, kernel) {
    effects <- ltre(pair$b, pair$a, by = "kernel", method = "first_order")
    sum(effects$contribution[startsWith(effects$term, kernel)])
  },
  ltre_par = function(pair, par) {
    effects <- ltre(pair$b, pair$a, method = "first_order")
    effects$contribution[effects$term == par]
  },
  ltre_exact = function(pair, par) {
    effects <- ltre(pair$b, pair$a, order = 2)
    effects$contribution[vapply(strsplit(effects$term, ":"), setequal, NA, strsplit(par, ":")[[1L]])]
  }
))
