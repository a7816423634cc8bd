#' Say which sub-kernels make new individuals
#'
#' Life-history quantities, and simulations of whole individuals, must tell survivors from offspring. A model whose
#' kernels are all named `P`, `F` or `C`, with or without indices, needs no more: `F` and `C` reproduce, with Poisson
#' numbers of offspring.
#'
#' @param model A `proto_ipm`, or the result of [make_ipm()].
#' @param reproduction The names of the sub-kernels that make new individuals, as they were defined, such as `"F_yr"`.
#'   All others move survivors.
#' @param law How the number of a parent's offspring varies around its mean:
#'   * `"poisson"`: Poisson, whether or not the parent survives.
#'   * `"bernoulli"`: a parent that survives has one or none.
#'   * `"fatal"`: a parent that breeds has a Poisson number, and dies. It needs `breeding`.
#' @param breeding The name of the vital rate that is the chance of breeding, or an expression in vital rates given as a
#'   string, such as `"s * flowering"`. It is a factor of the reproduction kernels, and the whole chance that an
#'   individual of that size breeds in a step.
#' @returns `model`, with its life cycle recorded.
#' @examples
#' define_life_cycle(example_proto_ipm(), reproduction = "F")
#' @export
define_life_cycle <- function(model, reproduction, law = "poisson", breeding = NULL) {
  proto <- as_proto_ipm(model)
  if (!is.character(reproduction) || length(reproduction) == 0L) {
    abort_ipm("{.arg reproduction} must name at least one sub-kernel.", class = "bad_argument")
  }
  check_known_names(reproduction, kernel_names(proto), "kernel")
  if (check_choice(law, c("poisson", "bernoulli", "fatal"), "law") == "fatal" && is.null(breeding)) {
    abort_ipm(
      "{.code law = \"fatal\"} needs {.arg breeding}, the vital rate that is the chance of it.",
      class = "bad_argument"
    )
  }
  if (!is.null(breeding)) {
    check_breeding(check_string(breeding, "breeding"), get_column(proto, "params")[reproduction])
  }
  attr(proto, "life_cycle") <- list(reproduction = reproduction, law = law, breeding = breeding)
  if (inherits(model, "proto_ipm")) {
    return(proto)
  }
  model$proto_ipm <- proto
  model
}

check_breeding <- function(breeding, kernels) {
  known <- unlist(lapply(kernels, function(params) c(names(params$vr_text), names(params$params))), use.names = FALSE)
  expr <- parse_kernel(list(formula = breeding), names(kernels)[1L])[[1L]]
  check_known_names(code_names(list(expr))$variables, unique(known), "vital rate of reproduction named")
}

# The `law`, the `breeding` rate or NULL, and for each sub-kernel of the layout, `is_reproduction`. `purpose` is what
# needs them, such as "`life_table()`".
life_cycle <- function(model, purpose, layout = model_layout(model)) {
  proto <- as_proto_ipm(model)
  kernels <- kernel_names(proto)
  cycle <- attr(proto, "life_cycle") %||% life_cycle_by_names(proto, kernels, purpose)
  cycle$is_reproduction <- kernels[layout$kernels$definition] %in% cycle$reproduction
  cycle
}

# For what depends on the law. A census model with clones cannot use its chance of breeding.
warn_rough_law <- function(cycle) {
  if (isTRUE(cycle$is_rough)) {
    warn_ipm(
      c(
        "With clones, offspring are taken as Poisson, leaving out the chance of breeding and whether it is fatal.",
        i = "Mean numbers are right, but variances and first reproduction are not. For sexual offspring alone, fit the
             census without {.arg clonal}."
      ),
      class = "rough_law"
    )
  }
}

life_cycle_by_names <- function(proto, kernels, purpose) {
  bare <- bare_kernel_names(proto)
  if (!all(bare %in% c("P", "F", "C"))) {
    abort_ipm(
      c(
        "{purpose} must know which sub-kernels make new individuals.",
        i = "Name them in {.fn define_life_cycle}. The sub-kernels are {.var {kernels}}."
      ),
      class = "no_life_cycle"
    )
  }
  list(reproduction = kernels[bare != "P"], law = "poisson", breeding = NULL)
}

# For each kernel as it was written, whether its life cycle or its name says that it moves survivors only. A `P`
# that is the model's only kernel may well hold its reproduction too.
is_known_survival <- function(proto) {
  kernels <- .subset2(proto, "kernel_id")
  cycle <- attr(proto, "life_cycle")
  if (!is.null(cycle)) {
    return(!kernels %in% cycle$reproduction)
  }
  bare_kernel_names(proto) == "P" & length(kernels) > 1L
}

bare_kernel_names <- function(proto) {
  bare_names(kernel_names(proto), c(index_names(proto), "max_age", "age"))
}
