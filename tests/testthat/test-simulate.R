simulation_model <- function(type = c("simple", "di", "det"), survival = quote(s_int), ..., cells = 30) {
  data <- list(s_int = 0.2, f_int = -1.4)
  do.call(init_ipm, as.list(type)) %>%
    define_kernel(
      "P", s * g, "CC", s = plogis(!!survival + 0.3 * z_1), g = dnorm(z_2, 1 + 0.6 * z_1, 0.6),
      data_list = data, states = list("z"), ...
    ) %>%
    define_kernel("F", exp(f_int + 0.2 * z_1) * dnorm(z_2, 0.5, 0.5), "CC", data_list = data, states = list("z")) %>%
    define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), rep("z", 2), rep("z", 2))) %>%
    define_domains(z = c(-2, 6, cells)) %>%
    define_pop_state(pop_vectors = list(n_z = rep(1, cells)))
}

simulation_mesh <- -2 + (1:30 - 0.5) * 8 / 30

simulation_matrices <- function(s_int = 0.2) {
  z <- simulation_mesh
  list(
    P = outer(z, z, function(y, x) plogis(s_int + 0.3 * x) * dnorm(y, 1 + 0.6 * x, 0.6)) * 8 / 30,
    F = outer(dnorm(z, 0.5, 0.5), exp(-1.4 + 0.2 * z)) * 8 / 30
  )
}

simulation_by_hand <- function(intercept, steps, added = function(t, n) 0) {
  n <- rep(1, 30)
  vapply(0:steps, function(t) {
    if (t > 0) {
      n <<- c(Reduce(`+`, simulation_matrices(intercept(t, n))) %*% n)
      n <<- pmax(n + added(t, n), 0)
    }
    n
  }, n)
}

# One cell's worth of dynamics: the population is multiplied by `growth` at each step.
simulation_scalar <- function(growth, type = c("general", "di", "stoch", "param"), name = "P", ...) {
  do.call(init_ipm, as.list(type)) %>%
    define_kernel(name, !!rlang::enexpr(growth), "DD", states = list("b"), ...) %>%
    define_impl(make_impl_args_list(name, "midpoint", "b", "b")) %>%
    define_pop_state(n_b = 1)
}

simulation_years <- function() {
  simulation_scalar(
    yr, c("general", "di", "stoch", "kern"), "P_yr", uses_par_sets = TRUE, par_set_indices = list(yr = 1:3)
  )
}

step_growth <- function(runs) exp(diff(runs$log_size))

test_that("a schedule, additions and records follow plain matrices, in the engine and in R", {
  schedule <- data.frame(s_int = sin(1:12))
  released <- 3
  added <- function(t, n) released * (t <= 4) * (simulation_mesh < 0) - 0.1 * n
  expected <- simulation_by_hand(function(t, n) sin(t), 12, added)
  for (compile in c(TRUE, FALSE)) {
    withr::local_options(ipmrs.compile = compile)
    runs <- simulate(
      simulation_model(), 5, seed = 1, iterations = 12, environment = schedule,
      add = list(n_z = released * (t <= 4) * (z < 0) - 0.1 * n_z_t),
      record = list(adults = sum(n_z_t[z_1 > 2]), most = quote(which.max(n_z_t)), coming = s_int, when = ~t)
    )
    expect_equal(runs$log_size, matrix(log(colSums(expected)), 13, 5), tolerance = 1e-12)
    expect_equal(runs$record$adults[, 5], colSums(expected[simulation_mesh > 2, ]), tolerance = 1e-12)
    expect_equal(runs$record$most[, 2], apply(expected, 2, which.max))
    expect_equal(runs$record$coming[, 1], c(sin(1:12), NA))
    expect_equal(runs$record$when[, 3], 0:12)
  }
})

test_that("density dependence sees the true population", {
  model <- simulation_model(c("simple", "dd", "det"), quote(s_int - 0.02 * sum(n_z_t)))
  expected <- simulation_by_hand(function(t, n) 0.2 - 0.02 * sum(n), 20)
  expect_equal(simulate(model, 2, 1, 20)$log_size[, 2], log(colSums(expected)), tolerance = 1e-12)
})

test_that("replicates that share kernels follow their sequence", {
  model <- simulation_model(
    c("simple", "di", "stoch", "kern"), quote(s_int + yr / 2), uses_par_sets = TRUE, par_set_indices = list(yr = 1:2)
  )
  model$kernel_id[1] <- "P_yr"
  years <- rep(c(1, 2, 2), 5)
  expected <- log(colSums(simulation_by_hand(function(t, n) 0.2 + years[t] / 2, 15)))
  expect_equal(simulate(model, 20, 1, 15, kernel_seq = years)$log_size, matrix(expected, 16, 20), tolerance = 1e-12)
})

test_that("parameter sets are drawn equally, or by the columns of a Markov matrix", {
  years <- round(step_growth(simulate(simulation_years(), 300, 1)))
  expect_equal(tabulate(years) / length(years), rep(1 / 3, 3), tolerance = 0.03)

  chances <- cbind(c(0.1, 0.9, 0), c(0, 0.5, 0.5), c(1, 0, 0))
  years <- round(step_growth(simulate(simulation_years(), 300, 1, kernel_seq = chances)))
  expect_equal(c(prop.table(table(years[-1, ], years[-100, ]), 2)), c(chances), tolerance = 0.03)
  expect_error(simulate(simulation_years(), kernel_seq = t(chances)), "transpose", class = "ipmrs_bad_sequence")
})

test_that("sizes neither overflow nor underflow", {
  for (growth in c(1e8, 1e-8)) {
    runs <- simulate(simulation_scalar(!!growth, c("general", "di", "det")), iterations = 500)
    expect_equal(runs$log_size[, 1], 0:500 * log(growth))
    expect_output(print(runs), "e[+-](4000|3999|4001)")
  }
})

test_that("the engine draws the usual environments, with the right distributions", {
  skip_if_not_installed("mvtnorm")
  covariance <- matrix(c(1, 0.6, 0.6, 2), 2)
  table <- data.frame(low = c(1, 2, 3), high = c(10, 20, 30))
  pair <- function(mean, sigma, names) {
    out <- mvtnorm::rmvnorm(1, mean, sigma) %>% as.list()
    names(out) <- names
    out
  }
  weather <- function(p) {
    rain <- rgamma(1, shape = p$shape, rate = 2)
    list(rain = rain, storms = rpois(1, rain), site = sample(c(5, 7), 1, prob = c(1, 3)))
  }
  model <- define_env_state(
    simulation_scalar(1), both = pair(c(1, -1), covariance, c("a", "b")), now = weather(p),
    row = as.list(table[sample(3, 1), ]),
    data_list = list(covariance = covariance, p = list(shape = 6), table = table)
  )
  record <- rlang::syms(rlang::set_names(c("a", "b", "rain", "storms", "site", "low", "high")))
  drawn_in_r <- 0
  suppressMessages(trace("draw_replicate", function() drawn_in_r <<- 1, where = asNamespace("ipmrs"), print = FALSE))
  withr::defer(suppressMessages(untrace("draw_replicate", where = asNamespace("ipmrs"))))
  drawn <- na.omit(as.data.frame(simulate(model, 200, 1, record = record)))
  expect_equal(drawn_in_r, 0)
  expect_equal(unname(colMeans(drawn[names(record)])), c(1, -1, 3, 3, 6.5, 2, 20), tolerance = 0.02)
  expect_equal(unname(cov(drawn[c("a", "b")])), covariance, tolerance = 0.04)
  expect_equal(cov(drawn$rain, drawn$storms), 1.5, tolerance = 0.06)
  expect_equal(drawn$high, 10 * drawn$low)
})

test_that("a function of the previous environment starts anew in each replicate", {
  model <- simulation_scalar(exp(r), c("general", "di", "det"), data_list = list(r = 0))
  walk <- function(t, previous) list(r = if (is.null(previous)) 0 else 0.8 * previous$r + rnorm(1, 0, 0.1))
  rates <- diff(simulate(model, 60, 1, environment = walk)$log_size)
  expect_equal(rates[1, ], rep(0, 60))
  expect_equal(cor(c(rates[-1, ]), c(rates[-100, ])), 0.8, tolerance = 0.04)
})

test_that("results depend on the seed alone, not on threads, forks or R's stream", {
  opaque <- function() sum(replicate(2, rnorm(1, 0, 0.2)))
  resampled <- simulation_model(c("simple", "di", "stoch", "param"), quote(s_int + u))
  models <- list(
    define_env_state(resampled, u = rnorm(1)), define_env_state(resampled, u = opaque()),
    simulation_model(c("simple", "dd", "det"), quote(s_int + rnorm(1))), simulation_years()
  )
  for (model in models) {
    run <- function(threads, seed = 7) {
      withr::with_options(list(ipmrs.threads = threads), simulate(model, 40, seed, 12, record = list(n = t)))
    }
    set.seed(1)
    before <- .Random.seed
    one <- run(1)
    expect_identical(.Random.seed, before)
    expect_identical(run(2), one)
    expect_false(identical(run(2, 8)$log_size, one$log_size))
    expect_gt(sd(one$log_size[13, ]), 0)
    if (.Platform$OS.type == "unix") {
      expect_identical(parallel::mclapply(1:2, run, mc.cores = 2), list(one, one))
    }
  }
})

test_that("whole individuals have the moments of their law", {
  one_step <- function(law, breeding = NULL) {
    model <- init_ipm("general", "di", "det") %>%
      define_kernel("stay", 0.5, "DD", states = list("a")) %>%
      define_kernel("born", breed * 1.5, "DD", breed = 0.2, states = list(c("a", "b"))) %>%
      define_impl(make_impl_args_list(c("stay", "born"), rep("midpoint", 2), c("a", "a"), c("a", "b"))) %>%
      define_pop_state(n_a = 10, n_b = 0) %>%
      define_life_cycle("born", law, breeding)
    runs <- simulate(model, 30000, 1, 1, demographic = TRUE, record = list(a = n_a_t, b = n_b_t))
    counts <- cbind(runs$record$a[2, ], runs$record$b[2, ])
    c(colMeans(counts), cov(counts)[c(1, 2, 4)]) / 10
  }
  expect_equal(one_step("poisson"), c(0.5, 0.3, 0.25, 0, 0.3), tolerance = 0.02)
  expect_equal(one_step("bernoulli"), c(0.5, 0.3, 0.25, 0.15, 0.21), tolerance = 0.02)
  expect_equal(one_step("fatal", "breed"), c(0.5, 0.3, 0.25, -0.15, 0.3 + 0.09 / 0.2 - 0.09), tolerance = 0.02)
})

test_that("the chance of dying out is that of the branching process", {
  kernels <- simulation_matrices()
  gone <- rep(0, 30)
  for (step in 1:15) {
    gone <- c((1 - (1 - gone) %*% kernels$P) * exp(-(1 - gone) %*% kernels$F))
  }
  runs <- simulate(simulation_model(), 8000, 1, 15, from = simulation_mesh[c(8, 12)], demographic = TRUE)
  risk <- extinction_risk(runs, 1, level = 0.999)[16, ]
  expect_true(risk$lower < gone[8] * gone[12] && gone[8] * gone[12] < risk$upper)
  expect_warning(lambda(runs), class = "ipmrs_extinct_replicates")
})

test_that("the risk counts replicates that recovered, and the growth rate has a standard error", {
  model <- define_env_state(simulation_scalar(exp(r)), r = rnorm(1, 0.02, 0.3))
  runs <- simulate(model, 400, 1, 50, record = list(twice = 2 * n_b_t))
  risk <- extinction_risk(runs, 0.5)
  expect_equal(risk$probability, rowMeans(apply(runs$log_size, 2, cummin) < log(0.5)))
  expect_equal(extinction_risk(runs, 1, of = "twice")$probability, risk$probability)
  expect_equal(
    unlist(risk[51, 3:4]), prop.test(400 * risk$probability[51], 400, correct = FALSE)$conf.int, ignore_attr = TRUE
  )
  expect_equal(attr(lambda(runs), "se") * sqrt(45 * 400), 0.3, tolerance = 0.1)
  expect_lt(abs(lambda(runs) - 0.02), 4 * attr(lambda(runs), "se"))
  withr::local_pdf(NULL)
  expect_identical(plot(runs), runs)
  expect_identical(plot(risk), risk)
})

test_that("each form of start is in individuals", {
  start <- function(from) {
    simulate(simulation_model(), iterations = 1, from = from, record = list(mean = sum(z * n_z_t)))
  }
  expect_equal(start(list(n_z = rep(2, 30)))$log_size[1], log(60))
  expect_equal(start(c(0.1, 0.1, 3))$log_size[1], log(3))
  expect_equal(start("z")$log_size[1], 0)
  expect_equal(start("newborn")$record$mean[1], 0.5, tolerance = 1e-5)
  expect_error(start(c(1, 50)), "50", class = "ipmrs_bad_start")
})

test_that("bad requests are refused by name", {
  model <- simulation_model()
  expect_error(simulate(model, environment = data.frame(s_itn = 1:100)), "s_int", class = "ipmrs_unknown_parameter")
  expect_error(simulate(model, environment = data.frame(s_int = 1:5)), "5 rows", class = "ipmrs_bad_environment")
  expect_error(simulate(model, add = list(n_x = 1)), "n_z", class = "ipmrs_unknown_name")
  expect_error(simulate(model, add = list(n_z = NA)), class = "ipmrs_bad_addition")
  expect_error(simulate(model, record = list(a = sum(nz_t))), "n_z_t", class = "ipmrs_unknown_name")
  expect_error(simulate(model, record = list(a = seq_len(t + 1))), "one number", class = "ipmrs_wrong_length")
  expect_error(simulate(model, 1e9, iterations = 1e6), "nsim", class = "ipmrs_too_large")
  expect_error(simulate(model, kernel_seq = 1:100), class = "ipmrs_bad_sequence")
  expect_error(
    simulate(simulation_scalar(2, c("general", "di", "det")), demographic = TRUE), class = "ipmrs_not_a_chance"
  )
  expect_error(extinction_risk(simulate(model), 1, of = "adults"), class = "ipmrs_unknown_name")
})

test_that("a simulation says so when it leaves out the Markov matrix of a built model", {
  chances <- matrix(c(0.8, 0.1, 0.1), 3L, 3L)
  ipm <- make_ipm(analysis_years(), iterations = 5, kernel_seq = chances)
  expect_message(simulate(ipm, iterations = 2), "Markov", class = "ipmrs_drawn_sequence")
  expect_silent(simulate(ipm, iterations = 2, kernel_seq = chances))
})

test_that("an environment sets coefficients, elements and whole objects, step by step", {
  by_hand <- function(model, values) {
    population <- start_vectors(model, model_layout(model))[[1L]]
    for (row in seq_len(nrow(values))) {
      kernels <- make_ipm(with_parameters(model, unlist(values[row, , drop = FALSE])), iterate = FALSE)$sub_kernels
      population <- matrix(as.vector(kernels$P) + as.vector(kernels$F), length(population)) %*% population
    }
    log(sum(population))
  }
  final <- function(model, environment) simulate(model, 2, 1, 3, environment = environment)$log_size[4L, 2L]
  fitted <- sweep_fitted()
  years <- sweep_table_of(`surv[size]` = c(0.2, 0.9, 0.5), temp = 1:3)
  expect_equal(final(fitted, years), by_hand(fitted, years))
  expect_equal(final(fitted, function(t, previous) years[t, ]), by_hand(fitted, years))

  plain <- analysis_plant(s = plogis(k[1] + k[2] * z_1 + a), data = list(k = c(0, 0.5), p = list(a = 0)))
  years <- sweep_table_of(`k[2]` = c(0.2, 0.9, 0.5), `p$a` = c(-1, 0, 1))
  expect_equal(final(plain, years), by_hand(plain, years))
  expected <- by_hand(plain, years[1L])
  expect_equal(final(plain, data.frame(k = I(cbind(0, years[[1L]])))), expected)
  expect_equal(final(plain, data.frame(k = I(Map(c, 0, years[[1L]])))), expected)
  expect_error(final(plain, function(t, previous) list(k = 1:2, `k[2]` = 1)), class = "ipmrs_duplicate_name")
  expect_error(final(plain, function(t, previous) list(`k[2]` = 1:2)), "one number", class = "ipmrs_bad_environment")
  shadowed <- analysis_plant(s = plogis(a + p$a), data = list(a = 1, p = list(a = 0)))
  expect_equal(final(shadowed, years[2L]), by_hand(shadowed, years[2L]))
  expect_error(final(shadowed, function(t, previous) years[t, 2L, FALSE]), "not one", class = "ipmrs_bad_environment")
  expect_error(final(plain, sweep_table_of(`k[3]` = 1:3)), class = "ipmrs_unknown_parameter")
})

test_that("values that the environment overrides, and arguments with no effect, are named", {
  model <- example_proto_ipm()
  years <- data.frame(s_int = c(0, 1))
  expect_warning(simulate(model, 1, 1, 2, environment = years, values = years), "s_int", class = "ipmrs_overridden")
  expect_warning(sweep_parameters(model, years, iterations = 2, environment = years), class = "ipmrs_overridden")
  expect_warning(simulate(model, 1, 1, 2, keep = "site"), "keep", class = "ipmrs_unused_argument")
  expect_warning(sweep_parameters(model, years, burn_in = 0.5), "burn_in", class = "ipmrs_unused_argument")
  expect_warning(sweep_quietly(confint(model, se = c(s_int = 1), n = 50)), "method", class = "ipmrs_unused_argument")
  expect_named(
    as.data.frame(simulate(model, 1, 1, 2, record = list(time = t))), c("replicate", "time", "log_size", "time_1")
  )
})

test_that("the user is told when a sequence of years goes unused", {
  model <- analysis_years()
  years <- model_layout(model)$levels[c(1, 1, 2)]
  ipm <- make_ipm(model, kernel_seq = years, iterations = 3)
  expect_message(simulate(ipm, 1, 1, 3), "own sequence", class = "ipmrs_drawn_sequence")
  expect_message(sweep_parameters(ipm, list(b1 = 0.1), iterations = 3), "own sequence", class = "ipmrs_drawn_sequence")
  expect_silent(simulate(ipm, 1, 1, 3, kernel_seq = years))
  sets <- define_pop_state(analysis_years(c("simple", "di", "det")), n_z_yr = rep(1, 30))
  expect_warning(
    sweep_parameters(sets, list(b1 = 0.1), "damping_ratio", kernel_seq = "internal"), class = "ipmrs_unused_argument"
  )
})
