# A run is an environment that holds one model on its way through the engine.

# The caller must close `run$session`.
new_run <- function(proto, kind, caller) {
  run <- new.env(parent = emptyenv())
  run$session <- new_session()
  run$proto <- proto
  run$kind <- kind
  run$caller <- caller
  run
}

open_run <- function(run, spec = NULL) {
  check_interrupt()
  run$spec <- spec %||% model_spec(run$proto, run$kind)
  open_session(run$session, run$spec)
  opened <- if (is.null(spec)) remembered_layout(run$session) else session_layout(run$session)
  run$layout <- opened$layout
  run$main_env <- bind_values(list2env(opened$mesh, parent = attached_packages()), run$spec$shared)
}

# The first of two values with one name wins.
bind_values <- function(env, values) {
  if (length(values) > 0L && !is.null(names(values))) list2env(rev(values[nzchar(names(values))]), env) else env
}

# Answers the compiler until it has a plan. `first_draw` shows it what the environment holds.
compile_run <- function(run, first_draw = NULL) {
  output <- session_compile(run$session, environment = first_draw)
  repeat {
    if (!is.null(output$questions)) {
      output <- session_compile(run$session, answers = answer_questions(output$questions, run))
      next
    }
    masked <- masked_assumptions(output$assumptions)
    if (length(masked) == 0L) {
      break
    }
    output <- session_compile(run$session, masked = masked)
  }
  check_memory(output$bytes, "The terms of the sub-kernels", "Use fewer cells in {.fn define_domains}, or fewer sets.")
  run$is_impure <- output$is_impure
  add_warnings(run, output$warnings)
}

# The positions of the names that do not mean R's own function where they are used.
masked_assumptions <- function(groups) {
  is_masked <- NULL
  for (group in groups) {
    env <- if (is.null(group$scope)) attached_packages() else environment(group$scope)
    # Only the packages that R always attaches may be missing from a search path.
    own <- mget(group$names, engine$known)
    found <- mget(group$names, env, mode = "function", ifnotfound = own, inherits = TRUE)
    is_masked <- c(is_masked, if (identical(found, own)) logical(length(own)) else !mapply(identical, found, own))
  }
  which(as.logical(is_masked))
}

# A question that fails or warns gets no answer. The call is then left to the build, where the user sees why.
answer_questions <- function(questions, run) {
  helpers <- list(
    .find = function(scope, name, is_function) find_object(run, scope, name, is_function),
    # Only the arguments are evaluated here, since an error in making the recipe would be a fault of this package.
    .prediction_recipe = list,
    .needs_new_data = function(fit) inherits(fit, c("lm", "merMod", "glmmTMB", "nls", "gls", "lme", "loess", "gam")),
    .single = function(value) if (is.atomic(value) && length(value) == 1L) value else stop("not one value"),
    .by_row = by_row_function,
    .by_size = function(code, kinds, fixed) by_size_function(code, kinds, fixed, run)
  )
  env <- list2env(c(helpers, grid_functions), parent = asNamespace("stats"))
  no_answer <- function(warning) NULL
  lapply(questions, function(question) {
    answer <- tryCatch(catch_error(list(eval(question, env))), warning = no_answer)
    is_recipe <- !is.null(answer) && rlang::is_call(question, ".prediction_recipe")
    if (is_recipe) list(do.call(prediction_recipe, answer[[1L]], quote = TRUE)) else answer
  })
}

find_object <- function(run, scope, name, is_function) {
  mode <- if (is_function) "function" else "any"
  if (!is.null(scope)) {
    value <- get(name, environment(scope), mode = mode)
    run$inlined <- c(run$inlined, list(list(env = environment(scope), name = name, mode = mode, value = value)))
    return(value)
  }
  adopt_functions(run, name)
  run$found[[name]] %||% get(name, attached_packages(), mode = mode)
}

# Takes functions that the model lacks from where `make_ipm()` was called.
adopt_functions <- function(run, names) {
  found <- capture_functions(names, names(run$main_env), run$caller)
  run$found <- c(run$found, found)
  list2env(found, run$main_env)
}

# The engine holds a copy of each variable that an inlined function reads from its own environment.
check_inlined <- function(run) {
  for (variable in run$inlined) {
    if (!identical(get0(variable$name, variable$env, mode = variable$mode), variable$value)) {
      abort_ipm(
        c(
          "{.var {variable$name}}, which one of your functions reads, changed while the model ran.",
          i = "Pass it as an argument, from {.fn define_env_state}, or set {.code options(ipmrs.compile = FALSE)}."
        ),
        class = "changed_variable"
      )
    }
  }
}

by_row_function <- function(density, names, fixed) {
  function(...) do.call(density, c(stats::setNames(list(...), names), fixed))
}

# Each kind of warning is given once a call. It lists the other kernels that have the fault.
add_warnings <- function(run, warnings) {
  for (warning in warnings) {
    if (!warning$class %in% run$warned) {
      run$warned <- c(run$warned, warning$class)
      others <- unlist(lapply(warnings, function(other) if (other$class == warning$class) other$kernel))
      others <- first_lines(sprintf("`%s`", setdiff(others, warning$kernel)), 6L)
      hints <- c(warning$hint, if (length(others) > 0L) paste0("The same goes for ", toString(others), "."))
      warn_plainly(warning$message, hints, warning$class, kernel = warning$kernel, term = warning$term)
    }
  }
}

# The layout and the mesh variables of the last model that was described. Large grids are not kept, since reading one
# expands it.
remembered_layout <- function(session) {
  opened <- last_described$opened
  if (is.null(opened)) {
    opened <- session_layout(session)
    last_described$opened <- if (max(opened$layout$states$cells) <= 500L) opened
  }
  opened
}
