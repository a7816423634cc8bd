# Each function here takes what `model_spec()` gives, and asks the engine for a variant of that model. The engine
# applies the requests in order. The reader is src/rust/src/transforms.rs.

with_transform <- function(spec, transform, ...) {
  spec$transforms <- c(spec$transforms, list(list(transform = transform, ...)))
  spec
}

# The model with one parameter set, given as the level of each index.
one_set_spec <- function(spec, set) {
  with_transform(spec, "select_set", set = set)
}

# The model with `rate * (1 + .scale) + .shift` in place of each of the `rates`. `along` may give each kernel a mesh
# variable, or NA. The terms `.shifts` and `.scales` then have a derivative for each of its cells.
probed_spec <- function(spec, rates, probes = list(.shift = 0, .scale = 0), along = NULL) {
  spec$shared <- c(probes, spec$shared)
  with_transform(spec, "probe", rates = rates, along = as.list(along))
}
