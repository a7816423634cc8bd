# Reads the argument `from`, which is a starting population in individuals.

# The newborns depend on the kernels, so each caller finds them itself.
is_newborn_start <- function(from, layout) {
  is_newborn <- identical(from, "newborn") && !"newborn" %in% layout$states$name
  if (is_newborn) {
    check_one_species(layout, "A run from one newborn", "Give {.arg from} as a list by state.")
  }
  is_newborn
}

# The cohorts that a chain of lives finds for itself.
is_cohort_name <- function(from, layout) {
  rlang::is_string(from, c("newborn", "first_breeding")) && !from %in% layout$states$name
}

# One individual, shared out as first breeders are. Parameter sets count as equally likely years. As for
# newborns, a crowded model has its kernels at one individual in each cell.
first_breeders <- function(proto, layout) {
  check_one_species(layout, "A run from one first breeder", "Give {.arg from} as a list by state.")
  if (model_kind(proto)$is_density_dependent) {
    proto <- held_at(proto, rep(1, sum(rep_len(layout$states$cells, length(population_names(layout))))), layout)
  }
  rebuilds <- model_kind(proto)$rebuilds
  ipm <- without_build_warnings(with_seed(1L, make_ipm(proto, iterate = rebuilds, iterations = 200L)))
  has_sets <- length(layout$levels) > 1L && !rebuilds
  chain <- markov_chain(ipm, "first_reproduction", if (has_sets) "internal")
  follow_lives(chain, "first_breeding", name = "cohort")[[1L]]
}

read_from <- function(from, proto, layout) {
  if (is.null(from)) {
    check_iterate(TRUE, proto, model_kind(proto))
    return(start_vectors(proto, layout)[[1L]])
  }
  states <- layout$states
  if (is.list(from)) {
    return(listed_start(from, layout))
  }
  if (identical(from, "first_breeding") && is_cohort_name(from, layout)) {
    return(first_breeders(proto, layout))
  }
  if (is.character(from)) {
    check_known_names(check_string(from, "from"), c(states$name, "newborn", "first_breeding"), "state")
    return(rep((states$name == from) / states$cells, states$cells))
  }
  if (!length(from) %in% c(sum(states$cells), sum(is_counted_cell(layout)))) {
    return(binned_sizes(from, layout))
  }
  counts <- start_vector(from, length(from), "from", states$trait_name[1L], if (sum(is_counted(layout)) == 1L) layout)
  if (looks_like_sizes(counts, layout)) {
    warn_ipm(
      c(
        "{.arg from} has a value for each cell, so it is read as counts, but it looks like observed sizes.",
        i = "Write {.code list(sizes = )} for sizes, or a list by state, such as {.code list(n_z = )}, for counts."
      ),
      class = "ambiguous_start"
    )
  }
  c(counts, numeric(sum(states$cells) - length(counts)))
}

listed_start <- function(from, layout) {
  states <- layout$states
  if (identical(names(from), "sizes") && !"sizes" %in% states$name) {
    return(binned_sizes(from$sizes, layout))
  }
  if (is.data.frame(from) && any(c("state", "age", "patch", "species") %in% setdiff(names(from), states$name))) {
    return(binned_sizes(from, layout))
  }
  names(from) <- sub("^n_", "", names(check_named(from, "`from`")))
  check_known_names(names(from), states$name, "state")
  own <- function(name, cells, trait) start_vector(from[[name]] %||% numeric(cells), cells, name, trait, layout)
  unlist(Map(own, states$name, states$cells, states$trait_name), use.names = FALSE)
}

# A hundred individuals on a hundred cells is no rare case. Counts that are not whole are shares, or change smoothly.
looks_like_sizes <- function(values, layout) {
  edges <- if (length(layout$meshes) == 1L) layout$meshes[[1L]]$edges
  is_inside <- length(edges) > 10L && all(values >= min(edges) & values <= max(edges))
  is_inside && max(values) > 1 && any(values != round(values)) && mean(abs(diff(values))) > 0.7 * stats::sd(values)
}

# `sizes` are numbers, or a table of them in the column `z` or in one for each trait.
binned_sizes <- function(sizes, layout) {
  table <- if (is.list(sizes)) as.list(sizes) else list(z = sizes)
  is_sized <- layout$states$cells > 1L & is_counted(layout)
  if (length(unlist(table)) == 0L || !any(is_sized) || !(is.list(sizes) || is.numeric(sizes))) {
    abort_ipm(
      c(
        "{.arg from} has {length(sizes)} value{?s}, but the population has {sum(is_counted_cell(layout))} cells.",
        i = "Give one for each cell, a list by state, or observed sizes for a model that has a continuous state."
      ),
      class = "bad_start"
    )
  }
  if (!is.list(sizes) && sum(is_sized) > 1L) {
    warn_ipm(
      c(
        "{.arg from} is read as observed sizes, all in the state {.var {layout$states$name[is_sized][1]}}.",
        i = "Say where each belongs, as in {.code from = list(sizes = data.frame(z = , state = ))}."
      ),
      class = "ambiguous_start"
    )
  }
  table <- lapply(table, rep_len, max(lengths(table)))
  states <- observed_states(table, layout)
  cells <- lapply(split(seq_along(states), states), function(rows) {
    state <- states[rows[1L]]
    layout$states$offset[state] + observed_cells(lapply(table, `[`, rows), layout, state)
  })
  as.double(tabulate(unlist(cells), sum(layout$states$cells)))
}

# The state of each individual: the first that fits its `state`, `age`, `patch` and `species`, and is continuous
# unless it is named.
observed_states <- function(table, layout) {
  states <- layout$states
  keys <- lapply(table[intersect(c("state", "age", "patch", "species"), names(table))], level_labels)
  last_age <- suppressWarnings(max(as.numeric(states$age), na.rm = TRUE))
  if (is.numeric(table[["age"]])) {
    keys$age <- level_labels(pmin(table[["age"]], last_age))
  }
  groups <- rep_len(group_numbers(keys), length(table[[1L]]))
  first_fit <- function(row) {
    own <- lapply(keys, `[`, row)
    fits <- if (is.null(own$state)) states$cells > 1L else states$name == own$state | states$trait_name == own$state
    for (key in setdiff(names(own), "state")) {
      levels <- states[[key]] %||% NA
      fits <- fits & (is.na(levels) | levels %in% own[[key]])
    }
    if (!isTRUE(any(fits))) {
      abort_ipm(
        c(
          "Row {row} of the sizes in {.arg from} has {paste(names(own), unlist(own))}, which fits no state.",
          i = "The states are {.var {states$name}}."
        ),
        class = "bad_start"
      )
    }
    which(fits)[1L]
  }
  vapply(unique(groups), first_fit, 0L)[match(groups, unique(groups))]
}

observed_cells <- function(table, layout, state) {
  meshes <- state_traits(layout, layout$states$trait_name[state])
  cells <- rep(1, length(table[[1L]]))
  stride <- 1
  for (trait in names(meshes)) {
    sizes <- table[[trait]] %||% if (length(meshes) == 1L) table[["z"]] %||% table[["size"]]
    if (!is.numeric(sizes)) {
      abort_ipm(
        c(
          "The observed sizes in {.arg from} have no numbers for the trait {.var {trait}}.",
          i = "Give a table with a column for each of {.var {names(meshes)}}, as {.code list(sizes = )}."
        ),
        class = c("several_traits"[length(meshes) > 1L], "bad_start")
      )
    }
    bins <- findInterval(sizes, meshes[[trait]]$edges, rightmost.closed = TRUE)
    is_outside <- !bins %in% seq_along(meshes[[trait]]$points)
    if (any(is_outside)) {
      abort_ipm(
        c(
          "{.arg from} is read as observed sizes, but {sizes[is_outside][1]} is outside the domain.",
          i = "For counts, give one for each of the {sum(is_counted_cell(layout))} cells."
        ),
        class = "bad_start"
      )
    }
    cells <- cells + stride * (bins - 1)
    stride <- stride * length(meshes[[trait]]$points)
  }
  cells
}
