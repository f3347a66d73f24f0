few <- pupils[pupils$school <= 10, ]
left_in <- function(data, formula = math ~ x + (1 | school), draws = 600) {
  quick(data, formula, items(binary), chains = 2, warmup = 200, draws = draws)
}

# For each draw of a fit, the likelihood of these rows at each value of their school's effect.
given_effects <- function(fit, rows, effects) {
  draws <- draws_matrix(fit)
  theta <- seq(-5, 5, by = 0.25)
  means <- draws[, "gamma[math~1]"] + effects
  total <- 1
  for (row in rows) {
    answers <- Reduce(`*`, lapply(binary, function(item) {
      eta <- draws[, sprintf("a[%s]", item)] %o% theta - draws[, sprintf("b[%s]", item)]
      pnorm((2 * few[row, item] - 1) * eta)
    }))
    mean <- means + draws[, "gamma[math~x]"] * few$x[row]
    total <- total * Reduce(`+`, lapply(seq_along(theta), function(k) {
      answers[, k] * dnorm(theta[k], mean, sqrt(draws[, "sigma2[math]"])) * 0.25
    }))
  }
  total
}

test_that("leaving out a school agrees with real refits", {
  # Enough draws for a Monte Carlo error of about 0.08 in the difference.
  result <- suppressWarnings(loo(left_in(few, draws = 3000), "school", draws = 6000))
  expect_identical(attr(result, "units"), as.character(1:10))
  grid <- seq(-4, 4, by = 0.4)
  for (school in 1:3) {
    refit <- left_in(few[few$school != school, ], draws = 1500)
    effects <- sqrt(draws_matrix(refit)[, "T[school,math~1,math~1]"]) %o% grid
    expected <- log(
      mean(given_effects(refit, which(few$school == school), effects) %*% dnorm(grid)) * 0.4
    )
    expect_lt(abs(result$pointwise[school, "elpd_loo"] - expected), 0.25)
  }
})

test_that("leaving out a person agrees with real refits", {
  result <- suppressWarnings(loo(left_in(few, math ~ x), draws = 1200))
  for (row in 1:3) {
    expected <- log(mean(given_effects(left_in(few[-row, ], math ~ x), row, 0)))
    expect_lt(abs(result$pointwise[row, "elpd_loo"] - expected), 0.04)
  }
  # With a school variance held near zero, the general method must give the same.
  held <- quick(few,
    test = items(binary), priors = mlirt_priors(sd = c(30, 0.001)), warmup = 200, draws = 500
  )
  general <- suppressWarnings(loo(held, draws = 1000))$pointwise
  errors <- sqrt(general[, "mcse_elpd_loo"]^2 + result$pointwise[, "mcse_elpd_loo"]^2)
  expect_lt(max(abs(general[, "elpd_loo"] - result$pointwise[, "elpd_loo"]) / errors), 5)
})

test_that("the general method leaves out a school as the exact one does", {
  fit <- left_in(few)
  general <- quick(transform(few, side = rep(1:2, 75)), math ~ x + (1 | school), items(binary),
    variance_by = "side", warmup = 200, draws = 500
  )
  both <- suppressWarnings(list(loo(fit, "school"), loo(general, "school", draws = 100)))
  expect_gt(cor(both[[1]]$pointwise[, 1], both[[2]]$pointwise[, 1]), 0.98)
  expect_lt(abs(loo::loo_compare(both[[1]], both[[2]])[2, "elpd_diff"]), 3)
  expect_refused(loo(fit, "class"), "`unit`")
})

test_that("several passes give the result of one", {
  fit <- quick(draws = 50)
  whole <- suppressWarnings(loo(fit, draws = 40))
  withr::local_options(mlirt.loo_cells = 4000)
  expect_equal(suppressWarnings(loo(fit, draws = 40)), whole)
})
