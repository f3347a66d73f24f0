# The likelihood by plain sums over fine grids, from the reported estimates alone.
brute_force <- function(fit, data, random_columns) {
  table <- item_table(fit)
  theta <- seq(-12, 12, by = 0.05)
  curves <- vapply(seq_len(nrow(data)), function(person) {
    terms <- vapply(seq_len(nrow(table)), function(k) {
      inner <- unlist(table[k, intersect(c("b", paste0("kappa", 1:3)), names(table))])
      cuts <- c(-Inf, inner[!is.na(inner)], Inf)
      category <- match(data[person, table$item[k]], sort(unique(data[[table$item[k]]])))
      pnorm(table$a[k] * theta - cuts[category]) - pnorm(table$a[k] * theta - cuts[category + 1])
    }, theta)
    apply(terms, 1, prod, na.rm = TRUE)
  }, theta)
  effects <- matrix(0, 1, 0)
  weights <- 1
  if (ncol(random_columns)) {
    standard <- as.matrix(expand.grid(rep(list(seq(-6, 6, by = 0.3)), ncol(random_columns))))
    weights <- apply(dnorm(standard) * 0.3, 1, prod)
    effects <- standard %*% chol(VarCorr(fit)$school)
  }
  by_person <- vapply(seq_len(nrow(data)), function(person) {
    means <- sum(fixef(fit) * c(1, data$x[person])) + effects %*% random_columns[person, ]
    drop(
      dnorm(outer(drop(means), theta, `-`), sd = attr(VarCorr(fit), "sc")) %*% curves[, person]
    ) * 0.05
  }, weights)
  by_school <- rowsum(log(t(matrix(by_person, length(weights)))), data$school)
  sum(log(exp(by_school) %*% weights))
}

test_that("the integrated likelihood agrees with brute force", {
  tiny <- pupils[pupils$school <= 8 & seq_len(300) %% 3 == 0, ]
  tiny$b1[1:5] <- NA
  design <- cbind(1, tiny$x)
  formulas <- list(math ~ x, math ~ x + (1 | school), math ~ x + (1 + x | school))
  for (effects in 0:2) {
    fit <- quick(tiny, formulas[[effects + 1]], warmup = 100, draws = 200)
    expected <- brute_force(fit, tiny, design[, seq_len(effects), drop = FALSE])
    expect_lt(abs(as.numeric(logLik(fit)) - expected), 0.002)
  }
})

test_that("the criteria count the free parameters", {
  likelihood <- logLik(converged)
  expect_equal(attr(likelihood, "df"), 27)
  expect_equal(AIC(converged), -2 * as.numeric(likelihood) + 2 * 27)
  expect_equal(BIC(converged), -2 * as.numeric(likelihood) + log(300) * 27)
  expect_equal(logLik(set_scale(converged, "first")), likelihood)
  expect_equal(dic(converged)$pd, 27, tolerance = 0.2)
})

test_that("the conditional DIC counts the persons, and the marginal one prefers the true model", {
  expect_gt(dic(converged, "conditional")$pd, 150)
  expect_lt(dic(converged, "conditional")$pd, 327)
  expect_lt(dic(converged)$dic + 50, dic(quick(formula = math ~ 1, warmup = 100, draws = 200))$dic)
  expect_output(print(dic(converged, "conditional")), "DIC \\(conditional\\)")
})
