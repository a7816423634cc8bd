# Models that lie between the two sides of a comparison, term by term. See `contributions()`.

# The growth rate of one side's parameter set in a changed model. The other sets are not built.
rebuilt_growth <- function(side, spec) {
  with_reopened(side, side$ipm$proto_ipm, one_set_spec(spec, side$set), function(run) {
    compile_run(run)
    links <- run$layout$links[match(side$layout$levels[side$level], run$layout$levels)]
    dominant_pairs(list(kernels = build_kernels(run), cells = run$layout$states$cells, links = links), "right")$values
  })
}

side_parts <- function(side) {
  surface_parts(side$ipm, side$layout, side$links$kernel, side$links$from, side$links$to)
}

# Both sides' kernels, with a projection for each: the reference first.
paired_operators <- function(pair) {
  sides <- lapply(pair, function(side) select_operators(side$operators, list(side$links)))
  links <- sides$own$links[[1L]]
  links$kernel <- links$kernel + length(sides$reference$kernels)
  list(
    kernels = c(sides$reference$kernels, sides$own$kernels), cells = sides$own$cells,
    links = list(sides$reference$links[[1L]], links)
  )
}

kernel_blend <- function(pair) {
  operators <- paired_operators(pair)
  before <- side_parts(pair$reference)$definition
  after <- side_parts(pair$own)$definition
  terms <- union(before, after)
  links <- weighted_links(operators$links, 1)
  list(terms = terms, growth = function(shares) {
    links$weight <- c(1 - shares[match(before, terms)], shares[match(after, terms)])
    dominant_pairs(replace(operators, "links", list(list(links))), "right")$values
  })
}

entry_contributions <- function(pairs) {
  if (length(pairs) != 1L) {
    abort_ipm(
      "{.code by = \"entry\"} compares one model, or one parameter set, with the reference.",
      class = "bad_argument"
    )
  }
  pair <- pairs[[1L]]
  operators <- paired_operators(pair)
  halfway <- replace(operators, "links", list(list(weighted_links(operators$links, 0.5))))
  stable <- sequence_paths(halfway)
  path <- list(
    operators = operators, layout = pair$own$layout, sequence = 1:2,
    w = cbind(stable$w, stable$w), v = outer(stable$v * stable$growth, c(-1, 1))
  )
  parts <- Map(c, side_parts(pair$reference), side_parts(pair$own))
  keys <- paste(parts$definition, parts$from, parts$to)
  kept <- which(!duplicated(keys, fromLast = TRUE))
  visits <- c(path_visits(path), list(slot = match(keys, keys[kept])))
  parts <- c(lapply(parts, `[`, kept), list(set = character(length(kept))))
  parts$name <- make.unique(parts$name, "_")
  matrices <- summed_surfaces(path, visits, parts, "elasticity")$elasticity
  totals <- set_totals(surface_totals(matrices, parts, "contribution"), pair$own$ipm)
  new_surfaces(matrices, parts, path$layout, "contribution", "entry", totals)
}

# What all the sets of one model share, found when it is first needed: the `table` of its parameters, their `owners`,
# the names `written` in its expressions, and whether each parameter `is_indexed`, so that it belongs to some sets only.
ltre_parameters <- function(ipm, sets) {
  found <- new.env(parent = emptyenv())
  delayedAssign("table", model_parameters(ipm), assign.env = found)
  delayedAssign("owners", parameter_owners(found$table$parameter), assign.env = found)
  delayedAssign("written", indexed_names(ipm$proto_ipm), assign.env = found)
  delayedAssign("is_indexed", found$owners %in% unlist(lapply(sets, names_of_set, found$written)), assign.env = found)
  found
}

# What the `written` names that have an index become in one set.
names_of_set <- function(set, written) {
  setdiff(replace_indices(written, set), written)
}

parameter_blend <- function(pair) {
  reference <- pair$reference
  table <- reference$parameters$table
  own <- pair$own$parameters$table
  counterparts <- counterpart_names(pair)
  ends <- own$value[match(counterparts$own, own$parameter)]
  rows <- which(ends != table$value & counterparts$is_used)
  starts <- stats::setNames(table$value[rows], table$parameter[rows])
  list(terms = counterparts$term[rows], growth = function(shares) {
    values <- starts * (1 - shares) + ends[rows] * shares
    rebuilt_growth(reference, model_spec(with_parameters(reference$ipm, values, table), reference$kind))
  })
}

# For each parameter of the reference: its name on the other side, its name as a `term`, and whether it `is_used` in
# this parameter set. Between sets, `s_2004` and `s_2005` are the term `s_yr`.
counterpart_names <- function(pair) {
  parameters <- pair$reference$parameters
  names <- parameters$table$parameter
  roots <- parameters$owners
  written <- parameters$written
  is_used <- !parameters$is_indexed | roots %in% names_of_set(pair$reference$set, written)
  found <- list(own = names, term = names, is_used = is_used)
  if (identical(pair$own$set, pair$reference$set)) {
    return(found)
  }
  position <- match(roots, replace_indices(written, pair$reference$set))
  rows <- which(!is.na(position))
  rest <- substring(names[rows], nchar(roots[rows]) + 1L)
  found$term[rows] <- paste0(written[position[rows]], rest)
  found$own[rows] <- paste0(replace_indices(written[position[rows]], pair$own$set), rest)
  found
}

# The names in the kernels' expressions, with ages filled in and the indices of parameter sets left.
indexed_names <- function(proto) {
  exprs <- unlist(kernel_exprs(proto))
  names <- unique(unlist(lapply(exprs, all.vars)))
  patches <- attr(proto, "patches")
  names <- c(names, unlist(lapply(patches$levels, replace_index, names = names, index = patches$index)))
  ages <- unique(stats::na.omit(model_layout(proto)$states$age))
  unique(names_at_ages(names, ages))
}

# The names as they are written, and with each age filled in.
names_at_ages <- function(names, ages) {
  c(names, unlist(lapply(ages, function(age) replace_indices(names, c(age = age, max_age = age)))))
}

# The reference gets a renamed copy of the other side's rates and data. In its formulas, each term becomes a weighted
# mean of the two.
vital_rate_blend <- function(pair) {
  reference <- pair$reference
  specs <- lapply(pair, function(side) model_spec(side$ipm$proto_ipm, side$kind))
  ends <- lapply(pair, function(side) {
    c(side$links[c("from", "to")], list(side$layout$kernels$definition[side$links$kernel]))
  })
  if (!identical(ends$own, ends$reference) || length(specs$own$kernels) != length(specs$reference$kernels)) {
    abort_ipm(
      c("The two models do not have the same kernels, in the same order.", i = "Use {.code by = \"kernel\"}."),
      class = "different_models"
    )
  }
  spec <- specs$reference
  copies <- lapply(specs$own$kernels, renamed_kernel, pair$own, specs$own$shared)
  named <- Map(function(kernel, copy) intersect(all.vars(kernel$formula), names(copy$numbers)), spec$kernels, copies)
  terms <- as.character(unique(unlist(named)))
  spec$kernels <- Map(blended_kernel, spec$kernels, copies, named, list(terms))
  without_idle_terms(terms, function(shares) {
    spec$shared <- c(stats::setNames(as.list(shares), sprintf(".share%d", seq_along(terms))), spec$shared)
    rebuilt_growth(reference, spec)
  })
}

# A kernel in the side's parameter set, with a prefix on the names of its rates and data. `numbers` gives the new names
# of the numeric terms of its formula.
renamed_kernel <- function(kernel, side, shared) {
  set <- side$set
  data <- c(kernel$data, Filter(Negate(is.function), shared))
  known <- c(replace_indices(names(kernel$rates), set), names(data))
  ages <- unique(stats::na.omit(side$layout$states$age))
  at_ages <- function(names) names_at_ages(names, ages)
  rename <- function(name) {
    own <- replace_indices(name, set)
    if (name %in% names(set) && !own %in% known) {
      return(utils::type.convert(own, as.is = TRUE))
    }
    as.name(if (any(at_ages(own) %in% known)) paste("other", own) else own)
  }
  is_number <- function(name) {
    rate <- kernel$rates[[name]]
    values <- data[at_ages(replace_indices(name, set))]
    if (is.null(rate)) any(vapply(values, is.numeric, NA)) else !rlang::is_call(rate, c("data.frame", "list"))
  }
  prefixed <- function(names) sprintf("other %s", replace_indices(as.character(names), set))
  rates <- stats::setNames(lapply(kernel$rates, map_variables, rename, set), prefixed(names(kernel$rates)))
  numbers <- lapply(stats::setNames(nm = Filter(is_number, all.vars(kernel$formula))), rename)
  # The engine reads all the data at each build, so the copy leaves out what only other sets use.
  used <- at_ages(unique(unlist(lapply(c(rates, numbers), all.vars))))
  names(data) <- sprintf("other %s", names(data))
  list(
    rates = rates, data = data[names(data) %in% used], numbers = numbers,
    evictions = lapply(kernel$evictions, function(eviction) replace(eviction, "target", prefixed(eviction$target)))
  )
}

blended_kernel <- function(kernel, copy, named, terms) {
  kernel$formula <- map_variables(kernel$formula, function(name) {
    share <- as.name(paste0(".share", match(name, terms)))
    own <- as.name(name)
    if (name %in% named) bquote((1 - .(share)) * .(own) + .(share) * .(copy$numbers[[name]])) else own
  })
  parts <- c("rates", "data", "evictions")
  kernel[parts] <- Map(c, kernel[parts], copy[parts])
  kernel
}

# Keeps the terms that change the growth rate at one end or the other.
without_idle_terms <- function(terms, growth) {
  matters_at <- function(end) {
    shares <- rep(end, length(terms))
    rate <- growth(shares)
    vapply(seq_along(terms), function(term) abs(growth(replace(shares, term, 1 - end)) - rate) > 1e-13 * rate, NA)
  }
  is_kept <- matters_at(0) | matters_at(1)
  list(terms = terms[is_kept], growth = function(shares) growth(replace(numeric(length(terms)), is_kept, shares)))
}
