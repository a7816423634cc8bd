# One step of a deterministic, density-dependent model, from any population. A population here is the vectors of all
# parameter sets, end to end. It is cut into the connected components of the life cycle: sets of states that
# exchange individuals. Two sexes are one component, and two competing species are two.

# Gives `work(map)`. The map has the `layout`, the `components`, and `step(population)`, which gives the population
# `after` one step and the `operators` of each component.
with_population_map <- function(proto, work, spec = NULL) {
  run <- new_run(proto, model_kind(proto), globalenv())
  on.exit(close_session(run$session))
  open_run(run, spec)
  layout <- run$layout
  components <- model_components(layout)
  sets <- rep(seq_along(layout$populations), each = sum(layout$states$cells))
  settings <- list(steps = 1L, normalise = FALSE, direction = "right", keep_kernels = TRUE, keep_envs = FALSE)
  step <- function(population) {
    check_interrupt()
    run$scope <- NULL
    starts <- if (length(layout$populations) == 1L) list(population) else unname(split(population, sets))
    outcome <- take_steps(run, settings, starts, NULL)
    kernels <- stats::setNames(outcome$kernels, layout$kernels$name)
    list(
      after = unlist(lapply(outcome$history, function(set) lapply(set$states, function(state) state[, 2L]))),
      operators = lapply(components, function(own) {
        list(kernels = kernels[own$kernels], cells = own$sizes, links = own$links)
      })
    )
  }
  suppressWarnings(work(list(layout = layout, components = components, sets = sets, step = step)))
}

# Each has its parameter `set`, the `sizes` of its states, its `cells` in the population, and the `links` among its own
# states by its own `kernels`.
model_components <- function(layout) {
  states <- layout$states
  of_set <- function(links, set) {
    lapply(unname(split(seq_along(states$cells), joined_states(links, length(states$cells)))), function(own) {
      is_own <- links$from %in% own
      kernels <- unique(links$kernel[is_own])
      first <- (set - 1L) * sum(states$cells) + states$offset[own] + 1L
      list(
        set = set, sizes = states$cells[own], cells = sequence(states$cells[own], first), kernels = kernels,
        links = list(list(
          kernel = match(links$kernel[is_own], kernels),
          from = match(links$from[is_own], own), to = match(links$to[is_own], own)
        ))
      )
    })
  }
  unlist(Map(of_set, layout$links, seq_along(layout$links)), recursive = FALSE)
}

# For each state, the first of those that it is joined to, in either direction.
joined_states <- function(links, count) {
  group <- seq_len(count)
  for (link in seq_along(links$from)) {
    ends <- group[c(links$from[link], links$to[link])]
    group[group == max(ends)] <- min(ends)
  }
  group
}

# For some components, the growth `rates` and the stable `structures` of their kernels at this population. The rates are
# NA where the model cannot be built, as a rate that is linear in density cannot be at every size.
component_pairs <- function(map, population, which) {
  tryCatch(
    {
      pairs <- lapply(map$step(population)$operators[which], dominant_pairs, "right")
      list(rates = vapply(pairs, `[[`, 0, "values"), structures = lapply(pairs, function(pair) pair$vectors[[1L]]))
    },
    ipmrs_error = function(error) list(rates = rep(NA_real_, length(which)))
  )
}

component_sizes <- function(map, population) {
  vapply(map$components, function(component) sum(population[component$cells]), 0)
}

is_near <- function(values, reference, tolerance = 1e-10) {
  isTRUE(sum(abs(values - reference)) <= tolerance * sum(abs(reference)))
}

# The step, or NA where the model cannot be built.
tried_step <- function(map, population) {
  tryCatch(map$step(population)$after, ipmrs_error = function(error) population * NA_real_)
}

# Whether only the shares of the population matter. Every size is tried, since crowding may act at only a few.
is_frequency_dependent <- function(map, population) {
  population <- population / sum(population)
  after <- tried_step(map, population)
  for (scale in c(1e3, searched_sizes(10))) {
    if (!is_near(tried_step(map, population * scale) / scale, after, 1e-12)) {
      return(FALSE)
    }
  }
  TRUE
}

# The parameter sets in groups whose dynamics can be studied apart: each alone, or else all together.
independent_sets <- function(map, population) {
  sets <- unique(map$sets)
  if (length(sets) == 1L) {
    return(list(sets))
  }
  after <- map$step(population)$after
  leaves_others <- function(set) {
    is_own <- map$sets == set
    moved <- population * (1 - is_own * (2 + sin(seq_along(population))) / 10)
    identical(tried_step(map, moved)[!is_own], after[!is_own])
  }
  if (all(vapply(sets, leaves_others, NA))) as.list(sets) else list(sets)
}

depends_on_time <- function(proto) {
  length(environment_exprs(proto)) > 0L || "time" %in% model_reads(proto)$kind
}
