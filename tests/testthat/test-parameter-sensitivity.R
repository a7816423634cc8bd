# Compares every derivative with differences, and says which parameters the reverse pass gave up.
sensitivity_inexact <- function(proto) {
  found <- parameter_sensitivity(suppressWarnings(make_ipm(proto, iterate = FALSE)))
  expect_equal(found$sensitivity, analysis_differences(proto), tolerance = 1e-7)
  expect_equal(found$elasticity, found$sensitivity * found$value / analysis_lambda(proto))
  found$parameter[found$method != "exact"]
}

test_that("derivatives are exact for stages, ages and every eviction correction", {
  narrow <- c(-1, 3, 25)
  models <- list(
    analysis_plant(), analysis_bank(), analysis_ages(),
    analysis_plant(evict = truncated_distributions("norm", "g"), domain = narrow),
    analysis_plant(evict = discrete_extrema("g", "z"), domain = narrow),
    analysis_plant(evict = discrete_extrema("g", "z", by_side = TRUE), domain = narrow)
  )
  for (model in models) expect_length(sensitivity_inexact(model), 0L)
})

test_that("derivatives are exact under every integration rule", {
  for (rule in c("cdf", "b2b", "gauss_legendre")) {
    models <- list(
      analysis_plant(rule = rule, domain = c(-1, 3, 16), evict = truncated_distributions("norm", "g")),
      analysis_plant(rule = rule, domain = c(-1, 3, 16), evict = rescale_columns("g")),
      analysis_plant(rule = rule, domain = c(-1, 4, 16), evict = preserve_moments("g")),
      analysis_plant(rule = rule, domain = c(0, 4, 16), g = dgamma(z_2, (g0 + g1 * z_1) / g_sd, scale = g_sd))
    )
    for (model in models) expect_length(sensitivity_inexact(model), 0L)
  }
})

test_that("derivatives are exact for other densities and awkward arithmetic", {
  positive <- c(0.05, 6, 25)
  models <- list(
    analysis_plant(
      g = dgamma(z_2, (g0 + g1 * z_1) / g_sd, scale = g_sd),
      evict = truncated_distributions("gamma", "g"), domain = positive
    ),
    analysis_plant(
      g = dlnorm(z_2, log(g0 + g1 * z_1), g_sd),
      evict = truncated_distributions("lnorm", "g"), domain = positive
    ),
    analysis_plant(g = dt((z_2 - g0 - g1 * z_1) / g_sd, nu) / g_sd, data = list(nu = 4)),
    analysis_plant(g = dnorm(z_2 - z_1, g0 - (1 - g1) * z_1, g_sd * exp(k * z_2)), data = list(k = 0.02)),
    analysis_plant(g = k * dnorm(z_2, z_1) + (1 - k) * dnorm(z_2, g0, g_sd), data = list(k = 0.3)),
    analysis_plant(g = dnorm(z_2, g0, g_sd) * exp(k * z_1 * z_2), data = list(k = 0)),
    analysis_plant(g = -(0 - dnorm(z_2, g0, g_sd)) + k * dnorm(z_2, g0, 0.5), data = list(k = -0.1)),
    analysis_plant(g = ifelse(z_1 > 0, dnorm(z_2, sqrt(z_1 * g0), g_sd), dnorm(z_2, g1))),
    analysis_plant(s = pmin(0.8, exp(s0 + s1 * z_1)), b = exp(b1 * z_1) / sum(exp(b0 * z_1 + z_2)) * 1e4),
    analysis_plant(s = plogis(sum(c(s0, s1) * c(1, 2)) - 1)),
    analysis_plant(s = plogis(v[1] + p$slope * z_1 + flat), data = list(v = c(-1, 9), p = list(slope = 1, flat = 0.1)))
  )
  for (model in models) expect_length(sensitivity_inexact(model), 0L)
})

test_that("a parameter that goes around the graph gets differences", {
  v <- list(v = c(0.2, 0.3))
  inexact <- function(...) sensitivity_inexact(analysis_plant(...))
  expect_equal(inexact(s = plogis(s0 + cumsum(z_1 * 0 + s1) / 1000)), "s1")
  expect_equal(inexact(s = plogis(s0 + v[1] + prod(v) * z_1), data = v), c("v[1]", "v[2]"))
  expect_equal(inexact(s = plogis(s0 + v[1] + max(v) * z_1), data = v), c("v[1]", "v[2]"))
  expect_equal(inexact(s = if (v[2] > 0) plogis(s0 + v[1] + v[2]) else 0, data = v), "v[2]")
  expect_equal(inexact(s = plogis(p$a + sum(unlist(p)) * z_1), data = list(p = list(a = 0.2))), "p$a")
  expect_equal(inexact(s = plogis(m[1, 2] * z_1), data = list(m = matrix(1:2, 1))), c("m[1,1]", "m[1,2]"))
  expect_equal(inexact(s = plogis(s0 + log(2 + z_1^2, k) / k), data = list(k = 10)), "k")
  expect_equal(inexact(s = if (k == 0) plogis(s0) else plogis(s0 + k * z_1), data = list(k = 0)), "k")
  expect_equal(inexact(s = plogis(s1 * z_1) / max(plogis(s1 * z_1)) / 2), "s1")
  expect_true("s1" %in% inexact(s = plogis(s0 + s1 * z_1 + get(paste0("s", 1)))))
  twice <- function(a) prod(c(a, 2))
  expect_equal(inexact(s = plogis(s0 + s1 + twice(s1) * z_1), data = list(twice = twice)), "s1")
  withr::local_options(ipmrs.compile = FALSE)
  expect_length(inexact(), length(analysis_data))
})

test_that("a name with a value in each kernel has a derivative in each", {
  kernels <- function(data) {
    list(
      analysis_kernel("P", a * dnorm(z_2, z_1), data = list(a = 0.5)),
      analysis_kernel("F", a^2 * dnorm(z_2), data = data)
    )
  }
  expect_length(sensitivity_inexact(analysis_proto(kernels(list(a = 0.7)), list())), 0L)
  expect_length(sensitivity_inexact(analysis_proto(kernels(list(p = list(a = 0.5))), list())), 0L)

  equal <- make_ipm(analysis_proto(kernels(list(a = 0.5)), list()), iterate = FALSE)
  apart <- analysis_differences(analysis_proto(kernels(list(a = 0.5 + 1e-12)), list()))
  expect_equal(parameter_sensitivity(equal)$sensitivity, sum(apart), tolerance = 1e-7)
  found <- parameter_sensitivity(equal, parameters = c("F:a", "P:a"))
  expect_equal(found$parameter, c("F:a", "P:a"))
  expect_equal(found$method, c("exact", "exact"))
  expect_equal(found$sensitivity, rev(apart), tolerance = 1e-7)
  differenced <- parameter_sensitivity(equal, function(ipm) analysis_lambda(ipm$proto_ipm), "F:a")
  expect_equal(differenced$sensitivity, apart[2], tolerance = 1e-7)
})

test_that("derivatives are exact for whole vectors, and for names that hide each other", {
  v <- list(v = c(0.2, 0.3, Inf), w = seq(0.5, 1, length.out = 30), table = data.frame(k = 1:2 / 10))
  same <- list(a = 0.2)
  models <- list(
    analysis_plant(s = plogis(s0 + v[1] + sum(v[1:2]) * z_1 + unname(v)[2]), data = v),
    analysis_plant(s = plogis(s0 * min(v[3], 1) + v[2]), data = v),
    analysis_plant(s = w * plogis(s0 + mean(table$k) * z_1), b = sum(w^2) / 100, data = v),
    analysis_plant(s = plogis(a + 2 * p$a + 3 * q$a * z_1), data = list(p = same, q = same)),
    analysis_plant(s = plogis(a + 2 * p$q$a + q$a * z_1), data = list(a = 9, p = list(q = same), q = same, a = 0.2))
  )
  for (model in models) expect_length(sensitivity_inexact(model), 0L)
})

test_that("a model without parameters has an empty table", {
  bare <- analysis_proto(list(analysis_kernel("P", dnorm(z_2, z_1))), list())
  expect_equal(nrow(parameter_sensitivity(make_ipm(bare))), 0L)
})

test_that("the coefficients of fitted models are parameters", {
  records <- analysis_records()
  fits <- list(
    alive = stats::glm(alive ~ splines::ns(size, 2), stats::binomial, records),
    later = stats::lm(later ~ size, records)
  )
  plant <- function(...) {
    analysis_plant(s = predict(alive, data.frame(size = z_1), type = "response"), data = fits, ...)
  }
  expect_length(sensitivity_inexact(plant(g = dnorm(z_2, predict(later, data.frame(size = z_1)), g_sd))), 0L)
  spread <- plant(g = dnorm(z_2, predict(later, data.frame(size = z_1)), sigma(later)))
  expect_length(sensitivity_inexact(spread), 0L)
  expect_equal(
    sensitivity_inexact(plant(g = dnorm(z_2, predict(later, data.frame(size = z_1)), coef(later)[[2]]))),
    c("later[(Intercept)]", "later[size]")
  )
  expect_equal(sensitivity_inexact(plant(b = predict(alive, data.frame(size = b1 * z_1), type = "response"))), "b1")
})

test_that("differences are one-sided at an edge, and missing at a jump", {
  edge <- function(k) analysis_plant(b = prod(k) * exp(b0 + b1 * z_1) + 0.1 * (z_1 > 0), data = list(k = k))
  slope <- function(k) parameter_sensitivity(make_ipm(edge(k)), parameters = "k")$sensitivity
  expect_equal(slope(0), (analysis_lambda(edge(1e-7)) - analysis_lambda(edge(0))) / 1e-7, tolerance = 1e-5)
  switched <- make_ipm(analysis_plant(s = c(0.2, 0.6)[k], data = list(k = 2)))
  expect_warning(found <- parameter_sensitivity(switched), "`k`", class = "ipmrs_no_derivative")
  expect_equal(found$parameter[is.na(found$sensitivity)], "k")
})

test_that("a result that its definition does not give is refused", {
  edited <- make_ipm(analysis_plant())
  edited$sub_kernels$F <- 2 * edited$sub_kernels$F
  expect_error(parameter_sensitivity(edited), class = "ipmrs_not_reproducible")
  expect_error(vital_rate_sensitivity(edited, "s"), class = "ipmrs_not_reproducible")
})

test_that("any metric has sensitivities", {
  ipm <- make_ipm(analysis_plant())
  found <- parameter_sensitivity(ipm, "net_reproductive_rate", c("b0", "s0"))
  expect_equal(found$sensitivity[1], net_reproductive_rate(ipm), tolerance = 1e-8)
  expect_equal(found$elasticity[1], -1.5, tolerance = 1e-8)
  both <- parameter_sensitivity(ipm, function(ipm) c(a = lambda(ipm)[[1]], b = 2 * lambda(ipm)[[1]]), "s0")
  expect_equal(both$metric, c("metric_a", "metric_b"))
  expect_equal(both$sensitivity, 1:2 * parameter_sensitivity(ipm)$sensitivity[1], tolerance = 1e-8)
  expect_equal(parameter_sensitivity(ipm, "log_lambda")$elasticity, parameter_sensitivity(ipm)$elasticity)
  expect_error(parameter_sensitivity(ipm, "damping_ratio", cycle = 1), class = "ipmrs_bad_argument")
})

test_that("each parameter set has its own derivatives", {
  proto <- analysis_years(c("simple", "di", "det"))
  found <- parameter_sensitivity(make_ipm(proto))
  want <- analysis_differences(proto, function(proto) analysis_lambda(proto)[2])
  expect_equal(found$sensitivity[found$yr == "2"], want, tolerance = 1e-7)
  cyclic <- function(proto) lambda(make_ipm(proto, iterate = FALSE), cycle = c(1, 2, 2, 3))
  found <- parameter_sensitivity(make_ipm(proto), cycle = c(1, 2, 2, 3))
  expect_equal(found$sensitivity, analysis_differences(proto, cyclic), tolerance = 1e-7)
})

test_that("stochastic derivatives are those of the log growth rate on the same years", {
  withr::local_seed(2)
  years <- sample(3, 300, TRUE)
  commonly <- common_random_numbers()
  for (proto in list(analysis_years(), analysis_weather())) {
    build <- function(proto) {
      commonly(make_ipm(proto, iterations = 300, kernel_seq = if (any(proto$uses_par_sets)) years))
    }
    found <- parameter_sensitivity(build(proto), burn_in = 0)
    want <- analysis_differences(proto, function(proto) lambda(build(proto), burn_in = 0, log = TRUE))
    expect_equal(found$sensitivity, want, tolerance = 1e-7)
    expect_true(all(found$se > 0 & found$se < 0.1))
  }
})

test_that("the growth rate of a regulated population has no sensitivities, but its size has", {
  ipm <- make_ipm(analysis_crowded(), iterations = 200)
  expect_error(parameter_sensitivity(ipm), class = "ipmrs_wrong_model")
  # At equilibrium, b0 - size / 100 is fixed.
  size <- function(ipm) sum(ipm$pop_state$n_z[, 201])
  expect_equal(parameter_sensitivity(ipm, size, "b0")$sensitivity, 100, tolerance = 1e-6)
})

test_that("the elasticity of a log growth rate is that of the rate, under any name", {
  ipm <- make_ipm(analysis_plant())
  found <- parameter_sensitivity(ipm, list(r = "log_lambda", rate = "lambda"), "s0")
  expect_equal(found$elasticity, rep(parameter_sensitivity(ipm, parameters = "s0")$elasticity, 2L), tolerance = 1e-6)
})

test_that("a burn-in that another metric would ignore is refused", {
  pipeline_refuses(parameter_sensitivity(make_ipm(analysis_plant()), "damping_ratio", burn_in = 0.5), "bad_argument")
})
