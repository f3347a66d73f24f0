# The parts from which the simulated data sets are drawn.

# Standard normal columns with one correlation between all of them.
correlated <- function(rows, columns, correlation) {
  sqrt(correlation) * stats::rnorm(rows) +
    sqrt(1 - correlation) * matrix(stats::rnorm(rows * columns), rows)
}

# A data frame of `count` numbered columns, each of which `column` makes from its number.
columns <- function(prefix, count, column) {
  names <- sprintf("%s%03d", prefix, seq_len(count))
  list2DF(stats::setNames(lapply(seq_len(count), column), names))
}

# The responses to one new item. `added` goes into its linear predictor, in probit units.
item <- function(trait, categories = 2, link = "probit", guess = 0, added = 0,
                 slope = stats::rlnorm(1, -0.3, 0.3), difficulty = stats::rnorm(1, sd = 0.6)) {
  noise <- if (link == "logit") stats::rlogis(length(trait)) / 1.7 else stats::rnorm(length(trait))
  steps <- 0.6 * (seq_len(categories - 1) - categories / 2)
  score <- findInterval(slope * trait + added + noise, difficulty + steps)
  pmax(score, stats::runif(length(trait)) < guess)
}

# The same for partial credit, with the scores 0, 1 and 2.
credited_item <- function(trait) {
  eta <- 1.7 * (stats::rlnorm(1, -0.5, 0.3) * trait - stats::rnorm(1, sd = 0.5))
  odds <- exp(cbind(-eta, stats::rnorm(1, -0.3, 0.7), eta))
  rowSums(stats::runif(length(trait)) * rowSums(odds) > cbind(odds[, 1], odds[, 1] + odds[, 2]))
}

test <- function(prefix, count, trait, ...) {
  columns(prefix, count, function(k) item(trait, ...))
}

# Deals the items into `blocks`, and leaves each person those of their `booklet` and the next.
in_booklets <- function(responses, blocks, booklet = sample.int(blocks, nrow(responses), TRUE)) {
  for (k in seq_along(responses)) responses[(k - booklet) %% blocks > 1, k] <- NA
  responses
}

# Pupils in classes, schools and countries, with a trait of SD near one for each of some `domains`.
pupils <- function(schools, size, domains = 1, correlation = 0.85, countries = 1) {
  school <- rep(seq_len(schools), each = size)
  class <- 2L * school - sample(0:1, length(school), TRUE)
  country <- school %% countries + 1L
  female <- stats::rbinom(length(school), 1, 0.5)
  by_group <- function(group, sd) {
    sd * correlated(max(group), domains, correlation)[group, , drop = FALSE]
  }
  list(
    data = data.frame(school, class, country = sprintf("c%02d", country), female),
    traits = by_group(country, 0.3) + by_group(school, 0.45) + by_group(class, 0.15) +
      by_group(seq_along(school), 0.85) - 0.15 * female
  )
}
