# `settings` decide the draws and stay with the fit; `control` only decides how one call runs.

# Models with more moving parts take longer to find their posterior and to tune.
default_warmup <- function(spec) {
  is_plain <- length(spec$variables) == 1 && !length(spec$sides) &&
    !"guessing" %in% pluck(all_items(spec), "family", "")
  if (is_plain) 200 else 400
}

run_settings <- function(chains, warmup, seed) {
  list(
    chains = check_count(chains, "chains", highest = size_limits[["chains"]]),
    warmup = if (!is.null(warmup)) check_count(warmup, "warmup", lowest = 0),
    seed = check_count(seed %||% sample.int(.Machine$integer.max, 1), "seed", -1e15, 1e15),
    seed_given = !is.null(seed)
  )
}

with_method <- function(settings, method, estimator, priors) {
  estimator <- check_choice(estimator, "estimator", c("mean", "max"))
  if (check_choice(method, "method", c("mcmc", "sem")) == "mcmc") {
    if (estimator != "mean") abort("`estimator` applies only to `method = \"sem\"`.")
    return(settings)
  }
  if (!identical(priors, mlirt_priors())) {
    abort("`method = \"sem\"` is maximum likelihood, which has no `priors`.")
  }
  c(settings, list(method = "sem", estimator = estimator))
}

run_control <- function(draws, threads, checkpoint, progress) {
  list(
    draws = if (!is.null(draws)) check_count(draws, "draws"),
    threads = check_threads(threads),
    checkpoint = if (!is.null(checkpoint)) check_checkpoint_path(checkpoint),
    progress = check_flag(progress, "progress"),
    remote = has_workers()
  )
}

check_threads <- function(threads) {
  check_count(threads %||% getOption("mlirt.threads") %||% available_cores(), "threads", 1, 1024)
}

available_cores <- function() {
  cores <- max(1, parallel::detectCores(), na.rm = TRUE)
  # CRAN's checks allow two.
  limited <- !tolower(Sys.getenv("_R_CHECK_LIMIT_CORES_")) %in% c("", "false")
  min(cores, if (limited) 2 else 64)
}
