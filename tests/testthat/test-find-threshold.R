test_that("the threshold of fecundity is minus the log of R0", {
  kernels <- lapply(make_ipm(analysis_plant())$sub_kernels, function(kernel) matrix(c(kernel), 30))
  r0 <- max(Mod(eigen(kernels$F %*% solve(diag(30) - kernels$P))$values))
  expect_equal(find_threshold(analysis_plant(), "b0", c(2, -5)), -1.5 - log(r0), tolerance = 1e-10)
  expect_equal(find_threshold(analysis_plant(), "b0", c(-5, 2), "log_lambda"), -1.5 - log(r0), tolerance = 1e-10)
  total <- function(ipm) sum(ipm$sub_kernels$F)
  expect_equal(find_threshold(analysis_plant(), "b0", c(-5, 2), total, 2 * sum(kernels$F)), -1.5 + log(2))
})

test_that("a stochastic model's log growth rate is brought to zero", {
  value <- find_threshold(analysis_years(), "b1", c(-1, 1), nsim = 2, iterations = 30, seed = 1)
  expect_lt(abs(lambda(simulate(with_parameters(analysis_years(), c(b1 = value)), 2, 1, 30))), 1e-10)
})

test_that("each parameter set has its own threshold", {
  proto <- define_pop_state(analysis_years(c("simple", "di", "det")), n_z_yr = rep(1, 30))
  values <- find_threshold(proto, "b1", c(-0.3, 1), target = 1.4)
  expect_named(values, paste0("lambda_", 1:3))
  expect_equal(lambda(make_ipm(with_parameters(proto, c(b1 = values[[2]]))))[[2]], 1.4)
  expect_warning(values <- find_threshold(proto, "b0_2", c(-5, 2)), class = "ipmrs_no_threshold")
  expect_identical(unname(is.na(values)), c(TRUE, FALSE, TRUE))
})

test_that("no crossing, a jump and bad arguments are reported", {
  proto <- analysis_plant()
  expect_error(find_threshold(proto, "b0", c(1, 2)), "either side", class = "ipmrs_no_threshold")
  expect_error(find_threshold(proto, "g_sd", c(-1, 2)), "g_sd", class = "ipmrs_no_threshold")
  expect_warning(find_threshold(analysis_plant(b = 2 * (b0 > 0)), "b0", c(-1, 2)), class = "ipmrs_threshold_jump")
  expect_error(find_threshold(proto, "b00", 0:1), class = "ipmrs_unknown_parameter")
  expect_error(find_threshold(proto, "b0", 1), class = "ipmrs_bad_argument")
  expect_error(find_threshold(proto, "b0", 0:1, target = NA), class = "ipmrs_bad_argument")
  expect_error(find_threshold(proto, "b0", 0:1, c("lambda", "log_lambda")), class = "ipmrs_bad_metric")
})

test_that("the default target of a log growth rate is zero, under any label", {
  solve <- function(metric) find_threshold(analysis_plant(), "b0", c(-3, 1), metric)
  expect_equal(solve(list(r = "log_lambda")), solve("lambda"))
})

test_that("the growth rate of a crowded population is no guide to a threshold or an interval", {
  crowded <- dynamics_model(plogis(z_1 - 1), b * exp(0.3 * z_1 - 0.01 * sum(n_z_t)), data = list(b = 1))
  expect_warning(find_threshold(crowded, "b", c(0.01, 2)), class = "ipmrs_regulated_growth")
  expect_warning(confint(crowded, method = "draws", n = 3, se = c(b = 0.1), seed = 1), class = "ipmrs_regulated_growth")
  expect_warning(parameter_sensitivity(find_equilibrium(crowded), cycle = 1:2), class = "ipmrs_unused_argument")
  by_shares <- dynamics_model(plogis(z_1 - 1), b * sum(w * n_z_t) / sum(n_z_t), w = plogis(z_1), data = list(b = 1))
  parameters(by_shares) <- list(b = expect_silent(find_threshold(by_shares, "b", c(0.01, 3))))
  expect_equal(find_equilibrium(by_shares)$lambda, 1, tolerance = 1e-4)
})

test_that("a threshold compiles its model once, whatever the named metric", {
  counted <- 0L
  original <- session_sweep
  counting <- function(...) {
    counted <<- counted + 1L
    original(...)
  }
  utils::assignInNamespace("session_sweep", counting, "ipmrs")
  withr::defer(utils::assignInNamespace("session_sweep", original, "ipmrs"))
  for (metric in c("lambda", "log_lambda", "net_reproductive_rate", "generation_length")) {
    measure <- metric_function(metric)
    target <- unname(measure(make_ipm(with_parameters(analysis_plant(), c(b0 = -1.23)))))
    counted <- 0L
    expect_equal(find_threshold(analysis_plant(), "b0", c(-3, 0), metric, target), -1.23, tolerance = 1e-9)
    expect_identical(counted, 1L)
  }
})
