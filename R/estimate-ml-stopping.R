# Where the burn-in of stochastic EM ends, and when it has run long enough.

# The Monte Carlo error in standard errors at which a run stops, and that at which it warns. An
# error is believed if it rests on `ess` effective iterates, or is `negligible` anyway.
em_rule <- c(stop = 0.03, warn = 0.1, ess = 50, negligible = 0.005)

# The cut that gives the later iterates the smallest squared error of their mean, were they
# independent (White 1997), summed over the parameters in units of `scale`.
find_burn_in <- function(draws, scale) {
  count <- nrow(draws)
  series <- matrix(Reduce(`+`, lapply(seq_len(ncol(draws)), function(k) draws[, k, ])), count)
  series <- series / ncol(draws)
  series <- sweep(series, 2, colMeans(series))[, which(scale > 0), drop = FALSE]
  cuts <- unique(floor(count * seq(0, 0.5, by = 0.05)))
  errors <- vapply(cuts, function(cut) {
    later <- series[seq_len(count) > cut, , drop = FALSE]
    sum((colMeans(later^2) - colMeans(later)^2) / scale[which(scale > 0)]^2) / nrow(later)
  }, 1)
  cuts[which.min(errors)]
}

# For each named parameter, the Monte Carlo error of the iterates' mean, and how many standard
# errors that is.
em_errors <- function(draws, burn_in, standard_errors) {
  if (burn_in > 0) draws <- draws[-seq_len(burn_in), , , drop = FALSE]
  constant <- standard_errors %in% 0
  ess <- replace(engine_effective_sizes(draws), constant, NA)
  mcse <- vapply(seq_along(ess), function(k) stats::sd(draws[, , k]), 1) / sqrt(ess)
  data.frame(
    mcse = mcse, relative = mcse / standard_errors, ess = ess, constant = constant,
    row.names = dimnames(draws)[[3]]
  )
}

# The rows whose error is above `limit`, the worst first. A parameter without a standard error has a
# warning of its own, and one that has not moved at all has no effective sample size.
imprecise <- function(errors, limit) {
  passed <- errors$relative <= em_rule[["negligible"]] |
    (errors$relative <= limit & errors$ess >= em_rule[["ess"]])
  failed <- !errors$constant & !is.na(errors$relative) & !passed
  errors[intersect(order(-errors$relative), which(failed)), ]
}

# The function that run_chains() asks whether to stop. It measures the Monte Carlo error in standard
# errors from a rough fit. That fit always uses the iterates up to the first check, so that a
# resumed run stops where an unbroken one would.
em_judge <- function(control) {
  yardstick <- NULL
  function(driver, last) {
    run <- replace(current_run(driver), "scale", list(new_scale(NULL)))
    if (draw_count(run) < 8) abort("Stochastic EM needs at least 8 iterates in `draws`.")
    if (is.null(yardstick)) {
      early <- first_draws(run, min(draw_count(run), next_check(0, run$settings)))
      early$estimate <- estimate_by_em(early, draw_count(early) %/% 2, control$threads, TRUE)
      yardstick <<- standard_errors(early$estimate, parameter_matrix(early))
    }
    draws <- iterate_draws(run)
    burn_in <- find_burn_in(draws, yardstick)
    failed <- imprecise(em_errors(draws, burn_in, yardstick), em_rule[["stop"]])
    list(
      complete = last || (!nrow(failed) && burn_in < draw_count(run) %/% 2),
      shortfall = max(1, failed$relative / em_rule[["stop"]])^2,
      finish = function(run) {
        run$estimate <- estimate_by_em(run, burn_in, control$threads)
        if (!identical(run$scale, new_scale(NULL))) draws <- iterate_draws(run)
        replace(run, "diagnostics", list(em_diagnostics(run, draws)))
      }
    )
  }
}

em_diagnostics <- function(fit, draws = iterate_draws(fit)) {
  errors <- standard_errors(fit$estimate, parameter_matrix(fit))
  em_errors(draws, fit$estimate$burn_in, errors)
}

describe_em <- function(fit, errors) {
  problems <- fit$estimate$problems
  c(
    sprintf(
      "%s: largest Monte Carlo error %.3f standard errors",
      if (is_precise(errors)) "Converged" else "NOT converged",
      max(0, errors$relative, na.rm = TRUE)
    ),
    if (length(problems)) paste0("Without a standard error: ", listing(names(problems), 4))
  )
}

is_precise <- function(errors) {
  !all(is.na(errors$relative)) && !nrow(imprecise(errors, em_rule[["warn"]]))
}

warn_about_em <- function(fit, errors, rule) {
  for (problem in describe_problems(fit$estimate$problems)) warn(problem)
  if (!is_precise(errors)) {
    warn(
      "Stochastic EM has not converged after ", counted(draw_count(fit), "iterate"),
      " a chain: the Monte Carlo error is above ", em_rule[["warn"]],
      " standard errors, or is not ",
      "known yet, for ", listing(rownames(imprecise(errors, em_rule[["warn"]]))),
      ". Add iterates with extend(fit, draws)."
    )
  }
}
