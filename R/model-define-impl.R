#' Say where each sub-kernel starts and ends
#'
#' `define_impl()` gives each sub-kernel the state that it starts from, the state that it ends in, and its integration
#' rule. `make_impl_args_list()` makes the list for it from vectors.
#'
#' With ages, survival goes from `z_age` to `z_age`, which means the next age, and reproduction from `z_age` to `z_0`.
#' A state named like `"x:q"` has [several traits][several_traits].
#'
#' @section Integration rules:
#' A kernel is written the same way under every rule, and a population always counts individuals in each cell.
#'
#' * `"midpoint"` evaluates the kernel at the middle of each cell. It is very accurate for smooth kernels while the
#'   cells are narrower than the spread of each density, and very wrong once they are wider.
#' * `"cdf"` integrates over the whole cell of the next size, so no mass is gained or lost on any mesh. It uses the
#'   distribution function where the density is one of R's own, applied to a linear function of the next size. Anything
#'   else is integrated numerically. Growth that is much slower than a cell is still lost.
#' * `"b2b"`, from bin to bin, also averages over the cell of the present size, so that slow growth is not lost. It is
#'   the best rule for a coarse mesh.
#' * `"gauss_legendre"` places the domain's nodes in panels, with uneven weights, and converges fastest on smooth
#'   kernels. It sets a state's mesh, so every kernel that ends in the state must have it. `d_z` is then the mean width.
#'
#' Tests of equality, such as `z_1 == z_2`, and discrete distributions refer to the cells themselves, and are left at
#' the midpoints. `options(ipmrs.compile = FALSE)` does not apply under `"cdf"` and `"b2b"`.
#'
#' @inheritParams define_kernel
#' @param kernel_impl_list A list with an element for each kernel, by name. Each is a list of `int_rule`, `state_start`
#'   and `state_end`.
#' @param kernel_names The kernels' names.
#' @param nodes The Gauss-Legendre nodes in a cell, for `"cdf"` and `"b2b"`, or in a panel, for `"gauss_legendre"`. By
#'   default 8.
#' @param int_rule The integration rule of each.
#' @param state_start,state_end The states of each. A shorter vector is recycled, with a warning.
#' @returns `define_impl()` gives the `proto_ipm`, and `make_impl_args_list()` a list for it.
#' @references
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#' @examples
#' make_impl_args_list(c("P", "F"), rep("midpoint", 2), rep("z", 2), rep("z", 2))
#' @export
define_impl <- function(proto_ipm, kernel_impl_list, nodes = NULL) {
  kernels <- .subset2(check_proto(proto_ipm), "kernel_id")
  check_named(kernel_impl_list, "`kernel_impl_list`")
  missing <- kernels[!kernels %in% names(kernel_impl_list)]
  if (length(missing) > 0L) {
    unmatched <- setdiff(names(kernel_impl_list), kernels)
    abort_ipm(
      c(
        "{.fn define_impl} has nothing for {cli::qty(missing)}kernel{?s} {.var {missing}}.",
        i = if (length(unmatched) > 0L) "It has {.var {unmatched}}, which is not the name of any kernel."
      ),
      class = "missing_impl", kernel = missing[1]
    )
  }
  rules <- character(length(kernels))
  domains <- vector("list", length(kernels))
  for (k in seq_along(kernels)) {
    impl <- check_impl(kernel_impl_list[[kernels[k]]], kernels[k])
    rules[k] <- impl$int_rule
    domains[[k]] <- stats::setNames(list(no_domain, no_domain), c(impl$state_start, impl$state_end))
  }
  with_nodes(set_column(set_column(proto_ipm, "int_rule", rules), "domain", domains), nodes)
}

no_domain <- rep(NA_real_, 3L)

with_nodes <- function(proto, nodes) {
  attr(proto, "nodes") <- if (!is.null(nodes)) check_count(nodes, "nodes", most = 10000)
  proto
}

check_impl <- function(impl, kernel) {
  impl <- as.list(impl)
  for (field in c("int_rule", "state_start", "state_end")) {
    if (!is.character(impl[[field]]) || length(impl[[field]]) != 1L || is.na(impl[[field]])) {
      abort_ipm(
        "In {.fn define_impl}, kernel {.var {kernel}} needs one string as its {.arg {field}}.",
        class = "missing_impl", kernel = kernel
      )
    }
  }
  check_rule(impl$int_rule, kernel)
  impl
}

#' @rdname define_impl
#' @export
make_impl_args_list <- function(kernel_names, int_rule, state_start, state_end) {
  fields <- list(int_rule = required(int_rule), state_start = required(state_start), state_end = required(state_end))
  count <- length(required(kernel_names))
  check_limit(count, engine$limits$kernels, "`kernel_names` has", "names", "Name each kernel once, with its indices.")
  Map(check_strings, lapply(c(fields, list(kernel_names = kernel_names)), unlist), c(names(fields), "kernel_names"))
  for (field in names(fields)[lengths(fields) != count]) {
    warn_ipm(
      c(
        "{.arg {field}} has {length(fields[[field]])} value{?s} for {count} kernel{?s}, so it is recycled.",
        i = if (length(fields[[field]]) == 1L) "Assuming that all kernels are implemented with the same '{field}'."
      ),
      class = "recycled_argument"
    )
    fields[[field]] <- rep_len(fields[[field]], count)
  }
  stats::setNames(.mapply(list, fields, NULL), kernel_names)
}
