refined_cells <- function(proto) length(model_layout(proto)$meshes$z$points)

test_that("the mesh meets the tolerance, and is not far finer than that needs", {
  rates <- vapply(c(150, 300), function(cells) accuracy_lambda(accuracy_plant(), c(-1, 3, cells)), 0)
  limit <- (4 * rates[2L] - rates[1L]) / 3
  for (tol in c(1e-3, 1e-6)) {
    refined <- expect_silent(refine_mesh(analysis_plant(domain = c(-1, 3, 4)), tol))
    error <- abs(lambda(suppressWarnings(make_ipm(refined))) - limit)
    expect_lt(error, tol)
    expect_gt(error, tol / 10)
  }
})

test_that("a mesh that is fine enough is kept", {
  expect_identical(refined_cells(refine_mesh(make_ipm(analysis_plant(domain = c(-5, 9, 60))))), 60L)
})

test_that("a jump in a rate is met, also where halved cells would all agree", {
  # The first is just off an edge of every mesh of 18 cells times a power of two.
  for (threshold in c(1.003, sqrt(2))) {
    model <- analysis_plant(b = 0.8 * (z_1 > at), data = list(at = threshold), domain = c(-3, 6, 18))
    expect_lt(abs(analysis_lambda(refine_mesh(model, 1e-5)) - accuracy_threshold_limit(threshold)), 1e-5)
  }
})

test_that("a jump inside a function is found", {
  data <- list(seeds = function(z) ifelse(exp(z) >= 3, 0.8, 0))
  refined <- refine_mesh(analysis_plant(b = seeds(z_1), data = data), 1e-5)
  expect_lt(abs(analysis_lambda(refined) - accuracy_threshold_limit(log(3))), 1e-5)
})

test_that("the tree reaches its limit", {
  expect_lt(abs(analysis_lambda(refine_mesh(accuracy_tree(100), 1e-5)) - accuracy_tree_limit), 1e-5)
})

test_that("a stochastic model is refined for its own growth rate", {
  years <- rep(c(1, 2, 3, 3), 25)
  rate <- function(proto) lambda(suppressWarnings(make_ipm(proto, iterations = 100, kernel_seq = years)), log = FALSE)
  refined <- refine_mesh(update(analysis_years(), domains = list(z = c(-3, 6, 5))), kernel_seq = years)
  expect_lt(abs(rate(refined) - rate(update(refined, domains = list(z = c(-3, 6, 600))))), 1e-6)
})

test_that("a tolerance that cannot be met is an error", {
  # No comparison gives this jump away.
  hidden <- analysis_plant(b = seeds(z_1), data = list(seeds = stats::stepfun(sqrt(2), c(0, 0.8))))
  expect_error(refine_mesh(hidden, 1e-8), "can be met", class = "ipmrs_not_converged")
  expect_error(refine_mesh(hidden, tol = NA), class = "ipmrs_bad_argument")
})

test_that("a model that is tied to its mesh is an error", {
  by_cell <- analysis_plant(b = seeds, data = list(seeds = rep(0.3, 30)))
  expect_error(refine_mesh(by_cell), "`seeds`", class = "ipmrs_fixed_mesh")
  picky <- analysis_plant(b = seeds(z_1), data = list(seeds = function(z) if (length(z) > 1000) stop("no") else 0.3))
  expect_error(refine_mesh(picky), "more than 30 cells", class = "ipmrs_fixed_mesh")
})

test_that("a size that is a count keeps its mesh", {
  model <- compat_simple(formula = 0.9 * g, g = dpois(ceiling(z_2 - 1), z_1))
  expect_error(refine_mesh(model), "dpois.*whole size", class = "ipmrs_fixed_mesh")
})
