# One function for each fact that the compiler gives about a compiled model. The other side is src/rust/src/facts.rs.

# For each built sub-kernel that knows it, the chance of breeding in each of its columns.
session_breeding <- function(session) {
  resume(session, "breeding")$chances
}
