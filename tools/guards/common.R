# What every guard uses. Guards are run from the project's root.

shared_folder <- "../shared"

skip_without_shared <- function() {
  if (!dir.exists(shared_folder)) {
    cat("Skipped: its material is in ", shared_folder, ", which is absent.\n", sep = "")
    quit(status = 0L)
  }
}

# A missing file is an error: only the absence of the whole folder excuses a guard.
shared_file <- function(...) {
  normalizePath(file.path(shared_folder, ...), mustWork = TRUE)
}

# Runs an R script in a process of its own, and gives its exit status.
run_script <- function(script, arguments = character(), ...) {
  system2(file.path(R.home("bin"), "Rscript"), shQuote(c(script, arguments)), ...)
}

# Many of the models have coarse meshes or lose individuals on purpose, and ipmrs rightly says so.
quietly <- function(code) {
  suppressMessages(suppressWarnings(code))
}

# The value of `check`, which describes each fault that it finds. An error is a fault too.
faults_of <- function(check) {
  tryCatch(quietly(check), error = function(error) paste("error:", gsub("\\s+", " ", conditionMessage(error))))
}

# Prints a named list that has the faults of each case, and ends the guard.
finish_guard <- function(faults) {
  stopifnot("The guard found nothing to check." = length(faults) > 0L)
  failed <- Filter(length, faults)
  cat(sprintf("FAIL %s: %s\n", rep(names(failed), lengths(failed)), unlist(failed)), sep = "")
  cat(sprintf("%d passed, %d failed\n", length(faults) - length(failed), length(failed)))
  quit(status = as.integer(length(failed) > 0L))
}
