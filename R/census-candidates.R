# Compares the candidates for a rate by AIC, where their likelihoods allow it.

model_aic <- function(model) {
  as.double(c(catch_error(stats::AIC(model)), NA)[[1L]])
}

compare_models <- function(options, models, name, data) {
  families <- vapply(options, `[[`, "", "family")
  check_comparable(name, likelihood_faults(models, families))
  slopes <- vapply(options, function(option) sum(rep_len(eval(option$scale$slope, data, baseenv()), nrow(data))), 0)
  table <- data.frame(
    rate = name, model = vapply(options, option_label, ""), family = families,
    n = vapply(models, function(model) as.double(stats::nobs(model)), 0),
    df = vapply(models, function(model) as.double(attr(stats::logLik(model), "df")), 0),
    AIC = vapply(models, model_aic, 0) - 2 * slopes
  )
  check_comparable(name, c(
    "they have different responses" = length(unique(lapply(options, function(option) option$scale$original))) > 1L,
    "some are for counts and some are not" = length(unique(families %in% c("binomial", names(count_bases)))) > 1L,
    "they were fitted to different rows" = length(unique(c(table$n, if (any(slopes != 0)) nrow(data)))) > 1L,
    "one has no finite AIC" = !all(is.finite(table$AIC))
  ))
  table$delta <- table$AIC - min(table$AIC)
  table$chosen <- seq_along(models) == which.min(table$AIC)
  table
}

likelihood_faults <- function(models, families) {
  kinds <- vapply(models, ask_reader, "", "likelihood")
  is_marginal <- kinds == "ml" & lengths(lapply(models, function(model) fit_numbers(model)$effects)) > 0L
  c(
    "one was fitted by REML, not by maximum likelihood" = any(kinds == "reml"),
    "with nAGQ above 1, lme4 leaves a constant out of the likelihood" =
      any(kinds == "quadrature") && length(unique(paste(kinds, families))) > 1L,
    "mgcv's AIC is conditional on the random effects, and another's is not" =
      any(kinds == "conditional") && any(is_marginal),
    "one has no likelihood" = any(kinds == "none")
  )
}

check_comparable <- function(name, faults) {
  if (any(faults)) {
    abort_ipm(
      c("The candidates for {.var {name}} cannot be compared: {names(which(faults))}.", i = "Choose one yourself."),
      class = "bad_candidates"
    )
  }
}
