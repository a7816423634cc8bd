test_that("the delta method matches finite differences, and splits the variance", {
  proto <- sweep_fitted()
  slopes <- stats::setNames(analysis_differences(proto), model_parameters(proto)$parameter)
  part <- function(name) {
    own <- slopes[startsWith(names(slopes), paste0(name, "["))]
    fit <- parameters(proto)[[name]]
    coefficients <- own[seq_along(coef(fit))]
    drop(coefficients %*% vcov(fit) %*% coefficients) + sum(own[-seq_along(coef(fit))]^2) * sigma(fit)^2 / 2 / 298
  }
  parts <- c(surv = part("surv"), grow = part("grow"), b0 = (0.1 * slopes[["b0"]])^2)
  expect_message(limits <- confint(make_ipm(proto), level = 0.9, se = c(b0 = 0.1)), class = "ipmrs_held_fixed")
  expect_identical(dimnames(limits), list("lambda", c("5 %", "95 %")))
  expect_equal(c(limits), analysis_lambda(proto) + qnorm(c(0.05, 0.95)) * sqrt(sum(parts)), tolerance = 1e-8)
  expect_identical(attr(limits, "variance")$source, names(sort(-parts)))
  expect_equal(attr(limits, "variance")$variance, unname(rev(sort(parts))), tolerance = 1e-7)
  expect_true("g_sd" %in% attr(limits, "fixed"))
  expect_output(print(limits), "delta method.*Variance of lambda.*Held fixed")
})

test_that("draws give the quantiles of a sweep, and agree with the delta method", {
  proto <- sweep_fitted()
  drawn <- sweep_quietly(confint(proto, method = "draws", n = 3000, seed = 1))
  swept <- sweep_parameters(proto, sweep_quietly(parameter_draws(proto, 3000, seed = 1)))
  expect_equal(c(drawn), unname(quantile(swept$lambda, c(0.025, 0.975))))
  delta <- sweep_quietly(confint(proto))
  expect_equal(attr(drawn, "se") / attr(delta, "se"), c(lambda = 1), tolerance = 0.05)
  expect_equal(attr(drawn, "variance")$share, attr(delta, "variance")$share, tolerance = 0.05)
  withr::local_pdf(NULL)
  for (limits in list(drawn, delta)) {
    plot(limits)
    expect_true(par("usr")[1] < limits[1] && limits[2] < par("usr")[2])
    expect_identical(plot(limits, type = "variance"), limits)
  }
})

test_that("each number of each metric and parameter set has a row", {
  total <- function(ipm) data.frame(age = 1:2, total = 1:2 * sum(ipm$sub_kernels$F))
  ipm <- make_ipm(analysis_plant())
  for (method in c("delta", "draws")) {
    arguments <- c(list(ipm, list("log_lambda", total), 0.95, method), if (method == "draws") 20)
    limits <- sweep_quietly(do.call(confint, c(arguments, list(se = c(b0 = 0.1), seed = 1))))
    expect_identical(rownames(limits), c("log_lambda", "total[1]", "total[2]"))
    expect_equal(limits[3, ], 2 * limits[2, ], tolerance = 1e-6)
  }
  sets <- define_pop_state(analysis_years(c("simple", "di", "det")), n_z_yr = rep(1, 30))
  errors <- attr(sweep_quietly(confint(sets, se = c(s0_2 = 0.1, b0_2 = 0.1))), "se")
  expect_identical(errors > 0, c(lambda_1 = FALSE, lambda_2 = TRUE, lambda_3 = FALSE))
})

test_that("a stochastic model's interval is for its log growth rate", {
  ipm <- withr::with_seed(1, make_ipm(analysis_years(), iterations = 200, kernel_seq = "internal"))
  delta <- sweep_quietly(confint(ipm, se = c(b1 = 0.01)))
  drawn <- sweep_quietly(confint(ipm, method = "draws", n = 10, se = c(b1 = 0.01), seed = 1))
  expect_identical(attr(delta, "estimate"), c(log_lambda = lambda(ipm, log = TRUE)[[1]]))
  expect_equal(attr(drawn, "estimate"), attr(delta, "estimate"))
  expect_equal(attr(drawn, "variance")$variance / attr(delta, "se")[[1]]^2, 1, tolerance = 0.05)
})

test_that("failed draws and bad arguments are reported", {
  run <- function(...) {
    limits <- function() sweep_quietly(confint(analysis_plant(), ..., se = c(g_sd = 0.5), seed = 1))
    suppressWarnings(limits(), classes = c("ipmrs_coarse_mesh", "ipmrs_excess_survival"))
  }
  expect_warning(limits <- run(method = "draws", n = 100), "bias", class = "ipmrs_failed_rows")
  expect_false(anyNA(limits))
  expect_error(run(level = 95), class = "ipmrs_bad_argument")
  expect_error(run(method = "draw"), class = "ipmrs_bad_argument")
  expect_error(run(nsim = 5), class = "ipmrs_bad_argument")
})

test_that("the delta method refuses a sequence that a deterministic model would ignore", {
  ipm <- make_ipm(analysis_years(c("simple", "di", "det")))
  pipeline_refuses(sweep_quietly(confint(ipm, se = c(s1 = 0.1), kernel_seq = "internal")), "bad_argument", "draws")
})

test_that("the delta method says that it cannot see a threshold", {
  model <- compat_simple(formula = 0.2 - 0.1 * (z_1 > legal), data_list = list(legal = 2))
  expect_warning(confint(model, se = c(legal = 0.5)), "legal", class = "ipmrs_flat_parameter")
})

test_that("an equilibrium's interval comes by way of its model", {
  model <- dynamics_model(0.5, births * exp(-sum(n_z_t) / 100), data = list(births = 2))
  expect_error(confint(find_equilibrium(model)), "find_equilibrium\\(ipm\\)", class = "ipmrs_bad_argument")
  found <- confint(model, function(ipm) find_equilibrium(ipm)$size, se = c(births = 0.1))
  expect_equal(unname(attr(found, "se")), 100 * 0.1 / 2, tolerance = 1e-5)
})

test_that("shares that were counted together have a multinomial covariance", {
  census <- transform(census_simulate(), stage = ifelse(is.na(size), NA, "continuous"), number = 1)
  census$stageNext <- ifelse(is.na(census$sizeNext), "dead", "continuous")
  bank <- data.frame(
    size = NA, sizeNext = c(NA, NA, 0.5, NA), surv = c(1, 1, 1, 0), fec0 = NA, fec1 = NA,
    stage = "bank", number = c(10, 10, 10, 5), stageNext = c("bank", "dormant", "continuous", "dead")
  )
  fit <- census_fit(
    rbind(census, bank), fecundity = list(fec0 ~ size, fec1 ~ size), offspring_to = list(bank = 0.05),
    stages = list(dormant = list(bank = 0.5)), offspring_size = list(bank = c(mean = 0.6, sd = 0.5))
  )
  # The shares are among the 30 that survived.
  expect_equal(vcov(fit)["bank_to_bank", "bank_to_continuous"], -(10 / 30)^2 / 30)
  interval <- sweep_quietly(confint(census_model(fit), function(ipm) sum(ipm$sub_kernels$P_bank_to_dormant)))
  expect_equal(unname(attr(interval, "se")), sqrt(10 / 35 * 25 / 35 / 35), tolerance = 1e-6)
})

test_that("a census fit stands for its model", {
  fit <- census_fit()
  suppressMessages({
    expect_identical(confint(fit, level = 0.9), confint(as_proto_ipm(fit), level = 0.9))
    expect_identical(simulate(fit, 1, 1, 3), simulate(as_proto_ipm(fit), 1, 1, 3))
  })
})
