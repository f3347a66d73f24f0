test_that("the posterior is that of an independent Stan program", {
  skip_if_not_installed("multilevel")
  reference <- new.env()
  sys.source(shared_path("reference", "cases.R"), reference)
  cases <- reference$reference_cases(shared_path())
  for (name in names(cases)) {
    fit <- suppressMessages(reference$fit_case(cases[[name]](), seed = 1))
    result <- reference$compare_posterior(fit, shared_path("reference", paste0(name, ".csv")))
    expect_identical(result$variable[!result$ok], character(), label = name)
  }
})

test_that("every scale of every real file fits, as it is or with the `reverse` that is offered", {
  index <- read.csv(shared_path("data", "items.csv"))
  index <- index[index$scale != "none", ]
  turned <- character()
  for (file in unique(index$file)) {
    data <- read.csv(shared_path("data", paste0(file, ".csv.gz")))
    for (columns in split(index$item[index$file == file], index$scale[index$file == file])) {
      fit_with <- function(...) quietly(data, math ~ (1 | school), items(columns, ...))
      expect_no_warning(fit <- tryCatch(fit_with(), mlirt_error = function(error) {
        expect_match(conditionMessage(error), "run against the rest")
        reverse <- eval(str2lang(code_in(conditionMessage(error))[1]))
        turned <<- c(turned, toString(reverse))
        fit_with(reverse = reverse)
      }))
      expect_true(all(is.finite(draws_matrix(fit))), label = columns[1])
      expect_identical(nrow(scores(fit)), nrow(data))
    }
  }
  expect_length(turned, 5)
  expect_true(all(c("ST32Q02", "ASBM01B, ASBM01C") %in% turned))
})

test_that("short, skewed scales mix", {
  for (columns in list(sprintf("HOSTIL%02d", 1:5), sprintf("TSIG%02d", 1:3))) {
    fit <- quick(
      soldiers(), math ~ (1 | COMPID), items(columns), chains = 4, warmup = 200, draws = 2500
    )
    expect_lte(10000 / min(tidy(fit)$ess_bulk), 10)
  }
})

test_that("no person is stuck on those scales", {
  for (columns in list(sprintf("HOSTIL%02d", 1:5), sprintf("TSIG%02d", 1:3))) {
    fit <- quick(soldiers(), math ~ (1 | COMPID), items(columns), warmup = 200)
    traits <- do.call(rbind, for_states(fit, 500, function(state) state$values[[1]], spacing = 1))
    # A sweep also shifts and stretches everyone, which standardising undoes but for about 0.01.
    stayed <- t(abs(diff(t(scale(t(traits))))) < 0.05)
    expect_lt(max(apply(stayed, 1, function(x) with(rle(x), max(0, lengths[values])))), 15)
  }
})
