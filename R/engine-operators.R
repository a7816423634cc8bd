# A result's sub-kernels as the engine's analyses read them: the `kernels`, the `cells` of each state, and a set of
# `links` for each projection.

ipm_operators <- function(ipm, layout = model_layout(ipm)) {
  list(kernels = stored_kernels(ipm, layout$kernels$name), cells = layout$states$cells, links = layout$links)
}

# A projection for each of some steps of a model that rebuilds its kernels. `levels` is the parameter set of each.
step_operators <- function(ipm, layout, steps, levels) {
  names <- layout$kernels$name
  links <- Map(function(links, earlier) {
    links$kernel <- links$kernel + earlier * length(names)
    links
  }, layout$links[levels], seq_along(steps) - 1L)
  kernels <- stored_kernels(ipm, step_kernel_names(names, steps, model_kind(ipm)))
  list(kernels = kernels, cells = layout$states$cells, links = links)
}

# Some projections, with only the kernels that their `links` use. The engine prepares every kernel that it is given.
select_operators <- function(operators, links) {
  used <- unique(unlist(lapply(links, `[[`, "kernel")))
  for (projection in seq_along(links)) {
    links[[projection]]$kernel <- match(links[[projection]]$kernel, used)
  }
  list(kernels = operators$kernels[used], cells = operators$cells, links = links)
}

matrix_operators <- function(matrix, name) {
  links <- list(list(kernel = 1L, from = 1L, to = 1L))
  list(kernels = stats::setNames(list(matrix), name), cells = nrow(matrix), links = links)
}

stored_kernels <- function(ipm, names) {
  kernels <- check_format(ipm)$sub_kernels
  if (identical(names(kernels), names)) {
    return(kernels)
  }
  positions <- match(names, names(kernels))
  if (anyNA(positions)) {
    abort_ipm(
      c(
        "The result does not hold the sub-kernel {.var {names[is.na(positions)][1]}}.",
        i = if (model_kind(ipm)$rebuilds) "Build the model with {.code return_sub_kernels = TRUE}."
      ),
      class = "missing_kernels"
    )
  }
  kernels[positions]
}

# The growth in each step, with a column for each population.
step_rates <- function(ipm) {
  check_iterated(ipm)
  rates <- ipm$pop_state[startsWith(names(ipm$pop_state), "lambda")]
  matrix(unlist(rates, use.names = FALSE), ncol = length(rates), dimnames = list(NULL, names(rates)))
}

# The parameter set of each step that a stochastic model took.
step_levels <- function(ipm, layout) {
  labels <- if (is.data.frame(ipm$env_seq)) ipm$env_seq$kernel_seq else ipm$env_seq
  steps <- nrow(step_rates(ipm))
  if (is.null(labels) || is_unset(labels)) {
    return(rep(1L, steps))
  }
  sequence_positions(level_labels(labels), layout$levels)[seq_len(steps)]
}

# The links of several projections, end to end.
joined_links <- function(links) {
  parts <- c("kernel", "from", "to", if (length(links) > 0L && is.factor(links[[1L]]$season)) "season")
  lapply(stats::setNames(nm = parts), function(part) unlist(lapply(links, `[[`, part)))
}

# The links of a projection for each season of each of these.
seasonal_links <- function(links) {
  of_step <- function(own) {
    if (is.null(own$season)) {
      return(list(own))
    }
    by_season <- unname(split(seq_along(own$season), own$season))
    lapply(by_season, function(rows) lapply(own[names(own) != "season"], `[`, rows))
  }
  unlist(lapply(unname(links), of_step), recursive = FALSE)
}

# One if the model has none. It may be `operators` or a layout.
season_count <- function(operators) {
  max(nlevels(operators$links[[1L]]$season), 1L)
}

# Anything with `operators` and a `sequence` of their steps, in which each season is now a step.
in_seasons <- function(run) {
  count <- season_count(run$operators)
  if (count > 1L) {
    run$operators$links <- seasonal_links(run$operators$links)
    run$sequence <- season_steps(run$sequence, count)
  }
  run
}

# The positions of the seasons of some steps.
season_steps <- function(steps, count) {
  rep((steps - 1L) * count, each = count) + seq_len(count)
}

# The links of several projections as one, each times its weight. With seasons, the kernels are summed season by season.
weighted_links <- function(links, weights) {
  c(joined_links(links), list(weight = rep_len(weights, length(links))[link_owners(links)]))
}

link_owners <- function(links) {
  rep(seq_along(links), vapply(links, function(own) length(own$kernel), 0L))
}

# The links of the sum of whole steps, each times its weight, and moved along by some states at each end.
summed_links <- function(links, weights, from = 0L, to = 0L) {
  summed <- weighted_links(links, weights)
  owners <- link_owners(links)
  from <- rep_len(from, length(links))[owners]
  to <- rep_len(to, length(links))[owners]
  if (!is.null(summed$season)) {
    is_earlier <- as.integer(summed$season) < nlevels(summed$season)
    summed$weight[is_earlier] <- 1
    to[is_earlier] <- from[is_earlier]
    summed$summand <- owners
  }
  replace(summed, c("from", "to"), list(summed$from + from, summed$to + to))
}

# The names that a rebuilding model gives to the kernels of some steps.
step_kernel_names <- function(names, steps, kind) {
  suffixes <- paste0("_it_", rep(steps, each = length(names)))
  paste0(names, suffixes, if (kind$name == "simple_dd_stoch_param") suffixes)
}
