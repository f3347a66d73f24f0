own_prior <- function(...) mlirt_priors(coefficients = list(...))

test_that("a coefficient's prior gives the conjugate posterior, in the reported units", {
  data <- transform(varied, y = 100 * y, z = z / 1000)
  fitted <- function(...) {
    fit <- quick(data, list(y ~ z, math ~ 1), ..., warmup = 50, draws = 1000)
    draws_matrix(fit)[, "gamma[y~z]"]
  }
  least <- summary(stats::lm(y ~ z, data))$coefficients["z", 1:2]
  prior <- unname(c(least[1] + 2 * least[2], least[2]))
  draws <- fitted(priors = own_prior("gamma[y~z]" = prior))
  expect_lt(abs(mean(draws) - least[[1]] - least[[2]]) / least[[2]], 0.1)
  expect_lt(abs(stats::sd(draws) / least[[2]] - sqrt(0.5)), 0.06)
})

test_that("tight priors hold effects on a trait, on its SD and on an item", {
  wanted <- c(
    "gamma[math~z]" = 0.3, "gamma[math.variance~girl]" = -0.2, "gamma[math.effects~load:girl]" = 0.4
  )
  test <- items(columns, effects = ~ girl:load, item_data = data.frame(item = columns, load = 0:1))
  priors <- mlirt_priors(coefficients = lapply(wanted, c, 0.001))
  fit <- quick(varied, math ~ z + x, test,
    variance = ~girl, priors = priors, warmup = 100, draws = 200
  )
  expect_lt(max(abs(colMeans(draws_matrix(fit))[names(wanted)] / wanted - 1)), 0.03)
  expect_output(print(priors), "gamma[math~z]", fixed = TRUE)
})

test_that("a run under such priors is continued and resumed exactly", {
  priors <- own_prior("gamma[math~x]" = c(0.1, 0.05))
  path <- withr::local_tempfile()
  whole <- quick(priors = priors, draws = 20)
  part <- quick(priors = priors, checkpoint = path)
  expect_same_draws(ignoring_convergence(extend(part, 10)), whole)
  expect_same_draws(quietly(priors = priors, checkpoint = path, draws = 20), whole)
  expect_refused(quick(priors = priors, checkpoint = path, scaling = "first"), "other data")
  expect_refused(quick(checkpoint = path), "other data")
})

test_that("a prior that fits no single coefficient is refused", {
  expect_refused(quick(priors = own_prior("gamma[math~z]" = 0:1)), "Those are .*gamma\\[math~x")
  expect_refused(quick(priors = own_prior("gamma[math~x]" = c(30, 0.01))), "cannot be met")
  expect_refused(
    quick(varied, y ~ z + math, priors = own_prior("gamma[y~1]" = 0:1)), "changes with other"
  )
  expect_refused(own_prior("gamma[math~x]" = c(1, 0)), "an SD above 0")
  expect_refused(mlirt_priors(coefficients = c(0, 1)), "named list")
})

test_that("a prior mean of the loadings draws them to it", {
  latent <- list(general = items(columns), part = items(graded))
  loadings <- function(mean) {
    fit <- ignoring_convergence(suppressMessages(mlirt(list(general ~ 1, part ~ 1), pupils, latent,
      priors = mlirt_priors(loading_mean = mean, loading_sd = 0.05),
      chains = 2, warmup = 50, draws = 50, seed = 1
    )))
    colMeans(draws_matrix(fit))[paste0("a[", graded, ",part]")]
  }
  expect_lt(max(abs(loadings(0.6) - 0.6)), 0.1)
  expect_lt(max(abs(loadings(0.3) - 0.3)), 0.1)
})

# The named parameters at which the chains of a fit begin, on the scale that they were given in.
started_at <- function(fit) {
  run <- replace(fit, c("working", "snapshots"), list(list(), NULL))
  pilot <- continue_pilot(replace(run, "settings", list(run_settings(1, 50, 1))), 1)
  x <- rbind(start_point(run, pilot_centre(pilot)))
  named_parameters(points_at(fit$spec, x, identity_map(fit$spec, 1)), fit$scale)[1, ]
}

test_that("starting values reach the working scale and come back as they were", {
  models <- list(
    list(formula = math ~ z + (1 + x | school), variance = ~girl),
    list(formula = y ~ math + group_mean(math, school), test = items(columns, guessing = "b2")),
    list(test = items(columns, family = "partial_credit", thresholds = "shared"))
  )
  for (model in models) {
    fit <- function(...) do.call(quietly, c(list(varied, ..., scaling = "first"), model))
    values <- draws_matrix(fit())[10, ]
    expect_equal(started_at(fit(start = values)), values, tolerance = 1e-5)
  }
})

test_that("the chains begin at the starting values, or at an earlier fit's estimates", {
  first_draw <- function(...) draws_matrix(quick(..., warmup = 0, draws = 2))[1, ]
  table <- tidy(converged)
  distance <- function(x) stats::median(abs(x - table$estimate) / table$std.error)
  formula <- math ~ x + w + (1 + x | school)
  expect_lt(distance(first_draw(formula = formula, start = converged)), 1)
  expect_gt(first_draw(start = c("b[b1]" = 8))[["b[b1]"]], 4)
  expect_refused(quick(start = c("b[b9]" = 1)), "names `b\\[b9\\]`")
  expect_refused(quick(start = c("a[b1]" = -1)), "does not allow")
  expect_refused(quick(start = c("sigma2[math]" = -1)), "does not allow")
  expect_refused(quick(start = 1:3), "named by parameter")
})
