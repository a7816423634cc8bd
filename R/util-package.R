#' @section Where to start:
#' `vignette("ipmrs")` explains what an integral projection model is, and builds one from a census.
#' `vignette("worked-study")` follows a whole study, and `vignette("model-language")` shows how to write a model by
#' hand.
#'
#' | To | See |
#' |---|---|
#' | Make a model from a census | [read_census()], [fit_vital_rates()], [check_fit()] |
#' | Write a model, or fit one to counts | [init_ipm()], [define_kernel()], [fit_ipm()] |
#' | Build and check it | [make_ipm()], [check_ipm()] |
#' | Find the growth rate, with an interval | [lambda()], [confint()][confint.ipmr_ipm] |
#' | See what matters for growth | [vital_rate_sensitivity()], [parameter_sensitivity()], [ltre()] |
#' | Describe individual lives | [life_expectancy()], [net_reproductive_rate()], [life_table()] |
#' | Project into the future | [simulate()][simulate.proto_ipm], [extinction_risk()], [find_equilibrium()] |
#' | Write it up | [tidy()], [make_ipm_report()] |
#'
#' @section Options:
#' * `ipmrs.threads`: how many threads the engine may use. By default, those that [parallelly::availableCores()]
#'   grants, so it keeps to Slurm, a control group and the option `mc.cores`. A forked process, as of
#'   [parallel::mclapply()], takes one. Results do not depend on it.
#' * `ipmrs.compile`: `FALSE` leaves every expression to R, on the whole grid. That is slow, and gives the same answer.
#' * `ipmrs.instruction_set`: `"portable"`, or one of `"avx2"`, `"avx512"` and `"neon"` that the machine has. By default
#'   the fastest. Results on different sets are equal to rounding.
#'
#' @section Limits:
#' Each is far above real use. Past one, the error has the class `ipmrs_too_large`, and comes before the work begins.
#'
#' | What | Limit |
#' |---|---|
#' | Cells of a state, over all its traits | 10,000,000 |
#' | Sub-kernels, counting each kernel once for each parameter set, age and route between patches | 100,000 |
#' | Depth of an expression, counting each call and each vital rate on the way; a sum of `n` terms is `n` deep | 2,000 |
#' | Depth of brackets in one expression, which R's parser sets | 50 |
#' | Depth of lists in a `data_list` | 100 |
#' | `nodes` under the rule `"b2b"` | 200 |
#' | A census file, or a workbook once it is unpacked | 1,000 MB |
#' | A file of PADRINO | 100 MB |
#' | Cells in a row of a text file | 20,000 |
#' | Individuals in one regression, counting each row of a census `number` times | 100,000,000 |
#' | `n` in [confint()][confint.ipmr_ipm] | 10,000,000 |
#' | `n` in [parameter_draws()], rows of `values`, and the length of a vector of steps, sets or sizes | 100,000,000 |
#' | `iterations` in [check_ipm()], [refine_mesh()], [invasion_fitness()] and [find_ess()] | 10,000,000 |
#' | Pairs of resident and mutant, and `points` in [find_ess()] | 10,000,000 |
#' | Numbers that a simulation keeps: the size and each record, of each replicate at each step | 1,000,000,000 |
#' | Entries of one full matrix: a surface, a whole or mean kernel, a vital rate, a plot or a table | 25,000 squared |
#' | Effects and interactions in [ltre()] | 5,000 |
#' | `max_age` in [life_table()] | 1,000,000 |
#' | `iterations` in [transient_indices()], and `nodes` | 10,000 |
#' | `n_row` and `n_col` of a plot | 1,000 |
#'
#' A model from PADRINO is someone else's text, so it is held to less, and is listed in `problems` if it has more:
#' 1,000,000 cells in a state and values in a constant, 10,000 parameter sets, and formulas of 100,000 characters and
#' depth 100.
#'
#' Two kernels with ages reach the limit on sub-kernels at 50,000 ages.
#'
#' Memory may run out sooner. A mesh, a number of iterations or a file that needs more than is free gives the same
#' error. What is free is the least of what the machine has available, what `ulimit -v` and `ulimit -d` leave, and what
#' is left in the control group of the process and in each group above it, which is how Slurm and containers limit a
#' job. Other processes in such a group count against it, and cached files do not. Only Linux says what is free, so
#' elsewhere the system must refuse the memory first.
#'
#' An expression that is more than 300 deep is left to R, which is slower. A function that calls itself may go as deep
#' as R's stack allows. A report writes a model's expressions in R, so it too may stop with R's own error about its
#' stack, from a depth of about 100. Splitting the vital rate cures that.
#'
#' @section Stopping a call:
#' Ctrl-C and [setTimeLimit()] end the whole call. A time limit is raised as R's own error, and is never recorded as a
#' failed row or resample. Chunks that are already on a worker run to their end.
#'
#' @section Conditions:
#' Errors have the class `ipmrs_error`, warnings `ipmrs_warning` and messages `ipmrs_message`, each with a more specific
#' class in front, such as `ipmrs_unknown_name`. Where they concern part of a model, they have the fields `kernel` and
#' `term`.
#'
#' @useDynLib ipmrs, .registration = TRUE
#' @keywords internal
"_PACKAGE"
