#' What an interval means, and which to report
#'
#' [confint()][confint.ipmr_ipm] gives an interval for a result of the model that you built. So first choose the model,
#' since that decides which population and which years the interval is about. The choice of method matters less.
#'
#' @section Which model:
#' Each question has its own arguments of [as_proto_ipm()][as_proto_ipm.ipmrs_vital_rates].
#'
#' * **How fast did this population grow?** Fit no random effects. The interval allows for having sampled only some
#'   individuals.
#' * **And in 2003, or in this plot?** Give `covariates = list(year = 2003)`. The interval rests mostly on that group's
#'   own data.
#' * **In a typical year?** Give `random = list(year = "typical")`. The interval also allows for having sampled only
#'   some years.
#' * **In the long run?** Give `random = list(year = "new")`. The interval also includes the error in the variance
#'   between years, and that of the run.
#' * **If the observed years recur?** Give `stochastic = TRUE`. The interval includes the errors of those years' data
#'   and of the run. The bootstrap also allows for their being a sample.
#'
#' The typical year has every effect at zero. That is the median year of each rate, and its growth rate is neither the
#' mean nor the stochastic one. None of these intervals is for the growth of a single future year: for that, and for
#' risk, [simulate()][simulate.proto_ipm] new years with [parameter_draws()] as `values`.
#'
#' A rate that is fitted without a random effect is taken to be the same in every year. If it is not, the delta method
#' and the draws are too narrow. The bootstrap of whole years does not rest on that.
#'
#' @section Which method:
#' * `"delta"` is a symmetric confidence interval, from the slope of the metric at the estimates. Use it to explore, and
#'   report it where it agrees with the draws.
#' * `"draws"` follows a metric that is curved or bounded. With Bayesian fits it is a credible interval, and is the one
#'   to report. Different fits are taken as independent, by this method and by the first.
#' * `"bootstrap"` needs no normal approximation, and keeps the correlations between fits that share individuals or
#'   years. Report it for a single population, or with some fifteen groups or more. It is slow, and cannot refit a
#'   Bayesian model.
#'
#' No method allows for having chosen the wrong formulas or the wrong life cycle, or for the error of the mesh, which
#' [check_ipm()] estimates. Whatever else is left out is named in the attribute `fixed`.
#'
#' @section Few groups:
#' The effects of observed groups have their joint covariance with the coefficients, by the mixed model equations
#' (Henderson 1975). That takes the variance between groups as known, which with few groups it is not. So the limits use
#' Student's t, with the degrees of freedom of Satterthwaite (1946), and undo the downward bias of maximum likelihood.
#' For the mean of balanced groups, this is the t interval of their means. Draws and resamples are cut at percentiles
#' that are moved outward by as much (Hesterberg 2015). `vignette("uncertainty")` has the coverage of simulated studies.
#'
#' Where a variance is estimated as zero, the groups' effects have no error, and are named as held fixed.
#'
#' @section The run:
#' A stochastic metric comes from one finite run, which every draw shares. Its error, `run_se`, is added to each side of
#' the interval as the root of a sum of squares. For the growth rate it comes from the steps or the replicates, allowing
#' for spells of good and bad years. It includes the transient: for a built model, the change when the same years begin
#' from where they ended. Any other metric is measured in 20 other runs. More `iterations` make this error smaller.
#'
#' @references
#' Henderson, C. R. (1975) Best linear unbiased estimation and prediction under a selection model. *Biometrics* 31,
#' 423-447.
#'
#' Hesterberg, T. C. (2015) What teachers should know about the bootstrap: resampling in the undergraduate statistics
#' curriculum. *The American Statistician* 69, 371-386.
#'
#' Satterthwaite, F. E. (1946) An approximate distribution of estimates of variance components. *Biometrics Bulletin* 2,
#' 110-114.
#' @name intervals
NULL
