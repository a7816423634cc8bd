# Gives the columns of a census their types. A `place` holds a column's `rows`, and its `name` as the user wrote it,
# once or for each cell.

missing_spellings <- c(
  "", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n", "missing", "nd", "n.d.", ".", "-", "--", "?",
  "\u2013", "\u2014"
)

# What a workbook's formula holds until a spreadsheet has worked it out.
no_value <- "#NO VALUE"

yes_no_words <- c(yes = 1, no = 0, true = 1, false = 0)
yes_no_letters <- c(y = 1, n = 0, t = 1, f = 0, "1" = 1, "0" = 0)

abort_value <- function(place, values, at, problem, advice, signal = abort_ipm) {
  others <- length(at) - 1L
  column <- place$name[min(at[1L], length(place$name))]
  signal(
    c(
      "Row {place$rows[at[1]]}, column {.field {column}}: {.val {values[at[1]]}} {problem}.",
      i = if (others > 0L) "The column has {others} more like it.",
      i = "{advice}"
    ),
    class = "bad_value", row = place$rows[at[1L]], column = column
  )
}

# Text with NA for what is missing. Other types only lose the user's own spellings.
mark_missing <- function(values, na) {
  if (is.factor(values)) {
    levels(values) <- mark_missing(levels(values), na)
    return(values)
  }
  if (is.character(values)) {
    short <- which(nchar(values, "bytes") <= 7L & !grepl("^[0-9]", values, perl = TRUE))
    values[short[tolower(trimws(values[short])) %in% missing_spellings]] <- NA
  }
  if (length(na) > 0L) {
    values[values %in% na] <- NA
  }
  values
}

# A column that the user has not named is checked only once a rate uses it. Until then, one that is ambiguous stays
# text.
typed_sheet <- function(sheet, decimal, mark) {
  marks <- decimal_marks(sheet$columns, decimal, mark)
  columns <- Map(sheet$columns, names(sheet$columns), f = function(values, name) {
    place <- list(name = sheet$written[[name]] %||% name, rows = sheet$rows)
    typed <- function() typed_census_column(values, name, place, marks)
    if (is_census_column(name) || name %in% names(sheet$mapping)) {
      return(typed())
    }
    tryCatch(without_build_warnings(typed()), ipmrs_error = function(error) values)
  })
  is_recoded <- vapply(columns, function(values) isTRUE(attr(values, "is_recoded")), NA)
  columns[is_recoded] <- lapply(columns[is_recoded], as.vector)
  census <- structure(columns, row.names = c(NA, -length(sheet$rows)), class = "data.frame")
  structure(census, notes = if (any(is_recoded)) {
    cli::format_inline("The words in {.var {names(columns)[is_recoded]}} are now 1 and 0.")
  })
}

# The checks that `typed_sheet()` put off.
check_used_columns <- function(census, names) {
  for (name in names[!is_census_column(names)]) {
    place <- list(name = name, rows = seq_len(nrow(census)))
    typed_census_column(census[[name]], name, place, decimal_marks(census[name], NULL))
  }
}

typed_census_column <- function(values, name, place, marks) {
  if (name == "id") {
    return(typed_labels(values))
  }
  if (name %in% c("stage", "stageNext", "offspringNext")) {
    return(typed_stages(as.character(values), name, place))
  }
  is_needed <- name %in% c("size", "sizeNext", "surv", "number") || grepl("^fec[0-9]", name)
  if (is.character(values) || is_needed && is.object(values)) {
    values <- typed_text(as.character(values), name, place, marks, is_needed)
  } else if (is.logical(values)) {
    values <- as.double(values)
  }
  if (is.numeric(values)) check_numbers(values, name, place, is_needed) else values
}

# Tags such as 007 and 1E5 are not numbers.
typed_labels <- function(values) {
  is_whole <- is.character(values) && all(grepl("^(0|[1-9][0-9]{0,14})([.]0)?$", values, perl = TRUE) | is.na(values))
  if (is_whole) as.double(values) else values
}

typed_stages <- function(values, name, place) {
  known <- if (name == "offspringNext") c("sexual", "clonal", "newcomer") else c("continuous", "dead")
  spellings <- unique(values)
  plain <- trimws(spellings)
  plain <- ifelse(tolower(plain) %in% known, tolower(plain), plain)
  values <- plain[match(values, spellings)]
  if (name == "offspringNext" && !all(plain %in% c(known, NA))) {
    at <- which(!values %in% c(known, NA))
    abort_value(place, values, at, "is not a kind of offspring", 'Write "sexual", "clonal", a flag, or nothing.')
  }
  check_spellings(as.character(values), place)
}

# Each spelling would be a stage or a group of its own.
check_spellings <- function(values, place) {
  spellings <- unique(values)
  if (length(spellings) <= 1000L) {
    plain <- iconv(enc2utf8(spellings), "UTF-8", "ASCII//TRANSLIT", sub = "byte")
    plain <- ifelse(grepl("?", plain, fixed = TRUE), spellings, plain)
    second <- spellings[duplicated(tolower(gsub("\\h", "", plain, perl = TRUE)))]
    if (length(second) > 0L) {
      problem <- "is another spelling of an earlier value"
      abort_value(place, values, which(values %in% second), problem, "They are kept apart.", warn_ipm)
    }
  }
  values
}

typed_text <- function(values, name, place, marks, is_needed) {
  numbers <- parse_numbers(values, place, marks)
  failed <- which(is.na(numbers) & !is.na(values))
  if (length(failed) == 0L) {
    return(if (!is_needed && any(grepl("^0[0-9]", values, perl = TRUE))) values else numbers)
  }
  answers <- unname(answer_words(name, is_needed)[tolower(trimws(values[failed]))])
  if (!anyNA(answers) && all(numbers %in% c(0, 1, NA))) {
    return(structure(replace(numbers, failed, answers), is_recoded = TRUE))
  }
  report_text(values, failed, name, place, is_needed)
}

# Elsewhere, a letter may be a sex or a point of the compass.
answer_words <- function(name, is_needed) {
  if (name %in% c("size", "sizeNext", "number", "surv")) {
    return(numeric())
  }
  c(yes_no_words, if (is_needed) yes_no_letters)
}

report_text <- function(values, failed, name, place, is_needed) {
  advice <- "Correct it, or list it in `na` if it means a missing value."
  if (values[failed[1L]] == no_value) {
    advice <- "It is a formula that was never worked out. Open the workbook in a spreadsheet, and save it again."
  } else if (name == "surv") {
    advice <- 'Say what it means, as in `codes = list(alive = "A", dead = c("D", "gone"), missing = "M")`.'
  }
  if (is_needed) {
    abort_value(place, values, failed, "is not understood", advice)
  }
  if (length(failed) < sum(!is.na(values)) / 2) {
    abort_value(place, values, failed, "is not a number, so the whole column stays text", advice, warn_ipm)
  }
  check_spellings(values, place)
}

check_numbers <- function(values, name, place, is_needed) {
  refuse <- function(is_wrong, problem, advice, signal = abort_ipm) {
    if (any(is_wrong, na.rm = TRUE)) abort_value(place, values, which(is_wrong), problem, advice, signal)
  }
  refuse(
    values == -999 | values == -9999, "looks like a code for a missing value", "List it in `na`.",
    if (is_needed) abort_ipm else warn_ipm
  )
  refuse(is_needed & is.infinite(values), "is not finite", "Correct it, or make it NA.")
  refuse(name == "surv" & values != 0 & values != 1, "is neither alive nor dead", "Write 1 or 0, or give `codes`.")
  refuse(name == "number" & values < 0, "is negative", "Write how many individuals the row stands for.")
  values
}
