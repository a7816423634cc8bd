# Who was alive at each census of a long table. `long` has the columns `.time` and `.individual` here.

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
