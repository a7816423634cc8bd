# A run is the `operators` of a model, the projection of each step (`sequence`), and the `layout`; with the name of each
# kernel as it was defined, in `definitions`.

labelled_run <- function(ipm, operators, sequence) {
  layout <- model_layout(ipm)
  definitions <- rep_len(defined_names(ipm$proto_ipm, layout), length(operators$kernels))
  list(operators = operators, sequence = sequence, layout = layout, definitions = definitions)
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
  kernels <- unique(joined_links(run$operators$links[unique(run$sequence)])$kernel)
  if (length(kernels) == 0L) {
    return(NULL)
  }
  path <- c(run[c("operators", "sequence", "layout")], vectors)
  visits <- path_visits(path)
  visits <- lapply(visits, `[`, order(visits$kernel))
  keys <- paste(run$definitions[visits$kernel], visits$from, visits$to)
  first <- which(!duplicated(keys))
  visits$slot <- match(keys, keys[first])
  parts <- list(definition = run$definitions[visits$kernel[first]], from = visits$from[first], to = visits$to[first])
  # The engine reads every kernel that it is given.
  path$operators$kernels <- path$operators$kernels[kernels]
  visits$kernel <- match(visits$kernel, kernels)
  c(summed_surfaces(path, visits, parts, wanted), list(parts = c(parts, list(key = keys[first]))))
}

# The contributions of entries, from what `run_surfaces()` gives.
entry_surfaces <- function(found, ipm) {
  parts <- found$parts
  parts[c("name", "set")] <- list(make.unique(parts$definition, "_"), character(length(parts$to)))
  totals <- set_totals(surface_totals(found$elasticity, parts, "contribution"), ipm)
  new_surfaces(found$elasticity, parts, model_layout(ipm), "contribution", "entry", totals)
}
