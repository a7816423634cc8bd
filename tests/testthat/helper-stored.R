# A small object of each class that users store. tools/save-format.R saves them, so only exports are used here.

stored_plant <- function(type, births = quote(seeds * exp(0.4 * z_1)), sets = list(), state = "z") {
  names <- paste0(c("P", "F"), c("", if (length(sets) > 0L) "_yr" else ""))
  do.call(init_ipm, as.list(type)) %>%
    define_kernel(
      "P", s * g, "CC", s = plogis(0.6 * z_1 - 0.5), g = dnorm(z_2, 1 + slope * z_1, 0.7),
      data_list = list(slope = 0.6), states = list("z"), evict_cor = TRUE, evict_fun = rescale_columns("g")
    ) %>%
    define_kernel(
      names[2L], b * dnorm(z_2, 0, 0.8), "CC", b = !!births, data_list = list(seeds = 0.5), states = list("z"),
      uses_par_sets = length(sets) > 0L, par_set_indices = sets
    ) %>%
    define_impl(make_impl_args_list(names, rep("midpoint", 2L), rep("z", 2L), rep("z", 2L))) %>%
    define_domains(z = c(-3, 6, 16)) %>%
    define_pop_state(pop_vectors = stats::setNames(list(rep(1, 16)), paste0("n_", state)))
}

stored_ages <- function() {
  add <- function(model, name, formula) {
    define_kernel(model, name, !!formula, "CC", states = list("z"), age_indices = list(age = 0:1, max_age = 2))
  }
  init_ipm("general", "di", "det", uses_age = TRUE) %>%
    add("P_age", quote(plogis(z_1 - age) * dnorm(z_2, 1 + 0.5 * z_1, 0.8) * d_z)) %>%
    add("F_age", quote(0.9 * age * dnorm(z_2, 1, 0.8) * d_z)) %>%
    define_impl(make_impl_args_list(c("P_age", "F_age"), rep("midpoint", 2L), rep("z_age", 2L), c("z_age", "z_0"))) %>%
    define_domains(z = c(-2, 5, 10)) %>%
    define_pop_state(n_z_age = rep(1, 10))
}

stored_traits <- function() {
  add <- function(model, name, formula) define_kernel(model, name, !!formula, "CC", states = list(c("x", "q")))
  init_ipm("simple", "di", "det") %>%
    add("P", quote(0.8 * plogis(x_1) * dnorm(x_2, 1 + 0.3 * q_1 + 0.5 * x_1, 0.8) * dnorm(q_2, 0.5 * q_1, 0.8))) %>%
    add("F", quote(0.5 * dnorm(x_2, 1, 0.8) * dnorm(q_2, 0, 0.8))) %>%
    define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2L), rep("x:q", 2L), rep("x:q", 2L))) %>%
    define_domains(x = c(-1, 5, 8), q = c(-2, 2, 5)) %>%
    define_pop_state(`n_x:q` = rep(1, 40))
}

stored_community <- function() {
  add <- function(model, name, formula) {
    define_kernel(
      model, name, !!formula, "CC", states = list("g"),
      uses_par_sets = TRUE, par_set_indices = list(sp = 1:2, season = 3:4)
    )
  }
  kernels <- c("P_sp_season", "F_sp_season")
  init_ipm("simple", "dd", "det") %>%
    add(kernels[1L], quote(plogis(season / 3 - g_1^2 / 4 - 0.01 * sum_above(n_g_sp_t)))) %>%
    add(kernels[2L], quote(sp * exp(-0.02 * lagged(sum(n_g_sp_t), 1)))) %>%
    define_impl(make_impl_args_list(kernels, rep("midpoint", 2L), rep("g", 2L), rep("g", 2L))) %>%
    define_domains(g = c(-4, 4, 16)) %>%
    define_pop_state(n_g_sp = dnorm(seq(-3.75, 3.75, 0.5))) %>%
    define_species("sp") %>%
    define_seasons("season") %>%
    define_delay(F_sp_season = 1) %>%
    define_inheritance("g", 0.3) %>%
    make_ipm(iterations = 4)
}

stored_census <- function() {
  size <- stats::rnorm(80, 2, 1)
  surv <- stats::rbinom(80, 1L, stats::plogis(0.8 * size - 0.6))
  grown <- ifelse(surv == 1L, stats::rnorm(80, 0.9 + 0.7 * size, 0.5), NA)
  new <- rep(NA, 20)
  as_census(data.frame(
    size = c(size, new), sizeNext = c(grown, stats::rnorm(20, 0.6, 0.5)), surv = c(surv, new),
    fec1 = c(stats::rpois(80, exp(0.5 * size)), new)
  ))
}

stored_models <- function(fit) {
  plant <- stored_plant(c("simple", "di", "det"))
  yearly <- function(type, ...) stored_plant(type, quote(yr * seeds * exp(0.3 * z_1)), list(yr = 1:2), ...)
  chances <- matrix(c(0.8, 0.2, 0.4, 0.6), 2L)
  weather <- stored_plant(c("simple", "di", "stoch", "param"), quote(seeds * exp(rain + 0.4 * z_1))) %>%
    define_env_state(rain = rnorm(1, 0, 0.3))
  # More seeds make each less likely to establish.
  crowded <- stored_plant(c("simple", "dd", "det"), quote(6 * seeds * exp(0.4 * z_1 - seeds - sum(n_z_t) / 50)))
  sets <- yearly(c("simple", "di", "det"), "z_yr")
  list(
    plant = make_ipm(plant, iterations = 5, return_all_envs = TRUE),
    uneven = make_ipm(update(plant, list(z = c(-3, 6, 24)), "gauss_legendre"), iterations = 2),
    sets = make_ipm(sets, iterations = 2),
    patches = make_ipm(define_patches(sets, "yr", list(F_yr = chances)), iterations = 2),
    years = make_ipm(yearly(c("simple", "di", "stoch", "kern")), iterations = 10, kernel_seq = chances),
    weather = make_ipm(weather, iterations = 4, return_sub_kernels = TRUE),
    crowded = make_ipm(crowded, iterations = 4),
    ages = make_ipm(stored_ages(), iterations = 2),
    traits = make_ipm(stored_traits(), iterations = 2),
    fitted = make_ipm(as_proto_ipm(fit, c(-1, 6, 24), "rescale"), iterations = 2)
  )
}

# A regression as a model holds it once its residual standard deviation has been set.
stored_regression <- function(formula, census) {
  model <- stored_plant(c("simple", "di", "det"), quote(sigma(growth)))
  parameters(model) <- list(growth = do.call("lm", list(formula, as.data.frame(census)[c("size", "sizeNext")])))
  kept <- NULL
  sweep_parameters(model, list(`growth[sigma]` = 0.25), function(ipm) length(kept <<- parameters(ipm)$growth))
  kept
}

stored_objects <- function() {
  withr::local_seed(1)
  # A formula keeps its environment, which must not be this frame.
  formulas <- lapply(list(surv ~ 1, surv ~ size, sizeNext ~ size, fec1 ~ size), `environment<-`, globalenv())
  census <- stored_census()
  choice <- candidates(!!!formulas[1:2])
  fit <- fit_vital_rates(census, choice, formulas[[3L]], list(formulas[[4L]], recruits = "observed"))
  models <- stored_models(fit)
  plant <- models$plant
  community <- stored_community()
  simulation <- simulate(models$years$proto_ipm, 6, 1, 8, record = list(large = quote(sum(n_z_t[z > 2]))))
  c(models, list(
    proto = plant$proto_ipm, census = census, candidates = choice, vital_rates = fit,
    fit_check = check_fit(fit),
    regression = stored_regression(formulas[[3L]], census),
    padrino = read_padrino(system.file("extdata", "padrino", package = "ipmrs")),
    simulation = simulation, risk = extinction_risk(simulation, 15),
    surfaces = kernel_elasticity(plant, "density"), by_size = life_expectancy(models$sets),
    cohort = first_reproduction(plant), life_table = life_table(plant, 5), transients = transient_indices(plant),
    sensitivity = parameter_sensitivity(plant), ltre = ltre(models$sets, 1, "kernel"),
    count_fit = fit_ipm(
      plant, data.frame(time = 1:4, count = c(20, 19, 24, 22)), "seeds", prior = list(seeds = dexp(seeds))
    ),
    luck = partition_luck(plant, max_age = 3), offspring = lifetime_reproduction(plant, distribution = TRUE),
    moments = trait_moments(plant), community = community, rare = invasion_growth(community),
    extinction = extinction_risk(plant, iterations = 3),
    trait_vectors = right_ev(models$traits), check = check_ipm(plant),
    sweep = sweep_parameters(plant, data.frame(seeds = 1:3 / 4)),
    interval = confint(plant, method = "draws", n = 20, se = c(slope = 0.02, seeds = 0.05), seed = 1),
    equilibrium = find_equilibrium(models$crowded),
    invasion = invasion_fitness(models$crowded, "seeds", 0.5, c(0.4, 0.8)),
    ess = find_ess(models$crowded, "seeds", c(0.5, 2), points = 3)
  ))
}

# What the package works out from the objects, so that a later version is seen to understand them.
stored_numbers <- function(objects) {
  plain <- function(value) unname(rapply(list(value), as.double, c("numeric", "integer", "matrix"), how = "unlist"))
  is_built <- vapply(objects, inherits, NA, "ipmr_ipm")
  constant <- objects[c("plant", "uneven", "sets", "patches", "ages", "traits", "fitted")]
  # Format 1 had no fits to counts, and no interactions.
  counted <- if (!is.null(objects[["count_fit"]])) {
    list(
      count_fit = round(c(confint(objects$count_fit), simulate(objects$count_fit, 2, 1, 2)$log_size), 6L),
      community = list(trait_moments(objects$community)$mean, simulate(objects$community, iterations = 4)$species_size)
    )
  }
  lapply(FUN = plain, c(counted, list(
    lambda = lapply(objects[is_built], function(ipm) c(lambda(ipm, log = FALSE))),
    rebuilt = lapply(constant, function(ipm) lambda(make_ipm(as_proto_ipm(ipm)))),
    density = lapply(constant, function(ipm) sum(unlist(kernel_sensitivity(ipm, "density")))),
    lifespan = lapply(c(constant, objects["years"]), function(ipm) life_expectancy(ipm, "newborn")$mean),
    kept = list(sum(mean_kernel(objects$weather)[[2L]]), c(vital_rate_funs(objects$plant)$P$s)),
    proto = lambda(make_ipm(objects$proto)),
    refitted = fit_vital_rates(objects$census, objects$candidates, c(mean = 1, sd = 1))$candidates$AIC,
    vital_rates = lambda(make_ipm(as_proto_ipm(objects$vital_rates, c(-1, 6, 30), "tails"))),
    delta = attr(confint(objects$fitted), "se"),
    bootstrap = attr(confint(objects$fitted, method = "bootstrap", n = 3, seed = 1), "se"),
    padrino = lambda(make_ipm(as_proto_ipm(objects$padrino, objects$padrino$Metadata$ipm_id[1L]))),
    simulation = list(lambda(objects$simulation), extinction_risk(objects$simulation, 7, "large")$probability),
    surfaces = list(summary(objects$surfaces)$elasticity, colSums(Filter(is.numeric, as.data.frame(objects$surfaces)))),
    trait_vectors = summary(objects$trait_vectors)$margin,
    equilibrium = list(lambda(objects$equilibrium$ipm), parameter_sensitivity(objects$equilibrium)$sensitivity)
  )))
}

stored_sweep <- function(checkpoint = NULL) {
  sweep_parameters(example_proto_ipm(), data.frame(s_int = 0:1), "life_table", seed = 7, checkpoint = checkpoint)
}

# The contents of its files, by name.
stored_checkpoint <- function() {
  folder <- withr::local_tempdir()
  stored_sweep(folder)
  lapply(stats::setNames(file.path(folder, list.files(folder)), list.files(folder)), readRDS)
}
