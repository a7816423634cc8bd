#' Divide a step into seasons
#'
#' Makes the parameter sets of one index follow one another within each step, in the order in which
#' `par_set_indices` gives them. The population is counted once a step, before the first season. With the kernels
#' \eqn{K_1, \dots, K_S} of the seasons, a step is their product,
#' \deqn{n(t + 1) = K_S \cdots K_2 K_1 n(t),}{n(t + 1) = K_S ... K_2 K_1 n(t),}
#' and growth rates, times and ages are all in whole steps.
#'
#' A kernel that has only some of the levels acts only in those seasons, as births may in spring. A kernel without the
#' index acts in every season. Each has a sub-kernel for each of its seasons, such as `P_wet`. Individuals that no
#' kernel carries through a season die in it.
#'
#' In a density-dependent kernel, `n_z_t` is the population as that kernel's season begins. Any other index, such as
#' the year, still gives parameter sets. A set, and a draw of the environment, hold for all the seasons of a step.
#'
#' @section Analyses:
#' * Sensitivities and elasticities are given for each season's sub-kernel. Those of each season sum to one, so the
#'   elasticities of a whole step sum to the number of seasons.
#' * Offspring are counted at the first census after their birth. For [net_reproductive_rate()], [life_table()] and
#'   [generation_length()], so are any offspring that they have had by then. [lifetime_reproduction()] counts a parent's
#'   own offspring only.
#' * [parameter_sensitivity()] is exact for growth rates, equilibria and sizes. It takes differences for other metrics.
#'
#' These are not built for a model with seasons, and say so: [partition_luck()]; [simulate_census()]; the variances of
#' breeding in a parameter-resampled model; and [invasion_fitness()] where the resident does not rest at an equilibrium.
#'
#' @inheritParams define_patches
#' @param index The name of the index in `par_set_indices` whose levels are the seasons.
#' @returns A `proto_ipm`.
#' @references Caswell, H. (2001). *Matrix Population Models*, 2nd edition, chapter 13. Sinauer.
#' @seealso [define_delay()], `vignette("interactions")`
#' @examples
#' # Animals grow and breed in summer. In winter they shrink, and crowding kills.
#' rates <- list(
#'   s_summer = 2, s_winter = 0.5, gain_summer = 1.2, gain_winter = 0.4,
#'   crowding_summer = 0, crowding_winter = 0.004
#' )
#' animal <- init_ipm("simple", "dd", "det") %>%
#'   define_kernel(
#'     "P_season", s * dnorm(z_2, gain_season + 0.7 * z_1, 0.4), "CC",
#'     s = plogis(s_season + 0.3 * z_1 - crowding_season * sum(n_z_t)),
#'     data_list = rates, states = list("z"),
#'     uses_par_sets = TRUE, par_set_indices = list(season = c("summer", "winter"))
#'   ) %>%
#'   define_kernel(
#'     "F_season", 1.5 * plogis(z_1 - 2) * dnorm(z_2, 1, 0.4), "CC", states = list("z"),
#'     uses_par_sets = TRUE, par_set_indices = list(season = "summer")
#'   ) %>%
#'   define_impl(make_impl_args_list(
#'     c("P_season", "F_season"), rep("midpoint", 2), rep("z", 2), rep("z", 2)
#'   )) %>%
#'   define_domains(z = c(-1.5, 6, 50)) %>%
#'   define_pop_state(n_z = rep(1, 50)) %>%
#'   define_seasons("season")
#' equilibrium <- find_equilibrium(animal)
#' equilibrium
#' life_expectancy(equilibrium$ipm, from = "newborn")
#' @export
define_seasons <- function(model, index) {
  proto <- as_proto_ipm(model)
  indices <- model_indices(proto)
  check_known_names(check_string(index, "index"), setdiff(names(indices), "drop_levels"), "index")
  if (index %in% c(patch_index(proto), species_index(proto))) {
    abort_ipm(
      c("The levels of {.var {index}} already live side by side.", i = "Give the seasons an index of their own."),
      class = "bad_seasons"
    )
  }
  if (any(season_index(proto) != index)) {
    abort_ipm(
      c("The seasons are already those of {.var {season_index(proto)}}.", i = "Only one index can be the seasons."),
      class = "bad_seasons"
    )
  }
  attr(proto, "implemented") <- NULL
  attr(proto, "seasons") <- list(index = index, levels = season_order(proto, index))
  check_no_season_dropped(indices[["drop_levels"]], attr(proto, "seasons")$levels)
  proto
}

# The order of the kernel that has most seasons. No other kernel may contradict it.
season_order <- function(proto, index) {
  rows <- get_column(proto, "par_set_indices")
  declared <- lapply(rows, function(row) if (is.list(row)) level_labels(row[[index]]))
  levels <- unique(c(declared[[which.max(lengths(declared))]], model_indices(proto)[[index]]))
  contrary <- kernel_names(proto)[vapply(declared, function(own) is.unsorted(match(own, levels)), NA)]
  if (length(contrary) > 0L) {
    abort_ipm(
      c(
        "Kernel {.var {contrary[1]}} does not have its seasons in the order {.val {levels}}.",
        i = "Give the levels of {.var {index}} in one order in every {.arg par_set_indices}."
      ),
      class = "bad_seasons", kernel = contrary[1L]
    )
  }
  levels
}

check_no_season_dropped <- function(dropped, seasons) {
  is_seasonal <- bare_names(sprintf("set_%s", dropped), seasons) != sprintf("set_%s", dropped)
  if (any(is_seasonal)) {
    abort_ipm(
      c(
        "{.arg drop_levels} has {.val {dropped[is_seasonal]}}, but every step has every season.",
        i = "Leave the season out of those labels. To confine a kernel to some seasons, give it only their levels."
      ),
      class = "bad_seasons"
    )
  }
}

# For each sub-kernel, its name as it was defined, with its season in place of that index. Those of one role take one
# another's place from step to step.
kernel_roles <- function(proto, layout) {
  names <- defined_names(proto, layout)
  if (is.null(season_index(proto))) {
    return(names)
  }
  seasons <- unlist(lapply(layout$links, `[[`, "season"))
  kernels <- unlist(lapply(layout$links, `[[`, "kernel"))
  paste(bare_names(names, season_index(proto)), seasons[match(seq_along(names), kernels)], sep = "_")
}

check_no_seasons <- function(model, what, instead) {
  if (!is.null(season_index(as_proto_ipm(model)))) {
    abort_not_built_for(what, "seasons", instead)
  }
}

describe_seasons <- function(proto) {
  seasons <- attr(proto, "seasons")
  if (!is.null(seasons)) sprintf("%s: %s", seasons$index, paste(seasons$levels, collapse = ", then "))
}
