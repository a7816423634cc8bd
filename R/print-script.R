# Writes a model as the code that would make it. Numbers are written out, and other objects are taken from `model`.

model_script <- function(proto) {
  kind <- model_kind(proto)
  lists <- parameter_lists(proto)
  kernels <- kernel_definitions(proto)
  first <- first_identical(lists[seq_along(kernels)])
  names <- if (length(unique(first)) > 1L) paste0("data_list_", first) else rep("data_list", length(first))
  init <- c(
    as.list(strsplit(kind$name, "_", fixed = TRUE)[[1L]]),
    if (inherits(proto, "age_x_size")) list(uses_age = TRUE)
  )
  steps <- c(
    list(call_lines("init_ipm", lapply(init, code_text))),
    unname(Map(kernel_lines, kernels, kernel_exprs(proto), names, kind$is_general)),
    state_steps(proto, kernels),
    Filter(length, list(part_lines(proto)))
  )
  c(
    "# Fitted models, functions and other objects are taken from `model`, the model that was printed.",
    unlist(lapply(unique(first), function(k) data_lines(names[k], as.list(lists[[k]]), stored_at("data", k)))),
    "",
    pipeline_lines(steps)
  )
}

# Seventeen digits are used only where fifteen would change a number.
code_text <- function(value) {
  short <- paste(deparse(value, width.cutoff = 500L, backtick = TRUE), collapse = "\n")
  is_exact <- identical(expression_text(str2lang(short)), expression_text(str2lang(expression_text(value))))
  text <- if (is_exact) short else expression_text(value)
  # R writes a character that the locale lacks in a way that it cannot read back.
  if (l10n_info()[["UTF-8"]]) text else gsub("<U\\+([0-9A-F]{4,8})>", "\\\\U{\\1}", text)
}

# A value for each of many parameter sets would fill pages, so such a family of names is taken from `source` whole.
data_lines <- function(name, data, source) {
  stems <- sub("_.*", "_", as.character(names(data)))
  many <- names(which(table(stems[endsWith(stems, "_")]) > 30L))
  lines <- call_lines(paste(name, "<- list"), data_arguments(data[!stems %in% many], source))
  taken <- function(stem) code_text(bquote(.(source)[startsWith(names(.(source)), .(stem))]))
  c(lines, sprintf("%1$s <- c(%1$s, %2$s)", name, vapply(many, taken, "")))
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

kernel_lines <- function(kernel, exprs, data_name, is_general) {
  code <- lapply(exprs, code_text)
  settings <- c(
    list(states = kernel$states),
    if (!is.null(kernel$indices)) list(uses_par_sets = TRUE, par_set_indices = kernel$indices),
    if (!is.null(kernel$ages)) list(age_indices = kernel$ages),
    if (!is.null(kernel$eviction)) list(evict_cor = TRUE, evict_fun = kernel$eviction),
    if (!is_general && !kernel$integrate) list(integrate = FALSE)
  )
  call_lines("define_kernel", c(
    # R would take a vital rate called `p` for the first argument.
    proto_ipm = if (any(startsWith("proto_ipm", names(code)[-1L]))) ".",
    name = code_text(kernel$name), formula = code[[1L]], family = code_text(kernel$family), code[-1L],
    data_list = data_name, lapply(settings, code_text)
  ))
}

state_steps <- function(proto, kernels) {
  if (length(kernels) == 0L || anyNA(kernel_rules(proto))) {
    return(list())
  }
  impl <- lapply(kernels, function(kernel) {
    code_text(list(int_rule = kernel$rule, state_start = kernel$ends[1L], state_end = kernel$ends[2L]))
  })
  impl <- call_lines("define_impl(list", stats::setNames(impl, kernel_names(proto)))
  impl[length(impl)] <- paste0(impl[length(impl)], sprintf(", nodes = %d", attr(proto, "nodes")), ")")
  domains <- lapply(domains.proto_ipm(proto), unname)
  cycle <- Filter(length, attr(proto, "life_cycle")[c("reproduction", "law", "breeding", "dispersion")])
  Filter(length, list(
    impl,
    if (length(domains) > 0L) call_lines("define_domains", lapply(domains, code_text)),
    start_lines(proto),
    environment_lines(proto),
    patch_lines(proto),
    if (has_species(proto)) call_lines("define_species", c(species = code_text(species_argument(proto)))),
    if (!is.null(season_index(proto))) call_lines("define_seasons", c(index = code_text(season_index(proto)))),
    if (has_delays(proto)) call_lines("define_delay", lapply(as.list(attr(proto, "delays") + 0), code_text)),
    inheritance_lines(proto),
    if (!is.null(cycle$reproduction)) call_lines("define_life_cycle", lapply(cycle, code_text)),
    if (length(stored_functions(proto)) > 0L) call_lines("update", c(usr_funs = code_text(stored_at("functions"))))
  ))
}

part_lines <- function(proto) {
  parts <- undefinable_parts(proto)
  if (length(parts) > 0L) {
    call_lines("structure", Map(parts, names(parts), f = function(value, name) {
      code_text(if (is.atomic(value) && length(value) <= 30L) value else call("attr", quote(model), name))
    }))
  }
}

start_lines <- function(proto) {
  starts <- written_starts(proto)
  if (is.null(starts)) {
    return(NULL)
  }
  arguments <- Map(starts, names(starts), f = function(start, name) {
    start <- if (rlang::is_quosure(start)) rlang::quo_squash(start) else start
    code_text(if (is.atomic(start) && length(start) > 30L) stored_at("start", name) else start)
  })
  call_lines("define_pop_state", stats::setNames(arguments, paste0("n_", names(starts))))
}

environment_lines <- function(proto) {
  drawn <- lapply(written_environment(proto), code_text)
  if (length(drawn) + length(environment_constants(proto)) > 0L) {
    data <- call_lines("list", data_arguments(environment_constants(proto), stored_at("constants")))
    call_lines("define_env_state", c(drawn, data_list = paste(data, collapse = "")))
  }
}

inheritance_lines <- function(proto) {
  arguments <- Filter(length, attr(proto, "inheritance"))
  if (length(arguments) > 0L) call_lines("define_inheritance", lapply(arguments, code_text))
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
