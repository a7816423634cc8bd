#' Sensitivity to each parameter
#'
#' The derivative of the growth rate, or of any other metric, with respect to each number in the model's `data_list`s
#' and each coefficient of its fitted models. It goes through every place where the parameter occurs, the eviction
#' correction included. The mesh stays fixed, so a parameter that acts only as a threshold of size has no effect.
#'
#' Derivatives of the growth rate are exact, and come from one pass through the compiled model. Finite differences, good
#' to about eight digits, are used for other metrics, for parameter-resampled and density-dependent models, and for a
#' parameter that R reads (see [explain_ipm()]), or that decides an `if` or an index.
#'
#' Parameters are named as they are written: `a`, `b[2]`, `m[2,1]`, `p$a` and `surv_mod[size]`. A name that has
#' different values in different kernels is given for each, as `P:a` and `F:a`. In `parameters`, `P:a` is that of kernel
#' `P` alone, also where the values are equal. A vector of more than 1000 numbers counts as data.
#'
#' @inheritParams kernel_sensitivity
#' @param ipm The result of [make_ipm()], or of [find_equilibrium()] for the sensitivities of the equilibrium size.
#' @inheritSection kernel_sensitivity Varying environments
#' @param metric `"lambda"`, `"log_lambda"`, the name of another analysis such as `"net_reproductive_rate"`, or a
#'   `function(ipm)` that gives a number, a named vector or a table. A stochastic model's growth rate is always
#'   `"log_lambda"`.
#' @param parameters The names of the parameters to take. By default, all.
#' @returns A data frame with a row for each parameter, and for each parameter set of a deterministic model:
#'   * `parameter`, `value`.
#'   * `sensitivity`: the derivative of the metric. For a stochastic growth rate, `se` is its standard error.
#'   * `elasticity`: the sensitivity times the value, over the metric. For `"log_lambda"` it is that of the growth rate
#'     itself.
#'   * `method`: `"exact"` or `"difference"`.
#'   * `metric`: which number is meant, if the metric gives several.
#' @seealso [vital_rate_sensitivity()], [ltre()], [plot.ipmrs_table()]
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' parameter_sensitivity(ipm)
#' plot(parameter_sensitivity(ipm, "net_reproductive_rate"))
#' @export
parameter_sensitivity <- function(ipm, metric = "lambda", parameters = NULL, cycle = NULL, burn_in = 0.1) {
  if (inherits(ipm, "ipmrs_equilibrium")) {
    warn_idle(c("cycle"[!is.null(cycle)], "burn_in"[!missing(burn_in)]), "at an equilibrium")
    return(equilibrium_sensitivity(ipm, if (!missing(metric)) metric, parameters))
  }
  kind <- check_built(ipm, "parameter_sensitivity")
  metrics <- as_metrics(metric, ipm)
  table <- model_parameters(ipm, parameters)
  rows <- chosen_rows(parameters, table)
  is_growth <- is_metric(metric, c("lambda", "log_lambda"))
  if (is_growth && !kind$is_density_dependent) {
    path <- growth_path(ipm, "parameter_sensitivity", cycle, burn_in, repeatable = TRUE)
    return(growth_sensitivity(path, table, rows, is_log = is_metric(metric, "log_lambda")))
  }
  if (!is.null(cycle) || !missing(burn_in)) {
    abort_ipm(
      "{.arg cycle} and {.arg burn_in} apply only to the growth rate of a density-independent model.",
      class = "bad_argument"
    )
  }
  if (is_growth) {
    check_growth_is_free(ipm, kind)
  }
  metric_sensitivity(ipm, metrics, table, rows)
}

# A model that depends on frequencies alone, as one with two sexes does, has a growth rate of its own.
check_growth_is_free <- function(ipm, kind) {
  last <- utils::tail(step_rates(ipm), 2L)
  if (kind$is_stochastic || nrow(last) < 2L || any(abs(diff(last)) > 1e-9 | abs(last[2L, ] - 1) < 1e-4)) {
    abort_wrong_model(
      "parameter_sensitivity",
      "the growth rate of a density-dependent model, unless that settles at a value other than 1",
      "Give it the result of {.fn find_equilibrium}, or a {.arg metric} such as the final size."
    )
  }
}

growth_sensitivity <- function(path, table, rows, is_log) {
  gradient <- exact_gradient(path, table, rows)
  is_exact <- !is.na(gradient[1L, ])
  if (!all(is_exact)) {
    measure <- function(proto) changed_flows(path, proto)
    base <- measure(path$ipm$proto_ipm)
    check_reproduced(path, base)
    gradient[, !is_exact] <- parameter_differences(path$ipm, table, rows[!is_exact], measure, base)
  }
  found <- pooled(path, gradient)
  parts <- lapply(seq_along(path$labels), function(set) {
    slopes <- found$value[set, ]
    columns <- list(
      parameter = table$parameter[rows], value = table$value[rows],
      sensitivity = slopes * if (is_log) 1 else path$rates[set], elasticity = slopes * table$value[rows]
    )
    columns$se <- found$se
    c(columns, list(method = c("difference", "exact")[is_exact + 1L]))
  })
  stacked_table(stats::setNames(parts, path$labels), path$ipm, "parameter_sensitivity", c("parameter", "method"))
}

metric_sensitivity <- function(ipm, metrics, table, rows, rebuild = function(proto) rebuild_like(ipm, proto)) {
  commonly <- common_random_numbers()
  values_of <- function(proto) {
    commonly({
      rebuilt <- rebuild(proto)
      lapply(metrics, function(metric) metric(rebuilt))
    })
  }
  measure <- function(proto) metric_numbers(values_of(proto))
  values <- values_of(as_proto_ipm(ipm))
  base <- metric_numbers(values)
  counts <- lengths(Map(metric_vector, values, names(values)))
  is_log <- rep(vapply(metrics, identical, NA, log_growth_metric, USE.NAMES = FALSE), counts)
  quietly <- function(proto) suppressMessages(suppressWarnings(measure(proto)))
  slopes <- t(parameter_differences(ipm, table, rows, quietly, base))
  scales <- ifelse(is_log | startsWith(names(base), "log_lambda"), 1, unname(base))
  columns <- list(
    parameter = rep(table$parameter[rows], length(base)), value = rep(table$value[rows], length(base)),
    sensitivity = as.vector(slopes),
    elasticity = as.vector(slopes * table$value[rows]) / rep(scales, each = length(rows)),
    method = rep("difference", length(slopes))
  )
  parts <- if (length(base) > 1L) list(metric = rep(names(base), each = length(rows)))
  new_table(c(parts, columns), "parameter_sensitivity", c(names(parts), "parameter", "method"), sets = names(parts))
}
