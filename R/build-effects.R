# The terms that `effects` adds to each response, and `discrimination` to the log of its slope.

add_item_side <- function(spec, latent, table, frame) {
  tests <- lapply(seq_along(latent), test_of_trait, spec = spec, latent = latent)
  for (test in tests) {
    if (!is.null(test$measure$difficulty)) spec <- add_difficulty(spec, test)
  }
  for (test in tests) {
    for (name in response_formulas(test$measure)) {
      spec <- add_effects(spec, test, name, table, frame)
    }
    check_shrinkage_used(spec, test)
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
  scales <- if (formula == "discrimination") test$variable
  if (length(scales)) test <- loaded_part(test, spec)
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
    spread = response_spreads(level, scales)[test$items], are_logs = length(scales) > 0
  )
  side <- list(
    argument = if (length(scales)) formula else "effects", level = test$level,
    owner = paste0(test$trait, ".", response_arguments[[formula]]),
    variable = test$variable, responses = length(rows), items = test$items, item_data = of_items,
    expressions = lapply(joint, `[[`, "formula")
  )
  side$scales <- scales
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

# The test without the items whose loading on its trait is held at zero.
loaded_part <- function(test, spec) {
  if (test$variable %in% unlist(spec$rotatable)) {
    abort(
      "`discrimination` cannot be used with `", test$trait, "`, whose axes are arbitrary because ",
      "every item loads on every trait. Say which items measure which trait."
    )
  }
  items <- spec$levels[[test$level]]$items[test$items]
  loads <- vapply(items, function(item) test$variable %in% item$traits, TRUE)
  fields <- c("items", "names", "rows")
  replace(test, fields, lapply(test[fields], `[`, loads))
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

# The items' own parameters are the intercept and the main effects of `item`. They are put in the
# formula so that factors beside them get contrasts, and then left out.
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
  has_item <- vapply(term_parts(terms), function(parts) list(quote(item)) %in% parts, TRUE)
  responses$shrunk <- which(has_item & length(test$measure[["shrinkage"]]) > 0)
  design <- response_columns(terms, responses, which(wanted), function(covariates) {
    # TRUE marks the items that have an effect; as a factor it would give the others one too.
    of_items <- vapply(variables_of(terms), is_of_items, TRUE)
    marks <- of_items & vapply(covariates, is.logical, TRUE)
    replace(covariates, marks, lapply(covariates[marks], as.numeric))
  })
  if (any(design$is_shrunk)) side$shrinkage <- design$is_shrunk * working_shrinkage(test, side)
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

# Centres a fixed term within each item that has only one of its coefficients, and a difficulty or a
# slope that is free to take up the mean. The two then hardly depend on each other.
centre_within_items <- function(level, term, spec, test) {
  slice <- level$terms[[term]]$slices[[1]]
  scales <- level$terms[[term]]$scales
  ranges <- response_ranges(level)
  explained <- if (is.null(scales)) explained_items(spec, test$level)
  for (k in setdiff(test$items, c(explained, tied_items(level)))) {
    responses <- ranges[[k]]
    coefficient <- setdiff(slice$coefficient[responses], 0L)
    if (length(coefficient) == 1 && has_own_intercept(level$items[[k]], scales)) {
      middle <- mean(slice$value[responses])
      slice$coefficient[responses] <- coefficient
      slice$value[responses] <- slice$value[responses] - middle
      weight <- if (is.null(scales)) middle else -middle
      level$items[[k]] <- add_reported(level$items[[k]], term, coefficient, weight)
    }
  }
  level$terms[[term]]$slices[[1]] <- slice
  level
}
