#' Read a census
#'
#' `read_census()` reads a text or Excel file, and `as_census()` takes a data frame. Both give a checked table for
#' [fit_vital_rates()], and say what they renamed, recoded or skipped. [Printing][print.ipmrs_census] the result gives
#' what became of the individuals in each year. A value that is ambiguous is an error that names its row and column. The
#' rows of a file are counted as a spreadsheet shows them.
#'
#' @section Columns:
#' In the result, a row follows one individual from one census to the next. Letter case, spaces and punctuation in these
#' names do not matter. Only `size` and `sizeNext` are needed. Any other column is kept, and is checked only when a rate
#' uses it.
#'
#' | Column | Meaning |
#' |---|---|
#' | `size`, `sizeNext` | Size at the two censuses. |
#' | `surv` | Whether it was alive at the second. `survival` is understood too. |
#' | `fec0`, `fec1`, ... | The steps of reproduction, such as flowering and then seeds. |
#' | `stage`, `stageNext` | `"continuous"`, `"dead"`, or the name of a stage, with or without sizes. |
#' | `offspringNext` | `"sexual"` or `"clonal"` for a recruit, whose `size` is its parent's; or `"newcomer"`. |
#' | `number` | How many individuals the row stands for; one where it is missing. |
#' | `id`, `year` | The individual, and the first of the two censuses. |
#'
#' Unless `offspringNext` marks the sexual recruits, they are the rows that have a next size or stage, and no present
#' one. It may be a flag, such as 1 or `TRUE`, on the row where the recruit first appears. One that appears without it
#' is a `"newcomer"`, and does not count as a recruit.
#'
#' There is a warning for individuals that are dead but measured, that appear twice under one `id` and `year`, that
#' count as recruits though they look like adults, or that have a count, even of zero, in a `fec` column after a step
#' that they did not take. It names each by its id, year and row.
#'
#' @section Codes for fates:
#' These need no `codes`, in any letter case. A word for the dead or the missing may also stand in place of a size.
#'
#' | Meaning | Codes |
#' |---|---|
#' | `alive` | 1, alive, A, live, L, living, survived, survivor, measured, present, found, ok, yes, Y, true, T |
#' | `dead` | 0, dead, D, died, death, no, false; and N or F, but not beside A, L or D |
#' | `missing` | missing, M, lost, not found, NF, unknown, U, and a blank |
#' | `recruit` | recruit, seedling, sdlg |
#'
#' @section The long form:
#' A table with `id`, `year` and `size` but no `sizeNext` has a row for each individual at each census. Its rows are
#' paired, and each column that changes gains a partner whose name ends in `Next`.
#'
#' * An individual that first appears after the first census is a recruit, unless recruits are marked and it is not.
#' * One that is missed but found later has survived, with no next size.
#' * One that is never found again has died. If the table records deaths, its fate is unknown instead.
#' * Unless `fate` is given, `surv` is of this census if the dead have no size, or if hardly any are dead on their first
#'   row. Otherwise it is of the next, and the fates of the last census are kept. A table with many signs of both is
#'   refused.
#' * The size of the dead is left out. In a table with no other sign of death, a size of zero from which none recover is
#'   taken for death, with a warning.
#' * `year` may be numbers, labels with a number in them, a factor, or dates. Dates are grouped into censuses at the
#'   pauses between them, and are kept as `date`.
#' * No step is made across a skipped census. The rows before it and the newcomers after it are left out.
#' * The same holds for a place with no records in a year, if it had ten individuals before or after, or three that came
#'   back. A place is a part of `id`, or a column named `plot`, `site`, `quadrat`, `transect`, `block`, `population` or
#'   `location`, or like `plot_id`.
#'
#' @section A column a year:
#' `size = c("ht_2020", "ht_2021", "ht_2022")` reads a row for each individual, by the rules of the long form. Other
#' columns are given in the same way. The years are the numbers in the names, or those given as `year = 2020:2022`.
#'
#' @section Files:
#' Fields may be separated by commas, semicolons, tabs, bars or spaces, and numbers may have decimal commas. The header
#' is the row that names `size`; anything above it is a title. A compressed file must be unpacked first. See
#' [ipmrs-package] for the limits on size.
#'
#' Excel files need the readxl package. A value that is merged down some rows belongs to each. An error such as
#' `#DIV/0!`, or a formula with no value, is refused in a column that is needed. To see such cells in an `.xlsx` file,
#' ipmrs needs the xml2 package, and warns without it.
#'
#' @param file The path of a text file, or of an `.xlsx` or `.xls` file.
#' @param data A data frame.
#' @param ... Columns to rename, as `size = "diameter"`. A column that already has the new name gains `_original`.
#'   Several columns may name an individual together, as `id = c("plot", "tag")`.
#' @param na More spellings of a missing value, such as `-999`. Empty cells, `NA`, `N/A`, `NaN`, `NULL`, `.`, `-`, `?`
#'   and the like are always missing.
#' @param decimal `"."` or `","`, where the file leaves it open. The other may then separate thousands.
#' @param encoding The encoding of a text file, if it is not UTF-8, UTF-16 or Windows-1252.
#' @param sheet The name or position of the sheet, if a workbook has several with data.
#' @param fate In the long form, whether `surv` is of this census, `"now"`, or of the `"next"`.
#' @param codes More codes for fates, as `list(alive = "A", dead = c("D", "gone"))`, and also `missing` and `recruit`.
#'   Without a column `surv` they are looked for among the sizes, as with `list(dead = 0)`. If `fate` or `codes` is the
#'   name of a column, that column is renamed, as in `...`.
#' @returns A data frame of class `ipmrs_census`.
#' @examples
#' census <- read_census(system.file("extdata", "simulated-census.csv", package = "ipmrs"))
#' census
#'
#' long <- data.frame(tag = c(1, 2, 1, 3), year = c(2020, 2020, 2021, 2021), height = c(4, 2, 5, 1))
#' as_census(long, id = "tag", size = "height")
#'
#' wide <- data.frame(
#'   plot = c("A", "A", "B"), tag = c(1, 2, 1), ht_2020 = c(4, 2, 3), ht_2021 = c("5", "dead", "3.5")
#' )
#' as_census(wide, id = c("plot", "tag"), size = c("ht_2020", "ht_2021"))
#' @export
read_census <- function(file, ..., na = NULL, decimal = NULL, encoding = NULL, sheet = NULL, fate = NULL,
                        codes = NULL) {
  if (!utils::file_test("-f", check_string(file, "file"))) {
    abort_ipm("There is no file {.file {file}}.", class = "no_file")
  }
  if (file.access(file, 4L) != 0L) {
    abort_ipm(c("{.file {file}} cannot be opened.", i = "Check its permissions."), class = "bad_file")
  }
  if (!is.null(sheet) && !is_number(sheet) && !rlang::is_string(sheet)) {
    abort_ipm("{.arg sheet} must be the name or the position of one sheet.", class = "bad_argument")
  }
  layout <- census_layout(rlang::list2(...), fate, codes)
  keys <- list(
    size = c(layout$mapping[["size"]], "size")[1L], id = column_key(layout$mapping[["id"]] %||% "id")
  )
  cells <- if (is_workbook(file)) workbook_cells(file, sheet, keys$size) else text_cells(file, encoding, decimal, keys)
  is_filled <- filled_rows(cells$columns)
  columns <- stats::setNames(lapply(cells$columns, `[`, is_filled), cells$names)
  is_blank <- !nzchar(names(columns)) & !vapply(columns, function(column) any(is_filled_cell(column)), NA)
  notes <- if (cells$header > 1L) cli::format_inline("The header is in row {cells$header}.")
  rows <- cells$header + which(is_filled)
  check_no_summary(columns, rows)
  new_census(columns[!is_blank], rows, layout, na, decimal, notes, cells$mark)
}

# A row of totals under the table would pass for one very large individual.
check_no_summary <- function(columns, rows) {
  last <- length(rows)
  for (cells in Filter(is.character, columns)) {
    is_label <- last > 1L && grepl("^((grand )?totals?|sum|mean|average):?$", cells[last], ignore.case = TRUE)
    if (is_label && !cells[last] %in% cells[-last]) {
      abort_ipm(
        c(
          "Row {rows[last]} is labelled {.val {cells[last]}}, so it does not describe an individual.",
          i = "Remove it."
        ),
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
  filled <- vapply(rows, function(row) if (column_key(wanted) %in% column_key(row)) sum(nzchar(row)) else 0L, 0L)
  if (any(filled > 1L)) which.max(filled)
}

abort_no_header <- function(rows, wanted) {
  rows <- lapply(rows, function(row) row[nzchar(row)])
  if (all(lengths(rows) == 0L)) {
    abort_ipm("The file is empty.", class = "empty_census")
  }
  words <- vapply(rows, function(row) sum(grepl("^[[:alpha:]]", row)), 0L)
  abort_no_column(wanted, rows[[which.max(words)]])
}
