# A level of a factor at which nothing flowered, or all died. A regression has no finite estimate there, and the huge
# error that it reports would give half of all draws the opposite rate.

# Adds the `empty` levels of a rate. Each has the `columns` of a term, its `keys`, the `value` of the rate there, and
# for a level that leaves the fit, a `stand_in` that it has. `members` are the rows whose levels the model will need.
with_empty_levels <- function(rate, census, members) {
  if (!all(vapply(rate$options, is_formula_option, NA))) {
    return(rate)
  }
  terms <- unique(do.call(c, lapply(rate$options, label_terms, census)))
  # Candidates are compared on all their rows.
  response <- if (!rate$is_size && length(rate$options) == 1L) observed_response(rate$options[[1L]]$formula, census)
  is_chance <- all(response[rate$rows] %in% 0:1) && identical(rate$families %||% "binomial", "binomial")
  for (columns in terms[order(lengths(terms))]) {
    keys <- level_keys(census[columns])
    for (value in c(0, if (is_chance) 1)[!is.null(response)]) {
      rate <- without_levels(
        rate, columns, setdiff(keys[rate$rows], keys[rate$rows & !response %in% value]), value, keys
      )
    }
    known <- unlist(lapply(rate$empty, function(empty) if (identical(empty$columns, columns)) empty$keys))
    rate <- without_levels(
      rate, columns, setdiff(needed_keys(rate, members, columns), c(keys[rate$rows], known)), NA, keys
    )
  }
  with_stand_ins(rate, census)
}

level_keys <- function(columns) {
  replace(do.call(paste, lapply(unname(columns), as.character)), !stats::complete.cases(columns), NA)
}

needed_keys <- function(rate, members, columns) {
  is_of_arrivals <- "stageNext" %in% columns || all(is.na(members$size[rate$rows]))
  has_size <- !is.na(members[[if (is_of_arrivals) "sizeNext" else "size"]])
  for (empty in rate$empty) {
    has_size <- has_size & !level_keys(members[empty$columns]) %in% empty$keys
  }
  setdiff(level_keys(members[columns])[has_size | !is.null(rate$hits) & !is.na(members$size)], NA)
}

# The columns of each fixed term that is made of labels alone.
label_terms <- function(option, census) {
  right <- without_bars(option$formula[[3L]])
  terms <- if (!is.null(right)) lapply(labels(stats::terms(stats::as.formula(call("~", right)))), str2lang)
  is_label <- function(term) {
    if (rlang::is_call(term, ":")) {
      return(all(vapply(as.list(term)[-1L], is_label, NA)))
    }
    is_factor <- rlang::is_call(term, c("factor", "as.factor"), n = 1L) && is.name(term[[2L]])
    is_factor || is.name(term) && !is.numeric(census[[as.character(term)]] %||% 0)
  }
  lapply(Filter(is_label, terms), all.vars)
}

# A `value` of NA is for levels that have no rows.
without_levels <- function(rate, columns, found, value, keys) {
  rows <- rate$rows & !keys %in% found
  if (length(found) == 0L || !any(rows)) {
    return(rate)
  }
  where <- cli::format_inline("{.field {paste(columns, collapse = ' and ')}} {.val {found}}")
  if (is.na(value) && isTRUE(rate$is_chance)) {
    abort_ipm(
      c("{.var {rate$name}} has no complete row for {where}.", i = "Take that level out, or make it a random effect."),
      class = "too_few_rows"
    )
  }
  inform_ipm(class = "empty_level", if (!is.na(value)) {
    "{.var {rate$name}} is {value} for all in {where}. It is held at that value, so intervals leave out its error."
  } else if (rate$is_size) {
    "{.var {rate$name}} has no rows in {where}, which takes the distribution of another level."
  } else {
    "{.var {rate$name}} has no rows in {where}, so it is zero there."
  })
  rate$rows <- rows
  rate$empty <- c(rate$empty, list(list(columns = columns, keys = found, value = if (is.na(value)) 0 else value)))
  rate
}

with_stand_ins <- function(rate, census) {
  for (k in seq_along(rate$empty)) {
    column <- rate$empty[[k]]$columns
    if (length(column) == 1L) {
      left <- as.vector(census[[column]][rate$rows])
      rate$empty[[k]]$stand_in <- left[which.max(tabulate(match(left, left)))]
      # A factor with one level has no contrasts.
      if (length(unique(left)) == 1L) rate$options <- lapply(rate$options, without_column, column)
    }
  }
  rate$columns <- unique(unlist(lapply(rate$empty, `[[`, "columns")))
  rate
}

without_column <- function(option, column) {
  pruned <- function(term) {
    if (!column %in% all.vars(term) || is_bar(term)) {
      return(term)
    }
    if (rlang::is_call(term, c("+", "*", ":", "/", "("))) {
      kept <- unlist(lapply(as.list(term)[-1L], pruned))
      return(if (length(kept) == length(term) - 1L) as.call(c(term[[1L]], kept)) else kept[[1L]])
    }
    if (rlang::is_call(term, "-", n = 2L)) {
      return(pruned(term[[2L]]))
    }
    if (is.call(term) && !is.null(term$by)) term[names(term) != "by"]
  }
  option$formula[[3L]] <- pruned(option$formula[[3L]]) %||% 1
  option$columns <- intersect(option$columns, unlist(lapply(c(option$formula, option$shape), all.vars)))
  option
}

# In the model ---------------------------------------------------------------------------------------------------------

stand_in_columns <- function(rate, columns) {
  original <- columns
  for (empty in Filter(function(empty) !is.null(empty$stand_in), rate$empty)) {
    is_factor <- empty$columns %in% factor_columns(rate$model)
    own <- if (is_factor) as_label(columns[[empty$columns]]) else columns[[empty$columns]]
    stand_in <- if (is_factor) as.character(empty$stand_in) else empty$stand_in
    columns[[empty$columns]] <- call("ifelse", is_empty_level(empty, original), stand_in, own)
  }
  columns
}

is_empty_level <- function(empty, columns) {
  own <- unname(columns[empty$columns])
  call("%in%", if (length(own) == 1L) own[[1L]] else as.call(c(quote(paste), own)), empty$keys)
}

with_empty_values <- function(term, rate, columns) {
  Reduce(x = rate$empty, init = term, function(term, empty) {
    is_empty <- is_empty_level(empty, columns)
    if (empty$value == 0) bquote((1 - .(is_empty)) * .(term)) else bquote(pmax(.(is_empty), .(term)))
  })
}
