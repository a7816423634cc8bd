#' Recruitment as a fitted rate
#'
#' Use this as the last step of reproduction in [fit_vital_rates()], when recruits cannot be traced to their parents. It
#' assumes that they all come from the seeds that were made there in the step before, so none comes from a seed bank or
#' from outside. It regresses the recruits that were seen on covariates, with the total of the steps before it as the
#' offset:
#' \deqn{\log E(R) = \log M + x' \beta,}{log E(R) = log M + x'b,}
#' where \eqn{R} is the number of recruits at the next census, and \eqn{M} the seeds or flowers that their parents made,
#' as they were recorded or else as they are fitted. The rate is \eqn{\exp(x' \beta)}{exp(x'b)}: recruits for each seed
#' or flower, or for each parent if no step comes before.
#'
#' Each combination of the covariates and of `per` is one count. The counts are Poisson, unless they vary more than that
#' allows (Pearson's test at 1%), when they are quasi-Poisson, which keeps the totals and widens the errors; `family` in
#' [fit_vital_rates()] overrides this. Recruits are seldom independent, so give `per` or a random effect for each way in
#' which the census is replicated.
#'
#' Recruits that appear where no parent reproduced are added to the largest count with the same covariates, or else left
#' out with a warning. A level without recruits, or without seeds, has a rate of zero.
#'
#' @param formula The covariates, such as `~ habitat + (1 | year)`. They must be those of places or times, not of
#'   parents.
#' @param per More columns whose values each have a count, such as `"plot"`.
#' @returns A step for [fit_vital_rates()]. With no arguments it is the one ratio that `"observed"` gives.
#' @examples
#' set.seed(1)
#' adults <- data.frame(year = 1:3, size = rnorm(600, 3), surv = rbinom(600, 1, 0.7))
#' adults$seeds <- rpois(600, 2)
#' adults$sizeNext <- ifelse(adults$surv == 1, rnorm(600, 1 + 0.7 * adults$size, 0.5), NA)
#' recruits <- data.frame(year = rep(1:3, c(20, 60, 120)), size = NA, surv = NA, seeds = NA)
#' recruits$sizeNext <- rnorm(200, 1, 0.4)
#' chain <- list(seeds ~ 1, established = observed(~ factor(year)))
#' fit <- fit_vital_rates(rbind(adults, recruits), surv ~ 1, sizeNext ~ size, chain)
#' lambda(make_ipm(as_proto_ipm(fit)))
#' @export
observed <- function(formula = ~1, per = NULL) {
  if (!inherits(formula, "formula") || length(formula) != 2L) {
    abort_ipm("The {.arg formula} of {.fn observed} must have no response, as in {.code ~ site}.", class = "bad_step")
  }
  per <- vapply(as.list(per), check_string, "", "per")
  structure(list(formula = formula, per = per), class = "ipmrs_observed", ipmrs_format = format_version)
}

is_observed <- function(step) {
  identical(step, "observed") || inherits(step, "ipmrs_observed")
}

add_observed <- function(plan, name, step, rows, recruits, before) {
  # Where no census followed, no recruits could be seen.
  ratio <- list(hits = recruits, rows = rows & !optional_column(plan$census, "censusedNext") %in% 0, before = before)
  if (is.character(step) || length(c(all.vars(check_format(step)$formula), step$per)) == 0L) {
    return(add_rate(plan, name, c(list(kind = "observed"), ratio)))
  }
  formula <- without_lags(step$formula, plan)
  formula[2:3] <- list(quote(size), formula[[2L]])
  option <- new_option(formula, name, plan$census, FALSE)
  if ("size" %in% option$columns) {
    abort_ipm(
      c(
        "{.var {name}} counts recruits whose parents are unknown, so it cannot depend on a parent's size.",
        i = "Put the effect of size in an earlier step, such as the number of seeds."
      ),
      class = "bad_formula"
    )
  }
  option$formula[2:3] <- list(quote(.recruits), call("+", option$formula[[3L]], quote(offset(log(.made)))))
  option$scale <- response_scale(quote(.recruits))
  families <- unlist(lapply(plan$family[[name]], check_choice, c("poisson", "negbin", "quasipoisson"), "family"))
  per <- names(plan$census)[source_columns(step$per, names(plan$census))]
  add_rate(plan, name, c(
    list(kind = "regression", options = list(option), is_size = FALSE, families = families, per = per), ratio
  ))
}

# Chooses the model the first time, and fits the same one to a resample.
estimate_recruitment <- function(rate, rates, census, number) {
  counts <- recruit_counts(rate, rates, census, number)
  if (is.null(rate$options)) {
    rate$model <- suppressMessages(fit_option(rate$option, rate$name, counts[!is_in_empty_level(rate, counts), ]))
    return(with_spread(rate))
  }
  chosen <- function(families) {
    own <- replace(rate, c("rows", "families"), list(rep(TRUE, nrow(counts)), families))
    choose_model(own, counts, rep(1, nrow(counts)), census[rate$rows, , drop = FALSE])
  }
  fitted <- chosen(rate$families %||% "poisson")
  # A negative binomial would weigh small counts like large ones, and miss the total where recruits are not in
  # proportion to seeds.
  if (is.null(rate$families) && is_overdispersed(fitted$model)) {
    inform_ipm(
      "The counts of {.var {rate$name}} are overdispersed, so they are quasi-Poisson.", class = "overdispersed"
    )
    fitted <- suppressMessages(chosen("quasipoisson"))
  }
  with_spread(replace(fitted, c("rows", "individuals", "counts"), list(rate$rows, sum(counts$.recruits), counts)))
}

is_in_empty_level <- function(rate, table) {
  Reduce(
    `|`, lapply(rate$empty, function(empty) level_keys(table[empty$columns]) %in% empty$keys), logical(nrow(table))
  )
}

is_overdispersed <- function(model) {
  freedom <- stats::df.residual(model)
  freedom >= 2 && stats::pchisq(sum(stats::residuals(model, "pearson")^2), freedom, lower.tail = FALSE) < 0.01
}

# A row for each count, with its covariates, its `.recruits`, and what their parents `.made`.
recruit_counts <- function(rate, rates, census, number) {
  covariates <- union(rate_options(rate)[[1L]]$columns, rate$columns)
  is_used <- (rate$rows | rate$hits) & number > 0
  keys <- with_recruits_placed(
    census[is_used, , drop = FALSE], union(covariates, rate$per), rate$hits[is_used], rate$name
  )
  is_known <- stats::complete.cases(keys)
  unit <- group_numbers(keys)
  totals <- rowsum(
    cbind(number * rate$hits, ratio_totals(rate, rates, census, number))[is_used, ][is_known, ], unit[is_known]
  )
  counts <- table_rows(keys, as.integer(rownames(totals)))
  counts[c(".recruits", ".made")] <- list(unname(totals[, 1L]), unname(totals[, 2L]))
  counts <- counts[order(-counts$.made), , drop = FALSE]
  home <- ifelse(counts$.made > 0, seq_len(nrow(counts)), rep_len(group_numbers(counts[covariates]), nrow(counts)))
  counts$.recruits <- vapply(split(counts$.recruits, factor(home, seq_along(home))), sum, 0, USE.NAMES = FALSE)
  report_orphans(rate$name, counts)
  counts <- counts[counts$.made > 0, , drop = FALSE]
  table_rows(counts, do.call(order, unname(as.list(counts))))
}

report_orphans <- function(name, counts) {
  orphans <- sum(counts$.recruits[counts$.made == 0])
  if (!any(counts$.made > 0)) {
    abort_ipm(
      "{.var {name}} cannot be estimated, since no parent produced any seeds or offspring.",
      class = "too_few_rows"
    )
  }
  if (orphans > 0) {
    warn_ipm(
      c(
        "{.var {name}} leaves out {orphans} of {sum(counts$.recruits)} recruits, which appeared where no parent had
         reproduced.",
        i = "Count over larger groups, add a seed bank, or drop the earlier steps so as to estimate recruits per
             parent."
      ),
      class = "orphaned_recruits"
    )
  }
}

# The `columns` of each row. A recruit has none for the first census in a long table, but its place and year may tell.
with_recruits_placed <- function(rows, columns, is_recruit, name) {
  for (column in columns[vapply(rows[is_recruit, columns, drop = FALSE], anyNA, NA)]) {
    is_lacking <- is_recruit & is.na(rows[[column]])
    known <- names(Filter(Negate(anyNA), rows[is_lacking, , drop = FALSE]))
    known <- known[known %in% c("year", columns) | grepl(place_pattern, column_key(known))]
    place <- rep_len(group_numbers(rows[known]), nrow(rows))
    values <- rows[[column]][!is_recruit][match(place, place[!is_recruit])]
    has_no_parents <- anyNA(values[is_lacking]) && !anyNA(rows[[column]][!is_recruit])
    if (has_no_parents || any(rows[[column]] != values, na.rm = TRUE)) {
      abort_ipm(
        c(
          "{.var {name}} needs the {.field {column}} of each recruit, and {sum(is_lacking)} ha{?s/ve} none.",
          i = "Fill it in."
        ),
        class = "bad_value"
      )
    }
    rows[[column]][is_lacking] <- values[is_lacking]
  }
  rows[columns]
}

# The error of a regression of recruits knows only of the groups that have counts of their own.
uncounted_groups <- function(rates, sampled) {
  unlist(lapply(unname(Filter(is_recruitment, rates)), function(rate) {
    sprintf("the variation of %s by %s", rate$name, setdiff(sampled, c("id", rate$option$columns, rate$per)))
  }))
}
