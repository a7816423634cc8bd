# A function of the work done so far. The bar is made only once a run has proved long, since making one takes longer
# than a small model does. It closes when `env` is left.
new_progress <- function(total, name, env = parent.frame()) {
  force(env)
  began <- NULL
  bar <- NULL
  function(done) {
    check_interrupt()
    now <- proc.time()[[3L]]
    began <<- began %||% now
    if (is.null(bar) && now - began > 0.3) {
      bar <<- cli::cli_progress_bar(name, total = total, current = FALSE, auto_terminate = FALSE, .envir = env)
    }
    if (!is.null(bar)) {
      cli::cli_progress_update(set = done, id = bar, .envir = env)
    }
  }
}
