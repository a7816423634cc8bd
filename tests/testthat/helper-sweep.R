# Simulated records, fits to them, and the loop that a sweep must equal.

sweep_records <- function(seed = 1) {
  withr::with_seed(seed, {
    records <- data.frame(size = rnorm(300, 1.5, 1.2), temp = rnorm(300), site = gl(6, 50))
    effects <- rnorm(6, 0, 0.3)[records$site]
    records$alive <- rbinom(300, 1, plogis(-0.5 + 0.6 * records$size - 0.3 * records$temp))
    records$next_size <- rnorm(300, 1 + 0.6 * records$size + effects, 0.7)
    records
  })
}

sweep_fitted <- function(records = sweep_records()) {
  analysis_plant(
    s = predict(surv, data.frame(size = z_1, temp = temp), type = "response"),
    g = dnorm(z_2, predict(grow, data.frame(size = z_1)), sigma(grow)),
    data = list(surv = glm(alive ~ size + temp, binomial, records), grow = lm(next_size ~ size, records), temp = 0.2)
  )
}

sweep_table_of <- function(...) data.frame(..., check.names = FALSE)

sweep_loop <- function(proto, values, measure = analysis_lambda) {
  one <- function(row) unname(measure(with_parameters(proto, unlist(values[row, , drop = FALSE]))))
  vapply(seq_len(nrow(values)), one, 0)
}

# The engine is asked directly, since a sweep would hide its mistakes by going back to the loop.
sweep_expect_route <- function(proto, values, engine) {
  sweep <- read_sweep(proto, values)
  expect_identical(is.null(engine_sweep(c(sweep, sources = "lambda"), sweep$rows)), engine == "r")
  result <- sweep_parameters(proto, values)
  expect_identical(attr(result, "engine"), engine)
  expect_equal(result$lambda, sweep_loop(sweep$proto, values), tolerance = 1e-10)
  expect_gt(diff(range(result$lambda)), 1e-6)
}

sweep_quietly <- function(code) suppressMessages(code, classes = "ipmrs_held_fixed")

# As if the user had written these at the prompt.
sweep_local_globals <- function(..., env = parent.frame()) {
  values <- lapply(list(...), function(value) if (is.function(value)) `environment<-`(value, globalenv()) else value)
  list2env(values, globalenv())
  withr::defer(rm(list = names(values), envir = globalenv()), env)
}

# Makes one of the package's own functions fail until the caller ends.
local_fault <- function(name, env = parent.frame()) {
  original <- get(name, asNamespace("ipmrs"))
  utils::assignInNamespace(name, function(...) stop("our own fault"), "ipmrs")
  withr::defer(utils::assignInNamespace(name, original, "ipmrs"), env)
}

# parallelly reads a scheduler's variables only once in a process.
in_new_process <- function(code) {
  script <- withr::local_tempfile()
  writeLines(deparse(bquote(dput(eval(quote(.(substitute(code))), asNamespace("ipmrs"))))), script)
  eval(str2lang(system2(file.path(R.home("bin"), "Rscript"), shQuote(script), stdout = TRUE)))
}
