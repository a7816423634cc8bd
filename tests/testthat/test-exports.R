# These are any code or object, or are there only because ipmr has them.
unchecked_arguments <- list(
  by_size = "x", define_kernel = c("formula", "states"), discrete_extrema = c("state", "ncol", "nrow"),
  ipm_to_df = c("name_ps", "f_forms"), make_ipm_report_body = "rmd_dest", make_iter_kernel = c("name_ps", "f_forms"),
  new_fun_form = "form", right_mult = c("family", "start_end"), use_vr_model = "model"
)

# These mean something only in a kernel, and their own tests have their arguments.
kernel_exports <- c("lagged", "sum_over")

test_that("an argument of any export that is missing or of the wrong type is refused by its name", {
  withr::local_seed(1)
  withr::local_pdf(NULL)
  # A report whose destination is left out goes to the working folder.
  withr::local_dir(withr::local_tempdir())
  objects <- suppressMessages(exports_objects())
  for (name in setdiff(union(own_exports(), names(exports_calls)), kernel_exports)) {
    faults <- suppressMessages(export_faults(name, objects, unchecked_arguments[[name]]))
    expect(length(faults) == 0L, paste(c(faults, "A new export may need a call in `exports_calls`."), collapse = "\n"))
  }
})
