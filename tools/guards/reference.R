# Guards every row of ../shared/reference/reference.tsv. The models and quantities are defined in models.md beside it.
#
#   Rscript tools/guards/reference.R [regular expression for the rows' labels, such as "^soay R0"]
#
# The files in reference/ write each model as a user would, and ask the package's own analyses for each quantity.

source("tools/guards/common.R")
skip_without_shared()
library(ipmrs)
options(cli.progress_show_after = Inf)

parts <- c("rows", "write-model", "quantities", "constant", "censuses", "varying", "nonlinear", "meshes")
for (part in parts) {
  source(file.path("tools/guards/reference", paste0(part, ".R")))
}

rows <- utils::read.delim(
  shared_file("reference", "reference.tsv"),
  colClasses = c(at = "character", value = "numeric", rel_tol = "numeric"), quote = ""
)
rows$label <- paste(rows$model, rows$quantity, rows$at)
rows <- rows[grepl(c(commandArgs(trailingOnly = TRUE), "")[1L], rows$label), ]

is_target <- !is.na(rows$rel_tol)
cat(sum(!is_target), "rows have no tolerance, and are for information.\n")
targets <- rows[is_target, ]
faults <- lapply(seq_len(nrow(targets)), function(i) faults_of(row_fault(targets[i, ])))
finish_guard(stats::setNames(faults, targets$label))
