countries <- cbind(pupils, country = factor(
  rep(c("North/East", "south", "South", "west"), each = 75),
  c("North/East", "South", "south", "west")
))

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

test_that("values that differ by rounding are one group, and no two fits have one name", {
  doses <- transform(countries, country = rep(c(0.3, 0.1 + 0.2, 0.5), 100))
  expect_identical(vapply(by_country(data = doses), nobs, 1L), c(`0.3` = 200L, `0.5` = 100L))
  table <- as_table(data.frame(by = c("a", "a.b"), b.c = 1, c = 1))
  expect_length(unique(names(list_tasks(table, "by", c("b.c", "c"), NULL))), 4)
})

# The bytes of all that each fit is given, and the `fits`.
sent_by <- function(...) {
  sent <- list()
  record <- function(arguments) sent[[length(sent) + 1]] <<- serialize(arguments, NULL)
  home <- asNamespace("mlirt")
  suppressMessages(trace("run_task", bquote(.(record)(arguments)), print = FALSE, where = home))
  withr::defer(suppressMessages(untrace("run_task", where = home)))
  fits <- suppressMessages(ignoring_convergence(
    mlirt_by(..., by = "half", chains = 1, warmup = 20, draws = 10, seed = 1)
  ))
  list(fits = fits, has = function(text) lengths(lapply(sent, grepRaw, pattern = text)) > 0)
}

test_that("a fit gets only its own rows of the model's columns, and is what it would be alone", {
  data <- transform(varied,
    half = rep(1:2, each = 150), name = paste0("Name-", 1:300),
    school = factor(paste0("S-", school)), error = rep(1:3, 100) / 10
  )
  rownames(data) <- paste0("Row-", 1:300)
  data[160, c(columns, "y")] <- NA
  latent <- list(
    math = items(b1:b5, testlets = list(pair = c("b1", "b2"))), grade = true_score("y", "error")
  )
  formula <- cbind(math, grade) ~ as.integer(f) + (1 | school)
  sent <- sent_by(formula, data, latent, variance_by = "g")
  expect_identical(
    c(sent$has("Name-"), sent$has("Row-"), sent$has("S-20")), c(rep(FALSE, 5), TRUE)
  )
  alone <- suppressMessages(moderate(formula, data[151:300, ], latent,
    variance_by = "g", chains = 1, warmup = 20, draws = 10
  ))
  expect_same_draws(sent$fits[[2]], alone)
  expect_identical(scores(sent$fits[[2]]), scores(alone))
  expect_identical(ranef(sent$fits[[2]]), ranef(alone))
})

test_that("so it does with long data, whose items are chosen here", {
  wide <- transform(pupils, half = rep(1:2, each = 150), id = factor(paste0("Id-", 1:300)))
  long <- subset(in_rows(wide, columns), !(half == 2 & item == "b5"))
  sent <- sent_by(math ~ x, long, list(math = items(starts_with("b"))),
    long = list(person = "id", item = "item", response = "score")
  )
  expect_identical(sent$has("Id-300"), c(FALSE, TRUE))
  expect_identical(glance(sent$fits)$items, c(5L, 4L))
  sent <- sent_by(math ~ x, long, list(math = items()),
    long = list(person = "id", item = "item", response = "score")
  )
  expect_identical(glance(sent$fits)$items, c(8L, 7L))
})

test_that("Ctrl-C keeps the fits that have ended", {
  skip_on_os("windows")
  withr::defer(interrupted$run <- NULL)
  stop_at_third <- function(x) {
    if (identical(x, countries$x[countries$country == "south"])) {
      tools::pskill(Sys.getpid(), tools::SIGINT)
      Sys.sleep(5)
    }
    x
  }
  fit_all <- function(formula) {
    suppressWarnings(suppressMessages(mlirt_by(formula, countries, list(math = items(binary)),
      by = "country", chains = 2, warmup = 20, draws = 20, seed = 1
    )))
  }
  expect_null(tryCatch(fit_all(math ~ stop_at_third(x)), interrupt = function(condition) NULL))
  fits <- interrupted_fit()
  expect_identical(all_working(fits[1:2]), all_working(fit_all(math ~ x)[1:2]))
  expect_s3_class(fits$south, "mlirt_error")
  expect_identical(interrupted_fit(), fits)
})

test_that("the fit that was running at Ctrl-C can be continued", {
  withr::defer(interrupted$run <- NULL)
  interrupted$run <- quick()
  expect_message(keep_tasks(c("a", "b"), list(a = list(value = quick()))), "1 fit of 2")
  stopped <- interrupted_fit()$b
  expect_match(conditionMessage(stopped), "extend.*`run`")
  expect_same_draws(ignoring_convergence(extend(stopped$run, 5)), quick(draws = 15))
})

test_that("the workers of a multisession plan are started anew", {
  local_plan(future::multisession, workers = I(1))
  worker <- function() future::value(future::future(Sys.getpid()))
  before <- worker()
  expect_false(leave_lost_workers())
  expect_false(worker() %in% c(before, Sys.getpid()))
})
