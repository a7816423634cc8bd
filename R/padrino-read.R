#' Read the PADRINO database
#'
#' Reads and checks the tables of PADRINO, a database of published integral projection models. Use
#' [as_proto_ipm()][as_proto_ipm.padrino] to get one of its models, and `subset()` to choose models by their metadata.
#'
#' A model with a fault is listed in `problems`, with a warning, and the others can still be used. Rows are counted from
#' the first after the header, without empty ones. A missing table or column is an error only if every model needs it.
#'
#' @section What a table may call:
#' Formulas, ranges and constants are R code that someone else wrote. Each is checked before it is evaluated, and may
#' call only these functions:
#'
#' `r paste0("\\code{", gsub("%", "\\%", padrino_functions, fixed = TRUE), "}", collapse = ", ")`.
#'
#' A `Substituted` row may also call [PADRINO's distributions][as_proto_ipm.padrino], and a constant may call
#' `sig_mat()`, which fills a square matrix by row. Anything else is refused by name. Every variable must be `pi` or be
#' defined by the model, so none is taken from your session. See [ipmrs-package] for the limits on size.
#'
#' @param dir The folder of the tables: `Metadata.txt`, `IpmKernels.txt` and the others. They may also end in `.tsv` or
#'   `.csv`, and be separated by tabs, commas or semicolons.
#' @param x The result of `read_padrino()`.
#' @param subset A condition on the columns of `x$Metadata`.
#' @param ... Not used.
#' @returns A list of class `ipmrs_padrino`, with a data frame for each table, and `problems`: the `ipm_id`, `table`,
#'   `row` and `problem` of each model that could not be read.
#' @references Levin, S. C. et al. (2022) Rpadrino: an R package to access and use PADRINO, an open access database of
#'   integral projection models. *Methods in Ecology and Evolution*. \doi{10.1111/2041-210X.13910}. Cite each model's
#'   own publication too.
#' @examples
#' # Two simulated models in PADRINO's format
#' db <- read_padrino(system.file("extdata", "padrino", package = "ipmrs"))
#' db
#' plants <- subset(db, kingdom == "Plantae")
#' sapply(plants$Metadata$ipm_id, function(id) lambda(make_ipm(as_proto_ipm(db, id))))
#' @export
read_padrino <- function(dir) {
  if (!dir.exists(check_string(dir, "dir"))) {
    abort_ipm("{.arg dir} must be the folder of the tables, but {.file {dir}} is not a folder.", class = "bad_argument")
  }
  db <- list()
  for (table in names(padrino_columns)) {
    path <- padrino_file(dir, table)
    text_columns <- c("ipm_id", "kernel_id", setdiff(padrino_columns[[table]], padrino_typed_columns))
    db[[table]] <- if (!is.null(path)) read_or_skip_table(path, table, text_columns)
  }
  warn_stray_rows(check_padrino_tables(db))
  db$problems <- padrino_problems(db)
  if (nrow(db$problems) > 0L) {
    problems <- utils::head(db$problems, 5L)
    rows <- ifelse(is.na(problems$row), "", paste(" row", problems$row))
    lines <- paste0(problems$ipm_id, ", ", problems$table, rows, ": ", problems$problem)
    warn_ipm(
      c(
        "{nrow(db$problems)} model{?s} cannot be built. See {.code $problems}.",
        stats::setNames(sprintf("{lines[%d]}", seq_along(lines)), rep("x", length(lines)))
      ),
      class = "broken_models"
    )
  }
  structure(db, class = "ipmrs_padrino", ipmrs_format = format_version)
}

read_or_skip_table <- function(path, table, text_columns) {
  withRestarts(
    withCallingHandlers(read_padrino_table(path, text_columns), ipmrs_bad_table = function(error) {
      if (!table %in% padrino_core_tables) {
        warn_ipm("The table {table} is left out.", class = "skipped_table", parent = error)
        invokeRestart("skip")
      }
    }),
    skip = function() NULL
  )
}

# A row with a mistyped id would otherwise be lost to its model without a word.
warn_stray_rows <- function(db) {
  for (table in setdiff(names(db), "TestTargets")) {
    rows <- which(is.na(match(db[[table]][["ipm_id"]], db$Metadata$ipm_id, incomparables = NA)))
    if (length(rows) > 0L) {
      warn_ipm(
        "In {table}, the {.field ipm_id} of {cli::qty(length(rows))}row{?s} {rows} is not that of a model in Metadata.",
        class = "stray_rows"
      )
    }
  }
}

padrino_problems <- function(db) {
  ids <- unique(stats::na.omit(db$Metadata$ipm_id))
  errors <- lapply(ids, function(ipm_id) {
    tryCatch(suppressWarnings(padrino_model(db, ipm_id), classes = "ipmrs_warning")[0L], ipmrs_error = identity)
  })
  is_broken <- lengths(errors) > 0L
  errors <- errors[is_broken]
  data.frame(
    ipm_id = ids[is_broken],
    table = vapply(errors, `[[`, "", "table"),
    row = vapply(errors, function(error) error[["row"]] %||% NA_integer_, 0L),
    problem = cli::ansi_strip(vapply(errors, `[[`, "", "problem"))
  )
}

#' @rdname read_padrino
#' @export
subset.ipmrs_padrino <- function(x, subset, ...) {
  is_kept <- eval(substitute(subset), check_format(x)$Metadata, parent.frame())
  if (!is.logical(is_kept) || !length(is_kept) %in% c(1L, nrow(x$Metadata))) {
    abort_ipm("{.arg subset} must give {.code TRUE} or {.code FALSE} for each row of Metadata.", class = "bad_argument")
  }
  ids <- x$Metadata$ipm_id[is_kept %in% TRUE]
  x[] <- lapply(x, function(table) table[table[["ipm_id"]] %in% ids, , drop = FALSE])
  x
}

#' @export
print.ipmrs_padrino <- function(x, ...) {
  check_format(x)
  count <- function(column) length(unique(stats::na.omit(x$Metadata[[column]])))
  with_rows <- function(table) sum(x$Metadata$ipm_id %in% x[[table]][["ipm_id"]])
  writeLines(c(
    cli::pluralize(
      "A PADRINO database of {count('ipm_id')} model{?s}, for {count('species_accepted')} species, from ",
      "{count('apa_citation')} publication{?s}."
    ),
    paste0("  With parameter sets: ", with_rows("ParSetIndices")),
    paste0("  With a drawn environment: ", with_rows("EnvironmentalVariables")),
    if (nrow(x$problems) > 0L) paste0("  Cannot be built: ", nrow(x$problems), " (see $problems)"),
    "Choose models with subset(), by the columns of $Metadata, and get one with as_proto_ipm()."
  ))
  invisible(x)
}
