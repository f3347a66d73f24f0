#' Variance components
#'
#' @param x,fit A fit from [mlirt()] or [estmlirt()].
#' @param sigma Not used; [set_scale()] changes the scale.
#' @param ... Must be empty.
#' @param level The probability of the central interval.
#' @return `VarCorr()` gives, as lme4 does, a list with the posterior mean of each grouping
#'   factor's covariance matrix; testlets are the entry `testlet`. The attributes `"stddev"` and
#'   `"correlation"` of each are computed from those means. The list's attribute `"residual"` is the
#'   same for the level-1 residuals, and `"sc"` has their SDs. Its attribute `"intervals"` is a
#'   table with the posterior of each SD and correlation, which is what is printed.
#'
#'   `icc()` gives a data frame with the posterior of each intraclass correlation: the share of an
#'   outcome's unexplained variance that lies between the groups of a factor. With random slopes,
#'   `variance` or `variance_by` the variances are averaged over the persons. For a grouping factor
#'   in the `effects` of [items()], such as raters, the share is of the unexplained variance of a
#'   response's linear predictor, which comes from the trait and from those effects. With several
#'   outcomes, the column `of` names each. A model without a grouping factor is refused;
#'   `(1 | item)` in `difficulty`, testlets and random terms in `discrimination` do not count as
#'   one.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, seed = 1)
#' VarCorr(fit)
#' icc(fit)
#' @export
VarCorr.mlirt_fit <- function(x, sigma = 1, ..., level = 0.95) {
  local_plain_options()
  refuse_unused_dots()
  if (!(is_number(sigma) && sigma == 1)) {
    warn_no_effect("sigma", "the variances are on the fit's scale, which set_scale() changes")
  }
  variances <- draws_of(as_fit(x), variance_kinds)
  table <- cbind(variances$table, mean = colMeans(variances$draws))
  as_matrix <- function(own) {
    labels <- unique(own$second)
    entries <- cbind(match(own$first, labels), match(own$second, labels))
    result <- matrix(0, length(labels), length(labels), dimnames = list(labels, labels))
    result[rbind(entries, entries[, 2:1])] <- own$mean
    structure(result, stddev = sqrt(diag(result)), correlation = stats::cov2cor(result))
  }
  of_groups <- table[!table$kind %in% c("sigma2", "cov"), ]
  residual <- as_matrix(table[table$kind %in% c("sigma2", "cov"), ])
  sds <- attr(residual, "stddev")
  structure(
    lapply(split(of_groups, factor(of_groups$owner, unique(of_groups$owner))), as_matrix),
    residual = residual, sc = if (length(sds) == 1) unname(sds) else sds,
    intervals = cbind(spread_table(as_fit(x), level), vcov = unname(table$mean)), level = level,
    class = "mlirt_varcorr"
  )
}

#' @export
as.data.frame.mlirt_varcorr <- function(x, ...) {
  refuse_unused_dots(data_frame_arguments)
  matrices <- c(unclass(x), list(Residual = attr(x, "residual")))
  tables <- Map(function(name, covariance) {
    pairs <- which(upper.tri(covariance) & covariance != 0, arr.ind = TRUE)
    terms <- replace(rownames(covariance), rownames(covariance) == "", NA)
    data.frame(
      grp = name,
      var1 = c(terms, terms[pairs[, 1]]),
      var2 = c(rep(NA, length(terms)), terms[pairs[, 2]]),
      vcov = c(unname(diag(covariance)), covariance[pairs]),
      sdcor = c(unname(attr(covariance, "stddev")), attr(covariance, "correlation")[pairs])
    )
  }, names(matrices), matrices)
  do.call(rbind, unname(tables))
}

#' @export
print.mlirt_varcorr <- function(x, digits = 3, ...) {
  local_plain_options()
  refuse_unused_in_print()
  table <- attr(x, "intervals")
  # A result that an earlier version saved has none.
  if (is.null(table)) {
    print(as.data.frame(x), digits = digits)
    return(invisible(x))
  }
  table <- table[order(match(table$owner, names(x))), ]
  numbers <- table[c("vcov", "estimate", "lower", "upper")]
  names(numbers) <- c("(Co)variance", "SD or correlation", interval_labels(attr(x, "level")))
  print_table(list(Group = table$owner, Term = table$term), numbers, digits)
  invisible(x)
}

#' @rdname VarCorr.mlirt_fit
#' @export
icc <- function(fit, level = 0.95) {
  local_plain_options()
  check_given("fit")
  fit <- as_fit(fit)
  icc_table(fit, check_level(level)) %||% abort(why_no_icc(fit$spec$parameters))
}

why_no_icc <- function(parameters) {
  random <- unique(parameters$owner[parameters$kind %in% c("T", "testlet")])
  if (!length(random)) {
    return("`fit` has no random term, and so no intraclass correlation.")
  }
  paste0(
    "`fit` has no intraclass correlation: its random effects (", quoted(random), ") are of single ",
    "items or persons, or of slopes, and not of groups of persons or items."
  )
}

# NULL if the model has no grouping factor.
icc_table <- function(fit, level) {
  points <- fit_points(fit)
  parts <- unexplained_variances(points)
  parts <- c(parts, response_variances(points, parts))
  rows <- Map(function(of, own) {
    shares <- own$groups / (rowSums(own$groups) + own$rest)
    if (ncol(shares)) {
      cbind(group = colnames(shares), of = of, summarise_parameters(fit, shares, level, "share"))
    }
  }, names(parts), parts)
  result <- do.call(rbind, unname(rows))
  if (length(parts) == 1) result$of <- NULL
  result
}

# For each variable, draws on the working scale of the mean variance that each factor's `groups`
# add, and of the `rest`.
unexplained_variances <- function(points) {
  spec <- points$spec
  moments <- function(code) predictor_moments(points, code)
  slots <- spec$layout$slots
  parts <- map_parts(spec$equations, "outcomes", function(index, outcome) {
    equation <- spec$equations[[index]]
    variances <- vapply(slots$residual[[index]], `[`, 1, outcome, outcome)
    shares <- class_shares(equation, points$x, slots$dispersion[[index]][, outcome])
    groups <- Map(factor_variance, equation$factors, slots$covariances[[index]], MoreArgs = list(
      x = points$x, outcome = outcome, outcomes = length(equation$outcomes), moments = moments
    ))
    list(
      groups = matrix(
        as.numeric(unlist(groups)), nrow(points$x),
        dimnames = list(NULL, pluck(equation$factors, "name", ""))
      ),
      rest = rowSums(points$x[, variances, drop = FALSE] * shares)
    )
  })
  outcomes <- unlist(lapply(spec$equations, `[[`, "outcomes"))
  stats::setNames(unlist(parts, recursive = FALSE)[order(outcomes)], variable_names(spec))
}

# A row for each point and a column for each residual class: its share of the units, of which each
# counts by the square of the factor on its SD.
class_shares <- function(equation, x, slots) {
  classes <- max(equation$class)
  sums <- if (is.null(slots)) {
    tabulate(equation$class)
  } else {
    apply(x[, slots, drop = FALSE], 1, function(coefficients) {
      rowsum(exp(2 * equation$dispersion$columns %*% coefficients), equation$class)
    })
  }
  matrix(sums, nrow(x), classes, byrow = TRUE) / length(equation$class)
}

# Draws of the `mean` and the `variance` of what a column multiplies. Around its group mean, a trait
# has the variance of its residual and of its observed covariates.
predictor_moments <- function(points, code) {
  spec <- points$spec
  trait <- spec$variables[[abs(code)]]$mean_of %||% abs(code)
  map <- scale_map(points, new_scale("latent"))
  whole <- list(mean = map$origin[, trait], variance = map$unit[, trait]^2)
  if (code == trait) {
    return(whole)
  }
  index <- equation_index(spec, trait)
  equation <- spec$equations[[index]]
  outcome <- match(trait, equation$outcomes)
  slots <- lapply(spec$layout$slots[equation_blocks], `[[`, index)
  shares <- class_shares(equation, points$x, slots$dispersion[, outcome])
  slopes <- points$x[, slots$coefficients[-1, outcome], drop = FALSE]
  within <- rowSums(slopes %*% stats::cov(equation$fixed$columns) * slopes) +
    rowSums(points$x[, vapply(slots$residual, `[`, 1, outcome, outcome), drop = FALSE] * shares)
  between <- list(mean = whole$mean, variance = pmax(whole$variance - within, 0))
  if (code < 0) list(mean = 0, variance = within) else between
}

# The mean of z' T z over the units. A trait in z is taken as independent of what multiplies it.
factor_variance <- function(factor, classes, x, outcome, outcomes, moments) {
  effects <- which(effect_layout(factor, outcomes)$outcome == outcome)
  total <- 0
  for (class in seq_along(classes)) {
    products <- crossprod(factor$columns[factor$class[factor$group] == class, , drop = FALSE])
    for (entry in asplit(which(products != 0, arr.ind = TRUE), 1)) {
      pair <- effects[entry]
      part <- x[, classes[[class]][pair[1], pair[2]]] * products[entry[1], entry[2]]
      traits <- unlist(factor$latent[entry])
      for (trait in unique(traits)) {
        own <- moments(trait)
        part <- part * if (sum(traits == trait) == 2) own$mean^2 + own$variance else own$mean
      }
      total <- total + part
    }
  }
  total / nrow(factor$columns)
}

# The variance that the random terms of `effects` add to a response, and those of a `difficulty`
# that has no `(1 | item)`.
response_variances <- function(points, of_variables) {
  spec <- points$spec
  sides <- Filter(function(side) side$kind == "T" && is.null(side[["scales"]]), spec$sides)
  owners <- pluck(sides, "owner", "")
  lapply(split(sides, factor(owners, unique(owners))), function(of_owner) {
    added <- do.call(cbind, lapply(of_owner, function(side) {
      entries <- side_entries(side)
      weights <- if (side$correlated) side$mean_squares[entries] else side$mean_squares
      points$x[, side_slots(side, spec), drop = FALSE] %*%
        (weights * (2 - (entries[, 1] == entries[, 2])))
    }))
    trait <- of_owner[[1]]$variable
    layout <- item_layout(spec, with_copies = TRUE)
    slopes <- which(layout$variable == trait & !is.na(layout$slot))
    items <- all_items(spec)[layout$item[slopes]]
    spread <- vapply(items, function(item) item$standardised[2], 1)
    counts <- pluck(items, "responses", 1)
    loadings <- points$x[, layout$slot[slopes], drop = FALSE]
    squares <- loadings^2 %*% (counts / spread^2) / sum(counts)
    of_trait <- of_variables[[trait]]
    list(
      groups = t(rowsum(t(added), pluck(of_owner, "name", ""), reorder = FALSE)),
      rest = drop(squares) * (rowSums(of_trait$groups) + of_trait$rest)
    )
  })
}
