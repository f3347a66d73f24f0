#' Do the items mean the same for everyone?
#'
#' Groups can be compared on a trait only if persons with the same value of it answer alike. An item
#' for which that fails has differential item functioning (DIF). In [items()], `effects` lets the
#' items' difficulties differ and `discrimination` their slopes. [dif()] lists the differences.
#'
#' The data alone cannot tell a true gap between the groups' traits from the same DIF in every item.
#' Each model below separates the two by an assumption. In all of them, the covariate belongs in the
#' trait's formula too. Without it the gap is not estimated: it goes into the items' effects, from
#' which [dif()] takes it out again. `item * female` means the same as `item:female`.
#'
#' @section No item is known to be free of DIF:
#' ```r
#' items(columns, effects = ~ item:female, shrinkage = TRUE)
#' ```
#' This assumes that **most items have little or no DIF**, so the gap is the one on which most items
#' agree. The DIF of the others may all go one way. If about half the items have DIF, the answer is
#' not to be trusted. Add `discrimination = ~ item:female` to look for DIF in the slopes too, and
#' then `variance_by = "female"` in [mlirt()], which gives each group its own variance.
#'
#' Each DIF coefficient has a Cauchy prior around zero with the scale 0.05, or the number given as
#' `shrinkage`. Half of that prior lies within 0.05 of zero, and a tenth beyond 0.3. The scale is
#' for the difference between a binary covariate's two values, or for one SD of any other covariate.
#' For `effects` it is in probits, and is multiplied by 1.7 under the logit link. Small DIF is
#' pulled toward zero, so an interval that excludes zero is strong evidence. `shrinkage` cannot be
#' used with maximum likelihood or survey weights.
#'
#' @section Some items are known to be free of DIF:
#' Mark the others in a column of `item_data`, here `suspect`, with 1 or `TRUE`.
#' ```r
#' items(columns, item_data = marks,
#'   effects = ~ item:suspect:female, discrimination = ~ item:suspect:female
#' )
#' ```
#' This assumes that **the unmarked items, called anchor items, have no DIF**. They alone identify
#' the gap, and the ratio of the groups' variances.
#'
#' To test invariance in the usual steps, mark all items but one, and give the groups their own
#' means and variances. Compare the fits by [anova()][anova.mlirt_fit] under `method = "sem"`, or by
#' [loo()].
#'
#' | Model | Terms |
#' |---|---|
#' | configural | `effects` and `discrimination` as above |
#' | metric: equal slopes | `effects` alone |
#' | scalar: equal slopes and difficulties | neither |
#'
#' All thresholds of an item move together, so even the configural model holds the distances between
#' them equal in all groups.
#'
#' @section Many groups, such as countries:
#' ```r
#' test <- items(columns, effects = ~ (1 | item:country), discrimination = ~ (1 | item:country))
#' mlirt(read ~ country + (0 + country || school), pupils, list(read = test),
#'   variance_by = "country"
#' )
#' ```
#' Each country's item parameters are drawn around the common ones, as in Fox (2010, chapter 7).
#' With `(0 + item || country)` each item has a variance of its own. This assumes that **a country's
#' DIF averages out over the items**. That identifies the country's mean, and the same assumption
#' for the slopes identifies its variance. So a country's mean is less certain than under
#' invariance. The added error is about `sd / (a * sqrt(K))`, with `sd` the SD of the DIF, `a` the
#' typical slope and `K` the number of items. More pupils do not reduce it.
#'
#' @section Continuous covariates:
#' `effects = ~ item:age` and `discrimination = ~ item:age` work as for groups. `variance = ~ age`
#' in [mlirt()] lets the log of the trait's level-1 SD change with age. The three together are
#' moderated factor analysis (Bauer 2017). With several outcomes, each SD has coefficients of its
#' own, and the correlations stay the same. Persons for whom such a covariate is missing are
#' dropped: it is not imputed.
#'
#' The reported `a`, `b` and `sigma2` are those of persons whose covariates are zero, or at their
#' reference level. If zero is outside a covariate's range, as for ages from 15 to 16, the covariate
#' is centred, and they are those of a typical person: at its unweighted mean, or at the lower of
#' two values. A message gives that value. To choose it yourself, write `I(age - 15)`. Parameters in
#' `fixed` are taken to hold at the same value, so when they come from another sample, write that
#' sample's value. In `effects` and `variance`, a covariate stays as it is if centring would change
#' the model, as with `treated:dose` without `treated`.
#'
#' @section Groups with nothing in common:
#' Groups are compared through the items that both answered. If persons fall into sets with no item
#' in common, or no rater, then abler persons look the same as easier items or milder raters.
#'
#' | Design | What happens |
#' |---|---|
#' | the trait's formula has the sets' difference, as in `math ~ wave` | refused |
#' | it does not | refused, unless `equivalent_groups = TRUE` says that the sets are alike |
#' | each booklet has items in `fixed`, or `difficulty` has a model | fitted: that links them |
#' | booklets are mixed within the groups of a random term | fitted, as if assigned at random |
#' | random raters: one for each person, or panels within such groups | fitted |
#' | an item that only some groups were asked | fitted, without the DIF that it cannot show |
#'
#' @section Where the curves cross:
#' DIF in a slope turns the item's curve about one value `m` of the trait. The item's `a * theta`
#' becomes `a * m + a * f * (theta - m) + e`, where `log(f)` is the sum of the terms of
#' `discrimination` and `e` the sum of those of `effects`. So `e` is the difference between the
#' groups at `m`, where the change of slope has no effect. `m` is the trait's unweighted mean as the
#' fixed effects predict it. Without weights, on the default scale, it differs from zero only by the
#' sample mean of the random effects and residuals. With fixed thresholds, `m` is the median
#' difficulty of the fixed items.
#'
#' @references Bauer, D. J. (2017). A more general model for testing measurement invariance and
#'   differential item functioning. *Psychological Methods*, 22, 507-526.
#'
#'   Fox, J.-P. (2010). *Bayesian Item Response Modeling: Theory and Applications*. Springer.
#' @examplesIf requireNamespace("lme4", quietly = TRUE)
#' # Are men more aggressive in words than women, or do some items mean something else to them?
#' data(VerbAgg, package = "lme4")
#' answers <- transform(VerbAgg, yes = as.integer(r2 == "Y"), male = as.integer(Gender == "M"))
#' test <- items(effects = ~ item:male, shrinkage = TRUE)
#' \donttest{
#' fit <- mlirt(aggression ~ male, answers, list(aggression = test),
#'   long = list(person = "id", item = "item", response = "yes"), seed = 1
#' )
#' fixef(fit)[1:2]
#' head(dif(fit))
#' plot(fit, "dif")
#' plot(fit, "items", items = "S2DoCurse", by = "male")
#' }
#' @name mlirt-invariance
NULL
