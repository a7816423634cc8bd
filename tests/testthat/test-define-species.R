# Species that do not interact, each with its own mesh, and the herb with a seed bank. `kept` are its kernels.
meadow <- function(kept = c("Pa", "Fa", "Pb", "Fb", "wake"), type = c("di", "det"), seeds = 1.5) {
  kernels <- list(
    Pa = list(quote(s * dnorm(a_2, 0.8 + 0.6 * a_1, 0.6) * d_a), "CC", "a", "a", quote(plogis(1 + year + 0.3 * a_1))),
    Fa = list(quote(0.5 * s * dnorm(a_2, 0, 0.7) * d_a), "CC", "a", "a", quote(plogis(a_1))),
    Pb = list(quote(s * dnorm(b_2, 1 + 0.5 * b_1, 0.5) * d_b), "CC", "b", "b", quote(plogis(0.3 * b_1 - 1 - year))),
    Fb = list(quote(seeds * s), "CD", "b", "bank", quote(plogis(b_1 - 1))),
    wake = list(quote(0.4 * dnorm(b_2, 0, 0.6) * d_b), "DC", "bank", "b", 1)
  )[kept]
  ends <- lapply(3:4, function(end) vapply(kernels, `[[`, "", end, USE.NAMES = FALSE))
  states <- unique(unlist(ends))
  model <- do.call(init_ipm, as.list(c("general", type)))
  for (name in kept) {
    model <- define_kernel(
      model, name, !!kernels[[name]][[1]], kernels[[name]][[2]], s = !!kernels[[name]][[5]], states = list(states),
      data_list = c(list(seeds = seeds), if (length(type) == 2L) list(year = 0))
    )
  }
  starts <- list(n_a = rep(1, 30), n_b = rep(2, 40), n_bank = 5)[paste0("n_", states)]
  model <- model %>%
    define_impl(make_impl_args_list(kept, rep("midpoint", length(kept)), ends[[1]], ends[[2]])) %>%
    define_domains(!!!list(a = c(-4, 6, 30), b = c(-3, 5, 40))[setdiff(states, "bank")]) %>%
    define_pop_state(pop_vectors = starts) %>%
    define_life_cycle(intersect(kept, c("Fa", "Fb")))
  if (length(type) == 3L) model <- define_env_state(model, year = rnorm(1, 0, 0.5))
  if (length(states) == 3L) define_species(model, list(tree = "a", herb = "b")) else model
}

meadow_parts <- list(tree = c("Pa", "Fa"), herb = c("Pb", "Fb", "wake"))

test_that("each analysis gives every species what it has alone", {
  both <- make_ipm(meadow())
  alone <- lapply(meadow_parts, function(kept) make_ipm(meadow(kept)))
  for (analysis in list(lambda, damping_ratio, net_reproductive_rate, generation_length)) {
    expect_equal(unname(analysis(both)), unname(vapply(alone, analysis, 0)))
  }
  expect_named(lambda(both), c("lambda_tree", "lambda_herb"))
  expect_equal(unclass(left_ev(both)), do.call(c, unname(lapply(alone, left_ev))))
  tables <- list(
    life_expectancy, life_table, lifetime_reproduction, first_reproduction, partition_luck, transient_indices,
    extinction_risk, function(ipm) passage_time(ipm, 2, "newborn"), function(ipm) vital_rate_sensitivity(ipm, "s"),
    function(ipm) summary(kernel_elasticity(ipm)), function(ipm) as.data.frame(kernel_sensitivity(ipm)),
    function(ipm) parameter_sensitivity(ipm, "life_expectancy", "year"), tidy
  )
  for (analysis in tables) {
    found <- analysis(both)
    for (species in names(alone)) {
      right <- as.list(analysis(alone[[species]]))
      expect_equal(lapply(as.list(found)[names(right)], `[`, found$species == species), right[names(right)])
    }
  }
})

test_that("a start is shared among the species", {
  ipm <- make_ipm(meadow())
  herb <- make_ipm(meadow(meadow_parts$herb))
  lives <- life_expectancy(ipm, from = "bank")
  expect_identical(lives$species, "herb")
  expect_equal(lives$mean, life_expectancy(herb, from = "bank")$mean)
  observed <- data.frame(species = c("herb", "tree", "herb"), z = c(1.1, 0.1, 2.1))
  expect_equal(life_expectancy(ipm, observed)$mean[2], life_expectancy(herb, c(1.1, 2.1))$mean)
  expect_identical(passage_time(ipm, c(b = 2), "newborn")$species, "herb")
  expect_error(life_expectancy(ipm, list(n_a = numeric(30))), class = "ipmrs_bad_start")
  expect_error(life_expectancy(ipm, 5.5), "species `herb`", class = "ipmrs_bad_start")
  expect_error(simulate(ipm, from = "newborn"), class = "ipmrs_not_built")
})

test_that("a slow species keeps its own growth rate through a long stochastic run", {
  type <- c("di", "stoch", "param")
  run <- function(...) with_seed(1, make_ipm(meadow(..., type = type, seeds = 0.2), iterations = 1500))
  both <- run()
  expect_identical(sum(both$pop_state$n_b[, 1501]), 0)
  alone <- vapply(meadow_parts, function(kept) lambda(run(kept), log = TRUE), 0)
  expect_equal(unname(lambda(both, log = TRUE)), unname(alone))
})

test_that("comparisons, sweeps, intervals and checks are by species", {
  ipm <- make_ipm(meadow())
  changed <- make_ipm(meadow(seeds = 2))
  found <- ltre(changed, ipm)
  expect_identical(c(found$species, found$term), c("herb", "seeds"))
  expect_equal(found$contribution, (lambda(changed) - lambda(ipm))[["lambda_herb"]])
  expect_equal(unname(attr(found, "difference")), unname(lambda(changed) - lambda(ipm)))
  swept <- sweep_parameters(meadow(), list(seeds = c(1.5, 2)), c("lambda", "net_reproductive_rate"))
  expect_equal(swept$lambda_herb, unname(c(lambda(ipm)[2], lambda(changed)[2])))
  expect_equal(swept$net_reproductive_rate_herb[2], net_reproductive_rate(changed)[["herb"]])

  interval <- function(ipm, metric) attr(confint(ipm, metric, se = c(seeds = 0.1, year = 0.1), method = "delta"), "se")
  herb <- make_ipm(meadow(meadow_parts$herb))
  expect_equal(interval(ipm, "lambda")[[2]], interval(herb, "lambda")[[1]])
  expect_equal(unname(interval(ipm, "transient_indices")[c(2, 4)]), unname(interval(herb, "transient_indices")[1:2]))

  checks <- check_ipm(update(meadow(), domains = list(b = c(-3, 2, 40))))
  expect_identical(checks$status[checks$check %in% c("eviction", "unreachable")], c("ok", "ok", "warn", "ok"))
  expect_identical(checks$species[checks$check == "boundary"], c("tree", "herb"))
})

test_that("competitors settle where Lotka and Volterra say, and that moves as finite differences do", {
  sizes <- function(values) solve(competition_matrix(values), carrying_capacities(values))
  equilibrium <- find_equilibrium(competitors())
  expect_equal(equilibrium$species_size, c(A = 1, B = 1) * sizes(species_values))
  expect_equal(equilibrium$size, sum(sizes(species_values)))
  expect_equal(unname(lambda(equilibrium$ipm)), c(1, 1))
  shares <- summary(kernel_elasticity(equilibrium$ipm))
  expect_equal(c(tapply(shares$elasticity, shares$species, sum)), c(A = 1, B = 1))

  moved <- function(step) sizes(modifyList(species_values, list(s_A = 0.5 + step)))
  slopes <- parameter_sensitivity(equilibrium, parameters = "s_A")
  expect_equal(slopes$sensitivity, (moved(1e-5) - moved(-1e-5)) / 2e-5, tolerance = 1e-7)
  expect_identical(c(slopes$species, slopes$method), c("A", "B", "exact", "exact"))
  swept <- sweep_parameters(competitors(), list(s_A = c(0.5, 0.6)), "equilibrium")
  expect_equal(c(swept$equilibrium_A[2], swept$equilibrium_B[2]), moved(0.1))
  expect_identical(attr(swept, "engine"), "rust")
})

test_that("a mutant of one species meets the residents of all, at rest and through random years", {
  crowded <- 0.9 * exp(-0.01 * carrying_capacities()[1])
  found <- invasion_fitness(competitors(), "s_A", 0.5, c(0.5, 0.7))
  expect_identical(found$species, c("A", "A"))
  expect_equal(found$fitness, c(0, log(plain_radius(plain_survival(0.7) + plain_births(crowded)))), tolerance = 1e-8)
  shared <- invasion_fitness(competitors(), "year", 0, 0.2, species = "A")
  expect_equal(shared$fitness, found$fitness[2])
  expect_error(invasion_fitness(competitors(), "year", 0, 0.2), "species = ", class = "ipmrs_bad_argument")
  expect_warning(invasion_fitness(competitors(), "f_A", 0.1, 0.9), class = "ipmrs_extinction")

  model <- competitors_by_year()
  years <- with_seed(1, sample(2, 100, replace = TRUE))
  n <- matrix(1, 30, 2)
  mutant <- rep(1, 30)
  gains <- vapply(c(-0.8, 0.8)[years], FUN.VALUE = 0, function(year) {
    seeds <- 2 * exp(-0.01 * sum(c(0.5, 1) * colSums(n)))
    mutant <<- (plain_survival(year - 0.3) + plain_births(seeds)) %*% proportions(mutant)
    before <- sum(n[, 2])
    n <<- competitors_step(n, year)
    log(sum(mutant) * before / sum(n[, 2]))
  })
  expect_equal(invasion_fitness(model, "f_B", 1.6, 2, 100, kernel_seq = years)$fitness, mean(gains[-(1:10)]))
})

test_that("a simulation has the size of each species, and their risks", {
  years <- with_seed(1, rnorm(20, 0, 0.5))
  run <- simulate(competitors(), 1, 1, 20, environment = data.frame(year = years))
  sizes <- vapply(Reduce(competitors_step, years, matrix(1, 30, 2), accumulate = TRUE), colSums, c(0, 0))
  expect_equal(unname(t(as.data.frame(run)[c("size_A", "size_B")])), sizes)
  expect_equal(c(run$log_size), log(colSums(sizes)))
  expect_equal(c(lambda(run, burn_in = 0)), c(A = 1, B = 1) * log(sizes[, 21] / 30) / 20)
  risk <- extinction_risk(run, 29.9)
  expect_equal(risk$probability, as.double(apply(sizes, 1, cummin) < 29.9))
})

test_that("species join patches, with the indices in either order, in constant or drawn years", {
  moves <- cbind(c(0.7, 0.3), c(0.1, 0.9))
  n <- list(matrix(1, 30, 2), matrix(1, 30, 2))
  for (step in 1:5) {
    n <- Map(competitors_step, n, c(0, 0.4))
    n <- lapply(1:2, function(to) moves[to, 1] * n[[1]] + moves[to, 2] * n[[2]])
  }
  for (order in c("%s_site", "site_%s")) {
    vectors <- lapply(sprintf(paste0("n_z_", order, "_t"), c("A", "B")), as.name)
    names <- list(year = quote(y_site), n_z_A_t = vectors[[1]], n_z_B_t = vectors[[2]])
    kernels <- lapply(competing_kernels, function(kernel) do.call(substitute, list(kernel, names)))
    names(kernels) <- c("P_sp_site", "F_sp_site")
    for (type in list(c("dd", "det"), c("dd", "stoch", "kern"))) {
      values <- c(species_values, y_dry = 0, y_wet = 0.4)
      start <- sprintf(paste0("n_z_", order), "sp")
      model <- indexed_community(kernels, type, values, list(site = c("dry", "wet")), start)
      model <- define_patches(define_species(model, "sp"), "site", list(P_sp_site = moves, F_sp_site = moves))
      run <- simulate(model, 1, 1, 5)
      expect_equal(unname(vapply(run$species_size, `[`, 0, 6)), colSums(n[[1]] + n[[2]]))
    }
  }
})

test_that("counts can be by species", {
  sizes <- vapply(Reduce(competitors_step, numeric(8), matrix(1, 30, 2), accumulate = TRUE), colSums, c(0, 0))
  counts <- data.frame(time = rep(0:8, each = 2), species = c("A", "B"), count = round(c(sizes)))
  likelihood <- count_likelihood(competitors(), counts, c("f_A", "f_B"))
  expect_equal(likelihood$fn(likelihood$par), -sum(dpois(counts$count, c(sizes), log = TRUE)))
  expect_error(fit_ipm(competitors(), counts, "f_A", from = "stable"), class = "ipmrs_not_built")
})

test_that("sets that read one another are refused where one is followed at a time", {
  undeclared <- indexed_community(competing_kernels, c("dd", "det"))
  expect_error(simulate(undeclared), "define_species", class = "ipmrs_undeclared_species")
  expect_warning(sweep_parameters(undeclared, list(f_A = 1), nsim = 2), "define_species", class = "ipmrs_failed_rows")
  expect_error(simulate_census(undeclared, iterations = 2), class = "ipmrs_undeclared_species")
  drawn <- indexed_community(competing_kernels, c("dd", "stoch", "kern"))
  expect_error(make_ipm(drawn, kernel_seq = "internal"), "define_species", class = "ipmrs_unknown_name")
})

test_that("an equilibrium of species that were not declared warns that it blends them", {
  flows <- alist(a_a = 2 / (1 + n_a_t + n_b_t / 2), b_b = r / (1 + n_b_t + n_a_t / 2))
  held <- function(r) find_equilibrium(define_species(compartments(flows, list(r = r), c(a = 1, b = 1)), NULL))$ipm
  expect_warning(kernel_elasticity(held(2)), "`a` and `b`", class = "ipmrs_undeclared_species")
  expect_warning(right_ev(held(2)), class = "ipmrs_undeclared_species")
  expect_equal(summary(expect_no_warning(kernel_elasticity(held(1.2))))$elasticity, c(1, 0))
})

test_that("analyses of one species' kernels warn of those between species", {
  model <- compartments(list(a_a = 0.9, a_b = 0.05, b_b = 0.8), list(), c(a = 1, b = 1), c("di", "det"))
  expect_warning(rates <- lambda(make_ipm(model)), "a_b", class = "ipmrs_changing_species")
  expect_equal(unname(rates), c(0.9, 0.8))
})

test_that("species are kept by scripts and updates, and bad ones are refused", {
  for (model in list(meadow(), competitors())) {
    expect_output(print(model), "Species")
    again <- eval(parse(text = c(capture.output(print(model, script = TRUE)), "proto")))
    expect_identical(attr(again, "species"), attr(model, "species"))
  }
  expect_length(lambda(make_ipm(update(meadow(), domains = list(a = c(-4, 6, 50))))), 2)
  expect_length(lambda(make_ipm(define_species(meadow(), NULL))), 1)
  expect_error(define_species(meadow(), list(tree = "a")), "`b`", class = "ipmrs_bad_species")
  expect_error(define_species(meadow(), list(tree = "a", herb = c("a", "b"))), "`a`", class = "ipmrs_bad_species")
  expect_error(define_species(meadow(), list(tree = "a", herb = "c")), "`c`", class = "ipmrs_unknown_name")
  expect_error(define_species(meadow(), c("a", "b")), class = "ipmrs_bad_species")
  expect_error(define_patches(competitors(), "sp", list(F_sp = diag(2))), class = "ipmrs_unknown_name")
})
