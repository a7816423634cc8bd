# Derivatives along a growth path: exact ones from the engine's reverse pass, and the flows that are differenced.

changed_flows <- function(path, proto = path$ipm$proto_ipm, spec = model_spec(proto, path$kind), side = NULL) {
  operators <- path$operators
  operators$kernels <- run_kernels(path, proto, spec)
  path_flows(path, operators, side)
}

# What `session_differentiate()` gives, for visits that have been put in `slots`, and the model's `jumps`. The positions
# of the gradient have `labels`, and `inexact` has some of those. They are rows of the parameter table, or else the
# names in `spec$shared`.
reverse_pass <- function(path, visits, slots, spec, terms = NULL) {
  spec <- if (is.null(spec$parameters)) with_shared_vector(spec) else spec
  found <- with_reopened(path, path$ipm$proto_ipm, spec, function(run) {
    compile_run(run)
    build_kernels(run)
    found <- session_differentiate(run$session, visits, slots, path$v, path$w, terms)
    c(found, list(jumps = session_jumps(run$session, path$kind$is_stochastic)))
  })
  found$labels <- spec$parameters$rows
  found$inexact <- found$labels[found$inexact]
  found
}

# Derivatives come from the model's definition, so that must give the kernels that the result holds. A metric's
# path has no weights, and was checked by its values.
is_reproduced <- function(path, totals) {
  is.null(path$weight) || isTRUE(all(abs(totals / as.vector(rowsum(path$weight, path$group)) - 1) < 1e-8))
}

check_reproduced <- function(path, totals) {
  if (!is_reproduced(path, totals)) {
    abort_ipm(
      c(
        "The kernels in this result differ from those that its definition gives now.",
        i = "If you edited either, call {.fn make_ipm} again. If a kernel draws random numbers, move them to
             {.arg data_list}.",
        i = "{.fn kernel_sensitivity} needs only the kernels."
      ),
      class = "not_reproducible"
    )
  }
  invisible(totals)
}

# What `reverse_pass()` gives, and the `slopes` of each group of a path whose kernels are built once.
exact_gradient <- function(path, table, rows) {
  visits <- path_visits(path)
  visits$slot <- path$group[visits$step]
  proto <- path$ipm$proto_ipm
  spec <- with_parameter_vector(path$spec %||% model_spec(proto, path$kind), proto, table, rows)
  found <- reverse_pass(path, visits, max(path$group), spec)
  check_reproduced(path, found$totals)
  c(found, list(slopes = row_slopes(found, max(path$group), rows)))
}

# A row for each of `count` numbers, and a column for each of some `rows` of the parameter table. A column is NA where
# the reverse pass does not reach.
row_slopes <- function(found, count, rows) {
  slopes <- matrix(NA_real_, count, length(rows))
  if (length(found$gradient) > 0L) {
    is_wanted <- found$labels %in% rows
    by_position <- matrix(found$gradient, ncol = count)[is_wanted, , drop = FALSE]
    slopes[] <- t(rowsum(by_position, match(found$labels[is_wanted], rows)))
    slopes[, rows %in% found$inexact] <- NA
  }
  slopes
}

# The `slopes` that were `found`, with differences of `measure(proto)` where they are missing, and the `method` of each.
# `base` is the present measure, and is evaluated only if it is needed.
completed_slopes <- function(found, model, table, rows, measure, base) {
  slopes <- found$slopes
  is_exact <- is.finite(slopes)
  is_tried <- rowSums(is_exact) > 0L
  is_whole <- colSums(is_exact) == sum(is_tried) & any(is_tried)
  is_trusted <- !any(is_whole) || !found$jumps$runs_r_code || is_confirmed(
    model, table, rows[is_whole], slopes[is_tried, is_whole, drop = FALSE],
    function(proto) measure(proto)[is_tried], base[is_tried]
  )
  is_exact[, !(is_whole & is_trusted)] <- FALSE
  is_open <- colSums(!is_exact) > 0L
  if (any(is_open)) {
    force(base)
    differences <- slopes
    differences[, is_open] <- parameter_differences(model, table, rows[is_open], measure, base)
    slopes[!is_exact] <- differences[!is_exact]
  }
  is_exact[, rows %in% found$differenced] <- FALSE
  list(slopes = slopes, method = matrix(c("difference", "exact")[is_exact + 1L], nrow(slopes)))
}

# R code can reach a parameter without naming it, as `get(paste0("b", i))` does. Moving them all at once shows it.
is_confirmed <- function(model, table, rows, slopes, measure, base) {
  values <- table$value[rows]
  direction <- ifelse(values == 0, 0.01, -values) * (1 + sin(seq_along(rows)) / 2)
  slope <- finite_slope(function(step) measure(with_moved(model, table, rows, step * direction)), base, 1)
  is_close <- abs(slope - slopes %*% direction) <= 1e-7 * abs(slopes) %*% abs(direction) + 1e-9 * abs(base)
  isTRUE(all(is_close[!is.na(base)]))
}
