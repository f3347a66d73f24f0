contextual <- y ~ math + group_mean(math, school) + (1 | school)

test_that("a contextual effect, its standard error and the likelihood are lavaan's", {
  skip_if_not_installed("lavaan")
  data <- lavaan::Demo.twolevel[lavaan::Demo.twolevel$cluster <= 100, ]
  reference <- lavaan::sem(cluster = "cluster", data = data, model = "
    level: 1
      within =~ y1 + a * y2 + b * y3
      within ~~ sigma * within
      y4 ~ own * within
    level: 2
      between =~ y1 + a * y2 + b * y3
      between ~~ tau * between
      y1 ~~ 0 * y1
      y2 ~~ 0 * y2
      y3 ~~ 0 * y3
      y4 ~ whole * between
    context := whole - own
  ")
  expected <- lavaan::parameterEstimates(reference)
  expected <- expected[match(c("own", "context", "sigma", "tau"), expected$label), ]
  fit <- mlirt(y4 ~ f + group_mean(f, cluster) + (1 | cluster), data,
    list(f = items(c("y1", "y2", "y3"), continuous = TRUE)),
    method = "sem", scaling = "first", seed = 1
  )
  found <- tidy(fit)
  found <- found[match(c(
    "gamma[y4~f]", "gamma[y4~group_mean(f_ cluster)]", "sigma2[f]", "sigma2[group_mean(f_ cluster)]"
  ), found$term), ]
  expect_lt(max(abs(found$estimate - expected$est) / expected$se), 0.15)
  expect_lt(max(abs(found$std.error / expected$se - 1)), 0.08)
  expect_lt(abs(logLik(fit) - lavaan::logLik(reference)), 0.1)
  expect_equal(attr(logLik(fit), "df"), attr(lavaan::logLik(reference), "df"))
})

test_that("a centred trait gives its mean the whole effect between groups", {
  plain <- quietly(varied, contextual, warmup = 100, draws = 600)
  centred <- quietly(varied,
    y ~ I(math - group_mean(math, school)) + group_mean(math, school) + (1 | school),
    warmup = 100, draws = 600
  )
  sds <- sqrt(diag(vcov(centred)))[2:3]
  expect_lt(max(abs(fixef(centred)[2:3] - cumsum(fixef(plain)[2:3])) / sds), 0.35)
  frame <- model.frame(centred)
  expect_equal(frame[[3]], frame$math - frame[["group_mean(math, school)"]])
  expect_lt(max(abs(fitted(centred) - fitted(plain))), 0.2)
  expect_identical(deparse1(formula(plain)), deparse1(contextual))
})

test_that("the groups' covariates predict the mean, and factors keep their contrasts", {
  data <- transform(varied, sector = c("p", "q")[1 + school %% 2], region = school %% 4)
  fit <- quick(data, y ~ math + group_mean(math, school) + g * sector + (1 | region / school))
  expect_identical(grep("^y~", names(fixef(fit)), value = TRUE, invert = TRUE), c(
    paste0("group_mean(math, school)~", c(
      "(Intercept)", "sectorq", "group_mean(gv, school)", "group_mean(gv:sectorq, school)"
    )),
    paste0("math~", c("(Intercept)", "group_mean(math, school)", "gv", "gv:sectorq"))
  ))
  expect_identical(unname(fixef(fit)["math~group_mean(math, school)"]), 1)
  expect_true("T[region,group_mean(math_ school)~1,group_mean(math_ school)~1]" %in% tidy(fit)$term)
  expect_true(all(is.finite(unlist(scored(fit, data[c(1, 20), ])))))
})

test_that("an anchored trait's mean is in the anchors' units", {
  anchored <- function(unit, shift) {
    test <- items(columns, fixed = data.frame(item = "b1", a = 1 / unit, b = shift / unit))
    scores(quietly(varied, contextual, test))[["group_mean(math, school)"]]
  }
  expect_equal(anchored(100, 500), 500 + 100 * anchored(1, 0), tolerance = 1e-4)
})

test_that("group means that cannot be fitted are refused by name", {
  refused <- function(formula, text) expect_refused(quick(varied, formula), text)
  refused(y ~ group_mean(math, scool), "no column `scool`")
  refused(y ~ group_mean(math), "needs a trait as it is and a grouping factor")
  refused(y ~ group_mean(math^2, school), "needs a trait as it is")
  refused(y ~ log(group_mean(math, school)), "only be a predictor as it is")
  refused(y ~ group_mean(math, school) + group_mean(math, f), "one grouping factor")
  refused(y ~ group_mean(math, x), "one group per person")
  refused(math ~ group_mean(math, school), "cycle")
  refused(y ~ math + group_mean(math, school) + I(math - group_mean(math, school)), "collinear")
  refused(list(contextual, math ~ (1 + x | school)), "Write the slopes apart")
  refused(list(contextual, math ~ 0 + f), "needs an intercept")
})

test_that("the group mean of a covariate is its plain mean", {
  expect_identical(group_mean(c(1, 3, NA, 5, NA, 7), c(2, 2, 2, 1, 3, NA)), c(2, 2, 2, 5, NA, NA))
  expect_same_draws(
    quick(formula = math ~ group_mean(x, school)),
    quick(transform(pupils, m = stats::ave(x, school)), math ~ m),
    tolerance = 1e-6
  )
  expect_identical(group_mean(c("\u22121", " 4", ""), c(1, 1, 1)), rep(1.5, 3))
  expect_refused(group_mean("a", 1), "column of numbers.*\"a\"")
  expect_refused(group_mean(1:2, 1), "for each value")
})

test_that("classes within schools are written as in a random term", {
  school <- rep(1:2, each = 4)
  class <- rep(1:2, 4)
  x <- c(1, 2, 4, 8, 16, 32, 64, 128)
  expect_identical(group_mean(x, school / class), ave(x, school, class))
  expect_identical(group_mean(x, school:class), ave(x, school, class))
  expect_identical(group_mean(x, 1:8), x)
  expect_identical(group_mean(x, 10 * school + class), ave(x, school, class))
  expect_refused(group_mean(x, school + class), "write `school:class`")

  data <- transform(varied, class = 1:3, own = 3 * school + 1:3)
  expect_same_draws(
    quick(data, math ~ group_mean(x, school / class)), quick(data, math ~ group_mean(x, own))
  )
  expect_same_draws(
    quick(data, y ~ group_mean(math, school / class)), quick(data, y ~ group_mean(math, own))
  )
})

# The schools differ widely in `x`, and through it in the trait.
segregated <- withr::with_seed(1, {
  data <- data.frame(school = rep(1:60, each = 15))
  data$x <- rnorm(60, 0, 2)[data$school] + rnorm(900)
  data$theta <- 0.5 * data$x + rnorm(60, 0, 0.5)[data$school] + rnorm(900, 0, 0.6)
  data$means <- ave(data$theta, data$school)
  data$y <- data$theta + 0.5 * data$means + 0.2 * data$x + rnorm(900, 0, 0.5)
  transform(data, score = theta + rnorm(900, 0, 0.3), other = x + rnorm(900))
})

adjusted <- y ~ math + x + group_mean(math, school) + (1 | school)
scored_math <- list(math = true_score("score", 0.09))

test_that("a trait's mean is the plain one, whatever predicts the trait within the groups", {
  for (formula in list(adjusted, list(adjusted, math ~ x + (0 + x | school)))) {
    fit <- moderate(formula, segregated, scored_math, chains = 1, draws = 300)
    found <- scores(fit)[["group_mean(math, school)"]]
    expect_lt(sqrt(mean((found - segregated$means)^2)), 0.15)
    expect_recovers(fit, c(
      "gamma[y~group_mean(math_ school)]" = 0.5, "gamma[math~x]" = 0.5,
      "gamma[group_mean(math_ school)~group_mean(x_ school)]" = 0.5
    ))
  }
})

test_that("splitting a covariate is the same as writing its parts, for new persons too", {
  data <- transform(segregated, between = ave(x, school))
  data$within <- data$x - data$between + mean(data$x)
  fit <- brief(adjusted, data, scored_math)
  written <- brief(list(adjusted, math ~ between + within), data, scored_math)
  expect_same_draws(fit, written, 1e-4)
  # Two pupils of a fitted school, and a whole school that is new.
  new <- transform(data[c(1, 2, 16:30), ], school = rep(c(1, 99), c(2, 15)), score = NA_real_)
  expect_equal(scored(fit, new), scored(written, new), tolerance = 1e-3)
})

test_that("a predictor that cannot be split is refused, and the advice works", {
  latent <- c(scored_math, list(read = true_score("other", 0.5)))
  attempt <- function(term) brief(list(adjusted, paste("math ~", term)), segregated, latent)
  error <- expect_refused(attempt("read"), "would be adjusted for that term")
  fit <- suppressMessages(attempt(sub(".*write `(.*)`.*", "\\1", conditionMessage(error))))
  expect_true("group_mean(math, school)~group_mean(read, school)" %in% names(fixef(fit)))
  expect_refused(
    brief(list(adjusted, math ~ (0 + I(school %% 2) | school)), segregated, scored_math),
    "Write `\\(1 \\| school\\)`"
  )

  gaps <- function(x) {
    data <- replace(segregated, "x", list(replace(x, 1:20 * 40, NA)))
    suppressMessages(brief(adjusted, data, scored_math, missing_covariates = "impute"))
  }
  expect_refused(gaps(segregated$x), "not known while it is imputed")
  expect_equal(nobs(gaps(segregated$x - ave(segregated$x, segregated$school))), 900)
})
