# Whole kernels whose blocks the user lays out. The blocks are a list of expressions, row by row.

# NULL if no blocks were given.
read_blocks <- function(mega_mat, ipm) {
  if (is.null(mega_mat) || rlang::quo_is_missing(mega_mat)) {
    return(NULL)
  }
  blocks <- rlang::quo_squash(mega_mat)
  is_kernel <- is.symbol(blocks) && as.character(blocks) %in% c(names(ipm$sub_kernels), kernel_names(ipm$proto_ipm))
  if (!is_kernel && !rlang::is_call(blocks, c("c", "+"))) {
    blocks <- rlang::eval_tidy(mega_mat)
  }
  if (is_unset(blocks)) NULL else split_blocks(blocks)
}

split_blocks <- function(blocks) {
  if (is.character(blocks)) {
    blocks <- lapply(blocks, parse_block)
  } else if (rlang::is_call(blocks, "c")) {
    blocks <- as.list(blocks)[-1L]
  } else if (!is.list(blocks)) {
    return(list(blocks))
  }
  unlist(lapply(unname(blocks), split_blocks), recursive = FALSE)
}

parse_block <- function(text) {
  catch_error(str2lang(text), function(error) {
    abort_ipm("{.val {text}} cannot be read as blocks of a matrix.", class = "bad_blocks", parent = error)
  })
}

# Newborns across the top, survivors below the diagonal, and those who stay at `max_age` in the corner.
age_blocks <- function(ipm, name_ps, f_forms) {
  if (!is.character(name_ps) || !is.character(f_forms)) {
    abort_ipm("Give both {.arg name_ps} and {.arg f_forms}, as text, or neither.", class = "bad_blocks")
  }
  ages <- unique(stats::na.omit(model_layout(ipm)$states$age))
  count <- length(ages)
  blocks <- matrix(list(0), count, count)
  blocks[1L, ] <- blocks_by_age(f_forms, ages, ipm$proto_ipm)
  survivors <- blocks_by_age(name_ps, ages, ipm$proto_ipm)
  blocks[cbind(seq_len(count)[-1L], seq_len(count - 1L))] <- survivors[-count]
  if ("max_age" %in% names(model_ages(ipm$proto_ipm))) {
    blocks[[count, count]] <- if (count == 1L) call("+", blocks[[1L]], survivors[[1L]]) else survivors[[count]]
  }
  c(t(blocks))
}

# The `forms` name the kernels without their age.
blocks_by_age <- function(forms, ages, proto) {
  form <- parse_block(paste(forms, collapse = " + "))
  names <- code_names(list(form))$variables
  written <- kernel_names(proto)
  aged <- written[match(names, bare_names(written, "age"))]
  aged[is.na(aged)] <- paste0(names[is.na(aged)], "_age")
  at_age <- function(age) replace_variables(form, stats::setNames(symbols(replace_indices(aged, c(age = age))), names))
  lapply(ages, at_age)
}

block_kernels <- function(ipm, blocks) {
  if (length(blocks) == 0L || sqrt(length(blocks)) %% 1 != 0) {
    abort_ipm(
      c(
        "{.arg mega_mat} has {length(blocks)} block{?s}, so it is not square.",
        i = "Give every block, with 0 for an empty one."
      ),
      class = "bad_blocks"
    )
  }
  names <- setdiff(code_names(blocks)$variables, if (!"I" %in% names(ipm$sub_kernels)) "I")
  stored <- lapply(index_assignments(ipm), function(assignment) replace_indices(names, assignment))
  names(stored) <- mega_names(names(stored))
  if (inherits(ipm, "ipmr_ipm") && model_kind(ipm)$rebuilds && !all(unlist(stored) %in% names(ipm$sub_kernels))) {
    stored_kernels(ipm, step_kernel_names(model_layout(ipm)$kernels$name, 1L, model_kind(ipm)))
    stored <- lapply(held_projections(ipm, model_layout(ipm)), function(projection) {
      step_kernel_names(stored[[projection$set]], projection$step, model_kind(ipm))
    })
  }
  check_known_names(unlist(stored), names(ipm$sub_kernels), "sub-kernel")
  lapply(stored, function(own) bind_blocks(blocks, stats::setNames(ipm$sub_kernels[own], names), length(stored)))
}

# `count` is how many such matrices are being made.
bind_blocks <- function(blocks, kernels, count) {
  check_matrix_memory(sqrt(sum(as.double(lengths(kernels)))), count)
  side <- sqrt(length(blocks))
  values <- lapply(blocks, function(block) {
    if (identical(block, quote(I)) && is.null(kernels[["I"]])) "I" else evaluate_block(block, kernels)
  })
  values <- matrix(values, side, side, byrow = TRUE)
  sizes <- block_sizes(values)
  check_matrix_memory(max(sum(sizes$rows), sum(sizes$cols)), count)
  whole <- matrix(0, sum(sizes$rows), sum(sizes$cols))
  for (i in seq_len(side)) {
    for (j in seq_len(side)) {
      rows <- sum(sizes$rows[seq_len(i - 1L)]) + seq_len(sizes$rows[i])
      cols <- sum(sizes$cols[seq_len(j - 1L)]) + seq_len(sizes$cols[j])
      whole[rows, cols] <- fitted_block(values[[i, j]], length(rows), length(cols), blocks[[(i - 1L) * side + j]])
    }
  }
  whole
}

# A block sees the sub-kernels and arithmetic, and nothing else.
evaluate_block <- function(block, kernels) {
  arithmetic <- list2env(mget(c("+", "-", "*", "/", "^", "(", "%*%", "t"), baseenv()), parent = emptyenv())
  catch_error(eval(block, kernels, arithmetic), function(error) {
    abort_ipm("The block {.code {expression_text(block)}} cannot be computed.", class = "bad_blocks", parent = error)
  })
}

# A row of blocks that holds no sub-kernel is as high as its column is wide, and the other way round.
block_sizes <- function(values) {
  first_size <- function(blocks, axis) c(unlist(lapply(blocks, function(block) dim(block)[axis])), NA)[1L]
  rows <- apply(values, 1L, first_size, axis = 1L)
  cols <- apply(values, 2L, first_size, axis = 2L)
  if (any(is.na(rows) & is.na(cols))) {
    abort_ipm(
      "Row and column {which(is.na(rows) & is.na(cols))[1]} of {.arg mega_mat} need a sub-kernel to give their size.",
      class = "bad_blocks"
    )
  }
  list(rows = ifelse(is.na(rows), cols, rows), cols = ifelse(is.na(cols), rows, cols))
}

fitted_block <- function(value, rows, cols, block) {
  if (identical(value, "I") && rows == cols) {
    return(diag(rows))
  }
  is_filler <- is_number(value) && (value == 0 || rows * cols == 1)
  fits <- if (is.matrix(value)) all(dim(value) == c(rows, cols)) else is_filler
  if (!fits) {
    abort_ipm(
      c(
        "The block {.code {expression_text(block)}} does not fit its place, which is {rows} by {cols}.",
        i = "Give the blocks row by row. Rows are where individuals go, and columns where they come from."
      ),
      class = "bad_blocks"
    )
  }
  value
}
