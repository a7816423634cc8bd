# Which species must be absent for one to stay absent. That is only itself, unless kernels lead into it from others.

# So few individuals stand for none, without making a share such as `I / (S + I)` undefined.
trace_count <- 1e-200

# For each species, itself and then those others. The attribute `is_fed` says whether kernels still lead into the group,
# at rates that vanish with it. `start` is a population in which all are present.
rare_groups <- function(proto, layout, start) {
  crossings <- crossing_links(layout)
  flows <- if (length(crossings$kernel) > 0L) crossing_flows(proto, layout, start, crossings)
  reads <- if (length(crossings$kernel) > 0L) model_reads(proto)
  owners <- stats::setNames(rep(layout$states$species, length(layout$vectors)), paste0(unlist(layout$vectors), "_t"))
  lapply(stats::setNames(nm = species_names(proto)), function(group) {
    repeat {
      entering <- crossings$recipient %in% group & !crossings$donor %in% group
      donor <- Find(function(own) flows(entering & crossings$donor == own, group), unique(crossings$donor[entering]))
      if (is.null(donor)) {
        return(structure(group, is_fed = any(entering)))
      }
      # An infection stops without those that cause it. Any other flow stops only without its donor.
      links <- entering & crossings$donor == donor
      read <- owners[intersect(reads$name[reads$kernel %in% crossings$kernel[links]], names(owners))]
      causes <- Find(function(own) !flows(links, c(group, own)), small_subsets(setdiff(read, c(group, donor))))
      group <- c(group, causes %||% donor)
    }
  })
}

# Smallest first, and last the whole.
small_subsets <- function(items) {
  sizes <- unique(c(seq_len(min(length(items), 3L)), length(items)))
  unlist(lapply(sizes[sizes > 0L], function(size) utils::combn(items, size, simplify = FALSE)), recursive = FALSE)
}

# A function that says whether some of the `crossings` move anybody while some species are `absent`.
crossing_flows <- function(proto, layout, start, crossings) {
  kind <- model_kind(proto)
  owners <- rep(layout$states$species, layout$states$cells)
  names <- if (kind$rebuilds) step_kernel_names(layout$kernels$name, 1L, kind) else layout$kernels$name
  ones <- rep(1, length(start))
  function(is_chosen, absent) {
    population <- ifelse(owners %in% absent, trace_count, start + 1e-3 * mean(start))
    states <- population_states(rep(population, length(layout$populations)), layout)
    changed <- with_start_vectors(proto, stats::setNames(states, unlist(layout$populations)))
    ipm <- with_seed(1L, suppressMessages(suppressWarnings(make_ipm(
      changed, iterations = 1L, kernel_seq = if (kind$is_stochastic && nzchar(layout$levels[1L])) layout$levels[1L],
      return_sub_kernels = TRUE
    ))))
    links <- list(lapply(crossings[c("kernel", "from", "to")], `[`, is_chosen))
    operators <- select_operators(list(kernels = stored_kernels(ipm, names), cells = layout$states$cells), links)
    sequence_flows(operators, 1L, ones, ones) > sqrt(trace_count)
  }
}
