# The curves that a check keeps for its plot.

# For each trait, the numbers that the plot shows.
check_curves <- function(view, profile, ladders) {
  Map(names(view$layout$meshes), view$layout$meshes, f = function(trait, mesh) {
    survivors <- Filter(function(link) link$is_survival && link$trait == trait, view$links)
    edges <- mesh$edges
    stable <- trait_density(view$stable, view$layout, trait)
    rungs <- function(ladder, place) {
      list(
        x = vapply(ladder$domains, function(domains) place(domains[[trait]]), 0), own = ladder$own %||% 1L,
        rates = vapply(ladder$rates, `[`, 0, view$set), limit = ladder$limit[view$set]
      )
    }
    list(
      points = mesh$points, edges = edges, stable = stable / max(sum(stable * diff(edges)), 1e-300),
      survival = if (length(survivors) > 0L) survival_curves(view, survivors),
      evicted = Filter(function(kernel) kernel$trait == trait, view$evicted),
      density = narrowest_density(view, profile, trait),
      mesh = rungs(ladders$mesh, function(domain) domain[3L]),
      domain = rungs(ladders$domain, function(domain) domain[2L] - domain[1L])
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
  links <- Filter(function(link) layout$kernels$end[link$position] == trait && any(link$fitted > 0), view$links)
  columns <- vapply(links, function(link) which.max((view$stable[link$cells] + 1e-300) * link$fitted), 0L)
  best <- which.min(as.double(Map(function(link, column) link$sd[column], links, columns)))
  if (length(best) == 0L) {
    return(NULL)
  }
  link <- links[[best]]
  size <- layout$meshes[[link$trait]]$points[columns[best]]
  column_of <- function(built) {
    points <- built$layout$meshes[[link$trait]]$points
    unit <- if (is.null(size)) 1 else as.double(seq_along(points) == which.min(abs(points - size)))
    mesh <- built$layout$meshes[[trait]]
    column <- apply_kernel(built$operators$kernels[[link$kernel]], matrix(unit), "right")[, 1L]
    list(x = mesh$points, y = column / mesh$widths)
  }
  list(
    kernel = link$name, from = if (is.null(size)) link$trait else in_brief(size), cells = column_of(profile$own)$y,
    curve = column_of(profile$fitted), mean = link$mean[columns[best]], sd = link$sd[columns[best]]
  )
}
