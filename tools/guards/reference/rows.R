# Finds the code for a row of the reference, and judges what it gives.

registry <- new.env()

# Says how some of a model's quantities are computed.
#
# * `settings` has the defaults of the parameters and the mesh, which a row's `at` may override.
# * `build(settings)` makes what the quantities are read from, usually a built model. Rows with the same settings share
#   one build.
# * `quantities` are functions of that build. Their other arguments are the keys of `at` that say where to read.
register <- function(model, settings, build, quantities) {
  builds <- new.env()
  build_once <- function(overrides) {
    key <- deparse1(overrides)
    if (is.null(builds[[key]])) {
      set.seed(1)
      builds[[key]] <- build(utils::modifyList(settings, overrides))
    }
    builds[[key]]
  }
  for (quantity in names(quantities)) {
    key <- paste(model, quantity)
    stopifnot("A quantity is registered twice." = is.null(registry[[key]]))
    registry[[key]] <- list(settings = names(settings), build = build_once, read = quantities[[quantity]])
  }
}

number_or_text <- function(text) {
  if (grepl("^-?[0-9.]+$", text)) as.numeric(text) else text
}

# "law=fatal;cell=50" as a list. A key with no value, such as "newborn", is TRUE.
parse_at <- function(at) {
  pairs <- strsplit(setdiff(strsplit(at, ";")[[1L]], "-"), "=")
  values <- lapply(pairs, function(pair) if (length(pair) == 1L) TRUE else number_or_text(pair[2L]))
  stats::setNames(values, vapply(pairs, `[`, "", 1L))
}

compute_row <- function(row) {
  entry <- registry[[paste(row$model, row$quantity)]]
  if (is.null(entry)) {
    stop("no code computes this quantity for this model")
  }
  at <- parse_at(row$at)
  is_argument <- names(at) %in% names(formals(entry$read))[-1L]
  unknown <- setdiff(names(at)[!is_argument], entry$settings)
  if (length(unknown) > 0L) {
    stop("no code reads the key ", toString(unknown))
  }
  do.call(entry$read, c(list(entry$build(at[!is_argument])), at[is_argument]))
}

# A result with Monte Carlo error. Nothing else widens a tolerance.
simulated <- function(estimate, se) {
  structure(as.vector(estimate), monte_carlo_se = as.vector(se))
}

# The noise is the package's own report, so without a limit a broken run could excuse itself.
largest_relative_noise <- 0.25

# NULL if the row passes. For a simulated row `rel_tol` is four standard errors of the reference, and the run under
# test is independent of it, so their variances add.
row_fault <- function(row) {
  found <- compute_row(row)
  if (!is.numeric(found) || length(found) != 1L) {
    return("the result is not one number")
  }
  scale <- if (row$value == 0) 1 else abs(row$value)
  noise <- if (is.null(attr(found, "monte_carlo_se"))) 0 else 4 * attr(found, "monte_carlo_se") / scale
  if (!isTRUE(noise <= largest_relative_noise)) {
    return(sprintf("the run is too noisy to judge: four standard errors are %.2g of the value", noise))
  }
  error <- abs(as.vector(found) - row$value) / scale
  allowed <- sqrt(row$rel_tol^2 + noise^2)
  if (!isTRUE(error <= allowed)) {
    sprintf("%.12g, expected %.12g (off by %.3g, where %.3g is allowed)", found, row$value, error, allowed)
  }
}
