# What the Rust library knows without a model: its limits and functions, this machine, and how it reports a failure.

engine <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  list2env(checked(.Call(wrap__describe_engine)), engine)
  known <- mget(engine$functions, asNamespace("stats"), mode = "function", inherits = TRUE)
  if ("package:methods" %in% search()) {
    # It masks base R's function with a generic, which gives the same for plain numbers.
    known$kronecker <- get("kronecker", "package:methods")
  }
  engine$known <- list2env(known, parent = emptyenv())
  checked(.Call(wrap__register_functions, known))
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

free_bytes <- function() {
  checked(.Call(wrap__free_bytes))
}

# The position in a list of the first expression that is nested too deeply, or NULL.
first_too_deep <- function(exprs) {
  checked(.Call(wrap__first_too_deep, exprs))
}

# The candidate that `name` most likely misspells, or NULL.
nearest_name <- function(name, candidates) {
  checked(.Call(wrap__nearest_name, name, as.character(candidates)))
}
