# Who was alive, and who was looked for, at each census of a long table. `long` has the columns `.time` and
# `.individual` here.

# Whether each row `is_alive` or `is_dead` at its own census, and whether it `survives` to the next, if `surv` says so.
long_status <- function(long, rows, fate) {
  surv <- optional_column(long, "surv")
  stage <- optional_column(long, "stage")
  is_seen <- !stage %in% "dead" & (!is.na(long$size) | !is.na(stage))
  none <- rep(NA, nrow(long))
  if (all(is.na(surv))) {
    is_zero <- zeros_for_deaths(long, rows, any(stage %in% "dead"))
    is_dead <- stage %in% "dead" | is_zero & follows_life(long)
    return(list(is_alive = is_seen & !is_zero, is_dead = is_dead, survives = none))
  }
  is_given <- !is.null(fate)
  fate <- fate %||% likely_fate(long, rows)
  when <- if (fate == "now") "that" else "the next"
  notes <- sprintf("`surv` says whether each was alive at %s census (`fate = \"%s\"`).", when, fate)
  if (fate == "next") {
    return(list(is_alive = is_seen, is_dead = stage %in% "dead", survives = surv, notes = notes))
  }
  is_dead <- stage %in% "dead" | surv %in% 0
  is_corpse <- surv %in% 0 & !long$size %in% c(0, NA)
  warn_individuals(
    long, rows, is_corpse & !is_given, "dead at that census, but measured",
    "Their sizes are left out. Give `fate = \"now\"` if that is right, or `fate = \"next\"` if they died afterwards."
  )
  is_sized <- is_dead & !is.na(long$size)
  notes <- c(notes, if (any(is_sized)) {
    sprintf("Sizes are left out for %d deaths (%s).", sum(is_sized), name_individuals(long, rows, is_sized))
  })
  list(is_alive = !is_dead & (is_seen | surv %in% 1), is_dead = is_dead, survives = none, notes = notes)
}

# For each row, the `first` and the `last` time at which its individual was in one of the `chosen` rows, or 0.
times_seen <- function(long, chosen) {
  at <- which(chosen)
  at <- at[order(long$.time[at])]
  first <- last <- numeric(nrow(long))
  last[long$.individual[at]] <- long$.time[at]
  first[rev(long$.individual[at])] <- rev(long$.time[at])
  list(first = first[long$.individual], last = last[long$.individual])
}

# A death beside no size can only be of this census. One on an individual's first row can hardly be, since the dead are
# not tagged, and it is as common as any other if `surv` looks ahead.
likely_fate <- function(long, rows) {
  is_sized <- !long$size %in% c(NA, if (!any(long$size %in% 0 & long$surv %in% 1)) 0) |
    !optional_column(long, "stage") %in% c("dead", NA)
  is_first <- long$.time == times_seen(long, is_sized)$first
  is_death <- long$surv %in% 0 & follows_life(long, is_sized, TRUE)
  is_death <- is_death & long$.time == times_seen(long, is_death)$first
  looks_back <- is_death & !is_sized
  looks_ahead <- is_death & is_first
  expected <- sum(is_death) * mean(is_first[is_sized & !is.na(long$surv)])
  has_last_fates <- !all(is.na(long$surv[long$.time == max(long$.time)]))
  if (any(looks_back) && sum(looks_ahead) <= 0.1 * sum(is_death)) {
    return("now")
  }
  if (sum(looks_back) <= 0.1 * sum(is_death)) {
    is_rare_at_first <- !any(is_death) || expected >= 4 && sum(looks_ahead) < expected / 4
    return(if (has_last_fates && is_rare_at_first) "now" else "next")
  }
  abort_ipm(
    c(
      "{.field surv} fits neither this census nor the next.",
      i = "Deaths with no size suggest this census: {name_individuals(long, rows, looks_back)}.",
      i = "Deaths on an individual's first row suggest the next: {name_individuals(long, rows, looks_ahead)}.",
      i = "Correct them, or say which it is with {.code fate = \"now\"} or {.code fate = \"next\"}."
    ),
    class = "unclear_fate"
  )
}

# The rows after an individual's first one that `is_alive`.
follows_life <- function(long, is_alive = !long$size %in% c(0, NA), or_same = FALSE) {
  first <- times_seen(long, is_alive)$first
  first > 0 & long$.time + or_same > first
}

# With no other sign of death, a size of zero that nobody recovers from stands for it.
zeros_for_deaths <- function(long, rows, records_deaths) {
  is_zero <- long$size %in% 0
  if (records_deaths || !any(is_zero) || any(long$size < 0, na.rm = TRUE)) {
    return(logical(nrow(long)))
  }
  last <- times_seen(long, !long$size %in% c(0, NA))$last
  has_fallen <- is_zero & follows_life(long)
  is_end <- has_fallen & long$.time == last + 1
  has_vanished <- long$.time == times_seen(long, !is.na(long$size))$last & long$.time < max(long$.time) & !is_zero
  means_death <- sum(is_end) >= 3 && sum(has_fallen & long$.time < last, has_vanished) <= 0.1 * sum(is_end)
  warn_individuals(
    long, rows, is_end & means_death, "a size of zero is taken for death, since nothing else marks one",
    "Give `codes = list(dead = 0)` if that is right. If they lived, add a column `surv`.", "zero_sizes"
  )
  is_zero & means_death
}

# Visits ---------------------------------------------------------------------------------------------------------------

# With fewer individuals, a plot may be empty by chance.
fewest_to_miss <- 10L

# For a column whose value each individual keeps, a matrix of whether each of its groups was passed over at each time.
missed_visits <- function(values, long, status, is_held) {
  groups <- unique(values)
  group <- match(values, groups)
  count <- function(chosen) {
    cells <- group + length(groups) * (long$.time - 1)
    matrix(tabulate(cells[chosen], length(groups) * length(is_held)), length(groups))
  }
  is_recorded <- count(status$is_alive | status$is_dead) > 0L
  seen <- times_seen(long, status$is_alive)
  alive <- count(status$is_alive)
  # The individuals at the nearest visit before and after each time, and those that were found on both sides of it.
  before <- after <- across <- 0L * alive
  arriving <- count(status$is_alive & long$.time == seen$first) - count(status$is_alive & long$.time == seen$last)
  for (time in seq_along(is_held)[-1L]) {
    back <- length(is_held) + 1L - time
    before[, time] <- ifelse(is_recorded[, time - 1L], alive[, time - 1L], before[, time - 1L])
    after[, back] <- ifelse(is_recorded[, back + 1L], alive[, back + 1L], after[, back + 1L])
    across[, time] <- across[, time - 1L] + arriving[, time - 1L]
  }
  is_missed <- !is_recorded & is_held[col(alive)] & !is.na(groups) &
    (pmax(before, after) >= fewest_to_miss | across >= 3L)
  list(groups = groups, group = group, is_missed = is_missed, is_left = is_missed & after == 0L, was_seen = before > 0L)
}

# For each row, whether its place was visited at the census `before` and at the one `after`, and whether it is the
# `last` visit there.
census_visits <- function(long, rows, status, years, places) {
  is_held <- tabulate(long$.time[status$is_alive | status$is_dead], length(years)) > 0L
  # A last census with rows and no records is one at which all had gone.
  is_held[length(years)] <- TRUE
  visits <- list(
    before = c(FALSE, is_held)[long$.time], after = c(is_held[-1L], FALSE)[long$.time],
    last = long$.time == length(years),
    notes = if (!all(is_held)) cli::format_inline("There was no census in {years[!is_held]}.")
  )
  is_kept <- function(values) is.atomic(values) && identical(values, values[long$.individual])
  columns <- Filter(is_kept, long[!is_census_column(names(long)) & !names(long) %in% c(".time", ".individual")])
  columns <- Filter(function(values) length(unique(values)) <= nrow(long) / 6, columns)
  for (name in intersect(places, names(columns))) {
    visits <- without_missed(visits, name, missed_visits(columns[[name]], long, status, is_held), long, status, years)
  }
  # A column that tells an individual's fate has groups that vanish together.
  may_be_place <- function(values) !is.numeric(values) && !any(tolower(unique(values)) %in% c("dead", "died", "alive"))
  for (name in names(Filter(may_be_place, columns[!names(columns) %in% places]))) {
    missed <- missed_visits(columns[[name]], long, status, is_held)
    is_before <- cbind(missed$is_missed[, -1L, drop = FALSE], FALSE)[cbind(missed$group, long$.time)]
    warn_individuals(
      long, rows, is_before & visits$after & status$is_alive,
      sprintf("their `%s` has no records at the next census", name),
      sprintf("If it is a place that was not visited, its deaths and recruits are false. Give `site = \"%s\"`.", name),
      "missed_census"
    )
  }
  visits
}

without_missed <- function(visits, name, missed, long, status, years) {
  at <- function(is_so, step) cbind(FALSE, is_so, FALSE)[cbind(missed$group, long$.time + 1 + step)]
  is_news <- at(missed$is_missed, 1) & visits$after | at(missed$is_missed, -1) & visits$before
  named <- unique(missed$group[is_news & status$is_alive])
  if (length(named) == 0L) {
    return(visits)
  }
  when <- paste(missed$groups[named], "in", vapply(named, function(k) toString(years[missed$is_missed[k, ]]), ""))
  visits$notes <- c(visits$notes, sprintf("Not visited, by `%s`: %s.", name, paste(first_lines(when), collapse = "; ")))
  left <- unique(missed$groups[missed$group[at(missed$is_left, 1) & visits$after & status$is_alive]])
  if (length(left) > 0L && !any(status$is_dead, !is.na(status$survives))) {
    warn_ipm(
      c(
        "The records of {.field {name}} {.val {left}} end early, and are taken as no longer visited.",
        i = "If all died there, add a column {.field surv} with rows that say so."
      ),
      class = "missed_census"
    )
  }
  visits$after <- visits$after & !at(missed$is_missed, 1)
  visits$before <- visits$before & !at(missed$is_missed, -1)
  visits$last <- visits$last | at(missed$is_left, 1)
  visits
}
