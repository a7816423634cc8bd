one_plant <- list(sizes = 1.25)

test_that("the distribution of offspring and the risk of extinction are those of simulated lives, under each law", {
  withr::local_seed(1)
  for (law in lives_laws) {
    ipm <- make_ipm(lives_model(law))
    found <- expect_no_warning(lifetime_reproduction(ipm, one_plant, distribution = TRUE))
    shares <- tabulate(lives_offspring(law, 1.25, 2e4) + 1, nrow(found)) / 2e4
    expect_lt(lives_misfit(shares, found$probability, 2e4), 4, label = law)
    risk <- extinction_risk(ipm, from = one_plant, iterations = 6)$probability
    expect_identical(risk[1L], 0)
    expect_lt(lives_misfit(lives_gone(law, 1.25, 2e4, 6), risk[-1L], 2e4), 4, label = law)
    runs <- simulate(ipm, 5000, 1, 6, from = one_plant, demographic = TRUE)
    expect_lt(lives_misfit(extinction_risk(runs, 1)$probability, risk, 5000), 4, label = law)
  }
})

test_that("the moments, the distribution and the luck of one model agree, in any environment", {
  withr::local_seed(1)
  chances <- matrix(c(0.1, 0.9, 0, 0.2, 0.1, 0.7, 0.7, 0.1, 0.2), 3)
  ipms <- c(
    lapply(lapply(lives_laws, lives_model), make_ipm), lapply(list(analysis_bank(), analysis_ages()), make_ipm),
    list(make_ipm(analysis_years()), make_ipm(analysis_years(), kernel_seq = chances), make_ipm(analysis_weather()))
  )
  for (ipm in ipms) {
    moments <- lifetime_reproduction(ipm, "newborn")
    found <- lifetime_reproduction(ipm, distribution = TRUE)
    central <- function(power) sum(found$probability * (found$offspring - moments$mean)^power)
    expect_equal(vapply(0:2, central, 0), c(1, 0, moments$variance), tolerance = 1e-7)
    expect_equal(central(3) / moments$variance^1.5, moments$skewness, tolerance = 1e-6)
    for (max_age in list(NULL, 0, 3)) {
      luck <- partition_luck(ipm, max_age = max_age)
      expect_equal(sum(luck$variance), moments$variance)
      expect_gte(min(luck$variance), 0)
    }
  }
})

test_that("each kind of luck has its formula", {
  ipm <- make_ipm(analysis_plant())
  p <- analysis_matrix(ipm, "P")
  b <- colSums(analysis_matrix(ipm, "F"))
  mean <- drop(b %*% solve(diag(30) - p))
  born <- proportions(analysis_matrix(ipm, "F")[, 1L])
  s <- colSums(p)
  later <- drop(mean %*% p) / s
  luck <- partition_luck(ipm)
  expect_equal(luck$variance[luck$source == "birth"], sum(born * mean^2) - sum(born * mean)^2)
  by_size <- cbind(s * (1 - s) * later^2, b, drop(mean^2 %*% p) - s * later^2, deparse.level = 0L)
  expect_equal(luck$variance[luck$age == 2L], drop(crossprod(p %*% p %*% born, by_size)))
  expect_identical(luck$source[luck$age == 2L], c("survival", "fecundity", "growth"))
  expect_true("breeding" %in% partition_luck(make_ipm(lives_model("fatal")))$source)

  # Years that are all alike add no luck.
  alike <- partition_luck(make_ipm(analysis_years(spread = 0), kernel_seq = diag(3) * 0.4 + 0.2))
  expect_equal(sum(alike$variance[grepl("environment", alike$source)]), 0)
  sets <- partition_luck(make_ipm(analysis_years(c("simple", "di", "det"))))
  expect_named(sets, c("yr", "age", "source", "variance"))
})

test_that("a start that is not whole has the risk of the simulation's rounding", {
  ipm <- make_ipm(lives_model("chance"))
  risk <- function(from) extinction_risk(ipm, from = from, iterations = 4)$probability[5L]
  alone <- vapply(1:18, function(cell) risk(as.double(1:18 == cell)), 0)
  expect_equal(risk("newborn"), stats::weighted.mean(alone, dnorm(lives_sizes, 0, 0.8)))
  expect_equal(risk(list(z = 2.5 * (1:18 == 9))), (alone[9L]^2 + alone[9L]^3) / 2)
  unbuilt <- extinction_risk(lives_model("chance"), from = "newborn", iterations = 4)
  expect_equal(unbuilt$probability[5L], risk("newborn"))
  expect_error(risk(numeric(18)), class = "ipmrs_bad_start")
  expect_error(extinction_risk(make_ipm(analysis_years())), "simulate", class = "ipmrs_wrong_model")
  expect_error(extinction_risk(make_ipm(analysis_crowded())), "simulate", class = "ipmrs_wrong_model")
  expect_error(extinction_risk(ipm, 10), "threshold", class = "ipmrs_bad_argument")
  expect_warning(lifetime_reproduction(ipm, NULL, NULL, TRUE, 3), class = "ipmrs_cut_off_distribution")
})

test_that("first breeders are a start wherever one is taken", {
  ipm <- make_ipm(lives_model("chance"))
  p <- analysis_matrix(ipm, "P")
  fl <- plogis(lives_sizes - 2)
  breeders <- proportions(fl * solve(diag(18) - p %*% diag(1 - fl), dnorm(lives_sizes, 0, 0.8)))
  expect_equal(life_expectancy(ipm, "first_breeding")$mean, sum(solve(diag(18) - p, breeders)))
  expect_equal(transient_indices(ipm, "first_breeding"), transient_indices(ipm, list(z = breeders)))
  sizes <- function(from) simulate(ipm, 1, 1, 3, from = from)$log_size
  expect_equal(sizes("first_breeding"), sizes(list(z = breeders)))
  for (model in list(analysis_crowded(), analysis_weather(), analysis_years())) {
    expect_equal(simulate(model, 1, 1, 1, from = "first_breeding")$log_size[1L], 0)
  }
  fatal <- make_ipm(lives_model("fatal"))
  expect_message(life_table(fatal, from = "first_breeding"), class = "ipmrs_unconditioned_cohort")
})

test_that("laws may be named by kernel, and one that contradicts the kernels is refused or warned of", {
  ipm <- make_ipm(lives_model("clones"))
  moments <- function(...) lifetime_reproduction(define_life_cycle(ipm, c("F", "C"), ...), "newborn")
  expect_equal(moments(c(F = "fatal"), c(F = "fl")), lifetime_reproduction(ipm, "newborn"))
  expect_warning(moments(breeding = "fl"), "fatal", class = "ipmrs_unsaid_fatal_breeding")
  expect_warning(moments("fatal", c(F = "fl", C = "fl")), "`C`", class = "ipmrs_breeding_not_a_factor")
  both <- c(F = "fl", C = "fl")
  expect_error(suppressWarnings(moments(c(F = "fatal"), both)), "differ in `law`", class = "ipmrs_bad_life_cycle")
  expect_error(moments("fatal", "fl", "-theta"), "dispersion", class = "ipmrs_bad_life_cycle")
  bad <- list(
    list(c(P = "fatal"), "fl"), list(c("fatal", "poisson"), "fl"), list(c(C = "fatal"), c(F = "fl")),
    list(dispersion = 0), list("bernoulli", dispersion = 2), list(breeding = c(F = NA)), list(character())
  )
  for (arguments in bad) expect_error(do.call(moments, arguments), class = "ipmrs_bad_argument")
  expect_error(moments(breeding = c(F = "flowers")), class = "ipmrs_unknown_name")
  expect_match(toString(capture.output(print(lives_model("dispersed"), script = TRUE))), "dispersion = \"theta\"")
})

test_that("kernels that share a chance give one brood, however it is spelled", {
  split <- function(breeding) {
    half <- function(name) analysis_kernel(name, fl * dnorm(z_2), fl = plogis(z_1 - 2), again = plogis(z_1 - 2))
    kernels <- list(analysis_kernel("P", 0.6 * dnorm(z_2)), half("F"), half("C"))
    make_ipm(define_life_cycle(analysis_proto(kernels, list()), c("F", "C"), breeding = breeding))
  }
  kernels <- list(
    analysis_kernel("P", 0.6 * dnorm(z_2)), analysis_kernel("F", 2 * fl * dnorm(z_2), fl = plogis(z_1 - 2))
  )
  whole <- lifetime_reproduction(make_ipm(define_life_cycle(analysis_proto(kernels, list()), "F", breeding = "fl")))
  expect_equal(lifetime_reproduction(split("fl")), whole)
  expect_equal(lifetime_reproduction(split(c(F = "fl", C = "again"))), whole)
})

test_that("the chance of breeding is averaged over cells as the kernel is", {
  kernels <- list(
    analysis_kernel("P", 0 * dnorm(z_2)), analysis_kernel("F", fl * dnorm(z_2), fl = plogis(4 * z_1))
  )
  model <- define_life_cycle(analysis_proto(kernels, list(), domain = c(-3, 6, 9), rule = "b2b"), "F", breeding = "fl")
  found <- expect_no_warning(first_reproduction(make_ipm(model), list(sizes = 0.5)))
  expect_equal(found$probability, integrate(plogis, 0, 4)$value / 4)
})

test_that("sweeps and derivatives follow every law", {
  for (law in c("clones", "survivors", "dispersed")) {
    ipm <- make_ipm(lives_model(law))
    rows <- data.frame(f0 = c(-2, -1), theta = c(0.7, 3))
    changed <- lifetime_reproduction(make_ipm(with_parameters(ipm, unlist(rows[2L, ]))))
    expect_equal(sweep_parameters(ipm, rows, "lifetime_reproduction")$skewness[19:36], changed$skewness)
    at <- function(step) unlist(lifetime_reproduction(make_ipm(with_parameters(ipm, c(f0 = step - 2))))[3:5])
    found <- parameter_sensitivity(ipm, "lifetime_reproduction", "f0")
    expect_equal(found$sensitivity, unname(at(1e-5) - at(-1e-5)) / 2e-5, tolerance = 1e-6)
    expect_identical(unique(found$method), if (law == "dispersed") "difference" else "exact")
  }
})

test_that("a parameter-resampled model has the lives of its steps as equally likely years", {
  withr::local_seed(1)
  model <- function(type, effect, names = c("P", "F"), ...) {
    rates <- rlang::exprs(s = plogis(!!effect + 0.4 * z_1), fl = plogis(z_1 - 2 + !!effect))
    kernels <- list(
      rlang::inject(analysis_kernel(name = names[1L], formula = s * (1 - fl) * dnorm(z_2, 1 + z_1 / 2), !!!rates)),
      rlang::inject(analysis_kernel(name = names[2L], formula = fl * 5 * dnorm(z_2), !!!rates))
    )
    define_life_cycle(analysis_proto(kernels, type = type, ...), names[2L], "fatal", "fl")
  }
  weather <- model(c("simple", "di", "stoch", "param"), quote(e), data = list()) %>% define_env_state(e = rnorm(1))
  ipm <- make_ipm(weather, iterations = 30)
  effects <- stats::setNames(as.list(ipm$env_seq$e), paste0("e_", 1:30))
  years <- model(c("simple", "di", "stoch", "kern"), quote(e_yr), c("P_yr", "F_yr"), effects, indices = list(yr = 1:30))
  for (analysis in c(life_expectancy, lifetime_reproduction, life_table, first_reproduction, partition_luck)) {
    want <- as.data.frame(analysis(make_ipm(years), from = "newborn"))
    expect_equal(as.data.frame(analysis(ipm, from = "newborn"))[names(want)], want, ignore_attr = TRUE)
  }
  expect_equal(life_expectancy(ipm)$mean, rowMeans(matrix(life_expectancy(make_ipm(years))$mean, 30)))

  runs <- replicate(30, net_reproductive_rate(make_ipm(weather, iterations = 100)), simplify = FALSE)
  expect_equal(mean(vapply(runs, attr, 0, "se")), stats::sd(unlist(runs)), tolerance = 0.35)
  slow <- define_env_state(weather, e = sin(t / 10))
  expect_warning(life_expectancy(make_ipm(slow, iterations = 100)), class = "ipmrs_dependent_steps")
})

test_that("a census gives its model the chance of flowering, overdispersed seeds and clones", {
  withr::local_seed(1)
  size <- rnorm(600, 1.5)
  surv <- rbinom(600, 1, 0.5)
  fec0 <- rbinom(600, 1, 0.3)
  census <- data.frame(
    size, surv, sizeNext = ifelse(surv == 1, rnorm(600, 1 + size / 2), NA), fec0,
    fec1 = ifelse(fec0 == 1, rnbinom(600, size = 0.8, mu = 20), NA), runners = rpois(600, 0.2)
  )
  sizes <- c(mean = 0, sd = 1)
  fit <- suppressMessages(fit_vital_rates(
    census, surv ~ 1, sizeNext ~ size, list(fl = fec0 ~ 1, seeds = fec1 ~ 1, est = 0.1),
    offspring_size = list(sexual = sizes, clonal = sizes), clonal = list(runners = runners ~ 1),
    family = list(seeds = "negbin")
  ))
  ipm <- make_ipm(suppressMessages(as_proto_ipm(fit)))
  theta <- MASS::glm.nb(fec1 ~ 1, census)$theta
  sexual <- mean(fec0) * mean(census$fec1, na.rm = TRUE) / 10
  mean <- sexual + mean(census$runners)
  step <- mean + sexual^2 * ((1 + 1 / theta) / mean(fec0) - 1)
  s <- mean(surv)
  found <- expect_no_warning(lifetime_reproduction(ipm, "newborn"))
  expect_equal(found$variance, step / (1 - s) + mean^2 * s / (1 - s)^2, tolerance = 1e-5)
})

test_that("observed sizes are a start with ages, patches and several states", {
  start <- function(model, sizes) read_from(list(sizes = sizes), model, model_layout(model))
  ages <- analysis_ages()
  expect_equal(which(start(ages, data.frame(z = c(0, 1), age = c(1, 9))) > 0), c(27, 69))
  expect_warning(expect_equal(which(start(ages, 0) > 0), 7), "z_0", class = "ipmrs_ambiguous_start")
  expect_equal(start(analysis_bank(), data.frame(z = c(NA, NA, 5.9), state = c("bank", "bank", "z")))[c(1, 31)], 2:1)
  patches <- define_patches(analysis_years(c("simple", "di", "det")), "yr", list(F_yr = diag(3)))
  expect_equal(which(start(patches, data.frame(z = -2.9, patch = 2:3)) > 0), c(31, 61))
  expect_equal(which(start(stored_traits(), data.frame(x = 0, q = 0)) > 0), 18)
  expect_error(start(patches, data.frame(z = 0, patch = "far")), "Row 1", class = "ipmrs_bad_start")
  expect_error(start(ages, data.frame(height = 0, age = 0)), "`z`", class = "ipmrs_bad_start")
})
