# The terms that `effects` and `testlets` add to each response.

add_item_side <- function(spec, latent, table, frame) {
  tests <- lapply(seq_along(latent), test_of_trait, spec = spec, latent = latent)
  for (test in tests) {
    if (!is.null(test$measure$difficulty)) spec <- add_difficulty(spec, test)
  }
  for (test in tests) {
    for (name in response_formulas(test$measure)) {
      spec <- add_effects(spec, test, name, table, frame)
    }
  }
  for (level in seq_along(spec$levels)) {
    spec <- add_testlets(spec, Filter(function(test) test$level == level, tests))
    if (length(spec$levels[[level]]$terms)) check_item_side(spec, level)
  }
  spec
}

# A trait's fitted items: their `names`, their `level`, their positions there, and their `rows` of
# `item_data`.
test_of_trait <- function(variable, spec, latent) {
  level <- level_of_test(spec, variable)
  items <- items_of_trait(spec$levels[[level]], variable)
  measure <- latent[[variable]]
  names <- pluck(spec$levels[[level]]$items[items], "name", "")
  list(
    trait = names(latent)[variable], variable = variable, measure = measure, level = level,
    items = items, names = names, rows = match(names, measure$item_data$item),
    testlets = measure$testlets[match(names, measure$columns)],
    earlier_rules = isTRUE(spec$earlier_rules)
  )
}

# `formula` is the name of one of the measure's response_formulas().
add_effects <- function(spec, test, formula, table, frame) {
  parsed <- parse_side(test$measure, test$trait, formula)
  sorted <- sort_effects(parsed, test$measure, table, test$earlier_rules)
  level <- spec$levels[[test$level]]
  ranges <- response_ranges(level)[test$items]
  rows <- unlist(ranges)
  item <- rep(seq_along(ranges), lengths(ranges))
  of_items <- item_frame(sorted$items, parsed, test)
  of_units <- frame_of_level(frame, level, parsed, sorted$persons)
  of_rows <- row_frame(table, sorted$rows, level[["row"]][rows])
  frame <- response_rows(of_items, item, of_units, level$unit[rows], of_rows)
  joint <- read_uses(frame_table(frame), expression_uses(sorted$responses, "other", parsed), FALSE)
  warn_of_typing(joint[intersect(names(joint), sorted$rows)], seq_along(rows))
  frame[names(joint)] <- frame_of(joint, seq_along(rows))
  responses <- list(
    frame = frame, scope = parsed$scope, rows = rows, item = item,
    spread = vapply(level$items[test$items], function(item) item$standardised[2], 1)
  )
  side <- list(
    argument = "effects", level = test$level,
    owner = paste0(test$trait, if (formula == "effects") ".effects" else ".difficulty"),
    variable = test$variable, responses = length(rows), items = test$items, item_data = of_items,
    expressions = lapply(joint, `[[`, "formula")
  )
  if (length(sorted$rows)) side$row_columns <- sorted$rows
  spec$side_formulas <- c(spec$side_formulas, paste(side$owner, "~", as_typed(parsed$formula[[2]])))
  spec <- add_fixed_effects(spec, side, parsed, responses, test)
  before <- length(spec$sides)
  spec <- add_random_effects(spec, side, parsed, responses)
  if (formula == "item_slopes") {
    for (k in setdiff(seq_along(spec$sides), seq_len(before))) spec <- as_difficulties(spec, k)
  }
  spec
}

add_random_effects <- function(spec, side, parsed, responses) {
  level <- spec$levels[[side$level]]
  rows <- responses$rows
  for (terms in terms_by_factor(random_terms(parsed))) {
    name <- terms[[1]]$name
    groups <- read_groups(terms[[1]], responses$frame, "response")
    group <- replace(integer(length(level$unit)), rows, groups$group)
    of_persons <- groups$group[match(seq_len(level$units), level$unit[rows])]
    is_nested <- is_person_level(side$level) && identical(
      of_persons[level$unit[rows]], groups$group
    )
    side$group <- if (is_nested && !anyNA(of_persons)) of_persons
    seen <- character()
    for (term in terms) {
      design <- response_columns(formula_terms(term$columns), responses)
      if (!length(design$names)) abort("A random term of `", name, "` has no effects.")
      if (term$correlated) check_limit(length(design$names), "random effects")
      seen <- check_effect_names(c(seen, design$names), name)
      spec <- add_random_side(add_notes(spec, design$notes), c(
        side, design[c("names", "multipliers", "recipes")], groups[c("labels", "shown", "keys")],
        list(kind = "T", name = name, parts = term$parts, correlated = term$correlated)
      ), design$columns, group)
    }
  }
  spec
}

# The difficulties are the intercept and the main effects of the items. They are put in the formula
# so that factors beside them get contrasts, and then left out.
add_fixed_effects <- function(spec, side, parsed, responses, test) {
  given <- term_parts(formula_terms(parsed$fixed))
  is_of_items <- function(part) {
    key <- expression_key(part)
    reads <- if (key %in% names(side$expressions)) side$expressions[[key]]$columns else key
    all(reads %in% names(side$item_data))
  }
  margins <- Filter(length, lapply(given, Filter, f = is_of_items))
  all <- lapply(c(margins, given), join_terms, operator = ":")
  terms <- formula_terms(join_terms("+", c(1, all)))
  wanted <- vapply(term_parts(terms), function(parts) {
    any(vapply(given, setequal, TRUE, parts)) && !identical(parts, list(quote(item)))
  }, TRUE)
  if (!any(wanted)) {
    return(spec)
  }
  design <- response_columns(terms, responses, which(wanted), function(covariates) {
    # TRUE marks the items that have an effect; as a factor it would give the others one too.
    of_items <- vapply(variables_of(terms), is_of_items, TRUE)
    marks <- of_items & vapply(covariates, is.logical, TRUE)
    replace(covariates, marks, lapply(covariates[marks], as.numeric))
  })
  check_limit(length(design$names), "fixed effects")
  side <- c(
    side, design[c("names", "recipes")], list(
      coding = diag(design$multipliers, length(design$multipliers))
    )
  )
  spec <- add_fixed_side(add_notes(spec, design$notes), side, design$columns)
  for (term in unique(utils::tail(spec$sides, 1)[[1]]$term)) {
    spec$levels[[test$level]] <- centre_within_items(spec$levels[[test$level]], term, spec, test)
  }
  spec
}

# The model matrix over the responses, made an item at a time, without the columns that are all
# zero. A coefficient times its entry of `multipliers` is in the user's units.
response_columns <- function(terms, responses, wanted = NULL, recode = identity) {
  terms <- without_idle_variables(terms)
  covariates <- recode(term_covariates(terms, responses$frame, responses$scope))
  if (length(covariates)) check_width(terms, covariates, "item-side columns")
  keys <- frame_keys(responses$frame, variables_of(terms), responses$scope)
  recipe <- new_recipe(covariates, keys)
  entries <- item_entries(recipe, covariates, responses$item, wanted)
  by_column <- split(seq_along(entries$column), entries$column)
  count <- length(responses$item)
  row <- entries$row
  value <- entries$value
  columns <- lapply(unname(by_column), function(cells) {
    per_response <- 1 / responses$spread[responses$item[row[cells]]]
    spread <- column_spread(c(value[cells], numeric(count - length(cells))))
    unit <- 1 / (mean(per_response) * if (spread > 0) spread else abs(value[cells[1]]))
    list(
      rows = responses$rows[row[cells]], values = value[cells] * per_response * unit, unit = unit
    )
  })
  list(
    columns = columns, names = entries$names[as.integer(names(by_column))],
    multipliers = pluck(columns, "unit", 1), notes = text_note(covariates), recipes = list(recipe)
  )
}

# The `row`, `column` and `value` of each entry of a model matrix that is not zero, and its `names`.
item_entries <- function(recipe, covariates, item, wanted = NULL) {
  names <- NULL
  parts <- lapply(split(seq_along(item), item), function(responses) {
    block <- recipe_matrix(recipe, covariates[responses, , drop = FALSE])
    colnames(block) <- make.unique(as.character(colnames(block)))
    if (!is.null(wanted)) block <- block[, attr(block, "assign") %in% wanted, drop = FALSE]
    names <<- colnames(block)
    at <- which(block != 0, arr.ind = TRUE, useNames = FALSE)
    list(row = responses[at[, 1]], column = at[, 2], value = block[at])
  })
  c(join_fields(parts), list(names = replace(as_typed(names), names == "(Intercept)", "1")))
}

# Centres a fixed term within each item that has only one of its coefficients and a difficulty free
# to take up the mean. The two then hardly depend on each other.
centre_within_items <- function(level, term, spec, test) {
  slice <- level$terms[[term]]$slices[[1]]
  ranges <- response_ranges(level)
  for (k in setdiff(test$items, c(explained_items(spec, test$level), tied_items(level)))) {
    responses <- ranges[[k]]
    coefficient <- setdiff(slice$coefficient[responses], 0L)
    if (length(coefficient) == 1 && has_free_difficulty(level$items[[k]])) {
      middle <- mean(slice$value[responses])
      slice$coefficient[responses] <- coefficient
      slice$value[responses] <- slice$value[responses] - middle
      level$items[[k]] <- add_reported(level$items[[k]], term, coefficient, middle)
    }
  }
  level$terms[[term]]$slices[[1]] <- slice
  level
}

add_testlets <- function(spec, tests) {
  item <- as.integer(unlist(lapply(tests, `[[`, "items")))
  label <- unlist(lapply(tests, `[[`, "testlets"))
  members <- lapply(split(item, factor(label, unique(stats::na.omit(label)))), unique)
  if (!length(members)) {
    return(spec)
  }
  level <- spec$levels[[tests[[1]]$level]]
  for (test in tests) {
    whole <- names(members)[vapply(members, setequal, TRUE, test$items)]
    if (length(whole)) {
      abort(
        "The testlet ", quoted(whole), " cannot be told apart from `", test$trait,
        "`, which has the same items."
      )
    }
  }
  spec <- add_notes(
    spec, items_note("Testlets left out, having one item", names(members)[lengths(members) == 1])
  )
  members <- members[lengths(members) > 1]
  if (!length(members)) {
    return(spec)
  }
  ranges <- response_ranges(level)
  per_response <- 1 / vapply(level$items, function(item) item$standardised[2], 1)
  multipliers <- vapply(members, function(rows) 1 / mean(per_response[rows]), 1)
  columns <- Map(function(rows, unit) {
    column_by_item(ranges[rows], per_response[rows] * unit)
  }, members, multipliers)
  add_random_side(spec, list(
    argument = "testlets", owner = "testlet", kind = "testlet", name = "testlet",
    level = tests[[1]]$level, names = names(members), multipliers = unname(multipliers),
    correlated = FALSE, members = unname(members),
    labels = level$labels %||% spec$row_names[spec$rows] %||% spec$rows,
    shown = level$shown %||% seq_len(level$units), responses = length(level$unit)
  ), unname(columns), level$unit)
}
