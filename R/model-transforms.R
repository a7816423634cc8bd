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

# The model whose kernels take names such as `n_z_t` from the shared data or the environment, and sum them as they
# would the population.
held_spec <- function(spec, layout) {
  spec$shared <- c(held_names(layout), spec$shared)
  spec
}

# The data of each kernel, and then the shared data. Of two values with one name, the kernels see the first.
visible_data <- function(spec) {
  lapply(c(lapply(spec$kernels, `[[`, "data"), list(spec$shared)), function(data) {
    data[!duplicated(names(data)) & nzchar(names(data))]
  })
}

# The model of a rare mutant. `resident` is like `visible_data()`, but has only what carries the trait. `drawn` gives
# the environment's name for the resident's copy of each of its values that does.
mutant_spec <- function(spec, resident, drawn = NULL) {
  last <- length(resident)
  with_transform(spec, "mutant", data = resident[-last], shared = resident[[last]], drawn = drawn)
}

# The model in which some terms of the formulas have gone part of the way to their values in one `set` of the `other`
# model. `shares` has a vector for each kernel, named by term.
blended_spec <- function(spec, other, set, shares) {
  with_transform(spec, "blend", other = other, set = set, shares = shares)
}

# The `proto_ipm` whose environment is the list `values_at(step)`. Only R draws the environment, so this is no
# request to the engine.
with_given_environment <- function(proto, values_at) {
  exprs <- list(.given = as.call(list(values_at, quote(t))))
  fill_column(proto, "env_state", list(env_quos = exprs, constants = environment_constants(proto)))
}
