# The parameters of a model as one vector of `slots`, on the working scale: every item parameter,
# fixed term and coefficient, and the upper triangle of each covariance matrix. Slots that the model
# holds constant are among them.

# Each piece has its `field` and `path` in a point, and its `positions`. A covariance matrix has
# the `block` of each row.
list_slots <- function(spec) {
  pieces <- unlist(recursive = FALSE, c(
    Map(level_pieces, spec$levels, seq_along(spec$levels)),
    Map(equation_pieces, spec$equations, seq_along(spec$equations))
  ))
  sizes <- lengths(lapply(pieces, `[[`, "positions"))
  pieces <- Map(function(piece, before) {
    replace(piece, "positions", list(before + piece$positions))
  }, pieces, cumsum(sizes) - sizes)
  names(pieces) <- vapply(pieces, function(x) paste(c(x$field, x$path), collapse = " "), "")
  list(pieces = pieces, count = sum(sizes))
}

new_piece <- function(length, field, path, ...) {
  list(field = field, path = path, positions = seq_len(length), ...)
}

matrix_pieces <- function(block, class, field, path) {
  lapply(seq_len(max(class)), function(k) {
    new_piece(choose(length(block) + 1, 2), field, c(path, k), block = block)
  })
}

level_pieces <- function(level, index) {
  items <- lapply(seq_along(level$items), function(k) {
    new_piece(length(level$items[[k]]$fixed), "items", c(index, k))
  })
  terms <- Map(function(term, k) {
    if (is.null(term$class)) {
      return(list(new_piece(term$units, "terms", c(index, k))))
    }
    matrix_pieces(rep(1, term$width), term$class, "term_covariances", c(index, k))
  }, level$terms, seq_along(level$terms))
  c(items, unlist(terms, recursive = FALSE))
}

equation_pieces <- function(equation, index) {
  size <- length(equation$outcomes)
  coefficients <- lapply(seq_len(size), function(k) {
    new_piece(1 + ncol(equation$fixed$columns), "coefficients", c(index, k))
  })
  factors <- Map(function(factor, k) {
    matrix_pieces(effect_layout(factor, size)$block, factor$class, "covariances", c(index, k))
  }, equation$factors, seq_along(equation$factors))
  c(
    coefficients, matrix_pieces(residual_block(equation), equation$class, "residual", index),
    unlist(factors, recursive = FALSE)
  )
}

# The positions of the pieces with these fields.
slots_of <- function(slots, fields) {
  own <- Filter(function(piece) piece$field %in% fields, slots$pieces)
  as.numeric(unlist(lapply(own, `[[`, "positions")))
}

covariance_fields <- c("residual", "covariances", "term_covariances")

# The result of point_draws() as a matrix with a row per draw.
slot_matrix <- function(draws, slots) {
  do.call(cbind, lapply(unname(slots$pieces), function(piece) {
    leaf <- draws[[piece$field]][[piece$path]]
    size <- length(piece$block)
    if (size) covariance_entries(leaf, block_entries(rep(1, size))) else unname(leaf)
  }))
}

# The inverse of slot_matrix(), in the form of `template`.
slot_draws <- function(x, slots, template) {
  for (piece in slots$pieces) {
    leaf <- x[, piece$positions, drop = FALSE]
    if (length(piece$block)) leaf <- symmetric_draws(leaf, length(piece$block))
    template[[piece$field]][[piece$path]] <- leaf
  }
  template
}

# Whether a model of the difficulties sets the mean of each item's thresholds.
has_modelled_difficulty <- function(spec) {
  unlist(lapply(seq_along(spec$levels), function(level) {
    seq_along(spec$levels[[level]]$items) %in% explained_items(spec, level)
  }))
}

# A column for each direction in which the parameters are free.
free_directions <- function(spec, slots) {
  some <- function(free) diag(length(free))[, free, drop = FALSE]
  block_diagonal(lapply(slots$pieces, function(piece) {
    at <- piece$path
    free <- rep(TRUE, length(piece$positions))
    if (piece$field == "items") {
      item <- spec$levels[[at[1]]]$items[[at[2]]]
      directions <- diag(length(free))
      free <- is.na(item$fixed)
      if (at[2] %in% explained_items(spec, at[1])) {
        cuts <- threshold_positions(item)
        directions[cuts[1], cuts] <- -1
        free[cuts[1]] <- FALSE
      }
      return(directions[, free, drop = FALSE])
    }
    outcomes <- if (piece$field %in% c("coefficients", "residual")) spec$equations[[at[1]]]$outcomes
    if (piece$field == "coefficients") free[1] <- spec$variables[[outcomes[at[2]]]]$free_intercept
    if (length(piece$block)) {
      mask <- outer(piece$block, piece$block, `==`)
      if (length(outcomes) && at[2] == 1) diag(mask) <- !vapply(outcomes, has_free_unit, TRUE, spec)
      free <- mask[upper.tri(mask, diag = TRUE)]
    }
    some(free)
  }))
}

# A trait's origin and unit can change with its items, and leave the likelihood alone. Returns the
# matrix that removes from any change of the slots as much of that as leaves the items still on
# average. The information in what remains is no small difference of two large numbers. That
# holds for the unit of an anchored trait too, since fixed parameters have slots.
gauge_projection <- function(fit, slots, centre) {
  spec <- fit$spec
  traits <- variables_of_kind(spec, "latent")
  factors <- unlist(lapply(spec$equations, `[[`, "factors"), recursive = FALSE)
  anchored <- !vapply(all_items(spec), has_free_difficulty, TRUE) | has_modelled_difficulty(spec)
  pinned <- unlist(c(
    lapply(all_items(spec)[anchored], `[[`, "traits"), lapply(factors, `[[`, "latent")
  ))
  shifted <- setdiff(traits, pinned)
  count <- length(shifted) + length(traits)
  step <- 1e-6
  map <- identity_map(spec, count)
  map$origin[cbind(seq_along(shifted), shifted)] <- step
  map$unit[cbind(length(shifted) + seq_along(traits), traits)] <- 1 + step
  fit$working <- list(working_of(spec, slots, matrix(centre, count, slots$count, byrow = TRUE)))
  orbits <- (t(slot_matrix(point_draws(fit, map), slots)) - centre) / step
  of_items <- orbits * (seq_len(slots$count) %in% slots_of(slots, "items"))
  diag(slots$count) - orbits %*% solve(crossprod(of_items, orbits), t(of_items))
}

# Rows of slots in the form of one chain's working draws, without their `scales`.
working_of <- function(spec, slots, x) {
  take <- function(fields) c(t(x[, slots_of(slots, fields), drop = FALSE]))
  items <- lapply(Filter(function(piece) piece$field == "items", slots$pieces), function(piece) {
    item <- spec$levels[[piece$path[1]]]$items[[piece$path[2]]]
    own <- x[, piece$positions, drop = FALSE]
    cuts <- threshold_positions(item)
    for (k in seq_along(item$reported$term)) {
      term <- positions_of(slots, "terms", piece$path[1], item$reported$term[k])
      added <- if (length(term)) x[, term[item$reported$coefficient[k]]] else 0
      own[, cuts] <- own[, cuts] + item$reported$weight[k] * added
    }
    own <- own * item$standardised[2]
    own[, cuts] <- own[, cuts] - item$standardised[1]
    own
  })
  list(
    items = c(t(do.call(cbind, items))), coefficients = take("coefficients"),
    covariances = take(c("residual", "covariances")), terms = take(c("terms", "term_covariances")),
    log_likelihood = numeric(nrow(x))
  )
}

# `fit` with these rows of slots as its one chain. `map` standardises each row's variables.
fit_at_slots <- function(fit, slots, x, map) {
  working <- working_of(fit$spec, slots, x)
  items <- matrix(working$items, ncol = nrow(x))
  working$scales <- engine_scales(fit$spec, lapply(seq_len(nrow(x)), function(k) {
    list(items = items[, k], maps = rbind(map$origin[k, ], map$unit[k, ]))
  }))
  replace(fit, c("working", "aligned"), list(list(working), TRUE))
}
