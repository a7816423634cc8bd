# Writes the life cycle of a census fit as sub-kernels.

state_of_stage <- function(stage) {
  ifelse(stage == "continuous", "z", stage_label(stage))
}

survival_factor <- function(cycle) {
  survival <- as.name(cycle$survival)
  if (is.null(cycle$ceiling)) survival else call("pmin", survival, as.name(cycle$ceiling))
}

# A route is a sub-kernel: its `name`, the `stages` and the states that it goes `from` and `to`, the `factors` that
# multiply, and the name of the `size` distribution that it ends with.
census_routes <- function(cycle) {
  sized <- sized_stages(cycle)
  route <- function(kind, from, to, factors, size) {
    ends <- state_of_stage(c(from, to))
    name <- if (all(ends == "z")) kind else paste0(kind, "_", ends[1L], "_to_", ends[2L])
    list(
      name = name, stages = list(stage = from, stageNext = to), from = ends[1L], to = ends[2L], factors = factors,
      size = if (to %in% sized) size, has_size = from %in% sized, is_reproduction = kind != "P"
    )
  }
  each_route <- function(chains, kind, from, first, size) {
    unname(Map(chains, names(chains), f = function(steps, to) route(kind, from, to, c(first, symbols(steps)), size)))
  }
  each_stage <- function(stages, routes) do.call(c, lapply(stages, routes))
  lives <- c(if (cycle$fatal) call("-", 1, as.name(cycle$fecundity[1L])), survival_factor(cycle))
  breeds <- if (cycle$timing == "post") list(survival_factor(cycle))
  sizes <- as.list(cycle$sizes)
  c(
    each_stage(sized, function(from) {
      departures <- lapply(cycle$stages[[from]], function(steps) product(symbols(steps)))
      stays <- c(lives, if (length(departures) > 0L) remainder(departures))
      home <- route("P", from, cycle$homes[[from]] %||% from, stays, cycle$growth)
      c(list(home), each_route(cycle$stages[[from]], "P", from, lives, cycle$growth))
    }),
    each_stage(setdiff(names(cycle$stages), sized), function(from) {
      each_route(cycle$stages[[from]], "P", from, NULL, sizes[[from]])
    }),
    each_stage(sized, function(from) {
      each_route(cycle$offspring_to, "F", from, c(breeds, symbols(cycle$fecundity)), sizes$sexual)
    }),
    each_stage(sized, function(from) {
      each_route(clone_routes(cycle), "C", from, c(breeds, symbols(cycle[["clonal"]])), sizes$clonal)
    })
  )
}

clone_routes <- function(cycle) {
  if (length(cycle[["clonal"]]) > 0L) cycle$clones_to %||% list(continuous = character())
}

warn_unreached_stages <- function(cycle) {
  reached <- c(names(cycle$offspring_to), if (is.null(cycle[["sized"]])) "continuous" else names(cycle$clones_to))
  for (step in seq_along(cycle$stages)) {
    reached <- union(reached, c(unlist(lapply(cycle$stages[reached], names)), unlist(cycle$homes[reached])))
  }
  unreached <- setdiff(names(cycle$stages), reached)
  if (length(unreached) > 0L && length(cycle$fecundity) > 0L) {
    warn_ipm(
      c(
        "No individual enters the stage{?s} {.val {unreached}}, so the life cycle does not pass through {?it/them}.",
        i = "Say how they enter, in {.arg offspring_to} or {.arg stages} of {.fn fit_vital_rates}."
      ),
      class = "unreached_stage"
    )
  }
}

# `code` is from `covariate_code()`, with the effects that are `drawn`. `form` has the `mesh`, the `treatment` of
# eviction, whether the model `is_stochastic`, and what its rates do `beyond` the data.
census_proto <- function(design, code, form) {
  routes <- census_routes(design$cycle)
  sized <- state_of_stage(sized_stages(design$cycle))
  stages <- setdiff(state_of_stage(names(design$cycle$stages)), sized)
  varies <- if (length(code$drawn$draws) > 0L) "param" else if (form$is_stochastic) "kern"
  is_simple <- identical(c(stages, sized), "z")
  proto <- init_ipm(if (is_simple) "simple" else "general", "di", if (form$is_stochastic) "stoch" else "det", varies)
  data <- c(rate_parameters(design$rates), code$data, code$drawn$data)
  for (route in routes) {
    proto <- define_route(proto, route, design, data, code, form)
  }
  field <- function(name) vapply(routes, `[[`, "", name)
  kernels <- paste0(field("name"), code$suffix)
  starts <- c(as.list(rep(1, length(stages))), rep(list(bquote(rep(1, .(form$mesh[3L])))), length(sized)))
  names(starts) <- paste0("n_", c(stages, sized))
  rules <- rep("midpoint", length(kernels))
  proto <- define_impl(proto, make_impl_args_list(kernels, rules, field("from"), field("to")))
  proto <- define_domains(proto, !!!stats::setNames(rep(list(form$mesh), length(sized)), sized))
  proto <- define_pop_state(proto, !!!lapply(starts, rlang::new_quosure, baseenv()))
  if (length(code$drawn$draws) > 0L) {
    proto <- define_env_state(proto, !!!code$drawn$draws)
  }
  proto <- add_functions(proto, rate_functions(design$rates))
  with_census_life_cycle(proto, kernels[vapply(routes, `[[`, NA, "is_reproduction")], design)
}

define_route <- function(proto, route, design, data, code, form) {
  written <- mixture_code(c(route$factors, symbols(route$size)), design, c(route$stages, code$columns))
  check_distinct_names(c(data, code$drawn$terms, written$terms, code$drawn$draws), "The model")
  eviction <- if (!is.null(route$size)) {
    size_eviction(design$rates[[route$size]], written$names(route$size), route$to, form$treatment)
  }
  has_width <- !model_kind(proto)$is_general || identical(eviction_method(eviction), "discrete_extrema")
  formula <- product(c(written$formula, if (!is.null(route$size) && !has_width) as.name(paste0("d_", route$to))))
  # The life cycle reads the dispersion of a brood.
  dispersions <- if (route$is_reproduction) symbols(paste0(all.vars(formula), "_theta"))
  terms <- terms_behind(c(formula, dispersions), c(code$drawn$terms, written$terms))
  if (!route$has_size && "z_1" %in% code_names(terms)$variables) {
    abort_ipm("The stage {.val {route$from}} has no size, so its rates cannot depend on one.", class = "bad_life_cycle")
  }
  ends <- c(route$from, route$to)
  rlang::inject(define_kernel(
    proto_ipm = proto, name = paste0(route$name, code$suffix), formula = !!formula,
    family = paste(ifelse(c(route$has_size, !is.null(route$size)), "C", "D"), collapse = ""),
    !!!with_own_sizes(terms, route, design, form$beyond), data_list = data, states = list(unique(ends)),
    uses_par_sets = length(code$indices) > 0L, par_set_indices = code$indices,
    evict_cor = !is.null(eviction), evict_fun = !!eviction
  ))
}

# Terms are written in `z_1` and `z_2`. These become the sizes of the route's own states, held within the data if asked.
with_own_sizes <- function(terms, route, design, beyond) {
  sizes <- list(z_1 = as.name(paste0(route$from, "_1")), z_2 = as.name(paste0(route$to, "_2")))
  if (beyond == "extend" || !"z_1" %in% code_names(terms)$variables) {
    return(lapply(terms, replace_variables, sizes))
  }
  is_own <- optional_column(design$census, "stage") %in% c(route$stages$stage, NA) & design$number > 0
  seen <- design$census$size[is_own & !is.na(design$census$size)]
  seen <- range(if (length(seen) > 0L) seen else design$census$size, na.rm = TRUE)
  held <- list(held_size = bquote(pmin(pmax(.(sizes$z_1), .(seen[1L])), .(seen[2L]))))
  c(held, lapply(terms, replace_variables, list(z_1 = quote(held_size), z_2 = sizes$z_2)))
}

size_eviction <- function(rate, targets, state, treatment) {
  if (treatment == "truncate" && isTRUE(count_law(rate)$is_truncated)) {
    abort_ipm("A truncated count needs another {.arg eviction}, such as {.val rescale}.", class = "bad_eviction")
  }
  switch(treatment,
    rescale = rescale_columns(targets),
    truncate = truncated_distributions(size_distribution(rate), targets),
    tails = discrete_extrema(targets, state, by_side = TRUE)
  )
}
