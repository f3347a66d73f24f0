#' Likelihood-ratio tests
#'
#' Compares maximum likelihood fits of the same data. The fits are ordered by their numbers of
#' parameters, and each is tested against the one before. You must check that the models are nested.
#' A variance of zero is on the boundary, so the p-value of its test is about twice too large.
#'
#' @param object,... Two or more fits from [mlirt()] with `method = "sem"`.
#' @return A table of class `anova`, as lme4 gives.
#' @seealso [mlirt-sem], [logLik.mlirt_fit()]
#' @examples
#' study <- simmlirtdata(N = 400, K = 6, C = 1, nll = rep(20, 20), S = c(1, 0, 1, 0), seed = 1)
#' pupils <- data.frame(study$Y, escs = study$XF[, 1], school = rep(1:20, each = 20))
#' test <- list(math = items(colnames(study$Y)))
#' \donttest{
#' empty <- mlirt(math ~ (1 | school), pupils, test, method = "sem", seed = 1)
#' full <- mlirt(math ~ escs + (1 | school), pupils, test, method = "sem", seed = 1)
#' anova(empty, full)
#' }
#' @importFrom stats anova
#' @export
anova.mlirt_fit <- function(object, ...) {
  local_plain_options()
  check_dots(Filter(function(x) !inherits(x, "mlirt_fit"), list(...)[nzchar(...names())]))
  fits <- lapply(list(object, ...), function(fit) need_likelihood(as_fit(fit), "anova()"))
  if (!all(vapply(fits, is_ml, TRUE))) {
    abort(
      "anova() needs maximum likelihood estimates. Fit the models with `method = \"sem\"`, or ",
      "compare posteriors with loo() or bayes_factor()."
    )
  }
  if (length(fits) < 2) abort("anova() needs two or more fits to compare.")
  check_comparable(fits)
  typed <- as.list(substitute(list(object, ...)))[-1]
  names <- make.unique(vapply(seq_along(fits), function(k) {
    if (is.name(typed[[k]])) as_typed(typed[[k]]) else paste0("model", k)
  }, ""))
  likelihoods <- lapply(fits, logLik)
  sorted <- order(vapply(likelihoods, attr, 1, "df"))
  of_each <- function(f, ...) vapply(likelihoods[sorted], f, 1, ...)
  table <- data.frame(
    npar = of_each(attr, "df"), AIC = of_each(stats::AIC), BIC = of_each(stats::BIC),
    logLik = of_each(as.numeric), deviance = -2 * of_each(as.numeric), row.names = names[sorted]
  )
  table$Chisq <- c(NA, pmax(0, -diff(table$deviance)))
  table$Df <- c(NA, diff(table$npar))
  table$`Pr(>Chisq)` <- ifelse(
    table$Df > 0, stats::pchisq(table$Chisq, table$Df, lower.tail = FALSE), NA
  )
  formulas <- vapply(fits[sorted], function(fit) {
    paste(shown_formulas(fit$spec), collapse = "; ")
  }, "")
  structure(
    table, class = c("anova", "data.frame"),
    heading = c("Models:", paste0(names[sorted], ": ", formulas))
  )
}
