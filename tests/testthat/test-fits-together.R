# A census fit that goes on to be fitted to counts, changed, joined and reported.

together_census <- transform(census_simulate(), Site = rep_len(c("a", "b"), length(size)))
together_model <- census_model(census_fit(together_census), c(-2, 6, 20))
together_counts <- data.frame(time = 0:6, count = c(200, 215, 219, 230, 251, 256, 270))

together_fit <- function(estimate) {
  suppressMessages(fit_ipm(together_model, together_counts, estimate, from = "stable", starts = 1))
}

test_that("a regression that replaces another brings its own errors, and names the spread that it leaves", {
  model <- as_proto_ipm(together_fit(c("survival_mod", "recruits")))
  few <- glm(surv ~ size, binomial, together_census[1:60, ])
  errors <- function(model) sqrt(rowSums(parameter_uncertainty(model, NULL, NULL)$root^2))
  before <- errors(model)
  parameters(model) <- list(survival_mod = parameters(model)$survival_mod)
  expect_identical(errors(model)[names(before)], before)
  parameters(model) <- list(survival_mod = few)
  expect_equal(errors(model)[["survival_mod[size]"]], sqrt(vcov(few)[2L, 2L]))
  expect_equal(errors(model)[["recruits"]], before[["recruits"]])
  growth <- lm(sizeNext ~ size, together_census[1:60, ])
  expect_warning(parameters(model) <- list(growth_mod = growth), "growth_sd", class = "ipmrs_held_fixed")
  expect_no_warning(parameters(model) <- list(growth_mod = update(growth, ~ . - 1), growth_sd = 0.4))
})

test_that("a bootstrap in which nothing would vary is refused", {
  model <- as_proto_ipm(together_fit(names(coef(census_fit(together_census)))))
  expect_error(suppressMessages(confint(model, method = "bootstrap", n = 2)), class = "ipmrs_no_census")
})

test_that("counts name a census model's sites as the census does", {
  sites <- census_model(census_fit(together_census, surv ~ size + Site), c(-2, 6, 20))
  joined <- define_patches(sites, "siteLevel", list(F_siteLevel = matrix(c(0.7, 0.3, 0.1, 0.9), 2L)))
  counts <- data.frame(time = 1:2, count = c(10, 12), Site = "b")
  for (model in list(sites, joined)) {
    run <- make_ipm(model, iterations = 2, normalize_pop_size = FALSE)
    expected <- colSums(run$pop_state$n_z_b)[-1L]
    likelihood <- suppressMessages(count_likelihood(model, counts, "recruits", prior = list(recruits = 1)))
    expect_equal(likelihood$fn(), -sum(dpois(counts$count, expected, log = TRUE)))
  }
})

test_that("so do the years of their steps, beside a column of years in the counts", {
  census <- transform(together_census, year = rep_len(c(1, 1, 2, 2), length(size)))
  model <- census_model(census_fit(census, surv ~ size + Site + factor(year)), c(-2, 6, 20))
  counts <- data.frame(time = 1:2, count = c(10, 12), Site = "b", year = 2:3)
  kernels <- as.matrix(make_ipm(model, iterate = FALSE))
  step <- function(n, set) (kernels[[paste0("P_", set)]] + kernels[[paste0("F_", set)]]) %*% n
  expected <- vapply(Reduce(step, c("b_2", "b_1"), rep(1, 20), accumulate = TRUE)[-1L], sum, 0)
  value <- function(...) {
    suppressMessages(count_likelihood(model, counts, "recruits", prior = list(recruits = 1), ...))$fn()
  }
  expect_equal(value(kernel_seq = 2:1), -sum(dpois(counts$count, expected, log = TRUE)))
  expect_equal(value(environment = data.frame(year = 2:1)), value(kernel_seq = 2:1))
})

test_that("a report gives estimates from counts their own errors", {
  fit <- together_fit("survival_mod[size]")
  lines <- readLines(make_ipm_report(fit, withr::local_tempdir()))
  estimate <- in_brief(coef(fit)[[1L]], 4L)
  expect_match(lines, sprintf("| survival_mod | size | %s |  |", estimate), fixed = TRUE, all = FALSE)
  expect_match(lines, sprintf("| %s | %s |", estimate, in_brief(sqrt(vcov(fit)[1L]), 4L)), fixed = TRUE, all = FALSE)
  expect_match(lines, "A fit to 7 Poisson counts", fixed = TRUE, all = FALSE)
  expect_match(lines, "counts.png", fixed = TRUE, all = FALSE)
  plain <- as_proto_ipm(fit_ipm(example_proto_ipm(), together_counts, "f_int", from = "stable", starts = 1))
  expect_match(report_interval(plain), "## Uncertainty", all = FALSE)
})

test_that("both kinds of fit answer R's usual questions", {
  fit <- together_fit("survival_mod")
  expect_equal(as.matrix(tidy(fit, 0.8)[c("conf.low", "conf.high")]), confint(fit, level = 0.8), ignore_attr = TRUE)
  expect_identical(summary(fit)$estimate, unname(coef(fit)))
  rates <- census_fit(together_census)
  expect_equal(na.omit(fitted(rates)$survival), fitted(rates$survival), ignore_attr = TRUE)
  expect_identical(summary(rates)$estimate, unname(coef(rates)))
  expect_identical(as.data.frame(rates), tidy(rates))
  for (own in list(fit, rates)) {
    for (use in list(update, make_ipm, lambda)) pipeline_refuses(use(own), "bad_argument", "as_proto_ipm")
  }
})
