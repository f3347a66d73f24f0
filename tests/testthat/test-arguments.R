expect_ignored <- function(code, text) {
  testthat::expect_warning(utils::capture.output(invisible(code)), text, class = "mlirt_warning")
}

test_that("every method of a fit refuses an unknown argument", {
  fit <- quick()
  methods <- getNamespaceInfo("mlirt", "S3methods")
  absent <- if (!requireNamespace("emmeans", quietly = TRUE)) "emmeans"
  methods <- methods[!methods[, 4] %in% absent, ]
  # AIC() and BIC() take whatever is in `...` for another model.
  generics <- setdiff(methods[methods[, 2] == "mlirt_fit", 1], c("AIC", "BIC"))
  expect_gt(length(generics), 15)
  for (generic in generics) {
    method <- get(paste0(generic, ".mlirt_fit"))
    expect_refused(method(fit, nonsense = 1), "Unknown argument `nonsense`")
  }
})

test_that("so do the methods of results", {
  fit <- quick()
  results <- list(
    summary(fit), ranef(fit), VarCorr(fit), dic(fit, draws = 2), variance_test(fit, draws = 2),
    mlirt_priors()
  )
  for (result in results) expect_refused(print(result, nonsense = 1), "argument `nonsense`")
  expect_refused(as.data.frame(ranef(fit), nonsense = 1), "`nonsense`")
  expect_refused(as.data.frame(VarCorr(fit), order = "lower.tri"), "`order`")
})

test_that("an unknown argument is refused without being evaluated", {
  fit <- quick()
  expect_refused(fixef(fit, other = stop("evaluated")), "`other`")
  expect_refused(fixef(fit, 1, 2), "2 further arguments without a name")
})

test_that("what R's own functions pass to a method is let through", {
  fit <- quick()
  expect_silent(nobs(fit, use.fallback = TRUE))
  expect_silent(coef(fit, complete = FALSE))
  expect_silent(vcov(fit, complete = FALSE))
  expect_silent(stats::as.formula(fit))
  expect_silent(data.frame(ranef(fit)))
  expect_silent(data.frame(VarCorr(fit)))
  expect_silent(utils::capture.output(methods::show(fit), print(list(fit), digits = 2)))
})

test_that("an argument that has no effect in the case at hand is reported", {
  fit <- quick()
  expect_ignored(VarCorr(fit, sigma = 2), "`sigma` is ignored")
  expect_silent(VarCorr(fit, sigma = 1))
  expect_ignored(dic(fit, "conditional", draws = 5), "`draws` is ignored")
  expect_ignored(tidy(fit, conf.int = FALSE, conf.level = 0.9), "`conf.level` is ignored")
  expect_ignored(
    expect_warning(done <- marginal_likelihood(fit, "harmonic", seed = 1), "infinite variance"),
    "`seed` is ignored"
  )
  expect_ignored(bayes_factor(done, done, draws = 50), "`draws` is ignored")
  expect_refused(plot(fit, "groups", pars = "a"), "`pars`")
  mixed <- quick(test = items(columns, continuous = "g1"))
  expect_ignored(plot(mixed, "map", items = c("b1", "g1")), "`g1` is ignored")
})

test_that("simmlirtdata() reports the values that its model has no place for", {
  simulated <- function(...) simmlirtdata(20, 2, 2, c(10, 10), c(0, 0, 0, 0), seed = 1, ...)
  expect_ignored(simulated(X = 1:20, S2 = 1), "`X`, `S2` are ignored")
  expect_ignored(simulated(beta = 1), "`beta` is ignored")
  expect_ignored(simulated(`T` = 1), "`T` is ignored")
  expect_ignored(simulated(b = 1, kappa = matrix(0:1)), "`b` is ignored")
  study <- simulated()
  expect_silent(simulated(X = study$X, W = study$W, S2 = study$S2))
})

test_that("anova() tells an argument from a named fit", {
  fit <- suppressWarnings(quick(formula = math ~ x, method = "sem"))
  expect_refused(anova(fit, fit, test = "Chisq"), "Unknown argument `test`")
  expect_identical(nrow(anova(fit, again = fit)), 2L)
})
