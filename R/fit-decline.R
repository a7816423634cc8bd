# Gives up on a faster way of doing something, where a slower one is always right.

# Nobody sees this condition, so it skips the cost of cli.
decline_unless <- function(is_sure) {
  if (!isTRUE(is_sure)) {
    stop(errorCondition("This cannot be compiled.", class = "ipmrs_declined"))
  }
}

# For a call into a user's fit or another package, which may rightly fail. Any other error is a fault of this package.
or_decline <- function(code) {
  catch_error(code, function(error) decline_unless(FALSE))
}

# The value of `code`, or NULL. A formula may be nested more deeply than R's stack lets us follow.
unless_declined <- function(code) {
  tryCatch(code, ipmrs_declined = function(error) NULL, stackOverflowError = function(error) NULL)
}
