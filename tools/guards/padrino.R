# Guards that the published models of PADRINO build as they do in ipmr. ../shared/padrino/README.md defines each number.

source("tools/guards/common.R")
skip_without_shared()
library(ipmrs)

# The reference was converged to about 1e-14. This leaves room for another solver, or another order of summation.
tolerance <- 1e-9

# Logarithms of growth can be near zero, so they are compared with `scale = 1`.
differences <- function(quantity, found, expected, scale = abs(expected)) {
  if (length(found) != length(expected)) {
    return(sprintf("%s has %d values, expected %d", quantity, length(found), length(expected)))
  }
  is_close <- abs(found - expected) <= tolerance * scale
  sprintf("%s is %.12g, expected %.12g", quantity, found, expected)[!is_close %in% TRUE]
}

# Without a sequence ipmr keeps a stochastic model in its first parameter set, where ipmrs draws the sets.
default_sequence <- function(model, steps) {
  indices <- Filter(length, model$par_set_indices[model$uses_par_sets])
  if (grepl("stoch", class(model)[1L]) && length(indices) > 0L) {
    levels <- indices[[1L]][names(indices[[1L]]) != "drop_levels"]
    rep(paste(vapply(levels, function(level) format(level[1L]), ""), collapse = "_"), steps)
  }
}

growth_faults <- function(ipm, expected) {
  if (anyNA(expected$lambda)) {
    growth <- log(c(lambda(ipm, type_lambda = "all", log = FALSE)))
    return(c(
      differences("mean_log_growth", mean(growth), expected$mean_log_growth, scale = 1),
      differences("mean_log_growth_burned", mean(growth[-(1:5)]), expected$mean_log_growth_burned, scale = 1)
    ))
  }
  by_level <- function(rates) if (anyNA(expected$level)) rates else rates[paste0("lambda_", expected$level)]
  c(
    differences("lambda", by_level(lambda(ipm)), expected$lambda),
    differences("lambda_50", by_level(lambda(ipm, type_lambda = "last")), expected$lambda_50)
  )
}

# Kernels that are built at each step are recorded at the first.
kernel_faults <- function(ipm, expected) {
  without_step <- function(names) sub("(_it_1)+$", "", names)
  kernels <- stats::setNames(ipm$sub_kernels, without_step(names(ipm$sub_kernels)))
  kernels <- kernels[!grepl("_it_[0-9]+$", names(kernels))]
  if (!setequal(names(kernels), without_step(expected$kernel))) {
    return(sprintf("its kernels are %s, expected %s", toString(names(kernels)), toString(expected$kernel)))
  }
  found <- vapply(kernels[without_step(expected$kernel)], function(kernel) {
    by_row <- rowSums(kernel)
    by_column <- colSums(kernel)
    c(
      nrow = nrow(kernel), ncol = ncol(kernel), sum = sum(by_row),
      row_moment = sum(seq_along(by_row) * by_row), col_moment = sum(seq_along(by_column) * by_column)
    )
  }, numeric(5L))
  unlist(lapply(rownames(found), function(measure) {
    differences(paste(measure, "of", expected$kernel), found[measure, ], expected[[measure]])
  }))
}

# `expected` has the rows of one build of one model: one for each parameter set, if it is deterministic.
build_faults <- function(expected, database, kernel_sums) {
  id <- expected$ipm_id[1L]
  steps <- expected$iterations[1L]
  is_default <- expected$build[1L] == "default"
  model <- as_proto_ipm(database, id, if (is_default) "det" else "stoch")
  sequence <- if (is_default) default_sequence(model, steps) else strsplit(expected$kernel_seq, ";")[[1L]]
  set.seed(1)
  ipm <- make_ipm(model, iterations = steps, kernel_seq = sequence, return_sub_kernels = is_default)
  c(
    if (!inherits(model, expected$class[1L])) paste0("its class is ", class(model)[1L], ", not ", expected$class[1L]),
    growth_faults(ipm, expected),
    if (is_default) kernel_faults(ipm, kernel_sums[kernel_sums$ipm_id == id, ])
  )
}

database <- quietly(read_padrino(shared_file("padrino", "tables")))
reference <- utils::read.delim(shared_file("padrino", "reference.tsv"), colClasses = c(level = "character"))
kernel_sums <- utils::read.delim(shared_file("padrino", "kernel-sums.tsv"), colClasses = c(kernel = "character"))

builds <- split(reference, paste(reference$ipm_id, reference$build))
faults <- lapply(builds, function(expected) faults_of(build_faults(expected, database, kernel_sums)))
faults[setdiff(database$Metadata$ipm_id, reference$ipm_id)] <- "it has no reference values"
finish_guard(faults)
