#' Fit vital rates to a census
#'
#' Describes a life cycle, and fits its rates with R's own functions. [as_proto_ipm()][as_proto_ipm.ipmrs_vital_rates]
#' then makes the model.
#'
#' @section Steps and chains:
#' A *step* is one rate, and a *chain* is a list of steps that multiply. A step's name becomes that of the vital rate
#' or parameter in the model. A step is one of these:
#'
#' | Step | Example |
#' |---|---|
#' | A formula to fit | `fec0 ~ size` |
#' | Several, to choose from by AIC | `candidates(fec0 ~ 1, fec0 ~ size)` |
#' | A model that you have fitted, in the census's column names | `glm(fec0 ~ size, binomial, census)` |
#' | A number | `13.78` |
#' | An expression in `size`, covariates, `constants` and other steps | `~ (1 - p_bank) * p_est` |
#' | Last in a chain of reproduction: the recruits seen, over the total of the steps before | `"observed"` |
#'
#' A formula in a chain is fitted to the individuals that took the steps before it, so fruits are fitted to flowering
#' plants. A response that never varies becomes a number.
#'
#' @section Formulas:
#' Formulas are fitted by [stats::lm()] or [stats::glm()]; by `mgcv::gam()` if they have `s()` terms; and by lme4, with
#' maximum likelihood, if they have terms like `(1 | year)`. IPMpack's `size2`, `size3`, `logsize`, `logsize2`,
#' `expsize`, `incr` and `logincr` are understood.
#'
#' A step's family follows from its response: binomial for 0 and 1, Poisson for counts, quasibinomial for shares, Gamma
#' for other positive numbers, and otherwise quasi-Poisson. A response under `log()`, `log1p()`, `log10()` or `sqrt()`
#' is normal, and the rate is its mean on the original scale.
#'
#' The response of a size is `sizeNext`, the increment `sizeNext - size`, the `log()` of either, or
#' `log(sizeNext / size)`. It is normal unless `family` says otherwise. A size can also be given, as
#' `c(mean = 2, sd = 0.5)`.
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
#'   `"negbin"`, `"Gamma"`, `"quasibinomial"` or `"quasipoisson"`. Give several to choose by AIC. The sizes are named
#'   `growth`, `recruit_size`, `clone_size`, and `size_from_` and then a stage.
#' @param variance For normal sizes, by name, a term on which the log of the standard deviation depends, as in
#'   `list(growth = ~size)`. These are fitted by `nlme::gls()`.
#' @returns A list of class `ipmrs_vital_rates`, with `print()` and `plot()` methods:
#'   * `survival`, `growth`, `fecundity`, `offspring_to`, `clonal`, `offspring_size` and `stages` are laid out like the
#'     arguments, with ordinary model objects in place of formulas and numbers in place of what was counted.
#'   * `table` has a row for each rate: its `model`, `family` and `AIC`, the `n` individuals that it rests on, and how
#'     many more were `incomplete`.
#'   * `candidates` has a row for each model that was compared.
#' @seealso `vignette("ipmrs")`, `vignette("ipmpack")`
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
                            max_survival = NULL, family = list(), variance = list()) {
  check_fit_call(missing(survival) || missing(growth), ...length(), ...names())
  plan <- new_plan(census, family, variance)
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
  new_vital_rates(finish_plan(plan), cycle, plan$census, plan$roles$number)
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

sized_rows <- function(plan) {
  plan$roles$from %in% "continuous"
}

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
  cycle$growth <- add_size(plan, "growth", growth, sized_rows(plan) & plan$roles$to %in% "continuous")
  recruits <- plan$roles$offspring == "sexual"
  cycle$fecundity <- add_chain(plan, fecundity, "fecundity", parent_rows(plan, cycle), recruits)
  cycle
}

parent_rows <- function(plan, cycle) {
  sized_rows(plan) & (cycle$timing == "pre" | optional_column(plan$census, "surv", 1) %in% 1)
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

# For each stage that sexual offspring reach, the steps after `fecundity`.
plan_offspring <- function(plan, cycle, offspring_to, offspring_size) {
  recruits <- plan$roles$offspring == "sexual"
  if (is.null(offspring_to)) {
    only_kills <- all(cycle$fatal, length(cycle$fecundity) == 1L, !recruits, is.null(offspring_size))
    return(if (length(cycle$fecundity) > 0L && !only_kills) add_shares(plan, "offspring", recruits))
  }
  if (length(cycle$fecundity) == 0L || plan$rates[[utils::tail(cycle$fecundity, 1L)]]$kind == "observed") {
    abort_ipm(
      c(
        "{.arg offspring_to} must continue a {.arg fecundity} that has steps, none of them {.val observed}.",
        i = "Put {.val observed} last in the chain of the stage where the recruits were counted."
      ),
      class = "bad_life_cycle"
    )
  }
  Map(check_routes(offspring_to, "`offspring_to`"), names(offspring_to), f = function(chain, to) {
    arrivals <- recruits & plan$roles$to %in% to
    add_chain(plan, as_chain(chain), route_name("offspring", to), parent_rows(plan, cycle), arrivals, cycle$fecundity)
  })
}

check_routes <- function(routes, what) {
  if (is.numeric(routes)) {
    routes <- as.list(routes)
  }
  check_distinct_names(check_named(if (is.object(routes)) NA else routes, what), what)
  if ("dead" %in% names(routes)) {
    abort_ipm("Leave {.val dead} out of {what}: those that reach no stage die.", class = "bad_life_cycle")
  }
  routes
}

# A stage's name as a part of a name in the model.
stage_label <- function(stage) {
  gsub("[^\\p{L}\\p{N}_]+", "_", stage, perl = TRUE)
}

route_name <- function(from, to) {
  make.names(paste0(stage_label(from), "_to_", stage_label(to)))
}

# For each stage, the steps to each stage that it leads to.
plan_stages <- function(plan, stages, reached) {
  stages <- Map(check_routes, check_routes(stages %||% list(), "`stages`"), "Each element of `stages`")
  discrete <- c(reached, names(stages), unlist(lapply(stages, names)), unique(plan$roles$from))
  discrete <- setdiff(c(discrete, unique(plan$roles$to[!is.na(plan$roles$from)])), c("continuous", "dead", NA))
  check_distinct_names(stats::setNames(nm = c("z", stage_label(discrete))), "The list of stages and the size `z`")
  routes <- lapply(stats::setNames(nm = discrete), function(from) {
    if (is.null(stages[[from]])) count_stage(plan, from) else add_routes(plan, stages[[from]], from)
  })
  c(list(continuous = plan_departures(plan, stages[["continuous"]])), routes)
}

add_routes <- function(plan, routes, from, rows = plan$roles$from %in% from) {
  steps <- Map(routes, names(routes), f = function(chain, to) {
    add_chain(plan, as_chain(chain), route_name(from, to), rows)
  })
  plan$exits[[from]] <- steps
  steps
}

plan_departures <- function(plan, routes) {
  if ("continuous" %in% names(routes)) {
    abort_ipm("Leave {.val continuous} out of its own routes: the survivors that stay grow.", class = "bad_life_cycle")
  }
  survivors <- sized_rows(plan) & !plan$roles$to %in% c("dead", NA)
  counted <- setdiff(plan$roles$to[survivors], c("continuous", names(routes)))
  shares <- lapply(stats::setNames(nm = counted), function(to) {
    add_share(plan, route_name("continuous", to), plan$roles$to %in% to, survivors)
  })
  c(add_routes(plan, routes, "continuous", survivors), shares)
}

count_stage <- function(plan, stage) {
  rows <- plan$roles$from %in% stage & (!is.na(plan$roles$to) | !is.na(plan$roles$survived))
  if (!any(rows)) {
    abort_ipm(
      c("Nothing says what becomes of the stage {.val {stage}}.", i = "Give its chances in {.arg stages}."),
      class = "bad_life_cycle"
    )
  }
  is_alive <- !plan$roles$to %in% "dead"
  survival <- add_share(plan, make.names(paste0(stage_label(stage), "_survival")), is_alive, rows)
  lapply(add_shares(plan, stage, rows & is_alive), function(steps) c(survival, steps))
}

# Splits `rows` by where they went. The last share is what the others leave, so they always sum to one.
add_shares <- function(plan, from, rows) {
  rows <- rows & !is.na(plan$roles$to)
  stages <- sort(unique(plan$roles$to[rows]))
  if (length(stages) <= 1L) {
    return(stats::setNames(list(character()), c(stages, "continuous")[1L])[!identical(stages, "dead")])
  }
  names <- route_name(from, stages)
  last <- length(stages)
  for (k in seq_len(last - 1L)) {
    add_share(plan, names[k], plan$roles$to %in% stages[k], rows)
  }
  add_rate(plan, names[last], list(kind = "expression", expression = remainder(lapply(names[-last], as.name))))
  stats::setNames(as.list(names), stages)[stages != "dead"]
}

# For each origin of individuals that gain a size, the name of its distribution.
plan_entry_sizes <- function(plan, cycle, given) {
  is_list <- is.list(given) && !is.object(given)
  given <- if (is_list) check_named(given, "`offspring_size`") else list(sexual = given)[!is.null(given)]
  entering <- names(Filter(function(routes) "continuous" %in% names(routes), cycle$stages))
  origins <- c("sexual"["continuous" %in% names(cycle$offspring_to)], "clonal"[length(cycle$clonal) > 0L], entering)
  check_known_names(names(given), c(origins, "sexual"[length(entering) > 0L]), "origin of individuals with a size")
  vapply(origins, add_entry_size, "", plan, given)
}

add_entry_size <- function(origin, plan, given) {
  is_stage <- !origin %in% c("sexual", "clonal")
  rows <- (if (is_stage) plan$roles$from else plan$roles$offspring) %in% origin & plan$roles$to %in% "continuous"
  if (is_stage && !any(rows) && is.null(given[[origin]])) {
    return(add_entry_size("sexual", plan, given))
  }
  name <- switch(origin, sexual = "recruit_size", clonal = "clone_size", paste0("size_from_", stage_label(origin)))
  if (identical(plan$rates[[name]]$is_size, TRUE)) {
    return(name)
  }
  add_size(plan, name, given[[origin]] %||% stats::as.formula("sizeNext ~ 1", baseenv()), rows)
}

# The result -----------------------------------------------------------------------------------------------------------

new_vital_rates <- function(rates, cycle, census, number) {
  rates <- estimate_rates(lapply(rates, choose_model, census, number), census, number)
  fit <- c(life_cycle_parts(rates, cycle), list(
    table = do.call(rbind, unname(lapply(rates, rate_summary, number))),
    candidates = do.call(rbind, unname(lapply(rates, `[[`, "comparison")))
  ))
  design <- list(rates = rates, cycle = cycle, census = census, number = number)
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
