# The cells of a census in a text file.

text_cells <- function(file, encoding, decimal, keys) {
  check_census_size(file)
  encoding <- if (!is.null(encoding)) check_string(encoding, "encoding")
  bytes <- utf8_bytes(file, "bad_file", "Save it as CSV, or give its {.arg encoding}.", encoding)
  layout <- text_layout(bytes, keys$size)
  counts <- field_counts(bytes, layout)
  check_quotes(bytes, layout, counts)
  counts <- counts[!is.na(counts)]
  width <- length(layout$names)
  check_table_size(file, length(counts), max(counts, width))
  read <- function(what = rep(list(""), max(counts, width)), ...) {
    columns <- with_bytes(bytes, function(connection) {
      scan_cells(connection, layout$separator, what, skip = layout$header, fill = TRUE, ...)
    })
    lapply(columns, function(cells) if (is.character(cells)) trim_cells(cells) else cells)
  }
  is_large <- length(counts) > sampled_rows && !has_odd_numbers(bytes, layout$separator)
  cells <- if (is_large) read_numbers_directly(read, decimal, which(column_key(layout$names) == keys$id))
  cells <- cells %||% list(columns = read())
  check_field_counts(cells$columns, counts, layout)
  list(columns = cells$columns[seq_len(width)], names = layout$names, header = layout$header, mark = cells$mark)
}

# NA for a line that ends inside quotes. Where spaces separate the fields, R gives an error for a quote left open.
field_counts <- function(bytes, layout) {
  count <- function(connection) {
    utils::count.fields(connection, layout$separator, "\"", layout$header, blank.lines.skip = FALSE, comment.char = "")
  }
  catch_error(with_bytes(bytes, count), function(error) {
    check_quotes(bytes, layout, NA)
    abort_ipm(c("A quotation mark is not closed.", i = "Remove it."), class = "bad_file", parent = error)
  })
}

sampled_rows <- 1000L

# Millions of strings are slow to make, so the columns that begin as plain numbers are read as numbers. If one does not
# go on so, the result is NULL.
read_numbers_directly <- function(read, decimal, id) {
  top <- read(nlines = sampled_rows)
  known <- lapply(top, mark_missing, NULL)
  mark <- decimal %||% if (decimal_marks(known, decimal)$has_commas) "," else "."
  number <- sprintf("^-?[0-9]+([%s][0-9]+)?(e[-+][0-9]+)?$", mark)
  is_plain <- function(cells) !all(is.na(cells)) && all(grepl(number, cells[!is.na(cells)]))
  what <- lapply(known, function(cells) if (is_plain(cells) && !has_grouping_points(cells)) 0 else "")
  # As numbers, the tags 1.1 and 1.10 would be one.
  what[id] <- lapply(known[id], function(tags) if (all(grepl("^[0-9]{1,9}$", tags[!is.na(tags)]))) 0L else "")
  missing <- setdiff(c("NA", unlist(top)[is.na(unlist(known))]), "")
  columns <- catch_error(read(what, dec = mark, missing = missing))
  is_exact <- function(cells) is.character(cells) || !any(abs(cells) >= 1e15 | is.nan(cells), na.rm = TRUE)
  if (!is.null(columns) && all(vapply(columns, is_exact, NA))) {
    list(columns = lapply(columns, function(cells) if (is.integer(cells)) as.double(cells) else cells), mark = mark)
  }
}

# What scan() would take for a number too readily: `1 2`, `0x1A`, `1e`, or a tag such as `007` or `1E5`.
has_odd_numbers <- function(bytes, separator) {
  edge <- paste0("[", separator, " \n]")
  odd <- c(
    # Beginning at the rare character, and looking back for the digit, is many times faster.
    paste0("[ xXdDeE](?<=[0-9.].)(?:(?<= ) *[0-9.]|(?<=[xX])|(?<! )[0-9]*[-+]?", edge, ")"),
    paste0(edge, "0[0-9]+", edge)
  )
  any(vapply(odd, grepl, NA, rawToChar(bytes), perl = TRUE, useBytes = TRUE))
}

with_bytes <- function(bytes, read) {
  check_interrupt()
  connection <- rawConnection(bytes)
  on.exit(close(connection))
  read(connection)
}

scan_cells <- function(connection, separator, what, ..., missing = character()) {
  scan(
    connection, what,
    sep = separator, quote = "\"", na.strings = missing, quiet = TRUE, blank.lines.skip = FALSE,
    strip.white = TRUE, encoding = "UTF-8", ...
  )
}

# The separator is the one that sets the name of the size column apart.
text_layout <- function(bytes, wanted) {
  lines <- with_bytes(bytes, function(connection) readLines(connection, most_title_rows, encoding = "UTF-8"))
  split_lines <- function(separator) {
    lapply(lines, function(line) {
      split <- function(connection) suppressWarnings(scan_cells(connection, separator, ""))
      trim_cells(with_bytes(charToRaw(line), split))
    })
  }
  seen <- list()
  for (separator in c("\t", ";", ",", "|", if (!any(grepl("[\t;,|]", utils::tail(lines, 2L)))) "")) {
    rows <- split_lines(separator)
    header <- header_row(rows, wanted)
    if (!is.null(header)) {
      return(list(separator = separator, header = header, names = rows[[header]]))
    }
    seen <- c(seen, rows)
  }
  abort_no_header(seen)
}

# A stray quote, as in 5", would swallow the rows up to the next one. A cell in quotes may hold line breaks.
check_quotes <- function(bytes, layout, counts) {
  if (!anyNA(counts)) {
    return()
  }
  text <- rawToChar(bytes)
  body <- sub(sprintf("^(?:[^\n]*\n){%d}", layout$header), "", text, perl = TRUE, useBytes = TRUE)
  edge <- paste0("[", layout$separator, " \n]")
  quoted <- sprintf("(?:^|(?<=%s))\"(?:[^\"]|\"\")*+\"(?=%s)", edge, edge)
  rows <- strsplit(gsub(quoted, "", body, perl = TRUE, useBytes = TRUE), "\n", fixed = TRUE, useBytes = TRUE)[[1L]]
  stray <- grep("\"", rows, fixed = TRUE, useBytes = TRUE)
  if (length(stray) > 0L) {
    abort_ipm(
      c("Row {layout$header + stray[1]} has a quotation mark that is not closed.", i = "Remove it."),
      class = "bad_file"
    )
  }
}

check_field_counts <- function(columns, counts, layout) {
  width <- length(layout$names)
  named <- max(which(nzchar(layout$names)))
  wrong <- which(filled_rows(columns[-seq_len(width)]) | counts < named & filled_rows(columns))
  if (length(wrong) > 0L) {
    row <- wrong[1L]
    cells <- unlist(lapply(columns[seq_len(counts[row])], `[`, row))
    abort_ipm(
      c(
        "Row {layout$header + row} has {counts[row]} field{?s}, but the header has {width}: {.val {cells}}.",
        i = "Give each row a field for each column, put quotes around a value that holds the separator, and remove
             any notes below the table."
      ),
      class = "bad_file"
    )
  }
}
