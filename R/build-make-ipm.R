#' Build and project a model
#'
#' Evaluates each sub-kernel on the mesh, which turns it into a matrix, and projects the starting population by
#' \eqn{n_{t + 1} = K_t \, n_t}{n[t + 1] = K[t] n[t]}, where \eqn{K_t}{K[t]} is the sum of the sub-kernels that apply in
#' that step. Give the result to [lambda()] or to any other analysis.
#'
#' Random numbers come from R's generator, in this order: the starting vectors; the kernels of a model that builds them
#' once; the sequence of parameter sets; and at each step the environment and then the kernels.
#'
#' The result records its run. Sweeps, sensitivities and intervals take each changed model from the same start, in the
#' same direction, through the same parameter sets and on the same random numbers.
#'
#' @inheritParams define_kernel
#' @param return_main_env Whether to return the environment that holds the mesh and your functions.
#' @param return_all_envs Whether to return an environment for each sub-kernel too, as [vital_rate_funs()] needs.
#' @param usr_funs A named list of functions that the expressions call.
#' @param ... Passed to methods.
#' @param domain_list Domains in place of the model's own, as `list(z_1 = c(lower, upper, cells), z_2 = ...)`.
#' @param iterate Whether to project the population. A density-dependent or parameter-resampled model must.
#' @param iterations The number of steps.
#' @param kernel_seq For a stochastic model with parameter sets, one of:
#'   * the label of the set for each step, such as `2004` or `"A_2004"`;
#'   * `NULL` or `"internal"`, to draw the sets with equal chances;
#'   * a Markov transition matrix, read like a projection matrix: entry `[i, j]` is the chance of set `i` after set
#'     `j`, so each **column** sums to one. Its names, if it has any, are labels. The first set is drawn from the
#'     stationary distribution.
#' @param normalize_pop_size Whether to scale the population to sum to one at each step. By default `TRUE`, unless the
#'   model is density-dependent.
#' @param report_progress Whether to say when the run is over. A long run shows a progress bar in any case.
#' @param iteration_direction `"left"` projects with the transposed kernels.
#' @param return_sub_kernels Whether a model that builds its kernels at each step keeps them all.
#' @returns A list of class `ipmr_ipm`:
#'   * `sub_kernels`: a matrix for each, with a row for each next size and a column for each size now. A matrix takes
#'     its full memory only once it is read, and is saved in a compact form that needs ipmrs to open it.
#'   * `env_list`: the environments that were asked for.
#'   * `env_seq`: the parameter set or the drawn values of each step.
#'   * `pop_state`: for each state, a matrix with the start and then a column for each step; and `lambda`, the growth
#'     of the whole population in each step. A deterministic model has these for each parameter set. If some kernel
#'     has no sets, they follow the states as they were written, such as `n_z_yr`, which hold only a start.
#'   * `proto_ipm`: the model's definition.
#' @references
#' Easterling, M. R., Ellner, S. P. and Dixon, P. M. (2000) Size-specific sensitivity: applying a new structured
#' population model. *Ecology* 81, 694-708.
#'
#' Levin, S. C. et al. (2021) ipmr: flexible implementation of integral projection models in R. *Methods in Ecology and
#' Evolution* 12, 1826-1834.
#' @seealso [lambda()], [right_ev()], [explain_ipm()]
#' @examples
#' ipm <- make_ipm(example_proto_ipm(), iterations = 100)
#' ipm
#' dim(ipm$sub_kernels$P)
#' @export
make_ipm <- function(proto_ipm, return_main_env = TRUE, return_all_envs = FALSE, usr_funs = list(), ...) {
  UseMethod("make_ipm", dispatched(proto_ipm, "make_ipm"))
}

#' @export
make_ipm.default <- function(proto_ipm, ...) {
  check_proto(proto_ipm)
}

#' @rdname make_ipm
#' @export
make_ipm.proto_ipm <- function(proto_ipm, return_main_env = TRUE, return_all_envs = FALSE, usr_funs = list(), ...,
                               domain_list = NULL, iterate = TRUE, iterations = 50, kernel_seq = NULL,
                               normalize_pop_size = NULL, report_progress = FALSE, iteration_direction = "right",
                               return_sub_kernels = FALSE) {
  kind <- model_kind(check_format(proto_ipm))
  if (...length() > 0L) {
    warn_unused(...names(), "make_ipm", names(formals()))
  }
  proto <- with_domain_list(add_functions(proto_ipm, check_functions(usr_funs)), domain_list)
  settings <- list(
    steps = if (check_iterate(iterate, proto, kind)) check_count(iterations, "iterations"),
    # An argument such as `sample(years)` draws when it is first read. In one class ipmr reads it after the start.
    kernel_seq = if (kind$name != "simple_di_stoch_param") kernel_seq,
    normalise = check_flag(normalize_pop_size %||% !kind$is_density_dependent, "normalize_pop_size"),
    direction = check_choice(iteration_direction, c("right", "left"), "iteration_direction"),
    keep_kernels = check_flag(return_sub_kernels, "return_sub_kernels") && kind$rebuilds,
    keep_envs = check_flag(return_all_envs, "return_all_envs"),
    keep_main_env = check_flag(return_main_env, "return_main_env")
  )
  if (settings$direction == "left" && kind$is_density_dependent) {
    check_no_seasons(proto, "Projecting a crowded population to the left", "Leave out {.arg iteration_direction}.")
  }
  run <- new_run(proto, kind, parent.frame())
  on.exit(close_session(run$session))
  open_run(run)
  outcome <- run_model(run, settings, kernel_seq)
  settings$law <- if (kind$is_stochastic) environment_law(kernel_seq)
  if (check_flag(report_progress, "report_progress") && iterate) {
    inform_ipm("Finished all {iterations} step{?s}.", class = "progress")
  }
  new_ipm(run, settings, outcome)
}

with_domain_list <- function(proto, domain_list) {
  if (is.null(domain_list)) {
    return(proto)
  }
  names(domain_list) <- sub("_[12]$", "", names(check_named(domain_list, "`domain_list`")))
  check_distinct_names(domain_list[!duplicated(Map(c, names(domain_list), domain_list))], "`domain_list`")
  changed <- define_domains(proto, !!!domain_list[!duplicated(names(domain_list))])
  warn_moved_cells(proto, changed)
  changed
}

new_ipm <- function(run, settings, outcome) {
  proto <- add_functions(run$proto, run$found)
  attr(proto, "implemented") <- TRUE
  attr(proto, "ipmrs_format") <- format_version
  ipm <- list(
    sub_kernels = named_kernels(run, outcome$kernels),
    env_list = result_environments(run, settings),
    env_seq = outcome$env_seq %||% NA_integer_,
    pop_state = if (is.null(settings$steps)) NA_real_ else result_pop_state(run, outcome$history, settings$normalise),
    proto_ipm = proto
  )
  attributes(ipm) <- list(
    names = names(ipm),
    iterated = !is.null(settings$steps),
    layout = run$layout,
    environment_law = settings$law,
    run = list(direction = settings$direction, normalise = settings$normalise, random_seed = run$random_seed),
    ipmrs_format = format_version,
    class = c(paste0(run$kind$name, "_ipm"), if (inherits(proto, "age_x_size")) "age_x_size_ipm", "ipmr_ipm", "list")
  )
  ipm
}

named_kernels <- function(run, kernels) {
  names <- run$layout$kernels$name
  if (length(kernels) == 0L) {
    return(list(structure(NA_real_, class = c("ipmr_matrix", "numeric"))))
  }
  steps <- seq_len(length(kernels) / length(names))
  names(kernels) <- if (run$kind$rebuilds) step_kernel_names(names, steps, run$kind) else names
  kernels
}

result_environments <- function(run, settings) {
  envs <- NULL
  if (settings$keep_envs) {
    steps <- if (run$kind$rebuilds) seq_len(settings$steps) else 0L
    kernels <- which(!is_wait(run$proto, run$layout))
    envs <- all_kernel_environments(run, kernels, steps)
    suffixes <- if (run$kind$rebuilds) paste0("_it_", rep(steps, each = length(envs) / length(steps)))
    names(envs) <- paste0(run$layout$kernels$name[kernels], suffixes)
  }
  if (run$kind$rebuilds) {
    bind_values(run$main_env, run$step_values(settings$steps))
  }
  # Saving an environment whose parent is an attached package gives a warning.
  `parent.env<-`(run$main_env, environment(stats::dnorm))
  if (settings$keep_main_env || settings$keep_envs) c(list(main_env = run$main_env), envs) else NA_character_
}

result_pop_state <- function(run, history, normalise) {
  states <- unlist(lapply(history, `[[`, "states"), recursive = FALSE)
  rates <- lapply(history, `[[`, "rates")
  names(states) <- unlist(run$layout$vectors, use.names = FALSE)
  names(rates) <- lambda_names(run$layout, run$kind)
  c(if (length(run$templates) > 0L) template_states(run$templates, length(rates[[1L]]), normalise), states, rates)
}

# These are never projected, so each holds only its start.
template_states <- function(templates, steps, normalise) {
  total <- if (normalise) sum(unlist(templates)) else 1
  lapply(templates, function(start) cbind(start / total, matrix(NA_real_, length(start), steps)))
}

lambda_names <- function(layout, kind) {
  if (kind$is_stochastic || identical(layout$levels, "")) "lambda" else paste0("lambda_", layout$levels)
}
