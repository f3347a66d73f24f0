# What users read. The fits are saved ones, so that their numbers are the same on every platform.

saved_fit <- function(model) {
  readRDS(testthat::test_path("formats", paste0("version-3-", model, ".rds")))$fit
}

# Rounding can decide between two tied ranks, and so move R-hat.
without_rhat <- function(lines) {
  gsub("(?<=R-hat )[0-9.]+|[0-9.]+(?= +10$)", "#.###", lines, perl = TRUE)
}

for (model in names(format_models())) {
  test_that(paste("the summary of the model", model, "prints as it should"), {
    expect_snapshot(print(summary(saved_fit(model))), transform = without_rhat)
  })
}

test_that("so do the smaller tables", {
  fit <- saved_fit("parts")
  expect_snapshot({
    print(VarCorr(fit))
    print(item_table(saved_fit("sem")), digits = 2)
    print(mlirt_priors())
    print(items(c("q1", "q2"), link = "logit", guessing = TRUE))
  })
})

# As plain output, whose layout no version of testthat changes.
said <- function(code) {
  show <- function(condition) {
    writeLines(strwrap(paste0(class(condition)[1], ": ", conditionMessage(condition)), 90))
    tryInvokeRestart("muffleMessage")
    tryInvokeRestart("muffleWarning")
  }
  tryCatch(withCallingHandlers(code, message = show, warning = show), error = show)
  invisible()
}

test_that("messages say what was done to the data", {
  gaps <- transform(pupils, x = replace(x, 1:3, NA))
  expect_snapshot({
    said(quick(gaps))
    said(quick(gaps, missing_covariates = "impute"))
    said(quick(transform(pupils, b1 = 1)))
    said(quick(transform(pupils, g1 = replace(g1, g1 == 2, 3))))
    said(quick(transform(pupils, g1 = -g1)))
  })
})

test_that("errors name the cause", {
  expect_snapshot({
    said(quick(formula = math ~ age))
    said(quick(test = items(c("b1", "b9"))))
    said(quick(test = items(columns, link = "cloglog")))
    said(quick(test = items(columns, guessing = "g1")))
    said(quick(transform(pupils, g1 = replace(g1, 1:9, 99))))
    said(quick(transform(pupils, twice = 2 * x), math ~ x + twice))
    said(quick(method = "variational"))
    said(dic(saved_fit("sem")))
    said(logLik(saved_fit("survey")))
  })
})
