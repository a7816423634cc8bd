# The spread around the mean of a census's regression.

spread_names <- c(gaussian = "sd", Gamma = "shape", negbin = "theta")

# Adds the plain numbers that give the `spread`, named by their suffixes, with their `errors` and any posterior `draws`.
# Where the fit itself predicts a standard deviation for each individual, it `predicts_sd` instead.
with_spread <- function(rate) {
  if (rate$option$family == "t" && rate$is_size && !is_read(rate$model, "tail")) {
    return(replace(rate, "spread", list(t_spread(rate))))
  }
  with_single_spread(rate, rate$option$family)
}

with_single_spread <- function(rate, family) {
  is_needed <- rate$is_size || rate$option$scale$is_transformed
  if (!family %in% if (is_needed) names(spread_names) else "negbin") {
    return(rate)
  }
  if (has_varying_spread(rate$model)) {
    needs_sd <- all(is_needed, family != "negbin")
    if (needs_sd && !is_read(rate$model, "sd")) abort_variance(rate$name)
    return(replace(rate, "predicts_sd", needs_sd))
  }
  spread <- if (is.null(variance_structure(rate$model))) constant_spread(rate) else varying_spread(rate)
  if (!all(spread$values[[1L]] > 1e-10, is.finite(spread$values))) {
    abort_ipm(
      c("{.var {rate$name}} has no standard deviation around its mean.", i = "Give it as {.code c(mean = , sd = )}."),
      class = "too_few_rows"
    )
  }
  rate$spread <- spread$values
  rate$sd_form <- spread$form
  rate$errors <- stats::setNames(as.double(spread$errors), sprintf("%s_%s", rate$name, names(spread$errors)))
  rate$draws <- spread$draws
  rate
}

# The numbers of Student's t that a fit holds beside its coefficients. glmmTMB predicts the scale.
t_spread <- function(rate) {
  model <- rate$model
  if (inherits(model, "gam")) {
    return(stats::setNames(model$family$getTheta(TRUE), c("tail", "scale")) * c(1, 1 / sqrt(common_weight(rate))))
  }
  if (!inherits(model, "glmmTMB")) {
    abort_variance(rate$name)
  }
  c(tail = unname(glmmTMB::family_params(model)))
}

has_varying_spread <- function(model) {
  if (inherits(model, "glmmTMB")) {
    return(length(all.vars(model$modelInfo$allForm$dispformula)) > 0L)
  }
  inherits(model, c("gam", "brmsfit")) && isTRUE(read_fit(model)$has_varying_spread)
}

variance_structure <- function(model) {
  if (inherits(model, c("gls", "lme"))) model$modelStruct$varStruct
}

constant_spread <- function(rate) {
  name <- spread_names[[rate$option$family]]
  spread <- catch_error(ask_reader(rate$model, "spread"))
  if (length(spread$value) != 1L) {
    abort_variance(rate$name)
  }
  scale <- switch(name, sd = 1 / sqrt(common_weight(rate)), shape = common_weight(rate), theta = 1)
  named <- function(value) stats::setNames(scale * as.double(value), name[length(value) > 0L])
  draws <- if (!is.null(spread$draws)) matrix(spread$draws, dimnames = list(NULL, paste0(rate$name, "_", name)))
  list(values = named(spread$value), errors = named(spread$error), draws = draws)
}

# A fit's own spread is that of a row whose weight is one.
common_weight <- function(rate) {
  weights <- unique(stats::na.omit(as.vector(catch_error(ask_reader(rate$model, "weights")))))
  if (sum(weights > 0) > 1L) {
    abort_ipm(
      c(
        "The model for {.var {rate$name}} has weights, so it has no single standard deviation around its mean.",
        i = "Say how it changes with size: by {.arg variance}, {.fn nlme::varExp}, {.fn mgcv::gaulss} or glmmTMB's
             {.arg dispformula}."
      ),
      class = "bad_family"
    )
  }
  c(weights[weights > 0], 1)[1L]
}

abort_variance <- function(name) {
  abort_ipm(
    c(
      "The variance of the model for {.var {name}} cannot be read.",
      i = "It must be constant, a normal's own predictor, or from {.fn nlme::varExp} or {.fn nlme::varPower} of size."
    ),
    class = "bad_family"
  )
}

varying_spread <- function(rate) {
  structure <- variance_structure(rate$model)
  sd <- stats::sigma(rate$model)
  term <- without_wrappers(stats::formula(structure)[[2L]])
  if (!inherits(structure, c("varExp", "varPower")) || !identical(all.vars(term), "size")) {
    abort_variance(rate$name)
  }
  # Measured from the mean of the term, the two numbers are estimated almost independently.
  covariate <- nlme::getCovariate(structure)
  if (inherits(structure, "varPower")) {
    term <- bquote(log(abs(.(term))))
    covariate <- log(abs(covariate))
  }
  slope <- unname(stats::coef(structure, unconstrained = FALSE))
  centre <- mean(covariate)
  values <- c(sd = sd * exp(slope * centre), sd_slope = slope)
  errors <- c(sd = values[["sd"]], sd_slope = 1 / stats::sd(covariate)) / sqrt(2 * length(covariate))
  list(values = values, errors = errors, form = list(term = term, centre = centre))
}
