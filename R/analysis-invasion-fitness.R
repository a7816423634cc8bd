#' Growth of a rare mutant
#'
#' Gives the growth rate of a rare mutant in a population of residents, which says whether the mutant can invade. The
#' two types differ in one parameter, which is called the trait.
#'
#' @section Method:
#' Let \eqn{\lambda(y, x)} be the long-run growth rate of individuals with the trait \eqn{y}, when all the crowding that
#' they feel comes from residents with the trait \eqn{x}. The invasion fitness is
#' \deqn{s(y, x) = \log \lambda(y, x) - \log \lambda(x, x).}{s(y, x) = log(lambda(y, x)) - log(lambda(x, x)).}
#'
#' In a constant environment the resident is at its largest equilibrium (see [find_equilibrium()]). If that is unstable,
#' or if the environment varies, the resident is projected from the model's starting population for `iterations` steps,
#' and each mutant lives through those same steps. In a chaotic model the result is then an estimate, though it has no
#' standard error.
#'
#' @section Assumptions:
#' The mutant is too rare to crowd anyone, and the resident population has settled before it appears. Offspring inherit
#' the trait unchanged. There is no genetics, so in a model of two sexes, a mutant has only the offspring that the
#' kernels credit to it.
#'
#' @section Whose trait is it?:
#' Every sum over the population keeps the resident's value, also where the trait is inside it. In
#' `recruits / sum(seeds * n_z_t) * seeds`, the first `seeds` is the resident's and the second is the mutant's. This
#' holds for `sum()`, `mean()`, `weighted.mean()`, `cumsum()`, `%*%`, `crossprod()`, `rowSums()` and `colSums()`, and
#' within your own functions if they are a plain run of assignments. Outside such sums the trait is the mutant's, so
#' write `sum(seeds * n_adult_t)` even for a single stage, and not `seeds * sum(n_z_t)`.
#'
#' If other code, such as a loop, uses both the trait and the population, resident and mutant cannot be told apart.
#' There is then an error, which says how to rewrite the model.
#'
#' @inheritParams find_equilibrium
#' @param model A density-dependent `proto_ipm`, or the result of [make_ipm()].
#' @param trait The name of a parameter, as in [parameter_sensitivity()].
#' @param resident,mutant Values of the trait. Every mutant is tried against every resident. By default the resident is
#'   the model's own value, and the mutants are the residents.
#' @param iterations,burn_in The steps of a run, and the share of them to leave out.
#' @param kernel_seq How parameter sets follow one another, as in [make_ipm()]. By default with equal chances.
#' @param seed A whole number that fixes the years. If `NULL`, one is drawn from R's generator.
#' @param species In a model with [species][define_species()], the one that has the mutant. By default it is the only
#'   one whose kernels read the trait. The residents are then the whole community, with the resident's value wherever
#'   the trait is read.
#' @returns A data frame with a row for each pair, and for each parameter set of a deterministic model:
#'   * `resident`, `mutant`, and `species` if the model has any.
#'   * `lambda`: the mutant's growth rate. A stochastic model has its log, `log_lambda`.
#'   * `fitness`: the mutant's log growth rate less the resident's. The mutant can invade if it is positive. For a
#'     stochastic model, `se` is its standard error.
#'
#'   The values are `NA`, with a warning, where the resident dies out. In a run, that means ending below 1e-12 of its
#'   peak.
#'
#'   `plot()` draws the fitness landscape of each resident or, for many residents, the pairwise invasibility.
#' @references
#' Ellner, S. P., Childs, D. Z. and Rees, M. (2016) *Data-driven Modelling of Structured Populations*. Springer.
#'
#' Metz, J. A. J., Nisbet, R. M. and Geritz, S. A. H. (1992) How should we define 'fitness' for general ecological
#' scenarios? *Trends in Ecology and Evolution* 7, 198-202.
#' @seealso [find_ess()], `vignette("density-evolution-space")`
#' @examples
#' # Flowering is fatal, and seeds compete for 100 places. When should a plant flower?
#' add <- function(model, name, formula) {
#'   define_kernel(
#'     model, name, !!formula, "CC", states = list("z"), data_list = list(threshold = 2),
#'     flowers = plogis(4 * (z_1 - threshold)), seeds = flowers * exp(2 * z_1)
#'   )
#' }
#' monocarp <- init_ipm("simple", "dd", "det") %>%
#'   add("P", quote((1 - flowers) * plogis(z_1 - 1) * dnorm(z_2, 1 + 0.6 * z_1, 0.6))) %>%
#'   add("F", quote(100 * seeds / total * dnorm(z_2, 0, 0.7))) %>%
#'   define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2), c("z", "z"), c("z", "z"))) %>%
#'   define_domains(z = c(-3, 7, 40)) %>%
#'   define_pop_state(n_z = rep(1, 40))
#' vital_rate_exprs(monocarp, "F", "total") <- new_fun_form(sum(seeds * n_z_t))
#'
#' plot(invasion_fitness(monocarp, "threshold", resident = c(2, 5), mutant = seq(1, 6, by = 0.2)))
#' plot(invasion_fitness(monocarp, "threshold", resident = seq(2, 5.5, by = 0.5)))
#' best <- find_ess(monocarp, "threshold", c(2, 6))
#' best
#' plot(best)
#' @export
invasion_fitness <- function(model, trait, resident = NULL, mutant = NULL, iterations = 2000, burn_in = 0.1,
                             kernel_seq = NULL, seed = NULL, usr_funs = list(), species = NULL) {
  proto <- with_callers_functions(model, usr_funs, parent.frame())
  inform_unused_years(model, kernel_seq)
  settings <- list(iterations = iterations, burn_in = burn_in, kernel_seq = kernel_seq, seed = seed, species = species)
  run <- new_run(proto, model_kind(proto), globalenv())
  on.exit(close_session(run$session))
  invasion <- new_invasion(run, trait, "invasion_fitness", settings)
  check_limit(
    max(1, length(resident)) * max(1, length(mutant %||% resident)), job_limits$trait_values,
    "`resident` and `mutant` make", "pairs", "Give fewer values."
  )
  residents <- check_trait_values(resident %||% invasion$value, "resident")
  mutants <- check_trait_values(mutant %||% residents, "mutant")
  progress <- new_progress(length(residents), "Residents")
  parts <- lapply(seq_along(residents), function(i) {
    progress(i - 1L)
    fitness_columns(invasion, new_resident(invasion, residents[i]), mutants)
  })
  table <- fitness_table(invasion, parts, proto)
  lost <- unique(table$resident[is.na(table$fitness)])
  if (length(lost) > 0L) {
    warn_ipm("The resident dies out where {.var {trait}} is {lost}, so the fitness there is NA.", class = "extinction")
  }
  table
}

check_trait_values <- function(values, name) {
  if (!is.numeric(values) || length(values) == 0L || !all(is.finite(values))) {
    abort_ipm("{.arg {name}} must be finite values of the trait.", class = "bad_argument")
  }
  as.double(values)
}
