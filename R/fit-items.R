#' The item parameters
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @return A data frame with a row per fitted item: its name `item`, its number of responses `n`,
#'   its `categories` from lowest to highest, and the posterior means of `a`, `b` (binary items)
#'   and `kappa1`, `kappa2`, ... (graded items), each followed by its SD. `kappa2` separates the
#'   second category of the scale from the next one that anyone chose.
#' @seealso [items()] for the parameters' meaning.
#' @examples
#' study <- simmlirtdata(N = 200, K = 4, C = 3, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, seed = 1)
#' item_table(fit)
#' @export
item_table <- function(fit) {
  check_given("fit")
  fit <- as_fit(fit)
  items <- fit$spec$items
  parameters <- item_parameters(items)
  draws <- item_draws(fit)
  position <- ifelse(parameters$kind == "kappa", sub(".*,([0-9]+)]$", "\\1", parameters$name), "")
  column <- paste0(parameters$kind, position)
  table <- data.frame(
    item = items$names,
    n = items$counts,
    categories = vapply(items$labels, paste, "", collapse = " < ")
  )
  for (name in unique(column[order(parameters$kind, as.integer(position))])) {
    own <- which(column == name)[match(items$names, parameters$owner[column == name])]
    table[[name]] <- colMeans(draws)[own]
    table[[paste0(name, "_sd")]] <- column_sds(draws[, own, drop = FALSE])
  }
  table
}
