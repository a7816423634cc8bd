# The small pieces from which a census's rates are read and written.

product <- function(factors) {
  if (length(factors) == 0L) 1 else join_with_operator("*", factors)
}

remainder <- function(shares) {
  join_with_operator("-", c(list(1), shares))
}

part_name <- function(rate, suffix) {
  as.name(paste0(rate$name, "_", suffix))
}

# An index stands for its level's label when it is in quotes.
as_label <- function(column) {
  if (is.numeric(column)) level_labels(column) else if (is.name(column)) as.character(column) else column
}

without_wrappers <- function(expr) {
  if (rlang::is_call(expr, c("I", "("), n = 1L)) {
    return(without_wrappers(expr[[2L]]))
  }
  if (is.call(expr)) {
    expr[-1L] <- lapply(as.list(expr)[-1L], without_wrappers)
  }
  expr
}

# A regression of counts has the `hits`, `rows` and steps `before` of a plain ratio, and is fitted once those are.
is_recruitment <- function(rate) {
  rate$kind == "regression" && !is.null(rate$hits)
}

# Labels that no group has. The random effect of the first is zero, and that of the second is drawn at each step.
unseen_groups <- c(typical = "(average)", new = "(new)")

groups_labelled <- function(values, kinds) {
  names(Filter(function(value) is.character(value) && length(value) == 1L && value %in% unseen_groups[kinds], values))
}

# A term like `(1 | plot:year)` is new in a new year, unless the plot is a typical one.
is_drawn <- function(effect, values) {
  any(effect$groups %in% groups_labelled(values, "new")) && !any(effect$groups %in% groups_labelled(values, "typical"))
}

# Such as `survival_year`, for the column `effect_year` of that rate.
effect_name <- function(rate, given) {
  paste0(rate$name, sub("^effect", "", given), recycle0 = TRUE)
}
