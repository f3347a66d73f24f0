#' Fixed and random effects
#'
#' Posterior means on the fit's reporting scale, in the shapes that lme4 uses.
#'
#' @param object A fit from [mlirt()] or [estmlirt()].
#' @param ... Not used.
#' @return
#' * `fixef()`: a named vector. `vcov()`: its posterior covariance matrix.
#' * `ranef()`: a list with a data frame for each grouping factor, a row per group. Each has the
#'   posterior SDs as its attribute `"sd"`; `as.data.frame()` gives both in long form.
#' * `coef()`: the same list with the fixed effects added; the fixed effects alone if the model has
#'   no random term. For the items, see [item_table()].
#' * `nobs()`: the number of persons fitted.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(20, 10), S = c(1, 0, 1, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, XF = study$XF, seed = 1)
#' fixef(fit)
#' coef(fit)
#' head(as.data.frame(ranef(fit)))
#' @export
fixef.mlirt_fit <- function(object, ...) {
  colMeans(fixed_draws(as_fit(object)))
}

fixed_draws <- function(fit) {
  fixed <- draws_of(fit, "gamma")
  structure(fixed$draws, dimnames = list(NULL, fixed$table$term))
}

#' @rdname fixef.mlirt_fit
#' @importFrom stats vcov
#' @export
vcov.mlirt_fit <- function(object, ...) {
  stats::cov(fixed_draws(as_fit(object)))
}

factor_names <- function(spec) {
  vapply(spec$factors, `[[`, "", "name")
}

#' @rdname fixef.mlirt_fit
#' @export
ranef.mlirt_fit <- function(object, ...) {
  fit <- as_fit(object)
  moments <- running_moments(fit, "group_moments")
  effects <- lapply(fit$spec$factors, function(factor) {
    as_table <- function(values) {
      values <- matrix(values, length(factor$levels))
      dimnames(values) <- list(factor$levels, term_labels(factor$names))
      as.data.frame(values[factor$shown, , drop = FALSE])
    }
    structure(as_table(moments$mean), sd = as_table(moments$sd))
  })
  structure(effects, names = factor_names(fit$spec), class = "mlirt_ranef")
}

#' @export
print.mlirt_ranef <- function(x, ...) {
  print(unclass(x), ...)
  invisible(x)
}

#' @export
as.data.frame.mlirt_ranef <- function(x, ...) {
  tables <- Map(function(name, effects) {
    data.frame(
      grpvar = name,
      term = rep(names(effects), each = nrow(effects)),
      grp = rownames(effects),
      condval = unlist(effects, use.names = FALSE),
      condsd = unlist(attr(effects, "sd"), use.names = FALSE)
    )
  }, names(x), x)
  do.call(rbind, unname(tables)) %||% data.frame()
}

#' @rdname fixef.mlirt_fit
#' @importFrom stats coef
#' @export
coef.mlirt_fit <- function(object, ...) {
  fixed <- fixef(object)
  random <- unclass(ranef(object))
  if (!length(random)) {
    return(fixed)
  }
  lapply(random, function(effects) {
    terms <- union(names(fixed), names(effects))
    total <- matrix(0, nrow(effects), length(terms), dimnames = list(rownames(effects), terms))
    total[, names(fixed)] <- rep(fixed, each = nrow(effects))
    total[, names(effects)] <- total[, names(effects)] + as.matrix(effects)
    as.data.frame(total)
  })
}

#' @rdname fixef.mlirt_fit
#' @importFrom stats nobs
#' @export
nobs.mlirt_fit <- function(object, ...) {
  length(as_fit(object, needs_draws = FALSE)$spec$rows)
}

#' @importFrom stats formula
#' @export
formula.mlirt_fit <- function(x, ...) {
  as_fit(x, needs_draws = FALSE)$spec$formula
}
