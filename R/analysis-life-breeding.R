# The chance of breeding that a life cycle names.

# Gives the chain that chance in the columns of each sub-kernel that defines it, and its cycle whether it
# `includes_survival`.
with_breeding_rate <- function(chain) {
  warn_rough_law(chain$cycle)
  if (is.null(chain$cycle$breeding)) {
    return(chain)
  }
  proto <- chain$ipm$proto_ipm
  kind <- model_kind(proto)
  spec <- with_breeding(model_spec(proto, kind), chain$cycle)
  chain$breeding <- with_reopened(list(kind = kind), proto, spec, function(run) {
    compile_run(run)
    build_kernels(run)
    session_breeding(run$session)
  })
  if (all(lengths(chain$breeding) == 0L)) {
    abort_ipm(
      "{.arg breeding} must depend on the present size alone, and be defined in one kernel.",
      class = "bad_life_cycle"
    )
  }
  chain$cycle$includes_survival <- breeding_includes_survival(proto, spec)
  chain
}

breeding_includes_survival <- function(proto, spec) {
  with_inspection(proto, session_breeding_includes_survival, spec)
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
