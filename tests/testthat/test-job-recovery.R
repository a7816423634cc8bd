test_that("a chunk that was damaged on the disk is worked out again", {
  withr::local_options(ipmrs.chunks = 1)
  folder <- withr::local_tempdir()
  rows <- data.frame(b0 = seq(-2, -1, length.out = 500))
  right <- sweep_parameters(analysis_plant(), rows, seed = 1, checkpoint = folder)$lambda
  bytes <- readBin(chunk_path(folder, 1), "raw", 1e6)
  writeBin(replace(bytes, length(bytes) %/% 3 + 0:63, as.raw(0)), chunk_path(folder, 1))
  expect_null(read_chunk(1, c(read_manifest(folder), folder = folder)))
  expect_identical(sweep_parameters(analysis_plant(), rows, seed = 1, checkpoint = folder)$lambda, right)
})

test_that("a row that failed is tried again, and one with a missing value is not", {
  folder <- withr::local_tempdir()
  fault <- withr::local_tempfile(lines = "")
  metric <- function(ipm) if (file.exists(fault) && parameters(ipm)$b0 == 2) stop("disk full") else parameters(ipm)$b0
  run <- function() sweep_parameters(analysis_plant(), list(b0 = c(1, 2, NA)), metric, seed = 1, checkpoint = folder)
  expect_warning(run(), "2 of 3")
  expect_identical(file.exists(chunk_path(folder, 1:3)), c(TRUE, FALSE, TRUE))
  unlink(fault)
  expect_equal(suppressWarnings(run())$metric, c(1, 2, NA))
})

test_that("a long vector that a formula reads goes to the workers", {
  sweep_local_globals(rain = as.double(1:30))
  expect_identical(job_needs(stats::as.formula("y ~ I(rain[year])", globalenv()))$globals, list(rain = as.double(1:30)))
})

test_that("the engine keeps to the cores that a scheduler or the user grants", {
  withr::local_options(ipmrs.threads = NULL, mc.cores = 1)
  expect_equal(thread_count(), 1)
  withr::local_envvar(SLURM_JOB_ID = "1", SLURM_CPUS_PER_TASK = "1")
  expect_identical(in_new_process(granted_cores()), 1L)
})

test_that("a forked process takes one thread", {
  skip_on_os("windows")
  withr::local_options(ipmrs.threads = NULL, mc.cores = NULL)
  expect_equal(parallel::mclapply(1:2, function(child) thread_count(), mc.cores = 2L), list(1, 1))
})

test_that("a checkpoint is not resumed once a value in an environment or in quoted code has changed", {
  own <- new.env()
  holder <- methods::setRefClass("JobHolder", list(k = "numeric"), methods = list(get = function() k), where = own)
  sweep_local_globals(
    job_k = 1, job_box = list(inner = list2env(list(k = 1))), job_code = quote(2 * job_k),
    job_holder = holder$new(k = 1), job_quosure = rlang::new_quosure(quote(job_k), globalenv()),
    job_counter = list2env(list(calls = 0))
  )
  is_refused <- function(code, change) {
    metric <- rlang::new_function(list(ipm = NULL), code, globalenv())
    folder <- withr::local_tempdir()
    run <- function() sweep_parameters(analysis_plant(), list(b0 = 1), metric, seed = 1, checkpoint = folder)
    expect_identical(run(), run())
    force(change)
    expect_error(run(), class = "ipmrs_other_checkpoint")
  }
  is_refused(quote(job_box$inner$k), assign("k", 2, job_box$inner))
  is_refused(quote(job_holder$get()), job_holder$field("k", 2))
  is_refused(quote(eval(job_code)), assign("job_k", 2, globalenv()))
  is_refused(quote(rlang::eval_tidy(job_quosure)), assign("job_k", 3, globalenv()))
  inlined <- rlang::new_function(NULL, quote(job_k), globalenv())
  is_refused(as.call(list(inlined)), assign("job_k", 4, globalenv()))
  # What a metric itself changes does not mark the job.
  is_refused(quote((job_counter$calls <- job_counter$calls + 1) + job_k), assign("job_k", 5, globalenv()))
})
