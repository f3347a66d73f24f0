# Simulated scores whose errors have the variances 0.4 and 0.5, and the covariance 0.25.
two_scores <- withr::with_seed(1, {
  first <- stats::rnorm(400)
  second <- 0.3 * first + stats::rnorm(400)
  shared <- stats::rnorm(400, sd = 0.5)
  data.frame(
    s1 = replace(first + shared + stats::rnorm(400, sd = sqrt(0.15)), 1:30, NA),
    s2 = replace(10 * (second + shared + stats::rnorm(400, sd = 0.5)), 21:50, NA)
  )
})

with_errors <- function(covariance, variance = 0.4, ..., data = two_scores) {
  latent <- list(
    t1 = true_score("s1", variance, error_covariance = covariance), t2 = true_score("s2", 50)
  )
  ignoring_convergence(mlirt(t2 ~ t1, data, latent, seed = 1, ...))
}

test_that("true scores with correlated errors have lavaan's estimates and likelihood", {
  skip_if_not_installed("lavaan")
  reference <- suppressWarnings(lavaan::sem(data = two_scores, missing = "ml", model = "
    t1 =~ s1
    t2 =~ s2
    s1 ~~ 0.4 * s1 + 2.5 * s2
    s2 ~~ 50 * s2
    t2 ~ slope * t1
    t2 ~~ rest * t2
  "))
  expected <- lavaan::parameterEstimates(reference)
  expected <- expected[match(c("slope", "rest"), expected$label), ]
  fit <- with_errors(c(t2 = 2.5))
  found <- tidy(fit)
  found <- found[match(c("gamma[t2~t1]", "sigma2[t2]"), found$term), ]
  expect_lt(max(abs(found$estimate - expected$est) / expected$se), 0.25)
  expect_lt(max(abs(found$std.error / expected$se - 1)), 0.1)
  expect_lt(abs(logLik(fit) - lavaan::logLik(reference)), 0.2)

  expect_equal(scores(fit, "wle")[51, c("t1", "t1_sd", "t2_sd")],
    data.frame(t1 = two_scores$s1[51], t1_sd = sqrt(0.4), t2_sd = sqrt(50)),
    tolerance = 1e-4, ignore_attr = TRUE
  )
  rows <- c(1, 40, 51:58)
  new <- suppressMessages(predict(fit, two_scores[rows, ], draws = 20))
  expect_lt(max(abs(new$t1 - scores(fit)$t1[rows]) / new$t1_sd), 0.2)
  errors <- do.call(rbind, lapply(simulate(fit, 10, seed = 1), function(x) {
    stats::na.omit(x[c("s1", "s2")] - attr(x, "traits"))
  }))
  expect_lt(max(abs(stats::cov(errors) / matrix(c(0.4, 2.5, 2.5, 50), 2) - 1)), 0.12)
})

test_that("the shared parts and the own ones add up to any covariance matrix", {
  covariances <- matrix(c(0, 1.3, -0.5, 1.3, 0, -0.9, -0.5, -0.9, 0), 3)
  parts <- split_errors(c(1, 4, 0.5), covariances, letters[1:3])
  expect_equal(
    tcrossprod(parts$loadings[, 1:2]) + diag(parts$own * c(1, 4, 0.5)),
    covariances + diag(c(1, 4, 0.5))
  )
})

test_that("an impossible or misnamed error covariance is refused", {
  expect_refused(with_errors(c(t2 = 5)), "too large for their error variances")
  expect_refused(with_errors(c(t2 = 2.5), c(rep(0.4, 399), 0.01)), "too large")
  expect_refused(with_errors(c(s2 = 1)), "no other true score.*`t2`")
  expect_refused(with_errors(1), "named by other traits")
  expect_refused(
    with_errors(c(t2 = 1), data = cbind(two_scores, w = 1:2), weights = "w"), "error_covariance"
  )
})
