#' Net reproductive rate and generation length
#'
#' The net reproductive rate, \eqn{R_0}, is the factor by which the population grows in one generation. Where all
#' offspring are alike, it is the mean number that a newborn has in its lifetime. `generation_length()` gives the length
#' of a generation, in steps.
#'
#' @section Method:
#' Write the kernel as \eqn{P + F}, where \eqn{P} moves the survivors and \eqn{F} makes the offspring (see
#' [define_life_cycle()]). The fundamental matrix \eqn{N = (I - P)^{-1}} holds the mean number of censuses that an
#' individual will spend in each cell. \eqn{R_0} is the dominant eigenvalue of \eqn{F N}.
#'
#' There are three common definitions of the generation length, so say which you used. With the growth rate
#' \eqn{\lambda}, the stable structure \eqn{w}, the reproductive value \eqn{v}, and the newborns \eqn{c = F w}, the
#' methods `"r0"`, `"parents"` and `"cohort"` give
#' \deqn{\frac{\log R_0}{\log \lambda}, \qquad \frac{\lambda \, v' w}{v' F w}, \qquad \frac{1' F N^2 c}{1' F N
#' c}.}{log(R0) / log(lambda), lambda v'w / v'Fw, and sum(F N N c) / sum(F N c).}
#' At \eqn{\lambda = 1} the first is undefined, and its limit, the second, is given instead.
#'
#' @section Assumptions:
#' An individual's future depends only on its present state, and not on its past. The vital rates stay the same over its
#' lifetime, unless the model is stochastic. The model must be density-independent. For one that is not, give the `$ipm`
#' of [find_equilibrium()].
#'
#' @section Markov environments:
#' In a kernel-resampled model, each individual is classified by both its size and the present environment. The
#' environments follow one another as they did when the model was built, by a transition matrix or with equal
#' probabilities. `kernel_seq` sets other probabilities, and also lets the parameter sets of a deterministic model be
#' treated as years.
#'
#' The results are means over all possible sequences of years. So R0 exceeds one when the *mean* population grows, which
#' it can do even while the log of the stochastic growth rate is negative. `"newborn"` means the newborns of that mean
#' population. Any other cohort starts in each environment with that environment's long-run probability.
#'
#' @section Parameter-resampled models:
#' The steps of the model's run are taken as a sample of all possible years. Each is equally likely, whatever came
#' before it. Means are then those of the mean kernels, and variances include the variation between years.
#'
#' Since the sample is finite, a number has the attribute `se`, and a table has columns such as `mean_se`. These
#' standard errors come from batches of steps, and more `iterations` make them smaller. There is a warning if growth in
#' one step is correlated with growth in the next.
#'
#' @section Immortal individuals:
#' If some individuals never die, or are expected to live for more than a million steps, there is an error that names
#' the sizes at which survival reaches one. For R0 and for a cohort, only the sizes that offspring or the cohort can
#' reach count. Individuals that are evicted from the domain count as dead, or as never born.
#'
#' @param ipm The result of [make_ipm()].
#' @param kernel_seq A transition matrix between the parameter sets, as in [make_ipm()], or `"internal"` for equal
#'   chances.
#' @param method
#'   * `"r0"`: the time in which the population grows by R0, `log(R0) / log(lambda)`.
#'   * `"parents"`: the mean age of parents in the stable population, with offspring weighted by reproductive value.
#'   * `"cohort"`: the mean age of a cohort of newborns when their own offspring are first counted.
#' @returns A number, or one for each parameter set of a deterministic model.
#' @references
#' Bienvenu, F. and Legendre, S. (2015) A new approach to the generation time in matrix population models. *The American
#' Naturalist* 185, 834-843.
#'
#' Caswell, H. (2001) *Matrix Population Models: Construction, Analysis, and Interpretation*, second edition. Sinauer.
#'
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#' @seealso [life_expectancy()], [life_table()]
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' net_reproductive_rate(ipm)
#' generation_length(ipm, "parents")
#' @export
net_reproductive_rate <- function(ipm, kernel_seq = NULL) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  chain <- markov_chain(ipm, "net_reproductive_rate", kernel_seq)
  chain_numbers(chain, follow_lives(chain))
}

#' @rdname net_reproductive_rate
#' @export
generation_length <- function(ipm, method = "r0", kernel_seq = NULL) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  check_choice(method, c("r0", "parents", "cohort"), "method")
  chain <- markov_chain(ipm, "generation_length", kernel_seq)
  chain_numbers(chain, follow_lives(chain, method = method))
}

#' Life expectancy, lifetime reproduction and passage times
#'
#' These give the mean and the variance of a quantity over the rest of an individual's life, either for each starting
#' size or for a cohort.
#' * `life_expectancy()`: the number of censuses at which it will be alive, counting the present one.
#' * `lifetime_reproduction()`: the number of offspring that it will still have. [define_life_cycle()] says how that
#'   varies. It also gives the skewness, or the whole distribution.
#' * `passage_time()`: the number of steps until it first reaches a size or a stage, given that it does.
#'
#' @section Method:
#' Let \eqn{P} be the survival kernel, and \eqn{N = (I - P)^{-1}} its fundamental matrix. Life expectancy is the vector
#' of column sums \eqn{\eta = N' 1}, and the variance of the lifespan is \eqn{2 N' \eta - \eta - \eta^2}, squaring
#' element by element.
#'
#' For a passage time, let \eqn{a} be one in the target cells and zero elsewhere, and let \eqn{Q} be \eqn{P} with the
#' columns of those cells set to zero. The probability of arriving is \eqn{b = (I - Q')^{-1} a}. The mean time of those
#' that arrive is \eqn{(I - Q')^{-1} b / b - 1}, dividing element by element.
#'
#' For lifetime reproduction, let \eqn{m_k} be the \eqn{k}-th moment of the number of offspring in one step, and
#' \eqn{a_k} the same among survivors. The moments over a lifetime are
#' \deqn{\rho_k = N' \left(m_k + \sum_{j = 1}^{k - 1} {k \choose j} a_j P' \rho_{k - j}\right).}{rho_k = N' (m_k + sum
#' over 0 < j < k of choose(k, j) a_j P' rho_(k - j)).}
#' The probability \eqn{f_k} of \eqn{k} offspring in a lifetime solves
#' \eqn{f_k = d_k + \sum_{j \le k} b_j P' f_{k - j}}, where \eqn{b_j} is a survivor's probability of having \eqn{j} in
#' one step, and \eqn{d_k} is the probability of having \eqn{k} and dying. Each probability is exact, wherever the table
#' is cut off. The time that this takes grows with the square of the number of rows.
#'
#' @inheritSection net_reproductive_rate Assumptions
#' @inheritParams net_reproductive_rate
#' @inheritSection net_reproductive_rate Markov environments
#' @inheritSection net_reproductive_rate Parameter-resampled models
#' @inheritSection net_reproductive_rate Immortal individuals
#' @param from A cohort to follow. Without one, there is a result for each size. It is one of:
#'   * `"newborn"`, for the offspring of the stable population.
#'   * `"first_breeding"`, for individuals of the sizes at which they first breed, as in [first_reproduction()]. This
#'     only sets their sizes, and does not make them breed in the first step.
#'   * The name of a state, for equal numbers in each of its cells.
#'   * A number of individuals for each cell, or a list of such vectors by state.
#'   * The sizes of observed individuals, as `list(sizes = )`. A plain vector of sizes also works, unless it has as many
#'     elements as there are cells, when it is read as counts. With ages, patches or several states, give a data frame,
#'     as in `list(sizes = data.frame(z = , state = ))`, or with a column `age` or `patch`. Otherwise the sizes go to
#'     the first continuous state.
#' @param distribution Whether to give the chance of each number of offspring for the cohort, by default newborns.
#' @param max_offspring The most offspring that the distribution may reach. It ends sooner if the rest is negligible.
#' @param threshold The target: a size; sizes named by their states, such as `c(height = 3)`; or the names of states. A
#'   cell has reached a size if its midpoint is at least that large. A size with no name applies to every continuous
#'   state, with a warning if there are several.
#' @returns A table by size: `state`, `z`, and any `age`, parameter set or environment, with `mean` and `variance`. With
#'   `from` there is one row for the cohort, whose variance includes that between its members. `passage_time()` adds the
#'   `probability` of ever arriving. Its times are zero for those that have arrived, and NA for those that cannot.
#'
#'   `lifetime_reproduction()` adds the `skewness`, which is NA where nothing varies. Its distribution is a table of
#'   `offspring`, from 0, and `probability`.
#' @references
#' Caswell, H. (2011) Beyond R0: demographic models for variability of lifetime reproductive output. *PLoS ONE* 6,
#' e20809.
#'
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#'
#' Tuljapurkar, S. and Horvitz, C. C. (2006) From stage to age in variable environments: life expectancy and
#' survivorship. *Ecology* 87, 1497-1509.
#' @seealso [life_table()], [partition_luck()], [plot.ipmrs_table()]
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' plot(life_expectancy(ipm))
#' lifetime_reproduction(ipm, from = "newborn")
#' plot(lifetime_reproduction(ipm, distribution = TRUE))
#' passage_time(ipm, threshold = 3, from = "newborn")
#' @export
life_expectancy <- function(ipm, from = NULL, kernel_seq = NULL) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  moments_table(markov_chain(ipm, "life_expectancy", kernel_seq), from, "Life expectancy", c("mean", "variance"))
}

#' @rdname life_expectancy
#' @export
lifetime_reproduction <- function(ipm, from = NULL, kernel_seq = NULL, distribution = FALSE, max_offspring = 5000) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  chain <- with_breeding(markov_chain(ipm, "lifetime_reproduction", kernel_seq))
  if (check_flag(distribution, "distribution")) {
    return(offspring_distribution(chain, from, max_offspring))
  }
  moments_table(chain, from, "Lifetime reproduction", c("mean", "variance", "skewness"))
}

#' @rdname life_expectancy
#' @export
passage_time <- function(ipm, threshold, from = NULL, kernel_seq = NULL) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  chain <- markov_chain(ipm, "passage_time", kernel_seq)
  is_there <- as.double(arrived_cells(if (!missing(threshold)) threshold, chain$layout))
  title <- paste("Passage to", paste(threshold, collapse = " or "))
  moments_table(chain, from, title, c("probability", "mean", "variance"), is_there = is_there)
}

arrived_cells <- function(threshold, layout) {
  # `quantile()` gives a number a name like "75%".
  is_named <- is_fully_named(threshold) && !any(endsWith(c(names(threshold), ""), "%"))
  has_arrived <- if (is.character(threshold)) {
    cells_of_states(threshold, layout)
  } else if (is_number(threshold) && !is_named) {
    warn_mixed_scales(layout, "{.arg threshold} applies to each.", "Name its state, as in {.code c({states[1]} = 3)}.")
    cells_of_size(threshold, "", layout)
  } else if (is.numeric(threshold) && is_named) {
    Reduce(`|`, Map(cells_of_size, threshold, names(threshold), list(layout)))
  } else {
    abort_ipm("{.arg threshold} must be a size, sizes named by state, or the names of states.", class = "bad_argument")
  }
  if (!any(has_arrived)) {
    abort_ipm(
      c("No cell of the mesh reaches {threshold}.", i = "Give a size inside the domain."),
      class = "bad_argument"
    )
  }
  has_arrived
}

cells_of_states <- function(names, layout) {
  states <- layout$states
  check_known_names(names, unique(c(states$trait_name, states$name)), "state")
  rep(states$name %in% names | (states$trait_name %in% names & is_counted(layout)), states$cells)
}

# The cells of at least this size, in the state or the trait of this `name`, or in any if that is empty.
cells_of_size <- function(size, name, layout) {
  cells <- lapply(cell_columns(layout), replace, !is_counted_cell(layout), NA)
  if (name %in% joint_trait_names(layout)) {
    return((cells[[name]] >= size) %in% TRUE)
  }
  if (!name %in% setdiff(layout$states$trait_name, joint_states(layout))) {
    check_single_traits(layout, "A threshold of size alone", "Name its trait, as in {.code c(x = 4)}.")
  }
  (cells$z >= size) %in% TRUE & if (nzchar(name)) cells_of_states(name, layout) else TRUE
}

moments_table <- function(chain, from, title, names, ...) {
  columns <- named_columns(follow_lives(chain, from, ...), names)
  chain_table(chain, if (is.null(from)) chain$cells, columns, if (is.null(from)) "by_size" else "cohort", title = title)
}

#' Survivorship, fertility and first reproduction by age
#'
#' Although an IPM classifies individuals by size, it implies how survival and fertility change with age. These
#' functions follow a cohort, which has age 0 at its first census.
#'
#' @section Method:
#' Let \eqn{P} be the survival kernel, \eqn{F} the kernel of reproduction, and \eqn{c} the cohort's share in each cell.
#' Survivorship and fertility at age \eqn{x} are
#' \deqn{l_x = 1' P^x c, \qquad m_x = 1' F P^x c / l_x.}{lx = sum(P^x c), and mx = sum(F P^x c) / lx.}
#'
#' Let \eqn{p} be the probability of breeding in each cell, and \eqn{P_0} the kernel of surviving without breeding. The
#' probability of ever breeding is \eqn{p' (I - P_0)^{-1} c}. An individual's age and size at first reproduction are
#' those at the last census before it breeds.
#'
#' The probability \eqn{p} is the `breeding` rate of [define_life_cycle()], and clones then do not count as breeding. In
#' a state that has no such rate, it is the probability of having at least one offspring.
#'
#' @inheritSection net_reproductive_rate Assumptions
#'
#' @inheritParams life_expectancy
#' @inheritSection net_reproductive_rate Markov environments
#' @inheritSection net_reproductive_rate Parameter-resampled models
#' @param max_age The last age.
#' @returns A data frame, with a column for the parameter set if the model is deterministic and has them.
#'   * `life_table()`: `age`; `lx`, the share of the cohort that is alive; and `mx`, the offspring that each of those
#'     will have at the next census, or zero if none is alive.
#'   * `first_reproduction()`: the `probability` of ever breeding, and among those that do, the mean `age` and `size`
#'     at the first time. Discrete stages have no part in the size. Continuous states may differ in their units, so
#'     each of several has a column such as `size_height`, and there is a warning if `size` averages over them.
#' @references
#' Cochran and Ellner (1992) Simple methods for calculating age-based life history parameters for stage-structured
#' populations. *Ecological Monographs* 62, 345-364.
#'
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#' @seealso [life_expectancy()], [plot.ipmrs_table()]
#' @examples
#' ipm <- make_ipm(example_proto_ipm())
#' plot(life_table(ipm, max_age = 15))
#' first_reproduction(ipm)
#' @export
life_table <- function(ipm, max_age = 50, from = "newborn", kernel_seq = NULL) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  ages <- seq(0L, check_count(max_age, "max_age", least = 0, most = 1e6))
  chain <- markov_chain(ipm, "life_table", kernel_seq)
  columns <- follow_lives(chain, from, ages = length(ages))
  chain_table(chain, list(age = ages), named_columns(columns, c("lx", "mx")), "life_table")
}

#' @rdname life_table
#' @export
first_reproduction <- function(ipm, from = "newborn", kernel_seq = NULL) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  chain <- with_breeding(markov_chain(ipm, "first_reproduction", kernel_seq))
  sizes <- size_columns(chain$layout)
  columns <- follow_lives(chain, from, sizes = sizes, states = length(separate_scales(chain$layout)))
  columns <- named_columns(columns, c("probability", "age", names(sizes)))
  chain_table(chain, NULL, columns, "cohort", title = "First reproduction")
}

# The size in each cell on each scale, or NA.
size_columns <- function(layout) {
  cells <- cell_columns(layout)
  traits <- rep(layout$states$trait_name, layout$states$cells)
  states <- separate_scales(layout)
  own_sizes <- lapply(states, function(state) replace(cells$z, traits != state, NA))
  names(own_sizes) <- sprintf("size_%s", states)
  c(list(size = cells$z), own_sizes, cells[joint_trait_names(layout)])
}
