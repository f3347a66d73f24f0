# The advice if every parameter had failed.
advice_for <- function(formula, data, latent, draws = 400) {
  fit <- suppressWarnings(mlirt(formula, data, latent, chains = 1, draws = draws, seed = 1))
  model_advice(fit, fit$spec$parameters$name)
}

test_that("a sound model gets no advice, and nor does a short run", {
  expect_length(model_advice(converged, converged$spec$parameters$name), 0)
  expect_length(advice_for(math ~ x, pupils, list(math = items(c("b1", "b2"))), draws = 50), 0)
})

test_that("an item that nearly repeats another is named, whether or not the chains converge", {
  twins <- cbind(pupils, twin = replace(pupils$g1, 1, NA))
  said <- capture_warnings(
    mlirt(math ~ x, twins, list(math = items(c(columns, "twin"))), draws = 400, seed = 1)
  )
  expect_match(said[1], "not converged.*\nThe slope runs very high for `g1`, `twin`")
  expect_match(said[2], "^The slope runs very high for `g1`, `twin`")
})

test_that("a short test, a correlation near one and a few groups are named", {
  short <- list(math = items(c("b1", "b2")))
  expect_match(advice_for(math ~ x, pupils, short), "`math` has only 2 items", all = FALSE)

  withr::local_seed(1)
  data <- two_parameter(stats::rnorm(2000), 24)
  halves <- list(f = items(numbered("q", 24)[1:12]), g = items(numbered("q", 24)[13:24]))
  expect_match(advice_for(cbind(f, g) ~ 1, data, halves), "`f` and `g` correlate at (0.9|1.0)")

  regions <- transform(pupils, region = school %% 3)
  advice <- advice_for(math ~ (1 | region) + (1 | school), regions, list(math = items(columns)))
  expect_match(advice, "`region` has only 3 groups")
})

test_that("advice is only about parameters that have failed", {
  fit <- quick(formula = math ~ x, test = items(c("b1", "b2")), draws = 400)
  expect_length(model_advice(fit, "gamma[math~x]"), 0)
})
