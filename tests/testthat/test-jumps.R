# The parameters whose sensitivity is NA, each of which the warning must name.
jumping <- function(ipm, ...) {
  told <- character()
  found <- withCallingHandlers(parameter_sensitivity(ipm, ...), ipmrs_warning = function(warning) {
    told <<- c(told, warning$parameters)
    invokeRestart("muffleWarning")
  })
  expect_setequal(found$parameter[is.na(found$sensitivity)], told)
  told
}

fished <- function(...) {
  data <- list(legal = 2, taken = 0.5)
  analysis_plant(s = plogis(s0 + s1 * z_1) * (1 - taken * (z_1 > legal)), data = data, ...)
}

burnt <- function(drawn, ..., harm = fire, functions = list()) {
  survival <- substitute(plogis(s0 + s1 * z_1 - harm))
  type <- c("simple", "di", "stoch", "param")
  model <- do.call(analysis_plant, list(s = survival, type = type, domain = c(-3, 6, 12)))
  model <- do.call(define_env_state, list(model, fire = substitute(drawn), data_list = list(...)))
  withr::with_seed(1, make_ipm(model, iterations = 200, usr_funs = functions))
}

test_that("a threshold of size has no sensitivity, under any metric", {
  ipm <- make_ipm(fished())
  expect_warning(parameter_sensitivity(ipm), "`legal`", class = "ipmrs_jumping_parameter")
  for (metric in list("lambda", "life_table", function(ipm) lambda(ipm))) expect_equal(jumping(ipm, metric), "legal")
  expect_equal(jumping(ipm, time = 5), "legal")
  crowded <- fished(b = 9 * exp(b0 + b1 * z_1 - sum(n_z_t) / 100), type = c("simple", "dd", "det"))
  expect_equal(jumping(find_equilibrium(crowded)), "legal")
  both <- analysis_plant(b = exp(0.3 * (z_1 - at)) * (z_1 > at), data = list(at = 1.4))
  expect_equal(jumping(make_ipm(both)), "at")
})

test_that("a cap, and a threshold outside the domain, keep their derivatives", {
  for (b in alist(exp(ifelse(z_1 > at, at, z_1) / 3), 0.8 * (z_1 < 10 * at))) {
    ipm <- make_ipm(rlang::inject(analysis_plant(b = !!b, data = list(at = 1.4))))
    expect_false(anyNA(expect_no_warning(parameter_sensitivity(ipm))$sensitivity))
  }
})

test_that("nor has the chance of a discrete draw, however it is drawn", {
  expect_equal(jumping(burnt(rbinom(1, 1, p) * size, p = 0.2, size = 2)), "p")
  expect_equal(jumping(burnt(rbinom(1, 1, p), p = 1e-4)), "p")
  expect_equal(jumping(burnt(rpois(1, p), p = 0.7), time = 1), "p")
  sampled <- burnt(sample(0:1, 1, prob = c(1 - p, p)), p = 0.2)
  expect_equal(jumping(sampled, function(ipm) lambda(ipm, log = TRUE), "p"), "p")
  expect_equal(jumping(burnt(sample(c("wet", "dry"), 1, prob = c(1, p)), p = 2, harm = (fire == "dry")), time = 3), "p")
  hidden <- list(weather = function(p, mu) rnorm(1, mu) + (runif(1) < plogis(p)))
  expect_equal(jumping(burnt(weather(p, mu), p = -2, mu = 0, functions = hidden)), "p")
  expect_equal(jumping(burnt(rnorm(1), p = 0.3, harm = fire + rbinom(1, 1, p)), parameters = c("p", "s0")), "p")
})

test_that("nor has whatever decides if a drawn value passes a threshold", {
  expect_setequal(jumping(burnt(rnorm(1, mu), mu = 0, hot = 1, by = 2, harm = by * (fire > hot))), c("mu", "hot"))
  stepped <- list(stepped = function(x) x + (x > 1))
  expect_equal(jumping(burnt(stepped(rnorm(1, mu)), mu = 0, functions = stepped)), "mu")
})

test_that("a threshold of size may follow the environment, or act in some years only", {
  expect_setequal(jumping(burnt(at + t * by, at = 1, by = 0.01, harm = (z_1 > fire))), c("at", "by"))
  expect_equal(jumping(burnt(as.numeric(t > 5), at = 1, harm = fire * (z_1 > at))), "at")
})

test_that("draws that move smoothly keep their derivatives", {
  expect_length(jumping(burnt(rlnorm(1, mu, sd), mu = 0, sd = 0.5, unused = 1)), 0L)
  expect_length(jumping(burnt(pmin(pmax(rnorm(1, mu), 0), cap), mu = 0, cap = 5)), 0L)
  expect_length(jumping(burnt(rnorm(1, mu), mu = 0, hot = 1, harm = ifelse(fire > hot, fire - hot, 0))), 0L)
})

test_that("a threshold that the population moves is told of", {
  shaded <- analysis_plant(s = plogis(s0 + (z_1 > sum(n_z_t) / 20)), type = c("simple", "dd", "det"))
  expect_warning(parameter_sensitivity(make_ipm(shaded), time = 5), class = "ipmrs_moving_threshold")
})

test_that("the delta method takes a jumping parameter's slope across its uncertainty, and warns", {
  model <- fished(domain = c(-3, 6, 200))
  expect_warning(found <- suppressMessages(confint(model, se = c(legal = 0.3))), class = "ipmrs_flat_parameter")
  rates <- vapply(stats::qnorm(stats::ppoints(99), 2, 0.3), function(legal) {
    analysis_lambda(with_parameters(model, c(legal = legal)))
  }, 0)
  expect_equal(unname(attr(found, "se")) / stats::sd(rates), 1, tolerance = 0.1)
  fires <- burnt(rbinom(1, 1, p), p = 0.05)
  expect_warning(found <- suppressMessages(confint(fires, se = c(p = 0.05))), class = "ipmrs_flat_parameter")
  expect_gt(attr(found, "se"), 0.002)
})
