# Random models as plain data, and ways to write each differently without changing what it means.

spelling_kinds <- list(
  constant = c("di", "det"), sets = c("di", "det"), years = c("di", "stoch", "kern"),
  weather = c("di", "stoch", "param"), crowded = c("dd", "det"), bank = c("di", "det")
)

# A perennial whose survivors flower with some chance. `label` maps each first name to the present one, and `unit` is
# how many of the present units of size make one of the first.
spelling_model <- function(kind) {
  around <- function(value) value * stats::runif(1L, 0.85, 1.15)
  data <- lapply(list(s0 = 0.3, s1 = 0.4, g0 = 1, g1 = 0.55, g_sd = 0.8, f0 = -0.8, b0 = 0.9, r_sd = 0.9), around)
  has_sets <- kind %in% c("sets", "years")
  shift <- if (has_sets) quote(d_yr) else if (kind == "weather") quote(rain) else 0
  rates <- list(
    s = bquote(0.9 * plogis(s0 + .(shift) + s1 * z_1)), g = quote(dnorm(z_2, g0 + g1 * z_1, g_sd)),
    fl = quote(plogis(f0 + z_1)), r = quote(dnorm(z_2, 0, r_sd)),
    b = if (kind == "crowded") quote(exp(b0 - 0.01 * sum(exp(0.1 * b0 * z_1) * n_z_t))) else quote(exp(b0))
  )
  if (stats::runif(1L) < 0.5) {
    data$legal <- around(2.4)
    rates$s <- bquote(.(rates$s) * (1 - 0.3 * (z_1 > legal)))
  }
  kernel <- function(name, formula, from = "z", to = "z") {
    formula <- if (kind == "bank" && to == "z") call("*", formula, quote(d_z)) else formula
    own <- rates[intersect(names(rates), all.vars(formula))]
    list(name = paste0(name, if (has_sets) "_yr"), formula = formula, rates = own, from = from, to = to)
  }
  kernels <- list(kernel("P", quote(s * g)), kernel("F", quote(s * fl * b * r), to = "z"))
  if (kind == "bank") {
    kernels[[2L]] <- kernel("F", quote(s * fl * b), to = "seed")
    kernels[[3L]] <- kernel("sprout", quote(0.6 * r), from = "seed")
  }
  data <- c(data, if (has_sets) list(d_1 = around(0.4), d_2 = around(-0.5)))
  list(
    kind = kind, kernels = kernels, data = data, index = if (has_sets) "yr", breeding = quote(s * fl),
    label = stats::setNames(nm = names(data)), unit = 1, functions = list()
  )
}

spelling_replace <- function(expr, values) {
  eval(call("substitute", expr, values))
}

spelling_each_kernel <- function(model, change) {
  model$kernels <- lapply(model$kernels, change)
  model
}

spelling_everywhere <- function(model, values) {
  spelling_each_kernel(model, function(kernel) {
    kernel$formula <- spelling_replace(kernel$formula, values)
    kernel$rates <- lapply(kernel$rates, spelling_replace, values)
    kernel
  })
}

spellings <- list(
  rescaled = function(model) {
    model$unit <- unit <- sample(c(0.25, 128), 1L)
    model <- spelling_everywhere(model, list(z_1 = bquote((z_1 / .(unit))), z_2 = bquote((z_2 / .(unit)))))
    spelling_each_kernel(model, function(kernel) {
      densities <- intersect(names(kernel$rates), c("g", "r"))
      kernel$rates[densities] <- lapply(kernel$rates[densities], function(density) call("/", density, unit))
      kernel
    })
  },
  named_product = function(model) {
    model$breeding <- quote(pb)
    model$kernels[[2L]]$rates$pb <- quote(s * fl)
    formula <- sub("s * fl", "pb", deparse1(model$kernels[[2L]]$formula), fixed = TRUE)
    model$kernels[[2L]]$formula <- str2lang(formula)
    model
  },
  inline = function(model) {
    spelling_each_kernel(model, function(kernel) {
      inlined <- if (identical(kernel$name, model$kernels[[2L]]$name)) c("b", "r") else c("s", "g", "r")
      kernel$formula <- spelling_replace(kernel$formula, kernel$rates[intersect(names(kernel$rates), inlined)])
      kernel$rates[inlined] <- NULL
      kernel
    })
  },
  in_functions = function(model) {
    for (k in seq_along(model$kernels)) {
      for (rate in names(model$kernels[[k]]$rates)) {
        body <- model$kernels[[k]]$rates[[rate]]
        read <- all.vars(body)
        arguments <- c("t", paste0("a", seq_along(read)))[seq_along(read)]
        formals <- stats::setNames(rep(list(rlang::missing_arg()), length(read)), arguments)
        body <- spelling_replace(body, stats::setNames(lapply(arguments, as.name), read))
        name <- paste0("rate", k, rate)
        model$functions[[name]] <- as.function(c(formals, body), globalenv())
        model$kernels[[k]]$rates[[rate]] <- as.call(lapply(c(name, read), as.name))
      }
    }
    model
  },
  renamed = function(model) {
    model$label[] <- sub("^d_", "shift", sub("^([^d])", "p.\\1", model$label))
    new_names <- c(model$label, d_yr = "shiftepoch")
    names(model$data) <- model$label
    model$index <- if (!is.null(model$index)) "epoch"
    model <- spelling_everywhere(model, lapply(new_names, as.name))
    spelling_each_kernel(model, function(kernel) replace(kernel, "name", sub("_yr", "_epoch", kernel$name)))
  },
  split = function(model) {
    parts <- model$kernels[c(1L, 1L)]
    parts[[1L]]$formula <- call("*", 0.25, parts[[1L]]$formula)
    parts[[2L]]$formula <- call("*", 0.75, parts[[2L]]$formula)
    parts[[2L]]$name <- sub("P", "Q", parts[[2L]]$name)
    model$kernels <- c(parts[1L], model$kernels[-1L], parts[2L])
    model
  },
  saved = function(model) replace(model, "is_saved", TRUE)
)

spelling_proto <- function(model) {
  type <- c(if (model$kind == "bank") "general" else "simple", spelling_kinds[[model$kind]])
  indices <- stats::setNames(rep(list(1:2), length(model$index)), model$index)
  states <- c("z", if (model$kind == "bank") "seed")
  proto <- analysis_proto(model$kernels, model$data, type, c(c(-4, 8) * model$unit, 30), states, indices)
  if (model$kind == "weather") {
    proto <- define_env_state(proto, rain = rnorm(1, 0, 0.4))
  }
  proto <- update(proto, usr_funs = model$functions)
  define_life_cycle(proto, model$kernels[[2L]]$name, breeding = deparse1(model$breeding))
}
