# The parameter sets and ages of a model from PADRINO, and the names that they give.

# The levels of the `indices` and the `ages`, the labels that are `dropped`, the `kernels` that are listed, and a `grid`
# with a column for each index and a row for each set.
padrino_sets <- function(rows, metadata) {
  names <- vapply(rows, cell_name, "", "vr_expr_name")
  levels <- distinct_definitions(lapply(rows, padrino_levels), names, rows)
  if (prod(lengths(levels)) > padrino_limits$levels) {
    abort_row(rows[[length(rows)]], "the indices give more than {padrino_limits$levels} parameter sets.", "too_large")
  }
  is_age <- cell_flag(metadata, "has_age") & names(levels) %in% c("age", "max_age")
  sets <- list(indices = levels[!is_age], ages = levels[is_age], grid = list())
  if (cell_flag(metadata, "has_age")) {
    check_padrino_ages(sets$ages, metadata)
  }
  if (length(sets$indices) > 0L) {
    rows <- rows[names %in% names(sets$indices)]
    grid <- as.list(expand.grid(lapply(sets$indices, level_labels), stringsAsFactors = FALSE, KEEP.OUT.ATTRS = FALSE))
    labels <- do.call(paste, c(unname(grid), sep = "_"))
    sets$dropped <- unique(unlist(lapply(rows, dropped_levels, labels)))
    sets$grid <- lapply(grid, `[`, !labels %in% sets$dropped)
    sets$labels <- setdiff(labels, sets$dropped)
    if (length(sets$labels) == 0L) {
      abort_row(rows[[1L]], "{.field drop_levels} leaves no parameter set.", "bad_indices")
    }
    sets$kernels <- unlist(lapply(rows, cell_list, "kernel_id"))
  }
  sets
}

padrino_levels <- function(row) {
  levels <- as.vector(cell_constant(row, "range"))
  is_plain <- length(levels) > 0L && !anyNA(levels) && all(grepl("^[[:alnum:]._-]+$", level_labels(levels)))
  if (!is_plain || anyDuplicated(levels)) {
    abort_row(row, "{.field range} must give distinct levels, each of letters and digits.", "bad_indices")
  }
  levels
}

check_padrino_ages <- function(ages, metadata) {
  if (!is.numeric(ages[["age"]]) || !is.numeric(unlist(ages)) || length(ages[["max_age"]]) > 1L) {
    abort_row(
      metadata, "{.field has_age} is set, but ParSetIndices does not give the ages.", "bad_indices",
      "It needs a numeric range for {.var age}, and may have one number for {.var max_age}."
    )
  }
}

# They are written as a list of labels, or as R code.
dropped_levels <- function(row, labels) {
  is_code <- grepl("[('\":]", row$drop_levels)
  dropped <- if (is_code) level_labels(cell_constant(row, "drop_levels")) else cell_list(row, "drop_levels")
  unknown <- setdiff(dropped, labels)
  if (length(unknown) > 0L) {
    warn_row(row, "{.field drop_levels} has {.val {unknown}}, which is not the label of a set.", "ignored_cell")
  }
  intersect(dropped, labels)
}

has_index <- function(names, indices) {
  length(indices) > 0L & grepl(index_pattern(indices), names, perl = TRUE)
}

without_indices <- function(names, sets) {
  if (length(sets$indices) == 0L) {
    return(names)
  }
  gsub(paste0("[_.]", index_pattern(names(sets$indices))), "", names, perl = TRUE)
}

without_age <- function(names, sets) {
  if (length(sets$ages) == 0L) {
    return(names)
  }
  sub(paste0("_(max_age|age|", paste(unlist(sets$ages), collapse = "|"), ")$"), "", names, perl = TRUE)
}

# The levels that the engine puts in place of each index in a kernel, with an element for each of its sub-kernels.
kernel_levels <- function(kernel, kernels, sets) {
  grid <- if (kernel %in% sets$kernels) sets$grid[vapply(names(sets$grid), has_index, NA, names = kernel)]
  oldest <- sets$ages[["max_age"]]
  if (length(sets$ages) > 0L && has_index(kernel, "age")) {
    has_own_oldest <- sub(index_pattern("age"), "max_age", kernel, perl = TRUE) %in% kernels
    ages <- if (has_index(kernel, "max_age")) oldest else c(sets$ages[["age"]], if (!has_own_oldest) oldest)
    count <- max(1L, lengths(grid))
    grid <- c(lapply(grid, rep, length(ages)), list(age = rep(level_labels(ages), each = count)))
  }
  c(grid, if (!is.null(oldest)) list(max_age = rep(level_labels(oldest), max(1L, lengths(grid)))))
}

# A matrix of `names` with their levels in place, with a row for each sub-kernel. If `anywhere`, an index is replaced
# inside a word too, which the engine falls back on.
expand_names <- function(names, levels, anywhere = FALSE) {
  expanded <- matrix(names, max(1L, lengths(levels)), length(names), byrow = TRUE)
  if (anywhere) {
    for (index in names(levels)) {
      for (level in unique(levels[[index]])) {
        rows <- levels[[index]] == level
        expanded[rows, ] <- gsub(index, level, expanded[rows, ], fixed = TRUE)
      }
    }
  } else if (length(levels) > 0L) {
    pieces <- regmatches(names, gregexpr(index_pattern(names(levels)), names, perl = TRUE), invert = NA)
    for (position in which(lengths(pieces) > 1L)) {
      parts <- as.list(pieces[[position]])
      is_index <- seq_along(parts) %% 2L == 0L
      parts[is_index] <- levels[unlist(parts[is_index])]
      expanded[, position] <- do.call(paste0, parts)
    }
  }
  expanded
}

# Matches any of `indices` as a whole part of a name. The longest wins, so `max_age` is not `age`.
index_pattern <- function(indices) {
  longest_first <- paste0("\\Q", indices[order(-nchar(indices))], "\\E", collapse = "|")
  paste0("(?<![\\p{L}\\p{N}])(?:", longest_first, ")(?![\\p{L}\\p{N}])")
}
