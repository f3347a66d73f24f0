# Simulated patients in six clinics, on a scale of symptoms that few of them have.
clinics <- withr::with_seed(3, {
  clinic <- rep(1:6, each = 40)
  theta <- rnorm(6, sd = 0.25)[clinic] + rnorm(240)
  symptom <- function(k) findInterval(1.4 * theta + rnorm(240), c(1.2, 2, 2.8) + sin(k) / 3)
  data.frame(clinic, theta, s = sapply(1:24, symptom))
})

test_that("where the items lie does not move the groups' effects", {
  test <- list(s = items(paste0("s.", 1:24)))
  fit <- suppressMessages(moderate(s ~ (1 | clinic), clinics, test, draws = 800))
  effects <- ranef(fit)$clinic[[1]]
  expect_lt(abs(mean(effects)), 0.05)
  means <- tapply(scale(clinics$theta), clinics$clinic, mean)
  expect_lt(max(abs(effects - means)), 0.25)
  expect_lt(icc(fit)$estimate, 0.2)
  # The test can fail: a prior that stays at zero pulls every clinic down.
  held <- suppressMessages(
    moderate(s ~ (1 | clinic), clinics, test, priors = mlirt_priors(location_sd = 0))
  )
  expect_lt(mean(ranef(held)$clinic[[1]]), -0.5)
})

test_that("many far items do not pull a trait away from its one anchor", {
  data <- withr::with_seed(1, {
    theta <- rnorm(150)
    cbind(two_parameter(theta, 1, "anchor", b = 0), two_parameter(theta, 150, b = rep(1.6, 150)))
  })
  anchor <- data.frame(item = "anchor1", a = 1, b = 0)
  test <- list(m = items(names(data), slopes = "equal", fixed = anchor))
  fit <- suppressMessages(moderate(m ~ 1, data, test, draws = 600))
  # The others say nothing of the mean, which is then a probit of the anchor's share.
  expected <- qnorm(mean(data$anchor1)) * sqrt(1 + sigma(fit)^2)
  expect_lt(abs(fixef(fit)[[1]] - expected), 0.08)
})

test_that("a prior that the user states for the thresholds has no location", {
  expect_equal(unname(mlirt_priors()$location_sd), 10)
  expect_equal(unname(mlirt_priors(b = c(1, 0.5))$location_sd), 0)
  expect_equal(unname(mlirt_priors(b_logit = c(0, 2), location_sd = 3)$location_sd), 3)
  expect_refused(mlirt_priors(location_sd = -1), "from 0 to 1,000")
})

test_that("the prior density integrates the location out", {
  prior_at <- function(location_sd) {
    spec <- quick(priors = mlirt_priors(location_sd = location_sd))$spec
    from_coordinates(spec, rbind(sin(seq_len(sum(spec$layout$parameters$free)))))
  }
  spec <- quick()$spec
  items <- as_point(spec, prior_at(0)$x[1, ])$items[[1]]
  ratio <- Vectorize(function(location) {
    of_item <- function(x) sum(dnorm(x[-1], x[1] * location, 3, TRUE) - dnorm(x[-1], 0, 3, TRUE))
    exp(sum(vapply(items, of_item, 1))) * dnorm(location, 0, 2)
  })
  expect_equal(prior_at(2)$log_prior - prior_at(0)$log_prior, log(integrate(ratio, -15, 15)$value))
})

test_that("a constant among the columns is the same model as an intercept", {
  test <- items(columns, slopes = "equal")
  cells <- quick(varied, math ~ 0 + f, test, draws = 200)
  contrasts <- quick(varied, math ~ f, test, draws = 200)
  expect_equal(sqrt(vcov(cells)[1, 1]), sqrt(vcov(contrasts)[1, 1]), tolerance = 0.25)
  expect_equal(mean(fixef(cells)), 0, tolerance = 1e-6)
})
