# Times every analysis on a model, and on one with ten times the parameter sets, ages, patches or steps. The second
# should cost at most 15 times as much.
#
#   Rscript tools/bench-scaling.R [pattern of rows] [factor on all sizes]
#
# A row is named like "ages: damping_ratio". Times are CPU milliseconds on one thread. Where the input or the result is
# itself quadratic, the row says so.

library(ipmrs)
options(ipmrs.threads = 1)

cells <- 50
plant <- list(s0 = -0.6, s1 = 0.7, g0 = 1, g1 = 0.65, g_sd = 0.65, f0 = -1.1, f1 = 0.3, r_sd = 0.75, crowding = 0.002)

# Each model is a function of its size, and of whether crowding lowers the number of recruits. A crowded one has
# more of them when rare, so that it persists.
offspring <- function(is_crowded, population) {
  if (is_crowded) bquote(exp(1 + f0 + f1 * z_1 - crowding * sum(.(population)))) else quote(exp(f0 + f1 * z_1))
}

# Each set has a parameter of its own, which moves survival and growth.
with_sets <- function(count, is_crowded, type = "det", population = quote(n_z_set_t)) {
  data <- c(plant, stats::setNames(as.list(0.25 * sin(seq_len(count))), paste0("good_", seq_len(count))))
  add <- function(model, name, formula, ...) {
    define_kernel(
      model, name, !!formula, "CC", ..., data_list = data, states = list("z"),
      uses_par_sets = TRUE, par_set_indices = list(set = seq_len(count))
    )
  }
  do.call(init_ipm, as.list(c("simple", if (is_crowded) "dd" else "di", type))) %>%
    add(
      "P_set", quote(s * g),
      s = plogis(s0 + good_set + s1 * z_1), g = dnorm(z_2, g0 + good_set + g1 * z_1, g_sd)
    ) %>%
    add(
      "F_set", quote(flowers * seeds * dnorm(z_2, 0, r_sd)),
      flowers = plogis(z_1 + good_set), seeds = !!offspring(is_crowded, population)
    ) %>%
    define_impl(make_impl_args_list(c("P_set", "F_set"), rep("midpoint", 2), rep("z", 2), rep("z", 2))) %>%
    define_domains(z = c(-4, 8, cells)) %>%
    define_pop_state(n_z_set = rep(1, cells)) %>%
    define_life_cycle("F_set", breeding = "flowers")
}

with_years <- function(count, is_crowded) {
  define_pop_state(with_sets(count, is_crowded, c("stoch", "kern"), quote(n_z_t)), n_z = rep(1, cells))
}

# On this mesh, the population of 50,000 steps takes 80 MB.
with_fine_mesh <- function(model) {
  model %>%
    define_domains(z = c(-4, 8, 200)) %>%
    define_pop_state(n_z = rep(1, 200))
}

with_ages <- function(count, is_crowded) {
  ages <- list(age = seq(0, count - 2), max_age = count - 1)
  add <- function(model, name, formula, ...) {
    define_kernel(model, name, !!formula, "CC", ..., data_list = plant, states = list("z"), age_indices = ages)
  }
  init_ipm("general", if (is_crowded) "dd" else "di", "det", uses_age = TRUE) %>%
    add(
      "P_age", quote(s * g * d_z),
      s = plogis(s0 + s1 * z_1 - age / !!count), g = dnorm(z_2, g0 + g1 * z_1 - 0.2 * age / !!count, g_sd)
    ) %>%
    add(
      "F_age", quote(flowers * seeds * dnorm(z_2, 0, r_sd) * d_z),
      flowers = plogis(z_1 + age / !!count), seeds = !!offspring(is_crowded, quote(n_z_1_t))
    ) %>%
    define_impl(make_impl_args_list(c("P_age", "F_age"), rep("midpoint", 2), rep("z_age", 2), c("z_age", "z_0"))) %>%
    define_domains(z = c(-4, 8, cells)) %>%
    define_pop_state(n_z_age = rep(1, cells)) %>%
    define_life_cycle("F_age", breeding = "flowers")
}

# A matrix whose columns have these `shares` at these `distances` from the diagonal, round a ring.
ring <- function(count, distances, shares) {
  from <- rep(seq_len(count), each = length(distances))
  replace(matrix(0, count, count), cbind((from - 1 + distances) %% count + 1, from), shares)
}

# Three sets can follow each, and the farthest of them keeps the chain's memory short at every size.
sparse_chain <- function(count) {
  chances <- ring(count, 0:1, c(0.3, 0.4))
  jumps <- cbind((7 * seq_len(count)) %% count + 1, seq_len(count))
  replace(chances, jumps, chances[jumps] + 0.3)
}

# Seeds move round a ring. Where each patch crowds itself, they also jump, or the search finds no equilibrium.
with_patches <- function(count, is_crowded) {
  dispersal <- if (is_crowded) sparse_chain(count) else ring(count, -1:1, c(0.1, 0.8, 0.1))
  define_patches(with_sets(count, is_crowded), "set", list(F_set = dispersal))
}

families <- list(
  sets = list(size = 50, define = with_sets),
  years = list(size = 50, define = with_years, kernel_seq = function(count) "internal"),
  markov = list(size = 50, define = with_years, kernel_seq = sparse_chain),
  ages = list(size = 20, define = with_ages),
  patches = list(size = 10, define = with_patches),
  steps = list(size = 5000, define = function(count, is_crowded) with_fine_mesh(with_years(20, is_crowded)))
)

# What the jobs read. Each part is made when it is first needed.
subject <- function(family, size) {
  parts <- new.env()
  parts$size <- size
  parts$kernel_seq <- if (!is.null(family$kernel_seq)) family$kernel_seq(size)
  parts$steps <- if (is.null(parts$kernel_seq)) 50 else 500
  build <- function(model) make_ipm(model, iterations = parts$steps, kernel_seq = parts$kernel_seq)
  delayedAssign("model", family$define(size, FALSE), assign.env = parts)
  delayedAssign("crowded", family$define(size, TRUE), assign.env = parts)
  delayedAssign("ipm", build(parts$model), assign.env = parts)
  delayedAssign("treated", build(`parameters<-`(parts$model, value = list(g0 = 0.9, f0 = -1))), assign.env = parts)
  delayedAssign("equilibrium", find_equilibrium(parts$crowded), assign.env = parts)
  parts
}

constant <- c("sets", "ages", "patches")
varying <- c("years", "markov")

# `quadratic` says, by family, what grows with the square of the size. A slow job has a smaller `size` of its own.
job <- function(code, on = c(constant, varying), quadratic = NULL, size = NULL) {
  list(code = substitute(code), on = on, quadratic = quadratic, size = size)
}

rows_by_parameter <- c(sets = "a row for each set and parameter")
one_matrix <- c(ages = "one dense matrix", patches = "one dense matrix")
seeds <- list(list("laplace", sd = 5))
values <- data.frame(f0 = seq(-1.3, -1, length.out = 4))

jobs <- list(
  make_ipm = job(make_ipm(model, iterations = steps, kernel_seq = kernel_seq)),
  `make_ipm, crowded` = job(make_ipm(crowded, iterations = 20, kernel_seq = kernel_seq)),
  `make_ipm, long` = job(make_ipm(model, iterations = size), "steps"),
  print = job(utils::capture.output(print(ipm))),
  `print, model` = job(utils::capture.output(print(model))),
  lambda = job(lambda(ipm)),
  `lambda, last` = job(lambda(ipm, "last")),
  `lambda, all` = job(lambda(ipm, "all")),
  `lambda, small_noise` = job(lambda(ipm, "small_noise"), varying),
  `lambda, cycle` = job(lambda(ipm, cycle = seq_len(size)), "sets"),
  is_conv_to_asymptotic = job(is_conv_to_asymptotic(ipm)),
  right_ev = job(right_ev(ipm)),
  left_ev = job(left_ev(ipm)),
  net_reproductive_rate = job(net_reproductive_rate(ipm)),
  `generation_length, r0` = job(generation_length(ipm, "r0")),
  `generation_length, parents` = job(generation_length(ipm, "parents")),
  `generation_length, cohort` = job(generation_length(ipm, "cohort")),
  life_expectancy = job(life_expectancy(ipm)),
  `life_expectancy, newborn` = job(life_expectancy(ipm, "newborn")),
  lifetime_reproduction = job(lifetime_reproduction(ipm)),
  passage_time = job(passage_time(ipm, 3)),
  life_table = job(life_table(ipm)),
  first_reproduction = job(first_reproduction(ipm)),
  damping_ratio = job(damping_ratio(ipm), constant),
  transient_indices = job(transient_indices(ipm), constant),
  `transient_indices, newborn` = job(transient_indices(ipm, "newborn"), constant),
  kernel_sensitivity = job(kernel_sensitivity(ipm)),
  kernel_elasticity = job(kernel_elasticity(ipm)),
  parameter_sensitivity = job(parameter_sensitivity(ipm), quadratic = rows_by_parameter),
  `parameter_sensitivity, two` = job(parameter_sensitivity(ipm, parameters = c("s0", "f0"))),
  `parameter_sensitivity, R0` = job(parameter_sensitivity(ipm, net_reproductive_rate, "f0")),
  vital_rate_sensitivity = job(vital_rate_sensitivity(ipm, "s")),
  ltre = job(ltre(treated, ipm), constant),
  `ltre, rate` = job(ltre(treated, ipm, "vital_rate"), c("sets", "ages"), size = 20),
  `ltre, entry` = job(ltre(treated, ipm, "entry"), c("ages", "patches")),
  confint = job(confint(ipm, se = c(s0 = 0.1, f0 = 0.1))),
  spread_speed = job(spread_speed(ipm, stats::setNames(seeds, model$kernel_id[2])), c("sets", "ages")),
  mean_kernel = job(mean_kernel(ipm), varying),
  make_iter_kernel = job(make_iter_kernel(ipm), quadratic = one_matrix),
  collapse_pop_state = job(collapse_pop_state(ipm, 10, small = z < 2, large = z >= 2)),
  simulate = job(simulate(model, 10, seed = 1, kernel_seq = kernel_seq)),
  `simulate, individuals` = job(simulate(model, 2, seed = 1, 20, kernel_seq = kernel_seq, demographic = TRUE)),
  sweep_parameters = job(sweep_parameters(model, values, kernel_seq = kernel_seq)),
  `sweep_parameters, R0` = job(sweep_parameters(model, values, net_reproductive_rate, kernel_seq = kernel_seq)),
  find_threshold = job(find_threshold(model, "f0", c(-4, 1)), c("ages", "patches")),
  check_ipm = job(check_ipm(ipm)),
  refine_mesh = job(refine_mesh(ipm)),
  explain_ipm = job(explain_ipm(model)),
  find_equilibrium = job(find_equilibrium(crowded), constant, size = 5),
  `parameter_sensitivity, equilibrium` = job(parameter_sensitivity(equilibrium, parameters = "f0"), constant, size = 5),
  invasion_fitness = job(invasion_fitness(crowded, "s0", -0.6, -0.5, 100, kernel_seq = kernel_seq, seed = 1), size = 5)
)

# The mean of the runs that fit in a fifth of a second. The first may load code, so it counts only if it is long.
milliseconds <- function(code, parts) {
  quietly <- function(code) suppressMessages(suppressWarnings(code))
  mean_over <- function(seconds) {
    used <- function() sum(proc.time()[1:2])
    began <- used()
    runs <- 0
    while (runs == 0 || used() - began < seconds) {
      quietly(eval(code, parts))
      runs <- runs + 1
    }
    1000 * (used() - began) / runs
  }
  set.seed(1)
  quietly(mget(intersect(all.vars(code), names(parts)), parts))
  first <- mean_over(0)
  if (first > 1000) first else mean_over(0.2)
}

time_row <- function(row, code, subjects, quadratic) {
  times <- vapply(subjects, milliseconds, 0, code = code)
  ratio <- times[2] / times[1]
  note <- if (!is.null(quadratic)) paste("quadratic:", quadratic) else if (ratio > 15) "over 15" else ""
  cat(sprintf("%-44s %6d %9.2f %9.2f %6.1f  %s\n", row, subjects$small$size, times[1], times[2], ratio, note))
}

time_family <- function(family, pattern, factor) {
  subjects <- list()
  for (name in names(jobs)) {
    row <- paste0(family, ": ", name)
    if (family %in% jobs[[name]]$on && grepl(pattern, row)) {
      size <- factor * c(jobs[[name]]$size, families[[family]]$size)[1]
      if (!identical(subjects$small$size, size)) {
        subjects <- lapply(c(small = size, large = 10 * size), subject, family = families[[family]])
      }
      tryCatch(
        time_row(row, jobs[[name]]$code, subjects, as.list(jobs[[name]]$quadratic)[[family]]),
        ipmrs_error = function(error) cat(sprintf("%-44s %6d  refused: %s\n", row, size, class(error)[1]))
      )
    }
  }
}

arguments <- commandArgs(trailingOnly = TRUE)
cat(sprintf("%-44s %6s %9s %9s %6s\n", "", "size", "ms", "ms at 10x", "ratio"))
for (family in names(families)) {
  time_family(family, pattern = c(arguments, "")[1], factor = as.numeric(c(arguments[-1], 1)[1]))
}
