# Recovery of simulated factor models at the sizes of Montenegro and Parra, and of Goldstein, Bonnet
# and Rocher. The traits are standardised before the answers are drawn, so that the generating
# values are on the reporting scale.
source("tools/studies/common.R")

# Five correlated traits with 19 items each; a third of the items also load on the next trait.
montenegro <- function(persons = 1449, count = 95, traits = paste0("t", 1:5)) {
  theta <- scale(matrix(stats::rnorm(persons * 5), persons) %*% chol(0.5 + diag(0.5, 5)))
  own <- rep(1:5, each = count / 5)
  loadings <- outer(own, 1:5, `==`) * stats::runif(count, 0.6, 1.4)
  second <- which(seq_len(count) %% 3 == 0)
  loadings[cbind(second, own[second] %% 5 + 1)] <- stats::runif(length(second), -0.6, 0.6)
  b <- stats::rnorm(count, 0, 0.8)
  data <- simulate_answers(theta %*% t(loadings) - rep(b, each = persons), "q")
  latent <- stats::setNames(lapply(1:5, function(k) items(names(data)[loadings[, k] != 0])), traits)
  at <- which(loadings != 0, arr.ind = TRUE)
  pairs <- which(upper.tri(diag(5)), arr.ind = TRUE)
  truth <- c(
    named(
      loadings[at], "a[%s%s]", names(data)[at[, 1]],
      ifelse(at[, 1] %in% second, paste0(",", traits[at[, 2]]), "")
    ),
    named(b, "b[%s]", names(data)),
    named(stats::cor(theta)[pairs], "cov[%s,%s]", traits[pairs[, 1]], traits[pairs[, 2]])
  )
  fit <- timed_fit(cbind(t1, t2, t3, t4, t5) ~ 1, data, latent)
  report_recovery("1,449 persons, 95 items, 5 traits", fit, truth)
}

# Their equation 8: a factor at each level, a predictor of the responses, item-by-school residuals.
goldstein <- function(pupils = 8299, schools = 326, count = 35) {
  school <- sort(rep_len(seq_len(schools), pupils))
  england <- as.numeric(school <= schools / 2)
  within <- stats::runif(count, 0.5, 1.1)
  between <- stats::runif(count, 0.2, 0.7)
  b <- stats::rnorm(count, -0.4, 0.6)
  sds <- stats::runif(count, 0.1, 0.35)
  residuals <- matrix(stats::rnorm(schools * count), schools) %*% diag(sds)
  eta <- outer(standardised(stats::rnorm(pupils)), within) + 0.2 * england - rep(b, each = pupils) +
    (outer(standardised(stats::rnorm(schools)), between) + residuals)[school, ]
  data <- simulate_answers(eta, "q")
  columns <- names(data)
  truth <- c(
    named(within, "a[%s,pupil]", columns), named(between, "a[%s,level2]", columns),
    named(b, "b[%s]", columns), `gamma[pupil.effects~england]` = 0.2,
    named(sds^2, "T[school,pupil.effects~item%1$s,pupil.effects~item%1$s]", columns)
  )
  fit <- timed_fit(pupil ~ 1, cbind(data, school, england), list(
    pupil = items(columns, effects = ~ england + (0 + item || school)),
    level2 = items(columns, level = "school")
  ))
  report_recovery("8,299 pupils, 35 items, a factor at each level", fit, truth)
}

set.seed(1)
montenegro()
goldstein()
