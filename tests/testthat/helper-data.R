binary <- paste0("b", 1:5)
graded <- paste0("g", 1:3)
columns <- c(binary, graded)

# Simulated pupils in 20 schools: five binary items coded 0/1 and three graded ones coded 1 to 4.
pupils <- local({
  study <- simmlirtdata(
    N = 300, K = 8, C = rep(c(2, 4), c(5, 3)), nll = rep(15, 20), S = c(1, 1, 0, 1), seed = 1
  )
  school <- rep(1:20, each = 15)
  responses <- stats::setNames(as.data.frame(study$Y), columns)
  cbind(responses, x = study$X[, 1], w = study$W[school, 1], school = school)
})

ignoring_warnings <- function(pattern, code) {
  withCallingHandlers(code, mlirt_warning = function(warning) {
    if (grepl(pattern, conditionMessage(warning))) invokeRestart("muffleWarning")
  })
}

ignoring_convergence <- function(code) ignoring_warnings("not converged", code)
ignoring_gap <- function(code) ignoring_warnings("look like DIF", code)

# A short run, for tests in which only the identity of the draws matters.
quick <- function(data = pupils, formula = math ~ x + (1 | school), test = items(columns), ...,
                  chains = 1, warmup = 20, draws = 10, seed = 1) {
  ignoring_convergence(mlirt(formula, data, list(math = test), ...,
    chains = chains, warmup = warmup, draws = draws, seed = seed
  ))
}

quietly <- function(...) suppressMessages(quick(...))

scored <- function(fit, data, ...) suppressMessages(predict(fit, data, draws = 4, ...))

draws_matrix <- function(fit) unclass(coda::as.mcmc(fit))[, , drop = FALSE]

expect_same_draws <- function(fit, expected = quick(), tolerance = NULL) {
  testthat::expect_equal(
    unname(draws_matrix(fit)), unname(draws_matrix(expected)),
    tolerance = if (is.null(tolerance)) 0 else tolerance
  )
}

expect_refused <- function(code, text) {
  testthat::expect_error(suppressMessages(code), text, class = "mlirt_error")
}

recoded <- function(change, which = columns, data = pupils) {
  data[which] <- lapply(data[which], change)
  data
}

# Evaluated on first use, and shared by the tests that only read it.
delayedAssign(
  "converged",
  mlirt(math ~ x + w + (1 + x | school), pupils, list(math = items(columns)), seed = 1)
)

soldiers <- function() {
  testthat::skip_if_not_installed("multilevel")
  home <- new.env()
  utils::data("lq2002", package = "multilevel", envir = home)
  home$lq2002
}

# Real data that may not be distributed with the package; see docs/validation.md.
shared_path <- function(...) {
  path <- file.path(Sys.getenv("MLIRT_SHARED", "absent"), ...)
  testthat::skip_if_not(file.exists(path), "the real data sets are not here")
  path
}

# Pupils with more kinds of covariate, and an observed outcome.
varied <- withr::with_seed(1, transform(
  pupils,
  f = gl(3, 1, 300, c("a", "b", "c")), g = sample(c("u", "v"), 300, TRUE),
  z = stats::rnorm(300, 5, 2),
  girl = rep(0:1, 150), y = x + rowSums(pupils[binary]) + stats::rnorm(300)
))

# The same data with a row per response, shuffled.
in_rows <- function(data, names, response = "score") {
  rows <- rep(seq_len(nrow(data)), length(names))
  long <- data[rows, setdiff(names(data), names), drop = FALSE]
  long$item <- rep(names, each = nrow(data))
  long[[response]] <- unlist(data[names], use.names = FALSE)
  long[withr::with_seed(1, sample(nrow(long))), ]
}
