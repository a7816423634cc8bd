#' Correct for eviction
#'
#' A distribution of next sizes usually reaches beyond the domain. Individuals that fall outside are lost from the
#' model, as if they had died, which is called eviction. The best cure is a wider domain. Where that is not possible,
#' give one of these corrections as the `evict_fun` of [define_kernel()], with `evict_cor = TRUE`.
#'
#' `truncated_distributions()` divides a density \eqn{g} by its mass between the bounds \eqn{L} and \eqn{U} of the
#' domain, which gives \eqn{g(z') / (G(U) - G(L))}, where \eqn{G} is the distribution function. So any distribution with
#' a `p` function works, and on a coarse mesh the columns need not sum to one. If the density is of a function of the
#' next size, such as an increment, the bounds go through that function too.
#' A rate that has another shape than the distribution that is named, as a skewed density written by hand has, keeps
#' that distribution's mass and warns. Give it to `rescale_columns()`.
#'
#' `discrete_extrema()` multiplies the density by the cell width, so a general model's formula must leave `d_z` out. It
#' adds each column's shortfall from one to the first row in the lower half of the columns, and to the last row in the
#' others. It warns where that is the end opposite the one where the mass left. A column that sums to more than one,
#' by more than its end cell holds, is scaled down.
#'
#' `rescale_columns()` divides each column of the density by its mass on the mesh, so that it sums to one exactly.
#' A column with no mass there is an error.
#'
#' `preserve_moments()` keeps each column's mass, and also its mean, as far as that lies between the first and the last
#' mesh point. It rescales the column, and then gives more weight to the side that the mean must move to. The mean of
#' a normal, logistic, log-normal or gamma density is exact. The mass and the mean of any other come from quadrature
#' over three times the domain.
#'
#' With `rescale_columns()` and `preserve_moments()`, the formula needs no change. If a general model's formula has no
#' `d_z`, they bring it in.
#'
#' @param fun The distribution's name without its first letter, such as `"norm"`: one for each target, or one for all.
#' @param target The names of the vital rates to correct.
#' @param ... Ignored.
#' @param state The name of the state. The engine takes it from [define_impl()].
#' @param ncol,nrow Ignored: the engine knows the mesh.
#' @param by_side If `TRUE`, lost mass goes to the end where it left. For a density of stats that is the mass of each
#'   tail, from the distribution function. For any other, the shortfall is shared in proportion to the two end cells.
#' @returns A description of the correction, for [define_kernel()].
#' @references
#' Williams, J. L., Miller, T. E. X. and Ellner, S. P. (2012) Avoiding unintentional eviction from integral projection
#' models. *Ecology* 93, 2008-2014.
#' @examples
#' init_ipm("simple", "di", "det") %>%
#'   define_kernel(
#'     name = "P", formula = 0.8 * g, family = "CC",
#'     g = dnorm(z_2, 1 + 0.7 * z_1, 0.6),
#'     states = list("z"),
#'     evict_cor = TRUE, evict_fun = truncated_distributions("norm", "g")
#'   )
#' @name eviction
NULL

#' @rdname eviction
#' @export
truncated_distributions <- function(fun, target, ...) {
  check_eviction_names(fun, "fun")
  check_eviction_names(target, "target")
  if (length(fun) != 1L && length(fun) != length(target)) {
    abort_ipm("{.fn truncated_distributions} needs one {.arg fun} for each {.arg target}.", class = "bad_eviction")
  }
  new_eviction("truncated_distributions", fun = fun, target = target)
}

#' @rdname eviction
#' @export
discrete_extrema <- function(target, state, ncol = NULL, nrow = NULL, by_side = FALSE) {
  # ipmr, which builds Rpadrino's models, calls the function of this name that is attached last, with a rate's values.
  if (!missing(target) && is.numeric(target) && !missing(state) && isNamespaceLoaded("ipmr")) {
    return(getExportedValue("ipmr", "discrete_extrema")(target, state, ncol, nrow))
  }
  check_eviction_names(target, "target")
  new_eviction(
    "discrete_extrema",
    target = target, state = if (!missing(state)) state, by_side = if (check_flag(by_side, "by_side")) TRUE
  )
}

#' @rdname eviction
#' @export
rescale_columns <- function(target) {
  check_eviction_names(target, "target")
  new_eviction("rescale_columns", target = target)
}

#' @rdname eviction
#' @export
preserve_moments <- function(target) {
  check_eviction_names(target, "target")
  new_eviction("preserve_moments", target = target)
}

eviction_methods <- c("truncated_distributions", "discrete_extrema", "rescale_columns", "preserve_moments")

# A correction is the call that describes it, with its arguments evaluated.
new_eviction <- function(method, ...) {
  arguments <- list(...)
  as.call(c(as.name(method), arguments[lengths(arguments) > 0L]))
}

check_eviction_names <- function(names, argument) {
  if (missing(names) || !is.character(names) || length(names) == 0L || anyNA(names)) {
    abort_ipm("{.arg {argument}} of an eviction function must be a name, in quotes.", class = "bad_eviction")
  }
}

eviction_method <- function(expr) {
  name <- if (is.call(expr)) all.names(expr[[1]])
  if (length(name) > 0L && name[length(name)] %in% eviction_methods) name[length(name)]
}

# Uses this package's functions, even where ipmr's are named or attached.
evaluate_eviction <- function(quosure, kernel) {
  expr <- rlang::quo_get_expr(quosure)
  method <- eviction_method(expr)
  if (!is.null(method)) {
    expr[[1]] <- get(method)
  }
  correction <- eval(expr, rlang::quo_get_env(quosure))
  if (!is.null(correction) && is.null(eviction_method(correction))) {
    abort_ipm(
      "The {.arg evict_fun} of kernel {.var {kernel}} must be a call to one of {.fn {eviction_methods}}.",
      class = "bad_eviction", kernel = kernel
    )
  }
  correction
}

# What the `evict_fun` column holds.
eviction_call <- function(quosure, evict_cor, kernel) {
  correction <- if (!rlang::quo_is_null(quosure)) evaluate_eviction(quosure, kernel)
  if (evict_cor && is.null(correction)) {
    abort_ipm(
      c("Kernel {.var {kernel}} has {.code evict_cor = TRUE}, but no {.arg evict_fun}.", i = "See {.code ?eviction}."),
      class = "bad_eviction", kernel = kernel
    )
  }
  if (is.null(correction)) NA_character_ else list(rlang::new_quosure(correction, baseenv()))
}

# The distribution functions that a correction needs.
eviction_functions <- function(stored) {
  if (is.list(stored)) sprintf("p%s", rlang::quo_get_expr(stored[[1]])[["fun"]])
}

# One entry for each target, as the engine reads them.
eviction_spec <- function(stored, kernel, is_on = TRUE) {
  if (!is_on && !is.list(stored)) {
    return(NULL)
  }
  correction <- evaluate_eviction(if (rlang::is_quosure(stored)) stored else stored[[1]], kernel)
  targets <- correction[["target"]]
  distributions <- correction[["fun"]]
  if (is_on && length(distributions) == 1L && length(targets) > 1L) {
    for (target in targets) {
      warn_ipm(
        "Kernel {.var {kernel}} names one distribution for several rates, so {.var {target}} is truncated as
         {.val {distributions}}.",
        class = "recycled_argument", kernel = kernel, term = target
      )
    }
    distributions <- rep(distributions, length(targets))
  }
  lapply(seq_along(targets), function(i) {
    list(
      method = if (is_on) as.character(correction[[1]]), target = targets[i], distribution = distributions[i],
      by_side = correction[["by_side"]]
    )
  })
}
