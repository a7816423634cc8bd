# Models in varying environments: periodic, soay with random survival, and carlina.

# Simulations ----------------------------------------------------------------------------------------------------------

# Many short runs give both the mean and the spread of log size. The burn-in is a tenth of each, as in `lambda()`.
replicates <- 1000
run_length <- 1000
burn_in_steps <- 100

simulate_runs <- function(model, ...) {
  simulate(model, nsim = replicates, seed = 1, iterations = run_length, ...)
}

simulated_log_growth <- function(runs) {
  rate <- lambda(runs)
  simulated(rate, attr(rate, "se"))
}

# Log size is asymptotically normal, which gives the error of its standard deviation.
simulated_sigma <- function(runs) {
  change <- runs$log_size[run_length + 1L, ] - runs$log_size[burn_in_steps + 1L, ]
  sigma <- stats::sd(change) / sqrt(run_length - burn_in_steps)
  simulated(sigma, sigma / sqrt(2 * (replicates - 1)))
}

# periodic -------------------------------------------------------------------------------------------------------------

build_periodic <- function(settings) {
  changes <- list(
    s0_1 = settings$s0, g0_1 = settings$g0, b0_1 = -0.5,
    s0_2 = -1.65, g0_2 = 0.5, b0_2 = settings$b0,
    s0_3 = settings$s0, g0_3 = 1.3, b0_3 = -2
  )
  kernels <- list(
    P_ph = with_rates(box1_kernels$P, s = plogis(s0_ph + s1 * z_1), next_size = dnorm(z_2, g0_ph + g1 * z_1, g_sd)),
    F_ph = with_rates(box1_kernels$F, recruits = exp(b0_ph + b1 * z_1))
  )
  make_ipm(write_model(kernels, c(settings, changes), uses_par_sets = TRUE, par_set_indices = list(ph = 1:3)))
}

register("periodic", box1_settings, build_periodic, list(
  lambda = function(ipm, order) lambda(ipm, cycle = strsplit(as.character(order), "")[[1L]]),
  phase_growth = function(ipm, phase) lambda(ipm, type_lambda = "all", cycle = 1:3)[[phase]],
  stable_mean = function(ipm, phase) stats::weighted.mean(mesh_points(ipm), right_ev(ipm, cycle = 1:3)$z_w[, phase]),
  elas_sum = function(ipm, kernel, phase) sum(kernel_elasticity(ipm, cycle = 1:3)[[paste0(kernel, "_", phase)]])
))

# soay -----------------------------------------------------------------------------------------------------------------

simulate_soay <- function(settings) {
  stopifnot(settings$env == "random_s0")
  lapply(soay_kernels, with_rates, s = plogis(s0 + deviate + s1 * z_1)) %>%
    write_model(settings, c("simple", "di", "stoch", "param")) %>%
    define_env_state(deviate = rnorm(1)) %>%
    simulate_runs()
}

register(
  "soay", c(soay_settings, env = "none"), simulate_soay,
  list(stoch_log_lambda = simulated_log_growth, stoch_sigma = simulated_sigma)
)

# carlina --------------------------------------------------------------------------------------------------------------

# The year types are estimates that belong to their source, so they are read from models.md.
read_year_table <- function() {
  lines <- readLines(shared_file("reference", "models.md"), encoding = "UTF-8")
  lines <- lines[seq(grep("^\\| year \\|", lines), length(lines))]
  lines <- gsub("|", " ", gsub("\u2212", "-", lines[cumsum(!startsWith(lines, "|")) == 0L]), fixed = TRUE)
  utils::read.table(text = lines[-2L], header = TRUE)
}

carlina_years <- read_year_table()
carlina_settings <- c(mesh_settings(1.5, 5, 100), f1 = 3.9342, g_sd = 0.2888, c_sd = 0.4971)

# The parameters that vary have the `suffix`.
carlina_kernels <- function(suffix) {
  varying <- function(name) as.name(paste0(name, suffix))
  survival <- expr(plogis(!!varying("s0") + !!varying("s1") * z_1))
  flowering <- expr(plogis(!!varying("f0") + f1 * z_1))
  kernels <- list(
    sub_kernel(!!survival * (1 - !!flowering) * dnorm(z_2, !!varying("g0") + !!varying("g1") * z_1, g_sd)),
    sub_kernel(!!survival * !!flowering * exp(1 + 2 * z_1) * 0.00095 * dnorm(z_2, !!varying("c0"), c_sd))
  )
  stats::setNames(kernels, paste0(c("P", "F"), suffix))
}

write_carlina <- function(settings) {
  estimates <- as.matrix(carlina_years[-1L])
  labels <- paste(colnames(estimates)[col(estimates)], carlina_years$year, sep = "_")
  settings[labels] <- as.list(estimates)
  write_model(
    carlina_kernels("_yr"), settings, c("simple", "di", "stoch", "kern"),
    uses_par_sets = TRUE, par_set_indices = list(yr = carlina_years$year)
  )
}

write_carlina_with_drawn_parameters <- function(settings) {
  settings <- utils::modifyList(settings, list(f1 = 3.883, g_sd = 0.2846671, c_sd = 0.4988126))
  write_model(carlina_kernels(""), settings, c("simple", "di", "stoch", "param")) %>%
    define_env_state(
      s0 = rnorm(1, -2.28439, 1.161576), s1 = rnorm(1, 0.9040202, 0.4136052),
      f0 = rnorm(1, -16.19, 1.029), g1 = rnorm(1, 0.734684, 0.132979),
      intercepts = mvtnorm::rmvnorm(1, c(1.135735, 3.162432), covariance), g0 = intercepts[1], c0 = intercepts[2],
      data_list = list(covariance = matrix(c(0.03718619, 0.04022101, 0.04022101, 0.07322512), 2))
    )
}

mean_kernel_growth <- function(model) {
  lambda(Reduce(`+`, lapply(mean_kernel(make_ipm(model)), as.matrix)))
}

small_noise_log_growth <- function(model) {
  lambda(make_ipm(model), type_lambda = "small_noise", log = TRUE)
}

register("carlina", carlina_settings, write_carlina, list(
  lambda = function(model, year = NULL, kernel = NULL) {
    if (identical(kernel, "mean")) mean_kernel_growth(model) else lambda(make_ipm(model), cycle = year)
  },
  tuljapurkar_log_lambda = small_noise_log_growth,
  tuljapurkar_tau2 = function(model) 2 * (log(mean_kernel_growth(model)) - small_noise_log_growth(model)),
  pop_size = function(model, env, start, t) {
    stopifnot(env == "cycle")
    population_size(model, t, start, kernel_seq = rep_len(carlina_years$year, t))
  }
))

# A simulation, or for the cycle, which has no sampling error, the built model.
run_carlina <- function(settings) {
  types <- nrow(carlina_years)
  switch(settings$env,
    cycle = make_ipm(write_carlina(settings)),
    iid = simulate_runs(write_carlina(settings)),
    markov = simulate_runs(write_carlina(settings), kernel_seq = 0.5 * diag(types) + 0.5 / types),
    parameters = simulate_runs(write_carlina_with_drawn_parameters(settings)),
    stop("unknown environment: ", settings$env)
  )
}

register("carlina", c(carlina_settings, env = "none"), run_carlina, list(
  stoch_log_lambda = function(run) {
    if (inherits(run, "ipmrs_simulation")) {
      return(simulated_log_growth(run))
    }
    lambda(run, cycle = carlina_years$year, log = TRUE) / nrow(carlina_years)
  },
  stoch_sigma = simulated_sigma
))

# The elasticities to each kind of change, from one long run.
carlina_elasticities <- function(settings) {
  model <- write_carlina(settings)
  switch(settings$env,
    cycle = list(cycle = kernel_elasticity(make_ipm(model), cycle = carlina_years$year)),
    iid = {
      ipm <- make_ipm(model, iterations = 50000)
      lapply(c(total = "total", mean = "mean", variance = "variance"), function(to) kernel_elasticity(ipm, to = to))
    },
    stop("unknown environment: ", settings$env)
  )
}

simulated_elasticity <- function(to) {
  function(elasticities, kernel) {
    simulated(kernel_total(elasticities[[to]], kernel), kernel_total(elasticities[[to]], kernel, "se"))
  }
}

register("carlina", c(carlina_settings, env = "none"), carlina_elasticities, list(
  # The package's elasticities are of the growth over a whole cycle, and the reference's of that in one year.
  stoch_elas = function(elasticities, kernel) {
    if (is.null(elasticities$cycle)) {
      return(simulated_elasticity("total")(elasticities, kernel))
    }
    kernel_total(elasticities$cycle, kernel) / nrow(carlina_years)
  },
  stoch_elas_mean = simulated_elasticity("mean"),
  stoch_elas_sd = simulated_elasticity("variance")
))
