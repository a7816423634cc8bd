# The Markov chain that an individual follows, in each parameter set or through size and environment together. The
# engine follows it (src/rust/core/src/metric), and this file puts its faults into words.

# For the analysis that the `caller` names: the `labels` of the chains, the `cells` that describe the states of each,
# and the model's life `cycle`, which has the `years` if they change.
markov_chain <- function(ipm, caller, kernel_seq = NULL, needs_cycle = TRUE) {
  kind <- check_linear(ipm, caller)
  layout <- model_layout(ipm)
  chain <- list(ipm = ipm, kind = kind, caller = caller, layout = layout, labels = layout$levels)
  chain$cells <- cell_columns(layout)
  chain$cycle <- if (needs_cycle) life_cycle(ipm, paste0("`", caller, "()`"), layout)
  if (kind$rebuilds) {
    return(with_run_steps(chain, kernel_seq))
  }
  chain$operators <- ipm_operators(ipm, layout)
  has_years <- !is.null(kernel_seq) || (kind$is_stochastic && length(layout$levels) > 1L)
  if (has_years) with_changing_years(chain, kernel_seq) else chain
}

with_changing_years <- function(chain, kernel_seq) {
  labels <- chain$labels
  if (identical(labels, "")) {
    abort_ipm("{.arg kernel_seq} needs a model with parameter sets.", class = "bad_sequence")
  }
  chain$cycle$years <- environment_chain(chain$ipm, chain$layout, kernel_seq) %||% abort_ipm(
    c(
      "{.fn {chain$caller}} must know how environments follow one another, but the model was run on a fixed sequence.",
      i = "Give {.arg kernel_seq} as a transition matrix, or as {.val internal} for equal chances."
    ),
    class = "bad_sequence"
  )
  environment <- stats::setNames(list(rep(labels, each = length(chain$cells$z))), set_heading(chain$ipm))
  chain$cells <- c(environment, lapply(chain$cells, rep, length(labels)))
  chain$labels <- ""
  chain
}

# The columns of the chain's analysis, whose settings are in `...`, with the number of `rows` in each chain and any `se`
# as attributes. Without `from`, a result for each cell. The analyses that follow only a cohort then take the model's
# own start.
follow_lives <- function(chain, from = NULL, ..., name = chain$caller) {
  start <- if (is_cohort_name(from, chain$layout)) {
    from
  } else if (!is.null(from) || name %in% c("life_table", "first_reproduction", "extinction_risk")) {
    as.double(read_from(from, chain$ipm$proto_ipm, chain$layout))
  }
  if (identical(start, "first_breeding")) {
    chain <- with_breeding(chain)
    inform_unconditioned(chain$cycle$habits)
  }
  analysis <- list(name = name, start = start, ...)
  chain$cycle$waiting <- sum(!is_counted_cell(chain$layout))
  found <- analyse_lives(if (is.null(chain$path)) chain else of_steps(chain, chain$path$sequence), analysis)
  for (fault in found$faults) {
    signal_life_fault(chain, fault)
  }
  errors <- if (!is.null(chain$path)) step_errors(chain, analysis, found$columns)
  structure(lapply(found$columns, with_missing), rows = found$rows, se = errors)
}

inform_unconditioned <- function(habits) {
  if (any(habits$law != "poisson" | habits$needs_survival)) {
    inform_plainly(
      "The cohort has the sizes of first breeders, but is not made to breed in its first step.",
      "unconditioned_cohort"
    )
  }
}

# What `follow_lives()` gives, under these names, and followed by any standard errors.
named_columns <- function(columns, names) {
  errors <- attr(columns, "se")
  stats::setNames(c(columns, errors), c(names, if (!is.null(errors)) paste0(names, "_se")))
}

# The same where it is one number for each chain.
chain_numbers <- function(chain, columns) {
  structure(by_set(columns, chain$labels), se = unlist(attr(columns, "se")))
}

# The engine has only NaN for a number that is missing.
with_missing <- function(values) {
  if (anyNA(values)) replace(values, is.na(values), NA_real_) else values
}

# `keys` are the columns that tell apart the lines of one chain.
chain_table <- function(chain, keys, columns, class, ...) {
  count <- length(chain$labels)
  sets <- rep(chain$labels, each = length(columns[[1L]]) / count)
  keyed_table(chain, c(lapply(keys, rep, count), columns), sets, class, as.character(names(keys)), ...)
}

keyed_table <- function(chain, columns, sets, class, keys, ...) {
  if (!any(nzchar(chain$labels))) {
    return(new_table(columns, class, keys, ...))
  }
  labelled_table(columns, sets, set_heading(chain$ipm), class, keys, ..., indices = joint_indices(chain$ipm))
}

signal_life_fault <- function(chain, fault) {
  set <- if (length(chain$labels) > 1L) paste(" set", chain$labels[fault$set])
  # A run has each cell once for each of its steps.
  cells <- (fault$cells - 1L) %% length(chain$cells$z) + 1L
  places <- paste0(describe_cells(chain$cells, cells), if (!is.null(set)) " of", set)
  bad_start <- function(problem) {
    abort_ipm(c(problem, i = "Give another start as {.arg from}, such as some sizes."), class = "bad_start")
  }
  switch(fault$kind,
    survival_above_one = warn_survival_above_one(fault$value, places),
    mixed_scales = warn_mixed_scales(
      chain$layout, "{.field size} is a mean over them all.", "Read {.field {paste0('size_', states)}}."
    ),
    immortal = abort_immortal(places),
    contradiction = abort_ipm(
      c("{fault$words}, in {places}.", i = "Check {.arg law} and {.arg breeding} in {.fn define_life_cycle}."),
      class = "bad_life_cycle"
    ),
    no_breeders = bad_start("No newborn ever breeds."),
    no_offspring = bad_start(if (is.null(set)) "No offspring are born." else "No offspring are born in{set}."),
    empty_start = bad_start("{.arg from} holds no individuals."),
    under_way = bad_start("Those in {.arg from} are still under way, so they have no size to grow from."),
    no_generations = abort_ipm(
      c(
        "The stable population is not renewed by births, so it has no generations.",
        i = "Check that offspring can become parents, and check {.fn define_life_cycle}."
      ),
      class = "no_generations"
    )
  )
}

describe_cells <- function(cells, chosen) {
  states <- cells$state[chosen]
  sizes <- split(cells$z[chosen], factor(states, unique(states)))
  describe <- function(z) {
    if (anyNA(z)) "" else paste(" at size", paste(unique(signif(range(z), 4L)), collapse = " to "))
  }
  paste0("`", names(sizes), "`", vapply(sizes, describe, ""))
}

abort_immortal <- function(places) {
  abort_ipm(
    c(
      "Some individuals never die: survival is 1 or more in {places}.",
      i = "Let survival level off below 1, check that the mesh is fine enough for the growth density, and check that
           {.fn define_life_cycle} names every kernel that makes new individuals."
    ),
    class = "immortal"
  )
}

warn_survival_above_one <- function(survival, places) {
  warn_ipm(
    c(
      "Survival is as high as {signif(survival, 4)}, in {places}.",
      i = "A probability cannot be above 1. Refine the mesh, check that {.code d_z} multiplies exactly the kernels that
           end in a continuous state, and check {.fn define_life_cycle}."
    ),
    class = "survival_above_one"
  )
}

# The continuous states, if there are several. Each may have its own unit.
separate_scales <- function(layout) {
  states <- setdiff(intersect(names(layout$meshes), layout$states$trait_name), joint_states(layout))
  if (length(states) > 1L) states else character()
}

warn_mixed_scales <- function(layout, effect, advice) {
  states <- separate_scales(layout)
  if (length(states) > 0L) {
    warn_ipm(
      c(paste("The sizes of the states {.var {states}} need not be on one scale, but", effect), i = advice),
      class = "mixed_scales"
    )
  }
}
