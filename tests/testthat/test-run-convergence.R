test_that("awkward draws get the diagnostics of the posterior package", {
  withr::local_seed(1)
  series <- function(count, memory) c(stats::filter(stats::rnorm(count), memory, "recursive"))
  for (count in c(4:13, 100, 301)) {
    for (chains in c(1, 3)) {
      all <- count * chains
      kinds <- cbind(
        independent = stats::rnorm(all), slow = series(all, 0.98), antithetic = series(all, -0.9),
        apart = stats::rnorm(all) + rep(5 * seq_len(chains), each = count),
        tied = round(series(all, 0.5)), two_values = rep_len(c(0, 1, 1), all),
        heavy = stats::rcauchy(all), constant = 2, missing = c(NA, stats::rnorm(all - 1))
      )
      draws <- array(kinds, c(count, chains, ncol(kinds)), list(NULL, NULL, colnames(kinds)))
      table <- diagnose(structure(draws, pinned = logical(ncol(kinds))), threads = 2)
      for (name in c("rhat", "ess_bulk", "ess_tail")) {
        expected <- suppressWarnings(apply(draws, 3, getExportedValue("posterior", name)))
        expect_equal(table[[name]], unname(expected), info = paste(name, count, chains))
      }
    }
  }
})

test_that("a run at the limit of draws is extended up to the next", {
  # One chain that is held to a rule which no run meets.
  never <- c(rhat = 0.5, ess = 400)
  original <- convergence_rule
  utils::assignInNamespace("convergence_rule", never, "mlirt")
  withr::defer(utils::assignInNamespace("convergence_rule", original, "mlirt"))
  fit <- quick(draws = NULL)
  expect_equal(draw_count(fit), 10000)
  expect_equal(draw_count(ignoring_convergence(extend(fit))), 20000)
})

test_that("an unknown effective sample size fails the rule, and hides no known one", {
  fit <- converged
  fit$diagnostics$ess_tail[1] <- NA
  known <- min(fit$diagnostics[c("ess_bulk", "ess_tail")], na.rm = TRUE)
  expect_identical(glance(fit)$min_ess, known)
  expect_output(print(fit), paste0("NOT converged.*sample size ", round(known)))
})

test_that("the effective sample size of a mean is that of the posterior package", {
  withr::local_seed(1)
  for (count in c(8, 101)) {
    slow <- c(stats::filter(stats::rnorm(3 * count), 0.9, "recursive"))
    draws <- array(c(slow, stats::rexp(3 * count), rep(2, 3 * count)), c(count, 3, 3))
    expected <- suppressWarnings(apply(draws, 3, posterior::ess_mean))
    expect_equal(engine_effective_sizes(draws), expected)
    expect_equal(engine_effective_sizes(1e-30 * draws), expected)
  }
})

test_that("a check that continues an earlier one judges the same draws as a fresh one", {
  fit <- quick(draws = 40)
  verdict <- function(judge, run) {
    driver <- new_driver(run, list(threads = 1))
    on.exit(engine_release(driver$sampler))
    judge(driver, last = FALSE)
  }
  judge <- posterior_judge(list(threads = 1))
  expect_false(verdict(judge, first_draws(fit, 25))$complete)
  fresh <- verdict(posterior_judge(list(threads = 1)), fit)
  expect_equal(verdict(judge, fit)$shortfall, fresh$shortfall)
})
