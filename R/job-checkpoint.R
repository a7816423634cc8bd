# A checkpoint is a folder with a manifest, which says whose it is, and a file for each finished chunk.

manifest_path <- function(folder) {
  file.path(folder, "ipmrs-job.rds")
}

chunk_path <- function(folder, chunk) {
  file.path(folder, sprintf("ipmrs-chunk-%06d.rds", chunk))
}

read_manifest <- function(folder) {
  if (is.null(folder) || !file.exists(manifest_path(check_string(folder, "checkpoint")))) {
    return(NULL)
  }
  manifest <- check_format(read_saved(manifest_path(folder)))
  if (!is.list(manifest) || !is.character(manifest[["key"]]) || !is_number(manifest[["size"]])) {
    abort_ipm(
      c("The checkpoint in {.file {folder}} cannot be read.", i = "Delete the folder, or name another."),
      class = "bad_checkpoint"
    )
  }
  manifest
}

# The `folder`, the job's `key`, and the `size` of a chunk, which stays as it was when the job began.
open_checkpoint <- function(folder, job, seed, size) {
  version <- unname(getNamespaceVersion(topenv()))
  key <- fingerprint(list(job, seed, RNGkind(), options()[result_options], version))
  manifest <- read_manifest(folder)
  if (is.null(manifest)) {
    manifest <- structure(list(key = key, seed = seed, size = size, version = version), ipmrs_format = format_version)
    dir.create(folder, showWarnings = FALSE, recursive = TRUE)
    save_whole(manifest, manifest_path(folder))
  }
  if (!identical(manifest$key, key)) {
    abort_ipm(
      c(
        "The checkpoint in {.file {folder}} belongs to a different job.",
        i = if (identical(manifest$version %||% version, version)) {
          "The model, the values, an argument, or a variable that your functions read has changed."
        } else {
          "It was begun by ipmrs {manifest$version}. Finish it with that version, so that all its results come from the
           same code."
        },
        i = "Name another folder, or delete this one to start again."
      ),
      class = "other_checkpoint"
    )
  }
  list(folder = normalizePath(folder), key = key, size = manifest$size)
}

# NULL unless the chunk is there, whole, and of this job.
read_chunk <- function(chunk, store) {
  saved <- if (!is.null(store)) read_saved(chunk_path(store$folder, chunk))
  if (is.list(saved) && identical(saved[["label"]], chunk_label(chunk, store))) {
    is_whole <- is.raw(saved[["bytes"]]) && identical(checksum(saved$bytes), saved[["checksum"]])
    # Format 1 held the result itself.
    if (is_whole) unserialize(saved$bytes) else saved[["result"]]
  }
}

chunk_label <- function(chunk, store) {
  paste(store$key, store$size, chunk)
}

# A worker on another machine may not see the folder. The main process then saves its chunk. One in which a row failed
# is not saved, so that the row is tried again.
write_chunk <- function(chunk, result, store) {
  if (!is.null(store) && !isTRUE(attr(result, "has_failures")) && file.exists(manifest_path(store$folder))) {
    bytes <- serialize(result, NULL)
    saved <- list(label = chunk_label(chunk, store), bytes = bytes, checksum = checksum(bytes))
    save_whole(saved, chunk_path(store$folder, chunk))
  }
}

read_saved <- function(path) {
  if (file.exists(path)) tryCatch(catch_error(readRDS(path)), warning = function(warning) NULL)
}

# The file appears only once it is complete, so a process that dies leaves no half of one.
save_whole <- function(object, path) {
  partial <- tempfile("partial-", dirname(path))
  on.exit(unlink(partial))
  fail <- function(condition) {
    pass_time_limit(condition)
    abort_ipm(
      c("The checkpoint cannot be written to {.file {dirname(path)}}.", i = "{conditionMessage(condition)}"),
      class = "bad_checkpoint"
    )
  }
  failure <- rlang::catch_cnd(classes = c("warning", "error"), {
    saveRDS(object, partial, compress = FALSE)
    file.rename(partial, path)
  })
  if (!is.null(failure)) fail(failure)
}

# The user's seed; or the one that was drawn when the checkpoint was begun; or a new one.
job_seed <- function(seed, checkpoint = NULL) {
  seed <- seed %||% read_manifest(checkpoint)$seed %||% sample.int(.Machine$integer.max - 1L, 1L)
  check_count(seed, "seed", least = -.Machine$integer.max)
}
