# Gives an analysis by species: it is called again for each species' own model, and the results are stacked.

# For an analysis whose argument `ipm` has species. It is repeated with the other arguments that it was given.
by_species <- function(ipm, frame = parent.frame()) {
  analysis <- sys.function(sys.parent())
  check_built(ipm, if (is.name(sys.call(sys.parent())[[1L]])) as.character(sys.call(sys.parent())[[1L]]) else "ipmrs")
  is_given <- function(name) !eval(call("missing", as.name(name)), frame)
  arguments <- mget(Filter(is_given, setdiff(names(formals(analysis)), "ipm")), frame)
  cut <- species_arguments(arguments, ipm)
  stacked_species(ipm, function(part, species) {
    if (!is.null(cut[[species]])) do.call(analysis, c(list(ipm = part), cut[[species]]), quote = TRUE)
  })
}

stacked_species <- function(ipm, analyse) {
  found <- each_species(ipm, analyse)
  if (length(found) == 0L) {
    abort_ipm("No species has individuals in {.arg from} and a state in {.arg threshold}.", class = "bad_start")
  }
  if (inherits(found[[1L]], "ipmrs_surfaces")) {
    stacked_surfaces(found, model_layout(ipm))
  } else if (is.data.frame(found[[1L]])) {
    stacked_tables(found)
  } else {
    joined_numbers(found)
  }
}

# The arguments for each species, or NULL for one that they say nothing of.
species_arguments <- function(arguments, ipm) {
  layout <- model_layout(ipm)
  counts <- whole_counts(arguments[["from"]], ipm$proto_ipm, layout)
  threshold <- arguments[["threshold"]]
  places <- if (is.character(threshold)) threshold else names(threshold)
  names_in_states <- function(is_own) {
    traits <- layout$states$trait_name[is_own]
    c(layout$states$name[is_own], traits, unlist(strsplit(traits, ":", fixed = TRUE)))
  }
  lapply(stats::setNames(nm = species_names(ipm)), function(species) {
    is_own <- layout$states$species == species
    own <- if (!is.null(counts)) list(from = counts[is_own])
    is_foreign <- places %in% setdiff(names_in_states(!is_own), names_in_states(is_own))
    own$threshold <- if (any(is_foreign)) threshold[!is_foreign]
    is_empty <- (!is.null(counts) && sum(unlist(own$from)) == 0) || (any(is_foreign) && all(is_foreign))
    if (!is_empty) replace(arguments, names(own), own)
  })
}

# The counts in each state, if `from` describes the whole community. Cohorts and plain sizes serve for each species.
whole_counts <- function(from, proto, layout) {
  sizes <- if (is.list(from) && identical(names(from), "sizes")) from$sizes else from
  is_placed <- is.list(sizes) && (!is.data.frame(sizes) || any(c("state", "species") %in% names(sizes)))
  is_counts <- is.numeric(from) && length(from) == length(unlist(sized_cells(layout, species_names(proto))))
  if (is_placed || is_counts || (is.character(from) && !is_cohort_name(from, layout))) {
    states <- layout$states
    stats::setNames(split(read_from(from, proto, layout), rep(seq_along(states$name), states$cells)), states$name)
  }
}

# A column that some species lack is NA there.
stacked_tables <- function(tables) {
  columns <- c(list(species = rep(names(tables), vapply(tables, nrow, 0L))), stacked_rows(tables))
  stacked <- new_data_frame(stats::setNames(columns, make.unique(names(columns), "_")))
  kept <- attributes(tables[[1L]])
  each <- function(name) lapply(tables, attr, name, exact = TRUE)
  kept$keys <- if (!is.null(kept$keys)) unique(c("species", unlist(each("keys"))))
  for (name in intersect(c("difference", "variance"), names(kept))) {
    kept[[name]] <- joined_numbers(each(name))
  }
  if (!is.null(kept$envelopes)) {
    kept$envelopes <- stats::setNames(do.call(c, each("envelopes")), unique(row_groups(stacked, kept$sets)))
  }
  `attributes<-`(stacked, utils::modifyList(kept, attributes(stacked)[c("names", "row.names")]))
}

# The species of each row of a table, and its parameter set, which is in the column `heading`.
row_groups <- function(table, heading = attr(table, "sets")) {
  columns <- c(table)[intersect(c("species", heading), names(table))]
  if (length(columns) == 0L) character(nrow(table)) else do.call(paste, unname(columns))
}

# The states of each part are numbered as in the whole `layout` again.
stacked_surfaces <- function(surfaces, layout) {
  parts <- Map(surfaces, names(surfaces), f = function(own, species) {
    parts <- attr(own, "parts")
    states <- which(layout$states$species == species)
    replace(parts, c("from", "to"), list(states[parts$from], states[parts$to]))
  })
  matrices <- do.call(c, unname(lapply(surfaces, unclass)))
  is_shared <- names(matrices) %in% names(matrices)[duplicated(names(matrices))]
  owners <- rep(names(surfaces), lengths(surfaces))
  kept <- attributes(surfaces[[1L]])
  kept$names <- ifelse(is_shared, paste0(names(matrices), "_", owners), names(matrices))
  kept$parts <- do.call(Map, c(list(c), unname(parts)))
  kept$layout <- layout[names(kept$layout)]
  kept$totals <- if (!is.null(kept$totals)) stacked_tables(lapply(surfaces, attr, "totals"))
  `attributes<-`(matrices, kept)
}
