#' Find a mesh that is fine enough
#'
#' Solves the model on finer and finer meshes until the limit of its growth rate is known, and gives the coarsest of
#' them that is within `tol` of that limit. The bounds of the domains stay as they are: [check_ipm()] says whether they
#' are wide enough.
#'
#' Where a comparison such as `z_1 > 10` makes a vital rate jump, the number of cells is chosen to put an edge at the
#' jump, so a mesh with a few more cells may be worse. If the growth rate does not settle before the kernels take about
#' half a gigabyte, `refine_mesh()` stops with an error that gives the tolerance it can meet.
#'
#' @inheritParams check_ipm
#' @inheritSection check_ipm Which growth rate
#' @param tol The largest error in the growth rate to allow.
#' @returns The `proto_ipm` on that mesh, with its starting vectors rebinned as by [update.proto_ipm()]. A model that is
#'   fine enough keeps its mesh.
#' @examples
#' coarse <- update(example_proto_ipm(), domains = list(z = c(-3.5, 7, 6)))
#' lambda(make_ipm(refine_mesh(coarse)))
#' @export
refine_mesh <- function(model, tol = 1e-6, iterations = NULL, kernel_seq = NULL) {
  check_tolerance(tol)
  trials <- new_trials(model, iterations, kernel_seq)
  if (length(trials$domains) == 0L) {
    return(update(trials$proto))
  }
  survey <- survey_model(trials)
  if (!is.null(survey$tie)) {
    abort_ipm(
      c("The mesh cannot be changed, since {survey$tie$reason}.", i = survey$tie$advice),
      class = "fixed_mesh"
    )
  }
  is_enough <- function(ladder) all(ladder$doubt <= tol / 4) && !is.na(first_rung_within(ladder, tol))
  ladder <- climb_meshes(trials, survey, is_enough, budget = 6e7, window = 4L)
  if (!ladder$is_settled) {
    abort_unsettled_mesh(ladder, tol)
  }
  rung <- first_rung_within(ladder, tol)
  update(trials$proto, domains = if (rung != ladder$own) ladder$domains[[rung]])
}

abort_unsettled_mesh <- function(ladder, tol) {
  last <- length(ladder$rates)
  cells <- max(domain_cells(ladder$domains[[last]]))
  if (!is.null(ladder$failure)) {
    abort_ipm(c("The model cannot be built on more than {cells} cells.", x = "{ladder$failure}"), class = "fixed_mesh")
  }
  reached <- max(4 * ladder$doubt, abs(ladder$rates[[last]] - ladder$limit) + ladder$doubt)
  abort_ipm(
    c(
      "The growth rate has not settled to within {tol} at {cells} cells, and a finer mesh would be too large.",
      i = if (reached < 0.1) "A {.arg tol} of about {signif(1.5 * reached, 1)} can be met.",
      i = "A rate that jumps, or a density that is very narrow or has a sharp edge, converges slowly. Try another
           {.arg int_rule}.",
      i = if (reached >= 0.1 && ladder$is_resolved) "Check that each density is multiplied by the cell width once."
    ),
    class = "not_converged"
  )
}
