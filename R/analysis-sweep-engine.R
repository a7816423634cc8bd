# Sweeps the dominant eigenvalue in the engine, which compiles the model once.
#
# Each swept vector or fit is marked with its place in a row, and the compiler reads a marked vector from that row. So
# it never knows the value, and cannot fold it. The value that the vector still holds is seen only by R, so the sweep is
# declined if R is asked anything about a marked object.

# A matrix of `values` with a column for each parameter set, and the `reasons` of the rows that have none. A row that
# has neither is left to R. NULL if every row is.
engine_sweep <- function(sweep, rows) {
  marked <- mark_swept(sweep)
  run <- new_run(marked$proto, model_kind(marked$proto), globalenv())
  on.exit(close_session(run$session))
  values <- matrix(marked$base, length(marked$base), nrow(rows))
  for (name in sweep$numbers) {
    values[marked$positions[[name]], ] <- rep(as.double(rows[[name]]), each = length(marked$positions[[name]]))
  }
  output <- catch_error(without_build_warnings(run_sweep(run, values)))
  if (!is.null(output)) {
    # The engine computes both branches of an `if`, so a bad index may be one that R never reaches.
    is_sure <- output$classes != "bad_index"
    list(
      values = matrix(output$values, nrow(rows), byrow = TRUE),
      reasons = replace(rep(NA_character_, nrow(rows)), output$failed[is_sure], output$messages[is_sure])
    )
  }
}

run_sweep <- function(run, values) {
  open_run(run)
  compile_run(run, answer = answer_swept_questions)
  decline_unless(resume(run$session, "sweep", values)$is_safe)
  input <- NULL
  repeat {
    check_interrupt()
    output <- resume(run$session, "advance_sweep", input)
    if (!is.null(output$values)) {
      check_inlined(run)
      return(output)
    }
    input <- list(answer = if (!is.null(output$call)) answer_call(run, output$call, 0L))
  }
}

# The marked `proto`, the `base` row that it holds, and the `positions` in a row that each column sets.
mark_swept <- function(sweep) {
  places <- attr(sweep$table, "places")
  lists <- parameter_lists(sweep$proto)
  rows <- parameter_rows(sweep$numbers, sweep$table)
  base <- numeric()
  positions <- integer(length(places$row))
  for (place in which(places$row %in% unlist(rows))) {
    holders <- places$holders[[place]]
    object <- Reduce(.subset2, places$path[[place]], lists[[holders[1L]]])
    numbers <- if (is.numeric(object)) as.double(object) else coefficient_access(object)$get(object)
    is_held <- is.numeric(object) | !is.na(numbers)
    if (!is_swept(object)) {
      attr(object, "ipmrs_swept") <- length(base)
      base <- c(base, numbers[is_held])
      lists[holders] <- list(replace_at(lists[[holders[1L]]], places$path[[place]], object))
    }
    positions[place] <- attr(object, "ipmrs_swept") + cumsum(is_held)[places$element[place]]
  }
  list(
    proto = with_parameter_lists(sweep$proto, lists), base = unname(base),
    positions = stats::setNames(lapply(rows, function(own) positions[places$row %in% own]), sweep$numbers)
  )
}

replace_at <- function(holder, path, value) {
  holder[[path[1L]]] <- if (length(path) == 1L) value else replace_at(holder[[path[1L]]], path[-1L], value)
  holder
}

is_swept <- function(object) {
  !is.null(attr(object, "ipmrs_swept"))
}

answer_swept_questions <- function(questions, run) {
  Map(function(question, answer) {
    if (!rlang::is_call(question, ".prediction_plan") || !is_swept(question[[2L]])) {
      decline_unless(!reads_swept(question))
      return(answer)
    }
    decline_unless(!reads_swept(as.list(question)[-2L]))
    list(swept_prediction(answer[[1L]], question[[2L]], eval(question[[5L]], baseenv())))
  }, questions, answer_questions(questions, run))
}

reads_swept <- function(code) {
  if (is_about_residuals(code)) {
    return(FALSE)
  }
  parts <- if (is.call(code)) as.list(unclass(code)) else if (is.list(code)) unclass(code)
  is_swept(code) || any(vapply(parts, reads_swept, NA))
}

# These fits store their residuals, which stay as they are when a coefficient is set.
is_about_residuals <- function(code) {
  is.call(code) && length(code) == 2L && rlang::is_symbol(code[[1L]], c("sigma", "resid", "residuals")) &&
    inherits(code[[2L]], c("lm", "merMod"))
}

swept_prediction <- function(plan, fit, arguments) {
  coefficients <- coefficient_access(fit)$get(fit)
  decline_unless(identical(unname(plan$coefficients), as.double(coefficients[!is.na(coefficients)])))
  # glmmTMB estimates its random effects again, given the new coefficients.
  decline_unless(!inherits(fit, "glmmTMB") || !is.null(arguments[["re.form"]]))
  attr(plan$coefficients, "ipmrs_swept") <- attr(fit, "ipmrs_swept")
  if (!is.null(plan$design)) {
    plan$design <- finite_design(plan$design)
  }
  plan
}

# An infinite prediction is held in the offset, where it would not follow the sign of a coefficient.
finite_design <- function(design) {
  force(design)
  function(...) {
    columns <- design(...)
    decline_unless(all(is.finite(columns)))
    columns
  }
}
