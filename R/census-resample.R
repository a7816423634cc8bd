# Draws a census again: its individuals, or whole groups such as years and plots.

# A scheme has the `groups` that are drawn, with the `strata` of their levels, and the `inner` groups that go with each.
# Without groups it has the `units` of individuals. `unmeasured` names the samples that it cannot draw.
resampling_scheme <- function(design, setting, is_stochastic, resample) {
  census <- design$census
  sampled <- sampled_groups(setting, is_stochastic)
  wanted <- setdiff(check_resample(resample, census) %||% sampled, "id"[!"id" %in% setting$groups])
  named <- setdiff(setting$groups, sampled)
  holds_named <- vapply(wanted, function(name) any(is_nested(census[setdiff(named, name)], census[[name]])), NA)
  if (!is.null(resample)) {
    check_named_groups(wanted[holds_named], intersect(wanted, setdiff(names(setting$levels), sampled)))
  }
  groups <- outermost(wanted[!holds_named], census)
  labelled <- intersect(c(setting$groups, wanted), names(census))
  list(
    groups = groups, units = if (length(groups) == 0L) resampling_units(design),
    strata = lapply(stats::setNames(nm = groups), function(name) level_strata(census[[name]], setting$given[[name]])),
    inner = lapply(stats::setNames(nm = groups), function(name) {
      names(which(is_nested(census[setdiff(labelled, name)], census[[name]])))
    }),
    unmeasured = sprintf("the sample of %s", Filter(function(name) !is_within(name, groups, census), sampled))
  )
}

check_resample <- function(resample, census) {
  if (!is.null(resample) && (!is.character(resample) || anyNA(resample))) {
    abort_ipm("{.arg resample} must name columns of the census, such as {.val year}.", class = "bad_argument")
  }
  check_known_names(resample, c(names(census), "id"), "census column")
  resample
}

# A group that has results of its own loses them if what holds it may be left out.
check_named_groups <- function(holders, with_sets) {
  if (length(holders) > 0L) {
    abort_ipm(
      c(
        "{.field {holders}} cannot be resampled, since the model is of particular groups within it.",
        i = "Make those typical in {.arg random} of {.fn as_proto_ipm}, or use {.code method = \"draws\"}."
      ),
      class = "bad_argument"
    )
  }
  if (length(with_sets) > 0L) {
    warn_ipm(
      c(
        "Each parameter set of {.field {with_sets}} is now a level drawn at random, and no longer the level that it is
         named for.",
        i = "That suits a mean over the sets. For the interval of each, leave out {.arg resample}."
      ),
      class = "resampled_sets"
    )
  }
}

# Whether each level of each of the `inner` columns lies in one level of `outer`.
is_nested <- function(inner, outer) {
  vapply(inner, FUN.VALUE = NA, function(labels) {
    is_known <- !is.na(labels) & !is.na(outer)
    any(is_known) && all(outer[is_known] == outer[is_known][match(labels[is_known], labels[is_known])])
  })
}

is_within <- function(name, groups, census) {
  any(vapply(groups, function(group) is_nested(census[name], census[[group]]), NA))
}

# A group is drawn whole, since drawing again within it would count that variation twice (Davison and Hinkley 1997).
outermost <- function(groups, census) {
  for (name in rev(groups)) {
    groups <- setdiff(groups, name[is_within(name, setdiff(groups, name), census)])
  }
  groups
}

# The levels that the user chose for the model are drawn among themselves.
level_strata <- function(labels, chosen) {
  levels <- sort(unique(as.vector(labels)))
  unname(split(levels, levels %in% chosen))
}

# An individual's rows are drawn together. A row that stands for several individuals is drawn for each of them.
resampling_units <- function(design) {
  id <- optional_column(design$census, "id")
  is_alone <- is.na(id) | design$number != 1
  first <- ifelse(is_alone, seq_along(id), match(replace(id, is_alone, NA), replace(id, is_alone, NA)))
  list(of_row = match(first, unique(first)), individuals = design$number[unique(first)])
}

# The `design` with another census, or with another `number` for each of its rows.
resampled_design <- function(design, scheme) {
  if (length(scheme$groups) == 0L) {
    units <- scheme$units
    design$number <- stats::rmultinom(1L, round(sum(units$individuals)), units$individuals)[units$of_row]
  }
  for (name in scheme$groups) {
    design <- with_groups_drawn(design, name, scheme$strata[[name]], scheme$inner[[name]])
  }
  design
}

# Each level gets the rows of one that is drawn, so that one drawn twice counts as two, and the model still finds its
# sets. Rows that have no level are drawn one by one.
with_groups_drawn <- function(design, name, strata, inner) {
  labels <- as.vector(design$census[[name]])
  drawn <- function(values) values[sample.int(length(values), replace = TRUE)]
  levels <- unlist(strata)
  sources <- match(unlist(lapply(strata, drawn)), levels)
  by_level <- split(seq_along(labels), factor(match(labels, levels), seq_along(levels)))
  rows <- c(by_level[sources], list(drawn(which(is.na(labels)))))
  place <- rep(c(seq_along(levels), NA), lengths(rows))
  rows <- unlist(rows, use.names = FALSE)
  census <- table_rows(design$census, rows)
  census[[name]][] <- levels[place]
  for (column in inner) {
    census[[column]] <- ifelse(is.na(census[[column]]), NA, paste(place, census[[column]]))
  }
  design$rates <- lapply(design$rates, function(rate) {
    marks <- intersect(c("rows", "hits"), names(rate))
    replace(rate, marks, lapply(rate[marks], `[`, rows))
  })
  replace(design, c("census", "number"), list(census, design$number[rows]))
}

# Few groups tell their own variance poorly, and a resample has less of it than the population (Hesterberg 2015).
resampling_correction <- function(scheme) {
  if (length(scheme$groups) > 0L) {
    count <- max(min(vapply(scheme$strata, function(strata) max(lengths(strata)), 0L)), 2L)
    list(freedom = count - 1, inflation = count / (count - 1))
  }
}
