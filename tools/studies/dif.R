# DIF without known anchors: the bias of a gap of half an SD, the DIF that is found, and the false
# alarms.
source("tools/studies/common.R")

pupils <- 2000
count <- 20
columns <- sprintf("q%02d", seq_len(count))
tests <- list(
  shrinkage = items(columns, effects = ~ item:female, shrinkage = TRUE),
  normal = items(columns, effects = ~ (0 + female | item))
)

# A fifth of the items are easier for girls by `size` probits.
one_replication <- function(seed, size) {
  set.seed(seed)
  female <- rep_len(0:1, pupils)
  theta <- 0.5 * female + stats::rnorm(pupils)
  true <- size * (seq_len(count) <= count / 5)
  eta <- outer(theta, stats::rlnorm(count, -0.2, 0.25)) + outer(female, true) -
    rep(stats::rnorm(count, 0.2, 0.7), each = pupils)
  data <- cbind(female, simulate_answers(eta, "q"))
  do.call(rbind, Map(function(prior, test) {
    fit <- mlirt(math ~ female, data, list(math = test), seed = seed, threads = 1)
    draws <- coda::as.mcmc(fit)
    gap <- draws[, "gamma[math~female]"] / sqrt(draws[, "sigma2[math]"])
    table <- dif(fit, draws = 2, threads = 1)
    flagged <- table$lower > 0 | table$upper < 0
    data.frame(
      size, prior, bias = mean(gap) - 0.5,
      covered = prod(stats::quantile(gap, c(0.025, 0.975)) - 0.5) < 0,
      found = mean(flagged[true != 0]), false_alarms = mean(flagged[true == 0]),
      seconds = fit$seconds
    )
  }, names(tests), tests))
}

for (size in c(0.4, 0)) {
  results <- replications(function(seed) one_replication(seed, size), 30)
  means <- stats::aggregate(. ~ size + prior, results, mean, na.action = stats::na.pass)
  means$bias_se <- tapply(results$bias, results$prior, function(x) stats::sd(x) / sqrt(length(x)))
  print(means, digits = 3)
}
