#' Variance components
#'
#' @param x,fit A fit from [mlirt()] or [estmlirt()].
#' @param sigma,... Not used.
#' @param level The probability of the central interval.
#' @return `VarCorr()` gives, as lme4 does, a list with the posterior mean of each grouping
#'   factor's covariance matrix. The attributes `"stddev"` and `"correlation"` of each, and the
#'   residual SD `"sc"` of the list, are computed from those means.
#'
#'   `icc()` gives a data frame with the posterior of the intraclass correlation: the share of the
#'   trait's unexplained variance that lies between groups. With random slopes that variance
#'   depends on the covariates, and is averaged over the persons.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, seed = 1)
#' VarCorr(fit)
#' icc(fit)
#' @export
VarCorr.mlirt_fit <- function(x, sigma = 1, ...) {
  fit <- as_fit(x)
  variances <- draws_of(fit, c("sigma2", "T"))
  means <- colMeans(variances$draws)
  is_group <- variances$table$kind == "T"
  matrices <- lapply(fit$spec$factors, function(factor) {
    labels <- term_labels(factor$names)
    entries <- covariance_entries(factor)
    result <- matrix(0, length(labels), length(labels), dimnames = list(labels, labels))
    result[rbind(entries, entries[, 2:1])] <- means[is_group & variances$table$owner == factor$name]
    structure(result, stddev = sqrt(diag(result)), correlation = stats::cov2cor(result))
  })
  structure(
    matrices,
    names = factor_names(fit$spec), sc = sqrt(unname(means[!is_group])), class = "mlirt_varcorr"
  )
}

#' @export
as.data.frame.mlirt_varcorr <- function(x, ...) {
  tables <- Map(function(name, covariance) {
    pairs <- which(upper.tri(covariance) & covariance != 0, arr.ind = TRUE)
    terms <- rownames(covariance)
    data.frame(
      grp = name,
      var1 = c(terms, terms[pairs[, 1]]),
      var2 = c(rep(NA, length(terms)), terms[pairs[, 2]]),
      vcov = c(unname(diag(covariance)), covariance[pairs]),
      sdcor = c(unname(attr(covariance, "stddev")), attr(covariance, "correlation")[pairs])
    )
  }, names(x), x)
  sd <- attr(x, "sc")
  residual <- data.frame(grp = "Residual", var1 = NA, var2 = NA, vcov = sd^2, sdcor = sd)
  do.call(rbind, c(unname(tables), list(residual)))
}

#' @export
print.mlirt_varcorr <- function(x, digits = 3, ...) {
  table <- as.data.frame(x)
  term <- ifelse(is.na(table$var2), table$var1, paste0(table$var1, ", ", table$var2))
  print_table(
    list(Group = table$grp, Term = replace(term, is.na(term), "")),
    list(`(Co)variance` = table$vcov, `SD or correlation` = table$sdcor), digits
  )
  invisible(x)
}

#' @rdname VarCorr.mlirt_fit
#' @export
icc <- function(fit, level = 0.95) {
  check_given("fit")
  fit <- as_fit(fit)
  if (!length(fit$spec$factors)) {
    abort("`fit` has no random term, and so no intraclass correlation.")
  }
  factor <- fit$spec$factors[[1]]
  products <- crossprod(factor$columns) / nrow(factor$columns)
  weights <- (products * (2 - diag(nrow(products))))[upper.tri(products, diag = TRUE)]
  # The residual variance is one on the working scale.
  between <- working_draws(fit, "covariance") %*% weights
  cbind(group = factor$name, summarise_columns(between / (between + 1), level))
}
