#' Get the values of the vital rates
#'
#' Evaluates each vital rate on the mesh of its sub-kernel. The values include any correction for eviction. They are not
#' multiplied by the cell width, unless the expression or [discrete_extrema()] does so.
#'
#' @param ipm The result of [make_ipm()] with `return_all_envs = TRUE`.
#' @returns For each sub-kernel, a list of class `ipmr_vital_rate_funs` with a matrix for each vital rate, in the
#'   sub-kernel's shape. A value that is not numbers on the mesh, such as a data frame, is left as it is. A rate
#'   that reads `z_other`, for [sum_over()], is left out.
#' @examples
#' rates <- vital_rate_funs(make_ipm(example_proto_ipm(), return_all_envs = TRUE))
#' rates$P
#' plot(rates$P$s[1, ], type = "l", xlab = "Cell", ylab = "Survival")
#' @export
vital_rate_funs <- function(ipm) {
  UseMethod("vital_rate_funs", dispatched(ipm, "vital_rate_funs"))
}

#' @export
vital_rate_funs.ipmr_ipm <- function(ipm) {
  envs <- check_format(ipm)$env_list
  envs <- envs[names(envs) != "main_env" & !duplicated(names(envs))]
  if (length(envs) == 0L) {
    abort_ipm(
      c("The result does not hold the vital rates.", i = "Build the model with {.code return_all_envs = TRUE}."),
      class = "missing_envs"
    )
  }
  if (model_kind(ipm)$is_density_dependent) {
    check_no_seasons(ipm, "Reading the vital rates of a crowded population", "Read those of {.fn find_equilibrium}.")
  }
  layout <- model_layout(ipm)
  names <- if (model_kind(ipm)$rebuilds) sub("(_it_[0-9]+)+$", "", names(envs)) else names(envs)
  kernels <- match(names, layout$kernels$name)
  definitions <- kernel_definitions(ipm$proto_ipm)[layout$kernels$definition]
  written <- lapply(definitions, function(own) as.character(names(own$rates)))
  rates <- Map(replace_indices, written, kernel_assignments(ipm))
  cells <- as.double(layout$kernels$rows) * layout$kernels$cols
  entries <- rep(cells[kernels], lengths(rates)[kernels])
  check_dense(entries, 3, "The vital rates", "Use a coarser mesh, or fewer steps.")
  Map(envs, kernels, f = function(env, k) {
    if (length(rates[[k]]) == 0L) {
      return(structure("No vital rate functions specified", class = c("ipmr_vital_rate_funs", "character")))
    }
    values <- mget(setdiff(rates[[k]], rates_of_pairs(env$.site)), env)
    values <- lapply(values, in_kernel_shape, layout$kernels$rows[k], layout$kernels$cols[k], definitions[[k]]$family)
    structure(values, class = c("ipmr_vital_rate_funs", "list"))
  })
}

#' @export
vital_rate_funs.default <- function(ipm) {
  abort_not_built(ipm, "vital_rate_funs")
}

# A kernel with one discrete end is evaluated on the square grid of the other, and keeps one row or column of it.
in_kernel_shape <- function(values, rows, cols, family) {
  width <- if (cols == 1L) rows else cols
  height <- if (rows == 1L) cols else rows
  is_numbers <- (is.numeric(values) || is.logical(values)) && length(values) > 0L
  if (!is_numbers || (width * height > 1L && (width * height) %% length(values) != 0L)) {
    return(values)
  }
  cells <- outer((seq_len(rows) - 1) * width, seq_len(cols) - 1, "+")
  values <- as.vector(values)[c(cells) %% length(values) + 1]
  structure(values, dim = c(rows, cols), class = c(family, "matrix", "array"))
}
