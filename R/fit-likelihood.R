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
#' @param type `"marginal"` or `"conditional"`.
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
dic <- function(fit, type = "marginal", draws = 200, threads = NULL) {
  check_given("fit")
  fit <- as_fit(fit)
  if (check_choice(type, "type", c("marginal", "conditional")) == "conditional") {
    return(conditional_dic(fit))
  }
  marginal_dic(fit, all_draws(fit), check_count(draws, "draws", 2), check_threads(threads))
}

all_draws <- function(fit) {
  seq_len(draw_count(fit) * fit$settings$chains)
}

# The integrated log-likelihood at the mean of each set of draws in the list `sets`.
integrated_log_likelihood <- function(fit, sets, threads) {
  scale <- new_scale("latent")
  items <- item_draws(fit, scale)
  structure <- structure_draws(fit, scale)
  effects <- sum(vapply(fit$spec$factors, function(factor) length(factor$names), 1L))
  points <- lapply(sets, function(rows) {
    average <- function(draws) colMeans(draws[rows, , drop = FALSE])
    list(
      items = average(items),
      coefficients = average(structure$coefficients),
      residual_sd = sqrt(mean(structure$residual_sd[rows]^2)),
      root = covariance_root(symmetric_matrix(average(structure$covariance), effects))
    )
  })
  rule <- normal_rule(effects)
  # A few points a call, so that an interrupt gets in between.
  batch <- ceiling(seq_along(points) / max(1, floor(5e6 / length(fit$spec$responses$person))))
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
    # The trait's origin and unit are not estimated.
    df = nrow(parameter_table(fit$spec)) - 2,
    nobs = length(fit$spec$rows),
    class = "logLik"
  )
}

marginal_dic <- function(fit, rows, draws, threads) {
  spaced <- rows[unique(round(seq(1, length(rows), length.out = min(draws, length(rows)))))]
  deviance <- -2 * integrated_log_likelihood(fit, c(list(rows), as.list(spaced)), threads)
  new_dic(deviance[-1], deviance[1], "marginal")
}

conditional_dic <- function(fit) {
  scale <- new_scale("latent")
  theta <- running_moments(fit, "trait_moments", scale)$mean
  sizes <- lengths(fit$spec$items$labels)
  parameters <- split(colMeans(item_draws(fit, scale)), rep(seq_along(sizes), sizes))
  at_mean <- mapply(function(item, own) {
    eta <- own[1] * theta[item$person]
    cuts <- c(-Inf, own[-1], Inf)
    sum(log_normal_interval(eta - cuts[item$category + 2], eta - cuts[item$category + 1]))
  }, responses_by_item(fit$spec), parameters)
  new_dic(-2 * working_draws(fit, "log_likelihood")[, 1], -2 * sum(at_mean), "conditional")
}

log_normal_interval <- function(lower, upper) {
  high <- stats::pnorm(pmin(upper, -lower), log.p = TRUE)
  high + log1p(-exp(stats::pnorm(pmin(lower, -upper), log.p = TRUE) - high))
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
