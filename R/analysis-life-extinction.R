# The table of `extinction_risk()` for a model, by generating functions. `threshold` and `of` belong to simulations.
exact_extinction <- function(model, from, iterations, threshold = NULL, of = NULL) {
  kind <- model_kind(check_format(model))
  simulating <- "Give it the result of {.code simulate(model, nsim, demographic = TRUE)}."
  if (kind$is_density_dependent || kind$is_stochastic) {
    abort_ipm(
      c("The exact risk needs independent lives, without crowding or a shared varying environment.", i = simulating),
      class = "wrong_model"
    )
  }
  if (!is.null(of) || !(is.null(threshold) || isTRUE(threshold == 1))) {
    abort_ipm(
      c("The exact risk is that of no individual being left, so it takes no other {.arg threshold}.", i = simulating),
      class = "bad_argument"
    )
  }
  steps <- check_count(iterations, "iterations", least = 0, most = 1e6)
  ipm <- if (inherits(model, "ipmr_ipm")) model else make_ipm(model, iterate = FALSE)
  extinction_table(ipm, from, steps)
}

extinction_table <- function(ipm, from, steps) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  chain <- with_breeding(markov_chain(ipm, "extinction_risk"))
  columns <- follow_lives(chain, from, steps = steps)
  chain_table(chain, list(time = 0:steps), named_columns(columns, "probability"), "extinction")
}
