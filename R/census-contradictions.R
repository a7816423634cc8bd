# Warns of the rows of a census that contradict themselves or one another.

# The first few `labels`, for a sentence.
first_few <- function(labels, count = length(labels)) {
  paste(c(utils::head(labels, 5L), if (count > 5L) "..."), collapse = "; ")
}

warn_rows <- function(rows, problem, advice, class = "contradiction", shown = first_few(rows)) {
  if (length(rows) > 0L) {
    warn_ipm(c("{length(rows)} row{?s} ({shown}): {problem}.", i = "{advice}"), class = class, rows = rows)
  }
}

# As "a in 2020, row 4", with as much of that as the table has.
name_individuals <- function(table, rows, is_wrong) {
  at <- utils::head(which(is_wrong), 5L)
  part <- function(name, form) {
    values <- optional_column(table, name)[at]
    ifelse(is.na(values), "", sprintf(form, if (is.numeric(values)) exact_text(values) else as.character(values)))
  }
  who <- trimws(paste0(part("id", "%s"), part("year", " in %s")))
  first_few(paste0(who, ifelse(nzchar(who), ", ", ""), "row ", rows[at]), sum(is_wrong))
}

warn_individuals <- function(table, rows, is_wrong, problem, advice, class = "contradiction") {
  warn_rows(rows[is_wrong], problem, advice, class, name_individuals(table, rows, is_wrong))
}

report_contradictions <- function(census, rows) {
  warn <- function(...) warn_individuals(census, rows, ...)
  roles <- census_roles(census)
  is_old <- !nzchar(roles$offspring)
  stated <- optional_column(census, "stageNext")
  is_dead <- roles$survived %in% 0 | stated %in% "dead"
  warn(
    is_dead & (!is.na(census$sizeNext) | roles$survived %in% 1 | !stated %in% c("dead", NA)),
    "dead, but measured or alive at the next census", "Correct them. Until then, `surv` decides their fate."
  )
  warn(
    is_old & !is.null(census[["surv"]]) & is.na(roles$survived) & !is.na(census$size) & !is.na(census$sizeNext),
    "measured twice, but `surv` is missing", "Set `surv` to 1, or mark them in `offspringNext`."
  )
  report_doubtful_recruits(census, roles, warn)
  report_duplicates(census, is_old, warn)
  report_skipped_steps(census, warn)
}

report_doubtful_recruits <- function(census, roles, warn) {
  if (is.null(census[["offspringNext"]])) {
    has_survived <- has_appeared(census) & optional_column(census, "surv") %in% 1
    taken <- if (any(has_survived & nzchar(roles$offspring))) "count as recruits" else "do not count as recruits"
    warn(
      has_survived, "survived, but had no size at the first census",
      sprintf("They %s. Mark the recruits in `offspringNext`.", taken), "doubtful_recruits"
    )
    warn_large_recruits(census, roles, warn)
  }
}

# Overlooked adults stand out twice: from the other newcomers, and by being larger than most survivors.
warn_large_recruits <- function(census, roles, warn) {
  is_recruit <- roles$offspring == "sexual" & !is.na(census$sizeNext)
  sizes <- census$sizeNext[is_recruit]
  adult <- stats::median(census$sizeNext[!is.na(roles$from)], na.rm = TRUE)
  lower <- stats::quantile(sizes, c(0.05, 0.35), names = FALSE)
  is_large <- is_recruit & (census$sizeNext > max(adult, lower[2L] + 4 * diff(lower))) %in% TRUE
  if (sum(is_large) >= max(3, 0.08 * length(sizes))) {
    warn(
      is_large, "counted as recruits, though larger than most survivors",
      "If they are overlooked adults, name a flag for the true recruits, as in `offspringNext = \"seedling\"`.",
      "doubtful_recruits"
    )
  }
}

report_duplicates <- function(census, is_old, warn) {
  if (!is.null(census[["id"]])) {
    keys <- intersect(c("id", "year"), names(census))
    is_repeat <- is_old & !is.na(census$id)
    is_repeat[is_repeat] <- duplicated(group_numbers(census[keys])[is_repeat])
    warn(
      is_repeat, paste("the same", paste0("`", keys, "`", collapse = " and "), "as an earlier row"),
      "All are kept. Remove those that repeat a record, or name all the columns of an `id`.", "duplicate_rows"
    )
  }
}

report_skipped_steps <- function(census, warn) {
  steps <- grep("^fec[0-9]", names(census), value = TRUE)
  steps <- sort(steps[!endsWith(tolower(steps), "next")])
  if (length(steps) > 1L && all(census[[steps[1L]]] %in% c(0, 1, NA)) && length(unique(census[[steps[2L]]])) > 1L) {
    warn(
      census[[steps[1L]]] %in% 0 & !is.na(census[[steps[2L]]]),
      sprintf("`%s` is recorded, though `%s` is 0", steps[2L], steps[1L]),
      "A chain of fecundity leaves them out of the later step. A regression of your own should too."
    )
  }
}
