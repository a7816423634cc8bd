# Evaluates a kernel's expressions along one line of sizes, and watches what they do: where a comparison flips, and what
# `predict()` is asked for. This sees into users' functions too.

# `env` is a kernel's environment, and `code` its `rate_code()`. `sizes` and `watchers` hide the grid and some
# functions. A kernel that uses none of the watchers is not run.
probe_rates <- function(env, code, sizes, watchers) {
  functions <- reachable_functions(unlist(lapply(code, all.names)), env)
  used <- unlist(lapply(c(code, lapply(functions, body)), all.names))
  if (!any(names(watchers) %in% used)) {
    return(invisible())
  }
  shadows <- list2env(watchers, parent = emptyenv())
  scopes <- lapply(functions, function(own) new.env(parent = environment(own)))
  list2env(Map(`environment<-`, functions, scopes), shadows)
  mask <- list2env(sizes, parent = env)
  lapply(c(scopes, mask), list2env, x = as.list(shadows, all.names = TRUE))
  for (rate in names(code)) {
    do.call(delayedAssign, list(rate, code[[rate]], mask, mask))
  }
  # A rate that needs the whole grid fails here, and shows nothing.
  for (rate in names(code)) {
    with_own_stream(catch_error(suppressMessages(suppressWarnings(mask[[rate]]))))
  }
}

# The expressions of the promises in a kernel's environment, which stay unevaluated. It also holds the data of every
# parameter set, so all its names are read in one call.
rate_code <- function(env) {
  names <- lapply(stats::setNames(nm = names(env)), as.name)
  bindings <- as.list(eval(call("substitute", as.call(c(quote(list), names))), env))[-1L]
  bindings[vapply(bindings, is.language, NA)]
}

# The user's own functions among `names`, and those that they call.
reachable_functions <- function(names, env, found = list()) {
  for (name in unique(names[nzchar(names)])) {
    own <- if (is.null(found[[name]]) && !name %in% names(grid_functions)) get0(name, env, mode = "function")
    if (rlang::is_closure(own) && !isNamespace(environment(own)) && !isS4(own)) {
      found[[name]] <- own
      found <- reachable_functions(all.names(body(own)), environment(own), found)
      found <- reachable_functions(all.names(body(own)), env, found)
    }
  }
  found
}

# The grid of a model with `points` along one variable, such as `z_1`, and nothing known along the others.
line_of_sizes <- function(traits, variable, points) {
  names <- c(paste0(rep(traits, each = 2L), c("_1", "_2")), paste0(".d_", traits))
  sizes <- stats::setNames(rep(list(rep(NA_real_, length(points))), length(names)), names)
  sizes[[variable]] <- points
  sizes
}

# For each trait, the places where a vital rate may jump, as shares of the way along its domain.
rate_jumps <- function(built) {
  meshes <- built$layout$meshes
  kernels <- built$layout$kernels
  shares <- seq(0, 1, length.out = 2001L)
  Map(names(meshes), meshes, f = function(trait, mesh) {
    found <- NULL
    watchers <- lapply(mget(c("<", "<=", ">", ">="), baseenv()), function(compare) {
      function(e1, e2) {
        if (is.numeric(e1) && is.numeric(e2) && max(length(e1), length(e2)) == length(shares)) {
          gap <- e1 - e2
          i <- which(diff(compare(e1, e2)) != 0)
          found <<- c(found, shares[i] + shares[2L] * gap[i] / (gap[i] - gap[i + 1L]))
        }
        compare(e1, e2)
      }
    })
    for (end in 1:2) {
      sizes <- line_of_sizes(names(meshes), paste0(trait, "_", end), mesh$lower + shares * (mesh$upper - mesh$lower))
      is_on_trait <- kernels[[c("start", "end")[end]]] == trait
      Map(probe_rates, built$envs[is_on_trait], built$code[is_on_trait], list(sizes), list(watchers))
    }
    unique(round(as.double(found[which(found > 1e-9 & found < 1 - 1e-9)]), 12L))
  })
}

# For each variable of each fit that a kernel predicts from: its `name`, the `range` that it was fitted on, and how far
# `beyond` that each column of the kernel is, in widths of the range.
predictions_asked <- function(built, kernel) {
  layout <- built$layout
  trait <- layout$kernels$start[kernel]
  points <- layout$meshes[[trait]]$points
  asked <- list()
  watch <- function(object, newdata, ...) {
    asked <<- c(asked, catch_error(distances_from_data(object, newdata)))
    stats::predict(object, newdata, ...)
  }
  namespaced <- function(package, name) {
    found <- getExportedValue(as.character(substitute(package)), as.character(substitute(name)))
    if (identical(found, stats::predict)) watch else found
  }
  sizes <- line_of_sizes(names(layout$meshes), paste0(trait, "_1"), points %||% NA_real_)
  probe_rates(built$envs[[kernel]], built$code[[kernel]], sizes, list(predict = watch, `::` = namespaced))
  asked
}

# Compares a variable itself where the fit holds it, and otherwise the term, such as `log(size)`.
distances_from_data <- function(fit, newdata) {
  table_in_fit <- function(name) if (is.list(fit) && is.data.frame(fit[[name]])) fit[[name]]
  frame <- table_in_fit("model") %||% stats::model.frame(fit)
  raw <- table_in_fit("data")
  raw <- raw[rownames(raw) %in% rownames(frame), , drop = FALSE]
  terms <- attr(frame, "terms")
  variables <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1L]
  distances <- lapply(setdiff(seq_along(variables), c(attr(terms, "response"), attr(terms, "offset"))), function(i) {
    name <- intersect(all.vars(variables[[i]]), names(newdata))
    if (length(name) == 1L && is.numeric(frame[[name]] %||% raw[[name]])) {
      return(distance_from_range(name, frame[[name]] %||% raw[[name]], newdata[[name]]))
    }
    if (length(name) > 0L && is.numeric(frame[[i]])) {
      values <- eval(variables[[i]], newdata, environment(terms))
      distance_from_range(names(frame)[i], as.matrix(frame[[i]])[, 1L], as.matrix(values)[, 1L])
    }
  })
  distances[lengths(distances) > 0L]
}

distance_from_range <- function(name, fitted, values) {
  range <- range(fitted, finite = TRUE)
  if (is.numeric(values) && !anyNA(values) && range[2L] > range[1L]) {
    list(name = name, range = range, beyond = pmax(range[1L] - values, values - range[2L], 0) / diff(range))
  }
}
