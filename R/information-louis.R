# The observed information by the identity of Louis (1982): the mean of the complete data's
# information, less the variance of their score. docs/maximum-likelihood.md explains its two stages.

# All that the derivatives need beside a state. Release its `engine` after use.
new_frame <- function(spec, state, threads) {
  frame <- new_integral(spec, state, threads)
  unknowns <- frame$unknowns
  kept <- c(unknowns$count + seq_len(slot_count(spec)), unknowns$shared)
  shared_slopes <- lapply(seq_along(spec$levels), function(index) {
    is_constant <- index %in% frame$measured && !any(scaled_by_terms(spec$levels[[index]]) > 0)
    if (is_constant) response_slopes(spec, index, state, unknowns, local = FALSE)
  })
  c(frame, list(
    slots = slot_count(spec), width = length(kept), shared_slopes = shared_slopes,
    has_slopes = TRUE,
    column = match(seq_len(unknowns$count + slot_count(spec)), kept, nomatch = 0),
    is_covariance = seq_along(kept) %in% slots_of(spec, c(covariance_blocks, "dispersion")),
    by_item = lapply(spec$levels, responses_by_item),
    group_traits = setdiff(variables_of_kind(spec, "latent"), unknowns$person_traits)
  ))
}

# The scores and the information of all atoms, given the shared unknowns. The scores are summed by
# cluster. Of the traces in information-traces.R, only the persons' are included.
conditional_information <- function(frame, state, rough) {
  persons <- person_information(frame, state, rough)
  others <- complete_derivatives(frame, state)
  traces <- person_traces(frame, state, persons$scores)
  # Sparse matrices are built faster from all their entries than they are added.
  second <- rbind(persons$second, entries_of(others$second), entries_of(persons$products, -1))
  scores <- rbind(persons$scores, entries_of(others$scores), kept_entries(traces$scores, frame, -1))
  list(
    scores = cluster_sums(frame, scores), second = sparse_kept(second, frame$width, frame),
    traces = traces$second
  )
}

# From the entries of the atoms' scores.
cluster_sums <- function(frame, entries) {
  by_rows(frame$atom_cluster, frame$weights) %*% sparse_kept(entries, frame$first$count, frame)
}

with_traces <- function(frame, traces, information) {
  list(
    scores = information$scores - cluster_sums(frame, kept_entries(traces$scores, frame)),
    second = information$second, traces = information$traces + traces$second
  )
}

# Where the persons are the only atoms and share nothing, the first stage is all there is. It needs
# no sparse matrices, whose package takes a second to load.
unshared_information <- function(frame, state, rough) {
  persons <- person_information(frame, state, rough)
  traces <- person_traces(frame, state, persons$scores)
  dense <- function(entries, rows) {
    `[<-`(matrix(0, rows, frame$slots), entries[, 1:2, drop = FALSE], entries[, 3])
  }
  lost <- dense(kept_entries(traces$scores, frame), frame$first$count)
  list(
    information = dense(persons$second, frame$slots) - traces$second,
    scores = frame$weights * (dense(persons$scores, frame$first$count) - lost)
  )
}

# The `information` and the clusters' `scores` when the shared unknowns move with the parameters, by
# the matrix `follow`. Louis's identity holds for any such matrix. One that keeps the unknowns at
# their posterior mode leaves the least variance to estimate.
followed_information <- function(frame, conditional, follow) {
  slots <- seq_len(frame$slots)
  second <- as.matrix(conditional$second[, slots, drop = FALSE])
  across <- engine_crossprod(second[-slots, , drop = FALSE], follow)
  within <- as.matrix(conditional$second[-slots, -slots, drop = FALSE] %*% follow)
  list(
    information = second[slots, , drop = FALSE] + across + t(across) +
      engine_crossprod(follow, within) - conditional$traces,
    scores = as.matrix(conditional$scores[, slots, drop = FALSE]) +
      as.matrix(conditional$scores[, -slots, drop = FALSE] %*% follow)
  )
}

# The second stage in closed form, for a normal posterior of the shared unknowns.
normal_information <- function(frame, state, rough) {
  state <- find_mode(frame, state, tolerance = 1e-6)$state
  if (!length(frame$free) && length(frame$spec$levels) == 1) {
    none <- matrix(0, 0, frame$slots)
    return(c(unshared_information(frame, state, rough), list(follow = none)))
  }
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
  # A contextual effect needs the most: it multiplies a group mean that competes with an intercept.
  wanted <- if (closed_form_fails(frame, held$spec)) 2000 else 800
  if (length(mean_variables(held$spec))) wanted <- 8000
  count <- min(max(8, ceiling(wanted / nrow(normal$scores))), 80)
  total <- list(information = 0, scores = 0, squares = 0)
  # A cluster's weight is a power on its integral, and so multiplies its variance once.
  powers <- if (is_weighted(held$spec)) cluster_powers(frame) else 1
  squares <- function(scores) engine_crossprod(scores / sqrt(powers))
  run_states(held, count, threads = threads, spacing = 10, use = function(state) {
    own <- frame
    if (length(held$spec$imputation)) {
      own <- new_frame(completed_spec(held$spec, state), state, threads)
      on.exit(engine_release(own$engine))
    }
    conditional <- conditional_information(own, state, rough = TRUE)
    conditional <- with_traces(own, given_traces(own, state, FALSE), conditional)
    one <- followed_information(own, conditional, normal$follow)
    total <<- Map(`+`, total, c(one, list(squares(one$scores))))
    NULL
  })
  means <- lapply(total, `/`, count)
  variance <- (means$squares - squares(means$scores)) / (1 - 1 / count)
  result <- list(information = means$information - variance, scores = means$scores)
  # For a small variance the two terms nearly cancel, and the closed form is the more precise.
  own <- slots_of(held$spec, c("covariances", "term_covariances"))
  result$information[own, own] <- normal$information[own, own]
  result$scores[, own] <- normal$scores[, own]
  result
}

# The power of each cluster's top-level group, which is its atom in the set with the fewest atoms.
cluster_powers <- function(frame) {
  sizes <- diff(sort(unique(unlist(frame$first))))
  coarsest <- order(frame$atom_cluster, rep(sizes, sizes))
  frame$weights[coarsest[!duplicated(frame$atom_cluster[coarsest])]]
}

# For a run whose chains hold the parameters at `centre`: the `information` in the slots, and the
# `scores` of the top-level groups, or of the persons if there are none. Both are weighted.
# `weights` has the total weight in each of those groups, and `cluster` the group of each person.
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
    # form. For the covariates' slopes that is slight, and for many of them it is most of the work.
    is_few <- length(slots_of(spec, "coefficients")) <= 50
    frame$has_slopes <- is_few || closed_form_fails(frame, spec)
    closed <- normal_information(frame, state, rough = TRUE)
    sampled <- sampled_information(held, frame, closed, threads)
    for (name in names(sampled)) result[[name]] <- result[[name]] + sampled[[name]] - closed[[name]]
  }
  project <- gauge_projection(spec, centre)
  list(
    information = project(t(project(result$information))), scores = project(result$scores),
    weights = c(rowsum(frame$weights, frame$atom_cluster)),
    cluster = frame$atom_cluster[seq_len(persons_of(spec)$units)]
  )
}

# Shifting or stretching a trait, with a matching change of its items, leaves the likelihood as it
# is. The information along such directions is a difference of two large and nearly equal numbers,
# and so imprecise. This function multiplies derivatives, a column for each slot, by the matrix that
# takes those directions out of any change of the parameters, such that the items do not move on
# average. Fixed parameters have slots too, so it serves anchored traits as well.
gauge_projection <- function(spec, centre) {
  traits <- measured_traits(spec)
  measured <- vapply(seq_along(spec$variables), \(k) spec$variables[[k]]$mean_of %||% k, 1)
  factors <- unlist(lapply(spec$equations, `[[`, "factors"), recursive = FALSE)
  anchored <- !vapply(all_items(spec), has_free_difficulty, TRUE) | has_modelled_difficulty(spec)
  pinned <- unlist(c(
    lapply(all_items(spec)[anchored], `[[`, "traits"), lapply(factors, `[[`, "latent"),
    pivoted_traits(spec)
  ))
  shifted <- setdiff(traits, measured[pinned[pinned > 0]])
  count <- length(shifted) + length(traits)
  step <- 1e-6
  map <- identity_map(spec, count)
  map$origin[cbind(seq_along(shifted), shifted)] <- step
  map$unit[cbind(length(shifted) + seq_along(traits), traits)] <- 1 + step
  map <- lapply(map, function(x) x[, measured, drop = FALSE])
  x <- matrix(centre, count, length(centre), byrow = TRUE)
  points <- points_at(spec, x, identity_map(spec, count))
  orbits <- (t(working_parameters(points, function(points) map)) - centre) / step
  of_items <- orbits * (seq_along(centre) %in% slots_of(spec, "items"))
  amounts <- solve(crossprod(of_items, orbits), t(of_items))
  function(x) x - (x %*% orbits) %*% amounts
}
