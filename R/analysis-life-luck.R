#' The kinds of luck in lifetime reproduction
#'
#' Individuals with the same vital rates still differ in how many offspring they have. `partition_luck()` divides the
#' variance of that number among the events of a life, age by age.
#'
#' @section Method:
#' Let \eqn{\rho(z)} be the mean of [lifetime_reproduction()] from size \eqn{z}, and \eqn{n_a} the cohort that is alive
#' at age \eqn{a}. Each event changes the total that an individual can expect. These changes are uncorrelated, so their
#' variances add up to the whole. The luck of a kind at age \eqn{a} is \eqn{\sum_z n_a(z) V(z)}, where \eqn{V} is:
#'
#' | `source` | The variance, within one step, of |
#' |---|---|
#' | `"birth"` | \eqn{\rho} over the sizes of the cohort. It comes once, at age 0. |
#' | `"first_environment"` | \eqn{\rho} over the first year, at a given size. It comes once too. |
#' | `"breeding"` | the expected total, between those that die by breeding and the rest. |
#' | `"survival"` | the expected total, between those of the rest that survive and those that die. |
#' | `"fecundity"` | the number of offspring, once it is known who lives. |
#' | `"growth"` | \eqn{\rho} over the next sizes and stages of survivors. |
#' | `"environment"` | \eqn{\rho} over the next year, at a given next size. |
#'
#' Only a model with fatal breeding has `"breeding"`, and only a stochastic one has the two for the environment. Where
#' breeding is independent of survival, these are the terms of Snyder, Ellner and Hooker (2021). [define_life_cycle()]
#' says how the number of offspring in one step varies. A quality that individuals keep for life, as a second trait,
#' counts under `"birth"`.
#'
#' @inheritParams life_expectancy
#' @inheritSection net_reproductive_rate Assumptions
#' @inheritSection net_reproductive_rate Markov environments
#' @inheritSection net_reproductive_rate Parameter-resampled models
#' @param max_age The last age. Its rows also hold the luck of all later ages. By default it is the first age that fewer
#'   than one in 10,000 reach, up to 1000.
#' @returns A data frame of `age`, `source` and `variance`, with a column for the parameter set if the model is
#'   deterministic and has them. The variances sum to that of `lifetime_reproduction(ipm, from)`.
#' @references
#' Snyder, R. E. and Ellner, S. P. (2018) Pluck or luck: does trait variation or chance drive variation in lifetime
#' reproductive success? *The American Naturalist* 191(4).
#'
#' Snyder, R. E., Ellner, S. P. and Hooker, G. (2021) Time and chance: using age partitioning to understand how luck
#' drives variation in reproductive success. *The American Naturalist* 197(4).
#' @seealso [plot.ipmrs_table()]
#' @examples
#' luck <- partition_luck(make_ipm(example_proto_ipm()))
#' tapply(luck$variance, luck$source, sum)
#' plot(luck)
#' @export
partition_luck <- function(ipm, from = "newborn", max_age = NULL, kernel_seq = NULL) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  last_age <- if (!is.null(max_age)) check_count(max_age, "max_age", least = 0, most = 1e6)
  chain <- with_breeding(markov_chain(ipm, "partition_luck", kernel_seq))
  columns <- follow_lives(chain, from %||% "newborn", last_age = last_age)
  ages <- sequence(attr(columns, "rows")) - 1L
  sets <- rep(chain$labels, attr(columns, "rows"))
  sources <- c("birth", "first_environment", "breeding", "survival", "fecundity", "growth", "environment")
  has_years <- !is.null(chain$cycle$years) || !is.null(chain$path)
  is_possible <- c(TRUE, has_years, "fatal" %in% chain$cycle$habits$law, TRUE, TRUE, TRUE, has_years)
  is_kept <- is_possible & outer(seq_along(sources) > 2L, ages == 0L, `|`)
  stacked <- function(columns) do.call(rbind, columns)[is_kept]
  rows <- col(is_kept)[is_kept]
  table <- list(age = ages[rows], source = sources[row(is_kept)[is_kept]], variance = stacked(columns))
  table$variance_se <- if (!is.null(attr(columns, "se"))) stacked(attr(columns, "se"))
  keyed_table(chain, table, sets[rows], "luck", c("age", "source"))
}

# The table of `lifetime_reproduction(distribution = TRUE)`.
offspring_distribution <- function(chain, from, most) {
  most <- check_count(most, "max_offspring", least = 0, most = 1e6)
  columns <- follow_lives(chain, from %||% "newborn", most = most, name = "offspring_distribution")
  rows <- attr(columns, "rows")
  sets <- rep(chain$labels, rows)
  beyond <- pmax(1 - as.vector(rowsum(columns[[1L]], sets, reorder = FALSE)), 0) * (rows > most)
  if (any(beyond > 1e-6)) {
    warn_ipm(
      c(
        "The table ends at {most} offspring, and leaves out a chance of {signif(max(beyond), 3)} of more.",
        i = "Raise {.arg max_offspring}. The chances that it does give are exact."
      ),
      class = "cut_off_distribution"
    )
  }
  table <- c(list(offspring = sequence(rows) - 1L), named_columns(columns, "probability"))
  keyed_table(chain, table, sets, "offspring", "offspring")
}
