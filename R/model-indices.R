# Indices in the names that users hand to R's side of the package. As in the engine, an index matches whole parts only.

# Matches any of `indices` as a whole part of a name. The longest wins, so `max_age` is not `age`.
index_pattern <- function(indices) {
  longest_first <- paste0("\\Q", indices[order(-nchar(indices))], "\\E", collapse = "|")
  paste0("(?<![\\p{L}\\p{N}])(?:", longest_first, ")(?![\\p{L}\\p{N}])")
}

replace_index <- function(names, index, level) {
  replace_indices(names, stats::setNames(level, index))
}

# `assignment` is a character vector of levels, named by index.
replace_indices <- function(names, assignment) {
  if (length(assignment) == 0L || length(names) == 0L) {
    return(names)
  }
  places <- gregexpr(index_pattern(names(assignment)), names, perl = TRUE)
  regmatches(names, places) <- lapply(regmatches(names, places), function(found) assignment[found])
  names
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

# For each parameter set, by its label, the level of each index. A model without indices has one set, labelled "".
# The index of patches makes no sets.
index_assignments <- function(ipm) {
  sets <- all_assignments(set_indices(ipm$proto_ipm))
  if (inherits(ipm, "ipmr_ipm") && nzchar(names(sets)[1L])) sets[model_layout(ipm)$levels] else sets
}

set_indices <- function(proto) {
  indices <- model_indices(proto)
  indices[!names(indices) %in% patch_index(proto)]
}

all_assignments <- function(indices) {
  if (all(names(indices) == "drop_levels")) {
    return(stats::setNames(list(character()), ""))
  }
  check_set_count(indices)
  grid <- as.matrix(expand.grid(indices[names(indices) != "drop_levels"], stringsAsFactors = FALSE))
  sets <- lapply(seq_len(nrow(grid)), function(row) stats::setNames(grid[row, ], colnames(grid)))
  names(sets) <- vapply(sets, paste, "", collapse = "_")
  sets[!names(sets) %in% indices[["drop_levels"]]]
}

# A model's `spec` with one parameter set, given as the level of each index. An index keeps all its levels if some
# kernel lacks that one.
spec_of_set <- function(spec, set) {
  for (index in names(set)) {
    levels <- lapply(spec$kernels, function(kernel) kernel$indices[[index]])
    indexed <- which(lengths(levels) > 0L)
    if (all(vapply(levels[indexed], function(own) set[[index]] %in% own, NA))) {
      for (k in indexed) {
        spec$kernels[[k]]$indices[[index]] <- set[[index]]
      }
    }
  }
  spec
}

# For each sub-kernel, the level of each of its indices and its age, as in the first parameter set that uses it.
kernel_assignments <- function(ipm, layout) {
  sets <- index_assignments(ipm)
  ages <- get_column(ipm$proto_ipm, "age_indices")
  assignments <- vector("list", length(layout$kernels$name))
  for (set in rev(seq_along(sets))) {
    links <- layout$links[[set]]
    assignments[links$kernel] <- Map(links$kernel, links$from, f = function(kernel, from) {
      age <- layout$states$age[from]
      patch <- rlang::set_names(as.character(layout$states$patch[from]), as.character(patch_index(ipm$proto_ipm)))
      own <- ages[[layout$kernels$definition[kernel]]]
      c(sets[[set]], patch, age = if (!is.na(age)) age, max_age = if (is.list(own)) level_labels(own[["max_age"]]))
    })
  }
  assignments
}
