test_that("transforms combine", {
  model <- dynamics_model(
    alive, x * k_site / sum(x * n_z_site_t), alive = plogis(x),
    data = list(x = 1, k_a = 20, k_b = 50), sets = list(site = c("a", "b")), start = "n_z_site"
  )
  held <- function(value) held_at(with_parameters(model, c(x = value)), rep(1:2, each = 20), model_layout(model))
  spec_at <- function(value) model_spec(held(value), model_kind(held(value)))
  plain <- function(survival, births) dynamics_radius(dynamics_matrix(survival, births))
  lambda_of <- function(spec) variant_lambdas(held(1), one_set_spec(spec, c(site = "b")), "b")

  mutant <- mutant_spec(spec_at(2), list(list(x = 1), list(x = 1), list()))
  expect_equal(lambda_of(mutant), plain(plogis(2), 2 * 50 / 40))
  probed <- probed_spec(mutant, "alive", list(.shift = 0.01, .scale = -0.5))
  expect_equal(lambda_of(probed), plain(plogis(2) / 2 + 0.01, 2 * 50 / 40))
  blended <- blended_spec(spec_at(1), mutant, c(site = "a"), list(c(alive = 0.25), c(k_site = 0.5)))
  expect_equal(lambda_of(blended), plain(0.75 * plogis(1) + 0.25 * plogis(2), 35 / 40))
})
