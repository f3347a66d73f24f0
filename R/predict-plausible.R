#' Plausible values
#'
#' Draws of every trait from their joint posterior, far enough apart to be nearly independent.
#' Unlike [scores()] they are not shrunk, so an analysis of each set, pooled by Rubin's rules, gives
#' unbiased slopes and variances. That holds for the covariates and groups that are in the model.
#'
#' The same fit always gives the same values. For maximum likelihood they are drawn at the
#' estimates.
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @param n The number of sets.
#' @param data The data that were fitted, or any table with the same rows, to add the values to.
#' @param format `"wide"` or `"list"`.
#' @param ... `scaling`, `mean` and `sd`, as in [set_scale()]. The default is the fit's scale.
#' @inheritParams mlirt
#' @return Each table has a row for each row of the input, with `NA` where that was not fitted.
#'   With [long data][mlirt-long] it has a row for each person.
#' * `"wide"`: a data frame with the columns `<trait>_pv1`, `<trait>_pv2`, and so on, for
#'   `mitools::withPV()` and for a design of the survey package.
#' * `"list"`: `n` data frames with a column for each trait, for `mitools::imputationList()`.
#' @examples
#' study <- simmlirtdata(N = 200, K = 6, C = 1, nll = rep(10, 20), S = c(1, 0, 1, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, XF = study$XF, seed = 1)
#' head(plausible_values(fit, 5, mean = 500, sd = 100))
#'
#' sets <- plausible_values(fit, 5, data = data.frame(x = study$XF[, 1]), format = "list")
#' sapply(sets, function(set) coef(lm(theta ~ x, set)))
#' @export
plausible_values <- function(fit, n = 10, data = NULL, format = "wide", ..., threads = NULL) {
  local_plain_options()
  check_given("fit")
  fit <- as_fit(fit)
  n <- check_count(n, "n", highest = 1e4)
  format <- check_choice(format, "format", c("wide", "list"))
  spacing <- state_spacing(fit, independent = TRUE)
  if (length(check_dots(list(...), c("scaling", "mean", "sd")))) fit <- with_scale(fit, ...)
  spec <- fit$spec
  names <- trait_names(spec)
  check_memory(16 * n * length(names) * spec$input_rows, "these plausible values")
  sets <- for_states(fit, n, threads = check_threads(threads), spacing = spacing, function(state) {
    lapply(variables_of_kind(spec, "latent"), function(trait) {
      by_input_row(reported_values(state$values[[trait]], state, trait), spec, trait)
    })
  })
  if (format == "list") {
    return(lapply(sets, function(set) beside_data(stats::setNames(set, names), data, spec)))
  }
  columns <- unlist(sets, recursive = FALSE)
  names(columns) <- paste0(names, "_pv", rep(seq_len(n), each = length(names)))
  beside_data(columns[order(rep(seq_along(names), n))], data, spec)
}
