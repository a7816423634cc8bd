# Derivatives from values alone, where the reverse pass does not reach.

# The derivative at zero of `at(step)`, which gives numbers like `base`. `size` is that of what is being moved. It is NA
# where there is a jump or a corner. At the edge of what the model allows, one side serves.
finite_slope <- function(at, base, size) {
  slope <- base * NA_real_
  tried <- function(step) {
    check_interrupt()
    value <- catch_error(at(step))
    if (length(value) == length(base)) value else slope * NA_real_
  }
  for (step in 1e-4 * max(abs(size), 0.01) / c(1, 1e2, 1e4)) {
    is_open <- is.na(slope) & is.finite(base)
    if (!any(is_open)) {
      break
    }
    slope[is_open] <- agreed_slope(lapply(step * c(-2, -1, 1, 2), tried), base, step)[is_open]
  }
  slope
}

# `values` are at -2, -1, 1 and 2 steps.
agreed_slope <- function(values, base, step) {
  rises <- lapply(values, function(value) (value - base) / step)
  agree <- function(a, b, share) abs(a - b) <= share * abs(a) + 1e-11 * abs(base) / step
  forward <- 2 * rises[[3L]] - rises[[4L]] / 2
  backward <- rises[[1L]] / 2 - 2 * rises[[2L]]
  central <- central_slope(rises)
  one_side <- ifelse(is.na(forward), backward, forward)
  chord <- ifelse(is.na(forward), -rises[[2L]], rises[[3L]])
  is_sure <- ifelse(is.na(central), agree(one_side, chord, 1e-3), agree(forward, backward, 1e-4))
  ifelse(is_sure, ifelse(is.na(central), one_side, central), NA)
}

# `rises` are the changes at -2, -1, 1 and 2 steps, or the values there, each divided by the step.
central_slope <- function(rises) {
  (8 * (rises[[3L]] - rises[[2L]]) - (rises[[4L]] - rises[[1L]])) / 12
}

# A matrix with a column for each of some `rows` of `table`: the derivative of `measure(proto)`, which is now `base`.
parameter_differences <- function(ipm, table, rows, measure, base) {
  progress <- new_progress(length(rows), "Differences")
  slopes <- vapply(seq_along(rows), function(i) {
    progress(i - 1L)
    at <- function(step) as.vector(measure(with_moved(ipm, table, rows[i], step)))
    finite_slope(at, as.vector(base), table$value[rows[i]])
  }, numeric(length(base)))
  slopes <- matrix(slopes, length(base))
  warn_no_derivative(table$parameter[rows][colSums(is.na(slopes) & is.finite(as.vector(base))) > 0L])
  slopes
}

# The `proto_ipm` with some `rows` of `table` moved by these `steps`.
with_moved <- function(model, table, rows, steps) {
  with_parameters(model, stats::setNames(table$value[rows] + steps, table$parameter[rows]), table)
}

warn_no_derivative <- function(names) {
  if (length(names) > 0L) {
    warn_ipm(
      c(
        "There is no derivative with respect to {.var {names}}, so it is given as NA.",
        i = "The result does not change smoothly at that value, as happens with an index, a count or a switch."
      ),
      class = "no_derivative"
    )
  }
}
