script_result <- function(model) {
  eval(parse(text = utils::capture.output(print(model, script = TRUE))), list(model = model))
}

test_that("the script of a census model makes the same model", {
  census <- transform(census_simulate(), site = rep_len(c("a b", 'q"'), length(size)))
  halve <- function(x) x / 2
  model <- census_model(census_fit(
    census, surv ~ size + site,
    fecundity = list(fec0 ~ size, ~ halve(exp(size))), offspring_to = list(bank = 1 / 3),
    stages = list(bank = list(bank = 0.5, continuous = 0.1))
  ))
  rm(halve)
  remade <- script_result(model)
  expect_identical(lambda(make_ipm(remade)), lambda(make_ipm(model)))
  expect_identical(attr(remade, "life_cycle"), attr(model, "life_cycle"))
})

test_that("so does that of a model written by hand", {
  model <- example_proto_ipm()
  expect_identical(lambda(make_ipm(script_result(model))), lambda(make_ipm(model)))
  gauss <- update(model, int_rule = "gauss_legendre", nodes = 5)
  expect_identical(lambda(make_ipm(script_result(gauss))), lambda(make_ipm(gauss)))

  varying <- init_ipm("simple", "di", "stoch", "param") %>%
    define_kernel("P", plogis(z_1 - temp) * dnorm(z_2, z_1, sd), "CC", data_list = list(sd = 1), states = list("z")) %>%
    define_kernel("F", a * dnorm(z_2), "CC", data_list = list(a = 0.1), states = list("z")) %>%
    define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), rep("z", 2), rep("z", 2))) %>%
    define_domains(z = c(-9, 9, 40)) %>%
    define_pop_state(n_z = runif(40)) %>%
    define_env_state(temp = rnorm(1, 0, spread), data_list = list(spread = 0.3))
  run <- function(model) withr::with_seed(1, suppressWarnings(make_ipm(model, iterations = 5))$pop_state)
  expect_identical(run(script_result(varying)), run(varying))
})

test_that("a script keeps the census, its errors and its life cycle", {
  model <- census_model(census_fit(census_simulate(), fecundity = list(fec1 ~ size, recruits = "observed")))
  remade <- script_result(model)
  standard_error <- function(model, ...) attr(suppressMessages(confint(make_ipm(model), ...)), "se")
  expect_equal(standard_error(remade), standard_error(model))
  expect_equal(
    standard_error(remade, method = "bootstrap", n = 3, seed = 1),
    standard_error(model, method = "bootstrap", n = 3, seed = 1)
  )
  attr(model, "life_cycle")$is_rough <- TRUE
  expect_identical(attr(script_result(model), "life_cycle"), attr(model, "life_cycle"))
})

test_that("a script keeps a held population, and where a model came from", {
  held <- find_equilibrium(analysis_crowded())$ipm$proto_ipm
  expect_equal(analysis_lambda(script_result(held)), 1)
  database <- read_padrino(system.file("extdata", "padrino", package = "ipmrs"))
  model <- as_proto_ipm(database, database$Metadata$ipm_id[1L])
  expect_identical(attr(script_result(model), "citation"), attr(model, "citation"))
})

test_that("editing a model keeps its parts", {
  model <- census_model(census_fit(census_simulate(), fecundity = list(fec1 ~ size, recruits = "observed")))
  parts <- function(model) attributes(model)[c("life_cycle", "standard_errors", "census_design")]
  edited <- update(model, int_rule = "cdf") %>%
    define_domains(z = c(-2, 8, 30)) %>%
    define_pop_state(n_z = rep(1, 30))
  parameters(edited) <- list(recruits = 0.2)
  kernel_formulae(edited, "P") <- new_fun_form(0.5 * growth)
  expect_identical(parts(make_ipm(edited)$proto_ipm), parts(model))
})

test_that("a vital rate may be called p, if the model is named", {
  model <- define_kernel(
    proto_ipm = example_proto_ipm(), name = "C", formula = p * dnorm(z_2), family = "CC", p = 0.1, states = list("z")
  )
  model <- define_impl(model, make_impl_args_list(c("P", "F", "C"), rep("midpoint", 3L), rep("z", 3L), rep("z", 3L)))
  model <- define_pop_state(define_domains(model, z = c(-3, 7, 20)), n_z = rep(1, 20))
  expect_identical(lambda(make_ipm(script_result(model))), lambda(make_ipm(model)))
  pipeline_refuses(model %>% define_kernel(name = "D", formula = p, p = exp(z_1)), "bad_argument", "`p`")
  expect_s3_class(define_kernel(proto = model, name = "D", formula = 1, states = list("z")), "proto_ipm")
})
