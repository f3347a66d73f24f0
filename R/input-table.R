# The user's table as a plain list of columns, and each column as a plain vector.

# Text of unknown encoding is UTF-8 if it can be read as such, and Latin-1 otherwise.
as_utf8 <- function(x) {
  x <- as.character(x)
  unmarked <- Encoding(x) != "latin1"
  valid <- validUTF8(x)
  if (any(unmarked & !valid)) Encoding(x[unmarked & !valid]) <- "latin1"
  if (any(unmarked & valid)) Encoding(x[unmarked & valid]) <- "UTF-8"
  enc2utf8(x)
}

# Trimmed text, in which a blank is missing.
clean_text <- function(x) {
  distinct <- unique(x)
  cleaned <- trimws(as_utf8(distinct), whitespace = "[\\h\\v\ufeff]")
  cleaned[!nzchar(cleaned)] <- NA
  cleaned[match(x, distinct)]
}

# The number that each text spells, and NA where it spells none.
parse_numbers <- function(text) {
  text <- chartr("\u2212", "-", text)
  decimal <- grepl("^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?$", text)
  values <- as.numeric(as.logical(text))
  values[decimal] <- as.numeric(text[decimal])
  values
}

number_labels <- function(values) {
  trimws(formatC(values, format = "fg", digits = 15))
}

# A matrix is read column by column when asked, so that no copy of it is made.
as_table <- function(data, name = "data") {
  if (!is.data.frame(data) && !is.matrix(data)) {
    abort("`", name, "` must be a data frame or a matrix, with a row per person.")
  }
  if (is.null(colnames(data))) {
    abort("`", name, "` must have column names.")
  }
  if (nrow(data) == 0) {
    abort("`", name, "` has no rows.")
  }
  labels <- if (is.matrix(data)) rownames(data) else if (.row_names_info(data) > 0) rownames(data)
  list(
    names = as_utf8(colnames(data)),
    rows = nrow(data),
    row_names = if (!anyDuplicated(labels) && !anyNA(labels)) labels,
    get = if (is.matrix(data)) function(k) unname(data[, k]) else function(k) .subset2(data, k)
  )
}

# The positions of the columns with these names.
find_columns <- function(table, names) {
  absent <- setdiff(names, table$names)
  if (length(absent)) {
    abort("`data` has no column ", quoted(absent), ".")
  }
  twice <- intersect(names, table$names[duplicated(table$names)])
  if (length(twice)) {
    abort("The data have a duplicate column name: ", quoted(twice), ". Give each column its own.")
  }
  match(names, table$names)
}

# Unwraps one-column matrices and labelled vectors; values declared missing become NA.
plain_column <- function(x, name) {
  if (is.data.frame(x) && ncol(x) == 1) {
    return(plain_column(x[[1]], name))
  }
  if (!typeof(x) %in% c("logical", "integer", "double", "character")) {
    abort("The column `", name, "` must hold numbers, text or a factor, not ", typeof(x), ".")
  }
  if (is.factor(x)) {
    return(clean_factor(x))
  }
  if (inherits(x, "integer64")) {
    return(as.numeric(as.character(x)))
  }
  if (inherits(x, c("Date", "POSIXct", "difftime")) || NCOL(x) > 1) {
    return(x)
  }
  unlabelled(x)
}

unlabelled <- function(x) {
  values <- as.vector(unclass(x))
  declared <- attr(x, "na_values", exact = TRUE)
  range <- attr(x, "na_range", exact = TRUE)
  if (length(declared)) values[values %in% declared] <- NA
  if (length(range)) values[which(values >= range[1] & values <= range[2])] <- NA
  if (is.character(values)) clean_text(values) else values
}

# Levels that are blank or NA become missing, and levels that differ by padding become one.
clean_factor <- function(x) {
  labels <- clean_text(levels(x))
  if (identical(labels, levels(x)) && !anyNA(labels)) {
    return(x)
  }
  factor(labels[as.integer(x)], levels = unique(labels[!is.na(labels)]), ordered = is.ordered(x))
}

# The rows with nothing in any column. A list column says nothing either way.
empty_rows <- function(table) {
  rows <- seq_len(table$rows)
  for (k in seq_along(table$names)) {
    column <- table$get(k)
    if (length(rows) && is.atomic(column) && NCOL(column) == 1) {
      values <- if (is.factor(column)) as.character(column[rows]) else unclass(column)[rows]
      rows <- rows[is.na(if (is.character(values)) clean_text(values) else values)]
    }
  }
  rows
}
