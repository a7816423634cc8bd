#' Make a model from a census fit
#'
#' Turns the regressions of [fit_vital_rates()] into the definition of an IPM, ready for [make_ipm()]. A message lists
#' the choices that were made for you, such as the range of sizes. To edit the model by hand,
#' `print(model, script = TRUE)` shows the code that makes it.
#'
#' Size is the state `z`, and each other stage is a state of its own name. The sub-kernels are `P` for survival and
#' growth, `F` for sexual and `C` for clonal reproduction, and others like `P_bank_to_z` and `F_z_to_bank`. A rate
#' `growth` has its fitted model as the parameter `growth_mod`, and its residual standard deviation as `growth_sd`. The
#' starting population is spread evenly.
#'
#' The model's life cycle (see [define_life_cycle()]) takes its chance of breeding from a first step of `fecundity` that
#' is binomial, and its dispersion from the counts that are overdispersed.
#'
#' @section Covariates:
#' A covariate that is text, a factor or the group of a random effect gives a parameter set for each of its levels. A
#' numeric covariate is a parameter, at its mean in the census. If it has one value in each set, as rainfall has in each
#' year, each set gets its own value. The random effect of `id` is set to zero.
#'
#' @section Defaults that warn:
#' Some defaults can mislead. So the model is also built with the likely alternative to each of them, for up to six of
#' its parameter sets. If lambda moves by more than 1%, a warning of class `ipmrs_misleading_default` says how far, and
#' names the better call.
#'
#' * Rates are carried beyond the data. Unless `beyond` is given, `beyond = "hold"` is tried.
#' * `"observed"` is one ratio. If the levels differ beyond chance, the ratio of the most unusual one is tried.
#' * A blank count is like the others. If the count is never zero, and follows no chance of breeding, blanks are tried
#'   as zeros.
#' * Recruits have normal sizes. If Shapiro and Wilk's test says that they do not, the sizes that were seen are tried.
#'
#' There is also a warning if the domain cuts off enough of the recruits' normal to move their mean size.
#'
#' @section New groups:
#' With `random = list(year = "new")` the model is parameter-resampled. The effect of the year on a rate `survival` is
#' the vital rate `survival_year`: the parameter `survival_year_sd` times the standard normal `survival_year_draw` of
#' the environment. An intercept and a slope of one term keep the correlation that the fit gave them. A covariate that
#' has one value in each year, such as rainfall, stays at its mean.
#'
#' With `correlated = TRUE`, the correlation between two rates is that of the predicted effects of the observed years,
#' corrected for the noise in those (Spearman 1904). It is a parameter such as `growth_year_with_survival_year`: the
#' inverse hyperbolic tangent of the correlation, given the rates that come before both. With few years it is rough,
#' and its standard error says so.
#'
#' @param x The result of [fit_vital_rates()].
#' @param domain `c(lower, upper)` or `c(lower, upper, cells)`. By default, it reaches three standard deviations beyond
#'   the sizes in the census, but no more than a quarter of their range, and not below zero if no size is. The cells are
#'   at most a third as wide as the narrowest size distribution, up to 2000 of them. If growth is a count, each whole
#'   size has a cell.
#' @param eviction How each size distribution is kept inside the domain: `"rescale"` by [rescale_columns()],
#'   `"truncate"` by [truncated_distributions()], `"tails"` by [discrete_extrema()] with `by_side = TRUE`, or `"none"`.
#'   By default `"rescale"`, but `"tails"` if increments are always positive.
#' @param covariates A named list of values for covariates. Several values make a parameter set each, and can be of any
#'   column, such as `year`. `NA` sets a random effect to zero.
#' @param stochastic If `TRUE`, one of the parameter sets is drawn for each step. Otherwise each has its own lambda.
#' @param random For grouping factors, by name: `"each"` gives a parameter set for each level, which is the default;
#'   `"typical"` sets the effect to zero; and `"new"` draws the effect of an unseen level at each step.
#' @param correlated Whether the effects of a new level on different rates are drawn together.
#' @param beyond What the rates do beyond the sizes in the census. `"extend"`, the default, follows the fitted curves.
#'   With `"hold"`, each keeps its value at the nearest size that was seen, and growth its whole distribution.
#' @param ... Not used.
#' @returns A `proto_ipm`. It holds the census, so that `confint(method = "bootstrap")` can resample it.
#' @references
#' Rees, M. and Ellner, S. P. (2009) Integral projection models for populations in temporally varying environments.
#' *Ecological Monographs* 79, 575-594.
#'
#' Spearman, C. (1904) The proof and measurement of association between two things. *American Journal of Psychology* 15,
#' 72-101.
#' @examples
#' census <- read_census(system.file("extdata", "simulated-census.csv", package = "ipmrs"))
#' fecundity <- list(fec0 ~ size, fec1 ~ size, recruits = "observed")
#' fit <- fit_vital_rates(census, surv ~ size, sizeNext ~ size, fecundity)
#' model <- as_proto_ipm(fit)
#' lambda(make_ipm(model))
#' print(model, script = TRUE)
#' @export
as_proto_ipm.ipmrs_vital_rates <- function(x, domain = NULL, eviction = NULL, covariates = list(), stochastic = FALSE,
                                           random = list(), correlated = FALSE, beyond = NULL, ...) {
  warn_unused(...names(), "as_proto_ipm", names(formals()))
  design <- census_design(x)
  random <- check_distinct_names(check_named(as.list(random), "`random`"), "`random`")
  setting <- covariate_setting(design, covariates, random)
  correlated <- check_flag(correlated, "correlated")
  drawn <- drawn_effects(design$rates, setting$given, correlated)
  warn_idle("correlated"[correlated && length(drawn$draws) == 0L], "unless `random` has a group that is \"new\"")
  stochastic <- check_flag(stochastic, "stochastic") || length(drawn$draws) > 0L
  check_drawn_sets(setting, stochastic, length(drawn$draws) > 0L, names(covariates))
  mesh <- census_domain(design, domain)
  treatment <- check_choice(eviction %||% default_eviction(design), names(eviction_notes), "eviction")
  form <- list(mesh = mesh, treatment = treatment, is_stochastic = stochastic)
  form$beyond <- check_choice(beyond %||% "extend", c("extend", "hold"), "beyond")
  proto <- census_proto(design, c(covariate_code(setting), list(drawn = drawn)), form)
  warn_narrow_domain(design, mesh)
  warn_unreached_stages(design$cycle)
  warn_unmixed(design)
  warn_misleading_defaults(design, setting, form, !is.null(beyond))
  inform_notes(class = "model_choices", c(
    if (length(domain) < 3L) sprintf("Size runs from %s.", describe_domain(mesh)),
    if (is.null(eviction)) eviction_notes[[treatment]],
    covariate_notes(setting, covariates, design$rates),
    if (length(c(design$cycle$offspring_to, design$cycle$clonal)) == 0L) "The model has no reproduction."
  ))
  with_census_errors(proto, design, setting, drawn, correlated)
}

check_drawn_sets <- function(setting, stochastic, has_new_groups, chosen) {
  if (stochastic && !has_new_groups && length(setting$levels) == 0L) {
    abort_ipm(
      c("A stochastic model needs parameter sets.", i = "Name them, as in {.code covariates = list(year = 1:5)}."),
      class = "bad_covariate"
    )
  }
  unasked <- setdiff(names(setting$levels), c("year", chosen))
  if (stochastic && length(setting$levels) + has_new_groups > 1L && length(unasked) > 0L) {
    warn_ipm(
      c(
        "{.field {unasked}} will be drawn anew at each step, as if the population moved.",
        i = "Hold it at one level in {.arg covariates}, or list its levels there if that is what you mean."
      ),
      class = "drawn_group"
    )
  }
}

# The model with what intervals need: the errors of its plain numbers, and the census with the choices that were made.
with_census_errors <- function(proto, design, setting, drawn, correlated) {
  rates <- unname(design$rates)
  errors <- c(unlist(lapply(rates, `[[`, "errors")), drawn$errors)
  sampled <- sampled_groups(setting, model_kind(proto)$is_stochastic)
  between <- errors_between_groups(design, sampled)
  posteriors <- c(
    unlist(lapply(rates, function(rate) stats::setNames(list(rate$draws), paste0(rate$name, "_mod"))), FALSE),
    drawn$posteriors
  )
  posteriors <- Filter(length, posteriors)
  estimates <- lapply(split(unname(posteriors), names(posteriors)), function(own) list(draws = do.call(cbind, own)))
  design[c("given", "correlated")] <- list(setting$given, correlated)
  design$unmeasured <- c(unseen_effects(design$rates, setting$sets), uncounted_groups(design$rates, sampled))
  structure(
    proto,
    standard_errors = replace(errors, names(between), between), estimates = if (length(estimates) > 0L) estimates,
    census_design = design
  )
}

# The groups of the census that stand for others: those whose effect is zero or drawn, and the sets that are drawn.
sampled_groups <- function(setting, is_stochastic) {
  drawn_sets <- if (is_stochastic) setdiff(names(setting$levels), setdiff(setting$used, setting$groups))
  c(groups_labelled(setting$given, names(unseen_groups)), drawn_sets)
}

census_design <- function(fit) {
  design <- attr(check_format(fit), "design")
  parts <- life_cycle_parts(design$rates, design$cycle)
  changed <- names(parts)[!mapply(identical, parts, unclass(fit)[names(parts)])]
  if (length(changed) > 0L) {
    abort_ipm(
      c("{.field {changed}} was changed after the fit.", i = "Pass your own model to {.fn fit_vital_rates}."),
      class = "bad_argument"
    )
  }
  design
}

size_rates <- function(design) {
  Filter(function(rate) isTRUE(rate$is_size), design$rates)
}

# Domain and eviction --------------------------------------------------------------------------------------------------

census_domain <- function(design, domain) {
  if (!is.null(domain)) {
    if (!is.numeric(domain) || !length(domain) %in% 2:3) {
      abort_ipm("{.arg domain} must be {.code c(lower, upper)} or {.code c(lower, upper, cells)}.", "bad_domain")
    }
    check_domain(if (length(domain) == 2L) c(domain, 2) else domain, "z")
  }
  if (length(domain) == 3L) {
    return(unname(domain))
  }
  summaries <- lapply(size_rates(design), function(rate) {
    size_summary(rate, design$census[if (any(rate$rows)) rate$rows else !is.na(design$census$size), , drop = FALSE])
  })
  widths <- unlist(lapply(summaries, `[[`, "width"))
  given <- unlist(lapply(size_rates(design), function(rate) rate$value["mean"] + c(-3, 3) * rate$value["sd"]))
  sizes <- c(design$census$size, design$census$sizeNext)
  bounds <- unname(domain) %||% padded_range(sizes, given, max(widths, na.rm = TRUE))
  if (is_counted_size(design)) {
    whole <- if (is.null(domain)) c(min(sizes, na.rm = TRUE), bounds[2L]) else bounds
    whole <- c(ceiling(whole[1L]), floor(whole[2L]))
    return(c(whole + c(-0.5, 0.5), diff(whole) + 1))
  }
  cells <- 3 * diff(bounds) / min(widths, na.rm = TRUE)
  c(bounds, min(max(50 * ceiling(cells / 50), 100), 2000))
}

is_counted_size <- function(design) {
  !is.null(count_law(design$rates[[design$cycle$growth]]))
}

# The eviction correction hides what a domain cuts off, so survival still looks right.
warn_narrow_domain <- function(design, mesh) {
  sizes <- c(design$census$size, design$census$sizeNext)
  is_outside <- sizes < mesh[1L] | sizes > mesh[2L]
  share <- stats::weighted.mean(is_outside, rep(design$number, 2L), na.rm = TRUE)
  if (isTRUE(share > 0.05)) {
    warn_ipm(
      c(
        "{.arg domain} leaves out {round(100 * share)}% of the sizes in the census.",
        i = "They run from {signif(min(sizes, na.rm = TRUE), 4)} to {signif(max(sizes, na.rm = TRUE), 4)}."
      ),
      class = "narrow_domain"
    )
  }
}

padded_range <- function(sizes, given, width) {
  seen <- range(sizes, na.rm = TRUE)
  bounds <- range(seen + c(-1, 1) * min(3 * width, diff(seen) / 4), given)
  unit <- 10^(floor(log10(diff(bounds))) - 1)
  bounds <- signif(c(floor(bounds[1L] / unit), ceiling(bounds[2L] / unit)) * unit, 12L)
  if (seen[1L] >= 0) pmax(bounds, 0) else bounds
}

eviction_notes <- c(
  rescale = "Each size distribution is rescaled to sum to one on the mesh.",
  truncate = "Each size distribution is truncated to the domain.",
  tails = "Those that would leave the domain stay in its end cells.",
  none = "Those that leave the domain are lost."
)

# Where none shrink, the largest have nowhere in the domain to be rescaled to.
default_eviction <- function(design) {
  only_grows <- function(rate) {
    bounds <- unlist(lapply(size_transformation(size_response(rate))$inside, all.vars))
    "size" %in% bounds && is.name(size_scale_of(rate)$mean) || !is.name(size_scale_of(rate)$variable) &&
      size_distribution(rate) == "gamma"
  }
  if (any(vapply(size_rates(design), only_grows, NA))) "tails" else "rescale"
}
