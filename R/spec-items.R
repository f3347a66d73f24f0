# The items of a specification, and their responses.

all_items <- function(spec) {
  unlist(lapply(spec$levels, `[[`, "items"), recursive = FALSE)
}

# The positions among all items of some items of a level.
among_all_items <- function(spec, level, items) {
  sum(lengths(lapply(spec$levels[seq_len(level - 1)], `[[`, "items"))) + items
}

# The positions of a level's items that name a trait.
items_of_trait <- function(level, variable) {
  which(vapply(level$items, function(item) variable %in% item$listed, TRUE))
}

# The level whose responses measure a trait.
level_of_test <- function(spec, variable) {
  Position(function(level) length(items_of_trait(level, variable)) > 0, spec$levels)
}

items_on <- function(spec, trait) {
  Filter(function(item) trait %in% item$traits, all_items(spec))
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

# Whether a variable's unit is set by nothing but the convention that its residual SD is one.
has_free_unit <- function(variable, spec) {
  slopes <- vapply(items_on(spec, variable), function(item) {
    item$fixed[which(item$traits == variable)]
  }, 1)
  length(slopes) > 0 && all(is.na(slopes))
}

has_free_sign <- function(variable, spec) {
  has_free_unit(variable, spec) && all(pluck(items_on(spec, variable), "signed", TRUE))
}

# Whether a fixed threshold or a true score says where a trait is zero.
has_own_zero <- function(trait, spec) {
  any(vapply(items_on(spec, trait), has_fixed_thresholds, TRUE))
}

# The positions of a level's items that have a model for their difficulties.
explained_items <- function(spec, level) {
  models <- lapply(c(spec$equations, spec$sides), `[[`, "explains")
  unlist(lapply(models, function(model) if (isTRUE(model$level == level)) model$items))
}

# Whether a model of the difficulties sets the mean of each item's thresholds.
has_modelled_difficulty <- function(spec) {
  unlist(lapply(seq_along(spec$levels), function(level) {
    seq_along(spec$levels[[level]]$items) %in% explained_items(spec, level)
  }))
}

response_count <- function(spec) {
  sum(pluck(all_items(spec), "responses", 1))
}

# The positions of each item's responses among those of its level.
response_ranges <- function(level) {
  counts <- pluck(level$items, "responses", 1)
  Map(function(end, count) end - count + seq_len(count), cumsum(counts), counts)
}

# The item of each of a level's responses.
item_of_response <- function(level) {
  rep(seq_along(level$items), pluck(level$items, "responses", 1))
}

# Who answered each item, and the `score`: a category from zero, or a standardised value.
responses_by_item <- function(level) {
  continuous <- are_continuous(level$items)
  before <- cumsum(pluck(level$items, "responses", 1) * continuous)
  Map(function(responses, normal, end) {
    measured <- if (normal) end - length(responses) + seq_along(responses)
    list(
      rows = responses, unit = level$unit[responses], weight = level$weight[measured],
      score = if (normal) level$value[measured] else as.integer(level$category[responses])
    )
  }, response_ranges(level), continuous, before)
}

# A working score in the item's own units.
reported_score <- function(score, item) {
  item$standardised[1] + item$standardised[2] * score
}
