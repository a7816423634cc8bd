# A density-dependent model whose kernels read one fixed population.

# A population cut into its states, named as in a result's `pop_state`.
population_states <- function(population, layout) {
  cells <- rep(layout$states$cells, length(layout$populations))
  states <- split(population, rep(seq_along(cells), cells))
  stats::setNames(states, paste0("n_", unlist(layout$populations)))
}

# The density-independent model that reads this population, whatever its own may be.
held_at <- function(proto, population, layout) {
  states <- population_states(population, layout)
  attr(proto, "held_population") <- structure(states, names = paste0(names(states), "_t"), meshes = layout$meshes)
  own <- model_kind(proto)
  shared <- c("is_general", "is_stochastic", "draws_environment")
  held <- Find(function(kind) !kind$is_density_dependent && identical(kind[shared], own[shared]), model_kinds)
  oldClass(proto) <- replace(oldClass(proto), oldClass(proto) == own$name, held$name)
  proto
}

# Among a model's shared data, this tells the engine which names stand for the population, and the trait of each.
held_names <- function(layout) {
  names <- paste0("n_", unlist(layout$populations), "_t")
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
