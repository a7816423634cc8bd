# Juveniles of size y and adults of size z, joined through eggs. `unit` multiplies the eggs, and `padding` widens the
# adults' domain, in cells of the same width, to where fecundity is vast and nobody goes.
solver_model <- function(case, unit = 1, padding = 0) {
  data <- c(case$rates, list(unit = unit))
  growth <- if (case$is_low_rank) quote(ifelse(z_1 < 3, 2.5, 3.5)) else quote(1.5 + slope * z_1)
  kernels <- list(
    analysis_kernel("P", stay * plogis(z_1) * dnorm(z_2, !!growth, 0.6) * d_z),
    analysis_kernel("F", unit * exp(0.8 * z_1 - 2), to = "egg"),
    analysis_kernel("hatch", hatching / unit, from = "egg", to = "larva"),
    analysis_kernel("grow", 0.7 * dnorm(z_2, 1, 0.5) * d_z, from = "larva"),
    analysis_kernel("wait", waiting, from = "relict", to = "relict"),
    analysis_kernel("wake", 0.05 * unit, from = "relict", to = "egg")
  )
  domain <- c(-3, 12 + padding, 45 + 3 * padding)
  states <- c("egg", "z", "relict", "larva")
  define_life_cycle(analysis_proto(kernels, data, c("general", "di", "det"), domain, states), "F")
}

# Without `stay` the life cycle is periodic. Nothing feeds the relict stage, so it is always reducible.
solver_case <- function() {
  rates <- list(
    stay = sample(c(0, stats::runif(2, 0.3, 0.95)), 1L), slope = stats::runif(1, 0.2, 0.5),
    hatching = stats::runif(1, 0.1, 0.9), waiting = stats::runif(1, 0, 0.3)
  )
  list(rates = rates, is_low_rank = stats::runif(1) < 0.3)
}

solver_dense <- function(twin) {
  whole <- analysis_matrix(twin)
  births <- analysis_matrix(twin, "^F$")
  visits <- solve(diag(nrow(whole)) - (whole - births))
  moduli <- Mod(eigen(whole, only.values = TRUE)$values)
  pair <- analysis_eigen(whole)
  r0 <- max(Mod(eigen(births %*% visits, only.values = TRUE)$values))
  list(
    numbers = c(pair$lambda, r0, moduli[1L] / moduli[2L], log(r0) / log(pair$lambda)),
    w = pair$w, v = pair$v, offspring = colSums(births %*% visits)
  )
}

test_that("no solver depends on the units of a stage, or on cells that nobody reaches", {
  withr::local_seed(14)
  for (round in 1:40) {
    case <- solver_case()
    unit <- 10^stats::runif(1, -12, 12)
    dense <- solver_dense(make_ipm(solver_model(case), iterate = FALSE))
    ipm <- suppressWarnings(make_ipm(solver_model(case, unit, sample(c(0, 30, 60), 1L)), iterate = FALSE))
    found <- unname(c(lambda(ipm), net_reproductive_rate(ipm), damping_ratio(ipm), generation_length(ipm)))
    expect_equal(found / dense$numbers, rep(1, 4L), tolerance = 1e-9)

    # In the twin's cells and units. The twin's own reproductive value is cut short near the edge of its domain.
    w <- with(right_ev(ipm), c(egg_w / unit, z_w[1:45], relict_w, larva_w))
    v <- with(left_ev(ipm), c(egg_v * unit, z_v[1:30]))
    expect_equal(w / sum(w), dense$w, tolerance = 1e-9)
    expect_equal(v / v[1L], dense$v[1:31] / dense$v[1L], tolerance = 1e-9)
    offspring <- suppressWarnings(lifetime_reproduction(ipm))$mean[1:31]
    expect_equal(offspring / c(1, rep(unit, 30L)), dense$offspring[1:31], tolerance = 1e-9)

    swept <- suppressWarnings(sweep_parameters(ipm, data.frame(unit = 10^c(-12, 0, 12))))
    expect_equal(swept$lambda, rep(dense$numbers[1L], 3L), tolerance = 1e-9)
  }
})

test_that("a periodic kernel of low rank is solved on a mesh too fine to factorise at ease", {
  kernels <- list(
    analysis_kernel("P", 0.5 * (z_1 < 0) * (z_2 > 0) * dnorm(z_2, ifelse(z_1 < -2, 2, 3), 0.25)),
    analysis_kernel("F", 3 * (z_1 > 0) * (z_2 < 0) * dnorm(z_2, ifelse(z_1 < 2.5, -2, -2.5), 0.25))
  )
  ipm <- make_ipm(analysis_proto(kernels, list(), domain = c(-6, 6, 1500)), iterate = FALSE)
  expect_equal(unname(c(lambda(ipm), net_reproductive_rate(ipm), damping_ratio(ipm))), c(sqrt(1.5), 1.5, 1))
})

test_that("the immortal do not matter to R0 where no newborn goes", {
  case <- list(rates = list(stay = 0.5, slope = 0.4, hatching = 0.5, waiting = 0), is_low_rank = FALSE)
  mortal <- make_ipm(solver_model(case), iterate = FALSE)
  case$rates$waiting <- 1
  immortal <- make_ipm(solver_model(case), iterate = FALSE)
  expect_equal(net_reproductive_rate(immortal), net_reproductive_rate(mortal))
  start <- "larva"
  for (analysis in list(life_expectancy, lifetime_reproduction, first_reproduction)) {
    expect_equal(analysis(immortal, start), analysis(mortal, start))
  }
  expect_error(life_expectancy(immortal), "relict", class = "ipmrs_immortal")
})

test_that("a damping ratio that rounding decides is refused", {
  # Ages that change nothing add only eigenvalues of zero, which the least error turns into a ring.
  ageless <- function(ages) {
    survival <- quote(plogis(0.5 + 0.4 * z_1) * dnorm(z_2, 1 + 0.6 * z_1, 0.9) * d_z)
    kernels <- list(
      analysis_kernel("P_age", !!survival, from = "z_age", to = "z_age"),
      analysis_kernel("F_age", exp(0.3 * z_1 - 1.5) * dnorm(z_2, 0, 0.9) * d_z, from = "z_age", to = "z_0")
    )
    ages <- list(age = 0:(ages - 2L), max_age = ages - 1L)
    make_ipm(analysis_proto(kernels, list(), c("general", "di", "det"), c(-3, 6, 12), "z_age", ages = ages))
  }
  expect_equal(damping_ratio(ageless(12L)), damping_ratio(ageless(3L)), tolerance = 1e-9)
  expect_error(damping_ratio(ageless(150L)), "too sensitive", class = "ipmrs_not_converged")
})

test_that("R's time limit stops the engine as R's own error, and the engine works afterwards", {
  limited <- function(code) {
    on.exit(setTimeLimit())
    setTimeLimit(elapsed = 0.3, transient = TRUE)
    tryCatch(code, error = identity)
  }
  reached <- gettext("reached elapsed time limit", domain = "R")
  fine <- make_ipm(update(example_proto_ipm(), domains = list(z = c(-3.5, 7, 4000))), iterate = FALSE)
  before <- lambda(fine)
  expect_identical(conditionMessage(limited(life_table(fine, max_age = 1e5, from = "z"))), reached)

  # Each kernel takes many seconds to build, and on two threads the caller's own only waits.
  withr::local_options(ipmrs.threads = 2)
  slow <- pipeline_sets(qgamma(plogis(z_2 - z_1), 2 + yr) / 1e4, m = 4000, start = list(n_z = rep(1, 4000)))
  expect_identical(conditionMessage(limited(make_ipm(slow))), reached)
  expect_identical(lambda(fine), before)
})
