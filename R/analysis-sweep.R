#' One model under many sets of parameters
#'
#' Computes results of a model, such as its growth rate, for each row of a table of parameters. The rows might be
#' posterior draws, steps along a gradient of climate or harvest, or the cells of a map. The numbers are the same as
#' those of a loop that sets the parameters and calls [make_ipm()], but come much faster. Whatever the table does not
#' set stays as it is in the model.
#'
#' A column sets a parameter such as `s_int`, `b[2]` or `p$a`; a coefficient of a fitted model, such as
#' `surv_mod[size]`; or a covariate, which is any name that the expressions use and the model leaves undefined. A column
#' that is a list or text replaces a whole object, such as a fitted model. Setting a coefficient changes `predict()` and
#' `coef()`, but not the residuals or random effects of the fit. Use `check.names = FALSE` in [data.frame()] for names
#' with brackets.
#'
#' A sweep is fastest when its metrics are given by name, since the model is then compiled once and the rows are solved
#' in parallel. The model is instead built again for each row in these cases: a metric is a function; a column replaces
#' a whole object; R must evaluate a call that might use a swept value; or `"equilibrium"`, or the growth rate of a run,
#' is asked for along with other metrics. The result's attribute `engine` is `"rust"` for the first route and `"r"` for
#' the second.
#'
#' On the fast route, the model's warnings, such as that of a coarse mesh, are given only for some rows: the first, the
#' last, and those with the least and the greatest result or value of a parameter.
#'
#' @section Stochastic models:
#' Every row is run with the same random numbers, so differences between rows come from the parameters. The growth rate
#' is named `log_lambda`, and is [lambda()] of [simulate()][simulate.proto_ipm]. A model that is already built, and is
#' given no further arguments, goes through its own steps again instead.
#'
#' A function in `metrics` is given the built model. If you pass an argument that only a simulation has (`nsim`, `from`,
#' `environment`, `add`, `record` or `demographic`), it is given the simulation, whatever the class of the model.
#'
#' @section Clusters and long jobs:
#' After `future::plan()`, the job is cut into chunks that run on that plan, with identical results. Fitted models, your
#' functions and the global variables that they read are sent along; the workers need ipmrs and any packages that you
#' use. Workers on this machine share its threads. One elsewhere uses one thread, or what the scheduler gave its job.
#' `options(ipmrs.chunks = )` sets the number of chunks, which is otherwise at most 100.
#'
#' With `checkpoint`, each chunk is saved as it finishes. After an interrupt or the loss of a worker, the same call goes
#' on from there, on any plan. The folder is refused if the model, the values, the arguments or the variables that your
#' functions read have changed. Changes inside an environment or a file are not seen. Only the version of ipmrs that
#' began a job resumes it. The folder is never deleted.
#'
#' @param model A `proto_ipm`, or the result of [make_ipm()].
#' @param values A row for each set of parameters: a data frame, a matrix with column names, or draws from the package
#'   posterior. Or a `SpatRaster` from terra, with a layer for each covariate.
#' @param metrics The name of an analysis, such as `"lambda"` or `"life_table"`; a `function(ipm)` that gives a number,
#'   a named vector or a table; or a list of these, whose names become those of the columns.
#' @param ... Arguments of [simulate()][simulate.proto_ipm], from `nsim` to `demographic`, and `burn_in` for [lambda()].
#'   `iterations` and `kernel_seq` also go to [make_ipm()].
#' @param mapping Which column of `values` sets each parameter, as in `c(s_int = "b_Intercept")`. The other variables of
#'   posterior draws are then left out.
#' @param keep The columns of `values` that set nothing and only label the rows, such as coordinates.
#' @param seed A whole number. If `NULL`, one is drawn from R's generator.
#' @param checkpoint A folder in which finished chunks are saved, so that the job can resume.
#' @param usr_funs Functions that the expressions call, as in [make_ipm()].
#' @returns `values`, with a column for each number that the metrics give. If a metric is a table, each row is repeated
#'   for each of its lines. A row that fails has NA, and the column `reason`, which is otherwise absent, says why. There
#'   is a [plot()][plot.ipmrs_sweep] method.
#'
#'   For a raster, a raster with a layer for each number. A cell with a missing covariate is NA.
#' @references
#' Merow, C. et al. (2014) Advancing population ecology with integral projection models: a practical guide. *Methods in
#' Ecology and Evolution* 5, 99-110.
#' @seealso [parameter_draws()], [confint()][confint.ipmr_ipm], [find_threshold()], `vignette("uncertainty", "ipmrs")`
#' @examples
#' grid <- expand.grid(s_int = seq(-1, 0.5, 0.1), f_int = seq(-2.5, -1, 0.1))
#' surface <- sweep_parameters(example_proto_ipm(), grid)
#' head(surface)
#' plot(surface)
#'
#' newborn_size <- function(ipm) weighted.mean(int_mesh(ipm)$z_1[1:100], ipm$sub_kernels$F[, 1])
#' sweep_parameters(example_proto_ipm(), data.frame(r_mean = 0:2), list("lambda", size = newborn_size))
#' @export
sweep_parameters <- function(model, values, metrics = "lambda", ..., mapping = NULL, keep = NULL, seed = NULL,
                             checkpoint = NULL, usr_funs = list()) {
  proto <- with_callers_functions(model, usr_funs, parent.frame())
  raster <- if (inherits(required(values), "SpatRaster")) values
  sweep <- read_sweep(proto, if (is.null(raster)) values else raster_table(raster), mapping, keep)
  job <- new_sweep_job(sweep, model, metrics, job_seed(seed, checkpoint), ...)
  outcome <- run_sweep_job(job, sweep$rows, checkpoint)
  if (!is.null(raster)) {
    warn_failures(replace(outcome$reasons, !is.na(missing_value_reasons(sweep$rows)), NA), "cells", "are NA")
    return(sweep_raster(raster, outcome$frames))
  }
  warn_failures(outcome$reasons, "rows of `values`", "give NA")
  sweep_table(sweep, outcome)
}

sweep_table <- function(sweep, outcome) {
  frames <- distinct_columns(outcome$frames, names(sweep$values))
  is_table <- vapply(frames, function(frame) length(frame$keys) > 0L || anyDuplicated(frame$row) > 0L, NA)
  lines <- table_lines(frames[is_table], nrow(sweep$values))
  spread <- function(frame) lapply(frame$values, `[`, match(lines$row, frame$row))
  numbers <- c(unlist(lapply(unname(frames[!is_table]), spread), recursive = FALSE), lines$values)
  numbers <- numbers[unlist(lapply(frames, function(frame) names(frame$values)))]
  inputs <- if (any(is_table)) table_rows(sweep$values, lines$row) else sweep$values
  columns <- c(inputs, lines$keys, numbers)
  names(columns) <- make.unique(names(columns), "_")
  structure(
    with_reasons(new_data_frame(columns), if (!all(is.na(outcome$reasons))) outcome$reasons[lines$row]),
    class = c("ipmrs_sweep", "data.frame"), ipmrs_format = format_version,
    parameters = names(sweep$rows), keys = names(columns)[length(inputs) + seq_along(lines$keys)],
    metrics = names(numbers), engine = if (outcome$is_compiled) "rust" else "r"
  )
}

with_reasons <- function(table, reasons) {
  if (!all(is.na(reasons))) {
    table[[make.unique(c(names(table), "reason"), "_")[length(table) + 1L]]] <- reasons
  }
  table
}

# A column whose name is not its own takes that of its metric in front. A metric with no results has one empty column.
distinct_columns <- function(frames, taken) {
  all_names <- c(taken, unlist(lapply(frames, function(frame) c(names(frame$keys), names(frame$values)))))
  Map(function(frame, metric) {
    if (length(frame$values) == 0L) {
      frame$values <- stats::setNames(list(numeric()), metric)
    }
    is_shared <- names(frame$values) %in% all_names[duplicated(all_names)]
    names(frame$values)[is_shared] <- paste0(metric, "_", names(frame$values)[is_shared])
    frame
  }, frames, names(frames))
}

# One frame, with at least a line for each row. Tables with the same keys stand side by side. Others are stacked.
table_lines <- function(frames, count) {
  joined <- list()
  for (frame in frames) {
    same <- Position(function(other) identical(other[c("row", "keys")], frame[c("row", "keys")]), joined)
    if (is.na(same)) {
      joined <- c(joined, list(frame))
    } else {
      joined[[same]]$values <- c(joined[[same]]$values, frame$values)
    }
  }
  absent <- which(Reduce(`+`, lapply(joined, function(frame) tabulate(frame$row, count)), integer(count)) == 0L)
  if (length(joined) == 1L && length(absent) == 0L && !is.unsorted(joined[[1L]]$row)) {
    return(joined[[1L]])
  }
  lines <- stack_frames(c(joined, list(list(row = absent))))
  order <- order(lines$row)
  list(row = lines$row[order], keys = lapply(lines$keys, `[`, order), values = lapply(lines$values, `[`, order))
}

# A matrix with a row for each of `count` rows and a column for each number, named as `metric_vector()` names them.
sweep_matrix <- function(frames, count) {
  columns <- lapply(unname(distinct_columns(frames, NULL)), function(frame) {
    labels <- key_labels(frame$keys) %||% sequence(rle(frame$row)$lengths)
    # Lines whose keys agree, or agree once rounded, must not overwrite each other.
    if (length(frame$keys) > 0L && anyDuplicated(group_numbers(list(frame$row, labels)))) {
      labels <- stats::ave(labels, frame$row, FUN = function(own) make.unique(own, " #"))
    }
    levels <- if (length(labels) > 0L) unique(labels) else 1L
    suffixes <- if (length(frame$keys) > 0L || length(levels) > 1L) paste0("[", levels, "]")
    Map(function(values, name) {
      block <- matrix(NA_real_, count, length(levels), dimnames = list(NULL, paste0(name, suffixes)))
      replace(block, cbind(frame$row, match(labels, levels)), values)
    }, frame$values, names(frame$values))
  })
  do.call(cbind, unname(unlist(columns, recursive = FALSE)))
}

raster_table <- function(raster) {
  need_package("terra", "Reading a raster")
  check_memory(32 * terra::ncell(raster) * (terra::nlyr(raster) + 2), "The raster", "Crop or aggregate it.")
  stats::setNames(terra::values(raster, dataframe = TRUE), names(raster))
}

sweep_raster <- function(raster, frames) {
  layers <- sweep_matrix(frames, terra::ncell(raster))
  map <- terra::setValues(terra::rast(raster, nlyrs = ncol(layers)), layers)
  names(map) <- colnames(layers)
  map
}
