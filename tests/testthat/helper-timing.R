# A plant whose rates may differ between seasons and years, and its kernels as plain matrices.

timed_z <- -3 + (seq_len(24) - 0.5) * 0.375
timed_start <- 40 * dnorm(timed_z, 0.5, 0.8) * 0.375
timed_values <- list(s = 0.4, g = 0.6, b = 0.7, a = 0.004, k_wet = 0.9, k_dry = -0.2, k_cold = 0.3)
timed_seasons <- c("wet", "dry", "cold")

# `shift` is added to the predictors of survival and births, and `crowd` lowers the second. Both are quoted.
timed_plant <- function(shift = 0, crowd = 0, indices = list(), type = c("di", "det"), values = timed_values,
                        breeding = indices) {
  names <- vapply(c("P", "F"), function(name) paste(c(name, names(indices)), collapse = "_"), "", USE.NAMES = FALSE)
  add <- function(model, name, formula, indices, ...) {
    define_kernel(
      model, name, !!formula, "CC", ..., data_list = values, states = list("z"),
      uses_par_sets = length(indices) > 0L, par_set_indices = indices
    )
  }
  do.call(init_ipm, as.list(c("simple", type))) %>%
    add(names[1L], quote(alive * dnorm(z_2, 1 + g * z_1, 0.7)), indices, alive = plogis(s + 0.3 * z_1 + !!shift)) %>%
    add(names[2L], bquote(b * exp(0.2 * z_1 + .(shift) / 2 - a * .(crowd)) * dnorm(z_2, 0, 0.7)), breeding) %>%
    define_impl(make_impl_args_list(names, rep("midpoint", 2L), rep("z", 2L), rep("z", 2L))) %>%
    define_domains(z = c(-3, 6, 24)) %>%
    define_pop_state(n_z = timed_start)
}

timed_kernels <- function(shift = 0, crowd = 0, values = timed_values) {
  with(values, list(
    P = 0.375 * outer(timed_z, timed_z, function(to, z) plogis(s + 0.3 * z + shift) * dnorm(to, 1 + g * z, 0.7)),
    F = 0.375 * outer(dnorm(timed_z, 0, 0.7), b * exp(0.2 * timed_z + shift / 2 - a * crowd))
  ))
}

# The largest eigenvalue of a step's Jacobian, by central differences.
plain_stability <- function(step, at) {
  slope <- function(cell) (step(replace(at, cell, at[cell] + 1e-5)) - step(replace(at, cell, at[cell] - 1e-5))) / 2e-5
  plain_radius(vapply(seq_along(at), slope, at))
}

# The derivatives of `measure(values)` by some of them.
plain_slopes <- function(measure, names, values = timed_values) {
  at <- function(name, by) measure(replace(values, name, values[[name]] + by))
  vapply(names, function(name) (at(name, 1e-6) - at(name, -1e-6)) / 2e-6, 0, USE.NAMES = FALSE)
}

slopes_of <- function(ipm, names, ...) {
  found <- parameter_sensitivity(ipm, parameters = names, ...)
  found$sensitivity[match(names, found$parameter)]
}

sizes_of <- function(model, steps, ...) {
  unname(colSums(make_ipm(model, iterations = steps, normalize_pop_size = FALSE, ...)$pop_state$n_z))
}

# Counts without noise give back the values that made them, and the likelihood has the gradient of its differences.
expect_fit_to_sizes <- function(model, sizes, names, ...) {
  counts <- data.frame(time = seq_along(sizes) - 1L, count = round(sizes))
  truth <- unlist(timed_values[names])
  fit <- suppressMessages(fit_ipm(model, counts, names, start = 0.9 * truth, starts = 1, seed = 1, ...))
  expect_equal(unname(coef(fit)[names] / truth), rep(1, length(names)), tolerance = 0.05)
  fit
}
