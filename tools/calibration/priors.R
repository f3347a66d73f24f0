# Draws from the priors as ?mlirt_priors states them, in code that shares nothing with the package.
# They are tighter than the defaults, under which most simulated items would be constant.

persons <- 120
school <- rep(1:15, each = 8)

default <- mlirt::mlirt_priors(
  log_a_mean = c(0, 0.3), log_a_sd = c(10, 0.3), b = c(0, 0.8), b_logit = c(0, 1.5),
  gamma = c(0, 0.5), sd = c(10, 0.6), loading_sd = 0.7
)
located <- do.call(mlirt::mlirt_priors, replace(unclass(default), "location_sd", 1))
fox <- mlirt::mlirt_priors("fox2007",
  item_weight = 3, item_covariance = c(10, 1.5), gamma = c(0, 0.5), group_covariance = c(6, 1.5),
  location_sd = 0
)

coefficients <- function(count = 1) stats::rnorm(count, 0, 0.5)
sds <- function(count = 1) 0.6 * abs(stats::rt(count, 10))
slopes <- function(count) {
  stats::rlnorm(count, stats::rnorm(1, 0, 0.3), 0.3 * abs(stats::rt(1, 10)))
}
thresholds <- function(count, link = "probit") {
  stats::rnorm(count, 0, if (link == "logit") 1.5 else 0.8)
}

# Two SDs and a uniform correlation.
covariance <- function(spread = sds(2)) {
  correlation <- stats::runif(1, -1, 1)
  outer(spread, spread) * matrix(c(1, correlation, correlation, 1), 2)
}

inverse_wishart <- function(df, scale) solve(stats::rWishart(1, df, diag(2) / scale)[, , 1])

normal_rows <- function(count, covariance) {
  matrix(stats::rnorm(2 * count), count) %*% chol(covariance)
}

# The priors are for each SD of a covariate.
covariate <- function(count = persons) c(scale(stats::rnorm(count)))

group_effect <- function(group, sd) stats::rnorm(max(group), sd = sd)[group]

# `cuts` has a column of thresholds for each item.
responses <- function(eta, cuts, prefix = "q", link = "probit", guess = 0) {
  noise <- if (link == "logit") stats::rlogis(length(eta)) else stats::rnorm(length(eta))
  cuts <- matrix(cuts, ncol = ncol(eta))
  passed <- Reduce(`+`, lapply(seq_len(nrow(cuts)), function(k) eta + noise > cuts[k, col(eta)]), 0)
  guessed <- stats::runif(length(eta)) < rep_len(guess, ncol(eta))[col(eta)]
  stats::setNames(as.data.frame(pmax(passed, guessed)), paste0(prefix, seq_len(ncol(eta))))
}

named <- function(values, format, ...) stats::setNames(c(values), sprintf(format, ...))

# A binary test, and its parameters on the scale where the drawn traits have mean 0 and SD 1.
binary_test <- function(theta, count, prefix = "q", a = slopes(count), b = thresholds(count),
                        added = 0, ...) {
  names <- paste0(prefix, seq_len(count))
  list(
    data = responses(outer(theta, a) + added, b, prefix, ...), names = names,
    truth = c(
      named(a * stats::sd(theta), "a[%s]", names), named(b - a * mean(theta), "b[%s]", names)
    )
  )
}

# Scores under partial credit. `steps` has a column for each item.
credits <- function(eta, steps, prefix = "q") {
  item <- col(eta)
  scores <- vapply(seq_along(eta), function(k) {
    sample.int(nrow(steps) + 1, 1, prob = exp(cumsum(c(0, eta[k] - steps[, item[k]])))) - 1
  }, 1)
  stats::setNames(as.data.frame(matrix(scores, nrow(eta))), paste0(prefix, seq_len(ncol(eta))))
}
