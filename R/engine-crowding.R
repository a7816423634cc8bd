#' Crowding by size
#'
#' Use these in a vital rate of a density-dependent model, when the crowding that an individual feels depends on its own
#' size. They give each present size its own sum over the population: the shade of taller trees, the smaller fish that a
#' cannibal eats, or competition among individuals of about one size. Each cell counts once, which it does not in
#' `cumsum()` of a vital rate.
#'
#' For an individual of size \eqn{z_i}, and cells with the midpoints \eqn{z_j}, `sum_above()` is
#' \deqn{\sum_{z_j > z_i} x_j + \mathrm{own} \sum_{z_j = z_i} x_j,}{sum(x[z > z_i]) + own * sum(x[z == z_i]),}
#' and `sum_below()` is the same over smaller cells. Half of those in its own cell are larger than an individual at the
#' midpoint, so the default of `own` makes the result depend least on the mesh. The time that a step takes is
#' proportional to the number of cells.
#'
#' `sum_over()` is \eqn{\sum_j w(z_i, z_j) n_j}{sum_j w(z_i, z_j) n_j}, for any weight of the two sizes. In its
#' argument, `z_1` is the size of the individual that is crowded, and `z_other` runs over the cells of the population
#' vector that is named. Vital rates that are used only there may read `z_other` too. A rate that holds the population,
#' such as `basal = area * n_z_t`, is the neighbours' throughout. The weights are kept for as long as they do not
#' change, and are applied as a growth kernel is, without those below 1e-20 of an individual's largest.
#'
#' @section Other states and several traits:
#' The sum may run over another state or species, as in `sum_above(exp(y_1) * n_y_t)`. Sizes are then compared by the
#' midpoints of their cells, so they must be on one scale. Give each mesh a call of its own, and add the results. Where
#' the meshes differ, the error is up to half a cell's worth, so the same domain for both is best.
#'
#' In a state with [several traits][several_traits], `by` names the one that is compared. It may be left out if the
#' only other is a breeding value, or if `x` reads the state's first trait and no other. `sum_over()`
#' has a name such as `q_other` for each trait.
#'
#' @section Rules, mutants and records:
#' Under every integration rule, the sums are taken between the points of the mesh.
#'
#' A rare mutant is crowded by residents, so `x` has the resident's trait. In `sum_over()`, a part that reads `z_1`
#' alone has the mutant's trait, and one that reads `z_other` or the population has the resident's. Any other use of the
#' trait there is refused.
#'
#' A `record` of [simulate()][simulate.proto_ipm] may call `sum_above()` and `sum_below()`, or name a vital rate that
#' calls any of the three. Outside a model, the first two take a plain vector in the order of size.
#'
#' @param x An expression with a population vector, such as `area * n_z_t`.
#' @param own The share of an individual's own cell that counts, from 0 to 1.
#' @param by In a state with several traits, the name of the one that is compared. Give two names for two such states.
#' @returns A value for each size now.
#' @references Kohyama, T. (1992) Size-structured multi-species model of rain forest trees. *Functional Ecology* 6,
#'   206-212.
#'
#'   Adler, P. B., Ellner, S. P. and Levine, J. M. (2010) Coexistence of perennial plants: an embarrassment of niches.
#'   *Ecology Letters* 13, 1019-1029.
#' @examples
#' stand <- init_ipm("simple", "dd", "det") %>%
#'   define_kernel(
#'     "P", s * dnorm(z_2, 0.8 + 0.7 * z_1 - 0.001 * rivals, 0.5), "CC",
#'     s = plogis(1 + 0.5 * z_1 - 0.002 * shade),
#'     area = exp(z_1), shade = sum_above(area * n_z_t),
#'     rivals = sum_over(dnorm(z_1 - z_other, 0, 0.5) * n_z_t),
#'     states = list("z")
#'   ) %>%
#'   define_kernel("F", 0.2 * exp(0.4 * z_1) * dnorm(z_2, 0, 0.7), "CC", states = list("z")) %>%
#'   define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), rep("z", 2), rep("z", 2))) %>%
#'   define_domains(z = c(-3, 7, 100)) %>%
#'   define_pop_state(n_z = rep(1, 100))
#' find_equilibrium(stand)
#'
#' sum_above(c(5, 3, 1))
#' sum_below(c(5, 3, 1), own = 0)
#' @name crowding
NULL

# The compiler has the same rules, in compile/crowding/. These functions serve the calls that it leaves to R.

#' @rdname crowding
#' @export
sum_above <- function(x, own = 0.5, by = NULL) {
  ranked_sums(x, own, by, crowding_site("sum_above", substitute(x)))
}

#' @rdname crowding
#' @export
sum_below <- function(x, own = 0.5, by = NULL) {
  ranked_sums(x, own, by, crowding_site("sum_below", substitute(x)))
}

#' @rdname crowding
#' @export
sum_over <- function(x) {
  site <- crowding_site("sum_over", substitute(x))
  if (is.null(site$kernel)) {
    abort_crowding(site, "outside a kernel, which is not built", "Make it a vital rate, which a record can then name.")
  }
  sums_of_pairs(substitute(x), site)
}

ranked_sums <- function(x, own, by, site) {
  if (!is_number(own) || !isTRUE(own >= 0 && own <= 1)) {
    abort_crowding(site, "with an {.arg own} that is not one number from 0 to 1", "It is 0.5 unless it is given.")
  }
  if (!is.null(by)) {
    check_strings(by, "by")
  }
  x <- if (site$is_moved) eval(site$expr, site$env) else required(x)
  if (!is.numeric(x) && !is.logical(x)) {
    abort_crowding(site, "with an {.arg x} that is not numeric", "Give it a number for each cell.")
  }
  sizes <- if (is.null(site$layout)) list(other = seq_along(x), focal = seq_along(x)) else compared_sizes(x, by, site)
  sign <- if (site$name == "sum_above") -1 else 1
  order <- order(sign * sizes$other)
  totals <- c(0, cumsum(as.double(along_cells(x, length(order), site))[order]))
  tolerance <- 1e-9 * min(diff(sort(unique(sizes$other))), 1)
  up_to <- function(shift) totals[1L + findInterval(sign * sizes$focal + shift, sign * sizes$other[order])]
  rep((1 - own) * up_to(-tolerance) + own * up_to(tolerance), site$rows)
}

# The size in each cell of the neighbours' state, and of the focal one.
compared_sizes <- function(x, by, site) {
  read <- names_by_cell(site$traced, site)
  neighbours <- neighbours_state(list(x), read, site)
  size_in <- function(state) {
    traits <- state_coordinates(site$layout, state)
    is_read <- paste0(names(traits), "_1") %in% read | names(traits) %in% read
    is_own <- !names(traits) %in% site$inherited
    told <- if (sum(is_own) == 1L) is_own else is_read & is_read[1L]
    fits <- length(traits) == 1L | if (is.null(by)) told else names(traits) %in% by
    if (sum(fits) != 1L || !all(by %in% names(trait_meshes(site$layout)))) {
      abort_crowding(
        site, "without saying by which trait the cells of {.var {state}} are compared",
        "Name one, as in {.code by = \"{names(traits)[1]}\"}."
      )
    }
    traits[fits][[1L]]
  }
  list(other = size_in(neighbours), focal = size_in(if (is.null(site$kernel)) neighbours else focal_state(site)))
}

# Evaluates `expr` with a value for each pair of a focal cell, which varies fastest, and a neighbour's.
sums_of_pairs <- function(expr, site) {
  cells <- length(site$layout$meshes[[focal_state(site)]]$points)
  found <- new.env(parent = emptyenv())
  code <- with_pair_parts(expr, site, found)
  sides <- vapply(found$parts, `[[`, "", "side")
  vectors <- lapply(found$parts[sides == "neighbours"], `[[`, "value")
  read <- if (site$is_in_function) list(site$traced) else lapply(found$parts[sides == "neighbours"], `[[`, "expr")
  read <- unlist(lapply(read, names_by_cell, site))
  traits <- state_coordinates(site$layout, neighbours_state(vectors, read, site))
  others <- length(traits[[1L]])
  check_memory(32 * cells * others, site$place, "Use fewer cells in {.fn define_domains}.")
  values <- lapply(found$parts, function(part) {
    switch(part$side,
      other_size = rep(other_size(part$value, traits, site), each = cells),
      neighbours = rep(along_cells(part$value, others, site), each = cells),
      focal = rep(along_cells(part$value, cells, site), others),
      part$value
    )
  })
  pairs <- eval(code, values, site$env)
  if (length(pairs) != cells * others) {
    abort_crowding(site, "on something that has no value for each pair of sizes", "Write it element by element.")
  }
  rep(rowSums(matrix(as.double(pairs), cells, others)), site$rows)
}

other_size <- function(name, traits, site) {
  if (length(traits) > 1L && !name %in% names(traits)) {
    abort_crowding(site, "with {.var {name}_other}, which is not a trait of the neighbours", "Name one that is.")
  }
  traits[[if (length(traits) > 1L) name else 1L]]
}

# `expr` with a name in place of each part that belongs to one side alone. Those are added to `found$parts`.
with_pair_parts <- function(expr, site, found) {
  if (!is.call(expr) && !is_variable(expr)) {
    return(expr)
  }
  has_size <- any(names_by_cell(expr, site, site$code_here, "sum_over") %in% site$other_sizes)
  if (has_size && rlang::is_symbol(expr, names(site$code_here) %||% character())) {
    return(with_pair_parts(site$code_here[[as.character(expr)]], site, found))
  }
  if (joins_sides(expr, has_size, site)) {
    operands <- operand_positions(expr)
    expr[operands] <- lapply(as.list(expr)[operands], with_pair_parts, site, found)
    return(expr)
  }
  name <- paste0(".pair", length(found$parts))
  found$parts[[name]] <- pair_part(expr, has_size, site)
  as.name(name)
}

joins_sides <- function(expr, has_other_size, site) {
  is.call(expr) && (has_other_size || all(c("focal", "neighbours") %in% sides_in(expr, site)))
}

pair_part <- function(expr, is_other_size, site) {
  if (is_other_size) {
    return(list(side = "other_size", value = sub("_other$", "", as.character(expr))))
  }
  value <- eval(expr, site$env)
  side <- side_of(value, names_by_cell(expr, site, site$code_here), site)
  if (side == "focal" && !all(states_named(names_by_cell(expr, site, site$code_here), site) == focal_state(site))) {
    abort_crowding(
      site, "with the size now of another state than the kernel's own",
      "The neighbours' size is {.var z_other}, whichever state they are in."
    )
  }
  list(side = side, value = value, expr = expr)
}

# `read` are the names that the value reads cell by cell.
side_of <- function(value, read, site) {
  if (!(is.numeric(value) || is.logical(value)) || length(value) == 1L) {
    return("same")
  }
  is_counted <- !site$is_in_function && length(states_named(read, site, has_meshes = FALSE)) > 0L
  cells <- lengths(lapply(site$layout$meshes, `[[`, "points"))
  if (is_counted || !length(value) %in% c(site$rows * cells, cells^2)) "neighbours" else "focal"
}

sides_in <- function(expr, site) {
  if (is_variable(expr)) {
    value <- get0(as.character(expr), site$env)
    side_of(value, names_by_cell(expr, site, site$code_here), site)
  } else if (rlang::is_call(expr, crowding_functions)) {
    "focal"
  } else if (is.call(expr) && !rlang::is_call(expr, c(summary_functions, "function"))) {
    unlist(lapply(as.list(expr)[operand_positions(expr)], sides_in, site))
  }
}
