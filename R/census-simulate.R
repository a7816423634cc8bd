#' Simulate a census
#'
#' Follows individuals through a model, and gives the table that a field study would. Use it to see whether a design can
#' recover a model, or whether a fit makes data like those that it came from.
#'
#' From the result of [fit_vital_rates()], each individual draws its own steps of reproduction, fate and size from the
#' fitted distributions, with no mesh, so the census can be fitted again with the same formulas. It keeps its
#' covariates, and passes them to its offspring. The years are those of the census, with their climate and effects, and
#' come round again if there are more `iterations`.
#'
#' From any other model, individuals move between the cells of the mesh, so their sizes are its points. The number of
#' offspring of each, in the column `fec1`, is Poisson, whatever the law of [define_life_cycle()]. A stochastic model
#' draws its years, and a deterministic one has a population for each parameter set. In a density-dependent model, each
#' step feels the individuals that are there.
#'
#' @param model A `proto_ipm`, or the result of [make_ipm()] or [fit_vital_rates()].
#' @param from The start. For a model, as in [simulate()][simulate.proto_ipm]; fractions of an individual are rounded at
#'   random. For a fit, the individuals of the census's first year by default; or their sizes, with covariates drawn
#'   from that year's; or a data frame with `size`, any `stage`, and the covariates.
#' @param iterations The number of steps, which is one less than the number of censuses.
#' @param seed A whole number. If `NULL`, one is drawn from R's generator.
#' @param kernel_seq How the parameter sets of a stochastic model follow one another, as in [make_ipm()].
#' @returns A census, as from [as_census()], with `id`, `year`, `size`, `sizeNext`, `surv` and `offspringNext`. It has
#'   `stage` and `stageNext` if there are several states, and a column for each index and each further trait.
#' @examples
#' start <- list(sizes = seq(0, 4, length.out = 500))
#' census <- simulate_census(example_proto_ipm(), from = start, iterations = 3, seed = 1)
#' census
#' fit <- fit_vital_rates(census, surv ~ size, sizeNext ~ size, fec1 ~ size)
#' lambda(make_ipm(as_proto_ipm(fit)))
#' lambda(make_ipm(example_proto_ipm()))
#' @export
simulate_census <- function(model, from = NULL, iterations = 5, seed = NULL, kernel_seq = NULL) {
  steps <- check_count(iterations, "iterations", most = job_limits$repeated_steps)
  caller <- parent.frame()
  census <- with_seed(job_seed(seed), if (inherits(required(model), "ipmrs_vital_rates")) {
    warn_idle("kernel_seq"[!is.null(kernel_seq)], "on a fit, whose years are those of its census")
    fitted_census(census_design(model), from, steps)
  } else {
    mesh_census(as_proto_ipm(model), from, steps, kernel_seq, caller)
  })
  census$id <- as.double(match(census$id, unique(census$id)))
  if (all(c(census$stage, census$stageNext) %in% c("continuous", "dead", NA))) {
    census[c("stage", "stageNext")] <- NULL
  }
  census <- census[!startsWith(names(census), ".")]
  structure(census, ipmrs_format = format_version, class = c("ipmrs_census", "data.frame"))
}

most_simulated_rows <- 1e7

check_simulated_rows <- function(count) {
  advice <- "Start with fewer individuals, or take fewer {.arg iterations}."
  check_limit(round(if (is.finite(count)) count else Inf), most_simulated_rows, "The census would have", "rows", advice)
}

# `advance(individuals, step)` gives the rows of one step: first one for each individual, and then those of the
# recruits. Each column with a partner that ends in `Next` is replaced by it, and the rest that the individuals had are
# kept.
follow_individuals <- function(individuals, steps, advance) {
  if (nrow(individuals) == 0L) {
    abort_ipm("{.arg from} holds no individuals.", class = "bad_start")
  }
  individuals$id <- seq_len(nrow(individuals))
  tagged <- nrow(individuals)
  censuses <- list()
  total <- 0
  for (step in seq_len(steps)) {
    check_interrupt()
    rows <- advance(individuals, step)
    is_new <- !is.na(rows$offspringNext)
    rows$id[is_new] <- tagged + seq_len(sum(is_new))
    tagged <- tagged + sum(is_new)
    censuses[[step]] <- rows
    check_simulated_rows(total <- total + nrow(rows))
    kept <- names(individuals)
    sources <- ifelse(paste0(kept, "Next") %in% names(rows), paste0(kept, "Next"), kept)
    individuals <- stats::setNames(table_rows(rows[sources], which(!rows$surv %in% 0)), kept)
    if (nrow(individuals) == 0L) break
  }
  census <- stacked_rows(censuses)
  census[c(intersect(census_columns, names(census)), setdiff(names(census), census_columns))]
}
