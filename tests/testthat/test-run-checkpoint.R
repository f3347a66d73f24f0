test_that("after kill -9 at any moment the same call gives the uninterrupted draws", {
  path <- withr::local_tempfile()
  for (delay in c(0, 0.6, 0.73)) {
    process <- fit_in_background(draws = 30000, checkpoint = path)
    before <- file.mtime(path)
    wait_until(function() !identical(file.mtime(path), before), process)
    Sys.sleep(delay)
    process$kill()
  }
  expect_message(fit <- quick(draws = 30000, checkpoint = path), "Resuming")
  whole <- quick(draws = 30000)
  expect_same_draws(fit, whole)
  expect_identical(scores(fit), scores(whole))
})

test_that("a finished checkpoint is returned or carried further, with or without a seed", {
  path <- withr::local_tempfile()
  first <- quick(checkpoint = path, seed = NULL)
  expect_same_draws(quietly(checkpoint = path, seed = NULL), first)
  longer <- quietly(checkpoint = path, seed = NULL, draws = 30)
  expect_same_draws(longer, ignoring_convergence(extend(first, 20)))
})

test_that("a checkpoint of something else, or a damaged one, is refused and left untouched", {
  path <- withr::local_tempfile()
  quick(checkpoint = path)
  bytes <- readBin(path, "raw", file.size(path))
  refused <- function(content, text, ...) {
    writeBin(content, path)
    expect_refused(quick(checkpoint = path, ...), text)
    expect_identical(readBin(path, "raw", 1e7), content)
  }
  refused(bytes, "other data", data = transform(pupils, b1 = replace(b1, 1, 1 - b1[1])))
  refused(bytes, "other data", formula = math ~ w + (1 | school))
  refused(bytes, "priors", priors = mlirt_priors(lkj = 2))
  refused(bytes, "`seed = 1`", seed = 2)
  refused(bytes, "more than were asked", draws = 5)
  refused(head(bytes, -10), "damaged")
  refused(replace(bytes, 5000, xor(bytes[5000], as.raw(1))), "damaged")
  refused(charToRaw("my thesis"), "not a checkpoint")
  refused(replace(bytes, 18, charToRaw("9")), "newer version")
})

test_that("a bad path is refused before sampling", {
  expect_refused(quick(checkpoint = file.path(tempfile(), "run")), "`checkpoint`.*folder")
  expect_refused(quick(checkpoint = tempdir()), "is a folder")
})

test_that("a full disk costs no draws, and spares the last checkpoint", {
  path <- withr::local_tempfile()
  quick(checkpoint = path)
  before <- tools::md5sum(path)
  local_short_writes <- function(frame = parent.frame()) {
    where <- asNamespace("mlirt")
    suppressMessages(trace("write_atomically", quote({
      assign("writeBin", function(bytes, file) base::writeBin(utils::head(bytes, 100), file))
    }), where = where, print = FALSE))
    withr::defer(suppressMessages(untrace("write_atomically", where = where)), frame)
  }
  local_short_writes()
  said <- capture_warnings(fit <- quietly(checkpoint = path, draws = 30))
  expect_match(said, "could not be written.*part of the file")
  expect_length(said, 1)
  expect_same_draws(fit, quick(draws = 30))
  expect_identical(tools::md5sum(path), before)
  expect_false(file.exists(paste0(path, ".partial")))
})
