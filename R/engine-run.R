# Takes an open run through its steps. Every call that may draw random numbers is made here, in ipmr's order.

run_model <- function(run, settings, kernel_seq = settings$kernel_seq) {
  if (settings$keep_envs) {
    run$scopes <- new.env(parent = emptyenv())
  }
  if (!is.null(settings$steps)) {
    check_run_size(run, settings)
  }
  starts <- draw_starts(run, is_used = !is.null(settings$steps))
  kernels <- if (!run$kind$rebuilds) {
    with_recorded_draws(run, settings$random_seed, {
      compile_run(run)
      build_kernels(run)
    })
  }
  if (is.null(settings$steps)) {
    return(list(kernels = kernels))
  }
  # A recorded start no longer serves if the mesh has changed, or if it was empty and so could not be scaled.
  if (identical(lengths(settings$starts), lengths(starts)) && !anyNA(settings$starts, recursive = TRUE)) {
    starts <- settings$starts
  }
  sequence <- if (run$kind$is_stochastic) choose_sequence(kernel_seq, run$layout$levels, settings$steps)
  if (run$kind$rebuilds) {
    return(with_recorded_draws(run, settings$random_seed, take_steps(run, settings, starts, sequence)))
  }
  replace(take_steps(run, settings, starts, sequence), "kernels", list(kernels))
}

build_kernels <- function(run, draws = NULL, population = NULL, step = 0L) {
  answer <- NULL
  repeat {
    output <- session_build(run$session, draws, population, answer)
    if (is.null(output$call)) {
      check_inlined(run)
      add_warnings(run, output$warnings)
      return(output$kernels)
    }
    answer <- answer_call(run, output$call, step)
  }
}

check_run_size <- function(run, settings) {
  layout <- run$layout
  vectors <- 8 * (settings$steps + 1) * (sum(layout$states$cells) + 1) * length(layout$populations)
  check_memory(vectors, "The population at every step", "Lower {.arg iterations}, or use {.fn simulate}.")
  if (settings$keep_kernels || (settings$keep_envs && run$kind$rebuilds)) {
    kernels <- settings$steps * sum(32 * (layout$kernels$rows + layout$kernels$cols) + 2000)
    check_memory(
      vectors + kernels, "The kernels of every step",
      "Lower {.arg iterations}, or set {.arg return_sub_kernels} and {.arg return_all_envs} to {.code FALSE}."
    )
  }
}

take_steps <- function(run, settings, starts, sequence) {
  rates_in_a_row <- !run$kind$is_stochastic || run$kind$is_density_dependent
  history <- session_history(run$session, settings$steps, length(run$layout$populations), rates_in_a_row)
  series <- new_environment_draws(run, settings$steps, settings$keep_envs)
  run$step_values <- function(step) {
    c(list(t = step), drawn_values(series, step), population_values(run, history, step))
  }
  draws <- if (!is.null(series)) draw_steps(series, 1L)
  if (run$kind$rebuilds) {
    warn_redrawn_constants(series, run$proto)
    compile_run(run, draws[[1L]])
  }
  if (any(vapply(starts, sum, 0) == 0)) {
    warn_ipm(
      c("The starting population is all zero, so its growth in each step is NaN.", i = "See {.fn define_pop_state}."),
      class = "empty_pop_state"
    )
  }
  session_start(
    run$session, starts, settings$steps, settings$direction, settings$normalise, settings$keep_kernels,
    sequence$positions
  )
  progress <- new_progress(settings$steps, "Projecting")
  kernels <- list()
  answer <- NULL
  repeat {
    output <- session_advance(run$session, history, draws, answer)
    add_warnings(run, output$warnings)
    kernels[[length(kernels) + 1L]] <- output$kernels
    if (output$status == "done") {
      break
    }
    progress(output$step)
    answer <- if (output$status == "call") answer_call(run, output$call, output$step + 1L)
    # A kernel that may draw random numbers must do so between one step's environment and the next.
    draws <- if (output$status == "environment") draw_steps(series, if (run$is_impure) 1L else 1000L)
  }
  check_inlined(run)
  list(history = history, kernels = unlist(kernels, recursive = FALSE), env_seq = environment_record(series, sequence))
}

# `n_z_t` and its kin, as a step begins.
population_values <- function(run, history, step) {
  if (run$kind$is_density_dependent) {
    values <- lapply(history, function(population) lapply(population$states, function(matrix) matrix[, step]))
    stats::setNames(unlist(values, recursive = FALSE), paste0("n_", unlist(run$layout$populations), "_t"))
  }
}
