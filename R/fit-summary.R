#' Summarise a fit
#'
#' `print()` shows the regression and whether the chains converged. `summary()` adds the items, the
#' intraclass correlation and the notes on the data.
#'
#' @param object,x A fit from [mlirt()] or [estmlirt()].
#' @param level,conf.level The probability of the central intervals.
#' @param parm Names or positions of parameters. A fixed effect may be named by its term alone.
#' @param digits Significant digits to print.
#' @param ... Not used.
#' @return
#' * `summary()`: a list whose `parameters` has a row per parameter, with the posterior mean
#'   (`estimate`), SD, interval, R-hat and effective sample sizes; also `icc` and `notes`. For
#'   maximum likelihood it has the estimate, its standard error (`sd`), a Wald interval and the
#'   Monte Carlo error (`mcse`); see [mlirt-sem].
#' * `confint()`: a matrix of intervals.
#' * `tidy()`: that table with broom's column names. `glance()`: one row about the whole fit.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 1, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, XF = study$XF, seed = 1)
#' summary(fit)
#' confint(fit, "XF1", level = 0.9)
#' head(tidy(fit))
#' glance(fit)
#' @export
summary.mlirt_fit <- function(object, level = 0.95, ...) {
  fit <- as_fit(object)
  diagnostics <- fit_diagnostics(fit)
  parameters <- cbind(
    fit$spec$parameters[c("name", "kind", "owner", "term")],
    summarise_parameters(fit, parameter_matrix(fit), level, parameter_ranges(fit$spec$parameters)),
    diagnostics[if (is_ml(fit)) "mcse" else c("rhat", "ess_bulk", "ess_tail")]
  )
  structure(
    list(
      description = c(describe_fit(fit), describe_convergence(fit, diagnostics)),
      parameters = parameters,
      level = level,
      icc = if ("T" %in% parameters$kind) icc(fit, level),
      notes = fit$spec$notes
    ),
    class = "mlirt_summary"
  )
}

interval_labels <- function(level) {
  paste(format(100 * (0.5 + c(-0.5, 0.5) * level), trim = TRUE, digits = 3), "%")
}

#' @rdname summary.mlirt_fit
#' @importFrom stats confint
#' @export
confint.mlirt_fit <- function(object, parm = NULL, level = 0.95, ...) {
  fit <- as_fit(object)
  table <- fit$spec$parameters
  rows <- seq_len(nrow(table))
  if (is.character(parm)) {
    parm <- as_utf8(parm)
    by_term <- match(parm, ifelse(table$kind == "gamma", table$term, NA), incomparables = NA)
    rows <- ifelse(parm %in% table$name, match(parm, table$name), by_term)
  } else if (!is.null(parm)) {
    rows <- if (is.numeric(parm)) match(parm, rows) else NA
  }
  if (!length(rows) || anyNA(rows)) {
    abort("`parm` must name parameters of the fit, such as ", quoted(table$name[1:2]), ".")
  }
  draws <- parameter_matrix(fit)[, rows, drop = FALSE]
  bounds <- summarise_parameters(fit, draws, level, parameter_ranges(table[rows, ]))
  structure(
    cbind(bounds$lower, bounds$upper),
    dimnames = list(if (is.character(parm)) parm else table$name[rows], interval_labels(level))
  )
}

#' @rdname summary.mlirt_fit
#' @export
tidy.mlirt_fit <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter. broom's name.
  table <- summary(x, level = check_level(conf.level, "conf.level"))$parameters
  effect <- ifelse(table$kind %in% item_kinds, "item", "ran_pars")
  data.frame(
    term = table$name,
    effect = replace(effect, table$kind == "gamma", "fixed"),
    group = table$owner,
    label = table$term,
    estimate = table$estimate,
    std.error = table$sd,
    conf.low = table$lower,
    conf.high = table$upper,
    table[-seq_len(match("upper", names(table)))],
    row.names = NULL
  )
}

#' @rdname summary.mlirt_fit
#' @export
glance.mlirt_fit <- function(x, ...) {
  fit <- as_fit(x)
  diagnostics <- fit_diagnostics(fit)
  free <- diagnostics[!diagnostics$constant, ]
  criteria <- list(logLik = NA_real_, AIC = NA_real_, BIC = NA_real_)
  if (has_likelihood(fit$spec)) {
    criteria[] <- lapply(list(as.numeric, stats::AIC, stats::BIC), do.call, list(logLik(fit)))
  }
  convergence <- if (is_ml(fit)) {
    list(max_mcse = max(0, free$relative, na.rm = TRUE), converged = is_precise(diagnostics))
  } else {
    list(
      max_rhat = max(free$rhat), min_ess = min(free$ess_bulk, free$ess_tail),
      converged = nrow(unconverged(diagnostics)) == 0
    )
  }
  data.frame(
    nobs = nobs(fit),
    items = length(all_items(fit$spec)),
    responses = response_count(fit$spec),
    chains = fit$settings$chains,
    draws = draw_count(raw_run(fit)),
    criteria,
    convergence,
    instructions = fit$instructions,
    seconds = fit$seconds
  )
}
