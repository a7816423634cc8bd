#' Fit a model to counts of a population
#'
#' Estimates the parameters of a model from repeated surveys that count unmarked individuals, either by size or in
#' total. If the model came from regressions or from a census of marked individuals, those data and the counts are
#' fitted together, as in an integrated population model.
#'
#' @section Method:
#' The model projects the population \eqn{n_t} from time 0. The expected count in a bin is
#' \deqn{\mu = e \sum_i w_i \, p(z_i) \, n_t(z_i),}{mu = e * sum(w * p(z) * n_t(z)),}
#' where \eqn{e} is the effort, \eqn{w_i} the share of cell \eqn{i} that lies in the bin, and \eqn{p} the chance of
#' detection. The parameters are chosen to maximise the likelihood of the counts, times any priors.
#'
#' The gradient is exact, from one pass back through the steps. If R must evaluate a term that reads an estimated
#' parameter or the population (see [explain_ipm()]), the model is built anew at each trial and the gradient comes from
#' differences, which is some hundreds of times slower.
#'
#' @section Assumptions:
#' Given their expected values, the counts are independent. The projection is deterministic, apart from the yearly
#' deviations that `vary` adds. So in a small population, demographic stochasticity is mistaken for error in the counts.
#' Parameters that are not estimated are taken as exact.
#'
#' @section The table of counts:
#' | Column | Meaning |
#' |---|---|
#' | `time` | The number of steps since the start, which is 0. Steps may be missing. |
#' | `count` | What was counted. A row with NA is predicted, but not fitted. |
#' | `lower`, `upper` | The bin, on the model's scale of size. An open end is infinite or NA. By default, all sizes. |
#' | `state` | A state's name, or that of a trait for all its ages and patches. Without one, all states. |
#' | `trait` | Which trait the bin is of, in a state that has several. |
#' | `age`, or the index of patches | Counts only that age or patch. |
#' | Any other index, such as `site` | Each level is a population, with its own parameter set. |
#' | `effort` | Multiplies the expected count, as the share of the area that was searched does. |
#' | `visit` | Tells repeated surveys at one time apart. Within a survey, rows must not overlap. |
#'
#' @section The start:
#' By default the start is the model's own, and is taken as known. `from` can also be any start that
#' [simulate()][simulate.proto_ipm] takes, except `"newborn"`, or one of these:
#' * `"stable"`: the stable structure of the first step's kernels, without crowding, and an estimated `size`.
#' * `"equilibrium"`: the structure at equilibrium, and an estimated `size`. Both this structure and the stable one
#'   change with the parameters as they are estimated, but ignore `vary` and the parameters that `environment` sets. So
#'   the first counts inform the vital rates too, and the intervals are too narrow if the population began far from that
#'   structure.
#' * `"counts"`: the counts at time 0, divided by effort and detection, and spread evenly over each bin, an open one to
#'   the domain's end. Those rows then leave the likelihood, but their error is carried into every interval. A state
#'   that was not counted begins as the model says, and one that was counted has no individuals outside its bins.
#'
#' @section Priors and integrated fits:
#' An estimated parameter that has an error in the model, as those of regressions and of a census do, has the joint
#' normal distribution of [parameter_draws()] as its prior. That stands for the likelihood of the individual data, and
#' assumes that they are independent of the counts. A `prior` for the parameter replaces it, and `1` is flat.
#'
#' Other parameters have flat priors within their bounds. For sampling, `1 / sqrt(theta)` is half-normal with scale 1,
#' `sigma` with scale 2, and `sd(name)` with the size of that parameter or 1, whichever is larger. The log of `size` is
#' flat.
#'
#' @section What is checked:
#' The search is Fisher scoring within the trust region of [stats::nlminb()]. It begins from the model's values and from
#' others around them, on the workers of any `future` plan. Each of these gives a warning:
#' * The gradient is not zero at the end, the Hessian is not positive there, or a parameter is at a bound.
#' * Another optimum is within 3 of the best log-likelihood.
#' * Parameters are confounded. If the Fisher information is singular, their variances are infinite. They are also named
#'   if the others inflate a variance tenfold, and its standard error is large: enough to change the counts by a factor
#'   of e, or above both 1 and the estimate. A threshold of size has no gradient, and so cannot be estimated.
#' * Poisson or multinomial counts scatter more than that family allows.
#' * In sampling, a draw diverged, R-hat is above 1.01, or an effective number of draws is below 400.
#'
#' @param model A `proto_ipm`, or the result of [make_ipm()] or [fit_vital_rates()].
#' @param counts A data frame with a row for each count. See below.
#' @param estimate The names of the parameters to estimate, as in [sweep_parameters()]. The name of a fit, a vector or a
#'   list stands for each of its numbers.
#' @param family How counts scatter around \eqn{\mu}. `"poisson"`; `"negbin"`, with the variance
#'   \eqn{\mu + \mu^2 / \theta} and an estimated `theta`; `"multinomial"`, for the shares within each survey; or
#'   `"lognormal"`, for an index whose log has the mean \eqn{\log \mu} and an estimated standard deviation `sigma`. If
#'   the model has a parameter of such a name, the new one has `count_` in front.
#' @param ... Not used.
#' @param detection An unquoted expression in `z` and the model's parameters, such as `plogis(p0 + p1 * z)`, or a list
#'   of them by state. It can use an index, as in `p_site`, and new parameters that `start` gives. A state without a
#'   size is seen for certain if the expression needs one. It may exceed one, as the scale of an index does.
#' @param from The start. See below.
#' @param environment A data frame with a row for each step, the first from time 0 to 1. As in
#'   [simulate()][simulate.proto_ipm], a column sets a parameter or a value of [define_env_state()]. One that is named
#'   for an index gives its level.
#' @param kernel_seq The parameter set of each step, for an index that is not a column of `counts`.
#' @param by Columns of `counts` that tell apart populations with the same parameters, such as plots. Each has its own
#'   start, and all meet the same years.
#' @param prior A named list of unquoted densities, such as `list(s0 = dnorm(s0, 0, 1))`.
#' @param vary The names of parameters that vary from step to step, as a random effect of year does. Each gets a normal
#'   deviation, whose standard deviation is estimated as `sd(name)`.
#' @param start,lower,upper Named starting values and bounds, of the parameters or of `theta`, `sigma`, `size` and
#'   `sd(name)`. The model's own values are the default start. Equal bounds hold a value fixed.
#' @param method `"optimise"` finds the mode, with the Laplace approximation for `vary`. `"sample"` draws from the
#'   posterior with the no-U-turn sampler, and needs the posterior package.
#' @param starts The number of starts of the search.
#' @param chains,draws,warmup The number of chains, and for each the draws that are kept and those that tune it before.
#'   Chains run on threads or on the `future` plan, and give the same draws on any number of either.
#' @param acceptance The mean chance of acceptance that the sampler aims for. A higher one takes shorter steps.
#' @param seed A whole number. If `NULL`, the sampler draws one from R's generator, and the starts are always the same.
#' @param usr_funs Functions that the expressions call, as in [make_ipm()].
#' @returns A list of class `ipmrs_fit`, which has [these methods][ipmrs_fit]:
#'   * `estimates`: a table of each `parameter`, its `estimate` and its `se`. After sampling these are the posterior
#'     mean and standard deviation, and there are also `rhat`, `ess_bulk` and `ess_tail`.
#'   * `counts`: the table of counts, with the column `fitted`.
#'   * `deviations`: for `vary`, a table of each `parameter` and `step`, with its `deviation` and `se`.
#'   * `optima`: a row for each optimum, with its `gap` in log-likelihood to the best, the number of `starts` that led
#'     to it, and its parameters.
#'   * `converged`; the names that are `confounded`; those held `fixed` though they have an error; and after sampling
#'     the number of `divergences`, and the `seed`.
#' @references
#' Hoffman, M. D. and Gelman, A. (2014) The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian Monte
#' Carlo. *Journal of Machine Learning Research* 15, 1593-1623.
#'
#' Merow, C. et al. (2014) Advancing population ecology with integral projection models: a practical guide. *Methods in
#' Ecology and Evolution* 5, 99-110.
#' @seealso [count_likelihood()] for an optimiser of your own, and `vignette("counts")`.
#' @examples
#' # Simulated counts in five bins, from a model whose `f_int` is -1.6 and whose `g_int` is 1.
#' model <- example_proto_ipm()
#' edges <- c(-3.5, -0.35, 0.7, 1.75, 2.8, 7)
#' sizes <- make_ipm(model, iterations = 12, normalize_pop_size = FALSE)$pop_state$n_z
#' expected <- rowsum(20 * sizes, cut(seq(-3.45, 6.95, by = 0.105), edges))
#' set.seed(1)
#' counts <- data.frame(
#'   time = rep(0:12, each = 5), lower = edges[-6], upper = edges[-1], effort = 20,
#'   count = rpois(65, expected)
#' )
#'
#' fit <- fit_ipm(model, counts, c("f_int", "g_int"), start = c(f_int = -1, g_int = 0.8))
#' fit
#' confint(fit, method = "profile")
#' plot(fit)
#' plot(simulate(fit, 50, seed = 1, iterations = 10))
#' @export
fit_ipm <- function(model, counts, estimate, family = "poisson", ..., detection = NULL, from = NULL, environment = NULL,
                    kernel_seq = NULL, by = NULL, prior = NULL, vary = NULL, start = NULL, lower = NULL, upper = NULL,
                    method = "optimise", starts = 3, chains = 4, draws = 1000, warmup = 500, acceptance = 0.9,
                    seed = NULL, usr_funs = list()) {
  is_missing <- c(missing(model), missing(counts), missing(estimate))
  check_count_call("fit_ipm", is_missing, ...names(), ...length(), names(formals()))
  is_sampled <- check_choice(sub("^optimize$", "optimise", method), c("optimise", "sample"), "method") == "sample"
  settings <- if (is_sampled) sampler_settings(chains, draws, warmup, acceptance)
  starts <- check_count(starts, "starts", most = 1e5)
  seed <- job_seed(seed %||% if (!is_sampled) 1L)
  proto <- with_callers_functions(model, usr_funs, parent.frame())
  problem <- count_problem(
    proto, counts, mget(problem_arguments), rlang::enquo(detection), rlang::enquo(prior), is_sampled
  )
  objective <- open_objective(c(problem, is_sampled = is_sampled))
  on.exit(close_session(objective$run$session))
  inform_of_objective(objective)
  optima <- find_optima(objective, starts, seed)
  optimum <- polish_optimum(objective, optima[[1L]])
  sampled <- if (is_sampled) c(sample_posterior(objective, optimum, settings, seed), settings["chains"], seed = seed)
  fit <- new_count_fit(objective, counts, optimum, optima, sampled)
  inputs <- problem$inputs
  unknown <- inputs$name[attr(fit, "state")$unknown]
  if (is_sampled) warn_of_chains(fit, sampled, settings) else warn_of_optimum(fit, optimum, inputs$name)
  warn_of_confounding(fit$confounded, unknown)
  # Any two points of a ridge would seem to be rivals.
  if (length(unknown) == 0L) warn_of_rivals(fit$optima)
  warn_of_misfit(fit)
  fit
}

problem_arguments <- c(
  "estimate", "family", "from", "environment", "kernel_seq", "by", "vary", "start", "lower", "upper"
)

# A misspelt argument would silently fit another model.
check_count_call <- function(caller, is_missing, further, count, known) {
  if (any(is_missing)) {
    abort_ipm("{.fn {caller}} needs {.arg {known[1:3][is_missing]}}.", class = "bad_argument")
  }
  if (count > 0L) {
    named <- further[nzchar(further)]
    fault <- if (length(named) > 0L) "has no argument {.arg {named}}." else "needs names after {.arg family}."
    abort_ipm(c(paste("{.fn {caller}}", fault), suggestion(named, known)), class = "bad_argument")
  }
}

inform_of_objective <- function(objective) {
  inform_of_priors(objective$problem)
  if (!objective$is_compiled) {
    inform_ipm(
      c(
        "R must evaluate a part of this fit at every trial, so it is slow, and its gradient comes from differences.",
        i = "{.fn explain_ipm} shows which of the model's terms are left to R."
      ),
      class = "slow_fit"
    )
  }
}

# The attribute `state` has what the methods need: the `problem` and the `units`; the `values` of all inputs and the
# `height` there; a `root` of their covariance, whose first columns, to its `rank`, are those of the free inputs; the
# inputs that are `unknown` or `limited`; and any `draws`.
new_count_fit <- function(objective, counts, optimum, optima, sampled) {
  problem <- objective$problem
  inputs <- problem$inputs
  best <- optimum$best
  state <- list(
    problem = problem, units = objective$units, values = best$values, height = best$height,
    log_likelihood = -best$value - best$log_prior, root = joint_root(problem, optimum), rank = ncol(optimum$root),
    unknown = optimum$free[optimum$is_unknown], limited = optimum$limited,
    draws = sampled$draws, chains = sampled$chains
  )
  projection <- project_counts(objective, best$values)
  add_warnings(objective$run, projection$warnings)
  state$first <- projection$first
  means <- if (is.null(sampled)) best$values else rowMeans(sampled$draws)
  errors <- sqrt(diag(input_covariance(state)))
  shown <- named_inputs(inputs)
  estimates <- list(parameter = inputs$name[shown], estimate = means[shown], se = errors[shown])
  diagnostics <- if (!is.null(sampled)) chain_diagnostics(sampled$draws[shown, , drop = FALSE], sampled$chains)
  is_deviation <- inputs$kind == "deviation"
  fit <- list(
    estimates = new_data_frame(c(estimates, diagnostics)),
    counts = counts,
    deviations = new_data_frame(list(
      parameter = rep(as.character(problem$varied), each = problem$steps),
      step = rep(seq_len(problem$steps), length(problem$varied)),
      deviation = means[is_deviation], se = errors[is_deviation]
    )),
    optima = optima_table(c(list(c(best["values"], best["height"], optima[[1L]]["starts"])), optima[-1L]), inputs),
    converged = optimum$is_converged,
    confounded = inputs$name[intersect(optimum$free[optimum$is_unknown | optimum$is_weak], shown)],
    fixed = as.character(problem$normal$held)
  )
  if (!is.null(sampled)) {
    fit[c("divergences", "seed")] <- list(sum(sampled$is_divergent), sampled$seed)
  }
  fit <- structure(fit, class = "ipmrs_fit", state = state, ipmrs_format = format_version)
  expected <- if (is.null(sampled)) fitted_counts(projection, problem) else expected_draws(fit, 200L, objective)
  fit$counts$fitted <- rowMeans(as.matrix(expected))
  fit
}

optima_table <- function(optima, inputs) {
  heights <- vapply(optima, `[[`, 0, "height")
  values <- lapply(named_inputs(inputs), function(input) vapply(optima, function(optimum) optimum$values[input], 0))
  columns <- c(list(gap = heights - heights[1L], starts = vapply(optima, `[[`, 0L, "starts")), values)
  new_data_frame(stats::setNames(columns, make.unique(c("gap", "starts", inputs$name[named_inputs(inputs)]), "_")))
}
