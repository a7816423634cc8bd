# Where in a model R evaluates a sum by size, and which states that sum compares.

crowding_functions <- c("sum_above", "sum_below", "sum_over")

# Their value does not vary along an axis of their argument.
summary_functions <- c("sum", "max", "min", "mean", "length", "prod", "sd", "var", "median")

# An environment in which a model's code is evaluated holds this as `.site`. `code` has the kernel's rates. Records
# have no `kernel`.
evaluation_site <- function(run, kernel = NULL, code = list()) {
  list(layout = run$layout, inherited = run$spec$inheritance$traits, kernel = kernel, code = code)
}

# The site from which the caller was called, directly or through users' functions. It gains the function's `name`, its
# argument `expr` and that one's `env`, the model's own code that led here (`traced`), and the `rows` of the grid.
crowding_site <- function(name, expr) {
  env <- caller <- parent.frame(2L)
  traced <- expr
  for (generation in seq_len(sys.nframe()) + 2L) {
    if (!is.null(caller$.site) || identical(caller, globalenv())) {
      break
    }
    position <- Position(function(frame) identical(frame, caller), sys.frames())
    traced <- if (is.na(position)) traced else sys.call(position)
    caller <- parent.frame(generation)
  }
  # A function that a vital rate defines may be called from anywhere.
  site <- caller$.site %||% get0(".site", env)
  is_moved <- isTRUE(env$.is_moved)
  c(site, grid_facts(site), list(
    name = name, expr = expr, env = if (is_moved) parent.env(env) else env, traced = traced, is_moved = is_moved,
    is_in_function = is.null(env$.site), code_here = if (!is.null(env$.site)) site$code else list()
  ))
}

grid_facts <- function(site) {
  if (is.null(site$kernel)) {
    return(list(rows = 1L))
  }
  kernel <- lapply(site$layout$kernels, `[[`, site$kernel)
  list(
    rows = if (kernel$rows == 1L) kernel$cols else kernel$rows, place = sprintf("Kernel `%s`", kernel$name),
    other_sizes = setdiff(paste0(c("z", names(trait_meshes(site$layout))), "_other"), names(site$code))
  )
}

# The rates that have a value only within `sum_over()`.
rates_of_pairs <- function(site) {
  other_sizes <- grid_facts(site)$other_sizes
  if (any(names_in(site$code %||% list()) %in% other_sizes)) {
    names(Filter(function(rate) any(names_by_cell(rate, site, passed = "sum_over") %in% other_sizes), site$code))
  }
}

is_variable <- function(expr) {
  is.name(expr) && nzchar(as.character(expr))
}

# What follows `$`, and both sides of `::`, are only names.
operand_positions <- function(call) {
  if (rlang::is_call(call, c("$", "@"))) 2L else if (rlang::is_call(call, "::")) integer() else seq_along(call)[-1L]
}

# The names that `expr` reads, itself or through the rates in `code`, outside calls to the functions that are `passed`.
names_by_cell <- function(expr, site, code = site$code, passed = c(summary_functions, crowding_functions)) {
  waiting <- list(expr)
  seen <- character()
  while (length(waiting) > 0L) {
    if (is_variable(waiting[[1L]]) && !as.character(waiting[[1L]]) %in% seen) {
      seen <- c(seen, as.character(waiting[[1L]]))
      waiting <- c(waiting, code[names(code) == seen[length(seen)]])
    } else if (is.call(waiting[[1L]]) && !rlang::is_call(waiting[[1L]], passed)) {
      waiting <- c(waiting, as.list(waiting[[1L]])[operand_positions(waiting[[1L]])])
    }
    waiting <- waiting[-1L]
  }
  # The data of another model have a prefix.
  sub("^[.].* ", "", setdiff(seen, names(code)))
}

# The continuous states whose population vectors, or sizes now, are among some names.
states_named <- function(names, site, has_meshes = TRUE) {
  layout <- site$layout
  vectors <- paste0("n_", c(layout$states$name, unlist(layout$populations)), "_t")
  counted <- rep_len(layout$states$trait_name, length(vectors))[vectors %in% names]
  is_read <- function(state) has_meshes && any(paste0(names(state_traits(layout, state)), "_1") %in% names)
  Filter(function(state) state %in% counted || is_read(state), names(layout$meshes))
}

# The state that some vectors run over. It is among those that they `read`, or else is told by their length.
neighbours_state <- function(vectors, read, site) {
  fits <- function(state) {
    cells <- length(site$layout$meshes[[state]]$points)
    all(lengths(vectors) %in% (cells * c(1, cells, site$rows)))
  }
  # A function may have been given more than it sums.
  counted <- if (site$is_in_function) Filter(fits, states_named(read, site, has_meshes = FALSE))
  states <- if (site$is_in_function) counted else states_named(read, site)
  if (length(states) == 0L) {
    states <- Filter(fits, names(site$layout$meshes))
  }
  meshes <- unique(lapply(states, function(state) unname(state_coordinates(site$layout, state))))
  if (length(vectors) == 0L || length(meshes) != 1L || !fits(states[1L])) {
    abort_crowding(
      site, "on something that does not run over the cells of one mesh",
      "Name a population vector, such as {.var n_z_t}, and give each mesh a call of its own in a vital rate."
    )
  }
  states[1L]
}

focal_state <- function(site) {
  state <- site$layout$kernels$start[site$kernel]
  if (is.null(site$layout$meshes[[state]])) {
    abort_crowding(
      site, "but starts from {.var {state}}, which has no size to compare",
      "Use {.fn sum}, with any weight as a vital rate."
    )
  }
  state
}

# One row of a value on a grid.
along_cells <- function(value, cells, site) {
  first <- as.vector(value)[seq_len(cells)]
  if (!identical(rep_len(first, length(value)), as.vector(value))) {
    abort_crowding(
      site, "on something that varies with the next size",
      "Sums for each next size are not built. Move what reads the next size out of the call."
    )
  }
  first
}

abort_crowding <- function(site, fault, hint) {
  start <- sprintf("%s calls `%s()`", if (is.null(site$place)) "The code" else "A vital rate", site$name)
  abort_ipm(c(paste0(start, " ", fault, "."), i = hint), class = "bad_crowding", .envir = parent.frame())
}
