# Reads numbers whose decimal mark may be a point or a comma.

plain_number <- "^\\s*[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?\\s*$"

thousands_pattern <- function(mark) {
  sprintf("^[-+]?[1-9][0-9]{0,2}([%s][0-9]{3})+", mark)
}

has_decimal_comma <- function(values) {
  grepl("^[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?$", values, perl = TRUE)
}

# Decimals are written as 2.1 beside 950, or as 2.100 beside 950.000. So 2.100 beside 950 may be in thousands.
has_grouping_points <- function(values) {
  values <- values[!is.na(values)]
  points <- values[grepl(".", values, fixed = TRUE)]
  length(points) < length(values) && any(endsWith(points, "0")) && all(could_be_thousands(points, "."))
}

could_be_thousands <- function(values, mark) {
  grepl(paste0(thousands_pattern(mark), "$"), values, perl = TRUE)
}

# The decimal mark that the user has `given`, and whether any cell proves that the table `has_commas` for decimals.
decimal_marks <- function(columns, decimal, mark = NULL) {
  proves <- function(values) is.character(values) && !all(could_be_thousands(values[has_decimal_comma(values)], ","))
  list(
    given = if (!is.null(decimal)) check_choice(decimal, c(".", ","), "decimal"),
    has_commas = identical(mark, ",") || any(vapply(columns, proves, NA))
  )
}

# NA for a cell that is not a number.
parse_numbers <- function(values, place, marks) {
  mark <- marks$given %||% column_decimal_mark(values, place, marks$has_commas)
  if (!is.null(marks$given)) {
    other <- sprintf("[%s \u00a0\u202f']", setdiff(c(".", ","), mark))
    grouped <- grepl(sprintf("^[-+]?[1-9][0-9]{0,2}(%s[0-9]{3})+([%s][0-9]*)?$", other, mark), values, perl = TRUE)
    values[grouped] <- gsub(other, "", values[grouped], perl = TRUE)
  }
  if (mark == ",") {
    values <- chartr(",.", ".,", values)
  }
  odd <- which(!grepl(plain_number, values, perl = TRUE) & !is.na(values))
  signed <- sub("\u2212", "-", values[odd], fixed = TRUE)
  values[odd] <- replace(signed, !grepl(plain_number, signed, perl = TRUE), NA)
  as.double(values)
}

column_decimal_mark <- function(values, place, has_commas) {
  advice <- 'Say which is the decimal mark, with `decimal = "."` or `decimal = ","`.'
  commas <- which(has_decimal_comma(values))
  if (length(commas) == 0L && !has_commas) {
    return(if (has_grouping_points(values)) column_decimal_mark(values, place, TRUE) else ".")
  }
  points <- grep("^[-+]?[0-9]*[.][0-9]+$", values, perl = TRUE)
  if (length(commas) > 0L && length(points) > 0L) {
    rarer <- if (length(points) < length(commas)) points else commas
    abort_value(place, values, rarer, "has a different decimal mark from the rest of its column", advice)
  }
  doubtful <- if (!has_commas) commas else if (all(could_be_thousands(values[points], "."))) points
  if (length(doubtful) > 0L) {
    abort_value(place, values, doubtful, "could have a decimal mark or a mark for thousands", advice)
  }
  if (length(commas) > 0L) "," else "."
}
