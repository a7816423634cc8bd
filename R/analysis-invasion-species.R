# A mutant of one species, among the residents of all.

# The species that is `named`, or else the only one whose kernels read the trait. NULL for a model without species.
mutating_species <- function(invasion, proto, named, caller) {
  if (!has_species(proto)) {
    if (!is.null(named)) {
      abort_ipm("{.arg species} needs a model with species, from {.fn define_species}.", class = "bad_argument")
    }
    return(NULL)
  }
  if (length(crossing_links(invasion$layout)$kernel) > 0L) {
    abort_ipm(
      c(
        "{.fn {caller}} is not built for species that kernels lead between.",
        i = "Add the mutant as a species of its own, and use {.fn invasion_growth}."
      ),
      class = "not_built"
    )
  }
  if (!is.null(named)) {
    return(check_choice(named, species_names(proto), "species"))
  }
  readers <- species_reading(unlist(invasion$carriers), proto, invasion$layout)
  if (length(readers) != 1L) {
    abort_ipm(
      c(
        "{.var {invasion$trait}} does not belong to one species alone.",
        i = "Say whose mutant it is, as in {.code species = \"{c(readers, species_names(proto))[1]}\"}."
      ),
      class = "bad_argument"
    )
  }
  readers
}

species_reading <- function(names, proto, layout) {
  reads <- model_reads(proto)
  links <- joined_links(layout$links)
  unique(layout$states$species[links$from[links$kernel %in% reads$kernel[reads$name %in% names]]])
}

# The growth of one species in a run of all the `states`, with a row a step and a column a population.
species_log_rates <- function(states, layout, species) {
  own <- sized_states(layout, species)[[1L]]
  firsts <- (seq_along(layout$populations) - 1L) * length(layout$states$name)
  do.call(cbind, lapply(firsts, function(first) diff(log(Reduce(`+`, lapply(states[first + own], colSums))))))
}
