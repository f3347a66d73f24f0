test_that("Doran's models agree with glmer", {
  skip_on_cran()
  # Estimates of lme4 1.1-31 on the same data: easiness and its standard errors, then the variances.
  check <- function(fit, easiness, errors, variances) {
    expect_lt(max(abs(-fixef(fit)[-1] - easiness) / errors), 0.3)
    table <- summary(fit)$parameters
    own <- table[table$kind %in% c("sigma2", "T"), ]
    expect_identical(own$name[variances < own$lower | variances > own$upper], character())
    expect_readable(fit)
  }
  peer <- read.csv(test_path("peers", "doran.csv"))
  fits <- list(
    fm1 = doran_fit(theta ~ (1 | COMPID)),
    fm2 = doran_fit(theta ~ 1, ~ (0 + itype | COMPID)),
    fm3 = doran_fit(theta ~ 1, ~ (1 | COMPID:itype)),
    fm3a = doran_fit(theta ~ (1 | COMPID), ~ (1 | COMPID:itype))
  )
  for (name in names(fits)) {
    own <- peer[peer$model == name, ]
    fixed <- !is.na(own$error)
    check(fits[[name]], own$estimate[fixed], own$error[fixed], own$estimate[!fixed])
  }
  # The published values use Laplace's method, which on these data is 20 too low for the persons'
  # integrals alone: glmer's Rasch model with 1 node against 15.
  shortfall <- vapply(fits, logLik, 1) - c(-20355, -20156, -20170, -20163)
  expect_lt(max(abs(shortfall - 20)), 10)
  expect_identical(icc(fits$fm3a)$group, c("COMPID", "COMPID:itype"))
  expect_identical(dim(ranef(fits$fm2)$COMPID), c(49L, 3L))
  easiness <- fixef(fits$fm1)[-1][factor(doran_items$itype)] + ranef(fits$fm1)$item[[1]]
  expect_equal(unname(easiness), item_table(fits$fm1)$b, tolerance = 1e-6)
})

set.seed(1)
task <- data.frame(item = numbered("q", 12), steps = rep(0:3, 3), unit = rep(1:4, each = 3))
takers <- data.frame(female = rep(0:1, 400), school = rep(1:40, each = 20), theta = rnorm(800))
with_answers <- function(added = 0) {
  cbind(takers, answers(outer(takers$theta, 0.5 * task$steps - 0.7, `-`) + added))
}
plain <- with_answers()
test <- function(...) list(math = items(task$item, item_data = task, ...))

test_that("without a residual the difficulties are exactly the model's", {
  fit <- moderate(math ~ 1, plain, test(slopes = "equal", difficulty = ~steps))
  expect_recovers(fit, c(`gamma[math.difficulty~1]` = -0.7, `gamma[math.difficulty~steps]` = 0.5))
  for (scaled in list(fit, set_scale(fit, "latent", 2, 3))) {
    expect_equal(item_table(scaled)$b, drop(cbind(1, task$steps) %*% fixef(scaled)[2:3]))
  }
  expect_readable(fit)
  nested <- moderate(math ~ 1, plain, test(difficulty = ~ steps + (1 | unit)), scaling = NULL)
  expect_named(ranef(nested), "unit")
  expect_readable(nested)
  expect_readable(brief(math ~ 1, plain, test(difficulty = ~ steps + (1 | unit) + (1 | item))))
})

test_that("DIF is recovered, whatever the coding of the groups", {
  data <- with_answers(outer(takers$female, c(0.8, rep(0, 11))))
  fit <- ignoring_gap(moderate(math ~ 1, data, test(effects = ~ item:female)))
  expect_recovers(fit, c(
    `gamma[math.effects~itemq1:female]` = 0.8, `gamma[math.effects~itemq2:female]` = 0,
    `b[q1]` = -0.7, `b[q2]` = -0.2
  ))
  expect_readable(fit)
  expect_output(print(fit), "and math.effects ~ item:female", fixed = TRUE)
  data$sex <- factor(data$female, labels = c("boy", "girl"))
  expect_same_draws(ignoring_gap(moderate(math ~ 1, data, test(effects = ~ item:sex))), fit)
  anchored <- moderate(math ~ female, data, test(effects = ~ I(item == "q1"):female))
  expect_equal(fixef(anchored)[[2]], 0, tolerance = 0.25)
})

test_that("effects of items by school are recovered", {
  effects <- matrix(rnorm(480), 40) %*% diag(rep(c(0.8, 0.1), 6))
  data <- with_answers(effects[takers$school, ])
  fit <- moderate(math ~ (1 | school), data, test(effects = ~ (0 + item || school)))
  expect_recovers(fit, c(`T[school,math.effects~itemq1,math.effects~itemq1]` = 0.64))
  expect_lt(VarCorr(fit)$school["math.effects~itemq2", "math.effects~itemq2"], 0.15)
  expect_gt(cor(ranef(fit)$school[["math.effects~itemq3"]], effects[, 3]), 0.7)
  expect_readable(fit)
})

test_that("testlets can be given in any of their forms", {
  fit <- brief(math ~ 1, plain, test(testlets = task$unit))
  expect_same_draws(brief(math ~ 1, plain, test(testlets = "unit")), fit)
  expect_same_draws(brief(math ~ 1, plain, test(testlets = split(task$item, task$unit))), fit)
  expect_identical(dim(ranef(fit)$testlet), c(800L, 4L))
  expect_readable(fit)
  expect_message(brief(math ~ 1, plain, test(testlets = list(u = "q1", v = c("q2", "q3")))), "`u`")
})

test_that("a term that cannot be told from another is refused by name", {
  refused <- function(formula, text, ...) expect_refused(brief(formula, plain, test(...)), text)
  refused(math ~ female, "`itemq12:female`.*`female`", effects = ~ item:female)
  refused(math ~ female, "`female` in `math.effects`", effects = ~female, slopes = "equal")
  refused(math ~ 1, "`difficulty`|difficulties", effects = ~steps)
  refused(math ~ 1, "`item`.*`difficulty`", effects = ~ (1 | item))
  refused(math ~ (1 | school), "`school`", effects = ~ (1 | school), slopes = "equal")
  refused(
    math ~ (1 | school), "`school`", effects = ~ (0 + factor(unit) | school), slopes = "equal"
  )
  ignoring_gap(refused(math ~ 1, "own error", effects = ~ (1 | item:theta)))
  refused(math ~ 1, "testlet `1`", testlets = rep(1, 12))
  refused(math ~ 1, "`\\(1 \\| item\\)`", difficulty = ~ item + (1 | item))
  refused(math ~ 1, "`female`", difficulty = ~female)
  alone <- list(math = items(numbered("q", 12)))
  expect_refused(brief(math ~ (1 | school) + (1 | I(-school)), plain, alone), "`school`")
  twice <- math ~ (1 | school) + (0 + I(school > 20) || school)
  expect_refused(brief(twice, plain, alone), "`school`")
})

test_that("a mean for each group may stand beside the intercept of the difficulties", {
  kinds <- data.frame(item = binary, load = c(1, 4, 2, 5, 3))
  test <- list(math = items(binary, item_data = kinds, difficulty = ~load, slopes = "equal"))
  cells <- fixef(moderate(math ~ 0 + g, varied, test))
  contrast <- fixef(moderate(math ~ g, varied, test))
  expect_lt(abs(diff(cells[1:2]) - contrast[[2]]), 0.03)
  expect_lt(max(abs(cells[3:4] - contrast[3:4])), 0.03)
})
