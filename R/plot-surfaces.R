#' Plot sensitivities, elasticities or contributions as a heat map
#'
#' Draws the surface of the whole life cycle, or of some of its kernels, with the present size across and the next size
#' upward. A discrete stage is a labelled band. Its entries are usually far larger than those of single cells, so its
#' sum, or its largest sensitivity, is written on it, and a band that is off the colour scale is drawn in greys of its
#' own. Ages are summed over, and a second panel gives the sums by age.
#'
#' @param x The result of [kernel_sensitivity()], [kernel_elasticity()] or `ltre(by = "entry")`.
#' @param kernels The names of the kernels to draw, each in a panel: those of `x`, those that were defined, such as
#'   `"P_yr"`, or `"total"`.
#' @param species The species to draw. By default, each has its own panels.
#' @param set The parameter set of a deterministic model. By default the first.
#' @param ... Arguments of [graphics::plot.default()], such as `main` or `xlab`.
#' @returns `x`, invisibly.
#' @examples
#' plot(kernel_elasticity(make_ipm(example_proto_ipm()), scale = "density"), c("P", "F"))
#' @export
plot.ipmrs_surfaces <- function(x, kernels = "total", set = NULL, ..., species = NULL) {
  parts <- attr(check_format(x), "parts")
  set <- if (is.null(set)) parts$set[1L] else check_choice(level_labels(set), unique(parts$set), "set")
  check_known_names(kernels, unique(c("total", parts$definition, names(x))), "kernel")
  chosen <- species_panels(lapply(stats::setNames(nm = kernels), chosen_surfaces, x, set), x, species)
  kernels <- names(chosen)
  ages <- attr(x, "layout")$states$age[parts$from]
  has_ages <- length(kernels) == 1L && attr(x, "quantity") != "sensitivity" && length(unique(ages[chosen[[1L]]])) > 1L
  check_dense(max(lengths(x)), 5, "The plot", "Use a coarser mesh.")
  views <- surfaces_by_trait(x)
  in_panels(seq_len(length(kernels) * length(views) + has_ages), function(place) {
    panel <- (place - 1L) %/% length(views) + 1L
    if (panel > length(kernels)) {
      return(draw_age_sums(x, chosen[[1L]][!is.na(ages[chosen[[1L]]])], ages))
    }
    name <- if (kernels[panel] != "total") paste("to", kernels[panel])
    owner <- sprintf("of %s", attr(x, "layout")$states$species[parts$from[chosen[[panel]][1L]]])
    title <- paste(c(capitalised(attr(x, "quantity")), owner, name, if (nzchar(set)) paste("in", set)), collapse = " ")
    draw_surface(views[[(place - 1L) %% length(views) + 1L]], chosen[[panel]], title, ...)
  })
  invisible(x)
}

# The surfaces that are `chosen` for each panel, with each of the `species` in panels of its own.
species_panels <- function(chosen, x, species) {
  owners <- attr(x, "layout")$states$species[attr(x, "parts")$from]
  check_known_names(species, unique(owners), "species")
  if (is.null(owners)) {
    return(chosen)
  }
  of_species <- function(own) lapply(chosen, function(surfaces) surfaces[owners[surfaces] == own])
  panels <- Filter(length, do.call(c, lapply(unname(species %||% unique(owners)), of_species)))
  if (length(panels) == 0L) {
    abort_ipm("None of those {.arg kernels} belongs to those {.arg species}.", class = "bad_argument")
  }
  panels
}

chosen_surfaces <- function(name, x, set) {
  parts <- attr(x, "parts")
  if (name %in% names(x) && !name %in% parts$definition) {
    return(match(name, names(x)))
  }
  own <- which(parts$set == set & ((name == "total" & parts$definition != wait_label) | parts$definition == name))
  # Kernels that join the same states have the same sensitivity, which must not be counted twice.
  ends <- paste(parts$from, parts$to)[own]
  is_first <- parts$definition[own] == parts$definition[own][match(ends, ends)]
  own[is_first | attr(x, "quantity") != "sensitivity"]
}

# The sums of some surfaces, for each pair of traits that they join.
trait_blocks <- function(x, chosen) {
  parts <- attr(x, "parts")
  traits <- attr(x, "layout")$states$trait_name
  lapply(split(chosen, paste(traits[parts$from], traits[parts$to])[chosen]), function(own) {
    list(
      from = traits[parts$from[own[1L]]], to = traits[parts$to[own[1L]]], values = Reduce(`+`, unclass(x)[own]),
      sum = sum(parts$sum[own])
    )
  })
}

# Entries of uneven cells would show as stripes, so each is scaled to cells of the mean width.
with_even_entries <- function(block, x) {
  if (attr(x, "scale") == "entry") {
    evening <- lapply(attr(x, "layout")$meshes[c(block$from, block$to)], even_scale)
    rows <- if (attr(x, "quantity") == "sensitivity") 1 else evening[[2L]]
    block$values <- block$values * rows * rep(evening[[1L]], each = nrow(block$values))
  }
  block
}

# The edges of each trait's cells along an axis, on which a continuous trait has length one.
trait_bands <- function(traits, meshes) {
  spans <- ifelse(traits %in% names(meshes), 1, 0.14)
  edges <- Map(function(trait, start, span) {
    widths <- cell_widths(meshes[[trait]])
    start + span * c(0, cumsum(widths)) / sum(widths)
  }, traits, cumsum(spans) - spans, spans)
  stats::setNames(edges, traits)
}

surface_scale <- function(blocks) {
  values <- lapply(blocks, `[[`, "values")
  is_surface <- vapply(values, function(own) min(dim(own)) > 1L && any(own != 0), NA)
  limits <- range(0, vapply(if (any(is_surface)) values[is_surface] else values, range, numeric(2L)))
  if (limits[1L] < 0) {
    return(list(limits = c(-1, 1) * max(abs(limits)), colours = grDevices::hcl.colors(101L, "RdBu")))
  }
  top <- if (limits[2L] > 0) limits[2L] else 1
  list(limits = c(0, top), colours = grDevices::hcl.colors(100L, "YlGnBu", rev = TRUE))
}

draw_surface <- function(x, chosen, title, ...) {
  layout <- attr(x, "layout")
  blocks <- lapply(trait_blocks(x, chosen), with_even_entries, x)
  used <- function(end) intersect(layout$states$trait_name, vapply(blocks, `[[`, "", end))
  bands <- lapply(c("from", "to"), function(end) trait_bands(used(end), layout$meshes))
  scale <- surface_scale(blocks)
  before <- graphics::par(mar = pmax(graphics::par("mar"), c(0, 5.5, 0, 5.5)))
  on.exit(graphics::par(before))
  labels <- vapply(bands, function(own) paste(intersect(names(own), names(layout$meshes)), collapse = ", then "), "")
  labels <- paste(ifelse(nzchar(labels), labels, "Stage"), c("at t", "at t + 1"))
  defaults <- list(xlab = labels[1L], ylab = labels[2L], main = title, axes = FALSE, xaxs = "i", yaxs = "i")
  open_frame(unlist(bands[[1L]]), unlist(bands[[2L]]), defaults, ...)
  for (block in blocks) {
    draw_block(block, bands[[1L]][[block$from]], bands[[2L]][[block$to]], scale, attr(x, "quantity"))
  }
  graphics::abline(v = vapply(bands[[1L]], min, 0), h = vapply(bands[[2L]], min, 0), col = "grey40")
  graphics::box()
  for (side in 1:2) {
    Map(draw_trait_axis, names(bands[[side]]), bands[[side]], MoreArgs = list(side = side, meshes = layout$meshes))
  }
  draw_colour_scale(scale$limits, scale$colours)
}

draw_block <- function(block, across, up, scale, quantity) {
  values <- t(block$values)
  largest <- max(abs(values))
  is_off_scale <- largest > scale$limits[2L]
  graphics::image(
    across, up, if (is_off_scale) abs(values) else values,
    zlim = if (is_off_scale) c(0, largest) else scale$limits,
    col = if (is_off_scale) grDevices::grey(seq(0.97, 0.25, length.out = 100L)) else scale$colours,
    add = TRUE, useRaster = can_raster(across, up)
  )
  if (min(dim(values)) == 1L) {
    total <- signif(if (quantity == "sensitivity") largest else round(block$sum, 12L), 2L)
    heading <- if (length(values) > 1L) paste0(if (quantity == "sensitivity") "max" else "sum", "\n")
    draw_tag(mean(range(across)), mean(range(up)), paste0(heading, format(total)))
  }
}

draw_tag <- function(x, y, label) {
  width <- 0.6 * graphics::strwidth(label, cex = 0.7)
  height <- 0.7 * graphics::strheight(label, cex = 0.7)
  graphics::rect(x - width, y - height, x + width, y + height, col = "white", border = NA)
  graphics::text(x, y, label, cex = 0.7)
}

draw_trait_axis <- function(trait, edges, side, meshes) {
  mesh <- meshes[[trait]]
  if (is.null(mesh)) {
    return(graphics::axis(side, mean(edges), trait, las = 2L, tick = FALSE, cex.axis = 0.8, line = -0.6))
  }
  draw_size_axis(side, c(mesh$lower, mesh$upper), function(z) edges[1L] + (z - mesh$lower) / (mesh$upper - mesh$lower))
}

draw_age_sums <- function(x, chosen, ages) {
  parts <- attr(x, "parts")
  groups <- list(age = in_order(ages[chosen]), kernel = in_order(parts$definition[chosen]))
  sums <- stats::aggregate(list(sum = parts$sum[chosen]), groups, sum)
  labels <- list(xlab = "Age", ylab = paste("Total", attr(x, "quantity")), xaxt = "n")
  draw_curves(as.integer(sums$age), sums$sum, sums$kernel, sums$kernel, "kernel", labels, type = "o")
  graphics::axis(1L, seq_len(nlevels(sums$age)), levels(sums$age))
}
