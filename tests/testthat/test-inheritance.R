g <- midpoints(c(-4, 4, 24))
start <- 10 * dnorm(g, -0.5, 0.6)

# The cube of offspring, mother and mate, as a matrix for some weights of the mates.
offspring <- function(mates, variance = 0.2) {
  cube <- dnorm(outer(g, outer(g, g, "+") / 2, "-"), 0, sqrt(variance))
  chances <- apply(cube, 1:2, function(by_mate) sum(by_mate * mates))
  t(t(chances) / colSums(chances))
}

evolving <- function(survival = 0.6 * exp(-(g_1 - best)^2 / 8), births = b * exp(0.2 * g_1), ...,
                     type = c("simple", "di", "det"), domain = c(-4, 4, 24), first = start, rule = "midpoint") {
  linked_model(
    list(P = list(substitute(survival), "g", "g"), F = list(substitute(births), "g", "g")), ...,
    domains = list(g = domain), start = list(n_g = first), data = list(best = 1, b = 0.5, k = 0.7), type = type,
    rule = rule
  )
}

by_hand <- function(mates, steps = 5) {
  Reduce(x = seq_len(steps), init = start, function(n, step) {
    0.6 * exp(-(g - 1)^2 / 8) * n + drop(offspring(mates * n) %*% (0.5 * exp(0.2 * g) * n))
  })
}

expect_projection <- function(model, expected) {
  expect_equal(expect_no_warning(final_population(model)), expected, tolerance = 1e-10)
  expect_equal(exp(simulate(model, iterations = 5)$log_size[6L]), sum(expected), tolerance = 1e-10)
  withr::local_options(ipmrs.compile = FALSE)
  expect_equal(final_population(model), expected, tolerance = 1e-10)
}

test_that("offspring are normal around their parents' mean, and survivors keep their value", {
  expected <- by_hand(exp(0.2 * g))
  expect_projection(define_inheritance(evolving(), "g", 0.2), expected)
  general <- evolving(births = b * exp(0.2 * g_1) * d_g, type = c("general", "dd", "det"), rule = "cdf")
  expect_projection(define_inheritance(general, "g", 0.2), expected)
  expect_projection(define_inheritance(evolving(v = 0.2, fit = exp(k * g_1)), "g", "v", "fit"), by_hand(exp(0.7 * g)))
})

test_that("the response is Lande's, and the variance is Bulmer's", {
  fine <- midpoints(c(-6, 10, 160))
  annual <- function(fitness, variance) {
    first <- dnorm(fine, 0, sqrt(variance))
    model <- rlang::inject(evolving(0, !!substitute(fitness), domain = c(-6, 10, 160), first = first))
    trait_moments(make_ipm(define_inheritance(model, "g", 0.25), iterations = 25))
  }
  # Under a constant gradient, the mean moves by the genetic variance times the gradient.
  expect_equal(diff(annual(exp(0.3 * g_1), 0.5)$mean), rep(0.5 * 0.3, 25), tolerance = 1e-6)
  expect_equal(annual(1, 0.1)$variance, 0.5 - 0.4 / 2^(0:25), tolerance = 1e-8)
  # Stabilising selection of width 2 lowers the variance, and each generation gives half of the loss back.
  moments <- annual(exp(-(g_1 - 2)^2 / 4), 0.5)
  selected <- 1 / (1 / moments$variance + 1 / 2)
  expect_equal(moments$variance[-1L], (selected / 2 + 0.25)[-26L], tolerance = 1e-8)
  expect_equal(diff(moments$mean), (selected * (2 - moments$mean) / 2)[-26L], tolerance = 1e-8)
  expect_equal(moments$variance[26L], (sqrt(0.75^2 + 4 * 0.5) - 0.75) / 2, tolerance = 1e-6)
})

sized <- function(recruit, ..., rule = "midpoint") {
  kernels <- list(
    P = list(quote(plogis(z_1 - 0.01 * shade) * dnorm(z_2, 1 + 0.5 * z_1 + k * g_1, 0.8)), "z:g", "z:g"),
    F = list(bquote(0.1 * exp(0.3 * z_1) * .(substitute(recruit))), "z:g", "z:g")
  )
  model <- linked_model(
    kernels, shade = sum_above(`n_z:g_t`), ..., domains = list(z = c(-2, 6, 8), g = c(-4, 4, 24)),
    start = list(`n_z:g` = outer(rep(1, 8), start)), data = list(k = 0.3), type = c("simple", "di", "det"), rule = rule
  )
  define_inheritance(model, "g", 0.2)
}

test_that("the trait may be one of several", {
  cells <- expand.grid(z = midpoints(c(-2, 6, 8)), g = g)
  value <- match(cells$g, g)
  growth <- outer(cells$z, 1 + 0.5 * cells$z + 0.3 * cells$g, dnorm, 0.8) * outer(value, value, "==")
  above <- outer(cells$z, cells$z, "<") + outer(cells$z, cells$z, "==") / 2
  expected <- function(slope) {
    births <- outer(cells$z, slope * cells$z, dnorm, 0.9) * rep(0.1 * exp(0.3 * cells$z), each = nrow(cells))
    Reduce(x = 1:5, init = c(outer(rep(1, 8), start)), function(n, step) {
      mates <- tapply(colSums(births) * n, value, sum)
      drop(growth %*% (plogis(cells$z - 0.01 * above %*% n) * n) + (births * offspring(mates)[value, value]) %*% n)
    })
  }
  expect_projection(sized(dnorm(z_2, 0, 0.9)), expected(0))
  expect_projection(sized(dnorm(z_2, 0.2 * z_1, 0.9)), expected(0.2))
  expect_exact_sizes(sized(dnorm(z_2, k, 0.9), rule = "cdf"), c("k", "segregation_variance"), 3)
  expect_exact_sizes(sized(dnorm(z_2, k * z_1, 0.9)), c("k", "segregation_variance"), 3)
})

test_that("mates are found within a patch, in that year", {
  model <- linked_model(
    list(P_site_yr = list(quote(0.6 * exp(-(g_1 - site + yr)^2 / 8)), "g", "g"), F = list(quote(b), "g", "g")),
    domains = list(g = c(-4, 4, 24)), start = list(n_g = start), data = list(b = 0.5),
    indices = list(site = 1:2, yr = 1:2), type = c("simple", "di", "stoch", "kern")
  )
  moves <- cbind(c(0.7, 0.2), c(0.4, 0.6))
  model <- define_patches(define_inheritance(model, "g", 0.2), "site", list(F = moves))
  years <- c(1, 2, 2, 1)
  expected <- Reduce(x = years, init = cbind(start, start), function(n, year) {
    born <- apply(n, 2L, function(own) offspring(own) %*% (0.5 * own))
    0.6 * exp(-(outer(g, 1:2, "-") + year)^2 / 8) * n + born %*% t(moves)
  })
  moments <- trait_moments(make_ipm(model, iterations = 4, kernel_seq = years))
  expect_identical(unique(moments$patch), c("1", "2"))
  expect_equal(moments$mean[moments$time == 4], unname(colSums(g * expected) / colSums(expected)), tolerance = 1e-10)
  expect_equal(moments$size[moments$time == 4], unname(colSums(expected)), tolerance = 1e-10)
  expect_exact_sizes(model, c("b", "segregation_variance"))
})

test_that("each parameter set of a deterministic model mates apart", {
  model <- linked_model(
    list(
      P_site = list(quote(0.6 * exp(-(g_1 - site)^2 / 8)), "g", "g"), F = list(quote(0.5 * exp(0.2 * g_1)), "g", "g")
    ),
    domains = list(g = c(-4, 4, 24)), start = list(n_g_site = start), indices = list(site = 0:1),
    type = c("simple", "di", "det")
  )
  ipm <- make_ipm(define_inheritance(model, "g", 0.2), iterations = 5)
  expect_equal(ipm$pop_state$n_g_1[, 6L], by_hand(exp(0.2 * g)), tolerance = 1e-10)
  expect_named(trait_moments(ipm), c("site", "time", "size", "mean", "variance"))
})

test_that("all ages mate with one another", {
  ages <- list(age = 0:1, max_age = 2)
  model <- init_ipm("general", "di", "det", uses_age = TRUE) %>%
    define_kernel("P_age", plogis(g_1), "CC", states = list("g"), age_indices = ages) %>%
    define_kernel("F_age", 0.4 * age, "CC", states = list("g"), age_indices = ages) %>%
    define_impl(make_impl_args_list(c("P_age", "F_age"), rep("midpoint", 2), rep("g_age", 2), c("g_age", "g_0"))) %>%
    define_domains(g = c(-4, 4, 24)) %>%
    define_pop_state(n_g_age = start)
  expected <- Reduce(x = 1:5, init = cbind(start, start, start), function(n, step) {
    parents <- drop(n %*% (0.4 * 0:2))
    cbind(offspring(parents) %*% parents, plogis(g) * n[, 1L], plogis(g) * (n[, 2L] + n[, 3L]))
  })
  expect_projection(define_inheritance(model, "g", 0.2), c(expected))
})

test_that("the sexes may be two states, and a population without mates has values", {
  kernels <- list(
    females = list(quote(0.5), "g", "g"), males = list(quote(0.4 + 0 * prowess), "h", "h"),
    daughters = list(quote(0.3), "g", "g"), sons = list(quote(0.3), "g", "h")
  )
  sexes <- function(males) {
    domains <- list(g = c(-4, 4, 24), h = c(-4, 4, 24))
    model <- linked_model(kernels, domains = domains, start = list(n_g = start, n_h = males))
    vital_rate_exprs(model, "males", "prowess") <- new_fun_form(exp(h_1))
    define_life_cycle(define_inheritance(model, c("g", "h"), 0.2, "prowess"), c("daughters", "sons"))
  }
  step <- function(mates, males) c(0.5 * start, 0.4 * males) + drop(offspring(mates) %*% (0.3 * start))
  expect_equal(final_population(sexes(rev(start)), 1), step(exp(g) * rev(start), rev(start)), tolerance = 1e-10)
  expect_equal(final_population(sexes(0 * start), 1), step(start, 0 * start), tolerance = 1e-10)
  dying <- define_inheritance(evolving(0, 0), "g", 0.2)
  expect_identical(expect_no_warning(final_population(dying)), numeric(24))
  expect_identical(trait_moments(make_ipm(dying, iterations = 1))$mean[2L], NA_real_)
})

test_that("states that kernels join mate together, though they are declared as species", {
  kernels <- list(
    stay = list(0.5, "g", "g"), catch = list(0.2, "g", "h"), ill = list(0.4, "h", "h"),
    young = list(0.3, "g", "g"), sick = list(0.1, "h", "g")
  )
  domains <- list(g = c(-4, 4, 24), h = c(-4, 4, 24))
  model <- linked_model(kernels, domains = domains, start = list(n_g = start, n_h = rev(start)))
  model <- define_life_cycle(define_inheritance(model, c("g", "h"), 0.2), c("young", "sick"))
  parents <- 0.3 * start + 0.1 * rev(start)
  expected <- c(0.5 * start + drop(offspring(parents) %*% parents), 0.2 * start + 0.4 * rev(start))
  expect_equal(final_population(define_species(model, list(well = "g", ill = "h")), 1), expected, tolerance = 1e-10)
})

test_that("the moments leave out those that are under way", {
  ipm <- make_ipm(define_delay(define_inheritance(evolving(), "g", 0.2), F = 2), iterations = 4)
  n <- ipm$pop_state$n_g
  expect_equal(trait_moments(ipm)$size, colSums(n))
  expect_equal(trait_moments(ipm)$mean, colSums(g * n) / colSums(n))
})

test_that("a trait has its curve of fitness, and a rare species begins with its own values", {
  peaks <- function(first) {
    model <- evolving(0, dnorm(g_1, -2, 1) + 3 * dnorm(g_1, 2, 1), domain = c(-5, 5, 50), first = first)
    expect_no_warning(invasion_growth(define_species(define_inheritance(model, "g", 0.05), list(own = "g"))))
  }
  values <- midpoints(c(-5, 5, 50))
  gain <- peaks(dnorm(values, 2, 0.3))$log_lambda - peaks(dnorm(values, -2, 0.3))$log_lambda
  expect_equal(gain, log(3), tolerance = 0.01)
})

test_that("nobody is lost at the bounds or through a coarse mesh, and both warn", {
  pushed <- define_inheritance(evolving(0, exp(2 * g_1) * sum(n_g_t) / total, total = sum(weight * n_g_t),
                                        weight = exp(2 * g_1), type = c("simple", "dd", "det")), "g", 0.2)
  expect_no_warning(final_population(pushed, 2))
  expect_warning(n <- final_population(pushed, 20), "Widen", class = "ipmrs_trait_at_bounds")
  expect_equal(sum(n), sum(start))
  expect_warning(simulate(pushed, iterations = 20), class = "ipmrs_trait_at_bounds")
  narrow <- define_inheritance(evolving(0, 1), "g", 1e-6)
  expect_warning(moments <- trait_moments(make_ipm(narrow, iterations = 3)), class = "ipmrs_coarse_mesh")
  expect_equal(moments$size, rep(sum(start), 4))
  expect_equal(moments$mean, rep(moments$mean[1L], 4))
})

test_that("derivatives, sweeps and equilibria reach the variance", {
  model <- evolving(births = b * exp(0.2 * g_1 - 0.01 * sum(n_g_t)), fit = exp(k * g_1))
  expect_exact_sizes(define_inheritance(model, "g", 0.2, "fit"), c("best", "b", "k", "segregation_variance"))
  model <- define_inheritance(model, "g", 0.2)
  size <- function(variance) sum(final_population(with_parameters(model, c(segregation_variance = variance)), 1500))
  found <- find_equilibrium(model)
  expect_equal(found$size, size(0.2), tolerance = 1e-7)
  expect_equal(unname(lambda(found$ipm)), 1, tolerance = 1e-8)
  swept <- sweep_parameters(model, list(segregation_variance = c(0.1, 0.2)), "equilibrium")
  expect_equal(swept$equilibrium, c(size(0.1), found$size), tolerance = 1e-6)
  slope <- parameter_sensitivity(make_ipm(model), "equilibrium", "segregation_variance")$sensitivity
  expect_equal(slope, (size(0.201) - size(0.199)) / 0.002, tolerance = 1e-4)
  shares <- find_equilibrium(define_inheritance(evolving(births = b), "g", 0.2))
  expect_true(shares$frequency_dependent)
})

test_that("the kernels at an equilibrium are solved, and a kept trait is no density that the mesh misses", {
  model <- define_inheritance(evolving(births = 1 / (1 + 0.01 * sum(n_g_t)), domain = c(-5, 5, 24)), "g", 0.2)
  held <- find_equilibrium(model)$ipm
  kernel <- held$sub_kernels$P[, ] + held$sub_kernels$F[, ]
  expect_equal(c(proportions(right_ev(held)[[1L]])), proportions(Re(eigen(kernel)$vectors[, 1L])), tolerance = 1e-9)
  expect_identical(unique(check_ipm(model)$status), "ok")
  by_hand <- evolving(0.6 * exp(-g_1^2 / 8) * (g_2 == g_1) / d_g, b * dnorm(g_2, 0, 0.7))
  expect_identical(check_ipm(by_hand)$status[1L], "ok")
  expect_equal(tidy(make_ipm(model, iterations = 500))$lambda, 1)
})

test_that("edits, scripts, reports and saved results keep it", {
  model <- define_inheritance(evolving(fit = exp(k * g_1)), "g", 0.2, "fit")
  expect_output(print(model), "breeding value")
  expect_match(paste(make_ipm_report_body(model, TRUE, tempdir(), 65), collapse = " "), "infinitesimal")
  expect_equal(final_population(eval(parse(text = model_script(model)))), final_population(model))
  finer <- trait_moments(make_ipm(update(model, domains = list(g = c(-4, 4, 48))), iterations = 5))
  expect_equal(finer$mean, trait_moments(make_ipm(model, iterations = 5))$mean, tolerance = 0.03)
  saved <- unserialize(serialize(make_ipm(model, iterations = 1, return_sub_kernels = TRUE), NULL))
  expected <- offspring(exp(0.7 * g) * start) %*% diag(0.5 * exp(0.2 * g))
  expect_equal(as.vector(saved$sub_kernels$F_it_1), c(expected), tolerance = 1e-10)
  withr::local_pdf(NULL)
  expect_invisible(plot(finer))
})

test_that("clones keep their parent's value", {
  model <- define_inheritance(evolving(), "g", 0.2, clones = "F")
  expect_equal(final_population(model, 1), (0.6 * exp(-(g - 1)^2 / 8) + 0.5 * exp(0.2 * g)) * start)
})

test_that("what cannot be inherited is refused", {
  inheriting <- function(...) make_ipm(define_inheritance(evolving(...), "g", 0.2))
  expect_error(define_inheritance(evolving(), "z", 0.2), class = "ipmrs_error")
  expect_error(define_inheritance(evolving(), "g", -1), class = "ipmrs_bad_argument")
  expect_error(define_inheritance(evolving(), "g", 0.2, "fitness"), class = "ipmrs_error")
  expect_error(inheriting(births = dnorm(g_2, g_1)), "g_2", class = "ipmrs_bad_inheritance")
  expect_error(inheriting(rule = "gauss_legendre"), "not built", class = "ipmrs_not_built")
  model <- define_inheritance(evolving(births = b / (1 + sum(n_g_t) / 100)), "g", 0.2)
  expect_error(invasion_fitness(model, "b", 0.5, 0.6), "not built", class = "ipmrs_not_built")
  bank <- linked_model(
    list(F = list(1, "g", "seed"), P = list(0.1, "seed", "g")), domains = list(g = c(-4, 4, 24)),
    start = list(n_g = start, n_seed = 1)
  )
  expect_error(make_ipm(define_inheritance(bank, "g", 0.2)), "no breeding value", class = "ipmrs_bad_inheritance")
  negative <- define_inheritance(evolving(fit = g_1 + 3.7), "g", 0.2, "fit")
  expect_warning(try(make_ipm(negative), silent = TRUE), class = "ipmrs_negative_mates")
})
