# Each family draws a case from the priors: the arguments of mlirt(), and the `truth` on the
# reporting scale. Continuous items, true scores and observed outcomes have no family, because their
# priors depend on the data's own SD; the joint-distribution tests cover them.
draw <- module("tools/calibration/priors.R")
school <- draw$school
persons <- draw$persons
named <- draw$named

one_trait <- function(formula, covariates, test, truth, ..., measure = list(),
                      priors = draw$default) {
  list(
    formula = formula, data = cbind(test$data, covariates, school), priors = priors,
    latent = list(t = do.call(mlirt::items, c(list(test$names), measure))),
    truth = c(test$truth, truth), ...
  )
}

with_slope <- function(covariance, make_test, priors) {
  x <- draw$covariate()
  gamma <- draw$coefficients()
  u <- draw$normal_rows(15, covariance)[school, ]
  theta <- (gamma + u[, 2]) * x + u[, 1] + stats::rnorm(persons)
  one_trait(t ~ x + (1 + x | school), data.frame(x), make_test(theta), priors = priors, c(
    named(c(-mean(theta), gamma) / stats::sd(theta), "gamma[t~%s]", c("1", "x")),
    c(`sigma2[t]` = 1, named(covariance[-2], "T[school,t~%s,t~%s]", c(1, 1, "x"), c(1, "x", "x"))) /
      stats::var(theta)
  ))
}

# A trait with a random intercept, and its variances on the reporting scale.
two_level <- function(mean = 0) {
  sd <- draw$sds()
  theta <- mean + draw$group_effect(school, sd) + stats::rnorm(persons)
  list(theta = theta, truth = c(`T[school,t~1,t~1]` = sd^2, `sigma2[t]` = 1) / stats::var(theta))
}

# Two correlated traits of pupils in schools, each with `count` items of its own.
two_tests <- function(count) {
  within <- draw$covariance(c(1, 1))
  between <- draw$covariance()
  theta <- draw$normal_rows(15, between)[school, ] + draw$normal_rows(persons, within)
  tests <- Map(function(k, name) draw$binary_test(theta[, k], count, name), 1:2, c("r", "m"))
  spreads <- tcrossprod(apply(theta, 2, stats::sd))
  list(
    formula = cbind(r, m) ~ (1 | school), priors = draw$default,
    data = cbind(tests[[1]]$data, tests[[2]]$data, school),
    latent = list(r = mlirt::items(tests[[1]]$names), m = mlirt::items(tests[[2]]$names)),
    truth = c(
      tests[[1]]$truth, tests[[2]]$truth, `cov[r,m]` = (within / spreads)[1, 2],
      named((between / spreads)[-2], "T[school,%s~1,%s~1]", c("r", "r", "m"), c("r", "m", "m"))
    )
  )
}

# Four items of three categories on a `trait`, of which the first `credited` are partial credit.
ordinal_case <- function(trait, cuts, credited, truth = NULL, ...) {
  a <- draw$slopes(4)
  eta <- outer(trait$theta, a)
  data <- draw$responses(eta, cuts, link = "logit")
  data[seq_len(credited)] <- draw$credits(eta, cuts)[seq_len(credited)]
  stems <- ifelse(col(cuts) <= credited, "delta", "kappa")
  test <- list(data = data, names = names(data), truth = c(
    named(a * stats::sd(trait$theta), "a[q%d]", 1:4),
    named(cuts - a[col(cuts)] * mean(trait$theta), "%s[q%d,%d]", stems, col(cuts), row(cuts))
  ))
  family <- ifelse(1:4 <= credited, "partial_credit", "graded")
  one_trait(t ~ (1 | school), data.frame(x = 0), test, c(trait$truth, truth),
    measure = list(link = "logit", family = family, ...), categories = 3
  )
}

# Thresholds that are a difficulty for each item plus the same `tau`.
shared_case <- function(credited, arrange) {
  tau <- arrange(draw$thresholds(2, "logit"))
  tau <- tau - mean(tau)
  cuts <- outer(tau, draw$thresholds(4, "logit") / sqrt(2), `+`)
  ordinal_case(two_level(), cuts, credited, c(`tau[t,1]` = tau[1]), thresholds = "shared")
}

families <- list(
  random_slope = function() {
    with_slope(draw$covariance(), function(theta) draw$binary_test(theta, 6), draw$default)
  },
  fox_priors = function() {
    spread <- draw$inverse_wishart(10, 1.5)
    pairs <- draw$normal_rows(6, spread) + draw$normal_rows(1, spread / 3)[rep(1, 6), ]
    make_test <- function(theta) draw$binary_test(theta, 6, a = exp(pairs[, 1]), b = pairs[, 2])
    with_slope(draw$inverse_wishart(8, 1.5), make_test, draw$fox)
  },
  graded_logit = function() {
    trait <- two_level()
    a <- draw$slopes(4)
    cuts <- apply(matrix(draw$thresholds(12, "logit"), 3), 2, sort)
    test <- list(
      data = draw$responses(outer(trait$theta, a), cuts, link = "logit"), names = paste0("q", 1:4),
      truth = c(
        named(a * stats::sd(trait$theta), "a[q%d]", 1:4),
        named(cuts - a[col(cuts)] * mean(trait$theta), "kappa[q%d,%d]", col(cuts), row(cuts))
      )
    )
    one_trait(t ~ (1 | school), data.frame(x = 0), test, trait$truth,
      measure = list(link = "logit"), categories = 4
    )
  },
  guessing = function() {
    trait <- two_level()
    guess <- stats::rbeta(6, 5, 17)
    test <- draw$binary_test(trait$theta, 6, guess = guess)
    one_trait(t ~ (1 | school), data.frame(x = 0), test, c(
      trait$truth, named(guess, "c[q%d]", 1:6)
    ),
      measure = list(guessing = TRUE)
    )
  },
  anchors = function() {
    spread <- draw$sds(2)
    intercept <- draw$coefficients()
    theta <- intercept + draw$group_effect(school, spread[1]) + spread[2] * stats::rnorm(persons)
    a <- c(1, 1, draw$slopes(4))
    b <- c(-0.5, 0.5, draw$thresholds(4))
    test <- draw$binary_test(theta, 6, a = a, b = b)
    test$truth <- c(named(a[-(1:2)], "a[q%d]", 3:6), named(b[-(1:2)], "b[q%d]", 3:6))
    truth <- c(`gamma[t~1]` = intercept, named(spread^2, "%s", c("T[school,t~1,t~1]", "sigma2[t]")))
    one_trait(t ~ (1 | school), data.frame(x = 0), test, truth,
      measure = list(fixed = data.frame(item = c("q1", "q2"), a = 1, b = b[1:2]))
    )
  },
  crossed_rasch = function() {
    area <- rep_len(1:7, persons)
    spread <- draw$sds(4)
    theta <- draw$group_effect(school, spread[1]) + draw$group_effect(area, spread[2]) +
      spread[3] * stats::rnorm(persons)
    item_data <- data.frame(item = paste0("q", 1:8), z = draw$covariate(8))
    gamma <- draw$coefficients(2)
    b <- gamma[1] + gamma[2] * item_data$z + spread[4] * stats::rnorm(8)
    test <- draw$binary_test(theta, 8, a = rep(1, 8), b = b)
    test$truth <- named(b, "b[q%d]", 1:8)
    variances <- c(
      "T[school,t~1,t~1]", "T[area,t~1,t~1]", "sigma2[t]", "T[item,t.difficulty~1,t.difficulty~1]"
    )
    one_trait(t ~ (1 | school) + (1 | area), data.frame(area), test,
      c(named(gamma, "gamma[t.difficulty~%s]", c("1", "z")), named(spread^2, "%s", variances)),
      measure = list(slopes = "equal", item_data = item_data, difficulty = ~ z + (1 | item))
    )
  },
  three_levels = function() {
    class <- rep(1:30, each = 4)
    half <- rep_len(1:2, persons)
    spread <- draw$sds(3)
    theta <- draw$group_effect(school, spread[1]) + draw$group_effect(class, spread[2]) +
      c(1, spread[3])[half] * stats::rnorm(persons)
    variances <- c("T[school,t~1,t~1]", "T[class:school,t~1,t~1]", "sigma2[t,2]", "sigma2[t,1]")
    one_trait(t ~ (1 | school / class), data.frame(class, half), draw$binary_test(theta, 6),
      named(c(spread^2, 1) / stats::var(theta), "%s", variances),
      variance_by = "half"
    )
  },
  item_side = function() {
    trait <- two_level()
    covariates <- data.frame(rater = rep_len(1:6, persons), z = draw$covariate())
    spread <- draw$sds(2)
    gamma <- draw$coefficients()
    # The prior is for the SD over responses, which is a little below that over persons.
    gamma <- gamma / stats::sd(rep(covariates$z, 6))
    added <- outer(spread[1] * stats::rnorm(persons), rep(1:0, each = 3)) +
      draw$group_effect(covariates$rater, spread[2]) + gamma * covariates$z
    truth <- c(
      trait$truth, `gamma[t.effects~z]` = gamma,
      named(spread^2, "%s", c("testlet[u]", "T[rater,t.effects~1,t.effects~1]"))
    )
    one_trait(t ~ (1 | school), covariates, draw$binary_test(trait$theta, 6, added = added), truth,
      measure = list(testlets = list(u = paste0("q", 1:3)), effects = ~ z + (1 | rater))
    )
  },
  two_traits = function() {
    within <- draw$covariance(c(1, 1))
    between <- draw$covariance()
    theta <- draw$normal_rows(15, between)[school, ] + draw$normal_rows(persons, within)
    tests <- list(draw$binary_test(theta[, 1], 4, "r"), draw$binary_test(theta[, 2], 4, "m"))
    a <- stats::rnorm(2, 0, 0.7)
    spread <- apply(theta, 2, stats::sd)
    list(
      formula = cbind(r, m) ~ (1 | school), priors = draw$default,
      data = cbind(
        tests[[1]]$data, tests[[2]]$data, school, draw$responses(theta %*% a, draw$thresholds(1))
      ),
      latent = list(
        r = mlirt::items(c(tests[[1]]$names, "q1")), m = mlirt::items(c(tests[[2]]$names, "q1"))
      ),
      truth = c(
        tests[[1]]$truth, tests[[2]]$truth, named(a * spread, "a[q1,%s]", c("r", "m")),
        `cov[r,m]` = within[1, 2] / prod(spread),
        named(
          (between / outer(spread, spread))[-2], "T[school,%s~1,%s~1]", c("r", "r", "m"),
          c("r", "m", "m")
        )
      )
    )
  },
  factor_at_each_level = function() {
    traits <- cbind(stats::rnorm(persons), draw$group_effect(school, 1))
    a <- matrix(stats::rnorm(12, 0, 0.7), 2)
    b <- draw$thresholds(6)
    spread <- c(stats::sd(traits[, 1]), stats::sd(unique(traits[, 2])))
    loadings <- named(a * spread, "a[q%d,%s]", col(a), c("p", "s"))
    list(
      formula = p ~ 1, data = cbind(draw$responses(traits %*% a, b), school), priors = draw$default,
      latent = list(
        p = mlirt::items(paste0("q", 1:6)), s = mlirt::items(paste0("q", 1:6), level = "school")
      ),
      truth = c(loadings, named(b - colMeans(traits) %*% a, "b[q%d]", 1:6)),
      unsigned = names(loadings)
    )
  },
  latent_predictors = function() {
    iq <- stats::rnorm(persons)
    climate <- stats::rnorm(15)
    gamma <- draw$coefficients(2)
    trait <- two_level(gamma[1] * iq + gamma[2] * climate[school])
    tests <- list(
      draw$binary_test(trait$theta, 4), draw$binary_test(iq, 4, "i"),
      draw$binary_test(climate, 3, "c")
    )
    list(
      formula = list(t ~ iq + climate + (1 | school), iq ~ 1, climate ~ 1), priors = draw$default,
      data = cbind(tests[[1]]$data, tests[[2]]$data, tests[[3]]$data[school, ], school),
      latent = list(
        t = mlirt::items(tests[[1]]$names), iq = mlirt::items(tests[[2]]$names),
        climate = mlirt::items(tests[[3]]$names, level = "school")
      ),
      truth = c(
        unlist(lapply(tests, `[[`, "truth")), trait$truth,
        named(
          gamma * c(stats::sd(iq), stats::sd(climate)) / stats::sd(trait$theta), "gamma[t~%s]",
          c("iq", "climate")
        )
      )
    )
  },
  # Nearly exact: the priors are for the SD of the values that were seen.
  imputation = function() {
    x <- draw$covariate()
    gamma <- draw$coefficients()
    trait <- two_level(gamma * x)
    test <- draw$binary_test(trait$theta, 6)
    x[stats::runif(persons) < rowMeans(test$data) / 2] <- NA
    one_trait(t ~ x + (1 | school), data.frame(x), test,
      c(trait$truth, `gamma[t~x]` = gamma / stats::sd(trait$theta)),
      missing_covariates = "impute"
    )
  },
  # Every item loads on the general trait and on one of two others.
  bifactor = function() {
    traits <- matrix(stats::rnorm(3 * persons), persons)
    sets <- list(g = 1:8, u = 1:4, v = 5:8)
    a <- t(vapply(sets, function(set) stats::rnorm(8, 0, 0.7) * (1:8 %in% set), numeric(8)))
    b <- draw$thresholds(8)
    reported <- a * apply(traits, 2, stats::sd)
    loadings <- named(reported, "a[q%d,%s]", col(a), names(sets)[row(a)])[a != 0]
    list(
      formula = list(g ~ 1, u ~ 1, v ~ 1), data = draw$responses(traits %*% a, b),
      latent = lapply(sets, function(set) mlirt::items(paste0("q", set))), priors = draw$default,
      truth = c(loadings, named(b - colMeans(traits) %*% a, "b[q%d]", 1:8)),
      unsigned = names(loadings)
    )
  },
  # The choice among data sets looks only at the data, so it leaves each posterior as it is.
  high_correlations = function() {
    repeat {
      case <- two_tests(10)
      totals <- lapply(case$latent, function(test) rowSums(case$data[test$columns]))
      if (stats::cov(totals$r, totals$m) > 0.75 * stats::sd(totals$r) * stats::sd(totals$m)) {
        return(case)
      }
    }
  },
  partial_credit = function() {
    cuts <- matrix(draw$thresholds(8, "logit"), 2)
    ordinal_case(two_level(), cbind(cuts[, 1:3], sort(cuts[, 4])), 3)
  },
  rating_scale = function() shared_case(4, identity),
  shared_graded = function() shared_case(0, sort),
  # Three countries of five schools. A covariate of the SD has a fifth of the fixed effects' prior,
  # and the slopes' SD a fifth of the SDs'.
  random_items = function() {
    country <- (school - 1) %/% 5 + 1
    x <- draw$covariate()
    spread <- draw$sds(5)
    gamma <- draw$coefficients(2) * c(1, 0.2)
    wealth <- c(scale(c(-1, 0, 2)[country]))
    theta <- gamma[1] * wealth + draw$group_effect(school, spread[1]) +
      c(1, spread[2:3])[country] * exp(gamma[2] * x) * stats::rnorm(persons)
    cells <- function(sd) matrix(stats::rnorm(18, sd = sd), 3)[country, ]
    a <- draw$slopes(6)
    added <- cells(spread[4]) + expm1(cells(0.2 * spread[5])) * outer(theta, a)
    owners <- c("t.effects", "t.discrimination")
    truth <- c(
      named(c(-mean(theta), gamma[1]) / stats::sd(theta), "gamma[t~%s]", c("1", "wealth")),
      `gamma[t.variance~x]` = gamma[2],
      named(c(1, spread[2:3])^2 / stats::var(theta), "sigma2[t,%d]", 1:3),
      named((spread[4:5] * c(1, 0.2))^2, "T[item:country,%s~1,%s~1]", owners, owners)
    )
    terms <- ~ (1 | item:country)
    # The countries' effects can be so large that an item seems to run against the others.
    one_trait(t ~ wealth + (1 | school), data.frame(country, wealth, x),
      draw$binary_test(theta, 6, a = a, added = added), truth,
      measure = list(effects = terms, discrimination = terms, reverse = FALSE),
      variance_by = "country", variance = ~x
    )
  },
  shrinkage = function() {
    girl <- rep_len(0:1, persons)
    gamma <- draw$coefficients()
    trait <- two_level(gamma * c(scale(girl)))
    dif <- stats::rcauchy(6, 0, 0.1)
    test <- draw$binary_test(trait$theta, 6, added = outer(girl - 0.5, dif))
    test$truth[7:12] <- test$truth[7:12] + dif / 2
    truth <- c(
      trait$truth, `gamma[t~girl]` = gamma / stats::sd(girl) / stats::sd(trait$theta),
      named(dif, "gamma[t.effects~itemq%d:girl]", 1:6)
    )
    one_trait(t ~ girl + (1 | school), data.frame(girl), test, truth,
      measure = list(effects = ~ item:girl, shrinkage = 0.1, reverse = FALSE)
    )
  },
  located_items = function() {
    trait <- two_level()
    a <- draw$slopes(8)
    b <- draw$thresholds(8) + a * stats::rnorm(1, 0, draw$located$location_sd)
    test <- draw$binary_test(trait$theta, 8, a = a, b = b)
    one_trait(t ~ (1 | school), data.frame(x = 0), test, trait$truth, priors = draw$located)
  }
)
