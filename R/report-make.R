#' Write a report of a model
#'
#' Writes an appendix for a paper as R Markdown, which you can edit or render. It holds no code to run, and the names
#' and the title that you gave stay plain text in every format.
#'
#' The report has the equations, with each regression written out; the coefficients, standard errors, sample sizes and
#' random effects of those; the parameters and the mesh; the growth rate with its interval, the life history and the
#' elasticities; the checks of [check_ipm()]; and figures, which go in a folder beside the file. A part that cannot be
#' computed says why. With several parameter sets, a deterministic model has a row of results for each, and the rest is
#' of the first. R's random numbers are left where they were.
#'
#' @param object The result of [make_ipm()], or a `proto_ipm`. The results of a stochastic or density-dependent model
#'   depend on how it is run, so build it first.
#' @param rmd_dest A folder, in which the file is `ipmr_report_<date>.Rmd`, or a file ending in `.Rmd`, to whose name
#'   the date is added. `make_ipm_report_body()` does not use it.
#' @param title The report's title.
#' @param output_format `"html"`, `"pdf"`, `"word"` or another of rmarkdown's `*_document` formats.
#' @param render_output Whether to render the file too, which needs rmarkdown.
#' @param block_eqs Whether to display the equations, rather than list them inline.
#' @param long_eq_length About how many characters a line of a displayed equation may have.
#' @param proto_ipm A `proto_ipm`.
#' @returns The path of the R Markdown file. `make_ipm_report_body()` gives the lines that define the model:
#'   its equations, parameters and mesh.
#' @examples
#' folder <- tempfile()
#' dir.create(folder)
#' ipm <- make_ipm(example_proto_ipm())
#' path <- make_ipm_report(ipm, rmd_dest = folder, title = "A perennial plant")
#' writeLines(head(readLines(path), 20))
#' unlink(folder, recursive = TRUE)
#' @export
make_ipm_report <- function(object, rmd_dest = getwd(), title = "", output_format = "html", render_output = FALSE,
                            block_eqs = TRUE, long_eq_length = 65) {
  UseMethod("make_ipm_report", dispatched(object, "make_ipm_report"))
}

#' @export
make_ipm_report.default <- function(object, rmd_dest = getwd(), title = "", output_format = "html",
                                    render_output = FALSE, block_eqs = TRUE, long_eq_length = 65) {
  if (check_flag(render_output, "render_output")) {
    need_package("rmarkdown", "Rendering a report")
  }
  fit <- if (inherits(object, "ipmrs_fit")) object
  object <- if (inherits(object, fit_classes)) as_proto_ipm(object) else object
  body <- make_ipm_report_body(definition_of(object), block_eqs, rmd_dest, long_eq_length)
  header <- report_header(title, output_format)
  path <- report_path(rmd_dest)
  body <- c(body, if (!is.null(fit)) with_seed(1L, report_count_fit(fit, figure_writer(path))))
  lines <- c(header, body, with_own_stream(report_findings(object, path, parent.frame())))
  writeLines(enc2utf8(lines), path, useBytes = TRUE)
  if (render_output) {
    # rmarkdown copies a file with a space in its name to the working folder, where it would lack its figures.
    previous <- setwd(dirname(path))
    on.exit(setwd(previous))
    rmarkdown::render(basename(path), quiet = TRUE, envir = new.env(parent = baseenv()))
  }
  path
}

report_path <- function(destination) {
  if (is.null(destination) || is_unset(destination) || identical(destination, "")) {
    destination <- tempdir()
    inform_ipm("Without {.arg rmd_dest}, the report goes to {.path {destination}}.", class = "report_destination")
  }
  is_file <- grepl("\\.rmd$", check_string(destination, "rmd_dest"), ignore.case = TRUE)
  stem <- if (is_file) sub("\\.rmd$", "", destination, ignore.case = TRUE) else file.path(destination, "ipmr_report")
  if (!dir.exists(dirname(stem)) || file.access(dirname(stem), 2L) != 0L) {
    abort_ipm(
      c("The folder {.path {dirname(stem)}} cannot be written to.", i = "Create it, or change {.arg rmd_dest}."),
      class = "bad_path"
    )
  }
  paste0(stem, "_", format(Sys.Date(), "%Y%m%d"), ".Rmd")
}

report_header <- function(title, output_format) {
  formats <- c("html", "pdf", "word", "odt", "rtf", "md", "latex", "github")
  c(
    "---", paste0("title: '", if (!identical(title, "")) markdown_text(check_string(title, "title")), "'"),
    "output:", paste0("  ", check_choice(output_format, formats, "output_format"), "_document:"),
    if (output_format == "odt") "    keep_md: false" else c("    toc: true", "    toc_depth: 3"),
    # MathML shows with no network, and figures stay with the text that explains them.
    if (output_format == "html") "    math_method: mathml",
    if (output_format %in% c("pdf", "latex")) "header-includes: \\usepackage{float}\\floatplacement{figure}{H}",
    paste0("date: '", Sys.Date(), "'"), "---", ""
  )
}

#' @rdname make_ipm_report
#' @export
make_ipm_report_body <- function(proto_ipm, block_eqs, rmd_dest, long_eq_length) {
  check_implemented(check_proto(proto_ipm))
  width <- if (check_flag(block_eqs, "block_eqs")) check_count(long_eq_length, "long_eq_length")
  estimates <- c(report_fits(proto_ipm), report_count_estimates(proto_ipm))
  inputs <- c(estimates, report_parameters(proto_ipm), report_mesh(proto_ipm), report_dispersal(proto_ipm))
  interactions <- c(report_species(proto_ipm), report_timing(proto_ipm), report_inheritance(proto_ipm))
  c(report_equations(proto_ipm, width), interactions, inputs)
}
