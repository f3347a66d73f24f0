# What the normal densities' determinants add to the derivatives in covariance parameters.
#
# With A the whitened residuals' derivatives in the shared unknowns, and C the posterior covariance
# of those, let R = I - A C A'. For whitened entries E and F, the score loses tr(R E) / 2 and the
# information tr(R E R F) / 2. Where the unknowns are given, R is the identity.

trace_probes <- 64

# Vectors whose outer products sum to the identity: exactly if there are few rows, and else on
# average, with random signs (Hutchinson 1989).
probe_vectors <- function(rows) {
  if (rows <= 4 * trace_probes) {
    return(diag(rows))
  }
  signs <- with_fixed_seed(1, sample(c(-1, 1), rows * trace_probes, replace = TRUE))
  matrix(signs / sqrt(trace_probes), rows)
}

# The whitened entries of some blocks, whose rows are numbered through: the `row`, `column`, `slot`
# and `value` of each of their elements.
whitened_elements <- function(frame, blocks) {
  sizes <- lengths(lapply(blocks, `[[`, "residuals"))
  join_fields(Map(function(block, before) {
    units <- length(block$class)
    size <- ncol(block$residuals)
    pairs <- block_entries(rep(1, size))
    grid <- expand.grid(
      unit = seq_len(units), row = seq_len(size), column = seq_len(size),
      entry = seq_len(nrow(pairs))
    )
    by_class <- array(unlist(whiteners(block)), c(size, size, length(block$covariances)))
    class <- block$class[grid$unit]
    at <- function(row, side) by_class[cbind(row, pairs[grid$entry, side], class)]
    value <- (at(grid$row, 1) * at(grid$column, 2) + at(grid$row, 2) * at(grid$column, 1)) /
      (1 + (pairs[, 1] == pairs[, 2]))[grid$entry]
    lapply(list(
      row = before + (grid$row - 1) * units + grid$unit,
      column = before + (grid$column - 1) * units + grid$unit,
      slot = first_slots(frame, block)[class] + grid$entry - 1, value = value
    ), `[`, value != 0)
  }, blocks, cumsum(sizes) - sizes))
}

# The traces when the shared unknowns are given: what to subtract from the atoms' `scores`, as
# entries, and from the `second` derivatives.
given_traces <- function(frame, state, of_persons) {
  blocks <- normal_blocks(frame$spec, state, frame$unknowns)
  second <- matrix(0, frame$slots, frame$slots)
  entries <- list(matrix(0, 0, 3))
  for (position in which(vapply(blocks, is_of_persons, TRUE) == of_persons)) {
    block <- blocks[[position]]
    atoms <- frame$first$blocks[position] + seq_along(block$class)
    size <- ncol(block$residuals)
    pairs <- block_entries(rep(1, size))
    count <- 2 - (pairs[, 1] == pairs[, 2])
    for (class in unique(block$class)) {
      precision <- chol2inv(chol(block$covariances[[class]]))
      class_slots <- first_slots(frame, block)[class] + seq_along(count) - 1
      members <- atoms[block$class == class]
      crossed <- function(left, right) precision[pairs[, left], pairs[, right]]
      second[class_slots, class_slots] <- sum(frame$weights[members]) * outer(count, count) / 4 *
        (crossed(1, 1) * crossed(2, 2) + crossed(1, 2) * crossed(2, 1))
      halves <- rep(count * precision[pairs] / 2, each = length(members))
      columns <- rep(frame$unknowns$count + class_slots, each = length(members))
      entries <- c(entries, list(cbind(members, columns, halves)))
    }
    if (length(block$factors)) {
      of_sds <- dispersion_traces(frame, block, atoms)
      second <- second + of_sds$second
      entries <- c(entries, list(of_sds$scores))
    }
  }
  list(scores = do.call(rbind, entries), second = second)
}

# The same for the coefficients of a block's log SDs, whose E is that of dispersion_products().
dispersion_traces <- function(frame, block, atoms) {
  columns <- frame$spec$equations[[block$path]]$dispersion$columns
  slots <- frame$spec$layout$slots$dispersion[[block$path]]
  size <- ncol(slots)
  pairs <- block_entries(rep(1, size))
  second <- matrix(0, frame$slots, frame$slots)
  for (class in unique(block$class)) {
    covariance <- block$covariances[[class]]
    precision <- chol2inv(chol(covariance))
    own <- columns[block$class == class, , drop = FALSE]
    weighted <- own * frame$weights[atoms[block$class == class]]
    second[c(slots), c(slots)] <- second[c(slots), c(slots)] +
      kronecker(diag(size) + precision * covariance, crossprod(own, weighted))
    has_outcome <- outer(seq_len(size), pairs[, 1], `==`) | outer(seq_len(size), pairs[, 2], `==`)
    across <- kronecker(has_outcome * rep(precision[pairs], each = size), cbind(colSums(weighted)))
    class_slots <- first_slots(frame, block)[class] + seq_len(nrow(pairs)) - 1
    second[c(slots), class_slots] <- across
    second[class_slots, c(slots)] <- t(across)
  }
  places <- rep(frame$unknowns$count + slots, each = length(atoms))
  list(scores = cbind(atoms, places, c(columns)), second = second)
}

# given_traces() for the persons. A covariance matrix is not linear in the coefficients of its log
# SDs, so those second derivatives also lose the matrix's own, times its mean scores. `scores` are
# the persons' entries before their traces.
person_traces <- function(frame, state, scores) {
  traces <- given_traces(frame, state, TRUE)
  blocks <- normal_blocks(frame$spec, state, frame$unknowns)
  for (block in Filter(function(block) length(block$factors) > 0, blocks)) {
    whole <- rbind(scores, kept_entries(traces$scores, frame, -1))
    traces$second <- traces$second + dispersion_bends(frame, block, whole)
  }
  traces
}

dispersion_bends <- function(frame, block, scores) {
  columns <- frame$spec$equations[[block$path]]$dispersion$columns
  slots <- frame$spec$layout$slots$dispersion[[block$path]]
  pairs <- block_entries(rep(1, ncol(slots)))
  second <- matrix(0, frame$slots, frame$slots)
  for (class in unique(block$class)) {
    for (entry in seq_len(nrow(pairs))) {
      slot <- first_slots(frame, block)[class] + entry - 1
      own <- scores[scores[, 2] == slot, , drop = FALSE]
      of_persons <- columns[own[, 1], , drop = FALSE]
      pulls <- of_persons * frame$weights[own[, 1]] * own[, 3]
      # The entry holds each outcome's SD to this power.
      powers <- tabulate(pairs[entry, ], ncol(slots))
      second[c(slots), c(slots)] <- second[c(slots), c(slots)] +
        block$covariances[[class]][pairs[entry, , drop = FALSE]] *
          kronecker(tcrossprod(powers), crossprod(of_persons, pulls))
      second[c(slots), slot] <- second[slot, c(slots)] <- kronecker(powers, colSums(pulls))
    }
  }
  second
}

# The traces of the blocks above the persons, with the shared unknowns integrated out. `factor` is
# the Cholesky factor of the unknowns' posterior precision.
integrated_traces <- function(frame, state, factor) {
  blocks <- normal_blocks(frame$spec, state, frame$unknowns)
  wanted <- which(!vapply(blocks, is_of_persons, TRUE))
  blocks <- blocks[wanted]
  atom <- unlist(Map(function(block, before) {
    before + c(row(block$residuals))
  }, blocks, frame$first$blocks[wanted]))
  weights <- frame$weights[atom]
  slopes <- do.call(rbind, lapply(blocks, whitened_slopes, frame$unknowns$count))
  slopes <- sqrt(weights) * slopes[, frame$unknowns$shared, drop = FALSE]
  project <- function(x) {
    as.matrix(x - slopes %*% Matrix::solve(factor, Matrix::crossprod(slopes, x)))
  }
  probes <- probe_vectors(length(atom))
  projected <- project(probes)
  elements <- whitened_elements(frame, blocks)
  # For each element, its share of the inner product of `left` with its entry times `right`.
  products <- function(left, right) {
    elements$value *
      rowSums(left[elements$row, , drop = FALSE] * right[elements$column, , drop = FALSE])
  }
  block_slots <- sort(unique(elements$slot))
  second <- matrix(0, frame$slots, frame$slots)
  for (slot in block_slots) {
    entry <- lapply(elements, `[`, elements$slot == slot)
    entry <- Matrix::sparseMatrix(
      entry$row, entry$column, x = entry$value, dims = rep(length(atom), 2)
    )
    moved <- weights * project(entry %*% probes)
    second[block_slots, slot] <- rowsum(products(moved, projected), elements$slot) / 2
  }
  scores <- cbind(
    atom[elements$row], frame$unknowns$count + elements$slot, products(projected, probes) / 2
  )
  list(scores = scores, second = (second + t(second)) / 2)
}
