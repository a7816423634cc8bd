# Describes a `proto_ipm` to the engine. The reader is src/rust/src/model.rs.

model_spec <- function(proto, kind) {
  columns <- unclass(proto)
  params <- unclass(columns$params)
  spec <- spec_without_data(proto, kind, params)
  for (k in seq_along(params)) {
    is_repeat <- k > 1L && identical(params[[k]]$params, params[[k - 1L]]$params)
    data <- if (is_repeat) data else with_leaves(last_of_each_name(params[[k]]$params))
    spec$kernels[[k]]$data <- data
    if (columns$evict[k] || is.list(.subset2(columns$evict_fun, k))) {
      spec$kernels[[k]]$evictions <- eviction_spec(
        .subset2(columns$evict_fun, k), columns$kernel_id[k], columns$evict[k]
      )
    }
  }
  constants <- with_leaves(environment_constants(proto))
  spec$shared <- c(held_population(proto), constants, stored_functions(proto))
  spec$compile <- !isFALSE(getOption("ipmrs.compile"))
  spec
}

# The last model that was described. Loops build one model over and over with other parameters.
last_described <- new.env(parent = emptyenv())

outline_columns <- c("kernel_id", "domain", "int_rule", "uses_par_sets", "par_set_indices", "age_indices")

spec_without_data <- function(proto, kind, params) {
  for (k in seq_along(params)) {
    params[[k]]$params <- NULL
  }
  key <- list(attributes(proto), .subset(proto, outline_columns), params, names(shared_value(proto, "pop_state")), kind)
  if (!identical(key, last_described$key)) {
    spec <- model_outline(proto, kind)
    is_survival <- is_known_survival(proto)
    for (k in seq_along(params)) {
      spec$kernels[[k]] <- c(
        spec$kernels[[k]], kernel_source(params[[k]], spec$kernels[[k]]), is_survival = is_survival[k]
      )
    }
    spec <- with_inheritance(spec, proto)
    spec$rebuilds <- kind$rebuilds
    spec$density_dependent <- kind$is_density_dependent
    list2env(list(key = key, spec = spec, opened = NULL), last_described)
  }
  last_described$spec
}

kernel_source <- function(params, outline) {
  exprs <- parse_kernel(params, outline$name)
  check_rule(outline$rule, outline$name)
  list(formula = exprs[[1L]], rates = exprs[-1L], integrate = params$integrate)
}

# As in ipmr, `c(values, list(a = 2))` overrides `a`.
last_of_each_name <- function(data) {
  if (anyDuplicated.default(names(data))) data[!duplicated(names(data), "", fromLast = TRUE)] else data
}

# The elements of nested plain lists are parameters too, unless their names are taken. Fits are made ready to predict.
with_leaves <- function(data, depth = 0L) {
  if (depth > most_list_depth) {
    abort_ipm(
      c(
        "A list in {.arg data_list} is nested more than {most_list_depth} deep.",
        i = "Wrap it in {.fn use_vr_model}, so that its elements do not become parameters."
      ),
      class = "too_large"
    )
  }
  leaves <- NULL
  position <- 0L
  for (value in data) {
    position <- position + 1L
    if (!is.list(value)) {
      next
    } else if (is.object(value)) {
      data[[position]] <- as_predicting(value)
    } else if (is.null(attr(value, "flat_protect"))) {
      leaves <- c(leaves, with_leaves(value, depth + 1L))
    }
  }
  if (is.null(leaves)) data else c(data, leaves)
}
