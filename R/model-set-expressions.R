#' Change a vital rate or a kernel's formula
#'
#' Replaces one expression of a model. A vital rate that the kernel lacks is added. Your own functions are kept with
#' the model, as in [define_kernel()].
#'
#' @param form The new expression.
#' @param object A `proto_ipm`.
#' @param kernel The kernel's name as it was written, with its indices.
#' @param vital_rate The vital rate's name.
#' @param value The new expression, wrapped in `new_fun_form()`.
#' @returns `new_fun_form()` gives a quosure. The replacements give the `proto_ipm`, ready for [make_ipm()].
#' @examples
#' model <- example_proto_ipm()
#' vital_rate_exprs(model, "P", "s") <- new_fun_form(0.9 * plogis(s_int + s_slope * z_1))
#' kernel_formulae(model, "F") <- new_fun_form(0.5 * fec * r)
#' lambda(make_ipm(model))
#' @export
new_fun_form <- function(form) {
  rlang::enquo(form)
}

#' @rdname new_fun_form
#' @export
`vital_rate_exprs<-` <- function(object, kernel, vital_rate, value) {
  UseMethod("vital_rate_exprs<-", dispatched(object, "vital_rate_exprs<-"))
}

#' @export
`vital_rate_exprs<-.proto_ipm` <- function(object, kernel, vital_rate, value) {
  set_expression(object, kernel, c("vr_text", check_string(vital_rate, "vital_rate")), value)
}

#' @export
`vital_rate_exprs<-.default` <- function(object, kernel, vital_rate, value) {
  check_proto(object)
}

#' @rdname new_fun_form
#' @export
`kernel_formulae<-` <- function(object, kernel, value) {
  UseMethod("kernel_formulae<-", dispatched(object, "kernel_formulae<-"))
}

#' @export
`kernel_formulae<-.proto_ipm` <- function(object, kernel, value) {
  set_expression(object, kernel, "formula", value)
}

#' @export
`kernel_formulae<-.default` <- function(object, kernel, value) {
  check_proto(object)
}

# `path` leads to the expression within the kernel's `params`.
set_expression <- function(proto, kernel, path, value) {
  kernels <- get_column(check_format(proto), "kernel_id")
  check_known_names(check_string(kernel, "kernel"), kernels, "kernel")
  is_code <- rlang::is_quosure(required(value)) || (is.language(value) && !rlang::is_formula(value))
  if (!is_code || rlang::is_missing(without_quosures(value))) {
    abort_ipm("Wrap the new {.arg value} in {.fn new_fun_form}.", class = "bad_argument", kernel = kernel)
  }
  params <- get_column(proto, "params")
  k <- match(kernel, kernels)
  params[[k]][[path]] <- expression_text(value)
  used <- names_in(list(without_quosures(value)))
  taken <- c(names(params[[k]]$vr_text), names(params[[k]]$params))
  env <- if (rlang::is_quosure(value)) rlang::quo_get_env(value) else globalenv()
  # A function that the model already holds may be in use by other expressions.
  found <- capture_functions(used, c(taken, names(stored_functions(proto))), env)
  add_functions(set_column(proto, "params", params), found)
}
