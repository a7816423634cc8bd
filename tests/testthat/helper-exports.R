# A sound call of each export, and of the methods that users reach through R's own generics.

exports_objects <- function(env = parent.frame()) {
  proto <- analysis_plant()
  census <- census_simulate(150L)
  list2env(parent = env, list(
    proto = proto, ipm = make_ipm(proto, iterations = 3, return_all_envs = TRUE), crowded = analysis_crowded(),
    years = make_ipm(analysis_years(), iterations = 20, kernel_seq = "internal"),
    sets = analysis_years(c("simple", "di", "det")),
    costly = stored_plant(c("simple", "dd", "det"), quote(6 * seeds * exp(0.4 * z_1 - seeds - sum(n_z_t) / 50))),
    census = census, fit = census_fit(census), regression = lm(sizeNext ~ size, census),
    counts = data.frame(time = 1:4, count = c(20, 19, 24, 22)), runs = simulate(proto, 3, 1, 3),
    folder = withr::local_tempdir(.local_envir = env)
  ))
}

# An export that is not listed is called with `ipm` or `model` alone. One has several calls where an argument is read
# only in some setting.
exports_calls <- expression(
  `%^%`(x = diag(2), y = 2),
  as_census(data = census),
  as_proto_ipm(x = fit),
  by_size(x = 1),
  candidates(surv ~ 1),
  check_fit(fit = fit),
  check_ipm(model = years, iterations = 20),
  collapse_pop_state(ipm = ipm, time_step = 1, small = z < 2),
  confint(object = proto, method = "draws", n = 4, se = c(s0 = 0.1)),
  count_likelihood(model = proto, counts = counts, estimate = "s0"),
  confint(object = as_proto_ipm(fit), method = "bootstrap", n = 2),
  conv_plot(ipm = years),
  define_domains(proto_ipm = proto, z = c(0, 1, 30)),
  define_env_state(proto_ipm = proto, rain = 1),
  define_impl(proto_ipm = proto, kernel_impl_list = make_impl_args_list(c("P", "F"), "midpoint", "z", "z")),
  define_kernel(proto_ipm = proto, name = "C", formula = 1, family = "CC", states = list("z")),
  define_kernel(
    proto_ipm = sets, name = "C_yr", formula = 1, uses_par_sets = TRUE, par_set_indices = list(yr = 1:3)
  ),
  define_inheritance(model = proto, trait = "z", variance = 0.1),
  define_life_cycle(model = proto, reproduction = "F"),
  define_patches(model = sets, index = "yr", dispersal = list(F_yr = diag(3))),
  define_pop_state(proto_ipm = proto, n_z = rep(1, 30)),
  discrete_extrema(target = "g", state = "z"),
  discretize_pop_vector(trait_values = c(1, 2, 4), n_mesh = 5, pad_low = 0.5, pad_high = 2),
  domains(object = proto),
  dshash(x = 1),
  extinction_risk(simulation = runs, threshold = 1),
  extinction_risk(simulation = ipm, iterations = 2),
  find_equilibrium(model = crowded),
  find_ess(model = costly, trait = "seeds", interval = c(0.5, 2), points = 3),
  find_threshold(model = proto, parameter = "b0", interval = c(-5, 2)),
  fit_ipm(model = proto, counts = counts, estimate = "s0", starts = 1),
  fit_ipm(model = proto, counts = counts, estimate = "s0", method = "sample", chains = 1, draws = 10, warmup = 20),
  fit_vital_rates(census = census, survival = surv ~ size, growth = sizeNext ~ size),
  format_mega_kernel(ipm = ipm, mega_mat = P),
  init_ipm(sim_gen = "simple", di_dd = "di", det_stoch = "stoch", kern_param = "kern"),
  invasion_growth(model = competitors(), iterations = 100),
  invasion_fitness(model = crowded, trait = "b0", resident = 0, mutant = 1),
  is_conv_to_asymptotic(ipm = years),
  kernel_elasticity(ipm = years),
  kernel_sensitivity(ipm = years),
  left_ev(ipm = years),
  lifetime_reproduction(ipm = ipm, distribution = TRUE),
  kernel_formulae(object = proto),
  `kernel_formulae<-`(object = proto, kernel = "P", value = new_fun_form(s)),
  left_mult(kernel = diag(2), vectr = 1:2),
  ltre(ipm = ipm, reference = ipm),
  ltre(ipm = years, reference = years),
  make_impl_args_list(kernel_names = "P", int_rule = "midpoint", state_start = "z", state_end = "z"),
  make_ipm(proto_ipm = proto),
  make_ipm(proto_ipm = years$proto_ipm),
  make_ipm_report(object = crowded, rmd_dest = folder),
  make_ipm_report_body(proto_ipm = proto, block_eqs = TRUE, long_eq_length = 65),
  mat_power(x = diag(2), y = 2),
  mean_kernel(ipm = years),
  new_fun_form(form = s),
  parameter_draws(model = proto, n = 2, se = c(s0 = 0.1)),
  parameters(object = proto),
  parameter_sensitivity(ipm = years),
  `parameters<-`(object = proto, value = list(s0 = 1)),
  passage_time(ipm = ipm, threshold = 2),
  pop_state(object = proto),
  predict_rate(fit = regression, newdata = data.frame(size = 1)),
  preserve_moments(target = "g"),
  pshash(q = 1),
  read_census(file = system.file("extdata", "simulated-census.csv", package = "ipmrs")),
  read_padrino(dir = system.file("extdata", "padrino", package = "ipmrs")),
  rescale_columns(target = "g"),
  refine_mesh(model = years, tol = 0.1, iterations = 20),
  right_ev(ipm = years),
  right_mult(kernel = diag(2), vectr = 1:2),
  simulate_census(model = years, from = list(sizes = 1:5), iterations = 1),
  simulate(object = proto, nsim = 1, iterations = 2, values = list(s0 = 1)),
  sum_above(x = 1:3),
  sum_below(x = 1:3),
  spread_speed(ipm = ipm, dispersal = list(F = list("laplace", sd = 5))),
  sweep_parameters(model = proto, values = list(s0 = 1)),
  truncated_distributions(fun = "norm", target = "g"),
  update(object = proto),
  use_vr_model(model = regression),
  vital_rate_exprs(object = proto),
  `vital_rate_exprs<-`(object = proto, kernel = "P", vital_rate = "s", value = new_fun_form(0.5)),
  vital_rate_sensitivity(ipm = years, rate = "g")
)
names(exports_calls) <- vapply(exports_calls, function(call) as.character(call[[1L]]), "")

own_exports <- function() {
  is_own <- function(name) {
    value <- getExportedValue("ipmrs", name)
    is.function(value) && identical(environment(value), asNamespace("ipmrs"))
  }
  sort(Filter(is_own, getNamespaceExports("ipmrs")))
}

sound_calls <- function(name) {
  usual <- list(ipm = quote(ipm), model = quote(proto))
  listed <- as.list(exports_calls[names(exports_calls) == name])
  if (length(listed) > 0L) listed else list(as.call(c(as.name(name), usual[names(usual) %in% names(formals(name))])))
}

# Those of the method, where the function is a generic.
call_arguments <- function(call, objects) {
  name <- as.character(call[[1L]])
  classes <- if ("UseMethod" %in% all.names(body(name))) c(class(eval(call[[2L]], objects)), "default")
  methods <- unlist(lapply(classes, utils::getS3method, f = name, optional = TRUE))
  setdiff(c(names(formals(name)), if (length(methods) > 0L) names(formals(methods[[1L]]))), "...")
}

# "accepted", "refused" by a classed error that names the argument, or else the message.
argument_outcome <- function(call, argument, objects) {
  error <- rlang::catch_cnd(suppressMessages(suppressWarnings(eval(call, objects))), "error")
  if (is.null(error)) {
    return("accepted")
  }
  message <- gsub("\\s+", " ", conditionMessage(error))
  if (inherits(error, "ipmrs_error") && grepl(paste0("`", argument, "[`$ ]"), message)) "refused" else message
}

# Leaves out each argument that the call gives, and puts in each position a value that none could take. Those in
# `unchecked` may be accepted.
export_faults <- function(name, objects, unchecked) {
  faults <- refused <- arguments <- character()
  for (call in sound_calls(name)) {
    own <- setdiff(call_arguments(call, objects), c(refused, if (!name %in% own_exports()) "object"))
    arguments <- union(arguments, own)
    for (argument in own) {
      spoilt <- argument_outcome(as.call(replace(as.list(call), argument, list(as.raw(7)))), argument, objects)
      left_out <- if (argument %in% names(call)) argument_outcome(call[names(call) != argument], argument, objects)
      faults <- c(faults, sprintf("%s(%s): %s", name, argument, setdiff(c(spoilt, left_out), c("accepted", "refused"))))
      refused <- c(refused, argument[spoilt != "accepted"])
    }
  }
  c(faults, sprintf("%s(%s) takes any value", name, setdiff(arguments, c(refused, unchecked))))
}
