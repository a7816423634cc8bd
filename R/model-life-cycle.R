#' Say which sub-kernels make new individuals, and how
#'
#' Life-history quantities, and simulations of whole individuals, must tell survivors from offspring. A model whose
#' kernels are all named `P`, `F` or `C`, with or without indices, needs no more: `F` and `C` reproduce, with Poisson
#' numbers of offspring.
#'
#' A kernel gives only the mean number \eqn{f} of an individual's offspring. The rest of the life cycle says how the
#' number varies, which decides [lifetime_reproduction()], [first_reproduction()], [partition_luck()],
#' [extinction_risk()] and `simulate(demographic = TRUE)`. An individual breeds with the chance \eqn{p}, and a breeder
#' has \eqn{f / p} offspring on average. With a `dispersion` \eqn{\theta}, the number in a step has the variance
#' \deqn{f + f^2 \left(\frac{1 + 1 / \theta}{p} - 1\right).}{f + f^2 ((1 + 1 / theta) / p - 1).}
#' So a rare flowering with many seeds is far riskier than a Poisson number with the same mean.
#'
#' * Kernels that have the same chance of breeding describe one breeding event, or brood. Seeds that sprout and seeds
#'   that enter a bank are an example. Different broods are independent, given the parent's fate.
#' * If you give a single `breeding`, it applies to the kernels that have it as a factor. The others, such as clones,
#'   have Poisson offspring whether or not the parent flowers or survives. If it is not found as a factor of any kernel,
#'   it applies to all that define it, with a warning.
#' * Where the chance has survival as a factor, as `"s * flowering"` does if `s` is a factor of the survival kernels,
#'   only survivors breed, as far as eviction leaves enough of them.
#' * The rule `"b2b"` averages the chance over each cell, as it does the kernel.
#'
#' An analysis refuses a life cycle that contradicts the kernels, and names the sizes: a chance outside 0 to 1,
#' offspring where it is 0, more than one offspring under `"bernoulli"`, or survival and fatal breeding that add up to
#' more than 1.
#'
#' @param model A `proto_ipm`, or the result of [make_ipm()].
#' @param reproduction The names of the sub-kernels that make new individuals, as they were defined, such as `"F_yr"`.
#'   All others move survivors.
#' @param law The distribution of the number of offspring. Give one for all kernels, or a vector named by kernel, in
#'   which those left out are Poisson:
#'   * `"poisson"`: a breeder has a Poisson number of offspring.
#'   * `"bernoulli"`: a parent that survives has one or none.
#'   * `"fatal"`: a breeder has a Poisson number, and dies. It needs `breeding`.
#' @param breeding The name of the vital rate that is the chance of breeding, or an expression in vital rates given as a
#'   string, such as `"s * flowering"`; or a vector of them named by kernel. It is a factor of the kernel, and the whole
#'   chance that an individual of that size breeds in a step. Without it, all individuals may have offspring.
#' @param dispersion Makes a breeder's number negative binomial, with this size parameter, the `theta` of
#'   `MASS::glm.nb()`. It is a number, or a string like `breeding`; or a vector of them named by kernel. A single value
#'   applies to the kernels with a chance of breeding, or to all if none has one.
#' @returns `model`, with its life cycle recorded.
#' @references
#' Caswell, H. (2011) Beyond R0: demographic models for variability of lifetime reproductive output. *PLoS ONE* 6,
#' e20809.
#'
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#' @seealso `vignette("lives", "ipmrs")`
#' @examples
#' model <- define_life_cycle(example_proto_ipm(), reproduction = "F")
#' lifetime_reproduction(make_ipm(model), "newborn")
#'
#' clumped <- define_life_cycle(model, "F", dispersion = 0.5)
#' lifetime_reproduction(make_ipm(clumped), "newborn")
#' @export
define_life_cycle <- function(model, reproduction, law = "poisson", breeding = NULL, dispersion = NULL) {
  proto <- as_proto_ipm(model)
  if (!is.character(required(reproduction)) || length(reproduction) == 0L) {
    abort_ipm("{.arg reproduction} must name at least one sub-kernel.", class = "bad_argument")
  }
  check_known_names(reproduction, kernel_names(proto), "kernel")
  lapply(check_by_kernel(law, "law", reproduction), check_choice, c("poisson", "bernoulli", "fatal"), "law")
  check_fatal_chances(law, breeding)
  kernels <- get_column(proto, "params")[reproduction]
  if (!is.null(breeding)) {
    check_named_rates(check_by_kernel(breeding, "breeding", reproduction), "breeding", kernels)
  }
  cycle <- list(reproduction = reproduction, law = law, breeding = breeding)
  cycle$dispersion <- if (!is.null(dispersion)) check_dispersion(dispersion, law, kernels)
  attr(proto, "life_cycle") <- cycle
  if (inherits(model, "proto_ipm")) {
    return(proto)
  }
  model$proto_ipm <- proto
  model
}

without_reproduction <- function(proto) {
  structure(proto, life_cycle = list(reproduction = character(), law = "poisson", breeding = NULL))
}

# One value for all kernels of reproduction, or some that are named by kernel.
check_by_kernel <- function(values, name, reproduction) {
  is_named <- !is.null(names(values)) && all(names(values) %in% reproduction) && !anyDuplicated(names(values))
  if (!is.atomic(values) || length(values) == 0L || !(is_named || (is.null(names(values)) && length(values) == 1L))) {
    abort_ipm(
      "{.arg {name}} must be one value, or a vector named by the kernels that reproduce: {.var {reproduction}}.",
      class = "bad_argument"
    )
  }
  values
}

check_fatal_chances <- function(law, breeding) {
  lacking <- if (!is.null(names(breeding))) setdiff(names(law)[law == "fatal"], names(breeding))
  if (("fatal" %in% law && is.null(breeding)) || length(lacking) > 0L) {
    abort_ipm(
      c(
        "{.code law = \"fatal\"} needs {.arg breeding}, the name of the vital rate that is the probability of
         breeding.",
        i = if (length(lacking) > 0L) "There is none for {.var {lacking}}."
      ),
      class = "bad_argument"
    )
  }
}

check_named_rates <- function(texts, name, kernels) {
  for (i in seq_along(texts)) {
    own <- kernels[names(texts)[i] %||% names(kernels)]
    known <- unlist(lapply(own, function(params) c(names(params$vr_text), names(params$params))), use.names = FALSE)
    expr <- parse_kernel(list(formula = check_string(texts[[i]], name)), names(own)[1L])[[1L]]
    check_known_names(code_names(list(expr))$variables, unique(known), "vital rate of reproduction named")
  }
}

check_dispersion <- function(dispersion, law, kernels) {
  check_by_kernel(dispersion, "dispersion", names(kernels))
  if (is.character(dispersion)) {
    check_named_rates(dispersion, "dispersion", kernels)
  } else if (!is.numeric(dispersion) || !isTRUE(all(dispersion > 0))) {
    abort_ipm("{.arg dispersion} must be a positive number, or the name of a parameter.", class = "bad_argument")
  }
  laws <- if (is.null(names(law))) law else law[names(dispersion)]
  if ("bernoulli" %in% laws) {
    abort_ipm(
      "A parent under {.val bernoulli} has at most one offspring, so leave out {.arg dispersion}.",
      class = "bad_argument"
    )
  }
  dispersion
}

# What `define_life_cycle()` was given, and for each sub-kernel of the layout, `is_reproduction`. `purpose` is what
# needs them, such as "`life_table()`".
life_cycle <- function(model, purpose, layout = model_layout(model)) {
  proto <- as_proto_ipm(model)
  kernels <- kernel_names(proto)
  cycle <- attr(proto, "life_cycle") %||% life_cycle_by_names(proto, kernels, purpose)
  cycle$is_reproduction <- kernels[layout$kernels$definition] %in% cycle$reproduction
  cycle
}

# A census model with clones that was saved in format 1 did not record its chance of breeding.
warn_rough_law <- function(cycle) {
  if (isTRUE(cycle$is_rough)) {
    warn_ipm(
      c(
        "With clones, offspring are taken as Poisson, leaving out the chance of breeding and whether it is fatal.",
        i = "Mean numbers are right, but variances and first reproduction are not. This model is from an older version:
             make it again with {.fn as_proto_ipm}."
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
