# Draws from the posterior of a fit to counts. The chains begin around its mode, whose curvature scales their steps.

sampler_settings <- function(chains, draws, warmup, acceptance) {
  need_package("posterior", "`method = \"sample\"`")
  if (!is_number(acceptance) || acceptance <= 0 || acceptance >= 1) {
    abort_ipm("{.arg acceptance} must be a number between 0 and 1, such as 0.9.", class = "bad_argument")
  }
  list(
    chains = check_count(chains, "chains", most = 1000), draws = check_count(draws, "draws", 10, job_limits$resamples),
    warmup = check_count(warmup, "warmup", 20, job_limits$resamples), acceptance = acceptance, depth = 10L
  )
}

# A matrix of `draws` with a row for each input, and for each draw whether it `is_divergent` and its `steps`.
sample_posterior <- function(objective, optimum, settings, seed) {
  problem <- objective$problem
  count <- as.double(settings$chains) * settings$draws
  check_memory(40 * count * length(objective$start), "The draws", "Lower {.arg draws} or {.arg chains}.")
  request <- c(
    settings[names(settings) != "chains"], sampler_coordinates(objective, optimum),
    key = with_seed(seed, draw_seeds(1L))
  )
  chains <- if (has_workers()) {
    data <- list(problem = problem, units = objective$units, request = request)
    do.call(c, map_chunks(new_data_frame(list(), settings$chains), sample_on_worker, data, seed, name = "Sampling"))
  } else {
    progress <- new_progress(as.double(settings$chains) * (settings$warmup + settings$draws), "Sampling")
    run_chains(objective, request, seq_len(settings$chains), progress)
  }
  joined <- function(name) unlist(lapply(chains, `[[`, name))
  draws <- matrix(request$values, length(request$values), count)
  draws[request$wanted, ] <- joined("draws")
  list(draws = draws, is_divergent = joined("is_divergent") == 1L, steps = joined("steps"))
}

run_chains <- function(objective, request, chains, progress = NULL) {
  do.call(solve_counts, c(list(objective, "sample", chains = chains, progress = progress), request))
}

sample_on_worker <- function(items, rows, data) {
  with_objective(data$problem, data$units, function(objective) run_chains(objective, data$request, items))
}

# What `Coordinates` in src/rust/core/src/counts/coordinates.rs is made from.
sampler_coordinates <- function(objective, optimum) {
  inputs <- objective$problem$inputs
  free <- optimum$free
  values <- optimum$best$values
  # Where the counts and the priors say nothing, the chains begin with steps of the input's own size.
  widest <- ifelse(inputs$is_log[free], 2, pmax(abs(values[free]), 1))
  ridge <- diag(widest^-2, length(free))
  information <- optimum$best$curvature + ridge
  root <- inverse_root(if (!is.null(optimum$hessian)) optimum$hessian + ridge, information)$root
  root <- cbind(root, diag(1 / sqrt(diag(information)), length(free)))[, seq_along(free), drop = FALSE]
  root <- joint_root(objective$problem, optimum, root) * working_slopes(values, inputs$is_log)
  # A mode at a bound would be infinitely far away on the sampler's scale.
  margins <- working_slopes(values[free], inputs$is_log[free]) * pmin(0.5 / sqrt(diag(information)), 0.5)
  margins <- pmin(margins, (inputs$upper - inputs$lower)[free] / 4)
  values[free] <- pmin(pmax(values[free], inputs$lower[free] + margins), inputs$upper[free] - margins)
  deviations <- which(inputs$kind == "deviation")
  spreads <- rep(which(inputs$kind == "sd"), each = objective$problem$steps)
  unexplained <- rowSums(matrix(optimum$best$root, length(deviations))^2) / values[spreads]^2
  wanted <- c(free, deviations)
  list(
    values = values, wanted = wanted, root = root[wanted, , drop = FALSE],
    lower = inputs$lower[wanted], upper = inputs$upper[wanted],
    spreads = c(rep(NA, length(free)), spreads), powers = c(numeric(length(free)), pmin(unexplained, 1))
  )
}

# For each input that users see, its rank-normalised `rhat`, and its effective sizes in the bulk and in the tails.
chain_diagnostics <- function(draws, chains) {
  measures <- list(rhat = posterior::rhat, ess_bulk = posterior::ess_bulk, ess_tail = posterior::ess_tail)
  lapply(measures, function(measure) {
    unname(apply(draws, 1L, function(own) suppressWarnings(as.double(measure(matrix(own, ncol = chains))))))
  })
}

warn_of_chains <- function(fit, sampled, settings) {
  table <- fit$estimates
  inputs <- attr(fit, "state")$problem$inputs
  is_free <- inputs$is_free[named_inputs(inputs)]
  longest <- mean(sampled$steps >= 2^settings$depth - 1)
  unmixed <- table$parameter[is_free & !(table$rhat <= 1.01) %in% TRUE]
  few <- table$parameter[is_free & !(pmin(table$ess_bulk, table$ess_tail) >= 400) %in% TRUE]
  if (fit$divergences > 0L) {
    warn_ipm(
      c(
        "{fit$divergences} draw{?s} ended in a divergence, so the chains may miss a part of the posterior.",
        i = "Raise {.arg acceptance}, give bounds that keep the parameters valid, or give tighter priors."
      ),
      class = "divergences"
    )
  }
  if (length(unmixed) > 0L) {
    warn_ipm(
      c(
        "The chains disagree about {.var {unmixed}}: R-hat is up to {in_brief(max(table$rhat, 1, na.rm = TRUE), 4L)}.",
        i = "Raise {.arg warmup} and {.arg draws}, or give tighter priors."
      ),
      class = "unmixed_chains"
    )
  }
  if (length(few) > 0L) {
    advice <- if (longest > 0.05) {
      "{in_percent(longest)} of the sampler's paths were cut short, as happens when parameters are strongly correlated.
       Give tighter priors."
    } else {
      "Raise {.arg draws}."
    }
    warn_ipm(
      c("The effective number of draws is below 400 for {.var {few}}.", i = advice),
      class = "few_draws"
    )
  }
}
