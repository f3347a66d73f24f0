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
  refused(bytes, "another `start`", start = c(`a[b1]` = 3))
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

test_that("a file is on the disk before it takes the place of the last, which is kept", {
  path <- withr::local_tempfile()
  writeLines("old", path)
  seen <- new.env()
  suppressMessages(trace("engine_sync", where = asNamespace("mlirt"), print = FALSE, bquote(
    assign(path, readLines(.(path)), .(seen))
  )))
  withr::defer(suppressMessages(untrace("engine_sync", where = asNamespace("mlirt"))))
  write_atomically("new", charToRaw("\n"), path)
  expect_identical(seen[[paste0(path, ".partial")]], "old")
  expect_identical(seen[[dirname(path)]], "new")
  expect_identical(readLines(previous_path(path)), "old")
  expect_error(engine_sync(file.path(path, "absent")), "os error")
})

test_that("a damaged checkpoint is set aside for the copy before it", {
  path <- file.path(withr::local_tempdir(), "run")
  quick(checkpoint = path)
  expect_identical(list.files(dirname(path)), "run")
  file.rename(path, previous_path(path))
  writeBin(raw(100), path)
  expect_refused(quick(checkpoint = path, seed = 2), "`seed = 1`")
  expect_warning(fit <- quietly(checkpoint = path, draws = 30), "was damaged.*run.damaged")
  expect_same_draws(fit, quick(draws = 30))
  expect_identical(readBin(paste0(path, ".damaged"), "raw", 200), raw(100))

  # The copy alone is no checkpoint.
  file.rename(path, previous_path(path))
  expect_no_message(quick(checkpoint = path, seed = 2))
})

test_that("rounding errors leave a checkpoint usable, and a change to one value does not", {
  path <- withr::local_tempfile()
  quick(checkpoint = path)
  blurred <- transform(pupils, x = x * (1 + 4e-16 * c(-1, 1, 0)))
  expect_false(identical(blurred$x, pupils$x))
  expect_message(quick(blurred, checkpoint = path), "Resuming")
  expect_refused(quick(transform(pupils, x = x + c(1e-5, x[-1] * 0)), checkpoint = path), "other")
  swapped <- transform(pupils, x = x[c(2, 1, 3:300)])
  expect_refused(quick(swapped, checkpoint = path), "other data")
})

test_that("a checkpoint resumes in a locale that sorts its labels otherwise", {
  labels <- c("academic", "General", "other", "Vocational")
  in_english <- function(code) {
    withr::local_collate("C")
    for (name in c("C.UTF-8", "en_US.UTF-8")) suppressWarnings(Sys.setlocale("LC_COLLATE", name))
    if (capabilities("ICU")) icuSetCollate(locale = "en")
    skip_if(is.unsorted(labels), "No locale here sorts as English does")
    code
  }
  data <- transform(pupils, track = rep(labels, 75), kind = rep(labels, each = 75))
  formula <- math ~ track + relevel(factor(kind), "other") + (1 | school)
  fitted <- function(...) {
    quietly(data, formula, items(binary, effects = ~ (item == "b1"):track), ...)
  }
  path <- withr::local_tempfile()
  whole <- in_english({
    fitted(checkpoint = path)
    fitted(draws = 20)
  })
  resumed <- withr::with_collate("C", fitted(checkpoint = path, draws = 20))
  expect_same_draws(resumed, whole)
  expect_identical(fixef(resumed), fixef(whole))
  expect_match(resumed$spec$notes, "sorts text in another order", all = FALSE)
  expect_identical(predict(resumed, data[1:4, ], draws = 2), predict(whole, data[1:4, ], draws = 2))

  data$track <- factor(data$track, rev(labels))
  expect_refused(fitted(checkpoint = path, draws = 20), "other data")
})
