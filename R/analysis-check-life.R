# The checks of `check_ipm()` that look at the vital rates. Each takes a `set_view()`, and gives rows.

check_row <- function(check, value, is_bad, advice, kernel = NA_character_, state = NA_character_) {
  is_bad <- !isFALSE(is_bad)
  list(list(
    check = check, kernel = kernel, value = as.double(value), status = if (is_bad) "warn" else "ok",
    advice = paste(advice, collapse = " "), state = state
  ))
}

life_rows <- function(view) {
  survivors <- Filter(function(link) link$is_survival, view$links)
  of_survival <- if (length(survivors) > 0L) {
    c(survival_row(view, survivors), immortality_row(view, survivors), growth_rows(view, survivors))
  } else {
    check_row("survival", NA, TRUE, "Not checked. Say which kernels reproduce with `define_life_cycle()`.")
  }
  c(of_survival, boundary_rows(view), unreachable_row(view))
}

# A cell of the population's vector, in words.
cell_in_words <- function(layout, cell) {
  state <- findInterval(cell - 1L, layout$states$offset)
  trait <- layout$states$trait_name[state]
  sizes <- vapply(state_coordinates(layout, trait), `[`, 0, cell - layout$states$offset[state])
  age <- layout$states$age[state]
  at <- paste("at", toString(sprintf("`%s` = %s", names(sizes), in_brief(sizes))))
  place <- if (length(sizes) == 0L) sprintf("in `%s`", trait) else at
  if (is.na(age)) place else paste(place, "and age", age)
}

chief_kernel <- function(links, cell) {
  links[[which.max(vapply(links, function(link) sum(link$mass[link$cells == cell]), 0))]]$name
}

survival_row <- function(view, links) {
  groups <- split(links, vapply(links, `[[`, 0L, "projection"))
  sums <- lapply(groups, sum_by_cell, view = view, value = function(link) link$mass)
  worst <- which.max(vapply(sums, max, 0))
  cell <- which.max(sums[[worst]])
  value <- sums[[worst]][cell]
  is_bad <- value > 1 + 1e-6
  fitted <- sum_by_cell(view, groups[[worst]], function(link) link$fitted)[cell]
  check_row("survival", value, is_bad, kernel = chief_kernel(groups[[worst]], cell), if (is_bad) {
    c(
      sprintf("Survival sums to %s %s.", in_brief(value, 7L), cell_in_words(view$layout, cell)),
      if (fitted <= 1 + 1e-6) {
        sprintf("The vital rates give %s, so the mesh is too coarse.", in_brief(fitted))
      } else {
        "Check the link function and the cell width, or name a kernel that reproduces in `define_life_cycle()`."
      }
    )
  })
}

immortality_row <- function(view, links) {
  survival <- sum_by_cell(view, links, function(link) link$fitted) * view$weight
  rarest <- order(view$stable)
  survival[rarest[cumsum(view$stable[rarest]) < 1e-4]] <- 0
  # A stage that all must leave, such as a seed that always germinates, is no refuge.
  staying <- Filter(function(link) link$from == link$to || link$is_within_trait, links)
  survival[sum_by_cell(view, staying, function(link) link$fitted) == 0] <- 0
  cell <- which.max(survival)
  is_bad <- survival[cell] > 0.999
  check_row("immortality", survival[cell], is_bad, kernel = chief_kernel(links, cell), if (is_bad) {
    sprintf(
      "Survival is %s %s, which the population reaches. Unless the data support that, cap it, or lifespans will be too
       long.",
      in_brief(survival[cell], 5L), cell_in_words(view$layout, cell)
    )
  })
}

growth_rows <- function(view, links) {
  links <- Filter(function(link) link$is_within_trait, links)
  by_state <- split(links, vapply(links, `[[`, "", "trait"))
  states <- trait_states(view$layout)
  states <- states[order(match(states, names(by_state)), na.last = NA)]
  rows <- Map(names(states), by_state[states], f = function(trait, links) {
    sizes <- state_coordinates(view$layout, links[[1L]]$trait)[[trait]]
    size <- max(sizes)
    top <- which(sizes == size)
    survivors <- vapply(links, function(link) sum(link$fitted[top]), 0)
    gain <- function(link) sum(link$fitted[top] * (link$traits[[trait]]$mean[top] - size), na.rm = TRUE)
    growth <- if (sum(survivors) > 0) sum(vapply(links, gain, 0)) / sum(survivors) else 0
    is_bad <- growth > 1e-6 * diff(range(sizes))
    check_row("growth", growth, is_bad, kernel = links[[which.max(survivors)]]$name, state = trait, if (is_bad) {
      sprintf(
        "Survivors still grow by %s a step at `%s` = %s, the top of the domain. Widen it, or let growth level off.",
        in_brief(growth), trait, in_brief(size)
      )
    })
  })
  unlist(unname(rows), recursive = FALSE)
}

boundary_rows <- function(view) {
  piles <- end_densities(view$stable, view$layout)
  rows <- lapply(view$traits, function(trait) {
    ends <- piles[, trait]
    is_bad <- max(ends) > 0.5
    check_row("boundary", max(ends), is_bad, state = trait, if (is_bad) {
      sprintf(
        "The stable distribution of `%s` is piled at its %s bound. Widen the domain, unless sizes really end there.",
        trait, c("lower", "upper")[which.max(ends)]
      )
    })
  })
  unlist(unname(rows), recursive = FALSE)
}

unreachable_row <- function(view) {
  layout <- view$layout
  links <- Filter(function(link) any(link$mass > 0), view$links)
  from <- vapply(links, `[[`, 0L, "from")
  to <- vapply(links, `[[`, 0L, "to")
  states <- seq_along(layout$states$cells)
  reached <- which(vapply(states, function(state) sum(view$stable[state_cells(layout, state)]), 0) > 1e-9)
  for (step in states) {
    reached <- union(reached, to[from %in% reached])
  }
  missed <- layout$populations[[(view$set - 1L) %% length(layout$populations) + 1L]][setdiff(view$states, reached)]
  parents <- Filter(function(link) isTRUE(view$is_reproduction[link$position]), view$links)
  is_barren <- length(parents) > 0L && sum(view$stable * sum_by_cell(view, parents, function(link) link$mass)) < 1e-10
  check_row("unreachable", length(missed), length(missed) > 0L || is_barren, c(
    if (length(missed) > 0L) {
      names <- toString(sprintf("`%s`", missed), 80L)
      sprintf("The population never enters %s. Check `state_start` and `state_end`, and for rates of zero.", names)
    },
    if (is_barren) "The stable population has no offspring: it never reaches a size or a state that reproduces."
  ))
}

# `asked` is what `predictions_asked()` gives. There is a row for each kernel, as written, that has any.
extrapolation_rows <- function(view, asked) {
  links <- Filter(function(link) length(asked[[link$position]]) > 0L, view$links)
  definitions <- view$layout$kernels$definition[vapply(links, `[[`, 0L, "position")]
  rows <- lapply(unname(split(links, definitions)), function(links) {
    furthest <- function(variables) vapply(variables, function(variable) max(variable$beyond), 0)
    link <- links[[which.max(vapply(links, function(link) max(furthest(asked[[link$position]])), 0))]]
    variable <- asked[[link$position]][[which.max(furthest(asked[[link$position]]))]]
    stable <- view$stable[link$cells]
    is_bad <- max(variable$beyond) > 0.5
    check_row("extrapolation", max(variable$beyond), is_bad, kernel = link$name, if (is_bad) {
      sprintf(
        "`predict()` goes far beyond its data, where `%s` ran from %s to %s. Of the population, %s is outside. %s",
        variable$name, in_brief(variable$range[1L]), in_brief(variable$range[2L]),
        in_percent(sum(stable[rep_len(variable$beyond, length(stable)) > 0]) / max(sum(stable), 1e-300)),
        "Check the rates there, or hold them constant with `pmin()` and `pmax()`."
      )
    })
  })
  unlist(rows, recursive = FALSE)
}
