# Carries warnings and messages back from a job's chunks.

# Warnings and messages are kept with the value, so that the user gets each once, wherever and whenever it arose.
with_kept_conditions <- function(code) {
  conditions <- list()
  keep <- function(condition) {
    if (!inherits(condition, "cliMessage")) {
      conditions <<- distinct_conditions(c(conditions, list(portable_condition(condition))))
      tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
    }
  }
  value <- withCallingHandlers(code, warning = keep, message = keep)
  list(value = value, conditions = conditions)
}

# A condition without its calls, which may hold whole models.
portable_condition <- function(condition) {
  classes <- class(condition)[!startsWith(class(condition), "rlang_")]
  structure(list(message = conditionMessage(condition), call = NULL), class = classes)
}

# One of each of our own classes, whose numbers differ from item to item, and of each text of any other.
distinct_conditions <- function(conditions) {
  key <- function(condition) if (startsWith(class(condition)[1L], "ipmrs_")) class(condition)[1L] else condition$message
  utils::head(conditions[!duplicated(lapply(conditions, key))], 20L)
}

repeat_conditions <- function(conditions) {
  for (condition in distinct_conditions(conditions)) {
    condition$message <- sub("\n?$", if (inherits(condition, "warning")) "" else "\n", condition$message)
    if (inherits(condition, "warning")) warning(condition) else message(condition)
  }
}
