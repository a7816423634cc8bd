# Which models an analysis takes, and checks of the arguments that analyses share.

check_built <- function(ipm, caller) {
  if (!inherits(ipm, "ipmr_ipm")) {
    abort_not_built(ipm, caller)
  }
  model_kind(check_format(ipm))
}

abort_not_built <- function(object, caller) {
  abort_ipm(
    c(
      "{.fn {caller}} needs the result of {.fn make_ipm}, not {.cls {class(object)[1]}}.",
      i = if (inherits(object, "proto_ipm")) "Build the model first.",
      i = if (inherits(object, "ipmrs_equilibrium")) "The kernels at the equilibrium are in its {.code $ipm}."
    ),
    class = "bad_argument"
  )
}

abort_wrong_model <- function(caller, model, instead) {
  abort_ipm(c("{.fn {caller}} has no meaning for {model}.", i = instead), class = "wrong_model")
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

check_iterated <- function(ipm) {
  if (!is.list(check_format(ipm)$pop_state) || isFALSE(attr(ipm, "iterated"))) {
    abort_ipm(
      c("The model has not been projected.", i = "Build it with {.code iterate = TRUE}."),
      class = "not_iterated"
    )
  }
}

check_known_names <- function(names, known, what) {
  unknown <- setdiff(names, known)
  if (length(unknown) > 0L) {
    abort_ipm(
      c("The model has no {what} {.var {unknown[1]}}.", suggestion(unknown, known), i = "It has {.var {known}}."),
      class = "unknown_name"
    )
  }
}

check_tolerance <- function(tol) {
  if (!is_number(tol) || !is.finite(tol) || tol < 1e-10) {
    abort_ipm("{.arg tol} must be a number, and at least 1e-10.", class = "bad_argument")
  }
}

interval_tails <- function(level) {
  if (!is_number(level) || level <= 0 || level >= 1) {
    abort_ipm("{.arg level} must be a number between 0 and 1, such as 0.95.", class = "bad_argument")
  }
  (1 + c(-1, 1) * level) / 2
}

# The two ends, the lower first.
check_interval <- function(interval) {
  if (!is.numeric(interval) || length(interval) != 2L || !all(is.finite(interval)) || interval[1L] == interval[2L]) {
    abort_ipm("{.arg interval} must be two different finite numbers.", class = "bad_argument")
  }
  sort(interval)
}

# ipmr's methods ignore any further argument, and scripts rely on that. One that is nearly right is a slip.
warn_misspelt <- function(names, caller, known) {
  for (name in names) {
    if (!name %in% c(known, "") && !is.null(nearest_name(name, known))) warn_unused(name, caller, known)
  }
}

# Arguments that were given, but that mean nothing in this `setting`.
warn_idle <- function(names, setting) {
  if (length(names) > 0L) {
    warn_ipm("{.arg {names}} {?has/have} no effect {setting}.", class = "unused_argument")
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
