# What the compiler says about a model must not depend on how the model is spelled.

facts_plant <- function(b, ..., domain = c(-3, 6, 30)) {
  rlang::inject(analysis_plant(b = !!b, data = list(...), domain = domain))
}

jump_sizes <- function(model) {
  sort(-3 + 9 * with_inspection(model, function(session) rate_jumps(session, model_layout(model)))$z)
}

# Each has no seeds below `at`, and 0.8 above.
step_functions <- list(
  plain = function(z, at) 0.8 * (z > at),
  branch = function(z, at) ifelse(exp(z) >= exp(at), 0.8, 0),
  masked = function(z, at) {
    seeds <- numeric(length(z))
    seeds[z > at] <- 0.8
    seeds
  },
  applied = function(z, at) vapply(z, function(own) if (own > at) 0.8 else 0, 0),
  returned = function(z, ...) {
    one <- function(own, at) {
      if (own <= at) return(0)
      0.8
    }
    mapply(one, z, ...)
  },
  vectorised = Vectorize(function(z, at) if (z > at) 0.8 else 0),
  indexed = function(z, at) c(0, 0.8)[findInterval(z, at) + 1],
  opaque = function(z, at) 0.8 * (stats::approx(c(-9, 9), c(-9, 9), z)$y > at),
  copied = function(z, at) 0.8 * (sapply(z, function(own) own - at) > 0),
  listed = function(z, at) with(list(limit = at), 0.8 * (z > limit)),
  piped = function(z, at) z %>% `>`(at) %>% ifelse(0.8, 0),
  rounded = function(z, at) 0.8 * pmin(pmax(ceiling(z - at), 0), 1),
  signed = function(z, at) 0.4 * (1 + sign(z - at))
)

test_that("a jump is placed however it is written, and whether or not the model is compiled", {
  for (is_compiled in c(TRUE, FALSE)) {
    withr::local_options(ipmrs.compile = is_compiled)
    expect_equal(jump_sizes(facts_plant(quote(0.8 * (z_1 > at)), at = sqrt(2))), sqrt(2))
    for (name in names(step_functions)) {
      model <- facts_plant(quote(seeds(z_1, at)), seeds = step_functions[[name]], at = sqrt(2))
      expect_equal(jump_sizes(model), sqrt(2), label = name)
    }
  }
})

test_that("roundings and the edges of a uniform density are jumps, and bends are not", {
  expect_equal(jump_sizes(facts_plant(quote(0.1 * floor(z_1 / 4 + 1)))), c(0, 4))
  expect_equal(jump_sizes(facts_plant(quote((z_1 + 3.5) %% 5))), 1.5)
  uniform <- analysis_plant(g = dunif(z_2, -1, 2.5))
  expect_equal(jump_sizes(uniform), c(-1, 2.5))
  expect_length(jump_sizes(update(uniform, int_rule = "cdf")), 0L)
  for (bend in alist(exp(pmin(z_1, 2)), exp(ifelse(z_1 > 2, 2, z_1)), (z_1 - 2) * (z_1 > 2), 1 * (z_1 > 50))) {
    expect_length(jump_sizes(facts_plant(bend)), 0L)
  }
})

thresholds_told <- function(model, ...) {
  told <- character()
  withCallingHandlers(suppressMessages(confint(model, ...)), ipmrs_flat_parameter = function(warning) {
    message <- conditionMessage(warning)
    told <<- regmatches(message, gregexpr("(?<=\\s`)[^` ]+(?=`)", message, perl = TRUE))[[1L]]
    invokeRestart("muffleWarning")
  })
  told
}

test_that("the delta method names a threshold however it is written, and no other parameter", {
  looped <- function(z, at) {
    seeds <- z * 0
    for (i in seq_along(z)) if (z[i] > at) seeds[i] <- 0.8
    seeds
  }
  for (seeds in c(step_functions, looped)) {
    model <- facts_plant(quote(exp(b1) * seeds(z_1, at)), seeds = seeds, at = 1.4, domain = c(-3, 6, 12))
    expect_identical(thresholds_told(model, se = c(b1 = 0.1, at = 0.3, s0 = 0.1)), "at")
  }
})

test_that("a threshold may be derived, an element, a coefficient, or a smooth term too", {
  told <- function(b, se, ...) thresholds_told(facts_plant(b, ...), se = c(se, s0 = 0.1))
  expect_identical(told(quote(0.8 * (z_1 > log(legal))), c(legal = 1), legal = 4), "legal")
  expect_identical(told(quote(0.8 * (z_1 > qgamma(p, 2))), c(p = 0.1), p = 0.4), "p")
  expect_identical(told(quote(v[1] * (z_1 > v[2])), c(`v[1]` = 0.1, `v[2]` = 0.1), v = c(0.8, 1.4)), "v[2]")
  m <- matrix(c(0.8, 0, 1.4, 0), 2L)
  expect_identical(told(quote(m[1, 1] * (z_1 > m[1, 2])), c(`m[1,1]` = 0.1, `m[1,2]` = 0.1), m = m), "m[1,2]")
  expect_identical(told(quote(exp(0.3 * (z_1 - at)) * (z_1 > at)), c(at = 0.3), at = 1.4), "at")
  expect_identical(told(quote(0.8 * (z_2 < z_1 - gap)), c(gap = 0.1), gap = 0.2), "gap")

  fit <- glm(alive ~ size, binomial, analysis_records())
  expect_identical(told(quote(0.8 * (z_1 > coef(fit)[2])), NULL, fit = fit), "fit[size]")
  by_chance <- quote(0.8 * (predict(fit, data.frame(size = z_1), type = "response") > 0.6))
  expect_identical(told(by_chance, NULL, fit = fit), c("fit[(Intercept)]", "fit[size]"))
})

test_that("a cap is no threshold, and its interval is that of finite differences", {
  capped <- function(z, cap) {
    z <- stats::approx(c(-9, 9), c(-9, 9), z)$y
    z[z > cap] <- cap
    z
  }
  rate <- function(cap) {
    accuracy_lambda(accuracy_plant(fecundity = function(z) exp(-1.5 + 0.4 * pmin(z, cap))), c(-3, 6, 30))
  }
  for (size in alist(pmin(z_1, cap), ifelse(z_1 > cap, cap, z_1), capped(z_1, cap))) {
    model <- facts_plant(bquote(exp(b0 + b1 * .(size))), cap = 2, capped = capped)
    found <- expect_no_warning(suppressMessages(confint(model, se = c(cap = 1))))
    expect_equal(unname(attr(found, "se")), (rate(2.001) - rate(1.999)) / 0.002, tolerance = 1e-5)
  }
  floored <- analysis_plant(g = ifelse(dnorm(z_2, g0 + z_1, 0.7) > 0.5, 0.5, dnorm(z_2, g0 + z_1, 0.7)))
  expect_length(thresholds_told(floored, se = c(g0 = 0.1)), 0L)
})

test_that("a parameter with no derivative is told of in any comparison", {
  expect_identical(thresholds_told(facts_plant(quote(0.8 * (z_1 < top)), top = 7), se = c(top = 2)), "top")
  expect_identical(thresholds_told(facts_plant(quote(if (k > 1) 0.8 else 0.4), k = 1.1), se = c(k = 2)), "k")
  kernel <- analysis_kernel("P", (0.6 + 0.3 * wet) * dnorm(z_2, 1, 0.7))
  drawn <- analysis_proto(list(kernel), list(), c("simple", "di", "stoch", "param")) %>%
    define_env_state(wet = rnorm(1) > cutoff, data_list = list(cutoff = 0.2))
  expect_identical(thresholds_told(drawn, se = c(cutoff = 0.5), iterations = 200, seed = 1), "cutoff")
})

test_that("predict() is seen wherever it is called", {
  records <- subset(analysis_records(), size > 0 & size < 2)
  fit <- glm(alive ~ size, binomial, records)
  spellings <- list(
    function(fit, size) {
      rows <- data.frame(size)
      as.vector(predict(fit, newdata = rows, type = "response"))
    },
    function(fit, z) {
      rows <- data.frame(other = seq_along(z))
      rows$size <- z
      stats::predict(fit, rows, type = "response")
    },
    function(fit, z) data.frame(size = z) %>% predict(fit, ., type = "response")
  )
  for (survives in spellings) {
    model <- analysis_plant(s = survives(fit, z_1), data = list(fit = fit, survives = survives))
    asked <- with_inspection(model, function(session) predictions_asked(session, model_layout(model), NULL))
    expect_identical(lengths(asked), 1:0)
    expect_equal(max(asked[[1L]][[1L]]$beyond), (5.85 - max(records$size)) / diff(range(records$size)))
  }
})

tie_reason <- function(model) mesh_tie(with_inspection(model, session_ties), model_layout(model))$reason

test_that("values for each cell are found wherever they are kept", {
  seeds <- seq(0.1, 1, length.out = 30)
  expect_match(tie_reason(facts_plant(quote(p$seeds), p = list(seeds = seeds))), "`p$seeds` has", fixed = TRUE)
  expect_match(tie_reason(facts_plant(quote(own()), own = function() rev(seeds))), "`seeds` has")
  expect_match(tie_reason(facts_plant(quote(as.vector(m)), m = outer(seeds, seeds))), "`m` has")
  expect_match(tie_reason(facts_plant(quote(table$seeds), table = data.frame(seeds))), "seeds` has")
  expect_match(tie_reason(facts_plant(quote(seq(0.1, 3, by = 0.1)))), "a vector has")
  shaped <- function(z, m) colMeans(matrix(exp(z / 4), m, byrow = TRUE))
  expect_match(tie_reason(facts_plant(quote(shaped(z_1, 15 * 2)), shaped = shaped)), "`matrix\\(\\)` is given")
})

test_that("what follows the mesh, or only happens to be as long, is no tie", {
  for (b in alist(rep(0.3, length(z_1)), rep(0.3, n_z * n_z), rain[30], p$a, exp(z_1 / 30))) {
    expect_null(tie_reason(facts_plant(b, rain = rep(0.3, 30), p = list(a = 0.3, unused = 1:30))))
  }
})

test_that("update() says when it moves the cells under their values", {
  model <- facts_plant(quote(seeds), seeds = seq(0.1, 1, length.out = 30))
  moves <- list(list(domains = list(z = c(-4, 6, 30))), list(domains = list(z = c(-3, 6, 60))))
  for (move in c(moves, list(list(int_rule = "gauss_legendre")))) {
    expect_warning(moved <- do.call(update, c(list(model), move)), "`seeds` has a value", class = "ipmrs_fixed_mesh")
  }
  expect_warning(update(moved, nodes = 5), class = "ipmrs_fixed_mesh")
  expect_silent(update(model, domains = list(z = c(-3, 6, 30)), int_rule = "cdf", nodes = 5))
  unfinished <- update(facts_plant(quote(given_later(seeds)), seeds = rep(1, 30)), int_rule = "b2b")
  expect_warning(update(unfinished, domains = list(z = c(-3, 6, 60))), class = "ipmrs_fixed_mesh")
  bare <- define_kernel(init_ipm("simple", "di", "det"), "P", 0.5, "CC", states = list("z"))
  expect_silent(update(bare, int_rule = "gauss_legendre"))

  counts <- analysis_plant(g = dpois(z_2, 1 + z_1 / 2), domain = c(-0.5, 19.5, 20))
  expect_silent(update(counts, domains = list(z = c(-0.5, 39.5, 40))))
  expect_warning(update(counts, domains = list(z = c(-0.5, 19.5, 40))), "count", class = "ipmrs_fixed_mesh")
})

test_that("update() draws no environment", {
  model <- analysis_weather()
  withr::local_seed(1)
  before <- .Random.seed
  expect_silent(update(model, domains = list(z = c(-6, 10, 60))))
  expect_identical(.Random.seed, before)
})

test_that("functions that call themselves, or double their work at each call, are inspected in bounded time", {
  recursive <- function(z, k) if (any(z > k)) recursive(z, k + 1) + recursive(z, k + 2) else z
  expect_null(tie_reason(facts_plant(quote(recursive(z_1, 5)), recursive = recursive)))
  chain <- Reduce(function(inner, i) function(z) inner(z) + inner(z + 1), 1:60, function(z) z)
  expect_null(tie_reason(facts_plant(quote(chain(z_1)), chain = chain)))
  deep <- Reduce(function(sum, i) call("+", sum, 0), 1:900, quote(1 * (z_1 > 2)))
  expect_equal(jump_sizes(facts_plant(deep)), 2)
})

# The chance that a newborn ever breeds. `...` are the rates of the kernel `F`.
ever_breeds <- function(breeding, ..., survival = quote(s * g), s = quote(plogis(s0 + s1 * z_1)), data = list()) {
  kernels <- list(
    analysis_kernel("P", !!survival, s = !!s, g = dnorm(z_2, g0 + g1 * z_1, g_sd), fl = plogis(z_1 - 2)),
    analysis_kernel("F", alive * fl * 2 * dnorm(z_2, c0, c_sd), ...)
  )
  both <- function(a, b) a * b
  model <- analysis_proto(kernels, c(data, analysis_data, both = both)) %>% define_life_cycle("F", breeding = breeding)
  first_reproduction(make_ipm(model, iterate = FALSE))$probability
}

# The same by the fundamental matrix, where a share `barren` of the survivors have not bred.
breeds_by_matrices <- function(chance, barren, survival = function(z) plogis(-0.5 + 0.6 * z)) {
  z <- -3 + (1:30 - 0.5) * 0.3
  waiting <- accuracy_matrix(function(y, z) barren(z) * survival(z) * dnorm(y, 1 + 0.6 * z, 0.7), c(-3, 6, 30))
  sum(chance(z) * solve(diag(30) - waiting, proportions(dnorm(z, 0.1, 0.8))))
}

test_that("survival is found among the factors of breeding, however they are written", {
  # A few survivors grow out of the domain.
  kept <- function(z) vapply(z, function(from) 0.3 * sum(dnorm(-3.15 + 0.3 * 1:30, 1 + 0.6 * from, 0.7)), 0)
  barren <- function(z) 1 - pmin(plogis(z - 2) / kept(z), 1)
  right <- breeds_by_matrices(function(z) plogis(-0.5 + 0.6 * z) * plogis(z - 2), barren)
  chance <- function(breeding, alive = quote(plogis(s0 + s1 * z_1)), ...) {
    ever_breeds(breeding, alive = !!alive, fl = plogis(z_1 - 2), pb = fl * alive, ...)
  }
  for (breeding in c("alive * fl", "pb", "both(alive, fl)")) {
    expect_equal(chance(breeding), right)
  }
  expect_equal(chance("pb", quote(1 / (1 + exp(-s0 - s1 * z_1)))), right)
  expect_equal(chance("pb", survival = quote(both(g, s))), right)
  expect_equal(chance("pb", survival = quote(s * fl * g + (1 - fl) * g * s)), right)
  opaque <- quote(sapply(z_1, function(z) plogis(s0 + s1 * z)))
  expect_equal(chance("pb", opaque, s = opaque), right)
  withr::local_options(ipmrs.compile = FALSE)
  expect_equal(chance("pb"), right)
})

test_that("a factor that breeding only happens to share with survival is not taken for it", {
  flowering <- function(z) plogis(z - 2)
  split <- ever_breeds("fl", alive = 1, fl = plogis(z_1 - 2), survival = quote(s * fl * g + (1 - fl) * g * s))
  expect_equal(split, breeds_by_matrices(flowering, function(z) 1 - flowering(z)))

  right <- breeds_by_matrices(
    function(z) 0.9 * flowering(z), function(z) 1 - 0.9 * flowering(z), function(z) 0.9 * plogis(z - 1)
  )
  expect_equal(ever_breeds("fl", alive = 1, fl = 0.9 * plogis(z_1 - 2), s = quote(0.9 * plogis(z_1 - 1))), right)
  named <- ever_breeds(
    "fl", alive = 1, fl = a * plogis(z_1 - 2), s = quote(b * plogis(z_1 - 1)), data = list(a = 0.9, b = 0.9)
  )
  expect_equal(named, right)
})

test_that("a model is inspected also where its correction brings in the width of uneven cells", {
  kernels <- list(
    analysis_kernel("P", s * g, s = plogis(z_1), g = dnorm(z_2, 1 + z_1 / 2), evict = discrete_extrema("g", "z")),
    analysis_kernel("F", b * dnorm(z_2) * d_z)
  )
  model <- analysis_proto(kernels, list(b = 0.3), c("general", "di", "det"), c(-5, 8, 48), rule = "gauss_legendre")
  slope <- analysis_differences(model)
  expect_equal(unname(attr(confint(model, se = c(b = 0.1)), "se")), 0.1 * slope, tolerance = 1e-6)
  expect_identical(check_ipm(model)$status[1L], "ok")
})
