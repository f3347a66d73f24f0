opening_draws <- function(fit) working_draws(as_fit(fit), "items")[1:10, ]

for (path in list.files(test_path("formats"), "[.]rds$", full.names = TRUE)) {
  stem <- sub("[.]rds$", "", path)
  parts <- strsplit(basename(stem), "-", fixed = TRUE)[[1]]
  model <- if (length(parts) > 2) parts[3] else "parts"

  test_that(paste("the fit", basename(stem), "reads as it did, and can be continued"), {
    saved <- readRDS(path)
    readings <- format_readings(saved$fit)
    if (is.null(names(saved$readings))) {
      readings <- unname(replace(readings, 1, list(colMeans(draws_matrix(saved$fit)))))
    }
    # Later releases add columns to the item table, and intervals to the variances.
    attributes(readings[[5]]) <- attributes(readings[[5]])[names(attributes(saved$readings[[5]]))]
    readings[[4]] <- readings[[4]][names(saved$readings[[4]])]
    expect_equal(readings, saved$readings)
    if (parts[2] == "1") {
      expect_refused(predict(saved$fit, data.frame(q1 = 1)), "Fit the model again")
    }
    if (length(saved$predictions)) {
      expect_equal(format_predictions(saved$fit, model), saved$predictions)
    }
    longer <- suppressWarnings(extend(saved$fit, 5))
    expect_equal(opening_draws(longer), opening_draws(saved$fit))
    expect_true(all(is.finite(tidy(longer)$estimate)))
  })

  test_that(paste("the checkpoint", basename(stem), "resumes"), {
    # Its fingerprint is a hash of standardised columns, whose last digits depend on the platform.
    # Those of poly() depend on the BLAS too.
    skip_if_not(R.version$arch == "x86_64" && Sys.info()[["sysname"]] == "Linux")
    skip_if(model == "anchors" && grepl("openblas|flexi|mkl", extSoftVersion()[["BLAS"]]))
    copy <- withr::local_tempfile()
    file.copy(paste0(stem, ".checkpoint"), copy)
    run <- evaluate_promise(format_fit(model, draws = 12, checkpoint = copy))
    expect_match(run$messages, "after 30 sweeps", all = FALSE)
    # A run keeps the priors and the rules that it began with, also in the file that it writes.
    is_earlier <- as.numeric(parts[2]) < format_version
    expect_identical(any(grepl("earlier release", run$warnings)), is_earlier)
    again <- evaluate_promise(format_fit(model, draws = 13, checkpoint = copy))
    expect_match(again$messages, "after 32 sweeps", all = FALSE)
    expect_equal(opening_draws(run$result), opening_draws(readRDS(path)$fit))
  })
}

test_that("a checkpoint with the sums of its numbers resumes on any platform", {
  copy <- withr::local_tempfile()
  file.copy(test_path("formats", "portable-anchors.checkpoint"), copy)
  run <- evaluate_promise(format_fit("anchors", draws = 12, checkpoint = copy))
  expect_match(run$messages, "after 30 sweeps", all = FALSE)
})
