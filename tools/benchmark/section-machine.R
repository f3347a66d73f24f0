# Names the hardware and the versions behind the figures.
markdown <- module("tools/benchmark/markdown.R")
measure <- module("tools/benchmark/measure.R")

run <- function() {
  packages <- c("mlirt", "MCMCpack", "rstan", "rjags", "lme4")
  packages <- Filter(function(name) nzchar(system.file(package = name)), packages)
  versions <- vapply(packages, function(name) format(utils::packageVersion(name)), "")
  processor <- measure$system_field("/proc/cpuinfo", "model name")
  markdown$paragraph(sprintf(
    "%s, %d cores; R %s, %s.", if (is.na(processor)) R.version$platform else processor,
    parallel::detectCores(), getRversion(), paste(packages, versions, collapse = ", ")
  ))
}
