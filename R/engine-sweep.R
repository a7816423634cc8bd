# One function for each command in src/rust/src/sweep.rs.

# Begins a sweep, after compiling. `values` has the free parameters of each row in a column. Each of the `metrics` is an
# analysis, as for `analyse_lives()`, which also has the `cycle`. FALSE if the compiled model would not follow the rows.
session_sweep <- function(session, values, metrics, cycle = NULL) {
  resume(session, "sweep.start", list(values = values, metrics = metrics, cycle = cycle))
}

# Gives how many rows are `done`, and perhaps a `call`. At the end it gives the `values` instead, the rows that `failed`
# with their `classes` and `messages`, the model's `warnings`, and the rows for which R would have `warned`.
# An `answer` after that holds the values of new rows.
session_advance_sweep <- function(session, answer = NULL) {
  resume(session, "sweep.advance", list(answer = answer))
}
