# The species of a model, and the model of one of them.

# NULL for anything but a model with species. One that has been cut to a single species has none.
species_names <- function(model) {
  required(model)
  proto <- if (inherits(model, "ipmr_ipm")) .subset2(model, "proto_ipm") else if (inherits(model, "proto_ipm")) model
  species <- declared_species(proto)
  if (is.null(species[["only"]])) species[["levels"]]
}

has_species <- function(model) {
  !is.null(species_names(model))
}

# The model with one species' states and the links among them. It still builds every sub-kernel, so it draws the same
# random numbers.
only_species <- function(proto, species) {
  attr(proto, "species")$only <- species
  proto
}

all_species <- function(proto) {
  if (is.null(declared_species(proto))) proto else only_species(proto, NULL)
}

# The states that make up the size of each species. Every such size is a sum over these.
sized_states <- function(layout, species) {
  lapply(stats::setNames(nm = species), function(own) which(layout$states$species == own & is_counted(layout)))
}

# The same as cells of one population.
sized_cells <- function(layout, species) {
  lapply(sized_states(layout, species), function(states) unlist(lapply(states, state_cells, layout = layout)))
}

# For each species in turn, its size in each of the `populations`, which are end to end.
species_sizes <- function(populations, layout, species) {
  by_set <- matrix(populations, sum(layout$states$cells))
  sizes <- lapply(sized_cells(layout, species), function(cells) colSums(by_set[cells, , drop = FALSE]))
  stats::setNames(unlist(sizes, use.names = FALSE), species_labels(species, layout$levels))
}

# The labels of numbers that are by species, and within those by parameter set. Either may be absent.
species_labels <- function(species, sets) {
  if (is.null(species) || !any(nzchar(sets))) {
    return(species %||% sets)
  }
  paste0(rep(species, each = length(sets)), "_", sets)
}

# The links that lead from one species to another: their `kernel`, `from` and `to`, `donor` and `recipient`.
crossing_links <- function(layout) {
  links <- lapply(c(kernel = "kernel", from = "from", to = "to"), function(end) unlist(lapply(layout$links, `[[`, end)))
  owners <- layout$states$species %||% character(length(layout$states$name))
  links <- c(links, list(donor = owners[links$from], recipient = owners[links$to]))
  lapply(links, `[`, links$donor != links$recipient)
}

sets_read_each_other <- function(proto, layout) {
  if (!model_kind(proto)$is_density_dependent || length(layout$populations) == 1L) {
    return(FALSE)
  }
  reads <- model_reads(proto)
  reads_another <- function(links, states) {
    others <- paste0("n_", setdiff(unlist(layout$populations), states), "_t")
    any(reads$name[reads$kind == "population" & reads$kernel %in% links$kernel] %in% others)
  }
  any(unlist(Map(reads_another, layout$links, layout$populations)))
}

# For what follows one population, under the names of every set. `names` are those that it reads beside the kernels.
check_sets_apart <- function(proto, layout, what, names = NULL) {
  is_named <- vapply(layout$vectors, function(vectors) any(paste0(vectors, "_t") %in% names), NA)
  if (sum(is_named) > 1L || sets_read_each_other(proto, layout)) {
    abort_ipm(
      c(
        "{what} follows one population, so parameter sets that read one another need {.fn define_species}.",
        i = "If they are places, join them with {.fn define_patches}."
      ),
      class = c("undeclared_species", "wrong_model")
    )
  }
}

check_one_species <- function(layout, what, instead) {
  if (!is.null(layout$states$species)) {
    abort_not_built_for(what, "species", instead)
  }
}

# At an equilibrium every living species has the growth rate one, so an eigenvector of them all is an arbitrary blend.
warn_blended_species <- function(ipm) {
  held <- attr(ipm$proto_ipm, "held_population")
  if (is.null(held) || !is.null(attr(ipm$proto_ipm, "species"))) {
    return(invisible())
  }
  layout <- model_layout(ipm)
  sizes <- matrix(vapply(held, sum, 0), length(layout$states$name))
  living <- lapply(seq_along(layout$links), function(set) {
    parts <- linked_parts(layout$links[[set]], nrow(sizes))
    layout$states$name[unique(parts[sizes[, min(set, ncol(sizes))] > 1e-20])]
  })
  apart <- Find(function(states) length(states) > 1L, living)
  if (!is.null(apart)) {
    warn_ipm(
      c(
        "No kernel joins {.var {apart}}, so a result for all of them at once is an arbitrary blend.",
        i = "Declare them with {.fn define_species} to get a result for each."
      ),
      class = "undeclared_species"
    )
  }
}

# For each state, the first of those that `links` join it with.
linked_parts <- function(links, count) {
  parts <- seq_len(count)
  for (link in seq_along(links$from)) {
    ends <- parts[c(links$from[link], links$to[link])]
    parts[parts == max(ends)] <- min(ends)
  }
  parts
}
