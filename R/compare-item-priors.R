# The items' coordinates and their normalised priors; see compare-coordinates.R.

has_positive_slope <- function(item) {
  !item$signed && is.na(item$fixed[1])
}

# Whether the item's log a and b have the joint normal prior of Fox (2007).
is_conjugate <- function(item, explained, priors) {
  priors$family == "fox2007" && item$family %in% c("binary", "guessing") &&
    has_positive_slope(item) && has_free_difficulty(item) && !explained
}

# Free loadings, their log if positive; the mean threshold, unless a model explains it; the logs of
# the thresholds' gaps; and the log odds of a guess or the log of the error SD. The prior leaves out
# what the items share; see log_population_prior().
item_block <- function(item, explained, path, priors) {
  cuts <- threshold_positions(item)
  free <- list(
    slopes = which(is.na(item$fixed[seq_along(item$traits)])),
    cuts = cuts, has_gaps = !has_fixed_thresholds(item),
    has_mean = !has_fixed_thresholds(item) & !explained,
    extra = setdiff(which(is.na(item$fixed)), seq_len(max(cuts))),
    is_conjugate = is_conjugate(item, explained, priors)
  )
  list(
    field = "items", path = rev(path),
    free = function(draws) item_coordinates(draws, item, free),
    back = function(x) item_from_coordinates(x, item, free, priors)
  )
}

item_coordinates <- function(draws, item, free) {
  part <- function(positions) draws[, positions, drop = FALSE]
  cbind(
    if (item$signed) part(free$slopes) else log(part(free$slopes)),
    if (free$has_mean) rowMeans(part(free$cuts)),
    if (free$has_gaps) log(part(free$cuts[-1]) - part(free$cuts[-length(free$cuts)])),
    log(part(free$extra)) - if (item$family == "normal") 0 else log1p(-part(free$extra))
  )
}

item_from_coordinates <- function(x, item, free, priors) {
  take <- reader(x)
  leaf <- matrix(item$fixed, nrow(x), length(item$fixed), byrow = TRUE)
  slopes <- take(length(free$slopes))
  leaf[, free$slopes] <- if (item$signed) slopes else exp(slopes)
  log_prior <- item$signed * log_normal_prior(slopes, c(mean = 0, priors$loading_sd))
  if (free$has_gaps) {
    mean <- take(free$has_mean)
    prior <- if (item$link == "logit" && item$family != "normal") priors$b_logit else priors$b
    thresholds <- threshold_coordinates(mean, take(length(free$cuts) - 1), prior)
    leaf[, free$cuts] <- thresholds$values
    log_prior <- log_prior + thresholds$log_prior * !free$is_conjugate
  }
  if (length(free$extra)) {
    last <- extra_coordinate(c(take(1)), item$family, priors)
    leaf[, free$extra] <- last$value
    log_prior <- log_prior + last$log_prior
  }
  list(leaf = leaf, log_prior = log_prior)
}

# Ordered normal thresholds. Without a `mean`, the density is that of their deviations from it.
threshold_coordinates <- function(mean, log_gaps, prior) {
  count <- ncol(log_gaps) + 1
  values <- cbind(0, exp(log_gaps)) %*% upper.tri(diag(count), diag = TRUE)
  values <- values - rowMeans(values)
  of_mean <- c(mean = prior[["mean"]], sd = prior[["sd"]] / sqrt(count))
  of_deviations <- log_normal_prior(values, c(mean = 0, prior["sd"])) + lfactorial(count) -
    stats::dnorm(0, 0, of_mean[["sd"]], log = TRUE)
  list(
    values = values + rowSums(mean),
    log_prior = of_deviations + rowSums(log_gaps) + log_normal_prior(mean, of_mean)
  )
}

extra_coordinate <- function(x, family, priors) {
  if (family == "normal") {
    return(list(value = exp(x), log_prior = log_sd_prior(exp(x), priors)))
  }
  value <- stats::plogis(x)
  list(
    value = value,
    log_prior = stats::dbeta(value, priors$c[1], priors$c[2], log = TRUE) + log(value * (1 - value))
  )
}

# The joint prior of each trait's positive log slopes, and of the conjugate items' difficulties,
# with their hyperparameters integrated out. `items` is the field of that name in point_draws().
log_population_prior <- function(spec, items) {
  priors <- spec$priors
  all <- all_items(spec)
  draws <- unlist(items, recursive = FALSE)
  explained <- has_modelled_difficulty(spec)
  positive <- which(vapply(all, has_positive_slope, TRUE))
  conjugate <- unlist(Map(is_conjugate, all, explained, list(priors)))
  sets <- split(positive, paste(pluck(all[positive], "traits", 1), conjugate[positive]))
  Reduce(`+`, init = 0, lapply(sets, function(own) {
    column <- function(k) do.call(cbind, lapply(draws[own], function(x) x[, k]))
    if (priors$family == "default") {
      log_normal_population(log(column(1)), priors)
    } else if (conjugate[own[1]]) {
      log_conjugate_population(log(column(1)), column(2), priors)
    } else {
      shape <- priors$graded_variance[["shape"]] + length(own) / 2
      lgamma(shape) - lgamma(shape - length(own) / 2) - length(own) / 2 * log(2 * pi) +
        (shape - length(own) / 2) * log(priors$graded_variance[["scale"]]) -
        shape * log(priors$graded_variance[["scale"]] + rowSums(log(column(1))^2) / 2)
    }
  }))
}

# The mean is integrated exactly, and the log SD on a grid.
log_normal_population <- function(x, priors) {
  count <- ncol(x)
  spacing <- min(0.1, 0.5 / sqrt(count))
  sds <- exp(seq(-14, 5, by = spacing))
  squares <- rowSums((x - rowMeans(x))^2)
  terms <- vapply(sds, function(sd) {
    of_mean <- sqrt(priors$log_a_mean[["sd"]]^2 + sd^2 / count)
    stats::dnorm(rowMeans(x), priors$log_a_mean[["mean"]], of_mean, log = TRUE) -
      squares / (2 * sd^2) - (count - 1) * log(sqrt(2 * pi) * sd) - log(count) / 2 +
      log_half_t(sd, priors$log_a_sd) + log(sd)
  }, squares)
  apply(matrix(terms, nrow(x)), 1, log_sum_exp) + log(spacing)
}

log_conjugate_population <- function(log_a, b, priors) {
  count <- ncol(b)
  weight <- priors$item_weight[[1]]
  df <- priors$item_covariance[["df"]]
  scale <- priors$item_covariance[["scale"]]
  both <- list(log_a - priors$item_mean[1], b - priors$item_mean[2])
  product <- function(i, j) {
    rowSums(both[[i]] * both[[j]]) - rowSums(both[[i]]) * rowSums(both[[j]]) / (weight + count)
  }
  determinant <- (scale + product(1, 1)) * (scale + product(2, 2)) - product(1, 2)^2
  log_multigamma((df + count) / 2, 2) - log_multigamma(df / 2, 2) - count * log(pi) +
    df * log(scale) - (df + count) / 2 * log(determinant) + log(weight / (weight + count))
}
