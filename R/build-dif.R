# What tells DIF from a gap in the trait: the shrinkage of DIF, and a warning where nothing does.

# The scale of the Cauchy prior, for the working columns of a side.
working_shrinkage <- function(test, side) {
  scale <- test$measure$shrinkage
  if (length(side[["scales"]])) return(scale / log_column_unit)
  scale * link_scales[[test$measure$link]]
}

check_shrinkage_used <- function(spec, test) {
  of_test <- Filter(function(side) identical(side[["variable"]], test$variable), spec$sides)
  if (length(test$measure[["shrinkage"]]) && !has_shrinkage(list(sides = of_test))) {
    warn_no_effect("shrinkage", "`effects` and `discrimination` have no fixed term with `item`")
  }
}

some_items <- "\nitems"

# The symbols of each term of a formula. A random term counts once for each term of its columns.
# Within a call, as in `I(item == "q1")`, `item` only marks some items, and becomes `some_items`.
symbols_by_term <- function(parsed) {
  of_parts <- function(parts) {
    within <- symbols_of(Filter(is.call, parts))
    c(symbols_of(Filter(is.name, parts)), replace(within, within == "item", some_items))
  }
  of_columns <- function(expression) lapply(term_parts(formula_terms(expression)), of_parts)
  random <- lapply(parsed$random, function(term) {
    has_intercept <- attr(formula_terms(term$columns), "intercept") == 1
    columns <- c(if (has_intercept) list(NULL), of_columns(term$columns))
    lapply(columns, c, of_parts(term$parts))
  })
  c(of_columns(parsed$fixed), unlist(random, recursive = FALSE))
}

# The persons' columns that have an effect on every item of a measure, and none on all together.
columns_by_item <- function(measure, trait, table) {
  additive <- setdiff(response_formulas(measure), "discrimination")
  terms <- unlist(recursive = FALSE, lapply(additive, function(name) {
    symbols_by_term(parse_side(measure, trait, name))
  }))
  of_items <- lapply(terms, intersect, c(names(measure$item_data), some_items))
  by_item <- terms[vapply(of_items, identical, TRUE, "item")]
  columns <- intersect(setdiff(unlist(by_item), "item"), table$names)
  setdiff(columns, c(unlist(terms[lengths(of_items) == 0]), row_columns(measure, table)))
}

warn_of_hidden_gaps <- function(latent, formulas, table) {
  levels <- unlist(strsplit(as.character(unlist(lapply(latent, `[[`, "level"))), ":", fixed = TRUE))
  for (trait in names(latent)) {
    own <- Find(function(parsed) trait %in% parsed$names, formulas)
    known <- c(predictors_of(own), levels)
    lacking <- setdiff(columns_by_item(latent[[trait]], trait, table), known)
    if (length(lacking)) {
      warn(
        "Every item of `", trait, "` has an effect of ", quoted(lacking), ", but the trait has ",
        "none. A true gap in the trait will then look like DIF in all items. Add ", quoted(lacking),
        " to the formula of `", trait, "`, and for fixed effects set `shrinkage = TRUE` or name ",
        "the suspect items; see ?mlirt-invariance."
      )
    }
  }
}

refuse_shrinkage <- function(spec, reason) {
  if (has_shrinkage(spec)) {
    abort(
      "`shrinkage` is a prior, and ", reason, ". Name the suspect items instead; see ",
      "?mlirt-invariance."
    )
  }
}
