# Plans the stages of a life cycle, and the ways between them.

sized_stages <- function(cycle) {
  cycle[["sized"]] %||% "continuous"
}

sized_rows <- function(plan) {
  plan$roles$from %in% plan$sized
}

# A stage has a size if most of its members were measured. One whose chances the user gives beside `continuous` was
# always discrete, and stays so.
find_sized_stages <- function(census, roles, sized, described) {
  stages <- c(roles$from, roles$to)
  if (!is.null(sized)) {
    check_known_names(vapply(sized, check_string, "", "sized"), setdiff(stages, c("dead", NA)), "stage")
    return(union(intersect("continuous", stages), sized))
  }
  is_measured <- function(sizes) mean(!is.na(sizes)) > 0.5 && length(unique(sizes)) > 2L
  found <- setdiff(names(Filter(is_measured, split(c(census$size, census$sizeNext), stages))), c("continuous", "dead"))
  if (!"continuous" %in% roles$from && length(found) > 0L) {
    return(union(found, intersect("continuous", stages)))
  }
  ignored <- intersect(found, described)
  if (length(ignored) > 0L) {
    warn_ipm(
      c(
        "The stage{?s} {.val {ignored}} ha{?s/ve} sizes, which the model ignores.",
        i = "Name the stages that keep theirs in {.arg sized}, or give {.code sized = character()}."
      ),
      class = "ignored_sizes"
    )
  }
  c("continuous", setdiff(found, ignored))
}

# For each stage that sexual offspring reach, the steps after `fecundity`.
plan_offspring <- function(plan, cycle, offspring_to, offspring_size) {
  recruits <- plan$roles$offspring == "sexual"
  if (is.null(offspring_to)) {
    only_kills <- all(cycle$fatal, length(cycle$fecundity) == 1L, !recruits, is.null(offspring_size))
    return(if (length(cycle$fecundity) > 0L && !only_kills) add_shares(plan, "offspring", recruits))
  }
  if (length(cycle$fecundity) == 0L || !is.null(plan$rates[[utils::tail(cycle$fecundity, 1L)]]$before)) {
    abort_ipm(
      c(
        "{.arg offspring_to} must continue a {.arg fecundity} that has steps, none of them {.val observed}.",
        i = "Put {.val observed} last in the chain of the stage where the recruits were counted."
      ),
      class = "bad_life_cycle"
    )
  }
  Map(check_routes(offspring_to, "`offspring_to`"), names(offspring_to), f = function(chain, to) {
    arrivals <- recruits & plan$roles$to %in% to
    add_chain(plan, as_chain(chain), route_name("offspring", to), parent_rows(plan, cycle), arrivals, cycle$fecundity)
  })
}

parent_rows <- function(plan, cycle) {
  sized_rows(plan) & (cycle$timing == "pre" | optional_column(plan$census, "surv", 1) %in% 1)
}

check_routes <- function(routes, what) {
  if (is.numeric(routes)) {
    routes <- as.list(routes)
  }
  check_distinct_names(check_named(if (is.object(routes)) NA else routes, what), what)
  if ("dead" %in% names(routes)) {
    abort_ipm("Leave {.val dead} out of {what}: those that reach no stage die.", class = "bad_life_cycle")
  }
  routes
}

# A stage's name as a part of a name in the model.
stage_label <- function(stage) {
  gsub("[^\\p{L}\\p{N}_]+", "_", stage, perl = TRUE)
}

route_name <- function(from, to) {
  make.names(paste0(stage_label(from), "_to_", stage_label(to)))
}

# For each stage, the steps to each stage that it leads to. Those with sizes come first.
plan_stages <- function(plan, stages, reached) {
  stages <- Map(check_routes, check_routes(stages %||% list(), "`stages`"), "Each element of `stages`")
  discrete <- c(reached, names(stages), unlist(lapply(stages, names)), unique(plan$roles$from))
  discrete <- setdiff(c(discrete, unique(plan$roles$to[!is.na(plan$roles$from)])), c(plan$sized, "dead", NA))
  labels <- stage_label(setdiff(c(plan$sized, discrete), "continuous"))
  check_distinct_names(stats::setNames(nm = c("z", labels)), "The list of stages and the size `z`")
  routes <- lapply(stats::setNames(nm = discrete), function(from) {
    if (is.null(stages[[from]])) count_stage(plan, from) else add_routes(plan, stages[[from]], from)
  })
  c(lapply(stats::setNames(nm = plan$sized), function(from) plan_departures(plan, stages[[from]], from)), routes)
}

add_routes <- function(plan, routes, from, rows = plan$roles$from %in% from) {
  steps <- Map(routes, names(routes), f = function(chain, to) {
    add_chain(plan, as_chain(chain), route_name(from, to), rows)
  })
  plan$exits[[from]] <- steps
  steps
}

# The survivors that take no route go to the stage's home: itself, or if none ever stay, where most of them go.
plan_departures <- function(plan, routes, from) {
  if (from %in% names(routes)) {
    abort_ipm("Leave {.val {from}} out of its own routes: the survivors that stay grow.", class = "bad_life_cycle")
  }
  survivors <- plan$roles$from %in% from & !plan$roles$to %in% c("dead", NA)
  counted <- plan$roles$to[survivors & !plan$roles$to %in% names(routes)]
  arrivals <- table(counted[counted %in% plan$sized])
  home <- if (!from %in% counted && length(arrivals) > 0L) names(which.max(arrivals))
  plan$homes[[from]] <- home %||% from
  shares <- lapply(stats::setNames(nm = setdiff(counted, plan$homes[[from]])), function(to) {
    add_share(plan, route_name(from, to), plan$roles$to %in% to, survivors)
  })
  c(add_routes(plan, routes, from, survivors), shares)
}

count_stage <- function(plan, stage) {
  rows <- plan$roles$from %in% stage & (!is.na(plan$roles$to) | !is.na(plan$roles$survived))
  if (!any(rows)) {
    abort_ipm(
      c(
        "Neither the census nor {.arg stages} says what becomes of the stage {.val {stage}}.",
        i = "Give its chances in {.arg stages}."
      ),
      class = "bad_life_cycle"
    )
  }
  is_alive <- !plan$roles$to %in% "dead"
  survival <- add_share(plan, make.names(paste0(stage_label(stage), "_survival")), is_alive, rows)
  lapply(add_shares(plan, stage, rows & is_alive), function(steps) c(survival, steps))
}

# Splits `rows` by where they went. The last share is what the others leave, so they always sum to one.
add_shares <- function(plan, from, rows) {
  rows <- rows & !is.na(plan$roles$to)
  stages <- sort(unique(plan$roles$to[rows]))
  if (length(stages) <= 1L) {
    return(stats::setNames(list(character()), c(stages, plan$sized)[1L])[!identical(stages, "dead")])
  }
  names <- route_name(from, stages)
  last <- length(stages)
  for (k in seq_len(last - 1L)) {
    add_share(plan, names[k], plan$roles$to %in% stages[k], rows)
  }
  add_rate(plan, names[last], list(kind = "expression", expression = remainder(lapply(names[-last], as.name))))
  stats::setNames(as.list(names), stages)[stages != "dead"]
}

# For each origin of individuals that gain a size, the name of its distribution.
plan_entry_sizes <- function(plan, cycle, given) {
  is_list <- is.list(given) && !is.object(given)
  given <- if (is_list) check_named(given, "`offspring_size`") else list(sexual = given)[!is.null(given)]
  leads_to_size <- function(routes) any(plan$sized %in% names(routes))
  entering <- setdiff(names(Filter(leads_to_size, cycle$stages)), plan$sized)
  origins <- c("sexual"[leads_to_size(cycle$offspring_to)], "clonal"[length(cycle$clonal) > 0L], entering)
  known <- c(origins, "sexual"[length(entering) > 0L])
  if (length(given) > 0L && length(known) == 0L) {
    abort_ipm("{.arg offspring_size} is given, but the model has no offspring with a size.", class = "unknown_name")
  }
  check_known_names(names(given), known, "origin of individuals with a size")
  vapply(origins, add_entry_size, "", plan, given)
}

add_entry_size <- function(origin, plan, given) {
  is_stage <- !origin %in% c("sexual", "clonal")
  rows <- (if (is_stage) plan$roles$from else plan$roles$offspring) %in% origin & plan$roles$to %in% plan$sized
  if (is_stage && !any(rows) && is.null(given[[origin]])) {
    return(add_entry_size("sexual", plan, given))
  }
  name <- switch(origin, sexual = "recruit_size", clonal = "clone_size", paste0("size_from_", stage_label(origin)))
  if (identical(plan$rates[[name]]$is_size, TRUE)) {
    return(name)
  }
  default <- if (length(unique(plan$roles$to[rows])) > 1L) "sizeNext ~ stageNext" else "sizeNext ~ 1"
  add_size(plan, name, given[[origin]] %||% stats::as.formula(default, baseenv()), rows)
}
