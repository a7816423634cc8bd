# An equilibrium against the end of a long projection, and what a start leaves empty.

projected_end <- function(model, steps = 3000) {
  states <- make_ipm(model, iterations = steps, return_sub_kernels = FALSE)$pop_state
  lapply(states[startsWith(names(states), "n_")], function(state) state[, steps + 1])
}

infection_model <- function(contact = 0.01) {
  dynamics_stages(list(
    stay = list(quote(0.9 * exp(-contact * n_I_t) + 0.4 / (1 + 0.01 * (n_S_t + n_I_t))), "S", "S"),
    catch = list(quote(0.9 * (1 - exp(-contact * n_I_t))), "S", "I"),
    linger = list(0.5, "I", "I"), recover = list(0.2, "I", "S")
  ), list(contact = contact))
}

test_that("whatever a projection of a random life cycle settles on is found", {
  withr::local_seed(16)
  settled <- 0
  for (case in 1:25) {
    stages <- letters[seq_len(sample(2:5, 1))]
    crowding <- function() {
      sum <- Reduce(function(a, b) call("+", a, b), lapply(paste0("n_", sample(stages, 2), "_t"), as.name))
      strength <- 10^runif(1, -4, 0)
      if (runif(1) < 0.5) bquote(exp(-.(strength) * .(sum))) else bquote(1 / (1 + .(strength) * .(sum)))
    }
    kernels <- list(F = list(bquote(.(10^runif(1, 0.5, 2)) * .(crowding())), stages[length(stages)], "a"))
    for (i in seq_along(stages)) {
      kernels[[paste0("P", i)]] <- list(runif(1, 0.2, 0.6), stages[i], stages[i])
      kernels[[paste0("G", i)]] <- if (i > 1) list(bquote(0.4 * .(crowding())), stages[i - 1], stages[i])
    }
    model <- dynamics_stages(kernels)
    end <- projected_end(model)
    if (sum(unlist(end)) > 1e-6 && isTRUE(all.equal(end, projected_end(model, 2993), tolerance = 1e-12))) {
      settled <- settled + 1
      found <- find_equilibrium(model, from = end)
      expect_equal(found$pop_state, end, tolerance = 1e-9)
      expect_true(found$stable)
      largest <- find_equilibrium(model)
      expect_lt(min(abs(largest$sizes / found$size - 1)), 1e-9)
      expect_identical(equilibrium_metric(model), largest$size)
    }
  }
  expect_gt(settled, 12)
})

test_that("a start without the stage that crowds is not taken for frequency dependence", {
  model <- dynamics_stages(list(
    sprout = list(quote(0.3 / (1 + n_plant_t)), "seed", "plant"), shed = list(10, "plant", "seed")
  ))
  found <- find_equilibrium(define_pop_state(model, n_seed = 5, n_plant = 0))
  expect_false(found$frequency_dependent)
  expect_equal(found$pop_state[c("n_seed", "n_plant")], list(n_seed = 20, n_plant = 2))
})

test_that("a parasite that is present stays, and one that is absent stays away", {
  model <- infection_model()
  expect_equal(find_equilibrium(model)$pop_state, projected_end(model), tolerance = 1e-10)
  expect_equal(find_equilibrium(model, list(n_S = 300, n_I = 1e-6))$pop_state, projected_end(model), tolerance = 1e-10)
  free <- find_equilibrium(model, from = list(n_S = 10, n_I = 0))
  expect_equal(free$pop_state[c("n_S", "n_I")], list(n_S = 300, n_I = 0))
  expect_equal(free$radius, 0.5 + 0.9 * 0.01 * 300, tolerance = 1e-6)
  cleared <- find_equilibrium(infection_model(0.001))
  expect_equal(cleared$pop_state[c("n_S", "n_I")], list(n_S = 300, n_I = 0))
  expect_true(cleared$stable)
})

test_that("a population, a species or a source that the start leaves empty stays empty", {
  empty <- expect_no_warning(find_equilibrium(dynamics_model(0.5, 2 * exp(-sum(n_z_t))), from = numeric(20)))
  expect_equal(c(empty$size, empty$sizes), c(0, log(dynamics_r0(0.5, 2))))
  expect_output(print(empty), "size 0: unstable")
  rivals <- dynamics_stages(list(
    X = list(quote(exp(1 - n_x_t - 1.5 * n_y_t)), "x", "x"), Y = list(quote(exp(1 - n_y_t - 1.5 * n_x_t)), "y", "y")
  ))
  expect_equal(find_equilibrium(rivals, list(n_x = 0.1, n_y = 0))$pop_state, list(n_x = 1, n_y = 0))
  expect_equal(find_equilibrium(rivals, list(n_x = 0.02, n_y = 0.9))$pop_state$n_y, 0.4)
  expect_equal(find_equilibrium(define_pop_state(rivals, n_x = 0.2, n_y = 0.3))$pop_state, list(n_x = 0, n_y = 1))
  downstream <- dynamics_stages(list(
    U = list(quote(3 / (1 + n_up_t)), "up", "up"), D = list(quote(2 / (1 + n_down_t)), "down", "down"),
    M = list(0.1, "up", "down")
  ))
  alone <- find_equilibrium(downstream, list(n_up = 0, n_down = 5))
  expect_equal(c(alone$pop_state$n_up, alone$pop_state$n_down, alone$lambda, alone$radius), c(0, 1, 1, 3))
  expect_equal(find_equilibrium(downstream, list(n_up = 5, n_down = 0))$pop_state, projected_end(downstream))
})

test_that("the solver stops for R at any depth, and survives a term that fails at great sizes", {
  crowding <- function(n) {
    for (count in n) stopifnot(count < 1e4)
    exp(-sum(n) / 100)
  }
  model <- dynamics_model(0.5, 2 * crowding(n_z_t))
  expect_equal(find_equilibrium(model)$size, 100 * log(dynamics_r0(0.5, 2)), tolerance = 1e-11)
  expect_error(find_equilibrium(model, from = rep(1e5, 20)), class = "ipmrs_evaluation_failed")
  compiled <- find_equilibrium(infection_model())
  withr::local_options(ipmrs.compile = FALSE)
  fields <- c("pop_state", "sizes", "radius")
  expect_equal(find_equilibrium(infection_model())[fields], compiled[fields], tolerance = 1e-7)
})

test_that("exact sensitivities are those of the closed form or of differences", {
  coupled <- dynamics_model(
    plogis(z_1 - 1), phi_site * exp(0.3 * z_1 - 0.01 * sum(n_z_site_t) - b * sum(n_z_a_t)),
    data = list(phi_a = 2, phi_b = 3, b = 0.002), sets = list(site = c("a", "b")), start = "n_z_site"
  )
  sexes <- dynamics_stages(list(
    P_f = list(0.7, "f", "f"), P_m = list(quote(s), "m", "m"),
    F_f = list(quote(k * n_m_t / (n_m_t + n_f_t)), "f", "f"), F_m = list(quote(k * n_m_t / (n_m_t + n_f_t)), "f", "m")
  ), list(k = 1.5, s = 0.4))
  excluded <- dynamics_stages(list(
    X = list(quote(exp(1 - n_x_t - a * n_y_t)), "x", "x"), Y = list(quote(exp(r - n_y_t - 0.5 * n_x_t)), "y", "y")
  ), list(a = 1.5, r = 0.8))
  for (model in list(infection_model(), coupled, sexes, excluded)) {
    exact <- parameter_sensitivity(find_equilibrium(model))
    differenced <- withr::with_options(list(ipmrs.compile = FALSE), parameter_sensitivity(find_equilibrium(model)))
    expect_identical(c(unique(exact$method), unique(differenced$method)), c("exact", "difference"))
    expect_equal(exact$sensitivity, differenced$sensitivity, tolerance = 1e-6)
  }
  expect_equal(exact$sensitivity[match(c("a", "r"), exact$parameter)], c(0, 1), tolerance = 1e-12)
})

test_that("a sweep takes the equilibrium that find_equilibrium() does, also with an Allee effect", {
  model <- dynamics_model(0.5, peak * N * exp(-N), N = sum(n_z_t) / 550, data = list(peak = 1))
  peaks <- c(0.5, 1.001, 1.2, 3, 40) * exp(1) / dynamics_r0(0.5, 1)
  alone <- function(peak) {
    suppressWarnings(find_equilibrium(`parameters<-`(model, value = list(peak = peak))))$size
  }
  swept <- suppressWarnings(sweep_parameters(model, data.frame(peak = peaks), "equilibrium"))$equilibrium
  expect_equal(swept, vapply(peaks, alone, 0), tolerance = 1e-12)
  expect_identical(swept > 550, peaks > peaks[1])
})

test_that("patches that each crowd themselves have the equilibrium of their projection", {
  ring <- outer(1:8, 1:8, function(to, from) c(0.8, 0.1, 0, 0, 0, 0, 0, 0.1)[(to - from) %% 8 + 1])
  model <- define_patches(dynamics_model(
    0.5, phi_site * exp(-0.01 * sum(n_z_site_t)),
    data = stats::setNames(as.list(1.5 + sin(1:8)), paste0("phi_", 1:8)), sets = list(site = 1:8), start = "n_z_site"
  ), "site", list(F_site = ring))
  found <- find_equilibrium(model)
  expect_equal(found$sizes, sum(unlist(projected_end(model, 500))), tolerance = 1e-10)
  expect_true(found$stable)
})
