# Derivatives along a growth path: exact ones from the engine's reverse pass, and the flows that are differenced.

changed_flows <- function(path, proto = path$ipm$proto_ipm, spec = model_spec(proto, path$kind), side = NULL) {
  operators <- path$operators
  operators$kernels <- run_kernels(path, proto, spec)
  path_flows(path, operators, side)
}

# What `differentiate()` in analyses.rs gives, for visits that have been put in `slots`.
reverse_pass <- function(path, visits, slots, spec = model_spec(path$ipm$proto_ipm, path$kind), terms = NULL) {
  with_reopened(path, path$ipm$proto_ipm, spec, function(run) {
    compile_run(run)
    build_kernels(run)
    session_differentiate(run$session, visits, slots, path$v, path$w, terms)
  })
}

# Derivatives come from the model's definition, so that must give the kernels that the result holds.
is_reproduced <- function(path, totals) {
  isTRUE(all(abs(totals / as.vector(rowsum(path$weight, path$group)) - 1) < 1e-8))
}

check_reproduced <- function(path, totals) {
  if (!is_reproduced(path, totals)) {
    abort_ipm(
      c(
        "The model's definition no longer gives the kernels that this result holds.",
        i = "Build it again if you have changed either. Move any random draws out of the kernels, into the data.",
        i = "{.fn kernel_sensitivity} needs only the kernels."
      ),
      class = "not_reproducible"
    )
  }
}

# The derivatives of the log growth rate, with a row for each group of the path and a column for each row of `table`.
# A column is NA where the reverse pass cannot be trusted.
exact_gradient <- function(path, table) {
  groups <- max(path$group)
  gradient <- matrix(if (path$kind$rebuilds) NA_real_ else 0, groups, nrow(table))
  if (path$kind$rebuilds) {
    return(gradient)
  }
  visits <- path_visits(path)
  visits$slot <- path$group[visits$step]
  found <- reverse_pass(path, visits, groups)
  check_reproduced(path, found$totals)
  by_node <- matrix(found$gradient, groups, byrow = TRUE)
  aliases <- parameter_aliases(table$label)
  nodes <- match(parameter_keys(aliases$name, table$value[aliases$row]), parameter_keys(found$labels, found$values))
  for (alias in which(!is.na(nodes))) {
    gradient[, aliases$row[alias]] <- gradient[, aliases$row[alias]] + by_node[, nodes[alias]]
  }
  # A node that matches no parameter, or several, leaves in doubt all that it might have come from.
  is_doubtful <- tabulate(nodes, length(found$labels)) != 1L
  doubtful <- c(found$inexact, sub("(.)\\[.*", "\\1", found$labels[is_doubtful]))
  gradient[, aliases$row[is_within(aliases$name, doubtful)]] <- NA
  gradient[, !is.finite(colSums(gradient))] <- NA
  if (found$runs_r_code && !is_confirmed(path, table, gradient)) gradient * NA else gradient
}

# The element `p$q$a` of a nested list can also be reached as `q$a` and as `a`.
parameter_aliases <- function(labels, rows = seq_along(labels)) {
  is_nested <- grepl("$", labels, fixed = TRUE)
  inner <- if (any(is_nested)) parameter_aliases(sub("^[^$]*[$]", "", labels[is_nested]), rows[is_nested])
  list(name = c(labels, inner$name), row = c(rows, inner$row))
}

is_within <- function(labels, holders) {
  is_held <- labels %in% holders
  for (holder in holders) {
    is_held <- is_held | startsWith(labels, paste0(holder, "[")) | startsWith(labels, paste0(holder, "$"))
  }
  is_held
}

# R code can reach a parameter without naming it, as `get(paste0("b", i))` does. Moving them all at once shows it.
is_confirmed <- function(path, table, gradient) {
  rows <- which(!is.na(gradient[1L, ]))
  if (length(rows) == 0L) {
    return(TRUE)
  }
  values <- stats::setNames(table$value[rows], table$parameter[rows])
  direction <- ifelse(values == 0, 0.01, -values) * (1 + sin(seq_along(rows)) / 2)
  at <- function(step) changed_flows(path, with_parameters(path$ipm, values + step * direction, table))
  slope <- finite_slope(at, path_flows(path), 1)
  known <- gradient[, rows, drop = FALSE]
  isTRUE(all(abs(slope - known %*% direction) <= 1e-7 * abs(known) %*% abs(direction) + 1e-10))
}
