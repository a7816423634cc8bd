# The tables that the analyses give.

cell_widths <- function(mesh) {
  if (is.null(mesh)) 1 else mesh$widths
}

# The columns that say which cell each entry of the population vector is.
cell_columns <- function(layout) {
  states <- layout$states
  sizes <- lapply(states$trait_name, function(trait) layout$meshes[[trait]]$points %||% NA_real_)
  species <- if (!is.null(states$species)) list(species = rep(states$species, states$cells))
  columns <- c(species, list(state = rep(states$name, states$cells), z = unlist(sizes)))
  if (!all(is.na(states$age))) {
    columns$age <- rep(utils::type.convert(states$age, as.is = TRUE), states$cells)
  }
  columns$patch <- if (!is.null(states$patch)) rep(states$patch, states$cells)
  columns$wait <- if (!is.null(states$wait)) rep(states$wait, states$cells)
  with_trait_columns(columns, layout)
}

# The name of the column that holds the parameter set.
set_heading <- function(ipm) {
  paste(set_index_names(ipm$proto_ipm), collapse = "_")
}

set_index_names <- function(proto) {
  as.character(names(without_dropped(set_indices(proto))))
}

# `keys` are the columns that tell the rows apart.
new_table <- function(columns, class, keys, ...) {
  names(columns) <- make.unique(names(columns), "_")
  structure(
    new_data_frame(columns),
    class = c(paste0("ipmrs_", class), "ipmrs_table", "data.frame"), keys = keys, ipmrs_format = format_version, ...
  )
}

# One table from a list of columns for each parameter set. A model without sets has no labels.
stacked_table <- function(parts, ipm, class, keys, ..., heading = set_heading(ipm)) {
  if (!any(nzchar(names(parts)))) {
    return(new_table(parts[[1L]], class, keys, ...))
  }
  columns <- lapply(stats::setNames(nm = names(parts[[1L]])), function(name) {
    unlist(lapply(parts, `[[`, name), use.names = FALSE)
  })
  labels <- rep(names(parts), vapply(parts, function(part) length(part[[1L]]), 0L))
  indices <- if (heading != "model" && !is.null(ipm[["proto_ipm"]])) joint_indices(ipm$proto_ipm)
  labelled_table(columns, labels, heading, class, keys, ..., indices = indices)
}

# A row for each parameter set, named by its label, with a column for each index.
index_table <- function(model) {
  sets <- all_assignments(set_indices(as_proto_ipm(model)))
  if (nzchar(names(sets)[1L])) {
    sets <- sets[intersect(c(model_layout(model)$levels, names(sets)), names(sets))]
    columns <- lapply(.mapply(c, unname(sets), NULL), function(labels) typed_levels(unname(trimws(labels))))
    structure(new_data_frame(stats::setNames(columns, index_column(names(sets[[1L]])))), row.names = names(sets))
  }
}

# The same where labels join several indices, which only the model can tell apart.
joint_indices <- function(model) {
  if (length(set_index_names(as_proto_ipm(model))) > 1L) index_table(model)
}

typed_levels <- function(labels) {
  numbers <- suppressWarnings(as.double(labels))
  if (identical(level_labels(numbers), labels)) numbers else labels
}

# A census model's index of `year` is `yearLevel`.
index_column <- function(index) {
  sub("(.)Level$", "\\1", index)
}

# The other way: a user's `table` in which the column `year` goes by the name of that index.
with_index_columns <- function(table, proto) {
  for (index in setdiff(grep(".Level$", names(model_indices(proto)), value = TRUE), names(table))) {
    column <- match(index_column(index), make.names(column_key(names(table))))
    if (!is.na(column)) names(table)[column] <- index
  }
  table
}

labelled_table <- function(columns, labels, heading, class, keys, ...) {
  heading <- if (heading %in% names(columns)) "set" else heading
  new_table(c(stats::setNames(list(labels), heading), columns), class, c(heading, keys), sets = heading, ...)
}

# A number, or a named one for each parameter set.
by_set <- function(values, labels = names(values)) {
  stats::setNames(unlist(values, use.names = FALSE), if (any(nzchar(labels))) labels)
}

#' @export
print.ipmrs_table <- function(x, ..., digits = 4L, rows = 30L) {
  check_format(x)
  plain <- as.data.frame(x)
  if (nrow(plain) <= rows) {
    print(plain, ..., digits = digits)
    return(invisible(x))
  }
  is_by_size <- "z" %in% names(plain)
  shown <- if (is_by_size) round(seq(1, nrow(plain), length.out = rows %/% 2L)) else seq_len(rows)
  stages <- if (is_by_size) utils::head(which(is.na(plain$z)), rows %/% 2L)
  shown <- sort(union(shown, stages))
  print(plain[shown, , drop = FALSE], ..., digits = digits)
  writeLines(sprintf("%d of %d rows. as.data.frame() shows them all.", length(shown), nrow(plain)))
  invisible(x)
}
