# The fixed coefficients of fitted models, and their covariance.

# How to `get` the fixed coefficients of a fit, and to `set` them so that `predict()` and `coef()` follow. Random
# effects stay as they were, except in glmmTMB, whose `predict()` estimates them again.
coefficient_access <- function(fit) {
  packages <- attr(class(fit), "package")
  if (isS4(fit) && any(packages %in% c("lme4", "lmerTest")) && has_package(packages)) {
    return(if (inherits(fit, "merMod")) coefficient_accessors$merMod else coefficient_accessors$none)
  }
  known <- intersect(oldClass(fit), names(coefficient_accessors))
  coefficient_accessors[[c(known, "none")[1L]]]
}

coefficient_accessors <- local({
  plain <- list(
    get = function(fit) fit$coefficients,
    set = function(fit, values) `[[<-`(fit, "coefficients", values)
  )
  none <- list(get = function(fit) numeric())
  list(
    none = none, mlm = none, lm = plain, gls = plain,
    lme = list(
      get = function(fit) fit$coefficients$fixed,
      set = function(fit, values) {
        fit$coefficients$fixed <- values
        fit
      }
    ),
    merMod = list(
      get = function(fit) lme4::fixef(fit),
      set = function(fit, values) `attr<-`(fit, "beta", unname(values))
    ),
    glmmTMB = list(
      get = function(fit) glmmTMB::fixef(fit)$cond,
      set = function(fit, values) {
        # The fit keeps its parameters in an environment too, which the original must not share.
        fit <- unserialize(serialize(fit, NULL))
        put <- function(all) replace(all, names(all) == "beta", values[!is.na(values)])
        fit$fit[c("par", "parfull")] <- lapply(fit$fit[c("par", "parfull")], put)
        list2env(lapply(mget(c("last.par", "last.par.best"), fit$obj$env), put), fit$obj$env)
        fit
      }
    ),
    nls = list(
      get = function(fit) stats::coef(fit),
      set = function(fit, values) {
        fit$m <- unserialize(serialize(fit$m, NULL))
        fit$m$setPars(values)
        fit
      }
    )
  )
})

fit_covariance <- function(fit) {
  # Reading a saved fit does not load the package that has its methods.
  homes <- c(gam = "mgcv", negbin = "MASS", lme = "nlme", gls = "nlme", glmmTMB = "glmmTMB")
  lapply(homes[intersect(class(fit), names(homes))], loadNamespace)
  covariance <- stats::vcov(fit)
  as.matrix(if (inherits(fit, "glmmTMB")) covariance$cond else covariance)
}
