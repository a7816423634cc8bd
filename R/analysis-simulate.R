#' Simulate many replicates of a model
#'
#' Projects a population into the future many times, as in a population viability analysis, and keeps the total of each
#' replicate at each step. Give the result to [extinction_risk()], [lambda()] or `plot()`.
#'
#' Each replicate follows
#' \deqn{n_{t + 1} = K_t \, n_t + a_t,}{n[t + 1] = K[t] n[t] + a[t],}
#' where the kernel \eqn{K_t} may depend on that step's environment and on \eqn{n_t}, and \eqn{a_t} holds any
#' individuals that you `add`. By default \eqn{n_t} is an expected number, which can be a fraction and suits a large
#' population. For a small one, set `demographic = TRUE`. The parameters are taken as known, unless you give `values`.
#'
#' Each replicate has its own random numbers, which depend only on `seed` and on its number. So the results do not
#' depend on how many threads are used, and two versions of a model that are given the same seed go through the same
#' years. The random numbers are not those that [make_ipm()] would draw.
#'
#' The engine draws an environment that is written with the `r*()` functions of stats, `sample()` of one value,
#' `mvtnorm::rmvnorm()` or `MASS::mvrnorm()`, also inside your own functions. R draws any other, which is slower. If R
#' must evaluate part of a kernel at each step (see [explain_ipm()]), the replicates run one after another.
#'
#' @section Adding and recording:
#' The expressions of `add` and `record` can use `t`, the number of steps taken; `n_z_t`, the population then; `z` or
#' `z_1`, the mesh, with one value for each cell; the model's parameters and environment; and your own variables. Write
#' them as they are, or with `quote()`.
#'
#' A record can also read the vital rates, as the coming step will use them. Rates and parameters hide your own
#' variables of the same name. A rate of one size has a value for each mesh point, so `sum(s * n_z_t)` is the number of
#' survivors; a rate of both sizes cannot be read. A name with an index, such as `s_yr`, is that of the coming step's
#' parameter set, and `s_2004` is that of one set. A name that differs between kernels needs its kernel, in backticks:
#' `` `P:s` ``. Without it, a parameter is that of the first kernel, with a warning.
#'
#' Individuals are added after a step, and see that step's environment. Negative numbers remove individuals, down to
#' none. Records are made at the start and after each addition. They see the environment of the step that follows, so
#' that a yield can use the coming harvest rate; after the last step, whatever depends on the environment or the
#' parameter set is NA.
#'
#' @section Whole individuals:
#' With `demographic = TRUE`, each individual survives, grows and breeds at random, independently of the others.
#' [define_life_cycle()] says how its number of offspring varies. Fractions in the start and in `add` are rounded at
#' random, keeping their means. A population above 1e13 follows its expectation.
#'
#' @param object A `proto_ipm`, or the result of [make_ipm()] or [fit_vital_rates()].
#' @param nsim The number of replicates.
#' @param seed A whole number. If `NULL`, one is drawn from R's generator.
#' @param iterations The number of steps.
#' @param ... Not used.
#' @param from The start, in individuals. By default the model's own. Otherwise a number for each cell of the
#'   population; a list of these by state, as in [define_pop_state()]; the sizes of observed individuals; the name of a
#'   state, for one individual in it; or `"newborn"`, for one newborn. As many sizes as there are cells would be read
#'   as counts, so `list(sizes = )` is the sure way to give sizes.
#' @param kernel_seq How parameter sets follow one another: a Markov matrix or a fixed sequence, as in [make_ipm()]. By
#'   default each has an equal chance at each step.
#' @param environment Sets parameters, or values of [define_env_state()], at each step. Either a data frame with a row
#'   for each step, or a `function(t, previous)` that gives a named list; `previous` is the list that it gave last, and
#'   `NULL` at the first step of a replicate. A name can be that of a coefficient or an element, as in
#'   [sweep_parameters()]. A column that is a list or a matrix gives a whole object at each step. A value of the climate
#'   also sets the lags of it that a [census fit][fit_vital_rates] reads.
#' @param add A list such as `list(n_z = 10 * (t <= 5) * dnorm(z, 2) * d_z)`, with a number for each cell. A single
#'   number is added to every cell of the state.
#' @param record A named list of expressions, such as `list(adults = sum(n_z_t[z > 2]), sizes = n_z_t)`. Each gives one
#'   number, or a vector of the same length at every step.
#' @param demographic Whether to follow whole individuals.
#' @param usr_funs Functions that the expressions call, as in [make_ipm()].
#' @param values Rows of parameters, as for [sweep_parameters()] or from [parameter_draws()]. Each row gets `nsim`
#'   replicates, with random streams of their own, so that a risk includes the uncertainty of the parameters.
#' @inheritParams sweep_parameters
#' @inheritSection sweep_parameters Clusters and long jobs
#' @returns A list of class `ipmrs_simulation`:
#'   * `log_size`: the log of the total size, with a row for the start and for each step, and a column a replicate. It
#'     never overflows, and is `-Inf` once a replicate has died out.
#'   * `record`: a matrix of that shape for each recorded quantity, not logged. A vector gives an array, whose third
#'     index is the element.
#'   * `species_size`: after [define_species()], such a matrix with the size of each species, not logged.
#'   * `seed`: the seed that repeats the simulation.
#'   * `values` and `row`, if `values` was given: that table, and the row of each replicate. A row that fails has no
#'     replicates, and its `reason` is in the table.
#' @references
#' Morris, W. F. and Doak, D. F. (2002) *Quantitative Conservation Biology: Theory and Practice of Population Viability
#' Analysis*. Sinauer.
#'
#' Rees, M. and Ellner, S. P. (2009) Integral projection models for populations in temporally varying environments.
#' *Ecological Monographs* 79, 575-594.
#' @examples
#' model <- example_proto_ipm()
#' runs <- simulate(
#'   model, nsim = 200, seed = 1, iterations = 40,
#'   from = rep(0.3, 100), demographic = TRUE,
#'   environment = function(t, previous) list(s_int = rnorm(1, -0.5, 0.4)),
#'   record = list(adults = sum(n_z_t[z > 2]))
#' )
#' runs
#' plot(runs)
#' plot(extinction_risk(runs, threshold = 2, of = "adults"))
#' @importFrom stats simulate
#' @rawNamespace S3method(simulate, ipmr_ipm, simulate.proto_ipm)
#' @rawNamespace S3method(simulate, ipmrs_vital_rates, simulate.proto_ipm)
#' @export
simulate.proto_ipm <- function(object, nsim = 1, seed = NULL, iterations = 100, ..., from = NULL, kernel_seq = NULL,
                               environment = NULL, add = NULL, record = NULL, demographic = FALSE, usr_funs = list(),
                               values = NULL, mapping = NULL, keep = NULL, checkpoint = NULL) {
  warn_unused(...names(), "simulate", names(formals()))
  proto <- add_functions(as_proto_ipm(object), check_functions(usr_funs))
  inform_unused_years(object, kernel_seq)
  seed <- job_seed(seed, checkpoint)
  environment <- with_scenario_lags(environment, proto)
  job <- simulation_job(nsim, seed, iterations, from, kernel_seq, environment, {{ add }}, {{ record }}, demographic)
  job <- with_species_sizes(job, proto)
  sweep <- if (!is.null(values)) read_sweep(proto, values, mapping, keep)
  warn_idle(c("mapping", "keep")[is.null(values) & lengths(list(mapping, keep)) > 0L], "without `values`")
  warn_overridden(names(sweep$rows), job)
  is_chunked <- !is.null(sweep) || !is.null(checkpoint) || has_workers()
  job[c("rows", "copies")] <- list(nrow(sweep$rows) %||% 1, if (is_chunked) 2 else 1)
  check_simulation_size(job)
  caller <- parent.frame()
  outcome <- with_own_stream(if (!is.null(sweep)) {
    simulate_rows(sweep, job, caller, checkpoint)
  } else if (is_chunked) {
    simulate_in_chunks(proto, job, caller, checkpoint)
  } else {
    run_simulation(proto, job, caller)
  })
  new_simulation(outcome, proto, seed, job)
}

simulation_job <- function(nsim = 1, seed, iterations = 100, from = NULL, kernel_seq = NULL, environment = NULL,
                           add = NULL, record = NULL, demographic = FALSE) {
  list(
    replicates = check_count(nsim, "nsim"),
    steps = check_count(iterations, "iterations"),
    seed = seed,
    from = from,
    kernel_seq = kernel_seq,
    environment = environment,
    add = captured_expressions(rlang::enquo(add), "add"),
    record = captured_expressions(rlang::enquo(record), "record"),
    demographic = check_flag(demographic, "demographic")
  )
}

new_simulation <- function(outcome, proto, seed, job = NULL) {
  structure(
    c(with_sizes_apart(outcome), list(seed = seed)),
    class = "ipmrs_simulation", ipmrs_format = format_version, spell = spell_length(job$kernel_seq),
    has_delays = if (has_delays(proto)) TRUE
  )
}

# The named `exprs` of a list that is written out or already quoted, and the user's `variables` that they may use.
captured_expressions <- function(quosure, argument) {
  written <- rlang::quo_get_expr(quosure)
  if (is.null(written)) {
    return(list(exprs = list(), variables = list()))
  }
  env <- rlang::quo_get_env(quosure)
  is_code <- function(value) is.language(value) || rlang::is_quosure(value)
  unquoted <- function(expr) {
    is_quoted <- rlang::is_call(expr, c("quote", "bquote", "expr", "quo", "expression", "str2lang", "~"))
    if (is_quoted || (is.name(expr) && is_code(get0(as.character(expr), env)))) eval(expr, env) else expr
  }
  exprs <- if (rlang::is_call(written, "list")) lapply(as.list(written)[-1L], unquoted) else as.list(eval(written, env))
  check_distinct_names(check_named(exprs, paste0("`", argument, "`")), paste0("`", argument, "`"))
  exprs <- lapply(exprs, bare_expression)
  names <- names_in(exprs)
  variables <- if (length(names) > 0L) mget(names, env, ifnotfound = list(NULL), inherits = TRUE)
  # A variable may have the name of one of R's functions, as `cut` does.
  is_known <- names %in% engine$functions & vapply(variables, is.function, NA)
  list(exprs = exprs, variables = variables[!is_known & !vapply(variables, is.null, NA)])
}

bare_expression <- function(code) {
  if (is.expression(code)) {
    code <- code[[1L]]
  }
  rlang::quo_squash(if (rlang::is_formula(code)) code[[length(code)]] else code)
}
