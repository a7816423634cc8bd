#' Sensitivity to each parameter
#'
#' Shows how much the growth rate, or any other result, changes when one parameter changes a little. The parameters are
#' the numbers in the model's `data_list`s and the coefficients of its fitted regressions.
#'
#' @section Method:
#' With the kernel \eqn{K}, its stable structure \eqn{w} and its reproductive value \eqn{v}, the sensitivity of the
#' growth rate to a parameter \eqn{\theta} is
#' \deqn{\frac{\partial \lambda}{\partial \theta} = \frac{v' (\partial K / \partial \theta) w}{v' w}.}{d lambda / d
#' theta = v' (dK / d theta) w / (v' w).}
#' The elasticity is \eqn{\theta / \lambda} times the sensitivity. The derivative of the kernel counts every place where
#' the parameter occurs, including any correction for eviction.
#'
#' The derivatives of the growth rate, of the population at a `time`, and of every named metric of a deterministic model
#' are exact, since they come from automatic differentiation. Finite differences, which are good to about eight digits,
#' are used in the following cases, and the column `method` says so:
#' * a metric that is a function, and the life history of a stochastic model;
#' * a parameter that R reads (see [explain_ipm()]), or that decides an `if` or an index, and all parameters if R reads
#'   the population;
#' * a parameter of the environment's own expressions, whose draws are differenced on the run's random numbers;
#' * an equilibrium whose equations are too badly scaled to solve accurately, as on a very wide domain;
#' * a metric at a corner, as where two cells tie for the largest reactivity; the generation length where the growth
#'   rate is within 0.1% of one; and a metric by size on a mesh of thousands of cells.
#'
#' @section Assumptions:
#' A sensitivity describes a small change in one parameter, while the other parameters and the mesh stay fixed. For a
#' large change, use [sweep_parameters()]. The elasticity of a regression's intercept or slope depends on the origin and
#' the scale of size, so to compare survival with fecundity, use [vital_rate_sensitivity()].
#'
#' @section Names of parameters:
#' Parameters are named as they are written: `a`, `b[2]`, `m[2,1]`, `p$a` and `surv_mod[size]`. A name that has
#' different values in different kernels is given for each, as `P:a` and `F:a`. In `parameters`, `P:a` is that of kernel
#' `P` alone, also where the values are equal. A vector of more than 1000 numbers counts as data.
#'
#' @section Thresholds and discrete draws:
#' Some parameters act by jumps, and so have no useful derivative. A small change in a size limit, such as `legal` in
#' `z_1 > legal`, changes nothing until the limit crosses a mesh point. Likewise, a small change in the probability of a
#' fire, as in `rbinom(1, 1, p)`, changes nothing in a run until one year turns into a fire year. The same holds for any
#' parameter that decides whether a random draw passes a threshold.
#'
#' The sensitivity to such a parameter is NA, with a warning of class `ipmrs_jumping_parameter`. Compare values that are
#' well apart with [sweep_parameters()], or write the threshold as a steep `plogis()`. A cap, as in `pmin(z_1, cap)`, is
#' not a jump.
#'
#' @inheritParams kernel_sensitivity
#' @param ipm The result of [make_ipm()], or of [find_equilibrium()] for the sensitivities of the equilibrium size.
#' @inheritSection kernel_sensitivity Varying environments
#' @param metric `"lambda"`, `"log_lambda"`, the name of another analysis such as `"net_reproductive_rate"`, or a
#'   `function(ipm)` that gives a number, a named vector or a table. A stochastic model's growth rate is always
#'   `"log_lambda"`.
#' @param parameters The names of the parameters to take. By default, all.
#' @param time Numbers of steps. If given, the metric is the total size after each, from the start in
#'   [define_pop_state()] and without scaling, in any class of model. A stochastic model meets the environments of its
#'   own run. A start that was drawn at random and then scaled keeps its total of one.
#' @returns A data frame with a row for each parameter, and for each parameter set of a deterministic model:
#'   * `time`, if that was given.
#'   * `parameter`, `value`.
#'   * `sensitivity`: the derivative of the metric. For a stochastic growth rate, `se` is its standard error.
#'   * `elasticity`: the sensitivity times the value, over the metric. For `"log_lambda"` it is that of the growth rate
#'     itself.
#'   * `method`: `"exact"` or `"difference"`.
#'   * `metric`: which number is meant, if the metric gives several.
#' @references
#' Caswell, H. (2019) *Sensitivity Analysis: Matrix Methods in Demography and Ecology*. Springer.
#'
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#'
#' Rees, M. and Ellner, S. P. (2009) Integral projection models for populations in temporally varying environments.
#' *Ecological Monographs* 79, 575-594.
#' @seealso [vital_rate_sensitivity()], [ltre()], [plot.ipmrs_table()]
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' parameter_sensitivity(ipm)
#' plot(parameter_sensitivity(ipm, "net_reproductive_rate"))
#' parameter_sensitivity(ipm, time = c(5, 20))
#' @export
parameter_sensitivity <- function(ipm, metric = "lambda", parameters = NULL, cycle = NULL, burn_in = 0.1, time = NULL) {
  required(ipm)
  check_strings(parameters %||% "", "parameters")
  given <- c("metric"[!missing(metric)], "cycle"[!is.null(cycle)], "burn_in"[!missing(burn_in)])
  if (!is.null(time)) {
    return(size_sensitivity(ipm, parameters, check_times(time, given)))
  }
  if (inherits(ipm, "ipmrs_equilibrium") || is_metric(metric, "equilibrium")) {
    warn_idle(setdiff(given, "metric"), "at an equilibrium")
    return(sensitivity_at_equilibrium(ipm, if (!missing(metric)) metric, parameters))
  }
  kind <- check_built(ipm, "parameter_sensitivity")
  if (is_by_species(ipm, metric)) {
    return(by_species(ipm))
  }
  metrics <- as_metrics(metric, ipm)
  table <- model_parameters(ipm, parameters)
  rows <- chosen_rows(parameters, table)
  is_growth <- is_metric(metric, c("lambda", "log_lambda"))
  if (is_growth && !kind$is_density_dependent) {
    return(growth_sensitivity(ipm, table, rows, cycle, burn_in, is_log = is_metric(metric, "log_lambda")))
  }
  check_only_metric(given)
  if (is_growth) {
    check_growth_is_free(ipm, kind)
  }
  without_jumps(metric_sensitivity(ipm, metrics, table, rows, sources = metric_list(metric)), ipm, table, rows)
}

check_only_metric <- function(given) {
  if (any(given != "metric")) {
    abort_ipm(
      "{.arg cycle} and {.arg burn_in} apply only to the growth rate of a density-independent model.",
      class = "bad_argument"
    )
  }
}

# Whether each species' own kernels give the metrics. Any other is of the whole community.
is_by_species <- function(ipm, metrics) {
  is_own <- function(metric) is_metric(metric, kernel_metrics)
  has_species(ipm) && !model_kind(ipm)$is_density_dependent && all(vapply(metric_list(metrics), is_own, NA))
}

check_times <- function(time, others) {
  if (length(others) > 0L) {
    abort_ipm("With {.arg time} the metric is the total size, so leave out {.arg {others}}.", class = "bad_argument")
  }
  unique(vapply(if (length(time) > 0L) time else NA, check_count, 0L, "time", least = 0, most = job_limits$values))
}

sensitivity_at_equilibrium <- function(model, metric, parameters) {
  equilibrium <- if (inherits(model, "ipmrs_equilibrium")) model else find_equilibrium(model)
  found <- equilibrium_sensitivity(equilibrium, if (!is_metric(metric, "equilibrium")) metric, parameters)
  table <- model_parameters(attr(equilibrium, "proto_ipm"), parameters)
  without_jumps(found, attr(equilibrium, "proto_ipm"), table, chosen_rows(parameters, table))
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

growth_sensitivity <- function(ipm, table, rows, cycle, burn_in, is_log) {
  new_path <- function() growth_path(ipm, "parameter_sensitivity", cycle, burn_in, repeatable = TRUE)
  if (model_kind(ipm)$rebuilds && is.null(cycle)) {
    record <- recorded_run(ipm)
    outline <- stochastic_outline(record, check_share(burn_in, "burn_in"))
    record[c("starts", "direction", "commonly")] <- list(list(outline$start), "right", common_random_numbers())
    batches <- replace(integer(record$steps), outline$kept, outline$group)
    found <- run_gradient(ipm, record, table, rows, batches = batches)
    found$slopes <- found$slopes / length(outline$kept)
    # Only differences need the kernels and the vectors of every step.
    delayedAssign("path", suppressWarnings(new_path(), classes = "ipmrs_short_run"))
  } else {
    outline <- path <- new_path()
    found <- exact_gradient(path, table, rows)
  }
  measure <- function(proto) changed_flows(path, proto)
  whole <- completed_slopes(found, ipm, table, rows, measure, check_reproduced(path, measure(ipm$proto_ipm)))
  means <- pooled(outline, whole$slopes)
  parts <- lapply(seq_along(outline$labels), function(set) {
    slopes <- means$value[set, ]
    columns <- list(
      parameter = table$parameter[rows], value = table$value[rows],
      sensitivity = slopes * if (is_log) 1 else outline$rates[set], elasticity = slopes * table$value[rows]
    )
    columns$se <- means$se
    c(columns, list(method = whole$method[set, ]))
  })
  parts <- stacked_table(stats::setNames(parts, outline$labels), ipm, "parameter_sensitivity", c("parameter", "method"))
  without_jumps(parts, ipm, table, rows, found$jumps, found$labels)
}

size_sensitivity <- function(ipm, parameters, time) {
  kind <- check_built(ipm, "parameter_sensitivity")
  layout <- model_layout(ipm)
  table <- model_parameters(ipm, parameters)
  rows <- chosen_rows(parameters, table)
  record <- unscaled_run(ipm, max(time, 1L))
  measure <- function(proto) {
    rebuilt <- record$commonly(rebuild_like(record, proto))
    as.vector(t(vapply(layout$vectors, population_totals, numeric(record$steps + 1L), rebuilt)[time + 1L, ]))
  }
  found <- run_gradient(ipm, record, table, rows, times = time)
  # A rebuild also warns if the model's environments cannot be drawn again.
  totals <- if (is.null(found$totals) || is.data.frame(record$env_seq)) measure(ipm$proto_ipm) else found$totals
  if (!identical(totals, found$totals) && !isTRUE(all.equal(totals, found$totals))) {
    found$slopes[] <- NA
  }
  whole <- completed_slopes(found, ipm, table, rows, function(proto) suppressWarnings(measure(proto)), totals)
  sets <- if (kind$is_stochastic) "" else layout$levels
  parts <- lapply(stats::setNames(seq_along(sets), sets), function(set) {
    numbers <- seq.int(set, length(totals), length(sets))
    c(list(time = rep(time, each = length(rows))), slope_columns(whole, numbers, totals, table, rows))
  })
  parts <- stacked_table(parts, ipm, "parameter_sensitivity", c("time", "parameter", "method"))
  without_jumps(parts, ipm, table, rows, found$jumps, found$labels)
}

# `sources` has each metric as it was given. Those that are names may have exact derivatives.
metric_sensitivity <- function(ipm, metrics, table, rows, rebuild = function(proto) rebuild_like(ipm, proto),
                               sources = NULL) {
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
  owners <- rep(seq_along(metrics), lengths(Map(metric_vector, values, names(values))))
  found <- list(slopes = matrix(NA_real_, length(base), length(rows)))
  for (i in seq_along(sources)) {
    path <- metric_path(ipm, sources[[i]], base[owners == i])
    if (!is.null(path)) {
      own <- exact_gradient(path, table, rows)
      found$slopes[owners == i, ] <- own$slopes
      found$jumps$runs_r_code <- isTRUE(found$jumps$runs_r_code) || own$jumps$runs_r_code
    }
  }
  quietly <- function(proto) suppressMessages(suppressWarnings(measure(proto)))
  whole <- completed_slopes(found, ipm, table, rows, quietly, base)
  whole$slopes[is.na(base), ] <- NA
  is_log <- vapply(metrics, identical, NA, log_growth_metric)[owners] | startsWith(names(base), "log_lambda")
  columns <- slope_columns(whole, seq_along(base), unname(ifelse(is_log, 1, base)), table, rows)
  parts <- if (length(base) > 1L) list(metric = rep(names(base), each = length(rows)))
  new_table(c(parts, columns), "parameter_sensitivity", c(names(parts), "parameter", "method"), sets = names(parts))
}

# The columns for some `numbers`, from what `completed_slopes()` gives. Elasticities are relative to the `scales`.
slope_columns <- function(whole, numbers, scales, table, rows) {
  slopes <- as.vector(t(whole$slopes[numbers, , drop = FALSE]))
  values <- rep(table$value[rows], length(numbers))
  list(
    parameter = rep(table$parameter[rows], length(numbers)), value = values, sensitivity = slopes,
    elasticity = slopes * values / rep(scales[numbers], each = length(rows)),
    method = as.vector(t(whole$method[numbers, , drop = FALSE]))
  )
}
