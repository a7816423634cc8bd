ricker_model <- function(phi) {
  dynamics_model(plogis(z_1 - 1), phi * exp(0.3 * z_1 - b * sum(n_z_t)), data = list(phi = phi, b = 0.01))
}
ricker_survival <- plogis(dynamics_z - 1)
ricker_r0 <- dynamics_r0(ricker_survival, exp(0.3 * dynamics_z))

test_that("stable and unstable equilibria have their closed form and the Jacobian's radius", {
  for (phi in c(2, 300)) {
    found <- find_equilibrium(ricker_model(phi))
    expect_equal(found$size, 100 * log(phi * ricker_r0), tolerance = 1e-11)
    n <- found$pop_state$n_z
    births <- exp(0.3 * dynamics_z) / ricker_r0
    whole <- dynamics_matrix(ricker_survival, births)
    expect_equal(as.vector(whole %*% n), n, tolerance = 1e-11)
    radius <- dynamics_radius(whole - 0.01 * sum(births * n) * dynamics_recruits)
    expect_equal(found$radius, radius, tolerance = 1e-7)
    expect_identical(found$stable, phi == 2)
  }
  expect_output(print(found), "unstable, oscillating")
})

test_that("the kernels at equilibrium can be analysed, and the equilibrium has sensitivities", {
  found <- find_equilibrium(make_ipm(ricker_model(2), iterations = 2))
  expect_equal(net_reproductive_rate(found$ipm), 1, tolerance = 1e-10)
  expect_equal(right_ev(found$ipm)$z_w, found$pop_state$n_z / found$size)
  expect_equal(lambda(found), 1)
  expect_identical(parameter_sensitivity(found$ipm)$parameter, c("phi", "b"))
  expect_equal(parameter_sensitivity(found)$sensitivity, c(100 / 2, -found$size / 0.01), tolerance = 1e-7)
  expect_equal(parameter_sensitivity(found, "net_reproductive_rate", "phi")$sensitivity, 0, tolerance = 1e-7)
  expect_equal(lambda(unserialize(serialize(found, NULL))$ipm), c(lambda = 1))
  expect_error(life_expectancy(found), "\\$ipm", class = "ipmrs_bad_argument")
})

test_that("crowding by size, also in code left to R, agrees with a long run", {
  shade <- function(n) rev(cumsum(rev(n)))
  model <- dynamics_model(plogis(z_1 - 0.02 * shade(n_z_t)), exp(0.3 * z_1 - 0.001 * sum(n_z_t * exp(z_1[1:20] / 2))))
  found <- find_equilibrium(model)
  expect_true(found$stable)
  expect_equal(found$pop_state$n_z, make_ipm(model, iterations = 250)$pop_state$n_z[, 251], tolerance = 1e-8)
})

test_that("extinction is reported, and so is growth without bound", {
  expect_warning(found <- find_equilibrium(ricker_model(0.1)), class = "ipmrs_extinction")
  expect_identical(found$size, 0)
  expect_true(found$stable)
  expect_equal(found$lambda, dynamics_radius(dynamics_matrix(ricker_survival, 0.1 * exp(0.3 * dynamics_z))))
  expect_output(print(found), "Extinction is the only")
  expect_error(find_equilibrium(dynamics_model(0.5, 2 + 1 / (1 + sum(n_z_t)))), class = "ipmrs_no_equilibrium")
  expect_error(find_equilibrium(dynamics_model(0.5, ifelse(sum(n_z_t) > 50, 0.1, 2))), class = "ipmrs_not_converged")
})

test_that("an Allee effect gives two equilibria, even when they are close", {
  for (height in c(3, 1.001)) {
    peak <- height * exp(1) / dynamics_r0(0.5, 1)
    model <- dynamics_model(0.5, peak * N * exp(-N), N = sum(n_z_t) / 55, data = list(peak = peak))
    root <- function(interval) 55 * uniroot(function(x) height * x * exp(1 - x) - 1, interval, tol = 1e-13)$root
    found <- find_equilibrium(model)
    expect_equal(found$sizes, c(root(c(0, 1)), root(c(1, 9))), tolerance = 1e-9)
    expect_identical(found$size, found$sizes[2])
    threshold <- find_equilibrium(model, from = rep(0.1, 20))
    expect_equal(threshold$size, found$sizes[1])
    expect_false(threshold$stable)
  }
})

test_that("a narrow range of growth is not taken for extinction", {
  found <- find_equilibrium(dynamics_model(0.5, 0.01 + 3 * exp(-((sum(n_z_t) - 550) / 80)^2)))
  expect_equal(found$sizes, 550 + c(-80, 80) * sqrt(-log((1 / dynamics_r0(0.5, 1) - 0.01) / 3)))
})

test_that("crowding by one stage alone, which is very sharp at great sizes, gives one equilibrium", {
  found <- find_equilibrium(dynamics_stages(list(
    F = list(quote(2 * exp(-n_young_t / 100)), "old", "young"),
    G = list(0.5, "young", "old"), P = list(0.6, "old", "old")
  )))
  expect_equal(found$sizes, 100 * log(2.5) * 2.25)
})

test_that("a rate that turns negative just beyond the equilibrium does not hide it", {
  found <- find_equilibrium(dynamics_model(0.5, 20 * (1 - sum(n_z_t) / 700)))
  expect_equal(found$size, 700 * (1 - 1 / dynamics_r0(0.5, 20)), tolerance = 1e-11)
})

test_that("each parameter set has its own equilibrium", {
  model <- dynamics_model(
    plogis(z_1 - 1), phi_site * exp(0.3 * z_1 - 0.01 * sum(n_z_site_t)),
    data = list(phi_a = 2, phi_b = 300, phi_c = 0.1), sets = list(site = c("a", "b", "c")), start = "n_z_site"
  )
  expect_warning(found <- find_equilibrium(model), "\"c\"", class = "ipmrs_extinction")
  expect_equal(found$size, c(100 * log(c(a = 2, b = 300) * ricker_r0), c = 0))
  expect_identical(found$stable, c(a = TRUE, b = FALSE, c = TRUE))
  withr::local_pdf(NULL)
  expect_invisible(plot(found))
})

test_that("parameter sets that crowd one another are solved together", {
  model <- dynamics_model(
    plogis(z_1 - 1), phi_site * exp(0.3 * z_1 - 0.01 * sum(n_z_site_t) - 0.002 * sum(n_z_a_t)),
    data = list(phi_a = 2, phi_b = 3), sets = list(site = c("a", "b")), start = "n_z_site"
  )
  a <- log(2 * ricker_r0) / 0.012
  expect_equal(find_equilibrium(model)$size, c(a = a, b = 100 * (log(3 * ricker_r0) - 0.002 * a)))
})

test_that("species coexist, exclude and eat one another", {
  rivals <- function(a) {
    dynamics_stages(list(
      X = list(quote(exp(1 - n_x_t - a * n_y_t)), "x", "x"), Y = list(quote(exp(0.8 - n_y_t - 0.5 * n_x_t)), "y", "y")
    ), list(a = a))
  }
  expect_equal(unname(unlist(find_equilibrium(rivals(0.5))$pop_state)), solve(diag(2) / 2 + 0.5, c(1, 0.8)))
  expect_equal(find_equilibrium(rivals(1.5))$pop_state, list(n_x = 0, n_y = 0.8))
  eaten <- find_equilibrium(dynamics_stages(list(
    X = list(quote(exp(1 - n_x_t - n_y_t)), "x", "x"), Y = list(quote(1.6 * n_x_t), "y", "y")
  )))
  expect_equal(eaten$pop_state, list(n_x = 0.625, n_y = 0.375))
  expect_equal(eaten$radius, dynamics_radius(rbind(c(0.375, -0.625), c(0.6, 1))), tolerance = 1e-7)
})

test_that("two sexes have a growth rate and a stable structure", {
  births <- quote(k * n_m_t / (n_m_t + n_f_t))
  kernels <- list(
    P_f = list(0.7, "f", "f"), P_m = list(quote(s), "m", "m"),
    F_f = list(births, "f", "f"), F_m = list(births, "f", "m")
  )
  step <- function(n, s = 0.4) c(0.7, s) * n + 1.5 * prod(n) / sum(n)
  shares <- function(s = 0.4) Reduce(function(n, i) proportions(step(n, s)), 1:300, c(1, 1))
  rate <- function(s) sum(step(shares(s), s))
  found <- find_equilibrium(dynamics_stages(kernels, list(k = 1.5, s = 0.4)))
  expect_true(found$frequency_dependent && found$stable && is.na(found$size))
  expect_equal(unname(unlist(found$pop_state)), shares(), tolerance = 1e-11)
  expect_equal(found$lambda, rate(0.4), tolerance = 1e-11)
  moved <- function(by) proportions(step(shares() + c(by, -by)))[1]
  expect_equal(found$radius, abs(moved(1e-6) - moved(-1e-6)) / 2e-6, tolerance = 1e-6)
  slope <- (rate(0.40001) - rate(0.39999)) / 2e-5
  expect_equal(parameter_sensitivity(found, parameters = "s")$sensitivity, slope, tolerance = 1e-7)
  expect_error(parameter_sensitivity(found, "size"), class = "ipmrs_wrong_model")
  expect_output(print(found), "Frequency-dependent")
})

test_that("models without an equilibrium to find are refused", {
  expect_error(find_equilibrium(example_proto_ipm()), class = "ipmrs_wrong_model")
  expect_error(find_equilibrium(dynamics_model(0.5, t / sum(n_z_t))), class = "ipmrs_wrong_model")
  expect_error(find_equilibrium(dynamics_model(0.5, runif(1) / sum(n_z_t))), class = "ipmrs_not_reproducible")
  expect_error(find_equilibrium(dynamics_model(0.5, unknown / sum(n_z_t))), class = "ipmrs_unknown_name")
  expect_error(find_equilibrium(ricker_model(2), from = "newborn"), class = "ipmrs_bad_start")
})

test_that("an equilibrium is found where a few large individuals make all the seeds", {
  model <- init_ipm("simple", "dd", "det") %>%
    define_kernel(
      "P", (1 - plogis(4 * (z_1 - 6))) * plogis(z_1 - 1) * dnorm(z_2, 1 + 0.6 * z_1, 0.6), "CC", states = list("z")
    ) %>%
    define_kernel(
      "F", 100 * seeds / sum(seeds * n_z_t) * dnorm(z_2, 0, 0.7), "CC",
      seeds = plogis(4 * (z_1 - 6)) * exp(2 * z_1), states = list("z")
    ) %>%
    define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), c("z", "z"), c("z", "z"))) %>%
    define_domains(z = c(-3, 7, 40)) %>%
    define_pop_state(n_z = rep(1, 40))
  iterated <- sum(make_ipm(model, iterations = 500)$pop_state$n_z[, 501])
  expect_equal(find_equilibrium(model)$size, iterated, ignore_attr = TRUE)
})

test_that("the kernels at equilibrium keep their population on another mesh", {
  crowded <- init_ipm("simple", "dd", "det") %>%
    define_kernel(
      "K", (0.5 + 2 / (1 + 0.01 * sum(area * n_z_t))) * dnorm(z_2, 1, 0.7), "CC",
      area = exp(z_1 / 2), states = list("z")
    ) %>%
    define_impl(make_impl_args_list("K", "midpoint", "z", "z")) %>%
    define_domains(z = c(-4, 6, 40)) %>%
    define_pop_state(n_z = rep(1, 40))
  held <- find_equilibrium(crowded)$ipm
  expect_equal(unname(lambda(make_ipm(update(held, domains = list(z = c(-5, 7, 120)))))), 1, tolerance = 1e-4)
  expect_lt(max(check_ipm(held)$value[1:2]), 1e-4)
})

test_that("an argument called t is not the time", {
  model <- dynamics_model(vapply(z_1, function(t) plogis(t - 1), 0), 2 * exp(-sum(n_z_t) / 100))
  expect_equal(find_equilibrium(model)$size, 100 * log(dynamics_r0(plogis(dynamics_z - 1), 2)))
})

test_that("a held population is summed as the model's own is", {
  # The weights have a value in every cell of the grid, but only the population says along which axis they lie.
  model <- dynamics_model(0.5, 2 * exp(-sum(weight * n_z_t) / 100), weight = rep(1, 400))
  found <- find_equilibrium(model)
  expect_equal(found$size, 100 * log(dynamics_r0(0.5, 2)))
  expect_equal(unname(lambda(found$ipm)), 1)
  expect_s3_class(found$ipm, "simple_di_det_ipm")
})
