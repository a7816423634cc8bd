# A rate that depends on the response of a step, as growth does on having flowered, is a mixture over its outcomes.

# The column of each step of reproduction that another rate reads, named by the step.
outcome_columns <- function(rates, cycle) {
  read <- unlist(lapply(rates, function(rate) c(rate$columns, lapply(rate_options(rate), `[[`, "columns"))))
  columns <- vapply(rates[c(cycle$fecundity, cycle$clonal)], FUN.VALUE = "", function(rate) {
    response <- if (rate$kind == "regression") rate_options(rate)[[1L]]$scale$original
    if (is.name(response)) as.character(response) else ""
  })
  columns[columns %in% read & !duplicated(columns, fromLast = TRUE)]
}

# One that did not reach a step has none of what it counts.
with_unreached_outcomes <- function(plan, cycle) {
  columns <- outcome_columns(plan$rates, cycle)
  for (step in names(columns)) {
    is_blank <- sized_rows(plan) & !plan$rates[[step]]$rows & is.na(plan$census[[columns[[step]]]])
    plan$census[[columns[[step]]]][is_blank] <- 0
  }
  read <- unlist(lapply(plan$rates[[cycle$survival]]$options, `[[`, "columns"))
  if (cycle$timing == "post" && any(columns %in% read)) {
    abort_ipm(
      c(
        "With {.code timing = \"post\"} survival comes first, so it cannot depend on {.field {columns}}.",
        i = "Use {.arg fatal}."
      ),
      class = "bad_life_cycle"
    )
  }
}

# The `outcome_columns()` whose steps have outcomes that can be listed.
mixed_columns <- function(design) {
  columns <- outcome_columns(design$rates, design$cycle)
  columns[vapply(design$rates[names(columns)], is_discrete_step, NA)]
}

is_discrete_step <- function(rate) {
  isTRUE(response_law(rate)$is_whole) && !is_recruitment(rate)
}

warn_unmixed <- function(design) {
  held <- setdiff(outcome_columns(design$rates, design$cycle), mixed_columns(design))
  if (length(held) > 0L) {
    warn_ipm(
      c(
        "{.field {held}} is held at its mean where other rates read it, whatever the size.",
        i = "For the mixture over its outcomes, fit it as a chance or a count."
      ),
      class = "held_outcome"
    )
  }
}

# The names of the rates that read any of the `columns`, themselves or through other rates.
rates_reading <- function(rates, columns, found = character()) {
  reads <- function(rate) any(c(rate$columns, rate$option$columns) %in% columns, all.vars(rate$expression) %in% found)
  more <- names(Filter(reads, rates))
  if (length(more) == length(found)) more else rates_reading(rates, columns, more)
}

most_outcomes <- 200L

# The `values` of a step and their `chances`. Counts above nine are gathered in bins, each at its mean in the census.
step_outcomes <- function(rate, design) {
  law <- count_law(rate)
  if (is.null(law)) {
    return(list(values = c(0, 1), chances = list(bquote((1 - .(as.name(rate$name)))), as.name(rate$name))))
  }
  counts <- observed_response(rate$option$formula, design$census)[rate$rows]
  tops <- sort(unique(c(0:9, stats::quantile(counts, c(1:9 / 10, 0.95, 0.98, 0.995), type = 1L, names = FALSE))))
  tops <- tops[tops < max(counts) & (tops > 0 | !law$is_truncated | law$has_zeros)]
  means <- tapply(counts, factor(findInterval(counts, tops, left.open = TRUE), 0:length(tops)), mean)
  below <- c(0, lapply(tops, function(top) replace_variables(response_law(rate)$cdf[[3L]], list(.y = top))), 1)
  chances <- Map(function(lower, upper) bquote((.(upper) - .(lower))), below[-length(below)], below[-1L])
  list(values = signif(ifelse(is.na(means), c(tops, NA), means), 6L), chances = chances)
}

# Each way through some steps of a chain: the `values` of the steps, and the `chances` of those. A zero ends the way.
chain_outcomes <- function(steps, design) {
  if (length(steps) == 0L) {
    return(list(list(values = list(), chances = list())))
  }
  own <- step_outcomes(design$rates[[steps[1L]]], design)
  later <- chain_outcomes(steps[-1L], design)
  none <- list(list(values = as.list(stats::setNames(numeric(length(steps) - 1L), steps[-1L])), chances = list()))
  do.call(c, unname(Map(own$values, own$chances, f = function(value, chance) {
    lapply(if (value == 0) none else later, function(rest) {
      list(values = c(stats::setNames(list(value), steps[1L]), rest$values), chances = c(chance, rest$chances))
    })
  })))
}

# The outcomes of the `needed` steps and of those that lead to them. Steps that are `factors` already are not among
# them.
joint_outcomes <- function(needed, factors, design) {
  by_chain <- lapply(design$cycle[c("fecundity", "clonal")], function(chain) {
    chain <- chain[seq_len(max(0L, which(chain %in% needed)))]
    chain <- chain[cumsum(chain %in% needed) > 0L | !chain %in% factors]
    chain_outcomes(Filter(function(step) is_discrete_step(design$rates[[step]]), chain), design)
  })
  advice <- "Let the rate depend on fewer counts."
  check_limit(prod(lengths(by_chain)), most_outcomes, "A kernel would be a mixture of", "outcomes", advice)
  do.call(c, lapply(by_chain[[1L]], function(first) lapply(by_chain[[2L]], function(second) Map(c, first, second))))
}

# The product of some `factors`, as a `formula`, with the `terms` that it may read. `names` gives the copies of a rate.
mixture_code <- function(factors, design, columns) {
  mixed <- mixed_columns(design)
  rates <- design$rates
  dependent <- rates_reading(rates, mixed)
  terms <- all_terms(rates[setdiff(names(rates), dependent)], columns)
  used <- unlist(lapply(factors, all.vars))
  needed <- names(mixed)[vapply(mixed, function(column) any(rates_reading(rates, column) %in% used), NA)]
  if (length(needed) == 0L) {
    return(list(formula = product(factors), terms = terms, names = identity))
  }
  needed <- names(mixed)[vapply(mixed, function(column) any(rates_reading(rates, column) %in% c(used, needed)), NA)]
  outcomes <- joint_outcomes(needed, unlist(lapply(Filter(is.name, factors), as.character)), design)
  varies <- vapply(factors, function(factor) any(all.vars(factor) %in% c(dependent, names(outcomes[[1L]]$values))), NA)
  parts <- Filter(length, lapply(outcomes, outcome_code, factors[varies], rates[dependent], mixed, columns))
  sum <- join_with_operator("+", lapply(parts, `[[`, "formula"))
  suffixes <- vapply(parts, `[[`, "", "suffix")
  list(
    formula = product(c(factors[!varies], call("(", sum))), terms = c(terms, do.call(c, lapply(parts, `[[`, "terms"))),
    names = function(name) if (name %in% dependent) paste0(name, suffixes) else name
  )
}

# NULL for an outcome that gives nothing, as survival does after fatal breeding.
outcome_code <- function(outcome, factors, rates, mixed, columns) {
  factors <- lapply(factors, replace_variables, outcome$values)
  is_constant <- lengths(lapply(factors, all.vars)) == 0L
  constant <- eval(product(factors[is_constant]), baseenv())
  if (constant == 0) {
    return(NULL)
  }
  columns[mixed] <- lapply(names(mixed), function(step) outcome$values[[step]] %||% 0)
  terms <- all_terms(rates, columns)
  suffix <- paste0("_given_", paste(round(unlist(outcome$values), 2L), collapse = "_"))
  copies <- stats::setNames(symbols(paste0(names(terms), suffix)), names(terms))
  formula <- product(c(outcome$chances, list(constant)[constant != 1], factors[!is_constant]))
  list(
    formula = replace_variables(formula, copies), suffix = suffix,
    terms = stats::setNames(lapply(terms, replace_variables, copies), paste0(names(terms), suffix))
  )
}
