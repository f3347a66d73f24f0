spec_with <- function(data, weights, formula = math ~ (1 | school), scaling = "size") {
  survey <- list(weights = check_weights(weights), scaling = scaling)
  build_spec(formula, data, list(math = items(columns)), NULL, mlirt_priors(), survey)
}

relative <- function(x) x / mean(x)

# Weights as a survey has them: one over the chance of the school, and of the pupil within it.
surveyed <- withr::with_seed(1, {
  data <- transform(pupils, class = rep(1:60, rep(c(3, 5, 7), 20)), inner = runif(300, 1, 3))
  transform(data, outer = runif(20, 2, 30)[school])
})
surveyed$final <- surveyed$inner * surveyed$outer

test_that("a final weight alone loses nothing to the scaling within groups", {
  for (formula in c(math ~ (1 | school), math ~ (1 | school / class))) {
    for (scaling in weight_scalings) {
      spec <- spec_with(surveyed, "final", formula, scaling)
      expect_equal(population_weights(spec), relative(surveyed$final))
      is_exact <- isTRUE(all.equal(relative(persons_of(spec)$powers), relative(surveyed$final)))
      expect_identical(is_exact, scaling != "effective")
      expect_identical(is.null(persons_of(spec)$population), is_exact)
    }
  }
  schools <- spec_with(surveyed, "final")$equations[[1]]$factors[[1]]
  expect_equal(group_weights(schools), relative(c(rowsum(surveyed$final, surveyed$school))))
})

test_that("final weights and those within groups give the same model", {
  for (scaling in weight_scalings) {
    specs <- lapply(list(c(final = "final"), c(within = "inner")), function(own) {
      spec_with(surveyed, c(own, school = "outer"), math ~ (1 | school / class), scaling)
    })
    expect_equal(engine_model(specs[[1]]), engine_model(specs[[2]]))
    expect_equal(population_weights(specs[[1]]), relative(surveyed$final))
  }
  equal <- spec_with(surveyed, c(within = "inner"))
  expect_equal(group_weights(equal$equations[[1]]$factors[[1]]), rep(1, 20))
})

test_that("the role of a person's weight is read from the weights where they show it", {
  size <- 15 * c(1, 2:20 / 2)[surveyed$school]
  cases <- list(
    final = surveyed[c("final", "outer")], final = list(relative(surveyed$final), surveyed$outer),
    final = list(surveyed$final, ave(surveyed$final, surveyed$school)),
    within = surveyed[c("inner", "outer")],
    # Schools that are drawn in proportion to their size.
    final = list(rep(40, 300), 600 / size), final = list(rep(120, 300), 600 / size),
    within = list(size / 15, 600 / size)
  )
  for (k in seq_along(cases)) {
    data <- cbind(pupils, own = cases[[k]][[1]], above = cases[[k]][[2]])
    expect_message(spec <- spec_with(data, c(person = "own", school = "above")), "Taking `own`")
    final <- data$own * if (names(cases)[k] == "within") data$above else 1
    expect_equal(population_weights(spec), relative(final))
  }
})

test_that("a role that is unclear and matters is asked for, and both answers work", {
  strong <- ave(rowSums(pupils[columns]), pupils$school) > mean(rowSums(pupils[columns]))
  data <- cbind(pupils, own = c(0.5, 1, 1.5), above = ifelse(strong, 1, 5))
  text <- tryCatch(spec_with(data, c("own", school = "above")), mlirt_error = conditionMessage)
  advice <- regmatches(text, gregexpr("(?<=`weights = )[^`]*", text, perl = TRUE))[[1]]
  found <- lapply(advice, function(code) population_weights(spec_with(data, eval(str2lang(code)))))
  expect_equal(found, list(relative(data$own), relative(data$own * data$above)))
  data$above <- 1 + strong / 100
  expect_message(spec_with(data, c("own", school = "above")), "weight within a group")
})

test_that("a replicate's multipliers reach the schools, whichever weight it is made from", {
  multipliers <- c(0, 2, rep(c(0.5, 1.5), 9))[surveyed$school]
  kept <- multipliers > 0
  for (own in list(c(final = "final"), c(within = "inner"), c(person = "final"), NULL)) {
    base <- if (is.null(own)) "outer" else c(unname(own), "final")
    for (column in base) {
      data <- cbind(surveyed, again = surveyed[[column]] * multipliers)
      weights <- replicated_weights(c(own, school = "outer"), "again")
      spec <- suppressMessages(spec_with(data, weights))
      schools <- (surveyed$outer * multipliers)[kept & !duplicated(surveyed$school)]
      expect_equal(spec$equations[[1]]$factors[[1]]$powers, relative(schools))
      final <- surveyed[[if (is.null(own)) "outer" else "final"]]
      expect_equal(population_weights(spec), relative((final * multipliers)[kept]))
    }
  }
})

test_that("the latent scale is that of the pupils' population under either method", {
  # The strong schools are large, so that each of their pupils stands for more.
  mean_score <- ave(rowSums(pupils[columns]), pupils$school)
  data <- cbind(pupils, final = ifelse(mean_score > median(mean_score), 40, 10), above = 5)
  for (method in c("mcmc", "sem")) {
    fit <- suppressWarnings(quick(data, math ~ (1 | school),
      weights = c(final = "final", school = "above"), method = method, warmup = 50, draws = 150
    ))
    own <- scores(fit)
    moments <- c(
      weighted.mean(own$math, data$final), weighted.mean(own$math^2 + own$math_sd^2, data$final)
    )
    expect_lt(max(abs(moments - 0:1)), 0.03)
    expect_lt(mean(own$math), -0.15)
  }
})

test_that("that holds under maximum likelihood where the model weights the groups alike", {
  # The strong schools become one, which counts once among the schools and often among the pupils.
  mean_score <- ave(rowSums(pupils[columns]), pupils$school)
  data <- transform(pupils, school = school * (mean_score <= median(mean_score)), final = 1:2)
  fit <- suppressWarnings(
    quick(data, math ~ (1 | school), weights = "final", method = "sem", warmup = 50, draws = 150)
  )
  own <- scores(fit)
  squares <- own$math^2 + own$math_sd^2
  expect_lt(abs(weighted.mean(own$math, data$final)), 0.03)
  expect_lt(abs(weighted.mean(squares, data$final) - 1), 0.03)
})

test_that("shares of variance are averaged over the population", {
  data <- transform(varied, weight = c(9, 1)[girl + 1] * exp(x / 2))
  fit <- quick(data, math ~ z + (1 + x | school), weights = "weight", variance_by = "girl")
  draws <- draws_matrix(fit)
  average <- function(x) weighted.mean(x, data$weight)
  between <- draws[, grep("^T", colnames(draws))] %*% c(1, 2 * average(data$x), average(data$x^2))
  girls <- average(data$girl)
  within <- draws[, grep("^sigma2", colnames(draws))] %*% c(1 - girls, girls)
  explained <- draws[, "gamma[math~z]"]^2 * (average(data$z^2) - average(data$z)^2)
  expect_equal(icc(fit)$estimate, mean(between / (between + within)))
  expect_equal(
    explained_variance(fit)$estimate[3], mean(explained / (explained + between + within))
  )
})

# The covariate is missing for the pupils with the most right answers.
skipped <- withr::with_seed(1, {
  data <- data.frame(school = rep(1:20, each = 20), x = rnorm(400, 5, 2))
  trait <- (0.8 + rnorm(20, sd = 0.3)[data$school]) * (data$x - 5) / 2 + rnorm(400, sd = 0.5)
  data <- cbind(data, two_parameter(trait, 10))
  data$x[rowSums(data[numbered("q", 10)]) > 6] <- NA
  data
})

test_that("imputed covariates count with their imputed values", {
  imputing <- function(formula, ...) {
    suppressWarnings(quietly(skipped, formula, items(numbered("q", 10)),
      missing_covariates = "impute", warmup = 60, draws = 100, ...
    ))
  }
  fit <- imputing(math ~ x + (1 + x | school))
  x <- as.matrix(plausible_values(fit, 10)[paste0("x_pv", 1:10)])
  expect_gt(mean(x) - mean(skipped$x, na.rm = TRUE), 0.3)
  draws <- draws_matrix(fit)
  between <- draws[, grep("^T", colnames(draws))] %*% c(1, 2 * mean(x), mean(x^2))
  share <- mean(between / (between + draws[, "sigma2[math]"]))
  expect_equal(icc(fit)$estimate, share, tolerance = 0.03)
  own <- scores(imputing(math ~ x, method = "sem"))
  expect_lt(max(abs(c(mean(own$math), mean(own$math^2 + own$math_sd^2)) - 0:1)), 0.05)
})

test_that("reliability leaves out the error that all groups or all persons share", {
  data <- withr::with_seed(1, {
    country <- rep(1:5, each = 120)
    cbind(country, two_parameter(seq(-1, 1, 0.5)[country] + rnorm(600), 6))
  })
  test <- items(numbered("q", 6), slopes = "equal")
  fit <- quick(as.data.frame(data), math ~ (1 | country), test, warmup = 60, draws = 400)
  effects <- unclass(group_draws(set_scale(fit), draws = 200))
  effects <- effects - rowMeans(effects)
  between <- mean(colMeans(effects)^2)
  expected <- between / (between + mean(apply(effects, 2, var)))
  expect_equal(reliability(fit)$estimate[2], expected, tolerance = 0.01)
  persons <- scale(as.matrix(plausible_values(fit, 40)))
  expect_equal(reliability(fit)$estimate[1], 1 - mean(apply(persons, 1, var)), tolerance = 0.02)
})

test_that("a share that rests on a variance at zero has no interval", {
  data <- transform(pupils, class = rank(rowSums(pupils[columns]), ties.method = "first") %% 30)
  fit <- suppressWarnings(quick(data, math ~ x + (1 | class), method = "sem", draws = 100))
  expect_true(anyNA(confint(fit, "T[class,math~1,math~1]")))
  expect_true(all(is.na(icc(fit)[c("sd", "lower", "upper")])))
  shares <- explained_variance(fit)
  expect_identical(is.na(shares$sd), c(TRUE, FALSE, TRUE))
  expect_gt(shares$upper[2], shares$lower[2])
  empty <- suppressWarnings(quick(data, math ~ (1 | class), method = "sem", draws = 100))
  expect_true(all(is.na(confint(empty, "sigma2[math]"))))
  expect_true(all(is.na(summary(empty)$spreads$sd)))
  expect_gt(diff(c(confint(set_scale(empty, "items"), "sigma2[math]"))), 0.05)
})
