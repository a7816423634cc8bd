# Runs chunks on the user's `future` plan.

# The options that change a job's numbers.
result_options <- c("ipmrs.compile", "ipmrs.instruction_set", "contrasts")

# A plan can also be named by an option or a variable, before future is loaded.
has_workers <- function() {
  is_named <- !is.null(getOption("future.plan")) || nzchar(Sys.getenv("R_FUTURE_PLAN"))
  is_loaded <- isNamespaceLoaded("future") || (is_named && has_package("future"))
  is_loaded && !inherits(future::plan("next"), "uniprocess")
}

# Calls `finish(chunk, result)` as each chunk comes back. After a failure it starts no more, but waits for the others.
run_on_workers <- function(waiting, task_of, finish, setting) {
  running <- list()
  failure <- NULL
  guarded <- function(code) catch_error(code, function(error) failure <<- failure %||% error)
  while (length(running) > 0L || (length(waiting) > 0L && is.null(failure))) {
    if (length(waiting) > 0L && is.null(failure) && length(running) < setting$workers) {
      guarded(running <- c(running, list(start_chunk(task_of(waiting[1L]), setting))))
      waiting <- waiting[-1L]
      next
    }
    position <- await_chunk(running)
    guarded(collect_chunk(running[[position]], finish))
    running[[position]] <- NULL
  }
  if (!is.null(failure)) {
    abort_worker(failure, task_of(1L)$store)
  }
}

start_chunk <- function(task, setting) {
  globals <- c(setting$globals, list(.ipmrs_task = task, .ipmrs_setting = setting[names(setting) != "globals"]))
  call <- quote(asNamespace("ipmrs")$run_chunk_as_worker(.ipmrs_task, .ipmrs_setting))
  # Every item sets its own seed, so future need neither give one nor check.
  future <- with_own_stream(future::future(call, substitute = FALSE, globals = globals, seed = NULL))
  list(chunk = task$chunk, store = task$store, future = future)
}

# The position of a chunk that has finished, or whose worker has gone.
await_chunk <- function(running) {
  is_over <- function(started) catch_error(future::resolved(started$future), function(error) TRUE)
  pause <- 0.005
  while (is.na(position <- Position(is_over, running))) {
    Sys.sleep(pause)
    check_interrupt()
    pause <- min(1.1 * pause, 5)
  }
  position
}

collect_chunk <- function(started, finish) {
  result <- future::value(started$future)
  if (!is.null(started$store) && is.null(read_chunk(started$chunk, started$store))) {
    write_chunk(started$chunk, result, started$store)
  }
  finish(started$chunk, result)
}

# An error in the job itself is raised as it would have been in this process.
abort_worker <- function(error, store) {
  if (inherits(error, "ipmrs_error")) {
    stop(error)
  }
  abort_ipm(
    c(
      "A worker failed before the job was done.",
      i = if (is.null(store)) "With {.arg checkpoint}, a job keeps its finished chunks.",
      i = if (!is.null(store)) "The finished chunks are kept. Set the plan anew, and repeat the call to resume."
    ),
    class = "worker_failed", parent = error
  )
}

worker_setting <- function(job) {
  needs <- job_needs(job)
  workers <- future::nbrOfWorkers()
  list(
    globals = needs$globals, packages = intersect(.packages(), needs$packages), namespaces = needs$namespaces,
    workers = workers, machine = Sys.info()[["nodename"]], local_threads = max(thread_count() %/% workers, 1),
    is_scheduled = inherits(future::plan("next"), "batchtools"),
    options = stats::setNames(lapply(result_options, getOption), result_options), random_kinds = RNGkind()
  )
}

run_chunk_as_worker <- function(task, setting) {
  lapply(setting$namespaces, loadNamespace)
  for (package in rev(setdiff(setting$packages, .packages()))) {
    suppressPackageStartupMessages(attachNamespace(package))
  }
  saved <- options(c(setting$options, list(ipmrs.threads = worker_threads(setting))))
  kinds <- RNGkind()
  on.exit({
    options(saved)
    suppressWarnings(do.call(RNGkind, as.list(kinds)))
  })
  suppressWarnings(do.call(RNGkind, as.list(setting$random_kinds)))
  run_chunk(task)
}

# Workers on this machine share its threads. One elsewhere has what a scheduler gave its job, or else one.
worker_threads <- function(setting) {
  if (identical(Sys.info()[["nodename"]], setting$machine)) {
    return(setting$local_threads)
  }
  granted <- if (setting$is_scheduled) future::availableCores(methods = c("Slurm", "SGE", "PBS", "LSF")) else 1L
  min(unname(granted), engine$cores)
}
