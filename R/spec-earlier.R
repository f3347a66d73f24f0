# The rules by which releases up to 0.2.1 read a model. A checkpoint holds no model, so one that
# they wrote can be resumed only if the model is built again in their way. They
# - dropped rows and items before they evaluated a formula, and evaluated `effects` on the
#   responses;
# - dropped an anchored item that did not vary;
# - took the priors' metric from continuous anchors alone;
# - gave an intercept to every formula with a trait, also where anchors set that trait's zero.

# The specification that `build(earlier_rules)` makes, under the rules that the checkpoint suits.
spec_for_checkpoint <- function(path, build) {
  spec <- build(FALSE)
  saved <- if (length(path) && file.exists(path)) read_checkpoint(path)$fingerprint
  if (is.null(saved) || identical(saved, fingerprint(spec))) {
    return(spec)
  }
  earlier <- or_null(build(TRUE))
  if (is.null(earlier) || !identical(saved, fingerprint(earlier))) {
    return(spec)
  }
  note <- paste(
    "The `checkpoint` was begun by a release that read this model's anchors or terms in another",
    "way, and the run goes on in that way. For the corrected results, start again without it;",
    "see news(package = \"mlirt\")."
  )
  warn(note)
  add_notes(earlier, note)
}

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
  is_normal <- pluck(items, "family", "") == "normal"
  is_alone <- lengths(lapply(items, `[[`, "listed")) == 1
  anchored <- lengths(lapply(items, `[[`, "thresholds")) > 0
  list(
    centre = if (all((is_normal & is_alone)[anchored])) metric$centre else 0,
    spread = if (all(is_normal[!is.na(slopes)])) metric$spread else 1
  )
}
