for (name in names(value_equivalences)) {
  test_that(paste("two ways to write one model report the same:", name), {
    equivalence <- value_equivalences[[name]]
    applies <- function(model) eval(equivalence$applies, list(model = model))
    for (model in random_models_that(applies)) {
      result <- compare_pair(equivalence, model)
      label <- paste0("random_model(", model$seed, ")")
      expect_identical(describe_wrong_values(result), character(), label = label)
      expect_true(finds_a_tenth(result), label = label)
    }
  })
}
