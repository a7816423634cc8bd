# Derivatives along a growth path: exact ones from the engine's reverse pass, and the flows that are differenced.

changed_flows <- function(path, proto = path$ipm$proto_ipm, spec = model_spec(proto, path$kind), side = NULL) {
  operators <- path$operators
  operators$kernels <- run_kernels(path, proto, spec)
  path_flows(path, operators, side)
}

# What `session_differentiate()` gives, for visits that have been put in `slots`. The positions of the gradient have
# `labels`, and `inexact` has some of those. They are rows of the parameter table, or else the names in `spec$shared`.
reverse_pass <- function(path, visits, slots, spec = model_spec(path$ipm$proto_ipm, path$kind), terms = NULL) {
  spec <- if (is.null(spec$parameters)) with_shared_vector(spec) else spec
  found <- with_reopened(path, path$ipm$proto_ipm, spec, function(run) {
    compile_run(run)
    build_kernels(run)
    session_differentiate(run$session, visits, slots, path$v, path$w, terms)
  })
  found$labels <- spec$parameters$rows
  found$inexact <- found$labels[found$inexact]
  found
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

# The derivatives of the log growth rate, with a row for each group of the path and a column for each of some `rows` of
# `table`. A column is NA where the reverse pass cannot be trusted.
exact_gradient <- function(path, table, rows) {
  groups <- max(path$group)
  gradient <- matrix(NA_real_, groups, length(rows))
  if (path$kind$rebuilds) {
    return(gradient)
  }
  visits <- path_visits(path)
  visits$slot <- path$group[visits$step]
  proto <- path$ipm$proto_ipm
  found <- reverse_pass(path, visits, groups, with_parameter_vector(model_spec(proto, path$kind), proto, table, rows))
  check_reproduced(path, found$totals)
  is_wanted <- found$labels %in% rows
  by_position <- matrix(found$gradient, ncol = groups)[is_wanted, , drop = FALSE]
  gradient[] <- t(rowsum(by_position, match(found$labels[is_wanted], rows)))
  is_exact <- !rows %in% found$inexact & is.finite(colSums(gradient))
  is_trusted <- !found$runs_r_code || is_confirmed(path, table, rows[is_exact], gradient[, is_exact, drop = FALSE])
  gradient[, !(is_exact & is_trusted)] <- NA
  gradient
}

# R code can reach a parameter without naming it, as `get(paste0("b", i))` does. Moving them all at once shows it.
is_confirmed <- function(path, table, rows, gradient) {
  if (length(rows) == 0L) {
    return(TRUE)
  }
  values <- stats::setNames(table$value[rows], table$parameter[rows])
  direction <- ifelse(values == 0, 0.01, -values) * (1 + sin(seq_along(rows)) / 2)
  at <- function(step) changed_flows(path, with_parameters(path$ipm, values + step * direction, table))
  slope <- finite_slope(at, path_flows(path), 1)
  isTRUE(all(abs(slope - gradient %*% direction) <= 1e-7 * abs(gradient) %*% abs(direction) + 1e-10))
}
