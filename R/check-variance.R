#' Test whether the level-1 variance is the same in all groups
#'
#' The tests of Fox (2001, section 5.4). Each statistic is computed from the persons' residuals in
#' each posterior draw, and its posterior mean is compared with a chi-squared distribution.
#'
#' * `"Bartlett"` asks whether equal variances lie in the highest posterior density region.
#' * `"log variance"` compares the logarithms of the groups' mean squares. It uses their exact
#'   means, variances and kurtoses, so that it suits small groups; hence its fractional `df`.
#'
#' Both assume normal residuals. The traits are drawn under the fitted model, which makes the
#' groups' variances look more alike than they are, especially with few items. The tests are then
#' conservative; to estimate the variances, refit with `variance_by`. If the fit already has
#' `variance_by`, each residual is first divided by its fitted SD, so the tests and the ratio show
#' only the differences that remain.
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @param by The name of a grouping factor or a covariate of the regressions, or a vector with a
#'   value for each row of the data. `NULL` is the first grouping factor. Numbers with more than
#'   five values are cut at their quintiles, so give ids as a factor.
#' @param level The probability of the highest posterior density intervals.
#' @param draws The number of posterior draws.
#' @inheritParams mlirt
#' @return A list with `by` and these data frames, which cover each person-level outcome:
#' * `tests`: each test's `statistic`, `df` and `p_value`.
#' * `groups`: each group's label `grp`, size `n`, and the posterior median of its `variance` on the
#'   [reporting scale][set_scale], with an interval from `lower` to `upper`.
#' * `ratio`: with two groups, the same for the second's variance divided by the first's.
#' @inherit predictive_loss references
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(20, 10), S = c(1, 0, 1, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, XF = study$XF, seed = 1)
#' variance_test(fit)
#' variance_test(fit, by = study$XF[, 1] > 0)
#' @export
variance_test <- function(fit, by = NULL, level = 0.95, draws = 200, threads = NULL) {
  local_plain_options()
  check_given("fit")
  typed <- deparse(substitute(by), nlines = 1)
  fit <- need_posterior(as_fit(fit), "variance_test()")
  spec <- fit$spec
  level <- check_level(level)
  outcomes <- unique(person_labels(spec)$outcome)
  grouping <- read_grouping(spec, by, typed)
  check_not_modelled(spec, grouping)
  squares <- check_states(fit, draws, threads, function(state) {
    drawn <- person_values(spec, state)
    values <- matrix(c(drawn$value, drawn$value / drawn$sd), length(spec$rows))
    apply(values^2, 2, group_means, grouping$group, length(grouping$labels))
  })
  squares <- simplify2array(squares)
  parts <- with_fixed_seed(fit$settings$seed, lapply(seq_along(outcomes), function(k) {
    tables <- compare_variances(squares[, k, ], squares[, length(outcomes) + k, ], grouping, level)
    lapply(tables, function(table) cbind(outcome = outcomes[k], table))
  }))
  tables <- sapply(names(parts[[1]]), \(x) stack_tables(lapply(parts, `[[`, x)), simplify = FALSE)
  structure(c(list(by = grouping$name), tables), class = "mlirt_variance_test")
}

check_not_modelled <- function(spec, grouping) {
  kept <- !is.na(grouping$group)
  class <- spec$equations[[person_equations(spec)[1]]]$class
  if (is_constant_within(grouping$group[kept], class[kept])) {
    abort(
      "`variance_by` already gives the groups of `", grouping$name, "` variances of their own, so ",
      "there is nothing to test. Compare their `sigma2` in summary()."
    )
  }
}

# `plain` and `standardised` are mean squares, a row per group and a column per state. The residuals
# are around a known zero, so a group has as many degrees of freedom as persons.
compare_variances <- function(plain, standardised, grouping, level) {
  sizes <- tabulate(grouping$group, length(grouping$labels))
  # Drawing several variances for each state makes the intervals' ends more precise, at little cost.
  variances <- function(squares) {
    matrix(sizes * c(squares) / stats::rchisq(10 * length(squares), sizes), length(sizes))
  }
  tests <- rbind(bartlett_test(standardised, sizes), log_variance_test(standardised, sizes))
  tests$p_value <- stats::pchisq(tests$statistic, tests$df, lower.tail = FALSE)
  groups <- highest_density(variances(plain), "variance", level)
  tables <- list(tests = tests, groups = cbind(grp = grouping$labels, n = sizes, groups))
  if (length(sizes) == 2) {
    pair <- variances(standardised)
    ratio <- highest_density(t(pair[2, ] / pair[1, ]), "ratio", level)
    tables$ratio <- cbind(groups = paste(rev(grouping$labels), collapse = " / "), ratio)
  }
  tables
}

bartlett_test <- function(squares, sizes) {
  total <- sum(sizes)
  df <- length(sizes) - 1
  statistic <- total * log(colSums(sizes * squares) / total) - colSums(sizes * log(squares))
  correction <- 1 + (sum(1 / sizes) - 1 / total) / (3 * df)
  data.frame(test = "Bartlett", statistic = mean(statistic) / correction, df = df)
}

# The cumulants of a log mean square are polygamma functions. Its kurtosis widens the statistic's
# distribution, which is matched by a multiple of a chi-squared one.
log_variance_test <- function(squares, sizes) {
  logs <- log(squares) - digamma(sizes / 2) + log(sizes / 2)
  weights <- 1 / trigamma(sizes / 2)
  statistic <- colSums(weights * logs^2) - colSums(weights * logs)^2 / sum(weights)
  df <- length(sizes) - 1
  kurtosis <- psigamma(sizes / 2, 3) * weights^2
  multiple <- 1 + sum(kurtosis * (1 - weights / sum(weights))^2) / (2 * df)
  data.frame(test = "log variance", statistic = mean(statistic) / multiple, df = df / multiple)
}

# The median and interval of each row.
highest_density <- function(draws, name, level) {
  bounds <- unname(coda::HPDinterval(coda::mcmc(t(draws)), level))
  table <- data.frame(apply(draws, 1, stats::median), bounds[, 1], bounds[, 2])
  stats::setNames(table, c(name, "lower", "upper"))
}

#' @export
print.mlirt_variance_test <- function(x, digits = 3, ...) {
  local_plain_options()
  refuse_unused_in_print()
  groups <- length(unique(x$groups$grp))
  cat("Equal level-1 variances in ", counted(groups, "group"), " of ", x$by, "\n", sep = "")
  for (table in Filter(length, list(x$tests, if (groups <= 10) x$groups, x$ratio))) {
    cat("\n")
    print(table, digits = digits, row.names = FALSE)
  }
  if (groups > 10) cat("\nEach group's variance is in `$groups`.\n")
  invisible(x)
}
