test_that("a rate's derivative by size is that of a change in one cell", {
  ipm <- make_ipm(analysis_plant())
  found <- vital_rate_sensitivity(ipm, "s")
  nudged <- function(step) analysis_plant(s = plogis(s0 + s1 * z_1) + e, data = list(e = step * (1:30 == 12)))
  expect_equal(found$sensitivity[12], diff(sapply(lapply(c(-1e-5, 1e-5), nudged), analysis_lambda)) / 2e-5)
  expect_equal(found$elasticity, colSums(kernel_elasticity(ipm)$P))
  expect_equal(vital_rate_sensitivity(ipm, "g")$elasticity, found$elasticity)
  expect_equal(vital_rate_sensitivity(ipm, "r")$elasticity, rowSums(kernel_elasticity(ipm)$F))
  expect_equal(sum(vital_rate_sensitivity(ipm, c("s", "b"))$elasticity), 1)
})

test_that("a rate acts through every kernel that defines it, and no equal term", {
  kernels <- list(
    analysis_kernel("P", (1 - u) * s * dnorm(z_2, g0 + g1 * z_1), u = plogis(9 * z_1 - 9), s = 0.5),
    analysis_kernel("F", u * q * 8 * dnorm(z_2) * 0.5, u = plogis(9 * z_1 - 9), q = plogis(9 * z_1 - 9))
  )
  ipm <- make_ipm(analysis_proto(kernels, analysis_data))
  z <- cell_columns(model_layout(ipm))$z
  p <- plogis(9 * z - 9)
  shares <- lapply(kernel_elasticity(ipm), colSums)
  expect_equal(vital_rate_sensitivity(ipm, "q")$elasticity, shares$F)
  expect_equal(vital_rate_sensitivity(ipm, "u")$elasticity[z < 2], (shares$F - shares$P * p / (1 - p))[z < 2])
  expect_equal(vital_rate_sensitivity(ipm, "s")$elasticity, shares$P, tolerance = 1e-7)
})

test_that("a mean acts through the eviction correction, also where R uses it", {
  for (mean in c(quote(mu), quote(rev(rev(mu))))) {
    kernels <- list(
      analysis_kernel(
        "P", 0.7 * g,
        mu = g0 + g1 * z_1, g = dnorm(z_2, !!mean, g_sd), evict = truncated_distributions("norm", "g")
      ),
      analysis_kernel("F", exp(b0 + b1 * z_1) * dnorm(z_2))
    )
    ipm <- make_ipm(analysis_proto(kernels, analysis_data, domain = c(-1, 3, 20)))
    found <- vital_rate_sensitivity(ipm, "mu")
    slopes <- parameter_sensitivity(ipm, parameters = c("g0", "g1"))$sensitivity
    expect_equal(c(sum(found$sensitivity), sum(found$sensitivity * found$z)), slopes, tolerance = 1e-7)
  }
})

test_that("stages, ages, sets and years each have their rows", {
  bank <- make_ipm(analysis_bank())
  expect_equal(vital_rate_sensitivity(bank, "kept")$elasticity, c(kernel_elasticity(bank)$wait, numeric(30)))
  ages <- make_ipm(analysis_ages())
  found <- vital_rate_sensitivity(ages, "s")
  expect_equal(found$elasticity[found$age == 2], colSums(kernel_elasticity(ages)$P_2))
  sets <- make_ipm(analysis_years(c("simple", "di", "det")))
  found <- vital_rate_sensitivity(sets, "s_yr")
  expect_equal(found$elasticity[found$yr == "3"], colSums(kernel_elasticity(sets)$P_3))
  withr::local_seed(1)
  for (proto in list(analysis_years(), analysis_weather())) {
    ipm <- make_ipm(proto, iterations = 200, kernel_seq = "internal")
    found <- vital_rate_sensitivity(ipm, "b")
    expect_equal(sum(found$elasticity), summary(kernel_elasticity(ipm))$elasticity[2], tolerance = 1e-7)
    expect_true(all(found$elasticity_se >= 0))
  }
})

test_that("the axis of a rate is that of the sizes which it reads, under any spelling", {
  kernels <- list(
    analysis_kernel("P_yr", 0.6 * dnorm(z_2, 1 + 0.6 * z_1)),
    analysis_kernel("F_yr", exp(0.4 * z_1 - 1) * r, r = dyr, d1 = sapply(z_2, function(z_1) dnorm(z_1)))
  )
  ipm <- make_ipm(analysis_proto(kernels, list(), indices = list(yr = 1)))
  expect_equal(vital_rate_sensitivity(ipm, "r")$elasticity, rowSums(kernel_elasticity(ipm)$F_1), tolerance = 1e-7)
})

test_that("the rate must be one of the model's", {
  ipm <- make_ipm(analysis_plant())
  expect_error(vital_rate_sensitivity(ipm, "survival"), class = "ipmrs_unknown_name")
  expect_error(vital_rate_sensitivity(ipm), class = "ipmrs_bad_argument")
})

test_that("every integration rule keeps the derivatives of its cells", {
  for (rule in c("cdf", "b2b", "gauss_legendre")) {
    ipm <- make_ipm(analysis_plant(rule = rule, domain = c(-3, 6, 24)))
    expect_equal(vital_rate_sensitivity(ipm, "s")$elasticity, colSums(kernel_elasticity(ipm)$P))
    expect_equal(vital_rate_sensitivity(ipm, "r")$elasticity, rowSums(kernel_elasticity(ipm)$F))
    widths <- model_layout(ipm)$meshes$z$widths
    expect_equal(sum(Reduce(`+`, kernel_elasticity(ipm, "density")) * outer(widths, widths)), 1)
  }
})
