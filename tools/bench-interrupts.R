# Sends Ctrl-C to each long call, and prints the seconds until R answers and whether R can still be used.
# Usage: Rscript tools/bench-interrupts.R [regular expression that picks some calls]
#
# Each call runs in a child process, on a model large enough to take many seconds. It needs a system that can fork.

library(ipmrs)
options(cli.progress_show_after = Inf)

seconds_before_signal <- 1.5
seconds_of_patience <- 15

# Models ---------------------------------------------------------------------------------------------------------------

plant_data <- list(s0 = -0.3, s1 = 0.7, g0 = 1, g1 = 0.65, g_sd = 0.6, f0 = -1.6, f1 = 0.4, crowding = 0.01, e_sd = 0.3)

plant <- function(cells, type = c("simple", "di", "det"), growth = quote(dnorm(z_2, g0 + g1 * z_1, g_sd)), shift = 0) {
  do.call(init_ipm, as.list(type)) %>%
    define_kernel(
      "P", s * g, "CC", s = plogis(s0 + s1 * z_1), g = !!growth, data_list = plant_data, states = list("z")
    ) %>%
    define_kernel(
      "F", b * dnorm(z_2, 0, 0.7), "CC", b = exp(f0 + f1 * z_1 + !!shift), data_list = plant_data, states = list("z")
    ) %>%
    define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), rep("z", 2), rep("z", 2))) %>%
    define_domains(z = c(-3.5, 7, cells)) %>%
    define_pop_state(n_z = rep(1 / cells, cells))
}

crowded <- function(cells) {
  plant(cells, c("simple", "dd", "det"), shift = quote(1 - crowding * sum(n_z_t)))
}

varying <- function(cells) {
  plant(cells, c("simple", "di", "stoch", "param"), growth = quote(dnorm(z_2, g0 + e + g1 * z_1, g_sd))) %>%
    define_env_state(e = rnorm(1, 0, e_sd), data_list = plant_data["e_sd"])
}

# Growth with heavy tails fills the whole matrix, and each entry is slow to compute.
heavy_tailed <- function(cells) {
  plant(cells, growth = quote(dgamma(abs(z_2 - g0 - g1 * z_1) + 0.1, 1.5 + plogis(z_1 * z_2)) / 2))
}

built <- function(proto) {
  make_ipm(proto, iterate = FALSE)
}

census <- function(count) {
  size <- rnorm(count, 2, 1.2)
  surv <- rbinom(count, 1, plogis(-0.3 + 0.7 * size))
  adults <- data.frame(
    size, surv, sizeNext = ifelse(surv == 1, rnorm(count, 1 + 0.65 * size, 0.6), NA),
    fec = rpois(count, exp(-1.6 + 0.4 * size))
  )
  rbind(adults, data.frame(size = NA, surv = NA, sizeNext = rnorm(sum(adults$fec), 0, 0.7), fec = NA))
}

fit <- function(census) {
  fit_vital_rates(census, surv ~ size, sizeNext ~ size, fec ~ size)
}

census_file <- function(count) {
  lines <- capture.output(write.csv(census(1000), row.names = FALSE))
  path <- tempfile(fileext = ".csv")
  writeLines(c(lines[1], rep_len(lines[-1], count)), path)
  path
}

spreads <- function(count) {
  data.frame(g_sd = seq(0.4, 0.8, length.out = count))
}

# Calls ----------------------------------------------------------------------------------------------------------------

# The left of each formula is made first, and is `x` in the call on the right.
calls <- list(
  "make_ipm, full kernel" = heavy_tailed(12000) ~ make_ipm(x),
  "make_ipm, many steps" = crowded(3000) ~ make_ipm(x, iterations = 5e4),
  "make_ipm, environment" = varying(1000) ~ make_ipm(x, iterations = 1e5),
  "make_ipm, left to R" = plant(1500, growth = quote(sapply(z_2 - z_1, dnorm))) ~ make_ipm(x),
  "sub-kernel as a matrix" = built(plant(20000)) ~ sum(x$sub_kernels$P),
  "make_iter_kernel" = built(plant(12000)) ~ make_iter_kernel(x),
  "mat_power" = diag(1000) ~ mat_power(x, 2^30 - 1),
  "lambda" = built(plant(60000)) ~ lambda(x),
  "right_ev" = built(plant(60000)) ~ right_ev(x),
  "left_ev" = built(plant(60000)) ~ left_ev(x),
  "damping_ratio" = built(plant(40000)) ~ damping_ratio(x),
  "transient_indices" = built(plant(5000)) ~ transient_indices(x, iterations = 1e4),
  "life_table" = built(plant(3000)) ~ life_table(x, 1e6),
  "life_expectancy" = built(plant(40000)) ~ life_expectancy(x),
  "net_reproductive_rate" = built(plant(40000)) ~ net_reproductive_rate(x),
  "generation_length" = built(plant(40000)) ~ generation_length(x),
  "lifetime_reproduction" = built(plant(40000)) ~ lifetime_reproduction(x),
  "first_reproduction" = built(plant(40000)) ~ first_reproduction(x),
  "passage_time" = built(plant(40000)) ~ passage_time(x, 5),
  "kernel_sensitivity" = built(plant(8000)) ~ kernel_sensitivity(x),
  "kernel_elasticity" = built(plant(8000)) ~ kernel_elasticity(x),
  "parameter_sensitivity" = built(plant(20000)) ~ parameter_sensitivity(x),
  "parameter_sensitivity, differences" = built(plant(5000)) ~ parameter_sensitivity(x, function(ipm) lambda(ipm)),
  "parameter_sensitivity, stochastic" = make_ipm(varying(500), iterations = 5000) ~ parameter_sensitivity(x),
  "vital_rate_sensitivity" = built(plant(30000)) ~ vital_rate_sensitivity(x, "s"),
  "ltre" = list(built(plant(20000)), built(plant(20000, shift = 0.1))) ~ ltre(x[[1]], x[[2]], "kernel"),
  "sweep_parameters, many rows" = plant(100) ~ sweep_parameters(x, spreads(2e6)),
  "sweep_parameters, fine mesh" = plant(5000) ~ sweep_parameters(x, spreads(1e4)),
  "sweep_parameters, in R" = plant(1000) ~ sweep_parameters(x, spreads(1e4), function(ipm) lambda(ipm)),
  "find_threshold" = plant(20000) ~ find_threshold(x, "f0", c(-4, 0)),
  "simulate, many replicates" = varying(200) ~ simulate(x, 1e5),
  "simulate, fine mesh" = varying(10000) ~ simulate(x, 10, iterations = 1000),
  "simulate, individuals" = plant(200) ~ simulate(x, 1e5, from = rep(50, 200), demographic = TRUE),
  "confint, delta" = plant(20000) ~ confint(x, se = c(g_sd = 0.01)),
  "confint, draws" = plant(500) ~ confint(x, method = "draws", n = 1e6, se = c(g_sd = 0.01)),
  "confint, bootstrap" = fit(census(20000)) ~ confint(x, method = "bootstrap", n = 1e4),
  "parameter_draws" = plant(100) ~ parameter_draws(x, 3e7, c(g_sd = 0.01, f0 = 0.1)),
  "find_equilibrium" = crowded(10000) ~ find_equilibrium(x),
  "invasion_fitness" = crowded(1000) ~ invasion_fitness(x, "g0", seq(0.8, 1.2, length.out = 300)),
  "find_ess" = crowded(2000) ~ find_ess(x, "g0", c(0.8, 1.2), points = 500),
  "spread_speed" = built(plant(30000)) ~ spread_speed(x, list(F = function(s) exp(s^2))),
  "check_ipm" = plant(30000) ~ check_ipm(x),
  "check_ipm, stochastic" = varying(200) ~ check_ipm(x, iterations = 1e5),
  "refine_mesh" = plant(30000) ~ refine_mesh(x),
  "make_ipm_report" = built(plant(30000)) ~ make_ipm_report(x, tempfile(fileext = ".Rmd")),
  "read_census" = census_file(1e7) ~ read_census(x),
  "fit_vital_rates" = census(1e6) ~ fit(x)
)

# Timing ---------------------------------------------------------------------------------------------------------------

now <- function() {
  as.numeric(Sys.time())
}

small_lambda <- function() {
  lambda(make_ipm(plant(100)))
}

# The child's part. It makes the file `flag` as the call begins.
run_until_interrupted <- function(call, flag, expected) {
  x <- eval(call[[2]])
  outcome <- tryCatch(
    {
      file.create(flag)
      eval(call[[3]], list(x = x))
      # A signal that came during the call may still be waiting.
      Sys.sleep(0)
      list(note = "ended before the signal")
    },
    interrupt = function(condition) list(answered = now())
  )
  c(outcome, is_usable = identical(small_lambda(), expected))
}

# NULL if the child is still at work.
collect <- function(child, seconds) {
  suppressWarnings(parallel::mccollect(child, wait = FALSE, timeout = seconds))
}

time_interrupt <- function(call, expected) {
  flag <- tempfile()
  child <- parallel::mcparallel(suppressWarnings(suppressMessages(run_until_interrupted(call, flag, expected))))
  result <- NULL
  while (is.null(result) && !file.exists(flag)) {
    result <- collect(child, 0.02)
  }
  if (is.null(result)) {
    result <- collect(child, seconds_before_signal)
  }
  sent <- now()
  if (is.null(result)) {
    tools::pskill(child$pid, tools::SIGINT)
    result <- collect(child, seconds_of_patience)
  }
  if (is.null(result)) {
    tools::pskill(child$pid, tools::SIGKILL)
    collect(child, seconds_of_patience)
    return(sprintf("%7s", paste(">", seconds_of_patience)))
  }
  describe(result[[1]], sent)
}

describe <- function(outcome, sent) {
  if (is.null(outcome)) {
    "R crashed"
  } else if (inherits(outcome, "try-error")) {
    paste("failed:", conditionMessage(attr(outcome, "condition")))
  } else if (is.null(outcome$answered)) {
    outcome$note
  } else {
    sprintf("%7.2f  %s", outcome$answered - sent, if (outcome$is_usable) "yes" else "NO")
  }
}

pattern <- c(commandArgs(trailingOnly = TRUE), "")[1]
expected <- small_lambda()
cat(sprintf("%-36s %7s  %s\n", "Call", "Seconds", "Usable"))
for (name in grep(pattern, names(calls), value = TRUE)) {
  cat(sprintf("%-36s %s\n", name, time_interrupt(calls[[name]], expected)))
}
