# Describes a simulation to the engine: the model, and what `simulate()` adds to it.

simulation_spec <- function(proto, kind, job) {
  spec <- model_spec(proto, kind)
  layout <- engine_layout(spec)
  if (!isTRUE(job$follows_all_sets)) {
    check_sets_apart(proto, layout, "A simulation", code_names(c(job$add$exprs, job$record$exprs))$variables)
  }
  parameters <- c(unlist(lapply(spec$kernels, `[[`, "data"), recursive = FALSE), spec$shared)
  exprs <- if (kind$rebuilds) environment_exprs(proto)
  if (!is.null(job$environment)) {
    written <- read_schedule(job$environment, job$steps)
    schedule <- with_whole_objects(written, proto)
    spec$shared <- c(list(.schedule = schedule$source), spec$shared)
    spec$overridden <- schedule$names
    spec$rebuilds <- TRUE
    exprs <- with_schedule(exprs, schedule)
  }
  added <- added_states(names(job$add$exprs), layout)
  # In a kernel the engine supplies the weights of uneven cells. Here nothing else would.
  widths <- lapply(uneven_meshes(layout), `[[`, "widths")
  names(widths) <- sprintf("d_%s", names(widths))
  extras <- Map(
    function(expr, length) {
      list(expr = replace_variables(expr, widths), length = length, variables = code_names(list(expr))$variables)
    },
    c(job$add$exprs, job$record$exprs), c(as.list(layout$states$cells[added]), vector("list", length(job$record$exprs)))
  )
  spec$simulated <- list(
    environment = exprs, extras = extras, data = c(parameters, job$add$variables, job$record$variables),
    added_states = added, recorded_names = setdiff(code_names(job$record$exprs)$variables, names(widths)),
    sets_objects = !is.null(job$environment) && any(is_part(written$names))
  )
  if (job$demographic) with_life_cycle(spec, proto, layout) else spec
}

added_states <- function(names, layout) {
  known <- paste0("n_", layout$states$name)
  check_known_names(names, known, "population vector")
  match(names, known)
}

with_life_cycle <- function(spec, proto, layout) {
  spec$simulated$life_cycle <- with_habits(life_cycle(proto, "`demographic = TRUE`", layout), proto, layout)
  with_named_rates(spec, spec$simulated$life_cycle$named)
}

# The `environment` argument becomes one more expression of the model's environment: `expr`, which reads the `source`
# under the name `.schedule`, and gives values with these `names`.
read_schedule <- function(environment, steps) {
  if (is.function(environment)) {
    return(function_schedule(remembering(environment)))
  }
  table <- if (is.matrix(environment) || is.list(environment)) as.data.frame(environment, optional = TRUE)
  if (length(table) == 0L || !is_fully_named(table)) {
    abort_ipm("{.arg environment} must be a data frame with named columns, or a function.", class = "bad_environment")
  }
  if (nrow(table) < steps) {
    abort_ipm(
      c(
        "{.arg environment} has {nrow(table)} row{?s}, but {.arg iterations} is {steps}.",
        i = "Give a row for each step."
      ),
      class = "bad_environment"
    )
  }
  columns <- lapply(names(table), function(name) {
    column <- call("[[", quote(.schedule), name)
    pick <- if (is.list(table[[name]])) "[[" else "["
    if (length(dim(table[[name]])) == 2L) bquote(.(column)[t, ]) else call(pick, column, quote(t))
  })
  list(
    source = as.list(table), expr = as.call(c(quote(list), stats::setNames(columns, names(table)))),
    names = names(table)
  )
}

function_schedule <- function(source) {
  list(source = source, expr = quote(.schedule(t)), names = names(source(1L)))
}

# Whether a name is that of an element of a vector or a list, or of a coefficient of a fit.
is_part <- function(names) {
  grepl("[[$]", names)
}

# The columns of a table that set parts, if the parameter vector may carry them. The model's own environment could read
# them, and would be drawn from another stream.
scheduled_parts <- function(proto, kind, job) {
  is_table <- !is.null(job$environment) && !is.function(job$environment)
  if (!is_table || (kind$rebuilds && length(environment_exprs(proto)) > 0L)) {
    return(NULL)
  }
  columns <- read_schedule(job$environment, job$steps)$source
  parts <- columns[is_part(names(columns))]
  is_plain <- function(column) is.numeric(column) && is.null(dim(column)) && all(is.finite(column[seq_len(job$steps)]))
  pieces <- unlist(strsplit(as.character(names(parts)), "[][$]"))
  if (all(vapply(parts, is_plain, NA)) && !any(names(columns) %in% pieces)) lapply(parts, `[`, seq_len(job$steps))
}

# A model whose free parameters are these `parts`, with the values of the first step.
scheduled_spec <- function(proto, kind, job, parts) {
  table <- model_parameters(proto, names(parts))
  proto <- with_parameters(proto, vapply(parts, function(column) as.double(column[[1L]]), 0), table)
  rows <- parameter_rows(names(parts), table)
  spec <- with_parameter_vector(simulation_spec(proto, kind, job), proto, table, unlist(rows), unlist(rows))
  columns <- rep(seq_along(parts), lengths(rows))[match(spec$parameters$rows[spec$parameters$free], unlist(rows))]
  spec$simulated$schedule <- do.call(rbind, lapply(unname(parts[columns]), as.double))
  spec$parameters$values[spec$parameters$free] <- spec$simulated$schedule[, 1L]
  replace(spec, "rebuilds", TRUE)
}

# Otherwise a part is set by giving the model the whole object anew.
with_whole_objects <- function(schedule, proto) {
  parts <- schedule$names[is_part(schedule$names)]
  if (length(parts) == 0L) {
    return(schedule)
  }
  table <- model_parameters(proto)
  held <- function(values) do.call(c, lapply(parameter_lists(with_parameters(proto, values, table)), with_leaves))
  ends <- lapply(0:1, function(value) held(stats::setNames(rep(value, length(parts)), parts)))
  changed <- unique(names(ends[[1L]])[!mapply(identical, ends[[1L]], ends[[2L]])])
  changed <- settable_objects(changed, ends[[1L]], c(parameter_owners(parts), names_used(proto)))
  function_schedule(function(t) {
    values <- eval(schedule$expr, list(.schedule = schedule$source, t = t), baseenv())
    if (!all(vapply(values[parts], is_number, NA))) {
      abort_ipm("{.arg environment} must give one number for each of {.var {parts}}.", class = "bad_environment")
    }
    objects <- held(unlist(lapply(values[parts], unname)))[changed]
    check_distinct_names(c(values[setdiff(names(values), parts)], objects), "`environment`")
  })
}

# The environment has one value for a name, so a name that stands for different objects cannot be set.
settable_objects <- function(changed, held, needed) {
  is_single <- vapply(changed, function(name) all(vapply(held[names(held) == name], identical, NA, held[[name]])), NA)
  ambiguous <- intersect(changed[!is_single], needed)
  if (length(ambiguous) > 0L) {
    abort_ipm(
      c("{.arg environment} cannot set {.var {ambiguous}}, which is not one object.", i = "Give each its own name."),
      class = "bad_environment"
    )
  }
  changed[is_single]
}

warn_overridden <- function(swept, job) {
  if (is.null(job$environment) || length(swept) == 0L) {
    return()
  }
  scheduled <- with_own_stream(read_schedule(job$environment, job$steps)$names)
  lost <- swept[swept %in% scheduled | parameter_owners(swept) %in% scheduled]
  if (length(lost) > 0L) {
    warn_ipm(
      c(
        "{.arg environment} sets {.var {lost}} at every step, so the values that the rows give are not used.",
        i = "To vary both, write the rate with two parameters, such as a mean and a yearly deviation."
      ),
      class = "overridden"
    )
  }
}

remembering <- function(next_values) {
  previous <- NULL
  function(t) {
    previous <<- as.list(next_values(t, if (t > 1L) previous))
    if (length(previous) == 0L || !is_fully_named(previous)) {
      abort_ipm("The function in {.arg environment} must give a named list.", class = "bad_environment")
    }
    previous
  }
}

# The schedule comes first, so that the model's own expressions can read it, and again last, so that its values win.
with_schedule <- function(exprs, schedule) {
  for (name in intersect(names(exprs), schedule$names)) {
    exprs[[name]] <- call("[[", quote(.scheduled), name)
  }
  c(list(.scheduled = schedule$expr), exprs, if (length(exprs) > 0L) list(.again = quote(.scheduled)))
}

# A name that sets nothing is probably misspelt. A function may also keep values only to remember them.
check_schedule <- function(spec, first_draw, is_function) {
  # The compiler takes `byr` for `b1` only where there is a `b1`.
  spec$shared <- c(spec$shared, as.list(stats::setNames(nm = spec$overridden)))
  reads <- model_reads(spec = spec)
  rates <- unique(c(reads$name[reads$kind == "rate"], unlist(lapply(spec$kernels, function(own) names(own$rates)))))
  extras <- lapply(spec$simulated$extras, `[[`, "expr")
  known <- c(
    reads$name[!reads$kind %in% c("function", "index")], names(spec$simulated$data),
    code_names(c(spec$simulated$environment, extras))$variables
  )
  own <- names(bound_values(first_draw[!names(first_draw) %in% c(".scheduled", ".again")]))
  unknown <- setdiff(spec$overridden, setdiff(c(known, own), rates))
  if (length(unknown) > 0L) {
    indexed <- unique(reads$name[reads$written %in% setdiff(unknown, rates) & reads$kind != "index"])
    signal <- if (is_function && length(unknown) < length(spec$overridden)) warn_ipm else abort_ipm
    signal(
      c(
        "{.arg environment} sets {.var {unknown}}, which {?is not a parameter/are not parameters} of the model.",
        i = if (any(unknown %in% rates)) "Set the parameters of a vital rate, not the rate itself.",
        i = if (length(indexed) > 0L) "Give each parameter set its own column: {.var {indexed}}.",
        suggestion(setdiff(unknown, rates), known)
      ),
      class = "unknown_parameter"
    )
  }
}

# A fixed `sequence` of positions, or the cumulative chances of a `markov` chain, or neither for equal chances.
simulated_sequence <- function(kernel_seq, levels, steps, kind) {
  if (is_unset(kernel_seq)) {
    if (!kind$is_stochastic && length(levels) > 1L) {
      inform_plainly("There is no `kernel_seq`, so the parameter sets are equally likely years.", "drawn_sequence")
    }
  } else if (identical(levels, "")) {
    abort_ipm("The model has no parameter sets for {.arg kernel_seq} to choose.", class = "bad_sequence")
  } else if (is_markov(kernel_seq)) {
    return(list(markov = markov_bounds(markov_matrix(kernel_seq, levels))))
  } else if (!identical(kernel_seq, "internal")) {
    return(list(sequence = choose_sequence(kernel_seq, levels, steps)$positions))
  }
  list()
}
