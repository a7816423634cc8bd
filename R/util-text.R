# Values as text, for messages and for printing.

first_lines <- function(lines, most = 12L) {
  rest <- paste("... and", length(lines) - most + 1L, "more")
  if (length(lines) <= most) lines else c(lines[seq_len(most - 1L)], rest)
}

one_line <- function(expr) {
  gsub("\\s+", " ", paste(deparse(expr, width.cutoff = 500L), collapse = " "))
}

describe_domain <- function(bounds) {
  sprintf("%g to %g, in %g cells", bounds[1L], bounds[2L], bounds[3L])
}

# A number for a sentence.
in_brief <- function(value, digits = 3L) {
  sprintf("%.*g", digits, value)
}

in_percent <- function(share) {
  paste0(in_brief(100 * share, if (share > 0.99) 3L else 2L), "%")
}

in_full <- function(count) {
  format(count, big.mark = ",", scientific = FALSE)
}

gigabytes <- function(bytes) {
  in_full(signif(bytes / 1e9, 3))
}

# A number gets 17 digits only where 15 would change it.
exact_text <- function(numbers) {
  text <- sprintf("%.15g", numbers)
  rounded <- which(is.finite(numbers))
  rounded <- rounded[as.double(text[rounded]) != numbers[rounded]]
  text[rounded] <- sprintf("%.17g", numbers[rounded])
  text
}

# What is left of a name whatever its case and spacing.
column_key <- function(names) {
  tolower(gsub("[^\\p{L}\\p{N}]", "", names, perl = TRUE))
}
