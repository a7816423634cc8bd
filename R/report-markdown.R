# The pieces of a report. Users' text that goes through `markdown_text()` cannot start code, markup or a link.

markdown_text <- function(text) {
  text <- gsub("[[:space:][:cntrl:]]+", " ", text)
  anywhere <- "[\\\\`*{}<>$&#@!|~^'\"\\[\\]]"
  in_context <- "(?<![[:alnum:]])_|_(?![[:alnum:]])|:(?=/)|-(?=-)"
  places <- gregexpr(paste0(anywhere, "|", in_context), text, perl = TRUE)
  entities <- function(marks) sprintf("&#%d;", vapply(marks, utf8ToInt, 0L))
  regmatches(text, places) <- lapply(regmatches(text, places), entities)
  text
}

markdown_section <- function(heading, lines) {
  if (length(lines) > 0L) c(heading, "", lines)
}

# The names of `columns` and the `caption` are Markdown already. Missing values are left blank.
markdown_table <- function(columns, caption, digits = 4L) {
  columns <- Filter(Negate(is.null), columns)
  if (length(columns[[1L]]) == 0L) {
    return(NULL)
  }
  texts <- lapply(columns, function(values) {
    replace(if (is.numeric(values)) in_brief(values, digits) else as.character(values), is.na(values), "")
  })
  # pandoc shares the width of the page in proportion to the dashes.
  widths <- pmin(pmax(vapply(texts, function(text) max(nchar(text)), 0L), pmin(nchar(names(columns)), 12L)) + 3L, 50L)
  rules <- paste0(":", strrep("-", widths))
  rows <- do.call(paste, c(unname(lapply(texts, markdown_text)), sep = " | "))
  lines <- c(paste(names(columns), collapse = " | "), paste(rules, collapse = " | "), rows)
  c(paste("|", lines, "|"), "", paste("Table:", caption), "")
}
