#' A small model to try things on
#'
#' A perennial plant with one continuous state, `z`, on 100 cells. Its sub-kernels are `P`, for survival and growth,
#' and `F`, for reproduction. The parameters are made up.
#'
#' @returns A `proto_ipm` that is ready for [make_ipm()].
#' @examples
#' lambda(make_ipm(example_proto_ipm()))
#' @export
example_proto_ipm <- function() {
  parameters <- list(
    s_int = -0.5, s_slope = 0.7, g_int = 1, g_slope = 0.65, g_sd = 0.6,
    f_int = -1.6, f_slope = 0.4, r_mean = 0, r_sd = 0.7
  )
  survival <- quote(list(s * g, s = plogis(s_int + s_slope * z_1), g = dnorm(z_2, g_int + g_slope * z_1, g_sd)))
  reproduction <- quote(list(fec * r, fec = exp(f_int + f_slope * z_1), r = dnorm(z_2, r_mean, r_sd)))
  add_kernel <- function(proto, name, terms) {
    terms <- as.list(terms)[-1L]
    define_kernel(proto, name, !!terms[[1L]], "CC", !!!terms[-1L], data_list = parameters, states = list("z"))
  }
  init_ipm("simple", "di", "det") %>%
    add_kernel("P", survival) %>%
    add_kernel("F", reproduction) %>%
    define_impl(make_impl_args_list(c("P", "F"), rep("midpoint", 2L), rep("z", 2L), rep("z", 2L))) %>%
    define_domains(z = c(-3.5, 7, 100)) %>%
    define_pop_state(pop_vectors = list(n_z = rep(1, 100)))
}
