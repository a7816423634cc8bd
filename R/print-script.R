# Writes a model as the code that would make it. Numbers are written out, and other objects are taken from `model`.

model_script <- function(proto) {
  kind <- model_kind(proto)
  lists <- parameter_lists(proto)
  kernels <- kernel_names(proto)
  first <- first_identical(lists[seq_along(kernels)])
  names <- if (length(unique(first)) > 1L) paste0("data_list_", first) else rep("data_list", length(first))
  init <- c(
    as.list(strsplit(kind$name, "_", fixed = TRUE)[[1L]]),
    if (inherits(proto, "age_x_size")) list(uses_age = TRUE)
  )
  steps <- c(
    list(call_lines("init_ipm", lapply(init, code_text))),
    lapply(seq_along(kernels), function(k) kernel_lines(proto, k, names[k])),
    state_steps(proto)
  )
  c(
    "# Fitted models, functions and other objects are taken from `model`, the model that was printed.",
    unlist(lapply(unique(first), function(k) {
      call_lines(paste(names[k], "<- list"), data_arguments(lists[[k]], bquote(model$params[[.(k + 0)]]$params)))
    })),
    "",
    pipeline_lines(steps)
  )
}

# Seventeen digits are used only where fifteen would change a number.
code_text <- function(value) {
  short <- paste(deparse(value, width.cutoff = 500L, backtick = TRUE), collapse = "\n")
  is_exact <- identical(expression_text(str2lang(short)), expression_text(str2lang(expression_text(value))))
  if (is_exact) short else expression_text(value)
}

data_arguments <- function(data, source) {
  data <- as.list(data)
  Map(data, names(data), f = function(value, name) {
    is_short <- is.atomic(value) && length(value) <= 30L
    code_text(if (is_short) value else call("$", source, as.name(name)))
  })
}

call_lines <- function(name, arguments) {
  arguments <- unlist(arguments)
  label <- function(name) if (nzchar(name)) paste(code_text(as.name(name)), "= ") else ""
  arguments <- paste0(vapply(names(arguments), label, ""), arguments)
  line <- paste0(name, "(", paste(arguments, collapse = ", "), ")")
  if (nchar(line) <= 76L) {
    return(line)
  }
  c(paste0(name, "("), paste0("  ", arguments, c(rep(",", length(arguments) - 1L), "")), ")")
}

pipeline_lines <- function(steps) {
  unlist(lapply(seq_along(steps), function(k) {
    lines <- paste0(c(if (k == 1L) "proto <- " else "  ", rep("  ", length(steps[[k]]) - 1L)), steps[[k]])
    paste0(lines, c(character(length(lines) - 1L), if (k < length(steps)) " %>%" else ""))
  }))
}

kernel_lines <- function(proto, k, data_name) {
  column <- function(name) get_column(proto, name)[[k]]
  params <- column("params")
  code <- lapply(parse_kernel(params, column("kernel_id")), code_text)
  settings <- c(
    list(states = column("state_var")),
    if (column("uses_par_sets")) list(uses_par_sets = TRUE, par_set_indices = column("par_set_indices")),
    if (column("uses_age")) list(age_indices = column("age_indices")),
    if (column("evict")) list(evict_cor = TRUE, evict_fun = rlang::quo_squash(c(column("evict_fun"))[[1L]])),
    if (!model_kind(proto)$is_general && !params$integrate) list(integrate = FALSE)
  )
  call_lines("define_kernel", c(
    name = code_text(column("kernel_id")), formula = code[[1L]], family = code_text(params$family), code[-1L],
    data_list = data_name, lapply(settings, code_text)
  ))
}

state_steps <- function(proto) {
  ends <- get_column(proto, "domain")
  if (length(ends) == 0L || anyNA(kernel_rules(proto))) {
    return(list())
  }
  impl <- Map(kernel_rules(proto), ends, f = function(rule, states) {
    code_text(list(int_rule = rule, state_start = names(states)[1L], state_end = names(states)[2L]))
  })
  impl <- call_lines("define_impl(list", stats::setNames(impl, kernel_names(proto)))
  impl[length(impl)] <- paste0(impl[length(impl)], sprintf(", nodes = %d", attr(proto, "nodes")), ")")
  domains <- domains_by_trait(unlist(unname(ends), recursive = FALSE))
  domains <- Filter(function(bounds) !anyNA(bounds), domains[!duplicated(names(domains))])
  cycle <- Filter(length, attr(proto, "life_cycle")[c("reproduction", "law", "breeding")])
  functions <- length(stored_functions(proto)) > 0L
  Filter(length, list(
    impl,
    if (length(domains) > 0L) call_lines("define_domains", lapply(domains, code_text)),
    start_lines(proto),
    environment_lines(proto),
    patch_lines(proto),
    if (!is.null(cycle$reproduction)) call_lines("define_life_cycle", lapply(cycle, code_text)),
    if (functions) "update(usr_funs = model$usr_funs[[1]])"
  ))
}

start_lines <- function(proto) {
  starts <- shared_value(proto, "pop_state")
  if (is.null(starts)) {
    return(NULL)
  }
  arguments <- Map(starts, names(starts), f = function(start, name) {
    start <- if (rlang::is_quosure(start)) rlang::quo_squash(start) else start
    is_long <- is.atomic(start) && length(start) > 30L
    code_text(if (is_long) bquote(model$pop_state[[1]][[.(name)]]) else start)
  })
  call_lines("define_pop_state", stats::setNames(arguments, sub("^pop_state_", "n_", names(starts))))
}

environment_lines <- function(proto) {
  state <- shared_value(proto, "env_state")
  if (!is.null(state)) {
    data <- call_lines("list", data_arguments(state$constants, quote(model$env_state[[1]]$constants)))
    drawn <- lapply(environment_exprs(proto), code_text)
    call_lines("define_env_state", c(drawn, data_list = paste(data, collapse = "")))
  }
}

# The step of a model's script that joins its patches.
patch_lines <- function(proto) {
  patches <- attr(proto, "patches")
  if (!is.null(patches)) {
    count <- length(patches$levels)
    as_code <- function(own) bquote(replace(matrix(0, .(count), .(count)), cbind(.(own$to), .(own$from)), .(own$share)))
    dispersal <- as.call(c(quote(list), lapply(patches$routes, as_code)))
    call_lines("define_patches", c(index = code_text(patches$index), dispersal = code_text(dispersal)))
  }
}
