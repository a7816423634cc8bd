# Builds a variant of a model, as R/model-transforms.R describes one, for its growth rates or its run alone.

# The growth rate of each of some parameter sets, given by their labels.
variant_lambdas <- function(proto, spec, levels) {
  with_reopened(list(kind = model_kind(proto)), proto, spec, function(run) {
    compile_run(run)
    links <- run$layout$links[match(levels, run$layout$levels)]
    dominant_pairs(list(kernels = build_kernels(run), cells = run$layout$states$cells, links = links), "right")$values
  })
}

# A matrix for each of the `states`, with a column a step, and the `log_rates`, with a row a step and a column a
# population. `years` has the model's `kind`, the `steps` and their `labels`, and draws random numbers `commonly()`.
variant_run <- function(years, proto, spec, normalise) {
  settings <- list(
    steps = years$steps, kernel_seq = years$labels, normalise = normalise, direction = "right",
    keep_kernels = FALSE, keep_envs = FALSE
  )
  history <- with_reopened(years, proto, spec, function(run) run_model(run, settings)$history)
  list(
    states = unlist(lapply(history, `[[`, "states"), recursive = FALSE),
    log_rates = log(matrix(unlist(lapply(history, `[[`, "rates")), years$steps))
  )
}
