test_that("the engine equals a loop over plain matrices", {
  values <- withr::with_seed(1, data.frame(s0 = rnorm(20), g_sd = runif(20, 0.4, 1), b1 = runif(20)))
  z <- seq(-2.85, 5.85, 0.3)
  plain <- mapply(function(s0, g_sd, b1) {
    survival <- outer(z, z, function(to, from) plogis(s0 + 0.6 * from) * dnorm(to, 1 + 0.6 * from, g_sd))
    max(Mod(eigen(0.3 * (survival + outer(dnorm(z, 0.1, 0.8), exp(-1.5 + b1 * z))))$values))
  }, values$s0, values$g_sd, values$b1)
  result <- sweep_parameters(analysis_plant(), values, c("lambda", "log_lambda"))
  expect_identical(attr(result, "engine"), "rust")
  expect_named(result, c("s0", "g_sd", "b1", "lambda", "log_lambda"))
  expect_equal(result$lambda, plain, tolerance = 1e-10)
  expect_equal(result$log_lambda, log(plain), tolerance = 1e-10)
})

test_that("general, aged and corrected models are swept in the engine", {
  sweep_expect_route(analysis_bank(), data.frame(stay = c(0, 0.4, 0.9), banked = c(0.1, 1, 0)), "rust")
  sweep_expect_route(analysis_ages(), data.frame(s0 = -1:1), "rust")
  truncated <- analysis_plant(evict = truncated_distributions("norm", "g"))
  sweep_expect_route(truncated, data.frame(g0 = c(0, 1, 3), g_sd = c(2, 1, 0.5)), "rust")
})

test_that("each parameter set gets a column", {
  proto <- define_pop_state(analysis_years(c("simple", "di", "det")), n_z_yr = rep(1, 30))
  result <- sweep_parameters(proto, data.frame(s0_2 = c(-2, 1)))
  expect_identical(attr(result, "engine"), "rust")
  expected <- lambda(make_ipm(with_parameters(proto, c(s0_2 = 1)), iterate = FALSE))
  expect_equal(unlist(result[2, -1]), expected, tolerance = 1e-10)
})

test_that("a value that the compiler would fold, branch on or index by follows each row", {
  branch <- analysis_plant(b = if (mode > 0) exp(b0 + b1 * z_1) else 0.1, data = list(mode = 1))
  sweep_expect_route(branch, data.frame(mode = c(1, -1, 1)), "rust")
  power <- analysis_plant(b = 0.1 * abs(z_1)^k * (z_1 > cut), data = list(k = 2, cut = 0))
  sweep_expect_route(power, data.frame(k = c(2, 1, 0.5, 2), cut = c(0, 1, 2, 3)), "rust")
  index <- analysis_plant(b = rates[i], data = list(rates = c(0.1, 0.5, 0.9), i = 1L))
  sweep_expect_route(index, sweep_table_of(i = c(1, 3, 2), `rates[3]` = c(1, 2, 3)), "rust")
})

test_that("vectors, lists, users' functions and single kernels are swept in the engine", {
  whole <- analysis_plant(b = sum(w) * w["b"], data = list(w = c(a = 0.2, b = 0.5)))
  sweep_expect_route(whole, sweep_table_of(`w[a]` = 1:3 / 4, `w[b]` = 3:1 / 5), "rust")
  nested <- analysis_plant(b = rate(z_1, p) + inner, data = list(
    p = list(a = -1, q = list(inner = 0.1)), rate = function(z, p) exp(p$a + 0.3 * z) * (1 + p$q$inner)
  ))
  sweep_expect_route(nested, sweep_table_of(`p$a` = -1:1, inner = 1:3 / 10), "rust")
  apart <- analysis_proto(list(
    analysis_kernel("P", a * dnorm(z_2, z_1), data = list(a = 0.5)),
    analysis_kernel("F", a * dnorm(z_2), data = list(a = 0.7))
  ), NULL)
  sweep_expect_route(apart, sweep_table_of(`F:a` = 1:3), "rust")
  sweep_expect_route(apart, data.frame(a = 1:3 / 4), "rust")
})

test_that("one kernel's copy of a parameter is swept alone, also where the values are equal", {
  kernels <- list(analysis_kernel("P", a * dnorm(z_2, z_1)), analysis_kernel("F", a * dnorm(z_2)))
  equal <- analysis_proto(kernels, list(a = 1))
  z <- seq(-2.85, 5.85, 0.3)
  plain <- function(a) max(Mod(eigen(0.3 * (a * outer(z, z, dnorm) + dnorm(z)))$values))
  result <- sweep_parameters(equal, sweep_table_of(`P:a` = 1:3 / 4))
  expect_identical(attr(result, "engine"), "rust")
  expect_equal(result$lambda, vapply(1:3 / 4, plain, 0), tolerance = 1e-10)
  expect_equal(find_threshold(equal, "P:a", c(0, 1), target = plain(0.3)), 0.3, tolerance = 1e-8)
  interval <- suppressMessages(confint(equal, se = c("P:a" = 0.1)))
  slope <- (plain(1 + 1e-5) - plain(1 - 1e-5)) / 2e-5
  expect_equal(diff(c(interval)), 2 * qnorm(0.975) * 0.1 * slope, tolerance = 1e-6)
})

test_that("a fault of the package is not taken for a reason to use the loop", {
  local_fault("session_sweep")
  expect_error(sweep_parameters(analysis_plant(), data.frame(s0 = 1:2)), "our own fault")
})

test_that("a swept value that R reads sends the sweep to the loop", {
  middle <- analysis_plant(b = median(w), data = list(w = c(0.1, 0.2, 2)))
  sweep_expect_route(middle, sweep_table_of(`w[2]` = 2:4 / 5), "r")
  sweep_expect_route(analysis_plant(b = m[2, 1], data = list(m = diag(2))), sweep_table_of(`m[2,1]` = 1:3), "r")
  sweep_expect_route(analysis_plant(b = sapply(z_1, function(z) exp(b0))), data.frame(b0 = -1:1), "r")
  sweep_expect_route(analysis_plant(b = exp(get("b0"))), data.frame(b0 = -1:1), "r")
  fit <- lm(next_size ~ size, sweep_records())
  copied <- analysis_plant(g = dnorm(z_2, coef(fit)[1] + coef(fit)[2] * z_1, 1), data = list(fit = fit))
  sweep_expect_route(copied, sweep_table_of(`fit[size]` = 3:5 / 10), "r")
  withr::local_options(ipmrs.compile = FALSE)
  sweep_expect_route(analysis_plant(), data.frame(b0 = -1:1), "r")
})

test_that("coefficients and covariates of fits are swept in the engine", {
  values <- sweep_table_of(`surv[size]` = 4:6 / 10, `grow[(Intercept)]` = c(1, 0.5, 2), temp = -1:1)
  sweep_expect_route(sweep_fitted(), values, "rust")
  records <- transform(sweep_records(), twice = 2 * size)
  aliased <- analysis_plant(
    s = predict(fit, data.frame(size = z_1, twice = 2 * z_1, temp = 1), type = "response"),
    data = list(fit = glm(alive ~ size + twice + temp, binomial, records))
  )
  suppressWarnings(sweep_expect_route(aliased, sweep_table_of(`fit[temp]` = -1:1), "rust"))
})

test_that("smooths and mixed models are swept in the engine", {
  skip_if_not_installed("mgcv")
  skip_if_not_installed("lme4")
  smooth <- analysis_plant(
    s = predict(fit, data.frame(size = z_1, temp = temp), type = "response"),
    data = list(fit = mgcv::gam(alive ~ te(size, temp, k = 3), binomial, sweep_records()), temp = 0)
  )
  sweep_expect_route(smooth, sweep_table_of(`fit[te(size,temp).2]` = -1:1), "rust")
  sweep_expect_route(smooth, sweep_table_of(temp = -2:2, `fit[(Intercept)]` = 1:5 / 5), "rust")
  mixed <- analysis_plant(
    g = dnorm(z_2, predict(fit, data.frame(size = z_1, site = "2")), sigma(fit)),
    data = list(fit = lme4::lmer(next_size ~ size + (1 | site), sweep_records()))
  )
  sweep_expect_route(mixed, sweep_table_of(`fit[size]` = 4:6 / 10), "rust")
})

test_that("the engine gives what a build gives for random models", {
  compared <- 0L
  for (seed in 1:70) {
    proto <- add_functions(random_model(seed), random_functions)
    if (model_kind(proto)$rebuilds) next
    table <- model_parameters(proto)
    sweep <- read_sweep(proto, as.list(stats::setNames(table$value + 0.11, table$parameter)))
    solved <- suppressWarnings(engine_sweep(c(sweep, sources = "lambda"), sweep$rows))
    if (!is.null(solved) && !anyNA(solved$values)) {
      ipm <- suppressWarnings(make_ipm(row_model(sweep, sweep$rows, 1L), iterate = FALSE))
      expect_equal(c(solved$values), dominant_pairs(ipm_operators(ipm), "right")$values, tolerance = 1e-10)
      compared <- compared + 1L
    }
  }
  expect_gt(compared, 1L)
})

test_that("threads, chunks and the order of rows change nothing", {
  values <- withr::with_seed(1, data.frame(s0 = rnorm(400), g1 = runif(400)))
  one <- withr::with_options(list(ipmrs.threads = 1), sweep_parameters(analysis_plant(), values))
  withr::local_options(ipmrs.threads = 2, ipmrs.chunks = 3)
  expect_identical(sweep_parameters(analysis_plant(), values), one)
  expect_identical(rev(sweep_parameters(analysis_plant(), values[400:1, ])$lambda), one$lambda)
})

# The same sweep with each metric wrapped in a function, which only the loop in R can take.
expect_as_loop <- function(model, values, metrics, ...) {
  wrapped <- lapply(stats::setNames(nm = metrics), metric_function)
  found <- sweep_parameters(model, values, metrics, ...)
  expect_identical(attr(found, "engine"), "rust")
  expect_equal(found, `attr<-`(sweep_parameters(model, values, wrapped, ...), "engine", "rust"), tolerance = 1e-9)
}

test_that("every named metric is swept in the engine as the loop gives it", {
  values <- data.frame(s0 = c(-1, 0, 0.5), g_sd = c(0.6, 0.9, 0.7))
  sets <- analysis_years(c("simple", "di", "det"))
  for (proto in list(analysis_plant(), analysis_bank(), analysis_ages(), sets)) {
    own <- if (identical(proto, sets)) stats::setNames(values, c("s0_2", "g_sd")) else values
    expect_as_loop(proto, own, kernel_metrics)
  }
  for (metric in kernel_metrics) {
    expect_as_loop(analysis_plant(), values, metric)
  }
})

test_that("a swept chance of breeding follows each row", {
  for (breeding in c("b / (1 + b)", "s * b / (1 + b)")) {
    proto <- analysis_proto(list(
      analysis_kernel("P", s * dnorm(z_2, 1 + 0.6 * z_1, 0.7), s = plogis(s0 + 0.3 * z_1)),
      analysis_kernel("F", 2 * s * b / (1 + b) * dnorm(z_2), s = plogis(s0 + 0.3 * z_1), b = exp(b0 + 0.2 * z_1))
    ), list(s0 = 0, b0 = -1))
    proto <- define_life_cycle(proto, "F", breeding = breeding)
    expect_as_loop(proto, data.frame(s0 = -1:1, b0 = c(0, -2, -1)), c("lifetime_reproduction", "first_reproduction"))
  }
})

test_that("lives in changing years are swept in the engine", {
  withr::local_seed(1)
  chances <- matrix(c(0.1, 0.9, 0, 0.2, 0.1, 0.7, 0.7, 0.1, 0.2), 3)
  for (model in list(analysis_years(), make_ipm(analysis_years(), kernel_seq = chances))) {
    metrics <- c("net_reproductive_rate", "life_expectancy", "first_reproduction")
    suppressMessages(expect_as_loop(model, data.frame(s0_2 = -1:1), metrics))
  }
})

test_that("a row's faults of life are those of the loop", {
  proto <- analysis_plant(s = alive, b = seeds, data = list(alive = 0.5, seeds = 0.5))
  values <- data.frame(alive = c(2, 0.5, 0.5, 2, -1, 0.6), seeds = c(1, 1, 0, 1, 1, 1))
  suppressWarnings(expect_as_loop(proto, values, c("net_reproductive_rate", "life_table")))
  reasons <- suppressWarnings(sweep_parameters(proto, values, "generation_length"))$reason
  expect_identical(is.na(reasons), c(FALSE, TRUE, FALSE, FALSE, FALSE, TRUE))
  expect_match(reasons[4], "never die.*at size")
  overfull <- data.frame(alive = c(0.5, 1.003, 0.5))
  expect_warning(sweep_parameters(proto, overfull, "life_table"), class = "ipmrs_survival_above_one")
})

test_that("a coarse mesh is seen in a row whose result is not extreme", {
  values <- data.frame(b0 = c(-3, -1, 1), g_sd = c(0.7, 0.08, 0.7))
  expect_warning(sweep_parameters(analysis_plant(), values), class = "ipmrs_coarse_mesh")
})

test_that("swept lives equal those of plain matrices, on any number of threads", {
  values <- withr::with_seed(1, data.frame(s0 = rnorm(150, 0, 1.5), g_sd = runif(150, 0.3, 1), b1 = runif(150)))
  z <- seq(-2.85, 5.85, 0.3)
  plain <- mapply(function(s0, g_sd, b1) {
    survival <- 0.3 * outer(z, z, function(to, from) plogis(s0 + 0.6 * from) * dnorm(to, 1 + 0.6 * from, g_sd))
    sum(exp(-1.5 + b1 * z) * solve(diag(30) - survival, 0.3 * dnorm(z, 0.1, 0.8)))
  }, values$s0, values$g_sd, values$b1)
  metrics <- c("net_reproductive_rate", "generation_length")
  swept <- function(threads) {
    withr::with_options(list(ipmrs.threads = threads), sweep_parameters(analysis_plant(), values, metrics))
  }
  one <- swept(1)
  expect_equal(one$net_reproductive_rate / plain, rep(1, 150), tolerance = 1e-11)
  expect_identical(swept(2), one)
  expect_identical(sweep_parameters(analysis_plant(), values, metrics, checkpoint = tempfile()), one)
})

test_that("patches and several traits are swept in the engine as the loop gives them", {
  moves <- matrix(c(0.1, 0.9, 0, 0.2, 0.1, 0.7, 0.7, 0.1, 0.2), 3)
  patches <- define_patches(analysis_years(c("simple", "di", "det")), "yr", list(F_yr = moves))
  expect_as_loop(patches, data.frame(s0_2 = c(-1, 1)), kernel_metrics)
  expect_as_loop(traits_proto(), data.frame(seeds = c(0.5, 1)), kernel_metrics)
})
