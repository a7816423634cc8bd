# The changes that `update()` makes to the columns of a `proto_ipm`.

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
  with_starts(proto, do.call(c, starts))
}

# One definition may stand for many ages and parameter sets, and each finds its own among the `vectors` by name.
with_start_vectors <- function(proto, vectors) {
  with_starts(proto, lapply(start_definitions(proto), function(start) vectors))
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

without_corrections <- function(proto) {
  corrected <- kernel_names(proto)[get_column(proto, "evict")]
  change_evictions(proto, stats::setNames(vector("list", length(corrected)), corrected))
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

set_eviction <- function(proto, k, correction) {
  kernel <- kernel_names(proto)[k]
  stored <- get_column(proto, "evict_fun")
  is_on <- replace(get_column(proto, "evict"), k, !is.null(correction))
  stored[[k]] <- eviction_call(rlang::new_quosure(correction, baseenv()), is_on[k], kernel)
  changed <- set_column(set_column(proto, "evict", is_on), "evict_fun", stored)
  if (brings_width(changed, k) == brings_width(proto, k)) {
    return(changed)
  }
  params <- get_column(proto, "params")
  formula <- parse_kernel(params[[k]], kernel)[[1L]]
  operator <- if (brings_width(proto, k)) "*" else "/"
  width <- brought_width(if (brings_width(proto, k)) proto else changed, k)
  params[[k]]$formula <- expression_text(call(operator, formula, width))
  set_column(changed, "params", params)
}

# `discrete_extrema()` brings in the cell width itself, which a general model's formula otherwise has.
brings_width <- function(proto, k) {
  model_kind(proto)$is_general && get_column(proto, "evict")[k] &&
    eviction_spec(get_column(proto, "evict_fun")[[k]], kernel_names(proto)[k])[[1L]]$method == "discrete_extrema"
}

# The widths of the traits that the corrected rates are densities of.
brought_width <- function(proto, k) {
  layout <- model_layout(proto)
  traits <- names(state_traits(layout, layout$kernels$end[match(k, layout$kernels$definition)]))
  if (length(traits) > 1L) {
    reads <- model_reads(proto)
    is_own <- layout$kernels$definition[reads$kernel] == k
    read <- vapply(eviction_spec(get_column(proto, "evict_fun")[[k]], kernel_names(proto)[k]), `[[`, "", "target")
    for (step in seq_len(sum(is_own))) {
      read <- union(read, reads$name[is_own & (reads$term %in% read | reads$written %in% read & reads$kind == "rate")])
    }
    traits <- traits[paste0(traits, "_2") %in% read]
  }
  join_with_operator("*", symbols(sprintf("d_%s", traits))) %||% 1
}
