# Reads a call to predict(): which method it reaches, and what its arguments and columns mean there.

prediction_request <- function(fit, columns, arguments) {
  method <- prediction_method(class(fit)[[1]])
  decline_unless((is.list(fit) || isS4(fit)) && has_package(method$package))
  definition <- get(paste0("predict.", method$class), asNamespace(method$home))
  arguments <- match_predict_arguments(definition, arguments)
  is_varying <- varying_columns(columns)
  placeholders <- lapply(sprintf(".x%d", seq_len(sum(is_varying))), as.name)
  list(
    fit = fit,
    describe = method$describe,
    columns = columns,
    is_varying = is_varying,
    placeholders = stats::setNames(placeholders, names(columns)[is_varying]),
    compiled = list2env(list(functions = list()), parent = emptyenv()),
    arguments = arguments,
    type = prediction_type(arguments[["type"]], method, definition),
    is_type_given = "type" %in% names(arguments),
    has_link_scale = "link" %in% method$types
  )
}

# Only the first class counts: an unknown subclass may have a method of its own, in a package not yet loaded.
prediction_method <- function(class) {
  method <- function(class, home, describe, types = c("link", "response"), package = home) {
    list(class = class, home = home, package = package, describe = describe, types = types)
  }
  switch(class,
    lm = ,
    aov = method("lm", "stats", describe_lm_fit, "response"),
    glm = ,
    negbin = method("glm", "stats", describe_lm_fit),
    nls = method("nls", "stats", describe_nls_fit, "response"),
    loess = method("loess", "stats", describe_loess_fit, "response"),
    gam = ,
    bam = method(class, "mgcv", describe_gam_fit),
    lmerMod = ,
    glmerMod = method("merMod", "lme4", describe_lme4_fit),
    lmerModLmerTest = method("merMod", "lme4", describe_lme4_fit, package = "lmerTest"),
    glmmTMB = method(class, "glmmTMB", describe_glmmtmb_fit, glmmtmb_prediction_types),
    gls = method("gls", "nlme", describe_gls_fit, "response"),
    lme = method("lme", "nlme", describe_lme_fit, "response"),
    decline_unless(FALSE)
  )
}

glmmtmb_prediction_types <- c("link", "response", "conditional", "zprob", "zlink", "disp")

varying_columns <- function(columns) {
  column_names <- names(columns)
  decline_unless(length(column_names) > 0 && all(nzchar(column_names)) && !anyDuplicated(column_names))
  is_varying <- vapply(columns, function(x) identical(x, numeric(0)) || identical(x, logical(0)), NA)
  is_constant <- vapply(columns, function(x) is.atomic(x) && length(x) == 1 && is.null(dim(x)), NA)
  decline_unless(all(is_varying | is_constant))
  is_varying
}

# Gives the arguments their full names. Those that fall into `...` do not change what these methods return.
match_predict_arguments <- function(definition, arguments) {
  call <- as.call(c(list(quote(predict), object = NA, newdata = NA), arguments))
  matched <- as.list(or_decline(match.call(definition, call)))[-(1:3)]
  for (name in intersect(names(matched), names(formals(definition)))) {
    decline_unless(is_plain_predict_argument(name, matched[[name]]))
  }
  matched
}

# Whether the result is still one number for each row.
is_plain_predict_argument <- function(name, value) {
  switch(name,
    se.fit = ,
    se = ,
    cov.fit = ,
    asList = ,
    random.only = ,
    newdata.guaranteed = isFALSE(value),
    allow.new.levels = ,
    unconditional = ,
    discrete = isTRUE(value) || isFALSE(value),
    level = ,
    dispersion = ,
    block.size = is.numeric(value) && length(value) == 1,
    terms = ,
    exclude = is.null(value) || is.character(value),
    type = is.character(value) && length(value) == 1,
    interval = is.character(value) && identical(pmatch(value, "none"), 1L),
    na.action = identical(value, stats::na.pass),
    re.form = is.null(value) || identical(value, NA) || inherits(value, "formula"),
    FALSE
  )
}

prediction_type <- function(type, method, definition) {
  offered <- formals(definition)[["type"]]
  if (is.null(type) || is.null(offered)) {
    return(method$types[[1]])
  }
  # mgcv does not complete partial values: it reads "resp" as "terms".
  if (is.call(offered)) {
    type <- or_decline(match.arg(type, eval(offered)))
  }
  decline_unless(type %in% method$types)
  type
}
