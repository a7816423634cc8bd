# Reads the argument `from`, which is a starting population in individuals.

# The newborns depend on the kernels, so each caller finds them itself.
is_newborn_start <- function(from, layout) {
  identical(from, "newborn") && !"newborn" %in% layout$states$name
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
  if (is.character(from)) {
    check_known_names(check_string(from, "from"), c(states$name, "newborn"), "state")
    return(rep((states$name == from) / states$cells, states$cells))
  }
  if (length(from) != sum(states$cells)) {
    return(binned_sizes(from, layout))
  }
  counts <- start_vector(from, length(from), "from", states$trait_name[1L], if (length(states$cells) == 1L) layout)
  if (looks_like_sizes(counts, layout)) {
    warn_ipm(
      c(
        "{.arg from} has a value for each cell, so it is read as counts, but it looks like observed sizes.",
        i = "Write {.code list(sizes = )} for sizes, or a list by state, such as {.code list(n_z = )}, for counts."
      ),
      class = "ambiguous_start"
    )
  }
  counts
}

listed_start <- function(from, layout) {
  states <- layout$states
  if (identical(names(from), "sizes") && !"sizes" %in% states$name) {
    return(binned_sizes(from$sizes, layout))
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

binned_sizes <- function(sizes, layout) {
  states <- layout$states
  state <- which(states$cells > 1L)
  check_single_traits(layout, "A start from observed sizes", "Give {.arg from} a count for each cell.")
  if (!is.numeric(sizes) || length(sizes) == 0L || length(state) != 1L) {
    abort_ipm(
      c(
        "{.arg from} has {length(sizes)} value{?s}, but the population has {sum(states$cells)} cells.",
        i = "Observed sizes need a model with one continuous state. Otherwise give a list, by state."
      ),
      class = "bad_start"
    )
  }
  edges <- layout$meshes[[states$trait_name[state]]]$edges
  cells <- findInterval(sizes, edges, rightmost.closed = TRUE)
  is_outside <- !cells %in% seq_len(states$cells[state])
  if (any(is_outside)) {
    abort_ipm(
      c(
        "{.arg from} is read as observed sizes, but {sizes[is_outside][1]} is outside the domain.",
        i = "For counts, give one for each of the {sum(states$cells)} cells."
      ),
      class = "bad_start"
    )
  }
  as.double(tabulate(states$offset[state] + cells, sum(states$cells)))
}
