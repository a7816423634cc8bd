# At an equilibrium, the kernel has a dominant eigenvalue of one, and the population is its eigenvector. Newton's method
# is applied to those two conditions rather than to `n = K(n) n`. Extinction is then no solution to fall into, and the
# Jacobian is the identity but for one rank for each sum over the population, however slow the life cycle.

# The sizes that are searched. Models count anything from individuals per square millimetre to cells per lake.
searched_sizes <- function(per_decade) 10^seq(-9, 15, by = 1 / per_decade)

# Stands for zero, at which a ratio such as that of the sexes has no value.
vanishing_size <- 1e-30

# The population in which some components have their stable structure and, if `sized`, a growth rate of one. NULL if
# Newton's method finds none from here.
solve_structure <- function(map, population, which, sized, ...) {
  cells <- lapply(map$components[which], `[[`, "cells")
  owner <- rep(seq_along(which), lengths(cells))
  cells <- unlist(cells)
  sizes <- component_sizes(map, population)[which]
  shares <- seq_along(cells)
  unpack <- function(x) {
    totals <- if (sized) sizes * exp(x[-shares]) else sizes
    replace(population, cells, pmax(x[shares], 0) * totals[owner])
  }
  residual <- function(x) {
    pairs <- component_pairs(map, unpack(x), which)
    if (isTRUE(all(pairs$rates > 0))) c(unlist(pairs$structures) - x[shares], if (sized) log(pairs$rates)) else x * NA
  }
  x <- newton_zero(residual, c(population[cells] / sizes[owner], if (sized) numeric(length(which))), ...)
  if (!is.null(x)) unpack(x)
}

# One component at a given size, with the structure that its kernel has there: the `population`, and its `log_rate`,
# which is NA where there is none.
at_size <- function(map, population, component, size) {
  cells <- map$components[[component]]$cells
  population[cells] <- population[cells] * (size / sum(population[cells]))
  earlier <- NA_real_
  # Unless the growth rate depends strongly on the structure, the eigenvector soon converges by itself.
  for (attempt in 1:5) {
    pair <- component_pairs(map, population, component)
    rate <- log(pair$rates)
    if (!is.finite(rate)) {
      break
    }
    has_converged <- is_near(pair$structures[[1L]], population[cells] / size, 1e-5) || is_sign_clear(rate, earlier)
    population[cells] <- pair$structures[[1L]] * size
    if (has_converged) {
      break
    }
    earlier <- rate
    if (attempt == 4L) {
      from <- function(start) solve_structure(map, start, component, sized = FALSE, tolerance = 1e-6, iterations = 12L)
      solved <- from(population) %||% from(relaxed(map, population, cells))
      if (is.null(solved)) {
        return(list(size = size, population = population, log_rate = NA_real_, is_unsolved = TRUE))
      }
      population <- solved
    }
  }
  list(size = size, population = population, log_rate = rate)
}

# Where crowding comes from a few large individuals, eigenvectors overshoot one another. The model's own steps, damped
# and held at one size, come near enough for Newton's method.
relaxed <- function(map, population, cells) {
  size <- sum(population[cells])
  for (step in 1:100) {
    after <- tried_step(map, population)[cells]
    if (!isTRUE(sum(after) > 0 && is.finite(sum(after)))) {
      break
    }
    population[cells] <- (population[cells] + after * (size / sum(after))) / 2
  }
  population
}

# The search needs only to know whether the population grows.
is_sign_clear <- function(rate, earlier) {
  isTRUE(abs(rate - earlier) < 0.01 * abs(rate) || min(c(rate, earlier) * sign(rate)) > 2)
}

profile_column <- function(points, name) {
  vapply(points, `[[`, 0, name)
}

# `at_size()` over these sizes, and at the top of any hump that may hide two equilibria between them.
growth_profile <- function(map, population, component, sizes) {
  points <- list()
  visit <- function(size) {
    point <- at_size(map, population, component, size)
    points[[length(points) + 1L]] <<- point
    if (is.finite(point$log_rate)) {
      population <<- point$population
    }
    point$log_rate
  }
  rates <- rep(NA_real_, length(sizes))
  for (i in seq_along(sizes)) {
    rates[i] <- visit(sizes[i])
    if (is_past_decline(points)) {
      break
    }
  }
  # Where the model gives out, the population may yet stop growing just before.
  for (edge in which(rates[-length(rates)] > 0 & !is.finite(rates[-1L]))) {
    approach_edge(visit, sizes[edge], sizes[edge + 1L])
  }
  for (top in hidden_humps(rates)) {
    nearness <- function(log_size) max(-sign(rates[top]) * visit(exp(log_size)), -1e3, na.rm = TRUE)
    stats::optimize(nearness, log(sizes[top + c(-1L, 1L)]), maximum = TRUE, tol = 1e-3)
  }
  points[order(profile_column(points, "size"))]
}

# Far into decline, crowding can be so sharp that no structure is found. It only gets sharper.
is_past_decline <- function(points) {
  last <- length(points)
  isTRUE(points[[last]]$is_unsolved) && last > 2L &&
    isTRUE(points[[last - 1L]]$log_rate < min(points[[last - 2L]]$log_rate, 0))
}

approach_edge <- function(visit, growing, failing) {
  for (halving in 1:30) {
    size <- sqrt(growing * failing)
    rate <- visit(size)
    if (isTRUE(rate > 0)) growing <- size else if (is.finite(rate)) break else failing <- size
  }
}

# The points that are near zero, and nearer than both their neighbours, on the same side of it.
hidden_humps <- function(rates) {
  inner <- seq(2L, length(rates) - 1L)
  is_further <- function(shift) {
    is.na(rates[inner + shift]) | sign(rates[inner]) * (rates[inner + shift] - rates[inner]) > 1e-4
  }
  inner[which(abs(rates[inner]) < 2 & is_further(-1L) & is_further(1L))]
}

# The equilibria of one component among the others as they are: the `populations`, smallest first; the `profile`; the
# population in which it is `rare`; and its `fate` if it has none.
component_equilibria <- function(map, population, component) {
  points <- growth_profile(map, population, component, searched_sizes(2))
  if (!any(profile_column(points, "log_rate") > 0, na.rm = TRUE)) {
    # Look more closely before saying that it must die out.
    points <- growth_profile(map, population, component, searched_sizes(10))
  }
  profile <- list(size = profile_column(points, "size"), log_rate = profile_column(points, "log_rate"))
  signs <- profile$log_rate > 0
  crossings <- which(signs[-1L] != signs[-length(signs)])
  found <- lapply(crossings, function(left) equilibrium_between(map, component, points[[left]], points[[left + 1L]]))
  is_unsolved <- vapply(points, function(point) isTRUE(point$is_unsolved), NA)
  is_lost <- any(lengths(found) == 0L) || all(is.na(signs)) || (any(is_unsolved) && all(signs, na.rm = TRUE))
  fate <- if (is_lost) "lost" else if (any(signs, na.rm = TRUE)) "grows" else "dies"
  rare <- at_size(map, points[[1L]]$population, component, vanishing_size)$population
  list(populations = found[lengths(found) > 0L], profile = profile, fate = fate, rare = rare)
}

# Newton's method, from ever narrower brackets until it stays within one.
equilibrium_between <- function(map, component, left, right) {
  for (halving in 1:20) {
    middle <- at_size(map, left$population, component, sqrt(left$size * right$size))
    found <- if (halving %% 3L == 1L) solve_structure(map, middle$population, component, sized = TRUE)
    size <- if (!is.null(found)) component_sizes(map, found)[component]
    if (isTRUE(size >= left$size * (1 - 1e-6) & size <= right$size * (1 + 1e-6))) {
      return(found)
    }
    if (identical(middle$log_rate > 0, left$log_rate > 0)) left <- middle else right <- middle
  }
  NULL
}

# Each component in turn finds its equilibrium among the others, and then all that live are solved together. Each takes
# its largest, or else the nearest to its size in `near`. Gives the `population`, `is_alive`, and the `searches`.
search_equilibrium <- function(map, start, near = NULL) {
  population <- start
  for (round in seq_len(if (length(map$components) == 1L) 1L else 25L)) {
    state <- search_round(map, population, near)
    population <- state$population
    # A predator has no equilibrium among fixed prey, though the two have one together.
    together <- if (round == 1L && length(map$components) > 1L) coexistence(map, state, start)
    solved <- together %||% uninvadable_state(map, state)
    if (!is.null(solved)) {
      return(solved)
    }
  }
  abort_no_equilibrium(state)
}

search_round <- function(map, population, near) {
  searches <- list()
  for (component in seq_along(map$components)) {
    search <- component_equilibria(map, population, component)
    search$sizes <- vapply(search$populations, function(found) component_sizes(map, found)[component], 0)
    if (length(search$sizes) > 0L) {
      chosen <- if (is.null(near)) length(search$sizes) else which.min(abs(log(search$sizes / near[component])))
      population <- search$populations[[chosen]]
    } else if (search$fate == "dies") {
      population <- search$rare
    }
    searches[[component]] <- search
  }
  list(population = population, searches = searches, is_alive = lengths(lapply(searches, `[[`, "sizes")) > 0L)
}

coexistence <- function(map, state, start) {
  lacking <- unlist(lapply(map$components[!state$is_alive], `[[`, "cells"))
  restocked <- replace(state$population, lacking, start[lacking])
  population <- solve_structure(map, restocked, seq_along(map$components), sized = TRUE)
  if (!is.null(population) && all(component_sizes(map, population) > min(searched_sizes(1)))) {
    list(population = population, searches = state$searches, is_alive = rep(TRUE, length(map$components)))
  }
}

# NULL unless the living are at equilibrium and the others cannot invade them.
uninvadable_state <- function(map, state) {
  dead <- which(!state$is_alive)
  if (any(vapply(state$searches[dead], `[[`, "", "fate") != "dies")) {
    return(NULL)
  }
  if (length(map$components) == 1L || !any(state$is_alive)) {
    return(state)
  }
  population <- solve_structure(map, state$population, which(state$is_alive), sized = TRUE)
  if (!is.null(population) && isTRUE(all(component_pairs(map, population, dead)$rates <= 1))) {
    replace(state, "population", list(population))
  }
}

abort_no_equilibrium <- function(state) {
  fates <- vapply(state$searches[!state$is_alive], `[[`, "", "fate")
  if (length(fates) > 0L && all(fates != "lost") && any(fates == "grows")) {
    abort_ipm(
      c(
        "There is no equilibrium: the population grows at every size, up to 1e15, at which the model can be built.",
        i = "Check that crowding lowers a vital rate, and by enough."
      ),
      class = "no_equilibrium"
    )
  }
  abort_ipm(
    c(
      "Newton's method found no equilibrium.",
      i = "A vital rate that jumps with density can leave none. Try another start in {.arg from}, or {.fn simulate}."
    ),
    class = "not_converged"
  )
}

# The stable structure of a model that depends on frequencies alone, each component summing to one.
search_structure <- function(map, start) {
  population <- start
  all <- seq_along(map$components)
  for (component in all) {
    population <- at_size(map, population, component, 1)$population
  }
  population <- solve_structure(map, population, all, sized = FALSE) %||% abort_no_equilibrium(list(is_alive = TRUE))
  list(population = population, is_alive = rep(TRUE, length(all)))
}

# The leading eigenvalue of the Jacobian of one step, over the cells of some components. If `is_scaled`, it is that
# of the step that scales each component back to one.
jacobian_eigenvalue <- function(map, population, which, is_scaled) {
  components <- map$components[which]
  cells <- unlist(lapply(components, `[[`, "cells"))
  owner <- rep(seq_along(which), lengths(lapply(components, `[[`, "cells")))
  sizes <- component_sizes(map, population)[which][owner]
  # As for the damping ratio, this scaling keeps the eigenvalues from being sensitive to rounding.
  values <- unlist(lapply(map$step(population)$operators[which], function(own) dominant_pairs(own, "left")$vectors))
  floored <- function(x) pmax(x, 1e-8 * max(x))
  scales <- sizes * sqrt(floored(population[cells] / sizes) / floored(values))
  advance <- function(change) {
    after <- tried_step(map, replace(population, cells, population[cells] + change))[cells]
    if (is_scaled) after / rowsum(after, owner)[owner] else after
  }
  times <- function(x) {
    change <- x * scales
    step <- 1e-5 / sum(abs(change) / sizes)
    (advance(step * change) - advance(-step * change)) / (2 * step * scales)
  }
  leading_eigenvalue(times, length(cells))
}
