#' Change a model's mesh, rule, eviction or functions
#'
#' Gives the definition of a model with some of its settings changed, ready for [make_ipm()].
#'
#' When a mesh changes, the starting vectors on it are evaluated and shared out over the new cells by overlap.
#' Individuals outside the new domain go to its end cells, so that the total stays the same.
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
  proto <- if (is.null(c(domains, int_rule, nodes))) changed else rebin_starts(changed, model_layout(proto))
  if (!missing(evict_fun)) {
    methods <- mget(eviction_methods, topenv())
    proto <- change_evictions(proto, rlang::eval_tidy(rlang::enquo(evict_fun), methods))
  }
  proto
}

# `layout` is that of the model before it was changed.
rebin_starts <- function(proto, layout) {
  starts <- start_definitions(proto)
  if (is.null(starts)) {
    return(proto)
  }
  # A state may have a starting vector for each parameter set.
  starts <- lapply(seq_along(starts), function(i) if (is.list(starts[[i]])) starts[[i]] else starts[i])
  states <- layout$states
  layouts <- list(layout, model_layout(proto))
  for (state in which(!duplicated(states$definition))) {
    trait <- states$trait_name[state]
    edges <- lapply(layouts, function(own) lapply(state_traits(own, trait), `[[`, "edges"))
    if (!identical(edges[[1L]], edges[[2L]])) {
      starts[[states$definition[state]]] <- lapply(starts[[states$definition[state]]], function(start) {
        values <- with_own_stream(start_vector(start, states$cells[state], states$name[state], trait, layout))
        rebin_traits(values, edges[[1L]], edges[[2L]])
      })
    }
  }
  starts <- do.call(c, starts)
  fill_column(proto, "pop_state", stats::setNames(starts, paste0("pop_state_", names(starts))))
}

change_rules <- function(proto, int_rule) {
  kernels <- kernel_names(proto)
  if (!is.character(int_rule) || (is.null(names(int_rule)) && length(int_rule) != 1L)) {
    abort_ipm("{.arg int_rule} must be one rule, or rules named by kernel.", class = "bad_argument")
  }
  check_known_names(names(int_rule), kernels, "kernel")
  rules <- kernel_rules(proto)
  rules[match(names(int_rule) %||% kernels, kernels)] <- int_rule
  Map(check_rule, rules, kernels)
  set_column(proto, "int_rule", rules)
}

change_evictions <- function(proto, corrections) {
  kernels <- kernel_names(proto)
  if (!is.list(corrections)) {
    targets <- if (is.call(corrections)) corrections[["target"]]
    has_targets <- vapply(get_column(proto, "params"), function(params) all(targets %in% names(params$vr_text)), NA)
    if (!any(has_targets)) {
      abort_ipm("No kernel has the vital rate{?s} {.var {targets}}.", class = "bad_eviction")
    }
    corrections <- stats::setNames(rep(list(corrections), sum(has_targets)), kernels[has_targets])
  }
  check_known_names(names(check_named(corrections, "`evict_fun`")), kernels, "kernel")
  for (kernel in names(corrections)) {
    proto <- set_eviction(proto, match(kernel, kernels), corrections[[kernel]])
  }
  proto
}

# `discrete_extrema()` brings in the cell width itself, so a general model's formula gains or loses it with the change.
set_eviction <- function(proto, k, correction) {
  kernel <- kernel_names(proto)[k]
  stored <- get_column(proto, "evict_fun")
  is_on <- get_column(proto, "evict")
  had_width <- is_on[k] && eviction_spec(stored[[k]], kernel)[[1L]]$method == "discrete_extrema"
  has_width <- identical(eviction_method(correction), "discrete_extrema")
  if (model_kind(proto)$is_general && had_width != has_width) {
    layout <- model_layout(proto)
    width <- as.name(paste0("d_", layout$kernels$end[match(k, layout$kernels$definition)]))
    params <- get_column(proto, "params")
    formula <- parse_kernel(params[[k]], kernel)[[1L]]
    params[[k]]$formula <- expression_text(call(if (has_width) "/" else "*", formula, width))
    proto <- set_column(proto, "params", params)
  }
  is_on[k] <- !is.null(correction)
  stored[[k]] <- eviction_call(rlang::new_quosure(correction, baseenv()), is_on[k], kernel)
  set_column(set_column(proto, "evict", is_on), "evict_fun", stored)
}
