# Each takes a built model, and gives numbers that do not depend on how the model was written. `name()` gives the
# present name of a parameter, and `unit` that of size.
spelling_analyses <- alist(
  lambda = lambda(ipm, log = FALSE),
  right_ev = right_ev(ipm),
  left_ev = left_ev(ipm, backward = TRUE),
  damping_ratio = damping_ratio(ipm),
  transient_indices = transient_indices(ipm),
  net_reproductive_rate = net_reproductive_rate(ipm),
  generation_length = generation_length(ipm, "cohort"),
  life_expectancy = life_expectancy(ipm)[c("mean", "variance")],
  lifetime_reproduction = lifetime_reproduction(ipm, "newborn"),
  passage_time = passage_time(ipm, 3 * unit, "newborn"),
  life_table = life_table(ipm, 5),
  first_reproduction = with(first_reproduction(ipm), c(probability, age, size / unit)),
  kernel_elasticity = with(summary(kernel_elasticity(ipm)), elasticity[startsWith(kernel, "F")]),
  vital_rate_sensitivity = vital_rate_sensitivity(ipm, "fl")$elasticity,
  parameter_sensitivity = parameter_sensitivity(ipm, parameters = unname(model$label))$sensitivity,
  ltre = ltre(make_ipm(with_parameters(ipm, stats::setNames(c(0, 0.5), name(c("s0", "g1"))))), ipm)$contribution,
  ltre_of_sets = ltre(ipm, 1)$contribution,
  sweep_parameters = sweep_parameters(ipm, stats::setNames(data.frame(0:1), name("b0")), seed = 1)[-1L],
  find_threshold = find_threshold(ipm, name("b0"), c(-3, 3), seed = 1),
  confint = confint(ipm, se = stats::setNames(rep(0.05, length(model$label)), model$label), seed = 1),
  simulate = simulate(ipm, 2, 1, 10)$log_size,
  check_ipm = with(check_ipm(ipm, iterations = 10), c(status == "ok", round(value[check == "eviction"], 7L))),
  spread_speed = spread_speed(ipm, stats::setNames(list(list("gaussian", sd = 1)), model$kernels[[2L]]$name)),
  find_equilibrium = find_equilibrium(ipm)[c("size", "radius")],
  invasion_fitness = invasion_fitness(ipm, name("b0"), mutant = c(0.5, 1.2))$fitness
)

# For each analysis, its `numbers` and the classes of its warnings and its error.
spelling_outcomes <- function(model) {
  copy <- if (isTRUE(model$is_saved)) function(object) unserialize(serialize(object, NULL)) else identity
  build <- quote(ipm <- copy(make_ipm(copy(spelling_proto(model)), kernel_seq = "internal", return_sub_kernels = TRUE)))
  scope <- list2env(list(name = function(first) unname(model$label[first]), unit = model$unit))
  outcome <- function(code) {
    classes <- character()
    note <- function(condition) classes <<- union(classes, class(condition)[1L])
    value <- withr::with_seed(1, withCallingHandlers(
      tryCatch(suppressMessages(eval(code, scope)), ipmrs_error = note),
      warning = function(warning) {
        note(warning)
        invokeRestart("muffleWarning")
      }
    ))
    numbers <- rapply(list(value), function(part) if (is.numeric(part)) as.double(part), how = "unlist")
    list(numbers = unname(numbers), classes = sort(classes))
  }
  c(list(make_ipm = outcome(build)["classes"]), lapply(spelling_analyses, outcome))
}

test_that("no analysis depends on how a model is written", {
  answered <- character()
  for (seed in seq_len(as.integer(Sys.getenv("IPMRS_SPELLINGS", "12")))) {
    withr::local_seed(seed)
    model <- spelling_model(names(spelling_kinds)[(seed - 1L) %% length(spelling_kinds) + 1L])
    # Each way is in one of the two rewritings.
    in_first <- stats::runif(length(spellings)) < 0.5
    expected <- spelling_outcomes(model)
    answered <- union(answered, names(Filter(function(outcome) length(outcome$numbers) > 0L, expected)))
    for (ways in list(spellings[in_first], spellings[!in_first])) {
      found <- spelling_outcomes(Reduce(function(model, rewrite) rewrite(model), ways, model))
      for (analysis in names(expected)) {
        label <- sprintf("%s of %s model %d, %s", analysis, model$kind, seed, toString(names(ways)))
        expect_equal(found[[analysis]], expected[[analysis]], tolerance = 1e-6, label = label)
      }
    }
  }
  expect_setequal(answered, names(spelling_analyses))
})
