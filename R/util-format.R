# The version of the layout in which objects are saved.

# Objects that ipmr saved have no version, and the layout of version 1. Version 2 gives a built model the attribute
# `run`, which `migrated_run()` supplies for older ones.
format_version <- 2L

check_format <- function(object) {
  if (any(attr(object, "ipmrs_format") > format_version)) {
    abort_ipm(c("This object was saved by a newer version of ipmrs.", i = "Update ipmrs."), class = "newer_format")
  }
  object
}
