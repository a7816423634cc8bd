fixtures <- lapply(Sys.glob(test_path("fixtures", "classes-*.rds")), readRDS)
latest <- readRDS(test_path("fixtures", sprintf("classes-%d.rds", format_version)))

# The generic and the class of each method that the package has for a class of its own.
own_methods <- getNamespaceInfo("ipmrs", "S3methods")[, 1:2]
own_methods <- own_methods[startsWith(unlist(own_methods[, 2L]), "ipmrs_"), ]

# The names, attributes and classes throughout an object. Other packages' objects and users' code end the descent.
shape_of <- function(object) {
  is_ours <- !is.object(object) || any(grepl("^(ipmr|proto_ipm|data.frame|AsIs)", class(object)))
  if (!is_ours || is.language(object) || is.function(object) || is.environment(object)) {
    return(class(object))
  }
  attached <- attributes(object)
  attached <- attached[sort(setdiff(names(attached), c("names", "row.names", "dim", "dimnames", "class")))]
  parts <- if (is.list(object)) lapply(unclass(object), shape_of)
  list(class = oldClass(object), parts = parts, attributes = lapply(attached, shape_of))
}

test_that("every class with a method has a saved object, with its format", {
  expect_in <- function(values, known) expect_identical(setdiff(values, known), character())
  expect_in(unlist(own_methods[, 2L]), unlist(lapply(latest$objects, class)))
  expect_identical(unique(lapply(unname(latest$objects), attr, "ipmrs_format")), list(format_version))
})

test_that("what is made now has the layout that was saved, or else the format needs a new number", {
  objects <- suppressMessages(stored_objects())
  for (name in names(latest$objects)) {
    expect_identical(shape_of(objects[[name]]), shape_of(latest$objects[[name]]), label = name)
  }
  expect_identical(shape_of(stored_checkpoint()), shape_of(latest$checkpoint))
})

test_that("saved objects give the numbers that they gave", {
  for (saved in fixtures) {
    expect_equal(suppressMessages(stored_numbers(saved$objects)), saved$numbers, tolerance = 1e-7)
  }
})

test_that("saved objects print and plot", {
  withr::local_pdf(NULL, width = 12)
  grDevices::dev.control("enable")
  for (saved in fixtures) {
    objects <- saved$objects
    for (object in objects) {
      expect_output(suppressMessages(print(object)))
    }
    undrawn <- c("proto", "census", "candidates", "padrino", "crowded", "community", "regression")
    for (name in setdiff(names(objects), undrawn)) {
      graphics::plot.new()
      plot(objects[[name]])
      expect_gt(length(grDevices::recordPlot()[[1L]]), 5L, label = name)
    }
    expect_output(print(objects$ess), "seeds = 1: uninvadable, convergence stable")
    expect_output(print(objects$interval), "From 20 draws")
    expect_equal(objects$life_table, life_table(objects$plant, 5), ignore_attr = "ipmrs_format")
    expect_equal(objects$sweep$lambda[2L], unname(lambda(objects$plant)))
  }
})

test_that("every method refuses an object of a later format", {
  objects <- lapply(latest$objects, structure, ipmrs_format = format_version + 1L)
  for (i in seq_len(nrow(own_methods))) {
    object <- Find(function(object) inherits(object, own_methods[[i, 2L]]), objects)
    # The generic may be that of a package which is not attached.
    method <- get0(paste(own_methods[i, ], collapse = "."), asNamespace("ipmrs")) %||%
      utils::getS3method(own_methods[[i, 1L]], own_methods[[i, 2L]])
    expect_error(method(object), "Update ipmrs", class = "ipmrs_newer_format", label = toString(own_methods[i, ]))
  }
  objects$plant$proto_ipm <- objects$proto
  uses <- list(
    print, plot, lambda, right_ev, left_ev, domains, parameters, pop_state, int_mesh, make_iter_kernel, as.matrix,
    life_table, kernel_elasticity, parameter_sensitivity, simulate, check_ipm, update, confint
  )
  for (use in uses) {
    expect_error(use(objects$plant), class = "ipmrs_newer_format")
  }
  pipeline_refuses(print(objects$proto), "newer_format")
  pipeline_refuses(as_census(objects$census), "newer_format")
  pipeline_refuses(fit_vital_rates(latest$objects$census, objects$candidates, sizeNext ~ size), "newer_format")
  pipeline_refuses(extinction_risk(objects$simulation, 1, "large"), "newer_format")
})

test_that("a saved checkpoint is read, and one of another version is refused and kept", {
  for (saved in fixtures) {
    folder <- withr::local_tempdir()
    Map(saveRDS, saved$checkpoint, file.path(folder, names(saved$checkpoint)))
    manifest <- read_manifest(folder)
    expect_identical(job_seed(NULL, folder), 7L)
    chunks <- lapply(1:2, read_chunk, c(manifest, folder = folder))
    expect_equal(unlist(lapply(chunks, function(chunk) chunk$value$frames$life_table$values$lx)), stored_sweep()$lx)

    manifest[c("key", "version")] <- list("other", "0.0.1")
    saveRDS(manifest, manifest_path(folder))
    pipeline_refuses(stored_sweep(folder), "other_checkpoint", "begun by ipmrs 0.0.1")
    saveRDS(structure(list(), ipmrs_format = format_version + 1L), manifest_path(folder))
    pipeline_refuses(stored_sweep(folder), "newer_format")
    expect_setequal(list.files(folder), names(saved$checkpoint))
  }
})
