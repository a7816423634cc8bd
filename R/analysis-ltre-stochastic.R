# The comparison of two stochastic models. Along the line from one's kernels to the other's, the log growth rate has the
# slope `mean(v' (B - A) w)`. Its integral is the difference, and is shared out as `B - A` is.

# The Gauss-Legendre rule of five nodes on the unit interval, and the midpoint.
ltre_nodes <- list(
  exact = list(
    shares = (1 + c(-0.906179845938664, -0.538469310105683, 0, 0.538469310105683, 0.906179845938664)) / 2,
    weights = c(0.236926885056189, 0.478628670499366, 128 / 225, 0.478628670499366, 0.236926885056189) / 2
  ),
  first_order = list(shares = 0.5, weights = 1)
)

# Standard errors come from at most so many batches of steps.
ltre_batches <- 20

# The columns of the table, with the `difference` and its error; or by entry, the surfaces.
stochastic_contributions <- function(ipm, reference, by, method, burn_in) {
  lapply(list(ipm, reference), check_largest_surface)
  runs <- paired_runs(ipm, reference)
  line <- line_between(runs, ltre_nodes[[method]], check_share(burn_in, "burn_in"))
  effects <- if (by %in% c("kernel", "entry")) kernel_effects(runs, line) else term_effects(runs, line, by)
  # A term that changes nothing has no rows.
  effects <- Filter(is_acting, effects)
  numbers <- vapply(effects, split_effect, numeric(4L), line)
  columns <- list(
    term = rep(as.character(names(effects)), each = 2L), part = rep(c("mean", "variation"), length(effects)),
    contribution = c(numbers[1:2, ]), se = c(numbers[3:4, ])
  )
  if (by == "entry") {
    return(stochastic_entries(runs, line, new_table(columns, "totals", c("term", "part"))))
  }
  years <- if (is_markov(attr(ipm, "environment_law"))) ipm else reference
  list(columns = columns, difference = structure(mean(line$gains), se = error_in_run(line$gains, years)))
}

# The run of the `reference` and that of the model (`own`), which meets the same years if it `is_paired`. If the two
# models are alike in structure, `variant(proto, spec)` gives the run of another such model through those years.
paired_runs <- function(ipm, reference) {
  models <- list(reference = reference, own = ipm)
  kinds <- lapply(models, check_linear, "ltre")
  layouts <- lapply(models, model_layout)
  check_same_cells(layouts)
  steps <- min(vapply(models[vapply(kinds, `[[`, NA, "is_stochastic")], function(own) nrow(step_rates(own)), 0L))
  path <- compared_steps(reference, steps)
  runs <- list(ipm = ipm, path = path, reference = path$run, is_paired = FALSE)
  structures <- Map(function(kind, layout) list(kind$name, layout$levels, layout$links), kinds, layouts)
  if (identical(structures$own, structures$reference)) {
    runs$variant <- function(proto, spec = model_spec(proto, path$kind)) {
      check_interrupt()
      run <- path$run
      run$operators$kernels <- run_kernels(path, proto, spec)
      run
    }
    laws <- lapply(models, attr, "environment_law")
    is_same_law <- !is.null(laws$own) && identical(laws$own, laws$reference)
    runs$is_paired <- is_same_law || identical(step_levels(ipm, layouts$own)[seq_len(steps)], path$levels)
  }
  runs$own <- if (runs$is_paired) {
    labelled_run(ipm, runs$variant(ipm$proto_ipm)$operators, path$run$sequence)
  } else {
    compared_steps(ipm, steps)$run
  }
  runs
}

# What `with_steps()` gives for the first `steps`, with their `run`. A constant model takes the same step each time.
compared_steps <- function(ipm, steps) {
  path <- list(ipm = ipm, kind = model_kind(ipm), layout = model_layout(ipm))
  if (path$kind$is_stochastic) {
    path <- with_steps(path, repeatable = TRUE)
    path[c("sequence", "levels")] <- lapply(path[c("sequence", "levels")], `[`, seq_len(steps))
    path$operators$links <- if (path$kind$rebuilds) path$operators$links[seq_len(steps)] else path$operators$links
  } else if (length(path$layout$levels) == 1L) {
    path[c("operators", "sequence", "record")] <- list(ipm_operators(ipm), rep(1L, steps), recorded_run(ipm))
  } else {
    abort_ipm(
      c(
        "One model is stochastic, and the other has a growth rate for each parameter set.",
        i = "Begin both with the same {.arg det_stoch} in {.fn init_ipm}."
      ),
      class = "different_models"
    )
  }
  path$record$steps <- steps
  c(path, list(run = labelled_run(ipm, path$operators, path$sequence)))
}

# The steps that are `kept`, and the `batch` of each. `v` and `w` have a column for each of the `seasons` of those
# at each node, with `v` weighted so that `v' dA w` adds up to a contribution. `gains` are the differences in the steps'
# own log growth.
line_between <- function(runs, nodes, burn_in) {
  record <- runs$path$record
  steps <- record$steps
  size <- sum(runs$reference$layout$states$cells)
  seasons <- season_count(runs$reference$layout)
  advice <- "Build the models with fewer {.arg iterations}."
  check_memory(200 * size * steps * seasons, "The vectors of every step", advice)
  record$starts <- record$starts %||% list(numeric(size))
  start <- stochastic_outline(record, burn_in)$start
  kept <- after_burn_in(seq_len(steps), burn_in)
  ends <- runs[c("reference", "own")]
  pairs <- group_numbers(lapply(ends, `[[`, "sequence"))
  operators <- ends$reference$operators
  operators$kernels <- c(operators$kernels, ends$own$operators$kernels)
  joined <- lapply(unique(pairs), function(step) {
    links <- lapply(unname(ends), function(run) run$operators$links[[run$sequence[step]]])
    links[[2L]]$kernel <- links[[2L]]$kernel + length(ends$reference$operators$kernels)
    weighted_links(links, 0:1)
  })
  paths <- Map(nodes$shares, nodes$weights, f = function(share, weight) {
    operators$links <- lapply(joined, function(own) replace(own, "weight", list(c(1 - share, share)[own$weight + 1])))
    found <- season_paths(operators, match(pairs, unique(pairs)), start)
    columns <- season_steps(kept, seasons)
    list(w = found$w[, columns], v = found$v[, columns] * weight / length(kept))
  })
  logs <- lapply(ends, function(run) log(sequence_paths(run$operators, list(run$sequence), start)$growth[kept]))
  batch <- ceiling(seq_along(kept) * min(ltre_batches, floor(sqrt(length(kept)))) / length(kept))
  vectors <- lapply(c(v = "v", w = "w"), function(side) matrix(unlist(lapply(paths, `[[`, side)), size))
  line <- list(kept = kept, batch = batch, nodes = length(paths), seasons = seasons, gains = logs$own - logs$reference)
  c(line, vectors, list(sensitivities = new.env(parent = emptyenv())))
}

# `v' A w` in each kept step, summed over the nodes.
line_flows <- function(line, run) {
  run$sequence <- rep(run$sequence[line$kept], line$nodes)
  rowSums(matrix(run_flows(run, line$w, line$v), length(line$kept)))
}

# For each batch, the sum of `v w'` between two states in one season.
line_sensitivities <- function(line, layout, from, to, season) {
  key <- paste(from, to, season)
  if (is.null(line$sensitivities[[key]])) {
    cells <- lapply(list(to, from), state_cells, layout = layout)
    check_dense(prod(lengths(cells)), max(line$batch), "The sensitivities of each batch", "Use a coarser mesh.")
    columns <- split(seq(season, ncol(line$w), by = line$seasons), rep(line$batch, line$nodes))
    of_batch <- function(own) tcrossprod(line$v[cells[[1L]], own, drop = FALSE], line$w[cells[[2L]], own, drop = FALSE])
    assign(key, lapply(columns, of_batch), line$sensitivities)
  }
  line$sensitivities[[key]]
}

# The flows of a run's mean kernels: in each batch, with that batch's own means, and last in the whole.
mean_flows <- function(line, run) {
  batches <- split(seq_along(line$kept), line$batch)
  flows <- numeric(length(batches) + 1L)
  for (batch in seq_along(batches)) {
    steps <- batches[[batch]]
    vectors <- lapply(line[c("v", "w")], function(own) own[, season_steps(steps, line$seasons), drop = FALSE])
    found <- run_surfaces(replace(run, "sequence", list(run$sequence[line$kept[steps]])), vectors, "kernel")
    for (part in seq_along(found$kernel)) {
      place <- lapply(found$parts, `[`, part)
      sensitivities <- line_sensitivities(line, run$layout, place$from, place$to, place$season)
      sums <- vapply(sensitivities, function(own) sum(own * found$kernel[[part]]), 0)
      own <- c(batch, length(flows))
      flows[own] <- flows[own] + c(sums[batch] / length(steps), sum(sums) / length(line$kept))
    }
  }
  flows
}

# An effect is a sum of `runs` times `signs`, with its `flows` in each kept step. One of a parameter may also have the
# `changes` in its value, with a row for each such step, and the `slopes` of the flows by those.
new_effect <- function(line, runs, signs, flows = lapply(runs, line_flows, line = line)) {
  list(runs = runs, signs = signs, flows = Reduce(`+`, Map(`*`, flows, signs)))
}

is_acting <- function(effect) {
  any(abs(effect$flows) > 1e-13 / length(effect$flows))
}

# The contributions of the mean and of the variation, and then their standard errors.
split_effect <- function(effect, line) {
  groups <- c(split(seq_along(line$kept), line$batch), list(seq_along(line$kept)))
  means <- if (is.null(effect$changes)) {
    Reduce(`+`, Map(function(run, sign) sign * mean_flows(line, run), effect$runs, effect$signs))
  } else {
    vapply(groups, FUN.VALUE = 0, function(steps) {
      sum(colSums(effect$slopes[steps, , drop = FALSE]) * colMeans(effect$changes[steps, , drop = FALSE]))
    })
  }
  totals <- vapply(groups, function(steps) sum(effect$flows[steps]), 0)
  parts <- cbind(means, totals - means) * length(line$kept) / lengths(groups)
  parts[abs(parts) < 1e-12 * abs(totals)] <- 0
  batches <- parts[-length(groups), , drop = FALSE]
  unname(c(parts[length(groups), ], apply(batches, 2L, stats::sd) / sqrt(nrow(batches))))
}

kernel_effects <- function(runs, line) {
  ends <- runs[c("own", "reference")]
  lapply(stats::setNames(nm = union(ends$reference$definitions, ends$own$definitions)), function(definition) {
    new_effect(line, lapply(ends, only_kernel, definition), c(1, -1))
  })
}

# Each sub-kernel has a matrix for the means of its entries, and one for their variation.
stochastic_entries <- function(runs, line, totals) {
  ends <- lapply(runs[c("own", "reference")], function(run) {
    run$sequence <- rep(run$sequence[line$kept], line$nodes)
    run_surfaces(run, line[c("v", "w")], c("elasticity", "kernel"))
  })
  parts <- Map(c, ends$reference$parts, ends$own$parts)
  parts <- lapply(parts, `[`, !duplicated(parts$key))
  change <- function(key, sum) {
    sides <- lapply(ends, function(end) c(end[[sum]][end$parts$key == key], 0)[[1L]])
    sides$own - sides$reference
  }
  means <- Map(parts$key, parts$from, parts$to, parts$season, f = function(key, from, to, season) {
    sensitivities <- Reduce(`+`, line_sensitivities(line, runs$own$layout, from, to, season))
    sensitivities * change(key, "kernel") / (length(line$kept) * line$nodes)
  })
  matrices <- unname(c(means, Map(`-`, lapply(parts$key, change, "elasticity"), means)))
  sets <- rep(c("mean", "variation"), each = length(means))
  parts <- c(lapply(parts, rep, 2L), list(set = sets, name = paste0(make.unique(parts$role, "_"), "_", sets)))
  new_surfaces(matrices, parts, runs$own$layout, "contribution", "entry", totals)
}
