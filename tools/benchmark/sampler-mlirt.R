# mlirt, as the peers section runs it.
measure <- module("tools/benchmark/measure.R")

# The time is that of extend(), so it also holds R's set-up and convergence checks.
run <- function(case, limit) {
  draws <- 5000
  warm <- measure$fit(case, chains = 1, threads = 1, draws = 20)
  more <- measure$extend(warm$value, draws, threads = 1)
  all_draws <- unclass(posterior::as_draws_matrix(more$value))
  list(draws = all_draws[nrow(all_draws) - draws + seq_len(draws), ], cpu = more$cpu)
}
