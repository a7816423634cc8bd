# The response of a step's formula, and the way back from its scale to a rate.

# The mean of what is normal once transformed, and the log of the transformation's slope.
response_transformations <- list(
  log = alist(mean = exp(.mean + .sd^2 / 2), slope = -log(.y)),
  log10 = alist(mean = 10^(.mean + log(10) * .sd^2 / 2), slope = -log(.y * log(10))),
  sqrt = alist(mean = .mean^2 + .sd^2, slope = -log(2 * sqrt(.y)))
)

plain_response_calls <- c(
  "+", "-", "*", "/", "==", "!=", ">", ">=", "<", "<=", "!", "&", "|", "%in%", "cbind", "round", "floor", "ceiling",
  "as.numeric", "as.integer", "is.na", "ifelse"
)

response_scale <- function(response) {
  response <- without_wrappers(response)
  if (rlang::is_call(response, "log1p", n = 1L)) {
    response <- call("log", call("+", response[[2L]], 1))
  }
  if (rlang::is_call(response, names(response_transformations), n = 1L)) {
    return(transformed_scale(response_transformations[[rlang::call_name(response)]], response[[2L]]))
  }
  if (!all(called_names(response) %in% c(plain_response_calls, "c"))) {
    abort_ipm(
      c(
        "The response {.code {deparse1(response)}} cannot be turned back into a rate.",
        i = "Use the column itself, or its {.fn log}, {.fn log1p}, {.fn log10} or {.fn sqrt}."
      ),
      class = "bad_formula"
    )
  }
  list(original = response, mean = quote(.mean), slope = 0, is_transformed = FALSE)
}

transformed_scale <- function(transformation, inner) {
  scale <- list(original = inner, mean = transformation$mean, is_transformed = TRUE)
  scale$slope <- replace_variables(transformation$slope, list(.y = inner))
  if (rlang::is_call(inner, "+", n = 2L)) {
    is_shift <- vapply(as.list(inner)[-1L], is.numeric, NA)
    if (sum(is_shift) == 1L) {
      scale$original <- inner[-1L][[which(!is_shift)]]
      scale$mean <- bquote(pmax(.(scale$mean) - .(inner[-1L][[which(is_shift)]]), 0))
    }
  }
  scale
}

# A step's response on its original scale, or NULL if the census lacks it. Successes and failures give a share.
observed_response <- function(formula, census) {
  original <- response_scale(formula[[2L]])$original
  if (all(all.vars(original) %in% names(census))) {
    values <- eval(original, census, environment(formula))
    if (is.matrix(values)) values[, 1L] / rowSums(values) else if (!is.character(values)) as.double(values)
  }
}
