#' The mean and the variance of a trait over time
#'
#' Follows a trait through the steps of a run: a breeding value as it evolves, or size as the population settles. The
#' moments are over all individuals that have the trait and are not under way in a delay, at the midpoints of its cells:
#' \deqn{\bar g = \sum_i g_i n_i / \sum_i n_i, \qquad V = \sum_i (g_i - \bar g)^2 n_i / \sum_i n_i.}{
#' mean = sum(g * n) / sum(n), and variance = sum((g - mean)^2 * n) / sum(n).}
#'
#' For many replicates, give [simulate()][simulate.proto_ipm] a record such as
#' `list(mean = sum(g * n_g_t) / sum(n_g_t))`.
#'
#' @param ipm The result of [make_ipm()], iterated.
#' @param trait The name of a trait, or its names in several stages. By default that of [define_inheritance()], or the
#'   model's only one.
#' @param x The result of `trait_moments()`.
#' @param ... Passed to [graphics::plot.default()].
#' @returns A table with the columns `time` (from 0), `size`, `mean` and `variance`, and one for any parameter set,
#'   species or patch. The moments are NA where no individual is left. `plot()` draws both, and gives `x` invisibly.
#' @references Lande, R. (1976) Natural selection and random genetic drift in phenotypic evolution. *Evolution* 30,
#'   314-334.
#' @examples
#' moments <- trait_moments(make_ipm(example_proto_ipm(), iterations = 20))
#' head(moments)
#' plot(moments)
#' @export
trait_moments <- function(ipm, trait = NULL) {
  check_built(ipm, "trait_moments")
  if (!isTRUE(attr(ipm, "iterated")) || identical(attr(ipm, "run")$direction, "left")) {
    abort_wrong_model("trait_moments", "a model that was not projected forward", "Keep {.fn make_ipm}'s defaults.")
  }
  layout <- model_layout(ipm)
  trait <- followed_trait(trait %||% attr(ipm$proto_ipm, "inheritance")$trait, layout)
  values <- lapply(layout$states$trait_name, function(state) {
    coordinates <- state_coordinates(layout, state)
    unlist(coordinates[names(coordinates) %in% trait], use.names = FALSE)
  })
  states <- which(lengths(values) > 0L & is_counted(layout))
  labels <- lapply(layout$states[intersect(c("species", "patch"), names(layout$states))], `[`, states)
  labels <- labels[lengths(labels) > 0L]
  keys <- do.call(paste, c(list(character(length(states))), labels))
  groups <- unname(split(seq_along(states), match(keys, keys)))
  parts <- lapply(layout$vectors, function(vectors) {
    each <- lapply(groups, function(own) {
      moments <- moments_by_step(do.call(rbind, ipm$pop_state[vectors[states[own]]]), unlist(values[states[own]]))
      c(lapply(labels, function(label) rep(label[own[1L]], length(moments$time))), moments)
    })
    do.call(Map, c(list(c), each))
  })
  names(parts) <- if (length(parts) > 1L) layout$levels
  stacked_table(parts, ipm, "trait_moments", c(names(labels), "time"), trait = trait[1L])
}

followed_trait <- function(trait, layout) {
  traits <- names(trait_meshes(layout))
  if (!is.character(trait %||% traits) || length(trait) == 0L && length(traits) != 1L) {
    abort_ipm("{.arg trait} must name one of the model's traits: {.var {traits}}.", class = "bad_argument")
  }
  check_known_names(trait, traits, "trait")
  check_one_breeding_value(trait, layout)
  trait %||% traits
}

# `counts` has a row for each of the `values`, and a column for each step.
moments_by_step <- function(counts, values) {
  size <- colSums(counts)
  shares <- counts / rep(ifelse(size > 0, size, NA), each = length(values))
  mean <- colSums(values * shares)
  list(time = seq_along(size) - 1L, size = size, mean = mean, variance = colSums(outer(values, mean, "-")^2 * shares))
}
