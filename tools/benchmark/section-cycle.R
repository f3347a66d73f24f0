# Time and memory at the size of a PISA cycle.
settings <- module("tools/benchmark/settings.R")
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")
shared <- module("tools/benchmark/data-shared.R")
simulated <- module("tools/benchmark/data-simulated.R")

default_call <- function(case, ...) {
  result <- measure$fit(case, ...)
  peak <- measure$peak_gigabytes()
  markdown$paragraph(
    "The default call. Peak memory is the whole R process's, with the data frame in it."
  )
  markdown$header(
    "Pupils", "Schools", "Wall s", "Peak GB", "Data frame GB", "Draws a chain", "Converged"
  )
  markdown$row(
    nrow(case$data), max(case$data$school), result$wall, peak,
    as.numeric(utils::object.size(case$data)) / 1e9,
    posterior::niterations(posterior::as_draws_array(result$value)),
    measure$convergence(result$value)
  )
}

nanoseconds <- function(case, draws) {
  seconds <- measure$sweeps(case, draws, chains = 1, threads = 1)$sampling
  1e9 * seconds / (draws * nrow(case$data) * simulated$items_per_pupil)
}

growth <- function(case) {
  tenth <- simulated$assessment(nrow(case$data) %/% 10)
  small <- nanoseconds(tenth, draws = 1000)
  large <- nanoseconds(case, draws = 200)
  markdown$paragraph("The cost of a sweep, for one chain on one thread:")
  markdown$header("Pupils", "ns per response and sweep", "Growth")
  markdown$row(nrow(tenth$data), small, "")
  markdown$row(nrow(case$data), large, large / small)
}

saved_size <- function() {
  fit <- measure$fit(shared$case("booklets"))$value
  file <- withr::local_tempfile(fileext = ".rds")
  saveRDS(fit, file)
  markdown$header("Default fit", "saveRDS MB", "Uncompressed MB")
  markdown$row("booklets", file.size(file) / 1e6, length(serialize(fit, NULL)) / 1e6)
}

run <- function() {
  markdown$heading("A simulated PISA cycle")
  case <- simulated$assessment(round(500000 * settings$size))
  markdown$paragraph(
    length(case$latent$math$columns), "binary items,", simulated$items_per_pupil, "a pupil:",
    paste0(markdown$code(deparse(case$formula)), ".")
  )
  # First, while the process's peak memory is still this call's.
  default_call(case)
  growth(case)
  markdown$heading("The size of a saved fit")
  if (shared$available()) saved_size()
}
