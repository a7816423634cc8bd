lagging <- function(crowd = quote(lagged(sum(n_z_t), 3)), ...) timed_plant(crowd = crowd, type = c("dd", "det"), ...)

# The state is the population, and then its sizes one, two and three steps ago.
lagged_step <- function(state, values = timed_values) {
  n <- state[1:24]
  c(Reduce(`+`, timed_kernels(0, state[27L], values)) %*% n, sum(n), state[25:26])
}

lagged_sizes <- function(steps, values = timed_values) {
  first <- c(timed_start, rep(sum(timed_start), 3))
  path <- Reduce(function(state, step) lagged_step(state, values), seq_len(steps), first, accumulate = TRUE)
  vapply(path, function(state) sum(state[1:24]), 0)
}

test_that("a lagged term has its earlier value, and before the start the first", {
  spellings <- expression(
    lagged(sum(n_z_t), 3), sum(lagged(n_z_t, steps = 3)), lagged(lagged(sum(n_z_t), 1), 2), felt(n_z_t),
    lagged(sum(n_z_t), wait), lagged(lagged(sum(n_z_t), 3), 0)
  )
  functions <- list(felt = function(n) lagged(sum(n), 3))
  for (crowd in spellings) {
    model <- update(lagging(crowd, values = c(timed_values, wait = 3)), usr_funs = functions)
    expect_equal(sizes_of(model, 30), lagged_sizes(30), label = deparse(crowd))
    expect_equal(exp(simulate(model, 2, iterations = 30)$log_size[, 2L]), lagged_sizes(30), label = deparse(crowd))
  }
})

test_that("a value of the environment can lag", {
  rain <- c(0.3, -0.5, 0.1, 0.8, -0.2)
  model <- timed_plant(quote(lagged(rain, 2)), type = c("di", "stoch", "param"))
  model <- define_env_state(model, rain = rains[t], data_list = list(rains = rain))
  sizes <- function(values = timed_values) {
    step <- function(n, shift) Reduce(`+`, timed_kernels(shift, 0, values)) %*% n
    vapply(Reduce(step, rain[c(1, 1, 1, 2, 3)], timed_start, accumulate = TRUE), sum, 0)
  }
  expect_equal(sizes_of(model, 5), sizes())
  expect_equal(exp(c(simulate(model, iterations = 5)$log_size)), sizes())
  ipm <- make_ipm(model, iterations = 5, normalize_pop_size = FALSE)
  expect_equal(slopes_of(ipm, "s", time = 5), plain_slopes(function(own) sizes(own)[6L], "s"), tolerance = 1e-6)
})

test_that("life histories warn that a lag ties one year to another", {
  model <- timed_plant(quote(rain + lagged(rain, 3)), type = c("di", "stoch", "param"))
  ipm <- withr::with_seed(1, make_ipm(define_env_state(model, rain = rnorm(1, 0, 0.3)), iterations = 400))
  expect_warning(net_reproductive_rate(ipm), class = "ipmrs_dependent_steps")
})

test_that("sensitivities follow a lag back through time", {
  names <- c("s", "b", "a")
  for (steps in c(2, 40)) {
    expected <- plain_slopes(function(own) lagged_sizes(steps, own)[steps + 1], names)
    expect_equal(slopes_of(make_ipm(lagging(), iterations = steps), names, time = steps), expected, tolerance = 1e-5)
  }
})

test_that("a lag leaves an equilibrium where it was, and counts in its stability", {
  for (b in c(0.3, 3)) {
    values <- replace(timed_values, "b", b)
    found <- suppressWarnings(find_equilibrium(lagging(values = values)), classes = "ipmrs_unstable")
    expect_equal(found$size, find_equilibrium(lagging(quote(sum(n_z_t)), values = values))$size, tolerance = 1e-8)
    state <- unname(c(found$pop_state[[1L]], rep(found$size, 3)))
    expect_equal(unname(found$radius), plain_stability(function(own) lagged_step(own, values), state), tolerance = 1e-4)
    expect_equal(unname(lambda(found$ipm)), 1)
  }
})

test_that("a lagged model is fitted to counts", {
  fit <- expect_fit_to_sizes(lagging(), lagged_sizes(15), c("b", "a"), from = timed_start)
  expect_error(simulate(fit), class = "ipmrs_not_built")
})

test_that("a lag that cannot be kept is refused", {
  expect_error(lagged(1, 2), class = "ipmrs_lag_in_r")
  for (crowd in expression(lagged(n_z_t), lagged(sum(n_z_t), -1), lagged(sum(n_z_t), 1.5), lagged(1, sum(n_z_t)))) {
    expect_error(make_ipm(lagging(crowd)), "`F`", class = "ipmrs_bad_lag")
  }
  expect_error(make_ipm(lagging(quote(lagged(dnorm(z_2, z_1 / sum(n_z_t)), 1)))), class = "ipmrs_not_built")
  expect_error(make_ipm(lagging(quote(median(lagged(n_z_t, 1))))), "by_size")
  years <- timed_plant(quote(lagged(yr, 1)), indices = list(yr = 0:1), type = c("di", "stoch", "kern"))
  expect_error(make_ipm(years), "define_env_state", class = "ipmrs_not_built")
})

test_that("a user's own function of that name is theirs", {
  model <- lagging(quote(lagged(n_z_t)))
  expect_equal(sizes_of(model, 4, usr_funs = list(lagged = sum)), sizes_of(lagging(quote(sum(n_z_t))), 4))
})
