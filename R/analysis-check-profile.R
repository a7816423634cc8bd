# The kernels by size: as the model has them, and as they were fitted.

# `own` is the model. `fitted` is the same without corrections, on a mesh and a domain that lose nothing, so that its
# column sums are the vital rates themselves, whatever those are called. Each has its `columns`.
profile_model <- function(trials, survey, ladders) {
  is_drawn <- trials$kind$draws_environment && !trials$kind$is_density_dependent
  steps <- if (is_drawn) min(trials$steps, 20L) else 1L
  own <- if (steps > 1L) trial_kernels(trials, trials$domains, steps = steps) else survey$own
  own$stable <- own$stable %||% pooled_pairs(own)$vectors
  own$worth <- pooled_pairs(own, "left")$vectors
  own$columns <- kernel_columns(own)
  build <- function(domains) {
    fitted <- trial_kernels(trials, domains, survey$uncorrected, steps)
    c(fitted, list(columns = kernel_columns(fitted, trials$domains)))
  }
  fitted <- if (!is.null(ladders)) {
    tryCatch(build(lossless_domains(trials, survey, ladders)), ipmrs_error = function(error) NULL)
  }
  c(list(own = own, fitted = fitted %||% own), survival_kernels(trials$proto, own$layout))
}

# An odd number of parts to each cell keeps its midpoint.
lossless_domains <- function(trials, survey, ladders) {
  widest <- ladders$domain$domains[[length(ladders$domain$domains)]]
  needed <- max(domain_cells(ladders$mesh$resolved %||% trials$domains) / domain_cells(trials$domains))
  wanted <- max(2 * needed, 200 / max(domain_cells(trials$domains)))
  affordable <- sqrt(1.5e7 / trial_cost(trials, survey, widest))
  parts <- max(2 * floor(min(wanted + 1, affordable - 1) / 2) + 1, 1)
  lapply(widest, function(domain) domain * c(1, 1, parts))
}

# For each sub-kernel, whether it `is_survival`, and whether it `is_reproduction` if the life cycle is known.
survival_kernels <- function(proto, layout) {
  cycle <- tryCatch(life_cycle(proto, "`check_ipm()`", layout), ipmrs_no_life_cycle = function(error) NULL)
  is_survival <- if (is.null(cycle)) grepl("^P($|[_.])", layout$kernels$name) else !cycle$is_reproduction
  list(is_survival = is_survival, is_reproduction = cycle$is_reproduction)
}

# One set's `stable` structure and its `links`. A link has the `mass` of each column in the model, and its `fitted`
# mass and the rest of `column_summary()` at the same sizes. The `weight` makes a mean over the set's projections.
set_view <- function(profile, set) {
  own <- profile$own
  layout <- own$layout
  positions <- layout_positions(own)
  links <- lapply(own$sets[[set]], function(projection) {
    .mapply(dots = own$operators$links[[projection]], MoreArgs = NULL, FUN = function(kernel, from, to) {
      k <- positions[kernel]
      trait <- layout$kernels$start[k]
      meshes <- list(profile$fitted$layout$meshes[[trait]], layout$meshes[[trait]])
      fitted <- lapply(profile$fitted$columns[[kernel]], at_own_points, meshes[[1L]], meshes[[2L]])
      list(
        kernel = kernel, position = k, name = layout$kernels$name[k], projection = projection, from = from, to = to,
        trait = trait, cells = state_cells(layout, from), is_survival = profile$is_survival[k],
        is_within_trait = trait == layout$kernels$end[k] && !is.null(layout$meshes[[trait]]),
        mass = own$columns[[kernel]]$mass, fitted = fitted$mass, mean = fitted$mean, sd = fitted$sd,
        below = fitted$below, above = fitted$above
      )
    })
  })
  view <- list(
    set = set, layout = layout, stable = own$stable[[set]], links = unlist(links, recursive = FALSE),
    worth = own$worth[[set]], weight = 1 / length(links), is_reproduction = profile$is_reproduction
  )
  view$evicted <- evicted_shares(view)
  view
}

at_own_points <- function(values, mesh, own_mesh) {
  if (is.null(mesh)) {
    return(values)
  }
  if (sum(!is.na(values)) < 2L) {
    return(rep(NA_real_, length(own_mesh$points)))
  }
  stats::approx(mesh$points, values, own_mesh$points, rule = 2L)$y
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
  links <- Filter(function(link) !is.null(link$below), view$links)
  definitions <- view$layout$kernels$definition[vapply(links, `[[`, 0L, "position")]
  lapply(unname(split(links, definitions)), function(links) {
    shares <- lapply(links, function(link) pmax(link$below + link$above, 0, na.rm = TRUE))
    flows <- vapply(links, function(link) {
      worth <- view$worth[range(state_cells(view$layout, link$to))]
      sum(view$stable[link$cells] * link$fitted * (link$below * worth[1L] + link$above * worth[2L]), na.rm = TRUE)
    }, 0)
    worst <- which.max(flows)
    list(kernel = links[[worst]]$name, trait = links[[worst]]$trait, share = shares[[worst]], flow = sum(flows))
  })
}
