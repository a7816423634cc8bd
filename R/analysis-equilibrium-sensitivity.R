# How an equilibrium moves with the parameters.

# `metric` is NULL for the size, or for the growth rate where there is no size.
equilibrium_sensitivity <- function(equilibrium, metric, parameters) {
  proto <- attr(check_format(equilibrium), "proto_ipm")
  table <- model_parameters(proto, parameters)
  rows <- chosen_rows(parameters, table)
  if (!is.null(metric) && !identical(metric, "size")) {
    rebuild <- function(changed) without_build_warnings(held_model(changed, moved_equilibrium(equilibrium, changed)))
    return(metric_sensitivity(proto, as_metrics(metric, equilibrium$ipm), table, rows, rebuild))
  }
  is_scaled <- equilibrium$frequency_dependent
  if (is_scaled && !is.null(metric)) {
    abort_wrong_model("parameter_sensitivity", "the size of a frequency-dependent model", "Leave out {.arg metric}.")
  }
  base <- metric_numbers(equilibrium[if (is_scaled) "lambda" else "size"])
  measure <- function(changed) moved_equilibrium(equilibrium, changed)[[if (is_scaled) "rates" else "sizes"]]
  found <- list(slopes = t(exact_equilibrium_slopes(equilibrium, table, rows)), jumps = list(runs_r_code = FALSE))
  whole <- completed_slopes(found, proto, table, rows, measure, measure(proto))
  columns <- slope_columns(whole, seq_along(base), unname(base), table, rows)
  parts <- if (length(base) > 1L) list(metric = rep(names(base), each = length(rows)))
  new_table(c(parts, columns), "parameter_sensitivity", c(names(parts), "parameter", "method"), sets = names(parts))
}

# A row for each of some `rows` of `table`, and a column for each parameter set. NA where the engine cannot tell.
exact_equilibrium_slopes <- function(equilibrium, table, rows) {
  proto <- attr(equilibrium, "proto_ipm")
  spec <- with_parameter_vector(quiet_spec(proto), proto, table, rows)
  gradients <- with_reopened(list(kind = model_kind(proto)), proto, spec, function(run) {
    compile_run(run)
    session_equilibrium_gradients(run$session, attr(equilibrium, "state"))
  })
  slopes <- matrix(NA_real_, length(rows), length(equilibrium$size))
  owners <- match(spec$parameters$rows, rows)
  if (!is.null(gradients)) {
    by_position <- matrix(gradients, ncol = ncol(slopes))[!is.na(owners), , drop = FALSE]
    slopes[sort(unique(owners)), ] <- rowsum(by_position, owners[!is.na(owners)])
  }
  slopes
}

# The equilibrium of a slightly changed model, by Newton's method from the old one.
moved_equilibrium <- function(equilibrium, proto) {
  solve_equilibrium(proto, "rates", moved = attr(equilibrium, "state"))
}
