# Every perturbation of a growth rate is a sum of terms `v' dA w` over some steps: one for a constant environment, one
# for each phase of a cycle, or those of a long stochastic run. A path holds them:
#
# * `operators`, and for each step its projection among them (`sequence`) and its parameter set (`levels`).
# * `w` and `v`, with a column a step. Within a `group` of steps, `v' dA w` adds up to a change in the log of the growth
#   rate. A group is a parameter set, a whole cycle, or a batch of a stochastic run, whose batches add up in turn.
# * `weight`: `v' A w` in each step. `growth`: the growth in each step.
# * `rates`: each group's growth rate, or 1 for a stochastic model, whose own rate is the log. `labels` name them.

# A path whose steps are sums of sub-kernels: where the model has seasons, there is one for each.
growth_path <- function(ipm, caller, cycle = NULL, burn_in = 0.1, repeatable = FALSE) {
  by_season(path_of_steps(ipm, caller, cycle, burn_in, repeatable))
}

by_season <- function(path) {
  count <- season_count(path$operators)
  if (count == 1L) {
    return(path)
  }
  advice <- "Build the model with fewer {.arg iterations}."
  check_memory(32 * count * length(path$w), "The vectors of every season", advice)
  path[c("w", "v")] <- lapply(season_vectors(path$operators, path$sequence, path$w, path$v), matrix, nrow(path$w))
  each <- intersect(c("levels", "group", "weight"), names(path))
  path[each] <- lapply(path[each], rep, each = count)
  in_seasons(path)
}

# With `repeatable`, a parameter-resampled model is run again even if it holds its kernels, so that they are those of
# `run_kernels()` also where its own environments cannot be drawn again.
path_of_steps <- function(ipm, caller, cycle = NULL, burn_in = 0.1, repeatable = FALSE) {
  kind <- check_linear(ipm, caller)
  path <- list(ipm = ipm, kind = kind, layout = model_layout(ipm), is_stochastic = FALSE, labels = "")
  if (kind$is_stochastic && is.null(cycle)) {
    return(stochastic_path(with_steps(path, repeatable), check_share(burn_in, "burn_in")))
  }
  if (is.null(cycle)) {
    path$labels <- path$layout$levels
    sequences <- as.list(seq_along(path$labels))
  } else {
    sequences <- list(cycle_positions(cycle, path$layout, kind))
  }
  path$operators <- ipm_operators(ipm, path$layout)
  path <- with_vectors(path, sequence_paths(path$operators, sequences))
  path$levels <- path$sequence <- unlist(sequences)
  path$group <- rep(seq_along(sequences), lengths(sequences))
  path$weight <- rep(1, length(path$group))
  path$rates <- if (is.null(cycle)) path$growth else exp(sum(log(path$growth)))
  path
}

with_vectors <- function(path, found) {
  size <- sum(path$layout$states$cells)
  c(path, list(w = matrix(found$w, size), v = matrix(found$v, size), growth = found$growth))
}

cycle_positions <- function(cycle, layout, kind) {
  if (kind$rebuilds || identical(layout$levels, "")) {
    abort_ipm(
      c(
        "A {.arg cycle} needs a model with parameter sets, whose kernels are built once.",
        i = "Define each phase as a set with {.arg par_set_indices}, or give {.fn simulate} a schedule."
      ),
      class = "wrong_model"
    )
  }
  labels <- if (is.atomic(cycle)) level_labels(check_length(cycle, "cycle"))
  if (length(labels) == 0L || !all(labels %in% layout$levels)) {
    abort_ipm("{.arg cycle} must be labels of parameter sets. They are {.val {layout$levels}}.", class = "bad_sequence")
  }
  match(labels, layout$levels)
}

# Adds the operators of every step that a stochastic model took.
with_steps <- function(path, repeatable) {
  ipm <- path$ipm
  path$levels <- path$sequence <- step_levels(ipm, path$layout)
  path$record <- recorded_run(ipm)
  if (!path$kind$rebuilds) {
    path$operators <- ipm_operators(ipm, path$layout)
    return(path)
  }
  path$sequence <- seq_along(path$levels)
  path$commonly <- common_random_numbers()
  if (repeatable || !is.matrix(ipm$sub_kernels[[1L]])) {
    ipm$sub_kernels <- run_kernels(path)
  }
  path$operators <- step_operators(ipm, path$layout, path$sequence, path$levels)
  path
}

stochastic_path <- function(path, burn_in) {
  size <- sum(path$layout$states$cells)
  check_memory(
    64 * size * length(path$sequence), "The vectors of every step", "Build the model with fewer {.arg iterations}."
  )
  outline <- stochastic_outline(path$record, burn_in)
  kept <- outline$kept
  path <- with_vectors(path, sequence_paths(path$operators, list(path$sequence), outline$start))
  path[c("sequence", "levels", "growth")] <- lapply(path[c("sequence", "levels", "growth")], `[`, kept)
  path$w <- path$w[, kept, drop = FALSE]
  path$v <- path$v[, kept, drop = FALSE] / length(kept)
  replace(path, names(outline), outline)
}

# The parts of a stochastic run's path that need no kernel, with its `start` and the steps that are `kept`. `w` must
# forget the start, and `v` the end, so steps are left out at both.
stochastic_outline <- function(record, burn_in) {
  steps <- record$steps
  dropped <- min(round(steps * burn_in), (steps - 1L) %/% 2L)
  kept <- seq(dropped + 1L, steps - dropped)
  if (steps < 200L) {
    warn_ipm(
      c(
        "The model was run for only {steps} step{?s}, so this is only a rough estimate.",
        i = "Raise {.arg iterations} to thousands."
      ),
      class = "short_run"
    )
  }
  # Where some cells cannot be reached from others, the start decides the growth rate.
  start <- record$starts[[1L]]
  is_population <- record$direction == "right" && isTRUE(sum(start) > 0)
  list(
    start = if (is_population) start else rep(1, length(start)), kept = kept, group = batches_of(length(kept)),
    weight = rep(1 / length(kept), length(kept)), is_stochastic = TRUE, rates = 1, labels = ""
  )
}

# The batch of each step. Batches are long, so that their means are nearly independent.
batches_of <- function(steps) {
  as.integer(ceiling(seq_len(steps) * min(30, floor(sqrt(steps))) / steps))
}

# Each use of a kernel in each step, and where its parts of `v` and `w` begin. A path may have `links` of
# its own for this.
path_visits <- function(path) {
  links <- (path$links %||% path$operators$links)[path$sequence]
  visits <- joined_links(links)
  visits$step <- link_owners(links)
  before <- (visits$step - 1) * nrow(path$w) + 1
  visits$v_start <- before + path$layout$states$offset[visits$to]
  visits$w_start <- before + path$layout$states$offset[visits$from]
  visits
}

# `v' A w` with a row for each group. With a `side`, there is a column for each cell: of the source, if it is "left".
path_flows <- function(path, operators = path$operators, side = NULL) {
  flows <- sequence_flows(operators, path$sequence, path$w, path$v, side)
  unname(rowsum(matrix(flows, length(path$group), byrow = TRUE), path$group))
}

# From a row for each group, the `value` with a row for each of the path's labels, and for a stochastic model its `se`.
pooled <- function(path, by_group) {
  if (!path$is_stochastic) {
    return(list(value = by_group))
  }
  batch_means <- by_group / proportions(as.vector(rowsum(path$weight, path$group)))
  list(value = t(colSums(by_group)), se = apply(batch_means, 2L, stats::sd) / sqrt(nrow(by_group)))
}
