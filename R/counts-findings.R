# What a user must know of a fit to counts before relying on it.

inform_of_priors <- function(problem) {
  normal <- problem$normal
  if (any(grepl("^counts", intersect(normal$sources, names(attr(problem$proto, "estimates")))))) {
    warn_ipm(
      c(
        "The model holds an earlier fit, which is the prior of its parameters here. So these counts must be new ones.",
        i = "To fit the same counts again, begin from the first model, with {.code start = coef(fit)}."
      ),
      class = "earlier_fit"
    )
  } else if (length(normal$inputs) > 0L) {
    inform_ipm(
      "The model's own estimates are the prior of {.var {problem$estimated[normal$inputs]}}.", "integrated_fit"
    )
  }
  if (length(normal$held) > 0L) {
    inform_ipm(
      c(
        "Held at their estimates, so that the intervals leave out their errors: {.var {normal$held}}.",
        i = "Name them in {.arg estimate} to carry those errors."
      ),
      class = "held_fixed"
    )
  }
}

warn_of_optimum <- function(fit, optimum, names) {
  if (!fit$converged) {
    warn_ipm(
      c(
        "The search did not reach an optimum: it stopped at a point that is not a peak of the likelihood.",
        i = "Give a better {.arg start}, more {.arg starts}, or bounds in {.arg lower} and {.arg upper} that keep the
             parameters valid."
      ),
      class = "not_converged"
    )
  }
  bound <- names[optimum$free[optimum$is_bound]]
  if (length(bound) > 0L) {
    warn_ipm(
      c(
        "{.var {bound}} {?is/are} at a bound, where a standard error misleads.",
        i = "Use {.code confint(method = \"profile\")}."
      ),
      class = "at_bound"
    )
  }
  if (length(optimum$limited) > 0L) {
    inform_ipm(
      c(
        "The counts scatter no more than they would without {.var {names[optimum$limited]}}, so {?it has/they have} no
         standard error.",
        i = "{.fn confint} gives an interval from the profile."
      ),
      class = "no_spread"
    )
  }
}

warn_of_confounding <- function(confounded, unknown) {
  if (length(confounded) > 0L) {
    fault <- if (length(confounded) == 1L) {
      "The counts carry no information about {.var {confounded}}."
    } else {
      "The counts {if (length(unknown) > 0L) 'cannot' else 'can hardly'} tell {.var {confounded}} apart."
    }
    warn_ipm(
      c(
        fault,
        i = if (length(unknown) > 0L) "Other values of {.var {unknown}} fit just as well.",
        i = "Estimate fewer, or give one a {.arg prior}. {.code confint(method = \"profile\")} shows what is known."
      ),
      class = "confounded", parameters = confounded
    )
  }
}

# An optimum within this of the best log-likelihood is a rival.
rival_gap <- 3

warn_of_rivals <- function(optima) {
  gaps <- optima$gap[-1L]
  if (any(gaps < rival_gap)) {
    warn_ipm(
      c(
        "Another optimum fits nearly as well: its log-likelihood is lower by only {in_brief(max(gaps[1], 0), 2L)}.",
        i = "The intervals describe only the best one. See {.code $optima}, and choose with {.arg lower} or
             {.arg upper}."
      ),
      class = "rival_optima"
    )
  }
}

# Counts that scatter more than their family allows give intervals that are too narrow.
warn_of_misfit <- function(fit) {
  problem <- attr(fit, "state")$problem
  surveys <- problem$surveys
  residuals <- stats::residuals(fit)
  if (problem$family == "lognormal") {
    bias <- mean(residuals[surveys$is_used]) * sqrt(sum(surveys$is_used))
    if (isTRUE(abs(bias) > 3)) {
      warn_ipm(
        c(
          "The index is mostly {if (bias > 0) 'above' else 'below'} what the fitted model expects.",
          i = "If its scale is unknown, estimate that: {.code detection = q}, with {.code start = c(q = 1)}."
        ),
        class = "misfit"
      )
    }
  } else if (problem$family != "negbin") {
    # Pearson's statistic is erratic where few are expected.
    rows <- which(surveys$is_used & fit$counts$fitted >= 1)
    freedom <- length(rows) - sum(problem$inputs$is_free)
    pearson <- sum(residuals[rows]^2)
    if (freedom > 0 && pearson > max(1.5 * freedom, stats::qchisq(0.999, freedom))) {
      warn_ipm(
        c(
          "The counts vary {in_brief(pearson / freedom, 2L)} times as much as the family allows.",
          i = "So the intervals are too narrow. Use {.code family = \"negbin\"} or {.arg vary}, or estimate more."
        ),
        class = "overdispersed"
      )
    }
  }
}
