# Time and memory for a cycle with three correlated domains, conditioned on 100 covariates.
settings <- module("tools/benchmark/settings.R")
markdown <- module("tools/benchmark/markdown.R")
simulated <- module("tools/benchmark/data-simulated.R")
cycle <- module("tools/benchmark/section-cycle.R")

run <- function() {
  markdown$heading("A simulated cycle with three domains")
  markdown$paragraph(
    "180 binary items,", simulated$items_per_pupil, "a pupil, on two threads:",
    paste0(markdown$code("cbind(math, read, science) ~ x001 + ... + x100 + (1 | school)"), ".")
  )
  cycle$default_call(simulated$domains(round(500000 * settings$size)), threads = 2)
}
