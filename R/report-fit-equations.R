# The equations that a report writes in place of `predict()`.

# `expr` with each prediction of the `fits` written out. Coefficients become names that `coefficient_symbols()` writes.
with_equations <- function(expr, fits) {
  if (!is.call(expr)) {
    return(expr)
  }
  expr[-1L] <- lapply(as.list(expr)[-1L], with_equations, fits)
  is_prediction <- rlang::is_call(expr, c("predict", "predict_rate"))
  (if (is_prediction) catch_error(prediction_equation(expr, fits))) %||% expr
}

prediction_equation <- function(call, fits) {
  asked <- as.list(match.call(function(object, newdata, ...) NULL, call))
  form <- read_fit(fits[[as.character(asked$object)]])
  known <- c("", "object", "newdata", "type", "part", "typical", "allow.new.levels")
  if (!rlang::is_call(asked$newdata, c("data.frame", "list")) || !all(names(asked) %in% known)) {
    return(NULL)
  }
  part <- if (rlang::is_call(call, "predict")) asked$type %||% "link" else asked$part %||% "mean"
  output <- form$outputs[[part]]
  is_inverse_link <- length(form$predictors) == 1L && part %in% c("response", "mean", "location")
  if (is_inverse_link && form$link_name %in% names(written_links)) {
    output <- written_links[[form$link_name]]
  }
  etas <- lapply(predictors_of(output), function(k) {
    call("(", predictor_equation(form$predictors[[k]], k, as.list(asked$newdata)[-1L], eval(asked$typical, baseenv())))
  })
  plainest(replace_variables(output, stats::setNames(etas, paste0(".eta", predictors_of(output)))))
}

written_links <- alist(identity = .eta1, log = exp(.eta1), logit = plogis(.eta1), probit = pnorm(.eta1))

without_brackets <- function(expr) {
  if (rlang::is_call(expr, "(")) expr[[2L]] else expr
}

# Without the steps that undo each other in a package's links, and the brackets that a function has anyway.
plainest <- function(expr) {
  if (!is.call(expr)) {
    return(expr)
  }
  expr[-1L] <- lapply(as.list(expr)[-1L], plainest)
  is_reciprocal <- function(part) rlang::is_call(part, "/") && identical(part[[2L]], 1)
  last <- without_brackets(expr[[length(expr)]])
  is_exp_of_log <- rlang::is_call(expr, "exp") && rlang::is_call(last, "log", n = 1L)
  if (all(rlang::is_call(expr, "+", n = 2L), identical(last, 0))) {
    expr[[2L]]
  } else if (any(is_exp_of_log, all(is_reciprocal(expr), is_reciprocal(last)))) {
    without_brackets(last[[length(last)]])
  } else if (rlang::is_call(expr, c("exp", "log", "plogis", "pnorm", "("), n = 1L)) {
    as.call(list(expr[[1L]], last))
  } else {
    expr
  }
}

predictor_equation <- function(predictor, position, columns, typical) {
  symbol <- function(letter, label) as.name(paste0(".", letter, ":", position, ":", label))
  at <- function(term) replace_variables(without_wrappers(term), columns)
  labelled <- c(names(predictor$fixed$levels), names(Filter(is.character, columns)))
  terms <- predictor$fixed$terms
  fixed <- lapply(labels(terms), function(label) {
    variables <- rownames(attr(terms, "factors"))[attr(terms, "factors")[, label] > 0]
    product(c(symbol("beta", label), lapply(lapply(setdiff(variables, labelled), str2lang), at)))
  })
  smooths <- lapply(
    predictor$smooths, function(smooth) as.call(c(symbol("f", smooth$label), lapply(smooth$covariates, at)))
  )
  effects <- lapply(predictor$effects, function(effect) {
    if (is_given_effect(effect, names(columns)) || !any(effect$groups %in% typical)) {
      slopes <- c(list(NULL)[attr(effect$terms, "intercept")], lapply(labels(effect$terms), str2lang))
      Map(slopes, rep_len(effect$given, length(slopes)), f = function(slope, given) {
        label <- paste(c(if (!is.null(slope)) one_line(slope), effect$name), collapse = ", ")
        product(c(columns[[given]] %||% symbol("b", label), if (!is.null(slope)) at(slope)))
      })
    }
  })
  offsets <- Filter(function(offset) !identical(offset, quote(log(1))), lapply(predictor$offsets, function(offset) {
    at(if (rlang::is_call(offset, "offset")) offset[[2L]] else offset)
  }))
  parts <- c(list(symbol("beta", "0"))[attr(terms, "intercept")], fixed, smooths, unlist(effects), offsets)
  join_with_operator("+", parts)
}

# The LaTeX of the names that `predictor_equation()` made in `exprs`.
coefficient_symbols <- function(exprs) {
  names <- grep("^\\.(beta|b|f):[0-9]+:", unique(unlist(lapply(exprs, all.names))), value = TRUE)
  parts <- utils::strcapture("^\\.([a-z]+):([0-9]+):(.*)$", names, data.frame(letter = "", predictor = 0L, label = ""))
  above <- ifelse(parts$predictor > 1L, sprintf("^{(%d)}", parts$predictor), "")
  stats::setNames(sprintf("%s_{%s}%s", sub("beta", "\\\\beta", parts$letter), latex_text(parts$label), above), names)
}

coefficient_key <- paste(
  "In each regression, $\\beta$ is a coefficient of the term in its subscript, with one for each level of a factor;",
  "$b$ is the effect of a group; and $f$ is a smooth. A superscript numbers the further predictors of a fit."
)
