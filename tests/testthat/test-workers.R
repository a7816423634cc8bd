skip_if_not_installed("future")
skip_if_not_installed("mgcv")

workers_local_plan <- function(..., env = parent.frame()) {
  previous <- future::plan(...)
  withr::defer(future::plan(previous), env)
}

workers_local_cluster <- function(env = parent.frame()) {
  cluster <- parallel::makePSOCKcluster(2L, master = "127.0.0.1")
  withr::defer(for (node in 1:2) try(parallel::stopCluster(cluster[node]), silent = TRUE), env)
  parallel::clusterCall(cluster, eval, call(".libPaths", .libPaths()))
  workers_local_plan(future::cluster, workers = cluster, env = env)
  cluster
}

workers_values <- data.frame(b0 = seq(-2, 0, length.out = 6), g_sd = c(0.5, 0.6, -1, 0.7, 0.8, 0.9))

# A fit, and a user's function that calls another, which reads a global variable.
workers_model <- function(fit, env = parent.frame()) {
  sweep_local_globals(
    workers_slope = 0.4, workers_line = function(z) workers_slope * z,
    workers_rate = function(z, b0) exp(b0 + workers_line(z)),
    workers_metric = function(ipm) lambda(ipm) + workers_line(runif(1)), env = env
  )
  analysis_plant(
    s = predict(fit, data.frame(size = z_1), type = "response"), b = workers_rate(z_1, b0), data = list(fit = fit)
  )
}

workers_fit <- function(fitter, formula) {
  do.call(fitter, list(as.formula(formula, globalenv()), binomial, sweep_records()), envir = globalenv())
}

test_that("a cluster gives what one thread and two threads give", {
  proto <- workers_model(workers_fit(mgcv::gam, "alive ~ s(size, k = 4)"))
  withr::local_preserve_seed()
  kinds <- RNGkind("L'Ecuyer-CMRG")
  withr::defer(RNGkind(kinds[1]))
  jobs <- function(threads) {
    withr::local_options(ipmrs.threads = threads, ipmrs.chunks = 3)
    suppressWarnings(classes = "ipmrs_failed_rows", list(
      sweep_parameters(proto, workers_values, seed = 1),
      sweep_parameters(proto, workers_values, workers_metric, seed = 1),
      simulate(analysis_years(), 300, seed = 1, iterations = 10),
      simulate(proto, 4, seed = 1, iterations = 10, values = workers_values, demographic = TRUE)
    ))
  }
  expected <- jobs(1)
  expect_identical(sum(is.na(expected[[2]]$metric)), 1L)
  expect_identical(jobs(2), expected)
  cluster <- workers_local_cluster()
  expect_identical(jobs(2), expected)

  sweep_local_globals(workers_place = function(ipm) c(id = Sys.getpid(), threads = getOption("ipmrs.threads")))
  withr::local_options(ipmrs.threads = 2)
  places <- sweep_parameters(proto, workers_values[-3, ], list(of = workers_place))
  expect_setequal(places$of_id, unlist(parallel::clusterCall(cluster, Sys.getpid)))
  expect_identical(unique(places$of_threads), 1)
})

test_that("local batch jobs give the same", {
  skip_if_not_installed("future.batchtools")
  proto <- workers_model(workers_fit(glm, "alive ~ size"))
  withr::local_options(ipmrs.chunks = 2, future.cache.path = withr::local_tempdir(), future.wait.interval = 0.05)
  jobs <- function() {
    list(sweep_parameters(proto, workers_values[-3, ], seed = 1), simulate(analysis_years(), 8, 1, iterations = 10))
  }
  expected <- jobs()
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  workers_local_plan(future.batchtools::batchtools_local)
  expect_identical(jobs(), expected)
})

test_that("a job whose worker is killed resumes to the identical result", {
  skip_on_os("windows")
  folder <- withr::local_tempdir()
  sweep_local_globals(workers_trap = withr::local_tempfile(), workers_fatal = function(ipm) {
    if (parameters(ipm)$s0 == 5 && file.exists(workers_trap) && file.remove(workers_trap)) {
      tools::pskill(Sys.getpid(), tools::SIGKILL)
    }
    lambda(ipm) + runif(1)
  })
  run <- function(...) sweep_parameters(analysis_plant(), data.frame(s0 = 1:8), workers_fatal, seed = 1, ...)
  expected <- run()
  local({
    workers_local_cluster()
    file.create(workers_trap)
    expect_error(run(checkpoint = folder), "resume", class = "ipmrs_worker_failed")
  })
  expect_false(file.exists(workers_trap))
  saved <- chunk_path(folder, 1:5)
  expect_identical(file.exists(saved), c(TRUE, TRUE, TRUE, TRUE, FALSE))
  times <- file.mtime(saved[1:4])
  workers_local_cluster()
  expect_identical(run(checkpoint = folder), expected)
  expect_identical(file.mtime(saved[1:4]), times)
})

test_that("a worker on another machine takes one thread, or what its scheduler gave it", {
  withr::local_envvar(SLURM_CPUS_PER_TASK = "2")
  expect_identical(worker_threads(list(machine = "", is_scheduled = FALSE)), 1L)
  expect_equal(in_new_process(worker_threads(list(machine = "", is_scheduled = TRUE))), min(2, engine$cores))
})

test_that("workers get methods, functions that are named in text, and what functions in lists and environments read", {
  sweep_local_globals(
    workers_slope = 3, workers_offset = 5, workers_listed = 7, workers_boxed = 11,
    workers_rate = function(x) UseMethod("workers_rate"), workers_rate.default = function(x) 0,
    workers_rate.numeric = function(x) workers_slope * x, workers_double = function(x) 2 * x,
    workers_metric = function(ipm) {
      c(
        method = workers_rate(1), text = do.call("workers_double", list(get("workers_offset"))),
        list = workers_list$inner$get(), box = workers_box$get(), attached = nchar(file_ext("a.four"))
      )
    }
  )
  in_global <- function(fun) `environment<-`(fun, globalenv())
  sweep_local_globals(
    workers_list = list(inner = list(get = in_global(function() workers_listed))),
    workers_box = list2env(list(get = in_global(function() workers_boxed)), parent = emptyenv())
  )
  withr::local_package("tools")
  workers_local_cluster()
  swept <- sweep_parameters(analysis_plant(), data.frame(s0 = 1:2), list(of = workers_metric))
  expect_equal(unlist(swept[2L, paste0("of_", c("method", "text", "list", "box", "attached"))]), c(3, 10, 7, 11, 4),
    ignore_attr = TRUE
  )
  before <- fingerprint(list(workers_metric))
  assign("workers_slope", 4, globalenv())
  expect_false(fingerprint(list(workers_metric)) == before)
})
