# Measures competing species against careful plain R, in CPU time on one thread: a projection, a simulation through
# random years, and each species' growth when rare. Each pair of results is checked to be equal.
#
#   Rscript tools/bench-species.R

library(ipmrs)
options(ipmrs.threads = 1, cli.progress_show_after = Inf)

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

least_seconds <- function(code) {
  min(replicate(5, sum(system.time(code())[1:2])))
}

compare <- function(task, ours, plain) {
  stopifnot(isTRUE(all.equal(c(ours()), c(plain()), tolerance = 1e-8, check.attributes = FALSE)))
  times <- c(least_seconds(ours), least_seconds(plain))
  data.frame(task, ipmrs_s = times[1], plain_s = times[2], times_faster = times[2] / times[1])
}

drawn <- simulate(varying, 20, seed = 1, iterations = 500, record = list(year = year))$record$year[1:500, ]
long <- simulate(varying, 1, seed = 1, iterations = 2000, record = list(year = year))$record$year[1:2000]

print(digits = 3, row.names = FALSE, rbind(
  compare(
    "projection of 5000 steps",
    function() vapply(make_ipm(constant, iterations = 5000)$pop_state[seq_len(count)], function(n) sum(n[, 5001]), 0),
    function() plain_run(numeric(5000))[, 5000]
  ),
  compare(
    "20 runs of 500 random years",
    function() t(vapply(simulate(varying, 20, seed = 1, iterations = 500)$species_size, `[`, numeric(20), 501, TRUE)),
    function() apply(drawn, 2, function(years) plain_run(years)[, 500])
  ),
  compare(
    "growth when rare, over 2000 years",
    function() invasion_growth(varying, 2000, seed = 1)$log_lambda,
    function() vapply(seq_len(count), function(rare) mean(log(plain_run(long, rare)[rare, -(1:200)])), 0)
  )
))
