# The parameter set of each step.

# Gives the `labels`, and their `positions` among the `levels`. NULL if the model has no parameter sets.
choose_sequence <- function(kernel_seq, levels, steps) {
  if (identical(levels, "")) {
    return(NULL)
  }
  check_count(steps, "iterations", most = job_limits$values)
  check_length(kernel_seq, "kernel_seq")
  labels <- if (is_markov(kernel_seq)) {
    levels[markov_sequence(markov_matrix(kernel_seq, levels), steps)]
  } else if (is_unset(kernel_seq) || identical(kernel_seq, "internal")) {
    if (is_unset(kernel_seq)) {
      inform_plainly("There is no `kernel_seq`, so the parameter sets are drawn with equal chances.", "drawn_sequence")
    }
    sample(levels, steps, replace = TRUE)
  } else {
    check_sequence_length(kernel_seq, steps)
  }
  list(labels = labels, positions = sequence_positions(labels, levels)[seq_len(steps)])
}

# A Markov matrix, "internal" for equal chances, or NULL for a fixed sequence. Analyses of the long run need it.
environment_law <- function(kernel_seq) {
  if (is_markov(kernel_seq)) kernel_seq else if (is_unset(kernel_seq) || identical(kernel_seq, "internal")) "internal"
}

# For the functions whose default is equal chances, whatever a built model went through.
inform_unused_law <- function(model, kernel_seq) {
  if (is.null(kernel_seq) && is_markov(attr(model, "environment_law"))) {
    inform_plainly(
      "The parameter sets are drawn with equal chances. For the model's Markov matrix, give it again as `kernel_seq`.",
      "drawn_sequence"
    )
  }
}

is_unset <- function(kernel_seq) {
  is.null(kernel_seq) || (is.atomic(kernel_seq) && length(kernel_seq) == 1L && is.na(kernel_seq))
}

is_markov <- function(kernel_seq) {
  is.matrix(kernel_seq) && is.numeric(kernel_seq) && (min(dim(kernel_seq)) > 1L || length(kernel_seq) == 1L)
}

check_sequence_length <- function(kernel_seq, steps) {
  if (is_plain_list(kernel_seq) && all(lengths(kernel_seq) == 1L)) {
    kernel_seq <- unlist(kernel_seq)
  }
  if (is.null(kernel_seq) || !is.atomic(kernel_seq)) {
    abort_ipm("{.arg kernel_seq} must be a vector of labels, or a transition matrix.", class = "bad_sequence")
  }
  if (length(kernel_seq) < steps) {
    abort_ipm(
      c(
        "{.arg kernel_seq} has {length(kernel_seq)} label{?s}, but {.arg iterations} is {steps}.",
        i = "Give a label for each step."
      ),
      class = "bad_sequence"
    )
  }
  if (length(kernel_seq) > steps) {
    warn_ipm(
      "{.arg kernel_seq} has {length(kernel_seq)} labels, but {.arg iterations} is {steps}, so the rest are not used.",
      class = "unused_sequence"
    )
  }
  distinct <- unique(as.vector(kernel_seq))
  level_labels(distinct)[match(as.vector(kernel_seq), distinct)]
}

sequence_positions <- function(labels, levels) {
  positions <- match(labels, levels)
  if (anyNA(positions)) {
    unknown <- unique(labels[is.na(positions)])
    abort_ipm(
      c(
        "{.arg kernel_seq} has {.val {unknown}}, which is not the label of a parameter set.",
        i = "The labels are {.val {levels}}."
      ),
      class = "bad_sequence"
    )
  }
  positions
}

# The transition matrix in the order of the levels. Entry [i, j] is the chance of i after j.
markov_matrix <- function(chances, levels) {
  count <- length(levels)
  if (any(dim(chances) != count) || !all(is.finite(chances)) || any(chances < 0)) {
    abort_ipm(
      "A transition matrix must have a row and a column for each of the {count} parameter sets, and hold chances.",
      class = "bad_sequence"
    )
  }
  rows <- rownames(chances) %||% colnames(chances)
  if (!is.null(rows)) {
    order_of <- function(labels) match(seq_len(count), sequence_positions(labels, levels))
    chances <- chances[order_of(rows), order_of(colnames(chances) %||% rows), drop = FALSE]
  }
  is_off <- !(abs(colSums(chances) - 1) <= 1e-8) %in% TRUE
  if (any(is_off)) {
    first <- which(is_off)[1L]
    abort_ipm(
      c(
        "In the transition matrix, the column of {.val {levels[first]}} sums to {sum(chances[, first])}, not 1.",
        i = "Entry {.code [i, j]} is the chance of set i after set j, so each column must sum to one.",
        i = if (isTRUE(all(abs(rowSums(chances) - 1) <= 1e-8))) "Its rows do instead, so transpose it with {.fn t}."
      ),
      class = "bad_sequence"
    )
  }
  unname(chances)
}

stationary_distribution <- function(chances) {
  dominant_pairs(matrix_operators(chances, "kernel_seq"), "right")$vectors[[1L]]
}

# The cumulative chances after each set, and last those of the first step.
markov_bounds <- function(chances) {
  apply(cbind(chances, stationary_distribution(chances)), 2L, cumsum, simplify = FALSE)
}

markov_sequence <- function(chances, steps) {
  bounds <- markov_bounds(chances)
  draws <- stats::runif(steps)
  positions <- integer(steps)
  position <- length(bounds)
  for (step in seq_len(steps)) {
    bound <- bounds[[position]]
    position <- sum(bound < draws[step] * bound[length(bound)]) + 1L
    positions[step] <- position
  }
  positions
}
