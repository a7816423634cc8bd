# A plan lists the rates of a life cycle before any is estimated. Each has a `name` and a `kind`:
#
# * "number": its `value`.
# * "expression": its `expression`.
# * "regression": the `options` to choose from, and the `rows` of the census that it may use.
# * "share": the `hits` among its `rows`.
# * "observed": the recruits, as `hits`, over what the steps `before` it give for the parents in its `rows`.
#
# One that `is_size` is a distribution of next sizes, and any other is a factor.

# `options` has the arguments of `fit_vital_rates()` that are looked up by the name of a rate.
new_plan <- function(census, options, climate, blank, sized, described) {
  check_census_table(census)
  is_checked <- !is.null(attr(check_format(census), "ipmrs_format"))
  census <- if (is_checked) suppressMessages(without_build_warnings(as_census(census))) else as_census(census)
  census <- plain_census(census)
  keys <- if (!is.null(climate)) climate_keys(climate, census)
  census <- with_climate(census, climate)
  roles <- census_roles(census)
  is_split <- roles$number != round(roles$number) & (!is.na(census$size) | !is.na(census$sizeNext))
  if (any(is_split)) {
    place <- list(name = "number", rows = seq_len(nrow(census)))
    abort_value(place, roles$number, which(is_split), "is not a whole number, though the row has a size", "Round it.")
  }
  if (!is.null(census[["surv"]]) || !is.null(census[["stageNext"]])) {
    census$surv <- roles$survived
  }
  if (!is.null(census[["stageNext"]])) {
    census$stageNext <- roles$to
  }
  sized <- find_sized_stages(census, roles, sized, described)
  if (!identical(sized, "continuous")) {
    census$stage <- roles$from
  }
  blank <- check_blank(blank, census)
  for (name in names(blank)) {
    census[[name]][is.na(census[[name]]) & roles$from %in% sized] <- blank[[name]]
  }
  list2env(parent = emptyenv(), c(
    list(census = census, roles = roles, rates = list(), exits = list(), sized = sized, homes = list()),
    list(blank = names(blank), climate = climate, climate_keys = keys, lags = list()),
    Map(check_named, options, sprintf("`%s`", names(options)))
  ))
}

check_blank <- function(blank, census) {
  blank <- check_named(as.list(blank), "`blank`")
  if (!all(vapply(blank, function(value) length(value) == 1L && (is.numeric(value) || is.na(value)), NA))) {
    abort_ipm("{.arg blank} must give each column a number or NA, as in {.code list(flowers = 0)}.", "bad_argument")
  }
  stats::setNames(blank, names(census)[source_columns(names(blank), names(census))])
}

add_rate <- function(plan, name, rate) {
  rate <- c(list(name = name), rate)
  if (!is.null(plan$rates[[name]]) && !(rate$kind == "number" && identical(plan$rates[[name]], rate))) {
    abort_ipm(
      c("Two different steps are named {.var {name}}.", i = "Name each, as in {.code list(flowering = fec0 ~ size)}."),
      class = "duplicate_name"
    )
  }
  plan$rates[[name]] <- rate
  name
}

add_number <- function(plan, name, value, least = 0, most = Inf) {
  if (!is_number(value) || !is.finite(value) || value < least || value > most) {
    abort_ipm("{.var {name}} must be a single number from {least} to {most}.", class = "bad_step")
  }
  add_rate(plan, name, list(kind = "number", value = as.double(value)))
}

add_share <- function(plan, name, hits, rows) {
  add_rate(plan, name, list(kind = "share", hits = hits & rows, rows = rows))
}

is_regression <- function(step) {
  if (inherits(step, "formula")) {
    return(length(step) == 3L)
  }
  is.object(step) && !is.data.frame(step) && length(catch_error(fit_formula(step))) == 3L
}

as_candidates <- function(step) {
  if (inherits(step, "ipmrs_candidates")) c(unclass(check_format(step))) else list(step)
}

as_chain <- function(steps) {
  if (is.atomic(steps) || is.list(steps) && !is.object(steps)) as.list(steps) else list(steps)[!is.null(steps)]
}

add_step <- function(plan, name, step, rows, most = Inf) {
  if (is.numeric(step)) {
    return(add_number(plan, name, step, most = most))
  }
  if (inherits(step, "formula") && length(step) == 2L) {
    step <- without_lags(step, plan)
    functions <- capture_functions(all.names(step), all.vars(step), environment(step))
    return(add_rate(plan, name, list(kind = "expression", expression = step[[2L]], functions = functions)))
  }
  add_regression(plan, name, step, rows, is_size = FALSE, is_chance = most == 1)
}

add_size <- function(plan, name, step, rows) {
  if (!is.numeric(step)) {
    return(add_regression(plan, name, step, rows, is_size = TRUE))
  }
  if (!identical(sort(names(step)), c("mean", "sd")) || !all(is.finite(step)) || step[["sd"]] <= 0) {
    abort_ipm("As numbers, {.var {name}} must be like {.code c(mean = 2, sd = 0.5)}.", class = "bad_step")
  }
  add_rate(plan, name, list(kind = "number", value = step, is_size = TRUE))
}

add_regression <- function(plan, name, step, rows, is_size, is_chance = FALSE) {
  models <- as_candidates(step)
  if (!all(vapply(models, is_regression, NA))) {
    abort_ipm(
      c("{.var {name}} is not a formula, a fitted model or a number.", i = "See {.code ?fit_vital_rates}."),
      class = "bad_step"
    )
  }
  models <- lapply(models, without_lags, plan)
  shape <- plan$shape[[name]]
  shape <- if (is.list(shape) && !is.object(shape)) lapply(shape, without_lags, plan) else shape
  shape <- shape_formulas(shape, name, plan$census)
  options <- lapply(models, new_option, name, plan$census, is_size, shape)
  family <- plan$family[[name]] %||% if (is_chance) "binomial"
  rate <- list(
    kind = "regression", options = options, rows = rows, is_size = is_size,
    families = unlist(lapply(family, check_choice, census_families, "family")),
    variance = variance_term(plan$variance[[name]], name, plan$census), is_chance = is_chance
  )
  rate$shape <- shape
  check_shape_is_used(c(rate, name = name))
  add_rate(plan, name, rate)
}

# The names of the steps. Those `before` are the part of the chain that has been added.
add_chain <- function(plan, steps, label, rows, recruits = NULL, before = character()) {
  given <- names(steps) %||% character(length(steps))
  added <- character()
  for (k in seq_along(steps)) {
    name <- if (nzchar(given[k])) given[k] else step_name(steps, k, label)
    earlier <- c(before, added)
    added[k] <- if (is_observed(steps[[k]])) {
      check_observed(name, k == length(steps), recruits)
      add_observed(plan, name, steps[[k]], rows, recruits, earlier)
    } else {
      add_step(plan, name, steps[[k]], rows & has_taken(plan, earlier))
    }
  }
  added
}

step_name <- function(steps, k, label) {
  first <- as_candidates(steps[[k]])[[1L]]
  response <- if (is_regression(first)) setdiff(all.vars(fit_formula(first)[[2L]]), census_columns)
  if (length(response) > 0L) make.names(response[1L]) else if (length(steps) > 1L) paste0(label, "_", k) else label
}

check_observed <- function(name, is_last, recruits) {
  if (!is_last || !any(recruits)) {
    abort_ipm(
      "{.var {name}} can be {.val observed} only if it ends a chain of reproduction whose recruits are in the census.",
      class = "bad_step"
    )
  }
}

has_taken <- function(plan, steps) {
  Reduce(x = plan$rates[steps], init = TRUE, function(rows, rate) {
    response <- if (rate$kind == "regression") observed_response(rate$options[[1L]]$formula, plan$census)
    if (is.null(response)) rows else rows & !response %in% 0
  })
}

# Checks what needs the whole plan, and finds the covariates of the expressions.
finish_plan <- function(plan, cycle) {
  rates <- plan$rates
  is_fitted <- function(rate) rate$kind == "regression" && any(vapply(rate$options, is_formula_option, NA))
  named <- c(names(plan$family), names(plan$variance), names(plan$shape))
  check_known_names(named, names(Filter(is_fitted, rates)), "formula named")
  for (name in names(rates)) {
    others <- setdiff(all.vars(rates[[name]]$expression), names(rates))
    check_known_names(others, c(names(rates), names(plan$census)), "constant, step or column")
    rates[[name]]$columns <- check_predictors(others, name, plan$census)
  }
  covariates <- unlist(lapply(rates, function(rate) c(rate$columns, lapply(rate$options, `[[`, "columns"))))
  check_rate_names(names(rates), setdiff(covariates, c("size", outcome_columns(rates, cycle))))
  check_exits(plan)
  rates
}

check_rate_names <- function(rates, covariates) {
  arguments <- c(names(formals(define_kernel)), substring("proto_ipm", 1L, 1:9))
  own <- c("size", "held_size", "t", "z_1", "z_2", "d_z", outer(rates, rate_suffixes, paste0))
  taken <- c(rates[rates %in% c(arguments, own, covariates) | make.names(rates) != rates], intersect(covariates, own))
  if (length(taken) > 0L) {
    abort_ipm(
      c("The name {.var {taken[1]}} is in use, or is not a plain name.", i = "Rename that step, constant or column."),
      class = "duplicate_name"
    )
  }
}

# Chances that are numbers, or expressions in numbers, must leave a stage with no more than it had.
check_exits <- function(plan) {
  known <- Filter(function(rate) rate$kind %in% c("number", "expression") && !isTRUE(rate$is_size), plan$rates)
  values <- rate_values(known, list())
  for (stage in names(plan$exits)) {
    chances <- unlist(lapply(plan$exits[[stage]], function(steps) catch_error(prod(unlist(mget(steps, values))))))
    if (sum(chances) > 1 + 1e-12 || any(chances < 0)) {
      abort_ipm(
        "From {.val {stage}}, the chances are {signif(chances, 4)}. None may be negative, nor their sum above 1.",
        class = "bad_life_cycle"
      )
    }
  }
}
