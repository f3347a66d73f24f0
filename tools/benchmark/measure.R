# Times calls, and measures the mixing of their draws.

timed <- function(expression) {
  seconds <- system.time(value <- expression)
  list(value = value, wall = seconds[["elapsed"]], cpu = sum(seconds[c("user.self", "sys.self")]))
}

# Runs of a set length need not converge; the tables report convergence where it matters.
quietly <- function(expression) suppressMessages(suppressWarnings(expression, "mlirt_warning"))

# A case has `data`, a `formula`, and in `latent` the arguments of items() for each trait. It may
# have further `options` of mlirt().
fit <- function(case, ..., seed = 1) {
  call <- function(...) {
    mlirt::mlirt(case$formula,
      data = case$data, latent = lapply(case$latent, do.call, what = mlirt::items), ...,
      seed = seed, progress = FALSE
    )
  }
  timed(quietly(do.call(call, c(list(...), case$options))))
}

extend <- function(fit, draws, ...) {
  timed(quietly(mlirt::extend(fit, draws, ..., progress = FALSE)))
}

# Subtracting a very short call leaves the sweeps without the input checks and the set-up.
# That call is made twice, because the first may also load code.
sweeps <- function(case, draws, ...) {
  short <- vapply(1:2, function(turn) fit(case, warmup = 20, draws = 20, ...)$wall, 0)
  long <- fit(case, warmup = 20, draws = 20 + draws, ...)
  c(long, list(sampling = long$wall - min(short)))
}

# The statistic of every parameter that is not a constant. posterior warns when it caps a very high
# ESS, which cannot be the lowest.
by_parameter <- function(draws, statistic) {
  values <- suppressWarnings(apply(unclass(posterior::as_draws_array(draws)), 3, statistic))
  values[!is.na(values)]
}

worst_ess <- function(draws) {
  ess <- by_parameter(draws, posterior::ess_bulk)
  ess[which.min(ess)]
}

convergence <- function(fit) {
  rhat <- max(by_parameter(fit, posterior::rhat))
  ess <- min(worst_ess(fit), by_parameter(fit, posterior::ess_tail))
  sprintf("%s (R-hat %.3f, ESS %.0f)", if (rhat <= 1.01 && ess >= 400) "yes" else "no", rhat, ess)
}

# A value from one of Linux's "name: value" files, and NA on other systems.
system_field <- function(file, name) {
  lines <- if (file.exists(file)) readLines(file) else character()
  sub("^[^:]*:\\s*", "", lines[startsWith(lines, name)][1])
}

peak_gigabytes <- function() {
  as.numeric(sub(" kB", "", system_field("/proc/self/status", "VmHWM"))) * 1024 / 1e9
}
