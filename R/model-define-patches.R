#' Join local populations by dispersal
#'
#' Makes the parameter sets of one index the patches of a single population. Each patch keeps its own vital rates, and
#' some sub-kernels then move individuals between patches. The whole matrix is never assembled: a step costs about one
#' local sub-kernel for each entry of `dispersal` that is not zero, plus one for each sub-kernel that stays.
#'
#' A dispersal matrix is read like a projection matrix. Entry `[i, j]` is the share of what the sub-kernel gives in
#' patch `j` that is in patch `i` at the next census, and the diagonal is the share that stays. So each **column** sums
#' to one, or to less if some are lost on the way. Individuals survive, grow and breed by the rates of the patch that
#' they leave. With the shares \eqn{D} and a sub-kernel \eqn{K_j} in patch \eqn{j}, patch \eqn{i} receives
#' \eqn{\sum_j D_{ij} K_j n_j}{the sum over j of D[i, j] K_j n_j}. The shares do not depend on size, on density or on
#' the year.
#'
#' In the joined model, each state is there once for each patch, as `z_A` and `z_B`. A starting vector `n_z` or
#' `n_z_site` serves for every patch, and `n_z_A` for one. A density-dependent kernel reads its own patch as
#' `n_z_site_t`. A sub-kernel that moves is there once for each route, as `F_A_to_B`. Tables by size have a column for
#' the patch. Any other index, such as the year, still gives parameter sets.
#'
#' A second call adds to the first: the sub-kernels that it does not name still move as they did.
#'
#' [mean_kernel()] does not take a joined model.
#'
#' @param model A `proto_ipm` with all its kernels, or the result of [make_ipm()].
#' @param index The name of the index in `par_set_indices` whose levels are the patches.
#' @param dispersal A list with a matrix for each sub-kernel that moves, named as in [define_kernel()]. A matrix has a
#'   row and a column for each patch: in the order of the levels, unless it has them as its names.
#' @returns A `proto_ipm`.
#' @examples
#' sites <- c("fen", "heath", "wood")
#' local <- init_ipm("simple", "di", "det") %>%
#'   define_kernel("P", plogis(z_1 - 1) * dnorm(z_2, 1 + 0.6 * z_1, 0.5), "CC", states = list("z")) %>%
#'   define_kernel(
#'     "F_site", seeds_site * plogis(z_1 - 2) * dnorm(z_2, 1, 0.5), "CC",
#'     data_list = list(seeds_fen = 1.2, seeds_heath = 0.4, seeds_wood = 0.1), states = list("z"),
#'     uses_par_sets = TRUE, par_set_indices = list(site = sites)
#'   ) %>%
#'   define_impl(make_impl_args_list(
#'     c("P", "F_site"), rep("midpoint", 2), rep("z", 2), rep("z", 2)
#'   )) %>%
#'   define_domains(z = c(-2, 6, 60)) %>%
#'   define_pop_state(n_z_site = rep(1, 60))
#' lambda(make_ipm(local))
#'
#' # Each column says where the seeds of one site land.
#' seeds <- cbind(fen = c(0.7, 0.3, 0), heath = c(0.2, 0.6, 0.2), wood = c(0, 0.3, 0.7))
#' ipm <- make_ipm(define_patches(local, "site", list(F_site = seeds)))
#' lambda(ipm)
#' barplot(vapply(right_ev(ipm), sum, 0), names.arg = sites, ylab = "Share of the population")
#' plot(lifetime_reproduction(ipm), "mean")
#' @export
define_patches <- function(model, index, dispersal) {
  proto <- as_proto_ipm(model)
  indices <- model_indices(proto)
  taken <- c("drop_levels", species_index(proto), season_index(proto))
  check_known_names(check_string(index, "index"), setdiff(names(indices), taken), "index")
  check_distinct_names(check_named(dispersal, "`dispersal`"), "`dispersal`")
  check_known_names(names(dispersal), kernel_names(proto), "kernel")
  routes <- Map(dispersal_routes, dispersal, names(dispersal), MoreArgs = list(patches = indices[[index]]))
  patches <- list(index = index, levels = indices[[index]], routes = routes)
  attr(proto, "implemented") <- NULL
  attr(proto, "patches") <- with_earlier_routes(patches, attr(proto, "patches"))
  proto
}

with_earlier_routes <- function(patches, earlier) {
  kept <- earlier$routes[setdiff(names(earlier$routes), names(patches$routes))]
  if (!is.null(earlier) && !identical(earlier[c("index", "levels")], patches[c("index", "levels")])) {
    warn_ipm(
      c(
        "The model was already joined by other patches of {.var {earlier$index}}, whose dispersal is now dropped.",
        i = "Only one index can be the patches. For two, give one index a level for each combination."
      ),
      class = "replaced_patches"
    )
  } else if (length(kept) > 0L) {
    inform_ipm(
      c("{.var {names(kept)}} still move{?s/} as before.", i = "To keep one at home, give it the identity matrix."),
      class = "kept_dispersal"
    )
    patches$routes <- c(kept, patches$routes)
  }
  patches
}

# The entries that are not zero, column by column.
dispersal_routes <- function(shares, kernel, patches) {
  count <- length(patches)
  if (!is.matrix(shares) || !is.numeric(shares) || any(dim(shares) != count)) {
    abort_dispersal("must be a numeric matrix with {count} row{?s} and column{?s}, one for each patch.", kernel)
  }
  if (!all(is.finite(shares)) || any(shares < 0) || all(shares == 0)) {
    abort_dispersal("must be finite shares, none of them negative and not all zero.", kernel)
  }
  shares <- in_patch_order(shares, kernel, patches)
  totals <- colSums(shares)
  if (any(totals > 1 + 1e-8)) {
    worst <- which.max(totals)
    abort_dispersal(
      "sends out {signif(totals[[worst]], 9)} individuals for each one in patch {.val {patches[worst]}}.", kernel,
      if (all(rowSums(shares) <= 1 + 1e-8)) "Its rows do sum to at most one, so it may need {.fn t}.",
      "Entry {.code [i, j]} is the share from patch j to patch i, so each column sums to at most one."
    )
  }
  used <- unname(which(shares > 0, arr.ind = TRUE))
  list(from = used[, 2L], to = used[, 1L], share = as.double(shares[used]))
}

# Names on one side only serve for both, since the diagonal is then still those that stay.
in_patch_order <- function(shares, kernel, patches) {
  names <- list(rownames(shares) %||% colnames(shares), colnames(shares) %||% rownames(shares))
  order <- lapply(names, function(own) match(patches, own %||% patches))
  if (anyNA(unlist(order))) {
    abort_dispersal("has names that are not those of the patches.", kernel, "The patches are {.val {patches}}.")
  }
  shares[order[[1L]], order[[2L]], drop = FALSE]
}

abort_dispersal <- function(fault, kernel, ...) {
  hints <- as.character(c(...))
  message <- c(paste("The dispersal of {.var {kernel}}", fault), stats::setNames(hints, rep("i", length(hints))))
  abort_ipm(message, class = "bad_dispersal", kernel = kernel, .envir = parent.frame())
}

check_not_joined <- function(proto, what, instead) {
  if (!is.null(patch_index(proto))) {
    abort_ipm(c("{what} cannot work on a model with patches.", i = instead), class = "joined_patches")
  }
}

describe_patches <- function(proto) {
  patches <- attr(proto, "patches")
  if (!is.null(patches)) {
    moving <- if (length(patches$routes) > 0L) paste(names(patches$routes), collapse = ", ") else "nothing"
    sprintf("%s: %d, joined by %s", patches$index, length(patches$levels), moving)
  }
}
