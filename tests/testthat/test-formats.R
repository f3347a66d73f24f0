for (path in list.files(test_path("formats"), "[.]rds$", full.names = TRUE)) {
  stem <- sub("[.]rds$", "", path)
  parts <- strsplit(basename(stem), "-", fixed = TRUE)[[1]]
  model <- if (length(parts) > 2) parts[3] else "parts"

  test_that(paste("the fit", basename(stem), "reads as it did, and can be continued"), {
    saved <- readRDS(path)
    readings <- format_readings(saved$fit)
    if (is.null(names(saved$readings))) {
      readings <- unname(replace(readings, 1, list(colMeans(as.mcmc(saved$fit)))))
    }
    # Later releases add columns to the item table.
    readings[[4]] <- readings[[4]][names(saved$readings[[4]])]
    expect_equal(readings, saved$readings)
    if (parts[2] == "1") {
      expect_refused(predict(saved$fit, data.frame(q1 = 1)), "Fit the model again")
    }
    if (length(saved$predictions)) {
      expect_equal(quietly(predict(saved$fit, format_data()[4:12, ], draws = 4)), saved$predictions)
    }
    longer <- ignoring_convergence(extend(saved$fit, 5))
    expect_equal(draws_matrix(raw_run(longer))[1:10, ], draws_matrix(raw_run(saved$fit))[1:10, ])
    expect_true(all(is.finite(draws_matrix(longer))))
  })

  test_that(paste("the checkpoint", basename(stem), "resumes"), {
    # Its fingerprint is of standardised columns, whose last digits depend on the platform.
    skip_if_not(R.version$arch == "x86_64" && Sys.info()[["sysname"]] == "Linux")
    copy <- withr::local_tempfile()
    file.copy(paste0(stem, ".checkpoint"), copy)
    said <- capture_messages(fit <- format_fit(model, draws = 12, checkpoint = copy))
    expect_match(said, "after 30 sweeps", all = FALSE)
    saved <- readRDS(path)$fit
    expect_equal(draws_matrix(raw_run(fit))[1:10, ], draws_matrix(raw_run(saved))[1:10, ])
  })
}
