# The value of `code`, or NULL if Ctrl-C stops it.
unless_stopped <- function(code) {
  testthat::skip_on_os("windows")
  withr::defer(rm(list = ls(interrupted), envir = interrupted), parent.frame())
  suppressMessages(tryCatch(code, interrupt = function(condition) NULL))
}

ctrl_c <- function(...) {
  tools::pskill(Sys.getpid(), tools::SIGINT)
  Sys.sleep(5)
}

# Ctrl-C at the warning that a short run has not converged.
stopped_at_end <- function(code) withCallingHandlers(code, mlirt_warning = ctrl_c)

short_run <- function(...) {
  mlirt(math ~ x, varied, list(math = items(binary)), ...,
    chains = 1, warmup = 20, draws = 10, seed = 1
  )
}

test_that("Ctrl-C after the last draw loses neither the draws nor the estimate", {
  for (arguments in list(list(), list(weights = "school"), list(method = "sem"))) {
    whole <- suppressWarnings(suppressMessages(do.call(short_run, arguments)))
    expect_null(unless_stopped(stopped_at_end(do.call(short_run, arguments))))
    expect_identical(tidy(interrupted_fit()), tidy(whole))
  }
  expect_null(unless_stopped(stopped_at_end(extend(quick(), 5))))
  expect_same_draws(interrupted_fit(), quick(draws = 15))
})

test_that("an interrupted estmlirt() keeps its positions", {
  classic <- function() estmlirt(pupils[binary], c(1, 0, 0, 0), rep(15, 20), 10, seed = 1)
  expect_null(unless_stopped(stopped_at_end(classic())))
  expect_identical(interrupted_fit()[1:35], ignoring_convergence(classic())[1:35])
})

test_that("a call that is stopped before its chains does not pass for an earlier one", {
  unless_stopped(stopped_at_end(short_run()))
  expect_refused(short_run(start = c("a[b1]" = -1)), "does not allow")
  quick()
  expect_identical(draw_count(interrupted_fit()), 10L)
  unless_stopped(mlirt(math ~ x, ctrl_c(), list(math = items(binary))))
  expect_refused(interrupted_fit(), "had not begun")
})

test_that("extend() with no draws adds the standard errors alone", {
  whole <- quietly(weights = "school")
  stopped <- without(whole, c("estimate", "diagnostics"))
  class(stopped) <- class(whole)
  expect_refused(tidy(stopped), "Finish it with extend")
  expect_identical(tidy(ignoring_convergence(extend(stopped, 0))), tidy(whole))
})

test_that("states that are far apart are those of the chain, and can be stopped between", {
  fit <- quick()
  spaced <- for_states(fit, 2, function(state) state$values[[1]], spacing = 30)
  all <- for_states(fit, 60, function(state) state$values[[1]], spacing = 1)
  expect_identical(spaced, all[c(30, 60)])
  expect_refused(predict(fit, pupils, draws = 1e9), "`draws` must be")
  expect_refused(for_states(fit, 1e9, identity), "`draws` must be")
  # Without a pause between the sweeps, neither a time limit nor Ctrl-C would end this.
  withr::defer(setTimeLimit())
  setTimeLimit(elapsed = 0.2, transient = TRUE)
  expect_error(for_states(fit, 1, identity, spacing = 1e9), "time limit")
})

test_that("an earlier fit or one variance can start a model with a further random slope", {
  aged <- transform(pupils, age = 15 + x / 4)
  first <- quietly(aged, math ~ age + (1 | school))
  wider <- function(start) quietly(aged, math ~ age + (1 + age | school), start = start)
  expect_named(
    wider(first)$settings$start, grep("^T", colnames(as.matrix(first)), invert = TRUE, value = TRUE)
  )
  expect_identical(wider(c("T[school,math~1,math~1]" = 0.2))$settings$start[[1]], 0.2)
})
