#' @rdname read_census
#' @export
as_census <- function(data, ..., na = NULL, decimal = NULL) {
  if (!is.data.frame(data)) {
    abort_ipm(c("A census must be a data frame.", i = "Read a file with {.fn read_census}."), class = "bad_argument")
  }
  new_census(c(check_format(data)), seq_len(nrow(data)), check_mapping(rlang::list2(...)), na, decimal)
}

# `rows` are the numbers by which the user finds each row. `mark` is the decimal mark of any typed columns.
new_census <- function(columns, rows, mapping, na, decimal, notes = NULL, mark = NULL) {
  if (length(rows) == 0L) {
    abort_ipm("The census has no rows.", class = "empty_census")
  }
  written <- names(columns)
  names <- census_names(written, mapping)
  columns <- lapply(columns, mark_missing, na)
  marks <- decimal_marks(columns, decimal, mark)
  columns <- Map(columns, names, written, f = function(values, name, written) {
    typed_census_column(values, name, list(name = written, rows = rows), marks)
  })
  is_recoded <- vapply(columns, function(values) isTRUE(attr(values, "is_recoded")), NA)
  columns[is_recoded] <- lapply(columns[is_recoded], as.vector)
  census <- structure(columns, names = names, row.names = c(NA, -length(rows)), class = "data.frame")
  notes <- c(notes, naming_notes(written, names, is_recoded))
  if (!"sizeNext" %in% names) {
    census <- pair_censuses(census, rows)
    notes <- c(notes, attr(census, "notes"))
    rows <- attr(census, "rows")
    attr(census, "notes") <- attr(census, "rows") <- NULL
  }
  report_contradictions(census, rows)
  inform_notes(notes, "census_notes")
  attr(census, "ipmrs_format") <- format_version
  census
}

# Notes are finished text, which may hold the user's own.
inform_notes <- function(notes, class) {
  if (length(notes) > 0L) {
    inform_ipm(stats::setNames(sprintf("{notes[%d]}", seq_along(notes)), rep("i", length(notes))), class = class)
  }
}

naming_notes <- function(written, names, is_recoded) {
  renamed <- sprintf("`%s` is now `%s`", written, names)[written != names]
  c(
    if (length(renamed) > 0L) paste0(paste(renamed, collapse = "; "), "."),
    if (any(is_recoded)) cli::format_inline("The words in {.var {names[is_recoded]}} are now 1 and 0.")
  )
}

# Names ----------------------------------------------------------------------------------------------------------------

census_columns <- c("id", "year", "size", "sizeNext", "surv", "stage", "stageNext", "offspringNext", "number")

column_synonyms <- c(survival = "surv", survived = "surv", nextsize = "sizeNext")

column_key <- function(names) {
  tolower(gsub("[^\\p{L}\\p{N}]", "", names, perl = TRUE))
}

check_mapping <- function(mapping) {
  check_distinct_names(check_named(mapping, "The columns to rename"), "The columns to rename")
  vapply(names(mapping), function(name) check_string(mapping[[name]], name), "")
}

# The position of the column that `name` means, or NA.
find_column <- function(name, names) {
  found <- if (name %in% names) which(names == name) else which(column_key(names) == column_key(name))
  if (length(found) == 1L) found else NA_integer_
}

census_names <- function(written, mapping) {
  names <- ifelse(nzchar(written), trimws(written), paste0("column", seq_along(written)))
  keys <- column_key(names)
  known <- match(keys, tolower(census_columns))
  names[!is.na(known)] <- census_columns[known[!is.na(known)]]
  names[grepl("^fec[0-9]+$", keys)] <- keys[grepl("^fec[0-9]+$", keys)]
  is_synonym <- keys %in% names(column_synonyms) & !column_synonyms[keys] %in% c(names, names(mapping))
  names[is_synonym] <- column_synonyms[keys[is_synonym]]
  names <- mapped_names(names, written, mapping)
  if (anyDuplicated(names)) {
    same <- written[names == names[anyDuplicated(names)]]
    abort_ipm(c("The columns {.val {same}} have the same name.", i = "Rename one of them."), class = "duplicate_name")
  }
  if (!"size" %in% names) {
    abort_no_column("size", written)
  }
  if (!"sizeNext" %in% names && !all(c("id", "year") %in% names)) {
    abort_no_column("sizeNext", written, "A table with a row for each census needs `id` and `year` instead.")
  }
  names
}

mapped_names <- function(names, written, mapping) {
  sources <- vapply(mapping, find_column, 0L, written)
  if (anyNA(sources)) {
    abort_no_column(mapping[is.na(sources)][[1L]], written)
  }
  if (anyDuplicated(sources)) {
    abort_ipm("The column {.val {mapping[anyDuplicated(sources)]}} is given two names.", class = "duplicate_name")
  }
  displaced <- names %in% names(mapping)
  names[displaced] <- paste0(names[displaced], "_original")
  replace(names, sources, names(mapping))
}

abort_no_column <- function(name, names, advice = NULL) {
  abort_ipm(
    c(
      "The census has no column {.field {name}}. Its columns are {.val {names}}.",
      i = if (name %in% census_columns) "Say which it is, as in {.code {name} = \"my column\"}.",
      i = if (!is.null(advice)) "{advice}"
    ),
    class = "missing_column", column = name
  )
}

# What the rows stand for ----------------------------------------------------------------------------------------------

optional_column <- function(census, name, default = NA) {
  census[[name]] %||% rep(default, nrow(census))
}

# For each row: the stage that it goes `from` and `to`, its kind of `offspring`, or "" if it is none, whether it
# `survived`, and the `number` that it stands for.
census_roles <- function(census) {
  stage_of <- function(stage, size) replace(stage, is.na(stage) & !is.na(size), "continuous")
  from <- stage_of(optional_column(census, "stage", NA_character_), census$size)
  to <- stage_of(optional_column(census, "stageNext", NA_character_), census$sizeNext)
  survived <- optional_column(census, "surv", NA_real_)
  offspring <- optional_column(census, "offspringNext", NA_character_)
  if (!"sexual" %in% offspring) {
    is_new <- is.na(offspring) & is.na(from) & !to %in% c("dead", NA) & !survived %in% 0
    offspring[is_new & (is.null(census[["offspringNext"]]) | is.na(survived))] <- "sexual"
  }
  offspring[is.na(offspring) | !from %in% c("continuous", NA)] <- ""
  stated <- optional_column(census, "stageNext")
  is_implied <- is.na(survived) & !is.na(stated)
  survived[is_implied] <- stated[is_implied] != "dead"
  from[nzchar(offspring)] <- NA
  to[survived %in% 0 & !nzchar(offspring)] <- "dead"
  number <- optional_column(census, "number", 1)
  list(from = from, to = to, offspring = offspring, survived = survived, number = replace(number, is.na(number), 1))
}

# Contradictions -------------------------------------------------------------------------------------------------------

warn_rows <- function(rows, problem, advice, class = "contradiction") {
  if (length(rows) > 0L) {
    shown <- paste(c(utils::head(rows, 5L), if (length(rows) > 5L) "..."), collapse = ", ")
    warn_ipm(c("{length(rows)} row{?s} ({shown}): {problem}.", i = "{advice}"), class = class, rows = rows)
  }
}

report_contradictions <- function(census, rows) {
  roles <- census_roles(census)
  is_old <- !nzchar(roles$offspring)
  stated <- optional_column(census, "stageNext")
  is_dead <- roles$survived %in% 0 | stated %in% "dead"
  warn_rows(
    rows[is_dead & (!is.na(census$sizeNext) | roles$survived %in% 1 | !stated %in% c("dead", NA))],
    "dead, but measured or alive at the next census", "Correct them. Until then, `surv` decides their fate."
  )
  warn_rows(
    rows[is_old & !is.null(census[["surv"]]) & is.na(roles$survived) & !is.na(census$size) & !is.na(census$sizeNext)],
    "measured twice, but `surv` is missing", "Set `surv` to 1, or mark them in `offspringNext`."
  )
  warn_rows(
    rows[is.na(roles$from) & is.na(roles$to) & is.na(roles$survived)],
    "no size, stage or fate", "No vital rate uses them."
  )
  report_duplicates(census, rows, is_old)
  report_skipped_steps(census, rows)
}

report_duplicates <- function(census, rows, is_old) {
  if (!is.null(census[["id"]])) {
    keys <- intersect(c("id", "year"), names(census))
    at <- which(is_old & !is.na(census$id))
    warn_rows(
      rows[at[duplicated(group_numbers(census[keys])[at])]],
      paste("the same", paste0("`", keys, "`", collapse = " and "), "as an earlier row"),
      "All are kept. Remove those that repeat a record.", "duplicate_rows"
    )
  }
}

report_skipped_steps <- function(census, rows) {
  steps <- grep("^fec[0-9]", names(census), value = TRUE)
  steps <- sort(steps[!endsWith(tolower(steps), "next")])
  if (length(steps) > 1L && all(census[[steps[1L]]] %in% c(0, 1, NA)) && length(unique(census[[steps[2L]]])) > 1L) {
    warn_rows(
      rows[census[[steps[1L]]] %in% 0 & !is.na(census[[steps[2L]]])],
      sprintf("`%s` is recorded, though `%s` is 0", steps[2L], steps[1L]),
      "A chain of fecundity leaves them out of the later step. A regression of your own should too."
    )
  }
}
