# What the likelihood integrates out, as one vector: the traits, the random difficulties, the group
# effects and the terms' random coefficients. The persons' own traits are `local`: the engine
# integrates those, and the others are `shared`.

# Each piece has its `path` in a state and its `positions` in the vector.
list_unknowns <- function(spec) {
  table <- spec$layout$state
  fields <- c(values = "values", effects = "group_effects", terms = "term_coefficients")
  is_unknown <- function(row) {
    at <- c(table$parent[row], table$part[row])
    switch(table$field[row],
      values = at[1] %in% which(pluck(spec$variables, "kind", "") != "observed"),
      group_effects = at[1] <= length(spec$equations),
      term_coefficients = length(spec$levels[[at[1]]]$terms[[at[2]]]$class) > 0
    )
  }
  rows <- Filter(is_unknown, order(match(table$field, fields), na.last = NA))
  sizes <- table$rows[rows] * table$columns[rows]
  pieces <- Map(function(row, size, before) {
    list(
      field = names(fields)[fields == table$field[row]], positions = before + seq_len(size),
      path = c(table$parent[row], if (!is.na(table$part[row])) table$part[row])
    )
  }, rows, sizes, cumsum(sizes) - sizes)
  names(pieces) <- vapply(pieces, function(x) paste(c(x$field, x$path), collapse = " "), "")
  traits <- intersect(variables_of_kind(spec, "latent"), variables_of_persons(spec))
  local <- unlist(lapply(pieces[paste("values", traits)], `[[`, "positions"), use.names = FALSE)
  list(
    pieces = pieces, count = sum(sizes), person_traits = traits, local = local,
    shared = setdiff(seq_len(sum(sizes)), local)
  )
}

# The positions in the vector of the piece at `path`, or NULL if that piece is known.
positions_of <- function(unknowns, field, ...) {
  unknowns$pieces[[paste(field, ...)]]$positions
}

unknown_values <- function(state, unknowns) {
  unlist(lapply(unknowns$pieces, function(piece) {
    state[[piece$field]][[piece$path]]
  }), use.names = FALSE)
}

with_unknowns <- function(state, values, unknowns, spec) {
  for (piece in unknowns$pieces) state[[piece$field]][[piece$path]][] <- values[piece$positions]
  with_difficulties(state, spec)
}

# The normal parts of the joint density. Each block has `residuals`, a row per unit, with each
# unit's `class` and the classes' `covariances`; the `level` and the `powers` of those units, if
# they have any; the `field` and `path` of those matrices in a state; and a function that gives the
# residuals' derivatives in the unknowns as rows, columns and values. Where an equation's SDs have
# `factors`, the residuals and their derivatives are divided by them.
normal_blocks <- function(spec, state, unknowns) {
  prior <- function(residuals, class, field, path, positions, powers = NULL) {
    list(
      residuals = residuals, class = class, covariances = state[[field]][[path]], field = field,
      path = path, powers = powers, slopes = function() cbind(seq_along(positions), c(positions), 1)
    )
  }
  of_equations <- lapply(seq_along(spec$equations), function(index) {
    equation <- spec$equations[[index]]
    factors <- if (length(equation$dispersion)) sd_factors(spec, index, state)
    list(
      residuals = equation_residuals(spec, index, state) / (factors %||% 1), factors = factors,
      class = equation$class,
      covariances = state$residual[[index]], level = equation$level, field = "residual",
      path = index, powers = spec$levels[[equation$level]]$powers,
      slopes = function() divided(equation_slopes(spec, index, state, unknowns), factors)
    )
  })
  effects <- Filter(function(piece) piece$field != "values", unknowns$pieces)
  of_effects <- lapply(effects, function(piece) {
    at <- piece$path
    if (piece$field == "effects") {
      factor <- spec$equations[[at[1]]]$factors[[at[2]]]
      effects <- state$effects[[at]]
      return(prior(effects, factor$class, "covariances", at, piece$positions, factor$powers))
    }
    term <- spec$levels[[at[1]]]$terms[[at[2]]]
    by_unit <- function(x) matrix(x, ncol = term$width, byrow = TRUE)
    prior(by_unit(state$terms[[at]]), term$class, "term_covariances", at, by_unit(piece$positions))
  })
  c(of_equations, unname(of_effects))
}

# Entries, each over the factor of its row.
divided <- function(entries, factors) {
  if (length(factors) && length(entries)) entries[, 3] <- entries[, 3] / factors[entries[, 1]]
  entries
}

equation_slopes <- function(spec, index, state, unknowns) {
  equation <- spec$equations[[index]]
  units <- length(equation$class)
  rows <- function(outcome) (outcome - 1) * units + seq_len(units)
  by_outcome <- lapply(seq_along(equation$outcomes), function(k) {
    positions <- positions_of(unknowns, "values", equation$outcomes[k])
    if (length(positions)) cbind(rows(k), positions, 1)
  })
  effects <- lapply(seq_along(equation$factors), function(k) {
    factor <- equation$factors[[k]]
    layout <- effect_layout(factor, length(equation$outcomes))
    positions <- matrix(positions_of(unknowns, "effects", index, k), length(factor$class))
    columns <- columns_at(factor, spec, equation$level, state)
    cbind(
      unlist(lapply(layout$outcome, rows)), c(positions[factor$group, ]),
      -c(columns[, layout$column])
    )
  })
  designs <- c(list(equation$fixed), equation$factors)
  traits <- unique(variables_in(unlist(lapply(designs, `[[`, "latent")), spec))
  predictors <- lapply(traits, function(trait) {
    raised <- state
    raised$values[[trait]] <- raised$values[[trait]] + 1
    change <- equation_means(spec, index, state) - equation_means(spec, index, raised)
    holders <- units_of_variable(spec, equation$level, trait)
    cbind(seq_along(change), positions_of(unknowns, "values", trait)[holders], c(change))
  })
  do.call(rbind, c(by_outcome, effects, predictors))
}

# The derivatives of the linear predictors of a level's responses in the unknowns, as rows, columns
# and values. Those in the `local` unknowns may be left out.
response_slopes <- function(spec, index, state, unknowns, local = TRUE) {
  level <- spec$levels[[index]]
  ranges <- response_ranges(level)
  factors <- slope_factors(spec, index, state)
  loadings <- Map(function(item, rows, own) {
    lapply(which(local | !item$traits %in% unknowns$person_traits), function(k) {
      holders <- units_of_variable(spec, index, item$traits[k])[level$unit[rows]]
      slopes <- own[k] * (factors[[item$traits[k]]][rows] %||% rep(1, length(rows)))
      cbind(rows, positions_of(unknowns, "values", item$traits[k])[holders], slopes)
    })
  }, level$items, ranges, state$items[[index]])
  difficulties <- lapply(variables_of_kind(spec, "difficulty"), function(variable) {
    own <- ranges[spec$variables[[variable]]$items]
    if (spec$variables[[variable]]$item_level == index) {
      cbind(unlist(own), rep(positions_of(unknowns, "values", variable), lengths(own)), -1)
    }
  })
  terms <- term_slopes(
    level, function(k) positions_of(unknowns, "terms", index, k), scaled_parts(spec, index, state)
  )
  none <- list(matrix(0, 0, 3))
  do.call(rbind, c(none, unlist(loadings, recursive = FALSE), list(terms), difficulties))
}

# The derivatives of those predictors in the coefficients of each term for which `positions` gives
# any. `parts` are from scaled_parts().
term_slopes <- function(level, positions, parts) {
  do.call(rbind, unlist(recursive = FALSE, lapply(seq_along(level$terms), function(k) {
    term_positions <- positions(k)
    scales <- level$terms[[k]]$scales
    lapply(level$terms[[k]]$slices[length(term_positions) > 0], function(slice) {
      rows <- which(slice$coefficient > 0)
      values <- slice$value[rows] * if (length(scales)) parts[[scales]][rows] else 1
      if (length(rows)) cbind(rows, term_positions[slice$coefficient[rows]], values)
    })
  })) %||% list())
}

# The derivatives in the terms that scale the persons' own traits, with a `value` of each response
# in place of its trait. `value` is a function of the trait's position among the persons'.
person_term_slopes <- function(spec, state, unknowns, positions, value) {
  level <- persons_of(spec)
  is_wanted <- scaled_by_terms(level) %in% unknowns$person_traits
  if (any(is_wanted)) {
    parts <- scaled_parts(spec, person_level, state, function(trait) {
      if (trait %in% unknowns$person_traits) value(match(trait, unknowns$person_traits))
    })
    term_slopes(level, function(k) if (is_wanted[k]) positions(k), parts)
  }
}

# For each class, the matrix U that gives residuals U r the identity as their covariance matrix.
whiteners <- function(block) {
  lapply(block$covariances, function(covariance) t(solve(chol(covariance), tol = 0)))
}

whitened_residuals <- function(block, by_class = whiteners(block)) {
  if (length(by_class) == 1) {
    return(block$residuals %*% t(by_class[[1]]))
  }
  result <- block$residuals
  for (in_class in split(seq_along(block$class), block$class)) {
    result[in_class, ] <- result[in_class, , drop = FALSE] %*% t(
      by_class[[block$class[in_class[1]]]]
    )
  }
  result
}

# A block's log density, for each of its units.
block_log_density <- function(block) {
  by_class <- whiteners(block)
  constants <- vapply(by_class, function(x) sum(log(diag(x))) - ncol(x) * log(2 * pi) / 2, 1)
  of_factors <- if (length(block$factors)) rowSums(log(block$factors)) else 0
  constants[block$class] - of_factors - rowSums(whitened_residuals(block, by_class)^2) / 2
}

# Derivatives of a block's residuals, as rows, columns and values, become the whitened residuals'.
whitened_entries <- function(block, slopes) {
  units <- length(block$class)
  size <- ncol(block$residuals)
  unit <- (slopes[, 1] - 1) %% units + 1
  outcome <- (slopes[, 1] - 1) %/% units + 1
  by_class <- array(unlist(whiteners(block)), c(size, size, length(block$covariances)))
  row <- rep(seq_len(size), each = length(unit))
  cbind(
    (row - 1) * units + unit, slopes[, 2],
    by_class[cbind(row, outcome, block$class[unit])] * slopes[, 3]
  )
}

whitened_slopes <- function(block, count) {
  entries <- whitened_entries(block, block$slopes())
  Matrix::sparseMatrix(
    entries[, 1], entries[, 2], x = entries[, 3], dims = c(length(block$residuals), count)
  )
}
