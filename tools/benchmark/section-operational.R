# Time and memory for one country's operational model, from its data to ten plausible values.
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")
simulated <- module("tools/benchmark/data-simulated.R")

run <- function() {
  markdown$heading("A simulated operational model")
  case <- simulated$operational()
  markdown$paragraph(
    "6,000 pupils in 250 schools, three domains of 100 items in booklets, partial credit for one",
    "item in five, 300 covariates and weights at both levels; the default call on two threads."
  )
  fit <- measure$fit(case, threads = 2)
  values <- system.time(mlirt::plausible_values(fit$value, 10, threads = 2))[["elapsed"]]
  markdown$header("Fit, s", "Plausible values, s", "Peak GB", "Draws a chain", "Converged")
  markdown$row(
    fit$wall, values, measure$peak_gigabytes(),
    posterior::niterations(posterior::as_draws_array(fit$value)), measure$convergence(fit$value)
  )
}
