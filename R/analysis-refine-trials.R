# Solves one model on other meshes and domains, with all else held the same.

# A model whose growth rate is not an eigenvalue is run once here, and every trial starts from the population that it
# `reached`.
new_trials <- function(model, iterations, kernel_seq) {
  proto <- as_proto_ipm(model)
  kind <- model_kind(proto)
  trials <- list(proto = proto, kind = kind, layout = model_layout(proto), same_draws = common_random_numbers())
  trials$domains <- lapply(trait_meshes(trials$layout), function(mesh) c(mesh$lower, mesh$upper, length(mesh$points)))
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
  # Species that exchange individuals are checked as one life cycle.
  if (length(crossing_links(trials$layout)$kernel) > 0L) {
    proto <- define_species(proto, NULL)
  }
  if (length(domains) > 0L) {
    proto <- define_domains(proto, !!!domains)
  }
  if (is.null(trials$reached)) {
    return(proto)
  }
  layout <- trials$layout
  meshes <- model_layout(proto)$meshes
  vectors <- Map(trials$reached, layout$states$trait_name, f = function(counts, trait) {
    if (trait %in% names(meshes)) along_traits(counts, layout$meshes[[trait]], meshes[[trait]], carry_over) else counts
  })
  with_start_vectors(proto, stats::setNames(vectors, unlist(layout$populations)))
}

# The kernels on `domains`, as `operators` with the `layout`. `sets` gives the projections that belong to each result:
# one for each parameter set, or all together if the model is stochastic. Each species has its own.
trial_kernels <- function(trials, domains, proto = trials$proto, steps = 1L) {
  kind <- trials$kind
  ipm <- quiet_build(
    trials, trial_proto(trials, domains, proto),
    iterate = kind$rebuilds, iterations = steps, kernel_seq = trials$sequence[seq_len(steps)],
    return_sub_kernels = TRUE
  )
  layout <- model_layout(ipm)
  operators <- list(kernels = ipm$sub_kernels, cells = layout$states$cells, links = layout$links)
  if (steps > 1L) {
    operators <- step_operators(ipm, layout, seq_len(steps), step_levels(ipm, layout))
  }
  projections <- seq_along(operators$links)
  sets <- if (kind$is_stochastic) list(projections) else as.list(projections)
  if (has_species(ipm)) {
    operators$links <- species_links(operators$links, layout, species_names(ipm))
    earlier <- (seq_along(species_names(ipm)) - 1L) * length(projections)
    sets <- unlist(lapply(earlier, function(count) lapply(sets, `+`, count)), recursive = FALSE)
  }
  list(operators = operators, layout = layout, sets = sets, is_wait = is_wait(proto, layout))
}

species_links <- function(links, layout, species) {
  of_species <- function(own) lapply(links, function(set) lapply(set, `[`, layout$states$species[set$from] == own))
  unlist(lapply(species, of_species), recursive = FALSE)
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

# What the searches over meshes and domains, and the checks, need to know about the model as it is.
survey_model <- function(trials) {
  own <- solve_trial(trials, trials$domains)
  population <- stats::setNames(as.list(trials$reached), sprintf("%s_t", names(trials$reached)))
  facts <- trials$same_draws(with_inspection(trials$proto, function(session) {
    list(
      tie = mesh_tie(session_ties(session), own$layout), jumps = rate_jumps(session, own$layout, population),
      asked = predictions_asked(session, own$layout, population)
    )
  }))
  points <- trials$same_draws(suppressWarnings(explain_ipm(trials$proto)))$points_in_r
  exact <- exact_traits(trials$proto, own$layout)
  points_in_r <- sum(points[points > max(own$layout$states$cells)])
  c(facts, list(own = own, exact = exact, fit = mesh_fit(own, exact), points_in_r = points_in_r))
}

# For each trait, the places where a vital rate jumps, as shares of the way along its domain.
rate_jumps <- function(session, layout, population = NULL) {
  places <- session_switches(session, population)$places
  lapply(stats::setNames(nm = names(trait_meshes(layout))), function(trait) {
    unique(round(as.double(unlist(lapply(places, function(own) if (own$of == trait) own$shares))), 12L))
  })
}

domain_cells <- function(domains) {
  vapply(domains, `[`, 0, 3L)
}

# A cost for solving on `domains`, in stored numbers, from the `fit` of the mesh `known`.
trial_cost <- function(trials, survey, domains, fit = survey$fit, known = trials$domains) {
  growth <- function(from) max(tapply(domain_cells(domains) / domain_cells(from), trait_states(trials$layout), prod))^2
  builds <- if (trials$kind$draws_environment && !trials$kind$is_density_dependent) max(trials$steps / 20, 1) else 1
  (fit$entries * growth(known) + 4 * survey$points_in_r * growth(trials$domains)) * builds
}

# The number of cells in a panel of each trait's mesh, which is the least by which it can grow.
panel_cells <- function(trials) {
  kernels <- trials$layout$kernels
  has_panels <- kernel_rules(trials$proto)[kernels$definition] %in% "gauss_legendre"
  ifelse(unname(trait_states(trials$layout)) %in% kernels$end[has_panels], attr(trials$proto, "nodes") %||% 8, 1)
}

# A refinement holds the `domains` and the growth `rates` of each of its levels.
add_level <- function(refinement, domains, rates, at = length(refinement$domains)) {
  refinement$domains <- append(refinement$domains, list(domains), at)
  refinement$rates <- append(refinement$rates, list(rates), at)
  refinement
}
