#' Life table response experiments
#'
#' A life table response experiment (LTRE) explains why growth rates differ. A fixed design divides the difference
#' between two models among the terms in which they differ, such as their vital rates. A random design divides the
#' variance of the growth rate across years or sites among the terms that vary.
#'
#' @section Fixed design:
#' Let the terms have the values \eqn{x} in the reference and \eqn{y} in `ipm`. The exact method changes one term at a
#' time, so the contribution of term \eqn{i} is
#' \deqn{c_i = \lambda(x_1, \ldots, y_i, \ldots, x_n) - \lambda(x).}{c[i] = lambda(x with x[i] replaced by y[i]) -
#' lambda(x).}
#' What these leave unexplained is reported as the interaction of the terms, so the rows sum to the difference. The
#' first-order method is the classical one (Caswell 2001):
#' \deqn{c_i = (y_i - x_i) \frac{\partial \lambda}{\partial x_i},}{c[i] = (y[i] - x[i]) d lambda / d x[i],}
#' with the sensitivity taken halfway between the models. Its rows sum only approximately to the difference.
#'
#' @section Assumptions:
#' The models must be density-independent, and on the same mesh. An LTRE describes the differences that were observed. A
#' rate that does not differ contributes nothing, however sensitive the growth rate is to it. The contributions take the
#' fitted rates as exact, and [confint()][confint.ipmrs_ltre] adds their sampling error.
#'
#' @section Random design:
#' The parameter sets of `ipm` are weighted equally, and variances are divided by their number, not by one less. To
#' first order, \deqn{Var(\lambda) = \sum_i \sum_j Cov(x_i, x_j) s_i s_j,} where \eqn{s_i} is the sensitivity to the
#' term \eqn{x_i} with every term at its mean (Caswell 2001). There is a row for each ordered pair of terms that vary,
#' so a covariance comes twice. By `"entry"`, each entry has its sum over \eqn{j}.
#'
#' @section Stochastic models:
#' Let \eqn{A_t} and \eqn{B_t} be the kernels of the reference and of `ipm` in step \eqn{t}. Let \eqn{v_t} and \eqn{w_t}
#' be the reproductive value and the structure under the kernels \eqn{A_t + h (B_t - A_t)}, scaled so that \eqn{v_t'
#' w_t} through that kernel is one. The difference in the log of the stochastic growth rate is
#' \deqn{\int_0^1 E[v_t' (B_t - A_t) w_t] \, dh.}{the integral over h from 0 to 1 of E[v_t' (B_t - A_t) w_t].}
#' The exact method takes this integral with five nodes, and the first-order method at \eqn{h = 1/2}. The part `"mean"`
#' is what the mean of the change would give in every step, and `"variation"` is the rest. For small differences these
#' are the contributions of means and of standard deviations of Davison et al. (2010); here the variation also covers
#' changes in correlations and in the order of years.
#'
#' * By `"kernel"`, `"entry"` and `"vital_rate"`, the means are those of the kernels' entries.
#' * By `"parameter"`, a term such as `s_yr` is one parameter that varies by year, and the mean is its own. For a
#'   parameter of the environment it is that of the drawn values. The chance of a discrete draw, and an element that
#'   only some years read, go by the kernels' entries.
#' * Parameters and vital rates share their interactions in pairs equally. Higher ones are in `"(interactions)"`.
#'
#' If the two models have the same parameter sets, and draw them with the same probabilities or in the same sequence,
#' both go through the reference's years and random numbers, for the shorter of their runs. That makes the comparison
#' more precise than the difference of two separate runs. Otherwise each keeps its own run, and the row
#' `"(environment)"` has the part of the difference that is due to that. By `"vital_rate"`, that row also has any change
#' in [define_env_state()]. Models with different sets, or a stochastic and a constant model, can be compared by
#' `"kernel"` or `"entry"`.
#'
#' @param ipm The result of [make_ipm()], or a named list of them. Each parameter set of a deterministic model is
#'   compared with the reference.
#' @param reference A model on the same mesh, or the label of one of `ipm`'s parameter sets, which may then be
#'   kernel-resampled too. Two deterministic models with the same sets are compared set by set.
#' @param by What the terms are:
#'   * `"parameter"`: the parameters that differ, named as in [parameter_sensitivity()]. A name that changes in one
#'     kernel and not in another is a term such as `"P:sd"`. Sets of one model, and models of a census, may also differ
#'     inside their fits, as habitats do. The vital rates that still differ are then terms too, or in a random or
#'     stochastic comparison all the terms. Any other difference between the models goes in a row `"(other)"`, with a
#'     warning.
#'   * `"vital_rate"`: the vital rates and data that the kernels' formulas name. A rate changes in all kernels at once.
#'   * `"kernel"`: the kernels as they were defined.
#'   * `"entry"`: the entries of the kernels, to first order, for one pair of models.
#' @param method `"exact"` or `"first_order"`.
#' @param order For the exact method, the highest order of interaction that has rows of its own. With 2, there is a row
#'   such as `"a:b"` for each pair. Higher interactions share the row `"(interactions)"`.
#' @param design `"fixed"` compares with the `reference`. `"random"` divides the variance among the sets of `ipm`.
#' @param burn_in For stochastic models, the share of the steps to leave out at the start.
#' @returns A data frame of `term` and `contribution`, with a column for the model or the parameter set if there are
#'   several. Its attribute `difference` is the growth rate of `ipm` less that of the reference. By `"entry"`, a list of
#'   matrices like that of [kernel_sensitivity()].
#'
#'   A random design adds the column `with`, and has the true `variance` as an attribute. Stochastic models add `part`,
#'   and `se`, the standard error between batches of steps. Their `difference` is in the log of the growth rate.
#' @references
#' Caswell, H. (2001) *Matrix Population Models: Construction, Analysis, and Interpretation*, second edition. Sinauer.
#'
#' Davison, R. et al. (2010) Demographic effects of extreme weather events on a short-lived calcareous grassland
#' species: stochastic life table response experiments. *Journal of Ecology* 98, 255-267.
#' \doi{10.1111/j.1365-2745.2009.01611.x}
#' @seealso [confint.ipmrs_ltre()], [plot.ipmrs_table()], `vignette("lives", "ipmrs")`
#' @examples
#' grazed <- example_proto_ipm()
#' parameters(grazed) <- list(g_int = 0.8, f_int = -1.4)
#' effects <- ltre(make_ipm(grazed), make_ipm(example_proto_ipm()))
#' effects
#' plot(effects)
#' @export
ltre <- function(ipm, reference, by = "parameter", method = if (by == "entry") "first_order" else "exact", order = 1,
                 design = "fixed", burn_in = 0.1) {
  required(ipm)
  check_choice(by, c("parameter", "vital_rate", "kernel", "entry"), "by")
  check_choice(method, c(if (by != "entry") "exact", "first_order"), "method")
  order <- check_count(order, "order")
  if (check_choice(design, c("fixed", "random"), "design") == "random") {
    is_idle <- c(reference = !missing(reference), method = !missing(method) && method == "exact", order = order > 1L)
    warn_idle(names(which(is_idle)), "on a random design")
    reference <- NULL
  } else if (missing(reference)) {
    abort_ipm("{.arg reference} must be a model, or the label of a parameter set.", class = "bad_argument")
  }
  arguments <- list(by = by, method = method, order = order, design = design, burn_in = burn_in)
  found <- do.call(compare_models_by, c(list(ipm, reference), arguments))
  structure(found, inputs = ltre_inputs(ipm, reference, arguments))
}

is_model_list <- function(ipm) {
  is.list(ipm) && !is.object(ipm) && length(ipm) > 0L
}

compare_models_by <- function(ipm, reference, ...) {
  models <- c(if (is_model_list(ipm)) ipm else list(ipm), if (inherits(reference, "ipmr_ipm")) list(reference))
  if (!any(vapply(models, is_built_community, NA))) {
    return(compare_one_species(ipm, reference, ...))
  }
  lapply(models, check_built, "ltre")
  if (!all(vapply(models, function(own) setequal(species_names(own), species_names(models[[1L]])), NA))) {
    abort_ipm("The models do not have the same species.", class = "different_models")
  }
  stacked_species(models[[1L]], function(part, species) {
    own <- if (is_model_list(ipm)) lapply(ipm, species_part, species) else part
    compare_one_species(own, if (inherits(reference, "ipmr_ipm")) species_part(reference, species) else reference, ...)
  })
}

compare_one_species <- function(ipm, reference, by, method, order, design, burn_in) {
  if (by == "entry") {
    lapply(list(ipm, reference), check_largest_surface)
  }
  check_same_seasons(c(if (is_model_list(ipm)) ipm else list(ipm), list(reference)))
  if (design == "random") {
    return(random_ltre(ipm, by))
  }
  is_list <- is_model_list(ipm)
  if (is_stochastic_comparison(if (is_list) ipm else list(ipm), reference)) {
    warn_idle("order"[order > 1L], "on stochastic models")
    return(stochastic_ltre(labelled_models(ipm), reference, by, method, burn_in))
  }
  pairs <- if (is_list) listed_pairs(ipm, reference) else ltre_pairs(ipm, reference)
  if (by == "entry") {
    return(entry_contributions(one_comparison(pairs)))
  }
  lapply(pairs, check_patch_comparison, by)
  blend <- list(parameter = parameter_blend, vital_rate = vital_rate_blend, kernel = kernel_blend)[[by]]
  parts <- lapply(pairs, function(pair) contributions(blend(pair), pair, method, order))
  warn_other_differences(parts, by)
  differences <- by_set(lapply(pairs, function(pair) pair$own$lambda - pair$reference$lambda))
  heading <- if (is_list) "model" else set_heading(ipm)
  stacked_table(parts, ipm, "ltre", "term", difference = differences, heading = heading)
}

check_same_seasons <- function(models) {
  built <- Filter(function(model) inherits(model, "ipmr_ipm"), models)
  if (length(unique(lapply(built, function(model) attr(model$proto_ipm, "seasons")$levels))) > 1L) {
    abort_ipm("The models do not have the same seasons.", class = "different_models")
  }
}

is_stochastic_comparison <- function(models, reference) {
  is_stochastic <- function(model) inherits(model, "ipmr_ipm") && model_kind(model)$is_stochastic
  inherits(reference, "ipmr_ipm") && any(vapply(c(models, list(reference)), is_stochastic, NA))
}

labelled_models <- function(ipm) {
  if (!is_model_list(ipm)) {
    return(stats::setNames(list(ipm), ""))
  }
  if (is_fully_named(ipm)) ipm else stats::setNames(ipm, seq_along(ipm))
}

stochastic_ltre <- function(models, reference, by, method, burn_in) {
  if (by == "entry") {
    return(stochastic_contributions(one_comparison(models), reference, by, method, burn_in))
  }
  found <- lapply(models, stochastic_contributions, reference, by, method, burn_in)
  parts <- lapply(found, `[[`, "columns")
  warn_other_differences(parts, by)
  differences <- lapply(found, `[[`, "difference")
  difference <- structure(by_set(differences), se = by_set(lapply(differences, attr, "se")))
  stacked_table(parts, reference, "ltre", c("term", "part"), difference = difference, heading = "model")
}

one_comparison <- function(comparisons) {
  if (length(comparisons) != 1L) {
    abort_ipm(
      "{.code by = \"entry\"} compares one model, or one parameter set, with the reference.",
      class = "bad_argument"
    )
  }
  comparisons[[1L]]
}

warn_other_differences <- function(parts, by) {
  if ("(other)" %in% unlist(lapply(parts, `[[`, "term"))) {
    warn_ipm(
      c(
        "The models differ in more than the terms of {.code by = \"{by}\"}. The rest is in the row {.val (other)}.",
        i = if (by == "parameter") "{.code by = \"vital_rate\"} also covers the years or sites inside a fitted model.",
        i = "{.code by = \"kernel\"} covers every difference."
      ),
      class = "other_differences"
    )
  }
}

listed_pairs <- function(models, reference) {
  models <- labelled_models(models)
  do.call(c, unname(Map(function(model, label) {
    pairs <- ltre_pairs(model, reference)
    stats::setNames(pairs, trimws(paste(label, names(pairs))))
  }, models, names(models))))
}

# Each comparison, named by parameter set: its `own` side and the `reference`.
ltre_pairs <- function(ipm, reference) {
  is_label <- is.atomic(reference) && length(reference) == 1L
  sides <- ltre_sides(ipm)
  if (is_label) {
    label <- level_labels(reference)
    if (length(sides) < 2L || !label %in% names(sides)) {
      abort_ipm(
        "{.arg reference} is {.val {label}}, which is not one of several parameter sets.",
        class = "bad_argument"
      )
    }
    return(lapply(sides[names(sides) != label], function(own) list(own = own, reference = sides[[label]])))
  }
  references <- ltre_sides(reference)
  if (length(references) > 1L && !identical(names(sides), names(references))) {
    abort_ipm(
      "{.arg reference} must have one parameter set, or the same sets as {.arg ipm}.",
      class = "different_models"
    )
  }
  check_same_cells(list(sides[[1L]]$layout, references[[1L]]$layout))
  Map(function(own, reference) list(own = own, reference = reference), sides, references)
}

check_same_cells <- function(layouts) {
  cells <- lapply(layouts, cell_columns)
  if (!isTRUE(all.equal(cells[[1L]], cells[[2L]], tolerance = 1e-12))) {
    abort_ipm(
      c("The two models do not have the same states and mesh.", i = "Give them the same domains with {.fn update}."),
      class = "different_models"
    )
  }
}

ltre_sides <- function(ipm) {
  kind <- check_linear(ipm, "ltre")
  if (kind$rebuilds) {
    abort_ipm(
      c(
        "The parameter sets of a parameter-resampled model have no fixed kernels to compare.",
        i = "Give a second model as {.arg reference}, or write the environments as parameter sets."
      ),
      class = "wrong_model"
    )
  }
  layout <- model_layout(ipm)
  operators <- ipm_operators(ipm, layout)
  rates <- dominant_pairs(operators, "right")$values
  sets <- index_assignments(ipm)
  model <- model_facts(ipm)
  lapply(stats::setNames(seq_along(rates), layout$levels), function(level) {
    list(
      ipm = ipm, kind = kind, layout = layout, operators = operators, links = layout$links[[level]],
      level = level, set = sets[[level]], model = model, lambda = rates[level]
    )
  })
}

# A blend has `terms`, and `growth(shares)`: lambda when each has gone that share of the way from the reference.
contributions <- function(blend, pair, method, order) {
  count <- length(blend$terms)
  ends <- c(blend$growth(rep(0, count)), blend$growth(rep(1, count)))
  values <- if (method == "exact") exact_effects(blend, ends, order) else first_order_effects(blend)
  other <- (pair$own$lambda - pair$reference$lambda) - diff(ends)
  if (abs(other) > 1e-9 * max(ends)) {
    values <- c(values, "(other)" = other)
  }
  list(term = as.character(names(values)), contribution = as.double(values))
}

# The effect of some terms together is what is left after those of all their subsets.
exact_effects <- function(blend, ends, order) {
  count <- length(blend$terms)
  sizes <- seq_len(if (order >= count - 1L) count else order)
  check_limit(
    sum(choose(count, sizes)), job_limits$interactions, paste("The", count, "terms have"), "effects and interactions",
    "Lower {.arg order}, or use {.code method = \"first_order\"}."
  )
  sets <- unlist(lapply(sizes, function(size) utils::combn(count, size, simplify = FALSE)), recursive = FALSE)
  members <- matrix(vapply(sets, function(set) seq_len(count) %in% set, logical(count)), count)
  effects <- numeric(length(sets))
  for (i in seq_along(sets)) {
    check_interrupt()
    is_subset <- colSums(members[!members[, i], , drop = FALSE]) == 0L
    effects[i] <- blend$growth(as.double(members[, i])) - ends[1L] - sum(effects[is_subset])
  }
  names(effects) <- vapply(sets, function(set) paste(blend$terms[set], collapse = ":"), "")
  if (length(sizes) < count) c(effects, "(interactions)" = diff(ends) - sum(effects)) else effects
}

# The growth rate is smooth in the shares, and they have a natural scale, so these differences keep twelve digits.
first_order_effects <- function(blend) {
  step <- 1e-3
  vapply(stats::setNames(seq_along(blend$terms), blend$terms), function(term) {
    check_interrupt()
    at <- function(steps) blend$growth(replace(rep(0.5, length(blend$terms)), term, 0.5 + steps * step))
    central_slope(vapply(c(-2, -1, 1, 2), at, 0) / step)
  }, 0)
}

# Dispersal is neither a parameter nor a vital rate.
check_patch_comparison <- function(pair, by) {
  protos <- lapply(pair, function(side) side$ipm$proto_ipm)
  if (by != "kernel" && !identical(attr(protos[[1L]], "patches"), attr(protos[[2L]], "patches"))) {
    abort_ipm(
      c("The two models do not have the same dispersal.", i = "Use {.code by = \"kernel\"}."),
      class = "different_models"
    )
  }
}
