# The cells of a census in an Excel workbook.

is_workbook <- function(file) {
  starts_with_bytes(readBin(file, "raw", 4L), c(xlsx = "504b0304", xls = "d0cf11e0"))
}

workbook_cells <- function(file, sheet, wanted) {
  need_package("readxl", "Reading an Excel file")
  is_zipped <- readBin(file, "raw", 1L) == 0x50
  check_census_size(file, if (is_zipped) unpacked_size(file) else file.size(file))
  reader <- if (is_zipped) readxl::read_xlsx else readxl::read_xls
  read <- function(sheet, rows = NA, columns = NA) {
    range <- readxl::cell_limits(c(1L, 1L), c(rows, columns))
    cells <- reader(file, sheet, range, col_names = FALSE, col_types = "list", .name_repair = "minimal")
    lapply(unname(as.list(cells)), workbook_text)
  }
  sheets <- as_file_error(file, if (is.null(sheet)) readxl::excel_sheets(file) else sheet)
  top_rows <- function(sheet) .mapply(c, read(sheet, most_title_rows), NULL)
  # A chart has a sheet of its own, with no cells to read.
  tops <- lapply(sheets, function(sheet) catch_error(top_rows(sheet)))
  headers <- lapply(tops, header_row, wanted)
  found <- which(lengths(headers) > 0L)
  if (length(found) == 0L) {
    rows <- if (all(lengths(tops) == 0L)) as_file_error(file, top_rows(sheets[1L])) else do.call(c, tops)
    abort_no_header(rows, wanted)
  }
  if (length(found) > 1L) {
    abort_ipm(c("The sheets {.val {sheets[found]}} each hold a census.", i = "Choose a {.arg sheet}."), "bad_file")
  }
  header <- headers[[found]]
  # One stray cell in the far corner of a sheet would make a table of billions. A row that has slipped still shows.
  width <- max(which(nzchar(tops[[found]][[header]]))) + 1L
  columns <- as_file_error(file, read(sheets[found], columns = width))
  position <- if (is.character(sheets)) match(sheets[found], readxl::excel_sheets(file)) else sheets[found]
  unread <- as_file_error(file, if (is_zipped) xlsx_unread_cells(file, position) else xls_unread_cells(file, position))
  columns <- with_merges_filled(with_cells_set(columns, unread$cells), header, unread$merges)
  list(columns = lapply(columns, `[`, -seq_len(header)), names = vapply(columns, `[`, "", header), header = header)
}

# readxl leaves three kinds of cell blank, and a row without a size would pass for a recruit or a death. They are an
# error such as `#DIV/0!`, a formula with no value, and all but the first of some merged cells.
# This gives the `row`, `column` and `text` of such `cells`, and the `row`, `column` and `last_row` of the `merges`.
xlsx_unread_cells <- function(file, position) {
  if (!has_package("xml2")) {
    warn_ipm(
      c("Merged cells, errors and formulas with no value are read as missing.", i = "Install {.pkg xml2}."),
      class = "missing_package"
    )
    return(NULL)
  }
  sheet <- sheet_part(file, position)
  has_value <- "*[local-name()='is'] or *[local-name()='v'][. != '' or ../@t='str']"
  cells <- xml_elements(sheet, "c", sprintf("[@t='e' or (*[local-name()='f'] and not(%s))]", has_value))
  texts <- xml2::xml_text(xml2::xml_find_first(cells, "*[local-name()='v']", character()))
  ranges <- xml2::xml_attr(xml_elements(sheet, "mergeCell"), "ref")
  list(
    cells = c(cell_places(xml2::xml_attr(cells, "r")), list(text = replace(texts, texts %in% c("", NA), no_value))),
    merges = c(cell_places(sub(":.*", "", ranges)), list(last_row = cell_places(sub(".*:", "", ranges))$row))
  )
}

with_cells_set <- function(columns, cells) {
  inside <- which(cells$row <= length(columns[[1L]]) & cells$column %in% seq_along(columns))
  for (at in split(inside, as.integer(cells$column[inside]))) {
    columns[[cells$column[at[1L]]]][cells$row[at]] <- cells$text[at]
  }
  columns
}

# A value that is merged down some rows belongs to each. One that reaches into the header is only a name.
with_merges_filled <- function(columns, header, merges) {
  first <- merges$row
  last <- pmin(merges$last_row, ifelse(first <= header, header, length(columns[[1L]])))
  for (k in which(merges$column <= length(columns) & last > first & first > 0)) {
    columns[[merges$column[k]]][first[k]:last[k]] <- columns[[merges$column[k]]][first[k]]
  }
  columns
}

# From references such as `AB12`.
cell_places <- function(references) {
  letters <- lapply(gsub("[^A-Z]", "", references), utf8ToInt)
  list(
    row = suppressWarnings(as.double(gsub("[^0-9]", "", references))),
    column = vapply(letters, function(codes) sum((codes - 64) * 26^(rev(seq_along(codes)) - 1)), 0)
  )
}

# Programs differ in the prefixes that they give to elements.
xml_elements <- function(document, name, condition = "") {
  xml2::xml_find_all(document, sprintf("//*[local-name()='%s']%s", name, condition), character())
}

sheet_part <- function(file, position) {
  parts <- utils::unzip(file, list = TRUE)$Name
  read <- function(name) xml2::read_xml(unz(file, parts[endsWith(parts, name)][1L]), options = "NONET")
  id <- xml2::xml_attr(xml_elements(read("workbook.xml"), "sheet")[[position]], "id")
  links <- xml_elements(read("workbook.xml.rels"), "Relationship")
  read(sub("^/", "", xml2::xml_attr(links, "Target")[xml2::xml_attr(links, "Id") %in% id][1L]))
}

unpacked_size <- function(file) {
  parts <- as_file_error(file, utils::unzip(file, list = TRUE))
  if (!any(grepl("workbook", parts$Name, ignore.case = TRUE, useBytes = TRUE))) {
    abort_ipm(
      c("{.file {file}} is compressed, but is not an Excel workbook.", i = "Unpack it, or save it as CSV."),
      class = "bad_file"
    )
  }
  sum(parts$Length)
}

as_file_error <- function(file, code) {
  explain_error(code, function(error) {
    abort_ipm("{.file {file}} cannot be read as an Excel workbook.", class = "bad_file", parent = error)
  })
}

# Cells become text, so that one set of rules types every census. A date must not pass for a number.
workbook_text <- function(cells) {
  text <- character(length(cells))
  is_date <- vapply(cells, is.object, NA)
  is_numeric <- vapply(cells, is.numeric, NA) & !is_date
  text[is_date] <- vapply(cells[is_date], format, "")
  text[is_numeric] <- exact_text(as.double(unlist(cells[is_numeric])))
  text[!is_date & !is_numeric] <- vapply(cells[!is_date & !is_numeric], as.character, "")
  text[is.na(text)] <- ""
  trim_cells(text)
}
