# The random design: the variance of the growth rate among a model's parameter sets, to first order.

random_ltre <- function(ipm, by) {
  sides <- ltre_sides(ipm)
  if (length(sides) < 2L) {
    abort_ipm(
      c("A random design needs a model with several parameter sets.", i = "For two models, give a {.arg reference}."),
      class = "bad_argument"
    )
  }
  if (by == "entry") {
    return(entry_variances(sides))
  }
  effects <- switch(by,
    parameter = parameter_deviations(sides) %||% {
      inform_rates_as_terms()
      vital_rate_deviations(sides)
    },
    vital_rate = vital_rate_deviations(sides),
    kernel = kernel_deviations(sides)$effects
  )
  effects <- sweep(effects, 2L, colMeans(effects))
  rates <- vapply(sides, `[[`, 0, "lambda")
  effects <- effects[, colSums(abs(effects) > 1e-11 * max(rates)) > 0L, drop = FALSE]
  covariances <- crossprod(effects) / length(sides)
  terms <- as.character(colnames(effects))
  columns <- list(term = terms[col(covariances)], with = terms[row(covariances)], contribution = c(covariances))
  new_table(columns, "ltre", c("term", "with"), variance = mean((rates - mean(rates))^2))
}

# Each of the next three has a row for each set and a column for each term: the term's value there, times the
# sensitivity to it where all terms are at their means. Any constant may be added to a column.

kernel_deviations <- function(sides) {
  count <- length(sides)
  run <- labelled_run(sides[[1L]]$ipm, sides[[1L]]$operators, seq_len(count))
  typical <- season_paths(replace(run$operators, "links", list(list(weighted_links(run$operators$links, 1 / count)))))
  v <- typical$v * typical$growth
  effects <- vapply(unique(run$definitions), FUN.VALUE = numeric(count), function(definition) {
    run_flows(only_kernel(run, definition), rep(typical$w, count), rep(v, count))
  })
  list(effects = effects, run = run, v = v, w = typical$w)
}

# NULL unless the parameters account for every set.
parameter_deviations <- function(sides) {
  first <- sides[[1L]]
  blends <- lapply(sides[-1L], function(own) plain_parameter_blend(list(own = own, reference = first)))
  is_explained <- function(blend, own) abs(blend$growth(rep(1, length(blend$terms))) - own$lambda) <= 1e-9 * own$lambda
  if (!all(mapply(is_explained, blends, sides[-1L]))) {
    return(NULL)
  }
  field <- function(name) unlist(unname(lapply(blends, `[[`, name)))
  is_new <- !duplicated(names(field("starts")))
  starts <- field("starts")[is_new]
  ends <- lapply(blends, function(blend) replace(starts, names(blend$starts), blend$ends))
  values <- matrix(as.double(c(starts, unlist(ends))), length(sides), byrow = TRUE)
  means <- stats::setNames(colMeans(values), names(starts))
  growth <- function(values) rebuilt_growth(first, model_spec(with_parameters(first$ipm, values), first$kind))
  slopes <- vapply(seq_along(means), FUN.VALUE = 0, function(term) {
    finite_slope(function(step) growth(replace(means, term, means[term] + step)), growth(means), means[[term]])
  })
  colnames(values) <- field("terms")[is_new]
  if (!anyNA(slopes)) values * rep(slopes, each = length(sides))
}

# Each term is a weighted mean of its values in all sets, which one blend after another builds up.
vital_rate_deviations <- function(sides) {
  first <- sides[[1L]]
  count <- length(sides)
  mixers <- lapply(sides[-1L], function(own) vital_rate_mixer(list(own = own, reference = first)))
  terms <- as.character(unique(unlist(lapply(mixers, `[[`, "terms"))))
  plain <- model_spec(first$ipm$proto_ipm, first$kind)
  growth <- function(term, weights) {
    check_interrupt()
    spec <- plain
    for (set in count:2) {
      own <- mixers[[set - 1L]]
      spec <- own$mix(spec, ifelse(own$terms == term, weights[set] / sum(weights[1:set]), 1 / set))
    }
    rebuilt_growth(first, spec)
  }
  even <- rep(1 / count, count)
  typical <- growth("", even)
  step <- 1e-3 / count
  vapply(terms, FUN.VALUE = numeric(count), function(term) {
    if (abs(growth(term, 1 + sin(seq_len(count)) / 2) - typical) <= 1e-13 * typical) {
      return(numeric(count))
    }
    towards <- function(set, by) growth(term, even * (1 - by) + by * (seq_len(count) == set))
    vapply(seq_len(count), function(set) (towards(set, step) - towards(set, -step)) / (2 * step), 0)
  })
}

# An entry has its own variance, and its covariances with all the others.
entry_variances <- function(sides) {
  found <- kernel_deviations(sides)
  rates <- rowSums(found$effects)
  weights <- list(w = rep(1, length(rates)), v = (rates - mean(rates)) / length(rates))
  vectors <- Map(function(weights, vector) kronecker(t(weights), vector), weights, found[names(weights)])
  entry_surfaces(run_surfaces(found$run, vectors, "elasticity"), sides[[1L]]$ipm)
}
