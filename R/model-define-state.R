#' Define the starting population
#'
#' Gives each state its starting vector, in place of any that were given before. The vector holds the number of
#' individuals in each cell. The long-run growth rate seldom depends on it, so `rep(1, cells)` will often do. A
#' simulation or a density-dependent model starts from these actual numbers.
#'
#' @inheritParams define_kernel
#' @param ... For each state, `n_<state> = <vector>`, with a value for each cell, or one for a discrete state. The
#'   expressions are evaluated at each [make_ipm()], once for each age or parameter set, as in `n_z_age = runif(100)`.
#' @param pop_vectors The same, as a named list of vectors that are evaluated now.
#' @returns The `proto_ipm`.
#' @examples
#' example_proto_ipm() %>% define_pop_state(n_z = runif(100))
#' @export
define_pop_state <- function(proto_ipm, ..., pop_vectors = list()) {
  # A pipe is lazy, so random numbers here are drawn before those of the calls before, as in ipmr.
  vectors <- c(unclass(rlang::quos(...)), as.list(pop_vectors))
  check_proto(proto_ipm)
  names <- names(vectors)
  if (length(names) == 0L || !all(startsWith(names, "n_")) || any(endsWith(names, "_t") | endsWith(names, "_t_1"))) {
    abort_ipm(
      c(
        "Each starting vector in {.arg ...} or {.arg pop_vectors} must be named {.code n_} and then its state, as in
         {.code n_z}.",
        i = "Leave off {.code _t} and {.code _t_1}."
      ),
      class = "bad_pop_state"
    )
  }
  check_distinct_names(check_nesting(vectors), "`define_pop_state()`")
  with_starts(proto_ipm, stats::setNames(vectors, substring(names, 3L)))
}

#' Define a varying environment
#'
#' In a model with `kern_param = "param"`, these expressions are evaluated at every step, in the order given and before
#' any kernel. Vital rates can use their values. An expression that gives a named list or a data frame binds each
#' element by its name. A kernel's own `data_list` hides a value of the same name.
#'
#' The expressions see `t`, their `data_list`, your functions, the mesh and each other. One that another reads is
#' evaluated before it. They must give values of the same lengths at every step.
#'
#' @inheritParams define_kernel
#' @param ... Named expressions, such as `temp = rnorm(1, 12, 2)`.
#' @param data_list A named list of the data and functions that the expressions use. Vital rates can use them too.
#' @returns The `proto_ipm`.
#' @examples
#' init_ipm("simple", "di", "stoch", "param") %>%
#'   define_kernel("P", plogis(z_1 - temp) * dnorm(z_2, z_1, 1), "CC", states = list("z")) %>%
#'   define_env_state(temp = rnorm(1, 0, temp_sd), data_list = list(temp_sd = 0.3))
#' @export
define_env_state <- function(proto_ipm, ..., data_list = list()) {
  # As in `define_pop_state()`, the data are read before the model.
  force(data_list)
  check_proto(proto_ipm)
  exprs <- check_distinct_names(check_named(rlang::enexprs(...), "The environment"), "The environment")
  check_nesting(exprs)
  check_data_list(data_list, "the environment")
  used <- names_in(lapply(exprs, without_quosures))
  # The expressions never see where they were written, so that place is not kept.
  quosures <- lapply(exprs, function(expr) rlang::new_quosure(without_quosures(expr), baseenv()))
  proto_ipm <- fill_column(proto_ipm, "env_state", list(env_quos = quosures, constants = data_list))
  add_functions(proto_ipm, capture_functions(used, c(names(exprs), names(data_list)), parent.frame()))
}
