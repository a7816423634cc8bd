# One function for each command in src/rust/src/sweep.rs.

# Begins a sweep, after compiling. `values` has the free parameters of each row in a column. FALSE if the compiled model
# would not follow them.
session_sweep <- function(session, values) {
  resume(session, "sweep.start", values)
}

# Gives a `call` or nothing until it is done. Then it gives the eigenvalues as `values`, and the rows that `failed` with
# their `classes` and `messages`.
session_advance_sweep <- function(session, answer = NULL) {
  resume(session, "sweep.advance", list(answer = answer))
}
