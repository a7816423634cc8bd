#' Change a model's mesh, rule, eviction or functions
#'
#' Gives the definition of a model with some of its settings changed, ready for [make_ipm()].
#'
#' When a mesh changes, the starting vectors on it are evaluated and shared out over the new cells by overlap.
#' Individuals outside the new domain go to its end cells, so that the total stays the same.
#'
#' Nothing else is adjusted to the new cells. If the kernels use data with a value for each cell, or the number of cells
#' as a size, or take the next size for a count, `update()` warns when it moves the cells. New bounds move the cells
#' too, and so does the rule `"gauss_legendre"`.
#'
#' @param object A `proto_ipm`, or the result of [make_ipm()].
#' @param domains A named list of `c(lower, upper, cells)`, for the states that change.
#' @param int_rule An integration rule for all kernels, or a vector of them named by kernel.
#' @param evict_fun A correction from [eviction], for each kernel that has its target rates; `NULL` for none; or a list
#'   of these, named by kernel.
#' @param usr_funs A named list of functions to add or replace.
#' @param ... Not used.
#' @param nodes The nodes of quadrature, as in [define_impl()].
#' @returns A `proto_ipm`.
#' @examples
#' finer <- update(example_proto_ipm(), domains = list(z = c(-4, 8, 400)))
#' lambda(make_ipm(finer))
#'
#' truncated <- update(finer, evict_fun = truncated_distributions("norm", "g"))
#' lambda(make_ipm(truncated))
#' @importFrom stats update
#' @rawNamespace S3method(update, ipmr_ipm, update.proto_ipm)
#' @export
update.proto_ipm <- function(object, domains = NULL, int_rule = NULL, evict_fun, usr_funs = list(), ...,
                             nodes = NULL) {
  warn_unused(...names(), "update", names(formals()))
  proto <- add_functions(as_proto_ipm(object), check_functions(usr_funs))
  attr(proto, "implemented") <- NULL
  changed <- with_nodes(proto, nodes %||% attr(proto, "nodes"))
  if (!is.null(domains)) {
    traits <- names(trait_meshes(model_layout(proto)))
    check_known_names(names(check_named(domains, "`domains`")), traits, "continuous state")
    changed <- define_domains(changed, !!!domains)
  }
  if (!is.null(int_rule)) {
    changed <- change_rules(changed, int_rule)
  }
  if (!is.null(c(domains, int_rule, nodes))) {
    warn_moved_cells(proto, changed)
    changed <- rebin_starts(changed, model_layout(proto))
  }
  if (!missing(evict_fun)) {
    methods <- mget(eviction_methods, topenv())
    changed <- change_evictions(changed, rlang::eval_tidy(rlang::enquo(evict_fun), methods))
  }
  changed
}

#' @rawNamespace S3method(update, ipmrs_vital_rates, update.ipmrs_fit)
#' @export
update.ipmrs_fit <- function(object, ...) {
  check_format(object)
  abort_ipm(
    c(
      "{.fn update} changes a model, and does not fit it again.",
      i = "For another mesh or rule, use {.code update(as_proto_ipm(fit), ...)}. For anything else, repeat the fit."
    ),
    class = "bad_argument"
  )
}
