# The first stage of Louis's identity: each person's traits are integrated out, by quadrature around
# their posterior mean.
#
# The engine goes through the persons and the nodes. It gets the parts of information-parts.R with
# their Jacobians and linear predictors as `summands`: sets of entries, each of which is multiplied
# at a node by one column of the `basis`, which is one or a coordinate of that node. Column zero of
# the entries is the linear predictor.

# The persons' mean `scores`, and the `second` derivatives in the slots and shared unknowns: both as
# entries in the frame's kept columns. The latter lack the `products` with the groups' traits.
person_information <- function(frame, state, rough) {
  rule <- normal_rule(
    length(frame$unknowns$person_traits), if (rough) c(5, 3, 3) else c(9, 6, 4, 3),
    if (rough) 48 else 160
  )
  # The engine reuses an item's derivatives for as long as its traits stay the same.
  sorted <- do.call(order, asplit(cbind(rule$nodes, rule$weights), 2))
  nodes <- rule$nodes[sorted, , drop = FALSE]
  at <- settle_persons(frame, state)
  roots <- trait_roots(frame, at)
  at_node <- function(node) state_at_node(frame, at, node, roots)
  shares <- node_shares(frame, at_node, nodes, rule$weights[sorted])
  parts <- c(
    if (person_level %in% frame$measured) list(response_summands(frame, at$state, roots)),
    normal_summands(frame, at$state, at_node, ncol(nodes))
  )
  result <- engine_person_information(parts,
    basis = cbind(1, nodes), shares = shares, weights = frame$weights[seq_len(nrow(shares))],
    columns = frame$column, factors = 1 - frame$is_covariance / 2, slots = frame$slots
  )
  if (length(frame$group_traits)) result$products <- mean_products(frame, at_node, nodes, shares)
  result
}

# Each person's posterior probabilities of the nodes, a row per person.
node_shares <- function(frame, at_node, nodes, weights) {
  persons <- seq_len(persons_of(frame$spec)$units)
  shares <- vapply(seq_along(weights), function(node) {
    Sys.sleep(0)
    atom_log_densities(frame, at_node(nodes[node, ]), "none")[persons] +
      log(weights[node]) + sum(nodes[node, ]^2) / 2
  }, as.numeric(persons))
  shares <- exp(shares - shares[cbind(persons, max.col(shares, "first"))])
  shares / rowSums(shares)
}

summands <- function(entries, basis, argument = 1) {
  list(entries = entries %||% matrix(0, 0, 3), basis = basis, argument = argument)
}

predictor_entries <- function(values, rows = seq_along(values)) {
  cbind(rows, 0 * rows, values, deparse.level = 0)
}

# Only the responses' Jacobians in the loadings change with the traits, and those in the terms that
# scale them.
response_summands <- function(frame, state, roots) {
  spec <- frame$spec
  unit <- persons_of(spec)$unit
  by_item <- responses_at(spec, person_level, state, frame$by_item[[person_level]])
  jacobians <- response_jacobians(frame, person_level, state, by_item)
  table <- spec$layout$parameters
  loaded <- replace(table$variable, table$role != "loading", NA)
  traits <- match(loaded, frame$unknowns$person_traits)
  moving <- jacobians[[1]][, 2] %in% (frame$unknowns$count + which(!is.na(traits)))
  rows <- jacobians[[1]][moving, 1]
  slots <- jacobians[[1]][moving, 2] - frame$unknowns$count
  loadings <- replace(numeric(frame$slots), unlist(spec$layout$slots$items), unlist(state$items))
  by_trait <- slope_factors(spec, person_level, state)
  factors <- rep(1, length(rows))
  for (trait in which(lengths(by_trait) > 0)) {
    factors[loaded[slots] == trait] <- by_trait[[trait]][rows[loaded[slots] == trait]]
  }
  term_columns <- function(k) {
    positions_of(frame$unknowns, "terms", person_level, k) %||%
      slot_columns(frame, "terms", person_level, k)
  }
  changes <- lapply(seq_along(roots), function(k) {
    change <- roots[[k]][cbind(unit[rows], traits[slots])] * factors
    root_of <- function(j) roots[[k]][unit, j]
    of_terms <- person_term_slopes(spec, state, frame$unknowns, term_columns, root_of)
    list(
      summands(of_terms, k + 1),
      summands(cbind(rows, frame$unknowns$count + slots, change), k + 1),
      summands(predictor_entries(change * loadings[slots], rows), k + 1)
    )
  })
  predictors <- predictor_entries(unlist(lapply(by_item, `[[`, "eta"), use.names = FALSE))
  list(items = by_item, unit = unit, summands = c(
    Map(summands, jacobians, 1, seq_along(jacobians)), list(summands(predictors, 1)),
    unlist(changes, recursive = FALSE)
  ))
}

# No term multiplies two of a person's traits, so the equations are linear in a node, and a step
# along each axis gives them at all nodes.
normal_summands <- function(frame, state, at_node, axes) {
  all_entries <- function(part) rbind(part$jacobians[[1]], predictor_entries(-part$first[, 1]))
  parts <- normal_parts(frame, state, TRUE)
  centres <- lapply(normal_parts(frame, state, TRUE, whole = FALSE), all_entries)
  changes <- lapply(seq_len(axes), function(k) {
    Map(function(part, centre) {
      change <- all_entries(part)[, 3] - centre[, 3]
      summands(cbind(centre[, 1:2, drop = FALSE], change)[change != 0, , drop = FALSE], k + 1)
    }, normal_parts(frame, at_node(diag(axes)[k, ]), TRUE, whole = FALSE), centres)
  })
  lapply(seq_along(parts), function(k) {
    all <- c(list(summands(all_entries(parts[[k]]), 1)), lapply(changes, `[[`, k))
    list(unit = parts[[k]]$unit, summands = all)
  })
}

# The mean of products_with_trait() over the nodes, summed over the groups' traits.
mean_products <- function(frame, at_node, nodes, shares) {
  total <- NULL
  for (node in seq_len(nrow(nodes))) {
    state <- at_node(nodes[node, ])
    parts <- complete_parts(frame, state, TRUE)
    weights <- frame$weights[seq_len(nrow(shares))] * shares[, node]
    for (trait in frame$group_traits) {
      total <- add_sparse(total, products_with_trait(frame, state, trait, parts, TRUE, weights))
    }
    Sys.sleep(0)
  }
  total
}
