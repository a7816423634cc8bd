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
  tops <- as_file_error(file, lapply(sheets, function(sheet) .mapply(c, read(sheet, most_title_rows), NULL)))
  headers <- lapply(tops, header_row, wanted)
  found <- which(lengths(headers) > 0L)
  if (length(found) == 0L) {
    abort_no_header(unlist(tops, recursive = FALSE))
  }
  if (length(found) > 1L) {
    abort_ipm(c("The sheets {.val {sheets[found]}} each hold a census.", i = "Choose a {.arg sheet}."), "bad_file")
  }
  header <- headers[[found]]
  # One stray cell in the far corner of a sheet would make a table of billions. A row that has slipped still shows.
  width <- max(which(nzchar(tops[[found]][[header]]))) + 1L
  columns <- as_file_error(file, read(sheets[found], columns = width))
  if (is_zipped) {
    position <- if (is.character(sheets)) match(sheets[found], readxl::excel_sheets(file)) else sheets[found]
    columns <- with_error_cells(columns, as_file_error(file, sheet_xml(file, position)))
  }
  list(columns = lapply(columns, `[`, -seq_len(header)), names = vapply(columns, `[`, "", header), header = header)
}

# readxl leaves a cell such as `#DIV/0!` blank, and a row without a size would pass for a recruit.
with_error_cells <- function(columns, xml) {
  for (cell in all_matches("(?s)<(?:\\w+:)?c [^>]*\\bt=.e[\"'][^>/]*>.*?</(?:\\w+:)?c>", xml)) {
    place <- xml_attribute(cell, "r")
    row <- as.double(gsub("[^0-9]", "", place))
    column <- Reduce(function(left, letter) 26 * left + letter, utf8ToInt(gsub("[^A-Z]", "", place)) - 64L, 0)
    if (column %in% seq_along(columns) && isTRUE(row <= length(columns[[column]]))) {
      columns[[column]][row] <- c(all_matches("(?<=v>)#[^<]*", cell), "#ERROR")[1L]
    }
  }
  columns
}

sheet_xml <- function(file, position) {
  parts <- utils::unzip(file, list = TRUE)
  read <- function(name) {
    part <- which(endsWith(parts$Name, name))[1L]
    connection <- unz(file, parts$Name[part], "rb")
    on.exit(close(connection))
    rawToChar(readBin(connection, "raw", parts$Length[part]))
  }
  id <- xml_attribute(all_matches("<(?:\\w+:)?sheet\\s[^>]*", read("workbook.xml"))[position], "(?:\\w+:)?id")
  links <- all_matches("<(?:\\w+:)?Relationship\\s[^>]*", read("workbook.xml.rels"))
  read(sub("^/", "", xml_attribute(links[xml_attribute(links, "Id") == id], "Target")))
}

all_matches <- function(pattern, text) {
  regmatches(text, gregexpr(pattern, text, perl = TRUE, useBytes = TRUE))[[1L]]
}

xml_attribute <- function(tags, name) {
  sub(sprintf("(?s)^[^>]*?\\s%s=[\"']([^\"']*).*", name), "\\1", tags, perl = TRUE, useBytes = TRUE)
}

unpacked_size <- function(file) {
  parts <- as_file_error(file, utils::unzip(file, list = TRUE))
  if (!any(grepl("workbook", parts$Name, ignore.case = TRUE, useBytes = TRUE))) {
    abort_ipm(c("{.file {file}} is compressed, and is no workbook.", i = "Unpack it, or save it as CSV."), "bad_file")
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
