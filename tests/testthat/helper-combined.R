# One life cycle with any of the interactions, in any setting, and its projection by plain arrays.

interaction_features <- c("crowding", "species", "seasons", "delay", "lag", "inheritance")

combined_values <- list(s = -0.2, b = 0.5, a = 0.03, c = 0.02, k_A = 0.1, k_B = -0.2, h_east = 0, h_west = 0.3)
combined_moves <- cbind(c(0.7, 0.2), c(0.4, 0.6))
combined_years <- c(2, 1, 1, 2, 1, 2, 2, 1)

# `features` are some of those above, and of "patches", "ages" and "years".
combined_model <- function(features, delays = c(P = 0, F = 2), breeding = 1:3) {
  has <- function(feature) feature %in% features
  term <- function(feature, code, otherwise = 0) if (has(feature)) substitute(code) else otherwise
  indices <- list(sp = c("A", "B"), site = c("east", "west"), season = 1:3, yr = 1:2)
  indices <- indices[has(c("species", "patches", "seasons", "years"))]
  state <- if (has("inheritance")) "z:g" else "z"
  joined <- function(...) paste(c(...), collapse = "_")
  counts <- function(species) joined("n", state, "age"[has("ages")], species[has("species")], "site"[has("patches")])
  read <- function(species) as.name(paste0(counts(species), "_t"))
  shift <- bquote(.(term("species", k_sp)) + .(term("patches", h_site)) + 0.2 * .(term("seasons", season)) +
    0.3 * .(term("years", yr)) - 0.1 * .(term("ages", age)))
  shade <- if (has("crowding")) bquote(a * sum_above(.(read("A")))) else 0
  felt <- if (has("lag")) bquote(c * lagged(sum(.(read("sp"))), 2)) else 0
  rates <- list(
    P = bquote(plogis(s + 0.3 * z_1 + .(shift) - .(shade)) *
      dnorm(z_2, 1 + 0.5 * z_1 + 0.1 * .(term("inheritance", g_1)), 0.9)),
    F = bquote(b * exp(0.1 * z_1 + 0.2 * .(term("inheritance", g_1)) - .(shift) - .(felt)) * dnorm(z_2, 1, 0.8))
  )
  names <- vapply(names(rates), joined, "", names(indices), "age"[has("ages")])
  type <- c(if (any(has(c("crowding", "lag")))) "dd" else "di", if (has("years")) c("stoch", "kern") else "det")
  model <- rlang::inject(init_ipm("general", !!!type, uses_age = has("ages")))
  traits <- strsplit(state, ":")[[1L]]
  for (kernel in names(rates)) {
    own <- if (kernel == "F" && has("seasons")) replace(indices, "season", list(breeding)) else indices
    model <- define_kernel(
      model, names[[kernel]], !!rates[[kernel]], "CC", data_list = combined_values, states = list(traits),
      uses_par_sets = length(own) > 0L, par_set_indices = own,
      age_indices = if (has("ages")) list(age = 0:1, max_age = 2) else list()
    )
  }
  from <- joined(state, "age"[has("ages")])
  ends <- c(from, joined(state, "0"[has("ages")]))
  model <- define_impl(model, make_impl_args_list(unname(names), rep("midpoint", 2), rep(from, 2), ends))
  model <- rlang::inject(define_domains(model, !!!list(z = c(-1, 5, 6), g = c(-3, 3, 9))[traits]))
  model <- define_pop_state(model, pop_vectors = stats::setNames(list(combined_cells(features)$start), counts("sp")))
  verbs <- list(
    species = function(model) define_species(model, "sp"),
    patches = function(model) define_patches(model, "site", stats::setNames(list(combined_moves), names[["F"]])),
    seasons = function(model) define_seasons(model, "season"),
    delay = function(model) define_delay(model, !!!stats::setNames(delays, names)),
    inheritance = function(model) define_inheritance(model, "g", 0.8)
  )
  Reduce(function(model, verb) verb(model), verbs[intersect(features, names(verbs))], model)
}

combined_cells <- function(features) {
  cells <- expand.grid(z = midpoints(c(-1, 5, 6)), g = if ("inheritance" %in% features) midpoints(c(-3, 3, 9)) else 0)
  transform(cells, start = (3 + sin(seq_len(nrow(cells)))) * 6 / nrow(cells))
}

# The chance that an offspring of a parent in each cell has the breeding value of each, for these weights of mates.
plain_inheritance <- function(g, mates) {
  values <- unique(g)
  cube <- dnorm(outer(values, outer(values, values, "+") / 2, "-"), 0, sqrt(0.8))
  chances <- apply(cube, 1:2, function(by_mate) sum(by_mate * tapply(mates + 1e-200, g, sum)))
  proportions(chances, 2L)[match(g, values), match(g, values), drop = FALSE]
}

# The survivors and the offspring of one species in one patch, with a column for each age.
plain_season <- function(cells, n, shaders, felt, shift, values, has) {
  z <- cells$z
  ages <- seq_len(ncol(n)) - 1
  shifts <- matrix(shift - 0.1 * ages, length(z), length(ages), byrow = TRUE)
  shade <- has("crowding") * values$a * (outer(z, z, "<") + outer(z, z, "==") / 2) %*% shaders
  growth <- outer(z, 1 + 0.5 * z + 0.1 * cells$g, dnorm, 0.9) * outer(cells$g, cells$g, "==")
  survivors <- growth %*% (plogis(values$s + 0.3 * z + shifts - shade) * n)
  crowding <- has("lag") * values$c * rep(felt, each = length(z))
  parents <- rowSums(values$b * exp(0.1 * z + 0.2 * cells$g - shifts - crowding) * n)
  born <- dnorm(z, 1, 0.8) * plain_inheritance(cells$g, parents) %*% parents
  if (has("ages")) {
    return(list(P = cbind(0, survivors[, 1L], survivors[, 2L] + survivors[, 3L]), F = cbind(born, 0, 0)))
  }
  list(P = survivors, F = born)
}

# The population after the steps, as an array of cell, age, species and patch.
plain_combined <- function(features, delays = c(P = 0, F = 2), breeding = 1:3, values = combined_values, steps = 8) {
  has <- function(feature) feature %in% features
  cells <- combined_cells(features)
  shape <- c(nrow(cells), 1 + 2 * has("ages"), 1 + has("species"), 1 + has("patches"))
  n <- array(cells$start, shape)
  seasons <- if (has("seasons")) 1:3 else 0
  delays <- delays * has("delay")
  due <- matrix(list(0 * n), steps + max(delays), length(seasons))
  totals <- matrix(list(), steps, length(seasons))
  groups <- expand.grid(sp = seq_len(shape[3L]), site = seq_len(shape[4L]))
  for (step in seq_len(steps)) {
    for (k in seq_along(seasons)) {
      totals[[step, k]] <- colSums(n)
      for (group in split(groups, seq_len(nrow(groups)))) {
        of <- function(sp) matrix(n[, , sp, group$site], nrow(cells))
        shift <- has("species") * c(values$k_A, values$k_B)[group$sp] + 0.2 * seasons[k] +
          has("patches") * c(values$h_east, values$h_west)[group$site] + has("years") * 0.3 * combined_years[step]
        felt <- totals[[max(step - 2, 1), k]][, group$sp, group$site]
        moved <- plain_season(cells, of(group$sp), of(1L), felt, shift, values, has)
        shares <- list(P = diag(2), F = seasons[k] %in% c(0, breeding) * list(diag(2), combined_moves)[[shape[4L]]])
        for (kernel in c("P", "F")) {
          arrivals <- 0 * n
          arrivals[, , group$sp, ] <- outer(moved[[kernel]], shares[[kernel]][seq_len(shape[4L]), group$site])
          due[[step + delays[[kernel]], k]] <- due[[step + delays[[kernel]], k]] + arrivals
        }
      }
      n <- due[[step, k]]
    }
  }
  n
}

run_combined <- function(model, steps = 8) {
  years <- if (model_kind(model)$is_stochastic) combined_years[seq_len(steps)]
  on_narrow_domain(make_ipm(model, iterations = steps, kernel_seq = years, normalize_pop_size = FALSE))
}

on_narrow_domain <- function(code) {
  suppressWarnings(code, classes = "ipmrs_trait_at_bounds")
}

# The last population of a run, in the order of `plain_combined()`.
arrived <- function(ipm) {
  states <- model_layout(ipm)$states
  keys <- Filter(length, states[c("patch", "species", "age")])
  kept <- setdiff(do.call(order, c(unname(keys), list(states$offset))), grep("_wait_", states$name))
  unlist(lapply(ipm$pop_state[paste0("n_", states$name[kept])], function(own) own[, ncol(own)]), use.names = FALSE)
}
