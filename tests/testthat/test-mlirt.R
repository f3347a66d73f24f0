test_that("a default fit has converged by the rule of the posterior package", {
  draws <- posterior::as_draws_array(converged)
  expect_equal(posterior::nchains(draws), 4)
  suppressWarnings({
    expect_lte(max(apply(draws, 3, posterior::rhat)), 1.01)
    expect_gte(min(apply(draws, 3, posterior::ess_bulk), apply(draws, 3, posterior::ess_tail)), 400)
  })
})

test_that("the diagnostics are those of the posterior package", {
  draws <- unclass(posterior::as_draws_array(converged))
  table <- summary(converged)$parameters
  for (name in c("rhat", "ess_bulk", "ess_tail")) {
    expected <- suppressWarnings(apply(draws, 3, getExportedValue("posterior", name)))
    expect_equal(table[[name]], unname(expected))
  }
})

test_that("a run that is too short warns with names", {
  expect_warning(
    fit <- mlirt(math ~ 1, pupils, list(math = items(columns)), draws = 20, seed = 1),
    "not converged.*(a|b|kappa|gamma|sigma2)\\[",
    class = "mlirt_warning"
  )
  expect_output(print(fit), "NOT converged")
})

test_that("parameters have their documented names", {
  names <- colnames(draws_matrix(converged))
  expect_identical(names[1:2], c("a[b1]", "b[b1]"))
  expect_identical(tail(names, 9), c(
    "kappa[g3,2]", "kappa[g3,3]", "gamma[math~1]", "gamma[math~x]", "gamma[math~w]", "sigma2[math]",
    "T[school,math~1,math~1]", "T[school,math~1,math~x]", "T[school,math~x,math~x]"
  ))
  data <- transform(pupils, kind = factor(rep(c("p", "q", "r"), 100)))
  separate <- colnames(draws_matrix(quick(data, math ~ x * kind + (0 + kind || school))))
  expect_identical(grep("^T", separate, value = TRUE), sprintf(
    "T[school,math~kind%1$s,math~kind%1$s]", c("p", "q", "r")
  ))
  expect_true("gamma[math~x:kindr]" %in% separate)
})

test_that("the seed alone decides the draws", {
  expect_same_draws(quick(chains = 3, threads = 2), quick(chains = 3, threads = 1))
  expect_false(identical(draws_matrix(quick(seed = 2)), draws_matrix(quick())))
  unseeded <- function(seed) withr::with_seed(seed, draws_matrix(quick(seed = NULL)))
  expect_identical(unseeded(5), unseeded(5))
  expect_false(identical(unseeded(5), unseeded(6)))
})

test_that("the portable path gives the same posterior", {
  withr::local_options(mlirt.portable = TRUE)
  fit <- quick(formula = formula(converged), chains = 4, warmup = 200, draws = 400)
  expect_identical(glance(fit)$instructions, "portable")
  shift <- (tidy(fit)$estimate - tidy(converged)$estimate) / tidy(converged)$std.error
  expect_lt(max(abs(shift)), 0.3)
})

test_that("with precise items the regression is that of lmer on the true traits", {
  skip_if_not_installed("lme4")
  study <- simmlirtdata(1200, 30, 5, rep(10, 120), c(1, 1, 0, 1),
    a = 2, b = seq(-14, 14, length.out = 30), seed = 3
  )
  group <- rep(1:120, each = 10)
  data <- data.frame(study$Y, x = 5 + 2 * study$X[, 1], w = study$W[group], group)
  formula <- math ~ x + w + (1 + x | group)
  # The default prior would pull thresholds this far out toward zero, and so bend the scale.
  fit <- quietly(data, formula, items(colnames(study$Y)),
    priors = mlirt_priors(b = c(0, 20)), chains = 2, warmup = 200, draws = 500
  )
  peer <- lme4::lmer(formula, transform(data, math = c(scale(study$truth$theta))))
  expect_lt(max(abs(fixef(fit) - lme4::fixef(peer)) / sqrt(diag(vcov(fit)))), 0.5)
  # lmer sees the traits without their error, and gives a mode where this is a mean.
  variances <- tidy(fit)[startsWith(tidy(fit)$term, "T["), ]
  expect_lt(max(abs(variances$estimate - lme4::VarCorr(peer)$group[-2]) / variances$std.error), 1)
  expect_equal(attr(VarCorr(fit), "sc"), sigma(peer), tolerance = 0.03)
  expect_gt(min(diag(cor(coef(fit)$group[1:2], coef(peer)$group[1:2]))), 0.98)
})

test_that("priors act, and both families agree where the data are strong", {
  long <- function(priors) {
    quick(formula = formula(converged), priors = priors, chains = 2, warmup = 200, draws = 500)
  }
  expect_lt(max(abs(fixef(long(mlirt_priors(gamma = c(0, 0.001))))[-1])), 0.001)
  shift <- (fixef(long(mlirt_priors("fox2007"))) - fixef(converged)) / sqrt(diag(vcov(converged)))
  expect_lt(max(abs(shift)), 0.5)
  expect_output(print(mlirt_priors(lkj = 2)), "shape = 2")
  expect_refused(mlirt_priors(gamma = c(0, -1)), "`gamma`")
  expect_refused(mlirt_priors("flat"), "`family`")
})

test_that("the progress bar shows the time left", {
  withr::local_options(cli.dynamic = FALSE, cli.progress_handlers_only = "cli")
  shown <- function() {
    bar <- start_progress(TRUE)
    show_progress(bar, 250, 200, 800)
    cli::cli_progress_update(id = bar, inc = 0, force = TRUE)
  }
  expect_match(paste(capture_messages(shown()), collapse = ""), "Sampling.*25%.*time left")
  expect_same_draws(suppressMessages(quick(progress = TRUE)))
})

test_that("wrong arguments are named", {
  wrong <- list(
    chains = 0, warmup = -1, draws = 1.5, seed = "a", threads = NA, scaling = "z", priors = list(),
    progress = "yes", missing = list(9), checkpoint = 1, method = "ml", iter = 10, data = 1:3,
    formula = ~x, weights = 1, missing_covariates = "keep"
  )
  for (name in names(wrong)) expect_refused(do.call(quick, wrong[name]), paste0("`", name, "`"))
  expect_refused(mlirt(math ~ x, pupils), "`latent`")
  expect_refused(mlirt(math ~ x, pupils, items(columns)), "`latent`")
  expect_refused(quick(formula = read ~ x), "`read`")
  expect_refused(quick(formula = math ~ nowhere), "`nowhere`")
  expect_refused(quick(formula = math ~ x * (1 | school)), "`formula`")
  expect_refused(quick(test = items(c(columns, "absent"))), "`absent`")
  expect_refused(items(TRUE), "`columns`")
  expect_refused(quick(test = items(columns, reverse = "other")), "`reverse` names `other`")
})
