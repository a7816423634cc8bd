report_lines <- function(model, ..., folder = withr::local_tempdir(.local_envir = parent.frame())) {
  readLines(make_ipm_report(model, folder, ...))
}

# The table whose first row matches `heading`.
report_table <- function(lines, heading) {
  first <- grep(paste("|", heading), lines, fixed = TRUE)[1L]
  rows <- lines[seq(first + 2L, first + match("", lines[-seq_len(first)]) - 1L)]
  utils::read.table(text = gsub("^\\| | \\|$", "", rows), sep = "|", strip.white = TRUE, comment.char = "")
}

test_that("a report holds the equations and the parameters", {
  folder <- withr::local_tempdir()
  path <- make_ipm_report(make_ipm(compat_general()), folder)
  expect_equal(basename(path), format(Sys.Date(), "ipmr_report_%Y%m%d.Rmd"))
  text <- paste(readLines(path), collapse = "\n")
  expect_match(text, "\\mathrm{size} = \\frac{0.1}{\\mathrm{z}'}", fixed = TRUE)
  expect_match(text, "| a_B | 0.2 |", fixed = TRUE)
  expect_match(make_ipm_report(compat_aged(), file.path(folder, "sheep.rmd")), "sheep_[0-9]{8}.Rmd$")
  expect_error(make_ipm_report(compat_general(), file.path(folder, "absent")), class = "ipmrs_bad_path")
})

test_that("a model needs no parameters, and a simple formula gets its cell width", {
  lines <- make_ipm_report_body(compat_simple(formula = 1 + 1e-10), FALSE, "", 65)
  expect_true("1.2: $\\mathrm{P} = (1 + 1 \\times 10^{-10}) \\cdot \\Delta \\mathrm{z}$" %in% lines)
})

test_that("kernels that disagree on a parameter are both reported", {
  model <- example_proto_ipm()
  model$params$F$params$g_sd <- 9
  expect_true(all(c("| P:g_sd | 0.6 |", "| F:g_sd | 9 |") %in% make_ipm_report_body(model, TRUE, "", 65)))
})

test_that("fitted models and users' functions are written out", {
  lines <- make_ipm_report_body(census_model(census_fit()), TRUE, "", 65)
  expect_true("| survival_mod | glm: surv &#126; size (binomial, logit link) | 400 |" %in% lines)
  slope <- summary(stats::glm(surv ~ size, stats::binomial, census_simulate()))$coefficients[2L, 1:2]
  expect_true(sprintf("| survival_mod | size | %.4g | %.4g |", slope[1L], slope[2L]) %in% lines)
  equation <- "\\mathrm{logit}^{-1}(\\beta_{\\mathrm{0}} + \\beta_{\\mathrm{size}} \\cdot \\mathrm{z})"
  expect_match(lines, equation, fixed = TRUE, all = FALSE)
  expect_no_match(lines, "{predict}", fixed = TRUE)
  halve <- function(x) x / 2
  lines <- make_ipm_report_body(compat_simple(formula = halve(z_1)), TRUE, "", 65)
  expect_true("| halve | function (x) x/2 |" %in% lines)
})

test_that("the results are those of plain matrices, and every figure is there", {
  folder <- withr::local_tempdir()
  lines <- report_lines(example_proto_ipm(), folder = folder)
  kernels <- lapply(make_ipm(example_proto_ipm())$sub_kernels, pipeline_plain)
  rate <- dynamics_radius(kernels$P + kernels$F)
  r0 <- dynamics_radius(kernels$F %*% solve(diag(nrow(kernels$P)) - kernels$P))
  results <- unlist(report_table(lines, "$\\lambda$"), use.names = FALSE)
  expect_equal(results[c(1, 3, 4)], c(rate, r0, log(r0) / log(rate)), tolerance = 1e-5)
  expect_equal(sum(report_table(lines, "Kernel | Elasticity")[[2]]), 1, tolerance = 1e-3)
  expect_equal(report_table(lines, "Check")[[1]], check_ipm(example_proto_ipm())$check)
  figures <- sub(".*\\]\\((.*)\\)\\{.*", "\\1", grep("^!", lines, value = TRUE))
  expect_equal(basename(figures), c("kernels.png", "structure.png", "elasticity.png", "checks.png"))
  expect_true(all(file.size(file.path(folder, figures)) > 5000))
})

test_that("each parameter set has its growth rate, and a part that fails says why", {
  lines <- report_lines(compat_general())
  rates <- vapply(c(0.1, 0.2), function(slope) dynamics_radius(compat_general_matrix(slope)), 0)
  expect_equal(report_table(lines, "Set")[[2]], rates, tolerance = 1e-5)
  expect_match(grep("not possible", lines, value = TRUE), "^Following a cohort.*define_life_cycle")
})

test_that("a run is reported as it went, and R's random numbers and device are left alone", {
  withr::local_seed(1)
  withr::local_pdf(NULL)
  device <- grDevices::dev.cur()
  ipm <- make_ipm(analysis_weather(), iterations = 200)
  seed <- .Random.seed
  found <- report_table(report_lines(ipm), "$\\log \\lambda_s$")
  expect_equal(found[[1]], mean(log(ipm$pop_state$lambda[21:200])), tolerance = 1e-5)
  expect_identical(.Random.seed, seed)
  expect_identical(grDevices::dev.cur(), device)

  crowded <- make_ipm(analysis_crowded(), iterations = 20)
  expect_equal(report_table(report_lines(crowded), "Steps")[[3]], sum(crowded$pop_state$n_z[, 21]), tolerance = 1e-5)
  expect_true("The model has not been run, so there are no results." %in% report_lines(analysis_crowded()))
})

test_that("users' text stays text", {
  text <- "`r 1` <b> $ \\input{x}\n```{r} | http://a.b"
  model <- compat_simple(formula = 0.001 * nchar(!!text), name = text, data_list = setNames(list(text), text))
  expect_false(any(grepl("`|<b>|\\\\input", report_lines(model, title = text))))

  skip_if_not_installed("rmarkdown")
  skip_if_not(rmarkdown::pandoc_available())
  folder <- withr::local_tempdir()
  rendered <- function(format, ending) {
    make_ipm_report(model, file.path(folder, "a 5%d.Rmd"), text, format, render_output = TRUE)
    paste(readLines(list.files(folder, ending, full.names = TRUE), warn = FALSE), collapse = " ")
  }
  html <- rendered("html", "html$")
  expect_match(html, "`r 1` &lt;b&gt; $ \\input{x}", fixed = TRUE)
  expect_false(grepl("<b>|href=\"http://a.b", html))
  latex <- rendered("latex", "tex$")
  expect_match(latex, "\\textbackslash input\\{x\\}", fixed = TRUE)
  expect_false(grepl("\\input{x}", latex, fixed = TRUE))
})

test_that("a figure that cannot be written is a warning, and the report says so in its place", {
  folder <- withr::local_tempdir()
  file.create(file.path(folder, paste0("ipmr_report_", format(Sys.Date(), "%Y%m%d"), "_figures")))
  warned <- capture_warnings(path <- make_ipm_report(make_ipm(analysis_plant()), folder))
  expect_match(warned, "could\\s+not\\s+be\\s+written")
  lines <- readLines(path)
  expect_length(grep("could +not +be +written", lines), length(warned))
  expect_length(grep("![", lines, fixed = TRUE), 0L)
  expect_match(lines, "Elasticity of .* to each kernel", all = FALSE)
  # A device that is given no page leaves an empty file, as a full disk does.
  expect_false(write_png(file.path(folder, "blank.png"), NULL, 2, 2))
})
