# Writes a model with the package's public functions, leaving out what the reference models would all repeat.

# `...` are vital rates. By convention `next_size` is the size distribution, which eviction treatments correct, and in a
# survival kernel `s` is the factor that multiplies it.
sub_kernel <- function(formula, ..., from = "z", to = "z") {
  list(formula = rlang::enexpr(formula), rates = rlang::enexprs(...), from = from, to = to)
}

# The same kernel with some vital rates replaced or added.
with_rates <- function(kernel, ...) {
  rates <- rlang::enexprs(...)
  kernel$rates[names(rates)] <- rates
  kernel
}

mesh_settings <- function(L, U, m, evict = "none") {
  list(L = L, U = U, m = m, evict = evict)
}

eviction_treatment <- function(evict) {
  switch(evict,
    none = NULL,
    truncate = truncated_distributions("norm", "next_size"),
    rescale = rescale_columns("next_size"),
    tails = discrete_extrema("next_size", "z", by_side = TRUE),
    stop("unknown eviction treatment: ", evict)
  )
}

# `kernels` is a named list, in which those that begin with F reproduce. A state that has no domain is discrete. The
# population starts at `total`, spread equally over all cells. `...` go to each `define_kernel()`.
write_model <- function(kernels, settings, type = c("simple", "di", "det"), ...,
                        domains = list(z = c(settings$L, settings$U, settings$m)), total = 1) {
  parameters <- Filter(is.numeric, settings[setdiff(names(settings), c("L", "U", "m"))])
  from <- vapply(kernels, `[[`, "", "from")
  to <- vapply(kernels, `[[`, "", "to")
  model <- do.call(init_ipm, as.list(type))
  for (name in names(kernels)) {
    kernel <- kernels[[name]]
    treatment <- if (!is.null(kernel$rates$next_size)) eviction_treatment(settings$evict)
    ends <- c(kernel$from, kernel$to)
    model <- rlang::inject(define_kernel(
      proto_ipm = model, name = name, formula = !!kernel$formula, !!!kernel$rates, ...,
      family = paste(ifelse(ends %in% names(domains), "C", "D"), collapse = ""), states = list(unique(ends)),
      data_list = parameters, evict_cor = !is.null(treatment), evict_fun = !!treatment
    ))
  }
  cells <- vapply(unique(c(from, to)), function(state) if (state %in% names(domains)) domains[[state]][3L] else 1, 0)
  start <- lapply(cells, function(count) rep(total / sum(cells), count))
  model %>%
    define_impl(make_impl_args_list(names(kernels), rep("midpoint", length(kernels)), from, to)) %>%
    define_domains(!!!domains) %>%
    define_pop_state(pop_vectors = stats::setNames(start, paste0("n_", names(cells)))) %>%
    define_life_cycle(grep("^F", names(kernels), value = TRUE))
}
