# The rows of a user's table, matched to the fitted persons.

# For each row of the user's table, its position among the fitted persons.
fitted_row_of <- function(table, spec) {
  if (table$rows == spec$input_rows) {
    return(match(seq_len(table$rows), spec$rows))
  }
  if (!isTRUE(table$rows == spec$long$rows)) {
    abort("`data` must be the table that was fitted, with its ", spec$input_rows, " persons.")
  }
  match(spec$long$person, spec$rows)
}

beside_data <- function(columns, data, spec) {
  if (is.null(data)) {
    return(input_frame(columns, spec))
  }
  table <- as_table(data)
  if (isTRUE(table$rows == spec$long$rows)) {
    columns <- lapply(columns, `[`, spec$long$person)
  } else if (table$rows != spec$input_rows) {
    rows <- spec$long$rows %||% spec$input_rows
    abort("`data` must have the ", counted(rows, "row"), " of the fitted data.")
  }
  taken <- intersect(names(columns), table$names)
  if (length(taken)) abort("`data` already has a column ", quoted(taken), ". Rename or drop it.")
  data <- as.data.frame(data)
  data[names(columns)] <- columns
  data
}
