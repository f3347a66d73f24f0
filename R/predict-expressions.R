# The expressions of a fit's formulas, evaluated for new data.

id_keys <- function(grouping) {
  grouping$keys %||% vapply(grouping$parts, expression_key, "")
}

# The values of frozen expressions for each row of a table, by key.
repeat_expressions <- function(expressions, table) {
  lapply(expressions, function(expression) {
    if (is.null(expression$call)) refuse_repetition(expression)
    # Another column of the new data must not stand in for a value that the fit has kept.
    read <- frame_table(keep_rows(columns_named(table, expression$columns), seq_len(table$rows)))
    if (is.name(expression$call)) {
      return(plain_column(read$get(1), expression$name, na_level = TRUE))
    }
    environment <- globalenv()
    if (!isTRUE(expression$in_workspace)) environment <- frozen_environment(expression)
    result <- evaluate_leniently(expression$call, c(read, term = expression$name), environment)
    fits <- NROW(result$value) == length(result$rows)
    if (!fits || !is_repeatable(expression, result, environment)) refuse_repetition(expression)
    expression_values(result, expression$name, table$rows)
  })
}

refuse_repetition <- function(expression) {
  abort(
    "The term `", expression$name, "` cannot be repeated for `newdata`: a person's value of it ",
    "depends on other rows, or on something outside the data that the fit cannot keep. Put its ",
    "values in a column of the data, and fit the model with that."
  )
}

# Fits of format 2 have only their formulas' text, and what makepredictcall() added to it. This
# gives them `expressions`, whose local values must come from the workspace.
with_workspace_expressions <- function(spec, table) {
  sides <- effects_sides(spec)
  items <- unlist(lapply(sides, function(side) names(side$item_data)))
  collect <- function(designs, others = list()) {
    terms <- lapply(recipes_of(designs), `[[`, "terms")
    others <- c(unlist(lapply(designs, `[[`, "parts")), others)
    typed <- c(unlist(lapply(terms, variables_of)), others)
    calls <- c(unlist(lapply(terms, function(x) as.list(attr(x, "predvars"))[-1])), others)
    all <- Map(workspace_expression, typed, calls, list(c(table$names, items)))
    stats::setNames(all, vapply(typed, expression_key, ""))[!duplicated(typed)]
  }
  outcomes <- unlist(lapply(spec$formulas, function(formula) parse_formula(formula)$outcomes))
  spec$outcomes <- lapply(stats::setNames(outcomes, vapply(outcomes, as_typed, "")), function(x) {
    list(key = expression_key(x))
  })
  spec$sides <- lapply(spec$sides, function(side) {
    joint <- if (list(side) %in% sides) Filter(function(x) is.call(x$call), collect(list(side)))
    replace(side, "expressions", list(joint))
  })
  columns <- c(setdiff(unlist(lapply(collect(sides), `[[`, "columns")), items), spec$variance_by)
  others <- c(outcomes, lapply(columns, as.name))
  spec$expressions <- collect(c(all_designs(spec), spec$levels), others)
  numbers <- unique(unlist(lapply(recipes_of(c(all_designs(spec), sides)), `[[`, "numbers")))
  spec$columns <- sapply(as_utf8(numbers), function(name) list(empty = numeric()), simplify = FALSE)
  spec
}

workspace_expression <- function(typed, call, columns) {
  symbols <- setdiff(symbols_of(list(typed)), columns)
  found <- if (is.call(typed)) Filter(function(name) exists(name, globalenv()), symbols)
  values <- Filter(function(name) !is.function(get(name, globalenv())), found)
  if (length(values)) {
    warn(
      "This fit is from a release that did not keep the value of ", quoted(values), " in `",
      as_typed(typed), "`, so the workspace's is used. Check that it is the fitted one."
    )
  }
  list(
    name = as_typed(typed), call = call, in_workspace = TRUE,
    columns = setdiff(symbols_of(list(typed)), found)
  )
}
