# The state is both competitors, and then the recruits of each that are 1, 2, ... steps away.
delayed_competitors <- function(state, values) {
  n <- matrix(state[1:60], 30)
  seeds <- c(values$f_A, values$f_B) * exp(-0.01 * competition_matrix(values) %*% colSums(n)) * colSums(n)
  survivors <- cbind(plain_survival(values$s_A) %*% n[, 1L], plain_survival(values$s_B) %*% n[, 2L])
  c(survivors + outer(plain_births(1)[, 1L], state[61:62]), state[-(1:62)], seeds)
}

test_that("a large community with a delay has the stability of its plain Jacobian", {
  for (seeds in c(1, 30)) {
    values <- replace(species_values, c("f_A", "f_B"), list(0.9 * seeds, 1.6 * seeds))
    found <- find_equilibrium(define_delay(competitors(values = values), F_sp = 17))
    expect_equal(unname(found$species_size), drop(solve(competition_matrix(values), carrying_capacities(values))))
    under_way <- vapply(found$pop_state[c("n_z_A_wait_1", "n_z_B_wait_1")], sum, 0) / sum(plain_births(1)[, 1L])
    state <- unname(c(found$pop_state$n_z_A, found$pop_state$n_z_B, rep(under_way, 17)))
    radius <- plain_stability(function(state) delayed_competitors(state, values), state)
    expect_equal(unname(found$radius), radius, tolerance = 1e-6)
    expect_identical(unname(found$stable), seeds == 1)
    expect_equal(unname(found$lambda), 1)
  }
})

test_that("a species that the start leaves below its Allee threshold still has its largest equilibrium", {
  flows <- alist(a_a = 2 / (1 + n_a_t / 100), b_b = 3 * n_b_t / (20 + n_b_t) / (1 + (n_b_t + 0.1 * n_a_t) / 100))
  found <- find_equilibrium(compartments(flows, list(), c(a = 10, b = 1)))
  largest <- max(Re(polyroot(c(20 * 1.1, 1.1 + 0.2 - 3, 0.01))))
  expect_equal(unname(found$species_size), c(100, largest))
})

test_that("a species that rests at a small size is not left there if it has a larger one", {
  flows <- alist(a_a = 2 / (1 + n_a_t / 100), b_b = exp(-0.05 * (log(n_b_t) - 1) * (log(n_b_t) - 3) * (log(n_b_t) - 5)))
  found <- find_equilibrium(compartments(flows, list(), c(a = 10, b = 1)))
  expect_equal(unname(found$species_size), c(100, exp(5)))
})
