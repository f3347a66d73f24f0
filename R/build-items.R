# Each item with its family, its traits and its fixed values, at the level that answered it.

add_items <- function(spec, latent, table, missing, formulas, without_constant) {
  codes <- check_missing_codes(missing)
  of_all <- function(field) unlist(lapply(latent, `[[`, field))
  declared <- list(
    continuous = of_all("continuous"), reverse = of_all("reverse"),
    anchors = gather_anchors(latent), keep_anchors = is.null(spec$earlier_rules),
    requests = gather_requests(latent)
  )
  spec <- add_notes(spec, check_shared_reverse(latent, table))
  read <- list()
  seen <- character()
  for (trait in names(latent)) {
    measure <- latent[[trait]]
    responses <- wide_responses(table, setdiff(measure$columns, seen), spec$rows)
    test <- read_responses(responses, codes, declared)
    seen <- union(seen, measure$columns)
    sharing <- sharing_items(test$items, trait)
    test$items[sharing] <- lapply(test$items[sharing], c, shared_by = trait)
    read <- c(read, test$items)
    answered <- names(read)[lengths(lapply(read, `[[`, "unit")) > 0]
    check_test_length(trait, measure, sum(measure$columns %in% answered), test$notes)
    spec <- add_notes(spec, test$notes, anchor_notes(measure), guessing_note(measure, read))
  }
  member <- vapply(latent, function(measure) {
    names(read) %in% measure$columns
  }, logical(length(read)))
  member <- matrix(member, length(read))
  behind <- is_behind_persons(latent)
  all <- lapply(seq_along(read), function(k) {
    item <- describe_item(read[[k]], latent[member[k, ]], which(member[k, ]), table, spec$rows)
    place_item(item, spec, any(behind[item$listed]))
  })
  identified <- identify_loadings(all, spec, formulas)
  spec <- add_metrics(add_notes(spec, identified$notes), identified$items, without_constant)
  spec$rotatable <- identified$rotatable
  all <- lapply(identified$items, working_item, spec)
  for (level in seq_along(spec$levels)) {
    at_level <- all[pluck(all, "level", 1) == level]
    spec$levels[[level]] <- c(spec$levels[[level]], gather_responses(at_level))
  }
  spec
}

check_test_length <- function(trait, measure, count, notes) {
  if (count < 2 - is_true_score(measure)) {
    abort(
      "The trait `", trait, "` needs ",
      if (is_true_score(measure)) "a score that varies" else "at least two items that vary",
      ", but has ", count, ". ", paste(notes, collapse = " ")
    )
  }
}

# One `reverse` vector may serve several items(), so it can name columns that are not their own.
check_shared_reverse <- function(latent, table) {
  of_all <- function(field) unlist(lapply(latent, `[[`, field), use.names = FALSE)
  others <- setdiff(of_all("reverse_elsewhere"), of_all("reverse"))
  unknown <- setdiff(others, table$names)
  if (length(unknown)) {
    abort("`reverse` names ", quoted(unknown), ", which is not among the items or in `data`.")
  }
  unasked <- intersect(others, of_all("columns"))
  if (length(unasked)) {
    abort(
      "`reverse` names ", quoted(unasked), " for a trait that it does not measure, and not for ",
      "its own. Give the same `reverse` to both items()."
    )
  }
  items_note("In `reverse`, but no item of this model", others)
}

guessing_note <- function(measure, read) {
  labels <- lapply(read[names(read) %in% measure$columns], `[[`, "labels")
  if (isTRUE(measure$guessing) && !any(lengths(labels) == 2)) {
    "`guessing = TRUE` has no effect, because no item is binary."
  }
}

# `listed` are the traits that name the item, and `loadings` their fixed values or NA.
describe_item <- function(item, measures, listed, table, rows) {
  name <- item$name
  anchors <- item$anchors
  item$thresholds <- anchors$thresholds
  item$is_score <- any(vapply(measures, is_true_score, TRUE))
  if (item$is_score) {
    if (length(measures) > 1) abort("The true score's column `", name, "` is in another trait too.")
    item <- read_error_variance(item, measures[[1]]$error_variance, table, rows)
  }
  item$family <- choose_family(item, measures)
  c(item, list(
    link = agreed(lapply(measures, `[[`, "link"), "`link`", name),
    listed = listed,
    loadings = anchors$loadings,
    extra = c(unlist(anchors[family_of(item)$extra$kind], use.names = FALSE), NA_real_)[1]
  ))
}

# An item is answered at the finest level among its traits'.
place_item <- function(item, spec, by_persons) {
  levels <- pluck(spec$variables[item$listed], "level", 1)
  finest <- levels[which.max(pluck(spec$levels[levels], "units", 1))]
  item$level <- if (by_persons) person_level else finest
  level <- spec$levels[[finest]]
  if (!is_person_level(item$level) && any(levels != finest)) {
    abort("The item `", item$name, "` cannot measure the traits of two kinds of group.")
  }
  of_groups <- if (!is_person_level(finest)) answers_of_groups(item, level)
  if (!is_person_level(finest) && is.null(of_groups) != by_persons) {
    abort(
      "The item `", item$name, "` ", if (by_persons) "is constant" else "varies", " within `",
      level$name,
      "`. A trait with `level` is measured either by the groups' own answers, constant ",
      "within each, or by persons' answers that a trait without `level` uses too."
    )
  }
  if (!is_person_level(item$level)) of_groups else item
}

gather_responses <- function(items) {
  part <- function(name) unlist(lapply(items, `[[`, name))
  kept <- c(
    "name", "labels", "positions", "reversed", "is_score", "family", "link", "categories",
    "responses", "listed", "traits", "fixed", "signed", "standardised", "error_source", "key",
    "shared_by", "leader"
  )
  list(
    items = lapply(with_leaders(items), function(item) item[intersect(kept, names(item))]),
    unit = part("unit"),
    category = c(raw(), part("category")),
    value = part("value"),
    weight = part("weight")
  )
}

# Items that share their thresholds follow their first anchor, or else the first of them. The other
# anchors follow none.
with_leaders <- function(items) {
  is_fixed <- vapply(items, has_fixed_thresholds, TRUE)
  for (set in shared_sets(items)) {
    leader <- set[which.max(is_fixed[set])]
    for (k in union(leader, set[!is_fixed[set]])) items[[k]]$leader <- leader
  }
  items
}
