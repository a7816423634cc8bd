# Reads the argument `dispersal` of `spread_speed()` as moment-generating functions.

# The `functions` of `dispersal`, the `limits` up to which they exist, and the `entry` of each sub-kernel, or NA.
kernel_dispersal <- function(dispersal, ipm, layout) {
  if (length(check_distinct_names(check_named(dispersal, "`dispersal`"), "`dispersal`")) == 0L) {
    abort_ipm("{.arg dispersal} must name at least one sub-kernel that moves.", class = "bad_dispersal")
  }
  defined <- defined_names(ipm$proto_ipm, layout)
  check_known_names(names(dispersal), union(defined, layout$kernels$name), "sub-kernel")
  entry <- match(layout$kernels$name, names(dispersal))
  entry[is.na(entry)] <- match(defined, names(dispersal))[is.na(entry)]
  # A function of size is another function for each state that its kernels leave.
  is_by_size <- vapply(dispersal, function(own) length(size_arguments(own)) > 0L, NA)[entry]
  uses <- ifelse(is.na(entry), NA, paste(entry, ifelse(is_by_size, layout$kernels$start, "")))
  first <- which(!duplicated(uses) & !is.na(uses))
  found <- lapply(first, function(k) {
    name <- names(dispersal)[entry[k]]
    generating_function(at_sizes(dispersal[[entry[k]]], name, layout, layout$kernels$start[k]), name)
  })
  c(do.call(Map, c(list(c), found)), list(entry = match(uses, uses[first])))
}

# The arguments after `s` that have no default.
size_arguments <- function(entry) {
  arguments <- if (is.function(entry) && !is.primitive(entry)) formals(entry)[-1L]
  setdiff(names(Filter(rlang::is_missing, as.list(arguments))), "...")
}

# A function of `s` alone, with a number for each cell of the `state`.
at_sizes <- function(entry, kernel, layout, state) {
  wanted <- size_arguments(entry)
  if (length(wanted) == 0L) {
    return(entry)
  }
  traits <- state_coordinates(layout, state)
  if (length(traits) <= 1L && length(wanted) == 1L) {
    traits <- stats::setNames(list(unlist(traits, use.names = FALSE) %||% NA_real_), wanted)
  }
  if (!all(wanted %in% names(traits))) {
    abort_ipm(
      "The dispersal of {.var {kernel}} takes {.arg {wanted}}, but its parents have {.var {names(traits)}}.",
      class = "bad_dispersal", kernel = kernel
    )
  }
  structure(function(s) do.call(entry, c(list(s), traits[wanted])), cells = length(traits[[1L]]))
}

generating_function <- function(entry, kernel) {
  if (is.function(entry)) {
    return(users_generating_function(entry, kernel))
  }
  family <- dispersal_family(entry, kernel)
  drift <- function(s) exp(family$mean * s)
  switch(family$name,
    gaussian = list(
      functions = list(function(s) exp(family$mean * s + (family$sd * s)^2 / 2)), limits = 30 / family$sd
    ),
    laplace = list(
      functions = list(function(s) drift(s) / (1 - (family$sd * s)^2 / 2)), limits = (1 - 1e-12) * sqrt(2) / family$sd
    ),
    list(functions = list(function(s) Inf), limits = 0)
  )
}

dispersal_family <- function(entry, kernel) {
  entry <- as.list(entry)
  families <- c("gaussian", "laplace", "cauchy", "t", "lognormal")
  name <- if (length(entry) > 0L && rlang::is_string(entry[[1L]], families)) entry[[1L]]
  given <- entry[-1L]
  family <- utils::modifyList(list(sd = 1, mean = 0), given)
  is_valid <- all(is_fully_named(given), length(family) == 2L, vapply(family, is_number, NA)) &&
    all(is.finite(unlist(family)), family$sd > 0)
  if (is.null(name) || (name %in% families[1:2] && !is_valid)) {
    abort_ipm(
      c(
        "The dispersal of {.var {kernel}} must be a moment-generating function, or name one of {.val {families}}.",
        i = "A family takes a positive {.code sd} and a {.code mean}, as in {.code list(\"laplace\", sd = 2)}."
      ),
      class = "bad_dispersal", kernel = kernel
    )
  }
  c(list(name = name), family)
}

least_shape <- 1e-9

users_generating_function <- function(given, kernel) {
  near_zero <- suppressWarnings(given(0))
  is_numbers <- function(value) is.numeric(value) && length(value) %in% c(1L, attr(given, "cells")) && !anyNA(value)
  checked <- function(s) {
    value <- catch_error(suppressWarnings(given(s)))
    if (is_numbers(value) && all(value > 0)) value else Inf
  }
  if (is.numeric(near_zero) && any(is.nan(near_zero))) {
    near_zero <- checked(least_shape)
  }
  if (!is_numbers(near_zero) || any(abs(near_zero - 1) > 1e-4)) {
    abort_ipm(
      c(
        "The dispersal of {.var {kernel}} is not a moment-generating function: it must give the number 1 at 0.",
        i = "Give the mean of {.code exp(s * displacement)} as a function of {.code s}, and not the density."
      ),
      class = "bad_dispersal", kernel = kernel
    )
  }
  list(functions = list(checked), limits = existence_limit(checked, length(near_zero)))
}

# The greatest `s` up to which a moment-generating function exists. Its formula may well give numbers beyond a pole, but
# then its log is no longer convex.
existence_limit <- function(generating, count = 1L) {
  grid <- least_shape * 2^seq(0, 60, by = 0.25)
  for (round in 1:12) {
    last <- last_convex(grid, generating, count)
    if (last == 0L || (last == length(grid) && round == 1L)) {
      return(c(0, grid)[last + 1L])
    }
    limit <- grid[max(last - 1L, 1L)]
    grid <- seq(grid[max(last - 2L, 1L)], grid[min(last + 1L, length(grid))], length.out = 25L)
  }
  limit
}

last_convex <- function(grid, generating, count) {
  logs <- matrix(0, length(grid), count)
  for (i in seq_along(grid)) {
    logs[i, ] <- log(generating(grid[i]))
    share <- if (i > 2L) (grid[i - 1L] - grid[i - 2L]) / (grid[i] - grid[i - 2L])
    bulge <- if (i > 2L) logs[i - 1L, ] - (1 - share) * logs[i - 2L, ] - share * logs[i, ] else 0
    if (any(logs[i, ] > 500) || isTRUE(any(bulge > 1e-4 * (1 + abs(logs[i, ]))))) {
      return(i - 1L)
    }
  }
  length(grid)
}
