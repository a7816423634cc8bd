#' Print a model
#'
#' Prints a summary of a model's definition, or of a built model and its growth rate. With `script = TRUE`, a definition
#' is printed as R code that you can edit and run.
#'
#' @param x A `proto_ipm`, or the result of [make_ipm()].
#' @param comp_lambda Whether to show the growth rate.
#' @param type_lambda Which growth rate, as in [lambda()]. By default, the dominant eigenvalue where there is one, the
#'   stochastic rate of a stochastic model, and otherwise that of the last step.
#' @param sig_digits How many decimals to show.
#' @param check_conv Whether to say if the steps of a deterministic, density-independent model have not settled.
#' @param script Whether to show a `proto_ipm` as the code that would make it.
#' @param ... Not used.
#' @returns `x`, invisibly.
#' @examples
#' example_proto_ipm()
#' print(make_ipm(example_proto_ipm()), sig_digits = 6)
#' @evalNamespace sprintf("S3method(print, %s_ipm, print.ipmr_ipm)", unique(sapply(model_kinds, `[[`, "name")))
#' @export
print.ipmr_ipm <- function(x, comp_lambda = TRUE, type_lambda = NULL, sig_digits = 3, check_conv = TRUE, ...) {
  check_format(x)
  kind <- model_kind(x)
  is_iterated <- is.list(x$pop_state)
  steps <- if (is_iterated) cli::pluralize(", projected for {nrow(step_rates(x))} step{?s}")
  writeLines(paste0(describe_model(x$proto_ipm, length(model_layout(x)$kernels$name)), steps, "."))
  if (check_flag(comp_lambda, "comp_lambda") && (is_iterated || !kind$is_stochastic)) {
    writeLines(describe_lambda(x, kind, type_lambda, sig_digits))
  }
  if (check_flag(check_conv, "check_conv") && is_iterated) {
    inform_unsettled(x, kind)
  }
  invisible(x)
}

inform_unsettled <- function(ipm, kind) {
  has_eigenvalue <- !kind$is_stochastic && !kind$is_density_dependent
  if (has_eigenvalue && !has_settled(ipm)) {
    inform_ipm(
      "The steps in {.code pop_state} have not settled. {.fn lambda} and the eigenvectors do not depend on them.",
      class = "not_settled"
    )
  }
}

has_settled <- function(ipm) {
  !anyNA(step_rates(ipm)) && all(is_conv_to_asymptotic(ipm))
}

describe_model <- function(proto, kernels) {
  kind <- model_kind(proto)
  environment <- if (kind$draws_environment) "parameter-resampled" else "kernel-resampled"
  paste0(
    "A ", if (kind$is_general) "general" else "simple",
    if (kind$is_density_dependent) ", density-dependent, " else ", density-independent, ",
    if (kind$is_stochastic) environment else "deterministic",
    " IPM", if (inherits(proto, "age_x_size")) " of age and size",
    cli::pluralize(" with {cli::no(kernels)} sub-kernel{?s}")
  )
}

describe_lambda <- function(ipm, kind, type, digits) {
  type <- type %||% if (kind$is_stochastic) "stochastic" else if (kind$is_density_dependent) "last"
  is_mean <- identical(type, "stochastic")
  rates <- lambda(ipm, type_lambda = type, log = is_mean)
  if (is.matrix(rates)) {
    return(utils::capture.output(print(round(rates, digits))))
  }
  when <- if (identical(type, "last")) " in the last step"
  names <- if (is_mean) "stochastic log(lambda)" else paste0(names(rates), when)
  first_lines(paste(names, "=", formatC(rates, digits = digits, format = "f")))
}

#' @rdname print.ipmr_ipm
#' @export
print.proto_ipm <- function(x, ..., script = FALSE) {
  check_format(x)
  if (!has_all_columns(x)) {
    return(NextMethod())
  }
  if (check_flag(script, "script")) {
    writeLines(model_script(x))
    return(invisible(x))
  }
  kernels <- kernel_definitions(x)
  writeLines(paste0(describe_model(x, length(kernels)), ", not yet built."))
  for (kernel in kernels) {
    writeLines(c("", describe_kernel(kernel)))
  }
  bounds <- vapply(domains.proto_ipm(x), describe_domain, "")
  data <- unlist(parameter_lists(x)[seq_along(kernels)], recursive = FALSE)
  drawn <- vapply(environment_exprs(x), expression_text, "")
  writeLines(c(
    character(),
    section("Domains", sprintf("%s: %s", names(bounds), bounds)),
    section("Species", describe_species(x)),
    section("Patches", describe_patches(x)),
    section("Seasons", describe_seasons(x)),
    section("Delays", describe_delays(x)),
    section("Inheritance", describe_inheritance(x)),
    section("Environment", sprintf("%s = %s", names(drawn), drawn)),
    section("Parameters", first_lines(strwrap(paste(unique(names(data)), collapse = ", ")), 5L)),
    section("Source", strwrap(stats::na.omit(c(attr(x, "citation"), attr(x, "remark"), character()))))
  ))
  invisible(x)
}

section <- function(title, lines) {
  if (any(nzchar(lines))) c("", title, paste0("  ", lines))
}

describe_kernel <- function(kernel) {
  route <- if (length(kernel$ends) == 2L) sprintf(" (%s to %s)", kernel$ends[1L], kernel$ends[2L])
  c(
    paste0(kernel$name, route, " = ", kernel$formula),
    sprintf("  %s = %s", names(kernel$rates), gsub("\\s*\n\\s*", " ", unlist(kernel$rates)))
  )
}
