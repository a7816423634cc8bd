# Both years' kernels are multiples of one of rank one, so a step's log growth is that of the kernel, plus or minus `d`.
two_years <- function(d = 0.4) {
  kernel <- analysis_kernel("K_yr", exp(a + d_yr) * dnorm(z_2, 1.5, 1))
  type <- c("simple", "di", "stoch", "kern")
  analysis_proto(list(kernel), list(a = 0, d_1 = d, d_2 = -d), type, c(-3, 6, 12), indices = list(yr = 1:2))
}

interval_of <- function(model, ...) sweep_quietly(confint(model, ..., se = c(a = 1e-4)))

test_that("the limits of a stochastic growth rate hold the error of the run, by every route", {
  ipm <- withr::with_seed(1, make_ipm(two_years(), iterations = 4000, kernel_seq = "internal"))
  right <- 0.4 / sqrt(3600)
  for (limits in list(
    interval_of(ipm), interval_of(ipm, method = "draws", n = 20),
    interval_of(two_years(), method = "draws", n = 20, iterations = 4000, seed = 1),
    interval_of(two_years(), method = "draws", n = 20, iterations = 100, nsim = 40, seed = 1)
  )) {
    expect_equal(unname(attr(limits, "run_se")) / right, 1, tolerance = 0.3)
    expect_equal(diff(c(limits)) / attr(limits, "run_se")[[1]], 4, tolerance = 0.03)
  }
  expect_output(print(limits), "run_se.*include the error of the run")
  expect_null(attr(interval_of(analysis_plant(data = list(a = 1))), "run_se"))
})

test_that("any other metric is measured in other runs, also where the years were given", {
  growth <- function(ipm) lambda(ipm, log = TRUE)
  for (years in list("internal", withr::with_seed(1, sample(2, 1000, TRUE)))) {
    ipm <- withr::with_seed(1, make_ipm(two_years(), iterations = 1000, kernel_seq = years))
    expect_equal(unname(attr(interval_of(ipm, growth, seed = 1), "run_se")) / (0.4 / 30), 1, tolerance = 0.4)
  }
})

test_that("long spells widen the error, and warn where the run is too short", {
  spells <- matrix(c(0.98, 0.02, 0.02, 0.98), 2)
  expect_warning(lambda(simulate(two_years(), seed = 1, kernel_seq = spells)), class = "ipmrs_short_run")
  long <- expect_no_warning(lambda(simulate(two_years(), seed = 1, iterations = 10000, kernel_seq = spells)))
  expect_equal(attr(long, "se") / (0.4 * sqrt(49 / 9000)), 1, tolerance = 0.2)
})

test_that("a transient is warned of, and is within the limits", {
  kernels <- list(
    analysis_kernel("P_yr", exp(a + d_yr) * 0.9 * plogis(2.5 + 0.3 * z_1) * dnorm(z_2, 0.12 + 0.97 * z_1, 0.3)),
    analysis_kernel("F_yr", exp(a + d_yr) * 0.9 * exp(-5.5 + 0.8 * z_1) * dnorm(z_2, -1, 0.4))
  )
  data <- list(a = 0, d_1 = 0.001, d_2 = -0.001)
  slow <- analysis_proto(kernels, data, c("simple", "di", "stoch", "kern"), c(-3, 6, 24), indices = list(yr = 1:2))
  ipm <- withr::with_seed(1, make_ipm(slow, iterations = 60, kernel_seq = "internal"))
  truth <- log(lambda(unclass(ipm$sub_kernels$P_1 + ipm$sub_kernels$F_1)[, ])) - 0.001
  expect_warning(lambda(simulate(slow, 20, seed = 1, from = "newborn")), "not settled")
  limits <- suppressWarnings(interval_of(ipm))
  expect_gt(abs(attr(limits, "estimate") - truth), 5e-4)
  expect_true(limits[1] < truth && truth < limits[2])
})

test_that("draws count by their weights", {
  values <- data.frame(a = rep(c(-0.5, 0.2), each = 5), .log_weight = rep(log(c(1, 3)), each = 5))
  runs <- simulate(two_years(0), 2, seed = 1, iterations = 20, values = values)
  expect_equal(tail(extinction_risk(runs, 0.01)$probability, 1), 0.25)
  expect_equal(c(lambda(runs)), 0.25 * -0.5 + 0.75 * 0.2, tolerance = 1e-3)
  expect_equal(mean(values$a[runs$row[even_replicates(runs)]] < 0), 0.25)

  draws <- list(draws = cbind(a = c(-1, 1)), weights = c(1, 3))
  model <- structure(with_parameters(two_years(), c(a = 0.5)), estimates = list(counts = draws))
  drawn <- sweep_quietly(parameter_draws(model, 2000, seed = 1))$a
  expect_setequal(drawn, c(-1, 1))
  expect_equal(mean(drawn), 0.5, tolerance = 0.1)
})

test_that("the first fall below a threshold does not narrow the band of a risk", {
  sizes <- replace(matrix(0, 2, 2000), 2L, -Inf)
  limits <- extinction_risk(new_simulation(list(log_size = sizes, row = rep(1:200, each = 10)), NULL, 1L), 0.5)
  expect_equal(limits$probability, c(0, 1 / 2000))
  expect_gte(limits$upper[2L], limits$upper[1L])
})
