chain_metrics <- setdiff(kernel_metrics, c("lambda", "log_lambda"))

metric_differences <- function(at) {
  slopes <- (8 * (at(1e-4) - at(-1e-4)) - at(2e-4) + at(-2e-4)) / 12e-4
  unname(slopes)
}

metric_of <- function(proto, metric) {
  measure_metrics(as_metrics(metric, proto), make_ipm(proto, iterate = FALSE))
}

# All parameters move at once, each by its own share.
expect_exact_metric <- function(proto, metric) {
  table <- model_parameters(proto)
  direction <- sin(seq_len(nrow(table)))
  found <- parameter_sensitivity(make_ipm(proto, iterate = FALSE), metric)
  want <- metric_differences(function(step) {
    metric_of(with_moved(proto, table, seq_len(nrow(table)), step * direction), metric)
  })
  expect_equal(unique(found$method), "exact", label = metric)
  expect_equal(drop(direction %*% matrix(found$sensitivity, nrow(table))), want, tolerance = 1e-6, label = metric)
}

# A plant that flowers with the chance `pb`, and whose rates may have `bumps` in one cell.
flowering_plant <- function(law, breeding = "pb", seeds = quote(pb * exp(b0 + b1 * z_1)),
                            bumps = c(s = 0, flowers = 0)) {
  bump <- function(rate) bquote(.(bumps[[rate]]) * (abs(z_1 - 1.05) < 0.1))
  rates <- rlang::exprs(
    s = plogis(s0 + s1 * z_1) + !!bump("s"), flowers = plogis(f0 + z_1 / 2) + !!bump("flowers"), pb = s * flowers
  )
  kept <- if (law == "fatal") quote((1 - flowers)) else 1
  kernels <- list(
    rlang::inject(analysis_kernel(name = "P", formula = s * (!!kept) * dnorm(z_2, g0 + g1 * z_1, g_sd), !!!rates)),
    rlang::inject(analysis_kernel(name = "F", formula = (!!seeds) * dnorm(z_2, c0, c_sd), !!!rates))
  )
  define_life_cycle(analysis_proto(kernels, c(analysis_data, f0 = -1)), "F", law, breeding)
}

test_that("every named metric has exact derivatives, for stages, ages and sets", {
  for (proto in list(analysis_plant(), analysis_bank(), analysis_years(c("simple", "di", "det")))) {
    for (metric in chain_metrics) expect_exact_metric(proto, metric)
  }
  for (metric in setdiff(chain_metrics, "transient_indices")) expect_exact_metric(analysis_ages(), metric)
})

test_that("so has each law of breeding, through the chance of breeding too", {
  models <- list(
    flowering_plant("poisson"), flowering_plant("fatal"),
    flowering_plant("bernoulli", seeds = quote(pb * 0.9)), flowering_plant("bernoulli", NULL, seeds = quote(pb * 0.9))
  )
  for (proto in models) {
    for (metric in c("lifetime_reproduction", "first_reproduction")) expect_exact_metric(proto, metric)
  }
})

test_that("the damping ratio is exact where the second eigenvalue is complex", {
  slow <- analysis_plant(s = plogis(s0 + 1), g = dnorm(z_2, g0 + 0.8 * z_1, g_sd), b = 5 * plogis(3 * z_1 - 9 + b0))
  expect_gt(abs(Im(eigen(analysis_matrix(make_ipm(slow)))$values[2L])), 0.1)
  expect_exact_metric(slow, "damping_ratio")
})

test_that("what is not exact gets differences, and says so", {
  methods <- function(proto, metric) {
    found <- parameter_sensitivity(make_ipm(proto, kernel_seq = "internal"), metric, c("s1", "b1"))
    expect_false(anyNA(found$sensitivity))
    found$method
  }
  in_r <- analysis_plant(s = plogis(s0 + cumsum(z_1 * 0 + s1) / 1000))
  expect_equal(methods(in_r, "net_reproductive_rate"), c("difference", "exact"))
  expect_equal(methods(analysis_years(), "net_reproductive_rate"), rep("difference", 2L))
  mixed <- list("net_reproductive_rate", own = function(ipm) lambda(ipm))
  expect_equal(methods(analysis_plant(), mixed), rep(c("exact", "difference"), each = 2L))
  r0 <- net_reproductive_rate(make_ipm(analysis_plant()))
  expect_equal(methods(analysis_plant(data = list(b0 = -1.5 - log(r0))), "generation_length"), rep("difference", 2L))
})

test_that("a vital rate's sensitivity at one size is that of changing it there", {
  bump <- function(rate, by) flowering_plant("fatal", bumps = replace(c(s = 0, flowers = 0), rate, by))
  ipm <- make_ipm(bump("s", 0))
  for (metric in chain_metrics) {
    for (rate in c("s", "flowers")) {
      found <- vital_rate_sensitivity(ipm, rate, metric = metric)
      want <- metric_differences(function(step) metric_of(bump(rate, step), metric))
      expect_equal(unique(found$method), "exact")
      expect_equal(found$sensitivity[abs(found$z - 1.05) < 0.1], want, tolerance = 1e-6, label = metric)
    }
  }
})

test_that("a rate that is one number is shared out by differences", {
  flat <- function(chance) {
    kernels <- list(
      analysis_kernel("P", s * (1 - pb) * dnorm(z_2, 1 + z_1 / 2), s = plogis(z_1), pb = chance),
      analysis_kernel("F", pb * exp(z_1 / 3) * dnorm(z_2), pb = chance)
    )
    define_life_cycle(analysis_proto(kernels, list(chance = chance)), "F", "fatal", "pb")
  }
  found <- vital_rate_sensitivity(make_ipm(flat(0.3)), "pb", metric = "first_reproduction")
  want <- metric_differences(function(step) metric_of(flat(0.3 + step), "first_reproduction"))
  expect_equal(unique(found$method), "difference")
  expect_equal(colSums(matrix(found$sensitivity, 30L)), want, tolerance = 1e-6)
})

test_that("R0 is proportional to fecundity, and other metrics of a rate are refused", {
  ipm <- make_ipm(analysis_plant())
  expect_equal(sum(vital_rate_sensitivity(ipm, "b", metric = "net_reproductive_rate")$elasticity), 1)
  of_log <- vital_rate_sensitivity(ipm, "b", metric = "log_lambda")
  expect_equal(of_log$sensitivity * analysis_lambda(analysis_plant()), vital_rate_sensitivity(ipm, "b")$sensitivity)
  for (metric in list(function(ipm) 1, "r_zero", c("lambda", "damping_ratio"))) {
    expect_error(vital_rate_sensitivity(ipm, "b", metric = metric), class = "ipmrs_bad_metric")
  }
})

test_that("the metric of the equilibrium is that of find_equilibrium()", {
  found <- parameter_sensitivity(make_ipm(analysis_crowded()), "equilibrium", "b0")
  expect_equal(found$sensitivity, 100, tolerance = 1e-6)
})
