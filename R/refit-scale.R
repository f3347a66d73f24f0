#' Report a fit on another scale
#'
#' A trait has no zero or unit of its own, so they must be chosen. That choice is the fit's
#' *reporting scale*, on which all results are given. Each draw is converted to it after sampling,
#' so changing it needs no refit.
#'
#' * `"latent"`: in each draw, the trait's values in the sample have the given `mean` and `sd`.
#'   Under maximum likelihood these are the mean and SD that the model implies. Survey weights are
#'   used in both cases.
#' * `"items"`: the product of the discriminations is one, and the binary items' difficulties sum to
#'   zero. In a test without binary items, the first threshold is zero.
#' * `"first"`: the first item has discrimination one, and difficulty or first threshold zero.
#' * `NULL`: `"latent"`, except that a trait with equal or fixed slopes, fixed thresholds or a true
#'   score keeps the scale that these give it.
#'
#' Only items that load on a single trait can set its zero by their difficulties; without such an
#' item the trait's mean is zero. Moving the zero shifts each item's difficulty in proportion to its
#' slope. The fixed effects of a `difficulty` formula then change by the least-squares fit to those
#' shifts. Observed outcomes keep their units.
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
