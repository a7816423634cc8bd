ltre_terms <- function(...) {
  found <- ltre(...)
  stats::setNames(found$contribution, found$term)
}

test_that("exact contributions are the changes in lambda, and sum to the difference", {
  change <- function(...) analysis_lambda(analysis_bank(...)) - analysis_lambda(analysis_bank())
  reference <- make_ipm(analysis_bank())
  ipm <- make_ipm(analysis_bank(s0 = 0, stay = 0.2, b1 = 0.3))
  found <- ltre_terms(ipm, reference, order = 2)
  expect_equal(found[["s0"]], change(s0 = 0))
  expect_equal(found[["s0:stay"]], change(s0 = 0, stay = 0.2) - change(s0 = 0) - change(stay = 0.2))
  expect_named(ltre_terms(ipm, reference), c("s0", "b1", "stay", "(interactions)"))
  for (by in c("parameter", "vital_rate", "kernel")) {
    expect_equal(sum(ltre_terms(ipm, reference, by)), change(s0 = 0, stay = 0.2, b1 = 0.3))
    first_order <- ltre(ipm, reference, by, "first_order")
    expect_equal(sum(first_order$contribution), attr(first_order, "difference"), tolerance = 0.05)
    expect_equal(sum(abs(ltre_terms(reference, reference, by))), 0)
  }
  expect_equal(ltre_terms(ipm, reference, "vital_rate")[c("s", "b")], c(s = change(s0 = 0), b = change(b1 = 0.3)))
  expect_equal(ltre_terms(ipm, reference, "kernel")[["P"]], change(s0 = 0))
})

test_that("first-order contributions use the sensitivities halfway", {
  ipm <- make_ipm(analysis_bank(g0 = 1.4, b0 = -2))
  reference <- make_ipm(analysis_bank())
  slopes <- parameter_sensitivity(make_ipm(analysis_bank(g0 = 1.2, b0 = -1.75)), parameters = c("g0", "b0"))
  expect_equal(ltre(ipm, reference, method = "first_order")$contribution, slopes$sensitivity * c(0.4, -0.5))
  pair <- analysis_eigen((analysis_matrix(ipm) + analysis_matrix(reference)) / 2)
  want <- (analysis_matrix(ipm, "P") - analysis_matrix(reference, "P")) * outer(pair$v, pair$w)
  expect_equal(ltre(ipm, reference, "entry")$P, want[-1, -1])
  expect_equal(ltre_terms(ipm, reference, "kernel", "first_order")[["P"]], sum(want))
})

test_that("parameter sets and lists of models are compared with one reference", {
  ipm <- make_ipm(analysis_years(c("simple", "di", "det")))
  differences <- unname(lambda(ipm)[2:3] - lambda(ipm)[1])
  terms <- list(parameter = "s0_yr", vital_rate = "s_yr", kernel = "P_yr")
  for (by in names(terms)) {
    found <- expect_no_warning(ltre(ipm, 1, by))
    expect_equal(as.vector(rowsum(found$contribution, found$yr)), differences)
    expect_equal(found$contribution[found$yr == "3" & found$term == terms[[by]]], differences[2])
  }
  changed <- make_ipm(with_parameters(ipm, c(s0_2 = 0)))
  expect_equal(as.data.frame(ltre(changed, ipm))[1:2], data.frame(yr = "2", term = "s0_2"), ignore_attr = TRUE)
  models <- list(wet = make_ipm(analysis_bank(s0 = 0)), dry = make_ipm(analysis_bank(s0 = -1)))
  expect_equal(ltre(models, make_ipm(analysis_bank()))$model, c("wet", "dry"))
  ages <- make_ipm(analysis_ages())
  expect_named(ltre_terms(make_ipm(with_parameters(ages, c(g0 = 2))), ages, "vital_rate"), "g")
})

test_that("a difference that is not in the parameters has a row of its own", {
  ipm <- make_ipm(analysis_plant(s = pnorm(s0 + s1 * z_1), data = list(b0 = -1)))
  reference <- make_ipm(analysis_plant())
  expect_warning(found <- ltre_terms(ipm, reference), class = "ipmrs_other_differences")
  expect_named(found, c("b0", "(other)"))
  expect_equal(sum(found), sum(ltre_terms(ipm, reference, "vital_rate")))
})

test_that("models that cannot be compared are refused", {
  ipm <- make_ipm(analysis_plant())
  sets <- make_ipm(analysis_years(c("simple", "di", "det")))
  expect_error(ltre(ipm), class = "ipmrs_bad_argument")
  expect_error(ltre(sets, 9), class = "ipmrs_bad_argument")
  expect_error(ltre(sets, 1, "entry"), class = "ipmrs_bad_argument")
  expect_error(ltre(ipm, sets), class = "ipmrs_different_models")
  expect_error(ltre(ipm, make_ipm(analysis_plant(domain = c(-3, 7, 30)))), class = "ipmrs_different_models")
  expect_error(ltre(make_ipm(analysis_weather()), ipm), class = "ipmrs_wrong_model")
  single <- make_ipm(analysis_proto(list(analysis_kernel("K", dnorm(z_2, z_1))), list()))
  expect_error(ltre(single, ipm, "vital_rate"), class = "ipmrs_different_models")
  expect_error(exact_effects(list(terms = letters), 0:1, 9), class = "ipmrs_too_large")
})

test_that("vital rates are blended with their corrections, under the model's own rule", {
  plant <- function(...) {
    analysis_plant(
      data = list(...), rule = "b2b", domain = c(-1, 3, 10), evict = discrete_extrema("g", "z", by_side = TRUE)
    )
  }
  found <- expect_no_warning(ltre_terms(make_ipm(plant(g0 = 2, s0 = 0)), make_ipm(plant()), "vital_rate"))
  expect_named(found, c("s", "g", "s:g"))
  expect_equal(found[["g"]], analysis_lambda(plant(g0 = 2)) - analysis_lambda(plant()))
})

test_that("a set is blended alone, also where some kernel lacks its level", {
  years <- analysis_years(c("simple", "di", "det"))
  alone <- function(s0, b0) analysis_lambda(analysis_plant(data = list(s0 = s0, b0 = b0)))
  found <- as.data.frame(ltre(make_ipm(years), 3))
  expect_equal(found$contribution[found$yr == "2" & found$term == "b0_yr"], alone(0.5, 0) - alone(0.5, -1))
  years$par_set_indices[[2L]]$yr <- 1:2
  for (by in c("parameter", "vital_rate")) {
    found <- ltre(make_ipm(`parameters<-`(years, value = list(g0 = 0.5))), make_ipm(years), by)
    unbred <- function(g0) analysis_lambda(analysis_plant(b = 0, data = list(s0 = 0.5, g0 = g0)))
    expect_equal(sum(found$contribution[found$yr == "3"]), unbred(0.5) - unbred(1))
    expect_false("(other)" %in% found$term)
  }
})
