#' Compare fitted vital rates with their data
#'
#' Compares each regression of [fit_vital_rates()] with the census, in groups of similar size, and forecasts years that
#' are left out. [check_ipm()] checks the numerical side of the model.
#'
#' | `check` | `value` | Warns above |
#' |---|---|---|
#' | `by size` | The observed minus the fitted mean; for a count, as a share of the mean | 0.02; 0.1 |
#' | `dispersion` | The variance of a Poisson count about its mean, over that mean | 1.5 |
#' | `mean` | The difference in the mean of a size's response, in standard deviations | 0.1 |
#' | `spread` | The log of the ratio of interquartile ranges | 0.1 |
#' | `skew` | The difference in `(q90 + q10 - 2 q50) / (q90 - q10)`, where `q` are percentiles | 0.05 |
#' | `kurtosis` | The difference in `(q95 - q5) / (q75 - q25)`, over a normal's | 0.1 |
#' | `total` | The relative error in the forecast of the number with a size | 0.05 |
#' | `sizes` | The Kolmogorov-Smirnov distance between forecast and observed sizes | 0.05 |
#'
#' Differences are root mean squares over the groups. The statistics of a size are those of its response less the fitted
#' middle, and are set against those of 60 censuses that are simulated from the fit, as Miller and Ellner (2025) advise.
#' A check warns only if its difference is also beyond chance, at the level of 0.5%, so a small census does not warn of
#' mere noise, and a very large one does not warn of a trivial difference.
#'
#' With `holdout`, the rates are fitted again without those years. Each individual that was there is then taken through
#' one step, with the effect of the year at zero. A forecast warns if it is further out than demographic chance, and
#' than the forecasts of the other years, allow. R's random numbers are left where they were.
#'
#' @param fit The result of [fit_vital_rates()].
#' @param holdout Years to leave out and forecast. The rates may depend on the year only through random effects and
#'   covariates.
#' @param x The result of `check_fit()`.
#' @param ... Not used.
#' @returns A table with the columns `check`, `rate`, `value`, `status` (`"ok"` or `"warn"`) and `advice`, and `year`
#'   with a `holdout`. Its plot has the census as points, and the model as a line with its 95% band.
#' @references Miller, T. E. X. and Ellner, S. P. (2025) My, how you've grown: a practical guide to modeling size
#'   transitions for integral projection model (IPM) applications. *Ecology* 106, e70088.
#' @examples
#' census <- read_census(system.file("extdata", "simulated-census.csv", package = "ipmrs"))
#' checks <- check_fit(fit_vital_rates(census, surv ~ 1, sizeNext ~ size, list(fec0 ~ size)))
#' checks
#' plot(checks)
#' @export
check_fit <- function(fit, holdout = NULL) {
  if (!inherits(required(fit), "ipmrs_vital_rates")) {
    abort_ipm(
      c("{.arg fit} must be the result of {.fn fit_vital_rates}.", i = "For a model, use {.fn check_ipm}."),
      class = "bad_argument"
    )
  }
  design <- census_design(fit)
  checks <- with_seed(1L, c(
    do.call(c, lapply(unname(individual_regressions(design)), function(rate) {
      rows <- repeated_rows(design$census, rate$rows, round(design$number))
      if (rate$is_size) size_checks(rate, rows) else step_checks(rate, rows, design)
    })),
    if (!is.null(holdout)) forecast_checks(design, holdout)
  ))
  if (length(checks) == 0L) {
    abort_ipm("No rate was fitted to the census, so there is nothing to check.", class = "bad_argument")
  }
  table <- stacked_rows(lapply(checks, `[[`, "row"))
  structure(
    table,
    panels = Filter(length, lapply(checks, `[[`, "panel")), ipmrs_format = format_version,
    class = c("ipmrs_fit_check", "data.frame")
  )
}

check_level <- 0.005

# A `panel` has the `observed` values at `x`, and the model's `expected` ones with their `lower` and `upper` limits.
new_fit_check <- function(check, rate, value, is_wrong, advice, panel = NULL, year = NULL) {
  is_wrong <- isTRUE(is_wrong)
  row <- list(
    check = check, rate = rate, value = value, status = c("ok", "warn")[1L + is_wrong],
    advice = c("", advice)[1L + is_wrong]
  )
  row$year <- year
  list(row = new_data_frame(row), panel = if (!is.null(panel)) c(panel, list(is_wrong = is_wrong)))
}

# Up to ten groups of about `least` individuals or more. Equal sizes are in one group.
size_groups <- function(size, least) {
  count <- max(min(length(size) %/% least, 10L), 1L)
  if (anyNA(size)) factor(rep(1L, length(size))) else factor(ceiling(rank(size) / length(size) * count))
}

root_mean_square <- function(values) {
  sqrt(mean(values^2, na.rm = TRUE))
}

is_beyond_chance <- function(deviates) {
  deviates <- deviates[is.finite(deviates)]
  length(deviates) > 0L && stats::pchisq(sum(deviates^2), length(deviates), lower.tail = FALSE) < check_level
}

step_checks <- function(rate, rows, design) {
  seen <- observed_response(rate$option$formula, rows)
  if (is.null(seen)) {
    return(NULL)
  }
  fitted <- predicted_rate(rate, design, rows)
  groups <- size_groups(rows$size, 30L)
  by_group <- function(values, statistic = mean) as.vector(tapply(values, groups, statistic))
  is_chance <- all(seen %in% c(0, 1))
  # Half an individual keeps a group in which hardly any is expected from counting too much.
  variance <- if (is_chance) by_group(fitted * (1 - fitted), sum) + 0.5 else by_group((seen - fitted)^2, sum)
  if (!is.null(count_law(rate))) {
    variance <- pmax(variance, by_group(fitted, sum) * count_law(rate)$is_plain + 0.5)
  }
  error <- sqrt(variance) / tabulate(groups)
  panel <- list(
    title = rate$name, label = deparse1(rate$option$scale$original), x = by_group(rows$size), observed = by_group(seen),
    expected = by_group(fitted), lower = pmax(by_group(fitted) - 1.96 * error, 0),
    upper = pmin(by_group(fitted) + 1.96 * error, if (is_chance) 1 else Inf)
  )
  difference <- panel$observed - panel$expected
  value <- root_mean_square(difference) / if (is_chance) 1 else mean(seen)
  is_wrong <- value > (if (is_chance) 0.02 else 0.1) && is_beyond_chance(difference / error)
  advice <- "The formula does not capture how it changes with size. Try `s(size)`, or a transformed size."
  c(
    list(new_fit_check("by size", rate$name, value, is_wrong, advice, if (!anyNA(panel$x)) panel)),
    if (rate$option$family == "poisson" && count_law(rate)$is_plain) list(dispersion_check(rate, seen, fitted))
  )
}

dispersion_check <- function(rate, seen, fitted) {
  excess <- (seen - fitted)^2 - seen
  value <- 1 + sum(excess) / sum(fitted)
  is_wrong <- value > 1.5 && sum(excess) / sqrt(2 * sum(fitted^2)) > stats::qnorm(1 - check_level)
  advice <- sprintf("Its intervals are too narrow. Give `family = list(%s = \"negbin\")`.", rate$name)
  new_fit_check("dispersion", rate$name, value, is_wrong, advice)
}

# Sizes ----------------------------------------------------------------------------------------------------------------

simulated_censuses <- 60L

quantile_statistics <- function(values) {
  q <- stats::quantile(values, c(0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95), names = FALSE)
  normal <- stats::qnorm(c(0.75, 0.95))
  c(
    mean = mean(values), spread = (q[5L] - q[3L]) / (2 * normal[1L]),
    skew = (q[6L] + q[2L] - 2 * q[4L]) / (q[6L] - q[2L]),
    kurtosis = (q[7L] - q[1L]) / (q[5L] - q[3L]) * normal[1L] / normal[2L] - 1
  )
}

size_checks <- function(rate, rows) {
  values <- rate_values(list(rate), rows)
  law <- response_law(rate)
  middle <- for_rows(law$middle %||% part_name(rate, "mean"), values, rows)
  groups <- size_groups(rows$size, 80L)
  statistics <- function(responses) {
    # The quantiles of whole numbers move in jumps, so each is spread over its unit.
    spread <- if (isTRUE(law$is_whole)) stats::runif(nrow(rows), -0.5, 0.5) else 0
    vapply(split(responses + spread - middle, groups), quantile_statistics, numeric(4L))
  }
  observed <- statistics(for_rows(law_scale(rate)$response, values, rows))
  simulated <- vapply(seq_len(simulated_censuses), function(k) statistics(for_rows(law$draw, values, rows)), observed)
  lapply(seq_len(nrow(observed)), function(k) {
    check <- rownames(observed)[k]
    own <- matrix(simulated[k, , ], ncol(observed))
    panel <- list(
      title = paste0(rate$name, ": ", check), label = statistic_labels[[check]],
      x = as.vector(tapply(rows$size, groups, mean)),
      observed = unname(observed[k, ]), expected = rowMeans(own), error = apply(own, 1L, stats::sd)
    )
    # A wrong spread is one fault, and should not make the mean seem wrong too.
    if (check == "mean") {
      panel$error <- panel$error * pmax(observed["spread", ] / rowMeans(matrix(simulated[2L, , ], ncol(observed))), 1)
    }
    panel[c("lower", "upper")] <- lapply(c(-1.96, 1.96), function(z) panel$expected + z * panel$error)
    difference <- panel$observed - panel$expected
    value <- root_mean_square(switch(check,
      mean = difference / observed["spread", ], spread = log(panel$observed / panel$expected), difference
    ))
    # The errors are themselves estimates, which makes the deviates Student's.
    deviates <- stats::qnorm(stats::pt(-abs(difference) / panel$error / sqrt(1 + 1 / ncol(own)), ncol(own) - 1))
    is_wrong <- value > (if (check == "skew") 0.05 else 0.1) && is_beyond_chance(pmax(deviates, -30))
    new_fit_check(check, rate$name, value, is_wrong, size_advice(check, rate), if (nlevels(groups) > 1L) panel)
  })
}

statistic_labels <- c(
  mean = "mean residual", spread = "standard deviation", skew = "skewness", kurtosis = "excess kurtosis"
)

size_advice <- function(check, rate) {
  if (check == "mean") {
    return("The formula does not capture how the mean changes with size. Try `s(size)`.")
  }
  if (!is.null(count_law(rate))) {
    return("The counts do not follow this family. Try a negative binomial, or a transformed size.")
  }
  part <- c(spread = "sd", skew = "skew", kurtosis = "tail")[[check]]
  is_lacking <- !part %in% shape_parts[[rate$option$family]] || length(rate$option$columns) == 0L
  if (is_lacking) {
    sprintf("Give `family = list(%s = \"shash\")`, or fit it on another scale.", rate$name)
  } else {
    sprintf("Let it change with size, as in `shape = list(%s = list(%s = ~ s(size)))`.", rate$name, part)
  }
}
