#' Results as plain tables
#'
#' Gives a data frame with a column for each index, such as year or site, and with estimates beside their limits.
#'
#' | `x` | Rows | Columns |
#' |---|---|---|
#' | From [fit_vital_rates()] | Each estimate | `rate`, `term`, `kind`, `estimate`, `std.error`, the limits, `n` |
#' | From [fit_ipm()] | Each estimate | `term`, `estimate`, `std.error`, the limits |
#' | From [confint()][confint.ipmr_ipm] | Each number | `metric`, the indices, `estimate`, `std.error`, the limits |
#' | From [make_ipm()] | Each parameter set | The indices, `lambda` |
#' | A table from an analysis | Its own | The indices, and its own |
#'
#' The limits are `conf.low` and `conf.high`. Those of a fit are Wald's. Its `kind` is `"fixed"` for a coefficient,
#' `"group"` for the effect of one group, `"random"` for the standard deviation of those effects, `"spread"` for that of
#' the individuals, and `"counted"` for a share or a ratio.
#'
#' @param x One of the results in the table.
#' @param conf.level The confidence level.
#' @param groups Whether to list the effect of each group.
#' @param ... Not used.
#' @returns A data frame.
#' @examples
#' census <- read_census(system.file("extdata", "simulated-census.csv", package = "ipmrs"))
#' fit <- fit_vital_rates(
#'   census, surv ~ size, sizeNext ~ size, list(fec0 ~ size, fec1 ~ size, est = "observed")
#' )
#' tidy(fit)
#' tidy(confint(fit))
#' @name tidy
#' @importFrom generics tidy
#' @export tidy
NULL

#' @rdname tidy
#' @method tidy ipmr_ipm
#' @export
tidy.ipmr_ipm <- function(x, ...) {
  # `lambda()` of a simple density-dependent model would give every step.
  is_last <- model_kind(x)$is_density_dependent && !model_kind(x)$is_stochastic
  growth <- if (is_last) lambda(x, type_lambda = "last") else lambda(x, log = FALSE)
  sets <- if (!model_kind(x)$is_stochastic) index_table(x)
  species <- if (has_species(x)) list(species = rep(species_names(x), each = nrow(sets) %||% 1L))
  new_data_frame(c(species, lapply(sets, rep_len, length(growth)), list(lambda = as.vector(growth))))
}

#' @rdname tidy
#' @method tidy ipmrs_interval
#' @export
tidy.ipmrs_interval <- function(x, ...) {
  names <- rownames(check_format(x))
  sets <- attr(x, "indices")
  # The longest label that ends a name is its set.
  labels <- rownames(sets)[order(-nchar(rownames(sets)))]
  own <- vapply(names, FUN.VALUE = "", function(name) {
    c(labels[endsWith(name, paste0("_", labels)) | endsWith(name, paste0("[", labels, "]"))], NA_character_)[1L]
  })
  metric <- ifelse(is.na(own), names, substr(names, 1L, nchar(names) - nchar(own) - 1L - endsWith(names, "]")))
  new_data_frame(lapply(FUN = unname, c(
    list(metric = metric), if (!all(is.na(own))) lapply(sets, `[`, match(own, rownames(sets))),
    list(estimate = attr(x, "estimate"), std.error = attr(x, "se"), conf.low = x[, 1L], conf.high = x[, 2L])
  )))
}

#' @rdname tidy
#' @method tidy ipmrs_table
#' @export
tidy.ipmrs_table <- function(x, ...) {
  columns <- as.list(as.data.frame(check_format(x)))[names(x)]
  heading <- attr(x, "sets")
  if (!rlang::is_string(heading) || is.null(columns[[heading]])) {
    return(new_data_frame(columns))
  }
  labels <- columns[[heading]]
  sets <- attr(x, "indices")
  own <- if (is.null(sets)) {
    stats::setNames(list(typed_levels(labels)), index_column(heading))
  } else {
    lapply(sets, `[`, match(labels, rownames(sets)))
  }
  columns <- c(own, columns[names(columns) != heading])
  new_data_frame(stats::setNames(columns, make.unique(names(columns), "_")))
}

# The `term`, `estimate`, `std.error` and `kind` of each of a fit's parameters.
fit_estimates <- function(fit) {
  values <- fit_parameters(fit)
  errors <- catch_error(sqrt(diag(fit_covariance(fit)))) %||% rep(NA_real_, length(values))
  is_effect <- seq_along(values) %in% unlist(lapply(fit_numbers(fit)$effects, `[[`, "positions"))
  list(
    term = as.character(names(values)), estimate = as.double(values), std.error = as.double(errors),
    kind = c("fixed", "group")[is_effect + 1L]
  )
}

# The `term`, standard deviation (`estimate`) and number of `levels` of each random effect.
effect_spreads <- function(fit) {
  effects <- fit_numbers(fit)$effects
  laws <- if (length(effects) > 0L) ask_reader(fit, "laws")
  each <- function(of) unlist(Map(of, effects, laws), use.names = FALSE)
  list(
    term = as.character(each(function(effect, law) sprintf("%s%s | %s", effect$prefix, effect$columns, effect$name))),
    estimate = as.double(each(function(effect, law) sqrt(diag(as.matrix(law))))),
    levels = as.integer(each(function(effect, law) rep(length(effect$labels), length(effect$columns))))
  )
}
