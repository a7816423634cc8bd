# Reads a table of counts, and finds the cells of the model that each row counts.

# `fault` follows "Row 3 of `counts`", and can use `row`. Nothing happens unless some row `is_bad`.
check_count_rows <- function(is_bad, fault, advice = NULL, class = "bad_counts", env = parent.frame()) {
  rows <- which(is_bad)
  if (length(rows) > 0L) {
    others <- if (length(rows) > 1L) c(i = "So {cli::qty(length(rows) - 1L)}{?does row/do rows} {rows[-1]}.")
    abort_ipm(
      c(paste("Row {row} of {.arg counts}", fault), others, i = advice),
      class = class, row = rows[1L], .envir = list2env(list(row = rows[1L], rows = as.character(rows)), parent = env)
    )
  }
}

numeric_count_column <- function(counts, name, default = NULL) {
  column <- counts[[name]] %||% if (!is.null(default)) rep(default, nrow(counts))
  if (is.null(column)) {
    abort_ipm(
      c("{.arg counts} has no column {.field {name}}.", suggestion(name, names(counts))),
      class = "bad_counts"
    )
  }
  if (!is.null(dim(column)) || !(is.numeric(column) || all(is.na(column)))) {
    text <- as.character(column)
    is_text <- !is.na(text) & is.na(suppressWarnings(as.double(text)))
    check_count_rows(is_text, "has {.val {text[row]}} as its {.field {name}}, which is not a number.")
    abort_ipm("The column {.field {name}} of {.arg counts} must be numeric.", class = "bad_counts")
  }
  as.double(column)
}

# The `time`, `count` and `effort` of each row. A count may be NA.
read_counts <- function(counts, family) {
  if (!is.data.frame(counts) || nrow(counts) == 0L) {
    abort_ipm("{.arg counts} must be a data frame with a row for each count.", class = "bad_counts")
  }
  time <- numeric_count_column(counts, "time")
  count <- numeric_count_column(counts, "count")
  effort <- numeric_count_column(counts, "effort", 1)
  check_count_rows(
    !is.finite(time) | time < 0 | time != round(time), "has the time {time[row]}.",
    "A time is a whole number of steps from the start, which is 0."
  )
  check_count_rows(
    count < 0 | is.infinite(count), "has the count {count[row]}.", "Counts are finite, and not negative."
  )
  if (family == "lognormal") {
    check_count_rows(count == 0, "is zero, which has no log.", "Use {.code family = \"negbin\"}, or join some bins.")
  } else {
    check_count_rows(
      abs(count - round(count)) > 1e-8, "has the count {count[row]}, which is not a whole number.",
      "Give what was counted, with its {.field effort}. For an index, use {.code family = \"lognormal\"}."
    )
    count <- round(count)
  }
  effort[is.na(effort) & is.na(count)] <- 1
  check_count_rows(
    !is.finite(effort) | effort < 0 | (effort == 0 & count > 0), "has the effort {effort[row]}.",
    "The effort multiplies the expected count, so it must be a positive number."
  )
  check_count_times(time, count)
  list(time = time, count = count, effort = effort)
}

check_count_times <- function(time, count) {
  if (!any(time > 0 & !is.na(count))) {
    abort_ipm("{.arg counts} has no count after time 0, so no rate can be estimated.", class = "bad_counts")
  }
  check_limit(max(time), job_limits$repeated_steps, "`counts` runs over", "steps", "Let {.field time} count steps.")
  if (min(time) > 1000) {
    warn_ipm(
      c(
        "The first count is at time {min(time)}, so the model takes that many steps before it.",
        i = "If {.field time} holds years, subtract the year of the start."
      ),
      class = "late_counts"
    )
  }
}

# The `bin` of each row; the `bins` as the engine takes them, with their `states`; and the `lower` and `upper` edge of
# each row, which are NA without a bin. `slots` say which population of its series each row counts.
count_bins <- function(counts, proto, layout, slots) {
  filters <- state_filters(counts, proto, layout)
  edges <- lapply(c(lower = "lower", upper = "upper"), numeric_count_column, counts = counts, default = NA_real_)
  check_count_rows(
    edges$lower >= edges$upper, "has a bin from {edges$lower[row]} to {edges$upper[row]}.",
    "{.field lower} must be less than {.field upper}."
  )
  traits <- level_labels(counts[["trait"]] %||% rep(NA_character_, nrow(counts)))
  groups <- group_numbers(c(lapply(filters, `[[`, "values"), edges, list(traits, slots)))
  bins <- lapply(unique(groups), function(row) {
    is_own <- groups == row
    states <- counted_states(filters, layout, row, is_own)
    bin <- bin_of(states, c(edges$lower[row], edges$upper[row]), traits[row], layout, is_own)
    replace(bin, "first", bin$first + (slots[row] - 1L) * sum(layout$states$cells))
  })
  bin <- match(groups, unique(groups))
  warn_clipped_bins(which(vapply(bins, `[[`, NA, "is_clipped")[bin]))
  list(bin = bin, bins = bins, lower = vapply(bins, `[[`, 0, "lower")[bin], upper = vapply(bins, `[[`, 0, "upper")[bin])
}

# For each column that chooses among the states, its `values`, and the `labels` that a state answers to.
state_filters <- function(counts, proto, layout) {
  states <- layout$states
  labels <- list(state = list(states$name, states$trait_name), age = if (!all(is.na(states$age))) list(states$age))
  labels[patch_index(proto)] <- list(list(states$patch))
  labels$patch <- labels[["patch"]] %||% if (!is.null(states$patch)) list(states$patch)
  labels[c(species_index(proto), if (has_species(proto)) "species")] <- list(list(states$species))
  names <- intersect(names(Filter(length, labels)), names(counts))
  lapply(stats::setNames(nm = names), function(name) {
    values <- replace(level_labels(counts[[name]]), is.na(counts[[name]]), NA)
    known <- unique(stats::na.omit(unlist(labels[[name]])))
    check_count_rows(
      !values %in% c(known, NA), "has the {name} {.val {values[row]}}, which the model lacks.", "It has {.val {known}}."
    )
    list(values = values, labels = labels[[name]])
  })
}

counted_states <- function(filters, layout, row, is_own) {
  is_seen <- is_counted(layout)
  for (filter in filters) {
    if (!is.na(filter$values[row])) {
      is_seen <- is_seen & Reduce(`|`, lapply(filter$labels, `%in%`, filter$values[row]))
    }
  }
  if (!any(is_seen)) {
    check_count_rows(is_own, "has a {.field {names(filters)}} that no single state has together.")
  }
  which(is_seen)
}

# The share of each cell that lies in a bin, from its `first` cell on.
bin_of <- function(states, edges, trait, layout, is_own) {
  weights <- numeric(sum(layout$states$cells))
  bin <- list(lower = NA_real_, upper = NA_real_, trait = "", is_clipped = FALSE, is_open = FALSE)
  shares <- 1
  if (!all(is.na(edges))) {
    states <- states[layout$states$trait_name[states] %in% names(layout$meshes)]
    variable <- unique(layout$states$trait_name[states])
    meshes <- if (length(variable) == 1L) state_traits(layout, variable)
    trait <- binned_trait(names(meshes), variable, trait, is_own)
    bin <- c(bin_edges(edges, meshes[[trait]]$edges, is_own), trait = trait)
    before <- prod(trait_shape(layout, variable)[seq_len(match(trait, names(meshes)) - 1L)])
    shares <- rep(bin$shares, each = before)
  }
  for (state in states) {
    weights[state_cells(layout, state)] <- rep_len(shares, layout$states$cells[state])
  }
  cells <- range(which(weights > 0))
  c(
    bin[c("lower", "upper", "trait", "is_clipped", "is_open")],
    list(first = cells[1L], weights = weights[cells[1L]:cells[2L]], states = states)
  )
}

binned_trait <- function(traits, variables, trait, is_own) {
  if (length(variables) == 0L) {
    check_count_rows(is_own, "has a bin of sizes, but its state has no size.", "Give NA as its edges.")
  }
  if (length(variables) > 1L) {
    check_count_rows(is_own, "has a bin, which could be of {.or {.val {variables}}}.", "Say which in {.field state}.")
  }
  if (length(traits) > 1L && !trait %in% traits) {
    check_count_rows(is_own, "has a bin, which could be of {.or {.val {traits}}}.", "Say which in {.field trait}.")
  }
  if (length(traits) > 1L) trait else traits
}

bin_edges <- function(edges, mesh_edges, is_own) {
  domain <- range(mesh_edges)
  slack <- 1e-9 * (domain[2L] - domain[1L])
  within <- c(max(edges[1L], domain[1L], na.rm = TRUE), min(edges[2L], domain[2L], na.rm = TRUE))
  if (within[2L] - within[1L] <= slack) {
    check_count_rows(
      is_own, "has a bin from {edges[1]} to {edges[2]}, outside the domain of {domain[1]} to {domain[2]}.",
      "Check that sizes are on the model's scale, or widen the domain."
    )
  }
  last <- length(mesh_edges)
  inside <- pmin.int(mesh_edges[-1L], within[2L]) - pmax.int(mesh_edges[-last], within[1L])
  list(
    lower = within[1L], upper = within[2L], is_clipped = any(is.finite(edges) & abs(edges - within) > slack),
    is_open = !is.finite(edges[2L]), shares = inside * (inside > 1e-3 * slack) / (mesh_edges[-1L] - mesh_edges[-last])
  )
}

warn_clipped_bins <- function(rows) {
  if (length(rows) > 0L) {
    warn_ipm(
      c(
        "{cli::qty(length(rows))}The bin{?s} in row{?s} {as.character(rows)} of {.arg counts} reach{?es/} beyond the
         domain, where the model has no individuals.",
        i = "Widen the domain, or give an open end as {.code Inf} or {.code -Inf}."
      ),
      class = "clipped_bin"
    )
  }
}

# Within one of the `surveys`, no individual may be in two rows. Those whose survey is NA are left out.
check_overlap <- function(surveys, binned) {
  states <- lapply(binned$bins, `[[`, "states")[binned$bin]
  rows <- rep(seq_along(states), lengths(states))
  places <- group_numbers(list(surveys[rows], unlist(states)))
  lower <- replace(binned$lower, is.na(binned$lower), -Inf)
  sorted <- order(replace(places, is.na(surveys[rows]), NA), lower[rows], na.last = NA)
  earlier <- rows[sorted[-length(sorted)]]
  later <- rows[sorted[-1L]]
  traits <- vapply(binned$bins, `[[`, "", "trait")[binned$bin]
  gaps <- (binned$lower[later] - binned$upper[earlier]) / (binned$upper[later] - binned$lower[later])
  is_apart <- traits[earlier] == traits[later] & !is.na(gaps) & gaps > -1e-9
  clashes <- which(diff(places[sorted]) == 0 & !is_apart)
  if (length(clashes) > 0L) {
    first <- clashes[which.min(pmax(earlier, later)[clashes])]
    pair <- sort(c(earlier[first], later[first]))
    abort_ipm(
      c(
        "Row {pair[2]} of {.arg counts} overlaps row {pair[1]}, so the same individuals are counted twice.",
        i = "Name a column that tells populations apart in {.arg by}, and number repeated surveys in {.field visit}."
      ),
      class = "bad_counts", row = pair[2L]
    )
  }
}
