# The variance of the total score under survey weights: the middle of a sandwich covariance matrix.

# The variance between this many groups of equal weight is steady enough for normal intervals, which
# then cover 94.4% in place of 95%.
enough_groups <- 50

# The variance along some `directions` of the slots, from what was `observed` of the `held` run.
#
# The variance between few groups is often far too small, and is zero in all but a few directions.
# It is then averaged with the variance that the model expects. Its share makes the average as
# steady as a variance between `enough_groups`.
score_variance <- function(held, centre, observed, directions, threads) {
  scores <- engine_product(observed$scores, directions)
  shares <- proportions(observed$weights)
  # The estimate follows a group by its share of the weight, which makes that group's score small.
  between <- engine_crossprod((scores - outer(shares, colSums(scores))) / sqrt(1 - shares))
  trust <- sqrt((1 / sum(shares^2) - 1) / (enough_groups - 1))
  if (trust >= 1) {
    return(between)
  }
  expected <- expected_score_variance(held, centre, observed, threads)
  expected <- matrix_power(engine_product(t(directions), expected, directions), 1)
  trust * between + (1 - trust) * expected
}

# A score's variance is its information, and a weight on the score multiplies that by its square.
expected_score_variance <- function(held, centre, observed, threads) {
  if (all(abs(persons_of(held$spec)$powers - 1) < 1e-10)) {
    return(observed$information)
  }
  held$spec <- map_weighted(held$spec, function(x, name) {
    if (length(x$powers)) replace(x, "powers", list(x$powers^2)) else x
  })
  observed_information(held, centre, threads, rough = TRUE)$information
}
