# Draws the values of `define_env_state()` with R's generator, some steps at a time.

# In ipmr an element of a drawn list replaces the constant of its name, so the next step starts from the last draw.
warn_redrawn_constants <- function(weather, proto) {
  constants <- names(environment_constants(proto))
  read <- NULL
  for (name in names(weather$first)) {
    read <- c(read, code_names(weather$exprs[name])$variables)
    drawn <- if (is.list(weather$first[[name]])) names(weather$first[[name]])
    redrawn <- drawn[drawn %in% constants & drawn %in% read]
    if (length(redrawn) > 0L) {
      return(warn_plainly(
        sprintf("The environment draws `%s`, and also reads it from `data_list`, anew at every step.", redrawn[1L]),
        c(
          "ipmr reads the last step's draw instead. For such a series, draw it beforehand and index it by `t`.",
          "Otherwise give the constant another name."
        ),
        class = "redrawn_constant"
      ))
    }
  }
}

# NULL for a model without an environment. Only the latest draws are kept, unless `keep_all`.
new_weather <- function(run, steps, keep_all) {
  exprs <- if (run$kind$rebuilds) environment_exprs(run$proto)
  if (length(exprs) == 0L) {
    return(NULL)
  }
  adopt_functions(run, setdiff(names_in(exprs), names(exprs)))
  weather <- list(exprs = exprs, main_env = run$main_env, steps = steps, keep_all = keep_all, drawn = 0L)
  weather$written <- names(written_environment(run$proto))
  list2env(c(weather, list(draws = list(), records = list())), parent = emptyenv())
}

# A list with the value of each expression, for each of up to `count` further steps.
draw_steps <- function(weather, count) {
  steps <- weather$drawn + seq_len(min(count, weather$steps - weather$drawn))
  draws <- evaluate_draws(weather$exprs, steps, weather$main_env)
  weather$first <- weather$first %||% draws[[1L]]
  weather$records[[length(weather$records) + 1L]] <- flatten_draws(draws, weather$first)
  weather$draws <- if (weather$keep_all) c(weather$draws, draws) else draws
  weather$drawn <- steps[length(steps)]
  draws
}

evaluate_draws <- function(exprs, steps, main_env) {
  check_memory(200 * length(exprs) * length(steps), "The environment of every step", "Lower {.arg iterations}.")
  env <- main_env
  draws <- vector("list", length(steps))
  last <- length(exprs)
  position <- 1L
  with_place(
    for (i in seq_along(steps)) {
      # No step may see the draws of the one before.
      env <- new.env(hash = FALSE, parent = main_env)
      env$t <- steps[i]
      values <- exprs
      for (position in seq_len(last)) {
        values[position] <- list(eval(exprs[[position]], env))
        if (!is.list(values[[position]])) {
          env[[names(exprs)[position]]] <- values[[position]]
        } else if (position < last) {
          bind_values(env, bound_values(values[position]))
        }
      }
      draws[[i]] <- values
    },
    place = paste0("`", names(exprs)[position], "` in the environment"),
    unknown = function() unknown_names(exprs, env)
  )
  draws
}

# The values of a draw by the names under which expressions see them, the last to be drawn first.
bound_values <- function(draw) {
  bound <- list()
  for (name in names(draw)) {
    bound <- c(if (is.list(draw[[name]]) && !is.null(names(draw[[name]]))) as.list(draw[[name]]), draw[name], bound)
  }
  bound
}

drawn_values <- function(weather, step) {
  if (!is.null(weather)) bound_values(weather$draws[[step - (weather$drawn - length(weather$draws))]])
}

# The plain values in a draw. As in ipmr, a factor gives its codes and a flag gives 0 or 1.
draw_scalars <- function(draw) {
  plain <- function(value) if (is.atomic(value)) unclass(value)
  unlist(rapply(draw, plain, how = "list"))
}

# The scalars of each draw, end to end. Those that the first draw lacks are left out.
flatten_draws <- function(draws, first) {
  template <- draw_scalars(first)
  values <- unlist(draws, use.names = FALSE)
  if (is.numeric(template) && is.numeric(values) && length(values) == length(template) * length(draws)) {
    return(values)
  }
  unlist(lapply(draws, function(draw) draw_scalars(draw)[seq_along(template)]), use.names = FALSE)
}

# A result's `env_seq`.
environment_record <- function(weather, sequence) {
  if (is.null(weather)) {
    return(sequence$labels)
  }
  names <- sub("^.*\\.", "", names(draw_scalars(weather$first)))
  values <- matrix(unlist(weather$records) %||% numeric(), weather$steps, length(names), byrow = TRUE)
  if (is.logical(values)) {
    values <- values + 0
  }
  columns <- stats::setNames(lapply(seq_along(names), function(column) values[, column]), names)
  if (!identical(names(weather$first), weather$written)) {
    counts <- vapply(weather$first, function(value) length(draw_scalars(list(value))), 0L)
    columns <- columns[order(rep(match(names(counts), weather$written), counts))]
  }
  columns$kernel_seq <- sequence$labels[seq_len(weather$steps)]
  list2DF(columns, weather$steps)
}
