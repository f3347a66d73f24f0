# Weights under informative sampling; scores and gender gaps beside the official plausible values;
# and twelve countries on three kinds of plan. Arguments: `sampling`, `official`, `countries`, or
# none.
source("tools/studies/common.R")

a <- rep(c(0.8, 1.25), 5)
b <- seq(-1, 1, length.out = 10)
truth <- c(
  named(a, "a[q%02d]", 1:10), named(b, "b[q%02d]", 1:10),
  named(c(0, 0.5, 0.3), "gamma[math~%s]", c("1", "x", "w")),
  `sigma2[math]` = 0.8, `T[school,math~1,math~1]` = 0.25
)

# Schools with a positive effect are drawn at twice the rate of the others, and pupils with a
# positive residual at one and a half times. About 120 schools of 30 pupils remain.
informative_sample <- function() {
  u <- stats::rnorm(400, sd = 0.5)
  school <- rep(which(stats::runif(400) < ifelse(u > 0, 0.4, 0.2)), each = 60)
  e <- stats::rnorm(length(school), sd = sqrt(0.8))
  data <- data.frame(
    school, x = stats::rnorm(length(school)), w = stats::rnorm(400)[school],
    w_school = 1 / ifelse(u > 0, 0.4, 0.2)[school], w_pupil = 1 / ifelse(e > 0, 0.6, 0.4)
  )
  theta <- 0.5 * data$x + 0.3 * data$w + u[school] + e
  data <- cbind(data, simulate_answers(outer(theta, a) - rep(b, each = length(theta)), "q"))
  data[stats::runif(nrow(data)) < 1 / data$w_pupil, ]
}

one_replication <- function(seed) {
  set.seed(seed)
  data <- informative_sample()
  weights <- list(weighted = c(within = "w_pupil", school = "w_school"), unweighted = NULL)
  do.call(rbind, lapply(names(weights)[c(TRUE, seed %% 5 == 0)], function(kind) {
    fit <- mlirt(math ~ x + w + (1 | school), data, list(math = items(sprintf("q%02d", 1:10))),
      weights = weights[[kind]], scaling = "items", seed = seed, threads = 1
    )
    cbind(kind, beside_truth(fit, truth))
  }))
}

if (wanted("sampling")) {
  results <- replications(one_replication, 150)
  results$term[results$effect == "item"] <- "items"
  by_kind <- function(x) tapply(x, results[c("term", "kind")], mean)
  print(
    list(
      bias = round(by_kind(results$estimate - results$truth), 3),
      coverage = round(100 * by_kind(results$covered), 1)
    )
  )
  print(round(100 * with(results, tapply(covered, list(effect, kind), mean)), 1))
}

# The gap in the official values and in ours, both in a design with the schools as its clusters.
compare_official <- function(name, formula, weights) {
  study <- shared_study(name, "math")
  data <- study$data
  if (is.null(data$w_school)) data$w_school <- stats::ave(data$w_student, data$school)
  fit <- timed_fit(formula, data, list(math = items(study$items)), weights = weights)
  data <- data[!is.na(scores(fit)$math), ]
  official <- as.matrix(data[sprintf("pv%dmath", 1:5)])
  ours <- stats::na.omit(as.matrix(plausible_values(fit, 5)))
  moments <- function(x) {
    centre <- mean(apply(x, 2, stats::weighted.mean, data$w_student))
    c(centre, sqrt(mean(apply((x - centre)^2, 2, stats::weighted.mean, data$w_student))))
  }
  points <- moments(official)[2] / moments(ours)[2]
  gap <- function(values) {
    pooled <- mitools::MIcombine(apply(values, 2, function(y) {
      survey::svyglm(
        y ~ female, survey::svydesign(~school, weights = ~w_student, data = cbind(data, y))
      )
    }))
    sprintf("%.1f (%.1f)", stats::coef(pooled)[2], sqrt(stats::vcov(pooled)[2, 2]))
  }
  slope <- subset(tidy(fit), tidy(fit)$label == "female")
  cat(sprintf(
    "%s, %.0f s: correlation %.3f; gap %s officially, %s in our values, %.1f (%.1f) in the fit\n",
    name, attr(fit, "seconds"), stats::cor(stats::na.omit(scores(fit)$math), rowMeans(official)),
    gap(official), gap(points * ours), points * slope$estimate, points * slope$std.error
  ))
}

if (wanted("official")) {
  both <- c(final = "w_student", school = "w_school")
  compare_official("timss2011_aut_g4", math ~ female + (1 | school / class), both)
  compare_official("pisa2012_deu", math ~ female + (1 | school), both)
}

if (wanted("countries")) {
  pisa <- shared_study("pisa2009_12countries", "read")
  draws_under <- function(...) {
    future::plan(...)
    on.exit(future::plan(future::sequential))
    seconds <- system.time(fits <- mlirt_by(read ~ female + escs + (1 | school), pisa$data,
      list(read = items(pisa$items)),
      by = "country", seed = 1
    ))
    cat(length(fits), "fits in", round(seconds[["elapsed"]]), "s\n")
    lapply(fits, coda::as.mcmc)
  }
  here <- draws_under(future::sequential)
  cat(
    "The same draws on a cluster:", identical(here, draws_under(future::cluster, workers = 2)), "\n"
  )
  setwd(tempdir())
  cat(
    "Through batchtools:", identical(here, draws_under(future.batchtools::batchtools_local)), "\n"
  )
}
