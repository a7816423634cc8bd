#' Sensitivity and elasticity to the entries of the kernels
#'
#' These show which transitions between sizes matter most for the population growth rate. A sensitivity is the change in
#' the growth rate for each unit that is added to one entry of a kernel. An elasticity is the proportional change in the
#' growth rate for a proportional change in the entry.
#'
#' @section Method:
#' Let \eqn{k_{ij}}{k[i, j]} be the entry of a sub-kernel for the transition from cell \eqn{j} to cell \eqn{i}. With the
#' stable structure \eqn{w} and the reproductive value \eqn{v}, its sensitivity and its elasticity are
#' \deqn{s_{ij} = \frac{\partial \lambda}{\partial k_{ij}} = \frac{v_i w_j}{v' w}, \qquad e_{ij} =
#' \frac{k_{ij}}{\lambda} s_{ij}.}{s[i, j] = v[i] w[j] / sum(v w), and e[i, j] = s[i, j] k[i, j] / lambda.}
#' The elasticities of all the sub-kernels sum to one, so they can be read as shares of the growth rate.
#'
#' @section Assumptions:
#' The model must be density-independent. The results describe long-run growth, and a small change in one entry while
#' all the others stay fixed. A transition that never happens can still have a large sensitivity, but its elasticity is
#' zero.
#'
#' @section Varying environments:
#' For a stochastic model, sensitivities are those of the log of the stochastic growth rate, and elasticities are those
#' of the rate itself. With \eqn{K_t} the kernel of step \eqn{t}, the effect of small changes \eqn{dK_t} is the mean
#' over steps
#' \deqn{d \log \lambda_s = E\left[\frac{v_{t + 1}' \, dK_t \, w_t}{v_{t + 1}' K_t w_t}\right].}{d log(lambda_s) =
#' E[(v[t + 1]' dK[t] w[t]) / (v[t + 1]' K[t] w[t])].}
#' The mean is over the steps that the model was run for, so build it with thousands of `iterations`. Standard errors
#' come from the means of consecutive batches of steps. A parameter-resampled model is run again for as many steps, with
#' new draws that follow [set.seed()]. Only [kernel_sensitivity()] and [kernel_elasticity()] can reuse the kernels that
#' such a model kept.
#'
#' With a `cycle`, results are exact, and are for the growth over one whole cycle. The elasticities of each phase then
#' sum to one.
#'
#' @param ipm The result of [make_ipm()].
#' @param scale `"entry"` for the entries of the matrices. `"density"` divides sensitivities by the width of the cell
#'   of origin, and elasticities by the widths at both ends, which gives surfaces that do not depend on the mesh.
#' @param to For a varying environment, what is changed in proportion: the entry in every year (`"total"`), its `"mean"`
#'   over the years, or its departures from that mean (`"variance"`; strictly, its standard deviation). The last two add
#'   up to the first.
#' @param cycle The labels of parameter sets that follow one another for ever, such as seasons.
#' @param burn_in For a stochastic model, the share of the steps to leave out at each end.
#' @returns A named list with a matrix for each sub-kernel. A sub-kernel that several parameter sets of a deterministic
#'   model share has one for each set. For elasticities, `summary()` gives the sum for each kernel as it was defined,
#'   with its standard error in a stochastic model. `as.data.frame()` gives a row for each entry.
#' @references
#' Easterling, M. R., Ellner, S. P. and Dixon, P. M. (2000) Size-specific sensitivity: applying a new structured
#' population model. *Ecology* 81, 694-708.
#'
#' Rees, M. and Ellner, S. P. (2009) Integral projection models for populations in temporally varying environments.
#' *Ecological Monographs* 79, 575-594.
#'
#' Tuljapurkar, S., Horvitz, C. C. and Pascarella, J. B. (2003) The many growth rates and elasticities of populations in
#' random environments. *The American Naturalist* 162, 489-502.
#'
#' de Kroon, H., Plaisier, A., van Groenendael, J. and Caswell, H. (1986) Elasticity: the relative contribution of
#' demographic parameters to population growth rate. *Ecology* 67, 1427-1431.
#' @seealso [plot.ipmrs_surfaces()], [parameter_sensitivity()], [vital_rate_sensitivity()]
#' @examples
#' elasticity <- kernel_elasticity(make_ipm(example_proto_ipm()))
#' summary(elasticity)
#' plot(elasticity)
#' @export
kernel_sensitivity <- function(ipm, scale = "entry", cycle = NULL, burn_in = 0.1) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  check_choice(scale, c("entry", "density"), "scale")
  check_largest_surface(ipm)
  path <- growth_path(ipm, "kernel_sensitivity", cycle, burn_in)
  found <- path_surfaces(path, "sensitivity")
  matrices <- Map(found$sensitivity, path$rates[match(found$parts$set, path$labels)], f = function(surface, rate) {
    check_interrupt()
    surface * rate
  })
  new_surfaces(matrices, found$parts, path$layout, "sensitivity", scale)
}

#' @rdname kernel_sensitivity
#' @export
kernel_elasticity <- function(ipm, scale = "entry", to = "total", cycle = NULL, burn_in = 0.1) {
  if (has_species(ipm)) {
    return(by_species(ipm))
  }
  check_choice(scale, c("entry", "density"), "scale")
  check_choice(to, c("total", "mean", "variance"), "to")
  check_largest_surface(ipm)
  path <- growth_path(ipm, "kernel_elasticity", cycle, burn_in)
  if (to != "total" && !path$is_stochastic && is.null(cycle)) {
    abort_wrong_model("kernel_elasticity", "the mean or the variance of a constant kernel", "Leave out {.arg to}.")
  }
  found <- path_surfaces(path, c("elasticity", if (to != "total") c("sensitivity", "kernel")))
  means <- if (to != "total") mean_entries(found)
  shares <- list(total = c(1, 0), mean = c(0, 1), variance = c(1, -1))[[to]]
  matrices <- found$elasticity
  if (to != "total") {
    combine <- function(total, sensitivity, mean) shares[1L] * total + shares[2L] * sensitivity * mean
    matrices <- Map(combine, matrices, found$sensitivity, means)
  }
  totals <- surface_totals(matrices, found$parts, "elasticity")
  if (path$is_stochastic) {
    totals$se <- vapply(totals$kernel, elasticity_error, 0, path, means, found$parts, shares, USE.NAMES = FALSE)
  }
  totals <- set_totals(totals, ipm)
  new_surfaces(matrices, found$parts, path$layout, "elasticity", scale, totals = totals)
}

# The `wanted` sums of `surfaces()` in path.rs, each a list of matrices, and the `parts` that say what these belong to.
path_surfaces <- function(path, wanted) {
  visits <- path_visits(path)
  kernels <- path$layout$kernels
  own <- (visits$kernel - 1L) %% length(kernels$name) + 1L
  sets <- if (length(path$labels) > 1L) path$group[visits$step] else rep(1L, length(own))
  keys <- (sets - 1) * length(kernels$name) + own
  first <- match(sort(unique(keys)), keys)
  visits$slot <- match(keys, keys[first])
  parts <- surface_parts(path$ipm, path$layout, own[first], visits$from[first], visits$to[first])
  parts$set <- path$labels[sets[first]]
  parts$visits <- tabulate(visits$slot)
  is_shared <- parts$name %in% parts$name[duplicated(parts$name)]
  parts$name[is_shared] <- paste0(parts$name, "_", parts$set)[is_shared]
  c(summed_surfaces(path, visits, parts, wanted), list(parts = parts))
}

# For some sub-kernels, their `name`, that of their `definition`, and what they join.
surface_parts <- function(ipm, layout, kernels, from, to) {
  list(
    kernel = kernels, name = layout$kernels$name[kernels], from = from, to = to,
    definition = defined_names(ipm$proto_ipm, layout)[kernels], role = kernel_roles(ipm$proto_ipm, layout)[kernels]
  )
}

check_surfaces <- function(entries, wanted) {
  check_dense(entries, 4 + 2 * length(wanted), "The surfaces", "Use a coarser mesh, or {.fn vital_rate_sensitivity}.")
}

# Which surfaces there are is known only once the model is solved, and on a fine mesh that takes long.
check_largest_surface <- function(ipm) {
  if (inherits(ipm, "ipmr_ipm")) {
    kernels <- model_layout(check_format(ipm))$kernels
    check_surfaces(max(as.double(kernels$rows) * kernels$cols), "sensitivity")
  }
}

summed_surfaces <- function(path, visits, parts, wanted) {
  cells <- path$layout$states$cells
  sizes <- as.double(cells[parts$to]) * cells[parts$from]
  check_surfaces(sizes, wanted)
  found <- visit_surfaces(path$operators, visits, length(sizes), path$v, path$w, wanted)
  as_matrix <- function(own, rows, name) {
    check_interrupt()
    matrix(own[[name]], rows)
  }
  lapply(stats::setNames(nm = wanted), function(name) Map(as_matrix, found, cells[parts$to], name))
}

# The kernels that take one another's place from year to year share a mean.
mean_entries <- function(found) {
  pools <- paste(found$parts$role, found$parts$from, found$parts$to)
  unname(lapply(split(seq_along(pools), pools), pool_mean, found)[pools])
}

# The mean of the kernels at the positions `pool`, over all their visits.
pool_mean <- function(pool, found) {
  Reduce(`+`, found$kernel[pool]) / sum(found$parts$visits[pool])
}

# The standard error of one defined kernel's sum, which takes these `shares` of the total and of that to the mean.
elasticity_error <- function(definition, path, means, parts, shares) {
  count <- length(path$layout$kernels$name)
  is_own <- seq_len(count) %in% parts$kernel[parts$definition == definition]
  operators <- path$operators
  operators$links <- lapply(operators$links, function(links) {
    lapply(links, `[`, is_own[(links$kernel - 1L) %% count + 1L])
  })
  flows <- shares[1L] * path_flows(path, operators)
  if (!is.null(means)) {
    # The mean kernel is itself an estimate. Each year's part in it is valued by the mean vectors.
    typical <- path
    cells <- nrow(path$w) * season_count(path$layout)
    typical[c("v", "w")] <- lapply(path[c("v", "w")], function(own) array(rowMeans(matrix(own, cells)), dim(own)))
    draws <- path_flows(typical, operators)
    operators$kernels <- stats::setNames(means, parts$name)
    operators$links <- lapply(operators$links, function(links) {
      replace(links, "kernel", list(match((links$kernel - 1L) %% count + 1L, parts$kernel)))
    })
    fixed <- path_flows(path, operators)
    flows <- flows + shares[2L] * (fixed + if (any(draws > 0)) draws * sum(fixed) / sum(draws) else 0)
  }
  pooled(path, flows)$se
}
