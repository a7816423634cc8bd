saving_copy <- function(object) unserialize(serialize(object, NULL))

test_that("a saved model and its result give the same numbers", {
  rate <- function(z) plogis(z)
  proto <- pipeline_model(rate(z_1) * dgamma(z_2, 1 + z_1) + dnorm(z_2, z_1, 0.2) + rev(z_1) * z_2 / 99, m = 30)
  ipm <- make_ipm(proto)
  file <- withr::local_tempfile()
  saveRDS(list(proto, ipm), file)
  saved <- readRDS(file)
  expect_identical(make_ipm(saved[[1L]])$pop_state, ipm$pop_state)
  expect_identical(pipeline_solution(saved[[2L]]), pipeline_solution(ipm))
  expect_identical(pipeline_plain(saved[[2L]]$sub_kernels$P), pipeline_plain(ipm$sub_kernels$P))
})

test_that("a large result is saved compactly, even after it has been read", {
  ipm <- make_ipm(update(example_proto_ipm(), domains = list(z = c(-3.5, 7, 600))), iterations = 1)
  expect_lt(length(serialize(ipm, NULL)), 2e5)
  total <- sum(ipm$sub_kernels$P %*% rep(1, 600)) + sum(ipm$env_list$main_env$z_1)
  expect_lt(length(serialize(ipm, NULL)), 2e5)
  copy <- saving_copy(ipm)
  expect_equal(sum(copy$sub_kernels$P) + sum(copy$env_list$main_env$z_1), total)
})

test_that("changing a copy of a sub-kernel leaves the original, and the change is saved and analysed", {
  ipm <- make_ipm(example_proto_ipm())
  before <- pipeline_solution(ipm)
  changed <- ipm
  changed$sub_kernels$P[50L, 50L] <- 2
  changed$sub_kernels$P[51L, 50L] <- 1
  expect_identical(pipeline_solution(ipm), before)
  expect_lt(ipm$sub_kernels$P[50L, 50L], 1)
  expected <- pipeline_eigen(pipeline_plain(changed$sub_kernels$P) + pipeline_plain(ipm$sub_kernels$F))
  expect_equal(pipeline_solution(changed), expected)
  expect_equal(pipeline_solution(saving_copy(changed)), expected)
})

test_that("a sub-kernel that is changed in place is analysed as it now is", {
  kernel <- make_ipm(example_proto_ipm())$sub_kernels$P
  invisible(gc())
  for (size in c(3, 5)) {
    kernel[1L] <- size
    expect_equal(lambda(saving_copy(kernel)), pipeline_eigen(pipeline_plain(kernel))$lambda)
    expect_equal(lambda(kernel), pipeline_eigen(pipeline_plain(kernel))$lambda)
  }
})

test_that("results survive constant garbage collection", {
  proto <- pipeline_model(rev(z_1) * dnorm(z_2, z_1), m = 40)
  numbers <- function() {
    ipm <- saving_copy(make_ipm(proto, iterations = 2))
    list(ipm$sub_kernels$P[2L, 3L], ipm$env_list$main_env$z_2[50L], lambda(ipm), ipm$pop_state)
  }
  expected <- numbers()
  numbers()
  gctorture2(101L)
  stressed <- tryCatch(numbers(), finally = gctorture(FALSE))
  expect_identical(stressed, expected)
})

test_that("a model and a result in each format still open", {
  for (format in seq_len(format_version)) {
    saved <- readRDS(test_path("fixtures", sprintf("format-%d.rds", format)))
    expect_identical(attr(saved$ipm, "ipmrs_format"), format)
    expect_equal(lapply(saved$ipm$sub_kernels, pipeline_plain), saved$matrices, tolerance = 1e-12)
    expected <- pipeline_eigen(with(saved$matrices, rbind(cbind(P + Q, leave), cbind(enter, 0))))
    expect_equal(pipeline_solution(saved$ipm), expected, tolerance = 1e-12)
    expect_equal(pipeline_solution(make_ipm(saved$proto)), expected, tolerance = 1e-12)
    expect_equal(saved$ipm$env_list$main_env$z_2, rep(pipeline_points(40), each = 40L))
  }
})

test_that("a newer format and a damaged result are refused", {
  ipm <- make_ipm(pipeline_model(z_1))
  pipeline_refuses(lambda(structure(ipm, ipmrs_format = 99L)), "newer_format", "Update ipmrs")
  pipeline_refuses(make_ipm(structure(ipm$proto_ipm, ipmrs_format = 99L)), "newer_format")
  for (kernel in list(diag(3), "text")) {
    ipm$sub_kernels$P <- kernel
    pipeline_refuses(lambda(ipm), "damaged_result", "make_ipm()")
  }
})
