# The integrated likelihood of any model. The engine integrates out each person's traits. What is
# left is a density of the shared unknowns, which is integrated by Laplace's method and corrected by
# importance sampling, within each cluster of unknowns that nothing connects to the others.
#
# The log density is a sum over `atoms`: the units of each level, and then those of each prior.

# With `free`, only the unknowns at these positions are integrated out. Release the result's
# `engine` after use.
new_integral <- function(spec, state, threads, free = NULL) {
  unknowns <- list_unknowns(spec)
  integral <- list(
    spec = spec, unknowns = unknowns, threads = threads, rules = trait_rules(
      length(unknowns$person_traits)
    ),
    measured = answering_levels(spec)
  )
  blocks <- normal_blocks(spec, state, unknowns)
  integral$first <- first_atoms(spec, blocks)
  integral$weights <- unlist(c(
    lapply(spec$levels, function(level) level$powers %||% rep(1, level$units)),
    lapply(Filter(function(block) is.null(block$level), blocks), block_powers)
  ))
  links <- atom_links(integral, state, blocks)
  free <- intersect(unknowns$shared, free %||% unknowns$shared)
  integral$free <- free
  c(integral, find_clusters(links, free), list(engine = engine_integrator(spec)))
}

block_powers <- function(block) {
  block$powers %||% rep(1, length(block$class))
}

first_atoms <- function(spec, blocks) {
  is_prior <- lengths(lapply(blocks, `[[`, "level")) == 0
  sizes <- c(pluck(spec$levels, "units", 1), lengths(lapply(blocks[is_prior], `[[`, "class")))
  before <- cumsum(sizes) - sizes
  of_blocks <- c(pluck(blocks[!is_prior], "level", 1), length(spec$levels) + seq_len(sum(is_prior)))
  list(levels = before, blocks = before[of_blocks], count = sum(sizes))
}

# The pairs of an atom and an unknown that its density depends on; for responses, only shared ones.
atom_links <- function(integral, state, blocks) {
  spec <- integral$spec
  first <- integral$first
  pairs <- do.call(rbind, c(
    Map(function(block, before) {
      slopes <- block$slopes()
      cbind(before + (slopes[, 1] - 1) %% length(block$class) + 1, slopes[, 2])
    }, blocks, first$blocks),
    lapply(integral$measured, function(index) {
      slopes <- response_slopes(spec, index, state, integral$unknowns, local = FALSE)
      cbind(first$levels[index] + spec$levels[[index]]$unit[slopes[, 1]], slopes[, 2])
    })
  ))
  pairs <- pairs[!duplicated(pairs[, 1] + first$count * pairs[, 2]), , drop = FALSE]
  list(atom = pairs[, 1], unknown = pairs[, 2], atoms = first$count)
}

# Each atom's cluster, and each free unknown's. Labels spread along the links until none changes.
find_clusters <- function(links, free) {
  kept <- links$unknown %in% free
  atom <- links$atom[kept]
  unknown <- match(links$unknown[kept], free)
  lowest <- function(labels, index, offered) {
    falling <- order(offered, decreasing = TRUE)
    pmin(labels, replace(labels, index[falling], offered[falling]))
  }
  of_atoms <- seq_len(links$atoms)
  of_unknowns <- rep(links$atoms, length(free))
  repeat {
    of_unknowns <- lowest(of_unknowns, unknown, of_atoms[atom])
    spread <- lowest(of_atoms, atom, of_unknowns[unknown])
    if (identical(spread, of_atoms)) break
    of_atoms <- spread[spread]
  }
  labels <- unique(of_atoms)
  list(atom_cluster = match(of_atoms, labels), unknown_cluster = match(of_unknowns, labels))
}

# The engine's results by level. Only the persons' traits are integrated.
integrate_levels <- function(integral, state, rule, moments = FALSE) {
  levels <- union(if (length(integral$unknowns$person_traits)) person_level, integral$measured)
  results <- vector("list", length(integral$spec$levels))
  results[levels] <- lapply(levels, function(level) {
    engine_integrate(integral$engine, state,
      level = level, rule = if (is_person_level(level)) integral$rules[[rule]], moments = moments,
      threads = integral$threads
    )
  })
  results
}

atom_log_densities <- function(integral, state, rule = "coarse", by_level = NULL) {
  by_level <- by_level %||% integrate_levels(integral, state, rule)
  blocks <- normal_blocks(integral$spec, state, integral$unknowns)
  first <- integral$first
  values <- c(lapply(by_level, `[[`, "log"), lapply(blocks, block_log_density))
  before <- c(first$levels[seq_along(by_level)], first$blocks)
  total <- numeric(first$count)
  for (k in seq_along(values)) {
    atoms <- before[k] + seq_along(values[[k]])
    total[atoms] <- total[atoms] + values[[k]]
  }
  total
}

cluster_log_densities <- function(integral, ...) {
  c(rowsum(integral$weights * atom_log_densities(integral, ...), integral$atom_cluster))
}

with_free <- function(integral, state, change) {
  values <- unknown_values(state, integral$unknowns)
  values[integral$free] <- values[integral$free] + change
  with_unknowns(state, values, integral$unknowns, integral$spec)
}

# The state with the persons' traits at their posterior means, its `log_density` by cluster, and
# the engine's results there.
settle_persons <- function(integral, state, rule = "coarse") {
  by_level <- integrate_levels(integral, state, rule, moments = TRUE)
  log_density <- cluster_log_densities(integral, state, by_level = by_level)
  traits <- integral$unknowns$person_traits
  if (length(traits)) state$values[traits] <- asplit(
    matrix(by_level[[person_level]]$means, ncol = length(traits)), 2
  )
  state$values <- lapply(state$values, c)
  list(state = state, log_density = log_density, by_level = by_level)
}

# The normal blocks' gradient, and the Gauss-Newton approximation of minus their second derivatives.
normal_derivatives <- function(integral, state) {
  blocks <- normal_blocks(integral$spec, state, integral$unknowns)
  roots <- sqrt(unlist(lapply(blocks, function(block) block_powers(block)[row(block$residuals)])))
  slopes <- do.call(rbind, lapply(blocks, whitened_slopes, integral$unknowns$count))
  slopes <- scale_rows(slopes, roots)
  residuals <- roots * unlist(lapply(blocks, whitened_residuals))
  list(gradient = -as.vector(Matrix::crossprod(slopes, residuals)), slopes = slopes)
}

# The columns of a root of each person's posterior covariance matrix, a row per person.
trait_roots <- function(integral, at) {
  size <- length(integral$unknowns$person_traits)
  if (!size) {
    return(list())
  }
  # Cholesky's method for all persons at once: a row per person, and a column for each entry.
  index <- matrix(0, size, size)
  index[upper.tri(index, diag = TRUE)] <- seq_len(choose(size + 1, 2))
  left <- matrix(at$by_level[[person_level]]$covariances, ncol = max(index))
  left <- left[, pmax(index, t(index)), drop = FALSE]
  lapply(seq_len(size), function(k) {
    column <- left[, col(index) == k, drop = FALSE]
    column <- column / sqrt(pmax(column[, k], 1e-30))
    left <<- left - column[, row(index)] * column[, col(index)]
    column
  })
}

# The state with each person's traits at a `node` of a rule for their posterior, taken as normal.
state_at_node <- function(integral, at, node, roots = trait_roots(integral, at)) {
  traits <- integral$unknowns$person_traits
  shifts <- Reduce(`+`, Map(`*`, roots, node))
  at$state$values[traits] <- lapply(
    seq_along(traits), function(k) at$state$values[[traits[k]]] + shifts[, k]
  )
  at$state
}

# The gradient of the normal blocks, averaged over the persons' traits. It is quadratic in a trait
# that multiplies another unknown, so points with the trait's posterior mean and covariance give the
# exact average.
mean_normal_gradient <- function(integral, at) {
  axes <- sqrt(length(integral$unknowns$person_traits)) * diag(
    length(integral$unknowns$person_traits)
  )
  mean_of(lapply(asplit(rbind(axes, -axes), 1), function(node) {
    normal_derivatives(integral, state_at_node(integral, at, node))["gradient"]
  }))$gradient
}

multiplies_persons <- function(integral) {
  any(vapply(integral$spec$equations, function(equation) {
    products <- Filter(function(set) length(set) > 1, equation$fixed$latent)
    multiplying <- unlist(c(products, lapply(equation$factors, `[[`, "latent")))
    any(abs(as.integer(multiplying)) %in% integral$unknowns$person_traits)
  }, TRUE))
}

# A term that scales a slope multiplies the person's trait, so its gradient also has that trait's
# covariance with the derivative in the linear predictor.
scaling_gradient <- function(integral, at) {
  unknowns <- integral$unknowns
  unit <- persons_of(integral$spec)$unit
  entries <- person_term_slopes(
    integral$spec, at$state, unknowns, function(k) positions_of(unknowns, "terms", person_level, k),
    function(k) at$by_level[[person_level]]$with_first[(k - 1) * length(unit) + seq_along(unit)]
  )
  if (length(entries)) sums_by(entries[, 3], entries[, 2], unknowns$count) else 0
}

# In the free unknowns, with the persons' traits integrated out: the `gradient`, and the Cholesky
# `factor` of minus the second derivatives.
free_derivatives <- function(integral, at) {
  unknowns <- integral$unknowns
  normal <- normal_derivatives(integral, at$state)
  gradient <- normal$gradient
  if (multiplies_persons(integral)) gradient <- mean_normal_gradient(integral, at)
  gradient <- gradient + scaling_gradient(integral, at)
  curvature <- Matrix::crossprod(normal$slopes)
  for (index in integral$measured) {
    entries <- response_slopes(integral$spec, index, at$state, unknowns)
    of_level <- at$by_level[[index]]
    slopes <- Matrix::sparseMatrix(
      entries[, 1], entries[, 2], x = entries[, 3], dims = c(length(of_level$first), unknowns$count)
    )
    weights <- integral$weights[integral$first$levels[index] + integral$spec$levels[[index]]$unit]
    gradient <- gradient + as.vector(Matrix::crossprod(slopes, weights * of_level$first))
    roots <- sqrt(weights * pmax(of_level$second, 0))
    curvature <- curvature + Matrix::crossprod(scale_rows(slopes, roots))
  }
  free <- integral$free
  left <- curvature[free, free, drop = FALSE]
  if (length(unknowns$local)) {
    root <- Matrix::chol(Matrix::forceSymmetric(curvature[unknowns$local, unknowns$local]))
    across <- Matrix::solve(Matrix::t(root), curvature[unknowns$local, free, drop = FALSE])
    left <- left - Matrix::crossprod(across)
  }
  list(
    gradient = gradient[free], factor = Matrix::Cholesky(Matrix::forceSymmetric(left), LDL = FALSE)
  )
}

# Newton's method, with each cluster's step halved while its density falls.
find_mode <- function(integral, state, tolerance = 0.003) {
  at <- settle_persons(integral, state)
  if (!length(integral$free)) {
    return(at)
  }
  for (iteration in 1:50) {
    derivatives <- free_derivatives(integral, at)
    step <- as.vector(Matrix::solve(derivatives$factor, derivatives$gradient))
    if (max(rowsum(step * derivatives$gradient, integral$unknown_cluster)) < tolerance) break
    for (halving in 1:8) {
      trial <- settle_persons(integral, with_free(integral, at$state, step))
      fell <- (trial$log_density < at$log_density - 0.01)[integral$unknown_cluster]
      if (!any(fell)) break
      step[fell] <- step[fell] / 2
    }
    at <- trial
  }
  c(at, derivatives["factor"])
}

# By cluster, the log of the normalising constant of the normal approximation.
log_volumes <- function(integral, mode) {
  volumes <- numeric(length(mode$log_density))
  if (length(integral$free)) {
    pivots <- Matrix::diag(methods::as(mode$factor, "CsparseMatrix"))
    cluster <- integral$unknown_cluster[mode$factor@perm + 1]
    volumes[sort(unique(cluster))] <- rowsum(log(2 * pi) / 2 - log(pivots), cluster)
  }
  volumes
}

laplace <- function(integral, mode) {
  mode$log_density + log_volumes(integral, mode)
}

# Two rules that differ by more call for a finer one.
rule_gap_per_person <- 5e-5

# The log-likelihood at a mode, and its numerical `error`.
refined_log_likelihood <- function(integral, mode, pairs = 100) {
  total <- function(rule) sum(atom_log_densities(integral, mode$state, rule))
  by_rule <- c(total("medium"), total("fine"))
  if (abs(diff(by_rule)) > rule_gap_per_person * persons_of(integral$spec)$units) {
    integral$rules$finest <- finest_trait_rule(length(integral$unknowns$person_traits))
    by_rule <- c(by_rule[2], total("finest"))
  }
  correction <- with_fixed_seed(1, importance_correction(integral, mode, pairs))
  list(
    value = by_rule[2] + sum(log_volumes(integral, mode)) + correction[1],
    error = sqrt(diff(by_rule)^2 + correction[2])
  )
}
