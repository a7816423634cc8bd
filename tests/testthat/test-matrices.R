test_that("products and powers are those of plain matrices", {
  a <- compat_general_matrix(0.1)
  expect_equal(right_mult(a, 1:5), a %*% 1:5)
  expect_equal(left_mult(a[1:2, ], 1:2), t(a[1:2, ]) %*% 1:2)
  expect_equal(a %^% 5.9, a %*% a %*% a %*% a %*% a)
  expect_equal(mat_power(a, 0), diag(5))
  expect_error(right_mult(a, 1:4), class = "ipmrs_bad_matrix")
  expect_error(a[1:2, ] %^% 2, class = "ipmrs_bad_matrix")
  expect_error(a %^% -1, class = "ipmrs_bad_argument")
})

test_that("kernels become plain matrices and long tables", {
  ipm <- make_ipm(compat_general())
  expect_identical(as.matrix(ipm)$enter, rbind(2 * compat_points))
  table <- ipm_to_df(ipm)$mega_matrix_A
  expect_equal(table$value, compat_general_matrix(0.1)[cbind(table$t_1, table$t)])
  expect_equal(table$t, rep(1:5, 5))
  expect_error(ipm_to_df(array(0, c(2, 2, 2))), class = "ipmrs_bad_matrix")
  expect_error(as.matrix(make_ipm(compat_resampled(formula = u))), class = "ipmrs_missing_kernels")
})

test_that("a kernel fills an S4 slot that holds a matrix or an array", {
  classes <- new.env()
  holder <- methods::setClass("KernelHolder", slots = c(array = "array", matrix = "matrix"), where = classes)
  withr::defer(methods::removeClass("KernelHolder", classes))
  ipm <- make_ipm(example_proto_ipm())
  for (kernel in list(ipm$sub_kernels$P, make_iter_kernel(ipm)$mega_matrix)) {
    held <- holder()
    held@array <- kernel
    held@matrix <- kernel
    expect_equal(colSums(held@array), colSums(as.matrix(kernel)))
    expect_equal(colSums(held@matrix), colSums(as.matrix(kernel)))
  }
})
