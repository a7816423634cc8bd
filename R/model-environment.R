# What `define_env_state()` gave a model.

# In the order in which they are drawn: as written, except that each comes after those that it reads.
environment_exprs <- function(proto) {
  exprs <- lapply(shared_value(proto, "env_state")$env_quos, without_quosures)
  reads_later <- function(i) any(all.vars(exprs[[i]]) %in% names(exprs)[-seq_len(i)])
  if (length(exprs) < 2L || !any(vapply(seq_along(exprs), reads_later, NA))) {
    return(exprs)
  }
  begun <- done <- NULL
  visit <- function(name) {
    if (!name %in% begun) {
      begun <<- c(begun, name)
      lapply(intersect(variables_read(exprs[[name]]), names(exprs)), visit)
      done <<- c(done, name)
    }
  }
  lapply(names(exprs), visit)
  exprs[done]
}

environment_constants <- function(proto) {
  shared_value(proto, "env_state")$constants
}
