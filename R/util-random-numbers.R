# Keeps the package's draws apart from those of the user's script.

# Evaluates `code` and leaves R's random numbers where they were.
with_own_stream <- function(code) {
  saved <- get0(".Random.seed", globalenv(), inherits = FALSE)
  on.exit(if (is.null(saved)) {
    suppressWarnings(rm(".Random.seed", envir = globalenv()))
  } else {
    assign(".Random.seed", saved, globalenv())
  })
  code
}

# A seed that is itself drawn must move R's own generator on, so it is evaluated first.
with_seed <- function(seed, code) {
  force(seed)
  with_own_stream({
    set.seed(seed)
    code
  })
}

# A function that evaluates its argument on the same random numbers each time, and leaves R's own where they were.
common_random_numbers <- function() {
  seed <- with_own_stream(draw_seeds(1L))
  function(code) with_seed(seed, code)
}

# More seeds begin with the same ones.
draw_seeds <- function(count) {
  sample.int(.Machine$integer.max, count, replace = TRUE)
}
