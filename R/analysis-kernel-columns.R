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

# For each column its `mass`. For each of the `traits` of the state `end`, also the `mean` and `sd` of its next value,
# and the shares that land `below` and `above` its bounds in `domains`.
column_summary <- function(kernel, layout, end, domains = list()) {
  coordinates <- state_coordinates(layout, end)
  mass <- apply_kernel(kernel, matrix(1, dim(kernel)[1L]), "left")[, 1L]
  traits <- Map(names(coordinates), coordinates, f = function(trait, points) {
    bounds <- domains[[trait]] %||% c(-Inf, Inf)
    size <- points - min(points)
    means <- apply_kernel(kernel, cbind(size, size^2, points < bounds[1L], points > bounds[2L]), "left") / mass
    list(
      mean = min(points) + means[, 1L], sd = sqrt(pmax(means[, 2L] - means[, 1L]^2, 0)), below = means[, 3L],
      above = means[, 4L]
    )
  })
  list(mass = mass, traits = traits)
}

# The position in the layout of each kernel of a trial, which may hold several steps.
layout_positions <- function(built) {
  rep_len(seq_along(built$layout$kernels$name), length(built$operators$kernels))
}

kernel_columns <- function(built, domains = list()) {
  ends <- built$layout$kernels$end[layout_positions(built)]
  Map(built$operators$kernels, ends, f = function(kernel, end) column_summary(kernel, built$layout, end, domains))
}

# The part of a population's `vector` that has a trait, summed over its states, for each unit of size.
trait_density <- function(vector, layout, trait) {
  states <- which(layout$states$trait_name == trait_states(layout)[[trait]])
  counts <- Reduce(`+`, lapply(states, function(state) vector[state_cells(layout, state)]), 0)
  over_other_traits(counts, layout, trait) / trait_meshes(layout)[[trait]]$widths
}

# The density in the first and the last cell, as a share of its peak, with a column for each trait.
end_densities <- function(vector, layout) {
  meshes <- trait_meshes(layout)
  vapply(names(meshes), FUN.VALUE = c(0, 0), function(trait) {
    density <- trait_density(vector, layout, trait)
    density[c(1L, length(density))] / max(density, 1e-12 / diff(range(meshes[[trait]]$points)))
  })
}

# The links of one set's projections together, whose sum has the eigenvectors of their mean.
pooled_links <- function(built, set) {
  summed_links(built$operators$links[built$sets[[set]]], 1)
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

# The traits that a kernel may keep as they are: by inheritance, or by a test such as `z_2 == z_1`. A kernel that has no
# spread in one of these is no density that the mesh has missed.
exact_traits <- function(proto, layout) {
  if ("==" %in% functions_called(proto)) names(trait_meshes(layout)) else attr(proto, "inheritance")$trait
}

# How the mesh suits the densities. `narrow` is, for each kernel, the share of the stable population in columns whose
# standard deviation is under half a cell. `entries` is about how many numbers the kernels' bands hold, with a part of
# the rest, which may have to be computed to find the band.
mesh_fit <- function(built, exact) {
  ends <- replace(built$layout$kernels$end, built$is_wait, "")[layout_positions(built)]
  parts <- mapply(kernel_columns(built), column_weights(built), ends, FUN = function(columns, weights, end) {
    meshes <- state_traits(built$layout, end)
    if (length(meshes) == 0L) {
      return(c(0, 0))
    }
    spreads <- Map(function(own, mesh) own$sd / max(mesh$widths), columns$traits, meshes)
    bands <- pmin(18 * spreads[[1L]] + 1, length(meshes[[1L]]$points))
    is_kept <- names(spreads) %in% exact & !vapply(spreads, function(own) any(own > 1e-3, na.rm = TRUE), NA)
    narrow <- sum(weights[which(Reduce(pmin, spreads[!is_kept], Inf) < 0.5)]) / max(sum(weights), 1e-6)
    c(narrow, sum(bands + 0.1 * length(meshes[[1L]]$points), na.rm = TRUE))
  })
  # Only the engine knows whether a kernel of several traits is held as a product.
  entries <- if (length(joint_states(built$layout)) > 0L) held_entries(built$operators) else sum(parts[2L, ])
  list(narrow = parts[1L, ], is_resolved = all(parts[1L, ] < 0.05), entries = entries)
}
