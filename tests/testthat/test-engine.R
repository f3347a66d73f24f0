test_that("the engine refuses a name that it does not know", {
  fit <- quick()
  start <- function(spec = fit$spec, ...) {
    engine_release(engine_start(spec, utils::modifyList(fit$settings, list(...)), NULL))
  }
  with_item <- function(field, value) {
    fit$spec$levels[[1]]$items[[1]][[field]] <- value
    fit$spec
  }
  expect_refused(start(method = "variational"), "no method \"variational\"")
  expect_refused(start(with_item("link", "cloglog")), "no link \"cloglog\"")
  expect_refused(start(with_item("family", "nominal")), "no .*family \"nominal\"")
  expect_refused(start(with_item("signed", NA)), "\"signed\" is malformed")
  expect_refused(as_spec(with_item("family", "nominal")), "no .*family \"nominal\"")
  expect_refused(engine_transform(fit$spec, "rotate", run_points(fit)$x), "no operation \"rotate\"")
})

test_that("no question about an unknown family or link is answered", {
  at <- list(family = "binary", link = "logit", categories = 2, parameters = 0, eta = 0, score = 1)
  questions <- list(
    response_log_density, category_chances, score_moments, response_information, latent_moments,
    draw_responses, response_derivatives
  )
  for (ask in questions) {
    expect_true(all(is.finite(unlist(ask(at)))))
    expect_refused(ask(replace(at, "family", "nominal")), "no .*family \"nominal\"")
    expect_refused(ask(replace(at, "link", "cloglog")), "no link \"cloglog\"")
    expect_refused(ask(replace(at, "parameters", list(c(0, 1)))), "malformed")
  }
  expect_refused(family_of(list(family = "nominal")), "no item family `nominal`")
})

test_that("the table of parameters has each place in a draw once", {
  for (model in c("parts", "anchors", "survey")) {
    fit <- suppressMessages(format_fit(model, draws = 10))
    table <- fit$spec$layout$parameters
    expect_equal(anyDuplicated(table[c("field", "position")]), 0)
    expect_setequal(unlist(fit$spec$layout$slots), seq_len(nrow(table)))
    expect_equal(sum(table$field == "items"), ncol(working_draws(fit, "items")))
  }
})

test_that("the engine's products are R's", {
  x <- matrix(sin(1:12), 4)
  y <- matrix(cos(1:6), 3)
  expect_equal(engine_product(x, y, t(y)), x %*% y %*% t(y))
  expect_equal(engine_crossprod(x), crossprod(x))
  expect_equal(engine_crossprod(x[0, ]), matrix(0, 3, 3))
  expect_equal(dim(engine_product(x, y[, 0])), c(4, 0))
  expect_refused(engine_product(x, x), "malformed")
})

test_that("a person's information is that of a normal model, and bad entries are refused", {
  # The residual is 0.5 + node, and falls by 2 for each unit of the parameter.
  ask <- function(slope = cbind(1, 1, -2), argument = 1, basis = 2) {
    part <- list(unit = 1, summands = list(
      summands(slope, 1, argument), summands(predictor_entries(0.5), 1),
      summands(predictor_entries(1), basis)
    ))
    engine_person_information(list(part),
      basis = cbind(1, c(-0.5, 0.5)), shares = cbind(0.5, 0.5), weights = 3, columns = 1,
      factors = 1, slots = 1
    )
  }
  expect_equal(ask(), list(scores = cbind(1, 1, 1), second = cbind(1, 1, 3 * (4 - 1))))
  expect_refused(ask(cbind(2, 1, -2)), "does not fit")
  expect_refused(ask(cbind(1, 2, -2)), "malformed")
  expect_refused(ask(basis = 3), "does not fit")
  expect_refused(ask(argument = 2), "no such argument")
})
