# The derivatives of a named metric. Each of its numbers changes by a sum of terms `v' dK w`, over survival and
# reproduction. So it has a path like that of a growth rate, with a group for each number and a step for each term.

# The path of the metric whose numbers are `values`, with the `spec` to differentiate. NULL where there is none.
metric_path <- function(ipm, metric, values) {
  path <- list(ipm = ipm, kind = model_kind(ipm), layout = model_layout(ipm))
  if (!is.character(metric) || any(path$kind$is_stochastic, path$kind$rebuilds, has_species(ipm))) {
    return(NULL)
  }
  is_whole <- metric %in% c("lambda", "log_lambda", "damping_ratio", "transient_indices")
  cycle <- list(is_reproduction = logical(length(path$layout$kernels$name)))
  cycle <- if (is_whole) cycle else life_cycle(ipm, metric, path$layout)
  path$spec <- model_spec(ipm$proto_ipm, path$kind)
  if (metric %in% breeding_metrics) {
    cycle <- without_build_warnings(with_habits(cycle, ipm$proto_ipm, path$layout))
    path$spec <- with_named_rates(path$spec, cycle$named)
  }
  sizes <- if (metric == "first_reproduction") size_columns(path$layout)
  seeds <- with_reopened(path, ipm$proto_ipm, path$spec, function(run) {
    compile_run(run)
    build_kernels(run)
    session_metric_seeds(run$session, metric, cycle, sizes)
  })
  # The metric may have taken another way, as it does for a life cycle that falls into parts.
  if (has_values(seeds$values, values)) with_seeds(path, seeds)
}

has_values <- function(found, values) {
  tolerance <- 1e-8 * abs(values) + 1e-12 * max(abs(values), 0, na.rm = TRUE)
  length(found) == length(values) && isTRUE(all((abs(found - values) <= tolerance)[!is.na(values)]))
}

# The engine knows a kernel's chance of breeding by a position beyond the last kernel. It has no flows of its own.
with_seeds <- function(path, seeds) {
  parts <- lengths(seeds$links)
  of_part <- function(links, own) lapply(links, `[`, own)
  links <- Map(of_part, rep(path$layout$links, parts), unlist(seeds$links, recursive = FALSE))
  is_chance <- sequence(parts) > 2L & sequence(parts) %% 2L == 0L
  beyond <- function(links) replace(links, "kernel", list(links$kernel + length(path$layout$kernels$name)))
  path$links <- replace(links, is_chance, lapply(links[is_chance], beyond))
  path$operators <- ipm_operators(path$ipm, path$layout)
  path$operators$links <- replace(links, is_chance, list(lapply(links[[1L]], `[`, 0L)))
  c(with_vectors(path, seeds), seeds[c("sequence", "group")])
}

# As `changed_flows()` by the source's cell, for the terms that weigh a chance of breeding.
breeding_flows <- function(path, spec) {
  visits <- path_visits(path)
  kernels <- visits$kernel - length(path$layout$kernels$name)
  if (!any(kernels > 0L)) {
    return(0)
  }
  chances <- named_rates(path, path$ipm$proto_ipm, spec)$chance
  own <- chances[kernels[kernels > 0L]]
  places <- sequence(lengths(own), visits$w_start[kernels > 0L])
  unname(rowsum(t(replace(path$w * 0, places, path$w[places] * unlist(own))), path$group))
}
