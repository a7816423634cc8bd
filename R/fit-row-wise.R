# Proves that a model's variables work row by row, or declines.
#
# The proof is a rewriting. Users' functions are inlined, and names that are not columns are replaced by their values,
# so that what remains holds only columns, scalars and known functions of base and stats.

# The functions that a symbolic predictor may call.
inlinable_base_functions <- c(
  "(", "+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=", "&", "|", "!", "ifelse", "pmin", "pmax",
  "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceiling",
  "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "gamma", "lgamma"
)

inlinable_stats_functions <- paste0(
  c("d", "p", "q"),
  rep(c("norm", "lnorm", "logis", "cauchy", "exp", "gamma", "beta", "weibull", "t", "unif"), each = 3)
)

element_wise_base_functions <- c(
  inlinable_base_functions,
  "%%", "%/%", "xor", "round", "signif", "trunc", "asinh", "acosh", "atanh", "atan2", "is.na",
  "as.numeric", "as.double", "as.integer", "as.logical", "I", "identity"
)

element_wise_stats_functions <- c(
  inlinable_stats_functions,
  "offset", "SSasymp", "SSasympOff", "SSasympOrig", "SSbiexp", "SSfol", "SSfpl", "SSgompertz", "SSlogis", "SSmicmen",
  "SSweibull"
)

# The package of each function that is known by name.
row_wise_function_homes <- local({
  homes <- list(
    base = c(element_wise_base_functions, "scale", "factor", "as.factor"),
    stats = c(element_wise_stats_functions, "poly"),
    splines = c("ns", "bs")
  )
  stats::setNames(rep(names(homes), lengths(homes)), unlist(homes))
})

# `bindings` maps names to rewritten expressions; `env` is where R would look for all other names.
row_wise_scope <- function(request, env) {
  column_names <- names(request$columns)
  list(bindings = stats::setNames(lapply(column_names, as.name), column_names), env = env, depth = 0L)
}

uses_columns <- function(inlined) {
  any(all.vars(inlined) != ".coef")
}

# Variables ------------------------------------------------------------------------------------------------------------

# `terms` is evaluated here, so it may be a call into the fit that fails.
terms_without_response <- function(terms) {
  decline_unless(inherits(or_decline(terms), "terms"))
  stats::delete.response(terms)
}

prediction_variables <- function(terms) {
  frozen <- attr(terms, "predvars")
  as.list(if (is.null(frozen)) attr(terms, "variables") else frozen)[-1]
}

row_wise_variables <- function(terms, request, has_fixed_levels = TRUE) {
  lapply(prediction_variables(terms), row_wise_variable, row_wise_scope(request, environment(terms)), has_fixed_levels)
}

# predict() evaluates offsets as they were written, and from its own namespace rather than from the formula's home.
row_wise_offsets <- function(terms, offset_argument, request) {
  offsets <- c(as.list(attr(terms, "variables"))[attr(terms, "offset") + 1L], offset_argument)
  lapply(offsets, function(offset) {
    row_wise_variable(offset, row_wise_scope(request, environment(terms)))
    row_wise_variable(offset, row_wise_scope(request, asNamespace("stats")))
  })
}

# Factors and bases pass only as whole variables: the codes in `as.numeric(factor(x))` depend on the other rows.
# `has_fixed_levels` says that predict() gives a factor the levels that it had in the fit.
row_wise_variable <- function(variable, scope, has_fixed_levels = TRUE) {
  name <- if (is.call(variable)) known_function_name(variable[[1]], scope$env) else ""
  inlined <- if (name %in% c("factor", "as.factor", "poly", "ns", "bs")) {
    inline_expansion(name, variable, scope, has_fixed_levels)
  } else {
    inline_row_wise(variable, scope)
  }
  decline_unless(uses_columns(inlined))
  inlined
}

inline_expansion <- function(name, call, scope, has_fixed_levels) {
  arguments <- matched_arguments(known_function(name), call)
  settings <- lapply(arguments[names(arguments) != "x"], frozen_value, scope)
  is_frozen <- switch(name,
    poly = !is.null(settings[["coefs"]]) || isTRUE(settings[["raw"]]),
    ns = ,
    bs = !is.null(settings[["Boundary.knots"]]) && is.null(settings[["df"]]),
    !is.null(settings[["levels"]]) || has_fixed_levels && length(settings) == 0
  )
  decline_unless(is_frozen)
  call(name, inline_row_wise(arguments[["x"]], scope))
}

# The value of a setting such as `knots`, which must not depend on the new data.
frozen_value <- function(expression, scope) {
  decline_unless(!any(all.vars(expression) %in% names(scope$bindings)))
  if (is.call(expression)) {
    name <- as.character(expression[[1]])
    decline_unless(length(name) == 1 && name %in% c("c", "list", ":", "-", "("))
    decline_unless(identical(called_function(as.name(name), scope$env), baseenv()[[name]]))
    lapply(as.list(expression)[-1], frozen_value, scope)
  }
  or_decline(eval(expression, scope$env))
}

# Expressions ----------------------------------------------------------------------------------------------------------

inline_row_wise <- function(expression, scope) {
  if (is.call(expression)) {
    return(inline_row_wise_call(expression, scope))
  }
  if (is.name(expression)) {
    bound <- scope$bindings[[as.character(expression)]]
    if (!is.null(bound)) {
      return(bound)
    }
    expression <- or_decline(get(as.character(expression), scope$env))
  }
  decline_unless(is.atomic(expression) && length(expression) == 1 && !is.object(expression))
  as.vector(expression)
}

inline_row_wise_call <- function(call, scope) {
  name <- known_function_name(call[[1]], scope$env)
  if (name == "") {
    return(inline_formula_function(called_function(call[[1]], scope$env), call, scope))
  }
  if (name == "scale") {
    return(inline_scale(call, scope))
  }
  decline_unless(name %in% element_wise_base_functions || name %in% element_wise_stats_functions)
  arguments <- lapply(as.list(call)[-1], inline_row_wise, scope)
  if (name %in% c("I", "identity", "offset")) {
    decline_unless(length(arguments) == 1L)
    return(arguments[[1]])
  }
  inlined <- as.call(c(as.name(name), arguments))
  definition <- known_function(name)
  if (!is.primitive(definition)) {
    check_arguments_recycle(name, matched_arguments(definition, inlined))
  }
  inlined
}

# Options read only their first element, and ifelse() is only as long as its test.
check_arguments_recycle <- function(name, arguments) {
  is_column <- vapply(arguments, uses_columns, NA)
  decline_unless(!any(is_column[names(arguments) %in% c("na.rm", "log", "log.p", "lower.tail")]))
  decline_unless(name != "ifelse" || isTRUE(is_column["test"]) || !any(is_column))
}

inline_scale <- function(call, scope) {
  arguments <- matched_arguments(base::scale, call)
  constant <- function(name, neutral) {
    value <- frozen_value(arguments[[name]], scope)
    decline_unless(isFALSE(value) || is.numeric(value) && length(value) == 1)
    if (isFALSE(value)) neutral else as.double(value)
  }
  call("/", call("-", inline_row_wise(arguments[["x"]], scope), constant("center", 0)), constant("scale", 1))
}

# Users' functions -----------------------------------------------------------------------------------------------------

inline_formula_function <- function(definition, call, scope) {
  parameters <- formals(definition)
  decline_unless(typeof(definition) == "closure" && !"..." %in% names(parameters) && scope$depth < 8L)
  supplied <- lapply(matched_arguments(definition, call), inline_row_wise, scope)
  inner <- list(bindings = supplied, env = environment(definition), depth = scope$depth + 1L)
  for (name in setdiff(names(parameters), names(supplied))) {
    # A default that names a variable would depend on when it is first used.
    decline_unless(length(all.vars(parameters[[name]])) == 0)
    inner$bindings[[name]] <- inline_row_wise(parameters[[name]], inner)
  }
  inline_function_body(body(definition), inner)
}

# A body may assign to locals, and must end in its value.
inline_function_body <- function(body, scope) {
  is_call_to <- function(x, names) is.call(x) && is.name(x[[1]]) && as.character(x[[1]]) %in% names
  statements <- if (is_call_to(body, "{")) as.list(body)[-1] else list(body)
  decline_unless(length(statements) > 0L)
  for (statement in statements[-length(statements)]) {
    decline_unless(is_call_to(statement, c("<-", "=")) && is.name(statement[[2]]))
    scope$bindings[[as.character(statement[[2]])]] <- inline_row_wise(statement[[3]], scope)
  }
  value <- statements[[length(statements)]]
  inline_row_wise(if (is_call_to(value, "return") && length(value) == 2L) value[[2]] else value, scope)
}

# Function lookup ------------------------------------------------------------------------------------------------------

called_function <- function(head, env) {
  if (is.name(head)) {
    return(or_decline(get(as.character(head), env, mode = "function")))
  }
  decline_unless(is.call(head) && identical(head[[1]], quote(`::`)))
  or_decline(eval(head, baseenv()))
}

known_function <- function(name) {
  asNamespace(row_wise_function_homes[[name]])[[name]]
}

# "" unless `head` finds the known function itself, and not a user's function of the same name.
known_function_name <- function(head, env) {
  definition <- called_function(head, env)
  name <- as.character(if (is.name(head)) head else head[[3]])
  if (name %in% names(row_wise_function_homes) && identical(definition, known_function(name))) name else ""
}

matched_arguments <- function(definition, call) {
  as.list(or_decline(match.call(definition, call)))[-1]
}
