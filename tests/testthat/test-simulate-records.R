# Runs `code` with the compiler and without it, which must agree.
both_ways <- function(code) {
  compiled <- code()
  before <- options(ipmrs.compile = FALSE)
  on.exit(options(before))
  expect_equal(code(), compiled)
  compiled
}

test_that("records read the rates of the coming step, which hide the user's variables", {
  model <- dynamics_model(
    survival = s, 0.3,
    s = plogis(0.2 * z_1 - crowding * sum(n_z_t) + 0.01 * t), is_large = z_1 > 2, lost = sum((1 - s) * n_z_t),
    data = list(crowding = 0.02)
  )
  s <- crowding <- lost <- 100
  runs <- both_ways(function() {
    record <- alist(n = n_z_t, s = s, dead = lost, large = sum(n_z_t[is_large]), time = t, c = crowding)
    simulate(model, 2, 1, 4, record = record)$record
  })
  n <- rep(1, 20)
  for (time in 0:4) {
    survival <- plogis(0.2 * dynamics_z - 0.02 * sum(n) + 0.01 * (time + 1))
    expect_equal(runs$n[time + 1, 2, ], n)
    expect_equal(runs$s[time + 1, 2, ], survival)
    expect_equal(runs$dead[time + 1, 2], sum((1 - survival) * n))
    expect_equal(runs$large[time + 1, 2], sum(n[dynamics_z > 2]))
    n <- c(dynamics_matrix(survival, 0.3) %*% n)
  }
  expect_equal(runs$time[, 1], 0:4)
  expect_equal(runs$c[, 1], rep(0.02, 5))
})

test_that("a name with an index is that of the coming step's parameter set", {
  model <- dynamics_model(
    s_yr, 0.3, s_yr = plogis(a_yr), data = list(a_1 = -1, a_2 = 2), type = "simple_di_stoch_kern", sets = list(yr = 1:2)
  )
  years <- c(2, 1, 1, 2)
  runs <- both_ways(function() {
    simulate(model, 1, 1, 4, kernel_seq = years, record = list(s = s_yr, a = a_yr, first = s_1))$record
  })
  expect_equal(runs$a[, 1], c(c(-1, 2)[years], NA))
  expect_equal(runs$s, plogis(runs$a))
  expect_equal(runs$first[, 1], rep(plogis(-1), 5))
})

test_that("a record sees the random draws that the step uses", {
  stages <- function(type) {
    do.call(init_ipm, as.list(type)) %>%
      define_kernel("P", growth, "DD", growth = runif(1, 1, 2), states = list("b")) %>%
      define_impl(make_impl_args_list("P", "midpoint", "b", "b")) %>%
      define_pop_state(n_b = 1)
  }
  for (type in list(c("general", "di", "det"), c("general", "dd", "det"))) {
    runs <- simulate(stages(type), 3, 1, 5, record = list(growth = growth))
    expect_equal(exp(diff(runs$log_size)), runs$record$growth[1:5, ])
  }
})

test_that("a name that differs between kernels needs its kernel, and a rate of both sizes is refused", {
  model <- init_ipm("simple", "di", "det") %>%
    define_kernel("P", s * g, "CC", s = 0.5, g = dnorm(z_2, z_1, sd), data_list = list(sd = 1), states = list("z")) %>%
    define_kernel("F", s * r, "CC", s = 0.2, r = dnorm(z_2, 0, sd), data_list = list(sd = 2), states = list("z")) %>%
    define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), rep("z", 2), rep("z", 2))) %>%
    define_domains(z = c(-2, 6, 20)) %>%
    define_pop_state(n_z = rep(1, 20))
  expect_error(simulate(model, record = list(a = s)), "P:s", class = "ipmrs_ambiguous_name")
  expect_warning(first <- simulate(model, record = list(a = sd)), "P:sd", class = "ipmrs_ambiguous_name")
  expect_equal(unique(c(first$record$a)), 1)
  expect_error(simulate(model, record = list(a = sum(g))), "`g` in kernel `P`", class = "ipmrs_wrong_length")
  runs <- both_ways(function() simulate(model, 1, 1, 2, record = list(a = c(`P:s`, `F:s`, `F:sd`), r = r))$record)
  expect_equal(runs$a[1, 1, ], c(0.5, 0.2, 2))
  expect_equal(runs$r[3, 1, ], dnorm(dynamics_z, 0, 2))
})

test_that("a vector record is the same in chunks and by rows, and its users take it or say why not", {
  model <- dynamics_model(plogis(a + shock), 0.3, data = list(a = 0), type = "simple_di_stoch_param") %>%
    define_env_state(shock = rnorm(1), data_list = list())
  for (sizes in expression(n_z_t, rev(rev(identity(unname(n_z_t)))) + 0 * nchar("a"))) {
    run <- function(...) simulate(model, 6, 1, 3, record = list(n = sizes, total = sum(n_z_t)), ...)
    runs <- run()
    expect_identical(dim(runs$record$n), c(4L, 6L, 20L))
    expect_equal(apply(runs$record$n, 1:2, sum), exp(runs$log_size))
    expect_identical(run(checkpoint = tempfile()), runs)
    by_rows <- run(values = data.frame(a = c(0, 1)))
    expect_equal(by_rows$record$n[, 1:6, ], runs$record$n)
    expect_equal(apply(by_rows$record$n, 1:2, sum), by_rows$record$total)
  }
  table <- as.data.frame(runs)
  expect_named(table, c("replicate", "time", "log_size", paste0("n_", 1:20), "total"))
  expect_identical(table$n_7, c(runs$record$n[, , 7]))
  expect_error(extinction_risk(runs, 1, of = "n"), "20 numbers", class = "ipmrs_wrong_length")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(runs, of = "n"), runs)
  expect_error(simulate(model, 1e4, 1, 1e4, record = list(n = n_z_t)), class = "ipmrs_too_large")
})
