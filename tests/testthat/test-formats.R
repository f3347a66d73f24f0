for (version in seq_len(format_version)) {
  stem <- test_path("formats", paste0("version-", version))

  test_that(paste("a fit of format", version, "reads as it did, and can be continued"), {
    saved <- readRDS(paste0(stem, ".rds"))
    expect_equal(format_readings(saved$fit), saved$readings)
    if (version == 1) expect_refused(predict(saved$fit, data.frame(q1 = 1)), "Fit the model again")
    longer <- ignoring_convergence(extend(saved$fit, 5))
    expect_equal(draws_matrix(longer)[1:10, ], draws_matrix(saved$fit)[1:10, ])
    expect_true(all(is.finite(draws_matrix(longer))))
  })

  test_that(paste("a checkpoint of format", version, "resumes"), {
    # Its fingerprint is of standardised columns, whose last digits depend on the platform.
    skip_if_not(R.version$arch == "x86_64" && Sys.info()[["sysname"]] == "Linux")
    path <- withr::local_tempfile()
    file.copy(paste0(stem, ".checkpoint"), path)
    expect_message(fit <- format_fit(draws = 12, checkpoint = path), "after 30 sweeps")
    saved <- readRDS(paste0(stem, ".rds"))$fit
    expect_equal(draws_matrix(fit)[1:10, ], draws_matrix(saved)[1:10, ])
  })
}
