# The start of each population in a fit to counts: what is known of it, and the parts whose sizes are inputs.

# The `shape` that the engine gives the parts; for each population, the `known` start; and the `parts`, each with its
# `population`, its `name`, `kind` and `value` as an input, its `first` cell in the series and its `weights`.
count_starts <- function(from, proto, layout, populations, surveys, binned, family) {
  size <- sum(layout$states$cells)
  way <- if (is.character(from) && length(from) == 1L && !from %in% layout$states$name) from else "given"
  check_choice(way, c("stable", "equilibrium", "counts", "given"[way == "given"], layout$states$name), "from")
  own <- own_starts(if (way == "given") from, proto, layout, populations, is_needed = way == "given")
  if (way == "given") {
    return(list(shape = "given", known = own, parts = list()))
  }
  if (way == "counts") {
    return(counted_starts(own, layout, populations, surveys, binned))
  }
  if (way == "equilibrium") {
    check_autonomous(proto)
  } else {
    check_one_species(layout, "A start at the stable structure", "Use {.code from = \"counts\"}, or give the start.")
  }
  parts <- lapply(seq_along(own), function(population) {
    weights <- own[[population]] + 1e-3 * max(own[[population]], 1e-300)
    counts <- surveys$count[first_counts(surveys, populations$population == population)]
    list(
      population = population, kind = "size", first = (populations$slot[population] - 1L) * size + 1L,
      name = if (length(own) == 1L) "size" else sprintf("size[%s]", populations$label[population]),
      value = max(if (family == "multinomial") own[[population]] else 0, sum(counts), 1),
      weights = weights / sum(weights)
    )
  })
  list(shape = way, known = lapply(own, `*`, 0), parts = parts)
}

# Among some rows, those of the first time at which any individual was counted.
first_counts <- function(surveys, is_own) {
  is_known <- is_own & !is.na(surveys$count)
  which(is_known & surveys$time == min(surveys$time[is_known & surveys$count > 0], Inf))
}

own_starts <- function(from, proto, layout, populations, is_needed) {
  if (is.null(from) && is_needed) {
    check_iterate(TRUE, proto, model_kind(proto))
  }
  starts <- if (!is.null(from)) {
    list(read_from(from, proto, layout))
  } else if (has_start(proto)) {
    with_own_stream(start_vectors(proto, layout))
  } else {
    list(rep(is_counted(layout) / layout$states$cells, layout$states$cells))
  }
  lapply(seq_along(populations$label), function(own) starts[[min(first_level(populations, own), length(starts))]])
}

# The counts of each population's first survey at time 0 are its start, and are `used` for nothing else.
counted_starts <- function(own, layout, populations, surveys, binned) {
  widths <- unlist(lapply(layout$states$trait_name, function(trait) cell_widths(layout$meshes[[trait]])))
  known <- own
  parts <- list()
  uncounted <- NULL
  for (population in seq_along(own)) {
    rows <- which(populations$population == population & surveys$time == 0 & !is.na(surveys$count) & surveys$effort > 0)
    rows <- rows[surveys$survey[rows] == surveys$survey[rows[1L]]]
    if (length(rows) == 0L && population %in% populations$population) {
      abort_ipm(
        c(
          "{.code from = \"counts\"} needs counts at time 0.",
          i = if (length(own) > 1L) "There are none for {.val {populations$label[population]}}.",
          i = "Let {.field time} count from the first survey, or use another {.arg from}."
        ),
        class = "bad_start"
      )
    }
    counted <- unique(unlist(lapply(binned$bins[binned$bin[rows]], `[[`, "states")))
    known[[population]][unlist(lapply(counted, state_cells, layout = layout))] <- 0
    uncounted <- union(uncounted, layout$states$name[setdiff(which(is_counted(layout)), counted)])
    parts <- c(parts, lapply(rows, counted_part, population, own[[population]], widths, surveys, binned))
  }
  if (length(uncounted) > 0L) {
    inform_ipm(
      "{.val {uncounted}} {?was/were} not counted at time 0, and so begin{?s/} as the model says.", "own_start"
    )
  }
  used <- vapply(parts, `[[`, 0L, "row")
  warn_open_start(used[surveys$count[used] > 0 & vapply(binned$bins, `[[`, NA, "is_open")[binned$bin[used]]])
  list(shape = "given", known = known, parts = parts, used = used)
}

# The few largest can make most of the offspring, so their sizes matter.
warn_open_start <- function(rows) {
  if (length(rows) > 0L) {
    warn_ipm(
      c(
        "Row {rows[1]} of {.arg counts} has no upper edge, so its individuals begin spread to the end of the domain.",
        i = "If none was that large, give the largest size as the edge at time 0."
      ),
      class = "open_start"
    )
  }
}

# Individuals are spread evenly over a bin. Without one, they are spread as in the model's own start.
counted_part <- function(row, population, own, widths, surveys, binned) {
  bin <- binned$bins[[binned$bin[row]]]
  cells <- (bin$first + seq_along(bin$weights) - 2L) %% length(own) + 1L
  weights <- bin$weights * if (is.na(bin$lower) && sum(bin$weights * own[cells]) > 0) own[cells] else widths[cells]
  list(
    population = population, kind = "count", name = sprintf("count[%d]", row), value = surveys$count[row], row = row,
    first = bin$first, weights = weights / sum(weights), effort = surveys$effort[row]
  )
}

# The squared coefficient of variation of a count, as code that reads the family's own parameter by the name `own`.
count_variation <- function(count, family, own) {
  switch(family,
    negbin = bquote(.(1 / count) + 1 / .(own)),
    lognormal = bquote(.(own)^2),
    1 / count
  )
}
