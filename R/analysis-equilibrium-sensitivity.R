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
  species <- if (!is_scaled) species_names(proto)
  labels <- names(metric_numbers(equilibrium[if (is_scaled) "lambda" else "size"]))
  base <- unname(if (is_scaled) equilibrium$lambda else equilibrium$species_size %||% equilibrium$size)
  measure <- function(changed) {
    moved <- moved_equilibrium(equilibrium, changed)
    if (is_scaled) moved$rates else unname(equilibrium_sizes(changed, moved))
  }
  slopes <- t(exact_equilibrium_slopes(equilibrium, table, rows, species))
  found <- list(slopes = slopes, jumps = list(runs_r_code = FALSE))
  whole <- completed_slopes(found, proto, table, rows, measure, measure(proto))
  columns <- slope_columns(whole, seq_along(base), base, table, rows)
  sets <- if (length(labels) > 1L) list(metric = rep_len(rep(labels, each = length(rows)), length(slopes)))
  parts <- c(if (!is.null(species)) list(species = rep(species, each = length(labels) * length(rows))), sets)
  new_table(c(parts, columns), "parameter_sensitivity", c(names(parts), "parameter", "method"), sets = names(sets))
}

# A row for each of some `rows` of `table`, and a column for each parameter set of each of any `species`. NA where the
# engine cannot tell.
exact_equilibrium_slopes <- function(equilibrium, table, rows, species) {
  proto <- attr(equilibrium, "proto_ipm")
  spec <- with_parameter_vector(quiet_spec(proto), proto, table, rows)
  gradients <- with_reopened(list(kind = model_kind(proto)), proto, spec, function(run) {
    compile_run(run)
    session_equilibrium_gradients(run$session, attr(equilibrium, "state"), sized_cells(run$layout, species))
  })
  slopes <- matrix(NA_real_, length(rows), length(equilibrium$size) * max(length(species), 1L))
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
