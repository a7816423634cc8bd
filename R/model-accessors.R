#' Read the parts of a model
#'
#' These give back what a model was defined with: its domains, its expressions and its population. For its parameters,
#' see [parameters()].
#'
#' @param object A `proto_ipm`, or the result of [make_ipm()].
#' @returns A named list:
#'   * `domains()`: for each continuous state, its `lower_bound`, `upper_bound` and `n_meshpoints`.
#'   * `vital_rate_exprs()`, `kernel_formulae()`: the expressions as they were written, with their indices, which
#'     print like `s_<yr>`. Where kernels share the name of a vital rate, the first is shown.
#'   * `pop_state()`: for a `proto_ipm`, the expressions of the starting vectors. For a built model, a matrix for each
#'     state, with the start and then a column for each step.
#' @seealso [parameters()], [int_mesh()], and [new_fun_form()] to change an expression.
#' @examples
#' model <- example_proto_ipm()
#' domains(model)
#' vital_rate_exprs(model)
#' kernel_formulae(model)
#' dim(pop_state(make_ipm(model))$n_z)
#' @export
domains <- function(object) {
  UseMethod("domains", dispatched(object, "domains"))
}

#' @export
domains.proto_ipm <- function(object) {
  ends <- Filter(Negate(anyNA), domains_by_trait(state_domains(object)))
  bounds <- lapply(ends, stats::setNames, c("lower_bound", "upper_bound", "n_meshpoints"))
  proto_part(bounds, object, c("ipmr_domains", "list"))
}

#' @export
domains.default <- function(object) {
  domains(definition_of(object))
}

# The domain at each end of each kernel, named by its state as it was written. A discrete state's is NA.
state_domains <- function(proto) {
  unlist(Filter(is.list, unname(get_column(proto, "domain"))), recursive = FALSE)
}

#' @rdname domains
#' @export
vital_rate_exprs <- function(object) {
  UseMethod("vital_rate_exprs", dispatched(object, "vital_rate_exprs"))
}

#' @export
vital_rate_exprs.proto_ipm <- function(object) {
  rates <- lapply(unname(kernel_exprs(object)), `[`, -1L)
  proto_part(do.call(c, rates), object, c("ipmr_vital_rate_exprs", "list"))
}

#' @export
vital_rate_exprs.default <- function(object) {
  vital_rate_exprs(definition_of(object))
}

#' @rdname domains
#' @export
kernel_formulae <- function(object) {
  UseMethod("kernel_formulae", dispatched(object, "kernel_formulae"))
}

#' @export
kernel_formulae.proto_ipm <- function(object) {
  proto_part(lapply(kernel_exprs(object), `[[`, 1L), object, c("ipmr_kernel_exprs", "list"))
}

#' @export
kernel_formulae.default <- function(object) {
  kernel_formulae(definition_of(object))
}

#' @rdname domains
#' @export
pop_state <- function(object) {
  UseMethod("pop_state", dispatched(object, "pop_state"))
}

#' @export
pop_state.proto_ipm <- function(object) {
  starts <- lapply(shared_value(object, "pop_state"), function(start) {
    if (rlang::is_quosure(start)) rlang::quo_squash(start) else "Pre-defined population state."
  })
  proto_part(starts, object, c("ipmr_pop_state", "list"))
}

#' @export
pop_state.default <- function(object) {
  definition_of(object)
  check_iterated(object)
  object$pop_state[!startsWith(names(object$pop_state), "lambda")]
}

# Results that early versions of ipmr saved lack the class `ipmr_ipm`.
definition_of <- function(object) {
  check_format(object)
  if (is.list(object) && inherits(object[["proto_ipm"]], "proto_ipm")) object$proto_ipm else as_proto_ipm(object)
}

# ipmr's print methods read the attribute `proto`.
proto_part <- function(values, proto, class) {
  values <- as.list(values)
  structure(values[!duplicated(names(values))], class = class, proto = check_format(proto))
}

#' Get the mesh
#'
#' Gives the sizes at which a model's kernels were evaluated, and the width of the cells around them. Use it to plot a
#' result such as [right_ev()] against size.
#'
#' @param ipm The result of [make_ipm()].
#' @param full_mesh Whether to give a value for every cell of a kernel, as expressions see them, or each point once.
#' @returns A list of class `ipmr_mp_mesh`. For a state `z` it has the cell width `d_z`, the size now `z_1` and the next
#'   size `z_2`. These are `NULL` for a discrete state. Where cells are uneven, as under `"gauss_legendre"`, `d_z` has
#'   the width of the cell of each `z_2`.
#' @examples
#' mesh <- int_mesh(make_ipm(example_proto_ipm()), full_mesh = FALSE)
#' head(mesh$z_1)
#' @export
int_mesh <- function(ipm, full_mesh = TRUE) {
  UseMethod("int_mesh", dispatched(ipm, "int_mesh"))
}

#' @export
int_mesh.ipmr_ipm <- function(ipm, full_mesh = TRUE) {
  is_full <- check_flag(full_mesh, "full_mesh")
  layout <- model_layout(check_format(ipm))
  traits <- unique(c(rbind(layout$kernels$start, layout$kernels$end)[, order(layout$kernels$definition)]))
  own_meshes <- function(trait) state_traits(layout, trait) %||% stats::setNames(list(NULL), trait)
  meshes <- do.call(c, lapply(traits, own_meshes))
  coordinates <- do.call(c, lapply(traits, function(trait) c(list(), state_coordinates(layout, trait))))[names(meshes)]
  if (is_full) {
    check_memory(16 * sum(lengths(coordinates)^2), "The full mesh", "Set {.code full_mesh = FALSE}.")
  }
  points <- lapply(seq_along(meshes), function(trait) {
    repeats <- if (is_full) length(coordinates[[trait]]) else 1L
    list(rep(coordinates[[trait]], times = repeats), rep(coordinates[[trait]], each = repeats))
  })
  widths <- lapply(meshes, function(mesh) {
    if (is_uneven(mesh)) rep(mesh$widths, each = if (is_full) length(mesh$points) else 1L) else mesh$width
  })
  values <- c(widths, unlist(points, recursive = FALSE))
  names(values) <- c(paste0("d_", names(meshes)), paste0(rep(names(meshes), each = 2L), c("_1", "_2")))
  structure(values, class = c("ipmr_mp_mesh", "list"))
}

#' @export
int_mesh.default <- function(ipm, full_mesh = TRUE) {
  abort_not_built(ipm, "int_mesh")
}

check_iterated <- function(ipm) {
  if (!is.list(check_format(ipm)$pop_state) || isFALSE(attr(ipm, "iterated"))) {
    abort_ipm(
      c("The model has not been projected.", i = "Build it with {.code iterate = TRUE}."),
      class = "not_iterated"
    )
  }
}

# Each kernel as it was defined. Its `formula` and `rates` are text, its `ends` are two states once `define_impl()` has
# been called, and its `eviction` is a call, or NULL if it has no correction.
kernel_definitions <- function(proto) {
  lapply(seq_along(kernel_names(proto)), function(k) {
    column <- function(name) get_column(proto, name)[[k]]
    params <- column("params")
    list(
      name = column("kernel_id"), formula = params$formula, rates = params$vr_text, family = params$family,
      integrate = !isFALSE(params$integrate), states = column("state_var"), rule = column("int_rule"),
      ends = names(column("domain")), indices = if (column("uses_par_sets")) column("par_set_indices"),
      ages = if (column("uses_age")) column("age_indices"),
      eviction = if (column("evict")) rlang::quo_squash(c(column("evict_fun"))[[1L]])
    )
  })
}
