#' Survey weights and missing covariates
#'
#' Both work with either `method`, and with each other.
#'
#' @section Weights:
#' A weight is a power on the likelihood of a person or a group, with its traits and effects
#' integrated out (Rabe-Hesketh and Skrondal 2006). The chains draw each unit's own latent variables
#' without its weight, and count that weight in all that is above it. Raising the conditional
#' density to the power instead would shrink heavy persons less, and bias the variances.
#'
#' A unit's weight is taken to be that within its group. The top level's weights are scaled to a
#' mean of one, and the others by `weight_scaling`:
#'
#' | `weight_scaling` | Within each group, the weights sum to |
#' |---|---|
#' | `"size"` | its number of units |
#' | `"effective"` | its effective number, `sum(w)^2 / sum(w^2)` |
#' | `"total"` | what they do once their mean over all groups is one |
#' | `"none"` | what they do as given |
#'
#' The first two remove any factor that a group's weights share. So a final weight such as PISA's
#' can be given as it is, but the schools then need theirs too. If the data have none, the mean of
#' their pupils' final weights, `ave(w, school)`, gives every pupil their final weight back.
#'
#' A weight of zero leaves its rows out, with a message. A negative or missing one is an error.
#'
#' @section Uncertainty under weights:
#' The result is a pseudo-posterior, or a pseudo-likelihood estimate. Its covariance is a sandwich
#' estimate over the top-level groups, or over the persons if there are none. The draws are moved
#' linearly to have that covariance; R-hat and the effective sample sizes are those of the chains
#' before that. The sandwich knows nothing of strata, and is too small with under about 30 groups.
#' For replicate weights, see [mlirt_by()]. With few persons in a group, weighted variances are
#' biased under any scaling.
#'
#' `logLik()`, `AIC()`, `BIC()`, `anova()`, [dic()], [loo()] and [bayes_factor()] are refused. The
#' checks of a model count each person once.
#'
#' Weights need nested groups. Crossed factors and random difficulties leave no independent groups
#' for the sandwich. Testlets, random terms in `effects`, and a group's trait that its persons'
#' answers measure are refused too.
#'
#' @section Missing covariates:
#' With `missing_covariates = "impute"`, the chains draw each missing value from its own model times
#' the regressions that it enters, so interactions and random slopes count (Bartlett and others
#' 2015). The values must be missing at random.
#'
#' | Covariate | Its own model |
#' |---|---|
#' | numbers | a normal regression |
#' | categories, or just two numbers | a probit regression for each against those after it |
#'
#' Those regressions have the model's complete covariates, the incomplete ones before them, and a
#' random intercept for each grouping factor. A covariate that is constant within the groups of a
#' factor is imputed for whole groups, from group means, and comes first. Their parameters have the
#' priors of the other regressions and are not reported; standard errors of maximum likelihood and
#' of the sandwich take them as known.
#'
#' A covariate may be transformed, as in `log(income)`, and that is what is imputed. It cannot have
#' two forms, as in `x + I(x^2)`. A row is still dropped, with a message, if it lacks a group id, an
#' observed outcome, or a variable of `effects` or `variance_by`. The likelihood and the criteria
#' that rest on it are refused.
#'
#' @references Bartlett, J. W., Seaman, S. R., White, I. R. and Carpenter, J. R. (2015). Multiple
#'   imputation of covariates by fully conditional specification: accommodating the substantive
#'   model. *Statistical Methods in Medical Research*, 24, 462-487.
#'
#'   Rabe-Hesketh, S. and Skrondal, A. (2006). Multilevel modelling of complex survey data. *Journal
#'   of the Royal Statistical Society A*, 169, 805-827.
#' @examples
#' study <- simmlirtdata(N = 600, K = 6, C = 1, nll = rep(15, 40), S = c(1, 0, 1, 0), seed = 1)
#' pupils <- data.frame(study$Y, escs = study$XF[, 1], school = rep(1:40, each = 15))
#' test <- list(math = items(colnames(study$Y)))
#' pupils$escs[seq(1, 600, by = 5)] <- NA
#' mlirt(math ~ escs + (1 | school), pupils, test, missing_covariates = "impute", seed = 1)
#'
#' pupils$w_pupil <- rep(1:3, 200)
#' pupils$w_school <- 10 + pupils$school
#' \donttest{
#' mlirt(math ~ 1 + (1 | school), pupils, test,
#'   weights = c(person = "w_pupil", school = "w_school"), seed = 1
#' )
#' }
#' @name mlirt-surveys
NULL
