set.seed(1)
two <- matrix(rnorm(1600), 800) %*% chol(matrix(c(1, 0.4, 0.4, 1), 2))
pattern <- cbind(c(1.2, 0, 1, 0, 1.2, 0, 1, 0, 0.8, -0.8), c(0, 1.2, 0, 1, 0, 1.2, 0, 1, 0.6, 0.8))
factors <- cbind(
  answers(scale(two) %*% t(pattern)), x = rnorm(800) + two[, 2], school = rep(1:40, 20)
)
every <- items(numbered("q", 10))
on <- function(k, ...) items(numbered("q", 10)[pattern[, k] != 0], ...)

test_that("cross-loadings of either sign and a correlation are recovered", {
  fit <- moderate(cbind(f, g) ~ 1, factors, list(f = on(1), g = on(2)))
  expect_recovers(fit, c(
    `a[q1]` = 1.2, `a[q9,f]` = 0.8, `a[q10,f]` = -0.8, `a[q10,g]` = 0.8, `cov[f,g]` = cor(two)[1, 2]
  ))
  expect_named(scores(fit), c("f", "f_sd", "g", "g_sd"))
  expect_equal(
    colMeans(scores(set_scale(fit, mean = c(g = 5))))[c(1, 3)], c(f = 0, g = 5), tolerance = 1e-5
  )
  expect_readable(fit)
  anchors <- item_table(fit)
  latent <- list(f = on(1, fixed = anchors), g = on(2, fixed = anchors))
  again <- suppressMessages(brief(cbind(f, g) ~ 1, factors, latent))
  expect_equal(
    item_table(again)[c("item", "trait", "a", "b")], anchors[c("item", "trait", "a", "b")]
  )
})

test_that("a list of formulas leaves the traits uncorrelated", {
  fit <- brief(list(f ~ x + (1 | school), g ~ (1 | school)), factors, list(f = on(1), g = on(2)))
  expect_identical(grep("^cov|^T.*f~1,g", colnames(draws_matrix(fit))), integer())
  expect_identical(VarCorr(fit)$school[1, 2], 0)
  expect_named(fixef(fit), c("f~(Intercept)", "f~x", "g~(Intercept)"))
  expect_readable(fit)
})

test_that("chains that start with opposite signs give one aligned result", {
  expect_message(
    fit <- mlirt(cbind(f, g) ~ x + (1 | school), factors, list(f = every, g = every), seed = 1),
    "triangular.*`g` on `q1`"
  )
  expect_setequal(chain_signs(fit$spec, run_orientations(fit), fit$scale)[, 2], c(-1, 1))
  expect_true(glance(fit)$converged)
  expect_identical(unique(draws_matrix(fit)[, "a[q1,g]"]), 0)
  expect_gt(fixef(fit)[["g~x"]], 0.3)
  expect_gt(cor(scores(fit)$g, two[, 2]), 0.6)
  # Sums of chains with opposite signs would cancel, and leave the whole variance to the SDs.
  expect_lt(mean(scores(fit)$g_sd^2), 0.5)
  expect_readable(fit)
  for (method in c("promax", "oblimin")) {
    rotated <- rotate_traits(fit, method)
    order <- order(-rotated$loadings["q1", ])
    expect_gt(min(diag(cor(rotated$loadings[, order], pattern))), 0.97)
    expect_gt(min(diag(cor(rotated$scores[order], two))), 0.8)
  }
  expect_equal(rotate_traits(fit, "varimax")$correlations[1, 2], 0)
  expect_refused(rotate_traits(converged), "`fit`")
  expect_refused(rotate_traits(fit, "other"), "`method`")
})

test_that("a model that is not identified is refused with its cure", {
  rest <- items(numbered("q", 10)[-1])
  expect_refused(
    brief(cbind(f, g) ~ 1, factors, list(f = every, g = rest)), "`f`, `g`.*1 more.*`a = 0`"
  )
  expect_s3_class(brief(list(f ~ 1, g ~ 1), factors, list(f = every, g = rest)), "mlirt_fit")
  few <- items(numbered("q", 4))
  expect_refused(brief(cbind(f, g) ~ 1, factors, list(f = few, g = few)), "7 free loadings")
  zero <- function(item) items(numbered("q", 10), fixed = data.frame(item, a = 0))
  fit <- brief(cbind(f, g) ~ 1, factors, list(f = zero("q2"), g = zero("q1")))
  expect_true("cov[f,g]" %in% colnames(draws_matrix(fit)))
  expect_refused(
    brief(cbind(f, g) ~ 1, factors, list(f = on(1), g = on(2, link = "logit"))), "`link`"
  )
})

test_that("a factor at each level agrees with lavaan", {
  skip_if_not_installed("lavaan")
  skip_on_cran()
  data <- lavaan::Demo.twolevel
  columns <- numbered("y", 3)
  marker <- data.frame(item = "y1", a = 1)
  fit <- mlirt(list(fw ~ x1 + x2 + x3, fb ~ w1 + w2), data, seed = 1, latent = list(
    fw = items(columns, continuous = TRUE, fixed = marker, effects = ~ (0 + item || cluster)),
    fb = items(columns, continuous = TRUE, fixed = marker, level = "cluster")
  ))
  peer <- lavaan::parameterEstimates(lavaan::sem(cluster = "cluster", data = data, model = "
    level: 1
      fw =~ y1 + y2 + y3
      fw ~ x1 + x2 + x3
    level: 2
      fb =~ y1 + y2 + y3
      fb ~ w1 + w2"))
  names <- with(peer, ifelse(op == "=~", sprintf("a[%s,%s]", rhs, lhs), ifelse(
    op == "~", sprintf("gamma[%s~%s]", lhs, rhs), ifelse(
      !lhs %in% columns, sprintf("sigma2[%s]", lhs), ifelse(
        level == 1, sprintf("error[%s]", lhs),
        sprintf("T[cluster,fw.effects~item%1$s,fw.effects~item%1$s]", lhs)
      )
    )
  )))
  compared <- peer$op != "~1" & peer$se > 0
  ours <- tidy(fit)[match(names[compared], tidy(fit)$term), ]
  # Near zero, the posterior mean of a variance is not its maximum-likelihood estimate.
  inside <- (peer$est > 2 * peer$se | peer$op != "~~")[compared]
  expect_lt(max((abs(ours$estimate - peer$est[compared]) / peer$se[compared])[inside]), 0.6)
  expect_lt(max(abs(ours$estimate - peer$est[compared]) / peer$se[compared]), 2)
  expect_readable(fit)
})
