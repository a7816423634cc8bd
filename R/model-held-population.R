# A density-dependent model whose kernels read one fixed population.

# A population cut into its states, named as in a result's `pop_state`.
population_states <- function(population, layout) {
  cells <- rep(layout$states$cells, length(layout$populations))
  states <- split(population, rep(seq_along(cells), cells))
  stats::setNames(states, paste0("n_", unlist(layout$populations)))
}

# The names by which kernels read the states of all populations, and then the same as each later season begins.
population_names <- function(layout) {
  names <- paste0("n_", unlist(layout$populations), "_t")
  c(names, outer(names, levels(layout$links[[1L]]$season)[-1L], sprintf, fmt = "%s[%s]"))
}

# The density-independent model that reads this population, whatever its own may be. With seasons, it has that of each.
held_at <- function(proto, population, layout) {
  names <- population_names(layout)
  states <- split(population, rep(seq_along(names), rep_len(layout$states$cells, length(names))))
  attr(proto, "held_population") <- structure(states, names = names, meshes = layout$meshes)
  own <- model_kind(proto)
  shared <- c("is_general", "is_stochastic", "draws_environment")
  held <- Find(function(kind) !kind$is_density_dependent && identical(kind[shared], own[shared]), model_kinds)
  oldClass(proto) <- replace(oldClass(proto), oldClass(proto) == own$name, held$name)
  proto
}

# Among a model's shared data, this tells the engine which names stand for the population, and the trait of each.
held_names <- function(layout) {
  names <- population_names(layout)
  list(.held = stats::setNames(rep_len(layout$states$trait_name, length(names)), names))
}

# That population as shared data, on the model's present mesh, which may have changed since. NULL for any other model.
held_population <- function(proto) {
  held <- attr(proto, "held_population")
  if (is.null(held)) {
    return(NULL)
  }
  layout <- model_layout(all_species(proto))
  states <- Map(held, layout$states$trait_name, f = function(counts, state) {
    meshes <- list(attr(held, "meshes")[[state]], layout$meshes[[state]])
    if (identical(meshes[[1L]], meshes[[2L]])) {
      counts
    } else if (state %in% joint_states(layout)) {
      edges <- lapply(meshes, function(mesh) lapply(mesh$traits, `[[`, "edges"))
      rebin_traits(counts, edges[[1L]], edges[[2L]])
    } else {
      carry_over(counts, meshes[[1L]], meshes[[2L]])
    }
  })
  c(states, held_names(layout))
}
