# The posterior, which is the run's own draws, and when those have converged.

posterior_kind <- function() {
  list(
    judge = posterior_judge, adds_estimate = FALSE, points = run_points, are_draws = TRUE,
    chains = identity, spacing = posterior_spacing,
    sds = function(estimate, values) column_sds(values),
    covariance = function(estimate, values) stats::cov(values),
    summarise = function(estimate, values, level, range) summarise_columns(values, level),
    diagnose = function(fit) diagnose(parameters_by_chain(run_points(fit), fit$scale)),
    shown = c("rhat", "ess_bulk", "ess_tail"), describe = describe_chains, warn = warn_about_chains,
    glance = function(table) c(worst_diagnostics(table), converged = nrow(unconverged(table)) == 0)
  )
}

summarise_columns <- function(draws, level) {
  bounds <- unname(apply(draws, 2, stats::quantile, tail_shares(level), names = FALSE))
  data.frame(
    estimate = unname(colMeans(draws)), sd = column_sds(draws),
    lower = bounds[1, ], upper = bounds[2, ]
  )
}

# About as many sweeps as a typical parameter needs for an effective draw. For `independent` states,
# three times those of the slowest parameter, which leave a correlation of about 0.002.
posterior_spacing <- function(fit, independent) {
  ess <- fit_diagnostics(fit)$ess_bulk
  if (independent) {
    return(min(max(20, ceiling(3 * length(all_draws(fit)) / min(ess, Inf, na.rm = TRUE))), 500))
  }
  typical <- length(all_draws(fit)) / stats::median(ess, na.rm = TRUE)
  if (is.finite(typical)) min(max(2, ceiling(typical)), 20) else 5
}

convergence_rule <- c(rhat = 1.01, ess = 400)

posterior_judge <- function(control) {
  # The draws of the parameters that failed the last check. While one still fails, the others need
  # no check, and only the new draws need to be put on the reporting scale.
  suspects <- NULL
  function(driver, last) {
    run <- collect_draws(driver)
    reported <- function(run) {
      points <- replace(run_points(run), "orientations", list(driver_orientations(driver)))
      parameters_by_chain(points, run$scale)
    }
    failed <- table <- NULL
    if (!last && length(suspects) && draw_count(run) > nrow(suspects)) {
      draws <- join_draws(suspects, reported(later_draws(run, nrow(suspects))))
      failed <- unconverged(diagnose(draws, control$threads))
    }
    if (!NROW(failed)) {
      draws <- reported(run)
      table <- diagnose(draws, control$threads)
      failed <- unconverged(table)
    }
    suspects <<- draws[, , rownames(failed), drop = FALSE]
    shortfall <- max(
      1, (failed$rhat - 1) / (convergence_rule[["rhat"]] - 1),
      convergence_rule[["ess"]] / c(failed$ess_bulk, failed$ess_tail)
    )
    list(
      complete = last || !nrow(failed),
      shortfall = if (is.na(shortfall)) 2 else shortfall,
      finish = function(run) replace(run, "diagnostics", list(table))
    )
  }
}

# The draws of some parameters that vary, continued from `later` draws of all.
join_draws <- function(earlier, later) {
  names <- dimnames(earlier)[[3]]
  values <- rbind(matrix(earlier, nrow(earlier)), matrix(later[, , names], nrow(later)))
  draws <- array(values, c(nrow(values), dim(earlier)[-1]), dimnames(earlier))
  structure(draws, pinned = logical(length(names)))
}

# The table of diagnostics for an array of draws by chains by parameters.
diagnose <- function(draws, threads = check_threads(NULL)) {
  constant <- attr(draws, "pinned")
  table <- matrix(NA_real_, length(constant), 3)
  varying <- which(!constant & nrow(draws) > 0)
  # In batches, between which R can be interrupted.
  size <- max(threads, 5e5 %/% prod(dim(draws)[1:2]))
  for (batch in split(varying, (seq_along(varying) - 1) %/% size)) {
    table[batch, ] <- engine_diagnose(draws[, , batch, drop = FALSE], threads)
    Sys.sleep(0)
  }
  data.frame(
    rhat = table[, 1], ess_bulk = table[, 2], ess_tail = table[, 3], constant = constant,
    row.names = dimnames(draws)[[3]]
  )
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

describe_chains <- function(fit, diagnostics) {
  failed <- unconverged(diagnostics)
  worst <- worst_diagnostics(diagnostics)
  c(
    sprintf(
      "%s: largest R-hat %.3f, smallest effective sample size %.0f",
      if (nrow(failed)) "NOT converged" else "Converged", worst$max_rhat, worst$min_ess
    ),
    if (nrow(failed)) paste0("Short of convergence: ", listing(rownames(failed), 4))
  )
}

warn_about_chains <- function(fit, diagnostics, rule) {
  failed <- unconverged(diagnostics, rule)
  if (nrow(failed)) {
    warn(
      "The chains have not converged after ", counted(draw_count(fit), "draw"), " each: R-hat is ",
      "above ", rule[["rhat"]], " or the effective sample size below ", rule[["ess"]], " for ",
      listing(rownames(failed)), ". Add draws with extend(fit, draws); see ?extend.",
      paste(sprintf("\n%s", model_advice(fit, rownames(failed))), collapse = "")
    )
  }
}
