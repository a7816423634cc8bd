# A report's account of a model's estimates, from regressions and from counts.

# The fits that can be read, by name.
model_fits <- function(proto) {
  data <- do.call(c, lapply(parameter_lists(proto), as.list))
  Filter(function(value) is.object(value) && is_read(value, "link"), data[!duplicated(names(data))])
}

report_fits <- function(proto) {
  fits <- model_fits(proto)
  if (length(fits) == 0L) {
    return(NULL)
  }
  stacked <- function(of) {
    tables <- lapply(fits, of)
    c(list(fit = rep(names(fits), lengths(lapply(tables, `[[`, "term")))), do.call(Map, c(c, unname(tables))))
  }
  estimates <- stacked(function(fit) {
    table <- fit_estimates(fit)
    lapply(table, `[`, table$kind == "fixed")
  })
  is_refitted <- sprintf("%s[%s]", estimates$fit, estimates$term) %in% names(count_errors(proto))
  estimates$std.error[is_refitted] <- NA
  spreads <- stacked(effect_spreads)
  sizes <- vapply(fits, function(fit) as.double(catch_error(stats::nobs(fit)) %||% NA), 0)
  markdown_section("## Regressions", c(
    markdown_table(
      list(Fit = names(fits), Model = vapply(fits, describe_input, ""), Observations = sizes), "The regressions.", 10L
    ),
    markdown_table(
      list(
        Fit = estimates$fit, Term = estimates$term, Estimate = estimates$estimate,
        `Standard error` = estimates$std.error
      ),
      paste0(
        "Their coefficients. Where a fit has several predictors, the suffix .1 marks the second, and so on.",
        if (any(is_refitted)) " Those without an error here were fitted again, to counts."
      )
    ),
    markdown_table(
      list(
        Fit = spreads$fit, Effect = spreads$term, Groups = spreads$levels, Variance = spreads$estimate^2,
        `Standard deviation` = spreads$estimate
      ),
      "Their random effects."
    )
  ))
}

# The standard error of each parameter that was fitted to counts, from the last such fit.
count_errors <- function(proto) {
  sources <- attr(proto, "estimates")
  sources <- sources[startsWith(as.character(names(sources)), "counts")]
  errors <- unlist(lapply(unname(sources), function(source) sqrt(diag(source$covariance, names = TRUE))))
  errors[!duplicated(names(errors), fromLast = TRUE)]
}

report_count_estimates <- function(proto) {
  errors <- count_errors(proto)
  table <- model_parameters(proto, names(errors))
  values <- table$value[vapply(parameter_rows(names(errors), table), `[`, 0L, 1L)]
  columns <- list(Parameter = names(errors), Estimate = values, `Standard error` = unname(errors))
  if (length(errors) > 0L) {
    markdown_section("## Estimates from counts", markdown_table(columns, "The parameters that were fitted to counts."))
  }
}

report_count_fit <- function(fit, figure) {
  markdown_section("## The fit to counts", attempt_part("Describing the fit", c(
    markdown_text(as.character(c(count_fit_heading(fit), count_fit_remarks(fit)))), "",
    figure("counts", "The counts, and what the fitted model expects.", plot(fit), height = 5.5)
  )))
}

report_interval <- function(object) {
  proto <- as_proto_ipm(object)
  kind <- model_kind(proto)
  has_errors <- length(c(model_fits(proto), attr(proto, "standard_errors"), attr(proto, "estimates"))) > 0L
  if (!has_errors || kind$is_density_dependent || kind$is_stochastic && !inherits(object, "ipmr_ipm")) {
    return(NULL)
  }
  markdown_section("## Uncertainty", attempt_part("Finding the interval", {
    interval <- stats::confint(object)
    table <- tidy.ipmrs_interval(interval)
    indices <- table[setdiff(names(table), c("metric", "estimate", "std.error", "conf.low", "conf.high"))]
    columns <- list(
      Estimate = table$estimate, `Standard error` = table$std.error, Lower = table$conf.low, Upper = table$conf.high
    )
    fixed <- attr(interval, "fixed")
    markdown_table(c(stats::setNames(as.list(indices), markdown_text(names(indices))), columns), paste0(
      "The 95% interval of ", if (identical(table$metric[1L], "log_lambda")) "$\\log \\lambda_s$" else "$\\lambda$",
      ", by the delta method.",
      if (length(fixed) > 0L) markdown_text(paste0(" It leaves out the error of ", toString(first_lines(fixed)), "."))
    ))
  }))
}
