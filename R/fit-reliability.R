#' The reliability of scores and of groups' means
#'
#' Reliability is the variance of the posterior means, divided by the sum of that variance and the
#' mean posterior variance. For persons this is TAM's EAP reliability and mirt's empirical
#' reliability. The covariates and the groups inform the scores too, so for the reliability of the
#' test alone, fit `trait ~ 1`.
#'
#' For a grouping factor it is the reliability of the random intercepts, which is how well the
#' groups can be told apart after the covariates are allowed for. It grows with the groups' sizes.
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @return A data frame with the `trait`, the `level` and the `estimate`. The level is `"person"` or
#'   the name of a grouping factor, and the rows of the traits' own scores come first. A factor
#'   without a random intercept has no row. Survey weights are used.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, seed = 1)
#' reliability(fit)
#' @export
reliability <- function(fit) {
  local_plain_options()
  check_given("fit")
  fit <- as_fit(fit)
  spec <- fit$spec
  traits <- variables_of_kind(spec, "latent")
  of_scores <- Map(function(trait, moments) {
    level <- spec$levels[[spec$variables[[trait]]$level]]
    name <- if (is_above_persons(level)) level$name else "person"
    reliability_row(variable_names(spec)[trait], name, moments, level$powers)
  }, traits, trait_moments(fit))
  of_groups <- Map(function(equation, by_factor) {
    Map(intercept_reliability, equation$factors, by_factor, list(equation), list(spec))
  }, spec$equations, factor_moments(fit, with_scale(fit)$scale))
  is_of_persons <- is_person_level(pluck(spec$variables[traits], "level", 1))
  stack_tables(c(of_scores[order(!is_of_persons)], unlist(of_groups, recursive = FALSE)))
}

reliability_row <- function(trait, level, moments, weights) {
  weights <- weights %||% rep(1, length(moments$mean))
  between <- stats::cov.wt(cbind(moments$mean), weights, method = "ML")$cov[1]
  within <- stats::weighted.mean(moments$sd^2, weights)
  data.frame(trait = trait, level = level, estimate = between / (between + within))
}

# Under `(0 + country || school)` each group has the effect of its own class as its intercept.
intercept_reliability <- function(factor, moments, equation, spec) {
  effects <- reported_effects(factor, length(equation$outcomes))
  set <- factor_effects(factor, moments, equation, spec)
  is_intercept <- factor$names[effects$column] == "1" | length(factor$class_multipliers) > 0
  traits <- intersect(equation$outcomes, variables_of_kind(spec, "latent"))
  stack_tables(lapply(traits, function(trait) {
    wanted <- is_intercept & equation$outcomes[effects$outcome] == trait
    if (any(wanted)) {
      own <- lapply(set[c("mean", "sd")], function(x) rowSums(x[, wanted, drop = FALSE], TRUE))
      reliability_row(variable_names(spec)[trait], factor$name, own, factor$powers)
    }
  }))
}
