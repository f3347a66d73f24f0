# Sweeps per effective draw, from easy cases to the hardest.
settings <- module("tools/benchmark/settings.R")
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")
shared <- module("tools/benchmark/data-shared.R")

cases <- c(
  paper = "the package paper's simulation", austria = "PISA 2009 maths, Austria",
  leadership = "lq2002 leadership", booklets = "PISA 2012 maths, Germany",
  hostility = "lq2002 hostility", task_significance = "lq2002 task significance",
  classes = "TIMSS 2011 maths, classes in schools",
  countries = "PISA 2009 reading, schools in countries",
  domains = "PISA 2012 maths, reading and science together"
)

# A default run stops as soon as its ESS looks high enough, which would flatter the estimate.
further_draws <- 500

mixing <- function(name) {
  default <- measure$fit(shared$case(name))
  draws <- posterior::as_draws_array(measure$extend(default$value, further_draws)$value)
  ess <- measure$worst_ess(draws)
  markdown$row(
    name, cases[[name]], posterior::ndraws(draws) / ess, markdown$code(names(ess)), default$wall,
    posterior::niterations(draws) - further_draws, measure$convergence(default$value)
  )
}

run <- function() {
  markdown$heading("Sweeps per effective draw")
  if (!shared$available()) {
    return(invisible())
  }
  markdown$paragraph(
    "The named parameter with the lowest bulk ESS, in the default call extended by",
    further_draws, "draws a chain. The last three columns are of the default call alone."
  )
  markdown$header(
    "Case", "Data", "Sweeps per effective draw", "Parameter", "Wall s", "Draws a chain", "Converged"
  )
  for (name in settings$chosen(names(cases))) mixing(name)
}
