#' Rotate the traits of an exploratory model
#'
#' When every item loads on every trait, many rotations of the loadings fit equally well. [mlirt()]
#' picks one by fixing a triangle of loadings at zero; see "Several traits" in [items()]. This
#' function finds a simpler solution from the posterior mean loadings, and applies that one rotation
#' to every draw. The traits are first scaled to residual SDs of one.
#'
#' @param fit A fit from [mlirt()] with one set of traits on which all their items load.
#' @param method `"varimax"`, `"promax"`, the name of a rotation of the GPArotation package such as
#'   `"oblimin"`, or a function that takes a matrix of loadings and returns a list with `loadings`.
#' @param ... Passed to that function.
#' @return A list of posterior means: `loadings` with their SDs `loadings_sd`, a row per item;
#'   `correlations` of the rotated traits' residuals; `fixed` effects, a column per trait; and
#'   `scores`, a row per input row. The fit's loadings times the matrix `rotation` give `loadings`.
#' @examples
#' set.seed(1)
#' loadings <- cbind(rep(c(1, 0), 5), rep(c(0, 1), 5))
#' answers <- as.data.frame(matrix(rnorm(600), 300) %*% t(loadings) + rnorm(3000) > 0)
#' both <- items(names(answers))
#' fit <- mlirt(list(f1 ~ 1, f2 ~ 1), answers, list(f1 = both, f2 = both), seed = 1)
#' round(rotate_traits(fit)$loadings, 2)
#' @export
rotate_traits <- function(fit, method = "varimax", ...) {
  local_plain_options()
  check_given("fit")
  fit <- as_fit(fit)
  if (length(fit$spec$rotatable) != 1) {
    abort("`fit` must have one set of traits on which all their items load, as in ?rotate_traits.")
  }
  traits <- variable_names(fit$spec)[fit$spec$rotatable[[1]]]
  table <- fit$spec$parameters
  draws <- parameter_matrix(fit)
  # With several classes of residual variance, the first class's.
  variances <- which(table$kind == "sigma2")
  variances <- variances[match(fit$spec$rotatable[[1]], residual_owners(fit$spec))]
  sds <- sqrt(unname(colMeans(draws[, variances])))
  is_loading <- table$kind == "a" & table$first %in% traits
  items <- unique(table$owner[is_loading])
  means <- matrix(colMeans(draws[, is_loading]), ncol = length(traits), byrow = TRUE)
  rotated <- blaming("The rotation failed", rotation_method(method)(means %*% diag(sds), ...))
  rotation <- qr.solve(means, unclass(rotated$loadings))
  rotation <- rotation %*% diag(ifelse(colSums(means %*% rotation) < 0, -1, 1))
  inverse <- solve(rotation)
  dimnames(rotation) <- dimnames(inverse) <- list(traits, traits)
  spread <- vapply(items, function(item) {
    parameter_sds(fit, draws[, is_loading & table$owner == item] %*% rotation)
  }, sds)
  list(
    loadings = `rownames<-`(means %*% rotation, items),
    loadings_sd = `colnames<-`(t(spread), traits),
    correlations = stats::cov2cor(inverse %*% (sds^2 * t(inverse))),
    fixed = fixed_by_trait(fit, traits) %*% t(inverse),
    scores = as.data.frame(as.matrix(scores(fit)[traits]) %*% t(inverse)),
    rotation = rotation
  )
}

rotation_method <- function(method) {
  if (is.function(method)) {
    return(method)
  }
  if (is_string(method) && method %in% c("varimax", "promax")) {
    return(getExportedValue("stats", method))
  }
  available <- requireNamespace("GPArotation", quietly = TRUE)
  if (!is_string(method) || !available || !method %in% getNamespaceExports("GPArotation")) {
    abort(
      "`method` must be \"varimax\", \"promax\", a function, or a rotation of the GPArotation ",
      "package", if (!available) ", which is not installed", "."
    )
  }
  getExportedValue("GPArotation", method)
}

# A row per term, and zero where a trait's formula lacks it.
fixed_by_trait <- function(fit, traits) {
  fixed <- draws_of(fit, "gamma")
  is_of_traits <- fixed$table$owner %in% traits
  terms <- substring(fixed$table$term, nchar(fixed$table$owner) + 2)[is_of_traits]
  result <- matrix(0, length(unique(terms)), length(traits), dimnames = list(unique(terms), traits))
  replace(
    result, cbind(terms, fixed$table$owner[is_of_traits]), colMeans(fixed$draws)[is_of_traits]
  )
}
