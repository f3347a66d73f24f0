#' Log-likelihood and information criteria
#'
#' `logLik()` is the likelihood with the traits and the group effects integrated out (Fox 2007,
#' equation 41), at the posterior means on the `"latent"` scale, whatever scale the fit reports on.
#' [AIC()] and [BIC()] follow from it; the sample size of BIC is the number of persons.
#'
#' Each trait is integrated on a grid that is fine enough for a relative error below 1e-8. The
#' group effects are integrated by adaptive Gauss-Hermite quadrature, or by importance sampling
#' with 2,048 fixed nodes when a group has more than six.
#'
#' The marginal DIC uses the same likelihood, and is the one for comparing regressions. The
#' conditional DIC uses the likelihood given the traits, which it counts as parameters.
#'
#' @param object,fit A fit from [mlirt()] or [estmlirt()].
#' @param type `"marginal"` or `"conditional"`. `NULL` is the first where the model allows it.
#' @param draws The number of evenly spaced draws over which the marginal deviance is averaged.
#' @inheritParams mlirt
#' @param ... Not used.
#' @return `logLik()` gives an object of class `logLik`. `dic()` gives a list with `dic`, the
#'   effective number of parameters `pd`, `mean_deviance`, `deviance_at_mean`, the Monte Carlo
#'   standard error `se` of `dic`, and `type`.
#' @references Fox, J.-P. (2007). Multilevel IRT modeling in practice with the package mlirt.
#'   *Journal of Statistical Software*, 20(5).
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, seed = 1)
#' logLik(fit)
#' BIC(fit)
#' dic(fit)
#' @importFrom stats logLik
#' @export
logLik.mlirt_fit <- function(object, threads = NULL, ...) {
  fit <- as_fit(object)
  log_likelihood_at_mean(fit, all_draws(fit), check_threads(threads))
}

#' @rdname logLik.mlirt_fit
#' @export
dic <- function(fit, type = NULL, draws = 200, threads = NULL) {
  check_given("fit")
  fit <- as_fit(fit)
  type <- type %||% if (is_integrable(fit$spec)) "marginal" else "conditional"
  method <- switch(check_choice(type, "type", c("marginal", "conditional")),
    marginal = marginal_dic,
    conditional = conditional_dic
  )
  method(fit, all_draws(fit), check_count(draws, "draws", 2), check_threads(threads))
}

all_draws <- function(fit) {
  seq_len(draw_count(fit) * fit$settings$chains)
}

is_integrable <- function(spec) {
  equation <- spec$equations[[1]]
  length(spec$variables) == 1 && length(spec$levels) == 1 && !length(spec$sides) &&
    !"normal" %in% pluck(all_items(spec), "family", "") && length(equation$factors) <= 1 &&
    all(c(equation$class, unlist(lapply(equation$factors, `[[`, "class"))) == 1)
}

# The integrated log-likelihood at the mean of each set of draws in the list `sets`.
integrated_log_likelihood <- function(fit, sets, threads) {
  if (!is_integrable(fit$spec)) {
    abort(
      "The likelihood is integrated only for one trait with binary or graded items, at most one ",
      "grouping factor, one variance at each level and no terms on the item side. For this model, ",
      "dic() gives the conditional DIC."
    )
  }
  map <- scale_map(fit, new_scale("latent"))
  equation <- fit$spec$equations[[1]]
  draws <- equation_draws(fit)[[1]]
  items <- item_draws(fit, map)$draws
  coefficients <- scaled_coefficients(draws$coefficients[[1]], 1, equation, map)
  variances <- matrix(c(draws$residual[[1]], unlist(draws$factors)), nrow(items)) / map$unit[, 1]^2
  effects <- sqrt(ncol(variances) - 1)
  points <- lapply(sets, function(rows) {
    average <- function(draws) colMeans(draws[rows, , drop = FALSE])
    list(
      items = average(items),
      coefficients = average(coefficients),
      residual_sd = sqrt(average(variances)[1]),
      root = covariance_root(matrix(average(variances)[-1], effects))
    )
  })
  rule <- normal_rule(effects)
  # A few points a call, so that an interrupt gets in between.
  batch <- ceiling(seq_along(points) / max(1, floor(5e6 / response_count(fit$spec))))
  unlist(lapply(unname(split(points, batch)), function(points) {
    Sys.sleep(0)
    engine_log_likelihood(fit$spec, points, rule, threads)
  }))
}

# The lower Cholesky factor, row by row. The nudge covers a draw that rounds to singular.
covariance_root <- function(covariance) {
  if (!length(covariance)) {
    return(numeric())
  }
  root <- chol(covariance + diag(1e-12 * diag(covariance), nrow(covariance)))
  root[upper.tri(root, diag = TRUE)]
}

log_likelihood_at_mean <- function(fit, rows, threads) {
  structure(
    integrated_log_likelihood(fit, list(rows), threads),
    df = free_parameter_count(fit$spec),
    nobs = length(fit$spec$rows),
    class = "logLik"
  )
}

# A trait's origin and unit are not estimated, unless fixed item parameters set them.
free_parameter_count <- function(spec) {
  layout <- item_layout(spec)
  pinned <- vapply(variables_of_kind(spec, "latent"), function(trait) {
    items <- Filter(function(item) trait %in% item$traits, all_items(spec))
    slopes <- vapply(items, function(item) item$fixed[which(item$traits == trait)], 1)
    anchored <- vapply(items, function(item) !is.na(item$fixed[length(item$traits) + 1]), TRUE)
    all(is.na(slopes)) + !any(anchored)
  }, 1)
  explained <- unlist(lapply(seq_along(spec$levels), function(level) {
    among_all_items(spec, level, explained_items(spec, level))
  }))
  nrow(spec$parameters) - sum(!layout$free, pinned) - length(explained)
}

marginal_dic <- function(fit, rows, draws, threads) {
  spaced <- rows[unique(round(seq(1, length(rows), length.out = min(draws, length(rows)))))]
  deviance <- -2 * integrated_log_likelihood(fit, c(list(rows), as.list(spaced)), threads)
  new_dic(deviance[-1], deviance[1], "marginal")
}

# The log-likelihood of the responses given a state, on the working scale.
log_likelihood_given <- function(spec, state) {
  by_item <- lapply(seq_along(spec$levels), responses_at, spec = spec, state = state)
  sum(vapply(unlist(by_item, recursive = FALSE), function(at) sum(response_log_density(at)), 1))
}

# What turns a density of the standardised continuous data into one in the user's units.
log_jacobian <- function(spec) {
  items <- vapply(all_items(spec), function(item) -item$responses * log(item$standardised[2]), 1)
  observed <- spec$variables[variables_of_kind(spec, "observed")]
  sum(items, vapply(observed, function(x) length(x$values) * log(x$metric[["unit"]]), 1))
}

# The posterior means of the traits, the items and the terms, on the "latent" scale.
mean_state <- function(fit) {
  spec <- fit$spec
  scale <- new_scale("latent")
  terms <- lapply(term_moments(fit), lapply, `[[`, "mean")
  take <- reader(colMeans(item_draws(fit, scale_map(fit, scale))$draws))
  items <- Map(function(level, terms) {
    lapply(level$items, function(item) {
      own <- take(length(item$fixed))
      reported <- item$reported
      added <- sum(
        reported$weight * unlist(
          Map(function(term, k) terms[[term]][k], reported$term, reported$coefficient)
        )
      )
      cuts <- threshold_positions(item)
      own[cuts] <- own[cuts] + item$standardised[1] - added * item$standardised[2]
      own / item$standardised[2]
    })
  }, spec$levels, terms)
  list(values = lapply(trait_moments(fit, scale), `[[`, "mean"), items = items, terms = terms)
}

conditional_dic <- function(fit, rows, draws, threads) {
  spec <- fit$spec
  by_draw <- working_draws(fit, "log_likelihood")[rows, 1]
  at_mean <- log_likelihood_given(spec, mean_state(fit))
  if (length(variables_of_kind(spec, "observed"))) {
    outcomes <- outcome_deviance(fit, draws, threads)
    by_draw <- by_draw + mean(outcomes$by_state)
    at_mean <- at_mean + outcomes$at_mean
  }
  new_dic(-2 * (by_draw + log_jacobian(spec)), -2 * (at_mean + log_jacobian(spec)), "conditional")
}

# An observed outcome's parameters are taken to be its units' means and its residual variance.
outcome_deviance <- function(fit, draws, threads) {
  spec <- fit$spec
  outcomes <- observed_outcomes(spec)
  sums <- rep(list(0), length(outcomes))
  by_state <- for_states(fit, draws, function(state) {
    parts <- lapply(outcomes, outcome_given_rest, spec, state)
    sums <<- Map(`+`, sums, parts)
    sum(vapply(parts, function(part) {
      sum(stats::dnorm(part[, 1], sd = sqrt(part[, 2]), log = TRUE))
    }, 1))
  }, threads)
  at_mean <- vapply(sums, function(sum) {
    sum(stats::dnorm(sum[, 1] / draws, sd = sqrt(sum[, 2] / draws), log = TRUE))
  }, 1)
  list(by_state = unlist(by_state), at_mean = sum(at_mean))
}

# Each unit's residual and its variance, given the equation's traits and its earlier outcomes.
outcome_given_rest <- function(outcome, spec, state) {
  equation <- spec$equations[[outcome$equation]]
  k <- outcome$position
  given <- which(
    equation$outcomes %in% variables_of_kind(spec, "latent") | seq_along(equation$outcomes) < k
  )
  residuals <- equation_residuals(spec, outcome$equation, state)[, c(k, given), drop = FALSE]
  precisions <- do.call(rbind, lapply(state$residual[[outcome$equation]], function(class) {
    solve(class[c(k, given), c(k, given)])[1, ]
  }))[equation$class, , drop = FALSE]
  cbind(rowSums(residuals * precisions), 1) / precisions[, 1]
}

new_dic <- function(deviance, at_mean, type) {
  structure(
    list(
      dic = 2 * mean(deviance) - at_mean,
      pd = mean(deviance) - at_mean,
      mean_deviance = mean(deviance),
      deviance_at_mean = at_mean,
      se = 2 * suppressWarnings(posterior::mcse_mean(deviance)),
      type = type
    ),
    class = "mlirt_dic"
  )
}

#' @export
print.mlirt_dic <- function(x, ...) {
  cat(sprintf(
    "DIC (%s) %.1f, Monte Carlo SE %.1f; effective number of parameters %.1f\n",
    x$type, x$dic, x$se, x$pd
  ))
  invisible(x)
}
