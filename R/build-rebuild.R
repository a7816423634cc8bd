# Builds a changed model as another was built.

# `proto`, built and projected as `ipm` was: as many steps, through the same parameter sets.
rebuild_like <- function(ipm, proto, keep_kernels = inherits(ipm$sub_kernels[[1L]], "matrix")) {
  kind <- model_kind(ipm)
  if (!is.list(ipm$pop_state)) {
    return(inherit_environment_law(without_build_warnings(make_ipm(proto, iterate = FALSE)), ipm))
  }
  layout <- model_layout(ipm)
  totals <- population_totals(layout$vectors[[1L]], ipm)
  rebuilt <- without_build_warnings(make_ipm(
    proto,
    iterations = length(totals) - 1L,
    kernel_seq = if (kind$is_stochastic && !identical(layout$levels, "")) layout$levels[step_levels(ipm, layout)],
    normalize_pop_size = isTRUE(all(abs(totals - 1) < 1e-9)),
    return_sub_kernels = keep_kernels
  ))
  inherit_environment_law(rebuilt, ipm)
}

# The sum over these `vectors` of `pop_state`, at the start and after each step.
population_totals <- function(vectors, ipm) {
  Reduce(`+`, lapply(ipm$pop_state[vectors], colSums))
}

inherit_environment_law <- function(rebuilt, ipm) {
  attr(rebuilt, "environment_law") <- attr(ipm, "environment_law")
  rebuilt
}

# The user saw the model's warnings when they built it.
without_build_warnings <- function(code) {
  withCallingHandlers(code, ipmrs_warning = function(warning) invokeRestart("muffleWarning"))
}
