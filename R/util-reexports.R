# What ipmr exports from other packages, and scripts may therefore use.

#' @importFrom magrittr %>%
#' @export
magrittr::`%>%`

#' @importFrom rlang .data
#' @export
rlang::.data

#' @importFrom rlang enexpr
#' @export
rlang::enexpr

#' @importFrom rlang enexprs
#' @export
rlang::enexprs

#' @importFrom rlang enquo
#' @export
rlang::enquo

#' @importFrom rlang enquos
#' @export
rlang::enquos

#' @importFrom rlang ensym
#' @export
rlang::ensym

#' @importFrom rlang ensyms
#' @export
rlang::ensyms

#' @importFrom rlang expr
#' @export
rlang::expr

#' @importFrom rlang quo
#' @export
rlang::quo

#' @importFrom rlang quo_name
#' @export
rlang::quo_name

#' @importFrom rlang quos
#' @export
rlang::quos

#' @importFrom rlang sym
#' @export
rlang::sym

#' @importFrom rlang syms
#' @export
rlang::syms
