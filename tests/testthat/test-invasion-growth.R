test_that("species grow when rare exactly where Lotka and Volterra's conditions say", {
  for (cross in list(c(0.4, 0.5), c(1.6, 0.5), c(1.6, 1.5))) {
    values <- modifyList(species_values, list(b_A = cross[1], a_B = cross[2]))
    capacities <- carrying_capacities(values)
    crowding <- cross * rev(capacities)
    kernels <- Map(c(0.5, -0.3), c(0.9, 1.6) * exp(-0.01 * crowding), f = function(s, seeds) {
      plain_survival(s) + plain_births(seeds)
    })
    rare <- invasion_growth(competitors(values = values))
    expect_named(rare, c("species", "log_lambda", "se"))
    expect_equal(rare$log_lambda, log(vapply(kernels, plain_radius, 0)), tolerance = 1e-8)
    expect_identical(rare$log_lambda > 0, crowding < capacities)
    expect_identical(rare$se, c(0, 0))
  }
})

ricker_pair <- function(r) {
  flows <- alist(a_a = exp(r - n_a_t - n_b_t), b_b = 0.2 + 0.9 * exp(-n_b_t - 0.5 * n_a_t))
  compartments(flows, list(r = r), c(a = 0.3, b = 0.1))
}

test_that("a resident that cycles is followed along its cycle, and chaos has an error", {
  along <- function(r, steps) {
    sizes <- Reduce(function(a, step) a * exp(r - a), seq_len(2 * steps), 0.3, accumulate = TRUE)
    mean(log(0.2 + 0.9 * exp(-0.5 * tail(sizes, steps))))
  }
  expect_equal(invasion_growth(ricker_pair(2.3))$log_lambda[2], along(2.3, 1000), tolerance = 1e-8)
  expect_gt(abs(along(2.3, 1000) - log(0.2 + 0.9 * exp(-0.5 * 2.3))), 0.01)
  chaotic <- invasion_growth(ricker_pair(3), iterations = 8000)
  expect_gt(chaotic$se[2], 0)
  expect_lt(abs(chaotic$log_lambda[2] - along(3, 20000)), 4 * chaotic$se[2] + 1e-3)
})

test_that("a rare infection grows as the SIR threshold says, however its rate is written", {
  forces <- alist(1 - exp(-beta * n_i_t), beta * n_i_t, 1 - exp(-200 * beta * n_i_t / (n_s_t + n_i_t + n_r_t)))
  for (force in forces) {
    flows <- list(
      s_s = bquote(0.8 * (1 - .(force)) + 0.4 / (1 + n_s_t / 200)), s_i = bquote(0.8 * .(force)),
      i_i = 0.5, i_r = 0.3, r_r = 0.7, r_s = 0.1
    )
    model <- compartments(flows, list(beta = 0.002), c(s = 50, i = 0, r = 0))
    rare <- invasion_growth(model)
    expect_equal(rare$log_lambda, log(c(1.2, 0.5 + 0.8 * 0.002 * 200, 0.7)), tolerance = 1e-6)
    expect_identical(rare$rare_too, c("r, i", "", "i"))
  }
  infected <- function(ipm) invasion_growth(ipm)$log_lambda[2]
  expect_equal(find_threshold(model, "beta", c(0.001, 0.004), infected, 0), 0.5 / 160, tolerance = 1e-6)
})

test_that("the exposed and the infectious are rare together", {
  flows <- alist(
    s_s = 0.8 * exp(-0.004 * n_i_t) + 0.4 / (1 + n_s_t / 200), s_e = 0.8 * (1 - exp(-0.004 * n_i_t)),
    e_e = 0.3, e_i = 0.5, i_i = 0.6
  )
  rare <- invasion_growth(compartments(flows, list(), c(s = 50, e = 1, i = 1)))
  outbreak <- log(plain_radius(rbind(c(0.3, 0.8 * 0.004 * 200), c(0.5, 0.6))))
  expect_equal(rare$log_lambda, c(log(1.2), outbreak, outbreak), tolerance = 1e-6)
})

test_that("a rate that cancels at tiny populations is still right", {
  flows <- alist(h_h = 2 / (1 + n_h_t / 100) * exp(-0.03 * n_p_t), p_p = n_h_t * (1 - exp(-0.03 * n_p_t)) / n_p_t)
  rare <- invasion_growth(compartments(flows, list(), c(h = 10, p = 1)))
  expect_equal(rare$log_lambda, log(c(2, 3)), tolerance = 1e-6)
})

test_that("in varying years it matches plain matrices on the same years, and its error allows for spells", {
  model <- competitors_by_year()
  years <- with_seed(1, sample(2, 200, replace = TRUE))
  n <- matrix(1, 30, 2)
  growth <- vapply(years, FUN.VALUE = 0, function(year) {
    n[, 1] <<- proportions(n[, 1])
    n <<- competitors_step(n, c(-0.8, 0.8)[year], present = 0:1)
    log(sum(n[, 1]))
  })
  expect_equal(invasion_growth(model, kernel_seq = years)$log_lambda[1], mean(growth[-(1:20)]), tolerance = 1e-10)

  spells <- matrix(c(0.98, 0.02, 0.02, 0.98), 2, dimnames = list(1:2, 1:2))
  runs <- lapply(1:20, function(seed) invasion_growth(model, 3000, kernel_seq = spells, seed = seed))
  ratio <- sd(vapply(runs, function(run) run$log_lambda[1], 0)) / mean(vapply(runs, function(run) run$se[1], 0))
  expect_true(ratio > 0.5 && ratio < 1.6)
  expect_identical(invasion_growth(model, 3000, kernel_seq = spells, seed = 1), runs[[1]])
})

test_that("a delay gives Euler and Lotka's root, and seasons their product", {
  flows <- alist(
    s_s = 0.8 * exp(-0.004 * n_i_t) + 0.4 / (1 + n_s_t / 200), s_i = 0.8 * (1 - exp(-0.004 * n_i_t)), i_i = 0.6
  )
  latent <- define_delay(compartments(flows, list(), c(s = 50, i = 0)), s_i = 2)
  root <- uniroot(function(rate) 0.6 / rate + 0.64 / rate^3 - 1, c(1, 2), tol = 1e-12)$root
  expect_equal(invasion_growth(latent)$log_lambda, log(c(1.2, root)), tolerance = 1e-6)

  kernels <- list(P_sp_season = do.call(substitute, list(competing_kernels$P_sp, list(year = quote(season / 2)))))
  kernels$F_sp_season <- competing_kernels$F_sp
  model <- define_seasons(indexed_community(kernels, c("dd", "det"), sets = list(season = 1:2)), "season")
  n <- matrix(1, 30, 2)
  for (step in 1:200) {
    n[, 1] <- proportions(n[, 1])
    n <- competitors_step(competitors_step(n, 0.5, present = 0:1), 1, present = 0:1)
  }
  expect_equal(invasion_growth(define_species(model, "sp"))$log_lambda[1], log(sum(n[, 1])), tolerance = 1e-8)
})

test_that("crowding may be lagged, but not a rare species' own increase", {
  pair <- function(flow) {
    compartments(list(a_a = flow, b_b = quote(3 / (1 + lagged(n_b_t, 1)))), list(), c(a = 1, b = 1))
  }
  crowded <- pair(quote(0.5 + 2 / (1 + lagged(n_a_t, 2) + lagged(n_b_t, 1))))
  expect_equal(invasion_growth(crowded)$log_lambda, log(c(0.5 + 2 / 3, 3)), tolerance = 1e-8)
  late <- pair(quote(0.5 + 2 * lagged(n_a_t, 2) / n_a_t / (1 + n_a_t + n_b_t)))
  expect_error(invasion_growth(late), "define_delay", class = "ipmrs_not_built")
})

test_that("it is a metric, by parameter set", {
  kernels <- list(P_sp_site = do.call(substitute, list(competing_kernels$P_sp, list(year = quote(y_site)))))
  kernels$F_sp_site <- quote(
    f_sp * exp(-0.01 * (a_sp * sum(n_z_A_site_t) + b_sp * sum(n_z_B_site_t))) * dnorm(z_2, 0, 0.7)
  )
  values <- c(species_values, y_dry = 0, y_wet = 0.4)
  sites <- indexed_community(kernels, c("dd", "det"), values, list(site = c("dry", "wet")), "n_z_sp_site")
  rare <- invasion_growth(define_species(sites, "sp"))
  swept <- sweep_parameters(competitors(), list(year = c(0, 0.4)), "invasion_growth")
  expect_equal(rare$log_lambda[order(rare$site, rare$species)], swept$log_lambda, tolerance = 1e-8)
  expect_identical(swept$species, c("A", "B", "A", "B"))
})

test_that("it says what it cannot do", {
  expect_error(invasion_growth(example_proto_ipm()), "define_species", class = "ipmrs_wrong_model")
  expect_error(invasion_growth(competitors(), kernel_seq = "internal"), class = "ipmrs_bad_argument")
  unbounded <- compartments(alist(a_a = 1.2, b_b = 1.1 / (1 + n_b_t)), list(), c(a = 1, b = 1))
  expect_warning(rare <- invasion_growth(unbounded), "`b`", class = "ipmrs_unbounded_residents")
  expect_equal(rare$log_lambda, c(log(1.2), NA))
})
