# Saves a fit, what it reads as, and a checkpoint in the current format, for the tests of later
# releases. Run it from the project's root, once for each new format version.
library(mlirt)
source("tests/testthat/helper-formats.R")

stem <- paste0("tests/testthat/formats/version-", mlirt:::format_version)
if (file.exists(paste0(stem, ".rds"))) stop("The files of a format version are never replaced.")
fit <- format_fit(draws = 10, checkpoint = paste0(stem, ".checkpoint"))
saveRDS(list(fit = fit, readings = format_readings(fit)), paste0(stem, ".rds"), compress = "xz")
