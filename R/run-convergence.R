# When to check convergence, how, and what to say if it fails.

convergence_rule <- c(rhat = 1.01, ess = 400)
most_draws <- 10000

# Checks fall at fixed numbers of draws, so that neither timing nor a restart moves the end.
# A check of stochastic EM costs more, so those are further apart.
next_check <- function(draws, settings) {
  growth <- if (identical(settings$method, "sem")) 1.7 else 1.25
  checks <- ceiling(max(100, 1600 / settings$chains) * growth^(0:25))
  max(draws, min(checks[checks >= draws], most_draws))
}

may_continue <- function(fit, draws) {
  needed <- run_memory(fit$spec, fit$settings$chains, next_check(draws + 1, fit$settings))
  draws < most_draws && needed <= 1e9 * getOption("mlirt.memory_limit", 16)
}

# Returns the function that run_chains() asks whether to stop. Its verdict says whether the run is
# `complete`, guesses its `shortfall`, and can `finish` the fit.
posterior_judge <- function(control) {
  function(run, last) {
    fit <- collect_draws(run)
    fit$snapshots <- lapply(run_orientations(run), function(x) list(orientation = x))
    verdict <- diagnose(parameter_draws(fit), !last, control$threads)
    c(verdict, finish = function(fit) {
      if (is_weighted(fit$spec)) fit <- with_sandwich(fit, control$threads)
      replace(fit, "diagnostics", list(verdict$table))
    })
  }
}

# The parameters in falling order of their autocorrelation at lag two. It only decides which are
# checked first.
slowest_first <- function(draws) {
  values <- matrix(draws, ncol = dim(draws)[3])
  values <- values - rep(colMeans(values), each = nrow(values))
  lagged <- values[c(seq_len(nrow(values))[-(1:2)], 1, 1)[seq_len(nrow(values))], , drop = FALSE]
  order(-colSums(values * lagged) / colSums(values^2))
}

# Each chain's halves as chains of their own, as the posterior package splits them.
split_halves <- function(x) {
  half <- nrow(x) %/% 2
  cbind(x[seq_len(half), , drop = FALSE], x[nrow(x) - half + seq_len(half), , drop = FALSE])
}

# What posterior::z_scale() gives. Values without ties have the `scores` given.
normal_scores <- function(x, scores) {
  sorted <- order(x, method = "radix")
  if (is.unsorted(x[sorted], strictly = TRUE)) {
    runs <- rle(x[sorted])$lengths
    scores <- rep(rank_scores(cumsum(runs) - (runs - 1) / 2, length(x)), runs)
  }
  replace(x, sorted, scores)
}

rank_scores <- function(ranks, count) {
  stats::qnorm((ranks - 3 / 8) / (count + 1 / 4))
}

# The same as posterior's rhat(), ess_bulk() and ess_tail(), which would rank the draws three times.
diagnose_one <- function(x, scores) {
  if (nrow(x) < 4 || !all(is.finite(x))) {
    return(rep(NA_real_, 3))
  }
  bulk <- normal_scores(split_halves(x), scores)
  folded <- normal_scores(split_halves(abs(x - stats::median(x))), scores)
  # posterior warns when it caps the ESS of antithetic chains, which is no fault.
  suppressWarnings(c(
    max(posterior::rhat_basic(bulk, split = FALSE), posterior::rhat_basic(folded, split = FALSE)),
    posterior::ess_basic(bulk, split = FALSE), posterior::ess_tail(x)
  ))
}

# A row for each of these parameters. The posterior package uses one thread, so a long job is
# shared among forked processes where there are any.
diagnose_some <- function(draws, which, threads) {
  count <- 2 * (nrow(draws) %/% 2) * ncol(draws)
  scores <- rank_scores(seq_len(count), count)
  work <- function(own) {
    t(vapply(own, function(k) diagnose_one(matrix(draws[, , k], nrow(draws)), scores), numeric(3)))
  }
  cores <- min(threads, 8, length(which), (length(which) * prod(dim(draws)[1:2])) %/% 3e4)
  if (cores < 2 || .Platform$OS.type != "unix") {
    return(work(which))
  }
  shares <- unname(split(which, sort(rep_len(seq_len(cores), length(which)))))
  rows <- tryCatch(
    suppressWarnings(parallel::mclapply(shares, work, mc.cores = cores, mc.set.seed = FALSE)),
    error = function(error) list(NULL)
  )
  do.call(rbind, Map(function(done, own) if (is.matrix(done)) done else work(own), rows, shares))
}

# Diagnostics of an array of draws by chains by parameters. With `stop_early` a failure ends the
# check, and `shortfall` guesses how many times longer the run must be.
diagnose <- function(draws, stop_early = FALSE, threads = check_threads(NULL)) {
  table <- matrix(NA_real_, dim(draws)[3], 3)
  constant <- attr(draws, "pinned")
  ordered <- setdiff(slowest_first(draws), which(constant))
  batch <- findInterval(seq_along(ordered), if (stop_early) c(2, 4, 9, 40) else 2)
  for (own in split(ordered, batch)) {
    table[own, ] <- diagnose_some(draws, own, threads)
    shortfall <- max(
      (table[own, 1] - 1) / (convergence_rule[["rhat"]] - 1),
      convergence_rule[["ess"]] / table[own, -1]
    )
    if (stop_early && !isTRUE(shortfall < 1)) {
      return(list(complete = FALSE, shortfall = if (is.na(shortfall)) 2 else shortfall))
    }
  }
  list(complete = TRUE, table = data.frame(
    rhat = table[, 1], ess_bulk = table[, 2], ess_tail = table[, 3], constant = constant,
    row.names = dimnames(draws)[[3]]
  ))
}

fit_diagnostics <- function(fit) {
  fit$diagnostics %||%
    if (is_ml(fit)) em_diagnostics(fit) else diagnose(parameter_draws(raw_run(fit)))$table
}

# The rows of the diagnostics that fail the rule, the worst first.
unconverged <- function(diagnostics, rule = convergence_rule) {
  ess <- pmin(diagnostics$ess_bulk, diagnostics$ess_tail)
  passed <- diagnostics$constant | (diagnostics$rhat <= rule[["rhat"]] & ess >= rule[["ess"]])
  diagnostics[intersect(order(ess), which(!passed %in% TRUE)), ]
}

warn_unconverged <- function(fit, rule = convergence_rule) {
  if (is_ml(fit)) {
    return(warn_about_em(fit))
  }
  failed <- unconverged(fit_diagnostics(fit), rule)
  if (nrow(failed)) {
    warn(
      "The chains have not converged after ", counted(draw_count(fit), "draw"), " each: R-hat is ",
      "above ", rule[["rhat"]], " or the effective sample size below ", rule[["ess"]], " for ",
      listing(rownames(failed)), ". Add draws with extend(fit, draws); see ?extend."
    )
  }
}
