# Runs until R's own limit stops it, so no test depends on how fast the machine is.
run_out_of_time <- function(...) {
  on.exit(setTimeLimit())
  setTimeLimit(elapsed = 0.01)
  repeat check_interrupt()
}

send_interrupt <- function(...) {
  rlang::interrupt()
}

expect_time_limit <- function(code, limit = "reached elapsed time limit") {
  error <- expect_error(suppressMessages(code), class = "simpleError")
  expect_identical(conditionMessage(error), gettext(limit, domain = "R"))
}

# Gives a number, until it has been called `count` times.
stopping_after <- function(count, stop_with) {
  function(...) {
    count <<- count - 1L
    if (count < 0L) stop_with() else 1
  }
}

test_that("a time limit or an interrupt in a metric ends the job", {
  proto <- example_proto_ipm()
  census <- suppressMessages(as_proto_ipm(census_fit()))
  jobs <- list(
    function(metric) sweep_parameters(proto, data.frame(g_sd = 5:8 / 10), metric),
    function(metric) confint(proto, metric, method = "draws", n = 5, se = c(g_sd = 0.01)),
    function(metric) confint(census, metric, method = "bootstrap", n = 5),
    function(metric) parameter_sensitivity(make_ipm(proto), metric, "g_sd"),
    function(metric) find_threshold(proto, "g_sd", c(0.4, 0.8), metric)
  )
  for (job in jobs) {
    expect_time_limit(job(stopping_after(1L, run_out_of_time)))
    expect_identical(tryCatch(suppressMessages(job(stopping_after(1L, send_interrupt))), interrupt = is.list), TRUE)
  }
  expect_false(anyNA(sweep_parameters(proto, data.frame(g_sd = 5:8 / 10))$lambda))
})

test_that("a time limit in the model's own code is not taken for a fault of the model", {
  slow <- function(z) run_out_of_time()
  proto <- add_functions(pipeline_model(slow(z_1)), list(slow = slow))
  expect_time_limit(make_ipm(proto))
  expect_time_limit(check_ipm(proto))
  expect_time_limit(refine_mesh(proto))
  expect_time_limit(simulate(example_proto_ipm(), record = list(n = slow(t))))
  expect_time_limit(answer_questions(list(as.call(list(run_out_of_time))), NULL))
  expect_time_limit(attempt_part("A part", run_out_of_time()))
  expect_time_limit(as_file_error("census.xlsx", run_out_of_time()))
})

test_that("every limit passes, also as the cause of another error", {
  for (limit in time_limit_messages) {
    reach <- function() stop(gettext(limit, domain = "R"), domain = NA)
    expect_time_limit(catch_error(reach()), limit)
    wrapped <- function() rlang::try_fetch(reach(), error = function(error) rlang::abort("It failed.", parent = error))
    expect_time_limit(catch_error(wrapped()), limit)
  }
  expect_null(catch_error(stop("The time limit of the study is past.")))
  expect_null(catch_error(stop(errorCondition(character()))))
})

test_that("a time limit passes in another language", {
  withr::local_language("de")
  skip_if(gettext(time_limit_messages[1L], domain = "R") == time_limit_messages[1L], "R has no translations")
  expect_time_limit(sweep_parameters(example_proto_ipm(), data.frame(g_sd = 0.5), run_out_of_time))
})

test_that("a time limit is not taken for the failure of a worker", {
  skip_if_not_installed("future")
  skip_if_not(future::supportsMulticore())
  before <- future::plan("multicore", workers = 2L)
  withr::defer(future::plan(before))
  expect_time_limit(sweep_parameters(example_proto_ipm(), data.frame(g_sd = 5:6 / 10), run_out_of_time))
})

test_that("no other function handles all errors", {
  catches_all <- function(code) {
    if (!is.call(code)) {
      return(FALSE)
    }
    is_handler <- rlang::is_call(code, c("tryCatch", "withCallingHandlers", "try_fetch")) &&
      any(c("error", "condition", "interrupt") %in% names(code))
    is_handler || rlang::is_call(code, c("try", "requireNamespace")) || any(vapply(as.list(code), catches_all, NA))
  }
  functions <- Filter(is.function, as.list(asNamespace("ipmrs")))
  found <- names(Filter(function(fun) catches_all(body(fun)), functions))
  expect_setequal(found, c("catch_error", "explain_error"))
})
