# What each class of fit needs from `newdata`, and how it predicts. A describer declines unless the prediction works
# row by row, and otherwise returns those of these that the fit has:
#
# * `family`;
# * `inverse_link`: an expression in `eta` that gives the requested response;
# * `coefficients`;
# * `symbolic`: a function that gives the linear predictor as an expression, or declines;
# * `design`: a function of `newdata` that gives the design matrix;
# * `estimates_effects`: whether predict() estimates the random effects again, given the coefficients.

describe_lm_fit <- function(fit, request) {
  terms <- terms_without_response(fit$terms)
  variables <- row_wise_variables(terms, request)
  offsets <- row_wise_offsets(terms, fit$call$offset, request)
  kept <- which(!is.na(fit$coefficients))
  fixed <- list(terms = terms, levels = fit$xlevels, contrasts = fit$contrasts, kept = kept)
  family <- fit[["family"]]
  list(
    family = family,
    inverse_link = inverse_link_expression(family),
    coefficients = fit$coefficients[kept],
    symbolic = function() symbolic_linear_predictor(fixed, variables, offsets, request),
    design = fixed_effects_design(fixed, fit$coefficients[kept], request)
  )
}

describe_nls_fit <- function(fit, request) {
  coefficients <- or_decline(stats::coef(fit))
  curve <- or_decline(stats::formula(fit)[[3]])
  env <- or_decline(fit$m$getEnv())
  # As in predict(), a column hides a parameter of the same name.
  parameters <- stats::setNames(lapply(seq_along(coefficients), coefficient_reference), names(coefficients))
  parameters <- parameters[!names(parameters) %in% names(request$columns)]
  called <- called_function(curve, env)
  if (inherits(called, "selfStart") && identical(environment(called), asNamespace("stats"))) {
    # These curves work row by row, but the compiler cannot follow the code of their gradients.
    inputs <- Filter(function(input) !toString(input) %in% names(parameters), as.list(curve)[-1L])
    lapply(inputs, compiled_variable, request, env)
    return(list())
  }
  compiled_variable(curve, request, env)
  symbolic <- function() compiled_variable(replace_variables(curve, parameters), request, env)$code
  list(inverse_link = quote(eta), coefficients = coefficients, symbolic = symbolic)
}

describe_loess_fit <- function(fit, request) {
  row_wise_variables(terms_without_response(fit$terms), request, has_fixed_levels = FALSE)
  list()
}

# mgcv -----------------------------------------------------------------------------------------------------------------

describe_gam_fit <- function(fit, request) {
  family <- fit$family
  decline_unless(!is.list(fit$formula) && !inherits(family, "general.family"))
  # A discrete bam() rounds the new data to a grid that depends on all of its rows.
  decline_unless(is.null(fit$dinfo) || inherits(fit, "bam") && isFALSE(request$arguments[["discrete"]]))
  has_own_response <- !is.null(family[["predict"]])
  decline_unless(!has_own_response || request$type == "link" || startsWith(tolower(family$family), "zero inflated"))
  row_wise_variables(terms_without_response(fit$pterms), request)
  for (smooth in fit$smooth) {
    check_smooth_is_row_wise(smooth, request)
  }
  list(
    family = family,
    inverse_link = if (!has_own_response) inverse_link_expression(family),
    coefficients = fit$coefficients,
    design = gam_design(fit, request)
  )
}

# A smooth evaluates its covariates from their text, so nothing in them is frozen.
check_smooth_is_row_wise <- function(smooth, request) {
  for (basis in c(list(smooth), smooth[["margin"]])) {
    decline_unless(exists(paste0("Predict.matrix.", class(basis)[[1]]), asNamespace("mgcv"), inherits = FALSE))
  }
  for (covariate in c(smooth$term, setdiff(smooth$by, "NA"))) {
    row_wise_variable(or_decline(str2lang(covariate)), request, asNamespace("mgcv"), has_fixed_levels = FALSE)
  }
}

# lme4 -----------------------------------------------------------------------------------------------------------------

describe_lme4_fit <- function(fit, request) {
  terms <- terms_without_response(stats::terms(fit, fixed.only = TRUE))
  row_wise_variables(terms, request)
  row_wise_offsets(terms, NULL, request)
  check_lme4_effects_are_row_wise(fit, request)
  coefficients <- or_decline(lme4::fixef(fit))
  x <- or_decline(lme4::getME(fit, "X"))
  dropped <- attr(x, "col.dropped")
  fixed <- list(
    terms = terms,
    levels = or_decline(stats::.getXlevels(terms, stats::model.frame(fit))),
    contrasts = attr(x, "contrasts"),
    kept = setdiff(seq_len(ncol(x) + length(dropped)), dropped)
  )
  family <- or_decline(if (lme4::isGLMM(fit)) stats::family(fit))
  list(
    family = family,
    inverse_link = inverse_link_expression(family),
    coefficients = coefficients,
    design = fixed_effects_design(fixed, coefficients, request)
  )
}

check_lme4_effects_are_row_wise <- function(fit, request) {
  wanted <- request$arguments[["re.form"]]
  if (identical(wanted, NA)) {
    return()
  }
  terms <- terms_without_response(stats::terms(fit, random.only = TRUE))
  for (variable in prediction_variables(terms)) {
    if (is.null(wanted) || any(all.vars(variable) %in% all.vars(wanted))) {
      row_wise_variable(variable, request, environment(terms))
    }
  }
}

# glmmTMB --------------------------------------------------------------------------------------------------------------

describe_glmmtmb_fit <- function(fit, request) {
  check_glmmtmb_is_row_wise(fit, request)
  family <- or_decline(stats::family(fit))
  terms <- terms_without_response(stats::terms(fit))
  coefficients <- or_decline(glmmTMB::fixef(fit)$cond)
  x <- or_decline(stats::model.matrix(terms, fit$frame, contrasts.arg = fit$modelInfo$contrasts))
  fixed <- list(
    terms = terms,
    levels = or_decline(stats::.getXlevels(terms, fit$frame)),
    contrasts = attr(x, "contrasts"),
    kept = which(!is.na(coefficients))
  )
  may_have_new_level <- isTRUE(request$arguments[["allow.new.levels"]]) && !has_known_levels(fixed$levels, request)
  if (may_have_new_level || !identical(colnames(x), names(coefficients))) {
    return(list(family = family))
  }
  list(
    family = family,
    inverse_link = if (is_glmmtmb_mean(fit, request$type)) glmmtmb_inverse_links[[family$link]],
    coefficients = coefficients[fixed$kept],
    design = fixed_effects_design(fixed, coefficients[fixed$kept], request),
    estimates_effects = is.null(request$arguments[["re.form"]])
  )
}

# predict() evaluates the variables of all three formulas on the new data, and the call's `subset`, `weights` and
# `offset` too.
check_glmmtmb_is_row_wise <- function(fit, request) {
  decline_unless(is.null(fit$call$subset))
  terms <- terms_without_response(attr(fit$frame, "terms"))
  row_wise_variables(terms, request)
  for (extra in c(fit$call$weights, fit$call$offset)) {
    row_wise_variable(extra, request, environment(terms))
  }
  # Under a structured covariance, the effect of a new level can depend on which other levels are new.
  if (isTRUE(request$arguments[["allow.new.levels"]])) {
    blocks <- c(fit$modelInfo$reStruc$condReStruc, fit$modelInfo$reStruc$ziReStruc)
    decline_unless(all(vapply(blocks, function(block) isTRUE(names(block$blockCode) %in% c("us", "diag")), NA)))
  }
}

has_known_levels <- function(levels, request) {
  is_known <- function(name) isTRUE(as.character(request$columns[[name]]) %in% levels[[name]])
  all(vapply(names(levels), is_known, NA))
}

# Whether the requested prediction is the inverse link of the conditional model's linear predictor.
is_glmmtmb_mean <- function(fit, type) {
  plain_families <- c(
    "gaussian", "binomial", "betabinomial", "poisson", "nbinom1", "nbinom2", "compois", "genpois", "Gamma", "beta",
    "tweedie", "t"
  )
  inflation <- fit$modelInfo$allForm$ziformula
  is_conditional <- type == "conditional" || type == "response" && identical(inflation[[length(inflation)]], 0)
  is_conditional && stats::family(fit)$family %in% plain_families
}

# nlme -----------------------------------------------------------------------------------------------------------------

describe_gls_fit <- function(fit, request) {
  fixed <- nlme_fixed_effects(fit, fit$coefficients)
  variables <- row_wise_variables(fixed$terms, request, has_fixed_levels = all(lengths(fixed$levels) > 0))
  list(
    inverse_link = quote(eta),
    coefficients = fit$coefficients,
    symbolic = function() symbolic_linear_predictor(fixed, variables, list(), request),
    design = fixed_effects_design(fixed, fit$coefficients, request)
  )
}

# predict.lme() restores the levels of columns, but not those of `factor(column)`.
describe_lme_fit <- function(fit, request) {
  coefficients <- fit$coefficients$fixed
  fixed <- nlme_fixed_effects(fit, coefficients)
  row_wise_variables(fixed$terms, request, has_fixed_levels = FALSE)
  for (formula in lme_random_formulas(fit, request$arguments[["level"]])) {
    row_wise_variables(or_decline(stats::terms(formula)), request, has_fixed_levels = FALSE)
  }
  list(
    inverse_link = quote(eta),
    coefficients = coefficients,
    design = fixed_effects_design(fixed, coefficients, request)
  )
}

nlme_fixed_effects <- function(fit, coefficients) {
  decline_unless(!anyDuplicated(names(coefficients)))
  list(
    terms = terms_without_response(fit$terms),
    levels = lapply(fit$contrasts, rownames),
    contrasts = fit$contrasts,
    kept = names(coefficients)
  )
}

# The formulas of the effects and groups down to `level`. nlme stores the innermost level first.
lme_random_formulas <- function(fit, level) {
  n_levels <- fit$dims$Q
  level <- if (is.null(level)) n_levels else level
  decline_unless(is_number(n_levels) && level %in% 0:n_levels)
  if (level == 0) {
    return(list())
  }
  effects <- fit$modelStruct$reStruct[seq(n_levels - level + 1, n_levels)]
  or_decline(c(unlist(stats::formula(effects)), nlme::getGroupsFormula(effects)))
}
