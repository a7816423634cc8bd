#' Growth of each species when it is rare
#'
#' Gives the long-run log growth rate of each species while it is too rare to affect itself or the others. If each of
#' two species grows when rare among the other, they coexist. For the infected of a disease model, a positive rate means
#' that an outbreak takes off.
#'
#' Let \eqn{n^*_t} be the others' populations in the species' absence, and \eqn{J_t} the derivative of the species'
#' next population by its present one there. The result is
#' \deqn{\lim_{T \to \infty} \frac{1}{T} \log \| J_T \cdots J_1 \|.}{lim log |J_T ... J_1| / T.}
#' \eqn{J_t} is the species' own kernel, plus the derivative of any kernel by which it draws individuals from the
#' others, as an infection does. It is applied by taking whole steps with the species at a vanishing share of the
#' population. A rate such as `1 - exp(-beta * sum(n_i_t))` cannot be evaluated at too small a share, and the result
#' then has about seven digits.
#'
#' The others begin as in [define_pop_state()], with one individual of any species that is empty there. In a constant
#' environment they are followed until the result has settled, so it is that at their equilibrium, or along their cycle
#' where the equilibrium is unstable. If they have several attractors, it is that of the one which they reach. With
#' three or more species, those that remain need not all persist, and positive rates do not prove coexistence.
#'
#' A species cannot be absent while another feeds it. The infectious cause the exposed, and the exposed become the
#' infectious, so neither is absent without the other. Such species are taken to be rare too, and are listed in the
#' column `rare_too`. They have only the individuals that the invader gives rise to.
#'
#' @param model A `proto_ipm` with species, from [define_species()], or the result of [make_ipm()].
#' @param iterations The number of steps of a stochastic model, by default 10000. A deterministic model takes only as
#'   many as it needs, and by default at most 65536.
#' @param burn_in The share of a stochastic run to leave out.
#' @param kernel_seq How the parameter sets of a stochastic model follow one another, as in [make_ipm()]. By default,
#'   the Markov matrix that the model was built with, or else equal chances.
#' @param seed A whole number. If `NULL`, a stochastic model draws one from R's generator. All species meet the same
#'   years.
#' @param usr_funs Functions that the expressions call, as in [make_ipm()].
#' @returns A data frame with the columns `species`, `log_lambda` and `se`, and for a deterministic model a row for each
#'   parameter set. `se` is the standard error from the finite run, allowing for spells of good and bad years. It is
#'   zero where a deterministic run has settled. The metric `"invasion_growth"` is the same table without `se`.
#' @references Chesson, P. (2000) Mechanisms of maintenance of species diversity. *Annual Review of Ecology and
#'   Systematics* 31, 343-366.
#'
#'   Metz, J. A. J., Nisbet, R. M. and Geritz, S. A. H. (1992) How should we define 'fitness' for general ecological
#'   scenarios? *Trends in Ecology and Evolution* 7, 198-202.
#' @seealso [invasion_fitness()] for a mutant of one species.
#' @examples
#' # Hosts have a size, and the infected no longer breed.
#' add <- function(model, name, formula) {
#'   define_kernel(
#'     model, name, !!formula, "CC", states = list(c("s", "i")), data_list = list(beta = 0.01),
#'     caught = 1 - exp(-beta * sum(n_i_t))
#'   )
#' }
#' hosts <- init_ipm("general", "dd", "det") %>%
#'   add("P", quote((1 - caught) * plogis(s_1) * dnorm(s_2, 1 + 0.6 * s_1, 0.5) * d_s)) %>%
#'   add("F", quote(exp(-0.01 * sum(n_s_t)) * dnorm(s_2, 0.5, 0.5) * d_s)) %>%
#'   add("catch", quote(caught * plogis(s_1) * dnorm(i_2, 1 + 0.6 * s_1, 0.5) * d_i)) %>%
#'   add("P_ill", quote(plogis(i_1 - 2) * dnorm(i_2, 0.7 + 0.6 * i_1, 0.5) * d_i)) %>%
#'   define_impl(make_impl_args_list(
#'     c("P", "F", "catch", "P_ill"), rep("midpoint", 4), c("s", "s", "s", "i"), c("s", "s", "i", "i")
#'   )) %>%
#'   define_domains(s = c(-2, 6, 40), i = c(-2, 6, 40)) %>%
#'   define_pop_state(n_s = rep(1, 40), n_i = rep(0, 40)) %>%
#'   define_species(list(susceptible = "s", infected = "i"))
#' invasion_growth(hosts)
#' sweep_parameters(hosts, list(beta = c(0.002, 0.004)), "invasion_growth")
#' @export
invasion_growth <- function(model, iterations = NULL, burn_in = 0.1, kernel_seq = NULL, seed = NULL,
                            usr_funs = list()) {
  proto <- with_callers_functions(model, usr_funs, parent.frame())
  if (!has_species(proto)) {
    abort_wrong_model(
      "invasion_growth", "a model without species",
      "Declare them with {.fn define_species}. For a mutant of one species, see {.fn invasion_fitness}."
    )
  }
  run <- new_run(proto, model_kind(proto), globalenv())
  on.exit(close_session(run$session))
  job <- community_job(model, run$kind, iterations, kernel_seq, seed)
  job$burn_in <- check_share(burn_in, "burn_in")
  with_own_stream(invasion_table(open_community(run, job, inherits(model, "ipmr_ipm"))))
}

community_job <- function(model, kind, iterations, kernel_seq, seed) {
  if (!is.null(kernel_seq) && !kind$is_stochastic) {
    abort_ipm("{.arg kernel_seq} needs a stochastic model with parameter sets.", class = "bad_argument")
  }
  law <- attr(model, "environment_law")
  kernel_seq <- kernel_seq %||% if (is_markov(law)) law
  inform_unused_years(model, kernel_seq)
  is_fixed <- !is_markov(kernel_seq) && length(kernel_seq) > 1L
  usual <- if (is_fixed) length(kernel_seq) else if (kind$is_stochastic) 10000L else 65536L
  steps <- check_count(iterations %||% usual, "iterations", least = 100, most = job_limits$repeated_steps)
  seed <- job_seed(seed %||% if (!kind$is_stochastic) 1L)
  list(replicates = 1L, steps = steps, seed = seed, kernel_seq = kernel_seq, demographic = FALSE, is_fixed = is_fixed)
}

# The compiled `run` and its `job`, the `key` of its random streams, the `cells` of each species, and for each of the
# `sets` one of the `starts`, in which all are present.
open_community <- function(run, job, is_built) {
  layout <- model_layout(run$proto)
  check_iterate(TRUE, run$proto, run$kind)
  cells <- sized_cells(layout, species_names(run$proto))
  stocked <- function(start) {
    for (own in cells) {
      start[own] <- if (sum(start[own]) > 0) start[own] else 1 / length(own)
    }
    start
  }
  starts <- lapply(with_seed(job$seed, start_vectors(run$proto, layout)), stocked)
  sets <- if (run$kind$is_stochastic) "" else layout$levels
  community <- list(run = run, job = job, starts = starts, cells = cells, sets = sets)
  first <- community_steps(community, 1L, job$steps)
  first$from <- population_states(starts[[1L]], replace(layout, "populations", list(list(layout$states$name))))
  quietly <- if (is_built) without_build_warnings else identity
  c(community, key = quietly(start_simulation(run, first))$key)
}

# The job of so many `steps`. A deterministic model keeps to one `set`.
community_steps <- function(community, set, steps) {
  job <- replace(community$job, "steps", steps)
  if (nzchar(community$sets[set])) {
    job$kernel_seq <- rep(community$sets[set], steps)
  } else if (job$is_fixed) {
    job$kernel_seq <- utils::head(job$kernel_seq, steps)
  }
  job
}

invasion_table <- function(community) {
  proto <- community$run$proto
  groups <- rare_groups(proto, community$run$layout, community$starts[[1L]])
  tables <- Map(names(groups), groups, f = function(species, group) {
    rows <- lapply(stats::setNames(seq_along(community$sets), community$sets), function(set) {
      found <- naming_species(species, growth_when_rare(rare_runs(community, set, group), community))
      c(found, if (any(lengths(groups) > 1L)) list(rare_too = toString(group[-1L])))
    })
    stacked_table(rows, list(proto_ipm = proto), "invasion_growth", intersect("rare_too", names(rows[[1L]])))
  })
  stacked_tables(tables)
}

# `logs(share, steps)` gives the log growth in each step of the first species of a `group` that is kept rare. The group
# `is_fed` if it draws individuals from the others.
rare_runs <- function(community, set, group) {
  run <- community$run
  states <- run$layout$states
  ends <- function(species) {
    lapply(list(first = states$offset + 1L, last = states$offset + states$cells), `[`, states$species %in% species)
  }
  rare <- list(states = ends(group), residents = lapply(setdiff(names(community$cells), group), ends))
  is_rare <- rep(states$species %in% group, states$cells)
  own <- community$cells[[group[1L]]]
  # Every cell is filled, to reach the part of a life cycle that grows fastest. But where a trait evolves, the start
  # decides which peak of fitness it climbs.
  shape <- if (is.null(attr(run$proto, "inheritance"))) 1 else community$starts[[set]][own]
  start <- replace(replace(community$starts[[set]], is_rare, 0), own, shape)
  logs <- function(share, steps, is_left_alone = FALSE) {
    job <- community_steps(community, set, steps)
    most <- if (run$kind$is_density_dependent && share == vanishing_share) 1e-15 / share else Inf
    job$rare <- c(rare, share = share, most_residents = most, is_left_alone = is_left_alone)
    sizes <- take_replicates(run, job, begin_replicates(run, job, community$key, start), 1L)$log_size[, 1L]
    ifelse(sizes[-1L] == -Inf, -Inf, diff(sizes))
  }
  list(logs = logs, is_fed = attr(group, "is_fed"))
}

vanishing_share <- 1e-40

# The `share` at which to keep a species, and the `error` that this leaves. A vanishing one is exact, unless a rate
# loses its digits by cancellation. The share is then chosen as the step of a finite difference is: it is lowered until
# the result stands still, or begins to move again.
rare_share <- function(runs) {
  growth <- function(share) mean(runs$logs(share, 10L))
  gap <- function(a, b) if (identical(a, b)) 0 else min(abs(a - b), Inf, na.rm = TRUE)
  if (!runs$is_fed && gap(growth(vanishing_share), growth(1e-8)) < 1e-6) {
    return(list(share = vanishing_share, error = 0))
  }
  best <- list(share = 1e-6, error = Inf, growth = growth(1e-6))
  for (share in 10^-seq(8, 40, by = 2)) {
    found <- growth(share)
    error <- gap(found, best$growth)
    if (best$error < 1e-7 || (best$error < 1e-3 && error > best$error)) {
      break
    }
    best <- list(share = share, error = error, growth = found)
  }
  best
}

# A run that keeps a species rare scales its population, and not what the kernels remember of it. That does no harm
# where the lagged term is crowding, which vanishes with the species.
check_scalable <- function(runs, share) {
  gaps <- abs(runs$logs(share, 10L) - runs$logs(share, 10L, is_left_alone = TRUE))
  if (any(gaps > 1e-4, na.rm = TRUE)) {
    abort_ipm(
      c(
        "{.fn invasion_growth} is not built for a species whose growth when rare reads its own {.fn lagged} numbers.",
        i = "For offspring or infections that come late, use {.fn define_delay}."
      ),
      class = "not_built"
    )
  }
}

growth_when_rare <- function(runs, community) {
  job <- community$job
  rare <- rare_share(runs)
  if (has_lags(community$run$proto)) {
    check_scalable(runs, rare$share)
  }
  logs <- function(steps) runs$logs(rare$share, steps)
  found <- if (community$run$kind$is_stochastic) {
    kept <- after_burn_in(logs(job$steps), job$burn_in)
    c(list(mean = mean(kept)), if (all(is.finite(kept))) series_error(kept, spell_length(job$kernel_seq)))
  } else {
    settled_growth(logs, job$steps, tolerance = max(rare$error, 1e-9))
  }
  warn_long_spells(found)
  if (is.na(found$mean)) {
    warn_ipm(
      c(
        "The other species grow without bound, so there is no growth rate among them.",
        i = "Check that crowding limits each of them."
      ),
      class = "unbounded_residents"
    )
    return(list(log_lambda = NA_real_, se = NA_real_))
  }
  list(log_lambda = found$mean, se = found$se %||% 0)
}

# Ever longer runs, until the mean of the last half is that of the quarter before. Chaos never gets there.
settled_growth <- function(logs, most, tolerance) {
  steps <- min(1024L, most)
  repeat {
    series <- logs(steps)
    later <- series[-seq_len(steps %/% 2L)]
    mean <- birkhoff_mean(later)
    change <- abs(mean - birkhoff_mean(series[seq(steps %/% 4L, steps %/% 2L)]))
    if (!is.finite(mean) || change <= tolerance) {
      return(list(mean = mean))
    }
    if (steps == most) {
      error <- series_error(later)
      return(c(list(mean = mean(later)), replace(error, "se", max(error$se, change))))
    }
    steps <- min(4L * steps, most)
  }
}

invasion_growth_metric <- function(ipm) {
  found <- invasion_growth(ipm)
  found$se <- NULL
  found
}
