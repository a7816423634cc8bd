# Names the columns of a field sheet, joins the parts of an id, and stacks a column a year. A sheet has:
#
# * `columns`, in the census's names, and how each was `written`: once, or for each cell.
# * `rows`: the number by which the user finds each row.
# * `mapping`: the names that the user gave, `fate` and `codes`.
# * `places`: the columns that say where an individual is, and `notes` for the user.

census_columns <- c("id", "year", "size", "sizeNext", "surv", "stage", "stageNext", "offspringNext", "number")

column_synonyms <- c(survival = "surv", survived = "surv", nextsize = "sizeNext")

place_pattern <- "^(sub)?(plot|site|quadrat|quad|transect|block|population|pop|location)(id|no|number|name|code)?$"

is_census_column <- function(names) {
  names %in% census_columns | grepl("^fec[0-9]", names)
}

census_layout <- function(mapping, fate, codes) {
  check_distinct_names(check_named(mapping, "The columns to rename"), "The columns to rename")
  years <- if (is.numeric(mapping[["year"]]) && length(mapping[["size"]]) > 1L) mapping[["year"]]
  mapping[["year"]] <- if (is.null(years)) mapping[["year"]]
  for (name in names(mapping)) {
    sources <- mapping[[name]]
    lapply(if (is.character(sources) && length(sources) > 0L) sources else NA, check_string, name)
  }
  list(mapping = mapping, years = years, fate = fate, codes = codes)
}

# The position of the column that `name` means, or NA.
find_column <- function(name, names) {
  found <- if (name %in% names) which(names == name) else which(column_key(names) == column_key(name))
  if (length(found) == 1L) found else NA_integer_
}

source_columns <- function(sources, written) {
  found <- vapply(sources, find_column, 0L, written)
  if (anyNA(found)) {
    source <- sources[is.na(found)][[1L]]
    same <- written[column_key(written) == column_key(source)]
    if (length(same) > 1L) abort_same_name(same) else abort_no_column(source, written)
  }
  if (anyDuplicated(found)) {
    abort_ipm("The column {.val {sources[anyDuplicated(found)]}} is named twice.", class = "duplicate_name")
  }
  found
}

laid_out_sheet <- function(columns, rows, layout, na) {
  sheet <- c(layout, list(columns = columns, written = as.list(names(columns)), rows = rows))
  for (name in c("fate", "codes")) {
    if (rlang::is_string(sheet[[name]]) && !is.na(find_column(sheet[[name]], names(columns)))) {
      sheet$mapping[[name]] <- sheet[[name]]
      sheet[name] <- list(NULL)
    }
  }
  if (!is.null(sheet$fate)) check_choice(sheet$fate, c("now", "next"), "fate")
  sheet <- with_stacked_years(with_joined_id(sheet, na))
  written <- names(sheet$columns)
  names <- census_names(written, sheet$mapping)
  renamed <- sprintf("`%s` is now `%s`", written, names)[written != names & !written %in% sheet$made]
  sheet$notes <- c(if (length(renamed) > 0L) paste0(paste(renamed, collapse = "; "), "."), sheet$notes)
  sheet$places <- names[written %in% sheet$places | grepl(place_pattern, column_key(names))]
  names(sheet$columns) <- names(sheet$written) <- names
  sheet
}

# A column that the sheet lacked. Its name here is one that no census column has, and `mapping` gives it its own.
with_made_column <- function(sheet, name, values, written = name) {
  own <- paste(name, "(made)")
  sheet$columns[[own]] <- values
  sheet$written <- c(sheet$written, list(written))
  sheet$mapping[[name]] <- own
  sheet$made <- c(sheet$made, own)
  sheet
}

with_joined_id <- function(sheet, na) {
  if (length(sheet$mapping[["id"]]) < 2L) {
    return(sheet)
  }
  parts <- sheet$columns[source_columns(sheet$mapping[["id"]], names(sheet$columns))]
  labels <- lapply(unname(parts), function(values) values_as_text(typed_labels(mark_missing(values, na))))
  # A separator inside a part is marked, so that two individuals never get one id.
  id <- do.call(paste, c(lapply(labels, gsub, pattern = "([/\\])", replacement = "\\\\\\1"), sep = "/"))
  sheet$places <- names(parts)[-which.max(lengths(lapply(labels, unique)))]
  sheet$notes <- cli::format_inline("{.var {names(parts)}} together are the {.var id}.")
  with_made_column(sheet, "id", replace(id, Reduce(`|`, lapply(labels, is.na)), NA))
}

values_as_text <- function(values) {
  if (is.numeric(values)) replace(exact_text(values), is.na(values), NA) else as.character(values)
}

# A column a year ------------------------------------------------------------------------------------------------------

with_stacked_years <- function(sheet) {
  yearly <- Filter(function(sources) length(sources) > 1L, sheet$mapping)
  if (length(yearly) == 0L) {
    return(sheet)
  }
  if (is.null(yearly[["size"]]) || !is.null(sheet$mapping[["sizeNext"]])) {
    abort_ipm(
      "{.arg {names(yearly)[1]}} can have a column a year only if {.arg size} has, and there is no {.arg sizeNext}.",
      class = "bad_argument"
    )
  }
  wide <- sheet$columns
  used <- source_columns(unlist(yearly), names(wide))
  years <- sheet_years(sheet$years %||% years_in_names(yearly[["size"]]), yearly[["size"]])
  count <- length(sheet$rows)
  each <- rep(seq_len(count), length(years))
  sheet[c("columns", "written", "rows")] <- list(lapply(wide[-used], `[`, each), sheet$written[-used], sheet$rows[each])
  for (name in names(yearly)) {
    sources <- yearly[[name]][column_of_each_year(yearly[[name]], name, yearly[["size"]])]
    columns <- rep(list(rep(NA, count)), length(sources))
    columns[!is.na(sources)] <- wide[source_columns(sources[!is.na(sources)], names(wide))]
    sheet <- with_made_column(sheet, name, stacked_cells(columns), rep(sources, each = count))
  }
  if (is.null(yearly[["year"]])) {
    sheet <- with_made_column(sheet, "year", rep(years, each = count))
    sheet$notes <- c(sheet$notes, cli::format_inline("{.var {yearly$size}} are the sizes in the years {years}."))
  }
  has_id <- !is.null(sheet$mapping[["id"]]) || "id" %in% column_key(names(sheet$columns))
  if (has_id) sheet else with_made_column(sheet, "id", as.double(each))
}

sheet_years <- function(years, sizes) {
  years <- as.double(years %||% seq_along(sizes))
  if (length(years) != length(sizes) || !all(is.finite(years)) || anyDuplicated(years)) {
    abort_ipm("{.arg year} must have a different number for each column of {.arg size}.", class = "bad_years")
  }
  years
}

# The one number that differs between the names, or NULL.
years_in_names <- function(names) {
  numbers <- regmatches(names, gregexpr("[0-9]+", names))
  if (length(unique(lengths(numbers))) > 1L || length(numbers[[1L]]) == 0L) {
    return(NULL)
  }
  numbers <- Filter(function(own) length(unique(own)) > 1L, .mapply(c, numbers, NULL))
  if (length(numbers) == 1L && !anyDuplicated(as.double(numbers[[1L]]))) {
    years <- as.double(numbers[[1L]])
    spans_century <- all(nchar(numbers[[1L]]) == 2L) && max(diff(sort(years))) > 50
    if (spans_century) years + ifelse(years < 50, 2000, 1900) else years
  }
}

# For each column of `sizes`, the position of its partner among `sources`, which may lack some years.
column_of_each_year <- function(sources, name, sizes) {
  years <- years_in_names(sizes)
  own <- years_in_names(sources)
  if (!is.null(years) && !is.null(own) && all(own %in% years)) {
    return(match(years, own))
  }
  if (length(sources) != length(sizes)) {
    abort_ipm(
      c(
        "{.arg {name}} has {length(sources)} columns, and {.arg size} has {length(sizes)}.",
        i = "Give the same number of each, or put the year in each name."
      ),
      class = "bad_argument"
    )
  }
  seq_along(sizes)
}

stacked_cells <- function(columns) {
  is_plain <- all(vapply(columns, function(values) is.numeric(values) || is.logical(values), NA))
  unlist(lapply(columns, if (is_plain) as.double else values_as_text), use.names = FALSE)
}

# Names ----------------------------------------------------------------------------------------------------------------

census_names <- function(written, mapping) {
  names <- ifelse(nzchar(written), trimws(written), paste0("column", seq_along(written)))
  keys <- column_key(names)
  known <- match(keys, tolower(census_columns))
  names[!is.na(known)] <- census_columns[known[!is.na(known)]]
  names[grepl("^fec[0-9]+$", keys)] <- keys[grepl("^fec[0-9]+$", keys)]
  is_synonym <- keys %in% names(column_synonyms) & !column_synonyms[keys] %in% c(names, names(mapping))
  names[is_synonym] <- column_synonyms[keys[is_synonym]]
  displaced <- names %in% names(mapping)
  names[displaced] <- paste0(names[displaced], "_original")
  names[source_columns(unlist(mapping), written)] <- names(mapping)
  repeated <- names[duplicated(names) & is_census_column(names)]
  if (length(repeated) > 0L) {
    abort_same_name(written[names == repeated[1L]])
  }
  if (!"size" %in% names) {
    abort_no_column("size", written)
  }
  if (!"sizeNext" %in% names && !all(c("id", "year") %in% names)) {
    abort_no_column("sizeNext", written, "A table with a row for each census needs `id` and `year` instead.")
  }
  make.unique(names, "_")
}

abort_same_name <- function(same) {
  abort_ipm(c("The columns {.val {same}} have the same name.", i = "Rename one of them."), class = "duplicate_name")
}

abort_no_column <- function(name, names, advice = NULL) {
  abort_ipm(
    c(
      "The census has no column {.field {name}}. Its columns are {.val {names}}.",
      i = if (name %in% census_columns) "Say which it is, as in {.code {name} = \"my column\"}.",
      i = if (!is.null(advice)) "{advice}"
    ),
    class = "missing_column", column = name
  )
}
