# The lines that `code` writes, to either stream, in an R of its own that sees the package's internal functions.
output_of_own_process <- function(code) {
  script <- withr::local_tempfile(fileext = ".R")
  writeLines(deparse(bquote(invisible(local(.(substitute(code)), new.env(parent = asNamespace("ipmrs")))))), script)
  libraries <- paste(.libPaths(), collapse = .Platform$path.sep)
  withr::local_envvar(R_LIBS = libraries, R_TESTS = "", EXTENDR_BACKTRACE = "", RUST_BACKTRACE = "1")
  system2(file.path(R.home("bin"), "Rscript"), shQuote(script), stdout = TRUE, stderr = TRUE)
}

test_that("a failed allocation is R's own error, and Rust unwinds first", {
  output <- output_of_own_process({
    proto <- example_proto_ipm()
    before <- lambda(make_ipm(proto))
    large <- make_ipm(update(proto, domains = list(z = c(-3.5, 7, 6000))), iterate = FALSE)$sub_kernels$P
    run <- new_run(proto, model_kind(proto), globalenv())
    open_run(run)
    compile_run(run)
    mem.maxVSize(100)
    own <- tryCatch(numeric(1e8), error = conditionMessage)
    # The handler runs while the engine waits, and calls it again.
    again <- function(error) stopifnot(identical(lambda(make_ipm(proto)), before))
    report <- function(code) {
      message <- tryCatch(withCallingHandlers(code, error = again), error = conditionMessage)
      # A session goes back into its pointer only as Rust unwinds.
      cat(identical(message, own), length(session_build(run$session)$kernels), "\n")
    }
    report(session_history(run$session, 1e6, 1L, TRUE))
    report(session_build(run$session, population = 1:1e8))
    report(session_build(run$session, population = large))
    report(session_build(run$session, answer = as.double(1:1e8)))
    report(checked(.Call(wrap__nearest_name, "a", as.character(1:5e7))))
    cat(identical(lambda(make_ipm(proto)), before), "\n")
  })
  expect_identical(trimws(output), c(rep("TRUE 2", 5L), "TRUE"))
})

test_that("a panic becomes an error, and prints nothing", {
  output <- output_of_own_process({
    error <- tryCatch(resume(new_session(), "explain"), error = identity)
    writeLines(class(error)[1L])
  })
  expect_identical(output, "ipmrs_internal")
})

test_that("only a session's own pointer is taken for one", {
  copy <- unserialize(serialize(new_session(), NULL))
  for (pointer in list(copy, 1, ipmrs_continue_jump$address)) {
    expect_error(close_session(pointer), class = "ipmrs_internal")
  }
})

test_that("what the adapter writes survives a collection at each allocation", {
  proto <- analysis_plant(b = sapply(z_1, function(z) exp(b0)), domain = c(-3, 6, 4))
  run <- new_run(proto, model_kind(proto), globalenv())
  withr::defer(close_session(run$session))
  open_run(run)
  compile_run(run)
  without_build_warnings(build_kernels(run))
  written <- function(is_tortured, command, input = NULL) {
    force(command)
    gctorture(is_tortured)
    on.exit(gctorture(FALSE))
    .Call(wrap__resume_session, run$session, command, input, NULL)
  }
  expect_identical(written(TRUE, "bindings", 2L), written(FALSE, "bindings", 2L))
})
