# Estimates that have no standard error, and why.

em_problems <- c(
  zero = paste(
    "A variance is estimated at zero, or a correlation at one: %s. There is no standard error on",
    "such a boundary. Simplify the random terms, or use the priors of `method = \"mcmc\"`."
  ),
  infinite = paste(
    "The likelihood has no maximum inside the parameters' range, and the estimate runs off to",
    "infinity or to a bound for %s. Look for items that repeat each other or run against the rest,",
    "and for groups with only right or only wrong answers; or use `method = \"mcmc\"`."
  ),
  flat = paste(
    "The information matrix is not positive definite, so there is no standard error for %s. The",
    "data may not identify these parameters."
  )
)

describe_problems <- function(problems) {
  kinds <- intersect(names(em_problems), problems)
  vapply(kinds, function(kind) {
    sprintf(em_problems[[kind]], listing(names(problems)[problems == kind]))
  }, "", USE.NAMES = FALSE)
}

# The kind of problem of each parameter that has one, by name.
find_problems <- function(fit, is_flat, has_vanished) {
  fit$scale <- new_scale("latent")
  table <- fit$spec$parameters
  draws <- parameter_matrix(fit)
  sds <- parameter_sds(fit, draws)
  problems <- ifelse(rep_len(is_flat, nrow(table)), "flat", NA)
  problems[runs_off(fit, colMeans(draws), sds)] <- "infinite"
  problems[on_boundary(table, colMeans(draws), sds, has_vanished)] <- "zero"
  stats::setNames(problems, table$name)[!is.na(problems)]
}

# On the "latent" scale, where a trait has SD one. A probit slope above `steepest` leaves an item
# under 3% of its variance, and a shift by `farthest` SDs leaves no answer in doubt.
runs_off <- function(fit, estimates, sds, steepest = 6, farthest = 6) {
  spec <- fit$spec
  layout <- item_layout(spec)
  items <- all_items(spec)[layout$item]
  own <- seq_along(layout$item)
  is_normal <- pluck(items, "family", "") == "normal"
  spread <- vapply(items, function(item) item$standardised[2], 1)
  value <- estimates[own] / ifelse(pluck(items, "link", "") == "logit" & layout$kind != "c", 1.7, 1)
  slopes <- sqrt(stats::ave(value^2 * (layout$kind == "a"), layout$item, FUN = sum))
  steep <- !is_normal & slopes > steepest & layout$kind != "c"
  bound <- switch_by(layout$kind,
    a = !pluck(items, "signed", TRUE) & value < 0.01 * spread & value < 0.25 * sds[own],
    c = value < 0.25 * sds[own] & value < 0.01,
    error = value < 0.002 * spread^2,
    otherwise = !is_normal & abs(value) > farthest * sqrt(1 + slopes^2)
  )
  c(which(layout$free & (steep | bound)), separated_effects(fit, farthest))
}

switch_by <- function(kind, ..., otherwise) {
  cases <- list(...)
  for (name in names(cases)) otherwise[kind == name] <- cases[[name]][kind == name]
  otherwise
}

# The fixed effects that mostly follow a working coefficient whose column takes some persons, or
# could within two standard errors, beyond the reach of every item.
separated_effects <- function(fit, farthest) {
  spec <- fit$spec
  slots <- list_slots(spec)
  x <- slot_matrix(point_draws(fit, aligned_map(fit)), slots)
  reach <- numeric(slots$count)
  for (piece in Filter(function(piece) piece$field %in% c("coefficients", "terms"), slots$pieces)) {
    reach[piece$positions] <- column_reach(spec, piece)
  }
  spread <- fit$ml$spread * column_sds(x)
  far <- which(spread * reach > farthest / 4 & (abs(colMeans(x)) + 2 * spread) * reach > farthest)
  gamma <- which(spec$parameters$kind == "gamma" & spec$parameters$term != "(Intercept)")
  draws <- parameter_matrix(fit)[, gamma, drop = FALSE]
  varies <- column_sds(draws) > 0
  if (!length(far) || !any(varies)) {
    return(integer())
  }
  agreement <- abs(stats::cor(draws[, varies, drop = FALSE], x[, far, drop = FALSE]))
  gamma[varies][unique(apply(agreement, 2, which.max))]
}

# The range of each column that a piece's coefficients multiply; zero unless they act on a trait.
column_reach <- function(spec, piece) {
  if (piece$field == "terms") {
    slice <- spec$levels[[piece$path[1]]]$terms[[piece$path[2]]]$slices[[1]]
    by_column <- split(slice$value, factor(slice$coefficient, seq_along(piece$positions)))
    return(vapply(by_column, function(x) diff(range(0, x)), 1))
  }
  equation <- spec$equations[[piece$path[1]]]
  variable <- spec$variables[[equation$outcomes[piece$path[2]]]]
  columns <- equation$fixed$columns
  (variable$kind == "latent") * c(0, apply(columns, 2, function(x) diff(range(x))))
}

# A variance within a tenth of a standard error of zero, with its covariances; and the covariances
# of a matrix that is singular otherwise.
on_boundary <- function(table, estimates, sds, has_vanished) {
  is_entry <- table$kind %in% variance_kinds
  is_variance <- is_entry & table$first == table$second
  zero <- is_variance & (estimates < 0.1 * sds | has_vanished)
  key <- function(effect) paste(table$owner, effect, sep = "\n")
  variance_of <- function(effect) {
    estimates[is_variance][match(key(effect), key(table$first)[is_variance])]
  }
  correlation <- estimates / sqrt(variance_of(table$first) * variance_of(table$second))
  with_zero <- key(table$first) %in% key(table$first)[zero] |
    key(table$second) %in% key(table$first)[zero]
  which(zero | (is_entry & !is_variance & (with_zero | abs(correlation) > 0.99)))
}
