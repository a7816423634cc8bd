#' Evolutionarily stable strategy
#'
#' Finds a value of a trait at which directional selection stops, which is called a singular strategy. It also says
#' whether mutants can invade there, and whether evolution leads towards it.
#'
#' @section Method:
#' Let \eqn{s(y, x)} be the [invasion_fitness()] of a mutant \eqn{y} among residents \eqn{x}. A singular strategy is a
#' root of the selection gradient
#' \deqn{D(x) = \left. \frac{\partial s(y, x)}{\partial y} \right|_{y = x}.}{D(x) = ds(y, x) / dy at y = x.}
#' It is convergence stable if \eqn{D} falls as \eqn{x} passes through it. Nearby mutants cannot invade it if the second
#' derivative of \eqn{s} with respect to \eqn{y} is negative.
#'
#' The gradient is computed for `points` residents across `interval`, and a root is found wherever its sign changes. Two
#' roots that lie between the same neighbouring residents can be missed. If there are several singular strategies, the
#' first that is convergence stable is reported. A parameter set that has none gives NA, with a warning, and it is an
#' error if no set has one.
#'
#' In a varying environment, every run goes through the same years. The answer then has a standard error, which more
#' `iterations` make smaller.
#'
#' @inheritSection invasion_fitness Assumptions
#'
#' @inheritParams invasion_fitness
#' @inheritSection invasion_fitness Whose trait is it?
#' @param interval The least and the greatest value of the trait to search.
#' @param points The number of residents in the first search.
#' @returns A list of class `ipmrs_ess`. Its numbers have an element for each parameter set of a deterministic model.
#'   * `value`: the singular strategy, and for a stochastic model its standard error `se`.
#'   * `uninvadable`: whether fitness is at a maximum there, and none of 25 mutants across `interval` can invade. It is
#'     `NA` if they all do equally well.
#'   * `convergence_stable`: whether residents on both sides evolve towards it. If so, and `curvature` is positive, it
#'     is a branching point.
#'   * `curvature`: the second derivative of the mutant's fitness.
#'   * `singular`: a table of these for every singular strategy that was found.
#'   * `gradient`, `landscape`: tables of the selection gradient for each resident, and of each mutant's fitness against
#'     the singular strategy. `plot()` draws both.
#' @references
#' Geritz, S. A. H., Kisdi, É., Meszéna, G. and Metz, J. A. J. (1998) Evolutionarily singular strategies and the
#' adaptive growth and branching of the evolutionary tree. *Evolutionary Ecology* 12, 35-57.
#'
#' Rees, M. and Rose, K. E. (2002) Evolution of flowering strategies in *Oenothera glazioviana*: an integral projection
#' model approach. *Proceedings of the Royal Society of London B* 269, 1509-1515.
#' @inherit invasion_fitness examples
#' @export
find_ess <- function(model, trait, interval, points = 7, iterations = 2000, burn_in = 0.1, kernel_seq = NULL,
                     seed = NULL, usr_funs = list(), species = NULL) {
  proto <- with_callers_functions(model, usr_funs, parent.frame())
  interval <- check_interval(interval)
  inform_unused_years(model, kernel_seq)
  settings <- list(iterations = iterations, burn_in = burn_in, kernel_seq = kernel_seq, seed = seed, species = species)
  run <- new_run(proto, model_kind(proto), globalenv())
  on.exit(close_session(run$session))
  invasion <- new_invasion(run, trait, "find_ess", settings)
  invasion[c("interval", "step")] <- list(interval, 1e-4 * diff(interval))
  # No mutant is tried outside the interval, where the model may have no meaning.
  ends <- interval + c(3, -3) * invasion$step
  grid <- seq(ends[1L], ends[2L], length.out = check_count(points, "points", least = 2, most = job_limits$trait_values))
  gradients <- do.call(cbind, lapply(grid, function(value) selection_gradient(invasion, value)$value))
  found <- lapply(seq_along(invasion$sets), function(set) {
    tryCatch(singular_strategies(invasion, set, grid, gradients[set, ]), ipmrs_no_ess = identity)
  })
  found <- with_missing_strategies(found, invasion)
  new_ess(invasion, found, grid, gradients, proto)
}

# `found` has the strategies of each set, or the error that says why it has none.
with_missing_strategies <- function(found, invasion) {
  lacks <- vapply(found, inherits, NA, "error")
  if (all(lacks)) {
    stop(found[[1L]])
  }
  if (any(lacks)) {
    warn_ipm(
      c(
        "No singular strategy of {.var {invasion$trait}} was found for {.val {invasion$sets[lacks]}}, so it is NA.",
        i = "For {.val {invasion$sets[lacks][1]}}: {found[lacks][[1]]$reason}"
      ),
      class = "no_ess_in_set"
    )
  }
  landscape <- lapply(found[!lacks][[1L]][[1L]]$landscape, `[`, 0L)
  none <- list(value = NA_real_, uninvadable = NA, convergence_stable = NA, curvature = NA_real_, landscape = landscape)
  replace(found, lacks, list(list(none)))
}

# For each parameter set, the `value` and its `error`.
selection_gradient <- function(invasion, value, resident = new_resident(invasion, value)) {
  if (!any(resident$persists)) {
    return(list(value = rep(NA_real_, length(resident$persists))))
  }
  rates <- lapply(value + c(-1, 1) * invasion$step, mutant_log_rates, invasion = invasion, resident = resident)
  slopes <- (rates[[2L]] - rates[[1L]]) / (2 * invasion$step)
  gradient <- replace(long_run_mean(invasion, slopes), !resident$persists, NA)
  list(value = gradient, error = long_run_error(invasion, slopes))
}

singular_strategies <- function(invasion, set, grid, gradients) {
  is_rising <- gradients > 0
  crossings <- which(is_rising[-1L] != is_rising[-length(grid)])
  if (length(crossings) == 0L || all(abs(gradients) * invasion$step < 1e-13, na.rm = TRUE)) {
    abort_no_ess(invasion, set, gradients)
  }
  gradient_at <- function(value) {
    gradient <- selection_gradient(invasion, value)$value[set]
    if (is.na(gradient)) abort_no_ess(invasion, set, gradient) else gradient
  }
  lapply(crossings, function(left) {
    root <- stats::uniroot(
      gradient_at, grid[left + 0:1],
      f.lower = gradients[left], f.upper = gradients[left + 1L],
      tol = invasion$step * if (invasion$kind$is_stochastic) 0.1 else 1e-5
    )$root
    classified_strategy(invasion, set, root, gradient_at)
  })
}

classified_strategy <- function(invasion, set, value, gradient_at) {
  resident <- new_resident(invasion, value)
  of_set <- function(mutants) {
    columns <- fitness_columns(invasion, resident, mutants)
    lapply(columns, `[`, columns$set == invasion$sets[set])
  }
  step <- min(10 * invasion$step, abs(value - invasion$interval) - 1.5 * invasion$step)
  bend <- sum(of_set(value + c(-step, step))$fitness)
  slope <- diff(vapply(value + c(-step, step), gradient_at, 0)) / (2 * step)
  landscape <- of_set(sort(c(value, seq(invasion$interval[1L], invasion$interval[2L], length.out = 25L))))
  is_invaded <- bend > 1e-12 || any(landscape$fitness > 2 * landscape$se + 1e-7)
  list(
    value = value, se = selection_gradient(invasion, value, resident)$error[set] / abs(slope),
    uninvadable = if (is_invaded) FALSE else if (bend < -1e-12) TRUE else NA,
    convergence_stable = slope < 0, curvature = if (abs(bend) > 1e-12) bend / step^2 else 0, landscape = landscape
  )
}

abort_no_ess <- function(invasion, set, gradients) {
  known <- gradients[!is.na(gradients)]
  reason <- if (length(known) == 0L) {
    "The resident dies out."
  } else if (all(abs(known) * invasion$step < 1e-13)) {
    "The trait has no effect on a mutant."
  } else if (all(known > 0) || all(known <= 0)) {
    paste("Selection favours", if (known[1L] > 0) "higher" else "lower", "values wherever the resident persists.")
  } else {
    "Selection changes direction only where the resident dies out."
  }
  label <- invasion$sets[set]
  abort_ipm(
    c(
      "No singular strategy of {.var {invasion$trait}} was found in {.arg interval}.",
      x = "{reason}", i = if (nzchar(label)) "That is so for {.val {label}}.",
      i = "Try another {.arg interval} or more {.arg points}, or plot {.fn invasion_fitness}."
    ),
    class = "no_ess", reason = reason
  )
}

new_ess <- function(invasion, found, grid, gradients, proto) {
  fields <- c("value", if (invasion$kind$is_stochastic) "se", "uninvadable", "convergence_stable", "curvature")
  columns <- function(strategies) {
    lapply(stats::setNames(nm = fields), function(name) unlist(lapply(strategies, `[[`, name)))
  }
  table <- function(parts, keys) {
    stacked_table(stats::setNames(parts, invasion$sets), list(proto_ipm = proto), "strategies", keys)
  }
  gradient_of <- function(set) list(resident = grid, gradient = gradients[set, ])
  chosen <- lapply(found, function(own) own[[which.max(columns(own)$convergence_stable %in% TRUE)]])
  tables <- list(
    singular = table(lapply(found, columns), "value"),
    gradient = table(lapply(seq_along(found), gradient_of), "resident"),
    landscape = fitness_table(invasion, lapply(chosen, `[[`, "landscape"), proto)
  )
  structure(
    c(lapply(columns(chosen), by_set, invasion$sets), tables),
    class = "ipmrs_ess", trait = invasion$trait, ipmrs_format = format_version
  )
}

#' @export
print.ipmrs_ess <- function(x, ...) {
  check_format(x)
  all <- x$singular
  invasion <- ifelse(is.na(all$uninvadable), "neutral to mutants", ifelse(all$uninvadable, "uninvadable", "invadable"))
  convergence <- ifelse(all$convergence_stable, "convergence stable", "not convergence stable")
  lines <- paste0(
    "Singular strategy ", attr(x, "trait"), " = ", signif(all$value, 7L),
    if (!is.null(all[["se"]])) paste0(" (standard error ", signif(all$se, 2L), ")"), ": ", invasion, ", ", convergence,
    ifelse(all$convergence_stable & all$curvature > 0, ", a branching point", ""), "."
  )
  lines[is.na(all$value)] <- "No singular strategy was found."
  writeLines(paste0(if (!is.null(names(x$value))) paste0(all[[1L]], ": "), lines))
  invisible(x)
}
