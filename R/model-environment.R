# What `define_env_state()` gave a model.

# In the order in which they were written.
written_environment <- function(proto) {
  lapply(shared_value(proto, "env_state")$env_quos, without_quosures)
}

# In the order in which they are drawn: as written, except that each comes after those that it reads.
environment_exprs <- function(proto) {
  exprs <- written_environment(proto)
  if (length(exprs) < 2L) {
    return(exprs)
  }
  begun <- done <- NULL
  visit <- function(name) {
    if (!name %in% begun) {
      begun <<- c(begun, name)
      lapply(intersect(code_names(exprs[name])$variables, names(exprs)), visit)
      done <<- c(done, name)
    }
  }
  lapply(names(exprs), visit)
  exprs[done]
}

environment_constants <- function(proto) {
  shared_value(proto, "env_state")$constants
}
