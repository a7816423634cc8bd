# Long jobs are numbered items, cut into chunks that run in this process or on the user's `future` plan. An item's
# result must not depend on its chunk, so that every plan gives the same numbers.

# A list of the `values` of `work(item, data)`, and of the `reasons` why some are NULL (NA for the others). R's seed is
# set for each item, from `seed` and the item's number. `work` is a function of this package, and `data` is all that it
# needs. `seed` comes from `job_seed()`.
map_items <- function(count, work, data, seed, checkpoint = NULL, name = "Working", least = 1L) {
  seeds <- with_seed(seed, draw_seeds(count))
  job <- list(work = work, data = data)
  join_attempts(map_chunks(new_data_frame(list(seed = seeds)), run_seeded_items, job, seed, checkpoint, name, least))
}

run_seeded_items <- function(items, rows, job) {
  attempt_each(seq_along(items), function(position) {
    set.seed(rows$seed[position])
    job$work(items[position], job$data)
  })
}

attempt_each <- function(items, work) {
  values <- vector("list", length(items))
  reasons <- rep(NA_character_, length(items))
  for (position in seq_along(items)) {
    check_interrupt()
    catch_error(values[position] <- list(work(items[position])), function(error) {
      reasons[position] <<- failure_reason(error)
    })
  }
  list(values = values, reasons = reasons)
}

join_attempts <- function(chunks) {
  lapply(c(values = "values", reasons = "reasons"), function(part) do.call(c, lapply(chunks, `[[`, part)))
}

# The first line of an error and of each of its causes, without the advice.
failure_reason <- function(error) {
  text <- if (rlang::inherits_any(error, "rlang_error")) rlang::cnd_header(error)[1L] else conditionMessage(error)
  own <- trimws(gsub("\\s+", " ", cli::ansi_strip(text)))
  if (inherits(error[["parent"]], "condition")) paste(own, failure_reason(error[["parent"]])) else own
}

# The value of `work(items, rows, data)` for each chunk. `table` has a row for each item, and a chunk is given only its
# own. Its size is a multiple of `unit`, and no less than `least` if that can be helped.
map_chunks <- function(table, work, data, seed, checkpoint = NULL, name = "Working", least = 1L, unit = 1L) {
  count <- nrow(table)
  size <- chunk_size(count, least, unit, is_saved = !is.null(checkpoint))
  store <- if (!is.null(checkpoint)) open_checkpoint(checkpoint, list(table, work, data, unit), seed, size)
  size <- store$size %||% size
  firsts <- seq(1L, by = size, length.out = ceiling(count / size))
  task_of <- function(chunk) {
    items <- seq(firsts[chunk], min(firsts[chunk] + size - 1, count))
    list(chunk = chunk, items = items, rows = table_rows(table, items), work = work, data = data, store = store)
  }
  results <- lapply(seq_along(firsts), read_chunk, store = store)
  waiting <- which(vapply(results, is.null, NA))
  progress <- new_progress(length(results), name)
  done <- length(results) - length(waiting)
  progress(done)
  finish <- function(chunk, result) {
    results[[chunk]] <<- result
    done <<- done + 1L
    progress(done)
  }
  if (has_workers()) {
    run_on_workers(waiting, task_of, finish, worker_setting(list(table, data)))
  } else {
    for (chunk in waiting) finish(chunk, run_chunk(task_of(chunk)))
  }
  repeat_conditions(unlist(lapply(results, `[[`, "conditions"), recursive = FALSE))
  lapply(results, `[[`, "value")
}

# Sending a chunk to a worker is costly, so there are many only where they are saved or stay in this process.
chunk_size <- function(count, least, unit, is_saved) {
  wanted <- getOption("ipmrs.chunks")
  workers <- if (has_workers()) min(future::nbrOfWorkers(), 100) else 1
  if (is.null(wanted)) {
    chunks <- if (has_workers() && !is_saved) min(4 * workers, 100) else 100
    size <- max(count / chunks, min(least, count / workers))
  } else {
    size <- count / check_count(wanted, "options(ipmrs.chunks)")
  }
  as.integer(unit * max(ceiling(size / unit), 1))
}

run_chunk <- function(task) {
  result <- with_kept_conditions(with_own_stream(task$work(task$items, task$rows, task$data)))
  # A row with a missing value will never do better.
  failed <- which(!is.na(result$value[["reasons"]]))
  attr(result, "has_failures") <- if (length(failed) > 0L && anyNA(missing_value_reasons(task$rows)[failed])) TRUE
  write_chunk(task$chunk, result, task$store)
  result
}

# `each` names one item, and may have cli's markup.
check_some_succeeded <- function(reasons, each) {
  if (!anyNA(reasons)) {
    abort_ipm(c(paste("Every", each, "failed."), i = "The first: {reasons[1]}"), class = "failed_rows")
  }
}

warn_failures <- function(reasons, what, outcome) {
  failed <- which(!is.na(reasons))
  if (length(failed) > 0L) {
    warn_ipm(
      c(
        "{length(failed)} of {length(reasons)} {what} failed, and {outcome}.",
        i = "The first is number {failed[1]}: {reasons[failed[1]]}"
      ),
      class = "failed_rows"
    )
  }
}
