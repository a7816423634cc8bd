# The form of a regression: how its predictions follow from its numbers and from new data. It holds none of the numbers.

# * `predictors`: a `new_predictor()` for each linear predictor.
# * `outputs`: expressions in `.eta1`, `.eta2`, ..., or lists of candidates, since packages change their conventions.
#   "link" and "response" are as `predict()` gives them. Those that `derive()` adds to the proved ones are for
#   `predict_rate()`.
# * `frame`: the data of the fit, for the proof, and `env`, where its formulas were written.
# * `extras`: other variables that the package's own `predict()` evaluates on new data.
new_form <- function(predictors, outputs, frame, env, link_name = "identity", extras = list(), derive = with_mean,
                     ...) {
  decline_unless(is.environment(env) && rlang::is_string(link_name))
  list(
    predictors = predictors, outputs = outputs, frame = frame, env = env, link_name = link_name, extras = extras,
    derive = derive, factors = names(Filter(function(values) is.factor(values) || is.character(values), frame)), ...
  )
}

with_mean <- function(outputs) {
  c(outputs, list(mean = outputs$response, location = outputs$response))
}

# The sum of the `fixed` design times the values at its `positions`, its offsets, its `smooths` and its random
# `effects`. The `offset_argument` is one that the package's own `predict()` leaves out.
new_predictor <- function(fixed, positions, effects = list(), smooths = list(), offsets = list(),
                          offset_argument = NULL) {
  written <- as.list(attr(fixed$terms, "variables"))[attr(fixed$terms, "offset") + 1L]
  fixed$positions <- positions
  list(
    fixed = fixed, effects = effects, smooths = smooths, offsets = c(written, offsets),
    offset_argument = offset_argument
  )
}

single_outputs <- function(family) {
  list(link = quote(.eta1), response = with_predictor(inverse_link_expression(family), 1L))
}

# An expression in `eta` as one in a predictor.
with_predictor <- function(expr, predictor) {
  replace_variables(expr, list(eta = as.name(paste0(".eta", predictor))))
}

coefficient_reference <- function(position) {
  call("[[", quote(.coef), as.double(position))
}

# The predictors that an output reads.
predictors_of <- function(output) {
  as.integer(substring(grep("^\\.eta", all.vars(output), value = TRUE), 5L))
}

# The code of everything that a piece, or a whole form, takes from new data.
piece_variables <- function(piece) {
  c(if (!is.null(piece$terms)) prediction_variables(piece$terms), piece$covariates, piece$curve)
}

form_variables <- function(form, with_groups = TRUE) {
  of_predictor <- function(predictor) {
    pieces <- c(list(predictor$fixed), predictor$smooths, predictor$effects)
    groups <- if (with_groups) symbols(unlist(lapply(predictor$effects, `[[`, "groups")))
    c(unlist(lapply(pieces, piece_variables)), predictor$offsets, predictor$offset_argument, groups)
  }
  names <- unique(unlist(lapply(unlist(lapply(form$predictors, of_predictor)), all.vars)))
  setdiff(as.character(names), form$parameter_names)
}

# Every random term of a form.
form_effects <- function(form) {
  unlist(lapply(form$predictors, `[[`, "effects"), recursive = FALSE)
}

# Designs --------------------------------------------------------------------------------------------------------------

# `terms` is evaluated here, so it may be a call into the fit that fails.
terms_without_response <- function(terms) {
  decline_unless(inherits(or_decline(terms), "terms"))
  stats::delete.response(terms)
}

prediction_variables <- function(terms) {
  as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1L]
}

# A design is the `terms`, `levels` and `contrasts` of a model matrix, and the columns that are `kept`. This finds the
# one for the right side of a formula, whose variables a model `frame` holds, with the columns of these `names`.
frame_design <- function(right, frame, env, names = NULL, contrasts = NULL) {
  terms <- stats::terms(stats::as.formula(call("~", right %||% 1), env))
  all <- attr(frame, "terms")
  labels_of <- function(terms) vapply(as.list(attr(terms, "variables"))[-1L], one_line, "")
  own <- match(labels_of(terms), labels_of(all))
  decline_unless(!anyNA(own))
  columns <- frame[own]
  is_text <- vapply(columns, is.character, NA)
  columns[is_text] <- lapply(columns[is_text], factor)
  attr(terms, "predvars") <- (attr(all, "predvars") %||% attr(all, "variables"))[c(1L, own + 1L)]
  attr(terms, "dataClasses") <- vapply(columns, stats::.MFclass, "")
  row <- structure(columns[1L, , drop = FALSE], terms = terms)
  contrasts <- contrasts[names(contrasts) %in% names(columns)]
  x <- stats::model.matrix(terms, row, contrasts.arg = if (length(contrasts) > 0L) contrasts)
  list(
    terms = terms, levels = lapply(Filter(is.factor, columns), levels), contrasts = attr(x, "contrasts"),
    kept = match(names %||% colnames(x), colnames(x)), names = colnames(x)
  )
}

design_matrix <- function(design, newdata) {
  frame <- stats::model.frame(design$terms, newdata, na.action = stats::na.pass, xlev = design$levels)
  classes <- attr(design$terms, "dataClasses")
  stats::.checkMFClasses(classes[!names(classes) %in% names(design$levels)], frame)
  x <- stats::model.matrix(design$terms, frame, contrasts.arg = if (length(design$contrasts) > 0L) design$contrasts)
  x[, design$kept, drop = FALSE]
}

# A label may be given as a number, as a year often is.
with_labels <- function(newdata, form) {
  for (name in intersect(names(newdata), form$factors)) {
    newdata[[name]] <- as.character(newdata[[name]])
  }
  newdata
}

# Predictions in R -----------------------------------------------------------------------------------------------------

form_output <- function(form, values, newdata, ask) {
  output <- form$outputs[[ask$output]]
  evaluate_output(output, predictor_values(form, predictors_of(output), values, newdata, ask), nrow(newdata))
}

evaluate_output <- function(output, etas, rows) {
  rep_len(as.double(eval(output, etas, asNamespace("stats"))), rows)
}

predictor_values <- function(form, which, values, newdata, ask) {
  newdata <- with_labels(newdata, form)
  value_of <- function(predictor) {
    if (!is.null(predictor$fixed$curve)) {
      return(predictor$fixed$value(values, newdata))
    }
    columns <- piece_columns(asked_pieces(predictor, ask, form$env), newdata, values, ask, is_spread = FALSE)
    as.vector(columns$x %*% values[columns$positions]) + columns$offset
  }
  stats::setNames(lapply(form$predictors[which], value_of), sprintf(".eta%d", which))
}

# The fixed design with its offsets, and then the smooths and random terms that count.
asked_pieces <- function(predictor, ask, env) {
  offsets <- c(predictor$offsets, if (ask$counts_offset) predictor$offset_argument)
  fixed <- c(predictor$fixed, list(offsets = offsets, env = env))
  c(list(fixed), Filter(ask$keeps, c(predictor$smooths, predictor$effects)))
}

# The matrix `x` of some pieces, the `positions` of the values that it multiplies, and an `offset`. Random terms are in
# the offset, unless they are parameters and each level `is_spread` over columns of its own.
piece_columns <- function(pieces, newdata, values, ask, is_spread) {
  parts <- lapply(pieces, function(piece) {
    if (!is.null(piece$groups)) {
      effect_columns(piece, newdata, values, ask, is_spread)
    } else if (!is.null(piece$basis)) {
      x <- piece$basis(newdata)
      list(x = x, positions = piece$positions, offset = attr(x, "offset") %||% 0)
    } else {
      offset <- Reduce(`+`, lapply(piece$offsets, eval, newdata, piece$env), 0)
      list(x = design_matrix(piece, newdata), positions = piece$positions, offset = offset)
    }
  })
  part <- function(name) lapply(parts, `[[`, name)
  list(
    x = matrix(as.double(unlist(part("x"))), nrow(newdata)), positions = as.integer(unlist(part("positions"))),
    offset = rep_len(Reduce(`+`, part("offset"), 0), nrow(newdata))
  )
}

effect_columns <- function(effect, newdata, values, ask, is_spread) {
  z <- design_matrix(effect, newdata)
  if (is_given_effect(effect, names(newdata))) {
    given <- lapply(effect$given, function(name) newdata[[name]] %||% numeric(nrow(z)))
    return(list(offset = rowSums(z * do.call(cbind, given))))
  }
  level <- effect_levels(effect, newdata, ask)
  own <- outer((level - 1L) * ncol(z), seq_len(ncol(z)), "+")
  z[is.na(level), ] <- 0
  own[is.na(own)] <- 1L
  if (!is_spread || !effect$is_parameter) {
    return(list(offset = rowSums(z * values[effect$positions][own])))
  }
  x <- matrix(0, nrow(z), length(effect$positions))
  x[cbind(c(row(z)), c(own))] <- z
  list(x = x, positions = effect$positions, offset = 0)
}

# Whether new data give a term's effects themselves, in place of its group.
is_given_effect <- function(effect, columns) {
  any(effect$given %in% columns)
}

# The position of each row's level, or NA where its effect is zero.
effect_levels <- function(effect, newdata, ask) {
  absent <- setdiff(effect$groups, names(newdata))
  if (length(absent) > 0L) {
    abort_ipm(
      "The new data have no column {.field {absent}}, which the fit needs for a random effect.",
      class = "missing_column"
    )
  }
  joined <- function(columns) do.call(paste, c(lapply(unname(columns), as.character), sep = "\r"))
  level <- match(joined(newdata[effect$groups]), joined(effect$group_levels))
  is_allowed <- ask$allows_new | (ask$allows_missing & !stats::complete.cases(newdata[effect$groups]))
  if (any(is.na(level) & !is_allowed)) {
    unseen <- gsub("\r", ":", joined(newdata[effect$groups])[is.na(level) & !is_allowed][1L], fixed = TRUE)
    abort_ipm(
      c(
        "The new data have new levels of {.field {effect$name}}, such as {.val {unseen}}.",
        i = "For an effect of zero, set {.code allow.new.levels = TRUE}."
      ),
      class = "new_level"
    )
  }
  level
}
