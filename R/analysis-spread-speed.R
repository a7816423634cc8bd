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
  growths <- if (kind$is_stochastic) list(stochastic_growth(ipm, kind, layout)) else constant_growths(ipm, layout)
  waves <- lapply(growths, slowest_wave, movers)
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
