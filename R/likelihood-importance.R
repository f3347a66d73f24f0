# The correction of Laplace's method, by importance sampling or by quadrature.

# Standard normal numbers become a step from the mode under its normal approximation.
normal_step <- function(mode, noise) {
  as.vector(Matrix::solve(mode$factor, Matrix::solve(mode$factor, noise, "Lt"), "Pt"))
}

# By cluster, the log of the density over its normal approximation at normal_step() of `noise`.
log_importance_weights <- function(integral, mode, noise) {
  cluster <- integral$unknown_cluster[mode$factor@perm + 1]
  used <- sort(unique(cluster))
  moved <- with_free(integral, mode$state, normal_step(mode, noise))
  gains <- cluster_log_densities(integral, moved) - mode$log_density
  replace(0 * mode$log_density, used, gains[used] + c(rowsum(noise^2 / 2, cluster)))
}

# The density's tails are the priors', which may be far wider than the normal approximation's. So
# this share of the draws is widened; without them a rare weight would be huge.
widened_share <- 0.25

# A row for each cluster, from two opposite draws, whose average cancels the density's skewness.
# Rows can be added over draws. They hold the weight of the `density`, that of its `normal`
# approximation, and the products of those.
pair_weights <- function(integral, mode) {
  count <- length(mode$log_density)
  cluster <- integral$unknown_cluster[mode$factor@perm + 1]
  size <- tabulate(cluster, count)
  variance <- 1 + 4 / sqrt(pmax(size, 1))
  is_widened <- stats::runif(count) < widened_share
  noise <- stats::rnorm(length(cluster)) * ifelse(is_widened, sqrt(variance), 1)[cluster]
  squares <- replace(numeric(count), size > 0, rowsum(noise^2, cluster))
  log_normal <- -log_add(
    log(1 - widened_share),
    log(widened_share) + (squares * (1 - 1 / variance) - size * log(variance)) / 2
  )
  weight <- function(noise) exp(log_normal + log_importance_weights(integral, mode, noise))
  density <- (weight(noise) + weight(-noise)) / 2
  normal <- exp(log_normal)
  cbind(density, normal, density2 = density^2, normal2 = normal^2, product = density * normal)
}

# By cluster, from sums of pair_weights(): the log of the integral over Laplace's `value`, and its
# `variance`. As a ratio of the two weights it is exact for a normal density.
importance_estimate <- function(sums) {
  sums <- as.data.frame(sums)
  variance <- pmax(0, sums$density2 / sums$density^2 + sums$normal2 / sums$normal^2 -
    2 * sums$product / (sums$density * sums$normal))
  # The log of a mean falls short by half its variance.
  cbind(value = log(sums$density / sums$normal) + variance / 2, variance)
}

# By cluster, the log of the mean importance weight under a `rule` with as many dimensions as the
# largest cluster. Added to laplace(), it gives adaptive Gauss-Hermite quadrature.
log_rule_weights <- function(integral, mode, rule) {
  cluster <- integral$unknown_cluster[mode$factor@perm + 1]
  axis <- stats::ave(cluster, cluster, FUN = seq_along)
  Reduce(log_add, lapply(seq_along(rule$weights), function(k) {
    log(rule$weights[k]) + log_importance_weights(integral, mode, rule$nodes[k, axis])
  }))
}

# The log of the mean importance weight over all clusters, and its variance.
importance_correction <- function(integral, mode, pairs) {
  if (!length(integral$free)) {
    return(c(0, 0))
  }
  sums <- 0
  for (pair in seq_len(pairs)) {
    Sys.sleep(0)
    sums <- sums + pair_weights(integral, mode)
  }
  unname(colSums(importance_estimate(sums)))
}
