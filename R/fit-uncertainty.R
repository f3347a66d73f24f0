# SDs and intervals of a matrix of draws: a posterior's own, or for maximum likelihood those of the
# delta method; see em-estimate.R.

is_ml <- function(fit) {
  !is.null(fit[["ml"]])
}

column_sds <- function(draws) {
  unname(apply(draws, 2, stats::sd))
}

# A named parameter on a boundary or without information has none.
parameter_sds <- function(fit, draws) {
  if (!is_ml(fit)) {
    return(column_sds(draws))
  }
  sds <- fit$ml$spread * column_sds(draws)
  sds[stationary_columns(draws)] <- 0
  replace(sds, colnames(draws) %in% names(fit$ml$problems), NA)
}

# The columns that have no slope at the estimate. The second half of the rows are the first
# half's steps reversed. A slope shows only in a pair's difference, while rounding and curvature
# show as much in its sum, so the comparison holds in any units.
stationary_columns <- function(draws) {
  forward <- seq_len(nrow(draws) / 2)
  steps <- sweep(draws, 2, draws[1, ])
  width <- function(x) apply(x, 2, function(column) diff(range(column)))
  differences <- steps[forward, , drop = FALSE] - steps[-forward, , drop = FALSE]
  sums <- steps[forward, , drop = FALSE] + steps[-forward, , drop = FALSE]
  rounding <- 8 * .Machine$double.eps * abs(draws[1, ])
  which(width(rbind(differences, -differences)) <= 8 * width(sums) + rounding)
}

parameter_covariance <- function(fit, draws) {
  if (!is_ml(fit)) {
    return(stats::cov(draws))
  }
  known <- 1 + 0 * parameter_sds(fit, draws)
  fit$ml$spread^2 * stats::cov(draws) * outer(known, known)
}

tail_shares <- function(level) {
  0.5 + c(-0.5, 0.5) * check_level(level)
}

summarise_columns <- function(draws, level) {
  bounds <- unname(apply(draws, 2, stats::quantile, tail_shares(level), names = FALSE))
  data.frame(
    estimate = unname(colMeans(draws)), sd = column_sds(draws),
    lower = bounds[1, ], upper = bounds[2, ]
  )
}

shortest_intervals <- function(fit, draws, level) {
  need_posterior(fit, "A highest posterior density interval")
  if (nrow(draws) < 2) abort("A highest posterior density interval needs at least two draws.")
  bounds <- unname(coda::HPDinterval(coda::mcmc(draws), check_level(level)))
  list(lower = bounds[, 1], upper = bounds[, 2])
}

# Wald intervals are symmetric in the log of a "positive" quantity, and in the log odds of a
# "share".
summarise_parameters <- function(fit, draws, level, range = "any") {
  if (!is_ml(fit)) {
    return(summarise_columns(draws, level))
  }
  table <- data.frame(estimate = unname(colMeans(draws)), sd = parameter_sds(fit, draws))
  range <- ifelse(table$sd %in% 0, "any", range)
  table[c("lower", "upper")] <- lapply(stats::qnorm(tail_shares(level)), function(z) {
    x <- table$estimate
    step <- z * table$sd
    odds <- x / (1 - x) * exp(step / (x * (1 - x)))
    ifelse(
      range == "any", x + step, ifelse(range == "share", 1 / (1 + 1 / odds), x * exp(step / x))
    )
  })
  table
}

# The `range` of each row of a table of parameters.
parameter_ranges <- function(table) {
  is_variance <- table$kind == "error" | (
    table$kind %in% variance_kinds & table$first == table$second
  )
  ifelse(is_variance, "positive", ifelse(table$kind == "c", "share", "any"))
}

# Stops a method that has no meaning for a fit of this kind.
need_posterior <- function(fit, what) {
  if (is_ml(fit)) {
    abort(
      what,
      " needs a posterior, and this fit has maximum likelihood estimates. Fit the model with ",
      "`method = \"mcmc\"`."
    )
  }
  fit
}

has_likelihood <- function(spec) {
  !is_weighted(spec) && !length(spec$imputation)
}

why_no_likelihood <- function(spec) {
  if (is_weighted(spec)) {
    "which has no meaning under survey weights: they give a pseudo-likelihood"
  } else {
    "which is not computed when covariates are imputed"
  }
}

need_likelihood <- function(fit, what) {
  if (!has_likelihood(fit$spec)) {
    abort(
      what, " needs the likelihood, ", why_no_likelihood(fit$spec), ". Use Wald tests or intervals."
    )
  }
  fit
}
