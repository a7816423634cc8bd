#' Life table response experiments
#'
#' Shares the difference in growth rate between two models among the things in which they differ.
#'
#' The exact method moves each term alone from its value in the reference to its value in `ipm`, and records the change
#' in the growth rate. What these changes leave over is the interaction of the terms, so the rows sum to the difference.
#' The first-order method is the classical one: each term's difference times the sensitivity to it, halfway between the
#' models. Its rows sum to nearly the difference.
#'
#' @param ipm The result of [make_ipm()] for a deterministic model, or a named list of them. Each of its parameter sets
#'   is compared with the reference.
#' @param reference A model on the same mesh, or the label of one of `ipm`'s parameter sets, which may then be
#'   kernel-resampled too. Two models with the same sets are compared set by set.
#' @param by What the terms are:
#'   * `"parameter"`: the parameters that differ, named as in [parameter_sensitivity()]. A name that changes in one
#'     kernel and not in another is a term such as `"P:sd"`. Any other difference between the models goes in a row
#'     `"(other)"`, with a warning.
#'   * `"vital_rate"`: the vital rates and data that the kernels' formulas name. A rate changes in all kernels at once.
#'   * `"kernel"`: the kernels as they were defined.
#'   * `"entry"`: the entries of the kernels, to first order, for one pair of models.
#' @param method `"exact"` or `"first_order"`.
#' @param order For the exact method, the most terms whose interaction has a row of its own, such as `"a:b"`. Higher
#'   interactions share the row `"(interactions)"`.
#' @returns A data frame of `term` and `contribution`, with a column for the model or the parameter set if there are
#'   several. Its attribute `difference` is the growth rate of `ipm` less that of the reference. By `"entry"`, a list of
#'   matrices like that of [kernel_sensitivity()].
#' @seealso [plot.ipmrs_table()]
#' @examples
#' grazed <- example_proto_ipm()
#' parameters(grazed) <- list(g_int = 0.8, f_int = -1.4)
#' effects <- ltre(make_ipm(grazed), make_ipm(example_proto_ipm()))
#' effects
#' plot(effects)
#' @export
ltre <- function(ipm, reference, by = "parameter", method = if (by == "entry") "first_order" else "exact", order = 1) {
  check_choice(by, c("parameter", "vital_rate", "kernel", "entry"), "by")
  check_choice(method, c(if (by != "entry") "exact", "first_order"), "method")
  order <- check_count(order, "order")
  if (missing(reference)) {
    abort_ipm("{.arg reference} must be a model, or the label of a parameter set.", class = "bad_argument")
  }
  if (by == "entry") {
    lapply(list(ipm, reference), check_largest_surface)
  }
  is_list <- is.list(ipm) && !is.object(ipm) && length(ipm) > 0L
  pairs <- if (is_list) listed_pairs(ipm, reference) else ltre_pairs(ipm, reference)
  if (by == "entry") {
    return(entry_contributions(pairs))
  }
  lapply(pairs, check_patch_comparison, by)
  blend <- list(parameter = parameter_blend, vital_rate = vital_rate_blend, kernel = kernel_blend)[[by]]
  parts <- lapply(pairs, function(pair) contributions(blend(pair), pair, method, order))
  warn_other_differences(parts, by)
  differences <- by_set(lapply(pairs, function(pair) pair$own$lambda - pair$reference$lambda))
  heading <- if (is_list) "model" else set_heading(ipm)
  stacked_table(parts, ipm, "ltre", "term", difference = differences, heading = heading)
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
  labels <- if (is_fully_named(models)) names(models) else seq_along(models)
  do.call(c, unname(Map(function(model, label) {
    pairs <- ltre_pairs(model, reference)
    stats::setNames(pairs, trimws(paste(label, names(pairs))))
  }, models, labels)))
}

# Each comparison, named by parameter set: its `own` side and the `reference`.
ltre_pairs <- function(ipm, reference) {
  is_label <- is.atomic(reference) && length(reference) == 1L
  sides <- ltre_sides(ipm, is_label)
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
  references <- ltre_sides(reference, FALSE)
  if (length(references) > 1L && !identical(names(sides), names(references))) {
    abort_ipm(
      "{.arg reference} must have one parameter set, or the same sets as {.arg ipm}.",
      class = "different_models"
    )
  }
  cells <- lapply(list(sides, references), function(model) cell_columns(model[[1L]]$layout))
  if (!isTRUE(all.equal(cells[[1L]], cells[[2L]], tolerance = 1e-12))) {
    abort_ipm(
      c("The two models do not have the same states and mesh.", i = "Give them the same domains with {.fn update}."),
      class = "different_models"
    )
  }
  Map(function(own, reference) list(own = own, reference = reference), sides, references)
}

ltre_sides <- function(ipm, among_sets) {
  kind <- check_linear(ipm, "ltre")
  if (kind$rebuilds || (kind$is_stochastic && !among_sets)) {
    abort_wrong_model(
      "ltre", "a stochastic model as a whole",
      "Compare its parameter sets with one of them, or weigh differences by {.fn parameter_sensitivity}."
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

# Dispersal is neither a parameter nor a vital rate, and the blend of vital rates has one value of each index.
check_patch_comparison <- function(pair, by) {
  protos <- lapply(pair, function(side) side$ipm$proto_ipm)
  if (by == "vital_rate") {
    check_not_joined(protos[[1L]], "A comparison by vital rate", "Use {.code by = \"parameter\"} or {.val kernel}.")
  }
  if (by == "parameter" && !identical(attr(protos[[1L]], "patches"), attr(protos[[2L]], "patches"))) {
    abort_ipm(
      c("The two models do not have the same dispersal.", i = "Use {.code by = \"kernel\"}."),
      class = "different_models"
    )
  }
}
