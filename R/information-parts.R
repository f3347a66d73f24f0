# The derivatives of the complete data's log-likelihood at one state, in the slots and in the
# unknowns that persons share.
#
# A `part` has rows that each depend on a few local variables: their `jacobians`, and the rows'
# `first` and minus their `second` derivatives in them, the latter as an upper triangle. Each row
# has its `unit` and its `atom`; see likelihood-laplace.R.

# Entries are rows, columns and values. Their columns count the unknowns and then the slots, and
# `frame$column` leaves out the persons' traits.
sparse_columns <- function(entries, rows, frame) {
  column <- frame$column[entries[, 2]]
  kept <- column > 0
  Matrix::sparseMatrix(
    entries[kept, 1], column[kept], x = entries[kept, 3], dims = c(rows, frame$width), check = FALSE
  )
}

slot_columns <- function(frame, field, ...) {
  frame$unknowns$count + positions_of(frame$slots, field, ...)
}

# For one item, in its linear predictor less the category's floor (or its ceiling if it has none),
# in the category's width, and in the chance of a guess or the error SD.
item_derivatives <- function(at) {
  none <- numeric(length(at$eta))
  if (at$family == "normal") {
    precision <- 1 / error_sds(at)^2
    slope <- precision * (at$score - at$eta + at$thresholds)
    square <- slope^2 / precision
    return(cbind(
      slope, none, (square - 1) / at$extra,
      precision, none, none, 2 * slope / at$extra, none, (3 * square - 1) / at$extra^2
    ))
  }
  cuts <- c(-1e3, at$thresholds, 1e3)
  ends <- cbind(at$eta - cuts[at$score + 1], at$eta - cuts[at$score + 2])
  log_p <- log_interval(ends[, 2], ends[, 1], at$link)
  is_logit <- at$link == "logit"
  first <- exp((if (is_logit) stats::dlogis else stats::dnorm)(ends, log = TRUE) - log_p)
  first[, 2] <- -first[, 2]
  second <- first * (first + if (is_logit) tanh(ends / 2) else ends)
  across <- first[, 1] * first[, 2]
  slope <- first[, 1] + first[, 2]
  bend <- second[, 1] + second[, 2] + 2 * across
  if (at$family != "guessing") {
    return(cbind(slope, -first[, 2], 0, bend, -across - second[, 2], second[, 2], 0, 0, 0))
  }
  plain <- exp(log_p)
  p <- at$extra * at$score + (1 - at$extra) * plain
  share <- ifelse(at$score == 1, (1 - at$extra) * plain / p, 1)
  in_guess <- ifelse(at$score == 1, (1 - plain) / p, -1 / (1 - at$extra))
  cbind(
    share * slope, none, in_guess, share * (bend - (1 - share) * slope^2), none, none,
    share * slope * (in_guess + 1 / (1 - at$extra)), none, in_guess^2
  )
}

response_jacobians <- function(frame, index, state) {
  level <- frame$spec$levels[[index]]
  by_item <- Map(function(item, responses, k) {
    own <- slot_columns(frame, "items", index, k)
    cuts <- own[threshold_positions(item)]
    rows <- responses$rows
    score <- if (item$family == "normal") 0 * rows else responses$score
    middle <- which(score > 0 & score < length(cuts))
    loadings <- lapply(seq_along(item$traits), function(position) {
      trait <- item$traits[position]
      holders <- units_of_variable(frame$spec, index, trait)[responses$unit]
      cbind(rows, own[position], state$values[[trait]][holders])
    })
    list(
      do.call(rbind, c(loadings, list(cbind(rows, cuts[pmax(score, 1)], -1)))),
      if (length(middle)) {
        cbind(rows[middle], cuts[c(score[middle], score[middle] + 1)], rep(c(-1, 1), each = length(middle)))
      },
      if (length(own) > max(threshold_positions(item))) cbind(rows, own[length(own)], 1)
    )
  }, level$items, frame$by_item[[index]], seq_along(level$items))
  entries <- lapply(1:3, function(k) do.call(rbind, lapply(by_item, `[[`, k)))
  fixed <- term_slopes(level, function(k) slot_columns(frame, "terms", index, k))
  entries[[1]] <- rbind(entries[[1]], fixed, frame$shared_slopes[[index]])
  lapply(entries, function(own) if (length(own)) sparse_columns(own, length(level$unit), frame))
}

response_part <- function(frame, index, state) {
  at <- responses_at(frame$spec, index, state, frame$by_item[[index]])
  derivatives <- unname(do.call(rbind, lapply(at, item_derivatives)))
  unit <- frame$spec$levels[[index]]$unit
  list(
    jacobians = response_jacobians(frame, index, state), level = index, unit = unit,
    first = derivatives[, 1:3], second = derivatives[, -(1:3)],
    atom = frame$first$levels[index] + unit
  )
}

# The entries of each covariance parameter E times the vector of its unit, for rows that run
# through the units for one outcome after another.
covariance_products <- function(frame, block, vectors) {
  units <- nrow(vectors)
  pairs <- block_entries(rep(1, ncol(vectors)))
  firsts <- vapply(seq_along(block$covariances), function(class) {
    slot_columns(frame, block$field, paste(c(block$path, class), collapse = " "))[1]
  }, 1)
  do.call(rbind, lapply(seq_len(nrow(pairs)), function(entry) {
    own <- unique(pairs[entry, ])
    rows <- rep((own - 1) * units, each = units) + seq_len(units)
    cbind(rows, firsts[block$class] + entry - 1, c(vectors[, rev(own)]))
  }))
}

# The covariance matrices' inverses times whitened vectors.
unwhitened <- function(block, vectors) {
  whitened_residuals(replace(block, "residuals", list(vectors)), lapply(whiteners(block), t))
}

# With s the precision times the residuals r, the second derivatives are those of r - E s in the
# metric of that precision, less a trace that information-traces.R supplies. In an entry of a
# covariance matrix, `first` gives twice the gradient before its trace.
normal_part <- function(frame, position, block, state) {
  whitened <- whitened_residuals(block)
  entries <- list(block$slopes(), covariance_products(frame, block, -unwhitened(block, whitened)))
  if (block$field == "residual") {
    equation <- frame$spec$equations[[block$path]]
    columns <- cbind(1, columns_at(equation$fixed, frame$spec, equation$level, state))
    entries <- c(entries, lapply(seq_along(equation$outcomes), function(k) {
      own <- slot_columns(frame, "coefficients", block$path, k)
      cbind((k - 1) * nrow(columns) + c(row(columns)), own[col(columns)], -c(columns))
    }))
  }
  unit <- c(row(whitened))
  entries <- whitened_entries(block, do.call(rbind, entries))
  list(
    jacobians = list(sparse_columns(entries, length(whitened), frame)), level = block$level,
    unit = unit, first = cbind(-c(whitened)), second = cbind(rep(1, length(unit))),
    atom = frame$first$blocks[position] + unit
  )
}

# The parts whose atoms are persons, or all the others.
complete_parts <- function(frame, state, of_persons) {
  blocks <- normal_blocks(frame$spec, state, frame$unknowns)
  wanted <- which(vapply(blocks, is_of_persons, TRUE) == of_persons)
  c(
    lapply(frame$measured[(frame$measured == 1) == of_persons], response_part, frame = frame, state),
    Map(normal_part, wanted, blocks[wanted], MoreArgs = list(frame = frame, state = state))
  )
}

is_of_persons <- function(block) {
  isTRUE(block$level == 1)
}

# Each atom's `scores`, and minus the `second` derivatives of the atoms' sum under `weights`.
complete_derivatives <- function(frame, state, of_persons, weights) {
  parts <- complete_parts(frame, state, of_persons)
  scores <- zero_matrix(frame$first$count, frame$width)
  second <- zero_matrix(frame$width, frame$width)
  for (part in parts) {
    present <- which(!vapply(part$jacobians, is.null, TRUE))
    for (k in present) {
      scores <- scores + by_rows(part$atom, part$first[, k], frame$first$count) %*% part$jacobians[[k]]
      for (other in present[present <= k]) {
        bend <- weights[part$atom] * part$second[, choose(k, 2) + other]
        own <- Matrix::crossprod(part$jacobians[[k]], bend * part$jacobians[[other]])
        second <- second + if (other == k) own else own + Matrix::t(own)
      }
    }
  }
  for (trait in frame$group_traits) {
    second <- second - products_with_trait(frame, state, trait, parts, of_persons, weights)
  }
  list(scores = scores %*% Matrix::Diagonal(x = 1 - frame$is_covariance / 2), second = second)
}

zero_matrix <- function(rows, columns) {
  Matrix::sparseMatrix(integer(), integer(), x = numeric(), dims = c(rows, columns))
}

# The matrix that sums rows, each times its weight, into their groups.
by_rows <- function(group, weights = 1, groups = max(group)) {
  Matrix::sparseMatrix(
    i = group, p = 0:length(group), x = rep_len(weights, length(group)),
    dims = c(groups, length(group)), check = FALSE
  )
}

# A group's trait multiplies loadings, coefficients and effects, so the local variables have second
# derivatives too. They are linear in the trait, so raising it by one gives those.
products_with_trait <- function(frame, state, trait, parts, of_persons, weights) {
  columns <- function(trait) frame$column[positions_of(frame$unknowns, "values", trait)]
  shares <- replace(1 - frame$is_covariance, unlist(lapply(frame$group_traits, columns)), 0.5)
  state$values[[trait]] <- state$values[[trait]] + 1
  total <- Reduce(`+`, init = zero_matrix(frame$width, frame$width), Map(function(part, raised) {
    holders <- if (length(part$level)) units_of_variable(frame$spec, part$level, trait)
    if (is.null(holders)) {
      return(zero_matrix(frame$width, frame$width))
    }
    change <- (raised$jacobians[[1]] - part$jacobians[[1]]) %*% Matrix::Diagonal(x = shares)
    pull <- weights[part$atom] * part$first[, 1]
    by_rows(columns(trait)[holders[part$unit]], pull, frame$width) %*% change
  }, parts, complete_parts(frame, state, of_persons)))
  total + Matrix::t(total)
}
