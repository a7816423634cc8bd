# Evaluates in R what a simulation adds or records, where the engine cannot.

# What R code sees at one moment of a replicate. After the last step, the environment is NA.
moment_values <- function(run, need, draws) {
  layout <- run$layout
  states <- unname(split(need$population, rep(seq_along(layout$states$cells), layout$states$cells)))
  names <- c(layout$states$name, unlist(layout$populations))
  drawn <- if (length(draws) > 0L) bound_values(draws[[min(need$step, length(draws))]])
  if (need$step > length(draws)) {
    drawn <- lapply(drawn, function(value) if (is.atomic(value)) value[rep(NA_integer_, length(value))] else value)
  }
  c(drawn, list(t = need$time), stats::setNames(rep_len(states, length(names)), paste0("n_", names, "_t")))
}

# It must give one number or `count` of them. A record that has no `count` yet may give any number.
evaluate_extra <- function(run, need, draws, count) {
  simulated <- run$spec$simulated
  extra <- simulated$extras[[need$extra]]
  is_added <- need$extra <= length(simulated$added_states)
  place <- paste0("`", names(simulated$extras)[need$extra], "` in `", if (is_added) "add" else "record", "`")
  run$step_values <- function(step) moment_values(run, replace(need, "time", need$step), draws)
  read <- if (!is_added) intersect(extra$variables, names(run$outline$readings))
  values <- c(moment_values(run, need, draws), lapply(stats::setNames(nm = read), kernel_reading, run, need, place))
  env <- bind_values(new.env(parent = extras_environment(run)), values)
  env$.site <- evaluation_site(run)
  value <- with_place(eval(extra$expr, env), place, unknown = function() unknown_names(list(extra$expr), env))
  count <- count %||% max(length(value), 1L)
  fits <- length(value) == count || if (is_added) length(value) == 1L else length(value) > 0L && all(is.na(value))
  if (!(is.numeric(value) || is.logical(value)) || !fits) {
    wanted <- if (!is_added) "one number, or a vector of the same length at every step" else "one number"
    abort_ipm(
      c(
        "{place} must give {wanted}{if (is_added && count > 1L) ', or one for each cell'}.",
        i = "It gives {length(value)} value{?s} of type {typeof(value)}."
      ),
      class = "wrong_length"
    )
  }
  rep_len(as.double(value), count)
}

extras_environment <- function(run) {
  if (is.null(run$extras_env)) {
    points <- do.call(c, c(list(list()), lapply(names(run$layout$meshes), state_coordinates, layout = run$layout)))
    meshes <- stats::setNames(rep(points, 3L), paste0(names(points), rep(c("", "_1", "_2"), each = length(points))))
    data <- run$spec$simulated$data
    run$extras_env <- bind_values(new.env(parent = run$main_env), c(meshes, data))
  }
  run$extras_env
}

# The value of a name in the kernels of the coming step. They keep it, so the step uses the same random draws.
kernel_reading <- function(name, run, need, place) {
  by_level <- run$outline$readings[[name]]
  kernel_of <- function(holder) run$layout$kernels$name[holder$kernel]
  read <- function(holder) {
    env <- kernel_environment(run, holder$kernel, if (run$spec$rebuilds) need$step else 1L)
    term <- sprintf("`%s` in kernel `%s`", holder$name, kernel_of(holder))
    value <- with_place(get(holder$name, env), term, unknown = function() {
      unknown_names(kernel_bindings(run, holder$kernel)$code[holder$name], env)
    })
    along_one_axis(value, holder$grid, paste(place, "reads", term))
  }
  if (is.null(need$level)) {
    # No step follows the last, so only what is the same in any set and any environment is known.
    values <- catch_error(unique(suppressWarnings(lapply(unique(do.call(c, by_level)), read))))
    is_known <- length(values) == 1L || (length(values) > 1L && is_kernel_parameter(run, name))
    return(if (is_known) values[[1L]] else NA_real_)
  }
  holders <- by_level[[need$level]]
  values <- lapply(holders, read)
  is_same <- function(a, b) {
    is_plain <- is.numeric(a) && is.numeric(b) && 1L %in% c(length(a), length(b))
    isTRUE(if (is_plain) all(a == b | is.na(a) & is.na(b)) else all.equal(a, b, tolerance = 1e-12))
  }
  other <- Position(function(value) !is_same(values[[1L]], value), values)
  if (!is.na(other)) {
    signal_ambiguous_name(run, name, place, vapply(holders[c(1L, other)], kernel_of, ""), holders[[1L]]$name)
  }
  values[[1L]]
}

is_kernel_parameter <- function(run, name) {
  any(vapply(run$spec$kernels, function(kernel) name %in% names(kernel$data), NA))
}

# A parameter is read from the first kernel that has it, with one warning. A vital rate is refused.
signal_ambiguous_name <- function(run, name, place, kernels, own_name) {
  problem <- "{place} reads {.var {name}}, which differs between the kernels {.var {kernels}}."
  advice <- c(i = "Say which is meant, with the backticks: `{kernels[1]}:{own_name}`.")
  if (!is_kernel_parameter(run, name)) {
    abort_ipm(c(problem, advice), class = "ambiguous_name")
  }
  if (!name %in% run$ambiguous_names) {
    run$ambiguous_names <- c(run$ambiguous_names, name)
    warn_ipm(c(paste(problem, "The one in {.var {kernels[1]}} is used."), advice), class = "ambiguous_name")
  }
}

# A rate has a value in each cell of its kernel's grid, and a record wants one for each mesh point.
along_one_axis <- function(value, grid, what) {
  if (!is.atomic(value) || length(value) != prod(grid) || length(value) == 1L) {
    return(value)
  }
  value <- as.vector(value)
  sources <- value[seq_len(grid[2L])]
  targets <- value[seq(1L, by = grid[2L], length.out = grid[1L])]
  if (identical(value, rep(sources, grid[1L]))) {
    return(sources)
  }
  if (!identical(value, rep(targets, each = grid[2L]))) {
    abort_ipm(
      c(
        "{what}, which varies with both the size now and the next size.",
        i = "Records read only rates of one size. Name the part that you need, such as the mean, as a rate of its own."
      ),
      class = "wrong_length"
    )
  }
  targets
}
