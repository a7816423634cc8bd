# What the rows of a census stand for.

plain_census <- function(census) {
  structure(census, reading = NULL, class = setdiff(class(census), "ipmrs_census"))
}

# The rows with a size or a stage at the second census, and neither at the first.
has_appeared <- function(census) {
  stated <- optional_column(census, "stageNext")
  is.na(census$size) & is.na(optional_column(census, "stage")) & !optional_column(census, "surv") %in% 0 &
    !stated %in% "dead" & (!is.na(census$sizeNext) | !is.na(stated))
}

# Where `offspringNext` does not say, those that appear are the recruits. Some sheets give every recruit a `surv` of 1,
# but beside recruits without one, it marks a survivor that was not measured.
unmarked_recruits <- function(census) {
  offspring <- optional_column(census, "offspringNext", NA_character_)
  is_new <- is.na(offspring) & has_appeared(census) & !any(offspring %in% c("sexual", "newcomer"))
  has_no_fate <- is_new & is.na(optional_column(census, "surv"))
  if (is.null(census[["offspringNext"]]) && !any(has_no_fate)) is_new else has_no_fate
}

# For each row: the stage that it goes `from` and `to`, its kind of `offspring`, or "" if it is none, whether it
# `survived`, and the `number` that it stands for.
census_roles <- function(census) {
  stage_of <- function(stage, size) replace(stage, is.na(stage) & !is.na(size), "continuous")
  from <- stage_of(optional_column(census, "stage", NA_character_), census$size)
  to <- stage_of(optional_column(census, "stageNext", NA_character_), census$sizeNext)
  survived <- optional_column(census, "surv", NA_real_)
  offspring <- replace(optional_column(census, "offspringNext", NA_character_), unmarked_recruits(census), "sexual")
  offspring[offspring %in% c("newcomer", NA) | !from %in% c("continuous", NA) & is.na(census$size)] <- ""
  stated <- optional_column(census, "stageNext")
  is_implied <- is.na(survived) & !is.na(stated)
  survived[is_implied] <- stated[is_implied] != "dead"
  from[nzchar(offspring)] <- NA
  to[survived %in% 0 & !nzchar(offspring)] <- "dead"
  number <- optional_column(census, "number", 1)
  list(from = from, to = to, offspring = offspring, survived = survived, number = replace(number, is.na(number), 1))
}
