# Fails if lintr finds anything in the package or in these scripts.

scripts <- list.files("tools", "\\.R$", recursive = TRUE, full.names = TRUE)
lints <- c(lintr::lint_package(), unlist(lapply(scripts, lintr::lint), recursive = FALSE))
for (lint in lints) {
  print(lint)
}
quit(status = as.integer(length(lints) > 0L))
