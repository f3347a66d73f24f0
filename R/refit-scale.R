#' Report a fit on another scale
#'
#' A trait has no origin or unit of its own. The chains run on one working scale, and a reporting
#' scale is a map applied to each draw afterwards, so changing it needs no new sampling.
#'
#' * `"latent"`: in each draw the trait's values have the given `mean` and `sd`.
#'   For maximum likelihood they are the mean and SD that the model implies. Weights count in both.
#' * `"items"`: the product of the discriminations is one, and the binary items' difficulties sum
#'   to zero. In a test without binary items, the first threshold is zero.
#' * `"first"`: the first item has discrimination one, and difficulty or first threshold zero.
#' * `NULL`: `"latent"`, except that a trait with equal or fixed slopes, fixed thresholds or a true
#'   score keeps that metric.
#'
#' Only an item that loads on one trait has a difficulty on it; without such an item the trait's
#' mean is zero. A change of origin moves each difficulty by its own slope, and the fixed effects of
#' a `difficulty` model by the least-squares fit to those moves. Observed outcomes keep their units.
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @param scaling `"latent"`, `"items"`, `"first"` or `NULL`.
#' @param mean,sd The mean and SD under `"latent"`: one number for all traits, or numbers named by
#'   trait.
#' @return The fit on the new scale.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 1, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, XF = study$XF, seed = 1)
#' fixef(set_scale(fit, "latent", mean = 500, sd = 100))
#' item_table(set_scale(fit, "first"))
#' @export
set_scale <- function(fit, scaling = "latent", mean = 0, sd = 1) {
  local_plain_options()
  check_given("fit")
  in_form_of(fit, with_scale(as_fit(fit), scaling, mean, sd))
}
