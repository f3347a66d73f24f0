# A background R process that fits `pupils` with these further arguments.
fit_in_background <- function(..., after = identity) {
  testthat::skip_if_not_installed("callr")
  testthat::skip_on_cran()
  testthat::skip_on_os("windows")
  environment(after) <- globalenv()
  callr::r_bg(function(data, columns, arguments, after) {
    model <- list(math ~ x + (1 | school), data, list(math = mlirt::items(columns)))
    after(
      tryCatch(do.call(mlirt::mlirt, c(model, arguments)), interrupt = function(e) "interrupted")
    )
  }, list(pupils, columns, list(chains = 1, warmup = 20, seed = 1, ...), after))
}

wait_until <- function(condition, process) {
  while (!condition() && process$is_alive()) Sys.sleep(0.01)
}
