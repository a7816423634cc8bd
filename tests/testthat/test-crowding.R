z <- midpoints(c(-3, 7, 30))
y <- midpoints(c(-1, 5, 14))
growth <- outer(z, z, function(to, from) dnorm(to, 0.8 + 0.7 * from, 0.5)) / 3
recruits <- outer(dnorm(z, 0, 0.7), 0.2 * exp(0.4 * z)) / 3
near_sizes <- outer(z, z, function(own, other) dnorm(own - other, 0.2, 0.8))

stand <- function(shade, ..., rule = "midpoint", type = c("simple", "dd", "det")) {
  kernels <- list(
    P = list(quote(plogis(1 + 0.5 * z_1 - b * shade) * dnorm(z_2, 0.8 + 0.7 * z_1, 0.5)), "z", "z"),
    F = list(quote(0.2 * exp(0.4 * z_1) * dnorm(z_2, 0, 0.7)), "z", "z")
  )
  linked_model(
    kernels, area = exp(a * z_1), shade = !!rlang::enquo(shade), ..., domains = list(z = c(-3, 7, 30)),
    start = list(n_z = rep(1, 30)), data = list(a = 1, b = 0.002, w = 0.8, share = 0.3), type = type, rule = rule
  )
}

by_hand <- function(shade, steps = 5) {
  n <- rep(1, 30)
  for (step in seq_len(steps)) {
    n <- drop(growth %*% (plogis(1 + 0.5 * z - 0.002 * drop(shade(n))) * n) + recruits %*% n)
  }
  n
}

# Compiled, stepped in place, and evaluated by R.
expect_projection <- function(model, expected, is_compiled = TRUE) {
  expect_equal(expect_no_warning(final_population(model)), expected, tolerance = 1e-11)
  expect_equal(exp(simulate(model, iterations = 5)$log_size[6L]), sum(expected), tolerance = 1e-11)
  expect_identical(all(explain_ipm(model)$points_in_r == 0), is_compiled)
  withr::local_options(ipmrs.compile = FALSE)
  expect_equal(final_population(model), expected, tolerance = 1e-11)
}

test_that("sums above and below count each cell once, and a share of its own", {
  above <- by_hand(function(n) (outer(z, z, "<") + diag(0.5, 30)) %*% (exp(z) * n))
  expect_projection(stand(sum_above(area * n_z_t)), above)
  expect_projection(stand(ipmrs::sum_above(basal), basal = area * n_z_t), above)
  expect_projection(stand(sum(area * n_z_t) - sum_below(area * n_z_t)), above)
  expect_projection(
    stand(100 * sum_below(n_z_t, own = share)), by_hand(function(n) 100 * (outer(z, z, ">") + diag(0.3, 30)) %*% n)
  )
  expect_equal(sum_above(c(5, 3, 1)), c(6.5, 2.5, 0.5))
  expect_equal(sum_below(c(5, 3, 1), own = 0), c(0, 5, 8))
})

test_that("sum_over() weighs the two sizes, however it is written", {
  expected <- by_hand(function(n) near_sizes %*% (exp(z) * n))
  expect_projection(stand(sum_over(dnorm(z_1 - z_other, 0.2, w) * exp(z_other) * n_z_t)), expected)
  expect_projection(stand(sum_over(basal * dnorm(z_1 - 0.2, z_other, w)), basal = area * n_z_t), expected)
  expect_projection(stand(sum_over(near * n_z_t), near = dnorm(z_other, z_1 - 0.2, w) * exp(z_other)), expected)
  expect_projection(
    stand(sum_over(z_1 * n_z_t * (z_other - z_1) / sum(n_z_t)) + sum_over(pmin(n_z_t, abs(z_1)))),
    by_hand(function(n) z * (sum(z * n) / sum(n) - z) + rowSums(outer(abs(z), n, pmin)))
  )
  expect_projection(
    stand(sum_over(dnorm(z_1 - z_other, 0, t / 4) * n_z_t * 50)),
    local({
      step <- 0
      by_hand(function(n) 50 * dnorm(outer(z, z, "-"), 0, (step <<- step + 1) / 4) %*% n)
    })
  )
  expect_warning(make_ipm(stand(sum_over(dnorm(z_1 - z_other) * area * n_z_t))), class = "ipmrs_focal_factor")
})

test_that("they work in users' functions, and within calls that only R knows", {
  shading <- function(size, counts, width) {
    sum_above(exp(size) * counts) + sum_over(dnorm(size - z_other, 0.2, width) * counts)
  }
  unknown <- function(...) Reduce(`+`, list(...))
  expected <- by_hand(function(n) (outer(z, z, "<") + diag(0.5, 30)) %*% (exp(z) * n) + near_sizes %*% n)
  expect_projection(stand(shading(z_1, n_z_t, w)), expected)
  expect_projection(stand(unknown(shading(z_1, n_z_t, w))), expected, is_compiled = FALSE)
  expect_projection(
    stand(sum_above(unknown(area) * n_z_t) + sum_over(unknown(dnorm(z_1 - z_other, 0.2, w)) * n_z_t)), expected, FALSE
  )
  sum_above <- function(x) 100
  expect_projection(stand(sum_above(n_z_t)), by_hand(function(n) 100))
})

test_that("a sum of a sum by size counts each cell once", {
  expect_projection(
    stand(sum(sum_above(n_z_t) * n_z_t)), by_hand(function(n) sum(n)^2 / 2)
  )
})

test_that("another state's cells are compared by size", {
  forest <- function(shade, cells = 14) {
    linked_model(
      list(
        P = list(quote(plogis(1 - 0.02 * shade) * dnorm(z_2, 0.8 + 0.7 * z_1, 0.5) * d_z), "z", "z"),
        Q = list(quote(0.9 * (y_2 == y_1)), "y", "y")
      ),
      shade = !!rlang::enquo(shade), domains = list(z = c(-3, 7, 30), y = c(-1, 5, cells)),
      start = list(n_z = rep(1, 30), n_y = seq_len(cells) / 10)
    )
  }
  for (cells in c(14, 30)) {
    y <- midpoints(c(-1, 5, cells))
    n <- rep(1, 30)
    m <- seq_len(cells) / 10
    for (step in 1:5) {
      ties <- abs(outer(z, y, "-")) < 1e-9
      shade <- (outer(z, y, "<") * (!ties) + ties / 2) %*% (exp(y) * m) + dnorm(outer(z, y, "-")) %*% m
      n <- drop(growth %*% (plogis(1 - 0.02 * shade) * n))
      m <- 0.9 * m
    }
    expect_projection(forest(sum_above(exp(y_1) * n_y_t) + sum_over(dnorm(z_1 - z_other) * n_y_t), cells), c(n, m))
  }
  for (compile in c(TRUE, FALSE)) {
    withr::local_options(ipmrs.compile = compile)
    expect_error(make_ipm(forest(sum_above(exp(z_1) * n_y_t), 30)), "one mesh", class = "ipmrs_bad_crowding")
    expect_error(make_ipm(forest(sum_over(y_1 * z_other * n_y_t), 30)), "another state", class = "ipmrs_bad_crowding")
  }
})

test_that("one trait of several is compared", {
  model <- function(shade) {
    linked_model(
      list(P = list(quote(plogis(1 - 0.02 * shade) * (x_2 == x_1) * (q_2 == q_1)), "x:q", "x:q")),
      shade = !!rlang::enquo(shade), domains = list(x = c(0, 2, 5), q = c(0, 1, 4)), start = list(`n_x:q` = 1:20 / 4)
    )
  }
  cells <- expand.grid(x = midpoints(c(0, 2, 5)), q = midpoints(c(0, 1, 4)))
  above <- function(size) outer(size, size, "<") + outer(size, size, "==") / 2
  expected <- function(weights) Reduce(function(n, step) drop(plogis(1 - 0.02 * weights %*% n)) * n, 1:5, 1:20 / 4)
  expect_projection(model(sum_above(x_1 * `n_x:q_t`)), expected(above(cells$x) %*% diag(cells$x)))
  expect_projection(model(sum_above(x_1 * `n_x:q_t`, by = "q")), expected(above(cells$q) %*% diag(cells$x)))
  expect_projection(
    model(sum_over(dnorm(x_1 - x_other) * exp(q_other - q_1) * `n_x:q_t`)),
    expected(dnorm(outer(cells$x, cells$x, "-")) * exp(-outer(cells$q, cells$q, "-")))
  )
  expect_error(make_ipm(model(sum_above(`n_x:q_t`))), "by = ", class = "ipmrs_bad_crowding")
  expect_error(make_ipm(model(sum_above(q_1 * `n_x:q_t`))), "by = ", class = "ipmrs_bad_crowding")
})

test_that("derivatives pass through the sums exactly, under every rule", {
  for (rule in c("midpoint", "cdf", "b2b", "gauss_legendre")) {
    model <- stand(
      sum_above(area * n_z_t, share) + sum_below(n_z_t) + sum_over(dnorm(z_1 - z_other, 0.2, w) * basal) +
        sum_over((z_other - w * z_1) * n_z_t),
      basal = area * n_z_t, rule = rule
    )
    expect_exact_sizes(model, c("a", "b", "w", "share"))
    expect_equal(final_population(model), withr::with_options(list(ipmrs.compile = FALSE), final_population(model)))
  }
})

test_that("a shaded stand finds its equilibrium, and is analysed there", {
  model <- stand(sum_above(area * n_z_t) + sum_over(dnorm(z_1 - z_other, 0.2, w) * n_z_t))
  shade <- function(n) drop((outer(z, z, "<") + diag(0.5, 30)) %*% (exp(z) * n) + near_sizes %*% n)
  n <- by_hand(shade, 1000)
  found <- find_equilibrium(model)
  expect_equal(unlist(found$pop_state, use.names = FALSE), n, tolerance = 1e-8)
  survival <- growth %*% diag(plogis(1 + 0.5 * z - 0.002 * shade(n)))
  expect_equal(life_expectancy(found$ipm)$mean, colSums(solve(diag(30) - survival)), tolerance = 1e-8)
  size <- function(w) sum(unlist(find_equilibrium(with_parameters(model, c(w = w)))$pop_state))
  slope <- parameter_sensitivity(make_ipm(model), "equilibrium", "w")$sensitivity
  expect_equal(slope, (size(0.8001) - size(0.7999)) / 2e-4, tolerance = 1e-5)
})

test_that("a mutant is crowded by residents, and has its own trait as the focal individual", {
  model <- stand(sum_above(area * n_z_t) + sum_over(dnorm(a * z_1 - a * z_other, 0, w) * basal), basal = area * n_z_t)
  shade <- function(n, a = 1) {
    drop((outer(z, z, "<") + diag(0.5, 30) + dnorm(outer(a * z, z, "-"), 0, 0.8)) %*% (exp(z) * n))
  }
  kernel <- growth %*% diag(plogis(1 + 0.5 * z - 0.002 * shade(by_hand(shade, 1000), 1.2))) + recruits
  expect_equal(invasion_fitness(model, "a", 1, 1.2)$fitness, log(Re(eigen(kernel)$values[1L])), tolerance = 1e-7)
  expect_error(invasion_fitness(model, "w", 0.8, 1), "neighbours", class = "ipmrs_hidden_sum")
})

test_that("records, checks and reports take them", {
  model <- stand(sum_above(area * n_z_t) + sum_over(near * n_z_t), near = dnorm(z_1 - z_other, 0.2, w))
  for (compile in c(TRUE, FALSE)) {
    withr::local_options(ipmrs.compile = compile)
    run <- simulate(model, iterations = 1, record = list(shade = shade, taller = rev(rev(sum_above(n_z_t)))))
    expect_equal(run$record$shade[1L, 1L, ], rev(cumsum(rev(exp(z)))) - exp(z) / 2 + rowSums(near_sizes))
    expect_equal(run$record$taller[1L, 1L, ], 30:1 - 0.5)
  }
  withr::local_options(ipmrs.compile = TRUE)
  ipm <- make_ipm(model, iterations = 20, return_all_envs = TRUE)
  expect_named(vital_rate_funs(ipm)[[1L]], c("area", "shade"))
  expect_s3_class(check_ipm(ipm), "data.frame")
  expect_match(paste(make_ipm_report_body(model, TRUE, tempdir(), 65), collapse = " "), "above")
})

test_that("sums that have no size to compare are refused", {
  for (compile in c(TRUE, FALSE)) {
    withr::local_options(ipmrs.compile = compile)
    refused <- function(shade, words) {
      expect_error(make_ipm(stand(!!rlang::enquo(shade))), words, class = "ipmrs_bad_crowding")
    }
    refused(sum_above(n_z_t, own = 2), "own")
    refused(sum_above(z_2 * n_z_t), "next size")
    refused(sum_over(dnorm(z_2 - z_other) * n_z_t), "next size")
    refused(sum_over(dnorm(z_1 - z_other)), "one mesh")
    refused(sum_below(sum(n_z_t)), "one mesh")
  }
})

test_that("R's own sums of a rate and the population keep their value, and warn", {
  taller <- function(x) rev(cumsum(rev(x)))
  for (model in list(stand(rev(cumsum(rev(area * n_z_t)))), stand(taller(area * n_z_t)))) {
    expect_warning(found <- final_population(model, 1), "sum_above", class = "ipmrs_repeated_sum")
    shade <- matrix(taller(rep(exp(z), 30)), 30, byrow = TRUE)
    expect_equal(found, rowSums(growth * plogis(1 + 0.5 * rep(z, each = 30) - 0.002 * shade) + recruits))
  }
  expect_warning(make_ipm(stand(weighted.mean(area, n_z_t + 0 * area))), "sum\\(", class = "ipmrs_repeated_sum")
  expect_no_warning(make_ipm(stand(cumsum(n_z_t) + cumsum(area[1:30] * n_z_t))))
})

test_that("a trait that is kept by a test of equality warns where the meshes differ", {
  model <- function(domain) {
    linked_model(
      list(P = list(quote(0.5 * (y_2 == z_1)), "z", "y"), Q = list(quote(dnorm(z_2, y_1) * d_z), "y", "z")),
      domains = list(z = c(0, 5, 10), y = domain), start = list(n_z = rep(1, 10), n_y = rep(1, domain[3L]))
    )
  }
  expect_warning(make_ipm(model(c(0, 5, 20))), "10 of the 10 points", class = "ipmrs_unmatched_meshes")
  expect_no_warning(make_ipm(model(c(0, 5, 10))))
})
