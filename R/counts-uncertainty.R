# The normal approximation at an optimum, and what the counts leave undetermined.

# The information, scaled to a unit diagonal, is singular to within its own error where an eigenvalue is below this.
least_eigenvalue <- 1e-10

# An optimum is reached where the Newton decrement is below this, which is a hundredth of a standard error.
most_decrement <- 1e-4

# The `best` evaluation, polished; the inputs that are `free` there and those that are `limited`; and
# `examine_optimum()`.
polish_optimum <- function(objective, best) {
  free <- which(objective$problem$inputs$is_free)
  rescale_units(objective, best, free)
  moved <- at_limits(objective, best, free)
  free <- setdiff(free, moved$limited)
  if (length(moved$limited) > 0L) {
    best <- descend(objective, moved$values, free)
  }
  examined <- examine_optimum(objective, best, free)
  if (!examined$is_converged) {
    best <- descend(objective, best$values, free, is_exact = TRUE)
    examined <- examine_optimum(objective, best, free)
  }
  c(examined, list(best = best, free = free, limited = moved$limited))
}

# For the free inputs on their working scale: the `hessian` with its `cross` terms; a `root` of the covariance; whether
# each `is_unknown`, `is_weak` or `is_bound`; and whether the search `is_converged`.
examine_optimum <- function(objective, found, free) {
  inputs <- objective$problem$inputs
  if (length(free) == 0L) {
    return(list(root = matrix(0, 0L, 0L), is_converged = TRUE))
  }
  examined <- working_hessian(objective, found, free, which(noisy_counts(inputs) & !inputs$is_free))
  information <- found$curvature
  # What is left of the information about a parameter that changes no count is rounding.
  is_silent <- inputs$kind[free] == "parameter" & diag(information) * objective$units[free]^2 < 1e-14 * found$weight
  information[is_silent, ] <- information[, is_silent] <- 0
  values <- found$values[free]
  slack <- 1e-8 * objective$units[free]
  is_bound <- (values <= inputs$lower[free] + slack & found$slopes > 0) |
    (values >= inputs$upper[free] - slack & found$slopes < 0)
  whole <- inverse_root(examined$hessian, information)
  inner <- if (any(is_bound)) {
    inverse_root(examined$hessian[!is_bound, !is_bound, drop = FALSE], information[!is_bound, !is_bound, drop = FALSE])
  }
  inner <- inner %||% whole
  is_converged <- inner$is_positive && sum(crossprod(inner$root, found$slopes[!is_bound])^2) < most_decrement
  sizes <- ifelse(inputs$is_log[free], 1, pmax(abs(values), 1))
  # The coefficients of a regression go together in its own data too, which is no fault of the counts.
  is_judged <- inputs$kind[free] %in% c("parameter", "size") & !free %in% objective$problem$normal$inputs
  is_weak <- weak_inputs(whole$root, information, found$weight, sizes, is_judged)
  c(examined, whole[c("root", "is_unknown")], list(is_weak = is_weak, is_bound = is_bound, is_converged = is_converged))
}

# A `root` of the inverse of the Hessian, in the directions of which there is any information, and whether it
# `is_positive` there. If not, the information stands in. An input that has part in another direction `is_unknown`.
inverse_root <- function(hessian, information) {
  if (length(information) == 0L) {
    return(list(root = information, is_unknown = logical(), is_positive = TRUE))
  }
  scales <- sqrt(pmax(diag(information), 0))
  scales[scales == 0] <- 1
  parts <- eigen(information / tcrossprod(scales), symmetric = TRUE)
  is_known <- parts$values > least_eigenvalue
  root <- parts$vectors[, is_known, drop = FALSE] / scales * rep(parts$values[is_known]^-0.5, each = length(scales))
  factor <- if (!is.null(hessian) && any(is_known)) catch_error(chol(crossprod(root, hessian %*% root)))
  list(
    root = if (is.null(factor)) root else t(backsolve(factor, t(root), transpose = TRUE)),
    is_unknown = rowSums(parts$vectors[, !is_known, drop = FALSE]^2) > 1e-6,
    is_positive = !is.null(factor) || !any(is_known)
  )
}

# Inputs that trade off: the others inflate the variance tenfold, and the standard error exceeds the input's size, or
# would alone change the expected counts by a factor of e. The input that goes most closely with each is named with it.
weak_inputs <- function(root, information, weight, sizes, is_judged) {
  covariance <- tcrossprod(root)
  inflation <- diag(covariance) * diag(information)
  is_weak <- is_judged & inflation > 10 & (inflation > weight | diag(covariance) > sizes^2)
  for (input in which(is_weak)) {
    is_weak[which.max(replace(covariance[, input]^2 / diag(covariance), input, 0))] <- TRUE
  }
  is_weak
}

# A root of the joint covariance of all the inputs on their working scale, with a row for each. The error of the counts
# that are a start, and that of every input, pass on to the deviations by their first derivatives.
joint_root <- function(problem, optimum, root = optimum$root) {
  inputs <- problem$inputs
  values <- optimum$best$values
  is_deviation <- inputs$kind == "deviation"
  counts <- which(noisy_counts(inputs) & !inputs$is_free)
  joint <- matrix(0, length(values), ncol(root) + length(counts) + sum(is_deviation))
  joint[optimum$free, seq_len(ncol(root))] <- root
  if (length(counts) > 0L) {
    dispersion <- values[inputs$kind == "dispersion"]
    errors <- values[counts] * sqrt(eval(count_variation(values[counts], problem$family, dispersion)))
    own <- ncol(root) + seq_along(counts)
    joint[cbind(counts, own)] <- errors
    if (!is.null(optimum$cross)) {
      joint[optimum$free, own] <- -root %*% crossprod(root, optimum$cross * rep(errors, each = nrow(root)))
    }
  }
  if (any(is_deviation)) {
    others <- joint[!is_deviation, , drop = FALSE] * working_slopes(values, inputs$is_log)[!is_deviation]
    joint[is_deviation, ] <- matrix(optimum$best$response, sum(is_deviation)) %*% others
    joint[is_deviation, ncol(joint) - sum(is_deviation) + seq_len(sum(is_deviation))] <- optimum$best$root
  }
  joint
}

# A matrix with a column for each of `n` draws of all the inputs: evenly spaced ones of the sampler's, or else normal
# ones within the bounds.
draw_inputs <- function(fit, n) {
  state <- attr(fit, "state")
  inputs <- state$problem$inputs
  if (!is.null(state$draws)) {
    return(state$draws[, round(seq(1, ncol(state$draws), length.out = n)), drop = FALSE])
  }
  draws <- matrix(NA_real_, length(state$values), n)
  missing <- seq_len(n)
  for (round in seq_len(100L)) {
    noise <- matrix(stats::rnorm(ncol(state$root) * length(missing)), ncol(state$root), length(missing))
    draws[, missing] <- to_working(state$values, inputs$is_log) + state$root %*% noise
    draws[inputs$is_log, missing] <- exp(draws[inputs$is_log, missing])
    missing <- which(colSums((draws < inputs$lower | draws > inputs$upper) & inputs$kind != "count") > 0L)
    if (length(missing) == 0L) {
      break
    }
  }
  pmin(pmax(draws, inputs$lower), inputs$upper)
}

# Normal quantiles, unless the counts' own spread was estimated. That is then too small by the parameters that were
# fitted and has an error, which is allowed for as in a linear regression.
interval_quantiles <- function(state, tails) {
  inputs <- state$problem$inputs
  free <- setdiff(which(inputs$is_free), state$limited)
  if (!"dispersion" %in% inputs$kind[free]) {
    return(stats::qnorm(tails))
  }
  count <- sum(state$problem$surveys$is_used)
  fitted <- setdiff(free[inputs$kind[free] %in% c("parameter", "size")], state$problem$normal$inputs)
  freedom <- max(count - length(fitted), 1)
  stats::qt(tails, freedom) * sqrt(count / freedom)
}
