# The observed information by the identity of Louis (1982): the mean of the complete data's
# information, less the variance of their score. docs/maximum-likelihood.md explains its two stages.

# All that the derivatives need beside a state. Release its `engine` after use.
new_frame <- function(spec, state, threads) {
  frame <- new_integral(spec, state, threads)
  unknowns <- frame$unknowns
  kept <- c(unknowns$count + seq_len(slot_count(spec)), unknowns$shared)
  shared_slopes <- lapply(seq_along(spec$levels), function(index) {
    if (index %in% frame$measured) {
      slopes <- response_slopes(spec, index, state, unknowns)
      slopes[!slopes[, 2] %in% unknowns$local, , drop = FALSE]
    }
  })
  c(frame, list(
    slots = slot_count(spec), width = length(kept), shared_slopes = shared_slopes,
    column = match(seq_len(unknowns$count + slot_count(spec)), kept, nomatch = 0),
    is_covariance = seq_along(kept) %in% slots_of(spec, covariance_blocks),
    clusters = by_rows(frame$atom_cluster, frame$weights),
    by_item = lapply(spec$levels, responses_by_item),
    group_traits = setdiff(variables_of_kind(spec, "latent"), unknowns$person_traits)
  ))
}

# The first stage: each person's traits are integrated out, by quadrature around their posterior
# mean. Returns the persons' mean `scores`, and the information in the slots and shared unknowns.
person_information <- function(frame, state, rough) {
  traits <- frame$unknowns$person_traits
  rule <- normal_rule(
    length(traits), if (rough) c(5, 3, 3) else c(9, 6, 4, 3), if (rough) 48 else 160
  )
  at <- settle_persons(frame, state)
  roots <- trait_roots(frame, at)
  at_node <- function(node) state_at_node(frame, at, rule$nodes[node, ], roots)
  persons <- seq_len(persons_of(frame$spec)$units)
  shares <- vapply(seq_along(rule$weights), function(node) {
    atom_log_densities(frame, at_node(node), "none")[persons] +
      log(rule$weights[node]) + sum(rule$nodes[node, ]^2) / 2
  }, as.numeric(persons))
  shares <- exp(shares - shares[cbind(persons, max.col(shares, "first"))])
  shares <- shares / rowSums(shares)
  scores <- second <- squares <- NULL
  for (node in seq_along(rule$weights)) {
    share <- replace(numeric(frame$first$count), persons, shares[, node])
    complete <- complete_derivatives(frame, at_node(node), TRUE, frame$weights * share)
    scores <- add_sparse(scores, scale_rows(complete$scores, share))
    second <- add_sparse(second, complete$second)
    squares <- add_sparse(squares, weighted_squares(complete$scores, frame$weights * share))
    Sys.sleep(0)
  }
  list(scores = scores, second = second - squares + weighted_squares(scores, frame$weights))
}

weighted_squares <- function(x, weights) {
  Matrix::crossprod(scale_rows(x, sqrt(weights)))
}

# The scores and the information of all atoms, given the shared unknowns. The scores are summed by
# cluster. Of the traces in information-traces.R, only the persons' are included.
conditional_information <- function(frame, state, rough) {
  persons <- person_information(frame, state, rough)
  others <- complete_derivatives(frame, state, FALSE, frame$weights)
  # Only each cluster's total score is needed.
  cluster_sums <- function(part) frame$clusters %*% part$scores
  with_traces(frame, given_traces(frame, state, TRUE), list(
    scores = cluster_sums(persons) + cluster_sums(others), second = persons$second + others$second
  ))
}

with_traces <- function(frame, traces, information) {
  list(
    scores = information$scores - frame$clusters %*% traces$scores, second = information$second,
    traces = (information$traces %||% 0) + traces$second
  )
}

# The `information` and the clusters' `scores` when the shared unknowns move with the parameters, by
# the matrix `follow`. Louis's identity holds for any such matrix. One that keeps the unknowns at
# their posterior mode leaves the least variance to estimate.
followed_information <- function(frame, conditional, follow) {
  slots <- seq_len(frame$slots)
  paths <- rbind(Matrix::Diagonal(length(slots)), follow)
  list(
    information = as.matrix(Matrix::crossprod(paths, conditional$second %*% paths)) -
      conditional$traces,
    scores = as.matrix(conditional$scores %*% paths)
  )
}

# The second stage in closed form, for a normal posterior of the shared unknowns.
normal_information <- function(frame, state, rough) {
  state <- find_mode(frame, state, tolerance = 1e-6)$state
  conditional <- conditional_information(frame, state, rough)
  slots <- seq_len(frame$slots)
  follow <- matrix(0, 0, length(slots))
  if (length(frame$free)) {
    precision <- Matrix::forceSymmetric(conditional$second[-slots, -slots, drop = FALSE])
    factor <- Matrix::Cholesky(precision)
    follow <- -as.matrix(Matrix::solve(factor, conditional$second[-slots, slots, drop = FALSE]))
    conditional <- with_traces(frame, integrated_traces(frame, state, factor), conditional)
  }
  c(followed_information(frame, conditional, follow), list(follow = follow))
}

# Whether the closed form needs a correction from drawn states. It assumes that only covariance
# matrices change the posterior spread of the shared unknowns. That fails if loadings multiply them,
# if covariates are missing, or if few persons share each: with n persons to each unknown, a
# residual variance's standard error is too large by about 1 / 2n.
needs_states <- function(frame, spec) {
  closed_form_fails(frame, spec) || length(frame$free) > length(spec$rows) / 20
}

closed_form_fails <- function(frame, spec) {
  length(frame$group_traits) > 0 || length(spec$imputation) > 0
}

# The second stage over states of `held`, whose chains hold the parameters. Clusters are
# independent, so each gives a variance of its own.
sampled_information <- function(held, frame, normal, threads) {
  # Where the closed form is nearly right, its correction needs fewer draws of the clusters.
  wanted <- if (closed_form_fails(frame, held$spec)) 2000 else 800
  count <- min(max(8, ceiling(wanted / nrow(normal$scores))), 80)
  total <- list(information = 0, scores = 0, squares = 0)
  # A cluster's weight is a power on its integral, and so multiplies its variance once.
  powers <- if (is_weighted(held$spec)) {
    c(tapply(frame$weights, frame$atom_cluster, utils::tail, 1))
  } else {
    1
  }
  run_states(held, count, threads = threads, spacing = 10, use = function(state) {
    own <- frame
    if (length(held$spec$imputation)) {
      own <- new_frame(completed_spec(held$spec, state), state, threads)
      on.exit(engine_release(own$engine))
    }
    conditional <- conditional_information(own, state, rough = TRUE)
    conditional <- with_traces(own, given_traces(own, state, FALSE), conditional)
    one <- followed_information(own, conditional, normal$follow)
    total <<- Map(`+`, total, c(one, list(crossprod(one$scores / sqrt(powers)))))
    NULL
  })
  means <- lapply(total, `/`, count)
  variance <- (means$squares - crossprod(means$scores / sqrt(powers))) / (1 - 1 / count)
  result <- list(information = means$information - variance, scores = means$scores)
  # For a small variance the two terms nearly cancel, and the closed form is the more precise.
  own <- slots_of(held$spec, c("covariances", "term_covariances"))
  result$information[own, own] <- normal$information[own, own]
  result$scores[, own] <- normal$scores[, own]
  result
}

# For a run whose chains hold the parameters at `centre`: the `information` in the slots, and the
# `scores` of the top-level groups, or of the persons if there are none. Both are weighted.
observed_information <- function(held, centre, threads, rough = FALSE) {
  spec <- held$spec
  slots <- slot_count(spec)
  check_memory(8 * slots * (6 * slots + 4 * list_unknowns(spec)$count), "standard errors")
  state <- run_states(held, 1, identity, threads, spacing = 1)[[1]]
  frame <- new_frame(completed_spec(spec, state), state, threads)
  on.exit(engine_release(frame$engine))
  result <- normal_information(frame, state, rough)
  if (!rough && needs_states(frame, spec)) {
    # The states get the rough rule, so they are used only for their difference from the closed
    # form.
    closed <- normal_information(frame, state, rough = TRUE)
    sampled <- sampled_information(held, frame, closed, threads)
    for (name in names(sampled)) result[[name]] <- result[[name]] + sampled[[name]] - closed[[name]]
  }
  gauge <- gauge_projection(spec, centre)
  list(
    information = crossprod(gauge, result$information %*% gauge), scores = result$scores %*% gauge
  )
}

# The variance of the total score, from that between the clusters.
score_variance <- function(scores) {
  nrow(scores) * stats::cov(scores)
}

# Shifting or stretching a trait, with a matching change of its items, leaves the likelihood as it
# is. The information along such directions is a difference of two large and nearly equal numbers,
# and so imprecise. This matrix takes those directions out of any change of the parameters, such
# that the items do not move on average. Fixed parameters have slots too, so it serves anchored
# traits as well.
gauge_projection <- function(spec, centre) {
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
  x <- matrix(centre, count, length(centre), byrow = TRUE)
  points <- points_at(spec, x, identity_map(spec, count))
  orbits <- (t(working_parameters(points, function(points) map)) - centre) / step
  of_items <- orbits * (seq_along(centre) %in% slots_of(spec, "items"))
  diag(length(centre)) - orbits %*% solve(crossprod(of_items, orbits), t(of_items))
}
