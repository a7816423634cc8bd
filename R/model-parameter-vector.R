# Lays out a model's parameters as the vector that the engine reads. The other side is src/rust/src/parameters.rs.
#
# A block is a number, a whole vector or the coefficients of a fit. Blocks lie end to end.

# `spec` with the blocks that hold some `rows` of the table. The engine gives derivatives by each of their positions,
# and can set those of the `free` rows. `spec$parameters$rows` has the row of each position, or NA.
with_parameter_vector <- function(spec, proto, table, rows, free = integer()) {
  places <- attr(table, "places")
  lists <- parameter_lists(proto)
  owners <- owner_of_places(places)
  owned <- unname(split(seq_along(owners), owners)[unique(owners[places$row %in% rows])])
  blocks <- lapply(owned, parameter_block, places, lists)
  # Kernels with different data still share the parameters that are one row, and so the terms that read only those.
  distinct <- unique(blocks)
  numbers <- match(blocks, distinct)
  first <- vapply(owned, `[`, 0L, 1L)
  holders <- lapply(unique(places$holders[first]), function(holders) {
    is_own <- vapply(places$holders[first], identical, NA, holders)
    tree <- block_tree(lists[[holders[1L]]], places$path[first[is_own]], numbers[is_own])
    is_kernel <- holders < length(lists)
    c(
      if (any(is_kernel)) list(list(kernels = holders[is_kernel], tree = with_leaves(last_of_each_name(tree)))),
      if (!all(is_kernel)) list(list(tree = with_leaves(tree)))
    )
  })
  spec$parameters <- parameter_vector(distinct, do.call(c, holders), free)
  spec
}

# `spec` with a block for each of the single numbers that all its kernels share. Their `rows` are their names.
with_shared_vector <- function(spec) {
  numbers <- Filter(is_number, spec$shared[!duplicated(names(spec$shared))])
  blocks <- Map(function(value, name) list(values = value, rows = name), unname(numbers), names(numbers))
  spec$parameters <- parameter_vector(blocks, list(list(tree = Map(function(name, i) i, numbers, seq_along(numbers)))))
  spec
}

parameter_vector <- function(blocks, holders, free = integer()) {
  sizes <- vapply(blocks, function(block) length(block$values), 0L)
  rows <- unlist(lapply(blocks, `[[`, "rows"))
  describe <- function(block, size, end) {
    list(skipped = end - size, length = size, keeps_residuals = block$keeps_residuals)
  }
  list(
    values = as.double(unlist(lapply(blocks, `[[`, "values"))), rows = rows, free = which(rows %in% free),
    blocks = Map(describe, blocks, sizes, cumsum(sizes)), holders = holders
  )
}

# `own` are the places in one vector or fit. A fit's aliased coefficients have no position.
parameter_block <- function(own, places, lists) {
  object <- owner_at(own[1L], places, lists)
  values <- as.double(if (is.numeric(object)) unclass(object) else coefficient_access(object)$get(object))
  is_held <- is.numeric(object) | !is.na(values)
  rows <- replace(rep(NA_integer_, length(values)), places$element[own], places$row[own])
  list(values = values[is_held], rows = rows[is_held], keeps_residuals = inherits(object, c("lm", "merMod")))
}

# Lists of the form of `data`, with the `numbers` of the blocks at their `paths` and NA elsewhere.
block_tree <- function(data, paths, numbers, path = integer()) {
  items <- unclass(as.list(data))
  here <- lapply(seq_along(items), function(position) c(path, position))
  tree <- stats::setNames(as.list(numbers[match(here, paths)]), names(items))
  for (position in which(vapply(items, is_parameter_list, NA))) {
    tree[[position]] <- block_tree(items[[position]], paths, numbers, here[[position]])
  }
  # `with_leaves()` must treat it as it treats the data.
  structure(tree, flat_protect = if (is.object(data)) TRUE else attr(data, "flat_protect"))
}
