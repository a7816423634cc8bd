# Guards that the release's examples and vignettes give the same numbers, and that the objects it saved still open.
#
# Where the release's number was wrong, add a line to tools/corrected.tsv: the label that this guard prints, a tab, and
# the reason.

source("tools/guards/common.R")
skip_without_shared()

release <- "3be049b"
corrections <- "tools/corrected.tsv"

git_succeeds <- function(...) {
  suppressWarnings(system2("git", c(...), stdout = FALSE, stderr = FALSE)) == 0L
}

has_whole_history <- function() {
  git_succeeds("rev-parse") && system2("git", c("rev-parse", "--is-shallow-repository"), stdout = TRUE) == "false"
}

unexplained <- grep("^[^\t]+\t.*\\S", readLines(corrections), value = TRUE, invert = TRUE)
if (length(unexplained) > 0L) {
  stop("Each line of ", corrections, " needs a label, a tab and a reason. Mend: ", toString(unexplained), call. = FALSE)
}

# The replay reads its programs from git. If it finds none it checks the rest and passes, so the gap is told here.
if (!git_succeeds("cat-file", "-e", release)) {
  if (has_whole_history()) {
    stop("The release's commit, ", release, ", is not in this repository's history.", call. = FALSE)
  }
  writeLines(c(
    sprintf("INCOMPLETE: git cannot read %s, because this copy is a shallow clone or has no history.", release),
    "The release's examples and vignettes are NOT replayed. Only its signatures and saved objects are checked.",
    "In a shallow clone, `git fetch --unshallow` mends that."
  ))
}

quit(status = run_script(shared_file("release", "replay.R"), c("check", ".", release, corrections)))
