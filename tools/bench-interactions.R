# Times populations that interact against careful plain R, in CPU time on one thread. Each pair of answers must agree.
#
#   Rscript tools/bench-interactions.R [regular expression of the tasks]

library(ipmrs)
options(ipmrs.threads = 1, cli.progress_show_after = Inf, width = 120)

chosen <- c(commandArgs(trailingOnly = TRUE), "")[1]

# A row of the table, from two functions that give the same numbers. They take turns, and each has its least time.
compare <- function(task, ours, plain, tolerance = 1e-8) {
  if (!grepl(chosen, task)) {
    return(NULL)
  }
  stopifnot(isTRUE(all.equal(c(ours()), c(plain()), tolerance = tolerance, check.attributes = FALSE)))
  seconds <- function(run) sum(system.time(run())[1:2])
  times <- apply(replicate(5, c(seconds(ours), seconds(plain))), 1, min)
  data.frame(task, ipmrs_s = times[1], plain_s = times[2], times_faster = times[2] / times[1])
}

# A `case` has a `model`, and a `plain` function that takes so many steps from its start and gives the size. Each is
# timed from the model's definition.
compare_steps <- function(name, case, cells, steps) {
  case <- case(cells)
  compare(
    sprintf("%s, %d cells, %d steps", name, cells, steps),
    function() exp(simulate(case$model, seed = 1, iterations = steps)$log_size[steps + 1]),
    function() case$plain(steps)
  )
}

midpoints <- function(lower, upper, cells) lower + (seq_len(cells) - 0.5) * (upper - lower) / cells

two_kernels <- function(survival, births, state, domains, start) {
  model <- init_ipm("simple", "dd", "det") %>%
    define_kernel("P", !!survival, "CC", states = list(names(domains))) %>%
    define_kernel("F", !!births, "CC", states = list(names(domains))) %>%
    define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), rep(state, 2), rep(state, 2))) %>%
    define_domains(!!!domains)
  define_pop_state(model, pop_vectors = stats::setNames(list(start), paste0("n_", state)))
}

# Crowding ----

# Plain R makes whatever does not change once, and keeps the recruits as a vector.
stand <- function(cells, crowding, plain_crowding) {
  survival <- bquote(plogis(1 + 0.5 * z_1 - 0.002 * .(crowding)) * dnorm(z_2, 0.8 + 0.7 * z_1, 0.5))
  births <- quote(0.2 * exp(0.4 * z_1) * dnorm(z_2, 0, 0.7))
  plain <- function(steps) {
    z <- midpoints(-3, 7, cells)
    growth <- outer(z, 0.8 + 0.7 * z, dnorm, 0.5) * 10 / cells
    recruits <- dnorm(z, 0, 0.7) * 10 / cells
    seeds <- 0.2 * exp(0.4 * z)
    logit <- 1 + 0.5 * z
    crowding_of <- plain_crowding(z)
    n <- rep(1, cells)
    for (step in seq_len(steps)) {
      n <- drop(growth %*% (n / (1 + exp(0.002 * crowding_of(n) - logit)))) + sum(seeds * n) * recruits
    }
    sum(n)
  }
  list(model = two_kernels(survival, births, "z", list(z = c(-3, 7, cells)), rep(1, cells)), plain = plain)
}

shaded <- function(cells) {
  stand(cells, quote(sum_above(exp(z_1) * n_z_t)), function(z) {
    area <- exp(z)
    function(n) sum(area * n) - cumsum(area * n) + 0.5 * area * n
  })
}

rivalled <- function(cells) {
  stand(cells, quote(sum_over(10 * dnorm(z_1 - z_other, 0, 0.5) * n_z_t)), function(z) {
    weights <- 10 * dnorm(outer(z, z, "-"), 0, 0.5)
    function(n) drop(weights %*% n)
  })
}

# Inheritance ----

# The parents' sums come from one convolution in C, and a stored matrix spreads those into offspring.
plain_inheritance <- function(g, variance) {
  cells <- length(g)
  segregation <- outer(g, seq(g[1], g[cells], length.out = 2 * cells - 1), dnorm, sqrt(variance)) * (g[2] - g[1])
  padding <- numeric(cells - 1)
  function(parents) {
    pairs <- stats::filter(c(padding, parents, padding), parents / sum(parents), sides = 1)[-seq_len(cells - 1)]
    drop(segregation %*% pairs)
  }
}

evolving <- function(cells) {
  g <- midpoints(-5, 7, cells)
  model <- two_kernels(
    quote(0.6 * exp(-(g_1 - 2)^2 / 8)), quote(0.6 / (1 + sum(n_g_t) / 1000)), "g", list(g = c(-5, 7, cells)), dnorm(g)
  )
  plain <- function(steps) {
    offspring <- plain_inheritance(g, 0.2)
    survival <- 0.6 * exp(-(g - 2)^2 / 8)
    n <- dnorm(g)
    for (step in seq_len(steps)) {
      n <- survival * n + offspring(0.6 / (1 + sum(n) / 1000) * n)
    }
    sum(n)
  }
  list(model = define_inheritance(model, "g", 0.2), plain = plain)
}

# Size and a breeding value, which acts on survival. Growth is one product of two matrices, in BLAS for plain R too.
evolving_sizes <- function(cells) {
  z <- midpoints(-3, 7, cells)
  g <- midpoints(-5, 7, cells)
  start <- outer(dnorm(z), dnorm(g))
  model <- two_kernels(
    quote(plogis(1 + 0.5 * z_1 - (g_1 - 2)^2 / 8) * dnorm(z_2, 0.8 + 0.7 * z_1, 0.5)),
    quote(0.2 * exp(0.4 * z_1) / (1 + sum(`n_z:g_t`) / 1000) * dnorm(z_2, 0, 0.7)),
    "z:g", list(z = c(-3, 7, cells), g = c(-5, 7, cells)), start
  )
  plain <- function(steps) {
    offspring <- plain_inheritance(g, 0.2)
    growth <- outer(z, 0.8 + 0.7 * z, dnorm, 0.5) * 10 / cells
    survival <- plogis(outer(1 + 0.5 * z, (g - 2)^2 / 8, "-"))
    recruits <- dnorm(z, 0, 0.7) * 10 / cells
    seeds <- 0.2 * exp(0.4 * z)
    n <- start
    for (step in seq_len(steps)) {
      n <- growth %*% (survival * n) + tcrossprod(recruits, offspring(drop(seeds %*% n) / (1 + sum(n) / 1000)))
    }
    sum(n)
  }
  list(model = define_inheritance(model, "g", 0.2), plain = plain)
}

# The breeding value acts on growth, so that each value has a matrix of its own.
evolving_growth <- function(cells) {
  z <- midpoints(-3, 7, cells)
  g <- midpoints(-5, 7, cells)
  start <- outer(dnorm(z), dnorm(g))
  model <- two_kernels(
    quote(plogis(1 + 0.5 * z_1 - (g_1 - 2)^2 / 8) * dnorm(z_2, 0.6 + 0.7 * z_1 + 0.1 * g_1, 0.5)),
    quote(0.2 * exp(0.4 * z_1) / (1 + sum(`n_z:g_t`) / 1000) * dnorm(z_2, 0, 0.7)),
    "z:g", list(z = c(-3, 7, cells), g = c(-5, 7, cells)), start
  )
  plain <- function(steps) {
    offspring <- plain_inheritance(g, 0.2)
    growth <- lapply(g, function(value) outer(z, 0.6 + 0.7 * z + 0.1 * value, dnorm, 0.5) * 10 / cells)
    survival <- plogis(outer(1 + 0.5 * z, (g - 2)^2 / 8, "-"))
    recruits <- dnorm(z, 0, 0.7) * 10 / cells
    seeds <- 0.2 * exp(0.4 * z)
    n <- start
    for (step in seq_len(steps)) {
      born <- tcrossprod(recruits, offspring(drop(seeds %*% n) / (1 + sum(n) / 1000)))
      alive <- survival * n
      n <- born + vapply(seq_len(cells), function(value) growth[[value]] %*% alive[, value], z)
    }
    sum(n)
  }
  list(model = define_inheritance(model, "g", 0.2), plain = plain)
}

# Seasons and delays ----

seasonal <- function(cells) {
  add <- function(model, name, formula) {
    define_kernel(
      model, name, !!formula, "CC", states = list("z"), uses_par_sets = TRUE, par_set_indices = list(season = 1:4)
    )
  }
  growth <- quote(dnorm(z_2, 1 - 0.15 * season + 0.7 * z_1, 0.5))
  model <- init_ipm("simple", "dd", "det") %>%
    add("P_season", bquote(plogis(3.2 - 0.3 * season + 0.3 * z_1 - 0.002 * sum(n_z_t)) * .(growth))) %>%
    add("F_season", quote(0.8 / season * plogis(z_1) * dnorm(z_2, 0, 0.7))) %>%
    define_impl(make_impl_args_list(c("P_season", "F_season"), rep("midpoint", 2), c("z", "z"), c("z", "z"))) %>%
    define_domains(z = c(-3, 7, cells)) %>%
    define_pop_state(n_z = rep(1, cells))
  plain <- function(steps) {
    z <- midpoints(-3, 7, cells)
    moves <- lapply(1:4, function(season) outer(z, 1 - 0.15 * season + 0.7 * z, dnorm, 0.5) * 10 / cells)
    odds <- lapply(1:4, function(season) exp(0.3 * season - 3.2 - 0.3 * z))
    recruits <- dnorm(z, 0, 0.7) * 10 / cells
    seeds <- 0.8 * plogis(z)
    n <- rep(1, cells)
    for (season in rep(1:4, steps)) {
      n <- moves[[season]] %*% (n / (1 + odds[[season]] * exp(0.002 * sum(n)))) + sum(seeds * n) / season * recruits
    }
    sum(n)
  }
  list(model = define_seasons(model, "season"), plain = plain)
}

# Recruits take 14 years, and survival feels the crowding of two years ago. Plain R queues one number a year.
delayed <- function(cells) {
  model <- two_kernels(
    quote(plogis(1 + 0.5 * z_1 - 0.002 * lagged(sum(n_z_t), 2)) * dnorm(z_2, 0.8 + 0.7 * z_1, 0.5)),
    quote(0.2 * exp(0.4 * z_1) * dnorm(z_2, 0, 0.7)), "z", list(z = c(-3, 7, cells)), rep(1, cells)
  )
  plain <- function(steps) {
    z <- midpoints(-3, 7, cells)
    growth <- outer(z, 0.8 + 0.7 * z, dnorm, 0.5) * 10 / cells
    recruits <- dnorm(z, 0, 0.7) * 10 / cells
    seeds <- 0.2 * exp(0.4 * z)
    odds <- exp(-1 - 0.5 * z)
    due <- numeric(steps + 14)
    totals <- numeric(steps)
    n <- rep(1, cells)
    for (step in seq_len(steps)) {
      totals[step] <- sum(n)
      due[step + 14] <- sum(seeds * n)
      n <- growth %*% (n / (1 + odds * exp(0.002 * totals[max(step - 2, 1)]))) + due[step] * recruits
    }
    sum(n)
  }
  list(model = define_delay(model, F = 14), plain = plain)
}

# Species ----

count <- 4
cells <- 200
species <- LETTERS[seq_len(count)]
survival <- seq(0.6, -0.3, length.out = count)
growth <- seq(0.7, 1, length.out = count)
seeds <- seq(0.9, 1.6, length.out = count)
crowding <- 0.003 + 0.007 * diag(count)

values <- as.list(c(survival, growth, seeds, crowding))
names(values) <- outer(species, c("s", "g", "f", paste0("by", species)), function(own, name) paste0(name, "_", own))
crowd <- str2lang(paste(sprintf("by%s_sp * sum(n_z_%s_t)", species, species), collapse = " + "))

community <- function(..., year) {
  add <- function(model, name, formula) {
    define_kernel(
      model, name, !!formula, "CC",
      data_list = values, states = list("z"), uses_par_sets = TRUE, par_set_indices = list(sp = species)
    )
  }
  init_ipm("simple", "dd", ...) %>%
    add("P_sp", bquote(plogis(s_sp + .(year) + 0.3 * z_1) * dnorm(z_2, g_sp + 0.6 * z_1, 0.6))) %>%
    add("F_sp", bquote(f_sp * exp(-.(crowd)) * plogis(z_1) * dnorm(z_2, 0, 0.7))) %>%
    define_impl(make_impl_args_list(c("P_sp", "F_sp"), rep("midpoint", 2), c("z", "z"), c("z", "z"))) %>%
    define_domains(z = c(-4, 7, cells)) %>%
    define_pop_state(n_z_sp = rep(0.1, cells)) %>%
    define_species("sp")
}
constant <- community("det", year = 0)
varying <- define_env_state(community("stoch", "param", year = quote(year)), year = rnorm(1, 0, 0.5))

# The size of each species after each of the `years`. Growth matrices are built once, and births are of rank one. A
# `rare` species crowds nobody, and its sizes are its growth in each step.
plain_run <- function(years, rare = 0) {
  width <- 11 / cells
  z <- -4 + (seq_len(cells) - 0.5) * width
  moves <- lapply(growth, function(g) width * outer(z, z, function(to, from) dnorm(to, g + 0.6 * from, 0.6)))
  recruits <- width * dnorm(z, 0, 0.7)
  flowering <- plogis(z)
  logits <- outer(0.3 * z, survival, "+")
  lives <- plogis(logits)
  n <- matrix(0.1, cells, count)
  sizes <- matrix(0, count, length(years))
  totals <- colSums(n)
  for (step in seq_along(years)) {
    if (rare > 0) {
      n[, rare] <- n[, rare] / totals[rare]
      totals[rare] <- 0
    }
    births <- seeds * exp(-crowding %*% totals) * crossprod(n, flowering)
    alive <- n * if (years[step] == 0) lives else 1 / (1 + exp(-logits - years[step]))
    for (own in seq_len(count)) {
      n[, own] <- moves[[own]] %*% alive[, own] + births[own] * recruits
    }
    sizes[, step] <- totals <- colSums(n)
  }
  sizes
}

drawn <- simulate(varying, 20, seed = 1, iterations = 500, record = list(year = year))$record$year[1:500, ]
long <- simulate(varying, 1, seed = 1, iterations = 2000, record = list(year = year))$record$year[1:2000]

# A forest ----

# Five species are shaded by all larger trees, and their recruits take five years. Growth does not feel the shade, so
# plain R can keep its matrices.
trees <- cbind(s = seq(3.6, 2.8, -0.2), g = seq(0.1, 0.16, 0.015), f = seq(0.5, 0.9, 0.1), need = seq(0.6, 1, 0.1))
tree_values <- as.list(stats::setNames(c(trees), t(outer(colnames(trees), LETTERS[1:5], paste, sep = "_"))))

add_trees <- function(model, name, formula) {
  define_kernel(
    model, name, !!formula, "CC",
    data_list = tree_values, states = list("z"), uses_par_sets = TRUE, par_set_indices = list(sp = LETTERS[1:5])
  )
}
shade <- quote(1e-4 * sum_above(exp(z_1) * (n_z_A_t + n_z_B_t + n_z_C_t + n_z_D_t + n_z_E_t)))
forest <- init_ipm("simple", "dd", "det") %>%
  add_trees("P_sp", bquote(plogis(s_sp - need_sp * .(shade)) * dnorm(z_2, g_sp + 0.97 * z_1, 0.12))) %>%
  add_trees("F_sp", quote(f_sp * plogis(2 * z_1 - 6) * exp(-0.004 * sum(n_z_sp_t)) * dnorm(z_2, 0, 0.3))) %>%
  define_impl(make_impl_args_list(c("P_sp", "F_sp"), rep("midpoint", 2), c("z", "z"), c("z", "z"))) %>%
  define_domains(z = c(-1, 6, 500)) %>%
  define_pop_state(n_z_sp = rep(0.1, 500)) %>%
  define_species("sp") %>%
  define_delay(F_sp = 5)

# It stops once a step has changed the population by less than 1e-8 for longer than the delay.
plain_forest <- function() {
  z <- midpoints(-1, 6, 500)
  moves <- lapply(trees[, "g"], function(g) outer(z, g + 0.97 * z, dnorm, 0.12) * 7 / 500)
  recruits <- dnorm(z, 0, 0.3) * 7 / 500
  flowering <- plogis(2 * z - 6)
  area <- 1e-4 * exp(z)
  logits <- rep(trees[, "s"], each = 500)
  n <- matrix(0.1, 500, 5)
  due <- matrix(0, 5, 5)
  quiet <- 0
  slot <- 0
  while (quiet <= 5) {
    before <- n
    cover <- area * rowSums(n)
    alive <- n / (1 + exp(tcrossprod(sum(cover) - cumsum(cover) + cover / 2, trees[, "need"]) - logits))
    slot <- slot %% 5 + 1
    for (own in 1:5) {
      n[, own] <- moves[[own]] %*% alive[, own] + due[own, slot] * recruits
    }
    due[, slot] <- trees[, "f"] * exp(-0.004 * colSums(before)) * crossprod(before, flowering)
    quiet <- if (sum(abs(n - before)) < 1e-8 * sum(n)) quiet + 1 else 0
  }
  colSums(n)
}

# The table ----

print(digits = 3, row.names = FALSE, rbind(
  compare_steps("crowding, sum_above()", shaded, 100, 20000),
  compare_steps("crowding, sum_above()", shaded, 500, 3000),
  compare_steps("crowding, sum_over()", rivalled, 100, 20000),
  compare_steps("crowding, sum_over()", rivalled, 500, 3000),
  compare_steps("inheritance", evolving, 100, 5000),
  compare_steps("inheritance", evolving, 500, 1000),
  compare_steps("inheritance with size, on survival", evolving_sizes, 100, 1000),
  compare_steps("inheritance with size, on growth", evolving_growth, 100, 500),
  compare_steps("four seasons", seasonal, 100, 5000),
  compare_steps("four seasons", seasonal, 500, 1000),
  compare_steps("a delay of 14 and a lag", delayed, 100, 20000),
  compare_steps("a delay of 14 and a lag", delayed, 500, 3000),
  compare("a forest's equilibrium", function() find_equilibrium(forest)$species_size, plain_forest, tolerance = 1e-4),
  compare(
    "species, projection of 5000 steps",
    function() vapply(make_ipm(constant, iterations = 5000)$pop_state[seq_len(count)], function(n) sum(n[, 5001]), 0),
    function() plain_run(numeric(5000))[, 5000]
  ),
  compare(
    "species, 20 runs of 500 random years",
    function() t(vapply(simulate(varying, 20, seed = 1, iterations = 500)$species_size, `[`, numeric(20), 501, TRUE)),
    function() apply(drawn, 2, function(years) plain_run(years)[, 500])
  ),
  compare(
    "species, growth when rare, over 2000 years",
    function() invasion_growth(varying, 2000, seed = 1)$log_lambda,
    function() vapply(seq_len(count), function(rare) mean(log(plain_run(long, rare)[rare, -(1:200)])), 0)
  )
))
