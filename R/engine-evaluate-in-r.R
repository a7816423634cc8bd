# Evaluates the calls that the engine leaves to R, on exactly the values that ipmr would give them.
#
# A kernel's environment holds its data, and its vital rates as promises. Its parent holds the values of one step, and
# that one's parent is `main_env`.

# The compiler writes calls to these into expressions. A grid's values run along its rows.
grid_functions <- list(
  .once = function(x, cells, repeats) if (length(x) == cells) x / repeats else x,
  .cells = function(x) x,
  .settled = function(x) x,
  .column_sums = function(x, rows, cols) rowSums(matrix(rep_len(x, rows * cols), cols, rows)),
  .row = function(x, row, rows, cols) rep_len(x, rows * cols)[(row - 1) * cols + seq_len(cols)]
)

# `step` is from one, or zero in a model that is built once.
kernel_environment <- function(run, kernel, step) {
  if (!identical(run$scope$step, step)) {
    run$scope <- step_scope(run, step)
  }
  name <- run$layout$kernels$name[kernel]
  if (is.null(run$scope$kernels[[name]])) {
    bindings <- kernel_bindings(run, kernel)
    data <- run$spec$kernels[[run$layout$kernels$definition[kernel]]]$data
    env <- list2env(c(grid_functions, bindings$grid), parent = run$scope$values)
    bind_values(env, data[!names(data) %in% run$spec$overridden])
    bind_promises(env, bindings$code)
    env$.site <- evaluation_site(run, kernel, bindings$code)
    assign(name, env, run$scope$kernels)
  }
  run$scope$kernels[[name]]
}

# A kernel's environment with the size now and the next size moved off the mesh points, for quadrature. Rates that
# use neither are not evaluated again, so that their random draws are made once.
shifted_environment <- function(run, kernel, step, shifts) {
  own <- kernel_environment(run, kernel, step)
  if (all(shifts == 0)) {
    return(own)
  }
  env <- list2env(list(.site = own$.site, .is_moved = TRUE), parent = own)
  moved <- paste0(c(run$layout$kernels$start[kernel], run$layout$kernels$end[kernel]), c("_1", "_2"))[shifts != 0]
  list2env(Map(`+`, mget(moved, own, inherits = TRUE), shifts[shifts != 0]), env)
  code <- kernel_bindings(run, kernel)$code
  while (length(moved) > 0L) {
    is_affected <- vapply(code, function(expr) any(names_in(list(expr)) %in% moved), NA)
    moved <- names(code)[is_affected]
    bind_promises(env, code[is_affected])
    code <- code[!is_affected]
  }
  env
}

bind_promises <- function(env, code) {
  for (name in names(code)) {
    do.call(delayedAssign, list(name, code[[name]], env, env))
  }
}

kernel_bindings <- function(run, kernel) {
  name <- run$layout$kernels$name[kernel]
  if (is.null(run$bindings[[name]])) {
    bindings <- session_bindings(run$session, kernel)
    adopt_functions(run, setdiff(names_in(bindings$code), names(bindings$code)))
    run$bindings[[name]] <- bindings
  }
  run$bindings[[name]]
}

# Scopes are remembered only if the user asked for every environment.
step_scope <- function(run, step) {
  key <- as.character(step)
  scope <- run$scopes[[key]] %||% list(
    step = step,
    values = if (step == 0L) run$main_env else bind_values(new.env(parent = run$main_env), run$step_values(step)),
    kernels = new.env(parent = emptyenv())
  )
  if (!is.null(run$scopes)) {
    assign(key, scope, run$scopes)
  }
  scope
}

# Where the stack runs out, R runs only the handlers that exit. They cost too much for every step of a run.
answer_call <- function(run, call, step) {
  check_interrupt()
  if (step > 1L) {
    return(evaluate_call(run, call, step))
  }
  tryCatch(evaluate_call(run, call, step), stackOverflowError = function(error) {
    abort_ipm(
      c("{call$place} goes deeper than R's stack allows.", i = "Check that a function that calls itself also stops."),
      class = "too_large", kernel = run$layout$kernels$name[call$kernel], term = call$term
    )
  })
}

evaluate_call <- function(run, call, step) {
  env <- if (is.null(call$by_row)) shifted_environment(run, call$kernel, step, call$shifts)
  # Only the engine knows the population as a later season begins.
  bind_values(run$scope$values, call$populations)
  value <- with_place(
    if (is.null(env)) do.call(call$by_row, call$arguments) else env[[call$binding]],
    call$place, run$layout$kernels$name[call$kernel], call$term,
    unknown = function() if (!is.null(env)) unknown_names(kernel_bindings(run, call$kernel)$code, env)
  )
  numbers <- if (is.data.frame(value) || isS4(value)) as.matrix(value) else value
  if (!is.numeric(numbers) && !is.logical(numbers)) {
    abort_ipm(
      c("{call$place} gives {.cls {class(value)}}, where numbers are needed.", i = "Check what the call returns."),
      class = "not_numeric", kernel = run$layout$kernels$name[call$kernel], term = call$term
    )
  }
  check_memory(16 * length(numbers), call$place, "Check what the call returns.")
  as.double(numbers)
}

# The names in `code` that `env` cannot see, each with those that it might have meant.
unknown_names <- function(code, env) {
  visible <- NULL
  scope <- env
  while (!identical(scope, attached_packages()) && !identical(scope, emptyenv())) {
    visible <- c(visible, ls(scope))
    scope <- parent.env(scope)
  }
  names <- names_in(code)
  bound <- if ("sum_over" %in% names) grid_facts(env$.site)$other_sizes
  list(names = Filter(function(name) !exists(name, env), setdiff(names, bound)), candidates = visible)
}

# Says where in the model an error arose. It keeps its own classes, so that the user's handlers still catch it.
with_place <- function(value, place, kernel = NULL, term = NULL, unknown) {
  explain_error(value, function(error) {
    missing <- unknown()
    is_mentioned <- function(name) {
      grepl(paste0("[^[:alnum:]._]\\Q", name, "\\E[^[:alnum:]._]"), conditionMessage(error), perl = TRUE)
    }
    name <- Find(is_mentioned, missing$names)
    if (!is.null(name)) {
      abort_ipm(
        c(
          "{place} uses {.var {name}}, which is not defined.", suggestion(name, missing$candidates),
          i = "Data must come through {.arg data_list}, and functions can come through {.arg usr_funs}."
        ),
        class = "unknown_name", kernel = kernel, term = term
      )
    }
    own <- setdiff(class(error), c("simpleError", "rlang_error", "ipmrs_error", "error", "condition"))
    cli::cli_abort(
      "{place} failed.",
      class = c("ipmrs_evaluation_failed", own, "ipmrs_error"),
      kernel = kernel, term = term, parent = error, call = NULL
    )
  })
}

# The environments of `return_all_envs`, in the order of the kernels of each step.
all_kernel_environments <- function(run, kernels, steps) {
  envs <- lapply(steps, function(step) lapply(kernels, kernel_environment, run = run, step = step))
  unlist(envs, recursive = FALSE)
}
