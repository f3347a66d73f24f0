test_that("every reported value is that of the fit's twin", {
  # The first round lacks these two under maximum likelihood, where the checks are sharpest.
  first <- function(holds) random_models_that(\(model) is_sem(model) && holds(model), all = FALSE)
  models <- c(
    random_models_that(function(model) TRUE, all = TRUE),
    first(function(model) model$structure == "exploratory"),
    first(function(model) {
      has_side(model, "effects") & has_boys_dif(model) & has_group_terms(model) &
        !model$imputed & !model$weighted & !has_random_item_side(model)
    })
  )
  sharp <- character()
  for (turn in seq_along(models)) {
    # A short run shares the checks out, and repeats each until it could have found a small error.
    is_due <- is_hunt() | !names(value_checks) %in% sharp |
      (seq_along(value_checks) + turn) %% 3 == 0 & !needs_posterior(value_checks) | turn %% 5 == 0
    results <- check_values(models[[turn]], value_checks[is_due])
    label <- paste0("random_model(", models[[turn]]$seed, ")")
    expect_identical(value_faults(results), character(), label = label)
    sharp <- union(sharp, names(Filter(finds_a_tenth, results)))
  }
  skip_if(length(models) <= length(random_structures), "too few models to meet every kind")
  expect_identical(setdiff(names(value_checks), sharp), character())
})

test_that("every export and every method has a check, or a reason to have none", {
  all <- unique(c(getNamespaceExports("mlirt"), getNamespaceInfo("mlirt", "S3methods")[, 1]))
  checked <- unique(unlist(lapply(value_checks, `[[`, "covers")))
  expect_identical(sort(c(checked, unlist(without_value_check, use.names = FALSE))), sort(all))
})

test_that("the twin uses nothing of the package but its exports", {
  home <- environment(twin_of)
  names <- grep("^(twin|compare|against)_", ls(home), value = TRUE)
  own <- Filter(\(x) is.function(x) && identical(environment(x), home), mget(names, home))
  used <- unlist(lapply(own, codetools::findGlobals))
  hidden <- setdiff(ls(asNamespace("mlirt")), c(getNamespaceExports("mlirt"), "%||%"))
  is_of_package <- function(name) identical(get(name, home), get(name, asNamespace("mlirt")))
  expect_gt(length(own), 50)
  expect_identical(Filter(is_of_package, intersect(used, hidden)), character())
})

test_that("a wrong, a missing and a misplaced value are each a fault, and chance is none", {
  withr::local_seed(1)
  right <- rnorm(500)
  faults <- function(reported, error = 0) {
    value_faults(list(check = compared("x", reported, right, error)))
  }
  expect_length(faults(right + rnorm(500, 0, 0.1), 0.1), 0)
  expect_match(faults(replace(right, 7, right[7] + 0.7), 0.1), "check: x: 1 of 500")
  expect_match(faults(right * 1.001), "check: x")
  expect_match(faults(replace(right, 7, NA), 0.1), "1 of 500")
  expect_match(faults(rev(right), 0.1), "check: x")
  expect_error(faults(right[-1]), "499 values for 500")
})
