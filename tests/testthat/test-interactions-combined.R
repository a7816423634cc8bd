expect_combination <- function(features, delays, breeding) {
  label <- toString(c(features, delays, breeding))
  model <- combined_model(features, delays, breeding)
  plain <- function(...) plain_combined(features, delays, breeding, ...)
  ipm <- run_combined(model)
  expect_equal(arrived(ipm), c(plain()), tolerance = 1e-10, label = label)
  years <- if ("years" %in% features) combined_years
  simulated <- on_narrow_domain(simulate(model, iterations = 8, kernel_seq = years))
  expect_equal(exp(simulated$log_size[9L]), sum(plain()), tolerance = 1e-10, label = label)
  parameters <- c("s", "b", c("a", "c", "k_B")[c("crowding", "lag", "species") %in% features])
  exact <- parameter_sensitivity(ipm, parameters = parameters, time = 8)
  differences <- vapply(exact$parameter, function(name) {
    at <- function(by) sum(plain(values = replace(combined_values, name, combined_values[[name]] + by)))
    (at(1e-6) - at(-1e-6)) / 2e-6
  }, 0)
  expect_identical(unique(exact$method), "exact", label = label)
  expect_equal(exact$sensitivity, unname(differences), tolerance = 1e-6, label = label)
}

test_that("two or three interactions, with patches, ages and years, project and differentiate as plain arrays do", {
  withr::local_seed(21)
  pairs <- utils::combn(interaction_features, 2L, simplify = FALSE)
  for (features in c(pairs, replicate(10L, sample(interaction_features, 3L), simplify = FALSE))) {
    settings <- c("patches", "ages", "years")[stats::runif(3L) < 0.5]
    delays <- c(P = sample(0:1, 1L, prob = c(3, 1)), F = sample(3L, 1L))
    expect_combination(sample(c(features, settings)), delays, sort(sample(3L, sample(3L, 1L))))
  }
})

test_that("so do all of them together", {
  expect_combination(c(interaction_features, "patches", "ages", "years"), c(P = 0, F = 2), 2:3)
})

test_that("R's own evaluation of the formulas gives the same", {
  withr::local_options(ipmrs.compile = FALSE)
  features <- c("crowding", "species", "seasons", "delay", "years")
  expect_equal(arrived(run_combined(combined_model(features))), c(plain_combined(features)), tolerance = 1e-10)
})

test_that("a script, a saved model and a report keep them all", {
  features <- c(interaction_features, "patches", "years")
  model <- combined_model(features, breeding = 2)
  expected <- arrived(run_combined(model))
  script <- utils::capture.output(print(model, script = TRUE))
  expect_equal(arrived(run_combined(eval(parse(text = script), list(model = model)))), expected)
  expect_identical(arrived(run_combined(unserialize(serialize(model, NULL)))), expected)
  expect_output(print(model), "Seasons\n  season: 1, then 2, then 3\n\nDelays\n  F_sp_site_season_yr: 2 steps")
  body <- make_ipm_report_body(model, TRUE, "", 200)
  expect_true(all(c("## Seasons", "## Delays") %in% body))
  expect_match(body, "(t - 2)", fixed = TRUE, all = FALSE)
})
