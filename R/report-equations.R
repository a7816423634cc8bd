# A report's equations. `width` is about how many characters a line may have, or NULL for inline equations.

report_equations <- function(proto, width) {
  traits <- names(trait_meshes(model_layout(proto)))
  symbols <- c(latex_text(traits), sprintf("%s'", latex_text(traits)), sprintf("\\Delta %s", latex_text(traits)))
  names(symbols) <- c(sprintf("%s_1", traits), sprintf("%s_2", traits), sprintf("d_%s", traits))
  fits <- model_fits(proto)
  equate <- function(exprs) {
    if (length(fits) > 0L) {
      exprs <- lapply(exprs, function(expr) without_brackets(with_equations(expr, fits)))
    }
    sprintf("%s = %s", latex_text(names(exprs)), vapply(exprs, latex_expr, "", c(symbols, coefficient_symbols(exprs))))
  }
  exprs <- kernel_exprs(proto)
  rates <- unlist(lapply(exprs, function(own) equate(own[-1L])), use.names = FALSE)
  owners <- rep(names(exprs), lengths(exprs) - 1L)
  c(
    "## Kernels", "", paste0(describe_model(proto, length(exprs)), "."), "",
    "Each sub-kernel is a matrix on the mesh. A prime marks the next size, and $\\Delta$ the width of a cell.", "",
    numbered_equations(c(step_equations(proto), equate(discretised_formulae(proto))), 1L, width),
    "## Vital rates", "", if (length(fits) > 0L) c(coefficient_key, ""),
    unlist(lapply(unique(owners), function(kernel) {
      equations <- numbered_equations(rates[owners == kernel], 2L, width, first = match(kernel, owners))
      c(paste("###", markdown_text(kernel)), "", equations)
    })),
    markdown_section("## Environment", numbered_equations(equate(environment_exprs(proto)), 3L, width))
  )
}

numbered_equations <- function(equations, section, width, first = 1L) {
  numbers <- sprintf("%d.%d", section, first - 1L + seq_along(equations))
  lines <- if (is.null(width)) {
    sprintf("%s: $%s$", numbers, equations)
  } else {
    sprintf("$$%s \\qquad (%s)$$", vapply(equations, wrap_latex, "", width), numbers)
  }
  c(rbind(lines, character(length(lines))))
}

report_inheritance <- function(proto) {
  inheritance <- attr(proto, "inheritance")
  if (is.null(inheritance)) {
    return(NULL)
  }
  markdown_section("## Inheritance", c(
    sprintf("The trait %s is a breeding value, which the equations above leave out of the next state.",
            toString(markdown_text(inheritance$trait))),
    sprintf("Offspring made by %s have a value that is normal around the mean of their two parents', with the",
            toString(markdown_text(kernel_names(proto)[is_sexual(proto)]))),
    sprintf("variance %s (the infinitesimal model). All other individuals keep theirs. Mates are drawn at random, in",
            markdown_text(inheritance$variance)),
    sprintf("proportion to %s.", markdown_text(inheritance$mates %||% "their fecundity")), ""
  ))
}

report_species <- function(proto) {
  if (has_species(proto)) {
    lead <- "These species live together. Those that are the levels of an index each have a copy of every state."
    markdown_section("## Species", c(lead, "", paste("-", markdown_text(describe_species(proto))), ""))
  }
}

report_timing <- function(proto) {
  c(
    if (!is.null(season_index(proto))) {
      markdown_section("## Seasons", c(
        "The equations above are those of one season. A step takes the seasons in turn, and the census is before the",
        sprintf("first. They are the levels of %s.", markdown_text(describe_seasons(proto))),
        "The elasticities of the kernels sum to one in each season.", ""
      ))
    },
    if (has_delays(proto)) {
      markdown_section("## Delays", c(
        "The output of these kernels arrives late, at the rates of the step in which it set out. Those under way are",
        "not counted in the population's size, and nobody is under way at the start.", "",
        paste("-", markdown_text(describe_delays(proto))), ""
      ))
    }
  )
}

# The equations are those of one patch, and this says how the patches are joined.
report_dispersal <- function(proto) {
  patches <- attr(proto, "patches")
  if (is.null(patches)) {
    return(NULL)
  }
  tables <- Map(names(patches$routes), patches$routes, f = function(kernel, routes) {
    columns <- list(From = patches$levels[routes$from], To = patches$levels[routes$to], Share = routes$share)
    markdown_table(columns, sprintf("The shares of the output of %s that go between patches.", markdown_text(kernel)))
  })
  markdown_section("## Patches", c(
    sprintf("Each level of %s is a patch, with its own copy of every state.", markdown_text(patches$index)),
    "The equations above are those of one patch. A kernel in the tables below acts at the rates of the patch that is",
    "left, and its output is then shared among the patches. All other kernels stay within their patch.", "",
    unlist(tables, use.names = FALSE)
  ))
}

# A simple model's formula is multiplied by the cell width, unless `discrete_extrema()` has brought it in.
discretised_formulae <- function(proto) {
  Map(kernel_formulae(proto), kernel_definitions(proto), f = function(formula, kernel) {
    is_integrated <- !model_kind(proto)$is_general && kernel$integrate
    if (!is_integrated || identical(eviction_method(kernel$eviction), "discrete_extrema")) {
      return(formula)
    }
    layout <- model_layout(proto)
    widths <- paste0("d_", names(state_traits(layout, names(layout$meshes)[1L])))
    formula <- if (rlang::is_call(formula, c("+", "-"))) call("(", formula) else formula
    join_with_operator("*", c(list(formula), symbols(widths)))
  })
}

# One equation for each state in which kernels end. An age model's come from its expanded links.
step_equations <- function(proto) {
  kernels <- kernel_names(proto)
  ends <- vapply(kernel_definitions(proto), `[[`, character(2L), "ends")
  from <- ends[1L, ]
  to <- ends[2L, ]
  delays <- kernel_delays(proto)
  if (inherits(proto, "age_x_size")) {
    layout <- model_layout(structure(proto, species = NULL, patches = NULL, seasons = NULL, delays = NULL))
    links <- layout$links[[1L]]
    ages <- layout$states$age
    states <- layout$states$name
    kernels <- unlist(Map(kernels[layout$kernels$definition[links$kernel]], ages[links$from], f = function(name, age) {
      if (is.na(age)) name else replace_indices(name, c(age = age, max_age = age))
    }))
    delays <- delays[layout$kernels$definition[links$kernel]]
    from <- states[links$from]
    to <- states[links$to]
  }
  times <- ifelse(delays > 0L, paste("t -", delays), "t")
  terms <- split(sprintf("%s \\, n_{%s}(%s)", latex_text(kernels), latex_text(from), times), factor(to, unique(to)))
  sprintf("n_{%s}(t + 1) = %s", latex_text(names(terms)), vapply(terms, paste, "", collapse = " + "))
}
