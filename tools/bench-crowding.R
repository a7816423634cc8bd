# Times a step of crowding by size, and of inheritance, against careful plain R, in CPU time. The results must agree.
#
#   Rscript tools/bench-crowding.R

library(ipmrs)
options(ipmrs.threads = 1, cli.progress_show_after = Inf)

midpoints <- function(lower, upper, cells) lower + (seq_len(cells) - 0.5) * (upper - lower) / cells

two_kernels <- function(survival, births, state, domains, start) {
  model <- init_ipm("simple", "dd", "det") %>%
    define_kernel("P", !!survival, "CC", states = list(names(domains))) %>%
    define_kernel("F", !!births, "CC", states = list(names(domains))) %>%
    define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), rep(state, 2), rep(state, 2))) %>%
    define_domains(!!!domains)
  define_pop_state(model, pop_vectors = stats::setNames(list(start), paste0("n_", state)))
}

# Each case has a `model`, and a plain function that takes so many steps from its start and gives the size. Plain R
# makes whatever does not change once, and keeps the recruits as a vector.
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

# Size and a breeding value, which acts on survival.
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

# The least of several runs, each from the model's definition to its size.
measure <- function(name, make, cells, steps) {
  case <- make(cells)
  runs <- list(
    ipmrs = function() exp(simulate(case$model, seed = 1, iterations = steps)$log_size[steps + 1]),
    plain = function() case$plain(steps)
  )
  stopifnot(abs(runs$ipmrs() / runs$plain() - 1) < 1e-6)
  times <- vapply(runs, function(run) min(replicate(3, sum(system.time(run())[1:2]))), 0) / steps
  ratio <- times[["plain"]] / times[["ipmrs"]]
  data.frame(case = name, cells, ipmrs_us = 1e6 * times[["ipmrs"]], plain_us = 1e6 * times[["plain"]], ratio)
}

print(digits = 3, row.names = FALSE, rbind(
  measure("sum_above()", shaded, 100, 20000),
  measure("sum_above()", shaded, 500, 3000),
  measure("sum_over()", rivalled, 100, 20000),
  measure("sum_over()", rivalled, 500, 3000),
  measure("inheritance", evolving, 100, 5000),
  measure("inheritance", evolving, 500, 1000),
  measure("inheritance with size", evolving_sizes, 100, 1000)
))
