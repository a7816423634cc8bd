#' Define the domains of continuous states
#'
#' Each domain is cut into cells of equal width, and kernels are evaluated at their midpoints. A state without a domain
#' is discrete.
#'
#' @inheritParams define_kernel
#' @param ... For each continuous state, `name = c(lower, upper, cells)`. Leave indices and ages out of the name.
#' @returns The `proto_ipm`.
#' @examples
#' example_proto_ipm() %>% define_domains(z = c(-3, 6, 100))
#' @export
define_domains <- function(proto_ipm, ...) {
  domains <- check_named(rlang::list2(...), "The domains")
  ends <- get_column(check_proto(proto_ipm), "domain")
  check_implemented(proto_ipm)
  for (name in names(domains)) {
    bounds <- check_domain(domains[[name]], name)
    for (k in seq_along(ends)) {
      ends[[k]][is_state_of(names(ends[[k]]), name, proto_ipm)] <- list(bounds)
      ends[[k]] <- with_trait_domain(ends[[k]], name, bounds, proto_ipm)
    }
  }
  set_column(proto_ipm, "domain", ends)
}

check_domain <- function(bounds, name) {
  is_valid <- is.numeric(bounds) && length(bounds) == 3L && all(is.finite(bounds))
  if (!is_valid || bounds[1] >= bounds[2] || bounds[3] < 2) {
    abort_ipm(
      "The domain of {.var {name}} must be {.code c(lower, upper, cells)}, with {.code lower < upper} and at least two
       cells.",
      class = "bad_domain"
    )
  }
  check_limit(ceiling(bounds[[3]]), engine$limits$cells, paste0("`", name, "` has"), "cells", "Use fewer cells.")
  c(bounds[[1]], bounds[[2]], ceiling(bounds[[3]]))
}

# Whether each of `states` is `name`, perhaps with indices or an age after it.
is_state_of <- function(states, name, proto) {
  is_same <- states == name
  for (i in which(!is_same & startsWith(states, paste0(name, "_")))) {
    indices <- unlist(lapply(unclass(.subset2(proto, "par_set_indices")), names), use.names = FALSE)
    ages <- unlist(unclass(.subset2(proto, "age_indices")), use.names = FALSE)
    known <- c(unlist(strsplit(indices, "_", fixed = TRUE)), if (length(ages) > 0L) c("age", "max", "plus", "1"))
    parts <- strsplit(substring(states[i], nchar(name) + 2L), "_", fixed = TRUE)[[1L]]
    is_same[i] <- all(parts %in% known) || all(parts %in% c(known, as.integer(ages)))
  }
  is_same
}
