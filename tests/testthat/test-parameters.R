test_that("new values reach every kernel, and untouched names come first", {
  model <- example_proto_ipm()
  before <- make_ipm(model)
  parameters(model) <- list(f_int = -1.6 + log(2), s_int = -0.5)
  expect_equal(tail(names(parameters(model)), 2), c("f_int", "s_int"))
  expect_equal(as.matrix(make_ipm(model)$sub_kernels$F), 2 * as.matrix(before$sub_kernels$F))
  expect_s3_class(parameters(before), c("ipmr_parameters", "numeric"), exact = TRUE)
})

test_that("vectors, rows and what parameters() gave are accepted", {
  model <- example_proto_ipm()
  parameters(model) <- c(g_sd = 2)
  parameters(model) <- data.frame(r_sd = 3)
  parameters(model)$s_int <- 4
  expect_equal(unlist(parameters(model)[c("g_sd", "r_sd", "s_int")]), c(g_sd = 2, r_sd = 3, s_int = 4))
})

test_that("a name that nothing uses warns, with the nearest", {
  model <- compat_simple(formula = s_yr, name = "P_yr", sets = list(yr = 1:2), data_list = list(s_1 = 1, slope = 1))
  expect_warning(parameters(model) <- list(slpoe = 1), "slope", class = "ipmrs_unused_parameter")
  expect_warning(parameters(model) <- list(s_3 = 1), class = "ipmrs_unused_parameter")
  expect_silent(parameters(model) <- list(s_2 = 3))
  expect_equal(lambda(make_ipm(model)), c(lambda_1 = 4, lambda_2 = 12))
})

test_that("parameters of the environment and of nested lists are reached", {
  rates <- function(model) make_ipm(model, iterations = 2)$pop_state$lambda
  model <- compat_resampled(formula = u * inner$a, data_list = list(inner = list(a = 1)))
  expect_silent(parameters(model) <- list(scale = 2, a = 3))
  expect_equal(rates(model), 4 * 2 * 3 * 1:2)
  expect_equal(unlist(parameters(model)), c(a = 3))

  model <- define_env_state(model, u = climate$level + shift, data_list = list(climate = list(level = 1)))
  expect_silent(parameters(model) <- list(level = 5, shift = 1))
  expect_equal(rates(model), rep(4 * 6 * 3, 2))
})

test_that("bad values are refused", {
  model <- example_proto_ipm()
  expect_error(parameters(model) <- list(1), class = "ipmrs_bad_argument")
  expect_error(parameters(model) <- list(g_sd = 1, g_sd = 2), class = "ipmrs_duplicate_name")
  expect_warning(parameters(model) <- list(g_sd = NA), class = "ipmrs_missing_parameter")
  ipm <- make_ipm(example_proto_ipm())
  expect_error(parameters(ipm) <- list(g_sd = 1), class = "ipmrs_bad_argument")
})

test_that("one number is set by its name in the table", {
  model <- analysis_plant(s = plogis(b[1] + b[2] * z_1), data = list(b = c(0, 1)))
  expect_silent(parameters(model) <- list(`b[2]` = 0.5, `P:g_sd` = 0.9, c0 = 0.3))
  expected <- analysis_plant(s = plogis(0.5 * z_1), g = dnorm(z_2, g0 + g1 * z_1, 0.9), data = list(c0 = 0.3))
  expect_equal(analysis_lambda(model), analysis_lambda(expected))
  expect_identical(model$params$F$params$g_sd, 0.7)
  expect_warning(parameters(model) <- list(`b[3]` = 1), class = "ipmrs_unused_parameter")
})
