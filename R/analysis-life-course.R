# A life course is the Markov chain that an individual follows: in one parameter set, or through size and environment
# together. It has `operators` with one projection, the `levels` that it passes through and their `shares` of the time,
# the `cells` that describe its states, the model's life `cycle` if that was asked for, and perhaps a `cohort`.
#
# Where years are independent, an individual's size says nothing about the year that it is about to meet. A population
# is then counted by size alone, and `operators` is the mean kernel. What lies ahead of an individual still depends on
# the present year, and takes one step by that year's own kernels, which are in `by_year`.

# A list of courses, named by parameter set.
life_courses <- function(ipm, caller, kernel_seq = NULL, needs_cycle = TRUE) {
  kind <- check_linear(ipm, caller)
  if (kind$rebuilds) {
    abort_wrong_model(
      caller, "a parameter-resampled model, which has no fixed set of kernels",
      "Write the environments as parameter sets, or follow a cohort with {.fn simulate}."
    )
  }
  layout <- model_layout(ipm)
  course <- list(ipm = ipm, layout = layout, cells = cell_columns(layout), shares = 1)
  course$operators <- ipm_operators(ipm, layout)
  course$cycle <- if (needs_cycle) life_cycle(ipm, paste0("`", caller, "()`"), layout)
  if (!is.null(kernel_seq) || (kind$is_stochastic && length(layout$levels) > 1L)) {
    return(stats::setNames(list(markov_course(course, kernel_seq, caller)), ""))
  }
  lapply(stats::setNames(seq_along(layout$levels), layout$levels), function(level) {
    course$operators$links <- layout$links[level]
    c(course, list(levels = level))
  })
}

markov_course <- function(course, kernel_seq, caller) {
  labels <- course$layout$levels
  if (identical(labels, "")) {
    abort_ipm("{.arg kernel_seq} needs a model with parameter sets.", class = "bad_sequence")
  }
  chain <- environment_chain(course$ipm, course$layout, kernel_seq)
  if (is.null(chain)) {
    abort_ipm(
      c(
        "{.fn {caller}} must know how environments follow one another, but the model was run on a fixed sequence.",
        i = "Give {.arg kernel_seq} as a transition matrix, or as {.val internal} for equal chances."
      ),
      class = "bad_sequence"
    )
  }
  environment <- stats::setNames(list(rep(labels, each = length(course$cells$z))), set_heading(course$ipm))
  course$cells <- c(environment, lapply(course$cells, rep, length(labels)))
  course$shares <- chain$shares
  course$levels <- seq_along(labels)
  if (is.null(chain$chances)) {
    course$by_year <- block_diagonal_operators(course$operators)
    course$operators <- mean_operators(course$operators, chain$shares)
  } else {
    course$operators <- compound_operators(course$operators, chain$chances)
  }
  course
}

has_independent_years <- function(course) {
  !is.null(course$by_year)
}

# From a value for each cell of the course, one for each cell in which its population is counted.
mean_over_years <- function(course, values) {
  if (has_independent_years(course)) drop(matrix(values, ncol = length(course$shares)) %*% course$shares) else values
}

# A projection for each of the `parts`, which are "survival", "reproduction" or "both".
course_parts <- function(course, parts, operators = course$operators) {
  links <- operators$links[[1L]]
  is_reproduction <- course$cycle$is_reproduction[links$kernel]
  select <- function(part) {
    if (part == "both") links else lapply(links, `[`, is_reproduction == (part == "reproduction"))
  }
  select_operators(operators, lapply(parts, select))
}

# What one part of the course makes of a population in one step.
step_forward <- function(course, part, population) {
  analyse_operators("powers", course_parts(course, part), side = "right", start = population, count = 1L)$powers[[1L]]
}

# From each cell, the total worth of what one part gives in one step. `values` are for the cells of the population.
step_backward <- function(course, part, values = 1) {
  operators <- course_parts(course, part, course$by_year %||% course$operators)
  values <- rep_len(values, sum(operators$cells))
  analyse_operators("powers", operators, side = "left", start = values, count = 1L)$powers[[1L]]
}

# The stable structure `w`, the reproductive value `v` and the `growth` rate.
stable_population <- function(course, kept = NULL) {
  analyse_operators("paths", course_parts(course, "both"), sequences = list(1L), kept = kept)
}

# An analysis that needs every life to end. `kept` is the share in each cell that is followed any further.
analyse_lives <- function(command, course, ..., kept = NULL) {
  immortal <- function(error) abort_immortal(course, kept %||% 1)
  if (!is.null(kept) && has_independent_years(course)) {
    operators <- thinned_mean_survival(course, kept)
    return(withCallingHandlers(analyse_operators(command, operators, ...), ipmrs_immortal = immortal))
  }
  operators <- course_parts(course, c("survival", if (command == "r0") "reproduction"))
  withCallingHandlers(analyse_operators(command, operators, ..., kept = kept), ipmrs_immortal = immortal)
}

# The share that is kept may differ between years, so each year's kernels are thinned before the mean is taken.
thinned_mean_survival <- function(course, kept) {
  operators <- course_parts(course, "survival")
  yearly <- course_parts(course, "survival", course$by_year)
  links <- yearly$links[[1L]]
  by_state <- split(kept, rep(seq_along(yearly$cells), yearly$cells))
  operators$kernels <- Map(list, kernel = yearly$kernels[links$kernel], kept = by_state[links$from])
  operators$links[[1L]]$kernel <- seq_along(links$kernel)
  operators
}

abort_immortal <- function(course, kept) {
  survival <- step_backward(course, "survival") * kept
  is_immortal <- survival >= min(1 - 1e-6, max(survival))
  is_reached <- faults_reached(course, is_immortal)
  places <- describe_cells(course, if (any(is_reached)) is_reached else is_immortal)
  abort_ipm(
    c(
      "Some individuals never die: survival is 1 or more in {places}.",
      i = "Let survival level off below 1, check that the mesh is fine enough for the growth density, and check that
           {.fn define_life_cycle} names every kernel that makes new individuals."
    ),
    class = "immortal"
  )
}

# From each cell, the sum of `values` over the censuses after this one, where years are independent. With the mean
# kernel's fundamental matrix `N`, that is `P' N' mean(values)` for each year's own `P`.
later_sum <- function(course, values, kept = NULL) {
  start <- mean_over_years(course, values)
  sums <- analyse_lives("lifetimes", course, side = "left", start = start, count = 1L, kept = kept)$powers[[1L]]
  step_backward(course, "survival", sums) * (kept %||% 1)
}

# `N' values`, and so on up to the power `count` of `N'`, where `N` is the fundamental matrix of the course.
lifetime_sums <- function(course, values, count, kept) {
  if (!has_independent_years(course)) {
    return(analyse_lives("lifetimes", course, side = "left", start = values, count = count, kept = kept)$powers)
  }
  add_later <- function(sums, power) sums + later_sum(course, sums, kept)
  Reduce(add_later, seq_len(count), values, accumulate = TRUE)[-1L]
}

# The `first` and the `second` moment of the rewards over the rest of a life. One step's reward has this `mean`, this
# mean `square`, and the mean `of_survivors` among those that survive the step.
lifetime_moments <- function(course, mean, square, of_survivors) {
  if (!has_independent_years(course)) {
    return(analyse_lives("moments", course, mean = mean, square = square, of_survivors = of_survivors))
  }
  later <- later_sum(course, mean)
  step <- square + 2 * of_survivors * later
  list(first = mean + later, second = step + later_sum(course, step))
}

# Whether any of a population, or its survivors, is ever in each cell in which it is counted.
reached_cells <- function(course, population) {
  operators <- course_parts(course, "survival")
  is_reached <- population > 0
  repeat {
    count <- sum(is_reached)
    # Many steps share the cost of preparing the kernels.
    later <- analyse_operators("powers", operators, side = "right", start = as.double(is_reached), count = 16L)$powers
    is_reached[which(Reduce(`+`, later) > 0)] <- TRUE
    if (sum(is_reached) == count) {
      return(is_reached)
    }
  }
}

# A fault in cells that the cohort never reaches has no bearing on its life.
faults_reached <- function(course, is_fault) {
  if (is.null(course$cohort) || !any(is_fault)) is_fault else is_fault & reached_cells(course, course$cohort)
}

describe_cells <- function(course, is_chosen) {
  states <- course$cells$state[is_chosen]
  sizes <- split(course$cells$z[is_chosen], factor(states, unique(states)))
  describe <- function(z) {
    if (anyNA(z)) "" else paste(" at size", paste(unique(signif(range(z), 4L)), collapse = " to "))
  }
  places <- paste0("`", names(sizes), "`", vapply(sizes, describe, ""))
  if (length(course$levels) == 1L && length(course$layout$levels) > 1L) {
    places <- paste(places, "of set", course$layout$levels[course$levels])
  }
  places
}

# Gives each course its chance of `survival` from each cell. One call of the engine serves all the parameter sets.
with_survival <- function(courses) {
  whole <- courses[[1L]]
  if (length(courses) > 1L) {
    whole$operators <- block_diagonal_operators(replace(whole$operators, "links", list(whole$layout$links)))
  }
  survival <- matrix(step_backward(whole, "survival"), ncol = length(courses))
  Map(function(course, set) c(course, list(survival = survival[, set])), courses, seq_along(courses))
}

# Quantities that are chances or variances rest on survival's being a chance.
check_survival <- function(course) {
  survival <- course$survival
  is_over <- faults_reached(course, survival > 1.001)
  if (any(is_over)) {
    warn_ipm(
      c(
        "Survival is as high as {signif(max(survival[is_over]), 4)}, in {describe_cells(course, is_over)}.",
        i = "Such a kernel does not describe single lives. Refine the mesh, check that {.code d_z} multiplies exactly
             the kernels that end in a continuous state, and check {.fn define_life_cycle}."
      ),
      class = "survival_above_one"
    )
  }
}

# Gives each course `from` as its `cohort`, in shares of one individual.
with_cohorts <- function(courses, from) {
  first <- courses[[1L]]
  start <- if (!is_newborn_start(from, first$layout)) read_from(from, first$ipm$proto_ipm, first$layout)
  lapply(courses, function(course) c(course, list(cohort = course_cohort(course, start))))
}

# Without a `start`, the newborns. In a Markov environment a start is spread over the long-run shares of the years.
course_cohort <- function(course, start) {
  cohort <- if (is.null(start)) {
    step_forward(course, "reproduction", stable_population(course)$w)
  } else if (has_independent_years(course)) {
    start
  } else {
    start * rep(course$shares, each = length(start))
  }
  if (sum(cohort) == 0) {
    labels <- course$layout$levels
    set <- if (length(labels) > length(course$levels)) paste(" in set", labels[course$levels]) else ""
    problem <- if (is.null(start)) "No offspring are born{set}." else "{.arg from} holds no individuals."
    abort_ipm(c(problem, i = "Give another start as {.arg from}, such as some sizes."), class = "bad_start")
  }
  cohort / sum(cohort)
}

# The life cycle's chance of breeding, for all parameter sets: its values in the columns of each sub-kernel that defines
# it (`by_kernel`), and whether it `includes_survival`.
breeding_rate <- function(course) {
  warn_rough_law(course$cycle)
  if (is.null(course$cycle$breeding)) {
    return(list(includes_survival = FALSE))
  }
  proto <- course$ipm$proto_ipm
  kind <- model_kind(proto)
  spec <- with_breeding(model_spec(proto, kind), course$cycle)
  by_kernel <- with_reopened(list(kind = kind), proto, spec, function(run) {
    compile_run(run)
    build_kernels(run)
    resume(run$session, "breeding")$chances
  })
  if (all(lengths(by_kernel) == 0L)) {
    abort_ipm(
      "{.arg breeding} must depend on the present size alone, and be defined in one kernel.",
      class = "bad_life_cycle"
    )
  }
  list(by_kernel = by_kernel, includes_survival = is_bred_by_survivors(course))
}

# That chance in each cell of one course, or NA where no kernel defines it.
named_breeding <- function(course, by_kernel) {
  layout <- course$layout
  unlist(lapply(layout$links[course$levels], function(links) {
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
breeding_law <- function(course, rate) {
  check_survival(course)
  survival <- course$survival
  mean <- step_backward(course, "reproduction")
  named <- ifelse(mean > 0, named_breeding(course, rate$by_kernel), 0)
  law <- course$cycle$law
  is_chance <- named >= 0 & named <= 1 + 1e-9 & (named > 0 | mean < 1e-100)
  require_cells(course, is_chance | is.na(named), "The chance of breeding is not a chance")
  per_survivor <- function(chance) ifelse(survival > 0, pmin(chance / survival, 1), 0)
  if (law == "bernoulli") {
    require_cells(course, mean <= 1.001, "The law allows one offspring, but the mean number is greater")
    chance <- ifelse(is.na(named), pmin(mean, 1), named)
    barren <- 1 - per_survivor(chance)
    return(list(mean = mean, square = mean, of_survivors = per_survivor(mean), chance = chance, barren = barren))
  }
  is_fatal <- law == "fatal" & !is.na(named)
  has_room <- survival + named <= pmax(survival, 1) + 0.01
  require_cells(course, !is_fatal | has_room, "Breeding is fatal, but parents survive")
  chance <- ifelse(is.na(named), -expm1(-mean), pmin(named, 1))
  breeds_alive <- rate$includes_survival & !is.na(named)
  among_survivors <- ifelse(breeds_alive, per_survivor(chance), chance)
  list(
    mean = mean, square = mean + mean * ifelse(is_fatal & named > 0, mean / named, mean),
    of_survivors = mean * !is_fatal, chance = chance, barren = ifelse(is_fatal, 1, 1 - among_survivors)
  )
}

# Whether the chance of breeding is a product like `s * flowering`, of which a kernel of survival has a factor too.
is_bred_by_survivors <- function(course) {
  factors <- function(expr) {
    operands <- if (rlang::is_call(expr, "*")) 2:3 else if (rlang::is_call(expr, c("/", "("))) 2L
    if (is.null(operands)) one_line(expr)[!is.numeric(expr)] else unlist(lapply(as.list(expr)[operands], factors))
  }
  own <- factors(str2lang(course$cycle$breeding))
  formulae <- kernel_formulae(course$ipm$proto_ipm)
  survival <- unclass(formulae)[!names(formulae) %in% course$cycle$reproduction]
  length(own) > 1L && any(own %in% unlist(lapply(survival, factors)))
}

require_cells <- function(course, is_right, problem) {
  is_wrong <- faults_reached(course, !is.na(is_right) & !is_right)
  if (any(is_wrong)) {
    abort_ipm(
      c(
        "{problem}, in {describe_cells(course, is_wrong)}.",
        i = "Check {.arg law} and {.arg breeding} in {.fn define_life_cycle}."
      ),
      class = "bad_life_cycle"
    )
  }
}
