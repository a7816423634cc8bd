#' Predict one part of a regression
#'
#' Gives the mean, the spread or another part of a fitted regression in one way for every class of fit, for a typical
#' group or for a group with effects that you choose. In a vital rate it is compiled, as [predict()] is.
#'
#' @section Fits that can be read:
#' Each has the parts `"mean"`, `"location"` and `"link"`, unless the list says otherwise.
#'
#' * stats and MASS: `lm()`, `glm()`, `glm.nb()` and `nls()`.
#' * nlme: `gls()` and `lme()`.
#' * mgcv and gamm4: `gam()`, `bam()`, and the `$gam` of `gamm()` and `gamm4()`. The family `gaulss()` adds `"sd"`. The
#'   family `shash()` adds `"scale"`, `"skew"` and `"tail"`, and has no `"mean"`.
#' * lme4: `lmer()`, `glmer()` and `glmer.nb()`.
#' * glmmTMB: any fit without smooths or reduced rank. It adds `"zero"`, `"dispersion"`, and `"sd"` if it is normal.
#' * rstanarm: `stan_lm()`, `stan_glm()`, `stan_lmer()` and `stan_glmer()`.
#' * brms: linear predictors, with group effects. It adds `"zero"`, `"dispersion"` and `"sd"`, where those have
#'   formulas.
#'
#' Each fit is read once, and the reading is checked against the package's own predictions. Its numbers are then
#' parameters of the model that holds it, named like `fit[size]`, `fit[zi~size]`, `fit[year=2003]` for the effect of a
#' group, and `fit[size|year=2003]` for a random slope. If a vital rate calls [sigma()], `fit[sigma]` is one too. The
#' effects of a term with more than 500 of them, such as those of individuals, stay as they were estimated.
#'
#' A Bayesian fit predicts at the posterior mean of its coefficients, here and with `predict()` in a vital rate. Any
#' other fit still predicts in a vital rate, by its own method, and [confint()][confint.ipmr_ipm] names it as held
#' fixed.
#'
#' The `$gam` of `gamm()` and `gamm4()` has none of the effects in their argument `random`, so it is for a typical
#' group. To have years of their own or new ones, fit `s(year, bs = "re")`.
#'
#' An offset that was given as an argument counts here, though `predict()` of mgcv and lme4 leaves it out.
#'
#' @param fit A fitted regression.
#' @param newdata A data frame. A column such as `effect_year` gives the intercept of the term `(1 | year)` in place of
#'   a year, and `effect_size_year` its slope. Those of glmmTMB's other predictors are like `effect_zi_year`.
#' @param part `"mean"` is the expected response, allowing for zero inflation and truncation. `"location"` is the
#'   inverse link of the first linear predictor, and `"link"` is that predictor. The others are listed below.
#' @param typical The names of grouping factors whose effects are zero. `newdata` need not have them.
#' @param allow.new.levels If `TRUE`, a group that the fit has not seen has an effect of zero.
#' @returns A number for each row of `newdata`.
#' @seealso [as_proto_ipm()][as_proto_ipm.ipmrs_vital_rates], which writes these calls for a census.
#' @examplesIf requireNamespace("mgcv", quietly = TRUE)
#' set.seed(1)
#' plants <- data.frame(size = rnorm(400, 2), year = gl(8, 50))
#' plants$surv <- rbinom(400, 1, plogis(-1 + 0.8 * plants$size + rnorm(8)[plants$year]))
#' fit <- mgcv::gam(surv ~ size + s(year, bs = "re"), binomial, plants)
#' predict_rate(fit, data.frame(size = 1:3, year = 4))
#' predict_rate(fit, data.frame(size = 1:3), typical = "year")
#' predict_rate(fit, data.frame(size = 1:3, effect_year = -0.5))
#' @export
predict_rate <- function(fit, newdata, part = "mean", typical = NULL, allow.new.levels = FALSE) {
  form <- read_fit(required(fit))
  if (is.null(form$outputs)) {
    abort_ipm(
      c(
        "{.fn predict_rate} cannot read a {.arg fit} of class {.cls {class(fit)[1]}}.",
        i = "Its help page lists the fits that it can. Use {.fn predict} for others."
      ),
      class = "unread_fit"
    )
  }
  if (!is.data.frame(required(newdata))) {
    abort_ipm("{.arg newdata} must be a data frame.", class = "bad_argument")
  }
  ask <- rate_ask(form, as.character(names(newdata)), part, typical, allow.new.levels)
  form_output(form, fit_numbers(fit)$values, newdata, ask)
}

rate_parts <- c("mean", "location", "link", "sd", "scale", "skew", "tail", "zero", "dispersion")

rate_ask <- function(form, columns, part = "mean", typical = NULL, allow.new.levels = FALSE) {
  check_choice(part, intersect(rate_parts, names(form$outputs)), "part")
  effects <- form_effects(form)
  unknown <- c(
    setdiff(check_strings(typical %||% character(), "typical"), unlist(lapply(effects, `[[`, "groups"))),
    setdiff(columns[startsWith(columns, "effect_")], c(unlist(lapply(effects, `[[`, "given")), form$covariates))
  )
  if (length(unknown) > 0L) {
    abort_ipm(
      c(
        "The fit has no random effect for {.field {unknown}}.",
        i = if (length(effects) > 0L) "Its effects are {.field {unlist(lapply(effects, `[[`, 'given'))}}."
      ),
      class = "unknown_name"
    )
  }
  keeps <- function(piece) is_given_effect(piece, columns) || !any(piece$groups %in% typical)
  new_ask(part, keeps, check_flag(allow.new.levels, "allow.new.levels"), counts_offset = TRUE)
}

# A fit whose numbers were set, where its package's own method would not follow them.
#' @export
predict.ipmrs_set_fit <- function(object, newdata, ...) {
  reader <- fit_reader(check_format(object))
  if (reader$follows) {
    return(NextMethod())
  }
  form <- read_fit(object)
  ask <- if (!missing(newdata)) unless_declined(prediction_ask(reader, form, predict_arguments(reader, list(...))))
  if (is.null(ask) || is.null(form$outputs[[ask$output]])) {
    return(unread_prediction(object, NextMethod()))
  }
  # glmmTMB only warns of a new level.
  ask$allows_new <- ask$allows_new || inherits(object, "glmmTMB")
  values <- form_output(form, fit_numbers(object)$values, as.data.frame(newdata), ask)
  if (inherits(object, "brmsfit")) cbind(Estimate = values) else values
}

unread_prediction <- function(fit, own) {
  if (!identical(fit_numbers(fit)$values, fit_numbers(as_fitted(fit))$values)) {
    abort_ipm(
      c(
        "With these arguments, {.fn predict} of a {.cls {class(fit)[2]}} would ignore the coefficients that were set.",
        i = "Ask for one number for each row of {.arg newdata}, or use {.fn predict_rate}."
      ),
      class = "unread_fit"
    )
  }
  own
}

#' @importFrom stats predict sigma
#' @export
sigma.ipmrs_set_fit <- function(object, ...) {
  attr(check_format(object), "ipmrs_sigma") %||% NextMethod()
}
