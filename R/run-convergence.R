# When to check convergence, how, and what to say if it fails.

convergence_rule <- c(rhat = 1.01, ess = 400)

# A call stops at the next multiple of this many draws a chain.
most_draws <- 10000

draw_limit <- function(draws) {
  (draws %/% most_draws + 1) * most_draws
}

# Checks fall at fixed numbers of draws, so that neither timing nor a restart moves the end.
# A check of stochastic EM costs more, so those are further apart.
next_check <- function(draws, settings) {
  growth <- if (identical(settings$method, "sem")) 1.7 else 1.25
  checks <- ceiling(max(100, 1600 / settings$chains) * growth^(0:25))
  min(checks[checks >= draws], draw_limit(max(0, draws - 1)))
}

may_continue <- function(fit, draws, limit) {
  needed <- run_memory(fit$spec, fit$settings$chains, next_check(draws + 1, fit$settings))
  draws < limit && needed <= 1e9 * getOption("mlirt.memory_limit", 16)
}

# Returns the function that run_chains() asks whether to stop. Its verdict says whether the run is
# `complete`, guesses its `shortfall`, and can `finish` the fit.
posterior_judge <- function(control) {
  # While a parameter that failed the last check still fails, the others need none.
  suspects <- character()
  function(run, last) {
    fit <- collect_draws(run)
    fit$snapshots <- lapply(run_orientations(run), function(x) list(orientation = x))
    draws <- parameter_draws(fit)
    table <- diagnose(draws, control$threads, if (!last) suspects)
    if (!last && length(suspects) && !nrow(unconverged(table))) {
      table <- diagnose(draws, control$threads)
    }
    failed <- unconverged(table)
    suspects <<- rownames(failed)
    shortfall <- max(
      1, (failed$rhat - 1) / (convergence_rule[["rhat"]] - 1),
      convergence_rule[["ess"]] / c(failed$ess_bulk, failed$ess_tail)
    )
    list(
      complete = last || !nrow(failed),
      shortfall = if (is.na(shortfall)) 2 else shortfall,
      finish = function(fit) {
        if (is_weighted(fit$spec)) fit <- with_sandwich(fit, control$threads)
        replace(fit, "diagnostics", list(table))
      }
    )
  }
}

# The table of diagnostics for an array of draws by chains by parameters, or for those in `only`.
diagnose <- function(draws, threads = check_threads(NULL), only = NULL) {
  constant <- attr(draws, "pinned")
  wanted <- !length(only) | dimnames(draws)[[3]] %in% only
  table <- matrix(NA_real_, length(constant), 3)
  varying <- which(wanted & !constant & nrow(draws) > 0)
  # In batches, between which R can be interrupted.
  size <- max(threads, 5e5 %/% prod(dim(draws)[1:2]))
  for (own in split(varying, (seq_along(varying) - 1) %/% size)) {
    table[own, ] <- engine_diagnose(draws[, , own, drop = FALSE], threads)
    Sys.sleep(0)
  }
  data.frame(
    rhat = table[, 1], ess_bulk = table[, 2], ess_tail = table[, 3], constant = constant,
    row.names = dimnames(draws)[[3]]
  )[wanted, ]
}

fit_diagnostics <- function(fit) {
  fit$diagnostics %||%
    if (is_ml(fit)) em_diagnostics(fit) else diagnose(parameter_draws(raw_run(fit)))
}

# The largest R-hat and the smallest effective sample size, of those that are known. A short chain
# that stays at its extreme has no tail ESS, and fails the rule for that.
worst_diagnostics <- function(diagnostics) {
  worst <- function(x, pick) if (all(is.na(x))) NA_real_ else pick(x, na.rm = TRUE)
  list(
    max_rhat = worst(diagnostics$rhat, max),
    min_ess = worst(c(diagnostics$ess_bulk, diagnostics$ess_tail), min)
  )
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
