# Models that are about their mesh: tree under each integration rule, and size_quality with two traits.

# tree -----------------------------------------------------------------------------------------------------------------

tree_kernels <- list(
  P = sub_kernel(0.98 * dnorm(z_2, z_1 + 325 * z_1^1.3 / (144 + z_1^2.3 / 42)^2, 0.1)),
  F = sub_kernel((z_1 > 10) * 0.98 * 0.83 * plogis(-3 + 0.15 * z_1) * dnorm(z_2, 1.1, 0.35))
)

# The package's name for a rule, with the cells and nodes that it needs.
tree_quadrature <- function(settings) {
  gauss <- function(panels, nodes) list(rule = "gauss_legendre", cells = panels * nodes, nodes = nodes)
  switch(settings$rule,
    midpoint = ,
    cdf = list(rule = settings$rule, cells = settings$m),
    bin2bin = list(rule = "b2b", cells = settings$m, nodes = if (is.null(settings$nodes)) 32 else settings$nodes),
    gauss = if (is.null(settings$panels)) gauss(1, settings$m) else gauss(settings$panels, settings$nodes),
    converged = gauss(140, 22),
    stop("unknown rule: ", settings$rule)
  )
}

build_tree <- function(settings) {
  quadrature <- tree_quadrature(settings)
  write_model(tree_kernels, mesh_settings(0, 140, quadrature$cells)) %>%
    update(int_rule = quadrature$rule, nodes = quadrature$nodes) %>%
    make_ipm()
}

register(
  "tree", list(rule = NULL, m = NULL, nodes = NULL, panels = NULL), build_tree,
  linear_quantities[c("lambda", "stable_mean")]
)

# size_quality ---------------------------------------------------------------------------------------------------------

size_quality_cells <- c(size = 40, quality = 20)

build_size_quality <- function(settings) {
  init_ipm("simple", "di", "det") %>%
    define_kernel(
      "P", plogis(x_1 - 1) * dnorm(x_2, 1 + q_1 + 0.7 * x_1, 0.3) * dnorm(q_2, 0.5 * q_1, 0.5), "CC",
      states = list(c("x", "q"))
    ) %>%
    define_kernel(
      "F", 0.75 * plogis(x_1 - 1) * dnorm(x_2, 0.8 + 0.2 * x_1, 0.35) * dnorm(q_2, 0, 0.5), "CC",
      states = list(c("x", "q"))
    ) %>%
    define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), rep("x:q", 2), rep("x:q", 2))) %>%
    define_domains(x = c(-1, 7, size_quality_cells[["size"]]), q = c(-2.5, 2.5, size_quality_cells[["quality"]])) %>%
    define_pop_state(`n_x:q` = rep(1, prod(size_quality_cells))) %>%
    make_ipm()
}

# `values` has size varying fastest, and `cell` is written like "12/10".
at_trait_cell <- function(values, cell) {
  array(values, size_quality_cells)[rbind(as.integer(strsplit(cell, "/")[[1L]]))]
}

# The mean and the covariance of the two traits in the stable population.
stable_trait_moments <- function(ipm) {
  mesh <- int_mesh(ipm, full_mesh = FALSE)
  traits <- cbind(size = mesh$x_1, quality = mesh$q_1)
  stats::cov.wt(traits, c(right_ev(ipm)[[1L]]), cor = TRUE, method = "ML")
}

register("size_quality", list(), build_size_quality, c(
  linear_quantities[c("lambda", "R0", "damping_ratio", "elas_sum")],
  stable_mean = function(ipm, trait) stable_trait_moments(ipm)$center[[trait]],
  stable_sd = function(ipm, trait) sqrt(stable_trait_moments(ipm)$cov[trait, trait]),
  stable_cor = function(ipm) stable_trait_moments(ipm)$cor["size", "quality"],
  stable_w = function(ipm, cell) at_trait_cell(right_ev(ipm)[[1L]], cell),
  repro_value = function(ipm, cell) at_trait_cell(reproductive_values(ipm)[[1L]], cell),
  life_mean = function(ipm, cell) at_trait_cell(life_expectancy(ipm)$mean, cell)
))
