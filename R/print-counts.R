# Prints a fit to counts.

#' @rdname ipmrs_fit
#' @export
print.ipmrs_fit <- function(x, ...) {
  writeLines(count_fit_heading(x))
  table <- as.data.frame(x)
  print(data.frame(lapply(table[-1L], in_brief, 4L), row.names = table$parameter))
  remarks <- count_fit_remarks(x)
  remarks[1L] <- paste0(remarks[1L], if (is.null(fit_state(x)$draws)) " Intervals are 95% Wald.")
  writeLines(strwrap(remarks, exdent = 2L))
  invisible(x)
}

count_fit_heading <- function(fit) {
  problem <- fit_state(fit)$problem
  family <- switch(problem$family, poisson = "Poisson", negbin = "negative binomial", problem$family)
  populations <- length(unique(problem$populations$population))
  cli::pluralize("A fit to {nobs(fit)} {family} counts of {populations} population{?s}, over {problem$steps} step{?s}.")
}

count_fit_remarks <- function(x) {
  state <- fit_state(x)
  problem <- state$problem
  with_prior <- c(problem$estimated[problem$normal$inputs], intersect(names(problem$priors), x$estimates$parameter))
  others <- nrow(x$optima) - 1L
  c(
    if (is.null(state$draws)) {
      sprintf("Log-likelihood %.2f%s.", logLik(x), if (length(problem$varied) > 0L) " (Laplace)" else "")
    } else {
      cli::pluralize("From {ncol(state$draws)} draws in {state$chains} chain{?s}, with {x$divergences} divergence{?s}.")
    },
    if (length(with_prior) > 0L) paste0("With priors: ", toString(with_prior), "."),
    if (length(x$fixed) > 0L) cli::pluralize("{length(x$fixed)} parameter{?s} with an error {?is/are} held fixed."),
    if (!x$converged && is.null(state$draws)) "The search did not converge.",
    if (length(x$confounded) > 0L) paste0("Confounded: ", toString(x$confounded), "."),
    if (others > 0L) cli::pluralize("{others} other optim{?um/a}, with a gap of at least {in_brief(x$optima$gap[2])}.")
  )
}
