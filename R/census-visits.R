# Which places of a long table were visited at each census.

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
