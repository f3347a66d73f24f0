# Designs in which some persons have no item or no rater in common with the others.

# The arguments that an error tells the user to add to items().
advised_arguments <- function(error) {
  code <- sub(".*add `([^`]*)` to.*", "\\1", conditionMessage(error))
  eval(str2lang(paste0("list(", code, ")")))
}

test_that("connected sets are those of the transitive closure", {
  withr::local_seed(1)
  for (size in c(1, 5, 30, 60, 200)) {
    a <- sample(40, size, TRUE)
    b <- sample(60, size, TRUE)
    reach <- outer(a, a, `==`) | outer(b, b, `==`)
    for (step in 1:8) reach <- reach %*% reach > 0
    set <- connected_sets(a, b)
    expect_identical(outer(set, set, `==`), reach)
  }
})

two_forms <- transform(pupils, wave = as.integer(school > 10))
two_forms[two_forms$wave == 0, 1:4] <- NA
two_forms[two_forms$wave == 1, 5:8] <- NA

test_that("booklets that nothing links are refused, until their takers are said to be alike", {
  error <- expect_refused(quick(two_forms), "2 sets \\(`b1`, `b2`, `b3`, `b4`; `b5`, `g1`")
  expect_silent(quick(two_forms, test = do.call(items, c(list(columns), advised_arguments(error)))))
  anchors <- data.frame(item = c("b1", "b5"), a = 1, b = 0)
  expect_silent(quick(two_forms, math ~ wave, items(columns, fixed = anchors)))
  expect_refused(quick(two_forms, test = items(columns, fixed = anchors[1, ])), "not linked")
  expect_silent(quick(transform(two_forms, b1 = pupils$b1), math ~ wave))
  expect_silent(quick(transform(two_forms, school = seq_len(300) %% 20)))
})

test_that("a difference between sets with nothing in common is refused, whatever is assumed", {
  alike <- items(columns, equivalent_groups = TRUE)
  data <- transform(two_forms, id = 1:150, year = factor(2000 + 10 * wave + seq_len(300) %% 2))
  expect_refused(quick(data, math ~ x + wave, alike), "effect of `wave` on `math` cannot be")
  expect_refused(quick(data, math ~ wave + (1 | id)), "effect of `wave`")
  expect_refused(quick(data, math ~ 0 + year, alike), "effect of `year2")
  expect_refused(quick(data, x ~ group_mean(math, school) + wave, alike), "effect of `wave`")
  expect_silent(quick(data, math ~ x + x:wave, alike))
})

test_that("booklets of a later wave may be linked through the first", {
  later <- stats::setNames(two_forms[columns], paste0(columns, "_2"))
  latent <- list(before = items(columns), after = items(names(later), item_names = columns))
  expect_silent(brief(cbind(before, after) ~ 1, cbind(pupils, later), latent))
})

# Each of 120 simulated essays is marked twice, on three criteria.
marked_by <- function(first, second) {
  withr::local_seed(1)
  rows <- data.frame(id = 1:120, half = rep(0:1, each = 60), rater = factor(c(first, second)))
  theta <- rnorm(120)[rows$id]
  rows[numbered("k", 3)] <- replicate(3, findInterval(theta + rnorm(240), c(-1, 0, 1)))
  rows
}

rated <- function(data, effects, formula = essay ~ 1, ...) {
  test <- list(essay = items(numbered("k", 3), effects = effects, ...))
  brief(formula, data, test, long = list(person = "id"))
}

panels <- marked_by(rep(c(1, 3), each = 60), rep(c(2, 4), each = 60))

test_that("raters who share no essay are refused, until the essays are said to be alike", {
  for (effects in c(~rater, ~ item:rater, ~ rater * item, ~ (1 | rater))) {
    error <- expect_refused(rated(panels, effects), "fall into 2 sets \\(`1`, `2`; `3`, `4`")
    expect_silent(do.call(rated, c(list(panels, effects), advised_arguments(error))))
  }
  expect_refused(rated(panels, ~rater, essay ~ half, equivalent_groups = TRUE), "effect of `half`")
  expect_refused(rated(panels[1:120, ], ~rater), "2 sets")
  one_link <- transform(panels, rater = replace(rater, 1, 3))
  expect_silent(rated(one_link, ~rater, essay ~ half))
})

test_that("random raters may be nested", {
  expect_silent(rated(panels, ~ (1 | rater), essay ~ half))
  expect_silent(rated(marked_by(rep(1:6, 20), rep(1:6, 20))[1:120, ], ~ (1 | rater)))
  expect_silent(rated(marked_by(1:120, 121:240), ~ (1 | rater) + (1 | id:item)))
  of_schools <- transform(marked_by(rep(1:10, 12), rep(11:20, 12)), school = 1:10)
  expect_silent(rated(of_schools, ~ (1 | rater), essay ~ (1 | school)))
})

test_that("a fixed rater who gives one extreme score is refused, and the advice works", {
  crossed <- marked_by(rep(1:3, 40), rep(4:5, 60))
  for (case in list(c(rater = 1, score = 3), c(rater = 5, score = 0))) {
    data <- crossed
    data[data$rater == case[["rater"]], numbered("k", 3)] <- case[["score"]]
    error <- expect_refused(rated(data, ~rater), paste0("`rater` is \"", case[["rater"]], "\""))
    random <- stats::reformulate(sub(".*with `(.*)`.*", "\\1", conditionMessage(error)))
    expect_equal(nobs(suppressMessages(rated(data, random))), 120)
  }
})
