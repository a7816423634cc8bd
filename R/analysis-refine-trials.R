# Solves one model on other meshes and domains, with all else held the same.

# A model whose growth rate is not an eigenvalue is run once here, and every trial starts from the population that it
# `reached`.
new_trials <- function(model, iterations, kernel_seq) {
  proto <- as_proto_ipm(model)
  kind <- model_kind(proto)
  trials <- list(proto = proto, kind = kind, layout = model_layout(proto), same_draws = common_random_numbers())
  check_single_traits(trials$layout, "A search over meshes and domains", "Try others with {.fn update}.")
  trials$domains <- lapply(trials$layout$meshes, function(mesh) c(mesh$lower, mesh$upper, length(mesh$points)))
  if (!kind$is_stochastic && !kind$rebuilds) {
    return(trials)
  }
  is_run <- inherits(model, "ipmr_ipm") && is.list(model$pop_state)
  trials[c("steps", "sequence")] <- trial_steps(trials, if (is_run) model, iterations, kernel_seq)
  is_kept <- is_run && kind$is_density_dependent && is.null(iterations) && is.null(kernel_seq)
  ipm <- if (is_kept) model else quiet_build(trials, proto, iterations = trials$steps, kernel_seq = trials$sequence)
  trials$reached <- lapply(ipm$pop_state[paste0("n_", unlist(trials$layout$populations))], function(n) n[, ncol(n)])
  trials
}

trial_steps <- function(trials, ipm, iterations, kernel_seq) {
  taken <- if (!is.null(ipm)) nrow(step_rates(ipm))
  is_fixed <- !is_markov(kernel_seq) && length(kernel_seq) > 1L
  steps <- iterations %||% min(if (is_fixed) length(kernel_seq) else taken %||% 200L, 500L)
  steps <- check_count(steps, "iterations", most = job_limits$repeated_steps)
  levels <- trials$layout$levels
  if (!trials$kind$is_stochastic || identical(levels, "")) {
    return(list(steps, NULL))
  }
  if (is.null(kernel_seq) && !is.null(ipm)) {
    return(list(steps, levels[rep_len(step_levels(ipm, trials$layout), steps)]))
  }
  drawn <- trials$same_draws(without_build_warnings(choose_sequence(kernel_seq %||% "internal", levels, steps)))
  list(steps, drawn$labels[seq_len(steps)])
}

# The user sees the model's warnings when they build it, and those of another mesh are not theirs.
quiet_build <- function(trials, proto, ...) {
  trials$same_draws(suppressMessages(suppressWarnings(make_ipm(proto, ...))))
}

trial_proto <- function(trials, domains, proto = trials$proto) {
  if (length(domains) > 0L) {
    proto <- define_domains(proto, !!!domains)
  }
  if (is.null(trials$reached)) {
    return(proto)
  }
  layout <- trials$layout
  meshes <- model_layout(proto)$meshes
  vectors <- Map(trials$reached, layout$states$trait_name, f = function(counts, trait) {
    if (trait %in% names(meshes)) carry_over(counts, layout$meshes[[trait]], meshes[[trait]]) else counts
  })
  # One definition may stand for many ages and parameter sets, and each finds its vector by name.
  names(vectors) <- unlist(layout$populations)
  written <- paste0("pop_state_", names(start_definitions(proto)))
  fill_column(proto, "pop_state", stats::setNames(rep(list(vectors), length(written)), written))
}

# The kernels on `domains`, as `operators` with the `layout`, and the `envs` of the first step. `sets` gives the
# projections that belong to each result: one for each parameter set, or all together if the model is stochastic.
trial_kernels <- function(trials, domains, proto = trials$proto, steps = 1L, keep_envs = FALSE) {
  kind <- trials$kind
  ipm <- quiet_build(
    trials, trial_proto(trials, domains, proto),
    iterate = kind$rebuilds, iterations = steps, kernel_seq = trials$sequence[seq_len(steps)],
    return_sub_kernels = TRUE, return_all_envs = keep_envs
  )
  layout <- model_layout(ipm)
  operators <- list(kernels = ipm$sub_kernels, cells = layout$states$cells, links = layout$links)
  if (steps > 1L) {
    operators <- step_operators(ipm, layout, seq_len(steps), step_levels(ipm, layout))
  }
  projections <- seq_along(operators$links)
  list(
    operators = operators, layout = layout, sets = if (kind$is_stochastic) list(projections) else as.list(projections),
    envs = if (keep_envs) ipm$env_list[1L + seq_along(layout$kernels$name)]
  )
}

# The links of one set's projections together, whose sum has the eigenvectors of their mean.
pooled_links <- function(built, set) {
  joined_links(built$operators$links[built$sets[[set]]])
}

pooled_pairs <- function(built, side = "right") {
  operators <- built$operators
  operators$links <- lapply(seq_along(built$sets), pooled_links, built = built)
  pairs <- dominant_pairs(operators, side)
  pairs$values <- pairs$values / lengths(built$sets)
  pairs
}

# The kernels on `domains`, with the `stable` structure and the growth `rates` of each set.
solve_trial <- function(trials, domains, ...) {
  built <- trial_kernels(trials, domains, ...)
  pairs <- pooled_pairs(built)
  built$stable <- pairs$vectors
  built$rates <- pairs$values
  if (trials$kind$is_stochastic && !trials$kind$is_density_dependent) {
    ipm <- quiet_build(trials, trial_proto(trials, domains), iterations = trials$steps, kernel_seq = trials$sequence)
    built$rates <- unname(lambda(ipm, log = FALSE))
  }
  if (!all(is.finite(built$rates))) {
    abort_ipm("The model has no finite growth rate.", class = "no_growth_rate")
  }
  built
}

# The same, or the `failure` of a model that cannot be built there.
attempt_trial <- function(trials, domains) {
  tryCatch(solve_trial(trials, domains), ipmrs_error = function(error) {
    list(failure = strsplit(cli::ansi_strip(paste(rlang::cnd_header(error), collapse = " ")), "\n\\S ")[[1L]][1L])
  })
}

# What the growth rate of a trial is, in words.
trial_measure <- function(trials) {
  if (trials$kind$is_density_dependent) {
    paste0(
      "the dominant eigenvalue of the ", if (trials$kind$is_stochastic) "mean ",
      "kernel, with the population held where the run ended"
    )
  } else if (trials$kind$is_stochastic) {
    sprintf("the stochastic growth rate (not its log), over the same %d steps each time", trials$steps)
  } else {
    "the dominant eigenvalue"
  }
}
