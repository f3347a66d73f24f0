# The variables of the formula, and the rows that have all of them.

# Named as the formula spells them. One that the data lack may come from the formula's environment.
read_variables <- function(table, symbols, environment) {
  variables <- lapply(symbols, function(symbol) {
    name <- as_utf8(symbol)
    if (name %in% table$names) {
      return(plain_column(table$get(find_columns(table, name)), name))
    }
    value <- get0(symbol, environment)
    if (is.null(value) || is.function(value)) find_columns(table, name)
    if (is.atomic(value) && NROW(value) == table$rows) plain_column(value, name)
  })
  Filter(Negate(is.null), stats::setNames(variables, symbols))
}

select_rows <- function(table, variables, group_symbols) {
  keep <- rep(TRUE, table$rows)
  keep[empty_rows(table)] <- FALSE
  notes <- if (!all(keep)) paste0("Ignored ", counted(sum(!keep), "empty row"), ".")
  absent <- lapply(variables, function(x) {
    keep & if (NCOL(x) > 1) rowSums(is.na(x)) > 0 else is.na(x)
  })
  counts <- vapply(absent, sum, 1L)
  if (any(counts > 0)) {
    dropped <- Reduce(`|`, absent)
    role <- ifelse(names(variables) %in% group_symbols, "the group id ", "")
    cases <- paste0(role, "`", as_utf8(names(variables)), "` in ", big_number(counts))[counts > 0]
    notes <- c(notes, paste0(
      "Dropped ", counted(sum(dropped), "row"), " with missing values: ", listing(cases, Inf), "."
    ))
    keep <- keep & !dropped
  }
  if (sum(keep) < 2) {
    abort("`data` has ", counted(sum(keep), "usable row"), ". ", paste(notes, collapse = " "))
  }
  list(rows = which(keep), notes = notes)
}

keep_rows <- function(variables, rows) {
  kept <- lapply(variables, function(x) if (NCOL(x) > 1) x[rows, , drop = FALSE] else x[rows])
  structure(kept, class = "data.frame", row.names = c(NA, -length(rows)))
}

# Stops at a covariate that cannot be fitted, and turns text into numbers or a factor.
read_covariate <- function(x, name) {
  if (is.character(x)) x <- read_text_covariate(x, name)
  if (anyNA(x) || (is.numeric(unclass(x)) && any(is.infinite(unclass(x))))) {
    abort(
      "The covariate `", name, "` has infinite or undefined values. Correct or drop those rows."
    )
  }
  if (is.factor(x) && !all(tabulate(x, nlevels(x)) > 0)) x <- droplevels(x)
  if (NCOL(x) == 1 && all(x == x[1])) {
    abort("The covariate `", name, "` is constant in the rows that are fitted. Leave it out.")
  }
  x
}

read_text_covariate <- function(x, name) {
  distinct <- unique(x)
  values <- parse_numbers(distinct)
  mostly_numbers <- mean(!is.na(values)) > 0.8 && length(distinct) > 10
  if (anyNA(values) && !mostly_numbers) {
    return(factor(x))
  }
  if (!anyNA(values) && (length(distinct) <= 2 || any(values != round(values)))) {
    return(structure(values[match(x, distinct)], from_text = TRUE))
  }
  abort(
    "The covariate `", name, "` holds numbers as text",
    if (anyNA(values)) paste0(", and also ", quoted(distinct[is.na(values)])),
    ". Say which is meant, with as.numeric() for a quantity or factor() for categories."
  )
}
