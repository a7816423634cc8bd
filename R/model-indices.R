# A model's indices and their levels. Only the engine looks for an index inside a name.

# `assignment` is a character vector of levels, named by index.
replace_indices <- function(names, assignment) {
  names[] <- checked(.Call(wrap__fill_indices, enc2utf8(as.character(names)), assignment))
  names
}

# The names without these indices.
bare_names <- function(names, indices) {
  checked(.Call(wrap__strip_indices, names, indices))
}

index_names <- function(proto) {
  unlist(lapply(get_column(proto, "par_set_indices"), names), use.names = FALSE)
}

# The `age` and `max_age` of the first kernel that has any, or NULL.
model_ages <- function(proto) {
  Find(function(ages) is.list(ages) && length(ages) > 0L, get_column(proto, "age_indices"))
}

# NULL unless the model is joined.
patch_index <- function(proto) {
  attr(proto, "patches")$index
}

# Rpadrino's models have the attribute `species_accepted`, which a partial match would take for ours.
declared_species <- function(proto) {
  attr(proto, "species", exact = TRUE)
}

# NULL unless the species are the levels of an index.
species_index <- function(proto) {
  declared_species(proto)[["index"]]
}

# NULL unless the model has seasons.
season_index <- function(proto) {
  attr(proto, "seasons")$index
}

# The levels of each index, and any `drop_levels`. A list made by hand may hold the indices in place of rows.
model_indices <- function(proto) {
  rows <- get_column(proto, "par_set_indices")
  if (!any(get_column(proto, "uses_par_sets"))) {
    return(list())
  }
  rows <- if (all(vapply(rows, is.list, NA))) rows[get_column(proto, "uses_par_sets")] else list(rows)
  merged <- list()
  for (row in rows[order(-vapply(rows, function(row) sum(names(row) != "drop_levels"), 0L))]) {
    for (index in names(row)) {
      merged[[index]] <- union(merged[[index]], level_labels(row[[index]]))
    }
  }
  merged
}

# The element `drop_levels` is no index.
without_dropped <- function(indices) {
  indices[names(indices) != "drop_levels"]
}

set_indices <- function(proto) {
  indices <- model_indices(proto)
  indices[!names(indices) %in% c(patch_index(proto), species_index(proto), season_index(proto))]
}

all_assignments <- function(indices) {
  if (all(names(indices) == "drop_levels")) {
    return(stats::setNames(list(character()), ""))
  }
  check_set_count(indices)
  grid <- as.matrix(expand.grid(without_dropped(indices), stringsAsFactors = FALSE))
  sets <- lapply(seq_len(nrow(grid)), function(row) stats::setNames(grid[row, ], colnames(grid)))
  names(sets) <- vapply(sets, paste, "", collapse = "_")
  sets[!names(sets) %in% indices[["drop_levels"]]]
}

# `as.character()` would write 100000 as 1e+05.
level_labels <- function(levels) {
  if (is.double(levels) && !is.object(levels)) sprintf("%.15g", levels) else as.character(levels)
}
