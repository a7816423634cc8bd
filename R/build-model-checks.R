# Which models an analysis takes.

check_built <- function(ipm, caller) {
  if (!inherits(required(ipm), "ipmr_ipm")) {
    abort_not_built(ipm, caller)
  }
  model_kind(check_format(ipm))
}

abort_wrong_model <- function(caller, model, instead) {
  abort_ipm(c("{.fn {caller}} does not take {model}.", i = instead), class = "wrong_model")
}

# The kind of a model whose kernels do not depend on the population.
check_linear <- function(ipm, caller) {
  kind <- check_built(ipm, caller)
  if (kind$is_density_dependent) {
    abort_wrong_model(
      caller, "a density-dependent model, whose kernels change with the population",
      "Analyse its kernels at equilibrium, {.code find_equilibrium(model)$ipm}, or project it with {.fn simulate}."
    )
  }
  warn_blended_species(ipm)
  kind
}

check_constant <- function(ipm, caller) {
  if (check_linear(ipm, caller)$is_stochastic) {
    abort_wrong_model(
      caller, "a stochastic model, which never settles to one structure",
      "Begin the model with {.code det_stoch = \"det\"} for a result in each environment, or use {.fn simulate}."
    )
  }
}

# For the functions that draw parameter sets anew, also from a model that was built on a fixed sequence of them.
inform_unused_years <- function(model, kernel_seq) {
  inform_unused_law(model, kernel_seq)
  is_fixed <- inherits(model, "ipmr_ipm") && model_kind(model)$is_stochastic && is.null(attr(model, "environment_law"))
  if (is.null(kernel_seq) && is_fixed && length(model_layout(model)$levels) > 1L) {
    inform_plainly(
      "The parameter sets are drawn with equal chances. For the model's own sequence, give it again as `kernel_seq`.",
      "drawn_sequence"
    )
  }
}
