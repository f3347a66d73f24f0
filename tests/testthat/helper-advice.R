# A model is the arguments of mlirt() and, as `test`, those of its one items().
model_with <- function(data = pupils, formula = math ~ 1, test = list(), ...) {
  if (is.null(test$columns) && is.null(list(...)$long$item)) test$columns <- columns
  list(data = data, formula = formula, test = test, ...)
}

spec_of <- function(model) {
  latent <- model$latent %||% list(math = do.call(items, model$test, quote = TRUE))
  options <- Filter(length, model[c("long", "family", "variance_by", "weights", "scaling")])
  suppressMessages(
    build_spec(model$formula, model$data, latent, model$missing, mlirt_priors(), options)
  )
}

# The pieces of code in a message, each on a line of its own.
code_in <- function(text) {
  trimws(grep("^  ", strsplit(text, "\n", fixed = TRUE)[[1]], value = TRUE))
}

# The code that a refusal offers. Its message must match `text`.
offered_by <- function(code, text) {
  code_in(conditionMessage(expect_refused(code, text)))
}

offered <- function(model, text) offered_by(spec_of(model), text)

# The model after a user has pasted these lines: statements before the call, and arguments into it.
pasting <- function(model, lines) {
  workspace <- list2env(c(model["data"], model$test), parent = globalenv())
  for (code in lapply(lines, str2lang)) {
    name <- if (identical(code[[1]], quote(`=`))) as.character(code[[2]]) else "data"
    value <- eval(code, workspace)
    if (name %in% c("data", "missing", "family")) {
      model[name] <- list(workspace[[name]])
    } else {
      model$test[name] <- list(value)
    }
  }
  model
}

expect_same_model <- function(model, expected) {
  testthat::expect_equal(engine_model(spec_of(model)), engine_model(spec_of(expected)))
}

# The first piece of advice gives the `clean` model, and the last one lets the data through.
expect_settled <- function(model, text, clean) {
  code <- offered(model, text)
  expect_same_model(pasting(model, utils::head(code, -1)), clean)
  testthat::expect_no_error(suppressWarnings(spec_of(pasting(model, utils::tail(code, 1)))))
}

long_layout <- list(person = "id", item = "item", response = "score")
