# Saves a fit, what it reads as, and a checkpoint of each model of the format tests, for the tests
# of later releases. Run it from the project's root, with the release that is to be kept installed.
# Files that are there are never replaced.
library(mlirt)
source("tests/testthat/helper-formats.R")

for (model in names(format_models())) {
  stem <- paste0("tests/testthat/formats/version-", mlirt:::format_version, "-", model)
  if (file.exists(paste0(stem, ".rds"))) next
  fit <- format_fit(model, draws = 10, checkpoint = paste0(stem, ".checkpoint"))
  saved <- list(
    fit = fit, readings = format_readings(fit), predictions = format_predictions(fit, model)
  )
  saveRDS(saved, paste0(stem, ".rds"), compress = "xz")
}
