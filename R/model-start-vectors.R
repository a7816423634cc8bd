# Evaluates what `define_pop_state()` was given, drawing random numbers in ipmr's order.

# The starting vectors by state. Those that were written out for each parameter set, as `z_1` and `z_2`,
# become one entry `z_yr`: a list of them, each passed through `prepare`.
start_definitions <- function(proto, prepare = identity) {
  starts <- written_starts(proto)
  folded <- if (any(.subset2(proto, "uses_par_sets"))) model_outline(proto)$start_states else names(starts)
  is_folded <- folded != names(starts)
  if (!any(is_folded)) {
    return(starts)
  }
  starts[is_folded] <- lapply(starts[is_folded], prepare)
  groups <- split(seq_along(starts), factor(folded, unique(folded)))
  lapply(groups, function(own) if (any(is_folded[own])) starts[own] else starts[[own]])
}

# ipmr evaluates the starting vectors even if it takes no step, and later random numbers depend on that.
draw_starts <- function(run, is_used) {
  if (is_used) {
    run$templates <- template_vectors(run$proto, run$layout, run$kind)
    return(start_vectors(run$proto, run$layout))
  }
  if (any(vapply(shared_value(run$proto, "pop_state"), rlang::is_quosure, NA))) {
    catch_error(draw_starts(run, TRUE))
  }
  NULL
}

# Where each parameter set has its population and some kernel has no sets, ipmr also evaluates each state as it was
# written, such as `n_z_yr`, and keeps it at the front of `pop_state`. Scripts find the populations by their positions.
template_vectors <- function(proto, layout, kind) {
  if (kind$is_stochastic || identical(layout$levels, "") || all(.subset2(proto, "uses_par_sets"))) {
    return(NULL)
  }
  definitions <- start_definitions(proto)
  is_indexed <- bare_names(names(definitions), index_names(proto)) != names(definitions)
  kept <- intersect(which(is_indexed & !vapply(definitions, is.list, NA)), layout$states$definition)
  cells <- layout$states$cells[match(kept, layout$states$definition)]
  names <- names(definitions)[kept]
  stats::setNames(Map(start_vector, definitions[kept], cells, names), sprintf("n_%s", names))
}

# One vector for each population. An expression is evaluated once for each state that it stands for.
start_vectors <- function(proto, layout) {
  definitions <- start_definitions(proto, rlang::eval_tidy)[layout$states$definition]
  cells <- layout$states$cells
  waiting <- which(!is_counted(layout))
  lapply(layout$populations, function(names) {
    vectors <- definitions
    for (state in waiting) {
      vectors[[state]] <- waiting_start(definitions[[state]], names[state], cells[state])
    }
    for (state in seq_along(names)) {
      vectors[state] <- list(start_values(vectors[[state]], names[state]))
    }
    # Checking them all at once is quicker, and the checks of each are only needed for their words.
    values <- unlist(vectors, FALSE, FALSE)
    is_plain <- is.double(values) && is.null(unlist(lapply(vectors, attributes))) && all(lengths(vectors) == cells)
    if (is_plain && is.finite(sum(values)) && min(values) >= 0) {
      return(values)
    }
    unlist(Map(start_vector, vectors, cells, names, layout$states$trait_name, list(layout)), use.names = FALSE)
  })
}

# Nobody is under way, unless the start is taken from a run.
waiting_start <- function(definition, state, cells) {
  (if (is.list(definition)) definition[[state]]) %||% numeric(cells)
}

start_values <- function(definition, state) {
  if (is.list(definition)) {
    definition <- definition[[state]]
  }
  if (is.null(definition)) {
    abort_ipm("{.fn define_pop_state} gives no {.var n_{state}}.", class = "bad_pop_state")
  }
  if (is.call(definition)) rlang::eval_tidy(definition) else definition
}

start_vector <- function(definition, cells, state, trait = state, layout = NULL) {
  values <- start_values(definition, state)
  if (!(is.numeric(values) || is.logical(values)) || !all(is.finite(values) & values >= 0)) {
    abort_ipm("{.var n_{state}} must be finite numbers, none of them negative.", class = "bad_pop_state")
  }
  if (length(values) != cells) {
    abort_ipm(
      c(
        "{.var n_{state}} has {length(values)} value{?s}, but its state has {cells} cell{?s}.",
        i = "Make {.fn define_pop_state} agree with {.fn define_domains}."
      ),
      class = "bad_pop_state"
    )
  }
  if (is.array(values)) {
    check_start_shape(values, trait_shape(layout, trait), state)
  }
  as.double(values)
}

check_iterate <- function(iterate, proto, kind) {
  if (!check_flag(iterate, "iterate")) {
    if (kind$rebuilds) {
      abort_ipm(
        "This model builds its kernels at each step, so it needs {.code iterate = TRUE}.",
        class = "bad_argument"
      )
    }
    return(FALSE)
  }
  if (!has_start(proto)) {
    check_implemented(proto)
    abort_ipm(
      c("The model has no starting population.", i = "Call {.fn define_pop_state}, or set {.code iterate = FALSE}."),
      class = "missing_pop_state"
    )
  }
  TRUE
}
