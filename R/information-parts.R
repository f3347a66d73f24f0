# The derivatives of the complete data's log-likelihood at one state, in the slots and in the
# unknowns that persons share.
#
# A `part` has rows that each depend on a few local variables: their `jacobians`, as entries, and
# the rows' `first` and minus their `second` derivatives in them, the latter as an upper triangle.
# Each row has its `unit` and its `atom`; see likelihood-laplace.R.

# Entries are rows, columns and values. Their columns count the unknowns and then the slots, and
# `frame$column` leaves out the persons' traits.
kept_entries <- function(entries, frame, sign = 1) {
  column <- frame$column[entries[, 2]]
  cbind(entries[, 1], column, sign * entries[, 3])[column > 0, , drop = FALSE]
}

sparse_columns <- function(entries, rows, frame) {
  sparse_kept(kept_entries(entries, frame), rows, frame)
}

# The same for entries whose columns are the kept ones already.
sparse_kept <- function(entries, rows, frame) {
  Matrix::sparseMatrix(
    entries[, 1], entries[, 2], x = entries[, 3], dims = c(rows, frame$width), check = FALSE
  )
}

slot_columns <- function(frame, block, ...) {
  frame$unknowns$count + frame$spec$layout$slots[[block]][[c(...)]]
}

# For each argument of one item's log density, the entries of its derivatives in that item's slots.
item_jacobians <- function(frame, index, position, state, at, factors) {
  arguments <- engine_family(at)$arguments
  item <- frame$spec$levels[[index]]$items[[position]]
  columns <- slot_columns(frame, "items", index, position)
  loadings <- lapply(seq_along(item$traits), function(k) {
    holders <- units_of_variable(frame$spec, index, item$traits[k])[at$unit]
    values <- state$values[[item$traits[k]]][holders] * (factors[[item$traits[k]]][at$rows] %||% 1)
    cbind(at$rows, columns[k] + 0 * at$rows, values)
  })
  category <- if (is_continuous(item)) 0L * at$rows else at$score
  rows <- lapply(arguments$category, function(k) at$rows[category == k])
  counts <- lengths(rows)
  entries <- cbind(
    unlist(rows, use.names = FALSE), rep(
      columns[length(item$traits) + arguments$parameter], counts
    ),
    rep(arguments$weight, counts)
  )
  argument <- rep(arguments$argument, counts)
  lapply(seq_len(max(arguments$argument)), function(k) {
    do.call(rbind, c(if (k == 1) loadings, list(entries[argument == k, , drop = FALSE])))
  })
}

# For each argument of a level's responses, the entries of its derivatives. Terms that scale a slope
# also give the predictor second derivatives, which are left out: they multiply a mean of zero.
response_jacobians <- function(frame, index, state, by_item) {
  spec <- frame$spec
  factors <- slope_factors(spec, index, state)
  of_items <- Map(function(position, at) {
    item_jacobians(frame, index, position, state, at, factors)
  }, seq_along(by_item), by_item)
  of_terms <- term_slopes(
    spec$levels[[index]], function(k) slot_columns(frame, "terms", index, k),
    scaled_parts(spec, index, state)
  )
  shared <- frame$shared_slopes[[index]] %||%
    response_slopes(spec, index, state, frame$unknowns, local = FALSE)
  lapply(seq_len(max(lengths(of_items))), function(k) {
    entries <- lapply(of_items[lengths(of_items) >= k], `[[`, k)
    do.call(rbind, c(entries, if (k == 1) list(of_terms, shared)))
  })
}

response_part <- function(frame, index, state) {
  level <- frame$spec$levels[[index]]
  by_item <- responses_at(frame$spec, index, state, frame$by_item[[index]])
  derivatives <- lapply(by_item, response_derivatives)
  jacobians <- response_jacobians(frame, index, state, by_item)
  count <- length(jacobians)
  # An item with fewer arguments than another has no derivatives in the rest.
  stacked <- function(name, width) {
    do.call(rbind, lapply(derivatives, function(x) {
      cbind(x[[name]], matrix(0, nrow(x[[name]]), width - ncol(x[[name]])))
    }))
  }
  list(
    jacobians = jacobians, level = index, unit = level$unit, first = stacked("first", count),
    second = stacked("second", choose(count + 1, 2)), atom = frame$first$levels[index] + level$unit
  )
}

# The first slot of each of a block's covariance matrices.
first_slots <- function(frame, block) {
  vapply(frame$spec$layout$slots[[block$field]][[block$path]], `[`, 1, 1)
}

# The entries of each covariance parameter E times the vector of its unit, for rows that run
# through the units for one outcome after another.
covariance_products <- function(frame, block, vectors) {
  units <- nrow(vectors)
  pairs <- block_entries(rep(1, ncol(vectors)))
  firsts <- frame$unknowns$count + first_slots(frame, block)
  do.call(rbind, lapply(seq_len(nrow(pairs)), function(entry) {
    outcomes <- unique(pairs[entry, ])
    rows <- rep((outcomes - 1) * units, each = units) + seq_len(units)
    cbind(rows, firsts[block$class] + entry - 1, c(vectors[, rev(outcomes)]))
  }))
}

# The same for the coefficients of the log SDs. With z a column and S the covariance matrix, that of
# outcome k has E = z (e_k e_k' S + S e_k e_k'), and `pulls` are the inverse of S times the
# residuals.
dispersion_products <- function(frame, block, pulls) {
  columns <- frame$spec$equations[[block$path]]$dispersion$columns
  slots <- slot_columns(frame, "dispersion", block$path)
  do.call(rbind, lapply(seq_len(ncol(pulls)), function(k) {
    with_k <- do.call(rbind, lapply(block$covariances, function(x) x[k, ]))
    products <- with_k[block$class, , drop = FALSE] * pulls[, k]
    products[, k] <- products[, k] + block$residuals[, k]
    values <- c(products) * columns[c(row(products)), , drop = FALSE]
    cbind(c(row(values)), slots[c(col(values)), k], -c(values))
  }))
}

# The covariance matrices' inverses times whitened vectors.
unwhitened <- function(block, vectors) {
  whitened_residuals(replace(block, "residuals", list(vectors)), lapply(whiteners(block), t))
}

# The part for a block of normal densities. Let r be the residuals, s the precision times r, and E a
# change of the covariance matrix. The second derivatives are the products of the derivatives of r -
# E s, weighted by the precision, less a trace from information-traces.R. For an entry of the
# covariance matrix, `first` is twice the gradient without its trace. Unless it is `whole`, the
# Jacobian lacks the slopes of an equation that has no trait among its fixed columns.
normal_part <- function(frame, position, block, state, whole) {
  whitened <- whitened_residuals(block)
  pulls <- unwhitened(block, whitened)
  entries <- list(
    block$slopes(), covariance_products(frame, block, -pulls),
    if (length(block$factors)) dispersion_products(frame, block, pulls)
  )
  if (block$field == "residual") {
    equation <- frame$spec$equations[[block$path]]
    columns <- matrix(1, nrow(whitened))
    if (whole || length(unlist(equation$fixed$latent))) {
      columns <- cbind(1, columns_at(equation$fixed, frame$spec, equation$level, state))
    }
    entries <- c(entries, lapply(seq_along(equation$outcomes), function(k) {
      slot_positions <- slot_columns(frame, "coefficients", block$path)[, k]
      rows <- (k - 1) * nrow(columns) + c(row(columns))
      divided(cbind(rows, slot_positions[col(columns)], -c(columns)), block$factors)
    }))
  }
  unit <- c(row(whitened))
  list(
    jacobians = list(whitened_entries(block, do.call(rbind, entries))), level = block$level,
    unit = unit, first = cbind(-c(whitened)), second = cbind(rep(1, length(unit))),
    atom = frame$first$blocks[position] + unit
  )
}

# The parts whose atoms are persons, or all the others.
complete_parts <- function(frame, state, of_persons) {
  levels <- frame$measured[is_person_level(frame$measured) == of_persons]
  c(lapply(levels, response_part, frame = frame, state), normal_parts(frame, state, of_persons))
}

normal_parts <- function(frame, state, of_persons, whole = frame$has_slopes) {
  blocks <- normal_blocks(frame$spec, state, frame$unknowns)
  wanted <- which(vapply(blocks, is_of_persons, TRUE) == of_persons)
  Map(function(k) normal_part(frame, k, blocks[[k]], state, whole), wanted)
}

is_of_persons <- function(block) {
  isTRUE(is_person_level(block$level))
}

# For each local variable of a part: its weighted second derivative as `bend`, and as `across` the
# mixed ones with the earlier variables, the nearest first.
local_variables <- function(part, weights) {
  present <- which(lengths(part$jacobians) > 0)
  lapply(present, function(k) {
    second <- function(with) weights[part$atom] * part$second[, choose(k, 2) + with, drop = FALSE]
    list(
      entries = part$jacobians[[k]], atom = part$atom, first = part$first[, k], bend = second(k),
      across = second(rev(present[present < k]))
    )
  })
}

# For the atoms that are not persons: their `scores`, and minus the `second` derivatives of their
# weighted sum.
complete_derivatives <- function(frame, state) {
  weights <- frame$weights
  parts <- complete_parts(frame, state, FALSE)
  # A row for each local variable of each row of the parts.
  locals <- unlist(recursive = FALSE, lapply(parts, local_variables, weights))
  sizes <- lengths(lapply(locals, `[[`, "atom"))
  before <- cumsum(sizes) - sizes
  entries <- Map(
    function(local, before) cbind(before + local$entries[, 1], local$entries[, -1, drop = FALSE]),
    locals,
    before
  )
  slopes <- sparse_columns(do.call(rbind, c(list(matrix(0, 0, 3)), entries)), sum(sizes), frame)
  part <- function(name) as.numeric(unlist(lapply(locals, `[[`, name)))
  second <- Matrix::crossprod(slopes, scale_rows(slopes, part("bend")))
  crossed <- do.call(rbind, Map(function(local, before) {
    rows <- before + c(row(local$across))
    cbind(rows, rows - nrow(local$across) * c(col(local$across)), c(local$across))
  }, locals, before))
  if (length(crossed)) {
    crossed <- Matrix::sparseMatrix(
      crossed[, 1], crossed[, 2], x = crossed[, 3], dims = rep(sum(sizes), 2)
    )
    crossed <- Matrix::crossprod(slopes, crossed %*% slopes)
    second <- second + crossed + Matrix::t(crossed)
  }
  for (trait in frame$group_traits) {
    second <- second - products_with_trait(frame, state, trait, parts, FALSE, weights)
  }
  scores <- by_rows(part("atom"), part("first"), frame$first$count) %*% slopes
  scores@x <- scores@x * rep(1 - frame$is_covariance / 2, diff(scores@p))
  list(scores = scores, second = second)
}

# The second derivatives that arise because a group's trait multiplies loadings, coefficients and
# effects. The Jacobians are linear in the trait, so their change when it rises by one gives those
# derivatives exactly.
products_with_trait <- function(frame, state, trait, parts, of_persons, weights) {
  positions <- function(trait) positions_of(frame$unknowns, "values", trait)
  of_traits <- frame$column[unlist(lapply(frame$group_traits, positions))]
  shares <- c(0, replace(1 - frame$is_covariance, of_traits, 0.5))
  state$values[[trait]] <- state$values[[trait]] + 1
  entries <- Map(function(part, raised) {
    holders <- if (length(part$level)) units_of_variable(frame$spec, part$level, trait)
    jacobian <- part$jacobians[[1]]
    change <- (raised$jacobians[[1]][, 3] - jacobian[, 3]) * shares[frame$column[jacobian[, 2]] + 1]
    changed <- which(abs(change) > 1e-12 & length(holders) > 0)
    rows <- jacobian[changed, 1]
    pull <- weights[part$atom[rows]] * part$first[rows, 1]
    holder <- frame$column[positions(trait)[holders[part$unit[rows]]]]
    cbind(holder, jacobian[changed, 2], pull * change[changed])
  }, parts, complete_parts(frame, state, of_persons))
  total <- sparse_columns(do.call(rbind, c(list(matrix(0, 0, 3)), entries)), frame$width, frame)
  total + Matrix::t(total)
}
