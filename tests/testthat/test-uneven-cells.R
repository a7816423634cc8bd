# What users see of a Gauss-Legendre mesh, whose cells differ in width.

uneven_ipm <- function(...) {
  make_ipm(analysis_plant(domain = c(-4, 8, 48), rule = "gauss_legendre", ...), return_all_envs = TRUE)
}

test_that("the mesh has the width of each cell", {
  ipm <- uneven_ipm()
  mesh <- int_mesh(ipm, full_mesh = FALSE)
  expect_equal(sum(mesh$z_1^2 * mesh$d_z), (8^3 + 4^3) / 3)
  expect_output(print(mesh), "uneven widths")
  full <- int_mesh(ipm)
  entries <- with(full, plogis(-0.5 + 0.6 * z_1) * dnorm(z_2, 1 + 0.6 * z_1, 0.7) * d_z)
  expect_equal(as.vector(t(ipm$sub_kernels$P)), entries)
  expect_length(int_mesh(make_ipm(analysis_plant()))$d_z, 1L)
})

test_that("the stable structure over the widths is the density, and sums count individuals", {
  ipm <- uneven_ipm()
  even <- make_ipm(analysis_plant(domain = c(-4, 8, 600)))
  mesh <- int_mesh(ipm, full_mesh = FALSE)
  density <- splinefun(int_mesh(even, full_mesh = FALSE)$z_1, right_ev(even)$z_w / 0.02)
  expect_equal(right_ev(ipm)$z_w / mesh$d_z, density(mesh$z_1), tolerance = 1e-5)
  small <- function(ipm) collapse_pop_state(ipm, 51, small = z < 2)
  expect_equal(small(ipm), small(even), tolerance = 1e-4)
})

test_that("vital rates are values at the nodes", {
  ipm <- uneven_ipm()
  z <- int_mesh(ipm, full_mesh = FALSE)$z_1
  expect_equal(as.vector(vital_rate_funs(ipm)$P$g), c(outer(z, 1 + 0.6 * z, dnorm, 0.7)))
  rates <- vital_rate_funs(uneven_ipm(evict = discrete_extrema("g", "z", by_side = TRUE)))
  expect_equal(colSums(rates$P$g), rep(1, 48))
})

test_that("a general model whose cell width comes from its correction has sensitivities", {
  build <- function(mean) {
    init_ipm("general", "di", "det") %>%
      define_kernel(
        "P", 0.6 * g, "CC", g = dnorm(z_2, mean + 0.6 * z_1, 0.7), data_list = list(mean = mean), states = list("z"),
        evict_cor = TRUE, evict_fun = discrete_extrema("g", "z", by_side = TRUE)
      ) %>%
      define_kernel("F", exp(0.3 * z_1 - 1) * dnorm(z_2, 0, 0.8) * d_z, "CC", states = list("z")) %>%
      define_impl(make_impl_args_list(c("P", "F"), rep("gauss_legendre", 2), rep("z", 2), rep("z", 2))) %>%
      define_domains(z = c(-2, 4, 32)) %>%
      define_pop_state(n_z = rep(1, 32)) %>%
      make_ipm()
  }
  slope <- (net_reproductive_rate(build(1 + 1e-5)) - net_reproductive_rate(build(1 - 1e-5))) / 2e-5
  expect_equal(parameter_sensitivity(build(1), "net_reproductive_rate")$sensitivity, unname(slope), tolerance = 1e-6)
})

test_that("a kernel is drawn without stripes", {
  ipm <- uneven_ipm()
  z <- int_mesh(ipm, full_mesh = FALSE)$z_1
  expect_equal(as.vector(with_even_rows(ipm)$sub_kernels$F), c(0.25 * outer(dnorm(z, 0.1, 0.8), exp(-1.5 + 0.4 * z))))
  withr::local_pdf(NULL)
  expect_identical(plot(ipm, do_contour = TRUE), ipm)
  expect_silent(plot(make_ipm(update(analysis_bank(), int_rule = "gauss_legendre"))))
})

test_that("the report says that the cells are uneven", {
  expect_match(report_mesh(uneven_ipm()$proto_ipm), "48 \\| Gauss-Legendre", all = FALSE)
})

test_that("a release adds its number on uneven cells", {
  model <- update(example_proto_ipm(), int_rule = "gauss_legendre", domains = list(z = c(-3.5, 7, 96)))
  runs <- simulate(model, 1, 1, iterations = 1, from = rep(1e-12, 96), add = list(n_z = 100 * dnorm(z, 0, 0.3) * d_z))
  expect_equal(exp(runs$log_size[2]), 100, tolerance = 1e-6)
})
