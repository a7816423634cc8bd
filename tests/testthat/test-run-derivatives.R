# The total of each population after some steps, straight from a build.
size_after <- function(proto, time, ...) {
  ipm <- withr::with_seed(1, suppressWarnings(make_ipm(proto, iterations = time, normalize_pop_size = FALSE, ...)))
  vapply(model_layout(ipm)$vectors, function(own) sum(population_at(ipm, own, time + 1L)), 0, USE.NAMES = FALSE)
}

size_differences <- function(proto, time, ...) {
  table <- model_parameters(proto)
  slopes <- lapply(seq_len(nrow(table)), function(row) {
    at <- function(step) size_after(with_moved(proto, table, row, step), time, ...)
    (at(1e-6) - at(-1e-6)) / 2e-6
  })
  as.vector(do.call(rbind, slopes))
}

# Compares with differences, and says which parameters were not exact.
size_inexact <- function(proto, time = 6L, ...) {
  ipm <- withr::with_seed(1, suppressWarnings(make_ipm(proto, iterations = time, ...)))
  found <- parameter_sensitivity(ipm, time = time)
  expect_equal(found$sensitivity, size_differences(proto, time, ...), tolerance = 1e-6)
  unique(found$parameter[found$method != "exact"])
}

crowded_type <- c("simple", "dd", "det")

test_that("the size at a time has exact derivatives through density, eviction and every rule", {
  for (rule in c("midpoint", "cdf", "b2b", "gauss_legendre")) {
    for (evict in alist(truncated_distributions("norm", "g"), rescale_columns("g"), preserve_moments("g"))) {
      model <- rlang::inject(analysis_plant(
        s = plogis(s0 + s1 * z_1 - sum(n_z_t) / 40), g = dnorm(z_2, g0 + g1 * z_1 - k * sum(n_z_t), g_sd),
        data = list(k = 0.01), type = crowded_type, rule = rule, domain = c(-1, 4, 12), evict = !!evict
      ))
      expect_length(size_inexact(model, 3L), 0L)
    }
  }
  expect_length(size_inexact(analysis_crowded(), 70L), 0L)
})

test_that("so it has for stages, ages, sets, sequences and the transposed run", {
  expect_length(size_inexact(analysis_bank()), 0L)
  expect_length(size_inexact(analysis_ages()), 0L)
  expect_length(size_inexact(analysis_years(c("simple", "di", "det"))), 0L)
  expect_length(size_inexact(analysis_years(), kernel_seq = "internal"), 0L)
  expect_length(size_inexact(analysis_bank(), iteration_direction = "left"), 0L)
  expect_equal(size_inexact(analysis_weather()), "e_sd")
})

test_that("so it has for sets that read one another, for patches and for several traits", {
  sites <- function(crowd) {
    kernels <- list(
      analysis_kernel("P_at", plogis(s_at + z_1 - !!crowd) * dnorm(z_2, g0 + z_1 / 2)),
      analysis_kernel("F_at", exp(b0 + z_1 / 3) * dnorm(z_2))
    )
    data <- list(s_a = 0.2, s_b = -0.4, g0 = 1, b0 = -1, k = 0.02)
    analysis_proto(kernels, data, crowded_type, c(-3, 6, 12), "z_at", list(at = c("a", "b")))
  }
  expect_length(size_inexact(sites(quote(k * (sum(n_z_a_t) + 2 * sum(n_z_b_t))))), 0L)
  moves <- matrix(c(0.7, 0.3, 0.1, 0.9), 2L, dimnames = list(c("a", "b"), c("a", "b")))
  expect_length(size_inexact(define_patches(sites(quote(k * sum(n_z_at_t))), "at", list(F_at = moves))), 0L)
  two <- do.call(init_ipm, as.list(crowded_type)) %>%
    define_kernel(
      "P", plogis(a + x_1 - sum(`n_x:y_t`) / 50) * dnorm(x_2, x_1 / 2, sd) * dnorm(y_2, b * y_1 + a * x_1), "CC",
      data_list = list(a = 0.3, b = 0.5, sd = 0.9), states = list(c("x", "y"))
    ) %>%
    define_impl(make_impl_args_list("P", "midpoint", "x:y", "x:y")) %>%
    define_domains(x = c(-2, 2, 6), y = c(-2, 2, 5))
  expect_length(size_inexact(define_pop_state(two, `n_x:y` = matrix(1, 6, 5))), 0L)
})

test_that("what R evaluates gets differences, and the result says so", {
  inexact <- function(...) size_inexact(analysis_plant(..., domain = c(-3, 6, 12)), 4L)
  expect_equal(inexact(s = plogis(s0 + cumsum(z_1 * 0 + s1 * t) / 1000 - sum(n_z_t) / 50), type = crowded_type), "s1")
  expect_length(inexact(s = plogis(s0 + s1 * z_1 - median(n_z_t)), type = crowded_type), length(analysis_data))
  noisy <- c("simple", "di", "stoch", "param")
  drawing <- define_env_state(analysis_plant(s = plogis(s0 + e + s1 * rnorm(1)), type = noisy), e = rnorm(1))
  expect_length(size_inexact(drawing), length(analysis_data))
})

# A random model without the forms that draw or that R evaluates, which would leave nothing to the adjoint.
smooth_model <- function(seed) {
  left_to_r <- c("with_loop", "with_draw", "rev", "cumsum", "rnorm", "runif", "sapply", "sample", "median", "ncp")
  is_compiled <- function(form) !any(c(all.names(form), names(form)) %in% left_to_r)
  rlang::local_bindings(random_forms = lapply(random_forms, Filter, f = is_compiled), .env = environment(random_model))
  random_model(seed)
}

test_that("the adjoint agrees with differences on random models of every kind", {
  exact <- NULL
  for (seed in 1:60) {
    proto <- add_functions(smooth_model(seed), random_functions)
    ipm <- withr::with_seed(1, suppressWarnings(make_ipm(proto, iterations = 3, kernel_seq = "internal")))
    table <- model_parameters(proto)
    record <- unscaled_run(ipm, 3L)
    slopes <- run_gradient(ipm, record, table, seq_len(nrow(table)), times = 3L)$slopes
    rows <- which(is.finite(colSums(slopes)))
    if (length(rows) > 0L) {
      direction <- sin(rows)
      at <- function(step) {
        rebuilt <- rebuild_like(record, with_moved(proto, table, rows, step * direction))
        vapply(model_layout(ipm)$vectors, function(own) sum(population_at(rebuilt, own, 4L)), 0, USE.NAMES = FALSE)
      }
      gaps <- ((at(1e-6) - at(-1e-6)) / 2e-6 - slopes[, rows, drop = FALSE] %*% direction) / at(0)
      expect_lt(max(abs(gaps)), 1e-6, label = paste("The gap of seed", seed))
      exact <- c(exact, model_kind(proto)$name)
    }
  }
  expect_length(unique(exact), 12L)
})

test_that("several times and sets share one table, from the model's own unscaled start", {
  proto <- analysis_years(c("simple", "di", "det"))
  found <- parameter_sensitivity(make_ipm(proto, iterate = FALSE), parameters = c("s1", "b1"), time = c(0, 4, 2))
  expect_named(found, c("yr", "time", "parameter", "value", "sensitivity", "elasticity", "method"))
  expect_equal(found$sensitivity[found$time == 0], numeric(6L))
  own <- found[found$time == 4 & found$parameter == "s1", ]
  at <- function(s1) size_after(with_parameters(proto, c(s1 = s1)), 4L)
  expect_equal(own$sensitivity, (at(0.6 + 1e-6) - at(0.6 - 1e-6)) / 2e-6, tolerance = 1e-7)
  expect_equal(own$elasticity, own$sensitivity * 0.6 / at(0.6))
})

test_that("a run that is too long to keep is taken again from checkpoints", {
  # With one kernel of rank one, the total is `total * (a * mass)^time`.
  kernel <- analysis_kernel("P", a * dunif(z_2, 0, 1))
  proto <- analysis_proto(list(kernel), list(a = 1.001), domain = c(0, 1, 5000))
  found <- parameter_sensitivity(make_ipm(proto, iterate = FALSE), time = c(500, 209, 418))
  expect_equal(found$elasticity, c(500, 209, 418))
  expect_equal(found$sensitivity, 5000 * found$time * 1.001^(found$time - 1))
})

test_that("a time that cannot be used is refused", {
  ipm <- make_ipm(analysis_plant())
  for (time in list(-1, 1.5, NA, "a", numeric())) {
    expect_error(parameter_sensitivity(ipm, time = time), class = "ipmrs_bad_argument")
  }
  expect_error(parameter_sensitivity(ipm, "damping_ratio", time = 2), "metric", class = "ipmrs_bad_argument")
  drawn <- make_ipm(analysis_weather(), iterations = 5)
  expect_error(parameter_sensitivity(drawn, time = 6), "iterations", class = "ipmrs_bad_argument")
})

test_that("a resampled model's growth rate has exact derivatives, with the errors that differences give", {
  withr::local_seed(3)
  ipm <- make_ipm(analysis_weather(), iterations = 250)
  found <- parameter_sensitivity(ipm)
  expect_equal(found$parameter[found$method != "exact"], "e_sd")
  withr::local_options(ipmrs.compile = FALSE)
  differenced <- parameter_sensitivity(ipm, parameters = c("g1", "e_sd"))
  expect_equal(differenced$method, rep("difference", 2L))
  own <- found[match(c("g1", "e_sd"), found$parameter), ]
  expect_equal(c(own$sensitivity, own$se), c(differenced$sensitivity, differenced$se), tolerance = 1e-6)
})
