# The version of the layout in which objects are saved.

# Objects that ipmr saved have no version, and the layout of version 1.
format_version <- 1L

check_format <- function(object) {
  if (any(attr(object, "ipmrs_format") > format_version)) {
    abort_ipm(c("This object was saved by a newer version of ipmrs.", i = "Update ipmrs."), class = "newer_format")
  }
  object
}
