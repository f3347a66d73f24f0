set.seed(1)
school <- rep(1:60, each = 15)
climate <- c(scale(rnorm(60)))
iq <- c(scale(rnorm(900)))
paths <- data.frame(school, female = rep(0:1, 450), size = rnorm(60)[school], iq_true = iq)
paths$effort <- 0.6 * iq + rnorm(900, sd = 0.8)
paths$grade <- 50 + 4 * iq + 2 * iq * paths$female + 3 * climate[school] + 2 * paths$effort +
  rnorm(60, sd = 2)[school] + rnorm(60)[school] * iq + rnorm(900, sd = 4)
paths <- cbind(paths, two_parameter(iq, 10), two_parameter(climate, 12, "c")[school, ])
rownames(paths) <- NULL
measured <- list(
  iq = items(numbered("q", 10)), climate = items(numbered("c", 12), level = "school")
)

test_that("a path model with latent predictors at both levels is recovered", {
  formulas <- list(grade ~ iq * female + iq * climate + effort + (1 + iq | school), effort ~ iq)
  fit <- moderate(formulas, paths, measured)
  expect_recovers(fit, c(
    `gamma[grade~1]` = 50, `gamma[grade~iq]` = 4, `gamma[grade~iq:female]` = 2,
    `gamma[grade~climate]` = 3, `gamma[grade~iq:climate]` = 0, `gamma[grade~effort]` = 2,
    `gamma[effort~iq]` = 0.6, `sigma2[grade]` = 16, `T[school,grade~iq,grade~iq]` = 1
  ))
  expect_output(print(fit), "and iq ~ female \\+ \\(1 \\| school\\)\n +and climate ~ 1")
  expect_gt(cor(scores(fit)$climate, climate[school]), 0.85)
  expect_readable(fit)

  # A new scale for the predictors changes no school's prediction for any pupil.
  predicted <- function(fit) {
    own <- coef(fit)$school[school, ]
    with(c(scores(fit), paths), own[["grade~(Intercept)"]] + own[["grade~female"]] * female +
      own[["grade~climate"]] * climate +
      iq * (
        own[["grade~iq"]] + own[["grade~iq:female"]] * female + own[["grade~iq:climate"]] * climate
      ))
  }
  one <- moderate(formulas, paths, measured, chains = 1, draws = 1)
  for (scaled in list(set_scale(one, "first"), set_scale(one, "latent", 100, 15))) {
    expect_equal(predicted(scaled), predicted(one), tolerance = 1e-5)
  }
  at_one_sd <- function(fit, iq) drop(c(1, iq) %*% VarCorr(fit)$school[1:2, 1:2] %*% c(1, iq))
  expect_equal(at_one_sd(set_scale(fit, "latent", 100, 15), 115), at_one_sd(fit, 1))
})

test_that("predictors without formulas get the covariates of their level, and correlate", {
  halves <- list(u = items(numbered("q", 5)), v = items(paste0("q", 6:10)))
  fit <- brief(
    grade ~ u + v + climate + female + size + (1 | school), paths, c(halves, measured[2])
  )
  expect_output(
    print(fit), "cbind\\(u, v\\) ~ female \\+ size \\+ \\(1 \\| school\\).*climate ~ size"
  )
  expect_true("cov[u,v]" %in% colnames(draws_matrix(fit)))
})

test_that("with hardly any error a true score gives the estimates of lmer", {
  skip_if_not_installed("lme4")
  paths$score <- 100 + 15 * paths$iq_true
  peer <- lme4::lmer(
    grade ~ I((score - 100) / 15) + female + (1 + I((score - 100) / 15) | school), paths
  )
  unit <- rbind(c(1, -100 / 15, 0), c(0, 1 / 15, 0), c(0, 0, 1))
  errors <- sqrt(diag(unit %*% as.matrix(vcov(peer)) %*% t(unit)))
  covariance <- unit[1:2, 1:2] %*% lme4::VarCorr(peer)$school %*% t(unit[1:2, 1:2])
  latents <- list(list(iq = true_score("score", 1e-6)), list(
    iq = true_score("score", 1e-12), grade = true_score("grade", 1e-6)
  ))
  for (latent in latents) {
    fit <- mlirt(list(grade ~ iq + female + (1 + iq | school), iq ~ 1), paths, latent, seed = 1)
    expect_lt(max(abs(fixef(fit)[1:3] - unit %*% lme4::fixef(peer)) / errors), 0.15)
    expect_equal(attr(VarCorr(fit), "sc")[["grade"]], sigma(peer), tolerance = 0.01)
    table <- tidy(fit)[startsWith(tidy(fit)$term, "T["), ]
    expect_lt(max(abs(table$estimate - covariance[-2]) / table$std.error), 0.5)
    expect_equal(scores(fit)$iq, paths$score, tolerance = 1e-4)
  }
  expect_readable(fit)
})

test_that("a true score undoes the attenuation, at either level", {
  paths$variance <- rep(c(0.2, 0.8), 450)
  paths$score <- replace(iq + rnorm(900, sd = sqrt(paths$variance)), 1:20, NA)
  paths$rating <- (climate + rnorm(60, sd = 0.5))[school]
  fit <- moderate(grade ~ iq + climate + (1 | school), paths, list(
    iq = true_score("score", "variance"), climate = true_score("rating", 0.25, "school")
  ))
  expect_recovers(fit, c(`gamma[grade~iq]` = 6.2, `gamma[grade~climate]` = 3))
  expect_lt(coef(lm(grade ~ score, paths))[[2]], confint(fit, "grade~iq")[1])
  expect_identical(nobs(fit), 900L)
  expect_refused(true_score("score", 0), "`error_variance`")
  expect_refused(brief(grade ~ iq, paths, list(iq = true_score("score", 9))), "`error_variance`")
})

test_that("a path model that cannot be fitted is refused by name", {
  refused <- function(formula, text, latent = measured[1]) {
    expect_refused(brief(formula, paths, latent), text)
  }
  refused(
    list(grade ~ iq, iq ~ effort, effort ~ grade), "cycle.*`grade` predicts `effort` predicts `iq`"
  )
  refused(iq ~ iq, "cycle")
  refused(grade ~ I(iq^2), "`I\\(iq\\^2\\)`")
  refused(grade ~ iq + iq:female, "`iq:female`")
  refused(list(climate ~ iq), "`iq`.*`climate`", measured)
  refused(climate ~ female, "`female`", measured[2])
  refused(
    grade ~ u * v, "`u`, `v`", list(u = items(numbered("q", 5)), v = items(paste0("q", 6:10)))
  )
  refused(
    grade ~ iq, "`q1` varies within `school`", list(iq = items(numbered("q", 5), level = "school"))
  )
  refused(list(grade ~ iq, grade ~ female), "`grade`.*twice")
})

test_that("the predictive loss is the bias and the variance of a replicate", {
  fit <- moderate(list(grade ~ iq, iq ~ 1), paths, measured[1])
  loss <- predictive_loss(fit)
  expect_identical(loss$part, c("grade", "iq", "total"))
  expect_equal(loss$estimate[3], sum(loss$estimate[1:2]))
  # Under a model that fits, the data are one more replicate.
  expect_equal(loss$per_person[1], 2 * attr(VarCorr(fit), "sc")[["grade"]]^2, tolerance = 0.02)
  p <- pnorm(outer(iq, seq(-1, 1, length.out = 10), `-`))
  expect_equal(loss$per_person[2], 2 * sum(p * (1 - p)) / 900, tolerance = 0.05)
  expect_identical(predictive_loss(fit), loss)
})
