# Holds a form against its package's own `predict()`, and keeps the outputs that agree.

# The form without its data, with the names of its `covariates`, and with only those outputs that agree with the
# package's own.
proved_form <- function(form, fit, reader, values) {
  values <- form$proof_values %||% values
  outputs <- if (length(form$outputs) > 0L) catch_error(proved_outputs(form, fit, reader, values))
  form$is_disproved <- length(form$outputs) > 0L && is.null(outputs$link)
  form$outputs <- if (!is.null(outputs$link)) Filter(Negate(is.null), form$derive(outputs))
  form$covariates <- form_variables(form, with_groups = FALSE)
  form[c("frame", "derive")] <- NULL
  form
}

proved_outputs <- function(form, fit, reader, values) {
  newdata <- proof_data(form)
  etas <- predictor_values(form, seq_along(form$predictors), values, newdata, new_ask("link"))
  # Some methods refuse a row that is outside the domain of a transformation.
  rows <- which(is.finite(Reduce(`+`, etas)))
  native <- if (length(rows) > 0L) reader$native(fit, form, newdata[rows, , drop = FALSE])
  Map(form$outputs[names(native)], native, f = function(candidates, expected) {
    agrees <- function(output) {
      actual <- evaluate_output(output, lapply(etas, `[`, rows), length(rows))
      is_close <- actual == expected | abs(actual - expected) <= (form$tolerance %||% 1e-9) * (1 + abs(expected))
      length(expected) == length(rows) && all(is_close | !is.finite(expected)) && any(is.finite(expected))
    }
    Find(function(output) isTRUE(agrees(output)), c(candidates))
  })
}

# Some rows of the fit's own data, with every level of its fixed factors. The frame lacks a variable that it holds only
# transformed, so that one is made up.
proof_data <- function(form) {
  frame <- form$frame
  count <- NROW(frame)
  labelled <- frame[intersect(form$factors, unlist(lapply(form$predictors, function(own) names(own$fixed$levels))))]
  firsts <- unlist(lapply(labelled, function(values) utils::head(which(!duplicated(values)), 50L)))
  rows <- unique(c(if (count > 0L) round(seq(1, count, length.out = 7L)) else 1:7, firsts))
  names <- unique(c(form_variables(form), unlist(lapply(form$extras, all.vars))))
  columns <- Map(names, seq_along(names), f = function(name, position) {
    wrapped <- frame[[sprintf("factor(%s)", name)]] %||% frame[[sprintf("as.factor(%s)", name)]]
    constant <- get0(name, form$env)
    if (!is.null(frame[[name]])) {
      frame[[name]][rows]
    } else if (!is.null(wrapped)) {
      utils::type.convert(as.character(wrapped[rows]), as.is = TRUE)
    } else if (is.null(constant) || is.function(constant) || length(constant) > 20L) {
      rep_len(form$made_up[[name]] %||% probe_values(position), length(rows))
    }
  })
  new_data_frame(c(Filter(Negate(is.null), columns), list(.row = seq_along(rows))))
}

# The values span several scales so that some fall in the domain of any usual transformation. No two columns are alike.
probe_values <- function(column) {
  values <- c(-1.37, 0.23, 0.71, 1.93, 6.1, 47.3, 2531)
  values[(seq_along(values) + column) %% length(values) + 1L] * (1 + 0.1 / column)
}
