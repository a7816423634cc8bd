# What a model knew of a regression must not outlive it.

# The model, ready for the new parameters in `value`, without what it knows of the regressions that they replace.
without_replaced_fits <- function(proto, value) {
  if (is.null(attr(proto, "census_design")) && is.null(attr(proto, "estimates"))) {
    return(proto)
  }
  held <- do.call(c, lapply(parameter_lists(proto), with_leaves))
  is_replaced <- function(name) is.object(held[[name]]) && !identical(held[[name]], value[[name]])
  replaced <- Filter(is_replaced, names(value))
  warn_stale_spreads(proto, replaced, names(value))
  if (length(replaced) > 0L) {
    sources <- Filter(length, lapply(attr(proto, "estimates"), without_estimates_of, replaced))
    attr(proto, "estimates") <- if (length(sources) > 0L) sources
  }
  proto
}

# A source of estimates has the `covariance` or the `draws` of some parameters.
estimated_names <- function(source) {
  colnames(source$draws) %||% rownames(source$covariance)
}

# NULL if the source has no other parameters than those of the `fits`.
without_estimates_of <- function(source, fits) {
  is_kept <- !parameter_owners(estimated_names(source)) %in% fits
  source$covariance <- source$covariance[is_kept, is_kept, drop = FALSE]
  source$draws <- source$draws[, is_kept, drop = FALSE]
  if (any(is_kept)) source
}

# A census model holds the spread around a fit as plain numbers, which stay as they were unless they are `given` too.
warn_stale_spreads <- function(proto, replaced, given) {
  rates <- attr(proto, "census_design")$rates
  refitted <- rates[sprintf("%s_mod", names(rates)) %in% replaced]
  spreads <- unlist(lapply(refitted, function(rate) sprintf("%s_%s", rate$name, names(rate$spread))))
  stale <- setdiff(spreads, given)
  if (length(stale) > 0L) {
    warn_ipm(
      c(
        "{.var {stale}} {?is/are} not updated from the refitted models, and {?is/are} held fixed.",
        i = "Give a new value for each too, such as the {.fn sigma} of each fit."
      ),
      class = "held_fixed"
    )
  }
}
