# What the simulation studies share. Run each from the project's root, with mlirt installed.
library(mlirt)

# Simulated normal-ogive answers to items with these linear predictors, a column each.
simulate_answers <- function(eta, prefix) {
  answers <- as.data.frame((eta + stats::rnorm(length(eta)) > 0) + 0)
  stats::setNames(answers, sprintf("%s%02d", prefix, seq_len(ncol(eta))))
}

standardised <- function(x) {
  drop(scale(x))
}

timed_fit <- function(...) {
  seconds <- system.time(fit <- mlirt(..., seed = 1))[["elapsed"]]
  structure(fit, seconds = seconds)
}

# The estimates beside their generating values, which are named as the parameters are.
beside_truth <- function(fit, truth) {
  table <- tidy(fit)
  table <- table[match(names(truth), table$term), ]
  cbind(table, truth, covered = table$conf.low <= truth & truth <= table$conf.high)
}

report_recovery <- function(title, fit, truth) {
  table <- beside_truth(fit, truth)
  overall <- glance(fit)
  cat(sprintf(
    "%s: %.0f s, converged %s, %.0f sweeps per effective draw; %d of %d intervals cover (%.1f%%)\n",
    title, attr(fit, "seconds"), overall$converged,
    overall$chains * overall$draws / min(tidy(fit)$ess_bulk, na.rm = TRUE),
    sum(table$covered), nrow(table), 100 * mean(table$covered)
  ))
  invisible(table)
}

named <- function(values, format, ...) {
  stats::setNames(c(values), sprintf(format, ...))
}
