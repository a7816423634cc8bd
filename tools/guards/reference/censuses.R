# The regressions on each census, and the two models that are fitted to one: iceplant and hypericum.

shared_census <- function(name, ...) {
  quietly(read_census(shared_file("reference", "data", paste0(name, ".csv")), ...))
}

# Regressions ----------------------------------------------------------------------------------------------------------

# The package has the size in a column `size`, whatever the file calls it.
coefficient_name <- function(term) {
  term <- sub("log_size|rtcr", "size", term)
  switch(term, "1" = "(Intercept)", "size^2" = "I(size^2)", term)
}

regression_coefficient <- function(regression, term) {
  model <- regression$model
  switch(as.character(term),
    theta = model$theta,
    sd0 = stats::sigma(model),
    delta = stats::coef(model$modelStruct$varStruct, unconstrained = FALSE),
    stats::coef(model)[[coefficient_name(term)]]
  )
}

regression_quantities <- list(
  coef = regression_coefficient,
  coef_se = function(regression, term) sqrt(diag(stats::vcov(regression$model)))[[coefficient_name(term)]],
  sigma = function(regression) stats::sigma(regression$model),
  aic = function(regression) regression$summary$AIC,
  n_obs = function(regression) regression$summary$n
)

# `arguments` are those of `fit_vital_rates()`. Each of the `alternatives` replaces some, and is named after its rate.
register_regressions <- function(model, arguments, alternatives = list()) {
  force(arguments)
  build <- function(settings) {
    changes <- alternatives[[settings$fit]]
    rate <- if (is.null(changes)) settings$fit else sub("_.*", "", settings$fit)
    fit <- do.call(fit_vital_rates, replace(arguments, names(changes), changes))
    models <- c(fit[c("survival", "growth")], fit$fecundity, fit$clonal, list(clone_size = fit$offspring_size$clonal))
    list(model = models[[rate]], summary = fit$table[fit$table$rate == rate, ])
  }
  register(model, list(fit = NULL), build, regression_quantities)
}

for (name in c("succisa", "succisa2")) {
  register_regressions(name, list(
    census = shared_census(name), survival = surv ~ size, growth = sizeNext ~ size,
    clonal = list(cloning = cloning ~ size), offspring_size = list(clonal = sizeNext ~ size)
  ))
}

register_regressions("cryptantha", list(
  census = shared_census("cryptantha"), survival = surv ~ log(size) + prec, growth = sizeNext ~ log(size) + prec,
  family = list(growth = "poisson")
))

register_regressions("hypericum_cov", list(
  census = shared_census("hypericum_cov"), survival = surv ~ size + cov, growth = sizeNext ~ size + cov
))

register_regressions("silwood", list(
  census = shared_census("silwood", size = "rtcr", sizeNext = "rtcrNext"),
  survival = surv ~ log(size), growth = log(sizeNext) ~ log(size),
  fecundity = list(flowering = flowered ~ log(size)), fatal = TRUE
))

# A model's parameters from a fit's coefficients, named like `s0`, `s1` and `s2`.
numbered_coefficients <- function(model, prefix) {
  coefficients <- stats::coef(model)
  stats::setNames(as.list(coefficients), paste0(prefix, seq_along(coefficients) - 1L))
}

# The parameters that iceplant and hypericum have in common.
fitted_parameters <- function(fit) {
  recruits <- fit$offspring_size$sexual
  c(
    numbered_coefficients(fit$survival, "s"), numbered_coefficients(fit$growth, "g"),
    numbered_coefficients(fit$fecundity[[1L]], "f"), numbered_coefficients(fit$fecundity[[2L]], "b"),
    numbered_coefficients(recruits, "c"), c_sd = stats::sigma(recruits)
  )
}

register_parameters <- function(model, settings) {
  register(model, list(), function(none) settings, list(parameter = function(settings, par) settings[[par]]))
}

# iceplant -------------------------------------------------------------------------------------------------------------

iceplant <- shared_census("iceplant", size = "log_size", sizeNext = "log_size_next")

iceplant_arguments <- list(
  census = iceplant, survival = surv ~ size, growth = sizeNext ~ size,
  fecundity = list(flowering = repro ~ size, flowers = flower_n ~ size, p_r = "observed")
)

register_regressions("iceplant", iceplant_arguments, list(
  survival_0 = list(survival = surv ~ 1),
  survival_2 = list(survival = surv ~ size + I(size^2)),
  growth_0 = list(growth = sizeNext ~ 1),
  growth_2 = list(growth = sizeNext ~ size + I(size^2)),
  growth_varexp = list(variance = list(growth = ~size)),
  flowers_negbin = list(family = list(flowers = "negbin"))
))

iceplant_fit <- quietly(do.call(fit_vital_rates, iceplant_arguments))
iceplant_bounds <- 1.2 * range(iceplant$size, iceplant$sizeNext, na.rm = TRUE)

# The source divides the growth residuals' sum of squares by n - 1, where the package's own model has n - 2.
iceplant_settings <- c(
  mesh_settings(iceplant_bounds[1L], iceplant_bounds[2L], 100, "truncate"), fitted_parameters(iceplant_fit),
  g_sd = stats::sd(stats::residuals(iceplant_fit$growth)), p_r = iceplant_fit$fecundity$p_r
)

iceplant_kernels <- list(
  P = survival_and_growth,
  F = with_rates(box1_kernels$F, recruits = plogis(f0 + f1 * z_1) * exp(b0 + b1 * z_1) * p_r)
)

register_parameters("iceplant", iceplant_settings)
register_linear("iceplant", iceplant_settings, function(settings) write_model(iceplant_kernels, settings))

write_iceplant_from_census <- function(settings) {
  as_proto_ipm(iceplant_fit, c(settings$L, settings$U, settings$m), settings$evict)
}

# By default the package counts every estimate's variance, so those that the reference holds fixed are set to zero.
iceplant_interval <- function(model, sources) {
  parameters(model) <- list(growth_sd = iceplant_settings$g_sd)
  p_r <- iceplant_settings$p_r
  errors <- switch(sources,
    coefficients = c(growth_sd = 0, recruit_size_sd = 0, p_r = 0, "recruit_size_mod[(Intercept)]" = 0),
    all = c(
      growth_sd = iceplant_settings$g_sd / sqrt(2 * stats::df.residual(iceplant_fit$growth)),
      p_r = sqrt(p_r * (1 - p_r) / sum(iceplant$flower_n, na.rm = TRUE))
    ),
    stop("unknown sources: ", sources)
  )
  confint(model, se = errors)
}

# The error of a standard deviation, by the delta method from that of the variance. The resamples have heavy tails.
bootstrap_se <- function(model, resamples = 500) {
  interval <- confint(model, method = "bootstrap", n = resamples, seed = 1)
  squares <- (attr(interval, "draws") - mean(attr(interval, "draws")))^2
  simulated(attr(interval, "se"), stats::sd(squares) / sqrt(resamples) / (2 * attr(interval, "se")))
}

register("iceplant", iceplant_settings, write_iceplant_from_census, list(
  lambda_se = function(model, sources) {
    if (sources == "bootstrap") bootstrap_se(model) else attr(iceplant_interval(model, sources), "se")
  },
  lambda_var_part = function(model, fit) {
    parts <- attr(iceplant_interval(model, "coefficients"), "variance")
    parts$variance[parts$source == paste0(fit, "_mod")]
  }
))

# hypericum ------------------------------------------------------------------------------------------------------------

# The other plants without a size are not recruits, but adults that were found late.
hypericum <- subset(shared_census("hypericum"), !is.na(size) | ontogenyNext == 1)

hypericum_arguments <- list(
  census = hypericum, survival = surv ~ size + I(size^2), growth = sizeNext ~ size,
  fecundity = list(flowering = fec0 ~ size, fruits = fec1 ~ size)
)

register_regressions("hypericum", hypericum_arguments, list(
  survival_0 = list(survival = surv ~ 1),
  survival_1 = list(survival = surv ~ size),
  growth_0 = list(growth = sizeNext ~ 1),
  growth_2 = list(growth = sizeNext ~ size + I(size^2))
))

hypericum_fit <- quietly(do.call(fit_vital_rates, hypericum_arguments))

hypericum_settings <- c(
  mesh_settings(0, 80, 100, "truncate"), fitted_parameters(hypericum_fit), g_sd = stats::sigma(hypericum_fit$growth),
  n_seed = 13.78, p_est = 0.001336, s_sdl = 0.14, p_bank = 0.08234528, p_stay = 0.672, states = "all"
)

write_hypericum <- function(settings) {
  # The treatment "tails" brings in the cell width itself.
  sized <- if (settings$evict == "tails") quote(next_size) else quote(next_size * d_z)
  seeds <- quote(plogis(f0 + f1 * z_1) * exp(b0 + b1 * z_1) * n_seed)
  seedling_size <- quote(dnorm(z_2, c0, c_sd))
  plants <- list(
    P = sub_kernel(s * !!sized, s = plogis(s0 + s1 * z_1 + s2 * z_1^2), next_size = dnorm(z_2, g0 + g1 * z_1, g_sd)),
    F = sub_kernel(seeds * (1 - p_bank) * p_est * s_sdl * !!sized, seeds = !!seeds, next_size = !!seedling_size)
  )
  bank <- list(
    P_stay = sub_kernel(p_stay, from = "bank", to = "bank"),
    P_leave = sub_kernel((1 - p_stay) * p_est * s_sdl * !!sized, next_size = !!seedling_size, from = "bank"),
    F_bank = sub_kernel(seeds * p_bank, seeds = !!seeds, to = "bank")
  )
  kernels <- switch(settings$states, all = c(plants, bank), plants_only = plants)
  write_model(kernels, settings, c("general", "di", "det"))
}

register_parameters("hypericum", hypericum_settings)
register_linear("hypericum", hypericum_settings, write_hypericum)
