# Guards that mended faults stay mended.

# The folders of ../shared/faults whose cases must pass. Add a folder once its last case does.
guarded_folders <- c(
  "solvers", "spelling", "dynamics", "census", "lives", "fits", "intervals", "ecosystem", "interactions"
)

source("tools/guards/common.R")
skip_without_shared()

if (length(guarded_folders) == 0L) {
  cat("No folder of faults is guarded.\n")
}

# One run for each folder, so that a misspelt name fails.
statuses <- vapply(guarded_folders, function(folder) {
  cat(folder, ":\n", sep = "")
  run_script(shared_file("faults", "run.R"), paste0("^", folder, "/"))
}, 0L)
quit(status = as.integer(any(statuses != 0L)))
