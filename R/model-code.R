# Reads and rewrites a model's expressions, as syntax trees.

# Every expression of a model, as one call.
model_code <- function(proto) {
  as.call(c(quote(list), unlist(unname(kernel_exprs(proto))), environment_exprs(proto)))
}
