# Finds what a worker needs that a job does not itself hold. The same marks the job of a checkpoint.
# future's own search is not used, since it does not look inside lists, and so finds nothing in a model or a fit.

# What the code in a job reaches outside it: the variables that it `read`s, those of them that are `globals`, the
# attached `packages` that it uses, and the `namespaces` that have the methods of its fitted models.
job_needs <- function(job) {
  needs <- list2env(list(read = list(), globals = list(), seen = list(), classes = character()), parent = emptyenv())
  visit_object(job, needs)
  mget(c("read", "globals", "packages", "namespaces"), needs, ifnotfound = list(NULL))
}

# The environments inside another package's object change as it is used, so only the user's own mark the job.
visit_object <- function(object, needs, is_users = TRUE) {
  if (is.function(object)) {
    visit_function(object, needs)
  } else if (inherits(object, "formula")) {
    visit_formula(object, needs)
  } else if (inherits(object, "proto_ipm")) {
    visit_names(names_used(object), attached_packages(), needs)
  } else if (is.environment(object)) {
    visit_environment(object, needs, is_users)
  }
  if (is.object(object)) {
    visit_methods(object, needs)
  }
  is_plain <- !is.object(object) || inherits(object, c("data.frame", "AsIs"))
  visit_parts(parts_to_visit(object), needs, is_users && is_plain)
}

visit_parts <- function(parts, needs, is_users) {
  for (part in parts) {
    if (!missing(part) && !is.atomic(part)) visit_object(part, needs, is_users)
  }
}

parts_to_visit <- function(object) {
  parts <- if (isS4(object)) attributes(object) else if (is.list(object)) unclass(object)
  if (inherits(object, "glmmTMB")) {
    # The state of its optimiser, which changes as it is used.
    parts$obj <- NULL
  }
  parts <- c(parts, list(attr(object, "terms")))
  parts[!vapply(parts, is.null, NA)]
}

# A global that only shares its name with a local variable should neither travel nor mark the job.
visit_function <- function(fun, needs) {
  if (!is.primitive(fun)) {
    found <- code_names(list(call("function", formals(fun), body(fun))))
    names <- setdiff(unlist(found, use.names = FALSE), names(formals(fun)))
    names <- union(names, names_in_calls(body(fun), function(call) names_as_text(call, environment(fun))))
    is_environment <- function(name) is.environment(catch_error(get0(name, environment(fun))))
    changed <- c(found$changed, Filter(is_environment, names_in_calls(body(fun), assigned_object)))
    visit_names(c(names, global_methods(names)), environment(fun), needs, changed)
    visit_inlined(body(fun), needs)
  }
}

# Such as `counter` in `counter$calls <- 1`.
assigned_object <- function(call) {
  if (rlang::is_call(call, "<-") && rlang::is_call(call[[2L]], c("$", "[["))) all.vars(call[[2L]])[1L]
}

# Code that was put together by other code, as by `purrr::partial()`, may hold functions and quosures themselves.
visit_inlined <- function(code, needs) {
  if (is.function(code)) {
    visit_function(code, needs)
  } else if (rlang::is_quosure(code)) {
    visit_code(rlang::quo_get_expr(code), rlang::quo_get_env(code), needs)
  } else if (is.call(code)) {
    lapply(as.list(code), visit_inlined, needs)
  }
}

visit_code <- function(code, env, needs) {
  visit_names(names_in(list(code)), env, needs)
  visit_inlined(code, needs)
}

# Such as `do.call("growth", ...)`, `UseMethod("growth")` and `get("slope")`.
names_as_text <- function(call, env) {
  texts <- setdiff(unlist(Filter(rlang::is_string, as.list(call)[-1L]), use.names = FALSE), "")
  mode <- if (rlang::is_call(call, c("get", "get0"))) "any" else "function"
  Filter(function(text) nchar(text, "bytes") < 256L && exists(text, env, mode = mode), texts)
}

# The user's S3 methods for any of these `generics` or `classes`. Without one, a worker would take the default method.
global_methods <- function(generics = character(), classes = character()) {
  is_method <- function(name) {
    is_named <- any(startsWith(name, sprintf("%s.", generics)), endsWith(name, sprintf(".%s", classes)))
    is_named && is.function(get(name, globalenv()))
  }
  Filter(is_method, grep(".", ls(globalenv()), fixed = TRUE, value = TRUE))
}

# A formula's variables are mostly columns of data, but it may call functions and read constants, as in `poly(x, k)`
# or `I(rain[year])`.
visit_formula <- function(formula, needs) {
  env <- environment(formula) %||% globalenv()
  is_constant <- function(name) is.atomic(get0(name, env))
  constants <- names_in_calls(formula, function(call) {
    if (!rlang::is_call(call, c("~", "+", "*", ":", "|", "list"))) all.vars(call)
  })
  visit_names(c(called_names(formula), Filter(is_constant, constants)), env, needs)
}

# An environment travels with its contents, but not with the globals that the user's functions in it read.
visit_environment <- function(env, needs, is_users) {
  if (!nzchar(environmentName(env)) && (is_users || !isS4(env)) && is_first_visit(env, needs)) {
    contents <- catch_error(as.list.environment(env, sorted = TRUE))
    for (fun in Filter(is.function, contents)) {
      if (identical(topenv(environment(fun)), globalenv())) visit_function(fun, needs)
    }
    if (is_users) {
      # A reference class copies each method into the object when it is first called.
      contents <- Filter(function(value) !inherits(value, "refMethodDef"), contents)
      needs$read <- c(needs$read, list(contents))
      visit_parts(Filter(Negate(is.function), contents), needs, is_users)
    }
  }
}

# A variable that a function itself `changed`, such as a counter, must travel but does not tell one job from another.
visit_names <- function(names, env, needs, changed = character()) {
  for (name in if (!isNamespace(env)) names[nzchar(names) & !grepl("^\\.\\.(\\.|[0-9]+)$", names)]) {
    home <- home_of(name, env)
    if (startsWith(environmentName(home), "package:")) {
      needs$packages <- union(needs$packages, substring(environmentName(home), nchar("package:") + 1L))
    } else if (!is_packaged(home) && is_first_visit(list(name, home), needs)) {
      visit_variable(name, home, needs, is_changed = name %in% changed)
    }
  }
}

visit_variable <- function(name, home, needs, is_changed) {
  value <- catch_error(get(name, home))
  needs$read <- c(needs$read, if (!is_changed) list(value))
  if (identical(home, globalenv()) || environmentName(home) %in% search()) {
    needs$globals[name] <- list(value)
  }
  if (rlang::is_quosure(value)) {
    visit_inlined(value, needs)
  } else if (is.language(value) && !is.object(value)) {
    lapply(as.expression(value), visit_code, home, needs)
  }
  visit_object(value, needs, is_users = !is_changed)
}

# The search ends at a package's namespace, since its closures do not mean the user's variables.
home_of <- function(name, env) {
  is_last <- function(env) identical(env, emptyenv()) || (isNamespace(env) && !isBaseNamespace(env))
  while (!is_last(env) && !exists(name, env, inherits = FALSE)) {
    env <- parent.env(env)
  }
  env
}

is_packaged <- function(env) {
  isNamespace(env) || grepl("^(imports:|base$|R_EmptyEnv$)", environmentName(env))
}

is_first_visit <- function(place, needs) {
  is_new <- !any(vapply(needs$seen, identical, NA, place))
  needs$seen <- c(needs$seen, if (is_new) list(place))
  is_new
}

# Reading a fit does not always load the package that predicts from it, and users write methods of their own.
visit_methods <- function(object, needs) {
  for (class in setdiff(class(object), needs$classes)) {
    needs$classes <- c(needs$classes, class)
    method <- utils::getS3method("predict", class, optional = TRUE)
    if (!is.null(method) && isNamespace(environment(method))) {
      needs$namespaces <- union(needs$namespaces, getNamespaceName(environment(method)))
    }
    visit_names(global_methods(classes = class), globalenv(), needs)
  }
}
