#' Check a model's accuracy
#'
#' Estimates how far the growth rate is off through the mesh and through eviction, by solving the model again on finer
#' meshes and on wider domains. It also looks for features of the kernel that usually mean a mistake.
#'
#' | `check` | `value` | Warns when |
#' |---|---|---|
#' | `"mesh"` | The size of the error in the growth rate, against the limit of finer meshes. | Over `tol`. |
#' | `"eviction"` | The same, against wider domains with cells of the same width. | Over `tol`. |
#' | `"survival"` | The largest column sum of the survival kernels. | Over 1. |
#' | `"immortality"` | The highest survival at the sizes that the population reaches. | Over 0.999. |
#' | `"growth"` | The mean growth of survivors at the top of the domain. | Over 0. |
#' | `"boundary"` | The stable density in an end cell, as a share of its peak. | Over 0.5. |
#' | `"unreachable"` | The number of states that the population never enters. | Any, or it never breeds. |
#' | `"extrapolation"` | How far `predict()` is taken beyond its data, in widths of their range. | Over 0.5. |
#'
#' A check that cannot be made has the value `NA`, and warns with the reason. The checks of survival need to know which
#' kernels reproduce: see [define_life_cycle()]. Without that they use the kernels named `P` or `P_...`.
#'
#' A correction for eviction keeps individuals in the domain, but at other sizes than the fitted model gives them, so
#' it leaves an error too. A side of the domain beyond which the model cannot be built, as with the log of a negative
#' size, goes only as far as it can, and the advice says so. If the growth rate never settles, the value is from the
#' finest mesh or the widest domain that was tried, and the advice says that too.
#'
#' @section Which growth rate:
#' * Deterministic: the dominant eigenvalue, for each parameter set.
#' * Stochastic: the geometric mean of the steps' growth. Every mesh gets the same sequence and the same draws, and R's
#'   random numbers are left where they were.
#' * Density-dependent: the dominant eigenvalue of the kernel with the population held where the run ended, since the
#'   growth rate at an equilibrium is 1 on any mesh. If the model is stochastic too, the kernel is the mean over the
#'   parameter sets, in one draw of the environment.
#'
#' @param model A `proto_ipm`, or the result of [make_ipm()].
#' @param tol The largest error in the growth rate that passes.
#' @param iterations,kernel_seq For a stochastic or density-dependent model, as in [make_ipm()]. By default the steps
#'   that a built model took, up to 500, and otherwise 200.
#' @returns A data frame of class `ipmrs_check`, with the columns `check`, `kernel` (`NA` for the whole model), `value`,
#'   `status` (`"ok"` or `"warn"`), `advice`, and the `state` of a check that is made for each. A deterministic model
#'   with parameter sets has rows for each `set`.
#' @seealso [refine_mesh()], [plot.ipmrs_check()], `vignette("accuracy", "ipmrs")`
#' @examples
#' narrow <- update(example_proto_ipm(), domains = list(z = c(-2, 4, 50)))
#' checks <- check_ipm(narrow)
#' checks
#' plot(checks)
#' @export
check_ipm <- function(model, tol = 1e-3, iterations = NULL, kernel_seq = NULL) {
  check_tolerance(tol)
  trials <- new_trials(model, iterations, kernel_seq)
  survey <- survey_model(trials)
  ladders <- if (length(trials$domains) > 0L && is.null(survey$tie)) climb_both(trials, survey, tol)
  profile <- profile_model(trials, survey, ladders)
  sets <- seq_along(survey$own$sets)
  views <- lapply(sets, set_view, profile = profile)
  asked <- lapply(seq_along(trials$layout$kernels$name), predictions_asked, built = survey$plain)
  rows <- lapply(views, function(view) {
    c(error_rows(survey, ladders, view, tol), life_rows(view), extrapolation_rows(view, asked))
  })
  table <- list2DF(do.call(Map, c(list(c), unlist(rows, recursive = FALSE))))
  if (length(sets) > 1L) {
    table$set <- rep(trials$layout$levels, lengths(rows))
  }
  structure(
    table,
    class = c("ipmrs_check", "data.frame"), measure = trial_measure(trials), ipmrs_format = format_version,
    curves = stats::setNames(lapply(views, check_curves, profile, ladders), if (length(sets) > 1L) trials$layout$levels)
  )
}

climb_both <- function(trials, survey, tol) {
  is_enough <- function(ladder) {
    error <- abs(ladder$rates[[ladder$own]] - ladder$limit)
    all(ladder$doubt <= pmax(pmin(error, tol) / 4, 1e-10)) && !is.na(first_rung_within(ladder, tol))
  }
  mesh <- climb_meshes(trials, survey, is_enough, budget = 1.5e7, window = 3L)
  trials <- in_whole_panels(trials)
  domain <- climb_domains(trials, survey, tol, budget = 3e7)
  if (any(abs(domain$rates[[1L]] - domain$limit) > tol)) {
    domain$advised <- widened_domains(trials, least_widening(domain, trials, tol / 10))
  }
  list(mesh = mesh, domain = domain)
}

check_row <- function(check, value, is_bad, advice, kernel = NA_character_, state = NA_character_) {
  is_bad <- !isFALSE(is_bad)
  list(list(
    check = check, kernel = kernel, value = as.double(value), status = if (is_bad) "warn" else "ok",
    advice = paste(advice, collapse = " "), state = state
  ))
}

domains_code <- function(domains) {
  bounds <- vapply(domains, function(domain) toString(in_brief(zapsmall(domain, 12L), 6L)), "")
  sprintf("`update(model, domains = list(%s))`", toString(sprintf("%s = c(%s)", names(domains), bounds)))
}

error_rows <- function(survey, ladders, view, tol) {
  if (is.null(ladders)) {
    is_tied <- !is.null(survey$tie)
    advice <- if (is_tied) sprintf("Not checked, since %s. %s", survey$tie$reason, survey$tie$advice)
    row <- function(check) check_row(check, if (is_tied) NA else 0, is_tied, advice)
    return(c(row("mesh"), row("eviction")))
  }
  c(mesh_row(ladders$mesh, survey, view$set, tol), eviction_row(ladders$domain, view, tol))
}

mesh_row <- function(ladder, survey, set, tol) {
  if (length(ladder$rates) == 1L) {
    return(check_row("mesh", NA, TRUE, c("Not checked, since no other mesh can be built.", ladder$failure)))
  }
  own <- ladder$rates[[ladder$own]][set]
  error <- abs(own - ladder$limit[set])
  if (error <= tol && (ladder$is_settled || error + ladder$doubt[set] <= tol)) {
    return(check_row("mesh", error, FALSE, NULL))
  }
  rung <- first_rung_within(ladder, tol)
  narrow <- if (!survey$fit$is_resolved) survey$own$layout$kernels$name[which.max(survey$fit$narrow)]
  check_row("mesh", error, TRUE, kernel = narrow %||% NA_character_, c(
    sprintf("Lambda is %s, and finer meshes give %s.", in_brief(own, 6L), in_brief(ladder$limit[set], 6L)),
    sprintf("The density of `%s` is narrower than a cell, which misleads the other checks too.", narrow),
    if (is.na(rung)) {
      cells <- max(domain_cells(ladder$domains[[length(ladder$domains)]]))
      sprintf("It had not settled at %d cells. Check each cell width, or try another `int_rule`.", cells)
    } else {
      sprintf("Use %s, or `refine_mesh()`.", domains_code(ladder$domains[[rung]]))
    },
    ladder$failure
  ))
}

eviction_row <- function(ladder, view, tol) {
  own <- ladder$rates[[1L]][view$set]
  error <- abs(own - ladder$limit[view$set])
  added <- ladder$added[[length(ladder$added)]]
  if (all(added == 0)) {
    return(check_row("eviction", NA, TRUE, c("Not checked.", closed_sides(ladder))))
  }
  if (error <= tol) {
    return(check_row("eviction", error, FALSE, closed_sides(ladder)))
  }
  worst <- view$evicted[[which.max(vapply(view$evicted, `[[`, 0, "flow"))]]
  crosses_zero <- mapply(function(now, wider) now[1L] >= 0 && wider[1L] < 0, ladder$domains[[1L]], ladder$advised)
  check_row("eviction", error, TRUE, kernel = worst$kernel, c(
    sprintf("Lambda is %s, and wider domains give %s.", in_brief(own, 6L), in_brief(ladder$limit[view$set], 6L)),
    sprintf("Uncorrected, `%s` sends up to %s of a column outside.", worst$kernel, in_percent(max(worst$share))),
    if (ladder$is_settled) {
      sprintf("Use %s.", domains_code(ladder$advised))
    } else {
      "It was still changing on the widest. Hold the vital rates constant beyond the sizes that were observed."
    },
    sprintf("If `%s` cannot be negative, keep its lower bound and use a positive density.", names(which(crosses_zero))),
    closed_sides(ladder)
  ))
}

closed_sides <- function(ladder) {
  sides <- which(!is.na(ladder$closed), arr.ind = TRUE)
  widest <- do.call(cbind, ladder$domains[[length(ladder$domains)]])
  sprintf(
    "The model cannot be built with `%s` %s %s, so what is lost there is not counted.",
    colnames(ladder$closed)[sides[, 2L]], c("below", "above")[sides[, 1L]], in_brief(zapsmall(widest)[sides])
  )
}

#' @export
print.ipmrs_check <- function(x, ...) {
  check_format(x)
  if (!all(c("check", "kernel", "value", "status", "advice") %in% names(x)) || nrow(x) == 0L) {
    return(NextMethod())
  }
  cat(sprintf("Checks of an IPM: %d of %d warn\n", sum(x$status == "warn"), nrow(x)))
  for (row in worst_checks(x)) {
    place <- stats::na.omit(c(x$kernel[row], x$state[row], sprintf("worst set: %s", x$set[row])))
    line <- sprintf("%-4s  %-13s  %-9s  %s", x$status[row], x$check[row], in_brief(x$value[row], 4L), toString(place))
    writeLines(c(trimws(line), if (nzchar(x$advice[row])) strwrap(x$advice[row], indent = 6L, exdent = 6L)))
  }
  writeLines(strwrap(sprintf("The values of mesh and eviction are errors in %s.", attr(x, "measure"))))
  invisible(x)
}

# The rows to show. Many parameter sets would repeat each other, so each check shows its worst.
worst_checks <- function(checks) {
  worst <- order(checks$status != "warn", -checks$value)
  if (is.null(checks$set)) seq_len(nrow(checks)) else worst[match(unique(checks$check), checks$check[worst])]
}
