#' Begin a model
#'
#' This is the first step in writing a model by hand. It says what kind of model it will be. The next steps are
#' [define_kernel()], [define_impl()], [define_domains()] and [define_pop_state()], and [make_ipm()] then builds the
#' model. `vignette("model-language")` explains them in turn. To make a model from a census instead, see
#' [fit_vital_rates()].
#'
#' @param sim_gen `"simple"` for one continuous state, where the cell width is supplied for you. `"general"` for any mix
#'   of continuous and discrete states, where you write the cell width, such as `d_z`, in the formulas.
#' @param di_dd `"di"` for a density-independent model, or `"dd"` if the vital rates depend on the population, which
#'   they call `n_z_t`.
#' @param det_stoch `"det"` for a deterministic model, or `"stoch"` for one whose environment varies.
#' @param kern_param For a stochastic model, `"kern"` to choose a parameter set at each step, or `"param"` to draw
#'   values with [define_env_state()].
#' @param uses_age Whether individuals are classed by age as well as by size. The model must be general.
#' @returns An empty `proto_ipm`.
#' @references
#' Ellner, S. P. and Rees, M. (2006) Integral projection models for species with complex demography. *The American
#' Naturalist* 167, 410-428.
#'
#' Levin, S. C. et al. (2021) ipmr: flexible implementation of integral projection models in R. *Methods in Ecology and
#' Evolution* 12, 1826-1834.
#' @examples
#' init_ipm("simple", "di", "det")
#' @export
init_ipm <- function(sim_gen, di_dd, det_stoch, kern_param = NULL, uses_age = FALSE) {
  check_choice(sim_gen, c("simple", "general"), "sim_gen")
  check_choice(di_dd, c("di", "dd"), "di_dd")
  if (check_choice(det_stoch, c("det", "stoch"), "det_stoch") == "stoch") {
    check_choice(kern_param, c("kern", "param"), "kern_param")
  } else if (!is.null(kern_param)) {
    inform_ipm("A deterministic model has no {.arg kern_param}, so it is dropped.", class = "dropped_argument")
    kern_param <- NULL
  }
  if (check_flag(uses_age, "uses_age") && sim_gen == "simple") {
    abort_ipm("A model with ages needs {.code sim_gen = \"general\"}.", class = "bad_argument")
  }
  proto <- vector("list", length(proto_columns))
  proto[] <- list(logical())
  attributes(proto) <- list(
    names = proto_columns,
    row.names = character(),
    class = c(
      paste(c(sim_gen, di_dd, det_stoch, kern_param), collapse = "_"), if (uses_age) "age_x_size",
      "proto_ipm", "data.frame"
    ),
    ipmrs_format = format_version
  )
  proto
}
