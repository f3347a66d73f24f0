# Columns of items() that are chosen by position, by range or with the helpers of tidyselect.

# The argument's value, or if it has none without the data, its expression and environment.
read_columns <- function(quosure) {
  tryCatch(rlang::eval_tidy(quosure), error = function(error) quosure)
}

is_selection <- function(columns) {
  is.numeric(columns) || rlang::is_quosure(columns)
}

# The chosen names: of the table's columns, or of long data's items. `choice` is numbers, or
# an expression with its environment.
selected_columns <- function(choice, table) {
  names <- table$long$labels %||% table$names
  # Only where() looks at the values.
  looks <- "where" %in% all.names(choice) && is.null(table$long$labels)
  columns <- if (looks) lapply(seq_along(names), table$get) else vector("list", length(names))
  shown <- if (is.numeric(choice)) deparse1(choice) else as_typed(rlang::quo_get_expr(choice))
  if (is.numeric(choice) && anyDuplicated(choice)) abort("`columns` has a position twice.")
  chosen <- blaming(paste0("The columns `", shown, "` of items() were not found"), {
    tidyselect::eval_select(choice, stats::setNames(columns, names), allow_rename = FALSE)
  })
  if (!length(chosen)) abort("`", shown, "` in items() matches none of ", quoted(names), ".")
  names[chosen]
}

with_selected_columns <- function(measure, table) {
  if (length(measure[["selection"]])) {
    measure$columns <- selected_columns(measure$selection, table)
    measure$selection <- NULL
  }
  measure
}
