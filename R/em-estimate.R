# From the iterates of stochastic EM to a fit.
#
# Such a fit keeps its run in `raw`. Its `working` draws are points a tiny step from the estimate,
# in both senses of each column of a root of its covariance matrix. Whatever maps draws to a
# reporting scale thereby applies the delta method; see fit-uncertainty.R.

delta_step <- 1e-5

# Draws of the latent variables at the estimate, for their means and SDs.
conditional_draws <- 1000

# The `slots`, and in `x` a row of them for each iterate, chain after chain. `modelled` is the same
# with any random terms of the difficulties added to the thresholds.
read_iterates <- function(run, rows = all_draws(run)) {
  spec <- run$spec
  slots <- list_slots(spec)
  map <- aligned_map(run)
  draws <- point_draws(run, map)
  x <- slot_matrix(draws, slots)
  modelled <- x
  if (any(has_modelled_difficulty(spec))) {
    own <- slots_of(slots, "items")
    fixed_part <- matrix(working_of(spec, slots, x)$items, nrow(x), byrow = TRUE)
    modelled[, own] <- x[, own] + item_draws(run, map)$draws - fixed_part
  }
  template <- slot_draws(x[1, , drop = FALSE], slots, draws)
  list(
    slots = slots, x = x[rows, , drop = FALSE], modelled = modelled[rows, , drop = FALSE],
    template = template,
    map = local_implied_map(spec, slots, colMeans(x[rows, , drop = FALSE]), template)
  )
}

after_burn_in <- function(run, burn_in) {
  which(rep(seq_len(draw_count(run)) > burn_in, length(run$working)))
}

# The named parameters of each iterate, as iterates by chains by parameters.
iterate_draws <- function(run, iterates = read_iterates(run)) {
  mapped <- fit_at_slots(run, iterates$slots, iterates$modelled, iterates$map(iterates$x))
  draws <- parameter_matrix(mapped)
  chains <- length(run$working)
  array(draws, c(nrow(draws) / chains, chains, ncol(draws)), list(NULL, NULL, colnames(draws)))
}

# Directions whose information is below this share of their parameters' own have none.
least_information <- 1e-4

# A `root` of the inverse of the information within the free directions, and the `flat` directions
# that it leaves out, each ten times as long as its parameters' conditional standard errors.
invert_information <- function(information, directions) {
  own <- crossprod(directions, information %*% directions)
  scale <- 1 / sqrt(pmax(abs(diag(own)), 1e-4))
  parts <- eigen(own * outer(scale, scale), symmetric = TRUE)
  is_flat <- parts$values < least_information
  roots <- directions %*% (scale * parts$vectors) %*%
    diag(1 / sqrt(replace(parts$values, is_flat, 0.01)), length(scale))
  list(root = roots[, !is_flat, drop = FALSE], flat = roots[, is_flat, drop = FALSE])
}

# The slots of variances that have gone to zero, and of their covariances.
vanished_slots <- function(slots, centre) {
  matrices <- Filter(function(piece) length(piece$block), slots$pieces)
  as.numeric(unlist(lapply(matrices, function(piece) {
    size <- length(piece$block)
    is_zero <- centre[piece$positions[cumsum(seq_len(size))]] < 1e-4
    piece$positions[outer(is_zero, is_zero, `|`)[upper.tri(diag(size), diag = TRUE)]]
  })))
}

identity_map <- function(spec, draws) {
  origin <- matrix(0, draws, length(spec$variables))
  list(origin = origin, unit = origin + 1)
}

# For each item with a random difficulty, a column that moves it by its conditional SD.
difficulty_spreads <- function(spec, iterates) {
  pieces <- Filter(function(piece) piece$field == "items", iterates$slots$pieces)
  modelled <- has_modelled_difficulty(spec)
  do.call(cbind, Map(function(piece, item) {
    cuts <- piece$positions[threshold_positions(item)]
    spread <- stats::sd(rowMeans(iterates$modelled[, cuts, drop = FALSE]))
    if (isTRUE(spread > 1e-10)) replace(numeric(iterates$slots$count), cuts, spread)
  }, pieces[modelled], all_items(spec)[modelled]))
}

# `held` with points around `centre` whose spread is that of the columns of `root`.
around_estimate <- function(held, iterates, centre, root) {
  x <- t(centre + delta_step * cbind(root, -root))
  fit <- fit_at_slots(held, iterates$slots, x, iterates$map(x))
  fit$ml <- list(spread = sqrt(ncol(root) - 0.5) / delta_step)
  fit
}

# The fit at the mean of the iterates after `burn_in`, or at the likeliest of them. A `rough` one
# serves only to judge the Monte Carlo error.
estimate_by_em <- function(run, burn_in, threads, rough = FALSE) {
  iterates <- read_iterates(run, after_burn_in(run, burn_in))
  slots <- iterates$slots
  centre <- colMeans(iterates$x)
  if (!rough && identical(run$settings$estimator, "max")) {
    centre <- likeliest_iterate(run, iterates, threads)
  }
  iterates$map <- local_implied_map(run$spec, slots, centre, iterates$template)
  draws <- if (rough) 1 else ceiling(conditional_draws / run$settings$chains)
  held <- hold_parameters(run, slots, centre, iterates$map(t(centre)), draws, threads)
  observed <- observed_information(held, slots, centre, threads, rough)
  vanished <- vanished_slots(slots, centre)
  directions <- free_directions(run$spec, slots)
  directions <- directions[, colSums(directions[vanished, , drop = FALSE]) == 0, drop = FALSE]
  inverse <- invert_information(observed$information, directions)
  root <- inverse$root
  if (is_weighted(run$spec) && !rough) {
    root <- root %*% matrix_power(score_variance(observed$scores %*% root), 0.5)
  }
  middle <- centre + colMeans(iterates$modelled - iterates$x)
  spreads <- difficulty_spreads(run$spec, iterates)
  fit <- around_estimate(held, iterates, middle, cbind(root, spreads))
  # On the working scale, where no parameter follows another.
  iterates$map <- function(x) identity_map(run$spec, nrow(x))
  spread_of <- function(root) {
    if (!ncol(root)) {
      return(0)
    }
    own <- around_estimate(held, iterates, middle, root)
    parameter_sds(own, parameter_matrix(own, new_scale("latent")))
  }
  at_centre <- parameter_matrix(
    fit_at_slots(held, slots, t(middle), iterates$map(t(middle))), new_scale("latent")
  )[1, ]
  fit$ml$problems <- find_problems(
    fit,
    is_flat = spread_of(inverse$flat) > spread_of(inverse$root),
    has_vanished = spread_of(diag(centre)[, vanished, drop = FALSE]) > abs(at_centre) / 2
  )
  fit$ml$burn_in <- burn_in
  replace(fit, "raw", list(run[c("working", "snapshots", "settings")]))
}

# Iterates that are given their exact likelihood, once a quadratic approximation has ranked all.
likeliest_candidates <- 30

likeliest_iterate <- function(run, iterates, threads) {
  centre <- colMeans(iterates$x)
  held <- hold_parameters(run, iterates$slots, centre, iterates$map(t(centre)), 1, threads)
  information <- observed_information(held, iterates$slots, centre, threads, TRUE)$information
  directions <- free_directions(run$spec, iterates$slots)
  steps <- sweep(iterates$x, 2, centre) %*% directions %*%
    solve(crossprod(directions), t(directions))
  best <- utils::head(order(rowSums((steps %*% information) * steps)), likeliest_candidates)
  draws <- slot_draws(iterates$x[best, , drop = FALSE], iterates$slots, iterates$template)
  points <- lapply(seq_along(best), point_at, draws = draws)
  iterates$x[best[which.max(integrated_log_likelihood(run, points, threads)$values)], ]
}

# A symmetric matrix to a power; eigenvalues are at least `lowest`.
matrix_power <- function(x, power, lowest = 0) {
  parts <- eigen(x, symmetric = TRUE)
  parts$vectors %*% (pmax(parts$values, lowest)^power * t(parts$vectors))
}
