# The rules by which releases up to 0.2.1 read a model. A checkpoint holds no model, so one that
# they wrote can be resumed only if the model is built again in their way. They
# - dropped rows and items before they evaluated a formula, and evaluated `effects` on the
#   responses;
# - dropped an anchored item that did not vary;
# - took the priors' metric from continuous anchors alone;
# - gave an intercept to every formula with a trait, also where anchors set that trait's zero.

read_rows_first <- function(table, uses, groupings, options) {
  of_columns <- unlist(recursive = FALSE, lapply(uses, function(use) {
    known <- with_loose_vectors(table, use$expression, use$environment)$names
    symbols <- free_symbols(use$expression)
    expression_uses(lapply(symbols[as_utf8(symbols) %in% known], as.name), use$role, use)
  }))
  plain <- Filter(function(term) all(vapply(term$parts, is.name, TRUE)), groupings)
  persons <- read_rows(table, of_columns, plain, options)
  variables <- read_uses(frame_table(persons$frame), uses)
  persons$frame <- frame_of(variables, seq_along(persons$rows))
  persons$expressions <- lapply(variables, `[[`, "formula")
  persons$gaps <- Filter(length, lapply(persons$expressions, function(expression) {
    Find(function(gap) gap$symbol %in% expression$columns, persons$gaps)
  }))
  persons
}

earlier_metric <- function(metric, items, slopes) {
  continuous <- are_continuous(items)
  is_alone <- lengths(lapply(items, `[[`, "listed")) == 1
  anchored <- lengths(lapply(items, `[[`, "thresholds")) > 0
  list(
    centre = if (all((continuous & is_alone)[anchored])) metric$centre else 0,
    spread = if (all(continuous[!is.na(slopes)])) metric$spread else 1
  )
}
