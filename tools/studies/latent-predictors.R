# The simulations of tables 2.1, 2.2 and 4.2 of Fox (2001), beside lmer on the sum scores.
source("tools/studies/common.R")

simulate_test <- function(trait, count, prefix) {
  slopes <- stats::rlnorm(count, 0, 0.3)
  simulate_answers(
    outer(trait, slopes) - rep(stats::rnorm(count, 0, 0.5), each = length(trait)), prefix
  )
}

# Equation 2.19, with the predictors standardised.
simulate_study <- function(sizes, gamma, predictor_items) {
  group <- rep(seq_along(sizes), sizes)
  theta <- standardised(stats::rnorm(length(group)))
  zeta <- standardised(stats::rnorm(length(sizes)))
  effects <- (
    matrix(stats::rnorm(2 * length(sizes)), ncol = 2) %*% chol(0.1 + diag(0.1, 2))
  )[group, ]
  omega <- gamma[1] + gamma[2] * zeta[group] + (gamma[3] + effects[, 2]) * theta + effects[, 1] +
    stats::rnorm(length(group), sd = sqrt(0.5))
  tests <- list(
    y = simulate_test(omega, 40, "y"), x = simulate_test(theta, predictor_items, "x"),
    w = simulate_test(zeta, 40, "w")[group, ]
  )
  data <- data.frame(group, theta, zeta = zeta[group], omega, tests$y, tests$x, tests$w)
  list(data = data, tests = tests, gamma = gamma)
}

# `measured` names the variables that are seen only through their tests.
compare <- function(title, study, measured) {
  data <- study$data
  tests <- stats::setNames(study$tests, c("omega", "theta", "zeta"))[measured]
  latent <- Map(function(test, name) {
    items(names(test), level = if (name == "zeta") "group")
  }, tests, measured)
  formula <- omega ~ zeta + theta + (1 + theta | group)
  predictors <- lapply(setdiff(measured, "omega"), stats::reformulate, termlabels = "1")
  fit <- timed_fit(c(formula, predictors), data, latent)
  if ("omega" %in% measured) {
    fit <- set_scale(fit, "latent", c(omega = mean(data$omega)), c(omega = stats::sd(data$omega)))
  }
  truth <- c(
    named(study$gamma, "gamma[omega~%s]", c("1", "zeta", "theta")), `sigma2[omega]` = 0.5,
    named(
      c(0.2, 0.2, 0.1), "T[group,omega~%s,omega~%s]", c("1", "theta", "1"), c("1", "theta", "theta")
    )
  )
  table <- report_recovery(title, fit, truth)
  with_lmer <- function(data) {
    peer <- lme4::lmer(formula, data)
    c(lme4::fixef(peer), stats::sigma(peer)^2, lme4::VarCorr(peer)$group[c(1, 4, 2)])
  }
  # As in the thesis, each sum score is put on the scale of its variable.
  sums <- Map(function(test, true) {
    mean(true) + stats::sd(true) * standardised(rowSums(test))
  }, tests, data[measured])
  print(data.frame(
    truth, irt = table$estimate, sd = table$std.error, lmer_true_values = with_lmer(data),
    lmer_sum_scores = with_lmer(replace(data, measured, sums))
  ), digits = 2)
}

set.seed(1)
second <- simulate_study(
  rep(c(20:40, 30), length.out = 200) + rep(1:0, c(19, 181)), c(0, 0.1, 0.1), 40
)
compare("Table 2.1", second, "omega")
compare("Table 2.2", second, c("omega", "theta", "zeta"))
compare("Table 4.2", simulate_study(rep(20, 200), c(2, 1, 1), 20), c("theta", "zeta"))
