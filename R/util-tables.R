# Plain data frames, without the checks of R's own functions, which cost more than a small model does.

new_data_frame <- function(columns, rows = 0L) {
  if (length(columns) > 0L) {
    rows <- length(columns[[1L]])
    if (any(lengths(columns) != rows)) stop("The columns of a table differ in length.")
  }
  attr(columns, "names") <- names(columns) %||% character(length(columns))
  attr(columns, "row.names") <- .set_row_names(as.integer(rows))
  oldClass(columns) <- "data.frame"
  columns
}

table_rows <- function(table, rows) {
  new_data_frame(lapply(table, `[`, rows), length(rows))
}

optional_column <- function(table, name, default = NA) {
  table[[name]] %||% rep(default, nrow(table))
}

# Tables as one, with NA where one lacks a column.
stacked_rows <- function(tables) {
  names <- unique(unlist(lapply(tables, names)))
  new_data_frame(lapply(stats::setNames(nm = names), function(name) {
    unlist(lapply(tables, optional_column, name), use.names = FALSE)
  }))
}

# One number for each combination of the columns' values.
group_numbers <- function(columns) {
  Reduce(x = columns, init = 1, function(groups, column) {
    combined <- (groups - 1) * length(column) + match(column, column)
    match(combined, combined)
  })
}
