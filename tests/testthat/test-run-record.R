z <- (seq_len(30) - 0.5) * 0.3 - 3
plain_kernel <- function(s0 = -0.5, b0 = -1.5) {
  growth <- outer(z, z, function(to, from) plogis(s0 + 0.6 * from) * dnorm(to, 1 + 0.6 * from, 0.7))
  0.3 * (growth + outer(dnorm(z, 0.1, 0.8), exp(b0 + 0.4 * z)))
}
final_state <- function(ipm) ipm$pop_state$n_z[, ncol(ipm$pop_state$n_z)]
log_growth <- function(kernels, start = rep(1, 30)) {
  totals <- vapply(Reduce(function(n, kernel) kernel %*% n, kernels, start, accumulate = TRUE), sum, 0)
  mean(diff(log(totals))[-seq_len(round(length(kernels) / 10))])
}

test_that("a changed model keeps the start, the direction and the scaling", {
  withr::local_seed(1)
  proto <- define_pop_state(analysis_plant(), n_z = runif(30))
  for (direction in c("right", "left")) {
    ipm <- make_ipm(proto, iterations = 2, iteration_direction = direction, normalize_pop_size = FALSE)
    kernel <- if (direction == "left") t(plain_kernel(s0 = 1)) else plain_kernel(s0 = 1)
    swept <- sweep_parameters(ipm, data.frame(s0 = 1), function(ipm) final_state(ipm)[20L])
    expect_equal(swept$metric, (kernel %*% kernel %*% ipm$pop_state$n_z[, 1L])[20L])
  }
})

test_that("a changed model meets the environments that were drawn, and R's own random numbers stay put", {
  withr::local_seed(2)
  ipm <- make_ipm(analysis_weather(), iterations = 40)
  years <- function(b0, spread = 1) lapply(spread * ipm$env_seq$e - 0.5, plain_kernel, b0 = b0)
  rows <- data.frame(b0 = c(-1.5, -1, -1), e_sd = c(0.8, 0.8, 1.6))
  before <- .Random.seed
  swept <- expect_silent(sweep_parameters(unserialize(serialize(ipm, NULL)), rows, seed = 1))
  expect_equal(swept$log_lambda, c(log_growth(years(-1.5)), log_growth(years(-1)), log_growth(years(-1, 2))))
  expect_identical(.Random.seed, before)

  slope <- suppressWarnings(parameter_sensitivity(ipm, parameters = "b0", burn_in = 0))$sensitivity
  mean_growth <- function(b0) log(sum(Reduce(function(n, kernel) kernel %*% n, years(b0), rep(1, 30)))) / 40
  expect_equal(slope, (mean_growth(-1.5 + 1e-5) - mean_growth(-1.5 - 1e-5)) / 2e-5, tolerance = 1e-6)
})

test_that("a run is recorded also where R has not drawn before", {
  withr::local_preserve_seed()
  set.seed(1)
  rm(".Random.seed", envir = globalenv())
  ipm <- make_ipm(analysis_weather(), iterations = 5)
  expect_identical(rebuild_like(ipm, ipm$proto_ipm)$env_seq, ipm$env_seq)
})

test_that("environments that cannot be drawn again are reported", {
  count <- 0
  next_year <- function() count <<- count + 0.01
  ipm <- make_ipm(define_env_state(analysis_weather(), e = next_year()), iterations = 5)
  expect_warning(sweep_parameters(ipm, data.frame(b0 = -1)), class = "ipmrs_other_environments")
})

test_that("a result in format 1 shows how it was run", {
  as_format_1 <- function(ipm) structure(ipm, run = NULL, ipmrs_format = 1L)
  for (direction in c("right", "left")) {
    for (proto in list(analysis_plant(), analysis_years(), analysis_crowded())) {
      ipm <- make_ipm(
        proto,
        iterations = 3, kernel_seq = c(2, 1, 3), iteration_direction = direction, return_sub_kernels = TRUE
      )
      expect_equal(rebuild_like(as_format_1(ipm), proto)$pop_state, ipm$pop_state)
    }
  }
  saved <- readRDS(test_path("fixtures", "classes-1.rds"))$objects
  for (ipm in saved[c("plant", "sets", "years", "crowded", "ages", "patches")]) {
    expect_equal(rebuild_like(ipm, ipm$proto_ipm)$pop_state, ipm$pop_state)
  }
  expect_warning(rebuild_like(saved$weather, saved$weather$proto_ipm), class = "ipmrs_other_environments")
})

test_that("stochastic sensitivities are those of the part of the population that the start reaches", {
  kernels <- list(
    analysis_kernel("source_yr", 3 * rate_yr, from = "a", to = "a"),
    analysis_kernel("spill", 0.1, from = "a", to = "b"),
    analysis_kernel("sink_yr", kept * rate_yr, from = "b", to = "b")
  )
  proto <- init_ipm("general", "di", "stoch", "kern")
  for (kernel in kernels) {
    proto <- define_kernel(
      proto, kernel$name, !!kernel$formula, "DD",
      data_list = list(rate_1 = 1, rate_2 = 2, kept = 0.5), states = list(c("a", "b")),
      uses_par_sets = kernel$name != "spill", par_set_indices = list(yr = 1:2)
    )
  }
  field <- function(name) vapply(kernels, `[[`, "", name)
  proto <- proto %>%
    define_impl(make_impl_args_list(field("name"), rep("midpoint", 3), field("from"), field("to"))) %>%
    define_pop_state(n_a = 0, n_b = 1)
  # The value of the source, where nobody is, outgrows any number in a run this long.
  for (steps in c(200, 4000)) {
    ipm <- make_ipm(proto, iterations = steps, kernel_seq = rep(1:2, steps / 2))
    expect_equal(parameter_sensitivity(ipm, parameters = "kept")$sensitivity, 1 / 0.5)
  }
})
