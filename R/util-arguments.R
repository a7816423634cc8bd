# Checks of arguments. Each gives the value that it has checked, and refuses one that is missing.

required <- function(value) {
  if (missing(value)) {
    abort_ipm("{.arg {argument_name(value)}} is missing, and has no default.", class = "bad_argument")
  }
  value
}

# The name by which the user knows an `argument` that was handed down from function to function of this package.
argument_name <- function(argument, frame = parent.frame()) {
  name <- as.character(substitute(argument))
  force(frame)
  frames <- sys.frames()
  repeat {
    caller <- sys.parents()[Position(function(other) identical(other, frame), frames)]
    passed <- do.call(substitute, list(as.name(name), frame))
    is_ours <- isTRUE(caller > 0L) && identical(environment(sys.function(caller)), topenv())
    if (!is_ours || missing(passed) || !rlang::is_symbol(passed, names(formals(sys.function(caller))))) {
      return(name)
    }
    name <- as.character(passed)
    frame <- frames[[caller]]
  }
}

check_flag <- function(value, name) {
  if (!(is.logical(required(value)) || is.numeric(value)) || length(value) != 1L || is.na(value)) {
    abort_ipm("{.arg {name}} must be {.code TRUE} or {.code FALSE}.", class = "bad_argument")
  }
  value != 0
}

check_string <- function(value, name) {
  if (!is.character(required(value)) || length(value) != 1L || is.na(value) || !nzchar(value)) {
    abort_ipm("{.arg {name}} must be a single string.", class = "bad_argument")
  }
  value
}

check_strings <- function(values, name) {
  if (!is.character(required(values)) && !is.factor(values)) {
    abort_ipm("{.arg {name}} must be text, in quotes.", class = "bad_argument")
  }
  values
}

check_choice <- function(value, choices, name) {
  if (!is.character(required(value)) || length(value) != 1L || !value %in% choices) {
    abort_ipm(c("{.arg {name}} must be one of {.val {choices}}.", suggestion(value, choices)), class = "bad_argument")
  }
  value
}

is_number <- function(value) {
  is.numeric(value) && length(value) == 1L && !is.na(value)
}

check_count <- function(value, name, least = 1, most = .Machine$integer.max - 1) {
  if (!is_number(required(value)) || value < least || value > most || value != trunc(value)) {
    abort_ipm(
      "{.arg {name}} must be a whole number from {in_full(least)} to {in_full(most)}.",
      class = c(if (is_number(value) && value > most) "too_large", "bad_argument")
    )
  }
  as.integer(value)
}

check_share <- function(value, name) {
  if (!is_number(value) || value < 0 || value >= 1) {
    abort_ipm("{.arg {name}} must be a share: at least 0, and less than 1.", class = "bad_argument")
  }
  value
}

is_fully_named <- function(values) {
  length(values) == 0L || (!is.null(names(values)) && all(nzchar(names(values))))
}

check_named <- function(values, what) {
  if (!is.list(required(values)) || !is_fully_named(values)) {
    abort_ipm("{what} must be a list in which every element has a name.", class = "bad_argument")
  }
  values
}

check_distinct_names <- function(values, what) {
  if (anyDuplicated(names(values))) {
    repeated <- unique(names(values)[duplicated(names(values))])
    abort_ipm(c("{what} has {.var {repeated}} more than once.", i = "Define each name once."), class = "duplicate_name")
  }
  values
}

fit_classes <- c("ipmrs_vital_rates", "ipmrs_fit")

check_proto <- function(proto_ipm) {
  if (!inherits(required(proto_ipm), "proto_ipm")) {
    name <- argument_name(proto_ipm)
    abort_ipm(
      c(
        "{.arg {name}} must be a model begun with {.fn init_ipm}.",
        i = if (inherits(proto_ipm, "ipmr_ipm")) "A built model has its definition in {.code $proto_ipm}.",
        i = if (inherits(proto_ipm, fit_classes)) "{.fn as_proto_ipm} gives the model of a fit."
      ),
      class = "bad_argument"
    )
  }
  check_format(proto_ipm)
}

# A bullet for a message, if a candidate is close to `name`.
suggestion <- function(name, candidates) {
  close <- if (is.character(name)) nearest_name(name[1], candidates)
  if (!is.null(close)) c(i = paste0("Did you mean `", gsub("([{}])", "\\1\\1", close), "`?"))
}

warn_unused <- function(names, caller, known) {
  names <- names[nzchar(names)]
  if (length(names) > 0L) {
    warn_ipm(
      c("{.fn {caller}} has no argument {.arg {names}}, so it is ignored.", suggestion(names, known)),
      class = "unused_argument"
    )
  }
}

`%||%` <- function(value, default) if (is.null(value)) default else value

need_package <- function(package, purpose) {
  if (!has_package(package)) {
    abort_ipm(c("{purpose} needs the {.pkg {package}} package.", i = "Install it."), class = "missing_package")
  }
}

check_known_names <- function(names, known, what) {
  unknown <- setdiff(names, known)
  if (length(unknown) > 0L) {
    abort_ipm(
      c("The model has no {what} {.var {unknown[1]}}.", suggestion(unknown, known), i = "It has {.var {known}}."),
      class = "unknown_name"
    )
  }
}

abort_not_built <- function(object, caller) {
  name <- argument_name(object)
  abort_ipm(
    c(
      "{.fn {caller}} needs the result of {.fn make_ipm} as {.arg {name}}, not {.cls {class(object)[1]}}.",
      i = if (inherits(object, "proto_ipm")) "Build the model first.",
      i = if (inherits(object, fit_classes)) "Build the model of this fit: {.code make_ipm(as_proto_ipm(fit))}.",
      i = if (inherits(object, "ipmrs_equilibrium")) "The kernels at the equilibrium are in its {.code $ipm}."
    ),
    class = "bad_argument"
  )
}

check_tolerance <- function(tol) {
  if (!is_number(tol) || !is.finite(tol) || tol < 1e-10) {
    abort_ipm("{.arg tol} must be a number, and at least 1e-10.", class = "bad_argument")
  }
}

interval_tails <- function(level) {
  if (!is_number(level) || level <= 0 || level >= 1) {
    abort_ipm("{.arg level} must be a number between 0 and 1, such as 0.95.", class = "bad_argument")
  }
  (1 + c(-1, 1) * level) / 2
}

# The two ends, the lower first.
check_interval <- function(interval) {
  required(interval)
  if (!is.numeric(interval) || length(interval) != 2L || !all(is.finite(interval)) || interval[1L] == interval[2L]) {
    abort_ipm("{.arg interval} must be two different finite numbers.", class = "bad_argument")
  }
  sort(interval)
}

# ipmr's methods ignore any further argument, and scripts rely on that. One that is nearly right is a slip.
warn_misspelt <- function(names, caller, known) {
  for (name in names) {
    if (!name %in% c(known, "") && !is.null(nearest_name(name, known))) warn_unused(name, caller, known)
  }
}

# Arguments that were given, but that mean nothing in this `setting`.
warn_idle <- function(names, setting) {
  if (length(names) > 0L) {
    warn_ipm("{.arg {names}} {?has/have} no effect {setting}.", class = "unused_argument")
  }
}
