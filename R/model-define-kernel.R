#' Define a sub-kernel
#'
#' Adds one sub-kernel, such as survival and growth or reproduction, to a model. A sub-kernel \eqn{k(z', z)} says how
#' many individuals of size \eqn{z'} there will be at the next census, for each individual of size \eqn{z} now. The
#' sub-kernels add up to project the population:
#' \deqn{n(z', t + 1) = \sum_k \int k(z', z) \, n(z, t) \, dz.}{n(z', t + 1) = sum over k of the integral of k(z', z)
#' n(z, t) dz.}
#' In the code, \eqn{z} is written `z_1` and \eqn{z'} is written `z_2`.
#'
#' @section Expressions:
#' The formula and the vital rates are any R code, in any order. `!!` and `!!!` inject values and code. For a state
#' `z`, they can use:
#'
#' * `z_1`, the size now, and `z_2`, the next size. Each has a value for every cell of the kernel, and `z_1` varies
#'   fastest.
#' * `d_z`, the cell width; `L_z_1` and `U_z_1`, the bounds; and `n_z_1`, the number of cells.
#' * `n_z_t`, the population, in a density-dependent model.
#' * `t`, the step, in a density-dependent or parameter-resampled model.
#'
#' Data must come through `data_list`, so that a misspelt name never finds a stray variable. A function is looked for
#' in `data_list`, in the `usr_funs` of [make_ipm()], in the attached packages, and last where the model is written.
#'
#' `sum()` of a vital rate that varies along one axis counts each mesh point once. Any other `sum()` is R's own, so
#' `sum(z_1)` runs over the whole grid.
#'
#' R matches argument names by their beginnings. If the formula is given by position, a vital rate named `f` is taken
#' for `formula` or `family`, and one named `n` or `p` for `name` or `proto_ipm`. Name those arguments, or rename the
#' rate.
#'
#' @section Parameter sets and ages:
#' With `par_set_indices = list(yr = 1:3)`, a kernel `P_yr` becomes `P_1`, `P_2` and `P_3`. The index is replaced
#' wherever it is a whole part of a name or a string, as in `s_yr`, and on its own it is the level. Several indices give
#' every combination, the first varying fastest. An element `drop_levels` lists combinations to leave out, as `"A_1"`.
#'
#' `age` is replaced in the same way. Survivors of the oldest age stay in it if `age_indices` has a `max_age`, and
#' otherwise die.
#'
#' @param proto_ipm A model begun with [init_ipm()].
#' @param name The sub-kernel's name.
#' @param formula How the vital rates combine into the sub-kernel.
#' @param family `"CC"`, `"CD"`, `"DC"` or `"DD"`: whether the state where the kernel starts, and then that where it
#'   ends, is continuous or discrete. A simple model may leave it out.
#' @param ... The vital rates, as named expressions.
#' @param data_list A named list of parameters, fitted models and other data.
#' @param states A list with the names of the kernel's states.
#' @param uses_par_sets Whether the kernel has parameter sets.
#' @param par_set_indices A named list with the levels of each index.
#' @param age_indices A list with the ages as `age`, and optionally `max_age`.
#' @param evict_cor Whether to correct for individuals that leave the domain.
#' @param evict_fun The correction: see [eviction].
#' @param integrate In a simple model, whether to multiply the formula by the cell width.
#' @returns The `proto_ipm` with the kernel added.
#' @references
#' Easterling, M. R., Ellner, S. P. and Dixon, P. M. (2000) Size-specific sensitivity: applying a new structured
#' population model. *Ecology* 81, 694-708.
#'
#' Levin, S. C. et al. (2021) ipmr: flexible implementation of integral projection models in R. *Methods in Ecology and
#' Evolution* 12, 1826-1834.
#' @examples
#' init_ipm("simple", "di", "det") %>%
#'   define_kernel(
#'     name = "P", formula = s * g, family = "CC",
#'     s = plogis(s_int + s_slope * z_1),
#'     g = dnorm(z_2, 1 + 0.7 * z_1, 0.6),
#'     data_list = list(s_int = -0.6, s_slope = 0.7),
#'     states = list("z")
#'   )
#' @export
define_kernel <- function(proto_ipm, name, formula, family, ..., data_list = list(), states,
                          uses_par_sets = FALSE, par_set_indices = list(), age_indices = list(),
                          evict_cor = FALSE, evict_fun = NULL, integrate = TRUE) {
  check_no_rate_as_model(sys.call())
  kind <- model_kind(check_proto(proto_ipm))
  check_kernel_name(name, proto_ipm)
  formula <- rlang::enquo(formula)
  rates <- unclass(rlang::quos(...))
  check_expressions(formula, rates, name)
  if (length(par_set_indices) + length(age_indices) > 0L) {
    check_set_count(if (check_flag(uses_par_sets, "uses_par_sets")) par_set_indices, name, age_indices)
  }
  if (is.numeric(data_list) && !is.null(names(data_list))) {
    data_list <- as.list(data_list)
  }
  check_data_list(data_list, paste0("kernel `", name, "`"))
  eviction <- eviction_call(rlang::enquo(evict_fun), check_flag(evict_cor, "evict_cor"), name)
  texts <- expression_texts(c(formula, rates))
  params <- list(
    formula = texts[[1L]],
    family = kernel_family(if (!missing(family)) family, kind, name),
    vr_text = `names<-`(texts[-1L], names(rates)),
    params = data_list,
    integrate = check_flag(integrate, "integrate") && !kind$is_general
  )
  uses_age <- inherits(proto_ipm, "age_x_size")
  proto_ipm <- append_row(proto_ipm, list(
    id = "A1", kernel_id = name, domain = list(NA_character_),
    state_var = stats::setNames(list(if (!missing(states)) states), name), int_rule = NA_character_,
    evict = evict_cor != 0, evict_fun = list(eviction),
    pop_state = list(NA_character_), env_state = list(NA_character_),
    uses_par_sets = check_flag(uses_par_sets, "uses_par_sets"),
    par_set_indices = list(check_indices(par_set_indices, uses_par_sets, name)),
    uses_age = uses_age, age_indices = list(check_ages(age_indices, uses_age, name)),
    params = stats::setNames(list(params), name), usr_funs = list(NA_character_)
  ))
  taken <- c(names(rates), names(data_list))
  functions <- capture_functions(eviction_functions(eviction), taken, parent.frame())
  add_functions(proto_ipm, c(functions, functions_of(c(formula, rates), taken)))
}

# R matches a vital rate called `p` or `pr` to `proto_ipm`, even when the model comes first.
check_no_rate_as_model <- function(call) {
  names <- as.character(names(call))[-1L]
  is_taken <- startsWith("proto_ipm", names) & nzchar(names)
  if (any(is_taken) && !nzchar(names[1L]) && !is.character(call[[2L]]) && !"proto_ipm" %in% names) {
    abort_ipm(
      c(
        "R takes the vital rate {.var {names[is_taken]}} for the argument {.arg proto_ipm}.",
        i = "Give the rate another name, or name the model, as in {.code proto_ipm = .} after {.code %>%}."
      ),
      class = "bad_argument"
    )
  }
}

check_kernel_name <- function(name, proto) {
  if (check_string(name, "name") %in% .subset2(proto, "kernel_id")) {
    abort_ipm(
      c("The model already has a kernel {.var {name}}.", i = "Give each kernel its own name."),
      class = "duplicate_kernel", kernel = name
    )
  }
}

check_expressions <- function(formula, rates, kernel) {
  if (rlang::quo_is_missing(formula)) {
    abort_ipm("Kernel {.var {kernel}} has no {.arg formula}.", class = "bad_argument", kernel = kernel)
  }
  if (!is_fully_named(rates)) {
    abort_ipm(
      c("A vital rate of kernel {.var {kernel}} has no name.", i = "Write each as {.code name = expression}."),
      class = "bad_argument", kernel = kernel
    )
  }
  check_nesting(c(formula, rates), kernel)
  check_distinct_names(rates, paste0("Kernel `", kernel, "`"))
}

kernel_family <- function(family, kind, kernel) {
  if (!kind$is_general && (is.null(family) || identical(family, "IPM"))) {
    return("CC")
  }
  if (!is.character(family) || length(family) != 1L || !family %in% c("CC", "CD", "DC", "DD")) {
    abort_ipm(
      "The {.arg family} of kernel {.var {kernel}} must be {.val CC}, {.val CD}, {.val DC} or {.val DD}.",
      class = "wrong_family", kernel = kernel
    )
  }
  family
}

check_data_list <- function(data_list, owner) {
  if (!is.list(data_list) || inherits(data_list, c("lm", "gam"))) {
    abort_ipm(
      c("The {.arg data_list} of {owner} must be a named list.", i = "Use {.fn list} or {.fn as.list}."),
      class = "bad_argument"
    )
  }
  is_missing <- function(value) is.atomic(value) && anyNA(value) && is.null(attr(value, "na_ok"))
  if (anyNA(data_list) || any(lengths(data_list) > 1L)) {
    missing <- names(data_list)[vapply(data_list, is_missing, NA)]
    if (length(missing) > 0L) {
      warn_ipm("In the {.arg data_list} of {owner}, {.var {missing}} hold{?s/} NA.", class = "missing_parameter")
    }
  }
}

check_indices <- function(indices, uses_par_sets, kernel) {
  if (length(indices) == 0L && !uses_par_sets) {
    return(list(levels = NA))
  }
  if (uses_par_sets && !are_indices(without_dropped(indices))) {
    abort_ipm(
      c(
        "The {.arg par_set_indices} of kernel {.var {kernel}} must name each index and list its distinct levels.",
        i = "For example, {.code par_set_indices = list(yr = 1:5)}."
      ),
      class = "bad_indices", kernel = kernel
    )
  }
  indices
}

are_indices <- function(indices) {
  is.list(indices) && length(indices) > 0L && is_fully_named(indices) && all(vapply(indices, are_levels, NA))
}

are_levels <- function(levels) {
  is.atomic(levels) && length(levels) > 0L && !anyNA(levels) && !anyDuplicated(levels)
}

check_ages <- function(ages, uses_age, kernel) {
  if (length(ages) == 0L) {
    return(list())
  }
  if (!uses_age) {
    abort_ipm(
      c("Kernel {.var {kernel}} has {.arg age_indices}.", i = "Begin the model with {.code uses_age = TRUE}."),
      class = "bad_indices", kernel = kernel
    )
  }
  is_valid <- is.list(ages) && all(names(ages) %in% c("age", "max_age")) && length(ages[["max_age"]]) <= 1L
  if (!is_valid || !is.numeric(unlist(ages)) || anyNA(unlist(ages))) {
    abort_ipm(
      "The {.arg age_indices} of kernel {.var {kernel}} must be like {.code list(age = 0:9, max_age = 10)}.",
      class = "bad_indices", kernel = kernel
    )
  }
  ages
}

#' Use any object as a parameter
#'
#' ipmr needs this around some fitted models in a `data_list`. In ipmrs any object can be a parameter as it is. The mark
#' still stops the warning about NA, and stops the elements of a list from becoming parameters of their own.
#'
#' @param model A fitted model, or any other object.
#' @returns `model`, with the attributes `flat_protect` and `na_ok`.
#' @examples
#' parameters <- list(growth = use_vr_model(lm(dist ~ speed, cars)))
#' @export
use_vr_model <- function(model) {
  required(model)
  attr(model, "flat_protect") <- TRUE
  attr(model, "na_ok") <- TRUE
  model
}
