# What ties a model to its own mesh. On another mesh, R would recycle or misplace such values without a word.

# The `reason` and the `advice` of the plainest of `session_ties()`, or NULL if none fits the mesh. The traits that are
# `moved` get other cells, and for those that are `resized`, that is more than cells added or dropped at the ends.
mesh_tie <- function(ties, layout, moved = names(trait_meshes(layout)), resized = moved) {
  cells_of <- function(meshes) lengths(lapply(meshes, `[[`, "points"))
  is_moved <- vapply(names(layout$meshes), function(state) any(names(state_traits(layout, state)) %in% moved), NA)
  cells <- cells_of(layout$meshes)
  counts <- c(cells_of(trait_meshes(layout)[moved]), outer(cells[is_moved], c(1, cells)))
  ties <- Filter(function(tie) any(c(tie$count, array_sizes(tie$object)) %in% counts, tie$of %in% resized), ties)
  kinds <- vapply(ties, function(tie) if (is.null(tie$name)) "unnamed" else tie$kind, "")
  # Of nested calls, the outermost comes last.
  tie <- c(ties[kinds == "values"], rev(ties[kinds == "count"]), ties[kinds == "unnamed"], ties)[1L][[1L]]
  if (is.null(tie)) {
    return(NULL)
  }
  reason <- switch(tie$kind,
    values = sprintf("%s has a value for each cell of this mesh", c(sprintf("`%s`", tie$name), "a vector")[1L]),
    count = sprintf("`%s()` is given the number of cells of this mesh", tie$name),
    density = sprintf("`%s()` makes size a count", tie$name)
  )
  advice <- c("Write that term as a function of size.", "Keep one cell for each whole size, which is exact.")
  list(reason = reason, advice = advice[1L + (tie$kind == "density")])
}

# The lengths and dimensions of the numbers in a value, or in a plain list.
array_sizes <- function(value) {
  arrays <- Filter(function(part) is.numeric(part) || is.logical(part), with_leaves(list(value)))
  c(lengths(arrays), unlist(lapply(arrays, dim)))
}

# `changed` is `proto` with other domains, rules or nodes. A model that is unfinished or wrong says so when it is built.
warn_moved_cells <- function(proto, changed) {
  tie <- tryCatch(broken_tie(proto, changed), ipmrs_error = function(error) NULL)
  if (!is.null(tie)) {
    warn_ipm(
      c(
        "The cells of {.var {tie$moved}} have moved, but {tie$reason}.",
        i = "The results will be wrong unless that is changed to fit the new cells.", i = tie$advice
      ),
      class = "fixed_mesh"
    )
  }
}

broken_tie <- function(proto, changed) {
  layout <- model_layout(proto)
  before <- trait_meshes(layout)
  after <- trait_meshes(model_layout(changed))[names(before)]
  where <- function(test) names(before)[as.logical(Map(test, before, after))]
  moved <- where(function(mesh, new) !isTRUE(all.equal(mesh$points, new$points, tolerance = 1e-12)))
  if (length(moved) == 0L) {
    return(NULL)
  }
  # Under this rule the compiler can do without the functions that the model is yet to be given.
  ties <- with_inspection(change_rules(proto, "midpoint"), session_ties, is_drawn = FALSE)
  tie <- mesh_tie(ties, layout, moved, resized = where(Negate(has_same_steps)))
  if (!is.null(tie)) c(tie, list(moved = moved))
}

# Whether a new mesh only adds or drops cells at the ends of another.
has_same_steps <- function(mesh, new) {
  steps <- (new$points - mesh$points[1L]) / mesh$width
  all(abs(steps - round(steps[1L]) - seq_along(steps) + 1) < 1e-6)
}
