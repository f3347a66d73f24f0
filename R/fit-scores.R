#' Each person's trait
#'
#' Posterior means and SDs on the fit's reporting scale. They are shrunk toward what the
#' regression predicts for the person, so do not use them as the outcome of another regression.
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @return A data frame with a row for each row of the input, in its order, and the columns
#'   `<trait>` and `<trait>_sd`. Rows that were not fitted are `NA`.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, seed = 1)
#' head(scores(fit))
#' @export
scores <- function(fit) {
  check_given("fit")
  fit <- as_fit(fit)
  moments <- running_moments(fit, "trait_moments")
  fitted <- match(seq_len(fit$spec$input_rows), fit$spec$rows)
  result <- data.frame(moments$mean[fitted] + fit$scale$mean, moments$sd[fitted])
  row.names(result) <- fit$spec$row_names
  stats::setNames(result, paste0(fit$spec$trait, c("", "_sd")))
}

# Means and SDs from the chains' running sums, in the scale's unit but not shifted by its mean.
running_moments <- function(fit, field, scale = fit$scale) {
  sums <- matrix(Reduce(`+`, lapply(fit$snapshots, `[[`, field)), ncol = 2 * length(scalings))
  count <- draw_count(fit) * fit$settings$chains
  column <- 2 * match(scale$scaling, scalings)
  mean <- sums[, column - 1] / count
  variance <- pmax(sums[, column] - count * mean^2, 0) / (if (count > 1) count - 1 else NA)
  list(mean = mean * scale$sd, sd = sqrt(variance) * scale$sd)
}
