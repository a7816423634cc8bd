#' Delay the output of a kernel
#'
#' Those that a kernel moves arrive so many steps late, as seedlings do that take years to reach the smallest size that
#' is measured. With a delay of \eqn{d} steps in \eqn{F},
#' \deqn{n(t + 1) = P(t) n(t) + F(t - d) n(t - d).}{n(t + 1) = P(t) n(t) + F(t - d) n(t - d).}
#' They arrive at the rates of the step that they left in, and nobody dies or changes on the way, so the kernel should
#' hold their survival over the whole wait. Nobody is under way at the start.
#'
#' Those under way are in states of their own, which follow the model's: `z_wait_1` arrives in `z` with the next step,
#' and `z_wait_2` a step later. The sub-kernel `wait_z` carries them along. You see these in `pop_state`, in the
#' eigenvectors, which sum to one with them, and in tables by size, where the column `wait` has the steps that are left.
#' They are **not counted** in the population's size or its growth in a step, in counts, or by kernels that read the
#' population. So a simulation can fall below the threshold of [extinction_risk()] while some are still under way,
#' which warns. The exact risk of a model counts them as alive.
#'
#' Life histories count the wait. A newborn has age 0 at the first census after it sets out, so a delay adds to
#' generation time and life expectancy, and leaves R0 as it was. The elasticity of the wait is given as `(wait)`. A
#' delay does not move an equilibrium, but may make it unstable. The growth rate in the plot of an equilibrium is
#' that without the delay, which is above one at the same sizes.
#'
#' With seasons, a delay is in whole steps: those that leave in one season arrive at the end of the same season.
#'
#' @inheritParams define_patches
#' @param ... The delay of each kernel, in steps, named as in [define_kernel()]. A second call adds to the first, and
#'   a delay of 0 takes one away.
#' @returns A `proto_ipm`.
#' @references Kuss, P., Rees, M., Ægisdóttir, H. H., Ellner, S. P. and Stöcklin, J. (2008). Evolutionary demography of
#'   long-lived monocarpic perennials: a time-lagged integral projection model. *Journal of Ecology* 96, 821-832.
#' @seealso [lagged()] for a rate that depends on the past, `vignette("interactions")`
#' @examples
#' prompt <- make_ipm(example_proto_ipm())
#' late <- make_ipm(define_delay(example_proto_ipm(), F = 3))
#' c(lambda(prompt), lambda(late))
#' c(generation_length(prompt), generation_length(late))
#' @export
define_delay <- function(model, ...) {
  proto <- as_proto_ipm(model)
  delays <- rlang::list2(...)
  if (length(delays) == 0L || !is_fully_named(delays)) {
    abort_ipm(c("Each delay must be named by its kernel.", i = "Write it like {.code F = 3}."), class = "bad_argument")
  }
  check_known_names(names(check_distinct_names(delays, "`define_delay()`")), kernel_names(proto), "kernel")
  delays <- unlist(Map(check_count, delays, names(delays), least = 0, most = longest_delay))
  delays <- replace(attr(proto, "delays") %||% integer(), names(delays), delays)
  attr(proto, "implemented") <- NULL
  attr(proto, "delays") <- if (any(delays > 0L)) delays[delays > 0L]
  proto
}

longest_delay <- 10000L

has_delays <- function(proto) {
  !is.null(attr(proto, "delays"))
}

# The steps by which each kernel's output is late.
kernel_delays <- function(proto) {
  delays <- attr(proto, "delays")
  c(0L, unname(delays))[1L + match(kernel_names(proto), names(delays), 0L)]
}

# For each state, whether it counts towards the population's size. Those that hold individuals under way do not.
is_counted <- function(layout) {
  rep_len((layout$states[["wait"]] %||% 0L) == 0L, length(layout$states$cells))
}

# The same for each cell.
is_counted_cell <- function(layout) {
  rep(is_counted(layout), layout$states$cells)
}

# For each sub-kernel, whether it only carries individuals through a delay.
is_wait <- function(proto, layout) {
  layout$kernels$definition > length(kernel_names(proto))
}

# For each sub-kernel, the name of the kernel as it was defined.
defined_names <- function(proto, layout) {
  c(kernel_names(proto), wait_label)[layout$kernels$definition]
}

wait_label <- "(wait)"

describe_delays <- function(proto) {
  delays <- attr(proto, "delays")
  sprintf("%s: %d step%s", names(delays), delays, ifelse(delays == 1L, "", "s"))
}
