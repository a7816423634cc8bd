#' Simulate a census
#'
#' Follows individuals through a model, and gives the table that a field study would. Use it to see whether a design can
#' recover a model, or whether a fit makes data like those that it came from.
#'
#' From the result of [fit_vital_rates()], each individual draws its own steps of reproduction, fate and size from the
#' fitted distributions, with no mesh, so the census can be fitted again with the same formulas. It keeps its
#' covariates, and passes them to its offspring. The years are those of the census, with their climate and effects, and
#' come round again if there are more `iterations`.
#'
#' From any other model, individuals move between the cells of the mesh, so their sizes are its points. The number of
#' offspring of each, in the column `fec1`, is Poisson, whatever the law of [define_life_cycle()]. A stochastic model
#' draws its years, and a deterministic one has a population for each parameter set. In a density-dependent model, each
#' step feels the individuals that are there.
#'
#' @param model A `proto_ipm`, or the result of [make_ipm()] or [fit_vital_rates()].
#' @param from The start. For a model, as in [simulate()][simulate.proto_ipm]; fractions of an individual are rounded at
#'   random. For a fit, the individuals of the census's first year by default; or their sizes, with covariates drawn
#'   from that year's; or a data frame with `size`, any `stage`, and the covariates.
#' @param iterations The number of steps, which is one less than the number of censuses.
#' @param seed A whole number. If `NULL`, one is drawn from R's generator.
#' @param kernel_seq How the parameter sets of a stochastic model follow one another, as in [make_ipm()].
#' @returns A census, as from [as_census()], with `id`, `year`, `size`, `sizeNext`, `surv` and `offspringNext`. It has
#'   `stage` and `stageNext` if there are several states, and a column for each index and each further trait.
#' @examples
#' start <- list(sizes = seq(0, 4, length.out = 500))
#' census <- simulate_census(example_proto_ipm(), from = start, iterations = 3, seed = 1)
#' census
#' fit <- fit_vital_rates(census, surv ~ size, sizeNext ~ size, fec1 ~ size)
#' lambda(make_ipm(as_proto_ipm(fit)))
#' lambda(make_ipm(example_proto_ipm()))
#' @export
simulate_census <- function(model, from = NULL, iterations = 5, seed = NULL, kernel_seq = NULL) {
  steps <- check_count(iterations, "iterations", most = job_limits$repeated_steps)
  caller <- parent.frame()
  census <- with_seed(job_seed(seed), if (inherits(required(model), "ipmrs_vital_rates")) {
    warn_idle("kernel_seq"[!is.null(kernel_seq)], "on a fit, whose years are those of its census")
    fitted_census(census_design(model), from, steps)
  } else {
    mesh_census(as_proto_ipm(model), from, steps, kernel_seq, caller)
  })
  census$id <- as.double(match(census$id, unique(census$id)))
  if (all(c(census$stage, census$stageNext) %in% c("continuous", "dead", NA))) {
    census[c("stage", "stageNext")] <- NULL
  }
  census <- census[!startsWith(names(census), ".")]
  structure(census, ipmrs_format = format_version, class = c("ipmrs_census", "data.frame"))
}

most_simulated_rows <- 1e7

check_simulated_rows <- function(count) {
  advice <- "Start with fewer individuals, or take fewer {.arg iterations}."
  check_limit(round(if (is.finite(count)) count else Inf), most_simulated_rows, "The census would have", "rows", advice)
}

# `advance(individuals, step)` gives the rows of one step: first one for each individual, and then those of the
# recruits. Each column with a partner that ends in `Next` is replaced by it, and the rest that the individuals had are
# kept.
follow_individuals <- function(individuals, steps, advance) {
  if (nrow(individuals) == 0L) {
    abort_ipm("{.arg from} holds no individuals.", class = "bad_start")
  }
  individuals$id <- seq_len(nrow(individuals))
  tagged <- nrow(individuals)
  censuses <- list()
  total <- 0
  for (step in seq_len(steps)) {
    check_interrupt()
    rows <- advance(individuals, step)
    is_new <- !is.na(rows$offspringNext)
    rows$id[is_new] <- tagged + seq_len(sum(is_new))
    tagged <- tagged + sum(is_new)
    censuses[[step]] <- rows
    check_simulated_rows(total <- total + nrow(rows))
    kept <- names(individuals)
    sources <- ifelse(paste0(kept, "Next") %in% names(rows), paste0(kept, "Next"), kept)
    individuals <- stats::setNames(table_rows(rows[sources], which(!rows$surv %in% 0)), kept)
    if (nrow(individuals) == 0L) break
  }
  census <- stacked_rows(censuses)
  census[c(intersect(census_columns, names(census)), setdiff(names(census), census_columns))]
}

# Tables as one, with NA where one lacks a column.
stacked_rows <- function(tables) {
  names <- unique(unlist(lapply(tables, names)))
  new_data_frame(lapply(stats::setNames(nm = names), function(name) {
    unlist(lapply(tables, optional_column, name), use.names = FALSE)
  }))
}

# On the mesh ----------------------------------------------------------------------------------------------------------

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
    abort_ipm(c("{.fn simulate_census} is not built for a model with delays.", i = instead), class = "not_built")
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
