# What is known of the errors of a model's parameters, from its fits, from the model itself and from the user.
#
# A block is some `rows` of the parameter table and the `root` of their covariance. It may have `draws` of them, and
# the `variances` of random terms on which it rests.

# * `means`: the values of the parameters that vary.
# * `root`: of their covariance, with a row for each and a column for each independent normal, whose `sources` it names.
# * `posteriors`: matrices of draws, less their means, for those that are not normal.
# * `variances`: as `effect_variances()` gives them, with a column of `share` for each parameter.
# * `fixed`: every source of error that is left out.
parameter_uncertainty <- function(proto, se, vcov) {
  matrices <- if (is.list(vcov) && !is.data.frame(vcov)) vcov else if (!is.null(vcov)) list(vcov)
  matrices <- lapply(matrices, as.matrix)
  table <- model_parameters(proto, c(names(unlist(se)), unlist(lapply(matrices, rownames))))
  own <- attr(proto, "standard_errors")
  estimated <- unlist(lapply(attr(proto, "estimates"), estimated_names))
  own <- own[is.finite(own) & names(own) %in% setdiff(c(table$parameter, table$label), estimated)]
  blocks <- c(
    with_estimate_blocks(fit_blocks(proto, table), attr(proto, "estimates"), table), error_blocks(own, table),
    matrix_blocks(share_covariances(attr(proto, "census_design"), own), table),
    matrix_blocks(matrices, table), error_blocks(se, table)
  )
  joined <- joined_blocks(blocks, table)
  fixed <- c(setdiff(table$parameter, names(joined$means)), unmeasured_errors(proto))
  report_fixed(fixed, length(joined$means) > 0L)
  c(joined, list(fixed = fixed))
}

# What is said of a parameter later replaces what was said before.
joined_blocks <- function(blocks, table) {
  owners <- rep(seq_along(blocks), vapply(blocks, function(block) ncol(block$root), 0L))
  root <- matrix(0, nrow(table), length(owners), dimnames = list(table$parameter, NULL))
  last <- integer(nrow(table))
  for (position in seq_along(blocks)) {
    root[blocks[[position]]$rows, ] <- 0
    root[blocks[[position]]$rows, owners == position] <- blocks[[position]]$root
    last[blocks[[position]]$rows] <- position
  }
  varies <- rowSums(root != 0) > 0
  is_used <- colSums(root != 0) > 0
  # The columns of a block's matrix for the parameters that it still speaks for.
  own_columns <- function(values, position) {
    rows <- blocks[[position]]$rows
    kept <- which(last[rows] == position & varies[rows] & !duplicated(rows))
    structure(values[, kept, drop = FALSE], dimnames = list(NULL, table$parameter[rows[kept]]))
  }
  posteriors <- lapply(which(!vapply(unname(blocks), function(block) is.null(block$draws), NA)), function(position) {
    draws <- blocks[[position]]$draws
    weights <- attr(draws, "weights")
    means <- apply(draws, 2L, stats::weighted.mean, weights %||% rep(1, nrow(draws)))
    structure(own_columns(sweep(draws, 2L, means), position), weights = weights)
  })
  variances <- lapply(seq_along(blocks), function(position) {
    lapply(blocks[[position]]$variances, function(term) replace(term, "share", list(own_columns(term$share, position))))
  })
  list(
    means = stats::setNames(table$value, table$parameter)[varies], root = root[varies, is_used, drop = FALSE],
    sources = as.character(names(blocks))[owners][is_used], posteriors = Filter(length, posteriors),
    variances = unlist(variances, recursive = FALSE)
  )
}

report_fixed <- function(fixed, has_variance) {
  advice <- "Give standard errors in {.arg se}, or covariances in {.arg vcov}."
  if (!has_variance) {
    abort_ipm(c("No parameter of the model has a variance or a standard error.", i = advice), class = "no_variance")
  }
  if (length(fixed) > 0L) {
    inform_ipm(c("Held fixed, because no standard error is known: {.var {fixed}}.", i = advice), class = "held_fixed")
  }
}

# Fits -----------------------------------------------------------------------------------------------------------------

# A fit that the model holds under two names is one block, so that both get the same draw.
fit_blocks <- function(proto, table) {
  places <- attr(table, "places")
  lists <- parameter_lists(proto)
  blocks <- list()
  for (own in split(seq_along(places$row), owner_of_places(places))) {
    fit <- owner_at(own[1L], places, lists)
    if (is.numeric(fit)) next
    same <- Position(function(block) identical(block$fit, as_fitted(fit)), blocks)
    name <- sub("(?<!\\[)\\[(?!\\[).*$", "", table$parameter[places$row[own[1L]]], perl = TRUE)
    block <- if (is.na(same)) fit_block(fit, places$has_sigma[own[1L]], name) else blocks[[same]]
    if (is.null(block) || all(places$row[own] %in% block$rows)) next
    block$rows <- c(block$rows, places$row[own])
    block$elements <- c(block$elements, places$element[own])
    if (is.na(same)) blocks <- c(blocks, stats::setNames(list(block), name)) else blocks[[same]] <- block
  }
  lapply(blocks, function(block) {
    columns <- function(values) if (!is.null(values)) values[, block$elements, drop = FALSE]
    variances <- lapply(block$variances, function(term) replace(term, "share", list(columns(term$share))))
    list(rows = block$rows, root = t(columns(t(block$root))), draws = columns(block$draws), variances = variances)
  })
}

# For all the parameters of a fit, in their order. NULL, with a warning, if their covariance cannot be had.
fit_block <- function(fit, has_sigma, name) {
  numbers <- fit_numbers(fit)
  covariance <- catch_error(fit_covariance(fit, numbers))
  root <- if (NROW(covariance) == numbers$count) covariance_root(covariance)
  if (is.null(root)) {
    warn_ipm("The fit {.var {name}} has no usable covariance, so it is held fixed.", class = "no_variance")
    return(NULL)
  }
  block <- list(fit = as_fitted(fit), root = root, draws = attr(covariance, "draws"))
  spread <- if (has_sigma) catch_error(ask_reader(fit, "spread"))
  if (!is.null(block$draws)) {
    return(if (has_sigma) replace(block, c("root", "draws"), drawn_block(cbind(block$draws, spread$draws))) else block)
  }
  terms <- Filter(function(term) !is.null(term$share), catch_error(effect_variances(fit, covariance, numbers)))
  block$variances <- lapply(terms, function(term) replace(term, "share", list(cbind(term$share, 0))))
  # Normal errors tell the mean and the spread apart.
  block$root <- if (has_sigma) rbind(cbind(root, 0), c(numeric(ncol(root)), spread$error %||% 0)) else root
  block
}

drawn_block <- function(draws, weights = NULL) {
  covariance <- stats::cov.wt(draws, weights %||% rep(1, nrow(draws)))$cov
  list(root = covariance_root(covariance), draws = structure(unname(draws), weights = weights))
}

# A model's `estimates` have, for each source, the `covariance` or the `draws` of some parameters, and perhaps
# `weights`. Draws that go with those of a Bayesian fit, row by row, have that fit's name.
with_estimate_blocks <- function(blocks, estimates, table) {
  for (name in names(estimates)) {
    source <- estimates[[name]]
    kept <- intersect(estimated_names(source), c(table$parameter, table$label))
    if (length(kept) == 0L) next
    if (is.null(source$draws)) {
      covariance <- source$covariance[kept, kept, drop = FALSE]
      blocks <- c(blocks, matrix_blocks(stats::setNames(list(covariance), name), table))
      next
    }
    rows <- parameter_rows(kept, table)
    own <- if (NROW(blocks[[name]]$draws) == nrow(source$draws)) blocks[[name]]
    draws <- cbind(own$draws, as.matrix(source$draws)[, rep(kept, lengths(rows)), drop = FALSE])
    block <- c(list(rows = c(own$rows, unlist(rows))), drawn_block(draws, source$weights))
    if (is.null(own)) blocks <- c(blocks, stats::setNames(list(block), name)) else blocks[[name]] <- block
  }
  blocks
}

# Errors that are given ------------------------------------------------------------------------------------------------

# Shares that were counted among the same individuals are multinomial: where one is high, the others are low.
share_covariances <- function(design, errors) {
  is_share <- function(rate) rate$kind == "share" && rate$name %in% names(errors) && rate$errors > 0
  shares <- Filter(is_share, as.list(design$rates))
  rows <- lapply(shares, `[[`, "rows")
  groups <- split(shares, vapply(rows, function(own) Position(function(other) identical(other, own), rows), 0L))
  lapply(unname(groups[lengths(groups) > 1L]), function(group) {
    values <- vapply(group, `[[`, 0, "value")
    covariance <- outer(values, -values) + diag(values)
    covariance * tcrossprod(errors[names(values)] / sqrt(diag(covariance)))
  })
}

error_blocks <- function(se, table) {
  se <- unlist(se)
  if (length(se) > 0L && (!is.numeric(se) || !is_fully_named(se) || !all(is.finite(se) & se >= 0))) {
    abort_ipm("{.arg se} must be named numbers, none of them negative or missing.", class = "bad_argument")
  }
  Map(function(error, rows) list(rows = rows, root = matrix(error, length(rows))), se, parameter_rows(names(se), table))
}

matrix_blocks <- function(matrices, table) {
  blocks <- lapply(matrices, function(covariance) {
    is_square <- is.numeric(covariance) && nrow(covariance) == ncol(covariance) && !is.null(rownames(covariance))
    root <- if (is_square) covariance_root(covariance)
    if (is.null(root)) {
      abort_ipm(
        "{.arg vcov} must hold symmetric, positive semi-definite matrices, whose row names are parameters.",
        class = "bad_argument"
      )
    }
    rows <- parameter_rows(rownames(covariance), table)
    list(rows = unlist(rows), root = root[rep(seq_along(rows), lengths(rows)), , drop = FALSE])
  })
  given <- names(matrices) %||% character(length(matrices))
  stats::setNames(blocks, ifelse(nzchar(given), given, vapply(matrices, function(own) toString(rownames(own)), "")))
}
