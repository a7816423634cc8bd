# One function for each command of a session, which holds one model on its way through the engine. The other side is
# `run()` in src/rust/src/commands.rs.

engine_options <- function() {
  list(threads = thread_count(), instruction_set = instruction_set())
}

thread_count <- function() {
  threads <- getOption("ipmrs.threads")
  if (!is.null(threads)) {
    return(check_count(threads, "options(ipmrs.threads)", most = 1024))
  }
  # Counting asks the system, so each process does it once.
  if (!identical(engine$granted$process, Sys.getpid())) {
    engine$granted <- list(process = Sys.getpid(), cores = granted_cores())
  }
  min(engine$granted$cores, if (is_number(getOption("mc.cores"))) max(getOption("mc.cores"), 1L))
}

# What a scheduler, a control group or an enclosing parallel job allows. `R CMD check` allows two.
granted_cores <- function() {
  # The children of `mclapply()` inherit the whole grant, which they already share.
  if (isTRUE(parallelly::isForkedChild())) {
    return(1L)
  }
  saved <- options(mc.cores = NULL)
  on.exit(options(saved))
  granted <- catch_error(suppressWarnings(unname(parallelly::availableCores())))
  as.integer(min(engine$cores, granted, if (nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))) 2L))
}

instruction_set <- function() {
  name <- getOption("ipmrs.instruction_set")
  if (!is.null(name)) check_choice(name, engine$instruction_sets, "options(ipmrs.instruction_set)")
}

new_session <- function() {
  checked(.Call(wrap__new_session))
}

resume <- function(session, command, input = NULL, options = NULL) {
  checked(.Call(wrap__resume_session, session, command, input, options))
}

# `spec` is what `model_spec()` gives.
open_session <- function(session, spec) {
  resume(session, "open", spec, engine_options())
}

close_session <- function(session) {
  resume(session, "close")
}

# The `layout`, and the variables of the `mesh` that R code sees.
session_layout <- function(session) {
  resume(session, "layout")
}

# Gives `questions` for R, or else the `assumptions` that R must confirm, with `is_impure`, `bytes` and `warnings`.
session_compile <- function(session, environment = NULL, answers = NULL, masked = NULL) {
  resume(session, "compile", list(environment = environment, answers = answers, masked = masked))
}

# The columns of `explain_ipm()`.
session_explain <- function(session) {
  resume(session, "explain")
}

# The `code` from which R evaluates any term of a sub-kernel, and the variables of its own `grid`.
session_bindings <- function(session, kernel) {
  resume(session, "bindings", kernel)
}

# Gives the `kernels` with their `warnings`, or a `call` whose `answer` it needs first.
session_build <- function(session, draws = NULL, population = NULL, answer = NULL) {
  resume(session, "build", list(draws = draws, population = population, answer = answer))
}

# Matrices for `session_advance()` to fill in place.
session_history <- function(session, steps, populations, rates_in_a_row) {
  resume(session, "history", list(steps = steps, populations = populations, rates_in_a_row = rates_in_a_row))
}

# Begins a projection. `sequence` holds the position of each step's parameter set.
session_start <- function(session, starts, steps, direction, normalise, keep_kernels, sequence = NULL) {
  resume(session, "start", list(
    starts = starts, steps = steps, direction = direction, normalise = normalise, keep_kernels = keep_kernels,
    sequence = sequence
  ))
}

# Projects until it is done, or its time is up, or it needs `draws` or the `answer` to a call. The `status` says which.
session_advance <- function(session, history, draws = NULL, answer = NULL) {
  resume(session, "advance", list(history = history, draws = draws, answer = answer))
}
