# Tells one job from another, so that a checkpoint is resumed only by its own.

# A hash of what a job holds and of the variables that its functions read. It is the same in every R session.
fingerprint <- function(job) {
  stable_hash(list(plain_content(job), plain_content(job_needs(job)$read)))
}

stable_hash <- function(content) {
  # Version 2 writes every vector in full, and its first 14 bytes name the version of R.
  bytes <- serialize(content, NULL, version = 2L)
  bytes[seq_len(14L)] <- as.raw(0L)
  checksum(bytes)
}

# MD5, since rlang's hash differs between its versions. Before R 4.5, only a file has one.
checksum <- function(bytes) {
  path <- tempfile()
  on.exit(unlink(path))
  writeBin(bytes, path)
  unname(tools::md5sum(path))
}

# A model holds its census many times over, so a long vector is hashed at once.
plain_vector <- function(values) {
  if (length(values) > 100L) stable_hash(values) else values
}

# An object without its environments, byte code and source references, which differ between sessions.
plain_content <- function(object) {
  if (is.function(object) || is.language(object)) {
    return(deparse(if (is.call(object)) unclass(object) else object, control = c("niceNames", "digits17")))
  }
  content <- if (is.list(object)) {
    lapply(unname(unclass(object)), plain_content)
  } else if (is.atomic(object)) {
    plain_vector(c(unname(unclass(object))))
  }
  # These fits keep their estimates in an environment.
  estimates <- if (inherits(object, "nls")) stats::coef(object)
  attached <- attributes(object)
  list(content, estimates, lapply(attached[order(as.character(names(attached)), method = "radix")], plain_attribute))
}

plain_attribute <- function(value) {
  if (is.atomic(value) && is.null(attributes(value))) plain_vector(c(value)) else plain_content(value)
}
