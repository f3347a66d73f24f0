# The girls' trait is half an SD higher. Items 2 and 7 are easier for them, and item 4 is flatter.
unequal <- withr::with_seed(1, {
  data <- data.frame(girl = 0:1, region = rep(c("N", "S: E", "W"), each = 1000))
  theta <- 0.5 * data$girl + rnorm(3000)
  eta <- outer(theta, rep(1, 10)) - rep(seq(-0.7, 1.1, length.out = 10), each = 3000)
  eta[, c(2, 7)] <- eta[, c(2, 7)] + 0.5 * data$girl
  eta[, 4] <- eta[, 4] - 0.55 * data$girl * (theta - 0.25)
  cbind(data, answers(eta))
})

ten <- numbered("q", 10)

test_that("shrinkage tells one-sided DIF from the gap, and dif() finds it", {
  test <- items(ten, effects = ~ item:girl, discrimination = ~ item:girl, shrinkage = TRUE)
  fit <- moderate(math ~ girl, unequal, list(math = test), variance_by = "girl")
  expect_recovers(fit, c("gamma[math~girl]" = 0.5 / sqrt(1.0625)))
  table <- dif(fit)
  expect_identical(table$item, rep(ten, 2))
  ungrouped <- data.frame(term = "girl", group = NA_character_)
  expect_identical(unique(table[c("term", "group")]), ungrouped)
  found <- table[table$lower > 0 | table$upper < 0, ]
  expect_identical(
    paste(found$item, found$parameter), c("q2 effects", "q7 effects", "q4 discrimination")
  )
  expect_equal(table$estimate[2], fixef(fit)[["math.effects~itemq2:girl"]])
  # The girls' mean chance with and without the effect, at the true parameters.
  chance <- function(added) pnorm((0.5 - 0.5 + added) / sqrt(2))
  expect_lt(abs(table$score_effect[7] - (chance(table$estimate[7]) - chance(0))), 0.01)
  expect_gt(table$score_distance[14], 2 * abs(table$score_effect[14]))

  map <- ggplot2::ggplot_build(plot(fit, "dif"))$data
  expect_identical(vapply(map, nrow, 1L), c(20L, 3L))
  curves <- plot(fit, "items", items = c("q1", "q7"), by = "girl", draws = 8)$data
  expect_lt(max(abs(curves$observed - curves$expected)), 0.08)
  at_zero <- function(item, group) {
    own <- curves[curves$item == item & curves$group == group, ]
    approx(own$trait, qnorm(own$observed), 0)$y
  }
  expect_lt(abs(at_zero("q7", 1) - at_zero("q7", 0) - 0.5), 0.2)
  expect_lt(abs(at_zero("q1", 1) - at_zero("q1", 0)), 0.2)
})

test_that("every way to write items by group gives the same rows", {
  rows <- function(effects) {
    fit <- brief(math ~ region + girl, unequal, list(math = items(ten, effects = effects)))
    dif(fit, draws = 2)[c("item", "term", "group")]
  }
  cells <- data.frame(item = rep(ten, each = 3), term = "region", group = c("N", "S: E", "W"))
  expect_identical(rows(~ (1 | item:region)), cells)
  expect_identical(rows(~ (1 | region:item)), cells)
  expect_identical(rows(~ (0 + item || region)), cells)
  expect_identical(
    rows(~ (0 + girl | item)), data.frame(item = ten, term = "girl", group = NA_character_)
  )
})

test_that("an item keeps its row where the locale lacks its letters", {
  withr::local_locale(c(LC_CTYPE = "C"))
  named <- c("Gr\u00f6\u00dfe", ten[-1])
  data <- stats::setNames(unequal[1:200 * 15, c("girl", ten)], c("girl", named))
  test <- items(named, effects = ~ item:girl, shrinkage = TRUE)
  table <- dif(brief(math ~ girl, data, list(math = test)), draws = 2)
  expect_identical(table[c("item", "term")], data.frame(item = named, term = "girl"))
})

test_that("random cells are those of ranef()", {
  test <- items(ten, discrimination = ~ (1 | item:girl))
  fit <- moderate(math ~ girl, unequal, list(math = test), draws = 100)
  table <- dif(fit, draws = 2)
  expect_equal(table$estimate, ranef(fit)$`item:girl`[paste0(table$item, ":", table$group), 1])
  expect_identical(with(table[which.min(table$estimate), ], c(item, group)), c("q4", "1"))
  expect_error(icc(fit), "or of slopes")
})

test_that("DIF terms that can absorb a gap which the trait lacks give a warning", {
  few <- unequal[1:200 * 15, ]
  attempt <- function(formula, ...) brief(formula, few, list(math = items(ten, ...)))
  gap <- "A true gap in the trait will then look like DIF"
  expect_warning(attempt(math ~ 1, effects = ~ item:girl), gap)
  expect_warning(attempt(math ~ girl, effects = ~ (1 | item:region)), "effect of `region`")
  expect_warning(attempt(math ~ 1, effects = ~ (0 + girl | item)), gap)
  expect_silent(attempt(math ~ 1, effects = ~ I(item == "q2"):girl))
  expect_silent(attempt(math ~ 1, effects = ~ girl + (0 + girl | item)))
  expect_silent(attempt(math ~ (1 | region), effects = ~ (1 | item:region)))
  expect_error(attempt(math ~ girl, effects = ~ item:girl), "`shrinkage = TRUE`")
  expect_warning(attempt(math ~ girl, shrinkage = TRUE), "`shrinkage` is ignored")
})

test_that("anova() and loo() order the configural, the metric and the scalar model", {
  free <- ~ item:free:girl
  fit <- function(method, ...) {
    marks <- if (...length()) data.frame(item = ten[1:7], free = 1:7 > 1)
    test <- list(math = items(ten[1:7], item_data = marks, ...))
    moderate(math ~ girl, unequal, test, variance_by = "girl", method = method, draws = 150)
  }
  three <- function(method) {
    list(
      fit(method), fit(method, effects = free), fit(method, effects = free, discrimination = free)
    )
  }
  tests <- do.call(anova, three("sem"))
  expect_identical(tests$Df, c(NA, 6, 6))
  expect_true(all(tests$`Pr(>Chisq)`[-1] < 1e-4))
  elpd <- vapply(three("mcmc"), function(x) {
    suppressWarnings(loo(x, draws = 60))$estimates["elpd_loo", 1]
  }, 1)
  # Each parameter costs about one in elpd.
  expect_lt(max(abs(diff(elpd) - (tests$Chisq[-1] / 2 - 6))), 3)
})
