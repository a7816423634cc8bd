counts <- counted_surveys()
own <- c("s0", "g0", "f0")
fit <- fit_ipm(counted_plant(), counts, own, start = c(s0 = 0.5, g0 = 0.5, f0 = -2))
plain_value <- function(p) poisson_value(counts, counted_means(counted_path(stats::setNames(p, own))))

test_that("the estimates, their covariance and the likelihood are those of a plain fit", {
  plain <- nlminb(counted_truth[own], plain_value)
  expect_true(fit$converged)
  expect_equal(coef(fit), plain$par, tolerance = 1e-4)
  expect_equal(vcov(fit), solve(optimHess(plain$par, plain_value)), tolerance = 1e-3)
  expect_equal(AIC(fit), 2 * plain$objective + 6, tolerance = 1e-8)
  expect_equal(fitted(fit), counted_means(counted_path(coef(fit))))
  expect_equal(residuals(fit), (counts$count - fitted(fit)) / sqrt(fitted(fit)))
  expect_equal(confint(fit, level = 0.9), confint.default(fit, level = 0.9))
  expect_identical(fit$optima$starts, 3L)
  expect_output(print(fit), "45 Poisson counts of 1 population, over 8 steps")
  expect_identical(
    withr::with_seed(1, c(coef(fit_ipm(counted_plant(), counts, "f0")), runif(1))[[2L]]), withr::with_seed(1, runif(1))
  )
})

test_that("a profile interval ends where the deviance is the chi-squared quantile", {
  for (limit in confint(fit, "f0", method = "profile")) {
    best <- nlminb(coef(fit)[1:2], function(p) plain_value(c(p, limit)))$objective
    expect_equal(2 * (best + c(logLik(fit))), qchisq(0.95, 1), tolerance = 1e-3)
  }
})

test_that("a search survives points without a value, and keeps its bounds", {
  far <- fit_ipm(counted_plant(), counts, c("g_sd", "f0"), start = c(g_sd = 3, f0 = 2))
  expect_equal(coef(far), coef(fit_ipm(counted_plant(), counts, c("g_sd", "f0"))), tolerance = 1e-4)
  expect_warning(bound <- fit_ipm(counted_plant(), counts, own, lower = c(f0 = -1.15)), "f0", class = "ipmrs_at_bound")
  expect_true(bound$converged)
  expect_equal(
    unname(coef(bound)), c(nlminb(c(0, 1), function(p) plain_value(c(p, -1.15)))$par, -1.15), tolerance = 1e-4
  )
  expect_identical(confint(bound, "f0", method = "profile")[1L], -1.15)
})

test_that("parameters that the counts cannot tell apart are named", {
  model <- counted_plant(survival = quote(s0 + extra + s1 * z_1), data = list(extra = 0.1))
  warning <- expect_warning(ridge <- fit_ipm(model, counts, c(own, "extra")), class = "ipmrs_confounded")
  expect_setequal(warning$parameters, c("s0", "extra"))
  expect_equal(diag(vcov(ridge)), c(s0 = Inf, diag(vcov(fit))[-1L], extra = Inf), tolerance = 1e-3)
  expect_equal(c(confint(ridge, "extra", method = "profile")), c(-Inf, Inf))
  expect_warning(as_proto_ipm(ridge), class = "ipmrs_confounded")
  expect_warning(fit_ipm(model, counts, c("f0", "b")), "no information about `b`", class = "ipmrs_confounded")
  expect_silent(fit_ipm(model, counts, c(own, "extra"), prior = list(extra = dnorm(extra, 0, 0.05))))
  totals <- aggregate(count ~ time, counts, sum)
  expect_warning(fit_ipm(counted_plant(), totals[-(1:3), ], c("s0", "f0"), from = "stable"), class = "ipmrs_confounded")
  expect_warning(
    fit_ipm(counted_plant(), totals, c("s0", "s1", "f0"), starts = 1), "hardly", class = "ipmrs_confounded"
  )
})

test_that("a rival optimum is reported", {
  model <- counted_plant(survival = quote(-0.5 + root^2 + s1 * z_1), data = list(root = 0.02))
  expect_warning(rivals <- fit_ipm(model, counts, "root", starts = 8), class = "ipmrs_rival_optima")
  expect_equal(sum(rivals$optima$root), 0, tolerance = 1e-3)
})

test_that("counts that scatter too much are noticed, and a spread that is not needed has a profile", {
  means <- counted_means(counted_path())
  wide <- counted_table(withr::with_seed(1, rnbinom(45, 6, mu = means)))
  expect_warning(fit_ipm(counted_plant(), wide, own), class = "ipmrs_overdispersed")
  spread <- expect_silent(fit_ipm(counted_plant(), wide, own, "negbin"))
  value <- function(p) -sum(dnbinom(wide$count, p[4L], mu = counted_means(counted_path(p[1:3])), log = TRUE))
  expect_equal(vcov(spread), solve(optimHess(coef(spread), value)), tolerance = 1e-3)
  expect_equal(diff(c(confint(spread, "f0"))), 2 * qt(0.975, 42) * sqrt(45 / 42 * vcov(spread)["f0", "f0"]))
  expect_equal(prod(confint(spread, "theta")), coef(spread)[["theta"]]^2)
  expect_message(
    exact <- fit_ipm(counted_plant(), counted_table(round(means)), "f0", "negbin", vary = "f0"),
    class = "ipmrs_no_spread"
  )
  limits <- confint(exact)
  expect_true(exact$converged && limits["theta", 1L] > 100 && limits["sd(f0)", 2L] < 0.1)
  expect_identical(c(limits["theta", 2L], limits["sd(f0)", 1L]), c(Inf, 0))
  expect_warning(fit_ipm(counted_plant(), counted_table(means / 9), "g1", "lognormal"), class = "ipmrs_misfit")
})

test_that("the error of counts that are the start is carried into the intervals", {
  from_counts <- function(counts) fit_ipm(counted_plant(), counts, "f0", from = "counts", starts = 1)
  started <- suppressWarnings(from_counts(counts))
  slopes <- vapply(1:5, function(row) {
    moved <- function(by) suppressWarnings(coef(from_counts(`[<-`(counts, row, "count", counts$count[row] + by))))
    moved(1) - moved(0)
  }, 0)
  conditional <- 1 / c(count_likelihood(counted_plant(), counts, "f0", from = "counts")$he(coef(started)))
  expect_equal(c(vcov(started)), conditional + sum(slopes^2 * counts$count[1:5]), tolerance = 0.02)
  expect_equal(diff(c(confint(started, method = "profile"))), diff(c(confint(started))), tolerance = 0.02)
})

test_that("a regression is the prior of its coefficients, and the fit is a model with its uncertainty", {
  plants <- withr::with_seed(1, data.frame(size = runif(300, -1, 4), chance = runif(300)))
  regression <- glm(chance < plogis(0.7 * size - 0.3) ~ size, binomial, plants)
  model <- counted_plant(
    survival = quote(predict(surv_mod, data.frame(size = z_1))), data = list(surv_mod = regression)
  )
  expect_message(joined <- fit_ipm(model, counts, c("surv_mod", "f0")), class = "ipmrs_integrated_fit")
  value <- function(p) {
    poisson_value(counts, counted_means(counted_path(c(s0 = p[[1L]], s1 = p[[2L]], f0 = p[[3L]])))) +
      mahalanobis(p[1:2], coef(regression), vcov(regression)) / 2
  }
  expect_named(coef(joined), c("surv_mod[(Intercept)]", "surv_mod[size]", "f0"))
  expect_equal(unname(coef(joined)), nlminb(c(-0.3, 0.7, -1.2), value)$par, tolerance = 1e-4)
  expect_equal(vcov(joined), solve(optimHess(coef(joined), value)), tolerance = 1e-3)
  expect_equal(c(logLik(joined)), -poisson_value(counts, fitted(joined)))
  expect_message(fit_ipm(model, counts, "f0"), "surv_mod", class = "ipmrs_held_fixed")

  growth <- function(p) Re(eigen(counted_kernel(c(s0 = p[[1L]], s1 = p[[2L]], f0 = p[[3L]])))$values[1L])
  slopes <- counted_slopes(growth, coef(joined))
  interval <- suppressMessages(confint(make_ipm(as_proto_ipm(joined))))
  expect_equal(unname(attr(interval, "estimate")), growth(coef(joined)))
  expect_equal(unname(attr(interval, "se")), sqrt(c(slopes %*% vcov(joined) %*% slopes)), tolerance = 1e-5)
  expect_warning(fit_ipm(as_proto_ipm(joined), counts, c("surv_mod", "f0")), class = "ipmrs_earlier_fit")
})

test_that("a fitted model begins at the fitted start", {
  both <- rbind(cbind(counts, site = "B"), cbind(counted_surveys(seed = 2), site = "A"))
  sites <- suppressWarnings(fit_ipm(counted_plant(site = TRUE), both, c("f_A", "f_B"), from = "stable"))
  run <- make_ipm(as_proto_ipm(sites), iterations = 8, normalize_pop_size = FALSE)$pop_state
  expect_equal(c(counted_means(run$n_z_B), counted_means(run$n_z_A)), fitted(sites))
  forecast <- simulate(sites, 3, 1, 2)
  expect_equal(exp(forecast$log_size), forecast$record$A + forecast$record$B)
  expect_equal(exp(simulate(sites, 3, 1, 2, population = "A")$log_size), forecast$record$A)
})

test_that("a forecast goes on from the last survey, with a draw of the parameters in each replicate", {
  trend <- counted_plant(c("dd", "det"), quote(s0 + s1 * z_1 - t / 20))
  path <- function(p, steps) counted_path(function(t) c(s0 = -0.3 - t / 20, p), steps, is_crowded = TRUE)
  falling <- fit_ipm(trend, counted_surveys(path(NULL, 8)), c("f0", "g0"))
  forecast <- simulate(falling, 40, seed = 1, iterations = 3, record = list(large = sum(n_z_t[z > 3])))
  for (replicate in 1:2) {
    plain <- path(unlist(forecast$values[replicate, ]), 11)[, 9:12]
    expect_equal(exp(forecast$log_size[, replicate]), colSums(plain))
    expect_equal(forecast$record$large[, replicate], colSums(plain[17:24, ]))
  }
  expect_equal(vapply(forecast$values, sd, 0), sqrt(diag(vcov(falling))), tolerance = 0.3)
  expect_identical(simulate(falling, 2, 5, 2, demographic = TRUE), simulate(falling, 2, 5, 2, demographic = TRUE))
})

test_that("yearly deviations are found, and forecasts draw new ones", {
  years <- withr::with_seed(3, rnorm(12, 0, 0.4))
  path <- counted_path(function(t) c(f0 = -1.2 + years[t]), 12, 20 * counted_start)
  varied <- fit_ipm(counted_plant(), counted_surveys(path), "f0", vary = "f0", from = 20 * counted_start)
  # So many are counted that each year's rate is nearly known.
  expect_equal(unname(coef(varied)), c(mean(years) - 1.2, sd(years) * sqrt(11 / 12)), tolerance = 0.03)
  expect_equal(varied$estimates$se[1L], coef(varied)[[2L]] / sqrt(12), tolerance = 0.02)
  expect_equal(varied$deviations$deviation, years - mean(years), tolerance = 0.08)
  forecast <- simulate(varied, 60, seed = 1, iterations = 1, record = list(f0 = f0))
  expect_equal(exp(median(forecast$log_size[1L, ])), sum(path[, 13L]), tolerance = 0.05)
  expect_equal(sd(forecast$record$f0[1L, ]), coef(varied)[[2L]], tolerance = 0.3)
  expect_message(as_proto_ipm(varied), class = "ipmrs_typical_year")
})

test_that("a fit survives saving, and is plotted by time and by size", {
  withr::local_pdf(NULL)
  saved <- unserialize(serialize(fit, NULL))
  expect_identical(confint(saved, 1, method = "profile"), confint(fit, "s0", method = "profile"))
  expect_identical(plot(saved, time = 3), fit)
  bands <- count_bands(fit, withr::with_seed(1, count_draws(fit)), 6:45, counts$time)
  totals <- function(p) colSums(counted_path(p))[9L]
  slopes <- counted_slopes(totals, coef(fit))
  variance <- c(slopes %*% vcov(fit) %*% slopes)
  widths <- c(diff(bands$inner[8L, ]), diff(bands$outer[8L, ]))
  expect_equal(widths, 2 * 1.96 * sqrt(variance + c(0, totals(coef(fit)))), tolerance = 0.1)
  expect_error(plot(fit, population = "A"), class = "ipmrs_unknown_name")
})
