#' Begin a model
#'
#' Starts the pipeline that goes on with [define_kernel()], [define_impl()], [define_domains()] and
#' [define_pop_state()], and ends in [make_ipm()].
#'
#' @param sim_gen `"simple"` for one continuous state, where the cell width is supplied for you. `"general"` for any mix
#'   of continuous and discrete states, where you write the cell width, such as `d_z`, in the formulas.
#' @param di_dd `"di"` for a density-independent model, or `"dd"` if kernels read the population, as `n_z_t`.
#' @param det_stoch `"det"` for a deterministic model, or `"stoch"` for one whose environment varies.
#' @param kern_param For a stochastic model, `"kern"` to choose a parameter set at each step, or `"param"` to draw
#'   values with [define_env_state()].
#' @param uses_age Whether individuals are classed by age as well as by size. The model must be general.
#' @returns An empty `proto_ipm`.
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
