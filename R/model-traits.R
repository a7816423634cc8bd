#' Several traits on one individual
#'
#' A state named `"x:q"` in [define_impl()] gives each individual both traits, such as size and quality. It can have
#' more, as in `"x:q:r"`, and indices or an age after the last.
#'
#' * [define_domains()] takes a domain for each trait.
#' * Expressions use `x_1`, `x_2`, `q_1`, `q_2`, `d_x` and `d_q`. A simple model multiplies its formulas by both widths.
#'   In a general model, write `* d_x * d_q`.
#' * The state's cells are all combinations, with the first trait varying fastest. Its starting vector,
#'   `` `n_x:q` ``, has a value for each, or is a matrix with a row for each cell of `x`. A density-dependent model
#'   reads it as `` `n_x:q_t` ``, and `sum()` of a vital rate runs over all these cells.
#' * Every integration rule applies to all the traits. A correction for [eviction] works on the trait that its density
#'   is over, and [rescale_columns()] also takes a joint density.
#' * [check_ipm()] and [refine_mesh()] refine and widen all the traits together.
#'
#' Where each term of a kernel is a product with a factor for each next trait, the full matrix is never formed. A factor
#' may depend on all the traits now. Any other kernel, such as one in which the mean of `q_2` depends on `x_2`, is right
#' too, but takes up to the memory of its matrix. So do `ipm$sub_kernels` once they are read, and calls that are left to
#' R (see [explain_ipm()]).
#'
#' @section Results:
#' [right_ev()] and [left_ev()] give an array with a dimension for each trait, and a last one for the steps of a
#' stochastic model. `summary()` gives their margins, which are sums over the other traits, averaged over any steps.
#' `plot()` draws the margins and a map of the first two traits.
#'
#' Tables by size have a column for each trait, and plot as maps. The threshold of [passage_time()] names its trait, as
#' in `c(x = 4)`. The plot of [kernel_elasticity()] has a panel for each trait, summed over the others; that of
#' [kernel_sensitivity()] is averaged over them.
#'
#' @section Limits:
#' A trait belongs to one state. The rule `"b2b"` evaluates a kernel at every combination of the traits' nodes, of which
#' there may be 200, so lower `nodes` in [define_impl()]. Neither it nor `"cdf"` takes a call in the traits that is left
#' to R on the whole grid.
#'
#' @param x,object The result of [right_ev()] or [left_ev()].
#' @param vector The name of the element to draw. By default the first that has several traits.
#' @param ... Passed to [graphics::image()] by `plot()`, and otherwise ignored.
#' @returns `summary()` gives a table with the columns `vector`, `trait`, `value` and `margin`. `plot()` gives `x`,
#'   invisibly.
#' @references Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*,
#'   chapter 6. Springer.
#' @examples
#' ipm <- init_ipm("simple", "di", "det") %>%
#'   define_kernel(
#'     "P", plogis(x_1 - 1) * growth * quality, "CC",
#'     growth = dnorm(x_2, 1 + q_1 + 0.7 * x_1, 0.3), quality = dnorm(q_2, 0.5 * q_1, 0.5),
#'     states = list(c("x", "q"))
#'   ) %>%
#'   define_kernel(
#'     "F", 0.75 * plogis(x_1 - 1) * dnorm(x_2, 0.8 + 0.2 * x_1, 0.35) * dnorm(q_2, 0, 0.5), "CC",
#'     states = list(c("x", "q"))
#'   ) %>%
#'   define_impl(make_impl_args_list(
#'     c("P", "F"), rep("midpoint", 2), rep("x:q", 2), rep("x:q", 2)
#'   )) %>%
#'   define_domains(x = c(-1, 7, 40), q = c(-2.5, 2.5, 20)) %>%
#'   define_pop_state(`n_x:q` = matrix(1, 40, 20)) %>%
#'   make_ipm()
#' lambda(ipm)
#' summary(right_ev(ipm))
#' plot(right_ev(ipm))
#' plot(life_expectancy(ipm), "mean")
#' @name several_traits
NULL

# The mesh of each trait of a state variable: one, several, or none for a discrete state.
state_traits <- function(layout, state) {
  mesh <- layout$meshes[[state]]
  mesh$traits %||% if (!is.null(mesh)) stats::setNames(list(mesh), state)
}

# The mesh of each continuous trait of a model.
trait_meshes <- function(layout) {
  c(list(), do.call(c, lapply(names(layout$meshes), state_traits, layout = layout)))
}

# The state variables that have several traits.
joint_states <- function(layout) {
  grep(":", intersect(names(layout$meshes), layout$states$trait_name), fixed = TRUE, value = TRUE)
}

# The cells of each trait, or NULL unless the state has several.
trait_shape <- function(layout, state) {
  unlist(lapply(layout$meshes[[state]]$traits, function(mesh) length(mesh$points)))
}

# The value of each trait in each cell of the state.
state_coordinates <- function(layout, state) {
  points <- lapply(state_traits(layout, state), `[[`, "points")
  if (length(points) > 1L) c(expand.grid(points, KEEP.OUT.ATTRS = FALSE)) else points
}

# Adds a column for each trait of the states that have several. It is NA in the cells of other states.
with_trait_columns <- function(columns, layout) {
  owners <- rep(layout$states$trait_name, layout$states$cells)
  for (state in joint_states(layout)) {
    coordinates <- state_coordinates(layout, state)
    columns$z[owners == state] <- NA_real_
    for (trait in names(coordinates)) {
      values <- columns[[trait]] %||% rep(NA_real_, length(owners))
      columns[[trait]] <- replace(values, owners == state, coordinates[[trait]])
    }
  }
  columns
}

joint_trait_names <- function(layout) {
  unlist(strsplit(joint_states(layout), ":", fixed = TRUE))
}

check_single_traits <- function(layout, what, instead) {
  state <- joint_states(layout)
  if (length(state) > 0L) {
    abort_ipm(
      c("{what} cannot work on {.var {state[1]}}, which has several traits.", i = instead),
      class = "several_traits"
    )
  }
}

# Domains named by state, with one for each trait in place of that of a state with several.
domains_by_trait <- function(ends) {
  parts <- strsplit(as.character(names(ends)), ":", fixed = TRUE)
  cut <- function(traits, bounds) lapply(seq_along(traits), function(i) bounds[3L * i - 2:0])
  stats::setNames(c(list(), unlist(Map(cut, parts, unname(ends)), recursive = FALSE)), unlist(parts))
}

# A transposed matrix has the right length, and would put its values in the wrong cells.
check_start_shape <- function(values, shape, state) {
  if (length(shape) > 0L && sum(dim(values) > 1L) > 1L && !identical(unname(dim(values)), unname(shape))) {
    sizes <- vapply(list(dim(values), shape), paste, "", collapse = " by ")
    abort_ipm(
      c(
        "{.var n_{state}} is {sizes[1]}, but its mesh is {sizes[2]}.",
        i = "Give it a dimension for each of {.var {names(shape)}}, in that order."
      ),
      class = "bad_pop_state"
    )
  }
}

# Takes a state's `values` to other meshes by `move(values, mesh, new_mesh)`, trait by trait. Each turn changes the
# first dimension, and moves it to the end.
along_traits <- function(values, mesh, new_mesh, move) {
  old <- mesh$traits %||% list(mesh)
  new <- new_mesh$traits %||% list(new_mesh)
  for (trait in seq_along(old)) {
    values <- t(apply(matrix(values, length(old[[trait]]$points)), 2L, move, old[[trait]], new[[trait]]))
  }
  as.vector(values)
}

# `edges` and `new_edges` have those of each trait.
rebin_traits <- function(counts, edges, new_edges) {
  as_mesh <- function(edges) list(traits = lapply(edges, function(own) list(edges = own, points = own[-1L])))
  move <- function(counts, old, new) rebin(counts, old$edges, new$edges)
  along_traits(counts, as_mesh(edges), as_mesh(new_edges), move)
}

# The state variable that each trait belongs to.
trait_states <- function(layout) {
  traits <- lapply(names(layout$meshes), function(state) names(state_traits(layout, state)))
  stats::setNames(rep(as.character(names(layout$meshes)), lengths(traits)), unlist(traits))
}

# From a value for each cell of a trait's state, one for each cell of the trait.
over_other_traits <- function(values, layout, trait, summarise = sum) {
  coordinates <- state_coordinates(layout, trait_states(layout)[[trait]])
  if (length(coordinates) == 1L) {
    return(values)
  }
  as.vector(tapply(values, match(coordinates[[trait]], unique(coordinates[[trait]])), summarise))
}

# Gives the parts of an eigenvector a dimension for each trait.
with_trait_dimensions <- function(parts, layout) {
  states <- rep_len(layout$states$trait_name, length(parts))
  is_joint <- states %in% joint_states(layout)
  if (!any(is_joint)) {
    return(parts)
  }
  points <- lapply(states[is_joint], function(state) lapply(state_traits(layout, state), `[[`, "points"))
  parts[is_joint] <- Map(parts[is_joint], points, f = function(values, own) {
    labels <- c(lapply(own, as.character), if (is.matrix(values)) list(step = NULL))
    array(values, unname(c(lengths(own), ncol(values))), labels)
  })
  points <- stats::setNames(points, names(parts)[is_joint])
  structure(parts, class = c("ipmrs_trait_vectors", class(parts)), points = points, ipmrs_format = format_version)
}

# The sums over all but some traits, averaged over any steps.
vector_margin <- function(vectors, name, traits) {
  cells <- prod(lengths(attr(vectors, "points")[[name]]))
  unname(apply(vectors[[name]], traits, sum)) * cells / length(vectors[[name]])
}

#' @rdname several_traits
#' @export
summary.ipmrs_trait_vectors <- function(object, ...) {
  points <- attr(check_format(object), "points")
  margins <- Map(names(points), points, f = function(name, own) {
    list(
      vector = rep(name, sum(lengths(own))), trait = rep(names(own), lengths(own)), value = unlist(own),
      margin = unlist(lapply(seq_along(own), vector_margin, vectors = object, name = name))
    )
  })
  new_data_frame(lapply(do.call(Map, c(list(c), unname(margins))), unname))
}

# A smooth curve through the density. Steps, as from `rebin()`, would add an error of their own to a weighted sum.
carry_over <- function(counts, mesh, new_mesh) {
  points <- new_mesh$points
  density <- stats::splinefun(mesh$points, counts / mesh$widths, method = "monoH.FC")(points)
  moved <- pmax(density, 0) * new_mesh$widths * (points > mesh$lower & points < mesh$upper)
  if (sum(moved) > 0) moved * sum(counts) / sum(moved) else moved
}

rebin <- function(counts, edges, new_edges) {
  inner <- new_edges[-c(1L, length(new_edges))]
  below <- stats::approx(edges, c(0, cumsum(counts)), inner, rule = 2L)$y
  pmax(diff(c(0, below, sum(counts))), 0)
}
