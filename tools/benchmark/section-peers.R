# Effective draws per CPU second, beside other samplers.
# Each sampler-*.R has `run(case, limit)`. It returns `draws` after warm-up on the "latent" scale,
# their `cpu` seconds, a `note` and whether its model is `simpler`; without draws, only the note.
settings <- module("tools/benchmark/settings.R")
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")
shared <- module("tools/benchmark/data-shared.R")
samplers <- lapply(
  c(mlirt = "mlirt", MCMCirtHier1d = "mcmcpack", Stan = "stan", JAGS = "jags"),
  function(name) module(sprintf("tools/benchmark/sampler-%s.R", name))
)

# Fewer draws than this say nothing of their autocorrelation.
fewest_draws <- 50

largest_shift <- function(draws, reference) {
  both <- reference[reference$variable %in% colnames(draws), ]
  max(abs(colMeans(draws[, both$variable]) - both$mean) / both$sd)
}

compare <- function(name) {
  case <- shared$case(name)
  for (sampler in c("mlirt", settings$chosen(names(samplers)[-1], "PEERS"))) {
    result <- samplers[[sampler]]$run(case, settings$limit)
    if (NROW(result$draws) < fewest_draws) {
      late <- sprintf("did not finish: %d draws within the limit", NROW(result$draws))
      markdown$row(name, sampler, rep("", 7), if (is.null(result$draws)) result$note else late)
      next
    }
    ess <- measure$worst_ess(result$draws)
    rate <- ess / result$cpu
    if (sampler == "mlirt") own_rate <- rate
    shift <- largest_shift(result$draws, shared$reference_posterior(name))
    markdown$row(
      name, sampler, rate, own_rate / rate, nrow(result$draws), result$cpu, ess,
      markdown$code(names(ess)), if (isTRUE(result$simpler)) "" else shift,
      paste(c(result$note, if (ess < 100) "rough: ESS under 100"), collapse = "; ")
    )
  }
}

default_call <- function(name) {
  case <- shared$case(name)
  wall <- vapply(seq_len(settings$repeats), function(seed) measure$fit(case, seed = seed)$wall, 0)
  markdown$row(name, markdown$spread(wall))
}

run <- function() {
  markdown$heading("Effective draws per CPU second")
  if (!shared$available()) {
    return(invisible())
  }
  markdown$paragraph(
    "Each sampler runs one chain on one thread. The measure is the lowest bulk effective sample",
    "size (ESS) among the named parameters on the \"latent\" scale, per CPU second after warm-up:",
    "no sampler's compiling or warm-up counts. Each peer samples until it has used",
    settings$limit, "CPU seconds, warm-up included. Stan and JAGS fit mlirt's model and priors.",
    "The shift is the largest distance of a posterior mean from the reference, in posterior SDs."
  )
  markdown$header(
    "Data", "Sampler", "ESS per CPU s", "mlirt's ratio", "Draws", "CPU s", "Lowest ESS",
    "Parameter", "Shift", "Note"
  )
  names <- settings$chosen(c("paper", "booklets", "leadership"))
  for (name in names) compare(name)
  markdown$paragraph("The default call, from data frame to converged fit, warm-up included:")
  markdown$header("Data", "Wall s: median (range)")
  for (name in names) default_call(name)
}
