# What a sub-kernel's columns hold, found by applying it, so that it is never made dense.

# `t(kernel) %*% vectors` for the side "left", and `kernel %*% vectors` for "right". No entry may be negative.
apply_kernel <- function(kernel, vectors, side) {
  count <- ncol(vectors)
  is_left <- side == "left"
  size <- dim(kernel)[if (is_left) 2L else 1L]
  # A projection is scaled to sum to one. A last state that only persists shows by how much.
  anchor <- 2L * count + 1L
  ends <- list(c(seq_len(count), anchor), c(count + seq_len(count), anchor))
  operators <- list(
    kernels = list(kernel = kernel, anchor = matrix(1)),
    cells = c(rep(c(size, nrow(vectors)), each = count), 1L),
    links = list(list(kernel = c(rep(1L, count), 2L), from = ends[[2L - is_left]], to = ends[[1L + is_left]]))
  )
  moved <- project_sequence(operators, side, 1L, c(numeric(size * count), vectors, 1))
  matrix(moved[seq_len(size * count)] / moved[length(moved)], size, count)
}

# For each column its `mass`. With the `mesh` of the rows, also the `mean` and `sd` of the next size, and the shares
# that land `below` and `above` some bounds.
column_summary <- function(kernel, mesh, bounds = c(-Inf, Inf)) {
  if (is.null(mesh)) {
    return(list(mass = apply_kernel(kernel, matrix(1), "left")[, 1L]))
  }
  size <- mesh$points - mesh$lower
  sums <- apply_kernel(kernel, cbind(1, size, size^2, mesh$points < bounds[1L], mesh$points > bounds[2L]), "left")
  means <- sums / sums[, 1L]
  list(
    mass = sums[, 1L], mean = mesh$lower + means[, 2L], sd = sqrt(pmax(means[, 3L] - means[, 2L]^2, 0)),
    below = means[, 4L], above = means[, 5L]
  )
}

# The position in the layout of each kernel of a trial, which may hold several steps.
layout_positions <- function(built) {
  rep_len(seq_along(built$layout$kernels$name), length(built$operators$kernels))
}

kernel_columns <- function(built, domains = list()) {
  ends <- built$layout$kernels$end[layout_positions(built)]
  Map(built$operators$kernels, ends, f = function(kernel, end) {
    column_summary(kernel, built$layout$meshes[[end]], domains[[end]] %||% c(-Inf, Inf))
  })
}

# The part of a population's `vector` that has a trait, summed over its states, for each unit of size.
trait_density <- function(vector, layout, trait) {
  states <- which(layout$states$trait_name == trait)
  counts <- Reduce(`+`, lapply(states, function(state) vector[state_cells(layout, state)]), 0)
  counts / layout$meshes[[trait]]$widths
}

# The density in the first and the last cell, as a share of its peak, with a column for each trait.
end_densities <- function(vector, layout) {
  vapply(names(layout$meshes), FUN.VALUE = c(0, 0), function(trait) {
    density <- trait_density(vector, layout, trait)
    density[c(1L, length(density))] / max(density, 1e-12 / diff(range(layout$meshes[[trait]]$points)))
  })
}

# The links of one set's projections together, whose sum has the eigenvectors of their mean.
pooled_links <- function(built, set) {
  joined_links(built$operators$links[built$sets[[set]]])
}

# For each kernel, the stable population in each of its columns, over all sets.
column_weights <- function(built) {
  weights <- lapply(built$operators$kernels, function(kernel) numeric(dim(kernel)[2L]))
  for (set in seq_along(built$sets)) {
    links <- pooled_links(built, set)
    for (i in seq_along(links$kernel)) {
      k <- links$kernel[i]
      weights[[k]] <- weights[[k]] + built$stable[[set]][state_cells(built$layout, links$from[i])]
    }
  }
  weights
}

# How the mesh suits the densities. `narrow` is, for each kernel, the share of the stable population in columns whose
# standard deviation is under half a cell. `entries` is about how many numbers the kernels' bands hold, with a part of
# the rest, which may have to be computed to find the band.
mesh_fit <- function(built) {
  ends <- built$layout$kernels$end[layout_positions(built)]
  parts <- mapply(kernel_columns(built), column_weights(built), ends, FUN = function(columns, weights, end) {
    mesh <- built$layout$meshes[[end]]
    if (is.null(mesh)) {
      return(c(0, 0))
    }
    spread <- columns$sd / max(mesh$widths)
    bands <- pmin(18 * spread + 1, length(mesh$points))
    c(sum(weights[which(spread < 0.5)]) / max(sum(weights), 1e-6), sum(bands + 0.1 * length(mesh$points), na.rm = TRUE))
  })
  list(narrow = parts[1L, ], is_resolved = all(parts[1L, ] < 0.05), entries = sum(parts[2L, ]))
}
