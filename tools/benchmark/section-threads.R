# Two threads against one.
settings <- module("tools/benchmark/settings.R")
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")
simulated <- module("tools/benchmark/data-simulated.R")

# Returns a function that times a stretch of the fit's chains, in wall seconds.
stopwatch <- function(fit, sweeps) {
  engine <- asNamespace("mlirt")
  sampler <- engine$engine_start(fit$spec, fit$settings, fit$snapshots)
  function(threads) {
    started <- Sys.time()
    engine$engine_advance(sampler, sweeps, threads)
    as.numeric(Sys.time() - started, units = "secs")
  }
}

# Stretches about as long as the chunks of a real run. The three kinds alternate, so that the
# machine's drift hits all alike. Two processes that share nothing show what its cores can give.
stretches <- function(fit, sweeps) {
  cluster <- parallel::makePSOCKcluster(2)
  on.exit(parallel::stopCluster(cluster))
  parallel::clusterExport(cluster, c("stopwatch", "fit", "sweeps"), environment())
  parallel::clusterEvalQ(cluster, is.function(time_stretch <- stopwatch(fit, sweeps)))
  time_stretch <- stopwatch(fit, sweeps)
  replicate(20 * settings$repeats, c(
    one = time_stretch(1), two = time_stretch(2),
    apart = 1 / sum(1 / unlist(parallel::clusterEvalQ(cluster, time_stretch(1))))
  ))
}

compare <- function(pupils, chains, draws) {
  case <- simulated$assessment(round(pupils * settings$size))
  call <- function(threads) {
    measure$fit(case, warmup = 20, draws = draws, chains = chains, threads = threads)
  }
  seconds <- stretches(call(2)$value, sweeps = ceiling(2.5e6 / (nrow(case$data) * chains)))
  calls <- replicate(settings$repeats, {
    runs <- lapply(1:2, call)
    results <- lapply(runs, function(run) posterior::as_draws_array(run$value))
    c(one = runs[[1]]$wall, two = runs[[2]]$wall, same = identical(results[[1]], results[[2]]))
  })
  markdown$row(
    nrow(case$data), chains, min(seconds["one", ]) / min(seconds["two", ]),
    sum(seconds["one", ]) / rowSums(seconds[c("two", "apart"), ]), draws,
    stats::median(calls["one", ]),
    markdown$spread(calls["one", ] / calls["two", ]), if (all(calls["same", ] == 1)) "yes" else "no"
  )
}

run <- function() {
  markdown$heading("Two threads against one")
  markdown$paragraph(
    "Simulated pupils with", simulated$items_per_pupil, "responses each. The gain in sampling is",
    "from", 20 * settings$repeats, "alternating stretches: the fastest of each kind, and their",
    "total time, beside that of two separate processes. A whole call starts from the data frame;",
    "median (range) of", settings$repeats, "turns."
  )
  markdown$header(
    "Pupils", "Chains", "Gain, fastest", "Gain, total", "Gain of two processes", "Draws of a call",
    "Wall s, one thread", "Gain, whole call", "Same draws"
  )
  compare(pupils = 10000, chains = 4, draws = 520)
  compare(pupils = 100000, chains = 1, draws = 320)
}
