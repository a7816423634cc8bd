# The kernels by size, as the model has them and as they were fitted, for the checks and for their plot.

# `own` is the model. `fitted` is the same without corrections, on a mesh and a domain that lose nothing, so that its
# column sums are the vital rates themselves, whatever those are called. Each has its `columns`.
profile_model <- function(trials, survey, refinements) {
  is_drawn <- trials$kind$draws_environment && !trials$kind$is_density_dependent
  steps <- if (is_drawn) min(trials$steps, 20L) else 1L
  own <- if (steps > 1L) trial_kernels(trials, trials$domains, steps = steps) else survey$own
  own$stable <- own$stable %||% pooled_pairs(own)$vectors
  own$worth <- pooled_pairs(own, "left")$vectors
  own$columns <- kernel_columns(own)
  build <- function(domains) {
    fitted <- trial_kernels(trials, domains, without_corrections(trials$proto), steps)
    c(fitted, list(columns = kernel_columns(fitted, trials$domains)))
  }
  fitted <- if (!is.null(refinements)) {
    tryCatch(build(lossless_domains(trials, survey, refinements)), ipmrs_error = function(error) NULL)
  }
  c(list(own = own, fitted = fitted %||% own), survival_kernels(trials$proto, own$layout))
}

# An odd number of parts to each cell keeps its midpoint.
lossless_domains <- function(trials, survey, refinements) {
  widest <- refinements$domain$domains[[length(refinements$domain$domains)]]
  needed <- max(domain_cells(refinements$mesh$resolved %||% trials$domains) / domain_cells(trials$domains))
  wanted <- max(2 * needed, 200 / max(domain_cells(trials$domains)))
  affordable <- (1.5e7 / trial_cost(trials, survey, widest))^(0.5 / max(table(trait_states(trials$layout))))
  parts <- max(2 * floor(min(wanted + 1, affordable - 1) / 2) + 1, 1)
  lapply(widest, function(domain) domain * c(1, 1, parts))
}

# For each sub-kernel, whether it `is_survival`, and whether it `is_reproduction` if the life cycle is known.
survival_kernels <- function(proto, layout) {
  cycle <- tryCatch(life_cycle(proto, "`check_ipm()`", layout), ipmrs_no_life_cycle = function(error) NULL)
  # Without a life cycle, a kernel such as `P_seed` is taken for survival.
  is_survival <- if (is.null(cycle)) sub("[_.].*", "", layout$kernels$name) == "P" else !cycle$is_reproduction
  list(is_survival = is_survival & !is_wait(proto, layout), is_reproduction = cycle$is_reproduction)
}

# One set's `stable` structure and its `links`. A link has the `mass` of each column in the model, and its `fitted`
# mass and the `traits` of `column_summary()` at the same sizes. The `weight` makes a mean over the set's projections.
# The view of one `species` has only its `states` and `traits`.
set_view <- function(profile, set) {
  own <- profile$own
  layout <- own$layout
  positions <- layout_positions(own)
  projections <- seasonal_links(own$operators$links[own$sets[[set]]])
  links <- lapply(seq_along(projections), function(projection) {
    .mapply(dots = projections[[projection]], MoreArgs = NULL, FUN = function(kernel, from, to) {
      k <- positions[kernel]
      trait <- layout$kernels$start[k]
      meshes <- list(profile$fitted$layout$meshes[[trait]], layout$meshes[[trait]])
      fitted <- rapply(profile$fitted$columns[[kernel]], at_own_points, how = "list", meshes = meshes)
      list(
        kernel = kernel, position = k, name = layout$kernels$name[k], projection = projection, from = from, to = to,
        trait = trait, cells = state_cells(layout, from), is_survival = profile$is_survival[k],
        is_within_trait = trait == layout$kernels$end[k] && !is.null(layout$meshes[[trait]]) && !own$is_wait[k],
        mass = own$columns[[kernel]]$mass, fitted = fitted$mass, traits = if (!own$is_wait[k]) fitted$traits
      )
    })
  })
  view <- list(
    set = set, layout = layout, stable = own$stable[[set]], links = unlist(links, recursive = FALSE),
    worth = own$worth[[set]], weight = 1 / length(links), is_reproduction = profile$is_reproduction
  )
  view$species <- layout$states$species[view$links[[1L]]$from]
  is_own <- if (is.null(view$species)) TRUE else layout$states$species == view$species
  view$states <- seq_along(layout$states$name)[is_own]
  view$traits <- names(which(vapply(trait_states(layout), `%in%`, NA, layout$states$trait_name[view$states])))
  view$evicted <- evicted_shares(view)
  view
}

# `meshes` has the mesh that the values are on, and the model's own.
at_own_points <- function(values, meshes) {
  interpolated <- function(values, mesh, own) {
    is_known <- sum(!is.na(values)) >= 2L
    if (is_known) stats::approx(mesh$points, values, own$points, rule = 2L)$y else rep(NA_real_, length(own$points))
  }
  if (is.null(meshes[[1L]])) values else along_traits(values, meshes[[1L]], meshes[[2L]], interpolated)
}

# The sum over `links` of `value(link)`, for each cell of the population.
sum_by_cell <- function(view, links, value) {
  total <- numeric(length(view$stable))
  for (link in links) {
    values <- value(link)
    total[link$cells] <- total[link$cells] + ifelse(is.na(values), 0, values)
  }
  total
}

# For each kernel as it was written: the `share` of each column that leaves the domain, in the worst of its
# sub-kernels, and the `flow` of the stable population that does, weighted by reproductive value at the bound.
evicted_shares <- function(view) {
  links <- Filter(function(link) length(link$traits) > 0L, view$links)
  definitions <- view$layout$kernels$definition[vapply(links, `[[`, 0L, "position")]
  lapply(unname(split(links, definitions)), function(links) {
    # Traits are taken to leave their domains independently.
    stays <- function(own) 1 - pmax(own$below + own$above, 0, na.rm = TRUE)
    shares <- lapply(links, function(link) 1 - Reduce(`*`, lapply(link$traits, stays)))
    flows <- vapply(links, FUN.VALUE = 0, function(link) {
      lost <- Map(names(link$traits), link$traits, f = function(trait, own) {
        worth <- over_other_traits(view$worth[state_cells(view$layout, link$to)], view$layout, trait, mean)
        view$stable[link$cells] * link$fitted * (own$below * worth[1L] + own$above * worth[length(worth)])
      })
      sum(unlist(lost), na.rm = TRUE)
    })
    worst <- which.max(flows)
    list(kernel = links[[worst]]$name, trait = links[[worst]]$trait, share = shares[[worst]], flow = sum(flows))
  })
}

# For each trait, the numbers that the plot shows.
check_curves <- function(view, profile, refinements) {
  meshes <- trait_meshes(view$layout)[view$traits]
  Map(names(meshes), meshes, f = function(trait, mesh) {
    state <- trait_states(view$layout)[[trait]]
    survivors <- Filter(function(link) link$is_survival && link$trait == state, view$links)
    typical <- function(values) over_other_traits(values, view$layout, trait, mean)
    evicted <- Filter(function(kernel) kernel$trait == state, view$evicted)
    edges <- mesh$edges
    stable <- trait_density(view$stable, view$layout, trait)
    levels <- function(refinement, place) {
      list(
        x = vapply(refinement$domains, function(domains) place(domains[[trait]]), 0), own = refinement$own %||% 1L,
        rates = vapply(refinement$rates, `[`, 0, view$set), limit = refinement$limit[view$set]
      )
    }
    list(
      points = mesh$points, edges = edges, stable = stable / max(sum(stable * diff(edges)), 1e-300),
      survival = if (length(survivors) > 0L) lapply(survival_curves(view, survivors), typical),
      evicted = lapply(evicted, function(kernel) replace(kernel, "share", list(typical(kernel$share)))),
      density = narrowest_density(view, profile, trait),
      mesh = levels(refinements$mesh, function(domain) domain[3L]),
      domain = levels(refinements$domain, function(domain) domain[2L] - domain[1L])
    )
  })
}

# Of the commonest state, where a trait has several ages.
survival_curves <- function(view, links) {
  cells <- links[[which.max(vapply(links, function(link) sum(view$stable[link$cells]), 0))]]$cells
  lapply(c(fitted = "fitted", sums = "mass"), function(field) {
    view$weight * sum_by_cell(view, links, function(link) link[[field]])[cells]
  })
}

# The column that most of the population passes through, in the kernel where that is narrowest: as `cells` and as the
# fitted `curve`.
narrowest_density <- function(view, profile, trait) {
  layout <- view$layout
  links <- Filter(function(link) trait %in% names(link$traits) && any(link$fitted > 0), view$links)
  columns <- vapply(links, function(link) which.max((view$stable[link$cells] + 1e-300) * link$fitted), 0L)
  best <- which.min(as.double(Map(function(link, column) link$traits[[trait]]$sd[column], links, columns)))
  if (length(best) == 0L) {
    return(NULL)
  }
  link <- links[[best]]
  sizes <- vapply(state_coordinates(layout, link$trait), `[`, 0, columns[best])
  column_of <- function(built) {
    distances <- Map(function(points, size) abs(points - size), state_coordinates(built$layout, link$trait), sizes)
    distance <- Reduce(`+`, distances, 0)
    unit <- matrix(as.double(seq_along(distance) == which.min(distance)))
    mesh <- trait_meshes(built$layout)[[trait]]
    column <- apply_kernel(built$operators$kernels[[link$kernel]], unit, "right")[, 1L]
    list(x = mesh$points, y = over_other_traits(column, built$layout, trait) / mesh$widths)
  }
  list(
    kernel = link$name, from = if (length(sizes) == 0L) link$trait else toString(in_brief(unname(sizes))),
    cells = column_of(profile$own)$y, curve = column_of(profile$fitted),
    mean = link$traits[[trait]]$mean[columns[best]], sd = link$traits[[trait]]$sd[columns[best]]
  )
}
