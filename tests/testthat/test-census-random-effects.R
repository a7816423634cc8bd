skip_if_not_installed("lme4")

# No rate depends on size, so a year's growth rate is its survival plus its fecundity.
yearly_census <- function(seed = 1, years = 12, each = 80, correlation = 0.8) {
  withr::with_seed(seed, {
    census <- data.frame(size = rnorm(years * each, 3), year = rep(2000 + seq_len(years), each = each), plot = 1:4)
    effects <- matrix(rnorm(2 * years), years) %*% chol(matrix(c(1, correlation, correlation, 1), 2))
    census$rain <- rnorm(years)[census$year - 2000]
    census$surv <- rbinom(nrow(census), 1, plogis(0.5 + effects[census$year - 2000, 1]))
    census$sizeNext <- ifelse(census$surv == 1, rnorm(nrow(census), 3, 0.5), NA)
    census$fec1 <- rpois(nrow(census), exp(-0.5 + 0.5 * effects[census$year - 2000, 2]))
    census
  })
}

yearly_fit <- function(census, survival = surv ~ 1 + (1 | year), seeds = fec1 ~ 1 + (1 | year), growth = sizeNext ~ 1) {
  suppressMessages(fit_vital_rates(census, survival, growth, list(seeds = seeds), offspring_size = c(mean = 3, sd = 1)))
}

yearly_model <- function(fit, ...) suppressMessages(as_proto_ipm(fit, c(-1, 7, 16), ...))

census <- yearly_census()
fit <- yearly_fit(census)
means <- unname(c(lme4::fixef(fit$survival), lme4::fixef(fit$fecundity$seeds)))
sds <- unname(sqrt(unlist(c(lme4::VarCorr(fit$survival), lme4::VarCorr(fit$fecundity$seeds)))))

test_that("a typical year has no effect, however that is asked for", {
  typical <- plogis(means[1]) + exp(means[2])
  expect_equal(analysis_lambda(yearly_model(fit, random = list(year = "typical"))), typical, ignore_attr = TRUE)
  expect_equal(analysis_lambda(yearly_model(fit, covariates = list(year = NA))), typical, ignore_attr = TRUE)
  expect_length(lambda(make_ipm(yearly_model(fit, random = c(year = "each")))), 12)
  pipeline_refuses(yearly_model(fit, random = list(yaer = "new")), "unknown_name", "year")
  pipeline_refuses(yearly_model(fit, random = list(year = "mean")), "bad_argument")
  pipeline_refuses(yearly_model(fit, covariates = list(year = 2001), random = list(year = "new")), "bad_covariate")
  pipeline_refuses(yearly_model(yearly_fit(census, surv ~ factor(year)), random = list(year = "new")), "bad_covariate")
  expect_warning(yearly_model(fit, correlated = TRUE), class = "ipmrs_unused_argument")
})

test_that("each new year draws its effects from the fitted laws, in the engine", {
  model <- yearly_model(fit, random = list(year = "new"))
  ipm <- withr::with_seed(1, make_ipm(model, iterations = 20))
  draws <- ipm$env_seq
  by_hand <- plogis(means[1] + sds[1] * draws$survival_year_draw) + exp(means[2] + sds[2] * draws$seeds_year_draw)
  expect_equal(c(lambda(ipm, type_lambda = "all")), by_hand)
  expect_false(any(explain_ipm(model)$engine == "r"))
  slopes <- suppressWarnings(parameter_sensitivity(ipm), classes = "ipmrs_short_run")
  expect_false(anyNA(slopes$sensitivity))
  rebuilt <- eval(parse(text = capture.output(print(model, script = TRUE))), list(model = model))
  expect_identical(undefinable_parts(rebuilt), undefinable_parts(model))
  expect_identical(withr::with_seed(1, make_ipm(rebuilt, iterations = 20))$pop_state, ipm$pop_state)
})

test_that("correlated effects keep their spreads, and have the correlation that was simulated", {
  many <- yearly_fit(yearly_census(2, years = 150, each = 24))
  model <- yearly_model(many, random = list(year = "new"), correlated = TRUE)
  predicted <- cor(lme4::ranef(many$survival)$year[[1]], lme4::ranef(many$fecundity$seeds)$year[[1]])
  correlation <- tanh(parameters(model)$seeds_year_with_survival_year)
  expect_lt(predicted, 0.7)
  expect_equal(correlation, 0.8, tolerance = 0.12)
  runs <- simulate(model, 1, 1, 4000, record = list(survival = survival_year, seeds = seeds_year))
  effects <- sapply(runs$record, function(values) values[2:4000])
  expect_equal(cor(effects)[2], correlation, tolerance = 0.03)
  expect_equal(sd(effects[, 2]), sqrt(c(lme4::VarCorr(many$fecundity$seeds)$year)), tolerance = 0.04)
})

test_that("partial correlations give back any correlation matrix", {
  law <- withr::with_seed(1, crossprod(matrix(rnorm(40), 10)))
  term <- list(names = letters[1:4], law = law, values = diag(4), reliability = diag(4), freedom = 5)
  drawn <- effects_drawn_together(list(term))
  unit <- stats::setNames(asplit(diag(4), 1), names(drawn$draws))
  expect_equal(crossprod(sapply(drawn$terms, eval, c(unit, as.list(drawn$data)))), law, ignore_attr = TRUE)
})

test_that("a smooth's random effect has the law that lme4 gives it", {
  skip_if_not_installed("mgcv")
  smooth <- yearly_fit(census, surv ~ s(year, bs = "re"), 0.5)
  model <- yearly_model(smooth, random = list(year = "new"))
  expect_equal(parameters(model)$survival_year_sd, sds[1] * sqrt(12 / 11), tolerance = 0.02)
})

test_that("the typical year has the t interval of its years' means", {
  census$sizeNext <- withr::with_seed(1, rnorm(nrow(census), 3 + rnorm(12, 0, 0.3)[census$year - 2000], 0.5))
  census$surv <- 1
  model <- yearly_model(yearly_fit(census, 0.5, 0.5, sizeNext ~ 1 + (1 | year)), random = list(year = "typical"))
  centre <- function(ipm) lme4::fixef(parameters(ipm)$growth_mod)[[1]]
  limits <- sweep_quietly(confint(model, centre))
  expect_equal(c(limits), c(t.test(tapply(census$sizeNext, census$year, mean))$conf.int), tolerance = 1e-3)
  expect_equal(unname(attr(limits, "df")), 11, tolerance = 1e-3)
})

test_that("an observed year has the error of its own data", {
  model <- yearly_model(yearly_fit(census, seeds = 0.5), covariates = list(year = 2003))
  share <- mean(census$surv[census$year == 2003])
  expect_equal(unname(attr(sweep_quietly(confint(model)), "se")) / sqrt(share * (1 - share) / 80), 1, tolerance = 0.1)
})

test_that("a rate that is counted over all years is known no better than they agree", {
  counts <- withr::with_seed(1, rpois(12, 40 * rlnorm(12, 0, 0.6)))
  recruits <- census[rep(1 + 80 * 0:11, counts), ]
  recruits[c("size", "surv", "fec1", "sizeNext")] <- list(NA, NA, NA, seq(2, 4, length.out = sum(counts)))
  counted <- yearly_fit(rbind(census, recruits), seeds = "observed")
  error <- function(...) attr(suppressWarnings(yearly_model(counted, ...)), "standard_errors")[["seeds"]]
  expect_equal(error(), sqrt(sum(counts)) / 960)
  expect_equal(error(random = list(year = "typical")), sd(counts / 80) / sqrt(12))
})

test_that("a sample of years that an interval leaves out is named", {
  ipm <- withr::with_seed(1, make_ipm(yearly_model(fit, stochastic = TRUE), iterations = 300, kernel_seq = "internal"))
  expect_true("the sample of parameter sets" %in% attr(sweep_quietly(confint(ipm)), "fixed"))
  census$fec1[census$year == 2005] <- NA
  model <- yearly_model(yearly_fit(census))
  expect_true("seeds_mod[year=2005]" %in% attr(sweep_quietly(parameter_draws(model, 2)), "fixed"))
})

# The bootstrap --------------------------------------------------------------------------------------------------------

plan_for <- function(model, resample = NULL) {
  design <- attr(model, "census_design")
  resampling_scheme(design, setting_of_model(design), model_kind(model)$is_stochastic, resample)
}

test_that("whole groups are drawn, and one that is drawn twice counts as two", {
  census$id <- seq_len(nrow(census))
  model <- yearly_model(yearly_fit(census, seeds = 0.5), random = list(year = "typical"))
  design <- attr(model, "census_design")
  drawn <- withr::with_seed(1, resampled_design(design, plan_for(model)))$census
  sources <- tapply(drawn$rain, drawn$year, unique)
  expect_identical(c(table(drawn$year)), c(table(census$year)))
  expect_true(anyDuplicated(sources) > 0 && all(sources %in% census$rain))
  expect_identical(plan_for(model, c("plot", "year"))$groups, c("plot", "year"))
  expect_identical(plan_for(model, "plot")$unmeasured, "the sample of year")
  pipeline_refuses(plan_for(model, "site"), "unknown_name")
})

test_that("nested groups go with what holds them", {
  census$site <- (census$year - 2001) %/% 3
  nested <- yearly_fit(census, surv ~ 1 + (1 | site) + (1 | year), 0.5)
  model <- yearly_model(nested, random = list(site = "typical", year = "typical"))
  plan <- plan_for(model)
  expect_identical(plan$groups, "site")
  drawn <- withr::with_seed(4, resampled_design(attr(model, "census_design"), plan))$census
  expect_true(anyDuplicated(tapply(drawn$rain, drawn$year, unique)) > 0 && length(unique(drawn$year)) == 12)
  own_years <- yearly_model(nested, random = list(site = "typical"))
  expect_identical(plan_for(own_years)$unmeasured, "the sample of site")
  pipeline_refuses(plan_for(own_years, "site"), "bad_argument", "particular groups")
})

test_that("a resample of years is the model of those years, each with its own rain", {
  refit <- function(census) yearly_fit(census, seeds = fec1 ~ rain)
  model <- yearly_model(refit(census), stochastic = TRUE)
  years <- rep(2001:2012, 20)
  ipm <- make_ipm(model, iterations = 240, kernel_seq = years)
  expect_message(limits <- confint(ipm, method = "bootstrap", n = 2, seed = 1), "whole groups of year")
  seed <- withr::with_seed(1, draw_seeds(1))
  drawn <- withr::with_seed(seed, sample.int(12, replace = TRUE))
  again <- transform(census[rep(80 * (drawn - 1), each = 80) + 1:80, ], year = census$year)
  by_hand <- make_ipm(yearly_model(refit(again), stochastic = TRUE), iterations = 240, kernel_seq = years)
  expect_equal(attr(limits, "draws")[[1]], lambda(by_hand, log = TRUE)[[1]], tolerance = 1e-3)
  expect_output(print(limits), "resamples of the census, by year")
})

test_that("the bootstrap of new years estimates their spread again", {
  model <- yearly_model(fit, random = list(year = "new"), correlated = TRUE)
  ipm <- withr::with_seed(1, make_ipm(model, iterations = 200))
  spread <- function(ipm) unlist(parameters(ipm)[c("survival_year_sd", "seeds_year_with_survival_year")])
  draws <- suppressMessages(bootstrap_metrics(ipm, spread, 3, seed = 1))
  expect_true(all(apply(draws, 2, sd) > 0.01))
})

test_that("a model of format 1 still knows its typical year", {
  old <- analysis_plant(s = predict(m, data.frame(size = z_1, year = "(average)")))
  expect_identical(typical_groups_of_format_1(old), list(year = "(average)"))
})
