# Rules for expectations under a standard normal distribution.

# Nodes and weights from the eigenvalues of the Jacobi matrix (Golub and Welsch 1969).
gauss_hermite <- function(points) {
  jacobi <- matrix(0, points, points)
  jacobi[cbind(2:points, 2:points - 1)] <- sqrt(2:points - 1)
  decomposition <- eigen(jacobi, symmetric = TRUE)
  list(nodes = decomposition$values, weights = decomposition$vectors[1, ]^2)
}

# A product rule with `points[dimensions]` in each dimension. Beyond those, `draws` antithetic
# normal draws with exactly the right covariance, the same at every call.
normal_rule <- function(dimensions, points = c(15, 7, 5, 4, 3, 3), draws = 2048) {
  if (dimensions == 0) {
    return(list(nodes = matrix(0, 1, 0), weights = 1))
  }
  if (dimensions > length(points)) {
    half <- with_fixed_seed(1, matrix(stats::rnorm(draws / 2 * dimensions), draws / 2))
    half <- half %*% solve(chol(crossprod(half) / nrow(half)))
    return(list(nodes = rbind(half, -half), weights = rep(1 / draws, draws)))
  }
  rule <- gauss_hermite(points[dimensions])
  product <- function(x) unname(as.matrix(expand.grid(rep(list(x), dimensions))))
  list(nodes = product(rule$nodes), weights = apply(product(rule$weights), 1, prod))
}

# For a person's traits. A search needs only the coarse one; the two others give the value and its
# error.
trait_rules <- function(dimensions) {
  list(
    coarse = normal_rule(dimensions, c(7, 4, 3, 2, 2), 64),
    medium = normal_rule(dimensions, c(17, 9, 5, 4, 3, 3), 1024),
    fine = normal_rule(dimensions, c(25, 13, 7, 5, 4, 4), 4096)
  )
}

# For where the medium and the fine rule disagree, as beside a very steep item.
finest_trait_rule <- function(dimensions) {
  normal_rule(dimensions, c(35, 31, 15, 8, 6, 5), 16384)
}
