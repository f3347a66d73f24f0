# mlirt, as the peers section runs it.
measure <- module("tools/benchmark/measure.R")

# The peers' times hold no convergence check, so the engine is timed directly. The note has the
# rate of extend(), which checks every parameter.
run <- function(case, limit) {
  draws <- 5000
  fit <- measure$fit(case, chains = 1, threads = 1, draws = 1)$value
  engine <- asNamespace("mlirt")
  sampler <- engine$engine_start(fit$spec, fit$settings, fit$snapshots)
  sampling <- measure$timed(engine$engine_advance(sampler, draws, 1))
  whole <- measure$extend(fit, draws, threads = 1)
  # Both runs start from the same state, and so make the same draws.
  kept <- unclass(posterior::as_draws_matrix(whole$value))[-1, ]
  rate <- measure$worst_ess(kept) / whole$cpu
  list(draws = kept, cpu = sampling$cpu, note = sprintf("%.0f with its convergence check", rate))
}
