# Partial credit and shared thresholds. test-model-levels.R compares their posteriors with Stan's.

credit <- function(...) items(columns, family = "partial_credit", ...)
ratings <- function(...) items(graded, thresholds = "shared", ...)
estimates <- function(fit) with(tidy(fit), stats::setNames(estimate, term))

# The marginal log-likelihood of partial-credit items on a normal trait, by a plain sum.
summed_log_likelihood <- function(scores, values) {
  grid <- seq(-7, 7, 0.05)
  theta <- values[["gamma[math~1]"]] + sqrt(values[["sigma2[math]"]]) * grid
  chances <- lapply(names(scores), function(item) {
    steps <- values[startsWith(names(values), paste0("delta[", item, ","))]
    odds <- exp(outer(values[[sprintf("a[%s]", item)]] * theta, 0:length(steps)) -
                  rep(cumsum(c(0, steps)), each = length(grid)))
    (odds / rowSums(odds))[, scores[[item]] + 1]
  })
  sum(log(colSums(Reduce(`*`, chances) * stats::dnorm(grid) * 0.05)))
}

test_that("families mix, and partial credit brings the logit link", {
  fit <- quick(test = items(columns, family = c(g2 = "partial_credit"), guessing = "b1"))
  table <- item_table(fit)
  expect_identical(
    table$family, c("guessing", rep("binary", 4), "graded", "partial_credit", "graded")
  )
  expect_identical(unique(table$link), "logit")
  expect_identical(which(!is.na(table$delta3)), 7L)
  expect_identical(grep("delta", tidy(fit)$term, value = TRUE), sprintf("delta[g2,%d]", 1:3))
  expect_output(print(fit), "5 binary and 2 graded and 1 partial-credit items")
})

test_that("a family that cannot be is refused", {
  expect_refused(credit(link = "probit"), "only the logit link, but `link` is")
  expect_refused(items(columns, family = "gpcm"), "\"graded\" or \"partial_credit\"")
  expect_refused(items(columns, family = c(g9 = "graded")), "`g9`, which is not among")
  expect_refused(items(columns, family = c("graded", "graded")), "named by item")
  expect_refused(credit(fixed = item_table(quick())[6, ]), "graded parameters for `g1`")
  both <- list(math = credit(), read = items(graded, link = "logit"))
  expect_refused(mlirt(cbind(math, read) ~ 1, pupils, both), "the same `family`")
  gap <- data.frame(item = "g1", delta1 = 0, delta2 = 1, delta4 = 2)
  expect_refused(quick(test = credit(fixed = gap)), "a step of `g1` is missing")
})

test_that("the maximum and its standard errors are those of a likelihood summed in R", {
  for (thresholds in c("free", "shared")) {
    test <- items(graded, family = "partial_credit", slopes = "equal", thresholds = thresholds)
    fit <- mlirt(math ~ 1, pupils, list(math = test), method = "sem", seed = 1)
    values <- estimates(fit)
    free <- c("sigma2[math]", grep(
      if (thresholds == "free") "^delta" else "^b|^tau.*[12]]", names(values), value = TRUE
    ))
    at <- function(x) {
      values[free] <- x
      if (thresholds == "shared") {
        values[startsWith(names(values), "delta")] <- outer(c(x[5:6], -sum(x[5:6])), x[2:4], `+`)
      }
      summed_log_likelihood(pupils[graded] - 1, values)
    }
    expect_equal(c(logLik(fit)), at(values[free]), tolerance = 1e-6)
    expect_identical(attr(logLik(fit), "df"), length(free) + 0)
    best <- stats::optim(values[free], \(x) -at(x), method = "BFGS", hessian = TRUE)
    errors <- unname(sqrt(diag(solve(best$hessian))))
    expect_lt(max(abs(best$par - values[free]) / errors), 0.2)
    expect_equal(tidy(fit)$std.error[match(free, names(values))], errors, tolerance = 0.03)
  }
})

test_that("shared thresholds are b plus tau in every draw and on every scale", {
  explained <- ratings(item_data = data.frame(item = graded, z = c(0, 1, 3)), difficulty = ~z)
  turned <- ratings(family = "partial_credit", reverse = c(g2 = TRUE))
  for (test in list(ratings(), turned, explained)) {
    fit <- suppressWarnings(quietly(test = test))
    for (scaled in list(fit, set_scale(fit, "latent", 500, 100), set_scale(fit, "first"))) {
      draws <- draws_matrix(scaled)
      tau <- draws[, sprintf("tau[math,%d]", 1:3)]
      expect_lt(max(abs(rowSums(tau))), 1e-9)
      expect_gt(min(apply(tau, 2, sd)), 0)
      expect_equal(
        unname(draws[, grep("^(kappa|delta)", colnames(draws))]),
        unname(draws[, rep(sprintf("b[%s]", graded), each = 3)] + tau[, rep(1:3, 3)])
      )
    }
  }
})

test_that("anchors fix the shared thresholds, and must agree on them", {
  table <- item_table(quick(test = ratings(family = "partial_credit")))
  fit <- quick(test = ratings(family = "partial_credit", fixed = table[2:3, ]))
  steps <- unlist(table[2, paste0("delta", 1:3)], use.names = FALSE)
  expect_equal(unname(estimates(fit)[sprintf("tau[math,%d]", 1:3)]), steps - mean(steps))
  expect_gt(sd(draws_matrix(fit)[, "b[g1]"]), 0)
  expect_identical(attr(logLik(fit), "df"), 6)
  table$delta1[3] <- table$delta1[3] + 0.2
  expect_refused(
    quick(test = ratings(family = "partial_credit", fixed = table[2:3, ])), "not equally far apart"
  )
  expect_refused(quick(test = ratings(family = c(g1 = "partial_credit"))), "has the family")
  short <- transform(pupils, g3 = ordered(letters[pmin(g3, 3)]))
  expect_refused(quick(short, test = ratings()), "number of categories of 4 and `g3` 3")
})

test_that("a category that nobody chose keeps its score", {
  data <- transform(pupils, g1 = replace(g1, g1 == 2, 3), g2 = pmax(g2, 2), b1 = 2 * b1)
  said <- "kept with their scores: `b1` [(]1[)], `g1` [(]2[)], `g2` [(]1[)]"
  expect_message(fit <- quick(data, test = credit()), said)
  expect_identical(item_table(fit)$categories[c(1, 6, 7)], c("0 < 1 < 2", rep("1 < 2 < 3 < 4", 2)))
  expect_no_error(scored(fit, pupils[1:20, ]))

  test <- list(math = items(graded, family = "partial_credit"))
  expect_warning(
    fit <- suppressMessages(mlirt(math ~ 1, data, test, method = "sem", seed = 1)),
    "bound for delta.g1,1., delta.g1,2., delta.g2,1.\\."
  )
  expect_equal(c(logLik(fit)), summed_log_likelihood(data[graded] - 1, estimates(fit)))
  chances <- predict(fit, type = "response")
  expect_lt(sum(chances$g1.2, chances$g2.1), 0.5)

  uneven <- transform(pupils, g1 = c(0, 1, 2.3, 3)[g1])
  expect_refused(quick(uneven, test = credit(), missing = NA), "not scores in equal steps")
})

test_that("shared thresholds put the items on one scale, and leave binary ones out", {
  data <- transform(pupils, g1 = pmin(g1, 3), g2 = pmax(g2, 3))
  notes <- summary(quietly(data, test = items(columns, thresholds = "shared")))$notes
  expect_match(notes, "their scores: `g1` [(]4[)], `g2` [(]1, 2[)]", all = FALSE)
  expect_match(notes, "without the shared thresholds: `b1`, `b2`, `b3`, `b4`, `b5`\\.", all = FALSE)
})

test_that("a table of partial-credit items anchors new data, with steps out of order", {
  table <- item_table(quick(test = credit()))
  table$delta1[6] <- table$delta2[6] + 1
  again <- item_table(quick(test = items(columns, fixed = table)))
  kept <- c("a", "b", paste0("delta", 1:3), "family", "link")
  expect_equal(again[kept], table[kept])
})

test_that("the item map has the points at which each score is reached half the time", {
  item <- list(family = "partial_credit", link = "logit", categories = 3, traits = 1)
  # With steps of 1 and -1 the odds are 1, x / e and x^2, for x = exp(eta).
  root <- (sqrt(exp(-2) + 4) + c(-1, 1) * exp(-1)) / 2
  expect_equal(halfway_points(item, c(1, 1, -1)), log(root), tolerance = 1e-6)
})
