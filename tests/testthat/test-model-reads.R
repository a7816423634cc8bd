test_that("the compiler says what each name is, in each sub-kernel", {
  kernels <- list(analysis_kernel(
    "P_yr", s * dnorm(z_2, g$mean, spread),
    s = sapply(z_1, function(t) plogis(t + byr + yr)) / (1 + t * sum(n_z_yr_t))
  ))
  data <- list(b1 = 0, b2 = 1, g = list(mean = 1))
  reads <- list2DF(model_reads(
    analysis_proto(kernels, data, c("simple", "dd", "det"), states = "z_yr", indices = list(yr = 1:2))
  ))
  second <- reads[reads$kernel == 2L & reads$kind != "function", ]
  expect_identical(
    stats::setNames(second$kind, second$name),
    c(s = "rate", z_2 = "mesh", g = "data", spread = "unknown", z_1 = "mesh", b2 = "data", `2` = "index", t = "time",
      n_z_2_t = "population")
  )
  expect_identical(second$written[second$name == "b2"], "byr")
  expect_identical(unique(second$term), c(".formula", "s"))
})

test_that("a population is the same in any order of its indices", {
  kernels <- list(
    analysis_kernel("P_site_yr", 0.5 * dnorm(z_2, 1, 0.7)),
    analysis_kernel("F_site_yr", (site + 3 * yr) * exp(-sum(n_z_site_yr_t) / 50) * dnorm(z_2, 1, 0.7))
  )
  for (start in c("z_site_yr", "z_yr_site", "z_yr", "z")) {
    model <- analysis_proto(kernels, list(), c("simple", "dd", "det"), c(-6, 8, 40), start, list(site = 1:2, yr = 1:2))
    expect_equal(unname(find_equilibrium(model)$size), 50 * log(c(4, 5, 7, 8) / 0.5), label = start)
  }
})

test_that("a new parameter is unused only if no sub-kernel reads it, finished or not", {
  unfinished <- init_ipm("general", "di", "det") %>%
    define_kernel(
      "P_yr", byr * sapply(1, function(own) own) * p$a, "DD",
      states = list("x"), uses_par_sets = TRUE, par_set_indices = list(yr = 1:2)
    )
  expect_silent(parameters(unfinished) <- list(b2 = 1))
  for (name in c("b3", "own", "a")) {
    expect_warning(parameters(unfinished) <- stats::setNames(list(1), name), name, class = "ipmrs_unused_parameter")
  }
})

test_that("a schedule cannot set a name that stands for several parameters", {
  for (name in c("s0_yr", "yr")) {
    schedule <- stats::setNames(data.frame(1:3), name)
    expect_error(simulate(analysis_years(), 1, 1, 3, environment = schedule), name, class = "ipmrs_unknown_parameter")
  }
  expect_error(simulate(analysis_years(), 1, 1, 3, environment = data.frame(s0_yr = 1:3)), "`s0_1`, `s0_2`")
})

test_that("domains can be unquoted and spliced", {
  bounds <- c(0, 2, 4)
  unquoted <- define_domains(analysis_plant(), z = !!bounds)
  spliced <- define_domains(analysis_plant(), !!!list(z = bounds))
  expect_equal(lapply(list(unquoted, spliced), function(model) unname(domains(model)$z)), list(bounds, bounds))
})
