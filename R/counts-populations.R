# Which populations were counted, and the parameter set that each has in each step.
#
# An index is either a column of the counts, and tells populations apart, or is given for each step. A series is one run
# of the model. It is one population, unless the sets read one another's populations: then it holds them all.

# For each population, its `label`, its `series`, its `slot` there and its `assignment` of levels. For each series, its
# `levels`. The `population` of each row, and the `stepwise` indices.
count_populations <- function(counts, proto, layout, by, kernel_seq, columns, steps) {
  indices <- without_dropped(set_indices(proto))
  by_step <- stepwise_levels(indices, names(counts), kernel_seq, columns, steps)
  own <- setdiff(names(indices), names(by_step))
  check_index_columns(own, counts)
  by <- setdiff(check_by(by, counts), own)
  keys <- lapply(stats::setNames(nm = c(by, own)), population_column, counts, indices[own])
  if (sets_read_each_other(proto, layout)) {
    return(joint_populations(keys, by, own, layout, names(by_step), proto, nrow(counts)))
  }
  groups <- rep_len(group_numbers(keys), nrow(counts))
  firsts <- unique(groups)
  assignments <- lapply(firsts, function(row) vapply(keys[own], `[`, "", row))
  levels <- Map(assignments, firsts, f = function(assignment, row) {
    labels <- rep_len(step_labels(names(indices), assignment, by_step), steps)
    missing <- setdiff(labels, layout$levels)
    check_count_rows(groups == row & length(missing) > 0L, "needs the set {.val {missing[1]}}, which the model drops.")
    match(labels, layout$levels)
  })
  warn_yearly_populations(own, groups, counts$time)
  list(
    label = population_labels(keys, firsts), series = seq_along(firsts), slot = rep(1L, length(firsts)),
    assignment = assignments, levels = levels, population = match(groups, firsts), stepwise = names(by_step)
  )
}

# The label of the parameter set in each step.
step_labels <- function(indices, assignment, by_step) {
  if (length(indices) == 0L) "" else do.call(paste, c(unname(c(as.list(assignment), by_step)[indices]), sep = "_"))
}

population_labels <- function(keys, rows) {
  if (length(keys) == 0L) "" else do.call(paste, c(unname(lapply(keys, `[`, rows)), sep = "_"))
}

# The level in each step of the indices that `environment` or `kernel_seq` gives.
stepwise_levels <- function(indices, count_columns, kernel_seq, columns, steps) {
  given <- lapply(stats::setNames(nm = intersect(names(indices), names(columns))), function(index) {
    levels <- level_labels(columns[[index]][seq_len(steps)])
    check_known_names(levels, indices[[index]], paste("level of", index))
    levels
  })
  if (is.null(kernel_seq)) {
    return(given)
  }
  rest <- setdiff(names(indices), names(given))
  if (length(rest) == 0L || is_markov(kernel_seq) || identical(kernel_seq, "internal") || is_unset(kernel_seq)) {
    abort_ipm(
      c(
        "{.arg kernel_seq} must be the label of each step's parameter set, in a model that has such sets.",
        i = "For years that were not seen, use {.arg vary}."
      ),
      class = "bad_sequence"
    )
  }
  if (!all(level_labels(unlist(kernel_seq)) %in% names(all_assignments(indices[rest])))) {
    has_levels <- vapply(indices[rest], function(levels) all(level_labels(unlist(kernel_seq)) %in% levels), NA)
    is_stepwise <- if (all(rest %in% count_columns)) has_levels | sum(has_levels) != 1L else !rest %in% count_columns
    rest <- rest[is_stepwise]
  }
  c(given, sequence_levels(kernel_seq, indices[rest], steps))
}

sequence_levels <- function(kernel_seq, indices, steps) {
  sets <- all_assignments(indices)
  positions <- choose_sequence(kernel_seq, names(sets), steps)$positions
  lapply(stats::setNames(nm = names(indices)), function(index) unname(vapply(sets, `[[`, "", index)[positions]))
}

check_index_columns <- function(indices, counts) {
  missing <- setdiff(indices, names(counts))
  if (length(missing) > 0L) {
    abort_ipm(
      c(
        "The model has parameter sets by {.field {missing}}, but nothing says which set each count belongs to.",
        i = "For separate populations, such as sites, give {.arg counts} a column of that name.",
        i = "For sets that follow one another, such as years, give that of each step in {.arg kernel_seq}."
      ),
      class = "bad_counts"
    )
  }
}

check_by <- function(by, counts) {
  if (!is.null(by) && (!is.character(by) || !all(by %in% names(counts)))) {
    abort_ipm(
      c("{.arg by} must name columns of {.arg counts}.", suggestion(setdiff(by, names(counts)), names(counts))),
      class = "bad_argument"
    )
  }
  by
}

population_column <- function(name, counts, indices) {
  check_count_rows(is.na(counts[[name]]), "has no {.field {name}}.")
  labels <- level_labels(counts[[name]])
  known <- indices[[name]] %||% labels
  check_count_rows(
    !labels %in% known, "has the {name} {.val {labels[row]}}, which the model lacks.", "It has {.val {known}}."
  )
  labels
}

warn_yearly_populations <- function(indices, groups, time) {
  if (length(indices) > 0L && any(groups != 1) && identical(groups, group_numbers(list(groups, time)))) {
    warn_ipm(
      c(
        "Each level of {.field {indices}} is counted at one time only, and is taken for a population of its own.",
        i = "If the levels are the years of one population, give that of each step in {.arg kernel_seq}."
      ),
      class = "yearly_populations"
    )
  }
}

joint_populations <- function(keys, by, own, layout, stepwise, proto, rows) {
  if (length(stepwise) > 0L) {
    abort_ipm(
      c(
        "The parameter sets read one another's populations, so {.field {stepwise}} cannot be given by step.",
        i = "Declare the index of those that live together with {.fn define_species}."
      ),
      class = "bad_sequence"
    )
  }
  groups <- rep_len(group_numbers(keys[by]), rows)
  firsts <- unique(groups)
  labels <- population_labels(keys[own], seq_len(rows))
  check_count_rows(!labels %in% layout$levels, "belongs to the set {.val {labels[row]}}, which the model drops.")
  sets <- length(layout$levels)
  series <- rep(seq_along(firsts), each = sets)
  slots <- rep(seq_len(sets), length(firsts))
  list(
    label = sub("^_", "", paste(population_labels(keys[by], firsts)[series], layout$levels[slots], sep = "_")),
    series = series, slot = slots, assignment = unname(all_assignments(set_indices(proto))[layout$levels][slots]),
    levels = vector("list", length(firsts)),
    population = (match(groups, firsts) - 1L) * sets + match(labels, layout$levels), stepwise = NULL
  )
}

is_joint <- function(populations) {
  is.null(populations$levels[[1L]])
}

# The position in the layout of a population's parameter set in the first step.
first_level <- function(populations, population) {
  populations$levels[[populations$series[population]]][1L] %||% populations$slot[population]
}
