anchors <- data.frame(item = c("b1", "b2"), a = 1, b = c(1, 2))
anchored <- quick(test = items(columns, fixed = anchors), draws = 40)

test_that("a linear map moves every result, and keeps the link", {
  for (fit in list(anchored, quick(), suppressWarnings(quick(method = "sem", draws = 20)))) {
    moved <- set_scale(fit, intercept = 500, slope = 100)
    expect_equal(fixef(moved), c(500, 0) + 100 * fixef(fit))
    expect_equal(vcov(moved), 1e4 * vcov(fit))
    expect_equal(VarCorr(moved)$school[1], 1e4 * VarCorr(fit)$school[1])
    expect_equal(ranef(moved)$school[[1]], 100 * ranef(fit)$school[[1]])
    expect_equal(item_table(moved)$a, item_table(fit)$a / 100)
    for (type in c("eap", "wle")) {
      expect_equal(scores(moved, type)$math, 500 + 100 * scores(fit, type)$math)
    }
    expect_equal(scored(moved, pupils[1:3, ])$math, 500 + 100 * scored(fit, pupils[1:3, ])$math)
    expect_equal(fitted(moved), 500 + 100 * fitted(fit))
    expect_equal(icc(moved), icc(fit))
    expect_equal(
      plausible_values(fit, 2, intercept = 500, slope = 100), 500 + 100 * plausible_values(fit, 2)
    )
  }
  expect_output(print(set_scale(anchored, slope = 10)), "0 + 10 * its own metric", fixed = TRUE)
  expect_refused(set_scale(anchored, "items", slope = 2), "leave out `scaling`")
  expect_refused(set_scale(anchored, slope = -1), "`slope`")
})

test_that("a scaling that would undo a link is refused, and the advice works", {
  for (scaling in scalings) {
    expect_refused(set_scale(anchored, scaling), "undo that link")
    expect_refused(quick(test = items(columns, fixed = anchors), scaling = scaling), "undo that")
  }
  expect_refused(set_scale(anchored), "undo that link")
  fit <- anchored
  text <- tryCatch(plausible_values(fit, mean = 50, sd = 10), mlirt_error = conditionMessage)
  advised <- eval(str2lang(regmatches(text, regexpr("set_scale[^`]*", text))))
  expect_equal(scores(advised)$math, 50 + 10 * scores(fit)$math)
  expect_equal(fixef(set_scale(advised, NULL)), fixef(fit))
})

test_that("equal slopes, true scores and one difficulty of zero link nothing", {
  one_anchor <- function(b) items(columns, fixed = data.frame(item = "b1", a = 1, b = b))
  expect_refused(set_scale(quick(test = one_anchor(0.5))), "undo that link")
  tests <- list(items(columns, slopes = "equal"), true_score("y", 0.5), one_anchor(0))
  for (test in tests) {
    fit <- set_scale(quietly(varied, test = test), mean = 500, sd = 100)
    expect_equal(mean(scores(fit)$math), 500, tolerance = 1e-5)
  }
})
