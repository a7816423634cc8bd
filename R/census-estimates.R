# Estimates the rates of a plan, from the census or from a resample of it.

# `number` says how often each row counts, so a resample is another `number`. Each rate that is estimated gains the
# `errors` of its plain numbers.
estimate_rates <- function(rates, census, number) {
  kinds <- vapply(rates, `[[`, "", "kind")
  kinds[vapply(rates, is_recruitment, NA)] <- "recruitment"
  rates[kinds == "regression"] <- lapply(rates[kinds == "regression"], with_spread)
  rates[kinds == "share"] <- lapply(rates[kinds == "share"], function(rate) {
    with_ratio(rate, number * rate$hits, number * rate$rows)
  })
  for (name in names(rates)[kinds == "observed"]) {
    rate <- rates[[name]]
    rates[[name]] <- with_ratio(rate, number * rate$hits, ratio_totals(rate, rates, census, number))
  }
  rates[kinds == "recruitment"] <- lapply(rates[kinds == "recruitment"], estimate_recruitment, rates, census, number)
  rates
}

# What each row adds to the denominator of a rate that is counted.
ratio_totals <- function(rate, rates, census, number) {
  counted <- rate$rows & number > 0
  made <- if (rate$kind == "share") 1 else chain_output(rates, rate$before, census[counted, , drop = FALSE])
  # A parent that was not measured is taken to be like the rest.
  made[is.na(made)] <- mean(made, na.rm = TRUE)
  replace(numeric(length(number)), counted, number[counted] * made)
}

# The error is binomial for a share of individuals, and Poisson for recruits, of which nothing limits the number.
with_ratio <- function(rate, hits, totals) {
  hits <- sum(hits)
  total <- sum(totals)
  if (!isTRUE(total > 0)) {
    abort_ipm(
      c("{.var {rate$name}} cannot be estimated: it divides {hits} by {total}.", i = "Give it as a number."),
      class = "too_few_rows"
    )
  }
  rate$value <- hits / total
  rate$errors <- stats::setNames(sqrt(hits * if (rate$kind == "share") 1 - rate$value else 1) / total, rate$name)
  rate
}

# For each parent, the product of the steps: as they were recorded, or else as they are fitted.
chain_output <- function(rates, steps, parents) {
  Reduce(x = rates[steps], init = rep(1, nrow(parents)), function(made, rate) {
    seen <- if (rate$kind == "regression") observed_response(rate$option$formula, parents)
    seen <- seen %||% rep(NA_real_, nrow(parents))
    unseen <- which(is.na(seen) & made != 0)
    if (length(unseen) > 0L) {
      seen[unseen] <- rate_values(Filter(Negate(is_recruitment), rates), parents[unseen, , drop = FALSE])[[rate$name]]
    }
    ifelse(made == 0, 0, made * seen)
  })
}

rate_summary <- function(rate, number) {
  model <- switch(rate$kind,
    regression = option_label(rate$option),
    expression = deparse1(rate$expression),
    paste(trimws(paste(names(rate$value), signif(rate$value, 7L))), collapse = ", ")
  )
  data.frame(
    rate = rate$name, model = model,
    family = rate$option$family %||% if (is.null(rate$rows)) "given" else "counted",
    n = rate$individuals %||% if (is.null(rate$rows)) NA else sum(number[rate$rows]),
    incomplete = rate$incomplete %||% NA,
    AIC = if (rate$kind == "regression") model_aic(rate$model) else NA
  )
}
