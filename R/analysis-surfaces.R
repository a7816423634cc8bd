# A matrix for each sub-kernel, as sensitivities, elasticities and contributions are given.

surface_totals <- function(matrices, parts, quantity) {
  keys <- paste(parts$set, parts$definition)
  sums <- as.vector(rowsum(vapply(matrices, sum, 0), keys, reorder = FALSE))
  totals <- list(set = parts$set[!duplicated(keys)], kernel = parts$definition[!duplicated(keys)])
  c(totals, stats::setNames(list(sums), quantity))
}

set_totals <- function(totals, ipm) {
  rows <- split(seq_along(totals$set), factor(totals$set, unique(totals$set)))
  stacked_table(lapply(rows, function(own) lapply(totals[-1L], `[`, own)), ipm, "totals", "kernel")
}

new_surfaces <- function(matrices, parts, layout, quantity, scale, totals = NULL) {
  parts$sum <- vapply(matrices, sum, 0)
  if (scale == "density") {
    widths <- lapply(layout$states$trait_name, function(trait) cell_widths(layout$meshes[[trait]]))
    per_unit <- function(entries, from, to) {
      entries / rep(widths[[from]], each = nrow(entries)) / if (quantity == "sensitivity") 1 else widths[[to]]
    }
    matrices <- Map(per_unit, matrices, parts$from, parts$to)
  }
  structure(
    stats::setNames(matrices, parts$name),
    class = "ipmrs_surfaces", quantity = quantity, scale = scale, totals = totals, ipmrs_format = format_version,
    parts = parts[c("definition", "set", "from", "to", "sum")], layout = layout[c("states", "meshes")]
  )
}

#' @export
print.ipmrs_surfaces <- function(x, ...) {
  check_format(x)
  shown <- cli::cli_vec(names(x), list("vec-trunc" = 6L))
  writeLines(cli::format_inline(
    "The {attr(x, 'quantity')} of growth, by {attr(x, 'scale')}: {length(x)} matri{?x/ces}, {.var {shown}}."
  ))
  if (!is.null(attr(x, "totals"))) {
    print(attr(x, "totals"), ...)
  }
  invisible(x)
}

#' @export
summary.ipmrs_surfaces <- function(object, ...) {
  check_format(object)
  largest <- function() list(kernel = names(object), largest = unname(vapply(object, max, 0)))
  attr(object, "totals") %||% new_table(largest(), "totals", "kernel")
}

#' @export
as.data.frame.ipmrs_surfaces <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint: object_name_linter.
  parts <- attr(check_format(x), "parts")
  layout <- attr(x, "layout")
  cells <- cell_columns(layout)
  check_dense(lengths(x), 4 + 2 * length(cells), "The table", "Use a coarser mesh, or read the matrices.")
  place <- function(states, within) {
    unlist(Map(function(entries, before) before + within(entries), x, layout$states$offset[states]), use.names = FALSE)
  }
  from <- place(parts$from, col)
  to <- place(parts$to, row)
  columns <- list(
    species = cells[["species"]][from],
    set = if (any(nzchar(parts$set))) rep(parts$set, lengths(x)), kernel = rep(names(x), lengths(x)),
    state = cells$state[from], z = cells$z[from], next_state = cells$state[to], next_z = cells$z[to]
  )
  for (name in c(joint_trait_names(layout), intersect("patch", names(cells)))) {
    columns[paste0(c("", "next_"), name)] <- list(cells[[name]][from], cells[[name]][to])
  }
  columns[[attr(x, "quantity")]] <- unlist(x, use.names = FALSE)
  new_data_frame(Filter(Negate(is.null), columns))
}
