# Builds a changed model as another was built.

# `proto`, built and projected as `ipm` was. In place of `ipm`, its `recorded_run()` will do.
rebuild_like <- function(ipm, proto) {
  record <- if (inherits(ipm, "ipmr_ipm")) recorded_run(ipm) else ipm
  settings <- c(record, keep_envs = FALSE, keep_main_env = TRUE)
  run <- new_run(proto, model_kind(proto), globalenv())
  on.exit(close_session(run$session))
  rebuilt <- with_own_stream(without_build_warnings({
    open_run(run)
    new_ipm(run, settings, run_model(run, settings))
  }))
  is_same_environment <- is.data.frame(record$env_seq) && identical(environment_constants(proto), record$constants)
  if (is_same_environment && !isTRUE(all.equal(rebuilt$env_seq, record$env_seq, check.attributes = FALSE))) {
    warn_plainly(
      "The model's own environments cannot be drawn again, so the changed model goes through different ones.",
      "If the model was saved by an older version, build it again. If a function remembers its last draw, draw the
       series first and index it by `t`.",
      class = "other_environments"
    )
  }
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

# The sub-kernels of a changed model: those of every step of the path's run, if it builds them at each.
run_kernels <- function(path, proto = path$ipm$proto_ipm, spec = model_spec(proto, path$kind)) {
  settings <- c(if (path$kind$rebuilds) replace(path$record, "keep_kernels", TRUE), list(keep_envs = FALSE))
  with_reopened(path, proto, spec, function(run) named_kernels(run, run_model(run, settings)$kernels))
}
