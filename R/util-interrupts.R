# Lets Ctrl-C and `setTimeLimit()` stop any call. R raises a time limit once, as a plain error, wherever it happens to
# be. So every handler of all errors must let it pass, or the call would run on with no limit.

time_limit_messages <- c(
  "reached elapsed time limit", "reached CPU time limit",
  "reached session elapsed time limit", "reached session CPU time limit"
)

# Raises the time limit that is, or that caused, this condition. Only its text tells it from other errors, and S4
# dispatch puts words in front of that.
pass_time_limit <- function(condition) {
  if (!inherits(condition, "error")) {
    return(invisible())
  }
  pass_time_limit(condition[["parent"]])
  text <- condition[["message"]]
  if (is.character(text) && any(endsWith(text[1L], gettext(time_limit_messages, domain = "R")), na.rm = TRUE)) {
    stop(condition)
  }
}

# The value of `code`, or of `handler` if it fails. This takes the place of `tryCatch(error = )` and `try()`.
catch_error <- function(code, handler = function(error) NULL) {
  tryCatch(code, error = function(error) {
    pass_time_limit(error)
    handler(error)
  })
}

# This takes the place of `withCallingHandlers(error = )`, for a `handler` that raises a clearer error.
explain_error <- function(code, handler) {
  withCallingHandlers(code, error = function(error) {
    pass_time_limit(error)
    handler(error)
  })
}

# `requireNamespace()` would take a time limit for a missing package.
has_package <- function(package) {
  isNamespaceLoaded(package) || !is.null(catch_error(loadNamespace(package)))
}

# For loops whose passes are few but slow. R looks for an interrupt only once in a thousand evaluations, or when it
# sleeps, and at its time limits only at every sixth look.
check_interrupt <- function() {
  now <- proc.time()[[3L]]
  if (abs(now - last_interrupt_check$time) > 0.05) {
    last_interrupt_check$time <- now
    for (look in 1:6) Sys.sleep(0)
  }
}

last_interrupt_check <- list2env(list(time = 0), parent = emptyenv())
