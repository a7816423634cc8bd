# A report's results and diagnostics. `path` is the report's file, and `caller` is where users' functions are found.

report_findings <- function(object, path, caller) {
  ipm <- object
  kind <- model_kind(definition_of(object))
  varies <- kind$is_stochastic || kind$is_density_dependent
  if (varies && !(inherits(ipm, "ipmr_ipm") && is.list(ipm$pop_state))) {
    return(markdown_section("## Results", c("The model has not been run, so there are no results.", "")))
  }
  remarks <- if (!inherits(ipm, "ipmr_ipm")) {
    attempt_part("Building the model", {
      ipm <- eval(as.call(list(make_ipm, definition_of(object), iterate = FALSE)), caller)
      NULL
    })
  }
  if (!inherits(ipm, "ipmr_ipm")) {
    return(markdown_section("## Results", remarks))
  }
  figure <- figure_writer(path)
  c(
    markdown_section("## Results", c(remarks, model_results(ipm, kind, figure))),
    report_interval(ipm),
    markdown_section("## Diagnostics", attempt_part("Checking the model", report_checks(ipm, figure))),
    sprintf("Written by ipmrs %s, with R %s.", utils::packageVersion("ipmrs"), getRversion())
  )
}

model_results <- function(ipm, kind, figure) {
  if (kind$is_density_dependent) {
    return(c(run_results(ipm, kind, figure), if (has_species(ipm)) attempt_part("Invading", invasion_results(ipm))))
  }
  if (!has_species(ipm)) {
    growth <- if (kind$is_stochastic) run_results(ipm, kind, figure) else asymptotic_results(ipm)
    return(c(growth, perturbation_results(ipm, kind, figure)))
  }
  attempt_part("Taking each species in turn", unlist(use.names = FALSE, each_species(ipm, function(part, species) {
    own_figure <- function(name, ...) figure(paste0(name, "-", match(species, species_names(ipm))), ...)
    c(paste("###", markdown_text(species)), "", model_results(part, kind, own_figure))
  })))
}

invasion_results <- function(ipm) {
  rare <- invasion_growth(ipm, seed = 1L)
  columns <- list(Species = row_groups(rare), `$\\log \\lambda$` = rare$log_lambda, `Standard error` = rare$se)
  markdown_table(columns, "The growth of each species when it is rare among the others.")
}

# The `lines` of one part, followed by its warnings. If it fails, the reason takes its place.
attempt_part <- function(what, lines) {
  remark <- function(verb, condition) {
    text <- gsub("`|\n[^[:space:]] ", " ", cli::ansi_strip(conditionMessage(condition)))
    c(sprintf("%s %s: %s", what, verb, markdown_text(trimws(gsub(" +([.,])", "\\1", text)))), "")
  }
  warnings <- list()
  keep <- function(warning) {
    warnings[[length(warnings) + 1L]] <<- remark("gave a warning", warning)
    # That one is about the report and not the model, so its writer must hear of it too.
    if (!inherits(warning, "ipmrs_unwritten_figure")) invokeRestart("muffleWarning")
  }
  lines <- catch_error(
    withCallingHandlers(suppressMessages(lines), warning = keep),
    function(error) remark("was not possible", error)
  )
  c(lines, unlist(unique(warnings)))
}

asymptotic_results <- function(ipm) {
  sets <- model_layout(ipm)$levels
  columns <- list(Set = if (length(sets) > 1L) sets)
  remarks <- c(
    attempt_part("Finding the growth rate", {
      columns[["$\\lambda$"]] <- lambda(ipm)
      columns[["Damping ratio"]] <- damping_ratio(ipm)
      NULL
    }),
    attempt_part("Following a cohort", {
      columns[["$R_0$"]] <- net_reproductive_rate(ipm)
      columns[["Generation length"]] <- generation_length(ipm)
      columns[["Life expectancy"]] <- life_expectancy(ipm, from = "newborn")$mean
      NULL
    })
  )
  caption <- paste(
    "The asymptotic growth rate, and related measures.",
    if ("Life expectancy" %in% names(columns)) {
      "Generation length is $\\log R_0 / \\log \\lambda$, and life expectancy is that of a newborn, in censuses."
    }
  )
  c(if (length(unlist(columns)) > 0L) markdown_table(columns, caption, digits = 6L), remarks)
}

run_results <- function(ipm, kind, figure) {
  steps <- nrow(step_rates(ipm))
  if (kind$is_density_dependent) {
    return(attempt_part("Describing the run", density_results(ipm, steps, figure)))
  }
  attempt_part("Finding the growth rate", {
    logs <- log(after_burn_in(step_rates(ipm)[, 1L], 0.1))
    columns <- list(
      `$\\log \\lambda_s$` = mean(logs), `Standard error` = error_in_run(logs, ipm),
      `$\\lambda_s$` = exp(mean(logs)), Steps = steps, `Burn-in` = steps - length(logs)
    )
    caption <- "The stochastic growth rate. Its standard error is that of the run, allowing for autocorrelation."
    c(markdown_table(columns, caption, 6L), figure("growth", "The growth rate as the run goes on.", conv_plot(ipm)))
  })
}

density_results <- function(ipm, steps, figure) {
  parts <- if (has_species(ipm)) lapply(species_names(ipm), species_part, ipm = ipm) else list(ipm)
  of_part <- function(part) vapply(model_layout(part)$vectors, population_totals, numeric(steps + 1L), part)
  totals <- do.call(cbind, lapply(parts, of_part))
  sets <- if (ncol(totals) > 1L) result_labels(ipm) else ""
  heading <- if (has_species(ipm)) "species" else "set"
  columns <- list(
    if (ncol(totals) > 1L) sets, Steps = rep(steps, ncol(totals)), `First total` = totals[1L, ],
    `Last total` = totals[steps + 1L, ],
    `Last growth` = unlist(lapply(parts, function(part) step_rates(part)[steps, ]))
  )
  names(columns)[1L] <- capitalised(heading)
  groups <- in_order(sets[col(totals)])
  c(
    markdown_table(columns, "The sum of the population vector, and its growth in the last step.", digits = 6L),
    figure("run", "The sum of the population vector through time.", {
      draw_curves(c(row(totals)) - 1L, c(totals), groups, groups, heading, list(xlab = "Step", ylab = "Total"))
    })
  )
}

perturbation_results <- function(ipm, kind, figure) {
  sets <- model_layout(ipm)$levels
  scope <- if (!kind$is_stochastic && length(sets) > 1L) paste0(", in set ", markdown_text(sets[1L])) else ""
  first_set <- function(table) if (is.null(attr(table, "sets"))) table else table[table[[1L]] == sets[1L], ]
  rate <- if (kind$is_stochastic) "$\\lambda_s$" else "$\\lambda$"
  c(
    attempt_part("Drawing the kernels", kernel_figures(ipm, figure, scope)),
    attempt_part("Finding the elasticities of the kernels", {
      check_drawable(model_layout(ipm))
      elasticity <- kernel_elasticity(ipm, scale = "density")
      sums <- first_set(summary(elasticity))
      columns <- list(Kernel = sums$kernel, Elasticity = sums$elasticity, `Standard error` = sums[["se"]])
      c(
        markdown_table(columns, sprintf("Elasticity of %s to each kernel%s.", rate, scope)),
        figure("elasticity", sprintf("Elasticity of %s to each transition%s.", rate, scope), plot(elasticity))
      )
    }),
    # A model that is rebuilt at each step would be run twice more for every parameter.
    if (!kind$rebuilds) attempt_part("Finding the elasticities of the parameters", {
      table <- first_set(parameter_sensitivity(ipm))
      shown <- table[utils::head(order(-abs(table$elasticity)), 20L), ]
      caption <- sprintf(
        "Sensitivity of %s, and elasticity of %s, to the parameters that matter most%s.",
        if (kind$is_stochastic) "$\\log \\lambda_s$" else rate, rate, scope
      )
      columns <- list(Parameter = shown$parameter, Sensitivity = shown$sensitivity, `Standard error` = shown[["se"]])
      markdown_table(c(columns, list(Elasticity = shown$elasticity)), caption)
    })
  )
}

report_checks <- function(ipm, figure) {
  checks <- check_ipm(ipm)
  shown <- checks[worst_checks(checks), ]
  places <- vapply(seq_len(nrow(shown)), FUN.VALUE = "", function(row) {
    toString(stats::na.omit(c(shown$species[row], shown$kernel[row], shown$state[row], shown$set[row])))
  })
  columns <- list(Check = shown$check, Where = places, Value = shown$value, Status = shown$status)
  caption <- paste0(
    "Checks of the model", if (!is.null(checks$set)) ", each in its worst set",
    ". The values of mesh and eviction are errors in ", markdown_text(attr(checks, "measure")),
    ", against finer meshes and wider domains. The help page of check_ipm() defines the others."
  )
  advice <- sprintf("- %s: %s", shown$check, markdown_text(gsub("`", "", shown$advice)))[nzchar(shown$advice)]
  has_curves <- length(attr(checks, "curves")[[1L]]) > 0L
  c(
    markdown_table(columns, caption), advice, "",
    if (has_curves) figure("checks", "The checks, for the first trait and parameter set.", plot(checks), height = 5.5)
  )
}
