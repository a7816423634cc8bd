#' Draw parameters from their sampling distribution
#'
#' Draws the coefficients of each fitted model from a normal distribution with the fit's own covariance, and any other
#' parameter from one with the standard error that you give. Different fits are independent. A message names the
#' parameters that have no variance, and so are held fixed.
#'
#' The fits can come from `lm()`, `glm()`, `nls()`, mgcv, lme4, nlme or glmmTMB. Only their fixed coefficients are
#' drawn: residual variances and random effects stay as they are. A normal draw can put a standard deviation or a
#' chance outside its range; if so, write that parameter on the log or logit scale.
#'
#' @inheritParams sweep_parameters
#' @param n The number of draws.
#' @param se Named standard errors, such as `c(g_sd = 0.02)`. They replace any that the model has; 0 holds a parameter
#'   fixed. A name that several kernels hold gets one draw for all of them, and `P:g_sd` is that of kernel `P` alone.
#' @param vcov A covariance matrix whose row names are parameters, or a named list of them: for coefficients that were
#'   copied from a fit into `data_list` as plain numbers.
#' @returns A data frame with a row for each draw, for [sweep_parameters()] or [simulate()][simulate.proto_ipm]. Its
#'   attribute `fixed` names the parameters that were held fixed.
#' @seealso [confint()][confint.ipmr_ipm]
#' @examples
#' model <- example_proto_ipm()
#' draws <- parameter_draws(model, 500, se = c(s_int = 0.1, g_int = 0.05, f_int = 0.2), seed = 1)
#' plot(sweep_parameters(model, draws))
#' @export
parameter_draws <- function(model, n = 1000, se = NULL, vcov = NULL, seed = NULL) {
  check_count(n, "n", most = job_limits$rows)
  draw_parameters(parameter_uncertainty(as_proto_ipm(model), se, vcov), n, job_seed(seed))
}

# More draws begin with the same ones.
draw_parameters <- function(uncertainty, n, seed) {
  root <- uncertainty$root
  check_memory(16 * n * nrow(root), "The draws", "Lower {.arg n}.")
  draws <- matrix(0, n, nrow(root), dimnames = list(NULL, rownames(root)))
  # `rnorm()` cannot be interrupted, so it draws a block at a time.
  block <- ceiling(2e6 / ncol(root))
  with_seed(seed, for (first in seq(1, n, by = block)) {
    check_interrupt()
    rows <- first:min(first + block - 1, n)
    draws[rows, ] <- t(uncertainty$means + root %*% matrix(stats::rnorm(length(rows) * ncol(root)), ncol(root)))
  })
  structure(as.data.frame(draws), fixed = uncertainty$fixed)
}

# The `means` of the parameters that vary; a `root` of their covariance, with a row for each and a column for each
# independent normal; the `sources` of those columns; and the names of the parameters that are `fixed`.
parameter_uncertainty <- function(proto, se, vcov) {
  matrices <- if (is.list(vcov) && !is.data.frame(vcov)) vcov else if (!is.null(vcov)) list(vcov)
  matrices <- lapply(matrices, as.matrix)
  table <- model_parameters(proto, c(names(unlist(se)), unlist(lapply(matrices, rownames))))
  own <- attr(proto, "standard_errors")
  own <- own[is.finite(own) & names(own) %in% c(table$parameter, table$label)]
  blocks <- c(
    fit_blocks(proto, table), error_blocks(own, table),
    matrix_blocks(share_covariances(attr(proto, "census_design"), names(own)), table),
    matrix_blocks(matrices, table), error_blocks(se, table)
  )
  owners <- rep(seq_along(blocks), vapply(blocks, function(block) ncol(block$root), 0L))
  sources <- as.character(names(blocks))[owners]
  root <- matrix(0, nrow(table), length(sources), dimnames = list(table$parameter, NULL))
  # What is said of a parameter later replaces what was said before.
  for (position in seq_along(blocks)) {
    root[blocks[[position]]$rows, ] <- 0
    root[blocks[[position]]$rows, owners == position] <- blocks[[position]]$root
  }
  varies <- rowSums(root != 0) > 0
  is_used <- colSums(root != 0) > 0
  report_fixed(table$parameter[!varies], any(varies))
  list(
    means = stats::setNames(table$value, table$parameter)[varies], root = root[varies, is_used, drop = FALSE],
    sources = sources[is_used], fixed = table$parameter[!varies]
  )
}

# Shares that were counted among the same individuals are multinomial: where one is high, the others are low.
share_covariances <- function(design, names) {
  is_share <- function(rate) rate$kind == "share" && rate$name %in% names && rate$errors > 0
  shares <- Filter(is_share, as.list(design$rates))
  rows <- lapply(shares, `[[`, "rows")
  groups <- split(shares, vapply(rows, function(own) Position(function(other) identical(other, own), rows), 0L))
  lapply(unname(groups[lengths(groups) > 1L]), function(group) {
    values <- vapply(group, `[[`, 0, "value")
    (outer(values, -values) + diag(values)) / sum(design$number[group[[1L]]$rows])
  })
}

report_fixed <- function(fixed, has_variance) {
  advice <- "Give standard errors in {.arg se}, or covariances in {.arg vcov}."
  if (!has_variance) {
    abort_ipm(c("No parameter of the model has a variance.", i = advice), class = "no_variance")
  }
  if (length(fixed) > 0L) {
    inform_ipm(c("Held fixed, for want of a variance: {.var {fixed}}.", i = advice), class = "held_fixed")
  }
}

# A block is some `rows` of the parameter table and the `root` of their covariance. A fit that the model holds under two
# names is one block, so that both get the same draw.
fit_blocks <- function(proto, table) {
  places <- attr(table, "places")
  lists <- parameter_lists(proto)
  blocks <- list()
  for (own in split(seq_along(places$row), owner_of_places(places))) {
    fit <- owner_at(own[1L], places, lists)
    name <- sub("(?<!\\[)\\[(?!\\[).*$", "", table$parameter[places$row[own[1L]]], perl = TRUE)
    root <- if (!is.numeric(fit)) fit_root(fit, places$element[own], name)
    if (!is.null(root)) {
      block <- list(rows = places$row[own], root = root, estimate = list(places$value[own], root))
      blocks <- with_block(blocks, block, name)
    }
  }
  blocks
}

with_block <- function(blocks, block, name) {
  same <- Position(function(other) identical(other$estimate, block$estimate), blocks)
  if (is.na(same)) {
    return(c(blocks, stats::setNames(list(block), name)))
  }
  blocks[[same]]$rows <- c(blocks[[same]]$rows, block$rows)
  blocks[[same]]$root <- rbind(blocks[[same]]$root, block$root)
  blocks
}

# NULL, with a warning, for a fit whose covariance cannot be had.
fit_root <- function(fit, elements, name) {
  covariance <- catch_error(fit_covariance(fit))
  if (NROW(covariance) > length(elements)) {
    covariance <- covariance[elements, elements, drop = FALSE]
  }
  root <- if (NROW(covariance) == length(elements)) covariance_root(covariance)
  if (is.null(root)) {
    warn_ipm("The fit {.var {name}} has no usable covariance, so it is held fixed.", class = "no_variance")
  }
  root
}

# A matrix whose product with its transpose is `covariance`, or NULL if there is none. It is the symmetric root of the
# correlations, which is unique, and is accurate also for parameters on very different scales.
covariance_root <- function(covariance) {
  if (!all(is.finite(covariance)) || any(diag(covariance) < 0) || !isSymmetric(unname(covariance), tol = 1e-6)) {
    return(NULL)
  }
  deviations <- sqrt(unname(diag(covariance)))
  parts <- eigen(covariance / tcrossprod(replace(deviations, deviations == 0, 1)), symmetric = TRUE)
  if (min(parts$values) > -1e-6) deviations * parts$vectors %*% (sqrt(pmax(parts$values, 0)) * t(parts$vectors))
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
