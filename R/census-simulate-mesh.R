# Takes individuals through the steps of any model, from cell to cell of its mesh.

mesh_census <- function(proto, from, steps, kernel_seq, caller) {
  kind <- model_kind(proto)
  layout <- model_layout(proto)
  is_birth <- life_cycle(proto, "`simulate_census()`", layout)$is_reproduction
  cells <- census_cells(layout)
  build <- function(proto, ...) eval(as.call(list(make_ipm, proto, ...)), caller)
  sequence <- if (kind$is_stochastic) choose_sequence(kernel_seq %||% "internal", layout$levels, steps)$positions
  indices <- index_table(proto)
  # An index may itself be called `year`.
  labels <- make.unique(c(census_columns, names(indices)), "_")[-seq_along(census_columns)]
  indices <- if (!is.null(indices)) stats::setNames(indices, labels)
  populations <- lapply(if (is.null(sequence)) seq_along(layout$levels) else 1L, function(set) {
    sets <- sequence %||% rep(set, steps)
    matrices <- step_matrices(proto, layout, sets, is_birth, build)
    start <- mesh_start(from, proto, layout, matrices)
    census <- follow_individuals(data.frame(.cell = rep(seq_along(start), start)), steps, function(individuals, step) {
      rows <- moved_cells(individuals, matrices(step, tabulate(individuals$.cell, length(start))))
      labels <- as.list(indices[sets[step], , drop = FALSE])
      now <- lapply(cells, `[`, rows$.cell)
      later <- stats::setNames(lapply(cells, `[`, rows$.cellNext), paste0(names(cells), "Next"))
      later$stageNext[rows$surv %in% 0] <- "dead"
      data.frame(c(list(year = step), rows, now, later, labels), check.names = FALSE, row.names = NULL)
    })
    replace(census, "id", list(paste(set, census$id)))
  })
  stacked_rows(populations)
}

# The `stage` and `size` of each cell, and its further traits. The first of several traits is the size.
census_cells <- function(layout) {
  cells <- cell_columns(layout)
  traits <- joint_trait_names(layout)
  size <- if (length(traits) > 0L) ifelse(is.na(cells$z), cells[[traits[1L]]], cells$z) else cells$z
  is_only <- length(unique(cells$state[!is.na(size)])) == 1L
  c(list(stage = replace(cells$state, is_only & !is.na(size), "continuous"), size = size), cells[traits[-1L]])
}

check_plain_steps <- function(proto) {
  instead <- "{.code simulate(demographic = TRUE)} follows its individuals."
  check_no_seasons(proto, "`simulate_census()`", instead)
  check_no_lags(proto, "`simulate_census()`", instead)
  if (has_delays(proto)) {
    abort_not_built_for("`simulate_census()`", "delays", instead)
  }
}

# A function of the step and the counts then, which gives the matrices of survival, `P`, and of births, `F`.
step_matrices <- function(proto, layout, sets, is_birth, build) {
  kind <- model_kind(proto)
  check_plain_steps(proto)
  size <- sum(layout$states$cells)
  check_sets_apart(proto, layout, "A simulated census")
  check_dense(size^2, 4, "A simulated census", "Use fewer cells in {.fn define_domains}.")
  from_counts <- function(counts) {
    vectors <- lapply(seq_along(layout$states$name), function(state) counts[state_cells(layout, state)])
    with_start_vectors(proto, stats::setNames(rep(vectors, length(layout$populations)), unlist(layout$populations)))
  }
  run <- function(counts, sets) {
    labels <- if (kind$is_stochastic && nzchar(layout$levels[1L])) layout$levels[sets]
    build(from_counts(counts), iterations = length(sets), kernel_seq = labels, return_sub_kernels = kind$rebuilds)
  }
  if (kind$is_density_dependent && "t" %in% c(names_used(proto), names_in(environment_exprs(proto)))) {
    abort_ipm(
      c(
        "{.fn simulate_census} cannot yet follow a density-dependent model that reads the time {.var t}.",
        i = "Draw its environment, or use {.code simulate(demographic = TRUE)}."
      ),
      class = "wrong_model"
    )
  }
  built <- if (!kind$is_density_dependent) run(rep(1, size), sets)
  function(step, counts) {
    names <- layout$kernels$name
    ipm <- built %||% without_build_warnings(run(counts, sets[step]))
    taken <- if (is.null(built)) 1L else step
    kernels <- stored_kernels(ipm, if (kind$rebuilds) step_kernel_names(names, taken, kind) else names)
    links <- layout$links[[sets[step]]]
    matrices <- list(P = matrix(0, size, size), F = matrix(0, size, size))
    for (k in seq_along(links$kernel)) {
      part <- if (is_birth[links$kernel[k]]) "F" else "P"
      to <- state_cells(layout, links$to[k])
      from <- state_cells(layout, links$from[k])
      matrices[[part]][to, from] <- matrices[[part]][to, from] + as.vector(kernels[[links$kernel[k]]])
    }
    matrices
  }
}

mesh_start <- function(from, proto, layout, matrices) {
  counts <- if (is_newborn_start(from, layout)) {
    own <- matrices(1L, rep(1, sum(layout$states$cells)))
    proportions(drop(own$F %*% abs(Re(eigen(own$P + own$F)$vectors[, 1L]))))
  } else {
    read_from(from, proto, layout)
  }
  check_simulated_rows(sum(counts))
  # One random offset for all cells keeps the total, where rounding each alone would not.
  diff(floor(c(0, cumsum(counts)) + stats::runif(1L)))
}

moved_cells <- function(individuals, matrices) {
  cells <- individuals$.cell
  survival <- colSums(matrices$P)[cells]
  if (!isTRUE(max(survival) < 1.001 && min(matrices$P, matrices$F) >= 0)) {
    abort_ipm(
      c(
        "Survival is above 1 or a kernel is negative, so the model does not describe individuals.",
        i = "Refine the mesh, and check that {.fn define_life_cycle} names every kernel that makes new individuals."
      ),
      class = "bad_life_cycle"
    )
  }
  lives <- stats::runif(length(cells)) < survival
  check_simulated_rows(sum(colSums(matrices$F)[cells]))
  offspring <- stats::rpois(length(cells), colSums(matrices$F)[cells])
  drawn <- function(matrix, from) {
    groups <- split(seq_along(from), from)
    to <- Map(function(own) sample.int(nrow(matrix), length(own), TRUE, matrix[, from[own[1L]]]), groups)
    replace(from, unlist(groups), unlist(to))
  }
  individuals[c("surv", "fec1", "offspringNext")] <- list(as.double(lives), as.double(offspring), NA_character_)
  individuals$.cellNext <- replace(rep(NA_integer_, length(cells)), lives, drawn(matrices$P, cells[lives]))
  born <- drawn(matrices$F, rep(cells, offspring))
  stacked_rows(list(individuals, data.frame(.cellNext = born, offspringNext = rep("sexual", length(born)))))
}
