#' Each person's traits
#'
#' Posterior means and SDs on the fit's reporting scale. They are shrunk toward what the
#' regression predicts for the person, so do not use them as the outcome of another regression;
#' [plausible_values()] are for that. For new persons, see [predict.mlirt_fit()].
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @return A data frame with a row for each row of the input, in its order, and the columns
#'   `<trait>` and `<trait>_sd` for each trait. A group's trait is repeated for its persons. Rows
#'   that were not fitted are `NA`. With [long data][mlirt-long] there is a row for each person.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, seed = 1)
#' head(scores(fit))
#' @export
scores <- function(fit) {
  local_plain_options()
  check_given("fit")
  fit <- as_fit(fit)
  score_frame(trait_moments(fit), fit$spec, variables_of_kind(fit$spec, "latent"))
}

# `moments` has the mean and the SD of each of the `traits`.
score_frame <- function(moments, spec, traits) {
  columns <- Map(
    function(of_trait, trait) lapply(of_trait, by_input_row, spec, trait), moments, traits
  )
  names <- paste0(rep(variable_names(spec)[traits], each = 2), c("", "_sd"))
  input_frame(stats::setNames(unlist(columns, recursive = FALSE), names), spec)
}
