# It takes one size and one rate, so it fails on anything else.
one_season <- function(start, rate) {
  stopifnot(length(start) == 1L, length(rate) == 1L)
  for (day in 1:4) start <- start + rate * (2.5 - start)
  start
}

seasonal <- function(mean, ...) {
  growth <- bquote(dnorm(z_2, .(substitute(mean)), g_sd))
  do.call(analysis_plant, list(g = growth, data = list(k = 0.1), ...))
}

test_that("a function is called on the mesh points, once for all steps", {
  sizes <- 0
  grown <- function(z, rate) {
    sizes <<- sizes + length(z)
    vapply(z, one_season, 0, rate)
  }
  type <- c("simple", "dd", "det")
  ipm <- make_ipm(seasonal(by_size(grown(z_1, k)), type = type), usr_funs = list(grown = grown), iterations = 20)
  expect_identical(sizes, 31)
  plain <- make_ipm(seasonal(2.5 + (z_1 - 2.5) * (1 - k)^4, type = type), iterations = 20)
  expect_equal(ipm$pop_state, plain$pop_state)
})

test_that("it works with rules, sweeps, sensitivities and environments, and without the compiler", {
  with_season <- function(model) update(model, usr_funs = list(one_season = one_season))
  for (rule in integration_rules) {
    model <- with_season(seasonal(by_size(sapply(z_1, one_season, k)), rule = rule))
    plain <- seasonal(2.5 + (z_1 - 2.5) * (1 - k)^4, rule = rule)
    rows <- data.frame(k = c(0.05, 0.2, 0.2), s0 = 1:3)
    expect_equal(sweep_parameters(model, rows)$lambda, sweep_parameters(plain, rows)$lambda, label = rule)
  }
  slopes <- function(model) parameter_sensitivity(make_ipm(model))$sensitivity
  expect_equal(slopes(model), slopes(plain), tolerance = 1e-6)
  expect_equal(withr::with_options(list(ipmrs.compile = FALSE), analysis_lambda(model)), analysis_lambda(plain))

  type <- c("simple", "di", "stoch", "param")
  varying <- list(
    seasonal(by_size(sapply(z_1, one_season, e)), type = type), seasonal(2.5 + (z_1 - 2.5) * (1 - e)^4, type = type)
  )
  runs <- lapply(varying, function(model) {
    model <- with_season(define_env_state(model, e = runif(1, 0, 0.2)))
    list(withr::with_seed(1, make_ipm(model, iterations = 30))$pop_state, simulate(model, 2, 1, 10)$log_size)
  })
  expect_equal(runs[[1L]][[1L]], runs[[2L]][[1L]])
  expect_equal(runs[[1L]][[2L]], runs[[2L]][[2L]])
})

test_that("code that mixes sizes or draws is refused", {
  expect_error(make_ipm(seasonal(by_size(z_1 - median(z_1)))), "`g` of kernel `P`", class = "ipmrs_not_by_size")
  expect_error(make_ipm(seasonal(by_size(jitter(z_1, amount = 1e-9)))), class = "ipmrs_not_by_size")
  expect_error(make_ipm(seasonal(by_size(range(z_1)))), class = "ipmrs_not_by_size")
  expect_error(make_ipm(seasonal(by_size(z_1 + unknown))), "unknown", class = "ipmrs_unknown_name")
})
