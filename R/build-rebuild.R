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

# Opens a model again, quietly and on the path's random numbers, and gives `work(run)`.
with_reopened <- function(path, proto, spec, work) {
  run <- new_run(proto, path$kind, globalenv())
  on.exit(close_session(run$session))
  commonly <- path$commonly %||% with_own_stream
  commonly(suppressMessages(suppressWarnings({
    open_run(run, spec)
    work(run)
  })))
}

# The sub-kernels of a changed model: those of every step, if it builds them at each.
run_kernels <- function(path, proto = path$ipm$proto_ipm, spec = model_spec(proto, path$kind)) {
  settings <- list(
    steps = if (path$kind$rebuilds) length(path$run_levels), kernel_seq = path$layout$levels[path$run_levels],
    normalise = TRUE, direction = "right", keep_kernels = path$kind$rebuilds, keep_envs = FALSE
  )
  with_reopened(path, proto, spec, function(run) named_kernels(run, run_model(run, settings)$kernels))
}

# What `rebuild_like()` reads of a built model.
build_template <- function(ipm) {
  attr(ipm, "keeps_kernels") <- inherits(ipm$sub_kernels[[1L]], "matrix")
  ipm[c("sub_kernels", "env_list", "proto_ipm")] <- list(NULL)
  ipm
}
