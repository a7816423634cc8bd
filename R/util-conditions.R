# Every condition has a specific class in front of `ipmrs_error`, `ipmrs_warning` or `ipmrs_message`.
# Messages are cli templates, so users' text must come in through `{}`, never by pasting.

abort_ipm <- function(message, class, ..., call = NULL, .envir = parent.frame()) {
  cli::cli_abort(message, class = c(paste0("ipmrs_", class), "ipmrs_error"), ..., call = call, .envir = .envir)
}

warn_ipm <- function(message, class, ..., .envir = parent.frame()) {
  cli::cli_warn(message, class = c(paste0("ipmrs_", class), "ipmrs_warning"), ..., .envir = .envir)
}

inform_ipm <- function(message, class, ..., .envir = parent.frame()) {
  cli::cli_inform(message, class = c(paste0("ipmrs_", class), "ipmrs_message"), ..., .envir = .envir)
}

# cli takes milliseconds to format a message, which is longer than a small model takes. So the warnings and messages
# that may come at every pass of a loop are plain text.
plain_condition <- function(text, hints, class, kind, ...) {
  message <- paste(c(text, if (length(hints) > 0L) paste("i", hints)), collapse = "\n")
  structure(list(message = message, call = NULL, ...), class = c(paste0("ipmrs_", c(class, kind)), kind, "condition"))
}

warn_plainly <- function(text, hints, class, ...) {
  warning(plain_condition(text, hints, class, "warning", ...))
}

inform_plainly <- function(text, class) {
  message(plain_condition(paste0(text, "\n"), NULL, class, "message"))
}

# The user saw the model's warnings when they built it.
without_build_warnings <- function(code) {
  withCallingHandlers(code, ipmrs_warning = function(warning) invokeRestart("muffleWarning"))
}

# `what` begins the sentence, and `instead` says what to do.
abort_not_built_for <- function(what, feature, instead) {
  abort_ipm(c("{what} is not built for a model with {feature}.", i = instead), class = "not_built")
}
