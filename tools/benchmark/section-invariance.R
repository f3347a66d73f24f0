# Random item parameters across the twelve countries of PISA 2009, with schools.
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")
shared <- module("tools/benchmark/data-shared.R")

run <- function() {
  markdown$heading("Items that vary across countries")
  if (!shared$available()) {
    return(invisible())
  }
  case <- shared$case("countries")
  case$formula <- read ~ country + (0 + country || school)
  case$latent$read[c("effects", "discrimination")] <- list(~ (1 | item:country))
  case$options <- list(variance_by = "country")
  result <- measure$fit(case, threads = 1)
  markdown$paragraph(
    "The default call on one thread:", markdown$code(deparse(case$formula)), "with a variance for",
    "each country, and", markdown$code("(1 | item:country)"), "on the difficulties and the slopes."
  )
  markdown$header("Pupils", "CPU s", "Draws a chain", "Converged")
  markdown$row(
    nrow(case$data), result$cpu, posterior::niterations(posterior::as_draws_array(result$value)),
    measure$convergence(result$value)
  )
}
