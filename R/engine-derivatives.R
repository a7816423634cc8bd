# One function for each command in src/rust/src/derivatives.rs.

# For each of the `slots`, the sum of `v' K w` over its `visits` in `totals`, its `gradient` by the parameter vector,
# and the `adjoints` of some `terms`. Also the positions that are `inexact`, and whether the model `runs_r_code`.
session_differentiate <- function(session, visits, slots, v, w, terms = NULL) {
  resume(session, "derivatives.flows", list(visits = visits, slots = slots, v = v, w = w, terms = terms))
}
