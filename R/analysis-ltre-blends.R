# Models that lie between the two sides of a comparison, term by term. See `contributions()`.

# The growth rate of one side's parameter set in a changed model. The other sets are not built.
rebuilt_growth <- function(side, spec) {
  variant_lambdas(side$ipm$proto_ipm, one_set_spec(spec, side$set), side$layout$levels[side$level])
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

entry_contributions <- function(pair) {
  operators <- paired_operators(pair)
  halfway <- replace(operators, "links", list(list(weighted_links(operators$links, 0.5))))
  stable <- season_paths(halfway)
  path <- in_seasons(list(
    operators = operators, layout = pair$own$layout, sequence = 1:2,
    w = cbind(stable$w, stable$w), v = cbind(-stable$v, stable$v) * stable$growth
  ))
  parts <- Map(c, side_parts(pair$reference), side_parts(pair$own))
  seasons <- unlist(lapply(operators$links, `[[`, "season"))
  keys <- paste(parts$role, parts$from, parts$to)
  kept <- which(!duplicated(keys, fromLast = TRUE))
  # The visits go season by season.
  visited <- order(link_owners(operators$links), seasons %||% seq_along(keys))
  visits <- c(path_visits(path), list(slot = match(keys, keys[kept])[visited]))
  parts <- c(lapply(parts, `[`, kept), list(set = character(length(kept))))
  parts$name <- make.unique(parts$name, "_")
  matrices <- summed_surfaces(path, visits, parts, "elasticity")$elasticity
  totals <- set_totals(surface_totals(matrices, parts, "contribution"), pair$own$ipm)
  new_surfaces(matrices, parts, path$layout, "contribution", "entry", totals)
}

# What all the sets of one model share, found when it is first needed: the `table` of its parameters, what it `reads`,
# and the `levels` of the indices in each sub-kernel.
model_facts <- function(ipm) {
  found <- new.env(parent = emptyenv())
  delayedAssign("table", model_parameters(ipm), assign.env = found)
  delayedAssign("reads", model_reads(ipm$proto_ipm), assign.env = found)
  delayedAssign("levels", kernel_assignments(ipm), assign.env = found)
  found
}

# The names of some `kinds` that the sub-kernels of a side's parameter set read.
side_reads <- function(side, kinds) {
  reads <- side$model$reads
  lapply(reads, `[`, reads$kernel %in% side$links$kernel & reads$kind %in% kinds)
}

# Between the sets of one model, or the models of a census, what the parameters leave over lies inside the fits. It goes
# to the vital rates that still differ when both sides have the same parameters.
parameter_blend <- function(pair) {
  blend <- plain_parameter_blend(pair)
  protos <- lapply(pair, function(side) side$ipm$proto_ipm)
  count <- length(blend$terms)
  is_explained <- function() abs(blend$growth(rep(1, count)) - pair$own$lambda) <= 1e-9 * pair$own$lambda
  if (!(are_of_census(pair) || identical(protos$own, protos$reference)) || !has_same_kernels(pair) || is_explained()) {
    return(blend)
  }
  mixer <- vital_rate_mixer(pair)
  growth <- function(parameters, rates) {
    specs <- lapply(blend$models(parameters), model_spec, pair$reference$kind)
    rebuilt_growth(pair$reference, mixer$mix(specs$reference, rates, specs$own))
  }
  left <- without_idle_terms(mixer$terms, function(shares) growth(rep(0.5, count), shares))
  list(terms = c(blend$terms, left$terms), growth = function(shares) {
    growth(shares[seq_len(count)], left$all_shares(shares[count + seq_along(left$terms)]))
  })
}

are_of_census <- function(pair) {
  all(vapply(pair, function(side) !is.null(attr(side$ipm$proto_ipm, "census_design")), NA))
}

inform_rates_as_terms <- function() {
  inform_plainly("The models differ in more than their parameters, so the terms are vital rates.", "ltre_by_rates")
}

# It also has the `starts` and the `ends` of its terms, and both sides' `models(shares)`.
plain_parameter_blend <- function(pair) {
  compared <- split_parameters(pair)
  table <- compared$table
  rows <- which(compared$end != table$value)
  blend <- list(terms = compared$term[rows], starts = stats::setNames(table$value[rows], table$parameter[rows]))
  blend$ends <- compared$end[rows]
  values <- function(shares) blend$starts * (1 - shares) + blend$ends * shares
  moved <- function(shares) with_parameters(pair$reference$ipm, values(shares), table)
  blend$growth <- function(shares) rebuilt_growth(pair$reference, model_spec(moved(shares), pair$reference$kind))
  blend$models <- function(shares) {
    own <- stats::setNames(values(shares), compared$own[rows])
    list(reference = moved(shares), own = with_parameters(pair$own$ipm, own))
  }
  blend
}

# What `compared_parameters()` gives, with a `table` that is split as far as the comparison needs.
split_parameters <- function(pair) {
  table <- pair$reference$model$table
  compared <- compared_parameters(pair, table)
  if (length(compared$splits) > 0L) {
    table <- model_parameters(pair$reference$ipm, compared$splits)
    compared <- compared_parameters(pair, table)
  }
  c(compared, list(table = table))
}

# For each row of the reference's `table`, its name as a `term`, and its `own` name and value at the other `end`, or NA.
# Where the kernels that share a row go to different values, `splits` has names such as `P:a` that tell them apart.
compared_parameters <- function(pair, table) {
  labels <- matched_labels(pair, table$label)
  own <- pair$own$model$table
  copies <- parameter_copies(table)
  own_copies <- parameter_copies(own)
  keys <- paste(copies$holder, labels$own[copies$row])
  ends <- own$value[own_copies$row[match(keys, paste(own_copies$holder, own$label[own_copies$row]))]]
  # Where the other model has no such kernel, or keeps the parameter elsewhere, its name alone must serve.
  ends[is.na(ends)] <- own$value[match(labels$own, own$parameter)][copies$row[is.na(ends)]]
  groups <- paste(copies$row, sprintf("%a", ends + 0))
  is_split <- copies$row %in% copies$row[!duplicated(groups) & duplicated(copies$row)]
  splits <- vapply(split(which(is_split), groups[is_split]), function(group) {
    paste0(paste(copies$holder[group], collapse = ","), ":", table$label[copies$row[group[1L]]])
  }, "")
  holders <- substring(table$parameter, 1L, nchar(table$parameter) - nchar(table$label))
  list(
    term = paste0(holders, labels$term), own = paste0(holders, labels$own),
    end = ends[match(seq_len(nrow(table)), copies$row)], splits = splits
  )
}

# The `row` of each parameter, once for each kernel that is a `holder` of it.
parameter_copies <- function(table) {
  places <- attr(table, "places")
  list(row = rep(places$row, lengths(places$holders)), holder = places$holder_names[unlist(places$holders)])
}

# For each label of the reference's parameters, its name as a `term`, and its `own` label on the other side, which is NA
# if only other parameter sets use it. Between sets, `s_2004` and `s_2005` are the term `s_yr`.
matched_labels <- function(pair, labels) {
  reads <- lapply(pair, data_reads)
  all_read <- pair$reference$model$reads$name
  # An element of a nested list can be read without the list's name.
  lists <- ifelse(parameter_owners(labels) %in% all_read, "", sub("[^$]*$", "", labels))
  roots <- parameter_owners(substring(labels, nchar(lists) + 1L))
  found <- list(term = labels, own = replace(labels, roots %in% setdiff(all_read, reads$reference$name), NA))
  own_names <- reads$own$name[match(reads$reference$key, reads$own$key)]
  changed <- which(own_names != reads$reference$name)
  read <- changed[match(roots, reads$reference$name[changed])]
  rows <- which(!is.na(read))
  relabel <- function(names) paste0(lists, names[read], substring(labels, nchar(lists) + nchar(roots) + 1L))[rows]
  found$term[rows] <- relabel(reads$reference$term)
  found$own[rows] <- relabel(own_names)
  found
}

# Each `name` of data that a side reads. As a `term` it has its age and patch filled in, and the indices of parameter
# sets left. Its `key` is the same in every set.
data_reads <- function(side) {
  reads <- side_reads(side, c("data", "shared"))
  levels <- lapply(side$model$levels[reads$kernel], function(own) own[!names(own) %in% names(side$set)])
  term <- as.character(Map(replace_indices, reads$written, levels))
  list(name = reads$name, term = term, key = paste(reads$written, levels))
}

vital_rate_blend <- function(pair) {
  mixer <- vital_rate_mixer(pair)
  spec <- model_spec(pair$reference$ipm$proto_ipm, pair$reference$kind)
  without_idle_terms(mixer$terms, function(shares) rebuilt_growth(pair$reference, mixer$mix(spec, shares)))
}

has_same_kernels <- function(pair) {
  ends <- lapply(pair, function(side) {
    definitions <- side$layout$kernels$definition
    list(side$links[c("from", "to")], definitions[side$links$kernel], max(definitions))
  })
  identical(ends$own, ends$reference)
}

# The `terms`, and `mix(spec, shares)`, which makes each in the formulas a weighted mean of itself and the other side's.
vital_rate_mixer <- function(pair) {
  specs <- lapply(pair, function(side) model_spec(side$ipm$proto_ipm, side$kind))
  if (!has_same_kernels(pair)) {
    abort_ipm(
      c("The two models do not have the same kernels, in the same order.", i = "Use {.code by = \"kernel\"}."),
      class = "different_models"
    )
  }
  named <- Map(intersect, formula_terms(pair$reference, specs$reference), formula_terms(pair$own, specs$own))
  terms <- as.character(unique(unlist(named)))
  read <- side_reads(pair$own, "data")$name
  list(terms = terms, mix = function(spec, shares, other = specs$own) {
    shares <- lapply(named, function(own) stats::setNames(shares[match(own, terms)], own))
    blended_spec(spec, with_data_named(other, read), pair$own$set, shares)
  })
}

# The engine reads all the data at each build, so what only other parameter sets use is left out.
with_data_named <- function(spec, names) {
  for (k in seq_along(spec$kernels)) {
    data <- spec$kernels[[k]]$data
    spec$kernels[[k]]$data <- data[names(data) %in% names | vapply(data, is.function, NA)]
  }
  spec
}

# For each kernel as it was defined, the vital rates and the numeric data that its formula names.
formula_terms <- function(side, spec) {
  reads <- side_reads(side, c("rate", "data", "shared"))
  definitions <- side$layout$kernels$definition[reads$kernel]
  lapply(seq_along(spec$kernels), function(k) {
    rows <- which(reads$term == ".formula" & definitions == k)
    values <- c(spec$kernels[[k]]$data, spec$shared)[reads$name[rows]]
    unique(reads$written[rows][reads$kind[rows] == "rate" | vapply(values, is.numeric, NA)])
  })
}

# Keeps the terms that change the growth rate at one end or the other.
without_idle_terms <- function(terms, growth) {
  matters_at <- function(end) {
    shares <- rep(end, length(terms))
    rate <- growth(shares)
    vapply(seq_along(terms), function(term) abs(growth(replace(shares, term, 1 - end)) - rate) > 1e-13 * rate, NA)
  }
  is_kept <- matters_at(0) | matters_at(1)
  all_shares <- function(shares) replace(numeric(length(terms)), is_kept, shares)
  list(terms = terms[is_kept], all_shares = all_shares, growth = function(shares) growth(all_shares(shares)))
}
