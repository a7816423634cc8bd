#' Fit vital rates to a census
#'
#' Fits the regressions that an IPM needs: survival, growth, reproduction and the sizes of recruits.
#' [as_proto_ipm()][as_proto_ipm.ipmrs_vital_rates] then makes them into a model. `vignette("ipmrs")` has a first
#' example.
#'
#' @section The model:
#' With survival \eqn{s}, the density of next sizes \eqn{g}, the steps of fecundity \eqn{f_1, f_2, \ldots}{f1, f2, ...}
#' and the density of recruits' sizes \eqn{c}, the kernel is
#' \deqn{K(z', z) = s(z) \, g(z' \mid z) + f_1(z) f_2(z) \cdots c(z').}{K(z', z) = s(z) g(z' | z) + f1(z) f2(z) ...
#' c(z').}
#' With `timing = "post"`, the second term is also multiplied by \eqn{s(z)}. With `fatal = TRUE`, the first is
#' multiplied by \eqn{1 - f_1(z)}{1 - f1(z)}.
#'
#' This assumes that the censuses are evenly spaced, that an individual's fate depends only on its present size and
#' covariates, and that density has no effect. Each rate is fitted on its own. There is no model of detection, so an
#' individual that is recorded as dead is taken to be dead.
#'
#' @section Steps and chains:
#' On this page, a *step* is one vital rate, such as the probability of flowering, and a *chain* is a list of steps that
#' are multiplied together. A step's name becomes that of the vital rate or parameter in the model. A step is one of
#' these:
#'
#' * A formula to fit, such as `fec0 ~ size`.
#' * Several, to choose from by AIC, such as `candidates(fec0 ~ 1, fec0 ~ size)`.
#' * A model that you have fitted, in the census's column names, such as `glm(fec0 ~ size, binomial, census)`.
#' * A number.
#' * An expression in `size`, covariates, `constants` and other steps, such as `~ (1 - p_bank) * p_est`.
#' * `"observed"`, as the last in a chain of reproduction: the recruits that were seen, over the total of the steps
#'   before.
#' * The same, regressed on covariates by [observed()], as in `observed(~ habitat + (1 | year))`.
#'
#' A formula in a chain is fitted to the individuals that took the steps before it, so fruits are fitted to flowering
#' plants. A response that never varies becomes a number. A level of a fixed factor at which a step is always 0, or a
#' chance always 1, is held there and left out of the regression, with a message; one with no rows has a rate of zero.
#'
#' A rate may read the response of a step of reproduction that is a chance or a count, as in `sizeNext ~ size + fec0`.
#' That gives a cost of reproduction. The kernel is then the mixture over that step's outcomes,
#' \eqn{\sum_k p_k(z) \, s(z, k) \, g(z' \mid z, k)}{sum_k p_k(z) s(z, k) g(z'|z, k)}. Those that did not reach the step
#' have 0. Counts above nine are gathered in bins, each at its mean in the census. Variances of lifetime reproduction
#' take an individual's growth and its own offspring as independent.
#'
#' @section Formulas:
#' Formulas are fitted by [stats::lm()] or [stats::glm()]; by lme4, with maximum likelihood, if they have terms like
#' `(1 | year)`; by `mgcv::gam()` if they have `s()` terms, a `shape`, or a quasi family beside random effects; and by
#' glmmTMB if they are truncated or zero-inflated. For mgcv, `(1 | year)` becomes `s(year, bs = "re")`, and a random
#' slope must be uncorrelated, as in `(size || year)`. IPMpack's `size2`, `size3`, `logsize`, `logsize2`, `expsize`,
#' `incr` and `logincr` are understood.
#'
#' A step's family follows from its response: binomial for 0 and 1, Poisson for counts, quasibinomial for shares, Gamma
#' for other positive numbers, and otherwise quasi-Poisson. A response under `log()`, `log1p()`, `log10()` or `sqrt()`
#' is normal, and the rate is its mean on the original scale.
#'
#' @section Sizes:
#' The response of a size is `sizeNext`, or any rising function of it that is made of `size`, numbers, arithmetic,
#' powers, `log()`, `log2()`, `log10()`, `log1p()`, `sqrt()`, `asinh()` and `qlogis()`, such as `I(sizeNext - size)` or
#' `sqrt(sizeNext)`. The density of the size is that of the response times its slope. A size can also be given, as
#' `c(mean = 2, sd = 0.5)`.
#'
#' The `family` of a size decides what its formula describes, and which other parts `shape` may describe:
#'
#' * `"gaussian"`, the default: the mean. Its other part is `sd`.
#' * `"t"`: the centre. `sd` is its scale, and `tail` is its degrees of freedom above one.
#' * `"skew_normal"`: the mean. Its other parts are `sd` and `skew`, the slant.
#' * `"shash"` (see [dshash()]): the location. Its other parts are `sd`, which is the scale over the tail, `skew` and
#'   `tail`.
#' * `"Gamma"`, for a size or an increment: the mean.
#' * `"poisson"`, `"negbin"` and their truncated forms, for whole sizes: the mean before truncation.
#'
#' `sd` and `tail` are on the log scale, and each part is a constant unless it is given. The tail of t and the slant of
#' the skew-normal have a wide normal prior, which keeps them finite. Your own fit may be of mgcv's `gaulss()`, `scat()`
#' or `shash()`, or of glmmTMB with a `dispformula`. [check_fit()] shows whether a shape is needed.
#'
#' @section Stages with sizes:
#' A stage whose members were measured keeps its sizes, as a state of its own. `survival`, `growth` and reproduction are
#' fitted to all such stages together, and may read `stage` and, for a size, `stageNext`. Between them, each chain in
#' `stages` is a share of the survivors, as it is from `continuous` below.
#'
#' @section Climate:
#' The columns of `climate` are joined to the census by `year`, which is that of the first of two censuses, and by any
#' other column that both have. In a formula, `lagged(rain, 1)` is the rain of the step before, and becomes the
#' covariate `rain_lag1`. It also works on a column of the census that has one value a year. A scenario such as
#' `simulate(model, environment = data.frame(rain = ))` sets the lags too, which before its start are as at its start.
#'
#' @section Discrete stages:
#' Those with a size are in the stage `continuous`. What `offspring_to` and `stages` leave out is estimated from the
#' census's `stage`, `stageNext` and `number`.
#'
#' * From a discrete stage, each chain is the whole chance of being in that stage at the next census. The rest die.
#' * From `continuous`, each chain is the share of the survivors that enter the stage, and a formula is fitted to the
#'   survivors, as in `stageNext == "dormant" ~ size`. The rest grow.
#'
#' Only individuals with a size reproduce.
#'
#' @param census A table from [read_census()], or a data frame that [as_census()] accepts.
#' @param survival A step: the chance of living to the next census.
#' @param growth The size of the survivors.
#' @param fecundity A chain: the sexual offspring of an individual. Without one, the model has only survival and growth.
#' @param ... Must be empty.
#' @param offspring_to Where those offspring are at the next census: for each stage, by name, a chain that continues
#'   `fecundity`.
#' @param clonal A chain: the clonal offspring of an individual.
#' @param offspring_size The size of sexual recruits, or a list of sizes named by origin: `sexual`, `clonal` or a
#'   discrete stage. Each is `sizeNext ~ 1` by default. Where the census has no individual that left a stage for
#'   `continuous`, they are sized as sexual recruits.
#' @param stages For each stage, by name, a list with a chain for each stage that it leads to.
#' @param constants A named list of the numbers that expressions use.
#' @param fatal Whether the first step of `fecundity`, the chance of breeding, kills. `survival` is then the chance of
#'   escaping other deaths.
#' @param timing `"pre"` if the census comes just before breeding. `"post"` if it comes after, so that a parent must
#'   survive first, and the chains of reproduction are fitted to the survivors.
#' @param max_survival A ceiling on `survival`.
#' @param family Families named by rate, such as `list(fruits = "negbin")`: `"gaussian"`, `"binomial"`, `"poisson"`,
#'   `"negbin"`, `"truncated_poisson"`, `"truncated_negbin"`, `"zero_inflated_poisson"`, `"zero_inflated_negbin"`,
#'   `"Gamma"`, `"quasibinomial"` or `"quasipoisson"`, and for sizes also `"t"`, `"skew_normal"` or `"shash"`. Give
#'   several to choose by AIC. The sizes are named `growth`, `recruit_size`, `clone_size`, and `size_from_` and then a
#'   stage.
#' @param variance For normal sizes, by name, a term on which the log of the standard deviation depends, as in
#'   `list(growth = ~size)`. These are fitted by `nlme::gls()`.
#' @param shape For rates by name, formulas for the other parts of the distribution, as in
#'   `list(growth = list(sd = ~ s(size), skew = ~size))`. The part of a zero-inflated count is `zero`, on the logit
#'   scale.
#' @param climate A data frame with a row for each `year`, or for each year and site.
#' @param blank What a blank means in some columns, for individuals with a size: `list(flowers = 0)`, or `NA` if it is
#'   unknown.
#' @param sized The stages that have sizes, beside `continuous`. By default those in which most were measured, unless
#'   the census has `continuous` and `stages` gives their chances, which draws a warning.
#' @returns A list of class `ipmrs_vital_rates`, with `print()`, `plot()`, [tidy()] and [other
#'   methods][vital_rates_methods]:
#'   * `survival`, `growth`, `fecundity`, `offspring_to`, `clonal`, `offspring_size` and `stages` are laid out like the
#'     arguments, with ordinary model objects in place of formulas and numbers in place of what was counted.
#'   * `table` has a row for each rate: its `model`, `family` and `AIC`, the `n` individuals that it rests on, and how
#'     many more were `incomplete`.
#'   * `candidates` has a row for each model that was compared.
#' @references
#' Metcalf, C. J. E., McMahon, S. M., Salguero-Gómez, R. and Jongejans, E. (2013) IPMpack: an R package for integral
#' projection models. *Methods in Ecology and Evolution* 4, 195-200.
#'
#' Miller, T. E. X. and Ellner, S. P. (2025) My, how you've grown: a practical guide to modeling size transitions for
#' integral projection model (IPM) applications. *Ecology* 106, e70088.
#'
#' Rees, M., Childs, D. Z. and Ellner, S. P. (2014) Building integral projection models: a user's guide. *Journal of
#' Animal Ecology* 83, 528-545.
#' @seealso [check_fit()], [simulate_census()], `vignette("field-census")`, `vignette("ipmpack")`
#' @examples
#' census <- read_census(system.file("extdata", "simulated-census.csv", package = "ipmrs"))
#' fit <- fit_vital_rates(
#'   census,
#'   survival = surv ~ size,
#'   growth = sizeNext ~ size,
#'   fecundity = list(flowering = fec0 ~ size, seeds = fec1 ~ size),
#'   offspring_to = list(bank = ~p_bank, continuous = ~ (1 - p_bank) * p_est),
#'   stages = list(bank = list(bank = ~p_stay, continuous = ~ (1 - p_stay) * p_est)),
#'   constants = list(p_bank = 0.3, p_stay = 0.6, p_est = 0.04)
#' )
#' fit
#' plot(fit)
#' lambda(make_ipm(as_proto_ipm(fit)))
#' @export
fit_vital_rates <- function(census, survival, growth, fecundity = NULL, ..., offspring_to = NULL, clonal = NULL,
                            offspring_size = NULL, stages = NULL, constants = list(), fatal = FALSE, timing = "pre",
                            max_survival = NULL, family = list(), variance = list(), shape = list(),
                            climate = NULL, blank = list(), sized = NULL) {
  check_fit_call(missing(survival) || missing(growth), ...length(), ...names())
  options <- list(family = as.list(family), variance = variance, shape = shape)
  plan <- new_plan(census, options, climate, blank, sized, names(stages))
  cycle <- list(fatal = check_flag(fatal, "fatal"), timing = check_choice(timing, c("pre", "post"), "timing"))
  for (name in names(check_distinct_names(check_named(as.list(constants), "`constants`"), "`constants`"))) {
    add_number(plan, name, constants[[name]], least = -Inf)
  }
  cycle <- plan_adults(plan, cycle, survival, growth, as_chain(fecundity), max_survival)
  cycle$offspring_to <- plan_offspring(plan, cycle, offspring_to, offspring_size)
  clones <- plan$roles$offspring == "clonal"
  cycle$clonal <- add_chain(plan, as_chain(clonal), "clonal", parent_rows(plan, cycle), clones)
  cycle$stages <- plan_stages(plan, stages, names(cycle$offspring_to))
  cycle$sizes <- plan_entry_sizes(plan, cycle, offspring_size)
  if (!identical(plan$sized, "continuous")) {
    cycle[c("sized", "homes")] <- list(plan$sized, plan$homes)
    cycle$clones_to <- if (length(cycle$clonal) > 0L) add_shares(plan, "clones", clones)
  }
  plan$rates <- finish_plan(plan, cycle)
  with_unreached_outcomes(plan, cycle)
  new_vital_rates(plan, cycle)
}

#' Compare models by AIC
#'
#' Stands in for any formula of [fit_vital_rates()]. The formulas are fitted to the rows that are complete for all of
#' them, and the model with the lowest AIC is used. Where responses are transformed differently, each AIC is for the
#' response on its original scale.
#'
#' @param ... Formulas, or models that you have fitted to those same rows by maximum likelihood.
#' @returns A list for [fit_vital_rates()], whose result has the comparison as `$candidates`.
#' @examples
#' census <- read_census(system.file("extdata", "simulated-census.csv", package = "ipmrs"))
#' survival <- candidates(surv ~ 1, surv ~ size, surv ~ size + I(size^2))
#' fit <- fit_vital_rates(census, survival, sizeNext ~ size)
#' fit$candidates
#' @export
candidates <- function(...) {
  models <- unname(rlang::list2(...))
  if (length(models) == 0L || !all(vapply(models, is_regression, NA))) {
    abort_ipm("{.fn candidates} takes formulas with a response, or fitted models.", class = "bad_step")
  }
  structure(models, class = "ipmrs_candidates", ipmrs_format = format_version)
}

check_fit_call <- function(is_incomplete, extras, names) {
  if (is_incomplete) {
    abort_ipm("{.fn fit_vital_rates} needs both {.arg survival} and {.arg growth}.", class = "bad_argument")
  }
  if (extras > 0L) {
    abort_ipm(
      c(
        "{.fn fit_vital_rates} has an argument that it does not know{if (length(names)) ': '}{.arg {names}}.",
        suggestion(names, names(formals(fit_vital_rates))),
        i = "Name those after {.arg fecundity} in full, and put the steps of a chain in a {.fn list}."
      ),
      class = "bad_argument"
    )
  }
}

# The life cycle -------------------------------------------------------------------------------------------------------

plan_adults <- function(plan, cycle, survival, growth, fecundity, max_survival) {
  rows <- sized_rows(plan)
  if (cycle$fatal) {
    has_bred <- breeder_rows(plan, fecundity)
    warn_rows(
      which(has_bred & plan$roles$survived %in% 1), "bred and survived, though breeding is fatal",
      "The model has them die."
    )
    # A parent that lived to breed has escaped other deaths. Before the census, it never met them.
    if (cycle$timing == "post") {
      plan$census$surv[has_bred] <- 1
    } else {
      rows <- rows & !has_bred
    }
  }
  cycle$survival <- add_step(plan, "survival", survival, rows, most = 1)
  if (!is.null(max_survival)) {
    cycle$ceiling <- add_number(plan, "max_survival", max_survival, most = 1)
  }
  cycle$growth <- add_size(plan, "growth", growth, sized_rows(plan) & plan$roles$to %in% plan$sized)
  recruits <- plan$roles$offspring == "sexual"
  cycle$fecundity <- add_chain(plan, fecundity, "fecundity", parent_rows(plan, cycle), recruits)
  cycle
}

breeder_rows <- function(plan, fecundity) {
  first <- if (length(fecundity) > 0L) as_candidates(fecundity[[1L]])[[1L]]
  bred <- if (is_regression(first)) observed_response(census_formula(first, plan$census), plan$census)
  if (is.null(bred) || !all(bred %in% c(0, 1, NA))) {
    abort_ipm(
      "With {.code fatal = TRUE}, {.arg fecundity} must begin with a regression on whether each bred, as 1 or 0.",
      class = "bad_life_cycle"
    )
  }
  sized_rows(plan) & bred %in% 1
}

# The result -----------------------------------------------------------------------------------------------------------

new_vital_rates <- function(plan, cycle) {
  census <- plan$census
  number <- plan$roles$number
  chosen <- lapply(plan$rates, function(rate) if (is_recruitment(rate)) rate else choose_model(rate, census, number))
  rates <- estimate_rates(chosen, census, number)
  fit <- c(life_cycle_parts(rates, cycle), list(
    table = do.call(rbind, unname(lapply(rates, rate_summary, number))),
    candidates = do.call(rbind, unname(lapply(rates, `[[`, "comparison")))
  ))
  design <- list(rates = rates, cycle = cycle, census = census, number = number)
  design <- c(design, Filter(length, list(
    blank = plan$blank, lags = plan$lags, climate_keys = plan$climate_keys,
    climate = if (!is.null(plan$climate)) c(setdiff(names(plan$climate), plan$climate_keys), names(plan$lags))
  )))
  structure(fit, design = design, ipmrs_format = format_version, class = "ipmrs_vital_rates")
}

life_cycle_parts <- function(rates, cycle) {
  part <- function(name) rates[[name]]$model %||% rates[[name]]$value %||% rates[[name]]$expression
  chain <- function(names) lapply(stats::setNames(nm = as.character(names)), part)
  list(
    survival = part(cycle$survival), growth = part(cycle$growth), fecundity = chain(cycle$fecundity),
    offspring_to = lapply(cycle$offspring_to, chain), clonal = chain(cycle$clonal),
    offspring_size = lapply(cycle$sizes, part), stages = lapply(Filter(length, cycle$stages), lapply, chain)
  )
}
