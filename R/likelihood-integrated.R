# The log-likelihood of a fit's data at given parameters, with the traits and the random effects
# integrated out.

# The lower Cholesky factor, row by row. The nudge covers a draw that rounds to singular.
covariance_root <- function(covariance) {
  if (!length(covariance)) {
    return(numeric())
  }
  root <- chol(covariance + diag(1e-12 * diag(covariance), nrow(covariance)))
  root[upper.tri(root, diag = TRUE)]
}

# For a plain model: a column per point, and a row per group, or per person if there are none.
plain_log_likelihoods <- function(spec, points, threads, ..., rows = TRUE) {
  covariance <- function(point) unlist(point$covariances[[1]], recursive = FALSE)[1][[1]]
  rule <- normal_rule(NROW(covariance(points[[1]])), ...)
  points <- lapply(points, function(point) {
    list(
      items = unlist(point$items), coefficients = c(point$coefficients[[1]]),
      residual_sd = sqrt(c(point$residual[[1]][[1]])), root = covariance_root(covariance(point))
    )
  })
  # A few points a call, so that an interrupt gets in between.
  batch <- ceiling(seq_along(points) / max(1, floor(5e6 / response_count(spec))))
  do.call(cbind, unlist(recursive = FALSE, lapply(unname(split(points, batch)), function(points) {
    Sys.sleep(0)
    lapply(engine_log_likelihood(spec, points, rule, threads), `[`, rows)
  })))
}

# Returns the `values` at the `points`, and the numerical `error` of the first, which should lie
# amid the others. They share its correction of Laplace's method, which changes slowly.
integrated_log_likelihood <- function(run, points, threads) {
  spec <- run$spec
  if (is_plain_model(spec)) {
    values <- colSums(plain_log_likelihoods(spec, points, threads))
    coarser <- plain_log_likelihoods(spec, points[1], threads, c(9, 5, 3, 3, 2, 2), 512)
    return(list(values = values, error = abs(values[1] - sum(coarser))))
  }
  state <- state_at_point(run, points[[1]])
  integral <- new_integral(spec, state, threads)
  on.exit(engine_release(integral$engine))
  centre <- find_mode(integral, state)
  refined <- refined_log_likelihood(integral, centre)
  at_centre <- laplace(integral, centre)
  changes <- vapply(points[-1], function(point) {
    mode <- find_mode(integral, with_point(centre$state, point, spec))
    sum(laplace(integral, mode) - at_centre)
  }, 1)
  list(values = refined$value + c(0, changes) + log_jacobian(spec), error = refined$error)
}

# What turns a density of the standardised continuous data into one in the user's units.
log_jacobian <- function(spec) {
  items <- vapply(all_items(spec), function(item) -item$responses * log(item$standardised[2]), 1)
  observed <- spec$variables[variables_of_kind(spec, "observed")]
  sum(items, vapply(observed, function(x) length(x$values) * log(x$metric[["unit"]]), 1))
}

# A trait's origin and unit are not estimated, unless fixed item parameters set them.
free_parameter_count <- function(spec) {
  pinned <- vapply(measured_traits(spec), function(trait) {
    has_free_unit(trait, spec) + !has_set_origin(trait, spec)
  }, 1)
  # A trait with a group mean has no intercept of its own.
  pinned <- c(pinned, length(mean_variables(spec)), length(held_coefficients(spec)))
  explained <- has_modelled_difficulty(spec) & !vapply(all_items(spec), has_fixed_thresholds, TRUE)
  nrow(spec$parameters) - sum(!item_layout(spec)$free, pinned, explained, shared_surplus(spec))
}

# Fits are comparable when they model the same values of the same rows.
data_fingerprint <- function(spec) {
  of_items <- lapply(spec$levels, function(level) {
    Map(function(item, responses) {
      if (length(responses$unit)) {
        list(as.numeric(responses$unit), comparable_scores(item, responses$score))
      }
    }, level$items, responses_by_item(level))
  })
  observed <- lapply(spec$variables[variables_of_kind(spec, "observed")], function(variable) {
    values <- variable$values / variable$metric[["unit"]] + (variable[["offset"]] %||% 0)
    list(as.numeric(seq_along(values)), comparable_values(values))
  })
  columns <- Filter(length, c(unlist(of_items, recursive = FALSE), observed))
  hash_of(sort(vapply(columns, hash_of, "", USE.NAMES = FALSE), method = "radix"))
}

# An item's scores in the direction of the data. Categories are ranked among those that were chosen,
# since anchors may add others.
comparable_scores <- function(item, score) {
  score <- score * (1 - 2 * item$reversed)
  if (is_continuous(item)) {
    return(comparable_values(score * item$standardised[2]))
  }
  match(score, sort(unique(score))) - 1
}

# The spread and the standardised values, without the last digits, which depend on the model's own
# standardisation. Adding zero turns a negative zero into a plain one.
comparable_values <- function(values) {
  centred <- values - mean(values)
  spread <- sqrt(mean(centred^2))
  c(round(log(spread), 6), if (spread > 0) round(centred / spread, 6)) + 0
}

check_same_data <- function(fingerprints) {
  if (length(unique(fingerprints)) > 1) {
    abort(
      "These fits are of different data, so they cannot be compared. They must have the same ",
      "rows, items and observed outcomes; a covariate with missing values drops rows."
    )
  }
}
