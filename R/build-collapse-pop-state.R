#' Sum the population over classes of size
#'
#' Adds up the projected population over ranges of size, such as small and large individuals, at the steps that you
#' choose. If the model was built with `normalize_pop_size = TRUE`, the sums are shares and not numbers.
#'
#' @param ipm The result of [make_ipm()].
#' @param time_step Columns of `ipm$pop_state`: 1 is the start, and 2 is after one step.
#' @param ... Named conditions on one state each, such as `small = z < 2`. In a model of age and size the sum is over
#'   all ages, unless the condition also uses `age`. The bare name of a discrete state selects that state.
#' @returns A list with a vector for each condition, and in it a sum for each of `time_step`. A deterministic model with
#'   parameter sets gives a vector for each set, named like `small_2004`.
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' collapse_pop_state(ipm, time_step = c(1, 51), small = z < 2, large = z >= 2)
#' @export
collapse_pop_state <- function(ipm, time_step, ...) {
  check_built(ipm, "collapse_pop_state")
  columns <- nrow(step_rates(ipm)) + 1L
  if (!is.numeric(required(time_step)) || !all(check_length(time_step, "time_step") %in% seq_len(columns))) {
    abort_ipm("{.arg time_step} must be whole numbers from 1 to {columns}.", class = "bad_argument")
  }
  layout <- model_layout(ipm)
  conditions <- check_named(rlang::enquos(...), "The conditions")
  sums <- lapply(seq_along(conditions), function(i) {
    cells <- selected_cells(conditions[[i]], names(conditions)[i], layout)
    totals <- lapply(layout$populations, function(states) {
      sum_cells <- function(n, own) colSums(n[own, time_step, drop = FALSE])
      Reduce(`+`, Map(sum_cells, ipm$pop_state[paste0("n_", states)], cells))
    })
    stats::setNames(totals, paste0(names(conditions)[i], if (length(totals) > 1L) paste0("_", layout$levels)))
  })
  as.list(unlist(sums, recursive = FALSE))
}

# For each state, the cells that meet a condition.
selected_cells <- function(condition, name, layout) {
  states <- layout$states
  expr <- rlang::quo_squash(condition)
  is_named <- function(state) any(strsplit(state, ":", fixed = TRUE)[[1L]] %in% code_names(list(expr))$variables)
  trait <- Filter(is_named, unique(states$trait_name))
  points <- state_coordinates(layout, trait[1L])
  if (length(trait) != 1L || (length(points) == 0L && !is.symbol(expr))) {
    abort_ipm(
      c(
        "{.arg {name}} must be a condition on one continuous state, or the name of a discrete state.",
        i = "The states are {.var {unique(states$trait_name)}}."
      ),
      class = "bad_condition"
    )
  }
  variables <- if (length(points) > 0L) points else stats::setNames(list(TRUE), trait)
  Map(replace(states$trait_name, !is_counted(layout), ""), states$age, states$cells, f = function(own, age, cells) {
    values <- c(variables, if (!is.na(age)) list(age = as.numeric(age)))
    is_met <- if (own == trait) rlang::eval_tidy(condition, values) else logical(cells)
    if (!is.logical(is_met) || length(is_met) != cells || anyNA(is_met)) {
      abort_ipm("{.arg {name}} must be {.code TRUE} or {.code FALSE} at each mesh point.", class = "bad_condition")
    }
    which(is_met)
  })
}
