countries <- cbind(pupils, country = rep(c("North/East", "south", "South", "west"), each = 75))

by_country <- function(..., data = countries, draws = 20) {
  # Two names differ only in case, which the names of their checkpoints must survive.
  ignoring_warnings("not converged|look alike", mlirt_by(
    math ~ x, data, list(math = items(binary)), ..., by = "country", chains = 2, warmup = 20,
    draws = draws
  ))
}

all_working <- function(fits) lapply(fits, `[[`, "working")

local_plan <- function(..., frame = parent.frame()) {
  testthat::skip_on_cran()
  testthat::skip_if_not_installed("future")
  before <- future::plan(...)
  withr::defer(future::plan(before), frame)
}

test_that("each fit is that of its own rows, and one failure spares the others", {
  broken <- transform(countries, x = ifelse(country == "south", 1, x))
  expect_warning(
    fits <- by_country(data = broken, seed = 1), "1 fit of 4 failed.*`south`.*constant"
  )
  expect_s3_class(fits$south, "mlirt_error")
  alone <- quick(countries[226:300, ], math ~ x, items(binary), chains = 2, draws = 20)
  expect_same_draws(fits$west, alone)
  expect_output(print(fits), "south +Failed")
  expect_setequal(suppressMessages(tidy(fits))$fit, c("North/East", "South", "west"))
  expect_refused(mlirt_by(math ~ x, countries, list()), "`by` or `replicates`")
  expect_refused(by_country(colour = 1), "Unknown argument")
})

test_that("each replicate weight gets a fit", {
  data <- cbind(pupils, r1 = rep(0:2, 100), r2 = rep(2:0, 100))
  fits <- ignoring_convergence(mlirt_by(math ~ x, data, list(math = items(binary)),
    replicates = c("r1", "r2"), chains = 1, warmup = 20, draws = 10, seed = 1
  ))
  expect_same_draws(fits$r2, quietly(data, math ~ x, items(binary), weights = "r2"))
})

test_that("a repeated call resumes, with the seed that it had", {
  folder <- withr::local_tempfile()
  seed <- by_country(checkpoint = folder, draws = 10)$west$settings$seed
  expect_length(list.files(folder), 4)
  expect_identical(
    all_working(by_country(checkpoint = folder)), all_working(by_country(seed = seed))
  )
  expect_warning(by_country(checkpoint = folder, draws = 10), "more than were asked for")
})

test_that("chains and fits have the same draws on workers", {
  here <- list(by_country(seed = 1), quick(chains = 3, draws = 150))
  local_plan(future::multisession, workers = 2)
  expect_identical(all_working(by_country(seed = 1)), all_working(here[[1]]))
  there <- ignoring_convergence(extend(quick(chains = 3, draws = 100), 50))
  expect_identical(there[c("working", "snapshots")], here[[2]][c("working", "snapshots")])
})

test_that("so they have through future.batchtools", {
  skip_if_not_installed("future.batchtools")
  two <- countries[151:300, ]
  here <- by_country(data = two, seed = 1)
  withr::local_dir(withr::local_tempdir())
  local_plan(future.batchtools::batchtools_local)
  expect_identical(all_working(by_country(data = two, seed = 1)), all_working(here))
})

test_that("a worker that is killed loses no fit", {
  skip_on_os("windows")
  skip_if_not_installed("future")
  skip_if_not_installed("callr")
  expected <- all_working(by_country(seed = 1, draws = 3000))
  cluster <- parallel::makePSOCKcluster(2)
  withr::defer(parallel::stopCluster(cluster[2]))
  pids <- unlist(parallel::clusterCall(cluster, Sys.getpid))
  local_plan(future::cluster, workers = cluster)
  folder <- withr::local_tempfile()
  killer <- callr::r_bg(function(folder, pid) {
    file.create(paste0(folder, ".ready"))
    while (!length(list.files(folder, "^North"))) Sys.sleep(0.002)
    tools::pskill(pid, tools::SIGKILL)
  }, list(folder, pids[1]))
  wait_until(function() file.exists(paste0(folder, ".ready")), killer)
  # Newer versions of future report the loss themselves.
  fits <- withCallingHandlers(
    by_country(seed = 1, draws = 3000, checkpoint = folder),
    warning = function(x) if (grepl("FUTURE INTERRUPTED", x$message)) invokeRestart("muffleWarning")
  )
  expect_identical(formals(future::plan())$workers, cluster)
  killer$wait()
  expect_true(killer$get_result())
  expect_identical(all_working(fits), expected)
})
