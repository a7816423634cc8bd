#' Check a model's accuracy
#'
#' Estimates the two numerical errors in the growth rate of an IPM: the one from cells that are too wide, and the one
#' from eviction, which is the loss of individuals across the ends of the domain. It also looks for features of the
#' kernel that usually mean a mistake. To compare the regressions with their data, use [check_fit()].
#'
#' The model is solved again on finer meshes, and on wider domains. Each error is
#' \eqn{|\lambda - \lambda_\infty|}{abs(lambda - limit)}, where \eqn{\lambda_\infty}{limit} is the value at which the
#' growth rate settles. This assumes that the vital rates hold beyond the present domain as they are written.
#'
#' | `check` | `value` | Warns when |
#' |---|---|---|
#' | `"mesh"` | The error in the growth rate, from a comparison with finer meshes. | Over `tol`. |
#' | `"eviction"` | The same, from wider domains with cells of the same width. | Over `tol`. |
#' | `"survival"` | The largest column sum of the survival kernels. | Over 1. |
#' | `"immortality"` | The highest survival at the sizes that the population reaches. | Over 0.999. |
#' | `"growth"` | The mean growth of survivors at the top of the domain. | Over 0. |
#' | `"boundary"` | The stable density in an end cell, as a share of its peak. | Over 0.5. |
#' | `"unreachable"` | The number of states that the population never enters. | Any, or it never breeds. |
#' | `"extrapolation"` | How far `predict()` is taken beyond its data, in widths of their range. | Over 0.5. |
#'
#' A check that cannot be made has the value `NA`, and warns with the reason. The checks of survival need to know which
#' kernels reproduce: see [define_life_cycle()]. Without that they use the kernel named `P`, with any indices.
#'
#' A correction for eviction keeps individuals in the domain, but at other sizes than the fitted model gives them, so
#' it leaves an error too. If the model cannot be built beyond some size, as with the log of a negative size, the domain
#' is widened only that far, and the advice says so. If the growth rate never settles, the value is from the finest mesh
#' or the widest domain that was tried, and the advice says that too.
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
#' @references
#' Williams, J. L., Miller, T. E. X. and Ellner, S. P. (2012) Avoiding unintentional eviction from integral projection
#' models. *Ecology* 93, 2008-2014.
#'
#' Zuidema, Jongejans, Chien, During and Schieving (2010) Integral projection models for trees: a new parameterization
#' method and a validation of model output. *Journal of Ecology* 98, 345-355.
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
  survey$observed <- observed_range(trials)
  refinements <- if (length(trials$domains) > 0L && is.null(survey$tie)) refine_both(trials, survey, tol)
  profile <- profile_model(trials, survey, refinements)
  sets <- seq_along(survey$own$sets)
  views <- lapply(sets, set_view, profile = profile)
  rows <- lapply(views, function(view) {
    c(error_rows(survey, refinements, view, tol), life_rows(view), extrapolation_rows(view, survey$asked))
  })
  table <- new_data_frame(do.call(Map, c(list(c), unlist(rows, recursive = FALSE))))
  species <- unlist(lapply(views, `[[`, "species"))
  levels <- if (length(sets) > max(length(unique(species)), 1L)) trials$layout$levels
  table$set <- if (!is.null(levels)) rep(rep_len(levels, length(sets)), lengths(rows))
  table$species <- if (!is.null(species)) rep(species, lengths(rows))
  curves <- lapply(views, check_curves, profile, refinements)
  structure(
    table,
    class = c("ipmrs_check", "data.frame"), measure = trial_measure(trials), ipmrs_format = format_version,
    curves = stats::setNames(curves, species_labels(unique(species), levels))
  )
}

# The range of the sizes in a model's census, if its domain holds them all. Any wider domain then only extrapolates.
observed_range <- function(trials) {
  sizes <- unlist(attr(trials$proto, "census_design")$census[c("size", "sizeNext")], use.names = FALSE)
  domain <- if (length(trials$domains) == 1L) trials$domains[[1L]]
  if (!is.null(sizes) && !is.null(domain) && all(sizes >= domain[1L] & sizes <= domain[2L], na.rm = TRUE)) {
    range(sizes, na.rm = TRUE)
  }
}

refine_both <- function(trials, survey, tol) {
  is_enough <- function(refinement) {
    error <- abs(refinement$rates[[refinement$own]] - refinement$limit)
    all(refinement$error_estimate <= pmax(pmin(error, tol) / 4, 1e-10)) && !is.na(first_level_within(refinement, tol))
  }
  mesh <- refine_cells(trials, survey, is_enough, budget = 1.5e7, window = 3L)
  trials <- in_whole_panels(trials)
  domain <- widen_domains(trials, survey, tol, budget = 3e7)
  if (any(abs(domain$rates[[1L]] - domain$limit) > tol)) {
    domain$advised <- widened_domains(trials, least_widening(domain, trials, tol / 10))
  }
  list(mesh = mesh, domain = domain)
}

domains_code <- function(domains) {
  bounds <- vapply(domains, function(domain) toString(in_brief(zapsmall(domain, 12L), 6L)), "")
  sprintf("`update(model, domains = list(%s))`", toString(sprintf("%s = c(%s)", names(domains), bounds)))
}

error_rows <- function(survey, refinements, view, tol) {
  if (is.null(refinements)) {
    is_tied <- !is.null(survey$tie)
    advice <- if (is_tied) sprintf("Not checked, since %s. %s", survey$tie$reason, survey$tie$advice)
    row <- function(check) check_row(check, if (is_tied) NA else 0, is_tied, advice)
    return(c(row("mesh"), row("eviction")))
  }
  c(mesh_row(refinements$mesh, survey, view$set, tol), eviction_row(refinements$domain, view, tol, survey$observed))
}

mesh_row <- function(refinement, survey, set, tol) {
  if (length(refinement$rates) == 1L) {
    return(check_row("mesh", NA, TRUE, c("Not checked, since no other mesh can be built.", refinement$failure)))
  }
  own <- refinement$rates[[refinement$own]][set]
  error <- abs(own - refinement$limit[set])
  if (error <= tol && (refinement$has_converged || error + refinement$error_estimate[set] <= tol)) {
    return(check_row("mesh", error, FALSE, NULL))
  }
  level <- first_level_within(refinement, tol)
  narrow <- if (!survey$fit$is_resolved) survey$own$layout$kernels$name[which.max(survey$fit$narrow)]
  check_row("mesh", error, TRUE, kernel = narrow %||% NA_character_, c(
    sprintf("Lambda is %s, and finer meshes give %s.", in_brief(own, 6L), in_brief(refinement$limit[set], 6L)),
    sprintf("The density of `%s` is narrower than a cell, which misleads the other checks too.", narrow),
    if (is.na(level)) {
      cells <- max(domain_cells(refinement$domains[[length(refinement$domains)]]))
      sprintf("It had not settled at %d cells. Check each cell width, or try another `int_rule`.", cells)
    } else {
      sprintf("Use %s, or `refine_mesh()`.", domains_code(refinement$domains[[level]]))
    },
    refinement$failure
  ))
}

eviction_row <- function(refinement, view, tol, observed) {
  own <- refinement$rates[[1L]][view$set]
  error <- abs(own - refinement$limit[view$set])
  added <- refinement$added[[length(refinement$added)]]
  if (all(added == 0)) {
    return(check_row("eviction", NA, TRUE, c("Not checked.", closed_sides(refinement))))
  }
  if (error <= tol) {
    return(check_row("eviction", error, FALSE, closed_sides(refinement)))
  }
  worst <- view$evicted[[which.max(vapply(view$evicted, `[[`, 0, "flow"))]]
  crosses_zero <- mapply(refinement$domains[[1L]], refinement$advised, FUN = function(now, wider) {
    now[1L] >= 0 && wider[1L] < 0
  })
  check_row("eviction", error, TRUE, kernel = worst$kernel, c(
    sprintf("Lambda is %s, and wider domains give %s.", in_brief(own, 6L), in_brief(refinement$limit[view$set], 6L)),
    sprintf("Uncorrected, `%s` sends up to %s of a column outside.", worst$kernel, in_percent(max(worst$share))),
    if (!is.null(observed)) {
      c(
        sprintf("The census has sizes from %s to %s,", in_brief(observed[1L]), in_brief(observed[2L])),
        "so the change comes from rates carried beyond the data. Use `as_proto_ipm(fit, beyond = \"hold\")`."
      )
    } else if (refinement$has_converged) {
      sprintf("Use %s.", domains_code(refinement$advised))
    } else {
      "It was still changing on the widest. Hold the vital rates constant beyond the sizes that were observed."
    },
    sprintf("If `%s` cannot be negative, keep its lower bound and use a positive density.", names(which(crosses_zero))),
    closed_sides(refinement)
  ))
}

closed_sides <- function(refinement) {
  sides <- which(!is.na(refinement$closed), arr.ind = TRUE)
  widest <- do.call(cbind, refinement$domains[[length(refinement$domains)]])
  sprintf(
    "The model cannot be built with `%s` %s %s, so what is lost there is not counted.",
    colnames(refinement$closed)[sides[, 2L]], c("below", "above")[sides[, 1L]], in_brief(zapsmall(widest)[sides])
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
    place <- stats::na.omit(c(x$species[row], x$kernel[row], x$state[row], sprintf("worst set: %s", x$set[row])))
    line <- sprintf("%-4s  %-13s  %-9s  %s", x$status[row], x$check[row], in_brief(x$value[row], 4L), toString(place))
    writeLines(c(trimws(line), if (nzchar(x$advice[row])) strwrap(x$advice[row], indent = 6L, exdent = 6L)))
  }
  writeLines(strwrap(sprintf("The values of mesh and eviction are errors in %s.", attr(x, "measure"))))
  invisible(x)
}

# The rows to show. Many parameter sets would repeat each other, so each check shows its worst.
worst_checks <- function(checks) {
  worst <- order(checks$status != "warn", -checks$value)
  kinds <- paste(checks$species, checks$check)
  if (is.null(checks$set)) seq_len(nrow(checks)) else worst[match(unique(kinds), kinds[worst])]
}
