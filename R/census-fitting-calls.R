# The call that fits one option of a rate. It is made of names, so that the model prints and updates like one that the
# user fitted.

glmmtmb_families <- alist(
  truncated_poisson = glmmTMB::truncated_poisson, truncated_negbin = glmmTMB::truncated_nbinom2,
  zero_inflated_poisson = stats::poisson, zero_inflated_negbin = glmmTMB::nbinom2
)

has_smooths <- function(formula) {
  any(called_names(formula) %in% c("s", "te", "ti", "t2"))
}

# mgcv fits what has smooths, a shape or a quasi-likelihood, and a shape's rivals too, since only one package's AICs can
# be compared. It has random effects as smooths, whose `groups` the option then keeps.
with_fitter <- function(option, rate) {
  option$shape <- option$shape[intersect(names(option$shape), shape_parts[[option$family]])]
  is_shaped <- length(rate$shape) > 0L && rate$is_size || any(rate$families %in% names(shaped_distributions))
  formulas <- c(list(option$formula), option$shape)
  is_smooth <- any(vapply(formulas, has_smooths, NA))
  is_mixed <- length(unlist(lapply(formulas, function(formula) random_bars(formula[[length(formula)]])))) > 0L
  check_fitter(option, rate$name, is_smooth, is_mixed || is_shaped)
  needs_mgcv <- any(is_shaped, is_smooth, startsWith(option$family, "quasi"))
  if (!is_mixed || !needs_mgcv || option$family %in% names(glmmtmb_families)) {
    return(option)
  }
  option$groups <- unique(unlist(lapply(formulas, random_groups)))
  rewritten <- lapply(formulas, function(formula) {
    formula[[length(formula)]] <- bars_as_smooths(formula[[length(formula)]], rate$name)
    formula
  })
  option$formula <- rewritten[[1L]]
  option$shape <- if (length(rewritten) > 1L) rewritten[-1L]
  option
}

check_fitter <- function(option, name, is_smooth, has_more) {
  if (!is.null(option$variance) && (is_smooth || has_more)) {
    abort_ipm(
      c(
        "{.arg variance} cannot be combined with smooths, random effects or a shape, which {.var {name}} has.",
        i = "Give it as {.code shape = list({name} = list(sd = {deparse1(option$variance)}))}."
      ),
      class = "bad_formula"
    )
  }
  if (is_smooth && option$family %in% names(glmmtmb_families)) {
    abort_ipm(
      c("{.var {name}} cannot have smooths as {.val {option$family}}.", i = "Use {.fn splines::ns} in their place."),
      class = "bad_formula"
    )
  }
}

bars_as_smooths <- function(right, name) {
  smooths <- lapply(random_bars(right), function(bar) {
    effects <- stats::terms(stats::as.formula(call("~", bar[[2L]])))
    slopes <- c(list(NULL)[attr(effects, "intercept")], lapply(labels(effects), str2lang))
    is_plain <- all(vapply(slopes, function(slope) is.null(slope) || is.name(slope), NA))
    if (!is_plain || rlang::is_call(bar, "|") && length(slopes) > 1L) {
      abort_ipm(
        c(
          "In {.var {name}}, mgcv cannot fit {.code ({deparse1(bar)})}: it takes only random slopes on single variables,
           uncorrelated with the intercept.",
          i = "Write {.code (size || year)} for an intercept and a slope."
        ),
        class = "bad_formula"
      )
    }
    lapply(labels(stats::terms(stats::as.formula(call("~", bar[[3L]])))), function(group) {
      lapply(slopes, function(slope) as.call(c(quote(s), slope, symbols(all.vars(str2lang(group))), bs = "re")))
    })
  })
  join_with_operator("+", c(without_bars(right), unlist(smooths)))
}

fitting_call <- function(option, name) {
  plain <- function(formula) as.call(as.list(formula %||% quote(~1)))
  formula <- plain(option$formula)
  family <- switch(option$family,
    Gamma = quote(stats::Gamma("log")),
    negbin = quote(mgcv::nb()),
    call("::", quote(stats), as.name(option$family))
  )
  call <- if (!is.null(option$variance)) {
    term <- option$variance[[2L]]
    bquote(nlme::gls(.(formula), census, weights = nlme::varExp(form = ~ .(term)), method = "ML"))
  } else if (option$family %in% names(glmmtmb_families)) {
    zeros <- if (startsWith(option$family, "zero")) plain(option$shape$zero) else quote(~0)
    bquote(glmmTMB::glmmTMB(.(formula), census, .(glmmtmb_families[[option$family]]), .(zeros)))
  } else if (option$family %in% names(shaped_distributions) || length(option$shape) > 0L) {
    formulas <- lapply(shape_parts[[option$family]], function(part) plain(option$shape[[part]]))
    shaped_call(as.call(c(quote(list), formula, formulas)), option$family)
  } else if (has_smooths(formula)) {
    bquote(mgcv::gam(.(formula), .(family), census, method = "REML"))
  } else {
    unsmoothed_call(formula, option$family, family, length(random_groups(formula)) > 0L)
  }
  need_package(as.character(call[[1L]][[2L]]), paste("Fitting", name))
  call
}

# By default mgcv keeps the spread above 0.01, which suits only some units of size.
shaped_call <- function(formulas, name) {
  family <- switch(name,
    gaussian = quote(mgcv::gaulss(b = 0)),
    shash = quote(mgcv::shash(b = 0)),
    t = quote(asNamespace("ipmrs")$student_t_family()),
    skew_normal = quote(asNamespace("ipmrs")$skew_normal_family())
  )
  if (name == "skew_normal") {
    need_package("sn", "The skew-normal distribution")
  }
  bquote(mgcv::gam(.(formulas), .(family), census, method = "REML", optimizer = "efs"))
}

unsmoothed_call <- function(formula, name, family, is_mixed) {
  switch(paste0(if (is_mixed) "mixed ", if (name %in% c("gaussian", "negbin")) name else "other"),
    "gaussian" = bquote(stats::lm(.(formula), census)),
    "negbin" = bquote(MASS::glm.nb(.(formula), census)),
    "other" = bquote(stats::glm(.(formula), .(family), census)),
    "mixed gaussian" = bquote(lme4::lmer(.(formula), census, REML = FALSE)),
    "mixed negbin" = bquote(lme4::glmer.nb(.(formula), data = census)),
    "mixed other" = bquote(lme4::glmer(.(formula), census, .(family)))
  )
}

option_label <- function(option) {
  if (identical(option$formula[[2L]], quote(.recruits))) {
    return(sprintf("observed(~ %s)", sub(" \\+ offset\\(log\\(.made\\)\\)", "", deparse1(option$formula[[3L]]))))
  }
  parts <- c(list("log sd" = option$variance)[!is.null(option$variance)], option$shape)
  rights <- vapply(parts, function(part) deparse1(part[[2L]]), "")
  toString(c(deparse1(option$formula), sprintf("%s ~ %s", names(parts), rights)))
}
