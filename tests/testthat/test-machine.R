test_that("the default number of threads is what the process has been given", {
  withr::local_options(mlirt.threads = NULL)
  expect_identical(withr::with_options(list(mc.cores = 1), check_threads(NULL)), check_threads(1))
  withr::with_envvar(c(`_R_CHECK_LIMIT_CORES_` = "TRUE"), expect_lte(check_threads(NULL), 2))
  # parallelly reads a scheduler's variables once in each process.
  skip_if_not_installed("callr")
  in_job <- callr::r(
    function() asNamespace("mlirt")$check_threads(NULL), env = c(SLURM_CPUS_PER_TASK = "1")
  )
  expect_equal(in_job, 1)
})

test_that("a fixed seed leaves the generator as it was, with a seed or without", {
  withr::local_preserve_seed()
  before <- RNGkind("L'Ecuyer-CMRG", "Box-Muller")
  withr::defer(do.call(RNGkind, as.list(before)))
  kinds <- RNGkind()
  seed <- .Random.seed
  drawn <- with_fixed_seed(1, rnorm(1))
  expect_identical(.Random.seed, seed)

  rm(".Random.seed", envir = globalenv())
  expect_identical(with_fixed_seed(1, rnorm(1)), drawn)
  expect_error(with_fixed_seed(1, stop("halfway")), "halfway")
  expect_false(exists(".Random.seed", globalenv()))
  expect_identical(RNGkind(), kinds)
})
