# Solvers for a map of which only values are known. R drives them, since any value may need the user's own R code; the
# engine does the work on kernels.

# A zero of `residual` near `x`, or NULL. The unknowns are of order one. `residual` may give NA where it has no value.
newton_zero <- function(residual, x, tolerance = 1e-13, iterations = 50L) {
  value <- residual(x)
  for (iteration in seq_len(iterations)) {
    if (!isTRUE(sum(abs(value)) > tolerance)) {
      break
    }
    step <- krylov_solve(function(direction) (residual(x + 1e-7 * direction) - value) / 1e-7, -value)
    better <- damped_step(residual, x, step, sum(abs(value)))
    if (is.null(better)) {
      break
    }
    x <- better$x
    value <- better$value
  }
  # Rounding may stop progress short of the tolerance.
  if (isTRUE(sum(abs(value)) <= max(tolerance, 1e-10))) x
}

damped_step <- function(residual, x, step, error) {
  if (!all(is.finite(step))) {
    return(NULL)
  }
  for (share in min(1, 2 / max(abs(step))) / 2^(0:if (error > 1e-10) 12L else 0L)) {
    value <- residual(x + share * step)
    if (isTRUE(sum(abs(value)) < error * (1 - share / 10))) {
      return(list(x = x + share * step, value = value))
    }
  }
  NULL
}

new_arnoldi <- function(start) {
  list(basis = matrix(start / sqrt(sum(start^2))), hessenberg = matrix(0, 1L, 0L))
}

# One more step of Arnoldi's method. `rest` is the length of what the earlier basis did not span.
grow_arnoldi <- function(arnoldi, times) {
  basis <- arnoldi$basis
  image <- times(basis[, ncol(basis)])
  column <- 0
  for (pass in 1:2) {
    overlap <- crossprod(basis, image)
    image <- image - basis %*% overlap
    column <- column + overlap
  }
  rest <- sqrt(sum(image^2))
  hessenberg <- rbind(cbind(arnoldi$hessenberg, column), c(numeric(ncol(basis) - 1L), rest))
  list(basis = cbind(basis, image / rest), hessenberg = hessenberg, rest = rest)
}

# GMRES, as far as a difference quotient is good.
krylov_solve <- function(times, right) {
  arnoldi <- new_arnoldi(right)
  for (count in seq_len(min(length(right), 100L))) {
    arnoldi <- grow_arnoldi(arnoldi, times)
    if (!is.finite(arnoldi$rest)) {
      return(NA_real_)
    }
    fit <- stats::lm.fit(arnoldi$hessenberg, c(1, numeric(count)), tol = 1e-10)
    if (sqrt(sum(fit$residuals^2)) < 1e-5 || arnoldi$rest < 1e-9) {
      break
    }
  }
  coordinates <- replace(fit$coefficients, is.na(fit$coefficients), 0)
  as.vector(arnoldi$basis[, seq_len(count), drop = FALSE] %*% coordinates) * sqrt(sum(right^2))
}

# The eigenvalue of largest modulus, to about eight digits. NA if the map fails, or if it is not found.
leading_eigenvalue <- function(times, size) {
  # An irregular start, so that no symmetry of the model hides an eigenvector.
  arnoldi <- new_arnoldi(0.1 + (seq_len(size)^2 * 0.618033988749895) %% 1)
  check <- 8L
  for (count in seq_len(min(size, 1000L))) {
    arnoldi <- grow_arnoldi(arnoldi, times)
    if (!is.finite(arnoldi$rest)) {
      break
    }
    is_whole <- count == size || arnoldi$rest < 1e-10
    if (is_whole || count == check) {
      pairs <- eigen(arnoldi$hessenberg[seq_len(count), , drop = FALSE], symmetric = FALSE)
      if (is_whole || arnoldi$rest * Mod(pairs$vectors[count, 1L]) < 1e-9) {
        return(as.complex(pairs$values[1L]))
      }
      check <- check + check %/% 3L
    }
  }
  NA_complex_
}
