seasonal <- function(shift = quote(k_season), ..., more = list(), breeding = c("wet", "dry")) {
  indices <- c(list(season = timed_seasons), more)
  model <- timed_plant(shift, indices = indices, breeding = replace(indices, "season", list(breeding)), ...)
  define_seasons(model, "season")
}

season_kernels <- function(season, values = timed_values, year = 0, crowd = 0, breeding = c("wet", "dry")) {
  own <- timed_kernels(values[[paste0("k_", season)]] + year, crowd, values)
  list(P = own$P, F = own$F * (season %in% breeding))
}

product <- function(matrices) Reduce(function(earlier, later) later %*% earlier, matrices)

whole_year <- function(..., parts = c("P", "F")) {
  product(lapply(timed_seasons, function(season) Reduce(`+`, season_kernels(season, ...)[parts])))
}

crowded_year <- function(n, values = timed_values, year = 0) {
  step <- function(n, season) drop(Reduce(`+`, season_kernels(season, values, year, sum(n))) %*% n)
  Reduce(step, timed_seasons, n)
}

crowded <- function(...) seasonal(crowd = quote(sum(n_z_t)), type = c("dd", "det"), ...)

test_that("a step is the cyclic product of its seasons, in their declared order", {
  ipm <- make_ipm(seasonal(), iterations = 3, normalize_pop_size = FALSE)
  year <- whole_year()
  expect_named(ipm$sub_kernels, c("P_wet", "P_dry", "P_cold", "F_wet", "F_dry"))
  expect_equal(ipm$pop_state$n_z[, 4L], drop(year %*% year %*% year %*% timed_start))
  expect_equal(unname(lambda(ipm)), plain_radius(year))
  expect_equal(unname(right_ev(ipm)[[1L]]), proportions(Re(eigen(year)$vectors[, 1L])))
  expect_equal(proportions(unname(left_ev(ipm)[[1L]])), proportions(Re(eigen(t(year))$vectors[, 1L])))
  expect_equal(c(make_iter_kernel(ipm)[[1L]]), c(year))
  values <- Mod(eigen(year)$values)
  expect_equal(unname(damping_ratio(ipm)), values[1L] / values[2L], tolerance = 1e-6)
  swept <- sweep_parameters(seasonal(), data.frame(k_dry = 0.5))
  expect_equal(swept$lambda, plain_radius(whole_year(replace(timed_values, "k_dry", 0.5))))
})

test_that("a kernel without the index acts in every season", {
  model <- timed_plant(indices = list(season = timed_seasons))
  plain <- linked_model(
    list(P = list(quote(0.5), "x", "x"), F_season = list(quote(season), "x", "x")), domains = list(z = c(0, 1, 2)),
    start = list(n_x = 1), indices = list(season = c(3, 1)), type = c("general", "di", "det")
  )
  expect_equal(unname(lambda(make_ipm(define_seasons(plain, "season")))), 3.5 * 1.5)
  expect_equal(unname(lambda(make_ipm(define_seasons(model, "season")))), plain_radius(Reduce(`+`, timed_kernels()))^3)
})

test_that("sensitivities are those of the product, and each season's elasticities sum to one", {
  ipm <- make_ipm(seasonal())
  names <- c("s", "g", "b", "k_dry")
  expected <- plain_slopes(function(own) plain_radius(whole_year(own)), names)
  expect_equal(slopes_of(ipm, names), expected, tolerance = 1e-6)
  sums <- vapply(kernel_elasticity(ipm), sum, 0)
  expect_equal(unname(c(tapply(sums, sub(".*_", "", names(sums)), sum))), rep(1, 3))
  seasons <- lapply(timed_seasons, function(season) Reduce(`+`, season_kernels(season)))
  nudged <- function(by) {
    seasons[[2L]][9, 12] <- seasons[[2L]][9, 12] + by
    plain_radius(product(seasons))
  }
  expect_equal(kernel_sensitivity(ipm)$P_dry[9, 12], (nudged(1e-6) - nudged(-1e-6)) / 2e-6, tolerance = 1e-5)
  by_rate <- vital_rate_sensitivity(ipm, "alive")
  survival <- function(by) {
    plain_radius(product(lapply(lapply(timed_seasons, season_kernels), function(own) (1 + by) * own$P + own$F)))
  }
  expect_equal(sum(by_rate$elasticity), (log(survival(1e-6)) - log(survival(-1e-6))) / 2e-6, tolerance = 1e-6)
  other <- make_ipm(seasonal(values = replace(timed_values, c("s", "k_wet"), list(0.1, 1.2))))
  for (by in c("parameter", "kernel")) {
    expect_equal(sum(ltre(other, ipm, by)$contribution), unname(lambda(other) - lambda(ipm)), tolerance = 1e-6)
  }
})

test_that("a comparison gives each season's entries their part", {
  changed <- replace(timed_values, "k_dry", -0.19)
  models <- lapply(list(changed, timed_values), function(values) make_ipm(seasonal(values = values)))
  sums <- vapply(ltre(models[[1L]], models[[2L]], "entry"), sum, 0)
  expect_equal(sum(sums), plain_radius(whole_year(changed)) - plain_radius(whole_year()), tolerance = 1e-5)
  expect_named(which(abs(sums) > 1e-12), c("P_dry", "F_dry"))
  years <- make_ipm(seasonal(quote(k_season + yr / 100), more = list(yr = 0:2)))
  variance <- mean((lambda(years) - mean(lambda(years)))^2)
  expect_equal(sum(ltre(years, design = "random", by = "kernel")$contribution) / variance, 1, tolerance = 1e-3)
  expect_equal(sum(vapply(ltre(years, design = "random", by = "entry"), sum, 0)) / variance, 1, tolerance = 1e-3)
})

test_that("so does a comparison in varying years", {
  years <- withr::with_seed(1, sample(0:1, 400, replace = TRUE))
  built <- function(shift, ...) {
    model <- seasonal(shift, more = list(yr = 0:1), type = c("di", "stoch", "kern"), ...)
    make_ipm(model, iterations = 400, kernel_seq = years)
  }
  reference <- built(quote(k_season + yr))
  own <- built(quote(k_season + yr), values = replace(timed_values, c("k_dry", "b"), list(0.3, 0.5)))
  difference <- unname(lambda(own) - lambda(reference))
  for (by in c("parameter", "vital_rate", "kernel")) {
    expect_equal(sum(ltre(own, reference, by)$contribution), difference, tolerance = 0.01)
  }
  sums <- vapply(ltre(own, reference, "entry"), sum, 0)
  expect_equal(sum(sums), difference, tolerance = 0.03)
  expect_equal(unname(sums[c("P_yr_wet_mean", "P_yr_cold_mean")]), c(0, 0))
  # Where every year is alike, the means are all that there is.
  alike <- ltre(built(quote(k_season), values = replace(timed_values, "k_dry", 0.3)), built(quote(k_season)), "kernel")
  expect_equal(alike$contribution[alike$part == "variation"], c(0, 0))
})

test_that("lives are counted in whole steps", {
  ipm <- make_ipm(seasonal())
  survival <- whole_year(parts = "P")
  visits <- solve(diag(24) - survival)
  renewal <- function(values) {
    survival <- whole_year(values, parts = "P")
    plain_radius((whole_year(values) - survival) %*% solve(diag(24) - survival))
  }
  expect_equal(life_expectancy(ipm)$mean, colSums(visits))
  expect_equal(unname(net_reproductive_rate(ipm)), renewal(timed_values))
  expect_equal(slopes_of(ipm, "s", metric = "net_reproductive_rate"), plain_slopes(renewal, "s"), tolerance = 1e-5)
})

test_that("lifetime reproduction has the moments of its generating function", {
  ipm <- make_ipm(seasonal())
  kernels <- lapply(timed_seasons, season_kernels)
  # Broods are Poisson, and an offspring counts if it lives to the census.
  lasting <- list(colSums(kernels[[3L]]$P %*% kernels[[2L]]$P), colSums(kernels[[3L]]$P), rep(1, 24))
  generating <- function(x) {
    back <- function(later, k) {
      exp((x - 1) * drop(lasting[[k]] %*% kernels[[k]]$F)) * (1 + drop((later - 1) %*% kernels[[k]]$P))
    }
    Reduce(back, rep(3:1, 300), rep(1, 24))
  }
  mean <- (generating(1 + 1e-4) - generating(1 - 1e-4)) / 2e-4
  pairs <- (generating(1 + 1e-4) - 2 + generating(1 - 1e-4)) / 1e-8
  found <- lifetime_reproduction(ipm)
  expect_equal(found$mean, mean, tolerance = 1e-5)
  expect_equal(found$variance, pairs + mean - mean^2, tolerance = 1e-4)
  none <- lifetime_reproduction(ipm, from = timed_start, distribution = TRUE)$probability[1L]
  expect_equal(none, sum(proportions(timed_start) * generating(0)), tolerance = 1e-8)
})

test_that("the exact risk of extinction is that of simulated individuals", {
  model <- seasonal(values = replace(timed_values, "b", 0.35))
  from <- replace(numeric(24), 9L, 2)
  exact <- extinction_risk(make_ipm(model), from = from, iterations = 5)
  runs <- simulate(model, 4000, seed = 1, iterations = 5, from = from, demographic = TRUE)
  expect_equal(exact$probability[exact$time == 5], mean(runs$log_size[6L, ] == -Inf), tolerance = 0.08)
})

test_that("each season reads the population as it begins", {
  path <- Reduce(function(n, step) crowded_year(n), 1:6, timed_start, accumulate = TRUE)
  expect_equal(sizes_of(crowded(), 6), vapply(path, sum, 0))
  expect_equal(sizes_of(seasonal(crowd = quote(sum(n_z_season_t)), type = c("dd", "det")), 6), vapply(path, sum, 0))
  opaque <- function(n) sum(sort(n))
  by_r <- seasonal(crowd = quote(opaque(n_z_t)), type = c("dd", "det"))
  expect_equal(sizes_of(by_r, 6, usr_funs = list(opaque = opaque)), vapply(path, sum, 0))
  large <- crowded(values = replace(timed_values, "a", 4e-6))
  runs <- simulate(large, 2, 1, 6, from = 1000 * timed_start, demographic = TRUE)
  expect_equal(exp(runs$log_size[7L, ]), rep(1000 * sum(path[[7L]]), 2), tolerance = 0.02)
})

test_that("an equilibrium rests from census to census", {
  resting <- function(values = timed_values) Reduce(function(n, step) crowded_year(n, values), 1:150, timed_start)
  found <- find_equilibrium(crowded())
  expect_equal(unname(found$pop_state[[1L]]), resting(), tolerance = 1e-8)
  expect_equal(unname(found$radius), plain_stability(crowded_year, resting()), tolerance = 1e-4)
  expect_equal(unname(lambda(found$ipm)), 1)
  expect_equal(slopes_of(found, "k_dry"), plain_slopes(function(own) sum(resting(own)), "k_dry"), tolerance = 1e-5)
  # A mutant meets the resident of each season.
  met <- Reduce(function(n, season) drop(Reduce(`+`, season_kernels(season, crowd = sum(n))) %*% n), timed_seasons,
                resting(), accumulate = TRUE)
  mutant <- Map(timed_seasons, met[1:3], f = function(season, n) {
    Reduce(`+`, season_kernels(season, replace(timed_values, "s", 0.6), crowd = sum(n)))
  })
  fitness <- invasion_fitness(crowded(), "s", resident = 0.4, mutant = 0.6)
  expect_equal(c(fitness$fitness), log(plain_radius(product(mutant))), tolerance = 1e-6)
})

test_that("a year holds for all its seasons", {
  model <- seasonal(quote(k_season + yr), more = list(yr = 0:1), type = c("di", "stoch", "kern"))
  years <- withr::with_seed(1, sample(0:1, 60, replace = TRUE))
  growth <- function(values) {
    kernels <- lapply(0:1, function(year) whole_year(values, year))
    log(sum(product(kernels[years + 1L]) %*% timed_start))
  }
  expect_equal(log(sizes_of(model, 60, kernel_seq = years)[61L]), growth(timed_values))
  ipm <- make_ipm(model, iterations = 60, kernel_seq = years, normalize_pop_size = FALSE)
  expect_equal(slopes_of(ipm, "s", time = 60) / exp(growth(timed_values)), plain_slopes(growth, "s"), tolerance = 1e-6)
  expect_equal(unname(lambda(ipm, cycle = c(0, 1))), plain_radius(whole_year(year = 1) %*% whole_year()))
  survival <- (whole_year(parts = "P") + whole_year(year = 1, parts = "P")) / 2
  lives <- life_expectancy(ipm, from = timed_start, kernel_seq = "internal")
  expect_equal(lives$mean, sum(solve(diag(24) - survival, proportions(timed_start))))
})

test_that("so does a draw of the environment", {
  rain <- c(0.3, -0.5, 0.1, 0.8)
  model <- seasonal(quote(k_season + rain), crowd = quote(sum(n_z_t)), type = c("dd", "stoch", "param"))
  model <- define_env_state(model, rain = rains[t], data_list = list(rains = rain))
  path <- Reduce(function(n, year) crowded_year(n, year = year), rain, timed_start, accumulate = TRUE)
  expected <- vapply(path, sum, 0)
  expect_equal(sizes_of(model, 4), expected)
  expect_equal(exp(c(simulate(model, iterations = 4)$log_size)), expected)
})

test_that("a seasonal model is fitted to counts", {
  sizes <- vapply(Reduce(function(n, step) crowded_year(n), 1:8, timed_start, accumulate = TRUE), sum, 0)
  expect_fit_to_sizes(crowded(), sizes, c("b", "a"), from = timed_start)
})

test_that("seasons that cannot be are refused, and so is what is not built", {
  plain <- timed_plant(indices = list(season = timed_seasons, yr = 1:2))
  expect_error(define_seasons(plain, "month"), class = "ipmrs_unknown_name")
  expect_error(define_seasons(define_seasons(plain, "season"), "yr"), "already", class = "ipmrs_bad_seasons")
  expect_error(define_seasons(define_species(plain, "yr"), "yr"), "side by side", class = "ipmrs_bad_seasons")
  expect_error(define_species(define_seasons(plain, "yr"), "yr"), class = "ipmrs_bad_species")
  moves <- list(F_season_yr = diag(2))
  expect_error(define_patches(define_seasons(plain, "yr"), "yr", moves), class = "ipmrs_unknown_name")
  expect_error(seasonal(breeding = c("dry", "wet")), "F_season", class = "ipmrs_bad_seasons")
  ipm <- make_ipm(seasonal())
  expect_error(partition_luck(ipm), class = "ipmrs_not_built")
  expect_error(ltre(ipm, make_ipm(timed_plant())), class = "ipmrs_different_models")
  expect_error(simulate_census(seasonal(), 10), class = "ipmrs_not_built")
})
