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

# For blocks and one vector over all their rows: each covariance parameter's E times it, as a column.
whitened_products <- function(frame, blocks, vector) {
  take <- reader(vector)
  do.call(rbind, lapply(blocks, function(block) {
    own <- matrix(take(length(block$residuals)), nrow(block$residuals))
    entries <- covariance_products(frame, block, unwhitened(block, own))
    sparse_columns(whitened_entries(block, entries), length(own), frame)
  }))
}

# What is to be taken off the atoms' `scores` and off the `second` derivatives.
given_traces <- function(frame, state, of_persons) {
  blocks <- normal_blocks(frame$spec, state, frame$unknowns)
  second <- matrix(0, frame$slots$count, frame$slots$count)
  entries <- list(matrix(0, 0, 3))
  for (position in which(vapply(blocks, is_of_persons, TRUE) == of_persons)) {
    block <- blocks[[position]]
    atoms <- frame$first$blocks[position] + seq_along(block$class)
    size <- ncol(block$residuals)
    pairs <- block_entries(rep(1, size))
    count <- 2 - (pairs[, 1] == pairs[, 2])
    for (class in unique(block$class)) {
      precision <- chol2inv(chol(block$covariances[[class]]))
      own <- positions_of(frame$slots, block$field, paste(c(block$path, class), collapse = " "))
      members <- atoms[block$class == class]
      crossed <- function(left, right) precision[pairs[, left], pairs[, right]]
      second[own, own] <- sum(frame$weights[members]) * outer(count, count) / 4 *
        (crossed(1, 1) * crossed(2, 2) + crossed(1, 2) * crossed(2, 1))
      halves <- rep(count * precision[pairs] / 2, each = length(members))
      columns <- rep(frame$unknowns$count + own, each = length(members))
      entries <- c(entries, list(cbind(members, columns, halves)))
    }
  }
  list(scores = sparse_columns(do.call(rbind, entries), frame$first$count, frame), second = second)
}

# The same for the blocks that are not the persons', with the shared unknowns integrated out.
# `factor` is the Cholesky factor of their posterior precision.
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
  own <- slots_of(frame$slots, covariance_fields)
  columns <- frame$column[frame$unknowns$count + own]
  by_row <- product <- 0
  for (k in seq_len(ncol(probes))) {
    plain <- whitened_products(frame, blocks, probes[, k])[, columns, drop = FALSE]
    moved <- whitened_products(frame, blocks, projected[, k])[, columns, drop = FALSE]
    by_row <- by_row + projected[, k] * as.matrix(plain)
    product <- product + as.matrix(Matrix::crossprod(weights * moved, project(plain)))
  }
  scores <- zero_matrix(frame$first$count, frame$width)
  scores[, columns] <- by_rows(atom, 0.5, frame$first$count) %*% by_row
  second <- matrix(0, frame$slots$count, frame$slots$count)
  second[own, own] <- (product + t(product)) / 4
  list(scores = scores, second = second)
}
