# How an individual breeds in one step, from the life cycle and the kernels.

# The life cycle's chance of breeding, for all parameter sets: its values in the columns of each sub-kernel that defines
# it (`by_kernel`), and whether it `includes_survival`.
breeding_rate <- function(chain) {
  warn_rough_law(chain$cycle)
  if (is.null(chain$cycle$breeding)) {
    return(list(includes_survival = FALSE))
  }
  proto <- chain$ipm$proto_ipm
  kind <- model_kind(proto)
  spec <- with_breeding(model_spec(proto, kind), chain$cycle)
  by_kernel <- with_reopened(list(kind = kind), proto, spec, function(run) {
    compile_run(run)
    build_kernels(run)
    session_breeding(run$session)
  })
  if (all(lengths(by_kernel) == 0L)) {
    abort_ipm(
      "{.arg breeding} must depend on the present size alone, and be defined in one kernel.",
      class = "bad_life_cycle"
    )
  }
  list(by_kernel = by_kernel, includes_survival = with_inspection(proto, session_breeding_includes_survival, spec))
}

# That chance in each cell of one chain, or NA where no kernel defines it.
named_breeding <- function(chain, by_kernel) {
  layout <- chain$layout
  unlist(lapply(layout$links[chain$levels], function(links) {
    chances <- rep(NA_real_, sum(layout$states$cells))
    for (link in which(lengths(by_kernel[links$kernel]) > 0L)) {
      own <- by_kernel[[links$kernel[link]]]
      chances[layout$states$offset[links$from[link]] + seq_along(own)] <- own
    }
    chances
  }))
}

# What happens in one step, from each cell: the `mean` and the mean `square` of the number of offspring, their mean
# among those that survive (`of_survivors`), the `chance` of breeding, and the share of survivors that have not
# (`barren`). `rate` is what `breeding_rate()` gives.
breeding_law <- function(chain, rate) {
  check_survival(chain)
  survival <- chain$survival
  mean <- step_backward(chain, "reproduction")
  named <- ifelse(mean > 0, named_breeding(chain, rate$by_kernel), 0)
  law <- chain$cycle$law
  is_chance <- named >= 0 & named <= 1 + 1e-9 & (named > 0 | mean < 1e-100)
  require_cells(chain, is_chance | is.na(named), "The chance of breeding is not a chance")
  per_survivor <- function(chance) ifelse(survival > 0, pmin(chance / survival, 1), 0)
  if (law == "bernoulli") {
    require_cells(chain, mean <= 1.001, "The law allows one offspring, but the mean number is greater")
    chance <- ifelse(is.na(named), pmin(mean, 1), named)
    barren <- 1 - per_survivor(chance)
    return(list(mean = mean, square = mean, of_survivors = per_survivor(mean), chance = chance, barren = barren))
  }
  is_fatal <- law == "fatal" & !is.na(named)
  has_room <- survival + named <= pmax(survival, 1) + 0.01
  require_cells(chain, !is_fatal | has_room, "Breeding is fatal, but parents survive")
  chance <- ifelse(is.na(named), -expm1(-mean), pmin(named, 1))
  breeds_alive <- rate$includes_survival & !is.na(named)
  among_survivors <- ifelse(breeds_alive, per_survivor(chance), chance)
  list(
    mean = mean, square = mean + mean * ifelse(is_fatal & named > 0, mean / named, mean),
    of_survivors = mean * !is_fatal, chance = chance, barren = ifelse(is_fatal, 1, 1 - among_survivors)
  )
}

require_cells <- function(chain, is_right, problem) {
  is_wrong <- faults_reached(chain, !is.na(is_right) & !is_right)
  if (any(is_wrong)) {
    abort_ipm(
      c(
        "{problem}, in {describe_cells(chain, is_wrong)}.",
        i = "Check {.arg law} and {.arg breeding} in {.fn define_life_cycle}."
      ),
      class = "bad_life_cycle"
    )
  }
}

# Each kernel of reproduction that has the chance of breeding also computes that.
with_breeding <- function(spec, cycle) {
  breeding <- str2lang(cycle$breeding)
  reads <- model_reads(spec = replace(spec, "kernels", list(lapply(spec$kernels, replace, "formula", list(breeding)))))
  is_foreign <- reads$term == ".formula" & !reads$kind %in% c("rate", "data", "function")
  lacking <- engine_layout(spec)$kernels$definition[reads$kernel[is_foreign]]
  for (k in setdiff(which(vapply(spec$kernels, `[[`, "", "name") %in% cycle$reproduction), lacking)) {
    spec$kernels[[k]]$breeding <- breeding
  }
  spec
}
