# How each sub-kernel's offspring come: what the life cycle names, held against what the compiler finds in the kernels.
# The engine makes one description of an individual's step from this (src/rust/core/src/metric/individual.rs).

# Adds the `habits` of the sub-kernels: the `law`, whether a parent `needs_survival`, and the `event` that those of one
# brood share. Also the `named` expressions of each kernel as it was defined: its `breeding` and its `dispersion`.
with_habits <- function(cycle, proto, layout) {
  warn_rough_law(cycle)
  kernels <- kernel_names(proto)
  given <- lapply(cycle[c("law", "breeding", "dispersion")], by_kernel, kernels, cycle$reproduction)
  names(given) <- c("law", "breeding", "dispersion")
  chances <- applied_chances(given$breeding, cycle, proto, layout)
  has_chance <- !is.na(chances$text)
  law <- replace(given$law, is.na(given$law) | (given$law %in% "fatal" & !has_chance), "poisson")
  is_dispersed <- law != "bernoulli" & (has_chance | !any(has_chance) | !is.null(names(cycle$dispersion)))
  dispersion <- replace(given$dispersion, !is_dispersed, NA)
  check_shared_chances(chances$event, paste(law, dispersion), kernels)
  warn_unsaid_death(kernels[chances$excludes_survival & law != "fatal"])
  events <- ifelse(has_chance, chances$event, paste(law, dispersion))
  habits <- list(law = law, needs_survival = chances$includes_survival, event = match(events, events))
  # A wait has no offspring, so any habit will do for it.
  cycle$habits <- lapply(habits, `[`, pmin(layout$kernels$definition, length(kernels)))
  cycle$named <- list(breeding = chances$text, dispersion = dispersion)
  cycle
}

# A setting of the life cycle as text for each kernel, or NA.
by_kernel <- function(values, kernels, reproduction) {
  text <- if (is.numeric(values)) ifelse(is.finite(values), sprintf("%.17g", values), NA) else unname(values)
  positions <- if (is.null(names(values))) ifelse(kernels %in% reproduction, 1L, NA) else match(kernels, names(values))
  as.character(text)[as.integer(positions)]
}

# Has the kernels compute the expressions that are `named` for them.
with_named_rates <- function(spec, named) {
  for (name in names(named)) {
    for (k in which(!is.na(named[[name]]))) {
      spec$kernels[[k]][[name]] <- str2lang(named[[name]][k])
    }
  }
  spec
}

# For each kernel: the `text` of the chance that it breeds by, or NA; the `event` that this is; and whether it
# `includes_survival` or `excludes_survival`. One chance that is given for all is that of the kernels with it as a
# factor.
applied_chances <- function(text, cycle, proto, layout) {
  none <- logical(length(text))
  if (all(is.na(text))) {
    return(list(text = text, event = text, includes_survival = none, excludes_survival = none))
  }
  spec <- model_spec(proto, model_kind(proto))
  is_for_all <- is.null(names(cycle$breeding))
  definitions <- layout$kernels$definition
  if (is_for_all) {
    text[definitions[kernels_lacking(spec, str2lang(cycle$breeding))]] <- NA
  }
  if (all(is.na(text))) {
    abort_ipm("One kernel must define every name in {.arg breeding}.", class = "bad_life_cycle")
  }
  facts <- with_inspection(proto, session_breeding, with_named_rates(spec, list(breeding = text)))
  holds <- function(kernels) replace(none, definitions[kernels], TRUE)
  lacks_factor <- holds(facts$lack_factor)
  if (is_for_all && !all(lacks_factor[!is.na(text)])) {
    text[lacks_factor] <- NA
  }
  warn_not_a_factor(kernel_names(proto)[lacks_factor & !is.na(text)])
  terms <- facts$terms[match(seq_along(text), definitions[facts$kernels])]
  event <- ifelse(is.na(text), NA, text[match(terms, replace(terms, is.na(text), -1))])
  list(
    text = text, event = event[match(text, text)], includes_survival = holds(facts$include_survival) & !is.na(text),
    excludes_survival = holds(facts$exclude_survival) & !is.na(text)
  )
}

# The sub-kernels that do not define everything that an expression reads.
kernels_lacking <- function(spec, expr) {
  reads <- model_reads(spec = replace(spec, "kernels", list(lapply(spec$kernels, replace, "formula", list(expr)))))
  reads$kernel[reads$term == ".formula" & !reads$kind %in% c("rate", "data", "function")]
}

check_shared_chances <- function(events, laws, kernels) {
  differs <- which(!is.na(events) & laws != laws[match(events, events)])
  if (length(differs) > 0L) {
    abort_ipm(
      c(
        "{.var {kernels[events %in% events[differs[1]]]}} share one chance of breeding, but differ in {.arg law} or
         {.arg dispersion}.",
        i = "Their offspring come from the same breeding event, so give them the same values in
             {.fn define_life_cycle}."
      ),
      class = "bad_life_cycle"
    )
  }
}

warn_not_a_factor <- function(kernels) {
  if (length(kernels) > 0L) {
    warn_ipm(
      c(
        "The chance of breeding is not found among the factors of {.var {kernels}}.",
        i = "All the offspring there are taken to be those of breeders. If that is meant, write the chance as a factor.
             If not, give the others a kernel of their own, and check {.arg breeding} in {.fn define_life_cycle}."
      ),
      class = "breeding_not_a_factor"
    )
  }
}

warn_unsaid_death <- function(kernels) {
  if (length(kernels) > 0L) {
    warn_ipm(
      c(
        "Survival has a factor for not breeding, as if breeding were fatal, but the law of {.var {kernels}} lets parents
         survive.",
        i = "If breeding kills, give {.code law = \"fatal\"} in {.fn define_life_cycle}."
      ),
      class = "unsaid_fatal_breeding"
    )
  }
}

# Gives a chain the habits of its sub-kernels, and the values that are `named` for their columns.
with_breeding <- function(chain) {
  if (!is.null(chain$cycle$habits)) {
    return(chain)
  }
  proto <- chain$ipm$proto_ipm
  chain$cycle <- with_habits(chain$cycle, proto, chain$layout)
  if (all(is.na(unlist(chain$cycle$named)))) {
    return(chain)
  }
  spec <- with_named_rates(model_spec(proto, chain$kind), chain$cycle$named)
  chain$named <- if (is.null(chain$path)) {
    named_rates(list(kind = chain$kind), proto, spec)
  } else {
    lapply(c(chance = "breeding", dispersion = "dispersion"), named_in_steps, chain$path, spec)
  }
  chain
}

named_rates <- function(path, proto, spec) {
  with_reopened(path, proto, spec, function(run) {
    compile_run(run)
    build_kernels(run)
    session_named_rates(run$session)
  })
}

# The run is taken again, with the hidden rate in place of each formula that has it.
named_in_steps <- function(name, path, spec) {
  has_rate <- vapply(spec$kernels, function(kernel) !is.null(kernel[[name]]), NA)
  if (!any(has_rate)) {
    return(NULL)
  }
  shown <- list(as.name(paste0(".", name)), NULL)
  spec$kernels[has_rate] <- lapply(spec$kernels[has_rate], replace, c("formula", "evictions"), shown)
  kernels <- run_kernels(path, spec = spec)
  is_shown <- rep_len(path$layout$kernels$definition %in% which(has_rate), length(kernels))
  replace(vector("list", length(kernels)), is_shown, kernel_column_values(kernels[is_shown]))
}
