# Saves a fit, what it reads as, and a checkpoint in the current format, for the tests of later
# releases. Run it from the project's root, once for each new format version.
library(mlirt)
setwd("tests/testthat")
source("helper-formats.R")

stem <- file.path("formats", paste0("version-", mlirt:::format_version))
if (file.exists(paste0(stem, ".rds"))) stop("The files of a format version are never replaced.")
fit <- format_fit(draws = 10, checkpoint = paste0(stem, ".checkpoint"))
saveRDS(list(fit = fit, readings = format_readings(fit)), paste0(stem, ".rds"), compress = "xz")
