# The mistakes that users make most. None may pass in silence, and each message must say what to mend.

# The first warning or error has this class, and says each of `...`.
expect_told <- function(code, class, ...) {
  condition <- rlang::catch_cnd(code, c("warning", "error"))
  expect_s3_class(condition, paste0("ipmrs_", class))
  for (words in c(...)) {
    expect_match(gsub("\\s+", " ", conditionMessage(condition)), words, fixed = TRUE)
  }
}

# A plant with a seed bank, and the cell width wherever the caller puts it.
mistaken_bank <- function(grow = d_z, enter = 1, leave = d_z) {
  kernels <- list(
    analysis_kernel("P", s * g * !!substitute(grow), s = plogis(s0 + s1 * z_1), g = dnorm(z_2, g0 + g1 * z_1, g_sd)),
    analysis_kernel("enter", exp(b0 + b1 * z_1) * !!substitute(enter), to = "bank"),
    analysis_kernel("leave", dnorm(z_2, c0, c_sd) * !!substitute(leave), from = "bank")
  )
  analysis_proto(kernels, analysis_data, c("general", "di", "det"), states = c("bank", "z"))
}

mistaken_kernel <- function(family = "CC", ..., type = "simple") {
  init_ipm(type, "di", "det") %>%
    define_kernel("P", formula = 0.9 * g, family = family, g = dnorm(z_2, 1 + 0.6 * z_1, 0.7), states = list("z"), ...)
}

mistaken_impl <- function(proto, name = "P") {
  define_impl(proto, make_impl_args_list(name, "midpoint", "z", "z"))
}

mistaken_fit <- function() {
  list(fit = glm(alive ~ size, binomial, analysis_records()))
}

test_that("`d_z` is forgotten in a general model", {
  expect_silent(make_ipm(mistaken_bank()))
  expect_told(make_ipm(mistaken_bank(grow = 1)), "missing_width", "`P`", "density in `z_2`", "lacks `d_z`")
})

test_that("`d_z` is written in a simple model", {
  expect_told(make_ipm(analysis_plant(g = dnorm(z_2, z_1, 1) * d_z)), "doubled_width", "`P`", "`d_z`", "twice")
})

test_that("`d_z` is on the way into a discrete state and on the way out", {
  expect_told(make_ipm(mistaken_bank(enter = d_z)), "doubled_width", "`d_z`", "twice", "only one")
  other <- expect_silent(make_ipm(mistaken_bank(enter = d_z, leave = 1)))
  expect_equal(lambda(other), lambda(make_ipm(mistaken_bank())))
})

test_that("`z_1` and `z_2` are swapped", {
  swapped <- analysis_plant(g = dnorm(z_1, g0 + g1 * z_2, g_sd))
  expect_told(make_ipm(swapped), "swapped_sizes", "`g`", "`P`", "density over the size now, `z_1`")
})

test_that("a symmetric density may have the next size as its mean, and a kept trait a curve of fitness", {
  right <- lambda(make_ipm(analysis_plant()))
  for (growth in alist(dnorm(g0 + g1 * z_1, z_2, g_sd), dnorm(g0 + (g1 - 1) * z_1, z_2 - z_1, g_sd))) {
    expect_equal(lambda(expect_silent(make_ipm(rlang::inject(analysis_plant(g = !!growth))))), right)
  }
  expect_silent(make_ipm(analysis_plant(s = dnorm(z_1, 1, 1), g = z_2 == z_1)))
  expect_told(make_ipm(analysis_plant(g = dnorm(z_1, g0 + g1 * z_1, g_sd))), "swapped_sizes", "`g`")
})

test_that("predict() lacks `type = \"response\"`", {
  model <- analysis_plant(s = predict(fit, data.frame(size = z_1)), data = mistaken_fit(), domain = c(2, 6, 20))
  expect_told(make_ipm(model), "link_scale", "`fit`", "logit", "type = \"response\"")
  # Here the kernel has negative entries too.
  expect_told(make_ipm(update(model, domains = list(z = c(-3, 6, 30)))), "link_scale", "`fit`", "logit")
})

test_that("`newdata` is misspelt", {
  model <- analysis_plant(
    s = predict(fit, new_data = data.frame(size = z_1), type = "response"),
    data = mistaken_fit(), domain = c(-3, 6, 40)
  )
  expect_error(make_ipm(model), class = "ipmrs_error")
  expect_told(make_ipm(model), "error", "`predict()`", "`s`", "newdata")
})

test_that("survival is above one", {
  model <- analysis_plant(s = 0.6 + 0.1 * z_1, domain = c(-4, 9, 65))
  expect_told(make_ipm(model), "excess_survival", "`P`", "1.49", "`z_1` is 8.9")
})

test_that("the mesh is coarser than the growth", {
  expect_told(make_ipm(analysis_plant(data = list(g_sd = 0.1))), "coarse_mesh", "`g`", "`P`", "Use at least 9")
  expect_told(make_ipm(analysis_plant(data = list(c_sd = 0))), "coarse_mesh", "`r`", "spread is about zero")
})

test_that("`evict_fun` is given without `evict_cor`", {
  model <- mistaken_kernel(evict_fun = truncated_distributions("norm", "g")) %>%
    mistaken_impl() %>%
    define_domains(z = c(-2, 3, 200))
  expect_told(make_ipm(model, iterate = FALSE), "ignored_eviction", "`P`", "ignored", "evict_cor = TRUE", "0.38")
})

test_that("a density is truncated as another", {
  model <- analysis_plant(evict = truncated_distributions("lnorm", "g"))
  expect_error(make_ipm(model), class = "ipmrs_eviction_mismatch")
  expect_told(make_ipm(model), "eviction_mismatch", "dnorm", "lnorm")
})

test_that("there are too few iterations", {
  ipm <- make_ipm(analysis_plant(), iterations = 3)
  expect_equal(unname(expect_silent(lambda(ipm))), accuracy_lambda(accuracy_plant(), c(-3, 6, 30)))
  expect_told(lambda(ipm, type_lambda = "last"), "not_converged", "not settled by step 3")
})

test_that("a name is misspelt in `parameters<-`", {
  model <- analysis_plant()
  expect_told(parameters(model) <- list(g_ds = 1), "warning", "`g_ds`", "Did you mean `g_sd`")
})

test_that("max() stands for pmax()", {
  model <- analysis_plant(b = max(0, 0.1 * z_1))
  expect_told(make_ipm(model), "lost_size_dependence", "`b`", "`F`", "dependence on size is lost", "pmax()")
  expect_equal(analysis_lambda(model), analysis_lambda(analysis_plant(b = 0.585)))
})

test_that("the population is summed over the whole grid", {
  type <- c("simple", "dd", "det")
  model <- analysis_plant(b = exp(-sum(n_z_t * z_1) / 1000), type = type)
  expect_told(make_ipm(model), "repeated_sum", "30 times", "`size = z_1` and `sum(n_z_t * size)`")
  first_step <- function(model) suppressWarnings(make_ipm(model, iterations = 1))$pop_state$n_z
  expect_equal(first_step(model), first_step(analysis_plant(b = exp(-30 * 45 / 1000), type = type)))
})

test_that("a parameter is misspelt", {
  expect_told(make_ipm(analysis_plant(s = plogis(s0 + sl * z_1))), "unknown_name", "`P`", "`s`", "`sl`", "mean `s1`")
})

test_that("define_impl() names another kernel", {
  expect_told(mistaken_impl(mistaken_kernel(), "Q"), "error", "`P`", "`Q`")
})

test_that("a domain is missing or misnamed", {
  model <- define_pop_state(mistaken_impl(mistaken_kernel()), n_z = rep(1, 30))
  expect_told(make_ipm(model), "error", "State `z`", "has no domain")
  misnamed <- suppressWarnings(define_domains(model, size = c(0, 1, 30)))
  expect_told(make_ipm(misnamed), "error", "State `z`", "has no domain")
})

test_that("a coefficient is NA", {
  model <- suppressWarnings(analysis_plant(data = list(s1 = NA)))
  expect_error(suppressWarnings(make_ipm(model)), "`s1`", class = "ipmrs_missing_entries")
})

test_that("a standard deviation is negative", {
  model <- analysis_plant(g = dnorm(z_2, g0 + g1 * z_1, 2 - 0.4 * z_1))
  expect_told(make_ipm(model), "missing_entries", "`g`", "sd = -", "`z_1` is 5.25 to 5.85")
})

test_that("the family is wrong", {
  model <- mistaken_bank()
  model$params$enter$family <- "DC"
  expect_told(make_ipm(model), "error", "`z`", "`bank`", "CD", "DC")
})

test_that("the starting vector has the wrong length", {
  model <- define_pop_state(analysis_plant(), n_z = rep(1, 50))
  expect_told(make_ipm(model), "bad_pop_state", "`n_z` has 50 values", "30 cells")
})

test_that("a function is left out of `usr_funs`", {
  model <- analysis_plant(s = inverse_logit(s0 + s1 * z_1))
  expect_told(make_ipm(model), "error", "inverse_logit", "usr_funs")
  inverse_logit <- function(x) 1 / (1 + exp(-x))
  expect_equal(lambda(make_ipm(model)), lambda(make_ipm(analysis_plant())))
})

test_that("a rate is named `f`, and the formula is not named", {
  # R matches `f` to an argument before the package runs, so only the help can explain it.
  proto <- init_ipm("simple", "di", "det")
  expect_error(define_kernel(proto, "F", f * r, "CC", f = 2, r = dnorm(z_2), states = list("z")), "formal")
  expect_error(define_kernel(proto, "F", f * r, family = "CC", f = 2, r = dnorm(z_2)), class = "ipmrs_error")
  named <- define_kernel(proto, "F", formula = f * r, family = "CC", f = 2, r = dnorm(z_2), states = list("z"))
  expect_named(named$params$F$vr_text, c("f", "r"))
})

test_that("`kernel_seq` is shorter than `iterations`", {
  expect_told(make_ipm(analysis_years(), iterations = 10, kernel_seq = 1:3), "bad_sequence", "3 labels", "is 10")
})
