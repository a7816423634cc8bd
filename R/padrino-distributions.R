# Turns PADRINO's distributions, such as `Norm(mean, sd)`, into R's densities and random draws.

# The suffix of R's functions, and the number of parameters.
padrino_families <- list(
  Norm = list("norm", 2L), Lognorm = list("lnorm", 2L), Expo = list("exp", 1L), Unif = list("unif", 2L),
  Beta = list("beta", 2L), Cauchy = list("cauchy", 2L), Chi = list("chisq", 1L), F_dist = list("f", 2L),
  Gamma = list("gamma", 2L), T_dist = list("t", 1L), Weib = list("weibull", 2L), Bernoulli = list("binom", 1L),
  Binom = list("binom", 2L), Geom = list("geom", 1L), Hgeom = list("hyper", 3L), Negbin = list("nbinom", 2L),
  Pois = list("pois", 1L), Multinom = list("multinom", 2L), MVN = list("mvnorm", 2L)
)

padrino_multivariate <- c("Multinom", "MVN")

padrino_distributions <- c(names(padrino_families), paste0("T", setdiff(names(padrino_families), padrino_multivariate)))

# `expr` with `change(call)` in place of each call to one of `names`.
replace_named_calls <- function(expr, names, change) {
  if (!is.call(expr) || !any(all.names(expr) %in% names)) {
    return(expr)
  }
  for (position in seq_along(expr)[-1L]) {
    if (is.call(expr[[position]])) {
      expr[[position]] <- replace_named_calls(expr[[position]], names, change)
    }
  }
  if (as.character(expr[[1L]]) %in% names) change(expr) else expr
}

# The parts of a call to a distribution: R's `suffix`, the `variate` if it is given, the `parameters`, and for a
# truncated form the `bounds` that are given.
read_distribution <- function(call, row) {
  name <- as.character(call[[1L]])
  is_truncated <- !name %in% names(padrino_families)
  plain <- if (is_truncated) substring(name, 2L) else name
  count <- padrino_families[[plain]][[2L]]
  arguments <- as.list(call)[-1L]
  has_variate <- deparse(arguments[["first_arg"]])[1L] %in% c("TRUE", "T")
  arguments[["first_arg"]] <- NULL
  parts <- list(
    name = name, suffix = padrino_families[[plain]][[1L]], variate = if (has_variate) arguments[1L][[1L]],
    parameters = if (has_variate) arguments[-1L] else arguments, is_truncated = is_truncated
  )
  if (is_truncated) {
    parts[c("parameters", "bounds")] <- split_bounds(parts$parameters, count)
  }
  # R would take one more as `log`, and give a wrong number without complaint.
  if (length(parts$parameters) > count) {
    abort_row(
      row, "{.fn {name}} takes {count} parameter{?s}, but has {length(parts$parameters)}.", "bad_expression",
      "If the first is the variable itself, add {.code first_arg = TRUE}."
    )
  }
  if (plain == "Bernoulli") {
    parts$parameters <- c(list(1), parts$parameters)
  }
  parts
}

# Bounds are named, or they are the two arguments after the parameters.
split_bounds <- function(arguments, count) {
  sides <- c(a = "lower", lower = "lower", b = "upper", upper = "upper")[rlang::names2(arguments)]
  if (all(is.na(sides)) && length(arguments) == count + 2L) {
    sides[count + 1:2] <- c("lower", "upper")
  }
  list(arguments[is.na(sides)], stats::setNames(arguments[!is.na(sides)], sides[!is.na(sides)]))
}

distribution_call <- function(prefix, parts, first, row) {
  fun <- as.name(paste0(prefix, parts$suffix))
  if (parts$suffix == "mvnorm") {
    if (!has_package("mvtnorm")) {
      abort_row(row, "{.fn MVN} needs the package mvtnorm.", "missing_package", "Install it.")
    }
    fun <- call("::", quote(mvtnorm), fun)
  }
  as.call(c(fun, list(first), parts$parameters))
}

# The distribution function just below `lower` and at `upper`, so that a count keeps both of its bounds.
cdf_at_bounds <- function(parts, bounds, row) {
  is_count <- parts$suffix %in% c("binom", "geom", "hyper", "nbinom", "pois")
  below <- if (is_count) bquote(ceiling(.(bounds$lower)) - 1) else bounds$lower
  list(distribution_call("p", parts, below, row), distribution_call("p", parts, bounds$upper, row))
}

# Gives the `expr` with densities of the next size of `trait`, and the `families` that are not yet truncated. If
# `to_domain`, a truncated form is also cut to the domain, since the eviction correction cannot be applied on top of it.
with_densities <- function(expr, trait, to_domain, row) {
  families <- NULL
  expr <- replace_named_calls(expr, padrino_distributions, function(call) {
    parts <- read_distribution(call, row)
    if (parts$name %in% padrino_multivariate && is.null(parts$variate)) {
      abort_row(row, "{.fn {parts$name}} as a density needs {.code first_arg = TRUE}.", "bad_expression")
    }
    variate <- parts$variate %||% as.name(paste0(trait, "_2"))
    density <- distribution_call("d", parts, variate, row)
    if (!parts$is_truncated) {
      families <<- union(families, parts$suffix)
      return(density)
    }
    bounds <- density_bounds(parts, trait, to_domain, row)
    cdf <- cdf_at_bounds(parts, bounds, row)
    bquote((.(variate) >= .(bounds$lower) & .(variate) <= .(bounds$upper)) * .(density) / (.(cdf[[2L]]) - .(cdf[[1L]])))
  })
  list(expr = expr, families = families)
}

density_bounds <- function(parts, trait, to_domain, row) {
  if (!is.null(parts$variate)) {
    if (to_domain || length(parts$bounds) == 0L) {
      abort_row(
        row, "{.fn {parts$name}} with {.code first_arg = TRUE} cannot be truncated to the domain.", "bad_expression",
        "Give its bounds, and leave its kernel out of {.field evict_kernels}."
      )
    }
    return(utils::modifyList(list(lower = -Inf, upper = Inf), parts$bounds))
  }
  domain <- list(lower = as.name(paste0("L_", trait, "_2")), upper = as.name(paste0("U_", trait, "_2")))
  if (!to_domain && length(parts$bounds) > 0L) {
    return(utils::modifyList(list(lower = -Inf, upper = Inf), parts$bounds))
  }
  for (side in names(parts$bounds)) {
    domain[[side]] <- call(c(lower = "pmax", upper = "pmin")[[side]], parts$bounds[[side]], domain[[side]])
  }
  domain
}

# `expr` with one random draw in place of each distribution.
with_draws <- function(expr, row) {
  replace_named_calls(expr, c(padrino_distributions, "sample"), function(call) {
    if (rlang::is_call(call, "sample")) {
      return(sample_call(call, row))
    }
    parts <- read_distribution(call, row)
    if (!parts$is_truncated) {
      return(distribution_call("r", parts, 1, row))
    }
    cdf <- cdf_at_bounds(parts, utils::modifyList(list(lower = -Inf, upper = Inf), parts$bounds), row)
    distribution_call("q", parts, call("runif", 1, cdf[[1L]], cdf[[2L]]), row)
  })
}

sample_call <- function(call, row) {
  arguments <- as.list(catch_error(match.call(sample, call)))
  if (is.null(arguments[["x"]]) || !deparse(arguments[["size"]])[1L] %in% c("NULL", "1", "1L")) {
    abort_row(row, "{.fn sample} must draw one value, as in {.code sample(x)}.", "bad_expression")
  }
  as.call(c(quote(sample), list(arguments[["x"]], 1), arguments[intersect("prob", names(arguments))]))
}
