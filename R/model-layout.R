# What the compiler makes of a model's indices, ages, patches, species and domains.

# The expanded structure of a `proto_ipm` or a built model, with positions from one:
#
# * `kernels`: for each sub-kernel, its `name`, its row of the proto (`definition`), the traits where it has its `start`
#   and `end`, and its `rows` and `cols`.
# * `states`: for each stretch of one population's vector, its position in `define_pop_state()` (`definition`), its
#   `name` without indices, its `trait_name`, its `age` or NA, the cells before it (`offset`), and its `cells`.
#   In a joined model it has a `patch`, which ends its name. Where species are declared it has a `species`.
#   With delays it has the steps that its individuals have yet to `wait`. Waiting states, and the sub-kernels that join
#   them, come last. The `definition` of such a sub-kernel is beyond the last row.
# * `meshes`: for each continuous trait, its `points`, their `widths` and `edges`, the mean `width`, and the bounds
#   `lower` and `upper`. A state with several traits has NaN for its points and bounds, no edges, the area of a cell as
#   its width, and a mesh for each of its `traits`.
# * `levels`: the label of each parameter set, or "" if the model has none.
# * `links`: for each parameter set, which `kernel` leads `from` which state `to` which, and with seasons, in which
#   `season`. That is a factor, so that some of the links still say how many seasons there are.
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

# For each parameter set, by its label, the level of each index. A model without indices has one set, labelled "".
# The indices of patches, species and seasons make no sets.
index_assignments <- function(ipm) {
  sets <- all_assignments(set_indices(ipm$proto_ipm))
  if (inherits(ipm, "ipmr_ipm") && nzchar(names(sets)[1L])) sets[model_layout(ipm)$levels] else sets
}

# The structure of a model, without its expressions. Starting vectors that were written out for each parameter set, as
# `z_1` and `z_2`, are one of its `states`, `z_yr`, and `start_states` says which state each belongs to.
model_outline <- function(proto, kind = model_kind(proto)) {
  check_implemented(proto)
  columns <- unclass(proto)
  columns$int_rule <- kernel_rules(proto)
  outline <- list(
    kernels = lapply(seq_along(columns$kernel_id), kernel_outline, columns, attr(proto, "patches")$routes),
    states = as.character(names(written_starts(proto))),
    patches = attr(proto, "patches"),
    species = declared_species(proto),
    seasons = attr(proto, "seasons"),
    general = kind$is_general,
    nodes = attr(proto, "nodes") %||% 8L,
    population_per_level = !kind$is_stochastic
  )
  outline$kernels <- with_mating_indices(outline$kernels, proto)
  if (has_delays(proto)) {
    outline$kernels[] <- Map(replace, outline$kernels, "delay", kernel_delays(proto))
  }
  outline$start_states <- if (any(columns$uses_par_sets)) checked(.Call(wrap__fold_states, outline)) else outline$states
  outline$states <- unique(outline$start_states)
  outline
}

kernel_outline <- function(k, columns, routes) {
  outline <- list(
    name = columns$kernel_id[k],
    family = .subset2(columns$params, k)$family,
    rule = columns$int_rule[k],
    ends = .subset2(columns$domain, k),
    routes = routes[[columns$kernel_id[k]]]
  )
  if (columns$uses_par_sets[k]) {
    indices <- lapply(.subset2(columns$par_set_indices, k), level_labels)
    outline$indices <- without_dropped(indices)
    outline$dropped <- indices[["drop_levels"]]
  }
  ages <- .subset2(columns$age_indices, k)
  if (is.list(ages) && length(ages) > 0L) {
    outline$ages <- level_labels(c(ages[["age"]], ages[["max_age"]]))
    outline$max_age <- level_labels(ages[["max_age"]])
  }
  outline
}

# For each sub-kernel, the level of each of its indices, and its age.
kernel_assignments <- function(model) {
  checked(.Call(wrap__assign_levels, model_outline(as_proto_ipm(model))))
}
