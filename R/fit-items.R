#' The item parameters
#'
#' @param fit A fit from [mlirt()] or [estmlirt()].
#' @return A data frame with a row per fitted item: its name `item`, its number of responses `n`,
#'   its `categories` from lowest to highest, and the posterior means of those of `a`, `b`,
#'   `kappa1`, `kappa2`, ..., `delta1`, `delta2`, ..., `c` and `error` that the model has, each
#'   followed by its SD. `kappa2` separates the second category of the scale from the next one that
#'   anyone chose. With several traits there is a column `trait`, and an item has a row for each of
#'   its traits. The last columns are the item's `family` (`"binary"`, `"guessing"`, `"graded"`,
#'   `"partial_credit"` or `"continuous"`), its `link`, and whether it is `reversed` if any item is.
#'   Shared thresholds are given in full; `summary()` and `tidy()` have their parts `b` and `tau`.
#'
#'   Any of its rows can be given to `fixed` in [items()], to put new data on this fit's scale.
#' @seealso [items()] for the parameters' meaning.
#' @examples
#' study <- simmlirtdata(N = 200, K = 4, C = 3, nll = rep(10, 20), S = c(1, 0, 0, 0), seed = 1)
#' fit <- estmlirt(study$Y, study$S, study$nll, XG = 2000, seed = 1)
#' item_table(fit)
#' @export
item_table <- function(fit) {
  check_given("fit")
  local_plain_options()
  fit <- as_fit(fit)
  layout <- item_layout(fit$spec)
  if (!length(layout$item)) abort("`fit` has true scores alone, and so no item parameters.")
  draws <- draws_of(fit, item_kinds())$draws
  slopes <- which(layout$kind == "a")
  items <- all_items(fit$spec)[layout$item[slopes]]
  responses <- rowsum(pluck(all_items(fit$spec), "responses", 1), original_items(fit$spec))
  table <- data.frame(
    item = pluck(items, "name", ""),
    trait = variable_names(fit$spec)[layout$variable[slopes]],
    n = as.integer(responses[as.character(layout$item[slopes]), ]),
    categories = vapply(items, function(item) paste(item$labels, collapse = " < "), "")
  )
  if (length(trait_names(fit$spec)) == 1) table$trait <- NULL
  position <- ifelse(layout$kind %in% threshold_kinds(TRUE), layout$position, NA)
  column <- paste0(layout$kind, ifelse(is.na(position), "", position))
  sds <- parameter_sds(fit, draws)
  for (name in unique(column[order(match(layout$kind, item_kinds()), position)])) {
    positions <- which(column == name)
    if (name != "a") positions <- positions[match(layout$item[slopes], layout$item[positions])]
    table[[name]] <- unname(colMeans(draws)[positions])
    table[[paste0(name, "_sd")]] <- sds[positions]
  }
  table$family <- family_property(items, "label", "")
  table$link <- pluck(items, "link", "")
  reversed <- pluck(items, "reversed", TRUE)
  if (any(reversed)) table$reversed <- reversed
  table
}
