# Cuts a built model into its species, and joins what is found of each.

is_built_community <- function(object) {
  inherits(object, "ipmr_ipm") && has_species(object)
}

# What `analyse(part, species)` gives for each species' own model, by name. A species that gives NULL is left out.
each_species <- function(ipm, analyse) {
  warn_crossings(check_format(ipm))
  said <- NULL
  once <- function(message) {
    if (conditionMessage(message) %in% said) tryInvokeRestart("muffleMessage")
    said <<- c(said, conditionMessage(message))
  }
  found <- lapply(stats::setNames(nm = species_names(ipm)), function(species) {
    withCallingHandlers(naming_species(species, analyse(species_part(ipm, species), species)), ipmrs_message = once)
  })
  Filter(Negate(is.null), found)
}

# Errors and warnings say which species they are about, unless they would be the same for any.
naming_species <- function(species, code) {
  named <- function(condition) {
    text <- paste0(conditionMessage(condition), "\ni This is for species `", species, "`.")
    classes <- class(condition)[!startsWith(class(condition), "rlang_")]
    structure(list(message = text, call = NULL, species = species), class = classes)
  }
  general <- paste0("ipmrs_", c("wrong_model", "density_dependent", "no_life_cycle", "unknown_name"))
  withCallingHandlers(
    code,
    ipmrs_error = function(error) if (!inherits(error, general)) stop(named(error)),
    ipmrs_warning = function(warning) {
      warning(utils::modifyList(named(warning), list(parameters = warning$parameters)))
      tryInvokeRestart("muffleWarning")
    }
  )
}

# A density-dependent model has only its run, which includes them.
warn_crossings <- function(ipm) {
  layout <- model_layout(ipm)
  kernels <- unique(kernel_names(ipm$proto_ipm)[layout$kernels$definition[crossing_links(layout)$kernel]])
  if (length(kernels) > 0L && !model_kind(ipm)$is_density_dependent) {
    kernels <- toString(backticked(kernels))
    warn_plainly(
      sprintf("Individuals change species by %s, which each species' results leave out.", kernels),
      "Those that leave count as dead. For whole lives, analyse the model without `define_species()`.",
      class = "changing_species"
    )
  }
}

backticked <- function(names) {
  paste0("`", names, "`")
}

# The built model of one species, with the same sub-kernels and its own part of the run.
species_part <- function(ipm, species) {
  part <- ipm
  part$proto_ipm <- only_species(ipm$proto_ipm, species)
  layout <- attr(part, "layout") <- model_layout(part$proto_ipm)
  if (!is.list(ipm$pop_state)) {
    return(part)
  }
  totals <- function(model) lapply(model_layout(model)$vectors, population_totals, model)
  shares <- Map(`/`, totals(part), totals(ipm))
  rates <- ipm$pop_state[lambda_names(layout, model_kind(ipm))]
  rates[] <- Map(function(rates, shares) rates * shares[-1L] / shares[-length(shares)], rates, shares)
  part$pop_state <- c(ipm$pop_state[unlist(layout$vectors)], rates)
  # In a long run, a species that grows more slowly than another is lost to underflow.
  is_lost <- function(shares) isTRUE(shares[1L] > 0) && !isTRUE(min(shares) > 1e-250)
  if (model_kind(ipm)$is_density_dependent || !any(vapply(shares, is_lost, NA))) {
    return(part)
  }
  part$pop_state <- rebuild_like(replace(recorded_run(part), "keep_kernels", FALSE), part$proto_ipm)$pop_state
  part
}

# One vector from that of each species. Attributes that are numbers, such as `se`, are joined too.
joined_numbers <- function(found) {
  join <- function(parts) {
    labels <- unlist(Map(species_labels, names(parts), lapply(parts, names)), use.names = FALSE)
    stats::setNames(unlist(parts, use.names = FALSE), labels)
  }
  extras <- setdiff(names(attributes(found[[1L]])), "names")
  extras <- lapply(stats::setNames(nm = extras), function(name) join(lapply(found, attr, name)))
  do.call(structure, c(list(join(found)), extras))
}

# `lambda()` names its numbers, or for every step its columns, by parameter set. The species goes in front of that.
species_lambda <- function(ipm, ...) {
  found <- each_species(ipm, function(part, species) {
    rates <- lambda(part, ...)
    rename <- function(names) sub("_$", "", paste0("lambda_", species, "_", sub("^lambda(_|$)", "", names)))
    if (is.matrix(rates)) `colnames<-`(rates, rename(colnames(rates))) else stats::setNames(rates, rename(names(rates)))
  })
  do.call(if (is.matrix(found[[1L]])) cbind else c, unname(found))
}

# `find` is `right_ev()` or `left_ev()`.
species_vectors <- function(ipm, find, ...) {
  # Sets that are drawn must be the same years for all.
  commonly <- common_random_numbers()
  found <- unname(each_species(ipm, function(part, species) commonly(find(part, ...))))
  fullest <- found[[which.max(lengths(lapply(found, class)))]]
  vectors <- do.call(c, lapply(found, unclass))
  attributes(vectors) <- c(attributes(vectors), attributes(fullest)[names(attributes(fullest)) != "names"])
  structure(vectors, points = do.call(c, lapply(found, attr, "points")))
}
