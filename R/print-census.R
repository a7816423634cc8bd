#' Print a summary of a census
#'
#' Shows how a census was read, what became of its individuals in each year, and its first rows. A part of a census, as
#' from `head()` or `[`, is a plain data frame.
#'
#' | Column | Individuals that |
#' |---|---|
#' | `survivors`, `deaths` | Were there in that year, and were alive or dead at the next census. |
#' | `recruits` | Were new at the next census, as sexual or clonal offspring. |
#' | `newcomers` | Appeared at the next census but are not recruits, such as adults that had been overlooked. |
#' | `missing` | Were there in that year, and whose fate is unknown. |
#' | `left_out` | Are in no vital rate: rows next to a missed census, and rows with no size, stage or fate. |
#'
#' @param x The result of [read_census()] or [as_census()].
#' @param ... Passed to the method for data frames.
#' @param n How many rows to show.
#' @returns `x`, invisibly.
#' @examples
#' read_census(system.file("extdata", "simulated-census.csv", package = "ipmrs"))
#' @export
print.ipmrs_census <- function(x, ..., n = 6L) {
  table <- plain_census(check_format(x))
  if (nrow(table) > 0L && is.numeric(table[["size"]]) && is.numeric(table[["sizeNext"]])) {
    # Rows that were added or removed leave nothing of the first reading true.
    reading <- if (identical(attr(x, "reading")$rows, nrow(x))) attr(x, "reading")
    writeLines(cli::pluralize("A census of {nrow(x)} row{?s}, each from one census to the next"))
    writeLines(aligned_lines(census_account(table, reading)))
    writeLines(c(strwrap(paste("*", reading$notes %||% paired_reading(table)), exdent = 2L), ""))
  }
  if (n > 0L) {
    print(utils::head(table, n), ...)
  }
  if (n > 0L && nrow(table) > n) {
    writeLines(cli::pluralize("... and {nrow(table) - n} more row{?s}"))
  }
  invisible(x)
}

#' @export
`[.ipmrs_census` <- function(x, ...) {
  x <- plain_census(check_format(x))
  NextMethod()
}

census_account <- function(census, reading) {
  roles <- census_roles(census)
  is_old <- !is.na(roles$from) | !nzchar(roles$offspring) & !is.na(optional_column(census, "surv"))
  survived <- replace(roles$survived, is.na(roles$survived) & !is.na(roles$to), 1)
  is_new <- !is_old & !nzchar(roles$offspring) & !roles$to %in% c("dead", NA)
  kinds <- list(
    survivors = is_old & survived %in% 1, deaths = is_old & survived %in% 0, recruits = nzchar(roles$offspring),
    newcomers = is_new, missing = is_old & is.na(survived), left_out = !is_old & !is_new & !nzchar(roles$offspring)
  )
  year <- as.vector(optional_column(census, "year"))
  years <- sort(union(year, reading$years[reading$left_out > 0L]), na.last = TRUE)
  counts <- lapply(kinds, function(is_kind) {
    vapply(split(roles$number * is_kind, factor(match(year, years), seq_along(years))), sum, 0)
  })
  counts$left_out <- counts$left_out + c(reading$left_out, 0)[match(years, reading$years, length(reading$years) + 1L)]
  if (all(is.na(years))) {
    return(new_data_frame(counts))
  }
  labels <- if (is.object(census$year)) as.character(census$year)[match(years, year)] else as.character(years)
  new_data_frame(c(list(year = c(labels, "all")), lapply(counts, function(own) c(own, sum(own)))))
}

paired_reading <- function(census) {
  if (any(census[["offspringNext"]] %in% c("sexual", "newcomer"))) {
    "The recruits are those that `offspringNext` marks."
  } else {
    "The recruits are those with a next size or stage, and no present one."
  }
}
