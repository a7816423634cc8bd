too_large <- function(code, ...) pipeline_refuses(code, "too_large", ...)

test_that("a state may have ten million cells", {
  proto <- pipeline_model(1)
  expect_identical(define_domains(proto, z = c(0, 1, 1e7))$domain[[1L]]$z[3L], 1e7)
  too_large(define_domains(proto, z = c(0, 1, 1e7 + 1)), "`z`", "10,000,000")
  proto$domain[[1L]][[1L]][3L] <- 1e12
  too_large(make_ipm(proto), "`z`", "define_domains()")
})

test_that("too many sub-kernels are refused before their levels are read", {
  expect_s3_class(pipeline_sets(1, levels = list(a = 1:1000, b = 1:100)), "proto_ipm")
  too_large(pipeline_sets(1, levels = list(a = 1:1000, b = 1:101)), "`P_a_b`", "101,000", "par_set_indices")
  # `pipeline_sets()` would copy these levels, which takes 8 GB.
  too_large(pipeline_model(1, name = "P_a", uses_par_sets = TRUE, par_set_indices = list(a = 1:2e9)), "`P_a`")
  aged <- list(P_age = list(quote(d_z), "z_age", "z_age"))
  too_large(pipeline_general(aged, list(z = c(0, 1, 4)), list(n_z_age = 1:4), ages = list(age = 0:1e9)), "`P_age`")
  crossed <- pipeline_sets(1, levels = list(a = 1:9e4), type = "simple_di_det") %>%
    define_kernel("F_b", 1, "CC", states = list("z"), uses_par_sets = TRUE, par_set_indices = list(b = 1:9e4)) %>%
    define_impl(make_impl_args_list(c("P_a", "F_b"), rep("midpoint", 2), rep("z", 2), rep("z", 2))) %>%
    define_domains(z = c(0, 4, 4))
  too_large(make_ipm(crossed), "`P_a`", "par_set_indices")
  too_large(make_ipm(define_pop_state(crossed, n_z_1_1 = 1:4)), "par_set_indices")
})

test_that("an expression may be 2,000 deep, wherever it is given", {
  proto <- pipeline_model(!!malformed_nest(2000))
  expect_equal(lambda(make_ipm(proto)), lambda(make_ipm(pipeline_model(z_1))))
  expect_output(print(proto), "z_1 + 0 + 0", fixed = TRUE)
  deep <- malformed_nest(2001)
  error <- too_large(pipeline_model(s, s = !!deep), "`s` of kernel `P`", "sum(b * x)")
  expect_identical(c(error$kernel, error$term), c("P", "s"))
  expect_s3_class(define_env_state(proto, rain = !!malformed_nest(2000, start = 1)), "proto_ipm")
  too_large(define_env_state(proto, rain = !!deep), "`rain`")
  too_large(define_pop_state(proto, n_z = !!deep), "`n_z`")
  too_large(expression_text(deep), "An expression")
  proto$params[[1L]]$formula <- paste(rep("z_1", 2e5), collapse = " + ")
  too_large(make_ipm(proto), "The formula of kernel `P`")
})

test_that("depth counts the vital rates on the way", {
  expect_equal(pipeline_matrix(a1900, !!!malformed_chain(1900)), pipeline_matrix(z_1))
  too_large(pipeline_matrix(a2100, !!!malformed_chain(2100)), "The formula of kernel `P`", "vital rates")
})

test_that("brackets that R cannot parse are refused by name", {
  nested <- malformed_nest(1000, function(inner) call("abs", inner))
  too_large(pipeline_matrix(s, s = !!nested), "`s` of kernel `P`", "Split")
})

test_that("rates that use each other many times are followed once", {
  rates <- malformed_chain(40, function(rate) bquote((.(rate) + .(rate) + .(rate) + .(rate)) / 4), quote(z_1 * d_z))
  expect_warning(kernel <- pipeline_matrix(a40, !!!rates), class = "ipmrs_doubled_width")
  expect_equal(kernel, pipeline_matrix(z_1))
})

test_that("truncation follows the next size through any number of rates", {
  truncated <- function(rates) {
    pipeline_matrix(
      g, g = dnorm(a20, z_1, 2), !!!rates,
      evict_cor = TRUE, evict_fun = truncated_distributions("norm", "g")
    )
  }
  expect_equal(truncated(malformed_chain(20, start = quote(z_2 - 1))), truncated(list(a20 = quote(z_2 - 1))))
  doubling <- malformed_chain(20, function(rate) bquote((.(rate) + .(rate)) / 2), quote(z_2))
  too_large(truncated(doubling), "`g` of kernel `P`", "`z_2`")
})

test_that("a function may call itself as deep as R allows", {
  down <- function(x, n) if (n == 0) x else down(x, n - 1)
  expect_equal(pipeline_matrix(down(z_1, 120)), pipeline_matrix(z_1))
  endless <- function(x) endless(x) + endless(x)
  too_large(pipeline_matrix(s, s = endless(z_1)), "`s` of kernel `P`", "calls itself")
})

test_that("a long graph from short functions is left to R", {
  grow <- function(x) NULL
  body(grow) <- as.call(c(quote(`{`), rep(list(quote(x <- c(x, 0)[1])), 300)))
  many <- function(x) NULL
  body(many) <- as.call(c(quote(`{`), rep(list(quote(x <- grow(x))), 200)))
  expect_equal(pipeline_matrix(many(sum(z_1))), matrix(32, 4, 4))
})

test_that("deep lists, and many nodes for pairs of cells, are refused", {
  deep <- malformed_nest(200, list, 1)
  too_large(pipeline_matrix(1, data_list = list(deep = deep)), "data_list", "use_vr_model()")
  expect_equal(pipeline_matrix(1, data_list = list(deep = use_vr_model(deep))), matrix(1, 4, 4))
  too_large(make_ipm(update(pipeline_model(1), int_rule = "b2b", nodes = 201)), "`P`", "nodes")
})

test_that("a request that cannot fit in memory is refused", {
  too_large(make_ipm(pipeline_model(1, m = 1e4), iterations = 2e9), "GB", "iterations")
  too_large(pipeline_matrix(seq_len(1e12), integrate = FALSE), "The formula of kernel `P`", "GB")
  # Other systems grant any request for memory, and fail only when it is used.
  skip_if_not(free_bytes() < 3e11)
  too_large(make_ipm(pipeline_sets(z_1 * a, levels = list(a = 1:2e4), m = 1e6), iterate = FALSE), "GB", "fewer cells")
  large <- make_ipm(pipeline_model(1, m = 1e5), iterate = FALSE)
  too_large(project_sequence(ipm_operators(large), "right", rep(1L, 1e6), rep(1, 1e5)), "every step")
  for (formula in expression(dnorm(z_2, z_1), dlogis(z_2, z_1))) {
    too_large(make_ipm(pipeline_model(!!formula, m = 1e6), iterate = FALSE), "GB", "mesh points")
  }
})

test_that("ages are laid out up to the limit on sub-kernels", {
  aged <- function(count) {
    kernels <- list(P_age = list(quote(0.5), "b_age", "b_age"), F_age = list(quote(0.5), "b_age", "b_0"))
    pipeline_general(kernels, list(), list(n_b_age = 1), ages = list(age = 0:(count - 2), max_age = count - 1))
  }
  links <- model_layout(aged(5e4))$links[[1L]]
  expect_identical(links$to, c(2:50000, 50000L, rep(1L, 5e4)))
  too_large(make_ipm(aged(5e4 + 1)), "`P_age`", "age_indices")
})

test_that("a job that could never finish is refused by its argument", {
  proto <- example_proto_ipm()
  se <- c(g_sd = 0.01)
  for (method in c("draws", "bootstrap")) {
    too_large(confint(proto, method = method, n = 1e9), "`n`", "10,000,000")
  }
  expect_s3_class(too_large(parameter_draws(proto, 1e10, se), "`n`", "100,000,000"), "ipmrs_bad_argument")
  too_large(check_ipm(analysis_years(), iterations = 1e9), "`iterations`")
  too_large(refine_mesh(analysis_crowded(), iterations = 1e9), "`iterations`")
  too_large(find_ess(analysis_crowded(), "b0", c(-2, 0), iterations = 1e9), "`iterations`")
  too_large(find_ess(analysis_crowded(), "b0", c(-2, 0), points = 1e9), "`points`")
  too_large(invasion_fitness(analysis_crowded(), "b0", 1:1e4), "`resident`", "100,000,000 pairs")
  too_large(simulate(proto, 5e6, record = list(all = sum(n_z_t))), "1,010,000,000", "`nsim`", "`record`")
  too_large(simulate(proto, 1e4, values = list(g_sd = 1:1e4)), "`nsim`")
  too_large(sweep_parameters(analysis_years(), list(g_sd = 1), nsim = 1e9), "`nsim`")
  too_large(sweep_parameters(analysis_crowded(), list(g_sd = 1), iterations = 1e9), "`iterations`")
  too_large(plot(make_ipm(proto), n_row = 1e9), "`n_row`")
})

test_that("a long sequence is refused before its values are read", {
  ipm <- make_ipm(example_proto_ipm())
  too_large(sweep_parameters(ipm, list(g_sd = 1:1e9)), "`values`", "rows")
  years <- make_ipm(analysis_years(), kernel_seq = rep(1:2, 25))
  too_large(make_ipm(analysis_years(), kernel_seq = 1:1e9), "`kernel_seq`")
  too_large(left_ev(years, iterations = 1e9, kernel_seq = "internal"), "`iterations`")
  too_large(lambda(years, cycle = 1:1e9), "`cycle`")
  too_large(conv_plot(ipm, 1:1e9), "`iterations`")
  too_large(collapse_pop_state(ipm, 1:1e9, large = z > 1), "`time_step`")
  too_large(discretize_pop_vector(1:1e9, 10), "`trait_values`")
  too_large(make_impl_args_list(1:1e9, "midpoint", "z", "z"), "`kernel_names`")
})

test_that("a census cannot stand for more individuals than can be fitted or resampled", {
  too_large(census_fit(transform(census_simulate(), number = 1e9)), "individuals", "number")
  model <- suppressMessages(census_model(census_fit()))
  attr(model, "census_design")$number[1L] <- 1e10
  too_large(confint(model, method = "bootstrap", n = 2), "`number`", "draws")
})

test_that("a full matrix may have 25,000 rows and columns", {
  ipm <- make_ipm(pipeline_model(s, s = z_1 / 10, m = 3e4), iterations = 1, return_all_envs = TRUE)
  kernel <- ipm$sub_kernels$P
  years <- make_ipm(pipeline_sets(z_1 * yr, m = 3e4), iterate = FALSE)
  calls <- expression(
    kernel_sensitivity(ipm), kernel_elasticity(ipm), ltre(ipm, ipm, by = "entry"), mean_kernel(years),
    make_iter_kernel(ipm), format_mega_kernel(ipm, P), ipm_to_df(ipm), ipm_to_df(kernel), vital_rate_funs(ipm),
    mat_power(kernel, 2), plot(kernel)
  )
  for (call in calls) {
    too_large(eval(call), "900,000,000 entries", "625,000,000", "coarser mesh")
  }
  expect_output(print(kernel), "30000 x 30000 matrix$")
})

test_that("what is within its limit must also fit in memory", {
  proto <- example_proto_ipm()
  census <- suppressMessages(census_model(census_fit()))
  surfaces <- kernel_elasticity(make_ipm(update(proto, domains = list(z = c(-3.5, 7, 600)))))
  simulation <- new_simulation(list(log_size = matrix(0, 1000, 1000)), NULL, 1L)
  real <- free_bytes
  withr::defer(utils::assignInNamespace("free_bytes", real, "ipmrs"))
  utils::assignInNamespace("free_bytes", function() 1e7, "ipmrs")
  too_large(sweep_quietly(confint(proto, method = "draws", n = 1e6, se = c(g_sd = 0.01))), "GB", "`n`")
  too_large(confint(census, method = "bootstrap", n = 1e6), "GB", "`n`")
  too_large(sweep_parameters(proto, list(g_sd = 1:1e6)), "GB", "`values`")
  too_large(simulate(proto, 1e4, checkpoint = withr::local_tempdir()), "GB", "`nsim`")
  too_large(evaluate_draws(list(rain = 1), 1:1e6, globalenv()), "GB", "`iterations`")
  too_large(census_fit(transform(census_simulate(), number = 1000)), "GB", "number")
  too_large(as.data.frame(simulation), "The table")
  too_large(as.data.frame(surfaces), "The table")
  too_large(plot(surfaces), "The plot")
})

test_that("a process under ulimit refuses what does not fit, and goes on", {
  skip_if_not(Sys.info()[["sysname"]] == "Linux")
  script <- withr::local_tempfile(lines = deparse(quote({
    library(ipmrs)
    options(ipmrs.threads = 40L)
    mesh <- function(cells) update(example_proto_ipm(), domains = list(z = c(-3.5, 7, cells)))
    refusal <- function(code) tryCatch(class(code)[1L], ipmrs_too_large = function(error) "refused")
    writeLines(c(
      refusal(make_ipm(mesh(100), iterations = 2e6)),
      refusal(make_ipm(mesh(1e7), iterate = FALSE)),
      refusal(make_ipm(mesh(2e5), iterate = FALSE)),
      refusal(kernel_elasticity(make_ipm(mesh(4000)))),
      refusal(sweep_parameters(mesh(100), list(g_sd = 1 + 1:5000 / 1e4))$lambda),
      refusal(numeric(4e7))
    ))
  })))
  withr::local_envvar(
    R_LIBS = paste(.libPaths(), collapse = ":"), R_TESTS = "", OPENBLAS_NUM_THREADS = 1L, OMP_NUM_THREADS = 1L
  )
  for (flag in c("-v", "-d")) {
    command <- paste("ulimit", flag, "1000000 &&", shQuote(file.path(R.home("bin"), "Rscript")), shQuote(script))
    expect_identical(system(command, intern = TRUE), rep(c("refused", "numeric"), c(4L, 2L)))
  }
})

test_that("a formula of PADRINO may be 100 deep", {
  define <- function(start, terms) padrino_define(paste0("g = ", start, strrep(" + 0", terms), " ; Substituted ; P"))
  expect_s3_class(define("Norm(z_1, 1)", 99), "proto_ipm")
  expect_s3_class(define("Norm(z_1, 1) * sum(1:3)", 97), "proto_ipm")
  too_large(define("Norm(z_1, 1)", 100), "VitalRateExpr row 1", "100 deep")
})

test_that("a file that is too large is refused unread", {
  # Elsewhere the hole in these files takes no room.
  skip_on_os("windows")
  lengthen <- function(file, bytes) {
    connection <- withr::local_connection(file(file, "wb"))
    seek(connection, bytes, rw = "write")
    writeBin(line_feed, connection)
  }
  dir <- padrino_changed_dir("Metadata", identity)
  lengthen(file.path(dir, "Metadata.txt"), 1e8)
  too_large(read_padrino(dir), "Metadata.txt", "limit is 100")
  lengthen(file.path(dir, "census.csv"), 1e9)
  too_large(read_census(file.path(dir, "census.csv")), "census.csv", "limit is 1,000", "as_census()")
})

test_that("a small file cannot make a huge table", {
  file <- withr::local_tempfile(lines = c("size,sizeNext", strrep(",", 20000), "1,2"))
  too_large(read_census(file), basename(file), "20,001 cells")
  dir <- padrino_changed_dir("Metadata", function(lines) c(paste0(lines[1L], strrep("\t", 20000), "last"), lines[-1L]))
  too_large(read_padrino(dir), "Metadata.txt", "cells")
})

test_that("a workbook is measured unpacked, and read only as wide as its header", {
  file <- malformed_workbook(c(A1 = "size", B1 = "sizeNext", A2 = "1", B2 = "2", XFD20000 = "note"))
  expect_identical(c(read_census(file)), list(size = 1, sizeNext = 2))
  # Each entry of the archive's directory says how large it unpacks to.
  bytes <- readBin(file, "raw", file.size(file))
  bytes[grepRaw("PK\001\002", bytes, fixed = TRUE) + 24:27] <- writeBin(2000000000L, raw(), endian = "little")
  writeBin(bytes, file)
  too_large(read_census(file), "census.xlsx", "unpacks to")
})
