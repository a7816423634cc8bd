# The mistakes themselves are in test-mistakes.R. These are their look-alikes, which must not warn.

suspect_model <- function(formula, ..., type = c("general", "di", "det"), cells = 20) {
  do.call(init_ipm, as.list(type)) %>%
    define_kernel("K", !!rlang::enexpr(formula), "CC", g = dnorm(z_2, 1 + 0.5 * z_1, 0.6), states = list("z"), ...) %>%
    define_impl(make_impl_args_list("K", "midpoint", "z", "z")) %>%
    define_domains(z = c(0, 4, cells)) %>%
    define_pop_state(pop_vectors = list(n_z = rep(0.1, cells))) %>%
    make_ipm(iterations = 2)
}

test_that("a cell width that comes another way is not missing or doubled", {
  discretise <- function(density, width) density * width
  expect_warning(suspect_model(g), class = "ipmrs_missing_width")
  expect_silent(suspect_model(g * h, data_list = list(h = 0.2)))
  expect_silent(suspect_model(discretise(g, d_z), data_list = list(discretise = discretise)))
  expect_silent(suspect_model(r / sum(r), r = dnorm(z_2, 1, 0.5)))
  expect_silent(suspect_model(chance * g * d_z, data_list = list(chance = 0.2)))
  expect_silent(suspect_model(cover * g * d_z, cover = sum(n_z_t) * d_z, type = c("general", "dd", "det")))
})

test_that("a density of the size now may be a vital rate", {
  expect_silent(suspect_model(dnorm(z_1, 2, 1) * g * d_z))
  expect_silent(suspect_model(dnorm(z_1, z_2, 1) * d_z))
})

test_that("a prediction on the link scale may go into an inverse link", {
  data <- list(fit = glm(c(0, 1, 0, 1, 1) ~ x, binomial, data.frame(x = 1:5)))
  expect_silent(suspect_model(plogis(predict(fit, data.frame(x = z_1))) * g * d_z, data_list = data))
  expect_silent(suspect_model(g * d_z / (1 + exp(-predict(fit, data.frame(x = z_1)))), data_list = data))
})

test_that("summaries that are meant do not warn", {
  dependent <- c("general", "dd", "det")
  expect_silent(suspect_model(z_1 / max(z_1) * g * d_z))
  expect_silent(suspect_model(exp(-sum(n_z_t * z_1) / n_z_1) * g * d_z, type = dependent))
  expect_silent(suspect_model(exp(-sum(n_z_t * size)) * g * d_z, size = z_1, type = dependent))
  expect_warning(suspect_model(ifelse(t > 1, g, 0) * d_z, type = dependent), class = "ipmrs_lost_size_dependence")
})

test_that("a fault of several kernels warns once, and names them", {
  model <- update(example_proto_ipm(), domains = list(z = c(-3.5, 7, 6)))
  warnings <- capture_warnings(make_ipm(model))
  expect_length(warnings, 1)
  expect_match(warnings, "`P`.*18 cells.*`F`")
})
