rates <- c("s0", "s1", "g0", "g1", "g_sd", "f0")
counts <- counted_surveys()
silently <- function(code) expect_silent(code)
slowly <- function(code) {
  expect_message(value <- code, class = "ipmrs_slow_fit")
  value
}

test_that("each family has its density, with its constants, and the gradient of that", {
  y <- counts$count + 1
  densities <- list(
    poisson = function(mu, p) dpois(y, mu, log = TRUE),
    negbin = function(mu, p) dnbinom(y, p[["theta"]], mu = mu, log = TRUE),
    lognormal = function(mu, p) dlnorm(y, log(mu), p[["sigma"]], log = TRUE),
    multinomial = function(mu, p) mapply(dmultinom, split(y, counts$time), prob = split(mu, counts$time), log = TRUE)
  )
  for (family in names(densities)) {
    likelihood <- silently(
      count_likelihood(counted_plant(c("dd", "det")), counted_table(y), c(rates, "crowding"), family)
    )
    expect_likelihood(likelihood, function(p) {
      -sum(densities[[family]](counted_means(counted_path(p[1:7], is_crowded = TRUE)), p))
    })
  }
})

test_that("effort, detection, missing steps and rows in any order are as the formula says", {
  seen <- transform(counts, effort = 0.5 + time / 10)
  seen$count[c(7, 12)] <- NA
  kept <- rev(which(seen$time != 3))
  likelihood <- silently(count_likelihood(
    counted_plant(), seen[kept, ], c("f0", "p0", "s1"), detection = plogis(p0 + s1 * z), start = c(p0 = 0.4)
  ))
  expect_likelihood(likelihood, function(p) {
    means <- seen$effort * counted_means(counted_path(p[-2L]), plogis(p[["p0"]] + p[["s1"]] * counted_z))
    poisson_value(seen[kept, ], means[kept])
  })
  totals <- data.frame(time = c(2, 2, 5), visit = c(1, 2, 1), count = c(400, 380, 350))
  expect_likelihood(count_likelihood(counted_plant(), totals, "f0"), function(p) {
    poisson_value(totals, colSums(counted_path(p))[totals$time + 1])
  })
})

test_that("a stable start and one at equilibrium follow the parameters", {
  stable <- function(p) prop.table(Re(eigen(counted_kernel(p[rates]))$vectors[, 1L]))
  expect_likelihood(count_likelihood(counted_plant(), counts, rates, from = "stable"), function(p) {
    poisson_value(counts, counted_means(counted_path(p[rates], start = p[["size"]] * stable(p))))
  })
  own <- c("s0", "g0", "crowding")
  settled <- function(p) prop.table(counted_path(p[own], 250, is_crowded = TRUE)[, 251L])
  expect_likelihood(count_likelihood(counted_plant(c("dd", "det")), counts, own, from = "equilibrium"), function(p) {
    poisson_value(counts, counted_means(counted_path(p[own], start = p[["size"]] * settled(p), is_crowded = TRUE)))
  })
})

test_that("a start from the counts is spread over their bins, and those rows are not fitted again", {
  seen <- transform(counts, effort = 2)
  likelihood <- count_likelihood(
    counted_plant(), seen, c("f0", "p0"), from = "counts", detection = plogis(p0 + z), start = c(p0 = 1)
  )
  shares <- sapply(1:24, function(cell) prop.table(counted_means(diag(24)[, cell, drop = FALSE])))
  shares <- shares / rowSums(shares)
  expect_likelihood(likelihood, function(p) {
    chances <- plogis(p[["p0"]] + counted_z)
    start <- colSums(shares * seen$count[1:5] / c(2 * shares %*% chances))
    poisson_value(seen[-(1:5), ], 2 * counted_means(counted_path(p[1L], start = start), chances)[-(1:5)])
  })
})

test_that("covariates by step reach parameters, the model's own environment and sets of years", {
  rain <- sin(1:8)
  value <- function(p) poisson_value(counts, counted_means(counted_path(function(t) c(p, rain = rain[t]))))
  expect_likelihood(
    silently(count_likelihood(counted_plant(), counts, c("s0", "b"), environment = data.frame(rain))), value
  )
  weather <- counted_plant(c("di", "stoch", "param"), quote(s0 + s1 * z_1 + b * wet))
  drawn <- define_env_state(weather, wet = rnorm(1))
  expect_likelihood(
    silently(count_likelihood(drawn, counts, c("s0", "b"), environment = data.frame(wet = rain))), value
  )
  expect_likelihood(silently(count_likelihood(define_env_state(weather, wet = sin(t)), counts, c("s0", "b"))), value)
  expect_error(count_likelihood(drawn, counts, "s0"), "draws `wet` at random", class = "ipmrs_bad_environment")

  years <- c("A", "B", "B", "A", "A", "B", "A", "B")
  value <- function(p) {
    by_year <- function(t) c(f0 = counted_truth[["f0"]] + p[[paste0("f_", years[t])]], p["g0"])
    poisson_value(counts, counted_means(counted_path(by_year, is_crowded = TRUE)))
  }
  random <- counted_plant(c("dd", "stoch", "kern"), site = TRUE, crowd = quote(sum(n_z_t)))
  expect_likelihood(count_likelihood(random, counts, c("f_A", "f_B", "g0"), kernel_seq = years), value)
  fixed <- counted_plant(c("dd", "det"), site = TRUE)
  expect_likelihood(
    count_likelihood(fixed, counts, c("f_A", "f_B", "g0"), environment = data.frame(site = years)), value
  )
  expect_error(count_likelihood(random, counts, "g0"), "kernel_seq", class = "ipmrs_bad_counts")
})

test_that("several sites are fitted at once, also where they crowd one another", {
  both <- rbind(cbind(counts, site = "B"), cbind(counted_surveys(seed = 2), site = "A"))
  at_site <- function(p, site) c(f0 = counted_truth[["f0"]] + p[[paste0("f_", site)]], p["crowding"])
  own <- c("f_A", "f_B", "crowding")
  model <- counted_plant(c("dd", "det"), site = TRUE, data = list(q_A = 0.8, q_B = 0.9))
  expect_likelihood(silently(count_likelihood(model, both, c(own, "q_B"), detection = q_site)), function(p) {
    means <- lapply(c("B", "A"), function(site) counted_means(counted_path(at_site(p, site), is_crowded = TRUE)))
    poisson_value(both, c(p[["q_B"]] * means[[1L]], 0.8 * means[[2L]]))
  })
  shared <- counted_plant(c("dd", "det"), site = TRUE, crowd = quote(sum(n_z_A_t) + sum(n_z_B_t)))
  expect_likelihood(count_likelihood(shared, both, own), function(p) {
    step <- function(n, t) sapply(1:2, function(i) counted_kernel(at_site(p, c("B", "A")[i]), sum(n)) %*% n[, i])
    path <- Reduce(step, 1:8, cbind(counted_start, counted_start), accumulate = TRUE)
    poisson_value(both, c(counted_means(sapply(path, `[`, , 1L)), counted_means(sapply(path, `[`, , 2L))))
  })
  plots <- count_likelihood(
    counted_plant(), transform(both, plot = site, site = NULL), "f0", from = "stable", by = "plot"
  )
  expect_named(plots$par, c("f0", "size[B]", "size[A]"))
})

test_that("stages, ages, patches and several traits are counted as the model projects them", {
  sets <- stored_plant(c("simple", "di", "det"), quote(yr * seeds * exp(0.3 * z_1)), list(yr = 1:2), "z_yr")
  patches <- define_patches(sets, "yr", list(F_yr = matrix(c(0.8, 0.2, 0.4, 0.6), 2L)))
  last <- function(model) {
    lapply(
      make_ipm(model, iterations = 3, normalize_pop_size = FALSE)$pop_state, function(n) if (NCOL(n) == 4L) n[, 4L]
    )
  }
  expected <- function(model, rows) {
    rows <- cbind(rows, time = 3, count = 5, visit = seq_len(nrow(rows)))
    suppressWarnings(
      fitted(
        fit_ipm(
          model, rows, "p", detection = p, start = c(p = 1), lower = c(p = 1), upper = c(p = 1), family = "negbin"
        )
      )
    )
  }
  n <- last(patches)
  expect_equal(
    suppressMessages(expected(patches, data.frame(yr = c(2, NA, 1), lower = c(NA, NA, 1.5), upper = c(NA, NA, Inf)))),
    c(sum(n$n_z_2), sum(n$n_z_1, n$n_z_2), sum(n$n_z_1[9:16]))
  )
  n <- last(stored_ages())
  expect_equal(
    suppressMessages(
      expected(stored_ages(), data.frame(age = c(1, NA, NA), state = c(NA, "z_2", "z"), upper = c(1.5, NA, NA)))
    ),
    c(sum(n$n_z_1[1:5]), sum(n$n_z_2), sum(n$n_z_0, n$n_z_1, n$n_z_2))
  )
  n <- matrix(last(stored_traits())[[1L]], 8L)
  expect_equal(
    suppressMessages(expected(stored_traits(), data.frame(trait = c("x", "q"), lower = c(2, 0), upper = NA))),
    c(sum(n[5:8, ]), sum(n[, 3L]) / 2 + sum(n[, 4:5]))
  )
})

test_that("priors are densities of the parameters on their own scale", {
  centre <- -1
  likelihood <- silently(count_likelihood(
    counted_plant(), counts, c("s0", "f0", "g_sd"), "negbin",
    prior = list(f0 = dnorm(f0, centre + s0, 0.5), g_sd = 2 * dexp(g_sd, 3), theta = dgamma(theta, 2, 0.1, log = TRUE))
  ))
  expect_likelihood(likelihood, function(p) {
    -sum(dnbinom(counts$count, p[["theta"]], mu = counted_means(counted_path(p[1:3])), log = TRUE)) -
      log(dnorm(p[["f0"]], p[["s0"]] - 1, 0.5) * 2 * dexp(p[["g_sd"]], 3) * dgamma(p[["theta"]], 2, 0.1))
  })
})

test_that("unseen years are integrated out by the Laplace approximation", {
  short <- counts[counts$time <= 4, ]
  likelihood <- count_likelihood(counted_plant(c("dd", "det")), short, c("f0", "g0"), vary = c("f0", "s0"))
  expect_named(likelihood$par, c("f0", "g0", "sd(f0)", "sd(s0)"))
  at <- c(-2, 1.05, 0.3, 0.25)
  joint <- function(u) {
    path <- counted_path(function(t) c(f0 = at[1L] + u[t], s0 = -0.3 + u[4L + t], g0 = at[2L]), 4, is_crowded = TRUE)
    poisson_value(short, counted_means(path)) - sum(dnorm(u, 0, rep(at[3:4], each = 4L), log = TRUE))
  }
  mode <- nlminb(numeric(8), joint, control = list(rel.tol = 1e-14))
  plain <- mode$objective + c(determinant(optimHess(mode$par, joint) / (2 * pi))$modulus) / 2
  expect_equal(likelihood$fn(at), plain, tolerance = 1e-6)
  expect_equal(unname(likelihood$gr(at)), counted_slopes(likelihood$fn, at, 1e-4), tolerance = 1e-5)
})

test_that("terms that are left to R give the same likelihood", {
  opaque <- list(opaque = function(x) vapply(x, identity, 0))
  compare <- function(survival, speed, type = c("di", "det"), ...) {
    plain <- count_likelihood(counted_plant(type), counts[1:20, ], c("s0", "f0"), ...)
    model <- counted_plant(type, survival)
    likelihood <- speed(count_likelihood(model, counts[1:20, ], c("s0", "f0"), usr_funs = opaque, ...))
    at <- plain$par * 1.02
    expect_equal(c(likelihood$fn(at), likelihood$gr(at)), c(plain$fn(at), plain$gr(at)), tolerance = 1e-5)
  }
  compare(quote(s0 + s1 * opaque(z_1)), silently, from = "stable", vary = "f0")
  compare(quote(opaque(s0) + s1 * z_1), slowly, from = "stable", vary = "s0", prior = list(s0 = dnorm(s0)))
  compare(quote(get(paste0("s", 0)) + s1 * z_1), slowly, detection = plogis(z - s0))
  compare(quote(s0 + s1 * z_1 + 0 * opaque(sum(n_z_t))), slowly, c("dd", "det"), from = "equilibrium")
  compare(quote(opaque(s0) + s1 * z_1 + b * rain), slowly, environment = data.frame(rain = 1:3))
  noisy <- counted_plant(survival = quote(s0 + rnorm(1)))
  expect_error(count_likelihood(noisy, counts, "f0"), class = "ipmrs_not_reproducible")
})

test_that("a point where the model has no value is infinite, and the next is right", {
  likelihood <- count_likelihood(counted_plant(), counts, c("g_sd", "f0"))
  before <- likelihood$gr(likelihood$par)
  for (bad in list(c(-1, 0), c(0.7, 800), c(NA, 0))) {
    expect_identical(likelihood$fn(bad), Inf)
    expect_true(all(is.nan(likelihood$gr(bad))))
  }
  expect_identical(likelihood$gr(rev(likelihood$par)), before)
  expect_equal(likelihood$he(), optimHess(likelihood$par, likelihood$fn, likelihood$gr), tolerance = 1e-4)
})

test_that("bad counts are refused by their row", {
  refuses <- function(table, pattern, ..., class = "ipmrs_bad_counts") {
    expect_error(count_likelihood(counted_plant(), table, "f0", ...), pattern, class = class)
  }
  with_value <- function(column, value, row = 8L) `[<-`(counts, row, column, value)
  refuses(with_value("count", -1), "Row 8 .* count -1")
  refuses(with_value("count", 2.5), "Row 8 .* whole")
  refuses(with_value("count", "few"), "Row 8 .*few")
  refuses(with_value("count", 0), "Row .* zero", "lognormal")
  refuses(with_value("time", 1.5), "Row 8 .* time 1.5")
  refuses(with_value("time", NA), "Row 8")
  refuses(with_value("effort", 1), "Row 1 .* effort")
  refuses(with_value("lower", 0.7), "Row 8 .* overlaps row 7")
  refuses(with_value("lower", 2), "Row 8 .* from 2 to 1.6")
  refuses(with_value(c("lower", "upper"), c(7, 9)), "Row 8 .* outside the domain")
  refuses(with_value(c("lower", "upper"), NA), "overlaps")
  refuses(counts[c(1:45, 9L), ], "Row 46 .* overlaps row 9")
  refuses(with_value("state", "bank"), "Row 8 .*bank")
  refuses(counts[1:5, ], "after time 0")
  refuses(counts[-1L], "no column")
  refuses(as.matrix(counts), "data frame")
  refuses(counts[-(1:5), ], "time 0", from = "counts", class = "ipmrs_bad_start")
  refuses(counts, "stable", from = "stabel", class = "ipmrs_bad_argument")
  refuses(counts, "density-independent", from = "equilibrium", class = "ipmrs_wrong_model")
  refuses(counts, "argument `detect`", detect = 0.5, class = "ipmrs_bad_argument")
  refuses(counts, "negative", detection = z, class = "ipmrs_bad_detection")
  refuses(counts, "p0", detection = plogis(p0), class = "ipmrs_unknown_name")
  refuses(counts, "not estimated", lower = c(s0 = 0), class = "ipmrs_unknown_parameter")
  refuses(counts, "does not read", prior = list(f0 = dnorm(s0)), class = "ipmrs_bad_prior")
  refuses(counts, "starting value", prior = list(f0 = dexp(f0)), class = "ipmrs_bad_prior")
  refuses(counts, "8 steps", environment = data.frame(rain = 1:3), class = "ipmrs_bad_environment")
  refuses(counts, "Row 2", environment = data.frame(rain = c(1, NA, 1:6)), class = "ipmrs_bad_environment")
  refuses(counts, "cannot be estimated", environment = data.frame(f0 = 1:8), class = "ipmrs_bad_environment")
  refuses(counts, "rian", environment = data.frame(rian = 1:8), class = "ipmrs_unknown_parameter")
  expect_warning(
    count_likelihood(counted_plant(), with_value("upper", 9, 10L), "f0"), "row 10", class = "ipmrs_clipped_bin"
  )
  open <- with_value(c("upper", "count"), c(Inf, 3), 5L)
  expect_warning(count_likelihood(counted_plant(), open, "f0", from = "counts"), "Row 5", class = "ipmrs_open_start")
  expect_error(count_likelihood(counted_plant(site = TRUE), cbind(counts, site = "C"), "f0"), "Row 1 .*C")
  expect_error(fit_ipm(counted_plant(), counts, "f0", from = numeric(24)), "Row 1 .* none", class = "ipmrs_bad_start")
})
