test_that("a kernel that is placed but has no rule, as Rpadrino may leave it, takes the midpoint rule", {
  model <- example_proto_ipm()
  expected <- lambda(make_ipm(model))
  model$int_rule[2L] <- NA
  expect_identical(lambda(make_ipm(model)), expected)
  unplaced <- define_kernel(model, "C", 0.1, "CC", states = list("z"))
  pipeline_refuses(make_ipm(unplaced), "missing_impl", "`C`")
})

test_that("the name of the plant that Rpadrino attaches to a model declares no species", {
  ipm <- make_ipm(structure(example_proto_ipm(), species_accepted = "Geum_radiatum"))
  plain <- make_ipm(example_proto_ipm())
  expect_identical(lambda(ipm), lambda(plain))
  expect_identical(life_expectancy(ipm), life_expectancy(plain))
})

test_that("ipmr's methods and corrections are found, and a session is told once that ipmr hides the package", {
  skip_on_cran()
  # A stand-in for ipmr, installed for one other process.
  source <- file.path(withr::local_tempdir(), "ipmr")
  dir.create(file.path(source, "R"), recursive = TRUE)
  writeLines(c("Package: ipmr", "Version: 0.0.1"), file.path(source, "DESCRIPTION"))
  writeLines("export(lambda, discrete_extrema)", file.path(source, "NAMESPACE"))
  writeLines(con = file.path(source, "R", "code.R"), c(
    "lambda <- function(ipm, ...) UseMethod('lambda')",
    "discrete_extrema <- function(target, state, ncol, nrow) target * state"
  ))
  library <- withr::local_tempdir()
  flags <- c("--no-docs", "--no-test-load", "--no-byte-compile", "-l", shQuote(c(library, source)))
  system2(file.path(R.home("bin"), "R"), c("CMD", "INSTALL", flags), stdout = FALSE, stderr = FALSE)
  script <- withr::local_tempfile(lines = deparse(bquote({
    .libPaths(.(c(library, .libPaths())))
    library(ipmrs, warn.conflicts = FALSE)
    registerS3method("lambda", "models", function(ipm, ...) ipm$rate, asNamespace("ipmr"))
    writeLines(paste("found", lambda(structure(list(rate = 0.9), class = "models")), discrete_extrema(3, 2)))
    for (time in 1:2) {
      attachNamespace("ipmr")
      detach("package:ipmr")
    }
  })))
  output <- system2(file.path(R.home("bin"), "Rscript"), shQuote(script), stdout = TRUE, stderr = TRUE)
  expect_match(output, "found 0.9 6", fixed = TRUE, all = FALSE)
  expect_length(grep("ipmr now hides", output), 1L)
})
