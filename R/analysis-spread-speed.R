#' Speed of an invasion
#'
#' Gives the distance by which the front of an invading population advances in each step, in the long run.
#'
#' @section Method:
#' Let \eqn{M_k(s) = E(e^{s X})}{M_k(s) = E(exp(s X))} be the moment-generating function of the displacement \eqn{X} of
#' the individuals in sub-kernel \eqn{K_k}. It is one for those that do not move. With \eqn{\lambda(s)} the dominant
#' eigenvalue of \eqn{\sum_k M_k(s) K_k}{the sum of M_k(s) K_k}, the speed is
#' \deqn{c^* = \min_{s > 0} \frac{\log \lambda(s)}{s}.}{the minimum over s > 0 of log(lambda(s)) / s.}
#'
#' In a stochastic model, \eqn{\lambda(s)} is the stochastic growth rate. It is computed over the steps of the model's
#' own run, leaving out the first tenth.
#'
#' For the sensitivities and elasticities of the speed, make it the metric of [parameter_sensitivity()], as in the
#' examples.
#'
#' @section Assumptions:
#' The habitat is an endless, uniform line, and all places along it have the same good and bad years. The model must
#' describe the population at low density, as it is at the front. The speed then holds for a density-dependent
#' population too, so long as crowding never improves a vital rate, as it does in an Allee effect. The tail of the
#' dispersal distribution has a large effect on the speed, and is usually the part that is least well known.
#'
#' @param ipm A density-independent result of [make_ipm()].
#' @param dispersal A named list with an entry for each sub-kernel that moves, named as it was defined or with the
#'   levels of its indices. The others stay put. An entry describes the displacement along the line, which is positive
#'   in the direction of the front. It is one of:
#'   * `list("gaussian", sd = 2)` or `list("laplace", sd = 2)`. `sd` is 1 unless given, and `mean`, a drift, is 0. The
#'     name alone will do.
#'   * `"cauchy"`, `"t"` or `"lognormal"`, whose tails are too fat for any finite speed.
#'   * A moment-generating function of one number, such as `function(s) mean(besselI(s * distances, 0))` for distances
#'     that were measured in all directions on a plane. Where it does not exist it should give `Inf` or `NaN`.
#'   * A `function(s, z)`, for dispersal that depends on the parent's size. It is given all the sizes `z` of the state
#'     that the kernel leaves, or NA for a discrete stage, and gives a number for each. With several traits, name its
#'     arguments after them.
#' @returns A number, in the unit of the distances, or one for each parameter set. Its attribute `shape` is the `s` of
#'   the least value: ahead of the front, density falls as `exp(-s * distance)`. A stochastic model has one speed,
#'   with its standard error as the attribute `se`.
#'
#'   With a warning, it is `Inf` where a tail is so fat that the front speeds up for ever, and 0 where the population
#'   does not grow. It is negative where a drift carries the front backward.
#' @references
#' Ellner, S. P. and Schreiber, S. J. (2012) Temporally variable dispersal and demography can accelerate the spread of
#' invading species. *Theoretical Population Biology*.
#'
#' Jongejans, E., Shea, K., Skarpaas, O., Kelly, D. and Ellner, S. P. (2011) Importance of individual and environmental
#' variation for invasive species spread: a spatial integral projection model. *Ecology* 92, 86-97.
#'
#' Neubert, M. G. and Caswell, H. (2000) Demography and dispersal: calculation and sensitivity analysis of invasion
#' speed for structured populations. *Ecology* 81, 1613-1628.
#' @seealso `vignette("density-evolution-space")`
#' @examples
#' model <- example_proto_ipm()
#' parameters(model) <- list(f_int = -1)
#' ipm <- make_ipm(model)
#' seeds <- list(F = list("laplace", sd = 5))
#' spread_speed(ipm, seeds)
#' spread_speed(ipm, list(F = function(s, z) exp((exp(z / 2) * s)^2 / 2)))
#' spread_speed(ipm, list(F = function(s) 0.9 + 0.1 * exp((15 * s)^2 / 2)))
#'
#' plot(parameter_sensitivity(ipm, function(ipm) spread_speed(ipm, seeds)))
#' @export
spread_speed <- function(ipm, dispersal) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  kind <- check_linear(ipm, "spread_speed")
  layout <- model_layout(ipm)
  movers <- kernel_dispersal(dispersal, ipm, layout)
  courses <- if (kind$is_stochastic) list(stochastic_growth(ipm, kind, layout)) else constant_growths(ipm, layout)
  waves <- lapply(courses, slowest_wave, movers)
  labels <- if (!kind$is_stochastic) layout$levels
  speeds <- by_set(lapply(waves, `[[`, "speed"), labels)
  shapes <- by_set(lapply(waves, `[[`, "shape"), labels)
  if (any(speeds == Inf)) {
    warn_ipm(
      c(
        "The tail of the dispersal distances is too fat for a finite speed: the front speeds up for ever.",
        i = "A finite speed needs a moment-generating function. Cut the distances off at the greatest that can occur."
      ),
      class = "fat_tail"
    )
  }
  warn_cut_off(Filter(function(wave) isTRUE(wave$is_cut_off), waves))
  if (any(speeds == 0 & is.na(shapes))) {
    warn_ipm("The population does not grow, so it does not spread. Its speed is given as 0.", class = "no_spread")
  }
  structure(speeds, shape = shapes, se = if (kind$is_stochastic) waves[[1L]]$se %||% NA_real_)
}

# Each of the next two gives `operators`, the position in the layout of each of their `kernels`, and a function for the
# `log_rates` of such operators: one number, or one for each step of the run of an `ipm`.
constant_growths <- function(ipm, layout) {
  operators <- ipm_operators(ipm, layout)
  lapply(operators$links, function(links) {
    list(
      operators = select_operators(operators, list(links)), kernels = unique(links$kernel),
      log_rates = function(operators) log(dominant_pairs(operators, "right")$values)
    )
  })
}

stochastic_growth <- function(ipm, kind, layout) {
  path <- with_steps(list(ipm = ipm, kind = kind, layout = layout), repeatable = FALSE)
  start <- stochastic_outline(path$record, 0.1)$start
  list(
    ipm = ipm, operators = path$operators,
    kernels = rep_len(seq_along(layout$kernels$name), length(path$operators$kernels)),
    log_rates = function(operators) {
      growth <- tryCatch(sequence_paths(operators, list(path$sequence), start)$growth, ipmrs_dies_out = function(e) 0)
      log(after_burn_in(growth, 0.1))
    }
  )
}

# A function that fails by overflow looks like one that ceases to exist.
warn_cut_off <- function(waves) {
  if (length(waves) > 0L) {
    warn_ipm(
      c(
        "The speed is still falling at {.code s = {signif(waves[[1]]$shape, 4)}}, beyond which {.arg dispersal} has no
         finite value.",
        i = "If the function exists beyond that, the speed is too high. Give {.fn integrate} finite limits."
      ),
      class = "cut_off_dispersal"
    )
  }
}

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

# The `speed` and `shape` for one set or one run, and a run's `se`. A wave's speed falls and then rises with its shape.
slowest_wave <- function(growth, movers) {
  entries <- movers$entry[growth$kernels]
  used <- unique(entries[!is.na(entries)])
  log_rates <- function(weights) {
    by_kernel <- weights[match(entries, used)]
    operators <- growth$operators
    operators$links <- lapply(operators$links, function(links) c(links, list(by_column = by_kernel[links$kernel])))
    growth$log_rates(operators)
  }
  still <- mean(growth$log_rates(growth$operators))
  if (still <= 0) {
    return(list(speed = 0, shape = NA_real_))
  }
  if (length(used) == 0L) {
    return(list(speed = 0, shape = Inf))
  }
  limit <- min(movers$limits[used])
  if (limit == 0) {
    return(list(speed = Inf, shape = 0))
  }
  weights <- function(s) lapply(movers$functions[used], function(generating) as.double(generating(s)))
  speed <- function(s) {
    check_interrupt()
    if (all(unlist(weights(s)) < 1e250)) mean(log_rates(weights(s))) / s else Inf
  }
  # The least speed is seldom far from where dispersal matters as much as growth.
  start <- limit
  while (start > least_shape && max(abs(log(unlist(weights(start))))) > 4 * still) {
    start <- start / 2
  }
  wave <- least_value(speed, start, limit)
  wave$is_cut_off <- wave$shape > (1 - 1e-6) * limit && any(unlist(weights(1.001 * limit)) == Inf)
  c(wave, list(se = if (!is.null(growth$ipm)) error_in_run(log_rates(weights(wave$shape)), growth$ipm) / wave$shape))
}

least_value <- function(speed, shape, limit) {
  least <- speed(shape)
  for (factor in c(0.5, 2)) {
    repeat {
      next_shape <- min(shape * factor, limit)
      value <- speed(next_shape)
      if (!(value < least)) {
        break
      }
      shape <- next_shape
      least <- value
    }
  }
  found <- stats::optimize(function(x) min(speed(x * shape), 1e300), c(0.5, min(2, limit / shape)), tol = 1e-8)
  if (found$objective < least) {
    least <- found$objective
    shape <- found$minimum * shape
  }
  list(speed = least, shape = shape)
}
