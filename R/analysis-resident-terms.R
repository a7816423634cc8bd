# Rewrites a model for a rare mutant. Each sum over the population must keep the resident's value, so within such a sum
# every name that carries the trait is replaced by a copy that holds the resident's value: `sum(seeds * n_z_t)` becomes
# `sum(._seeds * n_z_t)`. Users' functions are followed, and get a further argument for each copy. Code that cannot be
# followed is refused wherever the trait meets the population in it.
#
# A scope says what names mean: `look(name)` gives a term's `has_trait` and `reads`; `find(name)` gives the user's
# function of that name, if any; `made` takes rewritten functions; and `refuse(expr)` stops.

# How a term reads the population: not at all or only through sums; in proportion to its counts; or in some other way.
reading <- c(none = 0L, counts = 1L, unclear = 2L)

summing_functions <- c("sum", "mean", "weighted.mean", "%*%", "crossprod", "tcrossprod", "colSums", "rowSums", "cumsum")

# Their value is in proportion to the counts among their operands.
linear_functions <- c(
  "(", "+", "-", "*", "[", "[[", "c", "rev", "rep", "t", "as.vector", "as.numeric", "unname", "return"
)

elementwise_functions <- c(
  "/", "^", "<", ">", "<=", ">=", "==", "!=", "&", "|", "&&", "||", "!", "if", "ifelse", "pmin", "pmax", "exp", "expm1",
  "log", "log1p", "log2", "log10", "sqrt", "abs", "tanh", "floor", "ceiling", "round"
)

# They give names new meanings, so what is within them cannot be followed.
binding_functions <- c(
  "<-", "=", "<<-", "for", "while", "repeat", "function", "~", "with", "within", "local", "assign", "attach",
  "list2env", "eval", "evalq", "get", "get0", "mget", "do.call", "environment", "%>%"
)

resident_name <- function(names) {
  sprintf("._%s", names)
}

new_term <- function(expr, has_trait = FALSE, reads = reading[["none"]]) {
  list(expr = expr, has_trait = has_trait, reads = reads)
}

joined_terms <- function(expr, parts) {
  new_term(expr, any(vapply(parts, `[[`, NA, "has_trait")), max(vapply(parts, `[[`, 0L, "reads"), 0L))
}

called_name <- function(expr) {
  head <- expr[[1L]]
  is_own <- rlang::is_call(head, "::") && as.character(head[[2L]]) %in% c("base", "stats")
  if (is_own) as.character(head[[3L]]) else if (is.name(head)) as.character(head) else ""
}

# The positions of a call's arguments that are evaluated.
operand_positions <- function(expr) {
  name <- called_name(expr)
  positions <- if (name %in% c("$", "@")) 2L else if (name != "::") seq_along(expr)[-1L]
  Filter(function(position) is.call(expr[[position]]) || rlang::is_symbol(expr[[position]]), positions)
}

is_named_symbol <- function(expr) {
  is.name(expr) && nzchar(as.character(expr))
}

# The same expression, with the resident's values throughout.
as_resident <- function(expr, scope) {
  if (is_named_symbol(expr)) {
    return(if (scope$look(as.character(expr))$has_trait) as.name(resident_name(as.character(expr))) else expr)
  }
  for (position in if (is.call(expr)) operand_positions(expr)) {
    if (!rlang::is_missing(expr[[position]])) expr[[position]] <- as_resident(expr[[position]], scope)
  }
  expr
}

# The term for the mutant: its `expr`, whether its original `has_trait`, and how it `reads` the population.
mutant_term <- function(expr, scope) {
  if (is_named_symbol(expr)) {
    return(replace(scope$look(as.character(expr)), "expr", list(expr)))
  }
  if (!is.call(expr)) {
    return(new_term(expr))
  }
  if (called_name(expr) == "{") {
    return(mutant_block(expr, scope))
  }
  if (rebinds(expr)) {
    return(opaque_term(expr, joined_terms(expr, lapply(all.vars(expr), scope$look)), scope))
  }
  positions <- Filter(function(position) !rlang::is_missing(expr[[position]]), operand_positions(expr))
  parts <- lapply(as.list(expr)[positions], mutant_term, scope)
  changed <- expr
  changed[positions] <- lapply(parts, `[[`, "expr")
  mutant_call(expr, joined_terms(changed, parts), parts, scope)
}

# Whether the call binds names itself, or holds an assignment that may or may not be made.
rebinds <- function(expr) {
  called_name(expr) %in% binding_functions || any(c("<-", "=", "<<-", "assign") %in% all.names(expr))
}

mutant_call <- function(expr, term, parts, scope) {
  name <- called_name(expr)
  if (term$reads == reading[["none"]]) {
    return(term)
  }
  own <- if (is.name(expr[[1L]])) scope$find(name)
  if (!is.null(own)) {
    return(mutant_function_call(expr, own, scope) %||% opaque_term(expr, term, scope))
  }
  if (name %in% summing_functions) {
    if (term$has_trait && term$reads == reading[["unclear"]]) {
      scope$refuse(expr)
    }
    return(new_term(as_resident(expr, scope), term$has_trait))
  }
  if (is_linear(name, parts)) {
    return(term)
  }
  if (is_elementwise(name)) replace(term, "reads", reading[["unclear"]]) else opaque_term(expr, term, scope)
}

is_linear <- function(name, parts) {
  is_free <- function(part) part$reads == reading[["none"]]
  name %in% linear_functions ||
    (name == "/" && (length(parts) == 1L || is_free(parts[[2L]]))) ||
    (name %in% c("if", "ifelse") && is_free(parts[[1L]]))
}

is_elementwise <- function(name) {
  is_distribution <- grepl("^[dpq]", name) && paste0("r", substring(name, 2L)) %in% getNamespaceExports("stats")
  name %in% elementwise_functions || is_distribution
}

opaque_term <- function(expr, term, scope) {
  if (term$reads != reading[["none"]]) {
    if (term$has_trait) scope$refuse(expr)
    term$reads <- reading[["unclear"]]
  }
  term
}

with_terms <- function(scope, terms) {
  force(terms)
  outer <- scope$look
  scope$look <- function(name) terms[[name]] %||% outer(name)
  scope
}

# Each plain assignment of something with the trait is preceded by that of the resident's copy.
mutant_block <- function(expr, scope) {
  statements <- list()
  values <- list()
  count <- length(expr) - 1L
  for (position in seq_len(count)) {
    statement <- expr[[position + 1L]]
    name <- assigned_name(statement)
    value <- if (is.null(name)) statement else statement[[3L]]
    if (is.call(value) && rebinds(value)) {
      return(opaque_term(expr, joined_terms(expr, lapply(all.vars(expr), scope$look)), scope))
    }
    term <- mutant_term(value, scope)
    values <- c(values, if (is.null(name) || position == count) list(term))
    statements <- c(statements, assignments(name, value, term, scope))
    scope <- if (is.null(name)) scope else with_terms(scope, stats::setNames(list(term), name))
  }
  joined_terms(as.call(c(quote(`{`), statements)), values)
}

assignments <- function(name, value, term, scope) {
  if (is.null(name)) {
    return(list(term$expr))
  }
  own <- as.name(name)
  if (!term$has_trait) {
    return(list(call("<-", own, term$expr)))
  }
  # Either value may read the old meaning of the name, or of its copy.
  list(
    call("<-", quote(._), as_resident(value, scope)), call("<-", own, term$expr),
    call("<-", as.name(resident_name(name)), quote(._)), own
  )
}

# A call to a copy of the user's function, or NULL if it cannot be followed.
mutant_function_call <- function(expr, fun, scope) {
  matched <- catch_error(match.call(fun, expr))
  defaults <- formals(fun)[!names(formals(fun)) %in% names(matched)]
  has_linked_defaults <- any(unlist(lapply(defaults, all.vars)) %in% names(formals(fun)))
  if (is.null(matched) || "..." %in% names(formals(fun)) || has_linked_defaults || scope$depth > 20L) {
    return(NULL)
  }
  arguments <- as.list(matched)[-1L]
  terms <- lapply(arguments, mutant_term, scope)
  copied <- names(terms)[vapply(terms, `[[`, NA, "has_trait")]
  inner <- function_scope(fun, scope)
  body <- mutant_term(body(fun), with_terms(inner, terms))
  if (length(copied) == 0L) {
    return(new_term(expr, FALSE, body$reads))
  }
  copies <- stats::setNames(lapply(arguments[copied], as_resident, scope), resident_name(copied))
  name <- resident_name(length(scope$made) + 1L)
  scope$made[[name]] <- as.function(c(formals(fun), lapply(copies, function(copy) NULL), list(body$expr)), inner$made)
  new_term(as.call(c(as.name(name), lapply(terms, `[[`, "expr"), copies)), TRUE, body$reads)
}

users_function <- function(value) {
  if (is.function(value) && !is.primitive(value) && !isNamespace(environment(value))) value
}

function_scope <- function(fun, scope) {
  list(
    look = function(name) new_term(NULL),
    find = function(name) if (nzchar(name)) users_function(get0(name, environment(fun), mode = "function")),
    made = new.env(parent = environment(fun)), refuse = scope$refuse, depth = scope$depth + 1L
  )
}

# The mutant's `formula` and `vr_text` for one kernel. `carriers` are the names of data that hold the trait, and
# `model` has the `shared` data, the functions that are `made`, and `overlaps()` from `index_overlap()`.
mutant_kernel <- function(params, kernel, carriers, model) {
  exprs <- parse_kernel(params, kernel)
  rates <- exprs[-1L]
  data <- with_leaves(last_of_each_name(params$params))
  functions <- c(data, model$shared)
  terms <- list()
  scope <- list(
    look = function(name) {
      own <- if (name %in% names(rates)) name else names(rates)[model$overlaps(name, names(rates))]
      if (length(own) > 0L) {
        return(joined_terms(NULL, lapply(own, rate_term)))
      }
      new_term(NULL, any(model$overlaps(name, carriers)), as.integer(grepl("^n_.+_t$", name) && !name %in% names(data)))
    },
    find = function(name) {
      known <- Find(is.function, functions[names(functions) == name]) %||% get0(name, attached_packages(), "function")
      users_function(known)
    },
    made = model$made, depth = 0L,
    refuse = function(expr) abort_hidden_sum(expr, kernel)
  )
  rate_term <- function(name) {
    if (is.null(terms[[name]])) {
      # Rates that use one another in a circle are the compiler's to report.
      terms[[name]] <<- new_term(NULL)
      check_names_are_plain(rates[[name]], functions, kernel)
      term <- mutant_term(rates[[name]], scope)
      terms[[name]] <<- term
    }
    terms[[name]]
  }
  check_names_are_plain(exprs[[1L]], functions, kernel)
  formula <- mutant_term(exprs[[1L]], scope)$expr
  copied <- names(terms)[vapply(terms, `[[`, NA, "has_trait")]
  copies <- stats::setNames(lapply(rates[copied], as_resident, scope), resident_name(copied))
  rates[names(terms)] <- lapply(terms, `[[`, "expr")
  list(formula = expression_text(formula), vr_text = lapply(c(rates, copies), expression_text))
}

# Code that computes a name, or reaches into its caller, could read the trait or the population unseen.
check_names_are_plain <- function(expr, functions, kernel) {
  reaching <- c("parent.frame", "sys.frame", "sys.frames", "dynGet", "eval.parent", "caller_env")
  called <- Filter(Negate(is.null), lapply(functions[names(functions) %in% all.names(expr)], users_function))
  within <- unlist(lapply(called, function(fun) all.names(as.call(c(quote(list), formals(fun), list(body(fun)))))))
  computing <- c("get", "get0", "mget", "eval", "evalq", "environment")
  if (any(all.names(expr) %in% c(reaching, computing), within %in% reaching)) {
    abort_hidden_sum(expr, kernel)
  }
}

abort_hidden_sum <- function(expr, kernel) {
  code <- substr(gsub("\\s+", " ", expression_text(expr)), 1L, 120L)
  abort_ipm(
    c(
      "In kernel {.var {kernel}}, {.code {code}} may sum over the population with the trait inside.",
      x = "It cannot be told where the resident's value belongs there, and where the mutant's.",
      i = "Make each sum over the population a vital rate, as in {.code N = sum(weight * n_z_t)}, and use that.",
      i = "Do so for a single stage too, as in {.code sum(n_seed_t)}."
    ),
    class = "hidden_sum", kernel = kernel
  )
}

# A function that tells which of some `names` a name can stand for, once its indices have their levels.
index_overlap <- function(proto) {
  indices <- model_indices(proto)
  indices$drop_levels <- NULL
  ages <- unlist(Filter(is.list, get_column(proto, "age_indices")), use.names = FALSE)
  indices[if (length(ages) > 0L) c("max_age", "age")] <- list(level_labels(unique(ages)))
  expansions <- function(name) {
    for (index in names(indices)) {
      if (any(grepl(index, name, fixed = TRUE))) {
        name <- union(name, unlist(lapply(indices[[index]], gsub, pattern = index, x = name, fixed = TRUE)))
      }
    }
    name
  }
  function(name, names) {
    own <- if (name %in% names(indices)) name else expansions(name)
    names %in% own | vapply(names, function(other) name %in% expansions(other), NA, USE.NAMES = FALSE)
  }
}
