# Turns a table with a row for each individual at each census into one with a row for each step between censuses.

# The result has the `rows` that it came from, `notes` for a message, and the `reading` that is printed with it.
pair_censuses <- function(long, sheet) {
  rows <- sheet$rows
  long <- with_times(long, rows, sheet$places)
  years <- attr(long, "times")$years
  status <- long_status(long, rows, sheet$fate)
  visits <- census_visits(long, rows, status, years, sheet$places)
  seen <- times_seen(long, status$is_alive)
  has_died <- status$is_dead & long$.time > seen$first | status$survives %in% 0 & status$is_alive
  warn_individuals(
    long, rows, has_died & long$.time < seen$last,
    "dead, but found alive later", "Correct them. Until then, they count as alive."
  )
  warn_sparse_census(long, rows, status, years)
  is_last_fate <- last_fates(long, rows, status, visits)
  is_first <- status$is_alive & long$.time == seen$first & long$.time > 1L
  old <- which(status$is_alive & visits$after | is_last_fate)
  new <- which(is_first & visits$before)
  paired <- pair_columns(without_corpses(long, status), old, new, years)
  paired$surv <- c(long_fates(long, status, seen)[old], rep(NA, length(new)))
  paired$offspringNext <- c(rep(NA_character_, length(old)), recruit_kinds(long, sheet$is_flagged)[new])
  if (any(is_last_fate)) {
    paired$censusedNext <- as.double(!is_last_fate[c(old, new)] | seq_len(nrow(paired)) > length(old))
  }
  is_marked <- sheet$is_flagged || any(long[["offspringNext"]] %in% "sexual")
  if (!is_marked) {
    warn_large_recruits(paired, census_roles(paired), function(...) warn_individuals(paired, rows[c(old, new)], ...))
  }
  is_unpaired <- status$is_alive & !visits$after & !is_last_fate & long$.time < length(years)
  left_out <- c(long$.time[is_unpaired], long$.time[is_first & !visits$before] - 1)
  reading <- list(
    notes = c(status$notes, visits$notes, reading_notes(status, is_marked, any(is_last_fate), length(left_out))),
    years = years, left_out = tabulate(left_out, length(years)), rows = nrow(paired)
  )
  notes <- c(attr(long, "times")$notes, pairing_note(paired, long), reading$notes)
  structure(paired, rows = rows[c(old, new)], notes = notes, reading = reading)
}

with_times <- function(long, rows, places) {
  for (name in c("id", "year")) {
    if (anyNA(long[[name]])) {
      place <- list(name = name, rows = rows)
      abort_value(place, long[[name]], which(is.na(long[[name]])), "is needed to pair the censuses", "Fill it in.")
    }
  }
  long$.individual <- match(long$id, long$id)
  times <- census_times(long$year, long$.individual, rows)
  if (isTRUE(times$is_dated)) {
    long[[utils::tail(make.unique(c(names(long), "date"), "_"), 1L)]] <- long$year
  }
  long$.time <- times$time
  long$year <- times$years[times$time]
  repeats <- which(duplicated(visit_numbers(long)))
  if (length(repeats) > 0L) {
    apart <- Find(function(name) !anyDuplicated(group_numbers(long[c(name, "id", "year")])), places)
    advice <- sprintf("If tags start again in each place, name both columns, as in `id = c(\"%s\", \"tag\")`.", apart)
    problem <- paste("appears twice in", long$year[repeats[1L]])
    abort_value(list(name = "id", rows = rows), long$id, repeats, problem, c(advice, "Give each its own id.")[1L])
  }
  structure(long, times = times)
}

visit_numbers <- function(long) {
  long$.individual * (max(long$.time) + 1) + long$.time
}

# One row with a wrong year would make a census at which all the others were missed.
warn_sparse_census <- function(long, rows, status, years) {
  is_record <- status$is_alive | status$is_dead
  counts <- tabulate(long$.time[is_record], length(years))
  is_sparse <- counts > 0L & counts < 0.02 * pmax(c(0, counts[-length(counts)]), c(counts[-1L], 0))
  warn_individuals(
    long, rows, is_record & is_sparse[long$.time], "recorded in a census that has almost no other records",
    "If the year is mistyped, correct it. Until then, all the others count as not found in that year.", "missed_census"
  )
}

# Where `surv` looks ahead, the last visit has fates too, unless one value was filled in for all.
last_fates <- function(long, rows, status, visits) {
  is_known <- status$is_alive & visits$last & !is.na(status$survives)
  fates <- status$survives[is_known]
  earlier <- mean(status$survives[!visits$last] == fates[1L], na.rm = TRUE)
  is_filled_in <- length(unique(fates)) == 1L && isTRUE(earlier^length(fates) < 1e-3)
  warn_individuals(
    long, rows, is_known & is_filled_in, sprintf("`surv` is %s for all at their last census", fates[1L]),
    "These fates are left out, since no later census shows them. Make them NA if they are unknown."
  )
  is_known & !is_filled_in
}

long_fates <- function(long, status, seen) {
  records_deaths <- any(status$is_dead) || !all(is.na(status$survives))
  has_died <- !records_deaths | long$.individual %in% long$.individual[status$is_dead & long$.time > seen$last]
  fate <- ifelse(is.na(status$survives), ifelse(has_died, 0, NA), status$survives)
  as.double(replace(fate, long$.time < seen$last, 1))
}

without_corpses <- function(long, status) {
  long$size[!status$is_alive] <- NA
  if (!is.null(long[["stage"]])) {
    long$stage[status$is_dead] <- "dead"
  }
  long
}

recruit_kinds <- function(long, is_flagged) {
  kinds <- optional_column(long, "offspringNext", NA_character_)
  replace(kinds, is.na(kinds), if (is_flagged || any(kinds %in% "sexual")) "newcomer" else "sexual")
}

# The `old` rows begin a step, and the `new` ones end one. A recruit has no row at the first of its two censuses, but
# what belongs to it alone or to that year is known.
pair_columns <- function(long, old, new, years) {
  visit <- visit_numbers(long)
  time <- long$.time
  own <- c(old, new)
  now <- c(old, rep(NA, length(new)))
  following <- c(match(visit[old] + 1, visit), new)
  start <- c(time[old], time[new] - 1)
  paired <- list(id = long$id[own], year = years[start])
  for (name in setdiff(names(long), c("id", "year", "surv", "offspringNext", ".time", ".individual"))) {
    values <- long[[name]]
    is_state <- name %in% c("size", "stage")
    if (!is_state && identical(values, values[long$.individual])) {
      paired[[name]] <- values[own]
      next
    }
    is_yearly <- !is_state && identical(values, values[match(time, time)])
    paired[[name]] <- values[if (is_yearly) match(start, time) else now]
    if (!paste0(name, "Next") %in% names(long)) {
      paired[[paste0(name, "Next")]] <- values[if (is_yearly) match(start + 1, time) else following]
    }
  }
  new_data_frame(paired)
}

pairing_note <- function(paired, long) {
  is_old <- is.na(paired$offspringNext)
  newcomers <- sum(paired$offspringNext %in% "newcomer")
  cli::format_inline(
    "Paired {length(unique(long$.time))} censuses: {sum(paired$surv %in% 1)} survival{?s}, ",
    "{sum(paired$surv %in% 0)} death{?s}, {sum(is_old & is.na(paired$surv))} unknown fate{?s} and ",
    "{sum(!is_old) - newcomers} recruit{?s}", if (newcomers > 0L) ", as well as {newcomers} other newcomer{?s}", "."
  )
}

reading_notes <- function(status, is_marked, has_last_fates, left_out) {
  records_deaths <- any(status$is_dead) || !all(is.na(status$survives))
  c(
    paste(
      "An individual that is missed and found later has survived. One that is never found again",
      if (records_deaths) "has an unknown fate, unless it is recorded as dead." else "has died."
    ),
    if (is_marked) "Only the newcomers that are marked are recruits." else "Every newcomer is a recruit.",
    if (has_last_fates) "The fates at the last census are kept, with `censusedNext` 0.",
    if (left_out > 0L) cli::format_inline("{left_out} row{?s} next to a missed census {?is/are} left out.")
  )
}
