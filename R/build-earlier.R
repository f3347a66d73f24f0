# The rules by which earlier releases read a model. A checkpoint holds no model, so one that they
# wrote can be resumed only if the model is built again in their way.
#
# Up to format 3 they
# - gave the thresholds' prior no location;
# - read every weight as conditional on the level above;
# - centred no covariate of `effects`, `discrimination` or `variance`, nor any in its groups;
# - kept the main effect of `item * g`, and the DIF of items that a group was not asked;
# - fitted designs without a connection, and items that run the other way.
#
# Up to format 2 they also
# - dropped rows and items before they evaluated a formula, and evaluated `effects` on the
#   responses;
# - dropped an anchored item that did not vary;
# - took the priors' metric from continuous anchors alone;
# - gave an intercept to every formula with a trait, also where anchors set that trait's zero.

# Whether a specification, or the options that make it, follow the rules of this format or before.
has_rules_of <- function(spec, format) {
  isTRUE(spec[["rules"]] <= format)
}

add_earlier_weights <- function(spec, weights, values, scaling) {
  groupings <- weighted_groupings(spec)
  given <- values[match(seq_along(groupings), weighted_positions(names(weights), groupings))]
  products <- Reduce(function(x, own) x * (own %||% 1), given, 1 + 0 * spec$rows, accumulate = TRUE)
  overall <- Map(function(x, grouping) x[first_members(grouping$group)], products[-1], groupings)
  names(overall) <- pluck(groupings, "name", "")
  spec$weights <- list(columns = weights, scaling = scaling, top = groupings[[1]]$name)
  with_weights(spec, lapply(scaled_powers(groupings, overall, scaling), \(x) list(powers = x)))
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
  continuous <- are_continuous(items)
  is_alone <- lengths(lapply(items, `[[`, "listed")) == 1
  anchored <- lengths(lapply(items, `[[`, "thresholds")) > 0
  list(
    centre = if (all((continuous & is_alone)[anchored])) metric$centre else 0,
    spread = if (all(continuous[!is.na(slopes)])) metric$spread else 1
  )
}
