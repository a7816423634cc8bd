# A model of these `kernels`, each a formula with the states where it starts and ends. All share the rates in `...`.
linked_model <- function(kernels, ..., domains, start, data = list(), type = c("general", "dd", "det"),
                         rule = "midpoint", indices = list()) {
  model <- do.call(init_ipm, as.list(type))
  for (name in names(kernels)) {
    is_continuous <- vapply(strsplit(unlist(kernels[[name]][2:3]), "[:_]"), `[`, "", 1L) %in% names(domains)
    own <- indices[names(indices) %in% strsplit(name, "_")[[1L]]]
    model <- rlang::inject(define_kernel(
      proto_ipm = model, name = name, formula = !!kernels[[name]][[1L]],
      family = paste(c("D", "C")[1L + is_continuous], collapse = ""), !!!rlang::enquos(...),
      data_list = data, states = list(names(domains)), uses_par_sets = length(own) > 0L, par_set_indices = own
    ))
  }
  ends <- lapply(2:3, function(end) vapply(kernels, `[[`, "", end, USE.NAMES = FALSE))
  model <- define_impl(model, make_impl_args_list(names(kernels), rep(rule, length(kernels)), ends[[1L]], ends[[2L]]))
  define_pop_state(rlang::inject(define_domains(model, !!!domains)), pop_vectors = start)
}

midpoints <- function(domain) {
  domain[1L] + (seq_len(domain[3L]) - 0.5) * (domain[2L] - domain[1L]) / domain[3L]
}

final_population <- function(model, iterations = 5) {
  last_step(make_ipm(model, iterations = iterations))
}

last_step <- function(ipm) {
  states <- ipm$pop_state[startsWith(names(ipm$pop_state), "n_")]
  unlist(lapply(states, function(own) own[, ncol(own)]), use.names = FALSE)
}

# The exact derivatives of the size after some steps, and those by central differences.
expect_exact_sizes <- function(model, parameters, steps = 4, seed = 1) {
  run <- function(model) suppressMessages(withr::with_seed(seed, make_ipm(model, iterations = steps)))
  size <- function(values) sum(last_step(run(with_parameters(model, values))))
  exact <- parameter_sensitivity(run(model), parameters = parameters, time = steps)
  differences <- vapply(seq_len(nrow(exact)), function(i) {
    at <- function(by) size(stats::setNames(exact$value[i] + by, exact$parameter[i]))
    (at(1e-6) - at(-1e-6)) / 2e-6
  }, 0)
  expect_identical(unique(exact$method), "exact")
  expect_equal(exact$sensitivity / differences, rep(1, length(parameters)), tolerance = 1e-5)
}
