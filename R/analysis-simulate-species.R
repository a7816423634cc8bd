# The size of each species in a simulation. The engine keeps it as one more record.

species_prefix <- ".size of "

with_species_sizes <- function(job, proto) {
  species <- species_names(proto)
  if (is.null(species)) {
    return(job)
  }
  layout <- model_layout(proto)
  sums <- lapply(sized_states(layout, species), function(states) {
    as.call(c(quote(base::sum), lapply(sprintf("n_%s_t", layout$states$name[states]), as.name)))
  })
  job$record$exprs <- c(job$record$exprs, stats::setNames(sums, paste0(species_prefix, species)))
  job
}

# Moves those records of an outcome to its `species_size`.
with_sizes_apart <- function(outcome) {
  is_size <- startsWith(as.character(names(outcome$record)), species_prefix)
  if (any(is_size)) {
    sizes <- outcome$record[is_size]
    outcome$species_size <- stats::setNames(sizes, substring(names(sizes), nchar(species_prefix) + 1L))
    outcome$record <- outcome$record[!is_size]
  }
  outcome
}

# A simulation for each species, with its own `log_size`. NULL without species.
species_simulations <- function(simulation) {
  sizes <- if (inherits(simulation, "ipmrs_simulation")) simulation[["species_size"]]
  if (!is.null(sizes)) {
    simulation$species_size <- NULL
    lapply(sizes, function(own) replace(simulation, "log_size", list(log(own))))
  }
}

# `growth(simulation)` of each species. Unlike the total, its size can pass the range of a double.
species_growth <- function(simulation, growth) {
  parts <- species_simulations(simulation)
  joined_numbers(Map(parts, names(parts), f = function(part, species) {
    logs <- part$log_size
    if (isTRUE(all(logs == -Inf | abs(logs) < 660 & logs - simulation$log_size > -660))) {
      return(naming_species(species, growth(part)))
    }
    warn_ipm(
      c(
        "The size of {.val {species}} is beyond the range of numbers, so its growth rate is NA.",
        i = "Lower {.arg iterations}, or see {.fn invasion_growth}."
      ),
      class = "out_of_range"
    )
    structure(NA_real_, se = NA_real_)
  }))
}
