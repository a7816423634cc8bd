# The expressions that a fit to counts adds to a model: the chances of detection, and the priors.

# As `captured_expressions()`. One expression for all states has the name `.all`.
captured_detection <- function(quosure) {
  written <- rlang::quo_get_expr(quosure)
  env <- rlang::quo_get_env(quosure)
  is_list <- rlang::is_call(written, "list") || (is.name(written) && is.list(get0(as.character(written), env)))
  whole <- if (is.null(written) || is_list) quosure else rlang::new_quosure(call("list", .all = written), env)
  captured_expressions(whole, "detection")
}

# The distinct `terms`, each an `expr` with the `trait` of its state, and for each population the term of each state.
detection_terms <- function(exprs, proto, layout, populations) {
  states <- layout$states
  check_known_names(names(exprs), c(".all", states$name, states$trait_name), "state")
  each <- lapply(if (length(exprs) > 0L) populations$assignment, function(assignment) {
    lapply(seq_along(states$name), function(state) {
      expr <- exprs[[states$name[state]]] %||% exprs[[states$trait_name[state]]] %||% exprs[[".all"]] %||% 1
      own <- c(age = states$age[state], stats::setNames(states$patch[state], patch_index(proto)))
      own[species_index(proto)] <- states$species[state]
      state_detection(expr, states$trait_name[state], c(assignment, own[!is.na(own)]), layout)
    })
  })
  terms <- unique(unlist(each, recursive = FALSE))
  position <- function(term) Position(function(known) identical(known, term), terms)
  list(terms = terms, positions = lapply(each, vapply, position, 0L))
}

# `z` becomes the state's own trait, and each index its level. A state without a size is seen for certain by an
# expression that needs one.
state_detection <- function(expr, trait, assignment, layout) {
  names <- code_names(list(expr))$variables
  own <- names(state_traits(layout, trait))
  if (length(own) == 0L && any(sub("_1$", "", names) %in% c("z", names(trait_meshes(layout))))) {
    return(list(expr = 1, trait = trait))
  }
  filled <- if (length(assignment) > 0L && length(names) > 0L) replace_indices(names, assignment) else names
  filled[names %in% c("z", "z_1") & !"z" %in% own] <- own[1L]
  numbers <- suppressWarnings(as.double(filled))
  values <- Map(function(name, number) if (is.na(number)) as.name(name) else number, filled, numbers)
  list(expr = replace_variables(expr, stats::setNames(values, names)), trait = trait)
}

# The name by which a prior reads an input.
input_alias <- function(positions) {
  sprintf(".input%d", positions)
}

# The log of each prior, in terms of aliases. The sampler needs one for every spread and start.
prior_terms <- function(exprs, inputs, family, is_sampled) {
  positions <- input_positions(names(exprs), inputs, "prior")
  terms <- lapply(exprs, function(expr) log_density(with_aliases(expr, inputs$name)))
  for (i in seq_along(terms)) {
    read <- code_names(terms[i])$variables
    if (length(read) > 0L && !input_alias(positions[i]) %in% read) {
      abort_ipm(
        c(
          "The prior of {.var {names(terms)[i]}} does not read {.var {names(terms)[i]}}.",
          i = "Write it as a density of the parameter, as in {.code s0 = dnorm(s0, 0, 1)}."
        ),
        class = "bad_prior"
      )
    }
  }
  defaults <- setdiff(which(is_sampled & inputs$is_free & inputs$kind != "parameter"), positions)
  c(terms, lapply(stats::setNames(defaults, inputs$name[defaults]), default_prior, inputs, family))
}

default_prior <- function(input, inputs, family) {
  own <- as.name(input_alias(input))
  variation <- count_variation(inputs$value[input], family, as.name(input_alias(match("dispersion", inputs$kind))))
  switch(if (inputs$kind[input] == "dispersion") family else inputs$kind[input],
    negbin = bquote(-0.5 / .(own) - 1.5 * log(.(own))),
    lognormal = bquote(-0.5 * (.(own) / 2)^2),
    sd = bquote(-0.5 * (.(own) / .(max(5 * inputs$scale[input], 1)))^2),
    size = bquote(-log(.(own))),
    count = bquote(dgamma(.(own), 1 / .(variation), scale = .(inputs$value[input]) * .(variation), log = TRUE))
  )
}

# An input may be written as a name, or as the code that its name is, such as `sd(s0)` or `surv_mod[size]`.
with_aliases <- function(expr, names) {
  position <- if (is.name(expr)) match(as.character(expr), names) else if (is.call(expr)) match(one_line(expr), names)
  if (isTRUE(position > 0L)) {
    return(as.name(input_alias(position)))
  }
  if (is.call(expr)) {
    expr[-1L] <- lapply(as.list(expr)[-1L], with_aliases, names)
  }
  expr
}

# R's densities give their own logs, which do not underflow. One that was asked for its log is taken as it is.
log_density <- function(expr) {
  if (rlang::is_call(expr, c("(", "*"))) {
    return(join_with_operator("+", lapply(as.list(expr)[-1L], log_density)))
  }
  name <- if (rlang::is_call_simple(expr)) rlang::call_name(expr) else ""
  density <- if (startsWith(name, "d")) get0(name, asNamespace("stats"), mode = "function", inherits = FALSE)
  if (is.call(expr) && isTRUE(expr[["log"]])) {
    expr
  } else if (!is.null(density) && "log" %in% names(formals(density))) {
    `[[<-`(expr, "log", TRUE)
  } else {
    call("log", expr)
  }
}

# What the model's regressions and standard errors say of the estimated parameters that have no prior of their own: the
# `inputs`, their `means` and `precision`, the `log_height` of that normal density, and the `sources`. Also the
# parameters that have such an error, but are `held` fixed.
normal_prior <- function(proto, table, estimated, has_prior) {
  # That no parameter has a variance is an error, which takes longer to word than a small fit does.
  may_vary <- length(c(attr(proto, "standard_errors"), attr(proto, "estimates"))) > 0L || any(is_part(table$label))
  uncertainty <- if (may_vary) {
    tryCatch(suppressMessages(parameter_uncertainty(proto, NULL, NULL)), ipmrs_error = function(error) {
      if (!inherits(error, "ipmrs_no_variance")) stop(error)
    })
  }
  # The table may be split further than that of the uncertainty.
  own_row <- function(rows) {
    found <- match(c(table$parameter[rows], table$label[rows]), rownames(uncertainty$root))
    found[!is.na(found)][1L]
  }
  rows <- vapply(estimated, own_row, 0L)
  inputs <- unname(which(!is.na(rows) & !names(estimated) %in% has_prior))
  held <- rownames(uncertainty$root)[!seq_along(uncertainty$means) %in% rows]
  if (length(inputs) == 0L) {
    return(list(held = held))
  }
  root <- uncertainty$root[rows[inputs], , drop = FALSE]
  errors <- sqrt(rowSums(root^2))
  # Shares that sum to one have a singular covariance, and must still do so.
  factor <- chol(tcrossprod(root / errors) + diag(1e-10, length(errors)))
  list(
    inputs = inputs, means = unname(uncertainty$means[rows[inputs]]), precision = chol2inv(factor) / tcrossprod(errors),
    log_height = -sum(log(diag(factor) * errors * sqrt(2 * pi))), held = held,
    sources = unique(uncertainty$sources[colSums(root != 0) > 0])
  )
}

# What the terms see: the model's parameters and functions, and then the user's variables.
term_data <- function(proto, variables) {
  lists <- lapply(parameter_lists(proto), function(data) with_leaves(last_of_each_name(data)))
  data <- c(unlist(lists, recursive = FALSE), stored_functions(proto), variables)
  data[!duplicated(names(data))]
}

# The value of each term, as R works it out for a model that holds the `values` of the inputs.
evaluate_terms <- function(problem, proto, values) {
  if (length(problem$detection) + length(problem$priors) == 0L) {
    return(list())
  }
  aliases <- stats::setNames(as.list(values[problem$prior_inputs]), input_alias(problem$prior_inputs))
  env <- bind_values(new.env(parent = attached_packages()), c(aliases, term_data(proto, problem$variables)))
  evaluate <- function(expr, place, sizes, class) {
    own <- bind_values(new.env(parent = env), c(sizes, stats::setNames(sizes, sprintf("%s_1", names(sizes)))))
    value <- with_place(eval(expr, own), place, unknown = function() unknown_names(list(expr), own))
    if (!(is.numeric(value) || is.logical(value)) || !length(value) %in% c(1L, lengths(sizes))) {
      abort_ipm("{place} must give one number{if (length(sizes) > 0L) ', or one for each mesh point' else ''}.", class)
    }
    as.double(value)
  }
  detection <- lapply(problem$detection, function(term) {
    evaluate(term$expr, "`detection`", state_coordinates(problem$layout, term$trait), "bad_detection")
  })
  places <- sprintf("The prior of `%s`", names(problem$priors))
  c(detection, suppressWarnings(unname(Map(evaluate, problem$priors, places, list(list()), "bad_prior"))))
}
