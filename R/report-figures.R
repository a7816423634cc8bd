# A report's figures.

# Gives a function that runs the code `draw` into a PNG file beside the report, and returns the lines that show it.
figure_writer <- function(path) {
  # The folder's name goes into Markdown and LaTeX, so any byte that could mean something there is written in hex.
  bytes <- charToRaw(enc2utf8(sub("\\.Rmd$", "", basename(path))))
  is_plain <- bytes %in% charToRaw(paste(c(letters, LETTERS, 0:9, "_"), collapse = ""))
  folder <- paste(c(ifelse(is_plain, rawToChar(bytes, multiple = TRUE), paste0("-", bytes)), "_figures"), collapse = "")
  function(name, caption, draw, width = 8, height = 3.8) {
    file <- paste0(folder, "/", name, ".png")
    target <- file.path(dirname(path), file)
    if (write_png(target, draw, width, height)) {
      return(c(sprintf("![%s](%s){width=100%%}", caption, file), ""))
    }
    warn_ipm(
      c("The figure {.file {target}} could not be written.", i = "Check the folder's permissions and free space."),
      class = "unwritten_figure"
    )
    NULL
  }
}

# Whether the file was written whole. A device whose disk is full raises no error.
write_png <- function(file, draw, width, height) {
  dir.create(dirname(file), showWarnings = FALSE)
  previous <- grDevices::dev.cur()
  # png() reads a per cent sign as the place for a page number.
  is_open <- file.create(file, showWarnings = FALSE) && catch_error(handler = function(error) FALSE, {
    grDevices::png(gsub("%", "%%", file, fixed = TRUE), width, height, units = "in", res = 200, pointsize = 10)
    TRUE
  })
  if (!is_open) {
    return(FALSE)
  }
  tryCatch(draw, finally = {
    grDevices::dev.off()
    if (previous > 1L) grDevices::dev.set(previous)
  })
  size <- file.size(file)
  isTRUE(size > 8) && identical(readBin(file, "raw", size)[size - 7:4], charToRaw("IEND"))
}

most_cells_in_a_figure <- 4000L

check_drawable <- function(layout) {
  if (max(layout$states$cells) > most_cells_in_a_figure) {
    abort_ipm("A report draws kernels of up to {most_cells_in_a_figure} cells a side.", class = "too_large")
  }
}

kernel_figures <- function(ipm, figure, scope) {
  check_drawable(model_layout(ipm))
  path <- path_of_steps(ipm, "make_ipm_report")
  averaged <- if (path$is_stochastic) ", averaged over the steps" else scope
  vectors <- structure_table(path)
  kernels <- if (length(joint_states(path$layout)) == 0L) typical_kernels(by_season(path))
  shown <- utils::head(names(kernels), 6L)
  rows <- ceiling(length(shown) / 2)
  has_ages <- !all(is.na(path$layout$states$age))
  c(
    if (rows > 0L) {
      subject <- if (length(kernels) > length(shown)) "The first six kernels" else "The kernels"
      caption <- paste0(subject, averaged, if (has_ages) ", as their means over the ages", ".")
      figure("kernels", caption, height = 3 * rows, {
        graphics::par(mfrow = c(rows, 2L), cex = 0.9)
        for (name in shown) plot(kernels, name, main = name)
      })
    },
    figure("structure", paste0("The stable structure, and reproductive value", averaged, "."), plot(vectors))
  )
}

# The kernels as they were defined, each as its mean in the first set, for the plot of surfaces.
typical_kernels <- function(path) {
  found <- path_surfaces(path, "kernel")
  parts <- found$parts
  traits <- path$layout$states$trait_name
  own <- which(parts$set == parts$set[1L] & parts$definition != wait_label)
  parts$definition <- parts$role
  pools <- unname(split(own, in_order(paste(parts$definition, traits[parts$from], traits[parts$to])[own])))
  means <- lapply(pools, pool_mean, found)
  parts <- lapply(parts, `[`, vapply(pools, min, 0L))
  parts$name <- parts$definition
  # An entry of a kernel is a density times the width of its row.
  widths <- lapply(traits[parts$to], function(trait) cell_widths(path$layout$meshes[[trait]]))
  surfaces <- new_surfaces(means, parts, path$layout, "kernel", "entry")
  surfaces[] <- Map(`/`, means, widths)
  structure(surfaces, scale = "density")
}

# The structure is a density, or for a stage a share. Reproductive value has a mean of one in the population.
structure_table <- function(path) {
  steps <- if (path$is_stochastic) seq_len(ncol(path$w)) else 1L
  shares <- function(vectors) rowMeans(proportions(vectors[, steps, drop = FALSE], 2L))
  states <- path$layout$states
  widths <- unlist(Map(states$trait_name, states$cells, f = function(trait, cells) {
    rep_len(cell_widths(path$layout$meshes[[trait]]), cells)
  }), use.names = FALSE)
  w <- shares(path$w)
  v <- shares(path$v)
  cells <- cell_columns(path$layout)
  new_table(c(cells, list(density = w / widths, `reproductive value` = v / sum(v * w))), "by_size", names(cells))
}
