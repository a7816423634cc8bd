#' Stable structure and reproductive value
#'
#' `right_ev()` gives the stable structure, which is the share of the population that is in each cell in the long run.
#' `left_ev()` gives the reproductive value, which is the relative contribution that one individual in each cell makes
#' to the future population.
#'
#' For a deterministic model with the kernel \eqn{K}, these are the dominant right and left eigenvectors:
#' \deqn{K w = \lambda w, \qquad v' K = \lambda v'.}{K w = lambda w, and v' K = lambda v'.}
#' They do not depend on how many steps were run. For a stochastic model there is a vector for each step after the
#' burn-in. Each vector is scaled to sum to one over all states. Both assume that the kernels do not depend on the
#' population, so for a density-dependent model, use [find_equilibrium()].
#'
#' The stable structure is a share for each cell. To get a density, as you should if the cells differ in width, divide
#' it by the `d_z` of `int_mesh(ipm, full_mesh = FALSE)`. Reproductive value is for one individual, and needs no such
#' change.
#'
#' Reproductive value depends on the future, so in a varying environment it is computed backward in time: \eqn{v_t} is
#' proportional to \eqn{K_t' v_{t + 1}}{K_t' v_(t + 1)}. ipmr applies the transposed kernels in forward order instead,
#' and published results rest on that, so it is the default here too. Set `backward = TRUE` for vectors that belong to
#' the same times as those of `right_ev()`.
#'
#' @param ipm The result of [make_ipm()]. For `left_ev()`, a parameter-resampled model must have been built with
#'   `return_sub_kernels = TRUE`.
#' @param iterations For `left_ev()` of a stochastic model, the number of steps: by default all that the sequence has,
#'   up to 10,000 unless `backward` is set. A deterministic model ignores it.
#' @param tolerance Ignored: the vectors are converged to rounding.
#' @param burn_in For a stochastic model, the share of the steps to leave out: the first, or with `backward` the last.
#' @param kernel_seq A sequence of parameter sets in place of the model's own, as in [make_ipm()].
#' @param backward Whether to use the backward recursion. The first column is then for the starting population.
#' @param cycle A fixed cycle of parameter sets, as in [lambda()]. There is then a column for each phase: the vector
#'   just before that phase acts.
#' @param ... Passed to methods.
#' @returns A list with an element for each state, named like `z_w` and `z_v`: a vector, or for a stochastic model a
#'   matrix with a column a step.
#' @references
#' Caswell, H. (2001) *Matrix Population Models: Construction, Analysis, and Interpretation*, second edition. Sinauer.
#'
#' Ellner, S. P. and Rees, M. (2006) Integral projection models for species with complex demography. *The American
#' Naturalist* 167, 410-428.
#'
#' Ellner, S. P. and Rees, M. (2007) Stochastic stable population growth in integral projection models: theory and
#' application. *Journal of Mathematical Biology* 54, 227-256.
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' plot(right_ev(ipm)$z_w, type = "l")
#' plot(left_ev(ipm)$z_v, type = "l")
#' @export
right_ev <- function(ipm, ...) {
  if (is_built_community(dispatched(ipm, "right_ev"))) species_vectors(ipm, right_ev, ...) else UseMethod("right_ev")
}

#' @rdname right_ev
#' @export
left_ev <- function(ipm, ...) {
  if (is_built_community(dispatched(ipm, "left_ev"))) species_vectors(ipm, left_ev, ...) else UseMethod("left_ev")
}

#' @rdname right_ev
#' @rawNamespace S3method(right_ev, general_di_det_ipm, right_ev.simple_di_det_ipm)
#' @export
right_ev.simple_di_det_ipm <- function(ipm, iterations = 100, tolerance = 1e-10, ..., cycle = NULL) {
  warn_misspelt(...names(), "right_ev", names(formals()))
  if (!is.null(cycle)) {
    return(cycle_vectors(ipm, cycle, "right"))
  }
  eigenvectors(ipm, "right", draws = isFALSE(attr(ipm, "iterated")))
}

#' @rdname right_ev
#' @rawNamespace S3method(left_ev, general_di_det_ipm, left_ev.simple_di_det_ipm)
#' @export
left_ev.simple_di_det_ipm <- function(ipm, iterations = 100, tolerance = 1e-10, ..., cycle = NULL) {
  warn_misspelt(...names(), "left_ev", names(formals()))
  if (!is.null(cycle)) {
    return(cycle_vectors(ipm, cycle, "left"))
  }
  eigenvectors(ipm, "left", draws = TRUE)
}

#' @rdname right_ev
#' @export
right_ev.ipmr_ipm <- function(ipm, burn_in = 0.25, ..., cycle = NULL) {
  warn_misspelt(...names(), "right_ev", names(formals()))
  check_density_independent(ipm, "right_ev")
  if (!is.null(cycle)) {
    return(cycle_vectors(ipm, cycle, "right"))
  }
  check_iterated(ipm)
  layout <- model_layout(ipm)
  states <- ipm$pop_state[paste0("n_", layout$populations[[1L]])]
  columns <- kept_columns(ncol(states[[1L]]), burn_in)
  vectors <- do.call(rbind, lapply(states, function(state) state[, columns, drop = FALSE]))
  by_state(list(vectors / rep(colSums(vectors), each = nrow(vectors))), layout, "w")
}

#' @rdname right_ev
#' @export
left_ev.ipmr_ipm <- function(ipm, iterations = NULL, burn_in = 0.25, kernel_seq = NULL, backward = FALSE, ...,
                             cycle = NULL) {
  warn_misspelt(...names(), "left_ev", names(formals()))
  check_density_independent(ipm, "left_ev")
  if (!is.null(cycle)) {
    return(cycle_vectors(ipm, cycle, "left"))
  }
  layout <- model_layout(ipm)
  backward <- check_flag(backward, "backward")
  levels <- left_sequence(ipm, layout, iterations, kernel_seq, most = if (backward) Inf else 10000L)
  if (model_kind(ipm)$rebuilds) {
    operators <- step_operators(ipm, layout, seq_along(levels), levels)
    levels <- seq_along(levels)
  } else {
    operators <- ipm_operators(ipm, layout)
  }
  start <- if (backward) rep(1, sum(layout$states$cells)) else left_start(ipm, layout)
  start <- start / sum(start)
  check_memory(24 * length(start) * length(levels), "The vectors of every step", "Lower {.arg iterations}.")
  later <- project_sequence(operators, "left", if (backward) rev(levels) else levels, start)
  vectors <- matrix(c(start, later), length(start))
  columns <- kept_columns(ncol(vectors), burn_in)
  by_state(list(vectors[, if (backward) rev(columns) else columns, drop = FALSE]), layout, "v")
}

#' @export
right_ev.default <- function(ipm, ...) {
  abort_not_built(ipm, "right_ev")
}

#' @export
left_ev.default <- function(ipm, ...) {
  abort_not_built(ipm, "left_ev")
}

check_density_independent <- function(ipm, caller) {
  if (model_kind(ipm)$is_density_dependent) {
    abort_ipm(
      c(
        "{.fn {caller}} needs a density-independent model.",
        i = "The population at each step is in {.code ipm$pop_state}. See also {.fn find_equilibrium}."
      ),
      class = "density_dependent"
    )
  }
}

eigenvectors <- function(ipm, side, draws) {
  warn_blended_species(ipm)
  layout <- model_layout(ipm)
  if (draws && !model_kind(ipm)$is_general) {
    # ipmr starts from a random vector. Drawing it keeps the later random numbers of a script the same.
    stats::runif(sum(layout$states$cells))
  }
  by_state(dominant_pairs(ipm_operators(ipm, layout), side)$vectors, layout, if (side == "right") "w" else "v")
}

# Cuts the vector or the matrix of each population into its states.
by_state <- function(populations, layout, letter) {
  rows <- lapply(seq_along(layout$states$cells), state_cells, layout = layout)
  cut <- function(values) {
    lapply(rows, function(own) if (is.matrix(values)) values[own, , drop = FALSE] else values[own])
  }
  parts <- unlist(lapply(populations, cut), recursive = FALSE)
  names(parts) <- paste0(unlist(layout$populations), "_", letter)
  with_trait_dimensions(structure(parts, class = paste0("ipmr_", letter)), layout)
}

kept_columns <- function(count, burn_in) {
  seq(max(ceiling(count * check_share(burn_in, "burn_in")), 1L), count)
}

left_sequence <- function(ipm, layout, iterations, kernel_seq, most) {
  if (!is.null(iterations)) {
    check_count(iterations, "iterations")
  }
  if (!is.null(kernel_seq)) {
    most <- if (model_kind(ipm)$rebuilds) min(most, nrow(step_rates(ipm))) else most
    is_drawn <- is_markov(kernel_seq) || identical(kernel_seq, "internal")
    steps <- iterations %||% min(if (is_drawn) 10000L else length(kernel_seq), most)
    return(choose_sequence(kernel_seq, layout$levels, steps)$positions %||% rep(1L, steps))
  }
  levels <- step_levels(ipm, layout)
  if (any(iterations > length(levels))) {
    abort_ipm(
      "{.arg iterations} is {iterations}, but the model was run for {length(levels)} steps.",
      class = "bad_argument"
    )
  }
  levels[seq_len(iterations %||% min(length(levels), most))]
}

# ipmr's start, which depends on the class of the model.
left_start <- function(ipm, layout) {
  kind <- model_kind(ipm)
  if (kind$name == "simple_di_stoch_kern") {
    stats::runif(sum(layout$states$cells))
  } else if (kind$rebuilds || !is.list(ipm$pop_state)) {
    start_vectors(ipm$proto_ipm, layout)[[1L]]
  } else {
    population_at(ipm, layout$vectors[[1L]], 1L)
  }
}
