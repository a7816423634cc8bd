# The Markov chain that an individual follows, in each parameter set or through size and environment together. The
# engine follows it (src/rust/core/src/metric), and this file puts its faults into words.

# For the analysis that the `caller` names: the `labels` of the chains, the `cells` that describe the states of each,
# and the model's life `cycle`, which has the `years` if they change.
markov_chain <- function(ipm, caller, kernel_seq = NULL, needs_cycle = TRUE) {
  kind <- check_linear(ipm, caller)
  if (kind$rebuilds) {
    abort_wrong_model(
      caller, "a parameter-resampled model, which has no fixed set of kernels",
      "Write the environments as parameter sets, or follow a cohort with {.fn simulate}."
    )
  }
  layout <- model_layout(ipm)
  chain <- list(ipm = ipm, caller = caller, layout = layout, labels = layout$levels, cells = cell_columns(layout))
  chain$operators <- ipm_operators(ipm, layout)
  chain$cycle <- if (needs_cycle) life_cycle(ipm, paste0("`", caller, "()`"), layout)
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

# The columns of the chain's analysis, whose settings are in `...`. Without `from`, a result for each cell. The analyses
# that follow only a cohort then take the model's own start.
follow_lives <- function(chain, from = NULL, ...) {
  start <- if (is_newborn_start(from, chain$layout)) {
    "newborn"
  } else if (!is.null(from) || chain$caller %in% c("life_table", "first_reproduction")) {
    as.double(read_from(from, chain$ipm$proto_ipm, chain$layout))
  }
  found <- analyse_lives(chain$operators, list(name = chain$caller, start = start, ...), chain$cycle, chain$breeding)
  for (fault in found$faults) {
    signal_life_fault(chain, fault)
  }
  lapply(found$columns, with_missing)
}

# The engine has only NaN for a number that is missing.
with_missing <- function(values) {
  if (anyNA(values)) replace(values, is.na(values), NA_real_) else values
}

# `keys` are the columns that tell apart the lines of one chain.
chain_table <- function(chain, keys, columns, class, ...) {
  count <- length(chain$labels)
  if (!any(nzchar(chain$labels))) {
    return(new_table(c(keys, columns), class, as.character(names(keys)), ...))
  }
  labels <- rep(chain$labels, each = length(columns[[1L]]) / count)
  labelled_table(c(lapply(keys, rep, count), columns), labels, set_heading(chain$ipm), class, names(keys), ...)
}

signal_life_fault <- function(chain, fault) {
  set <- if (length(chain$labels) > 1L) paste(" set", chain$labels[fault$set])
  places <- paste0(describe_cells(chain$cells, fault$cells), if (!is.null(set)) " of", set)
  bad_law <- function(problem) {
    advice <- "Check {.arg law} and {.arg breeding} in {.fn define_life_cycle}."
    abort_ipm(c("{problem}, in {places}.", i = advice), class = "bad_life_cycle")
  }
  bad_start <- function(problem) {
    abort_ipm(c(problem, i = "Give another start as {.arg from}, such as some sizes."), class = "bad_start")
  }
  switch(fault$kind,
    survival_above_one = warn_survival_above_one(fault$value, places),
    mixed_scales = warn_mixed_scales(
      chain$layout, "{.field size} is a mean over them all.", "Read {.field {paste0('size_', states)}}."
    ),
    immortal = abort_immortal(places),
    bad_chance = bad_law("The chance of breeding is not a chance"),
    broken_law = bad_law(switch(chain$cycle$law,
      bernoulli = "The law allows one offspring, but the mean number is greater",
      "Breeding is fatal, but parents survive"
    )),
    no_offspring = bad_start(if (is.null(set)) "No offspring are born." else "No offspring are born in{set}."),
    empty_start = bad_start("{.arg from} holds no individuals."),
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
      i = "Such a kernel does not describe single lives. Refine the mesh, check that {.code d_z} multiplies exactly
           the kernels that end in a continuous state, and check {.fn define_life_cycle}."
    ),
    class = "survival_above_one"
  )
}

# The continuous states, if there are several. Each may have its own unit.
separate_scales <- function(layout) {
  states <- setdiff(names(layout$meshes), joint_states(layout))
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
