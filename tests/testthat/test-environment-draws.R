weather_run <- function(...) {
  make_ipm(define_env_state(pipeline_model(rain / 4, type = "simple_di_stoch_param"), ...), iterations = 3)
}

test_that("an expression may read a later one, and the record keeps the written order", {
  ipm <- weather_run(rain = 2 * cloud, other = list(sun = 1, wind = 2), cloud = t, data_list = list(cloud = 9))
  expect_equal(ipm$pop_state$lambda, c(2, 4, 6))
  expect_equal(ipm$env_seq, data.frame(rain = c(2, 4, 6), sun = 1, wind = 2, cloud = 1:3))
})

test_that("an element's name does not move a draw", {
  withr::local_seed(1)
  ipm <- weather_run(rain = runif(1, low$heat), heat = runif(1), data_list = list(low = list(heat = 0)))
  expect_equal(ipm$env_seq$rain, withr::with_seed(1, runif(6))[c(1, 3, 5)])
})

test_that("a drawn element that is also read as a constant warns", {
  expect_warning(
    ipm <- weather_run(drawn = list(rain = rain + 1), data_list = list(rain = 1)),
    "`rain`",
    class = "ipmrs_redrawn_constant"
  )
  expect_equal(ipm$pop_state$lambda, c(2, 2, 2))
  expect_no_warning(weather_run(drawn = list(rain = t), heat = rain, data_list = list(rain = 1)))
  expect_no_warning(weather_run(drawn = list(rain = means$rain), data_list = list(rain = 1, means = list(rain = 2))))
})

test_that("factors and flags are recorded as numbers", {
  drawn <- weather_run(drawn = data.frame(rain = t / 2, soil = factor("wet", c("dry", "wet"))))$env_seq
  expect_identical(drawn, data.frame(rain = 1:3 / 2, soil = 2))
  expect_identical(weather_run(rain = t > 1)$env_seq, data.frame(rain = c(0, 1, 1)))
})
