# Reads the formulas of a census fit. An option is one way to fit a rate: its `formula` in the census's names, the
# `scale` of its response, the `columns` that it predicts from, and the `model` if the user has fitted it.

new_option <- function(step, name, census, is_size, shape = NULL) {
  step <- if (inherits(step, "gamm")) step$gam else step
  formula <- census_formula(step, census)
  model <- if (!inherits(step, "formula")) step
  if (is.null(model)) {
    check_powers(formula[[3L]], name)
  }
  used <- c(all.vars(formula[[3L]]), if (is.null(model)) unlist(lapply(shape, all.vars)), model_extras(model))
  if (inherits(model, "nls")) {
    used <- setdiff(used, names(stats::coef(model)))
  }
  needed <- c(if (is.null(model)) all.vars(formula[[2L]]), used)
  for (variable in setdiff(needed, names(census))) {
    check_formula_constant(variable, environment(formula), name, census)
  }
  option <- list(
    formula = formula, model = model,
    scale = if (is_size) size_scale(formula[[2L]], name) else response_scale(formula[[2L]]),
    columns = check_predictors(intersect(used, names(census)), name, census)
  )
  option$shape <- if (is.null(model)) shape
  option
}

# In a formula `^` crosses terms, so R reads `size^2` as `size`, and fits a straight line in silence.
check_powers <- function(term, name) {
  if (rlang::is_call(term, "^") && length(labels(stats::terms(stats::as.formula(call("~", term[[2L]]))))) == 1L) {
    abort_ipm(
      c(
        "In {.var {name}}, {.code {deparse1(term)}} does not mean a power, as it would outside a formula.",
        i = "Write {.code I({deparse1(term)})}."
      ),
      class = "bad_formula"
    )
  }
  if (rlang::is_call(term, c("+", "-", "*", ":", "(", "|", "||"))) {
    lapply(as.list(term)[-1L], check_powers, name)
  }
}

# Those of a rate that is planned, or the one that was chosen.
rate_options <- function(rate) {
  rate[["options"]] %||% if (!is.null(rate[["option"]])) list(rate[["option"]])
}

is_formula_option <- function(option) {
  is.null(option$model)
}

# The variables that a fit needs from outside its formula.
model_extras <- function(model) {
  if (!is.null(model)) {
    groups <- if (inherits(model, "lme")) c(unlist(stats::formula(model$modelStruct$reStruct)), lme_groups(model))
    own <- unlist(lapply(c(catch_error(stats::getCall(model)$offset), groups), all.vars))
    union(own, form_variables(read_fit(model)))
  }
}

lme_groups <- function(model) {
  if (inherits(model, "lme")) nlme::getGroupsFormula(model)
}

ipmpack_terms <- alist(
  size2 = I(size^2), size3 = I(size^3), logsize = log(size), logsize2 = I(log(size)^2), expsize = exp(size),
  incr = I(sizeNext - size), logincr = log(sizeNext - size)
)

# Columns are found whatever their case and spacing, as in the file.
census_formula <- function(step, census) {
  if (!inherits(step, "formula")) {
    return(fit_formula(step))
  }
  variables <- all.vars(step)
  columns <- names(census)[vapply(variables, find_column, 0L, names(census))]
  meanings <- stats::setNames(lapply(ifelse(is.na(columns), variables, columns), as.name), variables)
  for (name in intersect(variables, names(ipmpack_terms))) {
    stated <- if (name %in% names(census)) as.vector(suppressWarnings(eval(ipmpack_terms[[name]], census)))
    if (is.null(stated) || isTRUE(all.equal(stated, census[[name]], tolerance = 1e-4))) {
      meanings[[name]] <- ipmpack_terms[[name]]
    }
  }
  step[-1L] <- lapply(as.list(step)[-1L], replace_variables, meanings)
  step
}

# A formula may use a few numbers from outside the census, such as knots, but never a stray column.
check_formula_constant <- function(variable, env, name, census) {
  value <- get0(variable, env)
  if (!is.numeric(value) || length(value) >= min(nrow(census), 20L)) {
    abort_ipm(
      c(
        "{.var {name}} uses {.field {variable}}, which is not a column of the census.",
        suggestion(variable, names(census)), i = "The columns are {.val {names(census)}}."
      ),
      class = "missing_column", column = variable
    )
  }
}

# The model holds a covariate still while size varies, which is wrong for one that is size under another name.
check_predictors <- function(columns, name, census) {
  check_used_columns(census, columns)
  for (column in setdiff(columns, "size")) {
    if (column %in% c("sizeNext", "surv") || follows_size(census[[column]], census$size)) {
      abort_ipm(
        c(
          "{.var {name}} depends on {.field {column}}, which cannot be held fixed as a covariate.",
          i = "Write the rate in terms of {.field size}, as in {.code log(size)} or {.code I(size^2)}."
        ),
        class = "bad_formula"
      )
    }
  }
  columns
}

follows_size <- function(values, size) {
  known <- utils::head(which(!is.na(values) & !is.na(size)), 1000L)
  if (!is.numeric(values) || length(unique(values[known])) < 10L) {
    return(FALSE)
  }
  is_ordered <- function(size) isTRUE(abs(suppressWarnings(stats::cor(rank(size), rank(values[known])))) > 0.9999)
  is_ordered(size[known]) || is_ordered(abs(size[known]))
}

# Terms ----------------------------------------------------------------------------------------------------------------

variance_term <- function(variance, name, census) {
  if (is.null(variance)) {
    return(NULL)
  }
  is_term <- inherits(variance, "formula") && length(variance) == 2L && length(labels(stats::terms(variance))) == 1L
  term <- if (is_term) census_formula(variance, census)
  if (!is_term || !identical(all.vars(term), "size")) {
    abort_ipm("The {.arg variance} of {.var {name}} must be one term in size, as {.code ~size}.", class = "bad_formula")
  }
  term
}

shape_formulas <- function(shape, name, census) {
  what <- sprintf("`shape$%s`", name)
  parts <- names(check_distinct_names(check_named(if (is.object(shape)) NA else as.list(shape), what), what))
  lapply(parts, check_choice, unique(unlist(shape_parts)), "shape")
  if (!all(vapply(shape, function(part) inherits(part, "formula") && length(part) == 2L, NA))) {
    abort_ipm("Each part of {what} must be a formula such as {.code ~size}.", class = "bad_formula")
  }
  lapply(shape, function(part) check_powers(part[[2L]], name))
  if (length(shape) > 0L) lapply(shape, census_formula, census)
}

# The variables that are the groups of random effects, as in `(1 | year)`.
random_groups <- function(formula) {
  names_in_calls(formula[[length(formula)]], function(call) if (is_bar(call)) all.vars(call[[3L]]))
}

# Of several variables in one such term, a number other than the year or the id has a random slope.
smooth_groups <- function(formula) {
  names_in_calls(formula[[length(formula)]], function(call) {
    variables <- if (rlang::is_call(call, "s") && identical(call[["bs"]], "re")) setdiff(all.vars(call), "size")
    if (length(variables) > 1L) intersect(variables, c("year", "id")) else variables
  })
}

# The predictors whose values are labels.
group_columns <- function(option, model, census) {
  factors <- names_in_calls(as.call(c(quote(list), option$formula[[3L]], option$shape)), function(call) {
    if (rlang::is_call(call, c("factor", "as.factor", "ordered"))) all.vars(call)
  })
  groups <- c(
    factors, random_groups(option$formula), smooth_groups(option$formula), all.vars(lme_groups(model)),
    effect_groups(model), factor_columns(model), names(Filter(Negate(is.numeric), census))
  )
  setdiff(intersect(option$columns, groups), "size")
}

effect_groups <- function(model) {
  unique(unlist(lapply(form_effects(read_fit(model)), `[[`, "groups")))
}

factor_columns <- function(model) {
  frame <- if (isS4(model)) catch_error(stats::model.frame(model)) else model[["model"]] %||% model[["frame"]]
  frame <- frame %||% if (inherits(model, c("stanreg", "brmsfit"))) model$data
  names(Filter(function(values) is.factor(values) || is.character(values), frame))
}
