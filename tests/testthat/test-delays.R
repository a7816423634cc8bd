late <- function(steps = 3, ...) define_delay(timed_plant(...), F = steps)

# The state is the population, and then those who arrive in one step, in two, and so on.
delayed_step <- function(state, values = timed_values, crowd = function(n) 0) {
  n <- state[1:24]
  kernels <- timed_kernels(0, crowd(n), values)
  c(kernels$P %*% n + state[25:48], state[-(1:48)], kernels$F %*% n)
}

delayed_path <- function(steps, delay = 3, ...) {
  Reduce(function(state, step) delayed_step(state, ...), seq_len(steps), c(timed_start, numeric(24 * delay)),
         accumulate = TRUE)
}

# The root of the Euler-Lotka equation, in which every offspring is born so many steps later.
euler_lotka <- function(delay, values = timed_values) {
  kernels <- timed_kernels(values = values)
  cohort <- Reduce(function(n, age) kernels$P %*% n, 1:400, proportions(kernels$F[, 1L]), accumulate = TRUE)
  births <- vapply(cohort, function(n) sum(kernels$F %*% n), 0)
  uniroot(function(rate) sum(births / rate^(seq_along(births) + delay)) - 1, c(0.95, 3), tol = 1e-13)$root
}

test_that("the growth rate solves the Euler-Lotka equation with the delay", {
  for (delay in c(0, 1, 3, 14)) {
    expect_equal(unname(lambda(make_ipm(late(delay)))), euler_lotka(delay), tolerance = 1e-9)
  }
  expect_equal(sweep_parameters(late(), data.frame(s = 0))$lambda, euler_lotka(3, replace(timed_values, "s", 0)))
  names <- c("s", "g", "b")
  expected <- plain_slopes(function(own) euler_lotka(3, own), names)
  expect_equal(slopes_of(make_ipm(late()), names), expected, tolerance = 1e-5)
  expect_equal(sum(vapply(kernel_elasticity(make_ipm(late())), sum, 0)), 1)
})

test_that("those under way are not counted, and nobody is at the start", {
  sizes <- vapply(delayed_path(8), function(state) sum(state[1:24]), 0)
  ipm <- make_ipm(late(), iterations = 8)
  expect_equal(sizes_of(late(), 8), sizes)
  expect_equal(c(ipm$pop_state$lambda), sizes[-1L] / sizes[-9L])
  expect_equal(colSums(ipm$pop_state$n_z), rep(1, 9))
  expect_equal(exp(c(simulate(late(), iterations = 8)$log_size)), sizes)
  runs <- simulate(late(), 2, 1, 8, from = 1000 * timed_start, demographic = TRUE)
  expect_equal(exp(runs$log_size[9L, ]), rep(1000 * sizes[9L], 2), tolerance = 0.02)
  expect_equal(transient_indices(ipm, from = timed_start)$reactivity, sizes[2L] / sizes[1L] / euler_lotka(3))
})

test_that("a population has not died out while some are under way", {
  from <- replace(numeric(24), 9L, 1)
  runs <- simulate(late(), 3000, 1, 40, from = from, demographic = TRUE)
  exact <- extinction_risk(make_ipm(late()), from = from, iterations = 40)$probability[41L]
  expect_equal(exact, mean(runs$log_size[41L, ] == -Inf), tolerance = 0.08)
  expect_warning(extinction_risk(runs, 1), class = "ipmrs_uncounted_arrivals")
})

test_that("offspring arrive at the rates of the step that they left in", {
  years <- c(1, 0, 0, 1, 0, 1)
  model <- timed_plant(quote(yr), indices = list(yr = 0:1), type = c("di", "stoch", "kern"))
  path <- list(timed_start)
  for (t in 1:6) {
    arrivals <- if (t > 2) timed_kernels(years[t - 2])$F %*% path[[t - 2]] else 0
    path[[t + 1]] <- timed_kernels(years[t])$P %*% path[[t]] + arrivals
  }
  expect_equal(sizes_of(define_delay(model, F_yr = 2), 6, kernel_seq = years), vapply(path, sum, 0))
})

test_that("life histories count the wait", {
  prompt <- make_ipm(timed_plant())
  ipm <- make_ipm(late())
  expect_equal(net_reproductive_rate(ipm), net_reproductive_rate(prompt))
  expect_equal(generation_length(ipm, "cohort"), generation_length(prompt, "cohort") + 3)
  expect_equal(life_expectancy(ipm, "newborn")$mean, life_expectancy(prompt, "newborn")$mean + 3)
  expect_equal(first_reproduction(ipm)$age, first_reproduction(prompt)$age + 3)
  expect_equal(passage_time(ipm, 2, "newborn")$mean, passage_time(prompt, 2, "newborn")$mean + 3, tolerance = 0.02)
  expect_equal(life_table(ipm, 10)$lx, c(1, 1, 1, life_table(prompt, 7)$lx))
  expect_equal(lifetime_reproduction(ipm, "newborn")$variance, lifetime_reproduction(prompt, "newborn")$variance)
  expect_identical(unique(life_expectancy(ipm)$wait), 0:3)
})

test_that("a delay leaves an equilibrium where it was, and can make it unstable", {
  crowded <- function(delay, b) {
    late(delay, crowd = quote(sum(n_z_t)), type = c("dd", "det"), values = replace(timed_values, "b", b))
  }
  for (b in c(0.7, 40)) {
    found <- suppressWarnings(find_equilibrium(crowded(6, b)), classes = "ipmrs_unstable")
    expect_equal(found$size, find_equilibrium(crowded(0, b))$size, tolerance = 1e-8)
    state <- unlist(found$pop_state, use.names = FALSE)
    step <- function(state) delayed_step(state, replace(timed_values, "b", b), sum)
    expect_equal(step(state), state, tolerance = 1e-8)
    expect_equal(unname(found$radius), plain_stability(step, state), tolerance = 1e-4)
    expect_identical(unname(found$stable), b < 1)
  }
  expect_equal(slopes_of(find_equilibrium(crowded(6, 0.7)), "b"), 1 / (0.7 * timed_values$a), tolerance = 1e-6)
})

test_that("a delayed model is fitted to counts of those that have arrived", {
  sizes <- vapply(delayed_path(20, crowd = sum), function(state) sum(state[1:24]), 0)
  model <- late(crowd = quote(sum(n_z_t)), type = c("dd", "det"))
  fit <- expect_fit_to_sizes(model, sizes, c("b", "a"), from = timed_start)
  # A forecast takes on those who were under way at the last count.
  later <- sum(delayed_path(22, crowd = sum)[[23L]][1:24])
  expect_equal(exp(median(simulate(fit, 40, 1, 2)$log_size[3L, ])), later, tolerance = 0.05)
})

test_that("a delay must be a whole number of steps of a kernel", {
  expect_error(define_delay(timed_plant(), 3), "named", class = "ipmrs_bad_argument")
  expect_error(define_delay(timed_plant(), G = 3), class = "ipmrs_unknown_name")
  expect_error(define_delay(timed_plant(), F = 1.5), class = "ipmrs_bad_argument")
  expect_error(define_delay(timed_plant(), F = -1), class = "ipmrs_bad_argument")
  expect_identical(attr(define_delay(late(), P = 1, F = 0), "delays"), c(P = 1L))
  expect_error(simulate_census(late(), 10), class = "ipmrs_not_built")
})
