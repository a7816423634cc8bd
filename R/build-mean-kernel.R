#' Mean sub-kernels of a stochastic model
#'
#' Averages each sub-kernel over the years, entry by entry. The growth rate of the mean kernel is usually higher than
#' the stochastic growth rate.
#'
#' For a kernel-resampled model, each parameter set counts once, however often it was drawn. For a parameter-resampled
#' model, the mean is over the kernels that the steps used. Ages are kept apart.
#'
#' @param ipm The result of [make_ipm()] for a stochastic model. A density-dependent or parameter-resampled model must
#'   have been built with `return_sub_kernels = TRUE`.
#' @returns A list of matrices, named like `mean_P_yr`.
#' @examples
#' ipm <- init_ipm("simple", "di", "stoch", "kern") %>%
#'   define_kernel("P_yr", yr / 4 * dnorm(z_2, z_1, 1), "CC",
#'     states = list("z"), uses_par_sets = TRUE, par_set_indices = list(yr = 1:3)
#'   ) %>%
#'   define_impl(make_impl_args_list("P_yr", "midpoint", "z", "z")) %>%
#'   define_domains(z = c(0, 10, 20)) %>%
#'   make_ipm(iterate = FALSE)
#' mean_kernel(ipm)
#' @export
mean_kernel <- function(ipm) {
  UseMethod("mean_kernel", dispatched(ipm, "mean_kernel"))
}

#' @export
mean_kernel.ipmr_ipm <- function(ipm) {
  kind <- model_kind(ipm)
  if (!kind$is_stochastic) {
    abort_ipm(
      c("{.fn mean_kernel} needs a stochastic model.", i = "The kernels of this one are in {.code ipm$sub_kernels}."),
      class = "not_stochastic"
    )
  }
  check_not_joined(ipm$proto_ipm, "`mean_kernel()`", "Average the matrices of {.fn make_iter_kernel}.")
  layout <- model_layout(ipm)
  counted <- averaged_kernels(ipm, layout, kind)
  kernels <- stored_kernels(ipm, counted$name)
  written <- defined_names(ipm$proto_ipm, layout)
  seasons <- season_index(ipm$proto_ipm)
  groups <- unlist(Map(written, kernel_assignments(ipm), f = function(name, assignment) {
    name <- paste(c(bare_names(name, as.character(seasons)), seasons), collapse = "_")
    kept_apart <- c("age", "max_age", species_index(ipm$proto_ipm), seasons)
    paste0("mean_", replace_indices(name, assignment[names(assignment) %in% kept_apart]))
  }))
  groups[written == wait_label] <- NA
  groups <- factor(groups[counted$kernel], unique(groups[order(layout$kernels$definition)]))
  entries <- lengths(kernels)
  check_dense(
    c(entries, entries[!duplicated(groups)], max(entries)), 1,
    "The sub-kernels and their means", "Use a coarser mesh, or fewer steps."
  )
  lapply(split(kernels, groups, drop = TRUE), function(own) as_ipmr_matrix(bare_matrix(Reduce(`+`, own) / length(own))))
}

#' @export
mean_kernel.default <- function(ipm) {
  abort_not_built(ipm, "mean_kernel")
}

# The stored `name` of each sub-kernel that counts, and its position in the layout (`kernel`).
averaged_kernels <- function(ipm, layout, kind) {
  names <- layout$kernels$name
  if (!kind$rebuilds) {
    return(list(kernel = seq_along(names), name = names))
  }
  used <- lapply(layout$links, function(links) if (kind$draws_environment) unique(links$kernel) else seq_along(names))
  used <- used[step_levels(ipm, layout)]
  stored <- Map(function(kernels, step) step_kernel_names(names[kernels], step, kind), used, seq_along(used))
  list(kernel = unlist(used), name = unlist(stored))
}
