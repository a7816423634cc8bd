# A run is the `operators` of a model, the projection of each step (`sequence`), and the `layout`; with the name of each
# kernel as it was defined, in `definitions`, and the same with any season, in `roles`.

labelled_run <- function(ipm, operators, sequence) {
  layout <- model_layout(ipm)
  definitions <- rep_len(defined_names(ipm$proto_ipm, layout), length(operators$kernels))
  roles <- rep_len(kernel_roles(ipm$proto_ipm, layout), length(operators$kernels))
  list(operators = operators, sequence = sequence, layout = layout, definitions = definitions, roles = roles)
}

# As `sequence_paths()` for one sequence, with a column of `v` and `w` for each season of each step.
season_paths <- function(operators, sequence = 1L, start = NULL) {
  found <- sequence_paths(operators, list(sequence), start)
  if (season_count(operators) > 1L) {
    found[c("w", "v")] <- season_vectors(operators, sequence, found$w, found$v)
  }
  replace(found, c("w", "v"), lapply(found[c("w", "v")], matrix, sum(operators$cells)))
}

# `v' A w` in each step of a run, summed over its seasons.
run_flows <- function(run, w, v) {
  count <- season_count(run$operators)
  run <- in_seasons(run)
  colSums(matrix(sequence_flows(run$operators, run$sequence, w, v), count))
}

only_kernel <- function(run, definition) {
  run$operators$links <- lapply(run$operators$links, function(links) {
    lapply(links, `[`, run$definitions[links$kernel] == definition)
  })
  run
}

# The `wanted` sums over a run's steps, whose `vectors` are `v` and `w`. Kernels that take one another's place share a
# matrix. The `parts` say which these are, and name the matrices.
run_surfaces <- function(run, vectors, wanted) {
  count <- season_count(run$operators)
  run <- in_seasons(run)
  kernels <- unique(joined_links(run$operators$links[unique(run$sequence)])$kernel)
  if (length(kernels) == 0L) {
    return(NULL)
  }
  path <- c(run[c("operators", "sequence", "layout")], vectors)
  visits <- path_visits(path)
  visits <- lapply(visits, `[`, order(visits$kernel))
  keys <- paste(run$roles[visits$kernel], visits$from, visits$to)
  first <- which(!duplicated(keys))
  visits$slot <- match(keys, keys[first])
  parts <- list(definition = run$definitions[visits$kernel[first]], from = visits$from[first], to = visits$to[first])
  parts[c("role", "season")] <- list(run$roles[visits$kernel[first]], (visits$step[first] - 1L) %% count + 1L)
  # The engine reads every kernel that it is given.
  path$operators$kernels <- path$operators$kernels[kernels]
  visits$kernel <- match(visits$kernel, kernels)
  c(summed_surfaces(path, visits, parts, wanted), list(parts = c(parts, list(key = keys[first]))))
}

# The contributions of entries, from what `run_surfaces()` gives.
entry_surfaces <- function(found, ipm) {
  parts <- found$parts
  parts[c("name", "set")] <- list(make.unique(parts$role, "_"), character(length(parts$to)))
  totals <- set_totals(surface_totals(found$elasticity, parts, "contribution"), ipm)
  new_surfaces(found$elasticity, parts, model_layout(ipm), "contribution", "entry", totals)
}
