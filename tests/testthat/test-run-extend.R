test_that("extending gives the draws of one longer run", {
  whole <- quick(chains = 2, draws = 25)
  longer <- ignoring_convergence(extend(extend(quick(chains = 2), 8), 7, threads = 1))
  expect_same_draws(longer, whole)
  expect_identical(scores(longer), scores(whole))
  expect_identical(ranef(longer), ranef(whole))
  expect_true(glance(extend(quick(chains = 4, warmup = 200)))$converged)
  expect_refused(extend(whole, -1), "`draws`")
  expect_refused(extend(list(), 1), "`fit`")
})

test_that("a saved fit is extended exactly in a new R process", {
  skip_if_not_installed("callr")
  path <- withr::local_tempfile()
  saveRDS(quick(), path)
  longer <- callr::r(function(path) mlirt::extend(readRDS(path), 15), list(path))
  expect_same_draws(longer, quick(draws = 25))
})

test_that("Ctrl-C leaves R healthy, and keeps the draws so far", {
  path <- withr::local_tempfile()
  process <- fit_in_background(draws = 2e6, checkpoint = path, after = function(outcome) {
    list(outcome, mlirt::extend(mlirt::interrupted_fit(), 5))
  })
  wait_until(function() file.exists(path) && file.size(path) > 1e5, process)
  process$interrupt()
  process$wait()
  result <- process$get_result()
  expect_identical(result[[1]], "interrupted")
  expect_same_draws(result[[2]], quick(draws = nrow(draws_matrix(result[[2]]))))
})

test_that("fitting works in forked children and on a socket cluster", {
  skip_on_cran()
  skip_on_os("windows")
  expected <- quick(chains = 2, threads = 2)
  for (fit in parallel::mclapply(1:2, function(k) quick(chains = 2, threads = 2), mc.cores = 2)) {
    expect_same_draws(fit, expected)
  }
  cluster <- parallel::makePSOCKcluster(1)
  on.exit(parallel::stopCluster(cluster))
  remote <- parallel::clusterCall(
    cluster, mlirt, formula(expected), pupils, list(math = items(columns)),
    chains = 2, warmup = 20, draws = 10, seed = 1
  )
  expect_same_draws(remote[[1]], expected)
})
