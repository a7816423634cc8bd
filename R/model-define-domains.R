#' Define the domains of continuous states
#'
#' The domain is the range of sizes that the model covers. It is cut into cells of equal width, which make up the mesh,
#' and the kernels are evaluated at the midpoints of the cells. A state without a domain is discrete.
#'
#' Make the domain somewhat wider than the sizes in your data, and the cells narrower than the standard deviation of
#' growth. [check_ipm()] tests both choices.
#'
#' @inheritParams define_kernel
#' @param ... For each continuous state, `name = c(lower, upper, cells)`. Leave indices and ages out of the name.
#' @returns The `proto_ipm`.
#' @examples
#' example_proto_ipm() %>% define_domains(z = c(-3, 6, 100))
#' @export
define_domains <- function(proto_ipm, ...) {
  domains <- check_named(lapply(rlang::quos(...), rlang::eval_tidy), "The domains")
  ends <- get_column(check_proto(proto_ipm), "domain")
  check_implemented(proto_ipm)
  # A state with several traits holds their domains end to end.
  bounds <- unlist(ends, recursive = FALSE, use.names = FALSE)
  traits <- strsplit(unlist(lapply(ends, names), use.names = FALSE), ":", fixed = TRUE)
  owners <- rep(seq_along(traits), lengths(traits))
  places <- sequence(lengths(traits))
  for (name in names(domains)) {
    domain <- check_domain(domains[[name]], name)
    for (trait in states_of_trait(unlist(traits), name, proto_ipm)) {
      end <- owners[trait]
      bounds[[end]] <- replace(bounds[[end]][seq_len(3L * length(traits[[end]]))], 3L * places[trait] - 2:0, domain)
    }
  }
  for (k in seq_along(ends)) {
    ends[[k]][] <- bounds[2L * k - 1:0]
  }
  set_column(proto_ipm, "domain", ends)
}

# The positions of the `states` that are the trait `name`, perhaps with indices or an age after it.
states_of_trait <- function(states, name, proto) {
  ages <- as.character(unlist(get_column(proto, "age_indices"), use.names = FALSE))
  checked(.Call(wrap__find_states, states, name, index_names(proto), ages))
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
