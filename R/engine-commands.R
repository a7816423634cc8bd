# The only file that calls the adapter in src/rust/src.

engine <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  list2env(.Call(wrap__describe_engine), engine)
  known <- mget(engine$functions, asNamespace("stats"), mode = "function", inherits = TRUE)
  if ("package:methods" %in% search()) {
    # It masks base R's function with a generic, which gives the same for plain numbers.
    known$kronecker <- get("kronecker", "package:methods")
  }
  engine$known <- list2env(known, parent = emptyenv())
  .Call(wrap__register_functions, known)
}

# The adapter returns its errors as data. If R's own interrupt or time limit stopped it, that goes on from here.
checked <- function(output) {
  if (is.list(output) && !is.null(output[["problem"]])) {
    problem <- output$problem
    if (problem$class == "interrupt") {
      .External(ipmrs_continue_jump)
    }
    abort_ipm(
      c("{problem$message}", i = if (!is.null(problem$hint)) "{problem$hint}"),
      class = problem$class, kernel = problem$kernel, term = problem$term
    )
  }
  output
}

engine_options <- function() {
  list(threads = thread_count(), instruction_set = instruction_set())
}

thread_count <- function() {
  threads <- getOption("ipmrs.threads")
  if (!is.null(threads)) {
    return(check_count(threads, "options(ipmrs.threads)", most = 1024))
  }
  # `R CMD check` allows two.
  if (engine$cores > 2L && nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))) 2L else engine$cores
}

instruction_set <- function() {
  name <- getOption("ipmrs.instruction_set")
  if (!is.null(name)) check_choice(name, engine$instruction_sets, "options(ipmrs.instruction_set)")
}

new_session <- function() {
  .Call(wrap__new_session)
}

# The commands are those of `Session::run()`, and "open" and "close".
resume <- function(session, command, input = NULL, options = NULL) {
  checked(.Call(wrap__resume_session, session, command, input, options))
}

close_session <- function(session) {
  .Call(wrap__resume_session, session, "close", NULL, NULL)
}

engine_layout <- function(spec) {
  checked(.Call(wrap__lay_out, spec))
}

# `operators` is what `ipm_operators()` gives, and `side` is "right" or "left".
dominant_pairs <- function(operators, side) {
  checked(.Call(wrap__dominant_pairs, operators, side, engine_options()))
}

# `histories` has the matrices of each population's states, if it has been projected.
dominant_values <- function(operators, histories) {
  checked(.Call(wrap__dominant_values, operators, histories, engine_options()))$values
}

project_sequence <- function(operators, side, sequence, start) {
  checked(.Call(wrap__project_sequence, operators, side, sequence, start, engine_options()))$vectors
}

# The commands are those of `run()` in analyses.rs, and `...` is their input.
analyse_operators <- function(command, operators, ...) {
  checked(.Call(wrap__analyse, command, operators, list(...), engine_options()))
}

free_bytes <- function() {
  .Call(wrap__free_bytes)
}

# The position in a list of the first expression that is nested too deeply, or NULL.
first_too_deep <- function(exprs) {
  .Call(wrap__first_too_deep, exprs)
}

# The candidate that `name` most likely misspells, or NULL.
nearest_name <- function(name, candidates) {
  .Call(wrap__nearest_name, name, as.character(candidates))
}
