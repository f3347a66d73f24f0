# The weighted posterior: under survey weights, the run's draws are spread out to the sandwich
# covariance over the top-level groups. Users read those adjusted draws, so the diagnostics are the
# worse of theirs and of the run's own.

weighted_kind <- function() {
  utils::modifyList(posterior_kind(), list(
    judge = weighted_judge, adds_estimate = TRUE, points = saved_points,
    diagnose = function(fit) with_adjusted(posterior_kind()$diagnose(fit), fit)
  ))
}

weighted_judge <- function(control) {
  judge_run <- posterior_judge(control)
  function(driver, last) {
    verdict <- judge_run(driver, last)
    if (!verdict$complete) {
      return(verdict)
    }
    fit <- verdict$finish(current_run(driver))
    fit$estimate <- sandwich_estimate(fit, control$threads)
    fit$diagnostics <- with_adjusted(fit$diagnostics, fit, control$threads)
    results <- c("diagnostics", "estimate")
    list(
      complete = last || !nrow(unconverged(fit$diagnostics)), shortfall = verdict$shortfall,
      finish = function(run) replace(verdict$finish(run), results, fit[results])
    )
  }
}

# The run's `diagnostics`, or those of the adjusted draws where they are worse.
with_adjusted <- function(diagnostics, fit, threads = check_threads(NULL)) {
  adjusted <- diagnose(parameter_draws(fit), threads)
  rows <- !diagnostics$constant & !adjusted$constant
  worse <- list(rhat = pmax, ess_bulk = pmin, ess_tail = pmin)
  for (name in names(worse)) {
    diagnostics[rows, name] <- worse[[name]](diagnostics[rows, name], adjusted[rows, name])
  }
  diagnostics
}

# No coordinate is taken to be less certain than this precision, whatever the curvature says.
least_precision <- 0.3

sandwich_estimate <- function(run, threads) {
  spec <- run$spec
  points <- run_points(run)
  x <- to_coordinates(spec, working_parameters(points, aligned_map))
  middle <- colMeans(x)
  if (nrow(x) < 2) abort("A fit with `weights` needs at least two draws.")
  local <- coordinate_derivatives(spec, middle)
  map <- scale_map(points, new_scale("latent"))
  moments <- cbind(map$origin * sign(map$unit), log(abs(map$unit)))
  origins <- seq_len(ncol(map$origin))
  as_map <- function(x) {
    list(origin = x[, origins, drop = FALSE], unit = exp(x[, -origins, drop = FALSE]))
  }
  held <- hold_parameters(run, local$centre, as_map(t(colMeans(moments))), 1, threads)
  observed <- observed_information(held_run(run, held), local$centre, threads)

  prior <- diag(pmax(local$prior, least_precision), length(middle))
  precision <- engine_product(t(local$jacobian), observed$information, local$jacobian) + prior
  bread <- matrix_power(precision, -1, least_precision)
  # The prior's curvature is added to the scores' variance too. Otherwise a parameter that only the
  # prior pins down would have scores of zero, and so seem certain.
  meat <- score_variance(engine_product(observed$scores, local$jacobian)) + prior
  sandwich <- engine_product(bread, meat, bread)
  steps <- x - rep(middle, each = nrow(x))
  spread <- if (nrow(x) > 3 * ncol(x)) engine_crossprod(steps) / (nrow(x) - 1) else bread
  changes <- engine_product(steps, t(transport(spread, sandwich))) - steps
  # Each draw's mean and SD of the traits follow the parameters as they do within the chains.
  slopes <- solve(spread, stats::cov(steps, moments))
  adjusted <- engine_transform(spec, "values", x + changes)
  points <- points_at(spec, adjusted, as_map(moments + changes %*% slopes), points$chains)
  list(points = without(points, "spec"))
}

# At the coordinates `middle`: the parameters, their derivatives, and the prior's curvature in each
# coordinate.
coordinate_derivatives <- function(spec, middle, step = 1e-3) {
  size <- length(middle)
  at <- from_coordinates(spec, t(middle + step * cbind(0, diag(size), -diag(size))))
  above <- 1 + seq_len(size)
  list(
    centre = at$x[1, ],
    jacobian = t(at$x[above, , drop = FALSE] - at$x[above + size, , drop = FALSE]) / (2 * step),
    prior = (2 * at$log_prior[1] - at$log_prior[above] - at$log_prior[above + size]) / step^2
  )
}

# The linear map that takes one covariance matrix to another and moves the standardised draws least.
transport <- function(from, to) {
  sds <- sqrt(diag(from))
  # Any root of the correlations serves: with R = U'U, the map is U^-1 (U T U')^(1/2) U^-T.
  root <- chol(stats::cov2cor(from))
  inverse <- backsolve(root, diag(length(sds)))
  middle <- matrix_power(engine_product(root, to / outer(sds, sds), t(root)), 0.5)
  map <- engine_product(inverse, middle, t(inverse))
  map * outer(sds, 1 / sds)
}
