# MCMCpack::MCMCirtHier1d, a Gibbs sampler for binary probit items without group effects.
# It keeps its default priors and its parameter expansion, without which it mixes more slowly.
measure <- module("tools/benchmark/measure.R")
start <- module("tools/benchmark/start.R")
report <- module("tools/peers/report.R")

# The "latent" scale needs every trait value of a draw, so memory bounds the draws that are kept.
most_draws <- 4000

latent_scale <- function(chain, trait, items, covariates) {
  theta <- chain[, startsWith(colnames(chain), "theta.")]
  m <- rowMeans(theta)
  # MCMCpack calls the slope b and the difficulty a, and leaves the trait's sign free.
  slopes <- chain[, paste0("b.", items)]
  s <- apply(theta, 1, stats::sd) * sign(rowSums(slopes))
  gamma <- chain[, paste0("beta.", covariates), drop = FALSE]
  gamma[, 1] <- gamma[, 1] - m
  cbind(
    report$item_parameters(slopes, chain[, paste0("a.", items)], m, s, items),
    report$named(gamma / s, "gamma[%s~%s]", trait, c("1", covariates[-1])),
    report$named(chain[, "beta.sigmasq"] / s^2, "sigma2[%s]", trait)
  )
}

run <- function(case, limit) {
  responses <- case$data[case$latent[[1]]$columns]
  graded <- lengths(start$thresholds(responses)) > 1
  if (all(graded)) {
    return(list(note = "cannot fit graded items"))
  }
  responses[] <- lapply(responses, function(y) as.integer(y == max(y, na.rm = TRUE)))
  x <- stats::model.matrix(lme4::nobars(case$formula[-2]), case$data)
  theta <- start$trait(responses)
  sampler <- MCMCpack::MCMCirtHier1d
  chain <- function(sweeps, thin = 1) {
    withr::with_output_sink(nullfile(), measure$timed(sampler(responses, x,
      burnin = 0, mcmc = sweeps, thin = thin, seed = 1, theta.start = theta, store.item = TRUE
    )))
  }
  # A run cannot be stopped at the limit, so pilots find its set-up time and the length that fits.
  setup <- min(chain(1)$cpu, chain(1)$cpu)
  sweeps <- limit / ((chain(300)$cpu - setup) / 300)
  thin <- ceiling(sweeps / most_draws)
  result <- chain(thin * ceiling(sweeps / thin), thin)
  draws <- latent_scale(as.matrix(result$value), names(case$latent), names(responses), colnames(x))
  kept <- seq_len(nrow(draws)) > nrow(draws) / 10
  list(
    draws = draws[kept, , drop = FALSE], cpu = (result$cpu - setup) * mean(kept), simpler = TRUE,
    note = paste0(
      "simpler model: no group effects", if (any(graded)) ", partial credit scored 0",
      if (thin > 1) sprintf("; a draw every %d sweeps", thin)
    )
  )
}
