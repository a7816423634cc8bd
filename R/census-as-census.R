#' @rdname read_census
#' @export
as_census <- function(data, ..., na = NULL, decimal = NULL, fate = NULL, codes = NULL) {
  check_census_table(data)
  layout <- census_layout(rlang::list2(...), fate, codes)
  census <- new_census(c(check_format(data)), seq_len(nrow(data)), layout, na, decimal)
  attr(census, "reading") <- attr(census, "reading") %||% attr(data, "reading")
  census
}

check_census_table <- function(table) {
  if (!is.data.frame(required(table))) {
    name <- argument_name(table)
    abort_ipm(c("{.arg {name}} must be a data frame.", i = "Read a file with {.fn read_census}."), "bad_argument")
  }
}

# `rows` are the numbers by which the user finds each row. `mark` is the decimal mark of any typed columns.
new_census <- function(columns, rows, layout, na, decimal, notes = NULL, mark = NULL) {
  if (length(rows) == 0L) {
    abort_ipm("The census has no rows.", class = "empty_census")
  }
  if (!is.null(na) && !all(vapply(as.list(na), mode, "") %in% c("character", "numeric", "logical"))) {
    abort_ipm("{.arg na} must be the numbers or words that stand for a missing value.", class = "bad_argument")
  }
  sheet <- laid_out_sheet(columns, rows, layout, na)
  sheet <- with_fates_read(sheet, na)
  census <- typed_sheet(sheet, decimal, mark)
  notes <- c(notes, sheet$notes, attr(census, "notes"))
  census <- if (is.null(census[["sizeNext"]])) pair_censuses(census, sheet) else check_pairs(census, sheet)
  report_contradictions(census, attr(census, "rows"))
  inform_notes(c(notes, attr(census, "notes")), "census_notes")
  structure(census, rows = NULL, notes = NULL, ipmrs_format = format_version, class = c("ipmrs_census", "data.frame"))
}

# Notes are finished text, which may hold the user's own.
inform_notes <- function(notes, class) {
  if (length(notes) > 0L) {
    inform_ipm(stats::setNames(sprintf("{notes[%d]}", seq_along(notes)), rep("i", length(notes))), class = class)
  }
}

# A table that is paired already. It gains the attributes that `pair_censuses()` gives.
check_pairs <- function(census, sheet) {
  if (identical(sheet$fate, "now")) {
    abort_ipm(
      c(
        "When the table has {.field sizeNext}, {.field surv} always means survival to the next census.",
        i = "Leave {.arg fate} out."
      ),
      class = "bad_argument"
    )
  }
  is_zero <- optional_column(census, "surv") %in% 0 & census$sizeNext %in% 0
  census$sizeNext[is_zero] <- NA
  if (sheet$is_flagged) {
    census$size[census$offspringNext %in% "sexual" & census$size %in% 0] <- NA
    is_sized <- census$offspringNext %in% "sexual" & !is.na(census$size)
    warn_individuals(
      census, sheet$rows, is_sized, "flagged as a recruit, but measured at the first census",
      "They count as established. Flag a recruit on the row that has only its next size."
    )
    census$offspringNext[is_sized] <- NA
    census$offspringNext[is.na(census$offspringNext) & has_appeared(census)] <- "newcomer"
  }
  roles <- census_roles(census)
  warn_individuals(
    census, sheet$rows, is.na(roles$from) & is.na(roles$to) & is.na(roles$survived),
    "no size, stage or fate", "No vital rate uses them."
  )
  notes <- if (any(is_zero)) cli::format_inline("A next size of zero is read as missing for {sum(is_zero)} death{?s}.")
  structure(census, rows = sheet$rows, notes = notes)
}
