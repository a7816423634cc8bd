# Skewed and heavy-tailed sizes, other scales, and counts.

sizes_census <- function(grow, count = 1500L, seed = 1L) {
  withr::local_seed(seed)
  census <- data.frame(size = stats::runif(count, 1, 5), surv = stats::rbinom(count, 1L, 0.85), year = 1:6)
  census$sizeNext <- ifelse(census$surv == 1L, grow(census$size, census$year), NA)
  census
}

# The largest distance between a kernel's column and a distribution function, at the edges of the cells.
column_distance <- function(fit, cdf, size, domain = c(-2, 9, 220), ...) {
  points <- census_points(domain)
  column <- which.min(abs(points - size))
  kernel <- make_ipm(census_model(fit, domain, ...), iterate = FALSE)$sub_kernels[[1L]]
  right <- diff(cdf(seq(domain[1L], domain[2L], length.out = domain[3L] + 1L), points[column]))
  max(abs(cumsum(proportions(kernel[, column])) - cumsum(proportions(right))))
}

test_that("each shaped family recovers its truth, with a spread and a skew that change with size", {
  skip_if_not_installed("mgcv")
  skip_if_not_installed("sn")
  middle <- function(z) 1 + 0.7 * z
  spread <- function(z) exp(-0.4 - 0.2 * z)
  truths <- list(
    t = list(function(n, z) stats::rt(n, 4), function(x, z) stats::pt(x, 4), list(sd = ~size)),
    skew_normal = list(function(n, z) sn::rsn(n, alpha = -4), function(x, z) sn::psn(x, alpha = -4), list(sd = ~size)),
    shash = list(
      function(n, z) sinh((asinh(stats::rnorm(n)) + 0.6 - 0.3 * z) / 0.8),
      function(x, z) stats::pnorm(sinh(0.8 * asinh(x) - 0.6 + 0.3 * z)), list(sd = ~size, skew = ~size, tail = ~1)
    )
  )
  for (family in names(truths)) {
    truth <- truths[[family]]
    census <- sizes_census(function(z, year) middle(z) + spread(z) * truth[[1L]](length(z), z), 3000L)
    fit <- fit_vital_rates(
      census, surv ~ 1, sizeNext ~ size, family = list(growth = c("gaussian", family)),
      shape = list(growth = truth[[3L]])
    )
    expect_identical(fit$table$family[2L], family)
    cdf <- function(y, z) truth[[2L]]((y - middle(z)) / spread(z), z)
    for (eviction in c("rescale", "truncate")) {
      expect_lt(column_distance(fit, cdf, 4, eviction = eviction), 0.035)
    }
    # The fit's likelihood is that of the model's own density.
    alive <- census[census$surv == 1L, ]
    values <- rate_values(attr(fit, "design")$rates, alive)
    values$z_2 <- alive$sizeNext
    expect_equal(sum(log(values$growth)), c(stats::logLik(fit$growth)), tolerance = 1e-3)
    expect_gt(stats::ks.test(residuals(fit)$growth, "pnorm")$p.value, 0.05)
    expect_no_match(paste(utils::capture.output(explain_ipm(census_model(fit))), collapse = " "), "R evaluates")
  }
  fixed <- fit_vital_rates(census, surv ~ 1, sizeNext ~ size, family = list(growth = "skew_normal"))
  # `sn::selm()` would load SparseM, after which gamm4 fails on R 4.6.
  deviance <- function(p) {
    own <- sn::cp2dp(c(0, exp(p[3L]), 0.99 * tanh(p[4L])), "SN")
    -2 * sum(sn::dsn(census$sizeNext - p[1L] - p[2L] * census$size, dp = own, log = TRUE), na.rm = TRUE)
  }
  best <- stats::nlminb(c(coef(stats::lm(sizeNext ~ size, census)), -0.5, -0.5), deviance)$par
  expect_equal(unname(coef(fixed$growth)[1:2]), unname(best[1:2]), tolerance = 1e-4)
})

test_that("a shape goes with smooths, random effects, new years and intervals", {
  skip_if_not_installed("mgcv")
  census <- sizes_census(function(z, year) 1 + 0.7 * z + year / 10 + (0.2 + 0.1 * (z - 3)^2) * stats::rt(length(z), 6))
  fit <- fit_vital_rates(
    census, surv ~ size, sizeNext ~ size + (1 | year), list(seeds = ~ 0.05 * size),
    offspring_size = c(mean = 1, sd = 0.5),
    family = list(growth = "t"), shape = list(growth = list(sd = ~ s(size, k = 5)))
  )
  cdf <- function(y, z) stats::pt((y - 1.6 - 0.7 * z) / (0.2 + 0.1 * (z - 3)^2), 6)
  expect_lt(column_distance(fit, cdf, 4.5, covariates = list(year = 6), beyond = "hold"), 0.06)
  typical <- census_model(fit, c(0, 7, 50), random = list(year = "typical"), beyond = "hold")
  errors <- vapply(c("delta", "draws"), function(method) {
    attr(suppressWarnings(suppressMessages(confint(typical, method = method, n = 300, seed = 1))), "se")
  }, 0)
  expect_equal(errors[[1L]], errors[[2L]], tolerance = 0.2)
  drawn <- census_model(fit, c(0, 7, 50), random = list(year = "new"), beyond = "hold")
  expect_equal(
    exp(c(lambda(make_ipm(drawn, iterations = 300)))), c(lambda(make_ipm(typical))), tolerance = 0.01,
    ignore_attr = TRUE
  )
})

test_that("a size may be fitted on any rising scale", {
  census <- sizes_census(function(z, year) stats::rnorm(length(z), 0.5 + 0.8 * sqrt(z), 0.15)^2, 420L)
  for (response in alist(
    sqrt(sizeNext) - sqrt(size), log1p(sizeNext), sizeNext^(1 / 3), qlogis(sizeNext / 12), 2 * log10(sizeNext + 1)
  )) {
    formula <- stats::as.formula(bquote(I(.(response)) ~ size))
    plain <- stats::lm(formula, census)
    cdf <- function(y, z) {
      stats::pnorm(eval(response, list(sizeNext = pmax(y, 0), size = z)), census_predict(plain, z), stats::sigma(plain))
    }
    fit <- fit_vital_rates(census, surv ~ 1, formula)
    expect_lt(suppressWarnings(column_distance(fit, cdf, 3, c(0, 10, 200))), 1e-3)
    middle <- predict(fit, data.frame(size = 3))$growth
    expect_equal(cdf(middle, 3), 0.5)
  }
  compared <- fit_vital_rates(census, surv ~ 1, candidates(sizeNext ~ size, sqrt(sizeNext) ~ sqrt(size)))$candidates
  alive <- census[census$surv == 1L, ]
  expect_equal(
    compared$AIC[2L], stats::AIC(stats::lm(sqrt(sizeNext) ~ sqrt(size), alive)) + 2 * sum(log(2 * sqrt(alive$sizeNext)))
  )
  for (formula in c(I(size - sizeNext) ~ 1, I(sizeNext * sizeNext) ~ 1, sin(sizeNext) ~ 1, I(-2 * sizeNext) ~ 1)) {
    expect_error(fit_vital_rates(census, surv ~ 1, formula), class = "ipmrs_bad_formula")
  }
})

test_that("counts may be truncated or have zeros of their own", {
  skip_if_not_installed("glmmTMB")
  census <- sizes_census(function(z, year) stats::rnorm(length(z), 1 + 0.7 * z, 0.5), 600L)
  withr::local_seed(2)
  counts <- stats::rnbinom(600L, 3, mu = exp(0.3 * census$size))
  census$inflated <- counts * stats::rbinom(600L, 1L, stats::plogis(census$size - 2))
  census$positive <- replace(counts, counts == 0, NA)
  for (family in c("truncated_poisson", "truncated_negbin", "zero_inflated_poisson", "zero_inflated_negbin")) {
    is_inflated <- startsWith(family, "zero")
    fit <- fit_vital_rates(
      census, surv ~ 1, sizeNext ~ size, list(seeds = if (is_inflated) inflated ~ size else positive ~ size),
      offspring_size = c(mean = 1, sd = 0.5), family = list(seeds = family), blank = list(positive = NA),
      shape = if (is_inflated) list(seeds = list(zero = ~size)) else list()
    )
    model <- fit$fecundity$seeds
    mean <- stats::predict(model, data.frame(size = census_points()), type = "link")
    none <- stats::dnbinom(0, if (endsWith(family, "negbin")) stats::sigma(model) else 1e12, mu = exp(mean))
    expected <- if (is_inflated) census_predict(model) else exp(mean) / (1 - none)
    expect_equal(colSums(census_kernel(fit, "F", beyond = "extend")), expected, tolerance = 1e-5)
    again <- simulate_census(fit, census$size, 1L, seed = 1)
    column <- if (is_inflated) "inflated" else "positive"
    expect_equal(mean(again[[column]], na.rm = TRUE), mean(census[[column]], na.rm = TRUE), tolerance = 0.15)
    expect_identical(0 %in% again[[column]], is_inflated)
  }
  rosettes <- transform(census, size = ceiling(size), sizeNext = ifelse(surv == 1L, positive, NA))
  fit <- fit_vital_rates(rosettes, surv ~ 1, sizeNext ~ size, family = list(growth = "truncated_poisson"))
  mean <- exp(sum(glmmTMB::fixef(fit$growth)$cond * c(1, 3)))
  expect_equal(
    proportions(census_kernel(fit, domain = c(0.5, 12.5, 12))[, 3L]), proportions(stats::dpois(1:12, mean)),
    tolerance = 1e-6
  )
  expect_error(
    fit_vital_rates(census, surv ~ 1, sizeNext ~ size, inflated ~ 1, family = list(inflated = "truncated_poisson")),
    "above zero"
  )
})

test_that("a shape that does not fit its family is refused", {
  census <- census_simulate()
  refused <- function(class, ...) expect_error(census_fit(census, ...), class = paste0("ipmrs_", class))
  refused("bad_family", shape = list(growth = list(skew = ~size)))
  refused("bad_family", shape = list(fec1 = list(sd = ~size)))
  refused("bad_family", family = list(fec1 = "shash"))
  refused("bad_argument", shape = list(growth = list(spread = ~size)))
  refused("bad_argument", shape = list(growth = ~size))
  refused("bad_formula", shape = list(growth = list(sd = "size")))
  refused("unknown_name", shape = list(growht = list(sd = ~size)))
  refused("missing_column", shape = list(growth = list(sd = ~rain)))
  refused("bad_formula", shape = list(growth = list(sd = ~size)), variance = list(growth = ~size))
})
