by_likelihood <- function(formula, data, ...) {
  suppressMessages(moderate(
    formula, data, list(math = items(binary, ...)), method = "sem", missing_covariates = "impute"
  ))
}

kinds <- transform(pupils, f = cut(x, c(-Inf, -0.5, 0.5, Inf), c("a", "b", "c")), y = g1 + g2)

# The coefficients of `0 + f + w` from those of `f + w`.
to_cells <- rbind(c(1, 0, 0, 0), c(1, 1, 0, 0), c(1, 0, 1, 0), c(0, 0, 0, 1))

expect_cell_means <- function(cells, contrasts, turn = to_cells) {
  errors <- sqrt(diag(turn %*% vcov(contrasts) %*% t(turn)))
  # Each fit's Monte Carlo error is below a tenth of a standard error.
  testthat::expect_lt(max(abs(fixef(cells) - turn %*% fixef(contrasts)) / errors), 0.4)
  testthat::expect_equal(unname(sqrt(diag(vcov(cells)))), errors, tolerance = 0.05)
}

test_that("cell means by maximum likelihood are those that the contrasts give", {
  for (slopes in c("free", "equal")) {
    cells <- by_likelihood(math ~ 0 + f + w, kinds, slopes = slopes)
    contrasts <- by_likelihood(math ~ f + w, kinds, slopes = slopes)
    expect_named(fixef(cells), c("fa", "fb", "fc", "w"))
    expect_cell_means(cells, contrasts)
    expect_identical(attr(logLik(cells), "df"), attr(logLik(contrasts), "df"))
  }
  expect_equal(
    predict(cells, kinds[1:20, ], draws = 2), predict(contrasts, kinds[1:20, ], draws = 2),
    tolerance = 0.02
  )
  lines <- lapply(list(cells, contrasts), function(fit) plot(fit, "lines", covariate = "w")$data)
  expect_equal(lines[[1]], lines[[2]], tolerance = 0.05)
})

test_that("so they are beside an observed outcome, and with the cells imputed", {
  expect_cell_means(
    by_likelihood(cbind(y, math) ~ 0 + f + w, kinds), by_likelihood(cbind(y, math) ~ f + w, kinds),
    diag(2) %x% to_cells
  )
  kinds$f[seq(1, 300, by = 15)] <- NA
  expect_cell_means(by_likelihood(math ~ 0 + f + w, kinds), by_likelihood(math ~ f + w, kinds))
})
