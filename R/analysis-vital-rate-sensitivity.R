#' Sensitivity to a vital rate, by size
#'
#' Shows at which sizes a vital rate, such as survival, matters most for the growth rate or for another named metric.
#' The change reaches every kernel that defines the rate, and every other rate that is computed from it.
#'
#' @section Method:
#' Let \eqn{r_j} be the vital rate in cell \eqn{j}. With the kernel \eqn{K}, its stable structure \eqn{w} and its
#' reproductive value \eqn{v}, the sensitivity of the growth rate is
#' \deqn{\frac{\partial \lambda}{\partial r_j} = \frac{v' (\partial K / \partial r_j) w}{v' w},}{d lambda / d r[j] = v'
#' (dK / d r[j]) w / (v' w),}
#' and the elasticity is \eqn{r_j / \lambda} times that. Both are for one cell, so they are smaller on a finer mesh.
#' Their sums over a range of sizes hardly depend on the mesh.
#'
#' The size in the result is the present size, unless the rate depends only on the next size, as the size distribution
#' of recruits may. A rate that depends on both, such as the density of growth, is changed at all next sizes at once.
#' The mean of such a density is usually of more interest, and you can define it as a vital rate of its own. A rate is
#' changed after its own correction for eviction, and before that of any density which uses it.
#'
#' @section Assumptions:
#' The model must be density-independent. The change is small, and nothing else responds to it: raising survival, for
#' example, has no cost in fecundity.
#'
#' @inheritParams kernel_sensitivity
#' @inheritSection kernel_sensitivity Varying environments
#' @param rate The name of a vital rate as it was defined, such as `"s"` or `"s_yr"`. Several are changed together.
#' @param metric `"lambda"`, `"log_lambda"` or, for a deterministic model, the name of another analysis of its kernels,
#'   such as `"net_reproductive_rate"`. The newborns of a life table change with the kernels.
#' @returns A table by size: `state`, `z`, and any `age` or parameter set, with
#'   * `sensitivity`: the response to adding to the rate in that cell. The sum is the response to adding at all sizes.
#'   * `elasticity`: the proportional response to multiplying it.
#'   * `sensitivity_se`, `elasticity_se`: their standard errors, for a stochastic model.
#'   * `method`, for a metric other than the growth rate: `"exact"`, or `"difference"` where R evaluates the rate or it
#'     does not vary with size. `metric` says which number is meant, if there are several.
#' @references
#' Caswell, H. (2001) *Matrix Population Models: Construction, Analysis, and Interpretation*, second edition. Sinauer.
#'
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#' @seealso [parameter_sensitivity()], [plot.ipmrs_table()]
#' @examples
#' survival <- vital_rate_sensitivity(make_ipm(example_proto_ipm()), "s")
#' sum(survival$elasticity)
#' plot(survival)
#' plot(vital_rate_sensitivity(make_ipm(example_proto_ipm()), "s", metric = "net_reproductive_rate"))
#' @export
vital_rate_sensitivity <- function(ipm, rate, cycle = NULL, burn_in = 0.1, metric = "lambda") {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  spec <- model_spec(as_proto_ipm(ipm), check_linear(ipm, "vital_rate_sensitivity"))
  if (missing(rate) || !is.character(rate) || length(rate) == 0L) {
    abort_ipm("{.arg rate} must name a vital rate.", class = "bad_argument")
  }
  check_known_names(rate, unique(unlist(lapply(spec$kernels, function(kernel) names(kernel$rates)))), "vital rate")
  if (!is_metric(metric, c("lambda", "log_lambda"))) {
    warn_idle(c("cycle"[!is.null(cycle)], "burn_in"[!missing(burn_in)]), "on a metric other than the growth rate")
    return(metric_rate_sensitivity(ipm, rate, metric))
  }
  path <- growth_path(ipm, "vital_rate_sensitivity", cycle, burn_in, repeatable = TRUE)
  axes <- rate_axes(ipm, spec, rate, path$layout)
  slopes <- exact_rate_slopes(path, spec, rate, axes) %||% rate_differences(path, spec, rate, axes)
  slopes <- lapply(slopes, pooled, path = path)
  cells <- cell_columns(path$layout)
  parts <- lapply(seq_along(path$labels), function(set) {
    scale <- if (is_metric(metric, "log_lambda")) 1 else path$rates[set]
    columns <- list(sensitivity = slopes$.shift$value[set, ] * scale, elasticity = slopes$.scale$value[set, ])
    columns$sensitivity_se <- slopes$.shift$se
    columns$elasticity_se <- slopes$.scale$se
    c(cells, columns)
  })
  stacked_table(
    stats::setNames(parts, path$labels), ipm, "by_size", names(cells),
    title = paste(rate, collapse = ", "), uneven = uneven_meshes(path$layout)
  )
}

metric_rate_sensitivity <- function(ipm, rate, metric) {
  metrics <- as_metrics(metric, ipm)
  is_named <- is_metric(metric, kernel_metrics)
  values <- if (is_named) measure_metrics(metrics, ipm)
  path <- if (is_named) metric_path(ipm, metric_list(metric)[[1L]], values)
  if (is.null(path)) {
    abort_ipm(
      c(
        "{.fn vital_rate_sensitivity} needs one named metric of a deterministic model, with exact derivatives there.",
        i = "{.fn parameter_sensitivity} takes any metric and model, and its help page says which are exact."
      ),
      class = "bad_metric"
    )
  }
  axes <- rate_axes(ipm, path$spec, rate, path$layout)
  exact <- exact_rate_slopes(path, path$spec, rate, axes)
  slopes <- lapply(exact %||% rate_differences(path, path$spec, rate, axes), function(own) own + 0 * unname(values))
  cells <- lapply(cell_columns(path$layout), rep, length(values))
  parts <- if (length(values) > 1L) list(metric = rep(names(values), each = nrow(path$w)))
  columns <- list(
    sensitivity = as.vector(t(slopes$.shift)), elasticity = as.vector(t(slopes$.scale / unname(values))),
    method = rep(if (is.null(exact)) "difference" else "exact", length(slopes$.shift))
  )
  new_table(
    c(parts, cells, columns), "by_size", c(names(parts), names(cells), "method"),
    sets = names(parts), title = paste(rate, collapse = ", "), uneven = uneven_meshes(path$layout)
  )
}

# Whether the rate is taken `by_target`; for each kernel as it was defined, the `variable` along that axis, or NA; and
# whether the rate `varies` with that variable wherever there is one.
rate_axes <- function(ipm, spec, rate, layout) {
  first <- match(seq_along(spec$kernels), layout$kernels$definition)
  variable <- function(states, end) lapply(states, function(own) sprintf(end, names(state_traits(layout, own))))
  ends <- list(now = variable(layout$kernels$start[first], "%s_1"), later = variable(layout$kernels$end[first], "%s_2"))
  all_reads <- model_reads(spec = spec)
  read <- Map(spec$kernels, first, kernel_assignments(ipm)[first], f = function(kernel, position, levels) {
    own <- lapply(all_reads, `[`, all_reads$kernel %in% position)
    rates <- as.character(names(kernel$rates))
    lapply(intersect(rate, rates), sizes_read, own, stats::setNames(rates, replace_indices(rates, levels)))
  })
  reads_any <- function(own, wanted) vapply(own, function(used) any(wanted %in% used), NA)
  reads <- function(variables) unlist(Map(reads_any, read, variables))
  by_target <- all(reads(ends$later)) && !any(reads(ends$now))
  variables <- ends[[if (by_target) "later" else "now"]]
  varies <- all(reads(variables) | rep(lengths(variables) == 0L, lengths(read)))
  list(by_target = by_target, variable = vapply(variables, `[`, "", 1L), varies = varies)
}

# The mesh variables that some `terms` read, directly or through other rates. `reads` are those of one sub-kernel, and
# `rates` has each of its rates as it was written, by the name that it has there.
sizes_read <- function(terms, reads, rates) {
  repeat {
    is_own <- reads$term %in% terms
    more <- setdiff(rates[reads$name[is_own & reads$kind == "rate"]], terms)
    if (length(more) == 0L) {
      return(reads$name[is_own & reads$kind == "mesh"])
    }
    terms <- c(terms, more)
  }
}

# For each probe, a matrix with a row for each group of the path and a column a cell. NULL where it would not be exact.
exact_rate_slopes <- function(path, spec, rate, axes) {
  if (path$kind$rebuilds || !axes$varies) {
    return(NULL)
  }
  cells <- path$layout$states$cells
  groups <- max(path$group)
  visits <- path_visits(path)
  visits$slot <- (path$group[visits$step] - 1L) * length(cells) + visits[[if (axes$by_target) "to" else "from"]]
  probed <- probed_spec(spec, rate, along = axes$variable)
  found <- tryCatch(
    reverse_pass(path, visits, groups * length(cells), probed, c(".shifts", ".scales")),
    ipmrs_error = function(error) NULL
  )
  if (is.null(found) || any(c(".shift", ".scale") %in% found$inexact)) {
    return(NULL)
  }
  slopes <- lapply(c(.shift = 1L, .scale = 2L), function(probe) {
    matrix(unlist(Map(slot_adjoint, lapply(found$adjoints, `[[`, probe), cells)), groups, byrow = TRUE)
  })
  wholes <- vapply(names(slopes), function(probe) sum(found$gradient[found$labels == probe]), 0)
  is_complete <- isTRUE(all.equal(vapply(slopes, sum, 0), wholes)) && all(is.finite(wholes))
  if (is_complete && is_reproduced(path, colSums(matrix(found$totals, ncol = groups)))) slopes
}

slot_adjoint <- function(adjoints, cells) {
  if (all(lengths(adjoints) == cells)) Reduce(`+`, adjoints, numeric(cells)) else rep(NA_real_, cells)
}

# Changes the rate at all sizes at once, and shares the effect among the kernels' columns, or their rows.
rate_differences <- function(path, spec, rate, axes) {
  flows <- function(probes) {
    probed <- probed_spec(spec, rate, probes)
    by_kernel <- changed_flows(path, spec = probed, side = if (axes$by_target) "right" else "left")
    if (is.null(path$links)) by_kernel else by_kernel + breeding_flows(path, probed)
  }
  unchanged <- list(.shift = 0, .scale = 0)
  base <- flows(unchanged)
  check_reproduced(path, rowSums(base))
  slopes <- lapply(c(.shift = ".shift", .scale = ".scale"), function(probe) {
    finite_slope(function(step) flows(replace(unchanged, probe, step)), base, 0.1)
  })
  warn_no_derivative(if (anyNA(unlist(slopes))) rate)
  slopes
}
