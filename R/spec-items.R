# Each item with its family, its traits and its fixed values, at the level that answered it.

add_items <- function(spec, latent, table, missing, formulas, without_constant) {
  codes <- check_missing_codes(missing)
  of_all <- function(field) unlist(lapply(latent, `[[`, field))
  declared <- list(
    continuous = of_all("continuous"), reverse = of_all("reverse"),
    anchors = gather_anchors(latent), keep_anchors = is.null(spec$earlier_rules)
  )
  spec <- add_notes(spec, check_shared_reverse(latent, table))
  read <- list()
  seen <- character()
  for (trait in names(latent)) {
    measure <- latent[[trait]]
    test <- read_responses(table, setdiff(measure$columns, seen), spec$rows, codes, declared)
    seen <- union(seen, measure$columns)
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
    own <- all[pluck(all, "level", 1) == level]
    spec$levels[[level]] <- c(spec$levels[[level]], gather_responses(own))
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
  item$family <- item_family(item, lapply(measures, `[[`, "guessing"), anchors)
  if (length(anchors$error) && item$family != "normal") {
    abort("`fixed` gives an `error` for `", name, "`, which is not in `continuous`.")
  }
  if (length(item$thresholds) > 1 && item$family == "normal") {
    abort("`fixed` gives several thresholds for `", name, "`, which is continuous.")
  }
  c(item, list(
    link = agreed(lapply(measures, `[[`, "link"), "`link`", name),
    listed = listed,
    loadings = anchors$loadings,
    extra = anchors[["c"]] %||% anchors$error %||% NA_real_
  ))
}

item_family <- function(item, guessing, anchors) {
  binary <- length(item$labels) == 2
  asked <- length(anchors[["c"]]) > 0 || identical(anchors$family, "guessing") ||
    item$name %in% unlist(Filter(is.character, guessing))
  if (asked && !binary) {
    abort("Only binary items can have `guessing`, and `", item$name, "` is not.")
  }
  is_calibrated <- length(anchors$family) > 0 && length(anchors$thresholds) > 0
  if (is.null(item$labels)) {
    "normal"
  } else if (!binary) {
    "graded"
  } else if (asked || (!is_calibrated && any(vapply(guessing, isTRUE, TRUE)))) {
    "guessing"
  } else {
    "binary"
  }
}

# An item is answered at the finest level among its traits'.
place_item <- function(item, spec, by_persons) {
  levels <- pluck(spec$variables[item$listed], "level", 1)
  finest <- levels[which.max(pluck(spec$levels[levels], "units", 1))]
  item$level <- if (by_persons) 1 else finest
  level <- spec$levels[[finest]]
  if (item$level > 1 && any(levels != finest)) {
    abort("The item `", item$name, "` cannot measure the traits of two kinds of group.")
  }
  of_groups <- if (finest > 1) answers_of_groups(item, level)
  if (finest > 1 && is.null(of_groups) != by_persons) {
    abort(
      "The item `", item$name, "` ", if (by_persons) "is constant" else "varies", " within `",
      level$name,
      "`. A trait with `level` is measured either by the groups' own answers, constant ",
      "within each, or by persons' answers that a trait without `level` uses too."
    )
  }
  if (item$level > 1) of_groups else item
}

gather_responses <- function(items) {
  part <- function(name) unlist(lapply(items, `[[`, name))
  kept <- c(
    "name", "labels", "positions", "reversed", "is_score", "family", "link", "categories",
    "responses", "listed", "traits", "fixed", "signed", "standardised", "error_source"
  )
  list(
    items = lapply(items, function(item) item[intersect(kept, names(item))]),
    unit = part("unit"),
    category = c(raw(), part("category")),
    value = part("value"),
    weight = part("weight")
  )
}

all_items <- function(spec) {
  unlist(lapply(spec$levels, `[[`, "items"), recursive = FALSE)
}

# The positions of a level's items that name a trait.
items_of_trait <- function(level, variable) {
  which(vapply(level$items, function(item) variable %in% item$listed, TRUE))
}

# The level whose responses measure a trait.
level_of_test <- function(spec, variable) {
  Position(function(level) length(items_of_trait(level, variable)) > 0, spec$levels)
}

threshold_positions <- function(item) {
  length(item$traits) + seq_len(item$categories - 1)
}

has_fixed_thresholds <- function(item) {
  !is.na(item$fixed[length(item$traits) + 1])
}

has_free_difficulty <- function(item) {
  !has_fixed_thresholds(item) && !isTRUE(item$centred)
}

items_on <- function(spec, trait) {
  Filter(function(item) trait %in% item$traits, all_items(spec))
}

# Whether only its residual SD of one pins a variable's unit.
has_free_unit <- function(variable, spec) {
  slopes <- vapply(items_on(spec, variable), function(item) {
    item$fixed[which(item$traits == variable)]
  }, 1)
  length(slopes) > 0 && all(is.na(slopes))
}

has_free_sign <- function(variable, spec) {
  has_free_unit(variable, spec) && all(pluck(items_on(spec, variable), "signed", TRUE))
}
