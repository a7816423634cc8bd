# The life cycle of a model from PADRINO, from the demographic process that the tables name for each rate and parameter.

# The model as it is where the tables leave some kernel open, or where the names P, F and C already say it all.
with_padrino_life_cycle <- function(proto, model) {
  kernels <- stats::setNames(model$kernels, vapply(model$kernels, `[[`, "", "name"))
  factors <- lapply(kernels, function(kernel) product_factors(kernel$formula))
  processes <- lapply(factors, factor_processes, model$processes)
  bare <- bare_kernel_names(proto)
  is_named <- all(bare %in% c("P", "F", "C"))
  reproduces <- if (is_named) bare != "P" else kernels_that_reproduce(kernels, processes, bare, model)
  if (anyNA(reproduces)) {
    return(proto)
  }
  if (!any(reproduces)) {
    return(if (is_named) proto else without_reproduction(proto))
  }
  chance <- fatal_chance(kernels, factors, processes, reproduces)
  if (!is.null(chance)) {
    return(define_life_cycle(proto, names(kernels)[reproduces], "fatal", chance))
  }
  if (is_named) proto else define_life_cycle(proto, names(kernels)[reproduces])
}

# The process of each rate and parameter, by name: "offspring", "growth", "survival" or "other".
padrino_processes <- function(db, ipm_id) {
  column <- function(table, name) {
    as.character(db[[table]][[name]] %||% rep(NA, nrow(db[[table]])))[db[[table]]$ipm_id %in% ipm_id]
  }
  names <- c(trimws(sub("=.*", "", column("VitalRateExpr", "formula"))), column("ParameterValues", "parameter_name"))
  written <- unlist(lapply(c("VitalRateExpr", "ParameterValues"), column, "demographic_parameter"))
  known <- c(growth = "growth", survival = "survival")
  known[c("fecundity", "clonal", "clone")] <- "offspring"
  processes <- unname(known[match(tolower(trimws(written)), names(known))])
  stats::setNames(replace(processes, is.na(processes) & !is.na(written), "other"), names)
}

product_factors <- function(expr) {
  is_product <- rlang::is_call(expr, c("*", "("))
  if (is_product) unlist(lapply(as.list(expr)[-1L], product_factors), use.names = FALSE) else list(expr)
}

# Named by the factors that are single names. A sum of terms has several processes, which decides nothing.
factor_processes <- function(factors, processes) {
  is_sum <- vapply(factors, function(own) rlang::is_call(own, "+"), NA)
  names <- as.character(Filter(is.name, factors))
  if (!any(is_sum)) stats::setNames(processes[match(names, names(processes))], names)
}

# NA for a kernel that the tables leave open.
kernels_that_reproduce <- function(kernels, processes, bare, model) {
  ends <- vapply(kernels, function(kernel) without_age(kernel$ends, model$sets), character(2L))
  is_stage <- model$states$cells[ends[1L, ]] == 1
  reproduces <- mapply(reproduces_by_process, processes, model$states$cells[ends[2L, ]] == 1)
  reproduces[is.na(reproduces)] <- unname(c(P = FALSE, F = TRUE, C = TRUE)[bare])[is.na(reproduces)]
  # Seeds and seedlings are often filed under fecundity, though their kernels only move them on. Such a stage is one
  # that no survivor of a continuous state can reach.
  grown <- ends[1L, !is_stage]
  for (step in seq_along(kernels)) {
    grown <- union(grown, ends[2L, ends[1L, ] %in% grown & !reproduces %in% TRUE])
  }
  is_young <- !ends[1L, ] %in% grown
  counts <- unlist(Map(kernels, processes, f = function(kernel, own) setdiff(offspring_factors(own), kernel$densities)))
  of_adults <- unlist(lapply(processes[!is_young & reproduces %in% TRUE], offspring_factors))
  may_breed <- vapply(processes, function(own) any(offspring_factors(own) %in% intersect(counts, of_adults)), NA)
  unname(ifelse(is_young, ifelse(may_breed | bare %in% c("F", "C"), NA, FALSE), reproduces))
}

offspring_factors <- function(processes) {
  names(processes)[processes %in% "offspring"]
}

# Survival times one rate of fecundity, into a stage, may be no more than the chance of flowering next year.
reproduces_by_process <- function(processes, ends_in_stage) {
  births <- sum(processes %in% "offspring")
  if (all(is.na(processes)) || (births == 1L && ends_in_stage && "survival" %in% processes)) {
    return(NA)
  }
  if (births > 0L && "growth" %in% processes) NA else births > 0L
}

# The chance of breeding, if survivors have `1 - flowering` as a factor and offspring have `flowering`. Any survival
# that those offspring need is a part of it.
fatal_chance <- function(kernels, factors, processes, reproduces) {
  complement <- function(own) if (rlang::is_call(own, "-", n = 2L) && identical(own[[2L]], 1)) deparse1(own[[3L]])
  starts <- vapply(kernels, function(kernel) kernel$ends[1L], "")
  survivors <- factors[!reproduces & starts %in% starts[reproduces]]
  spared <- Reduce(intersect, lapply(survivors, function(own) unlist(lapply(own, complement))))
  flowering <- intersect(spared, unlist(lapply(processes[reproduces], offspring_factors)))
  if (length(flowering) == 1L) {
    breeders <- Filter(function(own) flowering %in% names(own), processes[reproduces])
    survival <- Reduce(intersect, lapply(breeders, function(own) names(own)[own %in% "survival"]))
    expression_text(join_with_operator("*", symbols(c(survival, flowering))))
  }
}
