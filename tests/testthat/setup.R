# Two processes run the tests, so each takes one core unless a test asks for more.
withr::local_options(mlirt.threads = 1, .local_envir = testthat::teardown_env())
