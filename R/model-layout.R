# What the compiler makes of a model's indices, ages, patches and domains.

# The expanded structure of a `proto_ipm` or a built model, with positions from one:
#
# * `kernels`: for each sub-kernel, its `name`, its row of the proto (`definition`), the traits where it has its `start`
#   and `end`, and its `rows` and `cols`.
# * `states`: for each stretch of one population's vector, its position in `define_pop_state()` (`definition`), its
#   `name` without indices, its `trait_name`, its `age` or NA, the cells before it (`offset`), and its `cells`.
#   In a joined model it has a `patch`, which ends its name.
# * `meshes`: for each continuous trait, its `points`, their `widths` and `edges`, the mean `width`, and the bounds
#   `lower` and `upper`. A state with several traits has NaN for its points and bounds, no edges, the area of a cell as
#   its width, and a mesh for each of its `traits`.
# * `levels`: the label of each parameter set, or "" if the model has none.
# * `links`: for each parameter set, which `kernel` leads `from` which state `to` which.
# * `populations`: the names of the states of each population. A deterministic model has one for each parameter set.
# * `vectors`: the same names with `n_` in front, as in `pop_state`.
model_layout <- function(model) {
  attr(model, "layout") %||% engine_layout(model_outline(as_proto_ipm(model)))
}

engine_layout <- function(spec) {
  checked(.Call(wrap__lay_out, spec))
}

state_cells <- function(layout, state) {
  layout$states$offset[state] + seq_len(layout$states$cells[state])
}

uneven_meshes <- function(layout) {
  meshes <- Filter(is_uneven, layout$meshes)
  if (length(meshes) > 0L) meshes
}

is_uneven <- function(mesh) {
  any(abs(mesh$widths / mesh$width - 1) > 1e-9)
}
