imputing <- function(...) suppressMessages(moderate(..., missing_covariates = "impute"))

test_that("imputation recovers a slope that dropping rows does not", {
  set.seed(1)
  school <- rep(1:100, each = 20)
  x <- rnorm(2000) + rnorm(100, sd = 0.5)[school]
  data <- cbind(two_parameter(0.8 * x + rnorm(100, sd = 0.4)[school] + rnorm(2000), 12), x, school)
  score <- rowSums(data[1:12]) + rnorm(2000)
  data$x[score > quantile(score, 0.7)] <- NA
  test <- list(math = items(numbered("q", 12), slopes = "equal"))
  fit <- imputing(math ~ x + (1 | school), data, test)
  expect_equal(nobs(fit), 2000)
  expect_false(anyNA(scores(fit)))
  expect_recovers(fit, c("gamma[math~x]" = 0.8, "sigma2[math]" = 1))
  dropped <- suppressMessages(moderate(math ~ x + (1 | school), data, test))
  expect_gt((0.8 - fixef(dropped)[["x"]]) / sqrt(vcov(dropped)["x", "x"]), 5)
})

test_that("categories and covariates of groups are imputed, within interactions", {
  set.seed(2)
  school <- rep(1:120, each = 12)
  public <- rbinom(120, 1, 0.5)[school]
  size <- (rnorm(120))[school] + 0.5 * public
  track <- factor(sample(c("a", "b", "c"), 1440, TRUE))
  girl <- rbinom(1440, 1, 0.5)
  theta <- c(0, 0.8, -0.6)[track] + 0.7 * public + 0.4 * size + 0.5 * girl * size +
    rnorm(120, sd = 0.3)[school] + rnorm(1440, sd = 0.8)
  data <- cbind(two_parameter(theta, 12), school, public, size = 500 + 100 * size, track, girl)
  score <- rowSums(data[1:12])
  data$track[runif(1440) < score / 20] <- NA
  data$public[rank(ave(score, school)) > 1100] <- NA
  data$size[school %% 4 == 0] <- NA
  fit <- imputing(
    math ~ track + public + girl * size + (1 | school), data,
    list(math = items(numbered("q", 12), slopes = "equal"))
  )
  truth <- c(trackb = 0.8, trackc = -0.6, public = 0.7, size = 0.004, `girl:size` = 0.005)
  expect_recovers(fit, setNames(truth, paste0("gamma[math~", names(truth), "]")))
})

gaps <- local({
  data <- cbind(
    pupils, kind = gl(3, 1, 300, c("p", "q", "r"), ordered = TRUE), girl = c(TRUE, FALSE)
  )
  data$x <- replace(exp(data$x), 1:40, NA)
  data$kind[30:90] <- data$girl[80:99] <- data$w[c(1:30, 45)] <- NA
  data
})

test_that("a state's columns are the model matrix of its imputed data", {
  formula <- math ~ log(x) * kind + girl:w + (1 + log(x) | school)
  fit <- quietly(gaps, formula, missing_covariates = "impute")
  state <- for_states(fit, 1, identity)[[1]]
  hidden <- fit$spec$imputation
  drawn <- setNames(
    state$imputed[pluck(hidden$variables, "kind", "") == "incomplete"], hidden$names
  )
  # The engine's values are standardised, and the known ones show how.
  in_units <- function(z, known) drop(cbind(1, z) %*% coef(lm(known ~ z)))
  data <- transform(gaps,
    x = exp(in_units(drawn$`log(x)`, log(x))), w = in_units(drawn$w[school], w),
    kind = factor(drawn$kind, labels = levels(kind), ordered = TRUE), girl = drawn$girl == 1
  )
  known <- complete.cases(gaps)
  expect_equal(data[known, ], gaps[known, ], tolerance = 1e-5)
  equation <- completed_spec(fit$spec, state)$equations[[1]]
  expected <- model.matrix(~ log(x) * kind + girl:w, data) %*% equation$fixed$coding
  expect_equal(equation$fixed$columns, unname(expected[, -1]), tolerance = 1e-5)
  expected <- cbind(1, log(data$x)) %*% equation$factors[[1]]$coding
  expect_equal(equation$factors[[1]]$columns, expected, tolerance = 1e-5)
})

test_that("imputation says what it does, and what it cannot", {
  impute <- function(...) quick(gaps, ..., missing_covariates = "impute")
  notes <- summary(suppressMessages(impute(math ~ x + w + (1 | school))))$notes
  expect_match(notes, "Imputing `x` in 40 rows", all = FALSE)
  expect_match(notes, "Imputing `w` in 2 groups of `school`", all = FALSE)
  expect_match(notes, "1 row without it took their group's value", all = FALSE)
  expect_refused(impute(math ~ x + I(x^2)), "`x`, `I\\(x\\^2\\)`")
  expect_refused(impute(math ~ ave(x, school)), "cannot be imputed")
  expect_refused(logLik(suppressMessages(impute(math ~ x))), "covariates are imputed")
  expect_refused(quick(missing_covariates = "guess"), "\"drop\" or \"impute\"")
  expect_same_draws(quick(missing_covariates = "impute"))
})

test_that("imputation goes on exactly, and works with weights and maximum likelihood", {
  run <- function(draws, ...) {
    quietly(gaps, math ~ kind + w + (1 | school), missing_covariates = "impute", draws = draws, ...)
  }
  expect_same_draws(ignoring_convergence(extend(run(5), 5)), run(10))
  posterior <- tidy(run(500, warmup = 100))
  gaps$weight <- 1
  weighted <- run(500, warmup = 100, weights = "weight")
  for (other in list(weighted, run(500, warmup = 100, method = "sem"))) {
    own <- posterior$effect == "fixed" & posterior$label != "(Intercept)"
    expect_lt(
      max(abs(tidy(other)$estimate - posterior$estimate)[own] / posterior$std.error[own]), 0.6
    )
    expect_lt(max(abs(log(tidy(other)$std.error / posterior$std.error))[own]), 0.5)
  }
})
