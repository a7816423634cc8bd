#' Read a census
#'
#' `read_census()` reads a text or Excel file, and `as_census()` takes a data frame. Both give a checked table for
#' [fit_vital_rates()], and say what they renamed, recoded or skipped. A value that is ambiguous is an error that names
#' its row and column. The rows of a file are counted as a spreadsheet shows them.
#'
#' @section Columns:
#' A row follows one individual from one census to the next. Letter case, spaces and punctuation in these names do not
#' matter. Only `size` and `sizeNext` are needed, and any other column is kept as a covariate or a response.
#'
#' | Column | Meaning |
#' |---|---|
#' | `size`, `sizeNext` | Size at the two censuses. |
#' | `surv` | Whether it was alive at the second: 1 or 0, yes or no, alive or dead. `survival` is understood too. |
#' | `fec0`, `fec1`, ... | The steps of reproduction, such as flowering and then seeds. |
#' | `stage`, `stageNext` | `"continuous"` if it has a size, `"dead"`, or the name of a discrete stage. |
#' | `offspringNext` | `"sexual"` or `"clonal"` for a new individual, whose `size` is then its parent's, if known. |
#' | `number` | How many individuals the row stands for; one where it is missing. |
#' | `id`, `year` | The individual, and the first of the two censuses. |
#'
#' Unless `offspringNext` marks the sexual recruits, they are the rows that have a next size or stage, and no present
#' one.
#'
#' There is a warning for individuals that are dead but measured, that appear twice under one `id` and `year`, or that
#' have a count, even of zero, in a `fec` column after a step that they did not take. No such row is changed.
#'
#' @section The long form:
#' A table with `id`, `year` and `size` but no `sizeNext` has a row for each individual at each census. Its rows are
#' paired, and each column that changes gains a partner whose name ends in `Next`.
#'
#' * An individual that first appears after the first census is a recruit.
#' * One that is missed but found later has survived, with no next size.
#' * One that is never found again has died. If `surv` or `stage` records deaths, its fate is unknown instead.
#' * `surv` tells whether it lived to the next census if it is ever 0 beside a size, and otherwise whether it was alive
#'   at this one.
#'
#' @section Files:
#' Fields may be separated by commas, semicolons, tabs, bars or spaces, and numbers may have decimal commas. The header
#' is the row that names `size`; anything above it is a title. Excel files need the readxl package. A compressed
#' file must be unpacked first. See [ipmrs-package] for the limits on size. In an old `.xls` file, a cell with an
#' error such as `#DIV/0!` is read as missing.
#'
#' @param file The path of a text file, or of an `.xlsx` or `.xls` file.
#' @param data A data frame.
#' @param ... Columns to rename, as `size = "diameter"`. A column that already has the new name gains `_original`.
#' @param na More spellings of a missing value, such as `-999`. Empty cells, `NA`, `N/A`, `NaN`, `NULL`, `.`, `-`, `?`
#'   and the like are always missing.
#' @param decimal `"."` or `","`, where the file leaves it open. The other may then separate thousands.
#' @param encoding The encoding of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
#' @param sheet The name or position of the sheet, if a workbook has several with data.
#' @returns A data frame.
#' @examples
#' census <- read_census(system.file("extdata", "simulated-census.csv", package = "ipmrs"))
#' head(census)
#'
#' long <- data.frame(tag = c(1, 2, 1, 3), year = c(2020, 2020, 2021, 2021), height = c(4, 2, 5, 1))
#' as_census(long, id = "tag", size = "height")
#' @export
read_census <- function(file, ..., na = NULL, decimal = NULL, encoding = NULL, sheet = NULL) {
  if (!utils::file_test("-f", check_string(file, "file"))) {
    abort_ipm("There is no file {.file {file}}.", class = "no_file")
  }
  if (file.access(file, 4L) != 0L) {
    abort_ipm(c("{.file {file}} cannot be opened.", i = "Check its permissions."), class = "bad_file")
  }
  mapping <- check_mapping(rlang::list2(...))
  keys <- lapply(c(mapping, size = "size", id = "id"), column_key)
  cells <- if (is_workbook(file)) workbook_cells(file, sheet, keys$size) else text_cells(file, encoding, decimal, keys)
  is_filled <- filled_rows(cells$columns)
  columns <- stats::setNames(lapply(cells$columns, `[`, is_filled), cells$names)
  is_blank <- !nzchar(names(columns)) & !vapply(columns, function(column) any(is_filled_cell(column)), NA)
  notes <- if (cells$header > 1L) cli::format_inline("The header is in row {cells$header}.")
  rows <- cells$header + which(is_filled)
  check_no_summary(columns, rows)
  new_census(columns[!is_blank], rows, mapping, na, decimal, notes, cells$mark)
}

# A row of totals under the table would pass for one very large individual.
check_no_summary <- function(columns, rows) {
  last <- length(rows)
  for (cells in Filter(is.character, columns)) {
    is_label <- last > 1L && grepl("^((grand )?totals?|sum|mean|average):?$", cells[last], ignore.case = TRUE)
    if (is_label && !cells[last] %in% cells[-last]) {
      abort_ipm(
        c("Row {rows[last]} is labelled {.val {cells[last]}}, so it is no individual.", i = "Remove it."),
        class = "bad_file"
      )
    }
  }
}

check_census_size <- function(file, bytes = file.size(file)) {
  advice <- "Read the columns that you need with another package, and pass them to {.fn as_census}."
  check_file_size(file, file_limits$census_bytes, 12, advice, bytes)
}

is_filled_cell <- function(cells) {
  !is.na(cells) & (if (is.character(cells)) nzchar(cells) else TRUE)
}

filled_rows <- function(columns) {
  Reduce(`|`, lapply(columns, is_filled_cell), FALSE)
}

# Only so many rows are searched for the header.
most_title_rows <- 50L

# The position of the fullest row that names the size column, or nothing.
header_row <- function(rows, wanted) {
  filled <- vapply(rows, function(row) if (wanted %in% column_key(row)) sum(nzchar(row)) else 0L, 0L)
  if (any(filled > 1L)) which.max(filled)
}

abort_no_header <- function(rows) {
  rows <- lapply(rows, function(row) row[nzchar(row)])
  if (all(lengths(rows) == 0L)) {
    abort_ipm("The file is empty.", class = "empty_census")
  }
  words <- vapply(rows, function(row) sum(grepl("^[[:alpha:]]", row)), 0L)
  abort_no_column("size", rows[[which.max(words)]])
}
