# The variables of `difficulty` and `effects`. Each is evaluated where it lives: on the items, on
# the persons, or on the responses if it joins the two.

parse_side <- function(measure, trait, name) {
  parsed <- parse_terms(measure[[name]], paste0(trait, ".", name))
  if (length(offsets_of(parsed))) {
    abort("`", name, "` cannot have an offset. A known difficulty belongs in `fixed`.")
  }
  c(parsed, names = trait)
}

item_table_of <- function(measure) {
  data <- measure$item_data
  data$item <- factor(data$item, union(measure$columns, data$item))
  map_columns(frame_table(keep_rows(data, seq_along(data$item))), formula_column)
}

# Sorts the expressions of `effects` into those of `items`, `persons` and `responses`. The columns
# that the last read are among the first two.
sort_effects <- function(parsed, measure, table, earlier_rules = FALSE) {
  sorted <- list()
  for (expression in c(covariates_of(parsed), ids_of(parsed))) {
    symbols <- free_symbols(expression)
    of_items <- as_utf8(symbols) %in% names(measure$item_data)
    known <- with_loose_vectors(table, expression, parsed$environment)$names
    of_persons <- !of_items & as_utf8(symbols) %in% known
    if ((any(of_items) && any(of_persons)) || (earlier_rules && is.call(expression))) {
      sorted$items <- c(sorted$items, lapply(symbols[of_items], as.name))
      sorted$persons <- c(sorted$persons, lapply(symbols[of_persons], as.name))
      home <- "responses"
    } else if (any(of_items, of_persons)) {
      home <- if (any(of_items)) "items" else "persons"
    } else {
      count <- NROW(or_null(withr::with_preserve_seed(eval(expression, parsed$environment))))
      home <- if (count == length(measure$item_data$item)) "items" else "persons"
    }
    sorted[[home]] <- c(sorted[[home]], list(expression))
  }
  sorted
}

# The uses of the persons' columns in a trait's `effects`.
persons_in_effects <- function(measure, trait, table, traits, earlier_rules) {
  if (is.null(measure$effects)) {
    return(list())
  }
  parsed <- parse_side(measure, trait, "effects")
  symbols <- predictors_of(parsed)
  of_items <- symbols %in% names(measure$item_data)
  twice <- setdiff(intersect(symbols[of_items], table$names), "item")
  if (length(twice)) {
    abort("`effects` uses ", quoted(twice), ", which both `data` and `item_data` have. Rename one.")
  }
  if (any(symbols[!of_items] %in% traits)) {
    abort("`effects` cannot use a trait. List the items in that trait's items() instead.")
  }
  side_uses(sort_effects(parsed, measure, table, earlier_rules)$persons, parsed)
}

side_uses <- function(expressions, parsed) {
  ids <- vapply(ids_of(parsed), expression_key, "")
  is_id <- vapply(expressions, expression_key, "") %in% ids
  c(
    expression_uses(expressions[!is_id], "other", parsed),
    expression_uses(expressions[is_id], "id", parsed)
  )
}

# The random terms of `effects` whose groups are made of persons.
groupings_in_effects <- function(measure, trait, table) {
  if (is.null(measure$effects)) {
    return(list())
  }
  Filter(
    function(term) all(symbols_of(term$parts) %in% setdiff(table$names, names(measure$item_data))),
    random_terms(parse_side(measure, trait, "effects"))
  )
}

# The frame of a test's fitted items, for some expressions of a formula.
item_frame <- function(expressions, parsed, test) {
  table <- item_table_of(test$measure)
  rows <- test$rows
  if (test$earlier_rules) {
    table <- table_rows(table, rows)
    rows <- seq_along(rows)
  }
  variables <- naming_table("item_data", read_uses(table, side_uses(expressions, parsed)))
  frame <- frame_of(variables, rows)
  absent <- vapply(variables[vapply(frame, anyNA, TRUE)], function(x) x$formula$name, "")
  if (length(absent)) abort("`item_data` must have ", quoted(absent), " for every item.")
  warn_of_typing(variables[names(variables) != "item"], rows)
  if (length(frame[["item"]])) frame$item <- droplevels(frame[["item"]])
  frame
}

# A row for each response, given each one's `item` and `unit`.
response_rows <- function(of_items, item, of_units, unit) {
  of_units <- of_units[!names(of_units) %in% names(of_items)]
  keep_rows(c(keep_rows(of_items, item), keep_rows(of_units, unit)), seq_along(item))
}
