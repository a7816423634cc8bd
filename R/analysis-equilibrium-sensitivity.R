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
  measure <- function(state) {
    values <- if (is_scaled) state$rates else component_sizes(state, state$population) * state$is_alive
    totals <- tapply(values, component_sets(state$components), if (is_scaled) max else sum)
    by_set(as.vector(totals), state$layout$levels)
  }
  metrics <- stats::setNames(list(measure), if (is_scaled) "lambda" else "size")
  metric_sensitivity(proto, metrics, table, rows, function(changed) moved_equilibrium(equilibrium, changed))
}

# The equilibrium of a slightly changed model, by Newton's method from the old one.
moved_equilibrium <- function(equilibrium, proto) {
  state <- attr(equilibrium, "state")
  with_population_map(proto, function(map) {
    if (any(state$is_alive)) {
      moved <- solve_structure(map, state$population, which(state$is_alive), sized = !state$is_scaled)
      state$population <- moved %||% abort_no_equilibrium(list(is_alive = TRUE))
    }
    described_state(map, state)
  })
}
