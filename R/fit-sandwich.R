# Under survey weights, the draws are spread out to the sandwich covariance over the top-level
# groups. The fit keeps the chains' own draws in `raw`.

# No coordinate is taken to be less certain than this precision, whatever the curvature says.
least_precision <- 0.3

with_sandwich <- function(run, threads) {
  slots <- list_slots(run$spec)
  draws <- point_draws(run, aligned_map(run))
  coordinates <- model_coordinates(run$spec, draws)
  x <- coordinates$draws
  middle <- colMeans(x)
  if (nrow(x) < 2) abort("A fit with `weights` needs at least two draws.")
  local <- coordinate_derivatives(coordinates, slots, middle)
  map <- scale_map(run, new_scale("latent"))
  moments <- cbind(map$origin * sign(map$unit), log(abs(map$unit)))
  origins <- seq_len(ncol(map$origin))
  as_map <- function(x) {
    list(origin = x[, origins, drop = FALSE], unit = exp(x[, -origins, drop = FALSE]))
  }
  held <- hold_parameters(run, slots, local$centre, as_map(t(colMeans(moments))), 1, threads)
  observed <- observed_information(held, slots, local$centre, threads)

  prior <- diag(pmax(local$prior, least_precision), length(middle))
  precision <- crossprod(local$jacobian, observed$information %*% local$jacobian) + prior
  bread <- matrix_power(precision, -1, least_precision)
  # The prior counts in the filling too, or what only the prior pins down would seem certain.
  sandwich <- bread %*% (score_variance(observed$scores %*% local$jacobian) + prior) %*% bread
  steps <- sweep(x, 2, middle)
  own <- if (nrow(x) > 3 * ncol(x)) stats::cov(x) else bread
  changes <- steps %*% t(transport(own, sandwich)) - steps

  # Each draw's mean and SD of the traits follow the parameters as they do within the chains.
  slopes <- solve(own, stats::cov(steps, moments))
  adjusted <- slot_matrix(coordinates$back(x + changes)$draws, slots)
  fit <- fit_at_slots(run, slots, adjusted, as_map(moments + changes %*% slopes))
  count <- draw_count(run)
  fit$working <- lapply(seq_along(run$working) - 1, function(before) {
    lapply(fit$working[[1]], function(field) {
      matrix(field, ncol = nrow(x))[, before * count + seq_len(count)][TRUE]
    })
  })
  replace(fit, "raw", list(run["working"]))
}

# At the coordinates `middle`: the slots, their derivatives, and the prior's curvature in each.
coordinate_derivatives <- function(coordinates, slots, middle, step = 1e-3) {
  size <- length(middle)
  at <- coordinates$back(t(middle + step * cbind(0, diag(size), -diag(size))))
  values <- slot_matrix(at$draws, slots)
  above <- 1 + seq_len(size)
  list(
    centre = values[1, ],
    jacobian = t(values[above, , drop = FALSE] - values[above + size, , drop = FALSE]) / (2 * step),
    prior = (2 * at$log_prior[1] - at$log_prior[above] - at$log_prior[above + size]) / step^2
  )
}

# The linear map that takes one covariance matrix to another and moves the standardised draws least.
transport <- function(from, to) {
  sds <- sqrt(diag(from))
  root <- matrix_power(stats::cov2cor(from), 0.5)
  inverse <- solve(root)
  map <- inverse %*% matrix_power(root %*% (to / outer(sds, sds)) %*% root, 0.5) %*% inverse
  map * outer(sds, 1 / sds)
}
