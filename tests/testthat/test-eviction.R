test_that("truncation divides each density by its mass in the domain", {
  z <- pipeline_points(8)
  truncated <- pipeline_matrix(
    g,
    g = dgamma(z_2, scale = z_1, shape = 2), m = 8, evict_cor = TRUE, evict_fun = truncated_distributions("gamma", "g")
  )
  expect_equal(truncated, outer(z, z, function(y, x) dgamma(y, 2, scale = x) / pgamma(4, 2, scale = x) / 2))
})

test_that("a density of increments is truncated at the bounds of the next size", {
  z <- pipeline_points()
  truncated <- pipeline_matrix(
    g,
    g = dnorm(step, 0.3), step = z_2 - z_1, evict_cor = TRUE, evict_fun = truncated_distributions("norm", "g")
  )
  expect_equal(truncated, outer(z, z, function(y, x) dnorm(y - x, 0.3) / (pnorm(4 - x, 0.3) - pnorm(-x, 0.3))))
})

test_that("truncation warns of a rate that has another shape than its distribution", {
  skewed <- function(x, mean, sd, skew = 3) 2 * dnorm(x, mean, sd) * pnorm(skew * (x - mean) / sd)
  normal <- function(x, mean, sd) exp(-(x - mean)^2 / sd^2 / 2) / sqrt(2 * pi) / sd
  totals <- function(density) {
    colSums(pipeline_matrix(
      g, g = !!density, m = 200, data_list = list(skewed = skewed, normal = normal),
      evict_cor = TRUE, evict_fun = truncated_distributions("norm", "g")
    ))
  }
  others <- alist(
    skewed(z_2, z_1, 0.5), skewed(z_2, z_1, 0.5, 2), 2 * dnorm(z_2, z_1) * pnorm(3 * (z_2 - z_1)),
    ifelse(z_2 < z_1, dnorm(z_2, z_1, 0.3), dnorm(z_2, z_1, 0.9)), dnorm(z_2, z_1, 0.3 + z_2 / 5)
  )
  for (density in others) {
    expect_warning(totals(density), "`g` of kernel `P`", class = "ipmrs_truncated_as_another")
  }
  normals <- alist(
    normal(z_2, z_1, 0.5), dnorm(z_1, z_2, 0.5), dnorm(log(z_2 + 1), log(z_1 + 1), 0.3) / (z_2 + 1),
    (0.3 * dnorm(log(z_2 + 1), 0.5, 0.3) + 0.7 * dnorm(log(z_2 + 1), 1.2, 0.4)) / (z_2 + 1)
  )
  for (density in normals) {
    expect_equal(expect_no_warning(totals(density)), rep(1, 200), tolerance = 1e-3)
  }
})

test_that("a random argument of a density is drawn once, and its correction uses the same draw", {
  centre <- withr::with_seed(1, rnorm(1))
  for (compile in c(TRUE, FALSE)) {
    withr::local_options(ipmrs.compile = compile)
    truncated <- withr::with_seed(1, pipeline_matrix(
      g,
      g = dnorm(z_2, rnorm(1)), evict_cor = TRUE, evict_fun = truncated_distributions("norm", "g")
    ))
    expect_equal(truncated[, 1L], dnorm(pipeline_points(), centre) / diff(pnorm(c(0, 4), centre)))
  }
})

test_that("a density far outside the domain keeps a total of one, or warns that it cannot", {
  total <- function(centre, correction) {
    sum(pipeline_matrix(g, g = dnorm(z_2, !!centre, 1), m = 400, evict_cor = TRUE, evict_fun = !!correction)[, 1L])
  }
  truncation <- truncated_distributions("norm", "g")
  expect_equal(total(12, truncation), 1, tolerance = 1e-3)
  expect_equal(total(-6, truncation), 1, tolerance = 1e-3)
  expect_warning(total(-8, truncation), "rescale_columns", class = "ipmrs_inexact_truncation")
  expect_equal(total(-8, rescale_columns("g")), 1)
})

test_that("a truncation that is lost in rounding is reported at any step", {
  model <- init_ipm("simple", "dd", "det") %>%
    define_kernel(
      "P", g, "CC", g = dnorm(z_2, 1 - t, 1), states = list("z"),
      evict_cor = TRUE, evict_fun = truncated_distributions("norm", "g")
    ) %>%
    define_impl(make_impl_args_list("P", "midpoint", "z", "z")) %>%
    define_domains(z = c(0, 4, 200)) %>%
    define_pop_state(n_z = rep(1, 200))
  expect_silent(make_ipm(model, iterations = 7))
  expect_warning(make_ipm(model, iterations = 9), class = "ipmrs_inexact_truncation")
  expect_warning(simulate(model, iterations = 9), class = "ipmrs_inexact_truncation")
})

test_that("corrections that cannot apply are refused", {
  correct <- function(rate, correction) pipeline_matrix(g, g = !!rate, evict_cor = TRUE, evict_fun = !!correction)
  normal <- quote(dnorm(z_2))
  pipeline_refuses(correct(normal, NULL), "bad_eviction", "`P`", "no `evict_fun`")
  pipeline_refuses(correct(normal, quote(sum(1))), "bad_eviction", "`P`", "must be a call")
  pipeline_refuses(correct(normal, discrete_extrema("G", "z")), "bad_eviction", "`P`", "Did you mean `g`")
  pipeline_refuses(correct(normal, truncated_distributions("gamma", "g")), "eviction_mismatch", "`g` of kernel `P`")
  pipeline_refuses(correct(quote(z_2), truncated_distributions("norm", "g")), "bad_eviction", "no call to `dnorm()`")
  pipeline_refuses(truncated_distributions(1, "g"), "bad_eviction", "in quotes")
  pipeline_refuses(truncated_distributions(c("norm", "t"), "g"), "bad_eviction", "for each")
})

test_that("a density that is computed as its log is corrected like the density", {
  corrected <- function(density, correction) {
    pipeline_matrix(g, g = !!density, m = 40, evict_cor = TRUE, evict_fun = !!correction)
  }
  logged <- quote(exp(dnorm(z_2, z_1, 0.5, log = TRUE)))
  truncation <- truncated_distributions("norm", "g")
  expect_equal(corrected(logged, truncation), corrected(quote(dnorm(z_2, z_1, 0.5)), truncation))
  expect_equal(colSums(corrected(logged, discrete_extrema("g", "z", by_side = TRUE))), rep(1, 40))
})

test_that("the tails of a product of densities are not the product of their tails", {
  moved <- pipeline_matrix(
    g,
    g = dnorm(z_2, 3.5, 1) * dnorm(z_2, 3.5, 1) * 2 * sqrt(pi), m = 40,
    evict_cor = TRUE, evict_fun = discrete_extrema("g", "z", by_side = TRUE)
  )
  expect_equal(colSums(moved), rep(1, 40))
})

test_that("preserve_moments() keeps those who all grow out of the domain in its last cell", {
  kept <- pipeline_matrix(
    g,
    g = dgamma(z_2 - z_1, 2, 4), m = 40, evict_cor = TRUE, evict_fun = preserve_moments("g")
  )
  expect_equal(colSums(kept), rep(1, 40))
  expect_equal(kept[40, 40], 1, tolerance = 1e-6)
})
