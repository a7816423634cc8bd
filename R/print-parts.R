# How the parts of a model print. Each shows what it holds, and none of its attributes.

print_entries <- function(x, descriptions, names = base::names(x)) {
  writeLines(if (length(descriptions) == 0L) "None." else paste0(names, ": ", descriptions))
  invisible(x)
}

describe_value <- function(value, digits = 7L) {
  if (is.matrix(value) && length(value) > job_limits$matrix_entries) {
    sprintf("%d x %d matrix", nrow(value), ncol(value))
  } else if (is.matrix(value) && is.numeric(value) && length(value) > 1L) {
    sprintf("%d x %d matrix, from %.4g to %.4g", nrow(value), ncol(value), min(value), max(value))
  } else if (is.atomic(value) && length(value) %in% 1:6) {
    toString(format(if (is.factor(value)) value else as.vector(value), digits = digits, trim = TRUE))
  } else {
    paste0("<", class(value)[1L], if (is.atomic(value)) paste(" of length", length(value)), ">")
  }
}

#' @export
print.ipmr_matrix <- function(x, ...) {
  writeLines(if (is.matrix(x)) paste("A kernel:", describe_value(x)) else "Not kept. Set `return_sub_kernels = TRUE`.")
  invisible(x)
}

#' @export
print.ipmr_parameters <- function(x, ...) {
  print_entries(x, vapply(x, describe_value, ""))
}

#' @export
print.ipmr_domains <- function(x, ...) {
  print_entries(x, vapply(x, describe_domain, ""))
}

#' @export
print.ipmr_vital_rate_exprs <- function(x, ...) {
  proto <- attr(x, "proto")
  indices <- c(names(model_indices(proto)), if (inherits(proto, "age_x_size")) c("age", "max_age"))
  marks <- stats::setNames(sprintf("<%s>", indices), indices)
  print_entries(x, replace_indices(vapply(x, one_line, ""), marks), replace_indices(names(x), marks))
}

#' @export
print.ipmr_kernel_exprs <- print.ipmr_vital_rate_exprs

#' @export
print.ipmr_pop_state <- function(x, ...) {
  descriptions <- vapply(x, function(start) if (is.character(start)) start else one_line(start), "")
  print_entries(x, descriptions, sub("^pop_state_", "n_", names(x)))
}

#' @export
print.ipmr_mp_mesh <- function(x, ...) {
  describe <- function(values) {
    if (length(values) == 1L) {
      return(format(values))
    }
    sprintf("%d points, from %g to %g", length(unique(values)), min(values), max(values))
  }
  continuous <- unclass(x)[lengths(x) > 0L]
  descriptions <- vapply(continuous, describe, "")
  is_width <- paste0(sub("^d_", "", names(continuous)), "_2") %in% names(continuous)
  descriptions[is_width] <- sub("^[0-9]+ points", "uneven widths", descriptions[is_width])
  print_entries(x, descriptions, names(continuous))
}

#' @export
print.ipmr_vital_rate_funs <- function(x, ...) {
  print_entries(x, if (is.list(x)) vapply(x, describe_value, ""))
}
