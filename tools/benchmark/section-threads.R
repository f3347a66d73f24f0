# Two threads against one.
settings <- module("tools/benchmark/settings.R")
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")
simulated <- module("tools/benchmark/data-simulated.R")

compare <- function(pupils, chains, draws) {
  case <- simulated$assessment(round(pupils * settings$size))
  turns <- replicate(settings$repeats, {
    runs <- lapply(1:2, function(n) measure$sweeps(case, draws, chains = chains, threads = n))
    results <- lapply(runs, function(run) posterior::as_draws_array(run$value))
    c(
      one = runs[[1]]$wall, two = runs[[2]]$wall,
      sampling = runs[[1]]$sampling / runs[[2]]$sampling,
      same = identical(results[[1]], results[[2]])
    )
  })
  markdown$row(
    nrow(case$data), chains, draws, stats::median(turns["one", ]), stats::median(turns["two", ]),
    markdown$spread(turns["one", ] / turns["two", ]), markdown$spread(turns["sampling", ]),
    if (all(turns["same", ] == 1)) "yes" else "no"
  )
}

run <- function() {
  markdown$heading("Two threads against one")
  markdown$paragraph(
    "Simulated pupils with", simulated$items_per_pupil, "responses each; median (range) of",
    settings$repeats, "turns. The gain in sampling leaves out the time of a very short call."
  )
  markdown$header(
    "Pupils", "Chains", "Draws", "Wall s, one thread", "Wall s, two threads", "Gain, whole call",
    "Gain, sampling", "Same draws"
  )
  compare(pupils = 10000, chains = 4, draws = 500)
  compare(pupils = 100000, chains = 1, draws = 300)
}
